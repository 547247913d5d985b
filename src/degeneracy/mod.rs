//! Tables with no finite, unique answer: finding their limit from the pattern of zeros.
//!
//! A cell that the limit fits exactly, whatever the finite part of the cost, is *set aside*: the
//! solve treats it as unobserved, and its fitted value is the observed one.

pub(crate) mod distances;
pub(crate) mod feasibility;
pub(crate) mod features;
mod opening;
mod pattern;
mod pooled;
pub(crate) mod sparse;
pub(crate) mod symmetric;

use self::pattern::Square;
pub(crate) use self::pattern::{Pattern, Seen};
use crate::backend::{ProblemData, Table};
use crate::cost::bounds::Bounds;
use crate::model::labels::Labels;
use crate::model::warning::{Warning, WarningKind};
use crate::numeric::bits::BitMatrix;
use crate::numeric::graph;

/// What replaces an entry of the solved cost.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mark {
    Infinite,
    Unknown,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Degeneracy {
    pub(crate) warnings: Vec<Warning>,
    /// The cells marked infinite, and those marked unknown, each as one long row. None if all are kept.
    marks: Option<[BitMatrix; 2]>,
    /// Whether a mark stands where there is a fitted flow.
    marks_flows: bool,
    /// The types whose symmetric costs are known only up to a constant each. Empty if none.
    pub(crate) loose: Vec<bool>,
    pub(crate) sets_cells_aside: bool,
    /// Whether the potentials of pooled tables have no mean, since some table leaves its own open.
    pub(crate) has_open_potentials: bool,
    /// Those of the deviance, for the symmetric and free sets.
    pub(crate) degrees_of_freedom: usize,
}

pub(crate) fn indices(count: usize, holds: impl Fn(usize) -> bool) -> Vec<usize> {
    (0..count).filter(|&k| holds(k)).collect()
}

impl Degeneracy {
    pub(crate) fn mark(&mut self, cells: usize, cell: usize, mark: Mark) {
        self.mark_unobserved(cells, cell, mark);
        self.marks_flows = true;
    }

    fn mark_pair(&mut self, n: usize, (i, j): (usize, usize), mark: Mark) {
        self.mark(n * n, i * n + j, mark);
        self.mark(n * n, j * n + i, mark);
    }

    /// Marks a cost that no fitted flow depends on.
    fn mark_unobserved(&mut self, cells: usize, cell: usize, mark: Mark) {
        let [infinite, unknown] =
            self.marks.get_or_insert_with(|| [(); 2].map(|()| BitMatrix::new(1, cells)));
        infinite.set(0, cell, mark == Mark::Infinite);
        unknown.set(0, cell, mark == Mark::Unknown);
    }

    fn is_marked(&self, cell: usize) -> bool {
        self.marks.iter().flatten().any(|cells| cells.get(0, cell))
    }

    /// Whether the fitted tables follow from the marked cost and the potentials.
    pub(crate) fn cost_implies_fit(&self) -> bool {
        !(self.sets_cells_aside || self.marks_flows)
    }

    pub(crate) fn has_marks(&self) -> bool {
        self.marks.is_some()
    }

    pub(crate) fn apply_marks(&self, cost: &mut [f64]) {
        for (cells, value) in self.marks.iter().flatten().zip([f64::INFINITY, f64::NAN]) {
            cells.columns(0, true).for_each(|cell| cost[cell] = value);
        }
    }

    pub(crate) fn set_aside(&mut self, table: &mut Table, cell: usize) {
        if !table.counts[cell].is_nan() {
            table.counts.to_mut()[cell] = f64::NAN;
            self.sets_cells_aside = true;
        }
    }

    /// Sets a cell aside if `pattern` has it as observed, and keeps the pattern true.
    fn set_aside_observed(
        &mut self,
        table: &mut Table,
        pattern: &mut impl Square,
        i: usize,
        j: usize,
    ) {
        if pattern.seen(i, j) != Seen::Nothing {
            pattern.unsee(i, j).for_each(|cell| self.set_aside(table, cell));
        }
    }

    fn warn_unless_empty<T>(&mut self, items: &[T], message: impl FnOnce(&[T]) -> Warning) {
        if !items.is_empty() {
            self.warnings.push(message(items));
        }
    }

