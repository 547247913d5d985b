//! The linear and bilinear sets: find the limits, fit the rest, and certify it.

mod audit;
mod blockwise;
mod clusters;
mod conclusion;
mod covariance;
mod estimation;
mod findings;
mod fitting;
mod formula;
mod pair_effects;
mod ranked;
mod remote;
mod specification;
mod start;

use self::fitting::Fitting;
#[cfg(feature = "gpu")]
pub(super) use self::specification::favours_gpu;
pub(crate) use self::specification::{check_feature, check_options, check_planes, spanning};
#[cfg(feature = "gpu")]
pub(super) use self::{covariance::Covariances, estimation::Estimation};
use super::input::Input;
use crate::cost::design::Design;
use crate::model::error::Result;
use crate::model::settings::Precision;
use crate::model::solution::{Solution, Status};
use crate::solver::dispatcher::Dispatcher;

/// Products of traits are written out only if they take no more values than this.
const MOST_WRITTEN_OUT: usize = 1 << 24;

pub(super) fn solve(input: &Input, dispatcher: &Dispatcher, index: usize) -> Result<Solution> {
    // A ridge sees the row and column terms that centring would remove.
    let centres = input.ridge() == 0.0;
    let design = specification::design(input, &specification::flows_in_use(input), centres)?;
    if let Some(solution) = remote::solve_without(&design, input, dispatcher, index)? {
        return Ok(solution);
    }
    let solution = solve_in(&design, input, dispatcher, index)?;
    // Traits cannot be centred cell by cell, and so lose what only the lightest cells say of them.
    let is_stuck = solution.status() == Status::PrecisionLimit
        && input.settings.precision == Precision::Double
        && input.cells().saturating_mul(design.scales.len()) <= MOST_WRITTEN_OUT;
    let Some(design) = is_stuck.then(|| design.written_out()).flatten() else {
        return Ok(solution);
    };
    let second = solve_in(&design, input, dispatcher, index).ok();
    Ok(second.filter(|second| second.status() == Status::Converged).unwrap_or(solution))
}

fn solve_in(
    design: &Design,
    input: &Input,
    dispatcher: &Dispatcher,
    index: usize,
) -> Result<Solution> {
    let mut fitting = Fitting::new(input, dispatcher, index, design, &[])?;
    let fit = fitting.run()?;
    Ok(conclusion::conclude(fitting, fit))
}
