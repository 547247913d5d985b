//! The representative of a free cost, which is known only up to a ⊕ b.

use super::representative::LeastSquares;
use crate::numeric::vector::add_scaled;

/// The square of the relative accuracy that f64 allows a least-squares fit.
const SQUARED_ACCURACY: f64 = 1e-28;

/// Removes the `terms` a and then b, and the constant that makes the lowest cost 0. Returns all
/// that was removed.
pub(crate) fn normalise(cost: &mut [f64], cols: usize, mut terms: Vec<f64>) -> Vec<f64> {
    let (a, b) = terms.split_at(terms.len() - cols);
    for (row, a) in cost.chunks_mut(cols).zip(a) {
        row.iter_mut().zip(b).for_each(|(entry, b)| *entry -= a + b);
    }
    let finite = cost.iter().copied().filter(|entry| entry.is_finite());
    let lowest = finite.reduce(f64::min).unwrap_or(0.0);
    cost.iter_mut().for_each(|entry| *entry -= lowest);
    terms.iter_mut().for_each(|term| *term += 0.5 * lowest);
    terms
}

/// The paper's terms, the mean potentials, which leave each cost the top mean level less its own.
pub(crate) fn mean_potentials(
    point: &[f64],
    weights: impl ExactSizeIterator<Item = f64>,
) -> Vec<f64> {
    let mut mean = vec![0.0; point.len() / weights.len()];
    point
        .chunks(mean.len())
        .zip(weights)
        .for_each(|(own, weight)| add_scaled(&mut mean, weight, own));
    mean
}

/// The a and b whose a ⊕ b is nearest the finite cells.
pub(crate) fn least_squares_terms(cost: &[f64], cols: usize) -> Vec<f64> {
    let rows = cost.len() / cols;
    let line_sums = |sums: &mut [f64], value: &dyn Fn(usize, usize) -> f64| {
        sums.fill(0.0);
        for (i, row) in cost.chunks(cols).enumerate() {
            for j in (0..cols).filter(|&j| row[j].is_finite()) {
                let value = value(i, j);
                (sums[i], sums[rows + j]) = (sums[i] + value, sums[rows + j] + value);
            }
        }
    };
    let sums_of = |value: &dyn Fn(usize, usize) -> f64| {
        let mut sums = vec![0.0; rows + cols];
        line_sums(&mut sums, value);
        sums
    };
    let fit = LeastSquares::new(sums_of(&|_, _| 1.0).into_iter());
    let size = SQUARED_ACCURACY * fit.size(&sums_of(&|i, j| cost[i * cols + j].abs()));
    let multiply =
        |terms: &[f64], product: &mut [f64]| line_sums(product, &|i, j| terms[i] + terms[rows + j]);
    fit.solve(sums_of(&|i, j| cost[i * cols + j]), size, multiply)
}
