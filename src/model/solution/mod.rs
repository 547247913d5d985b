//! What a recovery returns.

mod forward;
mod outcome;

use std::sync::OnceLock;
use std::time::Duration;

pub use self::forward::Plan;
pub(crate) use self::outcome::Outcome;
use self::outcome::outcome_accessors;
pub use self::outcome::{Status, Work};
use crate::model::compact::Compact;
use crate::model::error::Result;
use crate::model::estimates::{Coefficient, Estimates};
use crate::model::matrix::Matrix;
use crate::model::plan;
use crate::model::regularizer::Family;
use crate::model::settings::Backend;
use crate::model::sparse::SparseMatrix;
use crate::model::warning::Warning;
use crate::numeric::bits::BitMatrix;
use crate::numeric::row_blocks;

/// What a fitted table takes from the observed one.
#[derive(Clone, Debug)]
pub(crate) struct Extent {
    pub(crate) total: f64,
    pub(crate) hides_diagonal: bool,
    /// None if there are no other holes.
    pub(crate) observed: Option<BitMatrix>,
}

#[derive(Clone, Debug)]
pub(crate) enum Fitted {
    /// Tables that follow from the cost and potentials, and are only built on request.
    Implied(Vec<Extent>),
    Stored(Vec<Matrix>),
    /// The cost too is only built on request.
    Compact(Compact),
}

/// What stands for a dense matrix that there is no room for.
static NO_ROOM: Matrix = Matrix::EMPTY;

/// A recovered cost, and how far to trust it.
///
/// ```
/// use invot::{Matrix, Problem, Settings, Status};
///
/// let table = Matrix::from_rows(&[[5.0, 0.0, 2.0], [3.0, 4.0, 1.0], [1.0, 2.0, 6.0]])?;
/// let solution = invot::recover(&Problem::new(&table), &Settings::new())?;
/// assert_eq!(solution.status(), Status::Converged);
/// assert!((solution.cost()[(0, 1)] - 1.198224).abs() < 1e-6);
/// assert!((solution.fitted().as_slice().iter().sum::<f64>() - 24.0).abs() < 1e-6);
/// assert_eq!(solution.degrees_of_freedom(), Some(1));
/// # Ok::<(), invot::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Solution {
    pub(crate) outcome: Outcome,
    pub(crate) family: Family,
    pub(crate) gamma: f64,
    /// Set from the start, unless `fitted` is compact.
    pub(crate) cost: OnceLock<Matrix>,
    pub(crate) fitted: Fitted,
    pub(crate) divergence: f64,
    pub(crate) deviance: Option<f64>,
    pub(crate) degrees_of_freedom: Option<usize>,
    pub(crate) coefficients: Vec<Coefficient>,
    pub(crate) affinity: Option<Matrix>,
    pub(crate) estimates: Estimates,
    pub(crate) coordinates: Option<Matrix>,
    /// The name of the cone, and the force with which its conditions hold each cell at the optimum,
    /// where that is known. There are no forces if the symmetric optimum lies in the cone.
    pub(crate) reactions: Option<(&'static str, Vec<f64>)>,
    pub(crate) lower_bounds: Vec<(usize, usize)>,
}

impl Solution {
    /// The numbers of rows and columns of the table.
    pub fn shape(&self) -> (usize, usize) {
        self.compact().map_or_else(|| (self.cost().rows(), self.cost().cols()), Compact::shape)
    }

    /// The cost. It is +∞ where no finite cost explains the table, and NaN where any would.
    ///
    /// It has no rows if [`try_cost`](Self::try_cost) would fail.
    pub fn cost(&self) -> &Matrix {
        self.try_cost().unwrap_or(&NO_ROOM)
    }

    /// The [`cost`](Self::cost). A result that is not held cell by cell, such as a sparse one,
    /// builds it when first asked, or fails with its size if there is no room.
    pub fn try_cost(&self) -> Result<&Matrix> {
        if self.cost.get().is_none() {
            self.ensure_room(1, "cost")?;
        }
        Ok(self.cost.get_or_init(|| self.compact().map_or(Matrix::EMPTY, Compact::cost)))
    }

