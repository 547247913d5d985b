//! What a forward solve is given.

use crate::model::labels::Labels;
use crate::model::matrix::MatrixInput;
use crate::numeric::extended::Extended;

/// A forward problem: a known cost, and the marginals to transport between.
///
/// A cell whose cost is +∞ or NaN carries no flow. So a recovered cost and its table's totals give
/// the fit back, once the cells that were not observed are closed, unless a warning of the recovery
/// says that the cost stands for a limit.
///
/// ```
/// use invot::{Matrix, Settings, Transport};
///
/// let cost = Matrix::from_rows(&[[0.0, f64::INFINITY], [1.0, 0.0]])?;
/// let transport = Transport::new(&cost, &[30.0, 70.0], &[50.0, 50.0]);
/// let plan = invot::forward(&transport, &Settings::new())?;
/// assert!((plan.plan()[(1, 0)] - 20.0).abs() < 1e-6);
/// # Ok::<(), invot::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Transport<'a> {
    pub(crate) cost: MatrixInput<'a>,
    pub(crate) rows: &'a [f64],
    pub(crate) cols: &'a [f64],
    pub(crate) exclude_diagonal: bool,
    pub(crate) labels: Labels<'a>,
    /// The rows and then the columns, if they are known to more digits than a double has.
    pub(crate) exact_marginals: Option<&'a [Extended]>,
    /// The total that the plan is scaled to for the regularizer.
    pub(crate) mass: f64,
}

impl<'a> Transport<'a> {
    /// The two marginals may be on any scale, and their totals must agree to one part in a million.
    pub fn new(cost: impl Into<MatrixInput<'a>>, rows: &'a [f64], cols: &'a [f64]) -> Self {
        Self {
            cost: cost.into(),
            rows,
            cols,
            exclude_diagonal: false,
            labels: Labels::default(),
            exact_marginals: None,
            mass: 1.0,
        }
    }

    /// Allows no flow on the diagonal, as for a cost that was recovered without it.
    ///
    /// ```
    /// use invot::{Matrix, Settings, Transport};
    ///
    /// let cost = Matrix::from_fn(3, 3, |i, j| f64::from(i != j));
    /// let moves = Transport::new(&cost, &[2.0; 3], &[2.0; 3]).exclude_diagonal(true);
    /// let plan = invot::forward(&moves, &Settings::new())?.into_plan();
    /// assert!(plan[(0, 0)] == 0.0 && (plan[(0, 1)] - 1.0).abs() < 1e-7);
    /// # Ok::<(), invot::Error>(())
    /// ```
    #[must_use]
    pub fn exclude_diagonal(mut self, exclude: bool) -> Self {
        self.exclude_diagonal = exclude;
        self
    }

    /// Names for rows and columns in errors and warnings, which otherwise count from 1.
    #[must_use]
    pub fn labels(mut self, rows: &'a [String], cols: &'a [String]) -> Self {
        self.labels = Labels::new(rows, cols);
        self
    }
}
