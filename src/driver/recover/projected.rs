//! What the fits of all sets that are known by their projections share.

use std::borrow::Cow;

use super::entrywise;
use super::input::Input;
use super::recovery::Recovery;
use super::starting_point::MOST_ITERATIONS;
use crate::backend::{Iterate, ProblemData};
use crate::degeneracy::Degeneracy;
use crate::model::error::Result;
use crate::model::problem::Start;
use crate::model::regularizer::Curve;
use crate::model::settings::Method;
use crate::solver::blocks::{self, ConvexSet, HostCost};
use crate::solver::dispatcher::Dispatcher;
use crate::solver::splitting::{self, Splitting};

/// A start only has to come this near the set, since each sweep projects again.
const ENTRY_ACCURACY: f64 = 1e-3;

/// A recovery with a cost for each cell, and finite values to start from. `symmetric` is the solved
/// symmetric problem, if Newton's method began with it.
pub(super) fn begin<'a>(
    input: &'a Input<'a>,
    dispatcher: &Dispatcher,
    index: usize,
    (mut data, degeneracy): (ProblemData<'a>, Degeneracy),
    symmetric: Option<Recovery<'a>>,
) -> Result<Recovery<'a>> {
    input.ensure_memory(
        20.0 + splitting::matrices(input.cells()) + 12.0 * input.tables.len() as f64,
    )?;
    data.unbounded = vec![true; input.rows];
    let layout = input.layout(false, input.uses_newton());
    let mut recovery = Recovery::new(input, dispatcher, index, layout, data, degeneracy);
    let (mut point, mut cost);
    if let Some(Recovery { job, .. }) = symmetric {
        (point, cost, recovery.job.used_gpu) =
            (job.iterate.point, job.cost.into_owned(), job.used_gpu);
        let fresh = std::mem::replace(&mut recovery.job.convergence, job.convergence);
        (recovery.job.convergence.separable, recovery.job.convergence.status) =
            (fresh.separable, None);
    } else {
        let paired = input.problem.cost.is_symmetric();
        point = if paired { input.symmetric_start() } else { input.free_start() };
        if paired {
            layout.unrotate(&mut point);
        }
        cost = entrywise::starting_cost(input, &recovery.job.data, &point, paired);
    }
    if input.uses_newton() {
        recovery.job.convergence.max_iter = input.settings.max_iter.unwrap_or(MOST_ITERATIONS);
    }
    let is_zero = matches!(input.problem.start, Start::Zero) && !input.uses_newton();
    let finite = cost.iter().copied().filter(|cost| cost.is_finite());
    let highest = if is_zero { 0.0 } else { finite.fold(0.0, f64::max) };
    cost.iter_mut().filter(|cost| !cost.is_finite()).for_each(|cost| *cost = highest);
    if input.uses_newton() {
        input.confine(&recovery.job.data, &cost, &mut point);
    }
    (recovery.job.iterate, recovery.job.cost) = (Iterate::new(point), Cow::Owned(cost));
    Ok(recovery)
}

/// Runs the splitting, and leaves its last projection as the cost.
pub(super) fn split(
    recovery: &mut Recovery,
    dispatcher: &Dispatcher,
    splitting: &mut Splitting,
) -> Result<()> {
    let (input, job) = (recovery.input, &mut recovery.job);
    let pins_diagonal = splitting.set.hollow_size().is_some() && input.ridge() > 0.0;
    let data = job.data.clone();
    dispatcher.solve(job, &mut |backend, layout, iterates, convergences| {
        splitting.fit(
            backend,
            (layout, &data),
            pins_diagonal,
            &mut iterates[0],
            &mut convergences[0],
        )
    })?;
    job.cost = Cow::Owned(splitting.cost.clone());
    // Until the splitting converges, its potentials belong to the proximal point.
    if !job.convergence.has_converged() {
        input.confine(&job.data, &job.cost, &mut job.iterate.point);
    }
    Ok(())
}

/// Brings the start into the set, as the paper's methods need.
pub(super) fn enter(recovery: &mut Recovery, splitting: &mut Splitting) -> Result<()> {
    let (curvatures, job) = (expected_curvatures(recovery), &mut recovery.job);
    splitting.direction(&job.cost, &vec![0.0; job.cost.len()], &curvatures, ENTRY_ACCURACY);
    job.cost = Cow::Owned(splitting.cost.clone());
    let point = std::mem::take(&mut job.iterate.point);
    job.iterate = Iterate::new(recovery.input.potentials_for(&job.data, &job.cost, point)?);
    Ok(())
}

/// Runs one of the paper's methods with a set that projects on the host, and returns the cost.
pub(super) fn descend(
    recovery: &mut Recovery,
    dispatcher: &Dispatcher,
    set: &mut dyn ConvexSet,
    cost: Vec<f64>,
) -> Result<Vec<f64>> {
    let (method, ridge) = (recovery.input.settings.method, recovery.input.ridge());
    let mut host = HostCost { set, cost, ridge, direction: Vec::new() };
    recovery.job.cost = Cow::Owned(host.cost.clone());
    dispatcher.solve(&mut recovery.job, &mut |backend, layout, iterates, convergences| {
        // The GPU hands back its f32 copy, which is not quite in the set.
        backend.write(0, crate::backend::Plane::Cost, &host.cost)?;
        blocks::solve(backend, layout, method, Some(&mut host), iterates, convergences)
    })?;
    Ok(host.cost)
}

/// The curvature of each cell if the fit were exact, with a modest one for zeros and holes. A
/// gradient step takes them all as 1.
pub(super) fn expected_curvatures(recovery: &Recovery) -> Vec<f64> {
    let (input, data) = (recovery.input, &recovery.job.data);
    if input.settings.method == Method::IbcdGradient {
        return vec![1.0; input.cells()];
    }
    let mut curvatures = vec![data.ridge; input.cells()];
    for (table, observed) in data.tables.iter().zip(&input.tables) {
        let least = 0.5 * observed.survey.smallest_positive * table.scale;
        for (curvature, count) in curvatures.iter_mut().zip(&*table.counts) {
            let mass = (count * table.scale).max(least);
            *curvature += table.weight * mass / input.family.unit(mass);
        }
    }
    curvatures
}
