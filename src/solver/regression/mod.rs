//! Newton's method in the potentials and the coefficients of a linear or bilinear cost together.
//!
//! Each step is one [`linearize`](crate::backend::features::FeaturePasses::linearize), which also
//! judges the step before it, and a few products. The host sees nothing as large as a table.

mod equations;
mod lasso;
mod preconditioner;
mod projection;
mod session;
mod step;
mod terms;

pub(crate) use self::equations::Demeaning;
pub(crate) use self::projection::Projection;
pub(crate) use self::session::Session;
use self::step::{ACCURACIES, MOST_TRIALS, SHORT_STEP};
use self::terms::Slopes;
pub(crate) use self::terms::{Restraint, Terms};
use super::convergence::{Convergence, Stall};
use crate::backend::features::{Model, Point, Sums, Weighting};
use crate::model::error::Result;
use crate::model::regularizer::Curve;
use crate::model::solution::Status;
use crate::numeric::vector::{dot, largest};

/// The longest first step, in units of a level, and how that grows after a step is taken whole.
const FIRST_RADIUS: f64 = 8.0;
const GROWTH: f64 = 3.0;
/// Steps are rounding error once the descent that they promise has not fallen for this many
/// iterations, and both it and they are small.
const STALLED_ITERATIONS: usize = 6;
const STALLED_STEP: f64 = 0.1;
/// A step this short changes the curvatures too little to matter to a preconditioner.
const SETTLED_STEP: f64 = 0.3;
/// A start whose first step is this long is worse than none.
const WILD_STEP: f64 = 1e3;
/// In a large problem, a step this short is not followed by a pass to confirm it, if even the last
/// rate of convergence leaves the error within the tolerance. The certificate still is.
const LAST_STEP: f64 = 1e-5;
/// Under entropy, an objective above this is that of a start far worse than none.
const FAR_OBJECTIVE: f64 = 60.0;

#[derive(Clone)]
pub(crate) struct Regression {
    pub(crate) terms: Terms,
    pub(crate) point: Point,
    /// Potentials that are inside the domain when every coefficient is zero.
    pub(crate) independent: Vec<f64>,
    /// A vector: the observed mass of each line, times its table's weight.
    pub(crate) totals: Vec<f64>,
    /// A bound on what each feature can do to a cost, beyond row and column terms.
    pub(crate) reaches: Vec<f64>,
}

/// A point with all that is known of it.
struct Position {
    sums: Sums,
    slopes: Slopes,
}

impl Regression {
    /// How the cells are weighed. Under entropy the rows' own potentials have a closed form.
    pub(crate) fn weighting(&self, model: &Model) -> Weighting {
        let balances =
            model.family.facts().factors && self.terms.ridge == 0.0 && !model.has_pair_effects();
        if balances { Weighting::Balanced } else { Weighting::Fit }
    }

    pub(crate) fn start_afresh(&mut self) {
        self.point.potentials.clone_from(&self.independent);
        self.point.coefficients.fill(0.0);
    }

    fn evaluate(
        &self,
        session: &mut Session,
        point: &mut Point,
        weighting: Weighting,
    ) -> Result<Position> {
        let sums = session.linearize(point, weighting)?;
        Ok(Position { slopes: self.terms.slopes(&session.model, point, &sums), sums })
    }

    fn position(&mut self, session: &mut Session, weighting: Weighting) -> Result<Position> {
        let mut point = std::mem::take(&mut self.point);
        let position = self.evaluate(session, &mut point, weighting);
        self.point = point;
        position
    }

    /// The objective at the point, without any lasso and up to a constant.
    pub(crate) fn objective(&mut self, session: &mut Session) -> Result<f64> {
        Ok(self.position(session, self.weighting(&session.model))?.slopes.objective)
    }

    /// Moves to the minimum of a weighting that is a least-squares problem.
    pub(crate) fn regress(
        &mut self,
        session: &mut Session,
        weighting: Weighting,
        accuracy: f64,
    ) -> Result<()> {
        let mut position = self.position(session, weighting)?;
        let mut step = self.aim(session, &position, f64::INFINITY, accuracy, true)?;
        self.recentre(&session.model, &mut step, &mut position.slopes);
        self.point = self.moved(1.0, &step);
        Ok(())
    }

    /// Evaluates the start, which is given up if it is outside the domain or far off.
    fn begin(&mut self, session: &mut Session) -> Result<Position> {
        let weighting = self.weighting(&session.model);
        let position = self.position(session, weighting)?;
        let is_far = session.model.family.facts().factors
            && !(..FAR_OBJECTIVE).contains(&position.sums.objective);
        if session.was_stopped || (position.slopes.is_finite() && !is_far) {
            return Ok(position);
        }
        self.start_afresh();
        self.position(session, weighting)
    }

