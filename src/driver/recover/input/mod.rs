//! A checked problem, with what one read of each table tells.

mod checks;

use std::borrow::Cow;
use std::sync::Arc;

pub(crate) use self::checks::{check, check_shapes};
use super::sparse::{observed_cells, survey_of_cells};
use crate::backend::cpu::pair_up;
use crate::backend::cpu::scans::Survey;
use crate::backend::{Layout, ProblemData, Table, place};
use crate::model::capacity;
use crate::model::error::{Error, Result};
use crate::model::matrix::MatrixInput;
use crate::model::problem::{CostSet, Problem, Start};
use crate::model::regularizer::{Curve, Family};
use crate::model::settings::{Method, Settings};
use crate::model::warning::{Warning, WarningKind};
use crate::numeric::adjacency::Adjacency;

/// Below this, the curvature of a cell underflows.
const LEAST_CURVATURE: f64 = 1e-290;
/// A cell with this share of the most that the regularizer allows is at that limit but for rounding.
const WHOLE: f64 = 1.0 - 1e-12;
/// A table whose positive cells all have shares between these is far from both of those limits.
const ORDINARY_SHARES: (f64, f64) = (1e-100, 0.99);

pub(crate) struct Input<'a> {
    pub(crate) problem: &'a Problem<'a>,
    pub(crate) settings: &'a Settings,
    pub(crate) family: Family,
    pub(crate) rows: usize,
    pub(crate) cols: usize,
    pub(crate) tables: Vec<Observed<'a>>,
    /// The grand total of the counts.
    pub(crate) total: f64,
    /// Whether a column-major table is solved as its transpose, which has the same symmetric cost.
    pub(crate) is_transposed: bool,
    pub(crate) warnings: Vec<Warning>,
}

pub(crate) struct Observed<'a> {
    pub(crate) counts: Cow<'a, [f64]>,
    /// As in [`Table`].
    pub(crate) hides_diagonal: bool,
    /// That of a sparse table: of its pairs, or with features of its own cells.
    pub(crate) pattern: Option<Arc<Adjacency>>,
    pub(crate) survey: Survey,
}

impl<'a> Observed<'a> {
    fn new(
        counts: Cow<'a, [f64]>,
        pattern: Option<Arc<Adjacency>>,
        (rows, cols): (usize, usize),
        hides_diagonal: bool,
    ) -> Self {
        let survey = match &pattern {
            // Pairs have two counts for each entry.
            Some(pattern) if counts.len() == pattern.entries() => {
                survey_of_cells(pattern, &counts, cols, hides_diagonal)
            }
            Some(pattern) => Survey::of_pairs(pattern, &counts, hides_diagonal),
            None => Survey::hiding(&counts, rows, cols, hides_diagonal),
        };
        Self { counts, hides_diagonal, pattern, survey }
    }

    /// The first observed cell whose count `is_bad`.
    fn find(&self, is_bad: impl Fn(f64) -> bool) -> Option<(usize, usize)> {
        let cols = self.survey.col_sums.len();
        let places = (0..self.counts.len()).filter(|&place| is_bad(self.counts[place]));
        let cell = |place| {
            self.pattern.as_ref().map_or((place / cols, place % cols), |own| own.cell(place))
        };
        places.map(cell).find(|(i, j)| !(self.hides_diagonal && i == j))
    }

    /// The count at (i, j), or NaN.
    #[inline]
    pub(crate) fn count(&self, i: usize, j: usize) -> f64 {
        if self.hides_diagonal && i == j {
            return f64::NAN;
        }
        let place = place(self.pattern.as_deref(), i, j, self.survey.col_sums.len());
        place.map_or(0.0, |place| self.counts[place])
    }

    /// The row sums and then the column sums, for a total of 1.
    pub(crate) fn marginals(&self) -> Vec<f64> {
        let Survey { row_sums, col_sums, total, .. } = &self.survey;
        row_sums.iter().chain(col_sums).map(|sum| sum / total).collect()
    }
}

impl<'a> Input<'a> {
    pub(crate) fn new(problem: &'a Problem<'a>, settings: &'a Settings) -> Result<Self> {
        check(problem, settings)?;
        super::sparse::check(problem, settings)?;
        let (rows, cols) = problem.shape();
        let (family, tables, warnings) = (settings.reg.family(), Vec::new(), Vec::new());
        let mut input = Self {
            problem,
            settings,
            family,
            rows,
            cols,
            tables,
            total: 0.0,
            is_transposed: false,
            warnings,
        };
        for index in 0..problem.table_count() {
            let observed = input.read(index)?;
            input.total += observed.survey.total;
            input.tables.push(observed);
        }
        if !input.total.is_finite() {
            return Err(Error::input(
                "the counts of the tables overflow when added up; divide them all by a constant",
            ));
        }
        Ok(input)
    }

