//! The β-potential: ψ′(z) = (1 − z/k)^−k for z < k, with k = 1/(1 − β).

use super::curve::{Curve, DeviceCurve, Facts, Pair, PairCurve, SMALL_CHANGE, Terms, added_terms};
use crate::numeric::simd::{Mask, Simd, Wide};

/// Past this exponent, rounding the base would cost too many digits, so powers go by logarithms.
const LARGEST_DIRECT: f64 = 64.0;
/// Up to this exponent, the device measures levels from the pole.
const LARGEST_FROM_POLE: f64 = 16.0;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Power(pub(crate) f64);

impl Power {
    pub(super) fn exponent(beta: f64) -> f64 {
        // 0.8 has no exact binary form; whole exponents allow multiplication for powers.
        let k = 1.0 / (1.0 - beta);
        if (k - k.round()).abs() <= 4.0 * f64::EPSILON * k { k.round() } else { k }
    }
}

impl Curve for Power {
    #[inline(always)]
    fn facts(self) -> Facts {
        Facts {
            factors: false,
            has_pole: true,
            reaches_zero: false,
            largest_mass: f64::INFINITY,
            curvature_power: 1.0 + 1.0 / self.0,
        }
    }

    /// The device's curve is (origin − z/k)^−k.
    fn on_device(self, mass_scale: f64) -> DeviceCurve {
        let Self(k) = self;
        let (level, origin) = (mass_scale.powf(-1.0 / k), f64::from(k > LARGEST_FROM_POLE));
        let wgsl = include_str!("../../../shaders/families/power.wgsl");
        DeviceCurve { wgsl, level, shift: k * (origin - level), exponent: k, origin }
    }

    fn level(self, x: f64) -> f64 {
        -self.0 * (-x.ln() / self.0).exp_m1()
    }

    fn mass_and_slope(self, z: f64) -> (f64, f64) {
        let Self(k) = self;
        if z >= k {
            return (f64::INFINITY, f64::INFINITY);
        }
        let x = (-k * (-z / k).ln_1p()).exp();
        (x, x / (1.0 - z / k))
    }

    fn exact_remainder(self, z: f64, x: f64, change: f64) -> f64 {
        let Self(k) = self;
        if z + change >= k {
            return f64::INFINITY;
        }
        let shrink = change / (k - z);
        x * (k - z) * (box_cox(-(-shrink).ln_1p(), k - 1.0) - shrink)
    }

    fn unequal_divergence(self, observed: f64, fitted: f64) -> f64 {
        let (beta, ratio) = (1.0 - 1.0 / self.0, observed / fitted);
        self.0 * fitted.powf(beta) * (ratio - 1.0 - box_cox(ratio.ln(), beta))
    }

    fn unit(self, x: f64) -> f64 {
        x.powf(-1.0 / self.0)
    }

    #[inline(always)]
    fn levels<S: Simd>(self, x: Wide<S>) -> Wide<S> {
        (x.ln() * (-1.0 / self.0)).exp_m1() * -self.0
    }

    #[inline(always)]
    fn masses_and_slopes<S: Simd>(self, z: Wide<S>) -> (Wide<S>, Wide<S>) {
        let Self(k) = self;
        let root = k / (k - z);
        let x =
            if k <= LARGEST_DIRECT { root.pow(k) } else { ((z * (-1.0 / k)).ln_1p() * -k).exp() };
        let inside = z.lt(k);
        (inside.select(x, f64::INFINITY), inside.select(x * root, f64::INFINITY))
    }

    #[inline(always)]
    fn exact_remainders<S: Simd>(self, z: Wide<S>, x: Wide<S>, change: Wide<S>) -> [Wide<S>; 2] {
        let Self(k) = self;
        let shrink = change / (k - z);
        let growth = ((-shrink).ln_1p() * (1.0 - k)).exp_m1() / (k - 1.0);
        [(z + change).lt(k).select(x * (k - z) * (growth - shrink), f64::INFINITY), shrink * k]
    }

    #[inline(always)]
    fn divergences<S: Simd>(self, observed: Wide<S>, z: Wide<S>, fitted: Wide<S>) -> Wide<S> {
        let (beta, ratio) = (1.0 - 1.0 / self.0, observed / fitted);
        let gap = ratio - 1.0;
        let near = gap * gap * gap.mul_add((beta - 2.0) / 6.0, 0.5) * (1.0 - beta);
        let power = observed.gt(0.0).select((ratio.ln() * beta).exp_m1(), -1.0);
        let shape = gap.abs().lt(SMALL_CHANGE).select(near, gap - power / beta);
        fitted.gt(0.0).keep(fitted * (self.0 - z) * shape)
    }
}

/// (e^(power·log) − 1) / power.
fn box_cox(log: f64, power: f64) -> f64 {
    (power * log).exp_m1() / power
}

/// The curve, with what it takes to solve its pairs.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PowerPairs {
    pub(crate) k: f64,
    pub(crate) root: PowerRoot,
}

impl PowerPairs {
    pub(super) fn new(k: f64) -> Option<Self> {
        (k <= LARGEST_DIRECT).then(|| Self { k, root: PowerRoot::new(k) })
    }