    /// The cost of each pooled table if the features differ between them, and otherwise the one
    /// cost that they share. The first is [`cost`](Self::cost).
    pub fn cost_tables(&self) -> Vec<&Matrix> {
        [self.cost()].into_iter().chain(&self.estimates.later_costs).collect()
    }

    /// The [`cost`](Self::cost), without a copy.
    pub fn into_cost(self) -> Matrix {
        self.cost();
        self.cost.into_inner().unwrap_or(Matrix::EMPTY)
    }

    /// Builds the fitted table in the input's units, with NaN at unobserved cells.
    ///
    /// For pooled tables this is the sum of the [`fitted_tables`](Self::fitted_tables) that
    /// observe each cell. It has no rows if [`try_fitted`](Self::try_fitted) would fail.
    pub fn fitted(&self) -> Matrix {
        self.try_fitted().unwrap_or(Matrix::EMPTY)
    }

    /// The [`fitted`](Self::fitted) table, or an error if a result that is not held cell by cell
    /// is too large to be made dense.
    pub fn try_fitted(&self) -> Result<Matrix> {
        self.ensure_room(self.tables().min(2), "fitted table")?;
        let add = |total: Matrix, table: Matrix| {
            let (rows, cols, mut sums) = (total.rows(), total.cols(), total.into_vec());
            for (sum, &cell) in
                sums.iter_mut().zip(table.as_slice()).filter(|(_, cell)| !cell.is_nan())
            {
                *sum = if sum.is_nan() { cell } else { *sum + cell };
            }
            Matrix::new(rows, cols, sums)
        };
        Ok((1..self.tables()).map(|t| self.fitted_table(t)).fold(self.fitted_table(0), add))
    }

    /// Builds a fitted table for each input table, or none if there is no room for them.
    pub fn fitted_tables(&self) -> Vec<Matrix> {
        self.try_fitted_tables().unwrap_or_default()
    }

    /// The [`fitted_tables`](Self::fitted_tables), or an error that gives their size.
    pub fn try_fitted_tables(&self) -> Result<Vec<Matrix>> {
        self.ensure_room(self.tables(), "fitted table")?;
        Ok((0..self.tables()).map(|t| self.fitted_table(t)).collect())
    }

