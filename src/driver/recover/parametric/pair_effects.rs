//! The pair effects that are reported, among all those that give the same fit.

use crate::backend::features::Model;
use crate::degeneracy::features::Limits;
use crate::model::features::PairEffects;
use crate::numeric::conjugate_gradients::{ConjugateGradients, Goal, Jacobi};
use crate::numeric::vector::{add_scaled, dot};

/// The relative accuracy of the least-squares terms.
const ACCURACY: f64 = 1e-13;
const MOST_PRODUCTS: usize = 1000;

/// For each pair, the sum over tables of how far pᵢ + qⱼ is above its value under independence,
/// and the number of its terms.
fn departures(model: &Model, limits: &Limits, excess: &[f64]) -> [Vec<f64>; 2] {
    let Model { rows, cols, tables, .. } = *model;
    let [mut sums, mut terms] = [(); 2].map(|()| vec![0.0; rows * cols]);
    let mut counts = vec![0.0; cols];
    for (t, table) in tables.iter().enumerate() {
        let (p, q) = model.halves(excess, t);
        for i in (0..rows).filter(|i| table.closed_rows.binary_search(i).is_err()) {
            // Where potentials can move, only their sums on the cells in use are known.
            match limits.open_pairs {
                Some(_) => table.write_row(i, &mut counts),
                None => {
                    counts.fill(0.0);
                    table.closed_cols.iter().for_each(|&j| counts[j] = f64::NAN);
                }
            }
            for j in (0..cols).filter(|&j| !counts[j].is_nan()) {
                sums[i * cols + j] += p[i] + q[j];
                terms[i * cols + j] += 1.0;
            }
        }
    }
    for values in [&mut sums, &mut terms] {
        fill(model, limits.open_pairs.as_deref().unwrap_or_default(), 0.0, values);
    }
    [sums, terms]
}

/// Pair effects are known only up to a term for each type. This makes a symmetric one's diagonal
/// zero where it is observed, and otherwise keeps the potentials nearest those of independence, in
/// least squares. Neither rule looks at anything that the start could decide.
pub(super) fn normalise(
    model: &Model,
    limits: &Limits,
    independent: &[f64],
    potentials: &mut [f64],
    effects: &mut [f64],
) {
    let Model { rows, cols, pair_effects, .. } = *model;
    let is_symmetric = pair_effects == PairEffects::Symmetric;
    let first_col = if is_symmetric { 0 } else { rows };
    let diagonal = |i: usize| if is_symmetric { effects[i * (cols + 1)] } else { f64::NAN };
    let mut terms: Vec<f64> = (0..first_col + cols).map(|k| 0.5 * diagonal(k)).collect();
    let is_loose: Vec<bool> = terms.iter().map(|term| !term.is_finite()).collect();
    terms.iter_mut().filter(|term| !term.is_finite()).for_each(|term| *term = 0.0);
    if is_loose.contains(&true) {
        let mut excess = potentials.to_vec();
        add_scaled(&mut excess, -1.0, independent);
        let [sums, weights] = departures(model, limits, &excess);
        let along_lines = |value: &dyn Fn(usize, usize) -> f64, totals: &mut [f64]| {
            totals.fill(0.0);
            for (i, j) in (0..rows).flat_map(|i| (0..cols).map(move |j| (i, j))) {
                let value = value(i, j);
                totals[i] += value;
                totals[first_col + j] += value;
            }
        };
        let fitted = |terms: &[f64], i: usize, j: usize| {
            weights[i * cols + j] * (terms[i] + terms[first_col + j])
        };
        let [mut inverse, mut residual] = [(); 2].map(|()| vec![0.0; terms.len()]);
        along_lines(&|i, j| weights[i * cols + j], &mut inverse);
        along_lines(&|i, j| sums[i * cols + j] - fitted(&terms, i, j), &mut residual);
        let size = dot(&excess, &excess) * rows.max(cols) as f64;
        for (weight, &is_loose) in inverse.iter_mut().zip(&is_loose) {
            *weight = if is_loose && *weight > 0.0 { weight.recip() } else { 0.0 };
        }
        let mut system = Jacobi::new(&inverse, |terms: &[f64], product: &mut [f64]| {
            along_lines(&|i, j| fitted(terms, i, j), product)
        });
        let goal = Goal { size: ACCURACY * ACCURACY * size, most_products: MOST_PRODUCTS };
        ConjugateGradients::default().solve(&mut system, &mut residual, &mut terms, goal);
    }
    let terms = [&terms[..rows], &terms[first_col..]].concat();
    potentials.chunks_mut(rows + cols).for_each(|table| add_scaled(table, -1.0, &terms));
    for (cell, effect) in effects.iter_mut().enumerate() {
        *effect -= terms[cell / cols] + terms[rows + cell % cols];
    }
}

/// Puts `value` at each of some sites of a matrix.
pub(super) fn fill(model: &Model, sites: &[(usize, usize)], value: f64, matrix: &mut [f64]) {
    for &(i, j) in sites {
        matrix[i * model.cols + j] = value;
        if model.pair_effects == PairEffects::Symmetric {
            matrix[j * model.cols + i] = value;
        }
    }
}
