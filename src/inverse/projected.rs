//! The metric, Euclidean and custom sets, which are known by their projections.

use std::borrow::Cow;

use super::draft::Draft;
use super::entrywise;
use super::input::Input;
use crate::backend::{Lane, Member};
use crate::cost::euclidean::Embedding;
use crate::cost::{self, metric};
use crate::error::{Error, Result};
use crate::limits::{self, Limits};
use crate::matrix::Matrix;
use crate::problem::{CostSet, Start};
use crate::settings::Method;
use crate::solution::{Solution, Status};
use crate::solver::blocks::{self, ConvexSet, HostCost};
use crate::solver::engine::Engine;
use crate::solver::splitting::Splitting;

/// `symmetric` is the solved symmetric problem, if Newton's method began with it.
pub(super) fn solve(
    input: &Input,
    engine: &Engine,
    index: usize,
    mut symmetric: Option<Draft>,
) -> Result<Solution> {
    let mut embedding = None;
    if let Some(draft) = symmetric.take_if(|draft| is_answer(draft, &mut embedding)) {
        return Ok(conclude(draft, engine));
    }
    let histories = 2.0 * (2e7 / input.cells() as f64).clamp(5.0, 40.0);
    input.ensure_memory(20.0 + histories + 3.0 * input.tables.len() as f64)?;
    let (n, paired, labels) = (input.rows, input.problem.cost.is_symmetric(), input.problem.labels);
    let mut member = input.member();
    let mut limits = Limits::default();
    if input.may_have_limits() && paired {
        limits = limits::symmetric::of_distances(
            &mut member,
            n,
            matches!(input.problem.cost, CostSet::Metric),
            labels,
        );
    }
    if input.may_have_limits() {
        limits.set_aside_forced_zeros(&mut member, input.cols, labels);
    }
    member.unbounded = vec![true; n];
    let mut draft =
        Draft::new(input, engine, index, input.layout(false, input.uses_newton()), member, limits);

    let (mut point, mut cost);
    if let Some(Draft { job, .. }) = symmetric {
        (point, cost) = (job.lane.point, job.cost.into_owned());
        let run = &mut draft.job.run;
        (run.iterations, run.gpu_iterations, run.history, run.work) =
            (job.run.iterations, job.run.gpu_iterations, job.run.history, job.run.work);
        run.work.eigendecompositions += usize::from(embedding.is_some());
    } else {
        point = if paired { input.symmetric_start() } else { input.free_start() };
        if paired {
            draft.job.layout.unrotate(&mut point);
        }
        cost = entrywise::starting_cost(input, &draft.job.member, &point, paired);
    }
    let highest = cost.iter().copied().filter(|cost| cost.is_finite()).fold(0.0, f64::max);
    let is_zero = matches!(input.problem.start, Start::Zero) && !input.uses_newton();
    cost.iter_mut()
        .filter(|cost| !cost.is_finite())
        .for_each(|cost| *cost = if is_zero { 0.0 } else { highest });

    let mut curvatures = expected_curvatures(input, &draft.job.member);
    if input.settings.method == Method::IbcdGradient {
        curvatures.fill(1.0);
    }
    let set =
        cost::projector(&input.problem.cost, &curvatures, (n, input.cols), input.settings.gamma);
    let mut splitting = Splitting::new(set, cost.clone());
    if input.uses_newton() {
        input.confine(&draft.job.member, &cost, &mut point);
        draft.job.lane = Lane::new(point);
        let pins_diagonal = paired && input.ridge() > 0.0;
        engine.solve(&mut draft.job, &mut |backend, layout, lanes, runs| {
            splitting.fit(backend, layout, pins_diagonal, &mut lanes[0], &mut runs[0])
        })?;
        cost = splitting.cost;
    } else {
        splitting.direction(&cost, &vec![0.0; cost.len()], &curvatures, 1e-3);
        cost.clone_from(&splitting.cost);
        draft.job.lane = Lane::new(input.potentials_for(&draft.job.member, &cost, point)?);
        cost = descend(&mut draft, engine, &mut splitting, cost)?;
    }
    if !paired && cost.iter().any(|cost| !cost.is_finite()) {
        return Err(Error::input(
            "the custom projection gave a cost that is not finite; it must return the nearest member of a closed convex set",
        ));
    }
    if paired {
        let removed = cost::make_hollow(&mut cost, n);
        draft.shift_potentials(|k| -removed[k % n]);
    }
    // Until the splitting converges, its potentials belong to the proximal point.
    if input.uses_newton() && draft.job.run.status != Some(Status::Converged) {
        input.confine(&draft.job.member, &cost, &mut draft.job.lane.point);
    }
    draft.job.cost = Cow::Owned(cost);
    Ok(conclude(draft, engine))
}

