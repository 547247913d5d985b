//! The ends of the intervals of a cost, which are held as the cost is: by cell, by pair with flow,
//! or as formulas.

use rayon::prelude::*;

use crate::model::capacity;
use crate::model::compact::{Compact, SparseFit};
use crate::model::error::Result;
use crate::model::labels::Sample;
use crate::model::matrix::Matrix;
use crate::model::problem::Problem;
use crate::model::solution::Solution;
use crate::numeric::matrix::mirror_upper_triangle;
use crate::numeric::memory::{self, watch};
use crate::numeric::tails::Tails;

/// The share of the resamples beyond each end of an interval.
pub(super) const TAIL: f64 = 0.025;

type Cell = (usize, usize);

/// What a bootstrap keeps of the cost of each resample.
pub(super) enum Kept<'a> {
    /// The tails of every cell, or of the upper triangle if the cost is symmetric.
    Cells { is_symmetric: bool },
    /// The tails of the diagonal, and of the fit's pairs above it. No resample has flow elsewhere.
    Pairs(&'a SparseFit),
    /// The resamples themselves, where each is a formula that is far smaller than a table.
    Formulas(Vec<Solution>),
}

impl<'a> Kept<'a> {
    pub(super) fn new(problem: &Problem, fit: &'a Solution, resamples: usize) -> Result<Self> {
        if let Some(sparse) = fit.compact().and_then(Compact::sparse) {
            return Ok(Self::Pairs(sparse));
        }
        let (rows, cols) = fit.shape();
        let flows: usize = problem.sparse.iter().map(|table| table.values().len()).sum();
        // A formula holds its table, its potentials, and at most one trait for each coefficient.
        let per_type = 2 * problem.table_count() + fit.coefficients().len();
        let formulas = resamples as f64 * (2 * flows + (rows + cols) * per_type) as f64;
        let tails = rows as f64 * cols as f64 * Tails::size(TAIL, resamples) as f64;
        if fit.is_matrix_free() && formulas < tails {
            capacity::ensure(formulas, || format!("keeping {resamples} resamples"))?;
            return Ok(Self::Formulas(Vec::new()));
        }
        fit.try_cost()?;
        Ok(Self::Cells { is_symmetric: problem.cost.is_symmetric() })
    }

    pub(super) fn add(&mut self, resample: Solution) {
        if let Self::Formulas(resamples) = self {
            resamples.push(resample);
        }
    }

    /// The dense costs of a solution whose tails are kept, and the first such column of each row.
    fn dense<'s>(&self, solution: &'s Solution) -> (Vec<&'s Matrix>, fn(usize) -> usize) {
        match self {
            Self::Cells { is_symmetric: true } => (solution.cost_tables(), |i| i),
            Self::Cells { is_symmetric: false } => (solution.cost_tables(), |_| 0),
            Self::Pairs(_) | Self::Formulas(_) => (Vec::new(), |_| 0),
        }
    }

    fn pairs(&self) -> impl Iterator<Item = Cell> + use<'a> {
        let sparse = if let Self::Pairs(sparse) = self { Some(*sparse) } else { None };
        sparse.into_iter().flat_map(|sparse| {
            (0..sparse.pattern.nodes()).flat_map(move |i| {
                let above = sparse.pattern.links(i).map(|link| link.1).filter(move |&j| j > i);
                [i].into_iter().chain(above).map(move |j| (i, j))
            })
        })
    }

    /// The cells whose tails are kept, for one cost after another.
    pub(super) fn cells(&self, fit: &Solution) -> impl Iterator<Item = Cell> {
        let ((costs, first), (rows, cols)) = (self.dense(fit), fit.shape());
        let row = move |i: usize| (first(i)..cols).map(move |j| (i, j));
        (0..costs.len()).flat_map(move |_| (0..rows).flat_map(row)).chain(self.pairs())
    }

    /// The costs of a solution at the [`cells`](Self::cells).
    pub(super) fn costs(&self, solution: &Solution) -> impl Iterator<Item = f64> {
        let (costs, first) = self.dense(solution);
        let rows =
            costs.into_iter().flat_map(|cost| cost.as_slice().chunks(cost.cols()).enumerate());
        let sparse = solution.compact().and_then(Compact::sparse);
        let at = move |cell| sparse.map_or_else(|| solution.cost()[cell], |own| own.cost_at(cell));
        rows.flat_map(move |(i, row)| &row[first(i)..]).copied().chain(self.pairs().map(at))
    }

    /// The cells where the fit's cost is +∞, with each pair of a symmetric one once.
    pub(super) fn infinite(&self, fit: &Solution) -> Sample<Cell> {
        let kept = || {
            let entries = self.cells(fit).zip(self.costs(fit));
            entries.filter(|(_, cost)| *cost == f64::INFINITY).map(|(cell, _)| cell)
        };
        let Self::Pairs(sparse) = self else { return Sample::of(kept().count(), kept()) };
        let types = 0..sparse.pattern.nodes();
        let present: Vec<usize> = types.filter(|&i| !sparse.is_absent(i)).collect();
        let stored = self.pairs().filter(|&(i, j)| !sparse.is_absent(i) && !sparse.is_absent(j));
        let unstored = present.len() * (present.len() + 1) / 2 - stored.count();
        let all = present
            .iter()
            .enumerate()
            .flat_map(|(k, &i)| present[k..].iter().map(move |&j| (i, j)));
        let infinite = all.filter(|&cell| sparse.cost_at(cell) == f64::INFINITY);
        Sample::of(unstored + kept().count(), infinite)
    }

    /// Takes the quantiles of the [`cells`](Self::cells) from the front of `quantiles`.
    pub(super) fn into_ends(
        self,
        fit: &Solution,
        quantiles: &mut impl Iterator<Item = [f64; 2]>,
    ) -> Ends {
        let (rows, cols) = fit.shape();
        match self {
            Self::Formulas(resamples) => Ends::Computed((rows, cols), resamples),
            Self::Pairs(sparse) => {
                let mut ends = [(); 2].map(|()| SparseFit { fitted: Vec::new(), ..sparse.clone() });
                for ((i, j), quantiles) in self.pairs().zip(quantiles) {
                    for (end, quantile) in ends.iter_mut().zip(quantiles) {
                        let entries = [sparse.pattern.find(i, j), sparse.pattern.find(j, i)];
                        entries.into_iter().flatten().for_each(|entry| end.cost[entry] = quantile);
                        if i == j {
                            end.diagonal[i] = quantile;
                        }
                    }
                }
                Ends::Sparse(ends)
            }
            Self::Cells { is_symmetric } => {
                let (costs, first) = self.dense(fit);
                let matrices = |_| {
                    let mut ends = [(); 2].map(|()| vec![0.0; rows * cols]);
                    let places = (0..rows).flat_map(|i| i * cols + first(i)..(i + 1) * cols);
                    for (place, [lower, upper]) in places.zip(&mut *quantiles) {
                        (ends[0][place], ends[1][place]) = (lower, upper);
                    }
                    if is_symmetric {
                        ends.iter_mut().for_each(|end| mirror_upper_triangle(end, rows));
                    }
                    ends.map(|end| Matrix::new(rows, cols, end))
                };
                Ends::Dense(costs.into_iter().map(matrices).collect())
            }
        }
    }
}