    /// If the table was solved as a [sparse](crate::Problem::sparse) one, the cost of each pair
    /// that has flow either way or an unobserved cell, and of each diagonal cell with a fitted flow.
    ///
    /// Every other pair is at +∞, or at NaN if one of its types has no flow at all.
    pub fn sparse_cost(&self) -> Option<SparseMatrix<'_>> {
        self.compact()?.sparse().map(|fit| fit.cost())
    }

    /// The fitted table on the cells of the [`sparse_cost`](Self::sparse_cost). Every other
    /// observed cell is fitted as 0.
    pub fn sparse_fitted(&self) -> Option<SparseMatrix<'_>> {
        self.compact()?.sparse().map(|fit| fit.fitted())
    }

    /// Whether the cost and the fit are held only as features and coefficients, as for matched
    /// couples. They are then built when first asked for: see [`try_cost`](Self::try_cost).
    pub fn is_matrix_free(&self) -> bool {
        matches!(self.compact(), Some(Compact::Computed(_)))
    }

    pub(crate) fn compact(&self) -> Option<&Compact> {
        match &self.fitted {
            Fitted::Compact(compact) => Some(compact),
            Fitted::Implied(_) | Fitted::Stored(_) => None,
        }
    }

    fn ensure_room(&self, count: usize, what: &str) -> Result<()> {
        self.compact().map_or(Ok(()), |compact| compact.ensure_room(count, what))
    }

    fn tables(&self) -> usize {
        match &self.fitted {
            Fitted::Implied(extents) => extents.len(),
            Fitted::Stored(tables) => tables.len(),
            Fitted::Compact(compact) => compact.tables(),
        }
    }

    pub(crate) fn fitted_table(&self, t: usize) -> Matrix {
        let (rows, cols) = self.shape();
        let extent = match &self.fitted {
            Fitted::Implied(extents) => &extents[t],
            Fitted::Stored(tables) => return tables[t].clone(),
            Fitted::Compact(compact) => return compact.fitted(t),
        };
        let scaled = |potentials: &[f64], length: usize| -> Vec<f64> {
            potentials[t * length..][..length]
                .iter()
                .map(|potential| potential / self.gamma)
                .collect()
        };
        let (p, q) = (scaled(self.row_potentials(), rows), scaled(self.col_potentials(), cols));
        let later = t.checked_sub(1).and_then(|later| self.estimates.later_costs.get(later));
        let mut table = plan::implied(
            self.family,
            later.unwrap_or(self.cost()).as_slice(),
            1.0 / self.gamma,
            (&p, &q),
            extent.total,
        );
        if extent.hides_diagonal {
            table.iter_mut().step_by(cols + 1).for_each(|cell| *cell = f64::NAN);
        }
        if let Some(observed) = &extent.observed {
            row_blocks::for_each_row(&mut table, cols, |i, row| {
                observed.columns(i, false).for_each(|j| row[j] = f64::NAN)
            });
        }
        Matrix::new(rows, cols, table)
    }

    /// An estimate of the largest error in the cost, relative to γ or to a typical cost.
    pub fn residual(&self) -> f64 {
        self.outcome.residual
    }

    /// The Bregman divergence of the table from the fitted one, both scaled to total 1.
    pub fn divergence(&self) -> f64 {
        self.divergence
    }

    /// Under entropy, the Poisson deviance G² in the input's units.
    pub fn deviance(&self) -> Option<f64> {
        self.deviance
    }

    /// The degrees of freedom of the deviance: cells with a positive fit, less free parameters.
    ///
    /// Only entropy with no ridge has them. Metric and custom costs have none, and a Euclidean one
    /// has them only at a given [rank](crate::Problem::rank).
    pub fn degrees_of_freedom(&self) -> Option<usize> {
        self.degrees_of_freedom
    }

    /// The estimates of a linear cost, or the entries of a bilinear cost's A row by row.
    pub fn coefficients(&self) -> &[Coefficient] {
        &self.coefficients
    }

    /// The matrix A of a bilinear cost.
    pub fn affinity(&self) -> Option<&Matrix> {
        self.affinity.as_ref()
    }

    /// The singular values of [`affinity`](Self::affinity), largest first, each as a percentage of
    /// their sum: how much of the sorting each of its dimensions accounts for.
    pub fn saliency(&self) -> Option<&[f64]> {
        self.estimates.saliency.as_deref()
    }

    /// The covariance of the [`coefficients`](Self::coefficients): clustered if the problem has
    /// clusters, and otherwise robust. It is NaN where an estimate is not finite.
    pub fn covariance(&self) -> Option<&Matrix> {
        self.estimates.covariance.as_ref()
    }

    /// For each way of clustering, the number of clusters among the cells in use.
    pub fn cluster_counts(&self) -> &[usize] {
        &self.estimates.cluster_counts
    }

    /// For a linear or bilinear cost, the observed cells less those that are fitted as 0.
    pub fn cells_in_use(&self) -> Option<usize> {
        self.estimates.cells_in_use
    }

    /// The [pair effects](crate::Problem::pair_effects), which are part of the cost of every table.
    ///
    /// They are +∞ for a pair that never has flow and NaN for one that is never in use. Like any
    /// cost they are known up to a term for each row and column; a symmetric diagonal is put at 0.
    pub fn pair_effects(&self) -> Option<&Matrix> {
        self.estimates.pair_effects.as_ref()
    }

    /// For a Euclidean cost, a point for each type, as rows, centred and along axes of falling spread.
    ///
    /// A type that no finite cost joins to the largest group has NaN for its point.
    pub fn coordinates(&self) -> Option<&Matrix> {
        self.coordinates.as_ref()
    }

    /// Under the quadratic regularizer, the cells where any higher cost explains the table too.
    pub fn lower_bounds(&self) -> &[(usize, usize)] {
        &self.lower_bounds
    }

    outcome_accessors!();
}
