//! A table with its labels, as Rust programs meet it.

use super::clusters::{self, Clustering};
use super::formula::Levels;
use super::frame::{Column, Frame};
use super::keys::Interner;
use super::long::Pairs;
use super::notes::{Intake, Note, Notes};
use super::points::Distances;
use super::reading::Reading;
use super::source::Source;
use super::stack::{Stack, Values};
use super::{labels, wide};
use crate::model::error::{Error, Result};
use crate::model::features::Feature;
use crate::model::matrix::{Matrix, MatrixInput};
use crate::model::problem::Problem;
use crate::model::solution::Solution;
use crate::model::sparse::SparseMatrix;

/// A table, or one for each group, with its labels and any pair features.
///
/// ```
/// use invot::Settings;
/// use invot::table::{Reading, Table};
///
/// let moves = [("north", "north", 80.0), ("north", "south", 10.0), ("South ", "north", 5.0), ("South ", "south", 40.0)];
/// let table = Table::from_records(moves, &Reading::new())?;
/// let solution = invot::recover(&table.problem(), &Settings::new())?;
/// let cost = table.cost_of(&solution)?;
/// assert!((cost.get("north", "south").unwrap() - 8f64.ln()).abs() < 1e-9);
/// # Ok::<(), invot::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
pub struct Table {
    pub(crate) stack: Stack,
    /// The labels of both axes, if either has any.
    pub(crate) names: Option<(Vec<String>, Vec<String>)>,
    /// For each group of a long table, its value in each of the group columns.
    pub(crate) group_keys: Vec<Vec<String>>,
    /// Each holds one matrix, or one for each group. One of the `distances` holds nothing.
    pub(crate) features: Vec<Stack>,
    pub(crate) feature_names: Vec<String>,
    /// How many features each term over the columns gave.
    pub(crate) term_widths: Vec<usize>,
    pub(crate) levels: Levels,
    pub(crate) distances: Option<Distances>,
    pub(crate) clusters: Vec<Clustering>,
    pub(crate) exclude_diagonal: bool,
    pub(crate) notes: Vec<Note>,
}

impl Table {
    pub(crate) fn of(stack: Stack, reading: &Reading) -> Self {
        let exclude_diagonal = reading.exclude_diagonal;
        Self { names: stack.names(), stack, exclude_diagonal, ..Self::default() }
    }

    /// Reads observed tables, wide or long. `pooled` tables share the features that they agree on.
    pub(crate) fn observed(
        source: &dyn Source,
        pooled: bool,
        reading: &Reading,
        notes: &Notes,
    ) -> Result<Self> {
        let name = source.name();
        let intake = Intake::new(&name, reading, notes);
        if reading.long.is_some() || !reading.group.is_empty() || !reading.features.is_empty() {
            return Self::of_pairs(&Pairs::read(source, &intake)?, pooled, &intake);
        }
        let clusters = clusters::of_matrices(&reading.cluster)?;
        Ok(Self { clusters, ..Self::of(wide::read(source, &intake)?, reading) })
    }

    fn of_pairs(pairs: &Pairs, pooled: bool, intake: &Intake) -> Result<Self> {
        let stack = pairs.tables(intake)?;
        let features = pairs.feature_stacks(&stack, pooled, intake)?;
        let marks_groups = |feature: &Stack| {
            let known = |t: usize| feature.slice(t).iter().filter(|value| !value.is_nan());
            feature.count() > 1
                && (0..feature.count()).all(|t| known(t).zip(known(t).skip(1)).all(|(a, b)| a == b))
        };
        if let Some(feature) =
            features.first().filter(|_| pooled && features.iter().all(marks_groups))
        {
            return Err(intake.error(format!(
                "'{0}' differs only between groups, so each group's own totals absorb it; give a feature that differs between pairs, such as a product {0}:x",
                feature.name
            )));
        }
        Ok(Self {
            features,
            feature_names: pairs.features.iter().map(|feature| feature.name.clone()).collect(),
            term_widths: pairs.term_widths.clone(),
            group_keys: pairs.group_keys.clone(),
            levels: pairs.levels.clone(),
            clusters: clusters::of_pairs(pairs, intake)?,
            ..Self::of(stack, intake.reading)
        })
    }

    /// Reads a table that keeps its own notes.
    pub(crate) fn from_source(source: &dyn Source, reading: &Reading) -> Result<Self> {
        let notes = Notes::default();
        let table = Self::observed(source, true, reading, &notes)?;
        Ok(Self { notes: notes.to_vec(), ..table })
    }

    /// Builds a table from an origin, a destination and a count for each pair, as from a long file.
    pub fn from_records(
        records: impl IntoIterator<Item = (impl AsRef<str>, impl AsRef<str>, f64)>,
        reading: &Reading,
    ) -> Result<Self> {
        let (mut origins, mut destinations, mut counts) =
            (Interner::default(), Interner::default(), Vec::new());
        for (from, to, count) in records {
            origins.push(from.as_ref());
            destinations.push(to.as_ref());
            counts.push(count);
        }
        let (header, length) = (["from", "to", "value"].map(String::from).to_vec(), counts.len());
        let columns = vec![
            Column::Text(origins.keys),
            Column::Text(destinations.keys),
            Column::Numbers(counts),
        ];
        let frame = Frame {
            name: "records".into(),
            header,
            length,
            index: None,
            columns: Box::new(columns),
        };
        Self::from_source(&frame, &reading.clone().long("from", "to", "value"))
    }

