//! What a regularizer supplies. Its file implements [`Curve`], and may implement [`PairCurve`].

use crate::numeric::simd::{Mask, Simd, Wide};

/// Below this relative change the exact remainders cancel, and a parabola is good to four digits.
pub(super) const SMALL_CHANGE: f64 = 1e-4;

/// How ψ′ behaves, as far as starts, scales and checks depend on it.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Facts {
    /// ψ′(a + b) = ψ′(a)ψ′(b). The fit is then a Poisson model, with G² and standard errors.
    pub(crate) factors: bool,
    /// ψ′ is infinite at a finite level. Costs then grow as masses shrink, far past γ.
    pub(crate) has_pole: bool,
    /// ψ′ is 0 at a finite level, so plans are sparse and a zero needs no infinite cost.
    pub(crate) reaches_zero: bool,
    /// ψ′ stays below this.
    pub(crate) largest_mass: f64,
    /// For a small mass x, ψ″ goes as x to this power.
    pub(crate) curvature_power: f64,
}

/// The curve as the shaders see it, where masses are scaled to be near 1.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(not(feature = "gpu"), allow(dead_code))]
pub(crate) struct DeviceCurve {
    pub(crate) wgsl: &'static str,
    /// Levels on the device are `level`·z + `shift`.
    pub(crate) level: f64,
    pub(crate) shift: f64,
    /// Two numbers for the WGSL, if it has parameters.
    pub(crate) exponent: f64,
    pub(crate) origin: f64,
}

impl DeviceCurve {
    pub(super) fn new(wgsl: &'static str, level: f64, shift: f64) -> Self {
        Self { wgsl, level, shift, exponent: 1.0, origin: 0.0 }
    }
}

/// A generator φ, through ψ′, the inverse of φ′.
///
/// The scalar functions serve set-up and the reference backend. Their twins on vectors, named in
/// the plural, serve the CPU's kernels and share no arithmetic with them.
pub(crate) trait Curve: Copy {
    fn facts(self) -> Facts;

    /// For a device that multiplies masses by `mass_scale`.
    #[cfg_attr(not(feature = "gpu"), allow(dead_code))]
    fn on_device(self, mass_scale: f64) -> DeviceCurve;

    /// φ′(x): the level z at which a cell carries mass x.
    fn level(self, x: f64) -> f64;

    /// ψ′(z) and ψ″(z), which are infinite outside the domain.
    fn mass_and_slope(self, z: f64) -> (f64, f64);

    /// ψ(z + Δ) − ψ(z) − Δx for x = ψ′(z), which is infinite if z + Δ leaves the domain.
    fn exact_remainder(self, z: f64, x: f64, change: f64) -> f64;

    /// The Bregman divergence of an observed mass from a fitted one that differs from it.
    fn unequal_divergence(self, observed: f64, fitted: f64) -> f64;

    /// ψ′/ψ″ at a small mass x: how far a level moves to change that mass by a factor near e.
    fn unit(self, x: f64) -> f64;

    /// For positive x.
    fn levels<S: Simd>(self, x: Wide<S>) -> Wide<S>;

    fn masses_and_slopes<S: Simd>(self, z: Wide<S>) -> (Wide<S>, Wide<S>);

    /// The exact remainders, and Δψ″/ψ′.
    fn exact_remainders<S: Simd>(self, z: Wide<S>, x: Wide<S>, change: Wide<S>) -> [Wide<S>; 2];

    /// The divergences of observed masses, zeros too, from the `fitted` ones at levels z.
    fn divergences<S: Simd>(self, observed: Wide<S>, z: Wide<S>, fitted: Wide<S>) -> Wide<S>;

    fn mass(self, z: f64) -> f64 {
        self.mass_and_slope(z).0
    }

    fn remainder(self, z: f64, change: f64) -> f64 {
        let (x, slope) = self.mass_and_slope(z);
        match (change * slope).abs() < SMALL_CHANGE * x {
            true => 0.5 * slope * change * change,
            false => self.exact_remainder(z, x, change),
        }
    }

    fn divergence(self, observed: f64, fitted: f64) -> f64 {
        if observed == fitted { 0.0 } else { self.unequal_divergence(observed, fitted) }
    }

    #[inline(always)]
    fn remainders<S: Simd>(self, z: Wide<S>, x: Wide<S>, change: Wide<S>) -> Wide<S> {
        let [exact, relative] = self.exact_remainders(z, x, change);
        relative.abs().lt(SMALL_CHANGE).select(0.5 * x * relative * change, exact)
    }

    /// The widest ratio of masses whose curvatures stay within the ratio `curvatures`.
    fn mass_range(self, curvatures: f64) -> f64 {
        curvatures.powf(1.0 / self.facts().curvature_power)
    }
}