    fn read(&mut self, index: usize) -> Result<Observed<'a>> {
        let (problem, shape @ (_, cols)) = (self.problem, (self.rows, self.cols));
        let hides_diagonal =
            problem.exclude_diagonal && (self.reads_pairs_only() || problem.cost.has_features());
        if let Some(table) = problem.sparse.get(index) {
            let arrange = if problem.cost.has_features() { observed_cells } else { pair_up };
            let (pattern, counts) = arrange(table, hides_diagonal);
            let observed =
                Observed::new(counts.into(), Some(pattern.into()), shape, hides_diagonal);
            return self.vet(observed, index);
        }
        let table = &problem.tables[index];
        if let Some(observed) = self.read_as_transpose(table, hides_diagonal) {
            self.is_transposed = true;
            return Ok(observed);
        }
        let blanks_diagonal = problem.exclude_diagonal && !hides_diagonal;
        if table.column_major || blanks_diagonal {
            self.ensure_memory(1.0)?;
        }
        let mut counts = table.to_row_major();
        if blanks_diagonal {
            counts.to_mut().iter_mut().step_by(cols + 1).for_each(|count| *count = f64::NAN);
        }
        self.vet(Observed::new(counts, None, shape, hides_diagonal), index)
    }

    /// Refuses counts that cannot be fitted, and clears those that are too small to.
    fn vet(&mut self, table: Observed<'a>, index: usize) -> Result<Observed<'a>> {
        let (problem, survey) = (self.problem, &table.survey);
        let name = || match problem.table_count() {
            1 => "the table".into(),
            _ => format!("table {}", index + 1),
        };
        if survey.smallest < 0.0 || survey.largest == f64::INFINITY {
            let (i, j) =
                table.find(|count| count < 0.0 || count == f64::INFINITY).unwrap_or_default();
            return Err(Error::input(format!(
                "{} has {} at {}; counts must be finite and not negative, or NaN if unobserved",
                name(),
                table.count(i, j),
                problem.labels.cell(i, j)
            )));
        }
        if survey.total == 0.0 {
            return Err(Error::input(format!(
                "{} has no positive count among its observed cells; there is no flow to explain",
                name()
            )));
        }
        if !survey.total.is_normal() || !survey.total.recip().is_normal() {
            return Err(Error::input(format!(
                "the total of {} is outside the range of f64; rescale its counts",
                name()
            )));
        }
        if survey.largest >= WHOLE * survey.total * self.family.facts().largest_mass {
            return Err(Error::input(format!(
                "one cell holds all the mass of {}, which reg {} rules out; use another regularizer",
                name(),
                self.settings.reg.name()
            )));
        }
        let least = survey.total * self.family.mass_range(LEAST_CURVATURE);
        if survey.smallest_positive < least {
            let Observed { mut counts, pattern, hides_diagonal, .. } = table;
            counts
                .to_mut()
                .iter_mut()
                .filter(|count| **count < least)
                .for_each(|count| *count = 0.0);
            self.warnings.push(WarningKind::Underflow.warning(format!("counts below {least:.0e} in {} are too small for f64 arithmetic, and are taken as 0", name())));
            return Ok(Observed::new(counts, pattern, (self.rows, self.cols), hides_diagonal));
        }
        Ok(table)
    }

    /// Whether the whole solve runs on pairs of cells with their cost eliminated.
    fn reads_pairs_only(&self) -> bool {
        matches!(self.problem.cost, CostSet::Symmetric)
            && self.uses_newton()
            && self.starts_without_cost()
    }

    /// A column-major table as it lies, if no message would have to tell its rows from its columns.
    fn read_as_transpose(
        &self,
        table: &'a MatrixInput,
        hides_diagonal: bool,
    ) -> Option<Observed<'a>> {
        let is_first_try = matches!(self.problem.start, Start::ClosedForm);
        if !(table.column_major
            && self.problem.tables.len() == 1
            && is_first_try
            && self.reads_pairs_only())
        {
            return None;
        }
        let survey = Survey::hiding(&table.values, self.rows, self.cols, hides_diagonal);
        let is_ordinary = survey.smallest >= 0.0
            && survey.total.is_normal()
            && survey.total.recip().is_normal()
            && survey.smallest_positive > ORDINARY_SHARES.0 * survey.total
            && survey.largest < ORDINARY_SHARES.1 * survey.total
            && survey.row_sums.iter().chain(&survey.col_sums).all(|&sum| sum > 0.0);
        is_ordinary.then(|| Observed {
            counts: Cow::Borrowed(&table.values),
            hides_diagonal,
            pattern: None,
            survey,
        })
    }

    /// Whether the start gives potentials that can be used as they are.
    pub(crate) fn starts_without_cost(&self) -> bool {
        match &self.problem.start {
            Start::ClosedForm => true,
            Start::Solution(earlier) => {
                earlier.family == self.family
                    && earlier.row_potentials().len() == self.problem.table_count() * self.rows
            }
            Start::Zero | Start::Cost(_) => false,
        }
    }

    /// That of the table, if it is sparse.
    pub(crate) fn pattern(&self) -> Option<&Adjacency> {
        self.tables.first()?.pattern.as_deref()
    }

    /// The cells that a cost is held for.
    pub(crate) fn cells(&self) -> usize {
        let pairs = self.pattern().filter(|_| !self.problem.cost.has_features());
        pairs.map_or_else(|| self.rows * self.cols, Adjacency::entries)
    }

    /// Where a cell is among them.
    pub(crate) fn place(&self, i: usize, j: usize) -> Option<usize> {
        place(self.pattern(), i, j, self.cols)
    }

    /// Each type whose diagonal cell is among them, with its place.
    pub(crate) fn diagonal_places(&self) -> impl Iterator<Item = (usize, usize)> {
        (0..self.rows).filter_map(|i| Some((i, self.place(i, i)?)))
    }

    /// How many of them a row has, on average.
    pub(crate) fn cells_per_row(&self) -> f64 {
        self.cells() as f64 / self.rows as f64
    }

    /// Refuses a solve that needs more matrices of the table's size than there is memory for.
    pub(crate) fn ensure_memory(&self, matrices: f64) -> Result<()> {
        capacity::ensure(matrices * self.cells() as f64, || {
            format!("a {} cost for a {}×{} table", self.problem.cost.name(), self.rows, self.cols)
        })
    }

    pub(crate) fn data(&self) -> ProblemData<'_> {
        let tables = self.tables.iter().map(|table| Table {
            counts: Cow::Borrowed(&*table.counts),
            scale: 1.0 / table.survey.total,
            weight: table.survey.total / self.total,
            hides_diagonal: table.hides_diagonal,
            pattern: table.pattern.as_deref(),
        });
        ProblemData { tables: tables.collect(), ridge: self.ridge(), unbounded: Vec::new() }
    }

    pub(crate) fn layout(&self, paired: bool, cost_eliminated: bool) -> Layout {
        Layout {
            family: self.family,
            rows: self.rows,
            cols: self.cols,
            tables: self.tables.len(),
            paired,
            cost_eliminated,
        }
    }

    /// λ in the solver's units.
    pub(crate) fn ridge(&self) -> f64 {
        self.settings.lambda * self.settings.gamma
    }

    /// The fixed cost of cell (i, i), in the solver's units.
    pub(crate) fn diagonal_cost(&self, i: usize) -> f64 {
        self.problem.diagonal.map_or(0.0, |diagonal| diagonal[i] / self.settings.gamma)
    }

    pub(crate) fn has_holes(&self) -> bool {
        self.tables.iter().any(|table| table.survey.holes > 0)
    }

    /// Whether every cell is observed and positive.
    pub(crate) fn is_dense(&self) -> bool {
        !self.has_holes() && self.tables.iter().all(|table| table.survey.smallest > 0.0)
    }

    /// Whether zeros or holes may put the answer at a limit. A ridge rules that out.
    pub(crate) fn may_have_limits(&self) -> bool {
        self.ridge() == 0.0 && !self.is_dense()
    }

    /// The widest ratio of positive cells in a table.
    pub(crate) fn range(&self) -> f64 {
        self.tables.iter().map(|table| table.survey.range()).fold(1.0, f64::max)
    }

    pub(crate) fn uses_newton(&self) -> bool {
        matches!(self.settings.method, Method::Auto | Method::Newton)
    }
}