    /// Brings the start inside the domain, by lowering its levels.
    pub(crate) fn confine(&mut self, session: &mut Session) -> Result<()> {
        let mut drop = 1.0;
        for _ in 0..MOST_TRIALS {
            if !session.model.family.facts().has_pole
                || self.position(session, Weighting::Fit)?.slopes.is_finite()
            {
                return Ok(());
            }
            self.point
                .potentials
                .iter_mut()
                .for_each(|potential| *potential -= drop * session.convergence.unit);
            drop *= 2.0;
        }
        self.start_afresh();
        Ok(())
    }

    /// The typical relative error in a line's total.
    fn imbalance(&self, slopes: &Slopes) -> f64 {
        let lines = slopes.potentials.iter().zip(&self.totals);
        lines
            .map(|(slope, total)| slope * slope * preconditioner::reciprocal(*total))
            .sum::<f64>()
            .sqrt()
    }

    /// The error that rounding leaves in the levels of the lines that carry the mass.
    fn floor(&self, epsilon: f64, convergence: &Convergence) -> f64 {
        let lines = self.point.potentials.iter().zip(&self.totals);
        let typical: f64 = lines.map(|(potential, total)| potential.abs() * total).sum();
        4.0 * convergence.rounding(epsilon, typical.min(largest(&self.point.potentials)))
            / convergence.scale
    }

    /// Iterates until the session's convergence has a status. Returns the sums of the backend's
    /// last linearization, which was at most one converged step before the final point.
    pub(crate) fn solve(&mut self, session: &mut Session) -> Result<Sums> {
        let (mut here, model) = (self.begin(session)?, session.model);
        let (mut stall, mut radius, mut is_near) = (Stall::default(), FIRST_RADIUS, false);
        let (mut previous, is_resumed) = (0.0, session.convergence.iterations > 0);
        let mut may_restart =
            !is_resumed && session.convergence.max_iter > 0 && !model.family.facts().has_pole;
        loop {
            let imbalance = self.imbalance(&here.slopes);
            let is_last = imbalance < LAST_STEP.max(session.convergence.tol);
            let finds_rows = is_last || self.weighting(&model) != Weighting::Balanced;
            let damping = if is_near { f64::INFINITY } else { radius };
            session.passes.allow_rough_products(true);
            let mut step = self.aim(
                session,
                &here,
                damping,
                imbalance.clamp(ACCURACIES.0, ACCURACIES.1),
                finds_rows,
            )?;
            session.passes.allow_rough_products(false);
            if session.was_stopped {
                session.convergence.proceed(f64::INFINITY, 0.0);
                return Ok(here.sums);
            }
            let (reach, error) = self.measure(session, &here, &step);
            if std::mem::take(&mut may_restart) && !(..WILD_STEP).contains(&reach) {
                self.start_afresh();
                here = self.position(session, self.weighting(&model))?;
                continue;
            }

            let convergence = &mut *session.convergence;
            let floor = self.floor(session.passes.epsilon(), convergence);
            let least = if step.is_whole { 0.0 } else { (2.0 * convergence.tol).max(8.0 * floor) };
            let descent = (dot(&here.slopes.potentials, &step.potentials)
                + dot(&here.slopes.coefficients, &step.coefficients))
            .abs();
            if convergence.proceed(largest(&[error, least]), floor)
                && stall.has_lasted(descent, STALLED_ITERATIONS)
                && descent < session.passes.epsilon().max(convergence.epsilon).sqrt()
                && reach < STALLED_STEP
            {
                convergence.status = Some(Status::PrecisionLimit);
            }
            let rate = (error / std::mem::replace(&mut previous, error)).max(ACCURACIES.0);
            let is_foregone = model.is_large()
                && step.is_whole
                && finds_rows
                && reach <= LAST_STEP
                && (rate * error).max(floor) <= convergence.tol;
            if convergence.is_running() && is_foregone {
                convergence.iterations += 1;
                convergence.proceed(rate * error, floor);
            }
            if !convergence.is_running() {
                if convergence.has_converged()
                    && reach <= SHORT_STEP
                    && (finds_rows || step.effects.is_some())
                {
                    self.point = self.moved(1.0, &step);
                }
                return Ok(here.sums);
            }

            self.recentre(&model, &mut step, &mut here.slopes);
            let longest = (radius / reach).min(1.0);
            let found = if reach.is_finite() {
                self.search(session, &here.slopes, &step, reach, longest)?
            } else {
                None
            };
            let Some((point, there, length)) = found else {
                let status =
                    if session.was_stopped { Status::Interrupted } else { Status::PrecisionLimit };
                session.convergence.status = Some(status);
                return Ok(self.position(session, self.weighting(&model))?.sums);
            };
            radius = if length == longest {
                GROWTH * radius
            } else {
                (length * reach).clamp(1.0, radius)
            };
            (self.point, here, is_near) = (point, there, reach <= SHORT_STEP);
            session.is_settled = reach <= SETTLED_STEP;
            session.convergence.iterations += 1;
        }
    }
}
