//! One vector of sites of any layout: its cost, residuals and curvatures.

use smallvec::SmallVec;

use crate::model::regularizer::{Curve, Family};
use crate::numeric::simd::{Mask, Simd, Wide};

/// Convergence is quadratic, so a step this short, in units, leaves only rounding error.
const LAST_STEP: f64 = 1e-9;
/// From this round on, every other step bisects, so that the bracket closes.
const NEWTON_ROUNDS: usize = 20;
const MOST_ROUNDS: usize = 100;

/// A value for each cell or table of a site. It stays on the stack for up to eight tables.
pub(super) type Several<T> = SmallVec<[T; 16]>;

#[derive(Clone, Copy)]
pub(super) struct Cell<S: Simd> {
    /// ω, or 0 where the cell adds nothing.
    pub(super) weight: Wide<S>,
    pub(super) observed: Wide<S>,
    /// pᵢ + qⱼ.
    pub(super) sum: Wide<S>,
    pub(super) mass: Wide<S>,
    pub(super) residual: Wide<S>,
    pub(super) curvature: Wide<S>,
}

impl<S: Simd> Cell<S> {
    #[inline(always)]
    pub(super) fn empty(simd: S) -> Self {
        let zero = Wide::new(simd, 0.0);
        Self {
            weight: zero,
            observed: zero,
            sum: zero,
            mass: zero,
            residual: zero,
            curvature: zero,
        }
    }

    /// The level, or one that is safe to evaluate where the cell adds nothing.
    #[inline(always)]
    pub(super) fn level(&self, cost: Wide<S>) -> Wide<S> {
        self.weight.gt(0.0).keep(self.sum - cost)
    }
}

/// The site's own terms: ρ, b and the lower bound on its cost.
#[derive(Clone, Copy)]
pub(super) struct Penalty<S: Simd> {
    pub(super) stiffness: Wide<S>,
    pub(super) pull: Wide<S>,
    pub(super) bound: Wide<S>,
}

/// Sets each cell's mass, residual and curvature, and returns their totals Σr and Σh.
#[inline(always)]
pub(super) fn evaluate<S: Simd>(
    family: Family,
    cells: &mut [Cell<S>],
    cost: Wide<S>,
) -> (Wide<S>, Wide<S>) {
    let (mut residual, mut curvature) = (cost.splat(0.0), cost.splat(0.0));
    let is_finite = cost.lt(f64::INFINITY);
    for cell in cells {
        cell.weight = is_finite.keep(cell.weight);
        let slope;
        (cell.mass, slope) = family.masses_and_slopes(cell.level(cost));
        cell.residual = cell.weight * (cell.mass - cell.observed);
        cell.curvature = cell.weight * slope;
        residual += cell.residual;
        curvature += cell.curvature;
    }
    (residual, curvature)
}

/// The cost at which the fitted mass G(c) meets R(c) = S − b + ρc, or else the bound.
///
/// G is convex and log-convex, bar the logistic above ½. So from the left of the root, Newton's
/// steps on G − R and on ln G − ln R both fall short, and the longer is the better.
#[inline(always)]
pub(super) fn solve<S: Simd>(
    family: Family,
    cells: &[Cell<S>],
    penalty: Penalty<S>,
    typical: f64,
) -> Wide<S> {
    let Penalty { stiffness, pull, bound } = penalty;
    let zero = pull.splat(0.0);
    let (mut mass, mut highest, mut top_weight) = (zero, zero - f64::MAX, zero + 1.0);
    for cell in cells {
        mass = cell.weight.mul_add(cell.observed, mass);
        let is_higher = cell.weight.gt(0.0) & cell.sum.gt(highest);
        highest = is_higher.select(cell.sum, highest);
        top_weight = is_higher.select(cell.weight, top_weight);
    }
    let highest = highest.gt(-f64::MAX).keep(highest);
    let has_root = mass.gt(0.0) | stiffness.gt(0.0);
    let target = mass - pull;
    let (cap, longest) = match family.facts().largest_mass {
        f64::INFINITY => (f64::MAX, f64::MAX),
        largest => (0.9 * largest, 40.0),
    };

    // Where the top cell alone carries at least R, the cost is left of the root.
    let guess = mass.gt(0.0).select(mass, typical);
    let mut cost = highest - family.levels((guess / top_weight).min(cap));
    if stiffness.gt(0.0).any() {
        let needed = stiffness.mul_add(cost, target).max(guess);
        cost = highest - family.levels((needed / top_weight).min(cap));
        // So is the cost at which R is 0, which is far nearer at a very stiff site.
        cost = stiffness.gt(0.0).select(cost.max(-target / stiffness), cost);
    }
    cost = cost.max(bound);

    let (mut low, mut high) = (zero - f64::INFINITY, zero + f64::INFINITY);
    let mut is_moving = has_root;
    for round in 0..MOST_ROUNDS {
        let (mut fitted, mut slope) = (zero, zero);
        for cell in cells {
            let (x, h) = family.masses_and_slopes(cell.level(cost));
            fitted = cell.weight.mul_add(x, fitted);
            slope = cell.weight.mul_add(h, slope);
        }
        let needed = stiffness.mul_add(cost, target);
        let is_left = fitted.gt(needed);
        (low, high) = (is_left.select(cost, low), is_left.select(high, cost));

        let plain = (fitted - needed) / (slope + stiffness);
        let logarithmic = (fitted / needed).ln() / (slope / fitted + stiffness / needed);
        let is_longer = needed.gt(0.0) & fitted.gt(0.0) & logarithmic.gt(plain);
        let step = is_longer.select(logarithmic, plain).min(longest).max(-longest);
        let newton = (cost + step).max(bound);
        let unit = slope.gt(0.0).select(fitted / slope, 1.0);
        let rounding = (cost.abs() + highest.abs()) * (4.0 * f64::EPSILON);
        let is_last = (newton - cost).abs().le(unit.mul_add(LAST_STEP, rounding));

        let mut bisect: Mask<S> = !(newton.gt(low) & newton.lt(high));
        if round > NEWTON_ROUNDS && round % 2 == 0 {
            bisect = bisect | (high - low).lt(f64::INFINITY);
        }
        let middle = (high - low)
            .lt(f64::INFINITY)
            .select(0.5 * (low + high), is_left.select(cost + rounding, cost - unit));
        cost = is_moving.select((bisect & !is_last).select(middle.max(bound), newton), cost);
        is_moving = is_moving & !is_last & (high - low).gt(rounding);
        if !is_moving.any() {
            break;
        }
    }
    has_root.select(cost, f64::INFINITY)
}

/// At free sites, takes the residual of the stiffest cell from the others, since the slope is zero
/// and rounding hurts that cell most. Marks it by negating its curvature.
#[inline(always)]
pub(super) fn pivot<S: Simd>(
    cells: &mut [Cell<S>],
    is_free: Mask<S>,
    stiffness: Wide<S>,
    own_slope: Wide<S>,
) {
    let mut stiffest = own_slope.splat(0.0);
    for cell in cells.iter() {
        stiffest = stiffest.max(cell.curvature);
    }
    let (mut unmarked, mut rest) = (is_free & stiffest.gt(0.0), own_slope);
    for cell in cells.iter_mut() {
        let is_pivot = unmarked & cell.curvature.eq(stiffest);
        unmarked = unmarked & !is_pivot;
        cell.curvature = is_pivot.select(-cell.curvature, cell.curvature);
        rest = rest - (!is_pivot).keep(cell.residual);
    }
    for cell in cells {
        cell.residual = (-cell.curvature).gt(stiffness).select(rest, cell.residual);
    }
}
