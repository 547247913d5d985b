//! The interior-point method, for the symmetric and free costs on which Newton's method fails.
//!
//! With a zero on the diagonal, a bound can be held by a fitted flow twelve orders below the flow
//! of its pair. Newton's method then crosses that kink for ever, since doubles cannot see the force.

use crate::cost::bounds::Bounds;
use crate::driver::certificate::{Certificate, CostConditions};
use crate::driver::recover::bounded;
use crate::driver::recover::fitted_cells::places;
use crate::driver::recover::recovery::Recovery;
use crate::driver::recover::starting_point::MOST_ITERATIONS;
use crate::model::error::Result;
use crate::model::solution::Status;

/// Up to this many rows and columns in all, a step takes under a second.
const MOST_POTENTIALS: usize = 1500;

pub(super) fn has_room(recovery: &Recovery) -> bool {
    recovery.job.layout.cost_eliminated
        && recovery.job.convergence.epsilon == f64::EPSILON
        && recovery.job.layout.unknowns() <= MOST_POTENTIALS
}

/// Solves afresh. If that fails too, the point and the `certificate` of Newton's method stand.
pub(super) fn take_over(recovery: &mut Recovery, certificate: Certificate) -> Result<Certificate> {
    let input = recovery.input;
    if !bounded::has_room(input) {
        return Ok(certificate);
    }
    let job = &mut recovery.job;
    let before = (job.iterate.point.clone(), job.cost.clone(), job.convergence.clone());
    job.convergence.status = None;
    job.convergence.max_iter = input.settings.max_iter.unwrap_or(MOST_ITERATIONS);
    let examine = |recovery: &Recovery| Ok(recovery.examine(CostConditions::Entrywise));
    let own = bounded::solve(recovery, &bounds(recovery), input.independent_start(), &examine)?;
    let job = &mut recovery.job;
    let is_unfinished = match job.convergence.status {
        Some(Status::Converged) if own.excess().is_none() => return Ok(own),
        Some(Status::Interrupted | Status::MaxIterations) => true,
        Some(Status::Converged | Status::PrecisionLimit) | None => false,
    };
    let ended = std::mem::replace(&mut job.convergence, before.2);
    (job.iterate.point, job.cost) = (before.0, before.1);
    job.convergence.work = ended.work;
    if is_unfinished {
        job.convergence.status = ended.status;
    }
    Ok(certificate)
}

/// The set, as a site for each cell or pair.
fn bounds(recovery: &Recovery) -> Bounds {
    let (input, data, paired) = (recovery.input, &recovery.job.data, recovery.job.layout.paired);
    let mut bounds = Bounds { sites: Vec::new(), limits: Vec::new() };
    for (place, (i, j)) in places(input) {
        if let Some(mirror) = (paired && j < i).then(|| input.place(j, i)).flatten() {
            bounds.sites.push(bounds.sites[mirror]);
            continue;
        }
        bounds.sites.push(bounds.limits.len());
        bounds.limits.push(if paired && i == j {
            [input.diagonal_cost(i); 2]
        } else if recovery.job.cost[place] == f64::INFINITY {
            // No fitted cell has this cost, so it need not move.
            [0.0; 2]
        } else if data.is_unbounded(i) || (paired && data.is_unbounded(j)) {
            [f64::NEG_INFINITY, f64::INFINITY]
        } else {
            [0.0, f64::INFINITY]
        });
    }
    bounds
}
