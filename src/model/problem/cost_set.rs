//! Which costs may explain a table.

use std::fmt;

use crate::model::matrix::MatrixInput;

/// The costs that a solve may choose from.
///
/// ```
/// use invot::{CostSet, Matrix, Problem, Settings};
///
/// let flows = Matrix::from_rows(&[[60.0, 22.0, 8.0], [20.0, 61.0, 23.0], [9.0, 21.0, 58.0]])?;
/// let distance = Matrix::from_fn(3, 3, |i, j| i.abs_diff(j) as f64);
/// let gravity = Problem::new(&flows).cost(CostSet::Linear(vec![(&distance).into()]));
/// let solution = invot::recover(&gravity, &Settings::new())?;
/// assert!((solution.coefficients()[0].estimate() - 1.0).abs() < 0.05);
/// # Ok::<(), invot::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub enum CostSet<'a> {
    /// Symmetric and non-negative, with a zero or [given](crate::Problem::diagonal) diagonal.
    #[default]
    Symmetric,
    /// Any non-negative matrix, square or not.
    Free,
    /// Symmetric with a zero diagonal, and obeying the triangle inequality.
    Metric,
    /// Squared distances between points of a Euclidean space.
    Euclidean,
    /// C = −U A Vᵀ for an affinity matrix A.
    Bilinear {
        /// U: a row for each row of the table, a column for each feature.
        row_features: MatrixInput<'a>,
        /// V: a row for each column of the table, a column for each feature.
        col_features: MatrixInput<'a>,
    },
    /// C = Σ θₖ Dₖ over pair features Dₖ, each shaped like the table.
    Linear(Vec<MatrixInput<'a>>),
    /// Any closed convex set.
    Custom(&'a dyn Projection),
}

impl CostSet<'_> {
    pub(crate) fn name(&self) -> &'static str {
        match self {
            Self::Symmetric => "symmetric",
            Self::Free => "free",
            Self::Metric => "metric",
            Self::Euclidean => "euclidean",
            Self::Bilinear { .. } => "bilinear",
            Self::Linear(_) => "linear",
            Self::Custom(_) => "custom",
        }
    }

    pub(crate) fn has_features(&self) -> bool {
        match self {
            Self::Linear(_) | Self::Bilinear { .. } => true,
            Self::Symmetric | Self::Free | Self::Metric | Self::Euclidean | Self::Custom(_) => {
                false
            }
        }
    }

    pub(crate) fn is_symmetric(&self) -> bool {
        match self {
            Self::Symmetric | Self::Metric | Self::Euclidean => true,
            Self::Free | Self::Bilinear { .. } | Self::Linear(_) | Self::Custom(_) => false,
        }
    }
}

/// A closed convex set of costs, given by its Euclidean projection. Closures implement it.
///
/// The solver first probes it, to learn whether it only ties cells together and bounds them. One that
/// seems to is also given entries of up to 1e30 times γ.
///
/// ```
/// use invot::{CostSet, Matrix, Problem, Settings};
///
/// let table = Matrix::from_rows(&[[90.0, 1.0], [2.0, 80.0]])?;
/// let unit_box = |cost: &mut [f64], _rows: usize, _cols: usize| {
///     cost.iter_mut().for_each(|entry| *entry = entry.clamp(0.0, 1.0));
/// };
/// let problem = Problem::new(&table).cost(CostSet::Custom(&unit_box));
/// let solution = invot::recover(&problem, &Settings::new())?;
/// assert!((solution.cost()[(0, 1)] - 1.0).abs() < 1e-7);
/// # Ok::<(), invot::Error>(())
/// ```
pub trait Projection: Sync {
    /// Replaces the row-major `cost` by the member of the set nearest in the Frobenius norm.
    fn project(&self, cost: &mut [f64], rows: usize, cols: usize);
}

impl<F: Fn(&mut [f64], usize, usize) + Sync> Projection for F {
    fn project(&self, cost: &mut [f64], rows: usize, cols: usize) {
        self(cost, rows, cols);
    }
}

impl fmt::Debug for dyn Projection + '_ {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Projection")
    }
}
