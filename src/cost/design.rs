//! Costs that are linear in a few coefficients.

use nalgebra::{DMatrix, DVector};

/// Weighted sums of the features over one table.
pub(crate) struct Moments {
    /// The row sums and then the column sums of the weights.
    pub(crate) sums: Vec<f64>,
    /// Column k has the same sums of the weights times feature k.
    pub(crate) margins: DMatrix<f64>,
    /// Σ w·Dₖ·Dₗ.
    pub(crate) products: DMatrix<f64>,
}

/// Working features Dₖ of about unit size. The caller's feature k is `scale(k)`·Dₖ plus a
/// row term and a column term, which the potentials absorb.
pub(crate) trait Design: Sync {
    fn count(&self) -> usize;

    fn scale(&self, k: usize) -> f64;

    /// Writes Σ coefficientsₖ·Dₖ.
    fn expand(&self, coefficients: &DVector<f64>, cost: &mut [f64]);

    /// Returns Σ values·Dₖ, and writes the row sums and column sums of `values`.
    fn correlate(&self, values: &[f64], sums: &mut [f64]) -> DVector<f64>;

    fn moments(&self, weights: &[f64]) -> Moments;

    /// The cost in the caller's features, and the row and column terms by which it exceeds
    /// [`expand`](Self::expand).
    fn restore(&self, coefficients: &DVector<f64>) -> (Vec<f64>, Vec<f64>);
}

/// What is left of a feature after centring is rounding error if it is this much smaller.
pub(super) const ROUNDING_SHARE: f64 = 1e-13;