/// Runs one of the paper's methods with a set that projects on the host, and returns the cost.
pub(super) fn descend(
    draft: &mut Draft,
    engine: &Engine,
    set: &mut dyn ConvexSet,
    cost: Vec<f64>,
) -> Result<Vec<f64>> {
    let (method, ridge) = (draft.input.settings.method, draft.input.ridge());
    let mut host = HostCost { set, cost, ridge, direction: Vec::new() };
    draft.job.cost = Cow::Owned(host.cost.clone());
    engine.solve(&mut draft.job, &mut |backend, layout, lanes, runs| {
        // The GPU hands back its f32 copy, which is not quite in the set.
        backend.write(0, crate::backend::Plane::Cost, &host.cost)?;
        blocks::solve(backend, layout, method, Some(&mut host), lanes, runs)
    })?;
    Ok(host.cost)
}

/// The curvature of each cell if the fit were exact, with a modest one for zeros and holes.
fn expected_curvatures(input: &Input, member: &Member) -> Vec<f64> {
    let mut curvatures = vec![member.ridge; input.cells()];
    for (table, observed) in member.tables.iter().zip(&input.tables) {
        let least = 0.5 * observed.survey.smallest_positive * table.scale;
        for (curvature, count) in curvatures.iter_mut().zip(&*table.counts) {
            let mass = (count * table.scale).max(least);
            *curvature += table.weight * mass / input.family.unit(mass);
        }
    }
    curvatures
}

/// Whether the symmetric optimum lies in the smaller set, perhaps after a shift that the table
/// cannot see.
fn is_answer(draft: &Draft, embedding: &mut Option<Embedding>) -> bool {
    let (input, job) = (draft.input, &draft.job);
    let is_finite = !draft.limits.has_marks() && job.cost.iter().all(|cost| cost.is_finite());
    if !is_finite || !draft.limits.loose.is_empty() {
        return !draft.limits.has_marks() && draft.limits.is_wholly_loose();
    }
    let slack =
        job.run.tol.max(job.run.rounding(f64::EPSILON, 0.0) / job.run.scale) * job.run.scale;
    if matches!(input.problem.cost, CostSet::Metric) {
        return metric::violations(&job.cost, input.rows, slack).is_empty();
    }
    *embedding = Embedding::new(&job.cost, input.rows);
    embedding.as_ref().is_some_and(|embedding| embedding.distance() <= slack)
}

fn conclude(mut draft: Draft, engine: &Engine) -> Solution {
    let (input, n) = (draft.input, draft.input.rows);
    let fit = draft.fit();
    let is_euclidean = matches!(input.problem.cost, CostSet::Euclidean);
    if draft.limits.is_wholly_loose() {
        let cost = draft.job.cost.to_mut();
        let removed = cost::symmetric::normalise(cost, n, &draft.limits.loose);
        let is_finite = cost.iter().all(|cost| cost.is_finite());
        let lift = match is_euclidean {
            _ if !is_finite => 0.0,
            true => Embedding::new(cost, n).map_or(0.0, |embedding| embedding.shortfall()),
            false => metric::violations(cost, n, 0.0)
                .iter()
                .map(|(_, excess)| *excess)
                .fold(0.0, f64::max),
        };
        cost.iter_mut()
            .enumerate()
            .filter(|(cell, _)| cell % (n + 1) != 0)
            .for_each(|(_, entry)| *entry += lift);
        draft.shift_potentials(|k| 0.5 * lift - removed[k % n]);
        let set = input.problem.cost.name();
        draft.limits.warnings.push(match is_finite {
            true => format!("the cost has its least-squares w ⊕ w removed, and the smallest constant added that makes it {set}"),
            false => format!("with no diagonal and some pairs with no flow, no {set} cost is best: this is the symmetric one, which is {set} only in the limit of adding an ever larger constant"),
        });
    }
    draft.limits.apply_marks(draft.job.cost.to_mut());
    draft.job.run.work.eigendecompositions += usize::from(is_euclidean);
    let noise = draft.job.run.tol * draft.job.run.scale * input.settings.gamma;
    let mut solution = draft.conclude(engine, fit, None);
    if is_euclidean {
        solution.coordinates = coordinates(solution.cost(), noise);
    }
    solution
}

/// A type whose costs are not determined has NaN for its point; infinite costs allow no points.
fn coordinates(cost: &Matrix, noise: f64) -> Option<Matrix> {
    let n = cost.rows();
    let placed = limits::indices(n, |i| n == 1 || (0..n).any(|j| j != i && !cost[(i, j)].is_nan()));
    let known = Matrix::from_fn(placed.len(), placed.len(), |a, b| cost[(placed[a], placed[b])]);
    placed.first()?;
    let points = Embedding::new(known.as_slice(), placed.len())?.coordinates(noise);
    Some(Matrix::from_fn(n, points.cols(), |i, k| {
        placed.binary_search(&i).map_or(f64::NAN, |a| points[(a, k)])
    }))
}
