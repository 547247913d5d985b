//! What a symmetric cost that is known only up to w ⊕ w loses of its error with its least-squares w.

use super::covariance::{Flows, Terms, apply, invert};
use crate::numeric::dense::{View, add_product, multiply};
use crate::numeric::vector::dot;

type Pair = (usize, usize);

/// The covariances of the w that is removed, which is a linear function of the finite costs.
pub(super) struct Removed {
    n: usize,
    /// From the sum of each type's finite costs to w. It is zero for the types that are not loose.
    averaging: Vec<f64>,
    /// Of each w with each potential.
    with_potentials: Vec<f64>,
    /// Of each two w.
    own: Vec<f64>,
    /// How far the residual of the potentials moves each w.
    drifts: Vec<f64>,
}

impl Removed {
    /// `pairs` have the finite costs, and `covariance` and `residual` are those of the potentials.
    pub(super) fn new(
        flows: Flows,
        pairs: impl Iterator<Item = Pair>,
        is_loose: &[bool],
        covariance: &[f64],
        residual: &[f64],
    ) -> Self {
        let (n, size) = (flows.types(), flows.potentials());
        // For the sums of the costs: how they move with w and with the potentials, and their
        // covariance when the potentials are held.
        let (mut averaging, mut responses, mut sums) =
            (vec![0.0; n * n], vec![0.0; n * size], vec![0.0; n * n]);
        for (i, j) in pairs {
            let (response, variance) = (flows.response((i, j)), flows.weight((i, j)).recip());
            let ends = || [i, j].into_iter().filter(|&end| is_loose[end]);
            for a in ends() {
                response.iter().for_each(|&(place, value)| responses[a * size + place] += value);
                for b in ends() {
                    averaging[a * n + b] += 1.0;
                    sums[a * n + b] += variance;
                }
            }
        }
        invert(&mut averaging, n);
        let moved: Vec<f64> = responses.chunks(size).map(|row| dot(row, residual)).collect();
        let drifts = averaging.chunks(n).map(|row| dot(row, &moved)).collect();

        let product = |left: View, right: View, length: usize| {
            let mut product = vec![0.0; length];
            multiply(&mut product, left, right);
            product
        };
        let (responses, average) = (View::new(&responses, n, size), View::new(&averaging, n, n));
        let mixed = product(responses, View::new(covariance, size, size), n * size);
        add_product(&mut sums, 1.0, View::new(&mixed, n, size), responses.transposed());
        let with_potentials = product(average, View::new(&mixed, n, size), n * size);
        let half = product(average, View::new(&sums, n, n), n * n);
        let own = product(View::new(&half, n, n), average, n * n);
        Self { n, averaging, with_potentials, own, drifts }
    }

    /// How far the residual of the potentials moves the w ⊕ w at a pair.
    pub(super) fn drift(&self, (i, j): Pair) -> f64 {
        self.drifts[i] + self.drifts[j]
    }

    fn between(&self, matrix: &[f64], (i, j): Pair, (k, l): Pair) -> f64 {
        [(i, k), (i, l), (j, k), (j, l)].iter().map(|(a, b)| matrix[a * self.n + b]).sum()
    }

    /// The covariance of the w ⊕ w at one pair with that at another.
    pub(super) fn covariance(&self, one: Pair, other: Pair) -> f64 {
        self.between(&self.own, one, other)
    }

    /// The covariance of the w ⊕ w at (i, j) with the cost of `other`, before any is removed.
    pub(super) fn with_cost(
        &self,
        (i, j): Pair,
        other: Pair,
        response: &Terms,
        weight: f64,
    ) -> f64 {
        let size = self.with_potentials.len() / self.n;
        let through_potentials = |k: usize| apply(&self.with_potentials[k * size..], response);
        through_potentials(i)
            + through_potentials(j)
            + self.between(&self.averaging, (i, j), other) / weight
    }
}