#[derive(Clone, Debug)]
pub(super) enum Ends {
    /// For each cost of the solution.
    Dense(Vec<[Matrix; 2]>),
    /// Each end is the cost of a fit that has no fitted table.
    Sparse([SparseFit; 2]),
    /// The shape of the cost, and the resamples from which any row's ends follow.
    Computed(Cell, Vec<Solution>),
}

impl Ends {
    fn shape(&self) -> Cell {
        match self {
            Self::Dense(costs) => (costs[0][0].rows(), costs[0][0].cols()),
            Self::Sparse([lower, _]) => (lower.pattern.nodes(), lower.pattern.nodes()),
            Self::Computed(shape, _) => *shape,
        }
    }

    /// Writes row i of the two ends of the first cost.
    fn write_row(&self, i: usize, rows: [&mut [f64]; 2]) {
        let copy = |matrix: &Matrix, row: &mut [f64]| {
            row.copy_from_slice(&matrix.as_slice()[i * row.len()..][..row.len()])
        };
        match self {
            Self::Dense(costs) => costs[0].iter().zip(rows).for_each(|(end, row)| copy(end, row)),
            Self::Sparse(ends) => {
                ends.iter().zip(rows).for_each(|(end, row)| end.write_cost(i, row))
            }
            Self::Computed((_, cols), resamples) => {
                let [lower, upper] = rows;
                let (mut tails, mut row) =
                    (Tails::new(*cols, TAIL, resamples.len()), vec![0.0; *cols]);
                for resample in resamples {
                    row.fill(0.0);
                    match resample.compact() {
                        Some(compact) => compact.write_cost(i, &mut row),
                        None => copy(resample.cost(), &mut row),
                    }
                    tails.add(row.iter().copied());
                }
                for (j, ends) in tails.into_quantiles().into_iter().enumerate() {
                    [lower[j], upper[j]] = ends;
                }
            }
        }
    }

    /// The dense ends of the first cost, for their holder to keep.
    pub(super) fn build(&self) -> Result<[Matrix; 2]> {
        let (rows, cols) = self.shape();
        let remedy = match self {
            Self::Sparse(_) => "read their sparse form",
            Self::Dense(_) | Self::Computed(..) => "work from the intervals of the coefficients",
        };
        let what = || format!("building the dense {rows}×{cols} intervals");
        capacity::ensure_or(2.0 * rows as f64 * cols as f64, what, remedy)?;
        let [mut lower, mut upper] = [(); 2].map(|()| memory::zeroed(rows * cols));
        let both = lower.par_chunks_mut(cols).zip(upper.par_chunks_mut(cols));
        both.enumerate().for_each(|(i, (lower, upper))| {
            watch::checkpoint();
            self.write_row(i, [lower, upper]);
        });
        // The holder may outlive the job that asked for them.
        watch::mark_shared();
        Ok([lower, upper].map(|end| Matrix::new(rows, cols, end)))
    }

    pub(super) fn corner(&self, most: usize) -> [Matrix; 2] {
        let (rows, cols) = self.shape();
        let mut corners = [Vec::new(), Vec::new()];
        for i in 0..rows.min(most) {
            let [mut lower, mut upper] = [(); 2].map(|()| vec![0.0; cols]);
            self.write_row(i, [&mut lower, &mut upper]);
            corners[0].extend_from_slice(&lower[..cols.min(most)]);
            corners[1].extend_from_slice(&upper[..cols.min(most)]);
        }
        corners.map(|corner| Matrix::new(rows.min(most), cols.min(most), corner))
    }
}
