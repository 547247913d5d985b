//! What a linear or bilinear fit says of its coefficients.

use crate::model::matrix::Matrix;

/// The normal quantile of a two-sided 95% interval.
const QUANTILE: f64 = 1.959963984540054;

/// The estimate for one feature of a linear cost, or one pair of features of a bilinear cost.
///
/// ```
/// use invot::{CostSet, Matrix, Problem, Settings};
///
/// let table = Matrix::from_rows(&[[40.0, 10.0], [10.0, 40.0]])?;
/// let border = Matrix::from_rows(&[[0.0, 1.0], [1.0, 0.0]])?;
/// let problem = Problem::new(&table).cost(CostSet::Linear(vec![border.into()]));
/// let solution = invot::recover(&problem, &Settings::new())?;
/// let border = &solution.coefficients()[0];
/// assert!((border.estimate() - 4f64.ln()).abs() < 1e-8);
/// assert!((border.std_error().unwrap() - 0.25).abs() < 1e-8);
/// # Ok::<(), invot::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Coefficient {
    pub(crate) name: String,
    pub(crate) estimate: f64,
    /// The finite value that the cost was built with.
    pub(crate) applied: f64,
    pub(crate) std_error: Option<f64>,
    pub(crate) robust_std_error: Option<f64>,
    pub(crate) cluster_std_error: Option<f64>,
    pub(crate) interval: Option<(f64, f64)>,
}

impl Coefficient {
    /// The 95% interval about an estimate with this standard error.
    pub(crate) fn interval_of(estimate: f64, std_error: f64) -> (f64, f64) {
        (estimate - QUANTILE * std_error, estimate + QUANTILE * std_error)
    }

    /// The feature's name; for a bilinear cost, `row:column`.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// θₖ or an entry of A. NaN if it is not identified, and ±∞ if it separates the zeros.
    pub fn estimate(&self) -> f64 {
        self.estimate
    }

    /// The standard error if the table holds Poisson counts. Only under entropy with no penalty.
    pub fn std_error(&self) -> Option<f64> {
        self.std_error
    }

    /// The sandwich (HC0) standard error over cells. Only under entropy with no penalty.
    pub fn robust_std_error(&self) -> Option<f64> {
        self.robust_std_error
    }

    /// The sandwich standard error over the problem's [clusters](crate::Problem::cluster).
    pub fn cluster_std_error(&self) -> Option<f64> {
        self.cluster_std_error
    }

    /// The 95% interval, from the clustered error if there are clusters and otherwise the robust one.
    pub fn interval(&self) -> Option<(f64, f64)> {
        self.interval
    }
}

/// The parts of a solution that only a linear or bilinear cost has.
#[derive(Clone, Debug, Default)]
pub(crate) struct Estimates {
    pub(crate) covariance: Option<Matrix>,
    pub(crate) cluster_counts: Vec<usize>,
    pub(crate) cells_in_use: Option<usize>,
    /// Each estimated feature that is collinear with a later one, and that one. Its estimate then
    /// holds the effects of both.
    pub(crate) collinear: Vec<(usize, usize)>,
    pub(crate) saliency: Option<Vec<f64>>,
    pub(crate) pair_effects: Option<Matrix>,
    /// The costs of the tables after the first, if features differ between them.
    pub(crate) later_costs: Vec<Matrix>,
}
