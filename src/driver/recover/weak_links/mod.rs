//! Groups of types that a fit joins only by flows far smaller than those within them.
//!
//! The offset between such groups shapes the costs between them, yet its gradient is lost in the
//! rounding of each type's own. Summing over the cells between groups alone brings it back.

mod groups;
mod links;
mod offsets;

use self::links::Links;
use super::input::Input;
use crate::model::error::Result;
use crate::model::regularizer::Curve;
use crate::model::solution::Status;
use crate::numeric::vector::add_scaled;
use crate::solver::convergence::Stall;
use crate::solver::dispatcher::{Dispatcher, Job, Solver};

/// Pooled tables gain only half a digit in a round.
const MOST_ROUNDS: usize = 100;
/// Rounds without progress after which rounding is to blame.
const PATIENCE: usize = 8;
/// An offset that is far off comes back by steps longer than this, with no gain to show.
const STRIDE: f64 = 0.1;

/// A link is weak if it has less than this share of the curvature at one of its ends. Under Burg
/// that is the square of its share of the flow. A looser solve overlooks stronger links.
fn weak_share(input: &Input) -> f64 {
    (0.01 * input.settings.tolerance().sqrt()).clamp(1e-6, 1e-3)
}

pub(super) fn are_possible(input: &Input, job: &Job) -> bool {
    let lightest = job.data.tables.iter().map(|table| table.weight).fold(1.0, f64::min);
    // A ridge links every type. Unless it is strong, so may the faint fit that it gives to zeros.
    match input.ridge() {
        0.0 => input.range() >= input.family.mass_range(lightest / weak_share(input)),
        ridge => ridge * job.convergence.unit < weak_share(input),
    }
}

/// Shifts the groups of a converged job, whose cost is eliminated, until their flows balance too.
pub(super) fn settle(
    input: &Input,
    dispatcher: &Dispatcher,
    job: &mut Job,
    solver: &mut Solver,
) -> Result<()> {
    if !are_possible(input, job) {
        return Ok(());
    }
    let mut stall = Stall::default();
    for round in 0.. {
        if !job.convergence.has_converged() {
            return Ok(());
        }
        let Some(step) = offsets::largest_step(&Links { input, job }) else { break };
        let error = step.error / job.convergence.scale;
        if error <= job.convergence.tol {
            return Ok(());
        }
        job.convergence.withdraw(error);
        if round == MOST_ROUNDS
            || job.convergence.epsilon > f64::EPSILON
            || (error < STRIDE && stall.has_lasted(error, PATIENCE))
        {
            return Ok(());
        }
        add_scaled(&mut job.iterate.point, 1.0, &step.shifts);
        (job.convergence.status, job.is_plain) = (None, false);
        dispatcher.on_host(job, solver)?;
    }
    if job.convergence.has_converged() {
        job.convergence.status = Some(Status::PrecisionLimit);
    }
    Ok(())
}
