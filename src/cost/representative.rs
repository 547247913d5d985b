//! What the free and symmetric sets share in choosing one cost among those with the same plans.

use crate::numeric::conjugate_gradients::{ConjugateGradients, Goal, Jacobi};
use crate::numeric::vector::dot;

/// Exact arithmetic needs at most one product for each term. Rounding takes more.
const PRODUCTS_PER_TERM: usize = 4;
/// The share of its terms by which a cost that should be 0 may miss.
const ROUNDING: f64 = 4.0 * f64::EPSILON;

/// The least-squares fit of a term for each line, or type, to the finite cells of a cost.
pub(super) struct LeastSquares {
    /// One over the number of cells that each term is fitted to, or 0 for a term that stays at 0.
    pub(super) inverse: Vec<f64>,
}

impl LeastSquares {
    pub(super) fn new(counts: impl Iterator<Item = f64>) -> Self {
        Self {
            inverse: counts.map(|count| if count > 0.0 { count.recip() } else { 0.0 }).collect(),
        }
    }

    /// The squared length of some sums along the lines, as a [`Goal`] measures it.
    pub(super) fn size(&self, sums: &[f64]) -> f64 {
        let means: Vec<f64> =
            sums.iter().zip(&self.inverse).map(|(sum, inverse)| sum * inverse).collect();
        dot(sums, &means)
    }

    /// The terms whose sums along the lines, which `multiply` gives, are the cost's `sums` but for
    /// a residual of this [`size`](Self::size).
    pub(super) fn solve(
        &self,
        mut sums: Vec<f64>,
        size: f64,
        multiply: impl FnMut(&[f64], &mut [f64]),
    ) -> Vec<f64> {
        let mut terms = vec![0.0; sums.len()];
        let goal = Goal { size, most_products: PRODUCTS_PER_TERM * sums.len() };
        let mut system = Jacobi::new(&self.inverse, multiply);
        ConjugateGradients::default().solve(&mut system, &mut sums, &mut terms, goal);
        terms
    }
}

/// Lowers the `removed` term of each `loose` type by the largest of the `lifts` that its rows need
/// to be non-negative. Returns each type's share of the rounding in a cost that should then be 0.
pub(super) fn lift(
    removed: &mut [f64],
    loose: &[bool],
    lifts: impl IntoIterator<Item = f64>,
) -> Vec<f64> {
    let lift = lifts.into_iter().filter(|lift| lift.is_finite()).reduce(f64::max).unwrap_or(0.0);
    let lower = |(term, &is_loose): (&mut f64, &bool)| {
        let own = if is_loose { lift } else { 0.0 };
        *term -= own;
        ROUNDING * (term.abs() + own.abs())
    };
    removed.iter_mut().zip(loose).map(lower).collect()
}
