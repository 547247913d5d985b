//! Burg: ψ′(z) = 1 / (1 − z) for z < 1.

use super::curve::{Curve, DeviceCurve, Facts, Pair, PairCurve, SMALL_CHANGE, Terms, added_terms};
use crate::numeric::simd::{Mask, Simd, Wide};

#[derive(Clone, Copy, Debug)]
pub(crate) struct Reciprocal;

impl Curve for Reciprocal {
    #[inline(always)]
    fn facts(self) -> Facts {
        Facts {
            factors: false,
            has_pole: true,
            reaches_zero: false,
            largest_mass: f64::INFINITY,
            curvature_power: 2.0,
        }
    }

    /// Levels are measured from the pole.
    fn on_device(self, mass_scale: f64) -> DeviceCurve {
        let level = 1.0 / mass_scale;
        DeviceCurve::new(include_str!("../../../shaders/families/reciprocal.wgsl"), level, -level)
    }

    fn level(self, x: f64) -> f64 {
        1.0 - 1.0 / x
    }

    fn mass_and_slope(self, z: f64) -> (f64, f64) {
        let x = if z >= 1.0 { f64::INFINITY } else { 1.0 / (1.0 - z) };
        (x, x * x)
    }

    fn exact_remainder(self, z: f64, x: f64, change: f64) -> f64 {
        if z + change >= 1.0 { f64::INFINITY } else { -(-change * x).ln_1p() - change * x }
    }

    fn unequal_divergence(self, observed: f64, fitted: f64) -> f64 {
        let ratio = observed / fitted;
        ratio - 1.0 - ratio.ln()
    }

    fn unit(self, x: f64) -> f64 {
        1.0 / x
    }

    #[inline(always)]
    fn levels<S: Simd>(self, x: Wide<S>) -> Wide<S> {
        1.0 - 1.0 / x
    }

    #[inline(always)]
    fn masses_and_slopes<S: Simd>(self, z: Wide<S>) -> (Wide<S>, Wide<S>) {
        let x = z.lt(1.0).select(1.0 / (1.0 - z), f64::INFINITY);
        (x, x * x)
    }

    #[inline(always)]
    fn exact_remainders<S: Simd>(self, z: Wide<S>, x: Wide<S>, change: Wide<S>) -> [Wide<S>; 2] {
        let shrink = change * x;
        [(z + change).lt(1.0).select(-(-shrink).ln_1p() - shrink, f64::INFINITY), shrink]
    }

    #[inline(always)]
    fn divergences<S: Simd>(self, observed: Wide<S>, z: Wide<S>, fitted: Wide<S>) -> Wide<S> {
        let ratio = observed * (1.0 - z);
        let gap = ratio - 1.0;
        let near = gap * gap * gap.mul_add(-1.0 / 3.0, 0.5);
        let positive = gap.abs().lt(SMALL_CHANGE).select(near, gap - ratio.ln());
        observed.gt(0.0).select(positive, fitted.gt(0.0).keep(f64::INFINITY))
    }
}

impl Reciprocal {
    #[inline(always)]
    fn curve(self) -> Self {
        self
    }
}

impl PairCurve for Reciprocal {
    added_terms!();

    #[inline(always)]
    fn pair<S: Simd>(self, i: Terms<S>, j: Terms<S>, total: Wide<S>, _: Wide<S>) -> Pair<S> {
        let e = i[1] - j[1];
        let half = total * e.abs();
        // The smaller mass is 1/far.
        let far = (1.0 + half.mul_add(half, 1.0).sqrt() + half) / total;
        let smaller = 1.0 / far;
        let (larger, square) = (total - smaller, smaller * smaller);
        let weight = square * larger * larger / larger.mul_add(larger, square);
        let excess = total - 2.0 * smaller;
        Pair { net: e.gt(0.0).select(excess, -excess), weight, middle: 1.0 - (far - e.abs()) }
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
        self.levels(total) - is_out.select(i[1] - j[1], j[1] - i[1])
    }
}