    /// The labels of the rows, if the input had any.
    pub fn row_labels(&self) -> Option<&[String]> {
        self.stack.row_labels.as_deref()
    }

    /// The labels of the columns, if the input had any.
    pub fn col_labels(&self) -> Option<&[String]> {
        self.stack.col_labels.as_deref()
    }

    /// The name of each table, if there is one for each group.
    pub fn groups(&self) -> Option<&[String]> {
        self.stack.groups.as_deref()
    }

    /// What was done to the input as it was read, and any doubts about it.
    pub fn notes(&self) -> &[Note] {
        &self.notes
    }

    /// A copy of each table: one, or one for each group. None if they are too large to be dense.
    pub fn matrices(&self) -> Vec<Matrix> {
        let copy =
            |table: MatrixInput| Matrix::new(table.rows, table.cols, table.to_row_major().into());
        let Ok(stack) = self.stack.clone().into_dense(None) else { return Vec::new() };
        (0..stack.count()).map(|index| copy(stack.matrix(index))).collect()
    }

    /// The entry for a pair of labels, in the first table if there are several.
    pub fn get(&self, row: &str, col: &str) -> Option<f64> {
        let find = |own: &[String], label| labels::find(own, &[labels::clean(label)])[0];
        let (rows, cols) = self.names.as_ref()?;
        Some(self.stack.at(0, find(rows, row)?, find(cols, col)?))
    }

    /// The problem of one cost for all the tables: linear in the features if there are any, and
    /// otherwise symmetric until [`Problem::cost`] says otherwise.
    pub fn problem(&self) -> Problem<'_> {
        self.problem_of(None).feature_names(&self.feature_names)
    }

    /// A problem for each group, as for [`recover_batch`](crate::recover_batch).
    pub fn problems(&self) -> Vec<Problem<'_>> {
        let each = |index| self.problem_of(Some(index)).feature_names(&self.feature_names);
        (0..self.stack.count()).map(each).collect()
    }

    /// Feature `k` of the tables at these positions.
    fn feature(&self, k: usize, tables: std::ops::Range<usize>) -> Feature<'_> {
        let (stack, distance) =
            (&self.features[k], self.distances.as_ref().and_then(|own| own.feature(k)));
        distance.unwrap_or_else(|| {
            Feature::by_table(tables.take(stack.count()).map(|t| stack.matrix(t)))
        })
    }

    /// The problem of one table, or of them all pooled.
    pub(crate) fn problem_of(&self, index: Option<usize>) -> Problem<'_> {
        let tables = index.map_or(0..self.stack.count(), |index| index..index + 1);
        let problem = match &self.stack.sparse {
            Some(stored) => Problem::pooled_sparse(
                stored.matrices[tables.clone()].iter().map(Into::into).collect(),
            ),
            None => Problem::pooled(tables.clone().map(|index| self.stack.matrix(index))),
        };
        let mut problem = problem.exclude_diagonal(self.exclude_diagonal);
        if !self.features.is_empty() {
            problem =
                problem.features((0..self.features.len()).map(|k| self.feature(k, tables.clone())));
        }
        let problem = self
            .clusters
            .iter()
            .fold(problem, |problem, way| problem.cluster(way.cluster(tables.clone())));
        self.names.iter().fold(problem, |problem, (rows, cols)| problem.labels(rows, cols))
    }

    /// The cost of a solution to this table, under its labels.
    pub fn cost_of(&self, solution: &Solution) -> Result<Self> {
        match solution.sparse_cost() {
            Some(cost) => self.labelled_sparse(&cost, f64::INFINITY),
            None => {
                solution.try_cost()?;
                self.labelled(&solution.cost_tables().into_iter().cloned().collect::<Vec<_>>())
            }
        }
    }

    /// The fitted tables of a solution to this table, under its labels.
    pub fn fitted_of(&self, solution: &Solution) -> Result<Self> {
        match solution.sparse_fitted() {
            Some(fitted) => self.labelled_sparse(&fitted, 0.0),
            None => self.labelled(&solution.try_fitted_tables()?),
        }
    }

    fn labelled_sparse(&self, matrix: &SparseMatrix, unstored: f64) -> Result<Self> {
        let Stack { rows, cols, .. } = self.stack;
        if (matrix.rows(), matrix.cols()) != (rows, cols) {
            return Err(Error::input(format!(
                "these labels are for a solution of {rows}×{cols}; give one of that shape"
            )));
        }
        let outline = Stack { groups: None, ..self.stack.clone() };
        Ok(Self::of(
            outline.with_sparse(vec![matrix.map(|value| value)], unstored),
            &Reading::new(),
        ))
    }

    /// One matrix, or one for each group, under the labels of this table.
    pub fn labelled(&self, matrices: &[Matrix]) -> Result<Self> {
        let (rows, cols, count) = (self.stack.rows, self.stack.cols, self.stack.count());
        let fits = |matrix: &Matrix| (matrix.rows(), matrix.cols()) == (rows, cols);
        if !matrices.iter().all(fits) || ![1, count].contains(&matrices.len()) {
            return Err(Error::input(format!(
                "these labels are for matrices of {rows}×{cols}; give one of that shape, or one for each group"
            )));
        }
        let values: Vec<f64> = matrices.iter().flat_map(Matrix::as_slice).copied().collect();
        let groups = self.stack.groups.clone().filter(|_| matrices.len() == count);
        let stack = Stack {
            values: Values::new(values),
            sparse: None,
            column_major: false,
            groups,
            ..self.stack.clone()
        };
        Ok(Self::of(stack, &Reading::new()))
    }
}
