//! From the inputs of `recover`, once read, to its problems and their solutions.

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use super::results::Results;
use crate::driver::uncertainty::bootstrap::Resampling;
use crate::driver::uncertainty::intervals::Intervals;
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::features::PairEffects;
use crate::model::problem::{CostSet, Problem, Start};
use crate::model::settings::{Settings, named};
use crate::model::solution::Solution;
use crate::table::labelled::Table;
use crate::table::notes::Note;
use crate::table::reading::Reading;
use crate::table::stack::Stack;

/// A cost set, by name.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[allow(missing_docs)]
pub enum Cost {
    Symmetric,
    Free,
    Metric,
    Euclidean,
    Bilinear,
    Linear,
}

named!(Cost, "cost", Symmetric => "symmetric", Free => "free", Metric => "metric",
    Euclidean => "euclidean", Bilinear => "bilinear", Linear => "linear");

/// The inputs of a call, read and matched to the table.
#[derive(Clone)]
pub struct Inputs {
    pub(super) cost: Cost,
    pub(super) shares_types: bool,
    pub(super) is_sparse: bool,
    pub(super) table: Table,
    /// The pair features; or the row features and then the column features.
    pub(super) feature_names: Vec<String>,
    pub(super) type_features: Vec<Stack>,
    pub(super) diagonal: Option<Stack>,
    pub(super) start: Option<Stack>,
    pub(super) starts_at_zero: bool,
    pub(super) pool: bool,
    pub(super) standardize: bool,
    pub(super) rank: Option<usize>,
    pub(super) matched: bool,
    pub(super) resampling: Option<Resampling>,
    /// How the table was read, and so how a prediction's inputs are.
    pub(super) reading: Reading,
    pub(super) pair_effects: PairEffects,
    pub(super) notes: Vec<Note>,
}

impl Inputs {
    /// The observed tables. Those of matched couples have a shape and labels, but no values.
    pub fn tables(&self) -> &Stack {
        &self.table.stack
    }

    /// For each group of a long table, its value in each of the group columns.
    pub fn group_keys(&self) -> &[Vec<String>] {
        &self.table.group_keys
    }

    /// The names of the pair features; or of the row features and then the column features.
    pub fn feature_names(&self) -> &[String] {
        &self.feature_names
    }

    /// Whether the rows and columns are one list of types.
    pub fn shares_types(&self) -> bool {
        self.shares_types
    }

    /// Whether results are to list the pairs that have flow, and not every cell.
    pub fn is_sparse(&self) -> bool {
        self.is_sparse
    }

    /// For a bilinear cost, the features of the rows and of the columns.
    pub fn type_features(&self) -> &[Stack] {
        &self.type_features
    }

    /// Whether the table came with a line for each pair.
    pub fn is_long(&self) -> bool {
        self.reading.long.is_some()
    }

    /// Whether the data are couples rather than a table.
    pub fn is_matched(&self) -> bool {
        self.matched
    }

    /// The number of problems.
    pub fn count(&self) -> usize {
        if self.pool { 1 } else { self.tables().count() }
    }

    /// One of the problems.
    pub fn problem(&self, index: usize) -> Result<Problem<'_>> {
        let side = |k: usize| self.type_features[k].matrix(0);
        let problem = match self.matched {
            true => {
                let problem = Problem::matched(side(0), side(1))?
                    .exclude_diagonal(self.table.exclude_diagonal);
                let ways = self.table.clusters.iter();
                let problem = ways.fold(problem, |problem, way| problem.cluster(way.cluster(0..1)));
                self.table
                    .names
                    .iter()
                    .fold(problem, |problem, (rows, cols)| problem.labels(rows, cols))
            }
            false => self.table.problem_of((!self.pool).then_some(index)),
        };
        let problem = match self.cost {
            Cost::Symmetric => problem.cost(CostSet::Symmetric),
            Cost::Free => problem.cost(CostSet::Free),
            Cost::Metric => problem.cost(CostSet::Metric),
            Cost::Euclidean => problem.cost(CostSet::Euclidean),
            Cost::Bilinear => {
                problem.cost(CostSet::Bilinear { row_features: side(0), col_features: side(1) })
            }
            // The table brings its own pair features.
            Cost::Linear => problem,
        };
        let start = match &self.start {
            Some(start) => Start::Cost(start.matrix(index)),
            None if self.starts_at_zero => Start::Zero,
            None => Start::ClosedForm,
        };
        let problem = problem
            .start(start)
            .pair_effects(self.pair_effects)
            .standardize(self.standardize)
            .feature_names(&self.feature_names);
        let problem = self.rank.into_iter().fold(problem, Problem::rank);
        Ok(self
            .diagonal
            .iter()
            .fold(problem, |problem, diagonal| problem.diagonal(&diagonal.values)))
    }

    /// Solves every problem. See [`Results::ensure_some`] for when none is valid.
    pub fn solve(self, settings: &Settings) -> Result<Fit> {
        let problems =
            (0..self.count()).map(|index| self.problem(index)).collect::<Result<Vec<_>>>()?;
        let groups = self.tables().groups.clone().filter(|_| !self.pool);
        let results = Results::time(groups, self.notes.clone(), || {
            crate::driver::recover::recover_batch(&problems, settings).and_then(unless_too_large)
        })?;
        drop(problems);
        Ok(Fit {
            inputs: self,
            settings: Settings { progress: None, ..settings.clone() },
            results,
            intervals: BTreeMap::new(),
            is_hurried: false,
        })
    }
}

/// Fails as a whole if any problem was too large, since that is no fault of its own input.
pub(super) fn unless_too_large<T>(results: Vec<Result<T>>) -> Result<Vec<Result<T>>> {
    let mut errors = results.iter().filter_map(|result| result.as_ref().err());
    errors.find(|error| error.kind() == ErrorKind::TooLarge).cloned().map_or(Ok(results), Err)
}

/// The solutions of a call, with all that is needed to say more about them.
#[allow(missing_docs)]
pub struct Fit {
    pub inputs: Inputs,
    pub settings: Settings,
    pub results: Results<Solution>,
    /// By the position of the problem, once the bootstrap has run.
    pub(super) intervals: BTreeMap<usize, Intervals>,
    /// Whether the caller was interrupted, and so will wait for no further pass over the tables.
    pub is_hurried: bool,
}

impl Fit {
    /// The paper's residual of one solution, which takes further passes over its table.
    pub fn kkt_residual(&self, index: usize) -> Option<f64> {
        let solution = self.results.get(index).filter(|_| !self.is_hurried)?;
        let problem = self.inputs.problem(index).ok()?;
        crate::driver::kkt::kkt_residual(&problem, &self.settings, solution).ok()
    }
}
