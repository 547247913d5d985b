//! Logarithmic barriers on the sites, with estimates of their multipliers.
//!
//! A multiplier is kept as its product with its slack, which is near the barrier's weight μ and so
//! needs no more than a double. It only shapes the Hessian, so any positive value is safe.

use std::ops::Range;

use super::hessian::Hessian;
use crate::cost::skeleton::{Conditions, Inequality};
use crate::numeric::dense::{self, Eigen, View};
use crate::numeric::extended::{Extended, congruence, extend, round};
use crate::numeric::packed::{Packed, entries, index};
use crate::numeric::simd::with_simd;
use crate::numeric::vector::add_scaled;

/// The products of multipliers and slacks are kept within these multiples of μ.
const PRODUCTS: Range<f64> = 1e-2..1e3;

pub(super) type Weights = fn(usize, bool) -> f64;

/// Those of the barrier itself.
pub(super) const EVEN: Weights = |_, is_diagonal| f64::from(is_diagonal);

pub(super) trait Barrier {
    /// The number of slacks, or 1 if there is none.
    fn degree(&self) -> usize;

    /// Sets the slacks. `None` if one is not positive.
    fn move_to(&mut self, sites: &[Extended]) -> Option<()>;

    /// Puts the multipliers where the central path has them.
    fn centre(&mut self, weight: f64);

    /// The gradient in the sites, given the weight of each entry of the slack by a number for it and
    /// whether it is on the diagonal.
    fn gradient(&self, weight: Weights) -> Vec<Extended>;

    fn add_curvature(&self, hessian: &mut Hessian);

    /// Takes note of a step, and returns the relative change that it makes in each slack.
    fn propose(&mut self, step: &[Extended]) -> Option<Vec<f64>>;

    /// Moves the multipliers along with `length` times the step proposed.
    fn follow(&mut self, length: f64, weight: f64) -> Option<()>;

    /// Each inequality, if the conditions are such, with its multiplier at the end of the step
    /// proposed, were μ then 0.
    fn multipliers(&self) -> Vec<(Inequality, f64)>;
}

/// For this many sites, among n types.
pub(super) fn barrier(conditions: Conditions, sites: usize, n: usize) -> Box<dyn Barrier> {
    match conditions {
        Conditions::Linear(rows) => Box::new(Linear { sites, rows, ..Linear::default() }),
        Conditions::Semidefinite(basis) => {
            Box::new(Semidefinite { n, basis, ..Semidefinite::default() })
        }
    }
}

#[derive(Default)]
struct Linear {
    sites: usize,
    rows: Vec<Inequality>,
    slacks: Vec<f64>,
    products: Vec<f64>,
    stretches: Vec<f64>,
}

fn slack(row: &Inequality, sites: &[Extended]) -> f64 {
    let term = |&[plus, minus]: &[u32; 2]| sites[minus as usize] - sites[plus as usize];
    row.terms.iter().map(term).fold(Extended::ZERO, |sum, term| sum + term).high
}

impl Barrier for Linear {
    fn degree(&self) -> usize {
        self.rows.len().max(1)
    }

    fn move_to(&mut self, sites: &[Extended]) -> Option<()> {
        self.slacks = self.rows.iter().map(|row| slack(row, sites)).collect();
        self.slacks.iter().all(|&slack| slack > 0.0).then_some(())
    }

    fn centre(&mut self, weight: f64) {
        self.products = vec![weight; self.rows.len()];
    }

    fn gradient(&self, weight: Weights) -> Vec<Extended> {
        let mut gradient = vec![Extended::ZERO; self.sites];
        for (k, (row, slack)) in self.rows.iter().zip(&self.slacks).enumerate() {
            let force = weight(k, true) / slack;
            row.sites().for_each(|(site, sign)| gradient[site] += sign * force);
        }
        gradient
    }

    fn add_curvature(&self, hessian: &mut Hessian) {
        for ((row, slack), product) in self.rows.iter().zip(&self.slacks).zip(&self.products) {
            let curvature = product / slack / slack;
            for (site, sign) in row.sites() {
                for (other, other_sign) in row.sites().filter(|(other, _)| *other <= site) {
                    hessian.add(site, other, sign * other_sign * curvature);
                }
            }
        }
    }

    fn propose(&mut self, step: &[Extended]) -> Option<Vec<f64>> {
        let rows = self.rows.iter().zip(&self.slacks);
        self.stretches = rows.map(|(row, before)| slack(row, step) / before).collect();
        Some(self.stretches.clone())
    }

    fn follow(&mut self, length: f64, weight: f64) -> Option<()> {
        for (product, stretch) in self.products.iter_mut().zip(&self.stretches) {
            let moved = *product + length * (weight - *product * (1.0 + stretch));
            *product = confined(moved * (1.0 + length * stretch), length, weight);
        }
        Some(())
    }

    fn multipliers(&self) -> Vec<(Inequality, f64)> {
        let each = self.products.iter().zip(&self.stretches).zip(&self.slacks);
        let multipliers =
            each.map(|((product, stretch), slack)| (-product * stretch / slack).max(0.0));
        self.rows.iter().cloned().zip(multipliers).collect()
    }
}

/// A short step shows that the curvature was taken too low, so it brings products back up to μ.
fn confined(product: f64, length: f64, weight: f64) -> f64 {
    product.clamp(PRODUCTS.start.max(1.0 - length) * weight, PRODUCTS.end * weight)
}

