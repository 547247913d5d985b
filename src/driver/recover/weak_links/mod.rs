//! Groups of types that a fit joins only by flows far smaller than those within them.
//!
//! The offset between such groups shapes the costs between them, yet its gradient is lost in the
//! rounding of each type's own. Summing over the cells between groups alone brings it back.

mod links;
mod offsets;

use self::links::Links;
use super::input::{Input, Observed};
use crate::model::error::Result;
use crate::model::regularizer::Curve;
use crate::model::settings::Backend;
use crate::model::solution::Status;
use crate::numeric::vector::add_scaled;
use crate::solver::convergence::Stall;
use crate::solver::dispatcher::{Dispatcher, Job, Solver};

/// At the usual tolerance, Newton's own estimate sees an error across links of this share.
const WEAK: f64 = 1e-6;
const USUAL_TOLERANCE: f64 = 1e-8;
/// No link counts as weak for one type alone if it has this share of a typical one.
const BELOW_TYPICAL: f64 = 0.01;
/// The multigrid sees links of this share of a weak one.
const BY_MULTIGRID: f64 = 0.1;
/// Pooled tables gain only half a digit in a round.
const MOST_ROUNDS: usize = 100;
/// Rounds without progress after which rounding is to blame.
const PATIENCE: usize = 8;
/// An offset that is far off comes back by steps longer than this, with no gain to show.
const STRIDE: f64 = 0.1;

/// A link is weak if it has less than this share of the curvature that hangs on it. Under Burg that
/// is the square of its share of the flow. A looser solve overlooks stronger links, but a typical
/// link must not count as weak.
fn weak_share(input: &Input) -> f64 {
    let overlooked = WEAK * (input.settings.tolerance() / USUAL_TOLERANCE).sqrt();
    overlooked.min(BELOW_TYPICAL / input.cells_per_row()).max(WEAK)
}

pub(super) fn are_possible(input: &Input, job: &Job) -> bool {
    let weak = weak_share(input);
    // A ridge links every type. Unless it is strong, so may the faint fit that it gives to zeros.
    if input.ridge() > 0.0 {
        return input.ridge() * job.convergence.unit < weak;
    }
    let lightest = job.data.tables.iter().map(|table| table.weight).fold(1.0, f64::min);
    let widest = input.family.mass_range(lightest / weak);
    input.tables.iter().any(|table| most_load(input, table) >= widest)
}

/// About the most flow that can hang on the links between two groups, over their own.
fn most_load(input: &Input, table: &Observed) -> f64 {
    let Observed { survey, hides_diagonal, pattern, .. } = table;
    if pattern.is_some() && input.settings.backend != Backend::Reference {
        // The multigrid moves any group that the rounding of its members' flows does not swamp.
        let squares = survey.row_sums.iter().map(|sum| (sum / survey.smallest_positive).powi(2));
        BY_MULTIGRID * squares.sum::<f64>().sqrt()
    } else if survey.smallest > 0.0 && survey.holes <= usize::from(*hides_diagonal) * input.rows {
        survey.range()
    } else {
        survey.total / survey.smallest_positive
    }
}

/// Shifts the groups of a finished job, whose cost is eliminated, until their flows balance too.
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
        // An offset that is far off can itself be what stalls Newton's method.
        if !matches!(job.convergence.status, Some(Status::Converged | Status::PrecisionLimit)) {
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
