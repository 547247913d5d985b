//! The representative of a symmetric cost that is known only up to w ⊕ w.

use super::representative::{self, LeastSquares};
use crate::numeric::bits::{BitMatrix, Tests};
use crate::numeric::row_blocks;
use crate::numeric::simd::{Mask, Simd, Wide, vectors, with_simd};

/// The square of the relative accuracy that f64 allows the least-squares terms.
const SQUARED_ACCURACY: f64 = 1e-27;

struct Finite;

impl Tests<1> for Finite {
    #[inline(always)]
    fn apply<S: Simd>(costs: Wide<S>) -> [Mask<S>; 1] {
        [costs.abs().lt(f64::INFINITY)]
    }
}

/// Removes the least-squares w ⊕ w from the finite cells off the diagonal, with w zero except at
/// the `loose` types, and adds back the least that makes those cells non-negative.
/// Returns the w removed in all.
pub(crate) fn normalise(cost: &mut [f64], n: usize, loose: &[bool]) -> Vec<f64> {
    // While the diagonal is not finite, no pass has to tell it from the other cells.
    let diagonal: Vec<f64> =
        (0..n).map(|i| std::mem::replace(&mut cost[i * (n + 1)], f64::NAN)).collect();
    let mut removed = least_squares_terms(cost, n, loose);
    let shares: Vec<f64> = loose.iter().map(|&loose| f64::from(loose)).collect();
    let lifts = row_blocks::map_rows(n, n, |rows| {
        let lift = |i: usize| {
            with_simd!(|simd| lift_of_row(simd, &cost[i * n..][..n], i, &removed, &shares))
        };
        rows.filter(|&i| loose[i]).map(lift).fold(f64::NEG_INFINITY, f64::max)
    });
    let rounding = representative::lift(&mut removed, loose, lifts);
    row_blocks::for_each_row(cost, n, |i, row| {
        with_simd!(|simd| for j in vectors(simd, 0..n) {
            let entry = Wide::load_or(simd, row, j, 0.0)
                - (Wide::load_or(simd, &removed, j, 0.0) + removed[i]);
            let is_zero = entry.le(Wide::load_or(simd, &rounding, j, 0.0) + rounding[i]);
            is_zero.select(0.0, entry).store_clipped(row, j);
        });
        row[i] = diagonal[i];
    });
    removed
}

/// The w whose w ⊕ w is nearest the finite cells.
fn least_squares_terms(cost: &[f64], n: usize, loose: &[bool]) -> Vec<f64> {
    let [known] = BitMatrix::scan::<Finite, 1>(cost, n);
    let degrees: Vec<usize> =
        (0..n).map(|i| if loose[i] { known.count_row(i) } else { 0 }).collect();
    let sums = row_blocks::map_rows(n, n, |rows| {
        let sum = |i: usize| with_simd!(|simd| finite_sum(simd, &cost[i * n..][..n]));
        rows.map(|i| if loose[i] { sum(i) } else { 0.0 }).collect::<Vec<_>>()
    });
    let multiply = |w: &[f64], product: &mut [f64]| {
        let total: f64 = w.iter().sum();
        // Each row visits whichever are fewer: its known cells, or the others.
        let entry = |i: usize| {
            let sum = |flag: bool| known.columns(i, flag).map(|j| w[j]).sum::<f64>();
            let others = match degrees[i] {
                0 => 0.0,
                degree if degree + 1 == n => total - w[i],
                degree if 2 * degree > n => total - sum(false),
                _ => sum(true),
            };
            degrees[i] as f64 * w[i] + others
        };
        product.copy_from_slice(
            &row_blocks::map_rows(n, n / 8, |rows| rows.map(entry).collect::<Vec<_>>()).concat(),
        );
    };
    let (fit, sums) =
        (LeastSquares::new(degrees.iter().map(|&degree| degree as f64)), sums.concat());
    let size = SQUARED_ACCURACY * fit.size(&sums);
    fit.solve(sums, size, multiply)
}

#[inline(always)]
fn finite_sum<S: Simd>(simd: S, row: &[f64]) -> f64 {
    let mut sum = Wide::new(simd, 0.0);
    for j in vectors(simd, 0..row.len()) {
        let costs = Wide::load_or(simd, row, j, 0.0);
        sum += Finite::apply(costs)[0].keep(costs);
    }
    sum.sum()
}

/// How far each loose w must fall for the finite cells of loose row i to be non-negative.
/// `shares` is 1 for a loose type, and otherwise 0.
#[inline(always)]
fn lift_of_row<S: Simd>(simd: S, row: &[f64], i: usize, removed: &[f64], shares: &[f64]) -> f64 {
    let mut most = Wide::new(simd, f64::NEG_INFINITY);
    for j in vectors(simd, 0..row.len()) {
        let costs = Wide::load_or(simd, row, j, f64::NAN);
        let shortfall = Wide::load_or(simd, removed, j, 0.0) + removed[i] - costs;
        let lift = shortfall * Wide::load_or(simd, shares, j, 0.0).mul_add(-0.5, 1.0);
        most = most.max(Finite::apply(costs)[0].select(lift, f64::NEG_INFINITY));
    }
    most.largest()
}
