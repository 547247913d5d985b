//! A Euclidean cost of a given rank.

use super::examination::{balance, examine_potentials};
use super::methods::adopt;
use super::presentation::{among, for_all_types};
use crate::cost::euclidean::{Embedding, on_principal_axes};
use crate::degeneracy::{self, Degeneracy};
use crate::driver::certificate::{Certificate, CostConditions};
use crate::driver::recover::fitted_cells::fitted_cells;
use crate::driver::recover::input::Input;
use crate::driver::recover::projected;
use crate::driver::recover::recovery::{Fit, Recovery};
use crate::model::error::{Error, Result};
use crate::model::matrix::Matrix;
use crate::model::problem::Start;
use crate::model::solution::Solution;
use crate::model::warning::WarningKind;
use crate::numeric::paths::Paths;
use crate::solver::dispatcher::Dispatcher;
use crate::solver::distances::points::Points;
use crate::solver::objective::Objective;

/// How many more dimensions the second start is first fitted in.
const EXTRA_AXES: usize = 2;
/// Past this, a second start would take many seconds.
const MOST_TYPES_TO_RETRY: usize = 1000;
/// How far each start is followed before they are compared.
const ROUGH_TOL: f64 = 1e-3;
const ROUGH_ITERATIONS: usize = 60;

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
    let is_guessed = matches!(input.problem.start, Start::Cost(_) | Start::Solution(_));
    let roomier = (rank + EXTRA_AXES).min(n - 1);
    let wide = starting_points(&symmetric, &parts, roomier, is_guessed);
    let mut recovery =
        projected::begin(input, dispatcher, index, (data, degeneracy), Some(symmetric))?;
    let objective = Objective::of_pairs(recovery.job.layout, &recovery.job.data, |_, _| false);
    let leading = |points: &Matrix| Matrix::from_fn(n, rank, |i, k| points[(i, k)]);
    let (mut solver, divergence) = explore(&mut recovery, &objective, &leading(&wide))?;
    // Points that block each other's way can pass in further dimensions.
    if !is_guessed && n <= MOST_TYPES_TO_RETRY {
        let relaxed = explore(&mut recovery, &objective, &wide)?.0.coordinates();
        let flattened = on_principal_axes(&Matrix::new(n, roomier, relaxed)).unwrap_or(wide);
        let (other, other_divergence) = explore(&mut recovery, &objective, &leading(&flattened))?;
        if other_divergence < divergence {
            solver = other;
        }
    }
    let certificate = recovery.until_certified(|recovery| {
        solver.run(&mut recovery.job.convergence);
        adopt(recovery, &solver.point());
        Ok(examine(recovery, &solver.coordinates()))
    })?;

    let fit = Fit { fitted: recovery.fitted(), certificate };
    let cells = fitted_cells(&recovery).count();
    // The points of each part are known up to a rigid motion.
    let shapes = parts.iter().map(|types| (types.len(), rank.min(types.len() - 1)));
    let shapes: usize = shapes.map(|(count, rank)| count * rank - rank * (rank + 1) / 2).sum();
    recovery.degeneracy.apply_marks(recovery.job.cost.to_mut());
    recovery.degeneracy.warnings.push(match recovery.job.convergence.has_converged() {
        true => WarningKind::LocalOptimum.warning(format!("a cost of rank {rank} is a local optimum, and another start may find a better one")),
        false => WarningKind::Limit.warning(format!("a cost of rank {rank} may have no finite optimum, as when a type has few flows; use a lower rank or a small lambda")),
    });
    let (all, root) = (solver.coordinates(), input.settings.gamma.sqrt());
    let placed = Matrix::from_fn(parts[0].len(), rank, |a, k| root * all[parts[0][a] * rank + k]);
    let mut solution =
        recovery.conclude(dispatcher, fit, Some(cells.saturating_sub(potentials + shapes)));
    solution.coordinates =
        on_principal_axes(&placed).map(|points| for_all_types(&points, &parts[0], n));
    Ok(solution)
}

/// Goes far enough from a start to tell which optimum it leads to, and returns the divergence there.
fn explore<'a>(
    recovery: &mut Recovery,
    objective: &'a Objective,
    start: &Matrix,
) -> Result<(Points<'a>, f64)> {
    let (input, guess) = (recovery.input, recovery.input.independent_start());
    adopt(recovery, &Points::new(objective, start.as_slice(), &guess).point());
    let fitted = input.fitted_potentials(&recovery.job.data, &recovery.job.cost, guess)?;
    let mut solver = Points::new(objective, start.as_slice(), &fitted);
    let convergence = &mut recovery.job.convergence;
    let (tol, max_iter) = (convergence.tol, convergence.max_iter);
    convergence.tol = tol.max(ROUGH_TOL);
    convergence.max_iter = max_iter.min(convergence.iterations + ROUGH_ITERATIONS);
    solver.run(convergence);
    (convergence.tol, convergence.max_iter, convergence.status) = (tol, max_iter, None);
    adopt(recovery, &solver.point());
    Ok((solver, recovery.examine(CostConditions::OfTheSet).divergence))
}

/// The leading axes of the caller's guess or the symmetric fit, for each part on its own. A pair
/// with no finite cost takes its shortest way round.
fn starting_points(
    symmetric: &Recovery,
    parts: &[Vec<usize>],
    rank: usize,
    is_guessed: bool,
) -> Matrix {
    let (input, n, loose) = (symmetric.input, symmetric.input.rows, &symmetric.degeneracy.loose);
    let mut cost = symmetric.job.cost.to_vec();
    symmetric.degeneracy.apply_marks(&mut cost);
    if !loose.is_empty() {
        crate::cost::symmetric::normalise(&mut cost, n, loose);
    }
    if is_guessed {
        input.overlay_guess(&mut cost, true);
    }
    let highest = cost.iter().copied().filter(|cost| cost.is_finite()).fold(0.0, f64::max);
    let mut points = vec![0.0; n * rank];
    for types in parts {
        let (count, mut cost) = (types.len(), among(&cost, n, types));
        if cost.iter().any(|cost| !cost.is_finite()) {
            let arc = |a: usize, b: usize| Some(cost[a * count + b]).filter(|c| c.is_finite());
            let paths =
                Paths::new(count, |a, b| arc(a, b).map_or(f64::INFINITY, |c| c.max(0.0)), |_| true);
            for (cell, entry) in cost.iter_mut().enumerate().filter(|(_, entry)| !entry.is_finite())
            {
                let (a, b) = (cell / count, cell % count);
                *entry = if paths.joins(a, b) { paths.length(a, b) } else { highest };
            }
        }
        let Some(embedding) = Embedding::new(&cost, count) else { continue };
        let leading = embedding.leading(rank, !loose.is_empty() && !is_guessed);
        for (a, k) in (0..count).flat_map(|a| (0..leading.cols()).map(move |k| (a, k))) {
            points[types[a] * rank + k] = leading[(a, k)];
        }
    }
    Matrix::new(n, rank, points)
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
        let error = crate::numeric::vector::largest(&force) / size;
        certificate.require(error, || format!("the force on type {}", labels.row(i)));
    }
    certificate
}
