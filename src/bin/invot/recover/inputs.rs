//! Reads the files of a recovery, and turns them into problems.

use std::path::Path;

use invot::{CostSet, Problem, Start};

use super::{Arguments, Cost};
use crate::failure::{Failure, Result};
use crate::io::read::{self, Request};
use crate::io::tables::Tables;

pub struct Inputs {
    pub tables: Tables,
    pub feature_names: Vec<String>,
    names: Option<(Vec<String>, Vec<String>)>,
    /// For a long table, a stack for each feature; or else one stack of all the features.
    pair_features: Vec<Tables>,
    type_features: Vec<Tables>,
    diagonal: Option<Tables>,
    start: Option<Tables>,
}

impl Inputs {
    pub fn read(arguments: &Arguments) -> Result<Self> {
        let (reading, is_long) = (&arguments.reading, arguments.long_form.from.is_some());
        let files = [&arguments.row_features, &arguments.col_features].into_iter().flatten();
        let mut type_features = files
            .map(|path| read::features(path, reading, arguments.matched))
            .collect::<Result<Vec<_>>>()?;
        let mut feature_names: Vec<String> = match &arguments.features {
            Some(list) if is_long => list.split(',').map(|name| name.trim().to_string()).collect(),
            _ => Vec::new(),
        };
        let request = Request {
            form: &arguments.long_form,
            features: &feature_names,
            shares_types: arguments.exclude_diagonal
                || matches!(arguments.cost(), Cost::Symmetric | Cost::Metric | Cost::Euclidean),
            pools: arguments.pool,
            excludes_diagonal: arguments.exclude_diagonal,
        };
        let (tables, mut pair_features) = match &arguments.table {
            Some(path) => read::observed(path, &request, reading)?,
            None => (couples(&type_features, arguments.plot.is_some())?, Vec::new()),
        };
        if let Some(file) = arguments.features.as_ref().filter(|_| !is_long) {
            if !Path::new(file).exists() {
                return Err(Failure::usage(format!(
                    "--features {file}: there is no such file; with a matrix give a .npy of shape (K, m, n), or name columns of a long table with --from, --to and --value"
                )));
            }
            let mut stack = read::cost(Path::new(file), reading, false)?;
            stack.align(&tables.row_labels, &tables.col_labels)?;
            feature_names = (1..=stack.count()).map(|k| format!("x{k}")).collect();
            pair_features.push(stack);
        }
        for (features, (labels, prefix)) in
            type_features.iter_mut().zip([(&tables.row_labels, 'u'), (&tables.col_labels, 'v')])
        {
            if !arguments.matched {
                features.align(labels, &None)?;
            }
            feature_names.extend(
                features.col_labels.clone().unwrap_or_else(|| {
                    (1..=features.cols).map(|k| format!("{prefix}{k}")).collect()
                }),
            );
        }
        let mut diagonal = arguments
            .diagonal
            .as_ref()
            .map(|path| read::vectors(path, reading)?.single())
            .transpose()?;
        diagonal.iter_mut().try_for_each(|diagonal| diagonal.align(&tables.row_labels, &None))?;
        let is_file =
            !["closed-form", "zero"].iter().any(|name| arguments.start == Path::new(name));
        let mut start =
            is_file.then(|| read::cost(&arguments.start, reading, false)).transpose()?;
        if let Some(start) = &mut start {
            start.align(&tables.row_labels, &tables.col_labels)?;
            if start.count() > 1 && (arguments.pool || start.count() != tables.count()) {
                return Err(Failure::in_file(
                    &start.path,
                    format!(
                        "there are {} costs here; give one, or one for each problem",
                        start.count()
                    ),
                ));
            }
        }
        Ok(Self {
            names: tables.names(),
            tables,
            feature_names,
            pair_features,
            type_features,
            diagonal,
            start,
        })
    }

    pub fn problems(&self, arguments: &Arguments) -> Result<Vec<Problem<'_>>> {
        let tables = &self.tables;
        let problem = |index: usize| {
            let problem = match (arguments.matched, arguments.pool) {
                (true, _) => Problem::matched(
                    self.type_features[0].matrix(0),
                    self.type_features[1].matrix(0),
                )?,
                (_, true) => Problem::pooled((0..tables.count()).map(|index| tables.matrix(index))),
                _ => Problem::new(tables.matrix(index)),
            };
            let start = match &self.start {
                Some(start) => Start::Cost(start.matrix(index % start.count())),
                None if arguments.start == Path::new("zero") => Start::Zero,
                None => Start::ClosedForm,
            };
            let mut problem = problem
                .cost(self.cost_set(arguments, index))
                .start(start)
                .exclude_diagonal(arguments.exclude_diagonal)
                .standardize(arguments.standardize)
                .feature_names(&self.feature_names);
            if let Some((rows, cols)) = &self.names {
                problem = problem.labels(rows, cols);
            }
            Ok(self
                .diagonal
                .iter()
                .fold(problem, |problem, diagonal| problem.diagonal(&diagonal.values)))
        };
        (0..if arguments.pool { 1 } else { tables.count() }).map(problem).collect()
    }

    fn cost_set(&self, arguments: &Arguments, index: usize) -> CostSet<'_> {
        let (stacks, is_long) = (&self.pair_features, arguments.long_form.from.is_some());
        match arguments.cost() {
            Cost::Symmetric => CostSet::Symmetric,
            Cost::Free => CostSet::Free,
            Cost::Metric => CostSet::Metric,
            Cost::Euclidean => CostSet::Euclidean,
            Cost::Bilinear => CostSet::Bilinear {
                row_features: self.type_features[0].matrix(0),
                col_features: self.type_features[1].matrix(0),
            },
            Cost::Linear if is_long => {
                CostSet::Linear(stacks.iter().map(|stack| stack.matrix(index)).collect())
            }
            Cost::Linear => {
                CostSet::Linear((0..stacks[0].count()).map(|k| stacks[0].matrix(k)).collect())
            }
        }
    }
}

/// The shape and labels of the table of couples. Only a plot needs its cells here.
fn couples(features: &[Tables], needs_cells: bool) -> Result<Tables> {
    let (first, second) = (&features[0], &features[1]);
    let mut values = Vec::new();
    if needs_cells {
        Problem::matched(first.matrix(0), second.matrix(0))?;
        values =
            invot::Matrix::from_fn(first.rows, first.rows, |i, j| f64::from(i == j)).into_vec();
    }
    let (row_labels, col_labels) = (first.row_labels.clone(), second.row_labels.clone());
    Ok(Tables {
        rows: first.rows,
        cols: second.rows,
        values,
        row_labels,
        col_labels,
        ..Tables::default()
    })
}