    #[inline(always)]
    fn curve(self) -> Power {
        Power(self.k)
    }
}

impl PairCurve for PowerPairs {
    const HAS_BASE: bool = true;

    added_terms!();

    #[inline(always)]
    fn base<S: Simd>(self, total: Wide<S>) -> Wide<S> {
        total.gt(0.0).select(total.pow(-1.0 / self.k), 1.0)
    }

    #[inline(always)]
    fn pair<S: Simd>(self, i: Terms<S>, j: Terms<S>, total: Wide<S>, base: Wide<S>) -> Pair<S> {
        // With y = 1 − z/k, the two masses are near^−k and far^−k.
        let (k, e) = (self.k, i[1] - j[1]);
        let gap = e.abs() * (2.0 / k);
        let (near, share) = self.root.solve(k, gap / base);
        let near = near * base;
        let (far, smaller) = (near + gap, total * share);
        let larger = total - smaller;
        let weight = smaller * larger / larger.mul_add(far, smaller * near);
        let excess = total - 2.0 * smaller;
        Pair { net: e.gt(0.0).select(excess, -excess), weight, middle: k - k * (far - 0.5 * gap) }
    }

    #[inline(always)]
    fn lone<S: Simd>(
        self,
        i: Terms<S>,
        j: Terms<S>,
        is_out: Mask<S>,
        _: Wide<S>,
        base: Wide<S>,
    ) -> Wide<S> {
        self.k - self.k * base - is_out.select(i[1] - j[1], j[1] - i[1])
    }
}

/// Enough that one step of Halley's method nearly always finishes the job.
const TERMS: usize = 14;

/// Solves u^−k + (u + gap)^−k = 1, from a polynomial guess that is fitted to k once.
#[derive(Clone, Copy, Debug)]
pub(crate) struct PowerRoot {
    /// The polynomial is in (gap − pivot)/(gap + pivot), which brings every gap into [−1, 1].
    pivot: f64,
    coefficients: [f64; TERMS],
}

impl PowerRoot {
    /// Interpolates at the Chebyshev nodes.
    fn new(k: f64) -> Self {
        let pivot = 5.0 * (std::f64::consts::LN_2 / k).exp_m1();
        let nodes: [f64; TERMS] =
            std::array::from_fn(|i| (std::f64::consts::PI * (i as f64 + 0.5) / TERMS as f64).cos());
        let flat = Self { pivot, coefficients: std::array::from_fn(|i| f64::from(i == 0)) };
        let mut coefficients = nodes.map(|x| {
            flat.solve(k, Wide::new(pulp::Scalar::new(), pivot * (1.0 + x) / (1.0 - x))).0.sum()
        });
        // Divided differences, and then from Newton's basis to powers.
        for order in 1..TERMS {
            for i in (order..TERMS).rev() {
                coefficients[i] =
                    (coefficients[i] - coefficients[i - 1]) / (nodes[i] - nodes[i - order]);
            }
        }
        for first in (0..TERMS - 1).rev() {
            for i in first..TERMS - 1 {
                coefficients[i] -= nodes[first] * coefficients[i + 1];
            }
        }
        Self { pivot, coefficients }
    }

    /// Returns u and the second term.
    #[inline(always)]
    fn solve<S: Simd>(&self, k: f64, gap: Wide<S>) -> (Wide<S>, Wide<S>) {
        let mut near = (1.0 - 2.0 * self.pivot / (gap + self.pivot)).polynomial(self.coefficients);
        let mut share = gap;
        for _ in 0..30 {
            let far = near + gap;
            let inverse = 1.0 / (near * far);
            let (a, b) = (far * inverse, near * inverse);
            let first = a.pow(k);
            share = b.pow(k);
            let excess = first + share - 1.0;
            let slope = first.mul_add(a, share * b) * k;
            let bend = (first * a).mul_add(a, share * b * b) * (0.5 * k * (k + 1.0));
            // Halley's step triples the digits, so a step this small leaves only rounding error.
            let step = excess * slope / (slope * slope - excess * bend);
            near += step;
            if !(step.abs() * k).gt(2e-5).any() {
                let shift = step * b;
                share = share * shift.mul_add(shift.mul_add(0.5 * k * (k + 1.0), -k), 1.0);
                break;
            }
        }
        (near, share)
    }
}

#[test]
fn the_power_root_solves_its_equation_at_every_gap() {
    for k in [1.001, 1.05, 1.43, 2.0, 10.0 / 3.0, 5.0, 14.3, 64.0] {
        let root = PowerRoot::new(k);
        for gap in (-80..40).map(|power| 1.3f64.powi(power)).chain([0.0]) {
            let (near, share) = crate::numeric::simd::with_simd!(|simd| {
                let (near, share) = root.solve(k, Wide::new(simd, gap));
                (near.lanes()[0], share.lanes()[0])
            });
            approx::assert_relative_eq!(near.powf(-k) + share, 1.0, max_relative = 1e-13);
            approx::assert_relative_eq!(
                share,
                (near + gap).powf(-k),
                epsilon = 0.0,
                max_relative = 1e-13
            );
        }
    }
}
