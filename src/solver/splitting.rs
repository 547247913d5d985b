//! Douglas–Rachford splitting between a fit and the projection on a cost set.
//!
//! Each iteration takes the proximal point x of the fit at y, projects 2x − y to get z, and moves
//! y by z − x. Both use the norm that the set prefers.

use super::anderson::Anderson;
use super::blocks::ConvexSet;
use super::convergence::{Convergence, Stall};
use super::newton;
use super::tangent::Tangent;
use crate::backend::{Iterate, Layout, Passes, Plane, ProblemData};
use crate::cost::Projector;
use crate::model::error::Result;
use crate::model::solution::Status;
use crate::numeric::vector::largest;

/// A Newton step in the potentials that is below this many units, and below the gap, leaves an
/// error far smaller than either. So it needs no further pass to vouch for it.
const LAST_STEP: f64 = 1e-4;
/// The error that a derivative may have in place of a fit or a projection, as a share of the gap.
const SHORTCUT_ERROR: f64 = 0.02;
/// With fewer cells, a fit is too quick to be worth sparing.
const MANY_CELLS: usize = 300;
/// A pinned cell is this many times as stiff as any other, which holds it to rounding.
const RIGID: f64 = 1e14;
const MOST_FIT_STEPS: usize = 100;
/// The error is taken to be this many gaps, or this many accelerated moves if that is more.
const GAPS_PER_ERROR: f64 = 10.0;
const MOVES_PER_ERROR: f64 = 3.0;
/// Within this many tolerances, the next fit and projection are exact.
const CLOSE: f64 = 1.5;
/// A gap within this many roundings has stalled if it lasts this many iterations.
const NEAR_ROUNDING: f64 = 1e4;
const PATIENCE: usize = 50;
/// For one weighted projection. The next sweep goes on from where it stops.
const MOST_PROJECTION_ROUNDS: usize = 200;

/// How many matrices of this many cells the acceleration keeps.
pub(crate) fn matrices(cells: usize) -> f64 {
    2.0 * Anderson::memory(cells) as f64
}

pub(crate) struct Splitting<'a> {
    pub(crate) set: Box<dyn Projector + 'a>,
    governing: Vec<f64>,
    /// The last projection.
    pub(crate) cost: Vec<f64>,
}

impl<'a> Splitting<'a> {
    pub(crate) fn new(set: Box<dyn Projector + 'a>, start: Vec<f64>) -> Self {
        Self { set, governing: start.clone(), cost: start }
    }

    /// Moves the iteration away from where it has got to.
    pub(crate) fn disturb(&mut self, changes: &[f64]) {
        crate::numeric::vector::add_scaled(&mut self.governing, 1.0, changes);
    }

    /// Finishes an iteration from its proximal point, and returns the largest gap z − x and the
    /// largest move in y.
    fn reflect(
        &mut self,
        mut proximal: Vec<f64>,
        anderson: &mut Anderson,
        accuracy: f64,
    ) -> (f64, f64) {
        for ((cost, x), y) in self.cost.iter_mut().zip(&proximal).zip(&self.governing) {
            *cost = 2.0 * x - y;
        }
        let error = self.set.project(&mut self.cost, accuracy);
        proximal.iter_mut().zip(&self.cost).for_each(|(x, z)| *x = z - *x);
        let mut movement = self.governing.clone();
        anderson.advance(&mut self.governing, &proximal);
        crate::numeric::vector::add_scaled(&mut movement, -1.0, &self.governing);
        (largest(&[largest(&proximal), error]), largest(&movement))
    }