    /// Sets aside the zeros that the marginals force whatever the cost, as in an empty row.
    /// Returns the number of potentials that are free and have an effect.
    pub(crate) fn set_aside_forced_zeros(
        &mut self,
        data: &mut ProblemData,
        cols: usize,
        labels: Labels,
    ) -> usize {
        let (mut rank, mut forced) = (0, Vec::new());
        for table in &mut data.tables {
            let pattern = Pattern::of(std::slice::from_ref(table), cols);
            let (rows, (empty_rows, empty_cols)) = (pattern.rows, pattern.empty_lines());
            let seen = |least: Seen| {
                let pattern = &pattern;
                move |i, j| pattern.at(i, j) >= least
            };
            let (group, groups) =
                graph::flow_components(rows, cols, seen(Seen::Zero), seen(Seen::Flow));
            rank += rows + cols - groups;
            for (i, j) in pattern
                .cells()
                .filter(|&(i, j)| pattern.at(i, j) == Seen::Zero && group[i] != group[rows + j])
            {
                self.set_aside(table, i * cols + j);
                forced.extend((!empty_rows[i] && !empty_cols[j]).then_some((i, j)));
            }
        }
        self.warn_of_forced_zeros(&forced, labels);
        rank
    }

    pub(crate) fn warn_of_forced_zeros(&mut self, cells: &[(usize, usize)], labels: Labels) {
        self.warn_unless_empty(cells, |cells| {
            WarningKind::ForcedZero.warning(format!("the marginals and the unobserved cells force a fitted flow of 0, whatever the cost, at {}", labels.pairs(cells)))
        });
    }

    pub(crate) fn warn_of_empty_lines(
        &mut self,
        rows: &[usize],
        cols: &[usize],
        labels: Labels,
        consequence: &str,
    ) {
        self.warn_unless_empty(rows, |rows| {
            WarningKind::EmptyType
                .warning(format!("there is no flow in row {}: {consequence}", labels.rows(rows)))
        });
        self.warn_unless_empty(cols, |cols| {
            WarningKind::EmptyType
                .warning(format!("there is no flow in column {}: {consequence}", labels.cols(cols)))
        });
    }

    /// The limit for the free set, where each cell has a cost of its own.
    pub(crate) fn of_free_cost(data: &mut ProblemData, cols: usize, labels: Labels) -> Self {
        let (mut degeneracy, pattern) = (Self::default(), Pattern::of(&data.tables, cols));
        let (empty_rows, empty_cols) = pattern.empty_lines();
        let (mut infinite, mut unobserved) = (Vec::new(), Vec::new());
        for (i, j) in pattern.cells().filter(|&(i, j)| pattern.at(i, j) != Seen::Flow) {
            let (is_empty, is_zero) =
                (empty_rows[i] || empty_cols[j], pattern.at(i, j) == Seen::Zero);
            degeneracy.mark(
                pattern.rows * cols,
                i * cols + j,
                if is_zero && !is_empty { Mark::Infinite } else { Mark::Unknown },
            );
            data.tables.iter_mut().for_each(|table| degeneracy.set_aside(table, i * cols + j));
            if !is_empty {
                if is_zero { &mut infinite } else { &mut unobserved }.push((i, j));
            }
        }
        let (rows, columns) =
            (indices(pattern.rows, |i| empty_rows[i]), indices(cols, |j| empty_cols[j]));
        degeneracy.warn_of_empty_lines(
            &rows,
            &columns,
            labels,
            "its costs are NaN, and the rest is fitted",
        );
        degeneracy.warn_of_infinite_cells(&infinite, labels);
        degeneracy.warn_of_unobserved_cells(&unobserved, labels);
        degeneracy
    }

    /// A site with zeros, no flow and no upper bound is at +∞.
    pub(crate) fn of_bounds(
        data: &mut ProblemData,
        bounds: &Bounds,
        cols: usize,
        labels: Labels,
    ) -> Self {
        let (mut degeneracy, pattern) = (Self::default(), Pattern::of(&data.tables, cols));
        let mut seen = vec![Seen::Nothing; bounds.limits.len()];
        for ((i, j), &site) in pattern.cells().zip(&bounds.sites) {
            seen[site] = pattern.at(i, j).max(seen[site]);
        }
        let mut infinite = Vec::new();
        for (cell, &site) in bounds.sites.iter().enumerate() {
            if seen[site] == Seen::Zero && bounds.limits[site][1] == f64::INFINITY {
                degeneracy.mark(bounds.sites.len(), cell, Mark::Infinite);
                data.tables.iter_mut().for_each(|table| degeneracy.set_aside(table, cell));
                infinite.push((cell / cols, cell % cols));
            }
        }
        degeneracy.warn_of_infinite_cells(&infinite, labels);
        degeneracy
    }

    fn warn_of_infinite_cells(&mut self, cells: &[(usize, usize)], labels: Labels) {
        self.warn_unless_empty(cells, |cells| {
            WarningKind::InfiniteCost.warning(format!(
                "the cost is +inf at the cells with no flow: {}",
                labels.pairs(cells)
            ))
        });
    }

    pub(crate) fn warn_of_unobserved_cells(&mut self, cells: &[(usize, usize)], labels: Labels) {
        self.warn_unless_empty(cells, |cells| {
            WarningKind::UnknownCost.warning(format!(
                "the cost is NaN at the unobserved cells: {}",
                labels.pairs(cells)
            ))
        });
    }
}
