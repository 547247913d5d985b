//! Fermi–Dirac: ψ′(z) = 1 / (1 + e^−z).

use super::curve::{
    Curve, DeviceCurve, Facts, Pair, PairCurve, SMALL_CHANGE, Terms, multiplied_terms,
    poisson_divergences, relative_entropy,
};
use crate::numeric::simd::{Mask, Simd, Wide};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Logistic;

impl Curve for Logistic {
    #[inline(always)]
    fn facts(self) -> Facts {
        Facts {
            factors: false,
            has_pole: false,
            reaches_zero: false,
            largest_mass: 1.0,
            curvature_power: 1.0,
        }
    }

    fn on_device(self, mass_scale: f64) -> DeviceCurve {
        DeviceCurve::new(
            include_str!("../../../shaders/families/logistic.wgsl"),
            1.0,
            mass_scale.ln(),
        )
    }

    fn level(self, x: f64) -> f64 {
        x.ln() - (-x).ln_1p()
    }

    fn mass_and_slope(self, z: f64) -> (f64, f64) {
        let x = 1.0 / (1.0 + (-z).exp());
        (x, x / (1.0 + z.exp()))
    }

    fn exact_remainder(self, z: f64, x: f64, change: f64) -> f64 {
        let softplus = |z: f64| z.max(0.0) + (-z.abs()).exp().ln_1p();
        softplus(z + change) - softplus(z) - x * change
    }

    fn unequal_divergence(self, observed: f64, fitted: f64) -> f64 {
        relative_entropy(observed, fitted) + relative_entropy(1.0 - observed, 1.0 - fitted)
    }

    fn unit(self, _: f64) -> f64 {
        1.0
    }

    #[inline(always)]
    fn levels<S: Simd>(self, x: Wide<S>) -> Wide<S> {
        (x / (1.0 - x)).ln()
    }

    #[inline(always)]
    fn masses_and_slopes<S: Simd>(self, z: Wide<S>) -> (Wide<S>, Wide<S>) {
        let odds = (-z.abs()).exp();
        let larger = 1.0 / (1.0 + odds);
        let smaller = odds * larger;
        (z.gt(0.0).select(larger, smaller), smaller * larger)
    }

    #[inline(always)]
    fn exact_remainders<S: Simd>(self, z: Wide<S>, x: Wide<S>, change: Wide<S>) -> [Wide<S>; 2] {
        [softplus(z + change) - softplus(z) - x * change, change * (1.0 - x)]
    }

    #[inline(always)]
    fn divergences<S: Simd>(self, observed: Wide<S>, _: Wide<S>, fitted: Wide<S>) -> Wide<S> {
        // What is left of each cell differs from 1 by little, so its terms are taken from the gap.
        let (gap, room) = (fitted - observed, 1.0 - fitted);
        let ratio = gap / room;
        let near = 0.5 * gap * ratio * ratio.mul_add(-1.0 / 3.0, 1.0);
        let left =
            ratio.abs().lt(SMALL_CHANGE).select(near, (1.0 - observed) * ratio.ln_1p() - gap);
        poisson_divergences(observed, fitted, (observed / fitted).ln()) + left
    }
}

#[inline(always)]
fn softplus<S: Simd>(z: Wide<S>) -> Wide<S> {
    z.max(0.0) + (-z.abs()).exp().ln_1p()
}

impl PairCurve for Logistic {
    multiplied_terms!();

    #[inline(always)]
    fn pair<S: Simd>(self, i: Terms<S>, j: Terms<S>, total: Wide<S>, _: Wide<S>) -> Pair<S> {
        let (up, down) = (i[1] * j[2], i[2] * j[1]);
        let linear = 0.5 * (up + down) * (1.0 - total);
        let middle = total / (linear + linear.mul_add(linear, total * (2.0 - total)).sqrt());
        let (up, down) = (middle * up, middle * down);
        let (above, below) = (1.0 + up, 1.0 + down);
        let weight = up * down / (up * below).mul_add(below, down * above * above);
        Pair { net: (up - down) / (above * below), weight, middle }
    }

    #[inline(always)]
    fn lone<S: Simd>(
        self,
        i: Terms<S>,
        j: Terms<S>,
        is_out: Mask<S>,
        total: Wide<S>,
        _: Wide<S>,
    ) -> Wide<S> {
        total / (1.0 - total) * is_out.select(i[2] * j[1], i[1] * j[2])
    }

    #[inline(always)]
    fn at_bound<S: Simd>(self, i: Terms<S>, j: Terms<S>) -> (Wide<S>, Wide<S>) {
        let odds = i[0] * j[0] * (i[1] * j[2]);
        let share = 1.0 / (1.0 + odds);
        (odds * share, odds * share * share)
    }
}