    /// Minimises the objective over the set, on a backend with solved, unbounded costs.
    ///
    /// `pins_diagonal` holds the diagonal at zero, for when the potentials cannot absorb it.
    pub(crate) fn fit(
        &mut self,
        backend: &mut dyn Passes,
        (layout, data): (Layout, &ProblemData),
        pins_diagonal: bool,
        iterate: &mut Iterate,
        convergence: &mut Convergence,
    ) -> Result<()> {
        let weights = self.set.weights().to_vec();
        let is_pinned = |k: usize| pins_diagonal && k.is_multiple_of(layout.cols + 1);
        let rigid = RIGID * largest(&weights);
        let stiffness: Vec<f64> =
            (0..weights.len()).map(|k| if is_pinned(k) { rigid } else { weights[k] }).collect();
        backend.write(0, Plane::Stiffness, &stiffness)?;
        let (mut anderson, mut stall) = (Anderson::new(&weights), Stall::default());
        let (mut gap, mut is_close, mut tangent) = (convergence.scale, false, None::<Tangent>);
        loop {
            let pull = |k: usize| if is_pinned(k) { 0.0 } else { weights[k] * self.governing[k] };
            let pull: Vec<f64> = (0..weights.len()).map(pull).collect();
            let accuracy = if is_close { 0.0 } else { SHORTCUT_ERROR * gap };
            let near =
                tangent.as_mut().and_then(|at| at.extrapolate(&pull, accuracy, &mut iterate.point));
            let mut inner = convergence
                .inner(gap.min(LAST_STEP * convergence.unit) / convergence.scale, MOST_FIT_STEPS);
            let proximal = if let Some(near) = near {
                near
            } else {
                backend.write(0, Plane::Pull, &pull)?;
                let iterates = std::slice::from_mut(&mut *iterate);
                newton::solve(backend, layout, iterates, std::slice::from_mut(&mut inner))?;
                convergence.absorb(&inner);
                iterates[0].active = true;
                let solved = backend.costs(iterates)?.swap_remove(0);
                let is_worthwhile =
                    solved.len() >= MANY_CELLS && !backend.is_remote() && inner.has_converged();
                tangent = (is_worthwhile && gap < SHORTCUT_ERROR * convergence.unit).then(|| {
                    Tangent::new((layout, data), (&stiffness, pull), (&solved, &iterate.point), gap)
                });
                solved
            };

            let rounding = convergence
                .rounding(backend.epsilon(), largest(&iterate.point) + largest(&proximal));
            let movement;
            (gap, movement) = self.reflect(proximal, &mut anderson, accuracy);
            convergence.work.eigendecompositions += self.set.eigendecompositions();
            // The accelerated move aims at the fixed point, but sees only the modes met so far.
            let estimate = largest(&[
                GAPS_PER_ERROR * gap / convergence.scale,
                MOVES_PER_ERROR * movement / convergence.scale,
                inner.history.last().copied().unwrap_or(0.0),
            ]);
            // Only an exact fit and projection may end the solve.
            let least = if is_close { 0.0 } else { CLOSE * convergence.tol };
            is_close = estimate <= CLOSE * convergence.tol;
            if !convergence.proceed(
                largest(&[estimate, least]),
                2.0 * GAPS_PER_ERROR * rounding / convergence.scale,
            ) {
                return Ok(());
            }
            if stall.has_lasted(gap, PATIENCE) && gap < NEAR_ROUNDING * rounding {
                convergence.status = Some(Status::PrecisionLimit);
                return Ok(());
            }
            convergence.iterations += 1;
        }
    }
}

/// The same splitting on a quadratic gives the weighted projections of the block methods.
impl ConvexSet for Splitting<'_> {
    fn direction(
        &mut self,
        cost: &[f64],
        gradient: &[f64],
        weights: &[f64],
        accuracy: f64,
    ) -> (Vec<f64>, f64) {
        let total = |values: &[f64]| values.iter().sum::<f64>();
        let ratio = total(weights) / total(self.set.weights());
        let norm: Vec<f64> = self.set.weights().iter().map(|weight| ratio * weight).collect();
        let diagonal_stride = self.set.hollow_size().map(|n| n + 1);
        let mut anderson = Anderson::new(&norm);
        let (mut gap, mut direction) = (f64::INFINITY, Vec::new());
        for _ in 0..MOST_PROJECTION_ROUNDS {
            let proximal = (0..cost.len()).map(|k| match diagonal_stride {
                Some(stride) if k.is_multiple_of(stride) => 0.0,
                _ => {
                    (weights[k] * cost[k] - gradient[k] + norm[k] * self.governing[k])
                        / (weights[k] + norm[k])
                }
            });
            let proximal: Vec<f64> = proximal.collect();
            let rounding = 4.0 * f64::EPSILON * largest(&proximal);
            gap = self.reflect(proximal, &mut anderson, (0.01 * accuracy).max(rounding)).0;
            if let Some(n) = self.set.hollow_size() {
                crate::cost::make_hollow(&mut self.cost, n);
                self.cost.iter_mut().for_each(|entry| *entry = entry.max(0.0));
            }
            direction = self.cost.iter().zip(cost).map(|(new, old)| new - old).collect();
            if gap <= accuracy.min(0.01 * largest(&direction)).max(8.0 * rounding) {
                break;
            }
        }
        (direction, gap)
    }
}
