//! Symmetric matrices in extended precision, for systems too ill-conditioned for doubles.

use rayon::prelude::*;

use super::dense::Cholesky;
use super::extended::{Extended, dot, round};

/// How many rows are factored together, so that they share each read of the rows above.
const BAND: usize = 32;
/// From this order on, threads and a first try in doubles repay what they cost.
const LARGE: usize = 200;
/// Doubles are trusted if the matrix stays definite with this share of its diagonal taken off.
const MARGIN: f64 = 1e-12;
/// A solution is refined until a correction has this share of its energy.
const REFINED: f64 = 1e-12;
const MOST_REFINEMENTS: usize = 6;
/// A pivot below this share of its diagonal entry has too few digits left to solve with.
const LEAST_PIVOT: f64 = 1e-29;

/// The place of entry (i, j), or (j, i), in a lower triangle stored row by row.
#[inline(always)]
pub(crate) fn index(i: usize, j: usize) -> usize {
    let (row, col) = (i.max(j), i.min(j));
    row * (row + 1) / 2 + col
}

/// The entries (i, j ≤ i) in the order of their places.
pub(crate) fn entries(n: usize) -> impl Iterator<Item = (usize, usize)> + Clone {
    (0..n).flat_map(|i| (0..=i).map(move |j| (i, j)))
}

/// The lower triangle of a matrix.
#[derive(Clone)]
pub(crate) struct Packed {
    n: usize,
    values: Vec<Extended>,
}

impl Packed {
    pub(crate) fn from_fn(n: usize, entry: impl Fn(usize, usize) -> Extended) -> Self {
        let mut values = Vec::with_capacity(index(n, 0));
        (0..n).for_each(|i| values.extend((0..=i).map(|j| entry(i, j))));
        Self { n, values }
    }

    pub(crate) fn order(&self) -> usize {
        self.n
    }

    #[inline(always)]
    pub(crate) fn at(&self, i: usize, j: usize) -> Extended {
        self.values[index(i, j)]
    }

    #[inline(always)]
    pub(crate) fn add(&mut self, i: usize, j: usize, term: impl Into<Extended>) {
        self.values[index(i, j)] += term;
    }

    fn row(&self, i: usize) -> &[Extended] {
        &self.values[index(i, 0)..][..=i]
    }

    fn multiply(&self, vector: &[Extended]) -> Vec<Extended> {
        let mut product: Vec<_> = (0..self.n).map(|i| dot(self.row(i), vector)).collect();
        (0..self.n).for_each(|i| add_scaled(&mut product[..i], vector[i], self.row(i)));
        product
    }

    /// Cholesky's factor. A row whose pivot is below `least` of its diagonal entry is left out.
    pub(crate) fn factor(mut self, least: f64) -> Factor {
        let mut inverse_pivots = Vec::with_capacity(self.n);
        let eliminate = |row: &mut [Extended], j: usize, earlier: &[Extended], inverse| {
            row[j] = (row[j] - dot(&row[..j], earlier)) * inverse;
        };
        for first in (0..self.n).step_by(BAND) {
            let (above, mut rest) = self.values.split_at_mut(index(first, 0));
            let mut band: Vec<&mut [Extended]> = (first..self.n.min(first + BAND))
                .filter_map(|i| rest.split_off_mut(..=i))
                .collect();
            let reduce = |rows: &mut [&mut [Extended]]| {
                for (j, &inverse) in inverse_pivots.iter().enumerate() {
                    let earlier = &above[index(j, 0)..][..j];
                    rows.iter_mut().for_each(|row| eliminate(row, j, earlier, inverse));
                }
            };
            match first < LARGE {
                true => reduce(&mut band),
                false => band.par_chunks_mut(BAND / 4).for_each(reduce),
            }
            let mut band = &mut band[..];
            while let Some(row) = band.split_off_first_mut() {
                let j = row.len() - 1;
                let pivot = row[j] - dot(&row[..j], row);
                let is_kept = pivot.high > least * row[j].high.abs();
                let inverse = if is_kept { pivot.inverse_root() } else { Extended::ZERO };
                row[j] = pivot * inverse;
                band.iter_mut().for_each(|later| eliminate(later, j, row, inverse));
                inverse_pivots.push(inverse);
            }
        }
        Factor { lower: self, inverse_pivots }
    }

