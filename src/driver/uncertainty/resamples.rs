//! Tables that the same people might have given instead.

use rayon::prelude::*;

use crate::model::error::{Error, Result};
use crate::model::features::{Feature, FeatureKind};
use crate::model::matrix::{Matrix, MatrixInput};
use crate::model::problem::{CostSet, Problem, Start};
use crate::model::solution::Solution;
use crate::model::sparse::SparseMatrix;
use crate::numeric::multinomial::Multinomial;
use crate::numeric::random::Random;

/// Up to this, every whole number is an f64.
const MOST_COUNTED: f64 = (1u64 << f64::MANTISSA_DIGITS) as f64;

pub(super) struct Resampler<'a> {
    original: &'a Problem<'a>,
    /// All of a resample but its tables. It only borrows, so that copies are cheap.
    template: Problem<'a>,
    /// Each table's counts, which supply its zeros and holes, and how to draw the rest.
    tables: Vec<(Vec<f64>, Multinomial)>,
}

impl<'a> Resampler<'a> {
    pub(super) fn new(problem: &'a Problem<'a>, fit: &'a Solution) -> Result<Self> {
        ensure_counts(problem, None)?;
        // No solve accepts such a table, and no draw from it would end.
        let mut cells = (0..problem.table_count()).flat_map(|t| counts(problem, t));
        if let Some(((i, j), _)) = cells.find(|(_, count)| count.is_infinite()) {
            return Err(Error::input(format!(
                "the count at {} is infinite; pass the problem that the solution solves",
                problem.labels.cell(i, j)
            )));
        }
        let table = |t: usize| {
            let counts: Vec<f64> = counts(problem, t).map(|(_, count)| count).collect();
            let multinomial = Multinomial::new(counts.iter().copied());
            (counts, multinomial)
        };
        let template = without_tables(problem).start(Start::Solution(fit));
        Ok(Self {
            original: problem,
            template,
            tables: (0..problem.table_count()).map(table).collect(),
        })
    }

    /// The cells that one resample stores.
    pub(super) fn cells(&self) -> usize {
        self.tables.iter().map(|(counts, _)| counts.len()).sum()
    }

    /// A resample for each seed. None depends on another, or on the threads.
    pub(super) fn draw(&self, seeds: &[u64]) -> Vec<Problem<'a>> {
        seeds.par_iter().map(|&seed| self.resample(&mut Random::new(seed))).collect()
    }

    fn resample(&self, random: &mut Random) -> Problem<'a> {
        let (mut problem, (rows, cols)) = (self.template.clone(), self.original.shape());
        for (t, (counts, multinomial)) in self.tables.iter().enumerate() {
            let mut counts = counts.clone();
            multinomial.draw(random, &mut counts);
            match self.original.sparse.get(t) {
                Some(table) => problem.sparse.push(SparseMatrix::new(
                    rows,
                    cols,
                    table.row_starts(),
                    table.columns(),
                    counts,
                )),
                None => problem.tables.push(Matrix::new(rows, cols, counts).into()),
            }
        }
        problem
    }
}

/// The same problem with no clusters, as a copy that only borrows its numbers.
pub(super) fn borrowed<'a>(problem: &'a Problem) -> Problem<'a> {
    Problem {
        tables: problem.tables.iter().map(view).collect(),
        sparse: problem.sparse.iter().map(SparseMatrix::from).collect(),
        ..without_tables(problem)
    }
}

fn view<'a>(matrix: &'a MatrixInput) -> MatrixInput<'a> {
    MatrixInput { values: (&*matrix.values).into(), ..*matrix }
}

fn without_tables<'a>(problem: &'a Problem) -> Problem<'a> {
    let cost = match &problem.cost {
        CostSet::Linear(features) => CostSet::Linear(features.iter().map(view).collect()),
        CostSet::Bilinear { row_features, col_features } => {
            CostSet::Bilinear { row_features: view(row_features), col_features: view(col_features) }
        }
        featureless => featureless.clone(),
    };
    let feature = |feature: &'a Feature| match &feature.0 {
        FeatureKind::Matrices(planes) => Feature::by_table(planes.iter().map(view)),
        FeatureKind::Distance { .. } => feature.clone(),
    };
    let features = problem.features.iter().map(feature).collect();
    Problem {
        tables: Vec::new(),
        sparse: Vec::new(),
        clusters: Vec::new(),
        cost,
        features,
        ..problem.clone()
    }
}

/// The cells that a table stores, in reading order, with an excluded diagonal as zeros.
fn counts(problem: &Problem, t: usize) -> impl Iterator<Item = ((usize, usize), f64)> {
    let dense = problem.tables.get(t).into_iter().flat_map(|table| {
        (0..table.rows).flat_map(move |i| (0..table.cols).map(move |j| (i, j, table.at(i, j))))
    });
    let cells = dense.chain(problem.sparse.get(t).into_iter().flat_map(SparseMatrix::entries));
    cells
        .map(|(i, j, count)| ((i, j), if problem.exclude_diagonal && i == j { 0.0 } else { count }))
}

/// Refuses tables that do not say how many individuals there are to draw. Without `names`,
/// several tables are counted from 1.
pub(crate) fn ensure_counts(problem: &Problem, names: Option<&[String]>) -> Result<()> {
    for t in 0..problem.table_count() {
        let name = || match (names, problem.table_count()) {
            (Some(names), _) => format!("table {}", names[t]),
            (None, 1) => "the table".into(),
            (None, _) => format!("table {}", t + 1),
        };
        if let Some(((i, j), count)) = counts(problem, t).find(|(_, count)| count.fract() > 0.0) {
            return Err(Error::input(format!(
                "{} has {count} at {}, which is not a count; the bootstrap draws the individuals again, so it needs whole numbers, not shares, weights or sums of money. Give the counts, or use the robust or clustered errors of a linear cost",
                name(),
                problem.labels.cell(i, j)
            )));
        }
        let total: f64 =
            counts(problem, t).map(|(_, count)| count).filter(|count| count.is_finite()).sum();
        if total >= MOST_COUNTED {
            return Err(Error::input(format!(
                "{} adds up to {total:e}, which is too many to be counts that the bootstrap can draw again; give the counts",
                name()
            )));
        }
    }
    Ok(())
}
