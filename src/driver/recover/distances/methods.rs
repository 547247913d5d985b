//! Which method fits a cost in a cone, and the runs of each.

use std::borrow::Cow;

use super::examination::{examine, tidy};
use crate::cost::cone::Cone;
use crate::cost::skeleton::{Region, Skeleton};
use crate::driver::certificate::{Certificate, CostConditions};
use crate::driver::recover::recovery::Recovery;
use crate::driver::recover::{bounded, faint, projected};
use crate::model::capacity;
use crate::model::error::Result;
use crate::numeric::packed::{entries, index};
use crate::solver::dispatcher::Dispatcher;
use crate::solver::distances::lagrangian::Lagrangian;
use crate::solver::interior::Interior;
use crate::solver::objective::Objective;
use crate::solver::splitting::Splitting;

/// Up to this many unknowns, which is 17 types, dense systems take well under a millisecond.
const FEW_UNKNOWNS: usize = 200;

/// The interior-point method copes with any table but takes n⁶ operations, so a larger table goes
/// to it only if the cone's own method fails.
pub(super) fn by_newton(
    recovery: &mut Recovery,
    dispatcher: &Dispatcher,
    cone: Cone,
    skeleton: &Skeleton,
) -> Result<Certificate> {
    let unknowns = index(skeleton.types(), 0) + recovery.job.layout.unknowns();
    if unknowns > FEW_UNKNOWNS {
        let has_fallback = unknowns <= bounded::MOST_DENSE_UNKNOWNS
            && capacity::ensure(2.0 * (unknowns as f64).powi(2), String::new).is_ok();
        let max_iter = recovery.job.convergence.max_iter;
        if has_fallback {
            // By then it has taken about as long as the fallback would.
            let patience = recovery.job.convergence.iterations + 300 + unknowns / 4;
            recovery.job.convergence.max_iter = max_iter.min(patience);
        }
        let certificate = match cone {
            Cone::Metric => by_lagrangian(recovery, cone, skeleton)?,
            Cone::Euclidean => by_splitting(recovery, dispatcher, cone, skeleton)?,
        };
        let convergence = &mut recovery.job.convergence;
        convergence.max_iter = max_iter;
        if !(has_fallback && certificate.leaves_work(convergence, max_iter)) {
            return Ok(certificate);
        }
        convergence.status = None;
    }
    by_interior_point(recovery, cone, skeleton)
}

fn objective(recovery: &Recovery, cone: Cone, skeleton: &Skeleton) -> Objective {
    let follows = |i, j| i != j && !skeleton.is_link(i, j) && cone.completes();
    Objective::of_pairs(recovery.job.layout, &recovery.job.data, follows)
}

/// Takes the cost and the potentials from a solver's point.
pub(super) fn adopt(recovery: &mut Recovery, point: &[f64]) {
    let n = recovery.input.rows;
    let (sites, potentials) = point.split_at(index(n, 0));
    recovery.job.cost = (0..n * n).map(|cell| sites[index(cell / n, cell % n)]).collect();
    recovery.job.iterate.point.copy_from_slice(potentials);
}

fn by_interior_point(
    recovery: &mut Recovery,
    cone: Cone,
    skeleton: &Skeleton,
) -> Result<Certificate> {
    let (input, n, apart) = (recovery.input, skeleton.types(), recovery.job.convergence.unit);
    let even: Vec<f64> = (0..n * n).map(|cell| apart * f64::from(cell % (n + 1) != 0)).collect();
    let potentials =
        input.fitted_potentials(&recovery.job.data, &even, input.independent_start())?;
    let objective = objective(recovery, cone, skeleton);
    let region = Region::of_cone(cone.conditions(skeleton), n, apart);
    let mut solver = Interior::new(&objective, region, &potentials);
    recovery.until_certified(|recovery| {
        solver.run(&mut recovery.job.convergence);
        adopt(recovery, &solver.point());
        tidy(recovery, cone, skeleton);
        Ok(examine(recovery, cone, skeleton, &solver.multipliers()))
    })
}

fn by_lagrangian(recovery: &mut Recovery, cone: Cone, skeleton: &Skeleton) -> Result<Certificate> {
    let (n, objective) = (skeleton.types(), objective(recovery, cone, skeleton));
    let job = &mut recovery.job;
    cone.complete(skeleton, job.cost.to_mut());
    let potentials =
        recovery.input.fitted_potentials(&job.data, &job.cost, job.iterate.point.clone())?;
    let start = entries(n).map(|(i, j)| job.cost[i * n + j]).chain(potentials);
    let mut solver = Lagrangian::new(&objective, skeleton, start.collect());
    recovery.until_certified(|recovery| {
        solver.run(&mut recovery.job.convergence);
        adopt(recovery, &solver.point);
        tidy(recovery, cone, skeleton);
        Ok(examine(recovery, cone, skeleton, &solver.multipliers()))
    })
}

fn by_splitting(
    recovery: &mut Recovery,
    dispatcher: &Dispatcher,
    cone: Cone,
    skeleton: &Skeleton,
) -> Result<Certificate> {
    let set = cone.projector(skeleton, &projected::expected_curvatures(recovery));
    let mut splitting = Splitting::new(set, recovery.job.cost.to_vec());
    // The splitting's own potentials go with a cost whose diagonal varies.
    let mut own = recovery.job.iterate.point.clone();
    faint::until_stable(recovery, &mut splitting, |recovery, splitting| {
        recovery.job.iterate.point.clone_from(&own);
        projected::split(recovery, dispatcher, splitting)?;
        own.clone_from(&recovery.job.iterate.point);
        tidy(recovery, cone, skeleton);
        Ok(examine(recovery, cone, skeleton, &[]))
    })
}

pub(super) fn by_blocks(
    recovery: &mut Recovery,
    dispatcher: &Dispatcher,
    cone: Cone,
) -> Result<Certificate> {
    let skeleton = Skeleton::complete(recovery.input.rows);
    let set = cone.projector(&skeleton, &projected::expected_curvatures(recovery));
    let mut splitting = Splitting::new(set, recovery.job.cost.to_vec());
    projected::enter(recovery, &mut splitting)?;
    let cost = recovery.job.cost.to_vec();
    recovery.job.cost = Cow::Owned(projected::descend(recovery, dispatcher, &mut splitting, cost)?);
    let mut certificate = recovery.examine(CostConditions::OfTheSet);
    if recovery.job.convergence.has_converged() {
        faint::require_default_fit(recovery, &mut certificate)?;
        certificate.at_bound = super::examination::pairs_at_bound(recovery, &skeleton);
    }
    Ok(certificate)
}