    /// Solves for each side in doubles, with residuals in extended precision. `None` if the
    /// matrix is too ill-conditioned for that.
    fn refine(&self, sides: &[Vec<Extended>]) -> Option<Vec<Vec<Extended>>> {
        let mut upper = vec![0.0; self.n * self.n];
        for (i, j) in entries(self.n) {
            upper[j * self.n + i] = self.at(i, j).high * if i == j { 1.0 - MARGIN } else { 1.0 };
        }
        let factors = Cholesky::new(upper, self.n)?;
        let solve = |side: &Vec<Extended>| {
            let (mut solution, mut residual) = (vec![Extended::ZERO; self.n], side.clone());
            for _ in 0..MOST_REFINEMENTS {
                let mut correction = round(&residual);
                factors.solve(&mut correction);
                solution.iter_mut().zip(&correction).for_each(|(value, &term)| *value += term);
                let energy = super::vector::dot(&correction, &round(&residual));
                if energy <= REFINED * dot(&solution, side).high {
                    return Some(solution);
                }
                residual.copy_from_slice(side);
                add_scaled(&mut residual, (-1.0).into(), &self.multiply(&solution));
            }
            None
        };
        sides.iter().map(solve).collect()
    }

    /// The solution for each side. `None` if the matrix is not definite to this precision.
    pub(crate) fn solve(self, mut sides: Vec<Vec<Extended>>) -> Option<Vec<Vec<Extended>>> {
        if let Some(solutions) = (self.n >= LARGE).then(|| self.refine(&sides)).flatten() {
            return Some(solutions);
        }
        let factor = self.factor(LEAST_PIVOT).whole()?;
        for side in &mut sides {
            factor.solve_lower(side);
            factor.solve_upper(side);
        }
        Some(sides)
    }
}

pub(crate) fn add_scaled(target: &mut [Extended], factor: Extended, terms: &[Extended]) {
    super::simd::with_simd!(|_simd| {
        for (value, term) in target.iter_mut().zip(terms) {
            *value += factor * *term;
        }
    });
}

/// The L of L·Lᵀ.
pub(crate) struct Factor {
    lower: Packed,
    /// 0 for a row that is left out.
    inverse_pivots: Vec<Extended>,
}

impl Factor {
    /// Whether a row is independent of those before it.
    pub(crate) fn keeps(&self, row: usize) -> bool {
        self.inverse_pivots[row].high > 0.0
    }

    /// `None` if a row is left out.
    pub(crate) fn whole(self) -> Option<Self> {
        (0..self.lower.n).all(|row| self.keeps(row)).then_some(self)
    }

    pub(crate) fn at(&self, i: usize, j: usize) -> Extended {
        if j <= i { self.lower.at(i, j) } else { Extended::ZERO }
    }

    pub(crate) fn solve_lower(&self, side: &mut [Extended]) {
        for (i, &inverse) in self.inverse_pivots.iter().enumerate() {
            side[i] = (side[i] - dot(&side[..i], self.lower.row(i))) * inverse;
        }
    }

    fn solve_upper(&self, side: &mut [Extended]) {
        for (i, &inverse) in self.inverse_pivots.iter().enumerate().rev() {
            let value = side[i] * inverse;
            side[i] = value;
            add_scaled(&mut side[..i], -value, self.lower.row(i));
        }
    }
}

#[test]
fn a_faint_mode_is_solved_and_a_null_one_left_out() {
    // The Laplacian of a complete graph, held in place by a term on its diagonal.
    let laplacian = |n: usize, hold: f64| {
        let diagonal = Extended::from(n as f64 - 1.0) + hold;
        Packed::from_fn(n, |i, j| if i == j { diagonal } else { (-1.0).into() })
    };
    for (n, hold) in [(5, 1e-20), (LARGE + 3, 1e-6), (LARGE + 3, 1e-18)] {
        let solution = laplacian(n, hold).solve(vec![vec![hold.into(); n]]).unwrap().remove(0);
        assert!(solution.iter().all(|value| (value.high - 1.0).abs() < 1e-8), "{n} {hold}");
    }
    let singular = laplacian(40, 0.0).factor(1e-20);
    assert!((0..40).all(|row| singular.keeps(row) == (row < 39)));
}