/// The slack is G = −BᵀcB = LLᵀ for the basis B. The steps are those of Helmberg, Kojima and
/// Monteiro, taken in the frame in which G is the identity.
#[derive(Default)]
struct Semidefinite {
    n: usize,
    basis: Vec<(usize, usize)>,
    /// B·L⁻ᵀ, with a row for each type.
    frame: Vec<Extended>,
    /// Lᵀ·S·L for the multiplier S.
    products: Vec<f64>,
    /// L⁻¹·ΔG·L⁻ᵀ.
    stretches: Vec<f64>,
}

impl Semidefinite {
    /// A matrix in the frame, as one over the types.
    fn over_types(&self, matrix: &[f64]) -> Vec<Extended> {
        congruence(&self.frame, &extend(matrix), self.basis.len())
    }

    fn identity(&self, factor: f64) -> Vec<f64> {
        let size = self.basis.len();
        (0..size * size)
            .map(|cell: usize| factor * f64::from(cell.is_multiple_of(size + 1)))
            .collect()
    }
}

/// How many cells a site has.
#[inline(always)]
fn sides(i: usize, j: usize) -> f64 {
    if i == j { 1.0 } else { 2.0 }
}

impl Barrier for Semidefinite {
    fn degree(&self) -> usize {
        self.basis.len()
    }

    fn move_to(&mut self, sites: &[Extended]) -> Option<()> {
        let gram = Packed::from_fn(self.basis.len(), |a, b| {
            let ((i, j), (k, l)) = (self.basis[a], self.basis[b]);
            (sites[index(i, l)] + sites[index(j, k)]) - (sites[index(i, k)] + sites[index(j, l)])
        });
        let factor = gram.factor(0.0).whole()?;
        self.frame.clear();
        for own in 0..self.n {
            let entry = |&(i, j): &(usize, usize)| f64::from(own == i) - f64::from(own == j);
            let first = self.frame.len();
            self.frame.extend(self.basis.iter().map(entry).map(Extended::from));
            factor.solve_lower(&mut self.frame[first..]);
        }
        Some(())
    }

    fn centre(&mut self, weight: f64) {
        self.products = self.identity(weight);
    }

    fn gradient(&self, weight: Weights) -> Vec<Extended> {
        let size = self.basis.len();
        let entry =
            |cell: usize| weight(index(cell / size, cell % size), cell.is_multiple_of(size + 1));
        let weights: Vec<f64> = (0..size * size).map(entry).collect();
        let forces = self.over_types(&weights);
        entries(self.n).map(|(i, j)| forces[i * self.n + j] * sides(i, j)).collect()
    }

    fn add_curvature(&self, hessian: &mut Hessian) {
        let (dual, inverse) =
            (self.over_types(&self.products), self.over_types(&self.identity(1.0)));
        let n = self.n;
        with_simd!(|_simd| {
            for (i, j) in entries(n) {
                let [dual_i, dual_j] = [&dual[i * n..][..n], &dual[j * n..][..n]];
                let [inverse_i, inverse_j] = [&inverse[i * n..][..n], &inverse[j * n..][..n]];
                for k in 0..=i {
                    for l in 0..=if k == i { j } else { k } {
                        let sum = (dual_i[k] * inverse_j[l] + dual_i[l] * inverse_j[k])
                            + (dual_j[k] * inverse_i[l] + dual_j[l] * inverse_i[k]);
                        let share = 0.25 * sides(i, j) * sides(k, l);
                        hessian.add(index(i, j), index(k, l), sum * share);
                    }
                }
            }
        });
    }

    fn propose(&mut self, step: &[Extended]) -> Option<Vec<f64>> {
        let (n, size) = (self.n, self.basis.len());
        let change: Vec<_> = (0..n * n).map(|cell| -step[index(cell / n, cell % n)]).collect();
        let axes: Vec<_> = (0..size * n).map(|k| self.frame[k % n * size + k / n]).collect();
        self.stretches = round(&congruence(&axes, &change, n));
        Some(Eigen::new(&self.stretches, size)?.values)
    }

    fn follow(&mut self, length: f64, weight: f64) -> Option<()> {
        let size = self.basis.len();
        let view = |matrix| View::new(matrix, size, size);
        let mut moved = self.identity(length * weight);
        add_scaled(&mut moved, 1.0 - length, &self.products);
        dense::add_product(&mut moved, -0.5 * length, view(&self.products), view(&self.stretches));
        dense::add_product(&mut moved, -0.5 * length, view(&self.stretches), view(&self.products));

        // The next L is this one times the factor of the stretched identity.
        let stretched = |a: usize, b: usize| {
            Extended::from(length * self.stretches[a * size + b]) + f64::from(a == b)
        };
        let factor = Packed::from_fn(size, stretched).factor(0.0).whole()?;
        let turn: Vec<_> = (0..size * size).map(|k| factor.at(k % size, k / size)).collect();
        let eigen = Eigen::new(&round(&congruence(&turn, &extend(&moved), size)), size)?;
        let scaled: Vec<f64> = (0..size * size)
            .map(|k| eigen.vectors[k] * confined(eigen.values[k / size], length, weight).sqrt())
            .collect();
        let scaled = View::new(&scaled, size, size);
        dense::multiply(&mut self.products, scaled.transposed(), scaled);
        Some(())
    }

    fn multipliers(&self) -> Vec<(Inequality, f64)> {
        Vec::new()
    }
}
