//! Anderson acceleration of a fixed-point iteration y ← y + r(y).

use std::collections::VecDeque;

use rayon::prelude::*;

use crate::numeric::dense::Cholesky;
use crate::numeric::row_blocks::{self, add_into};
use crate::numeric::vector::{add_scaled, dot};

/// Keeps the least-squares problem solvable when secants are nearly parallel.
const DAMPING: f64 = 1e-10;
/// An extrapolation has failed if its residual is this many times the best so far.
const SETBACK: f64 = 3.0;
/// The secants are read in runs of this length, over which the other operand stays in the cache.
const RUN: usize = 2048;

/// The change between two successive iterates.
struct Secant {
    /// In y + r.
    image: Vec<f64>,
    /// In r, weighted and scaled to unit length; `image` is scaled to match.
    residual: Vec<f64>,
    /// The products of `residual` with its own and those of the later secants.
    products: Vec<f64>,
}

pub(super) struct Anderson {
    memory: usize,
    /// The square roots of the weights of the norm in which the iteration is non-expansive.
    roots: Vec<f64>,
    secants: VecDeque<Secant>,
    /// The image and weighted residual of the last accepted iterate.
    last: Option<(Vec<f64>, Vec<f64>)>,
    best: f64,
}

impl Anderson {
    pub(super) fn new(weights: &[f64]) -> Self {
        Self {
            memory: Self::memory(weights.len()),
            roots: weights.iter().map(|weight| weight.sqrt()).collect(),
            secants: VecDeque::new(),
            last: None,
            best: f64::INFINITY,
        }
    }

    /// Long memories pay off here, until reading them takes as long as a projection.
    pub(super) fn memory(length: usize) -> usize {
        (2_000_000 / length).clamp(8, 40)
    }

    /// Replaces `point`, whose residual is given, by the next one to try.
    pub(super) fn advance(&mut self, point: &mut [f64], residual: &[f64]) {
        let weighted: Vec<f64> =
            residual.iter().zip(&self.roots).map(|(r, root)| r * root).collect();
        let size = dot(&weighted, &weighted).sqrt();
        if !self.secants.is_empty() && (size > SETBACK * self.best || size.is_nan()) {
            // The extrapolation failed, so take the plain step from the iterate before it.
            if let Some((image, _)) = self.last.take() {
                point.copy_from_slice(&image);
            }
            self.secants.clear();
            self.best = f64::INFINITY;
            return;
        }
        self.best = self.best.min(size);
        add_scaled(point, 1.0, residual);
        let last = self.last.take();
        let is_new = last.is_some_and(|(image, previous)| {
            self.remember(difference(point, image), difference(&weighted, previous))
        });
        let (count, mut shares) = (self.secants.len(), self.products(&weighted, is_new));
        self.last = Some((point.to_vec(), weighted));
        let mut gram = vec![0.0; count * count];
        for (k, secant) in self.secants.iter().enumerate() {
            gram[k * count + k..(k + 1) * count].copy_from_slice(&secant.products);
            gram[k * count + k] += DAMPING;
        }
        if let Some(factors) = Cholesky::new(gram, count) {
            factors.solve(&mut shares);
            row_blocks::for_each_row(point, RUN, |run, point| {
                for (secant, share) in self.secants.iter().zip(&shares) {
                    add_scaled(point, -share, &secant.image[run * RUN..]);
                }
            });
        }
    }

    /// The product of each secant with a residual. If the last secant `is_new`, the same read
    /// gives the others their products with it.
    fn products(&mut self, weighted: &[f64], is_new: bool) -> Vec<f64> {
        let Some(newest) = self.secants.back() else { return Vec::new() };
        let of_run = |(run, weighted): (usize, &[f64])| -> Vec<f64> {
            let own = run * RUN..run * RUN + weighted.len();
            let each = self.secants.iter().map(|secant| &secant.residual[own.clone()]);
            each.flat_map(|secant| {
                [dot(secant, weighted), dot(secant, &newest.residual[own.clone()])]
            })
            .collect()
        };
        let sums = match weighted.len() <= RUN {
            true => of_run((0, weighted)),
            false => {
                let runs: Vec<_> = weighted.par_chunks(RUN).enumerate().map(of_run).collect();
                let mut sums = vec![0.0; 2 * self.secants.len()];
                runs.iter().for_each(|run| add_into(&mut sums, run));
                sums
            }
        };
        let older = if is_new { self.secants.len() - 1 } else { 0 };
        for (secant, both) in self.secants.iter_mut().zip(sums.chunks(2)).take(older) {
            secant.products.push(both[1]);
        }
        sums.into_iter().step_by(2).collect()
    }

    /// Returns whether the secant was long enough to keep.
    fn remember(&mut self, mut image: Vec<f64>, mut residual: Vec<f64>) -> bool {
        let length = dot(&residual, &residual).sqrt();
        if !length.is_normal() {
            return false;
        }
        let inverse = length.recip();
        [&mut image, &mut residual]
            .into_iter()
            .for_each(|all| all.iter_mut().for_each(|value| *value *= inverse));
        if self.secants.len() == self.memory {
            self.secants.pop_front();
        }
        self.secants.push_back(Secant { image, residual, products: vec![1.0] });
        true
    }
}

fn difference(new: &[f64], mut old: Vec<f64>) -> Vec<f64> {
    old.iter_mut().zip(new).for_each(|(old, new)| *old = new - *old);
    old
}
