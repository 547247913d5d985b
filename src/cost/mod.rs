//! The cost sets: their projections, their parameters, and how their answers are normalised.

pub(crate) mod bilinear;
pub(crate) mod bounds;
pub(crate) mod cone;
pub(crate) mod custom;
pub(crate) mod design;
pub(crate) mod euclidean;
pub(crate) mod free;
pub(crate) mod gaussian;
pub(crate) mod linear;
pub(crate) mod low_rank;
pub(crate) mod metric;
mod representative;
pub(crate) mod skeleton;
pub(crate) mod sparse_symmetric;
pub(crate) mod symmetric;

/// A closed convex set with a projection in a weighted norm of its own choosing.
///
/// The metric and Euclidean projectors let the diagonal vary: they project on the set of
/// C + w ⊕ w, which is easier, and which [`make_hollow`] maps back.
pub(crate) trait Projector {
    /// The weight of each cell in the norm.
    fn weights(&self) -> &[f64];

    /// Projects to about `accuracy`, and returns the error that may remain beyond it.
    fn project(&mut self, cost: &mut [f64], accuracy: f64) -> f64;

    /// n, if members of the set proper are n×n with a zero diagonal.
    fn hollow_size(&self) -> Option<usize>;

    /// How many the last projection took.
    fn eigendecompositions(&self) -> usize {
        0
    }
}

/// Subtracts the w ⊕ w that makes the diagonal zero, and returns w.
pub(crate) fn make_hollow(cost: &mut [f64], n: usize) -> Vec<f64> {
    let halves: Vec<f64> = (0..n).map(|i| 0.5 * cost[i * n + i]).collect();
    for (row, own) in cost.chunks_mut(n).zip(&halves) {
        row.iter_mut().zip(&halves).for_each(|(entry, other)| *entry -= own + other);
    }
    halves
}

fn geometric_mean(values: &[f64]) -> f64 {
    (values.iter().map(|value| value.ln()).sum::<f64>() / values.len() as f64).exp()
}
