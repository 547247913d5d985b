//! A Euclidean cost of a given rank.

use super::examination::{balance, examine_potentials};
use super::methods::adopt;
use super::presentation::for_all_types;
use super::search;
use super::starts::Starts;
use crate::cost::euclidean::on_principal_axes;
use crate::degeneracy::{self, Degeneracy};
use crate::driver::certificate::Certificate;
use crate::driver::certificate::diagonal::DiagonalMisfit;
use crate::driver::recover::fitted_cells::fitted_cells;
use crate::driver::recover::input::Input;
use crate::driver::recover::projected;
use crate::driver::recover::recovery::{Fit, Recovery};
use crate::model::error::{Error, Result};
use crate::model::matrix::Matrix;
use crate::model::solution::{Solution, Status};
use crate::model::warning::{Warning, WarningKind};
use crate::numeric::vector::largest;
use crate::solver::dispatcher::Dispatcher;
use crate::solver::distances::points::Points;
use crate::solver::objective::Objective;

/// A type is named as running off if it is this share as far from the middle as the farthest.
const FAR_OUT: f64 = 0.3;

pub(super) fn solve<'a>(
    input: &'a Input<'a>,
    dispatcher: &Dispatcher,
    index: usize,
    rank: usize,
    symmetric: Option<Recovery<'a>>,
) -> Result<Solution> {
    let Some(symmetric) = symmetric else {
        return Err(Error::setting("rank does not go with the paper's methods; use method auto"));
    };
    let (n, mut data) = (input.rows, input.data());
    let (degeneracy, parts, potentials) = match input.ridge() > 0.0 {
        true => (Degeneracy::default(), vec![(0..n).collect()], 0),
        false => degeneracy::distances::of_points(&mut data, n, input.problem.labels),
    };
    let starts = Starts::new(&symmetric, &parts, rank);
    let mut recovery =
        projected::begin(input, dispatcher, index, (data, degeneracy), Some(symmetric))?;
    let objective = Objective::of_pairs(recovery.job.layout, &recovery.job.data, |_, _| false);
    let mut solver = search::best(&mut recovery, &objective, &starts)?;
    let certificate = recovery.until_certified(|recovery| {
        if recovery.job.convergence.is_running() {
            solver.run(&mut recovery.job.convergence);
        }
        adopt(recovery, &solver.point());
        Ok(examine(recovery, &solver.coordinates()))
    })?;

    let fit = Fit { fitted: recovery.fitted(), certificate };
    let cells = fitted_cells(&recovery).count();
    // The points of each part are known up to a rigid motion.
    let shapes = parts.iter().map(|types| (types.len(), rank.min(types.len() - 1)));
    let shapes: usize = shapes.map(|(count, rank)| count * rank - rank * (rank + 1) / 2).sum();
    let freedom = cells.saturating_sub(potentials + shapes);
    let warnings = [
        warning_of_outcome(&recovery, &solver, &parts),
        warning_of_diagonal(&mut recovery, &objective, &solver, freedom),
    ];
    recovery.degeneracy.warnings.extend(warnings.into_iter().flatten());
    recovery.degeneracy.apply_marks(recovery.job.cost.to_mut());
    let (all, root) = (solver.coordinates(), input.settings.gamma.sqrt());
    let placed = Matrix::from_fn(parts[0].len(), rank, |a, k| root * all[parts[0][a] * rank + k]);
    let mut solution = recovery.conclude(dispatcher, fit, Some(freedom));
    solution.coordinates =
        on_principal_axes(&placed).map(|points| for_all_types(&points, &parts[0], n));
    Ok(solution)
}

fn warning_of_outcome(
    recovery: &Recovery,
    solver: &Points,
    parts: &[Vec<usize>],
) -> Option<Warning> {
    let (input, points) = (recovery.input, solver.coordinates());
    let rank = points.len() / input.rows;
    if recovery.job.convergence.has_converged() {
        return Some(WarningKind::LocalOptimum.warning(format!(
            "a cost of rank {rank} is a local optimum, and another start may find a better one"
        )));
    }
    solver.runs_off().then(|| {
        let types = input.problem.labels.rows(&outlying_types(&points, rank, parts));
        WarningKind::Limit.warning(format!(
            "the points of type {types} run off to infinity, as when a type has few flows, so the best map of rank {rank} that was found is not finite; merge such types with others, or use a small lambda"
        ))
    })
}

/// The types that lie farthest from the median point of their part.
fn outlying_types(points: &[f64], rank: usize, parts: &[Vec<usize>]) -> Vec<usize> {
    let mut squares = vec![0.0; points.len() / rank];
    for (types, axis) in parts.iter().flat_map(|types| (0..rank).map(move |axis| (types, axis))) {
        let mut places: Vec<f64> = types.iter().map(|&i| points[i * rank + axis]).collect();
        let median = *places.select_nth_unstable_by(types.len() / 2, f64::total_cmp).1;
        types.iter().for_each(|&i| squares[i] += (points[i * rank + axis] - median).powi(2));
    }
    let least = FAR_OUT * FAR_OUT * largest(&squares);
    degeneracy::indices(squares.len(), |i| squares[i] >= least)
}

/// Tells if the map would fit far better without the diagonal, by a rough fit from the same points.
fn warning_of_diagonal(
    recovery: &mut Recovery,
    objective: &Objective,
    solver: &Points,
    freedom: usize,
) -> Option<Warning> {
    let has_ended =
        matches!(recovery.job.convergence.status, Some(Status::Converged | Status::PrecisionLimit));
    let stayers = fitted_cells(recovery).filter(|cell| cell.row == cell.col).count();
    (has_ended && stayers > 0).then_some(())?;
    let (movers, point) = (objective.without_diagonal(), solver.point());
    let mut refit = Points::new(&movers, &solver.coordinates(), &point[objective.sites()..]);
    let mut convergence = recovery.job.convergence.clone();
    convergence.max_iter = usize::MAX;
    search::follow_roughly(&mut refit, &mut convergence);
    recovery.job.convergence.work = convergence.work;
    let whole = objective.divergence(&point);
    let misfit = DiagonalMisfit {
        whole,
        of_diagonal: whole - movers.divergence(&refit.point()),
        cells: stayers,
        freedom: freedom.saturating_sub(stayers),
        individuals: recovery.individuals(),
    };
    misfit.warning_for_map()
}

/// The net force on each point, against the forces that make it up.
fn examine(recovery: &Recovery, points: &[f64]) -> Certificate {
    let (n, labels) = (recovery.input.rows, recovery.input.problem.labels);
    let (rank, balance) = (points.len() / n, balance(recovery, &[]));
    let mut certificate = examine_potentials(recovery);
    for (i, own) in points.chunks(rank).enumerate() {
        let (mut force, mut size) = (vec![0.0; rank], f64::MIN_POSITIVE);
        for (j, other) in points.chunks(rank).enumerate().filter(|&(j, _)| j != i) {
            let cell = i * n + j;
            size += balance.sizes[cell] * (balance.cost[cell] + balance.yardsticks[cell]).sqrt();
            (0..rank).for_each(|k| force[k] += balance.slopes[cell] * (own[k] - other[k]));
        }
        let error = largest(&force) / size;
        certificate.require(error, || format!("the force on type {}", labels.row(i)));
    }
    certificate
}