/// x ln(x/y) − x + y for x ≥ 0, given ln(x/y).
#[inline(always)]
pub(super) fn poisson_divergences<S: Simd>(x: Wide<S>, y: Wide<S>, log: Wide<S>) -> Wide<S> {
    let near = x * log * log * log.mul_add(-1.0 / 6.0, 0.5);
    let far = x.mul_add(log, y - x);
    x.gt(0.0).select(log.abs().lt(SMALL_CHANGE).select(near, far), y)
}

/// a ln(a/b), continued to a = 0.
pub(super) fn relative_entropy(a: f64, b: f64) -> f64 {
    if a > 0.0 { a * (a / b).ln() } else { 0.0 }
}

/// What a [`PairCurve`] keeps of one type's s and d, so that a pass repeats no work for it.
pub(crate) type Terms<S> = [Wide<S>; 3];

/// The cells (i, j) and (j, i) at the cost that is best for them, were it not bounded.
///
/// Their levels are m + e and m − e, with e = dᵢ − dⱼ and m = sᵢ + sⱼ − c. The best m is that at
/// which their masses add up to the observed total.
#[derive(Clone, Copy)]
pub(crate) struct Pair<S: Simd> {
    /// The mass of (i, j) less that of (j, i).
    pub(crate) net: Wide<S>,
    /// hᵢⱼhⱼᵢ / (hᵢⱼ + hⱼᵢ).
    pub(crate) weight: Wide<S>,
    /// m, or a function that rises with it.
    pub(crate) middle: Wide<S>,
}

/// The cost of one pair of cells with no penalty, in closed form or nearly so.
///
/// `base` is [`base`](Self::base) of `total`. Lanes whose total is 0 may return anything.
pub(crate) trait PairCurve: Copy {
    /// Whether [`base`](Self::base) is worth computing once and storing.
    const HAS_BASE: bool = false;

    #[inline(always)]
    fn base<S: Simd>(self, total: Wide<S>) -> Wide<S> {
        total
    }

    fn terms<S: Simd>(self, s: Wide<S>, d: Wide<S>) -> Terms<S>;

    /// The middle at a cost of zero.
    fn ceiling<S: Simd>(self, i: Terms<S>, j: Terms<S>) -> Wide<S>;

    fn pair<S: Simd>(self, i: Terms<S>, j: Terms<S>, total: Wide<S>, base: Wide<S>) -> Pair<S>;

    /// The middle when only one cell is observed: (i, j) where `is_out`, and otherwise (j, i).
    fn lone<S: Simd>(
        self,
        i: Terms<S>,
        j: Terms<S>,
        is_out: Mask<S>,
        total: Wide<S>,
        base: Wide<S>,
    ) -> Wide<S>;

    fn cost<S: Simd>(self, middle: Wide<S>, ceiling: Wide<S>) -> Wide<S>;

    /// ψ′ and ψ″ of cell (i, j) at a cost of zero.
    fn at_bound<S: Simd>(self, i: Terms<S>, j: Terms<S>) -> (Wide<S>, Wide<S>);
}

/// The items of a [`PairCurve`] whose terms are e^s, e^d and e^−d, and whose middle is e^m.
macro_rules! multiplied_terms {
    () => {
        #[inline(always)]
        fn terms<S: Simd>(self, s: Wide<S>, d: Wide<S>) -> Terms<S> {
            let up = d.exp();
            [s.exp(), up, 1.0 / up]
        }

        #[inline(always)]
        fn ceiling<S: Simd>(self, i: Terms<S>, j: Terms<S>) -> Wide<S> {
            i[0] * j[0]
        }

        #[inline(always)]
        fn cost<S: Simd>(self, middle: Wide<S>, ceiling: Wide<S>) -> Wide<S> {
            (ceiling / middle).ln()
        }
    };
}
pub(super) use multiplied_terms;

/// The items of a [`PairCurve`] whose terms are s and d, and whose middle is m.
macro_rules! added_terms {
    () => {
        #[inline(always)]
        fn terms<S: Simd>(self, s: Wide<S>, d: Wide<S>) -> Terms<S> {
            [s, d, d]
        }

        #[inline(always)]
        fn ceiling<S: Simd>(self, i: Terms<S>, j: Terms<S>) -> Wide<S> {
            i[0] + j[0]
        }

        #[inline(always)]
        fn cost<S: Simd>(self, middle: Wide<S>, ceiling: Wide<S>) -> Wide<S> {
            ceiling - middle
        }

        #[inline(always)]
        fn at_bound<S: Simd>(self, i: Terms<S>, j: Terms<S>) -> (Wide<S>, Wide<S>) {
            self.curve().masses_and_slopes(i[0] + j[0] + (i[1] - j[1]))
        }
    };
}
pub(super) use added_terms;
