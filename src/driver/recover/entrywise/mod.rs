//! The symmetric and free sets, whose costs are bounded one by one. These batch on the GPU.

mod continuation;
mod diagonal;
mod interior;

use std::borrow::Cow;

use super::input::Input;
use super::recovery::{Fit, Recovery};
use super::starting_point::MOST_STEPS;
use crate::backend::cpu::SymmetricKernels;
use crate::backend::{Iterate, Layout, Passes, ProblemData};
use crate::cost::{free, sparse_symmetric, symmetric};
use crate::degeneracy::{self, Degeneracy};
use crate::driver::certificate::{Certificate, CostConditions};
use crate::model::error::Result;
use crate::model::matrix::Matrix;
use crate::model::problem::{CostSet, Start};
use crate::model::regularizer::Curve;
use crate::model::settings::Method;
use crate::model::solution::{Fitted, Solution, Status};
use crate::model::warning::WarningKind;
use crate::solver::convergence::Convergence;
use crate::solver::dispatcher::Dispatcher;
use crate::solver::{blocks, newton};

/// The matrices that a tuned solve takes: the cost, and a triangle of weights in f32.
const TUNED_MATRICES: f64 = 1.3;

pub(super) fn solver(
    method: Method,
) -> impl FnMut(&mut dyn Passes, Layout, &mut [Iterate], &mut [Convergence]) -> Result<()> {
    move |backend, layout, iterates, convergences| match layout.cost_eliminated {
        true => newton::solve(backend, layout, iterates, convergences),
        false => blocks::solve(backend, layout, method, None, iterates, convergences),
    }
}

/// For a metric or Euclidean cost, this begins the symmetric solve that comes first.
pub(super) fn begin<'a>(
    input: &'a Input<'a>,
    dispatcher: &Dispatcher,
    index: usize,
) -> Result<Recovery<'a>> {
    let (paired, labels) = (input.problem.cost.is_symmetric(), input.problem.labels);
    let layout = input.layout(paired, input.uses_newton());
    let mut data = input.data();
    let mut degeneracy = match (input.may_have_limits(), paired) {
        (false, _) => Degeneracy::default(),
        (true, true) => {
            input.ensure_memory(TUNED_MATRICES)?;
            match input.pattern() {
                Some(pattern) => degeneracy::sparse::of_symmetric_cost(&mut data, pattern, labels),
                None => degeneracy::symmetric::of_symmetric_cost(&mut data, input.rows, labels),
            }
        }
        (true, false) => {
            input.ensure_memory(TUNED_MATRICES)?;
            let mut degeneracy = Degeneracy::of_free_cost(&mut data, input.cols, labels);
            degeneracy.set_aside_forced_zeros(&mut data, input.cols, labels);
            degeneracy
        }
    };
    if !paired && input.ridge() == 0.0 {
        data.unbounded = vec![true; input.rows];
    }
    let is_plain = SymmetricKernels::serve(layout, input.ridge(), input.range());
    input.ensure_memory(if is_plain {
        TUNED_MATRICES
    } else {
        3.0 + 3.0 * layout.tables as f64
    })?;
    if layout.tables > 1 && input.may_have_limits() {
        degeneracy.refine_for_pooled(&mut data, layout, labels);
    }

    let mut recovery = Recovery::new(input, dispatcher, index, layout, data, degeneracy);
    recovery.job.is_plain = is_plain;
    let data = &recovery.job.data;
    let keeps_potentials = layout.is_rotated() && input.starts_without_cost();
    let mut point = match &input.problem.start {
        Start::Solution(earlier) if keeps_potentials => input.resumed_symmetric_start(earlier),
        _ if paired => input.symmetric_start(),
        _ => input.free_start(),
    };
    if !(keeps_potentials
        || layout.cost_eliminated && matches!(input.problem.start, Start::ClosedForm))
    {
        if paired {
            layout.unrotate(&mut point);
        }
        let cost = starting_cost(input, data, &point, paired);
        point = input.potentials_for(data, &cost, point)?;
        if layout.is_rotated() {
            layout.rotate(&mut point);
        }
        if !layout.cost_eliminated {
            recovery.job.cost = Cow::Owned(cost);
        }
    }
    recovery.job.iterate = Iterate::new(point);
    Ok(recovery)
}

/// The closed form or the caller's guess, in the set and with +∞ where the answer has it.
pub(super) fn starting_cost(
    input: &Input,
    data: &ProblemData,
    point: &[f64],
    paired: bool,
) -> Vec<f64> {
    let implied = input.implied_cost(data, point, paired);
    let mut cost = implied.clone();
    input.overlay_guess(&mut cost, paired);
    for (cell, entry) in cost.iter_mut().enumerate() {
        let (i, j) = (cell / input.cols, cell % input.cols);
        if paired && i == j {
            *entry = input.diagonal_cost(i);
        } else if implied[cell].is_nan() && input.ridge() == 0.0 {
            *entry = f64::INFINITY;
        } else if !(data.is_unbounded(i) || (paired && data.is_unbounded(j))) {
            *entry = entry.max(0.0);
        }
    }
    cost
}

/// Finishes the solve, and leaves p, q, the whole cost and their certificate in the recovery.
pub(super) fn solve_on_host(recovery: &mut Recovery, dispatcher: &Dispatcher) -> Result<()> {
    let (input, mut is_resumed) = (recovery.input, false);
    let has_fallback = interior::has_room(recovery);
    let max_iter = recovery.job.convergence.max_iter;
    if has_fallback {
        recovery.job.convergence.max_iter = max_iter.min(MOST_STEPS);
    }
    let mut certificate = recovery.until_certified(|recovery| {
        let (job, solver) = (&mut recovery.job, &mut solver(input.settings.method));
        if std::mem::replace(&mut is_resumed, true) && job.layout.is_rotated() {
            job.layout.rotate(&mut job.iterate.point);
        }
        continuation::solve(input, dispatcher, job, solver)?;
        if job.layout.cost_eliminated {
            super::weak_links::settle(input, dispatcher, job, solver)?;
        }
        if job.layout.is_rotated() {
            job.layout.unrotate(&mut job.iterate.point);
        }
        if job.layout.paired {
            let cost = job.cost.to_mut();
            input.diagonal_places().for_each(|(i, place)| cost[place] = input.diagonal_cost(i));
        }
        Ok(recovery.examine(CostConditions::Entrywise))
    })?;
    if recovery.job.layout.is_rotated() {
        diagonal::require_firm_lines(recovery, &mut certificate);
    }
    let most = input.settings.max_iter.unwrap_or(usize::MAX);
    if has_fallback && certificate.leaves_work(&recovery.job.convergence, most) {
        certificate = interior::take_over(recovery, certificate)?;
    }
    recovery.job.convergence.max_iter = max_iter;
    let job = &recovery.job;
    if !job.layout.cost_eliminated
        && job.convergence.has_converged()
        && super::weak_links::are_possible(input, job)
    {
        super::faint::require_default_fit(recovery, &mut certificate)?;
    }
    if recovery.job.layout.paired {
        certificate.of_diagonal = diagonal::warning(recovery, &certificate);
    }
    recovery.entrywise_certificate = certificate;
    Ok(())
}

pub(super) fn conclude(mut recovery: Recovery, dispatcher: &Dispatcher) -> Solution {
    let input = recovery.input;
    let certificate = std::mem::take(&mut recovery.entrywise_certificate);
    let (fit, degrees_of_freedom) =
        (Fit { fitted: recovery.fitted(), certificate }, degrees_of_freedom(&recovery));
    recovery.degeneracy.apply_marks(recovery.job.cost.to_mut());
    if !recovery.job.layout.paired && input.ridge() == 0.0 {
        normalise_free_cost(&mut recovery);
    } else if !recovery.degeneracy.loose.is_empty() {
        let (cost, loose) = (recovery.job.cost.to_mut(), &recovery.degeneracy.loose);
        let removed = match input.pattern() {
            Some(pattern) => sparse_symmetric::normalise(cost, pattern, loose),
            None => symmetric::normalise(cost, input.rows, loose),
        };
        recovery.shift_potentials(|k| -removed[k % input.rows]);
    }
    recovery.conclude(dispatcher, fit, Some(degrees_of_freedom))
}

fn normalise_free_cost(recovery: &mut Recovery) {
    let (cols, job) = (recovery.input.cols, &mut recovery.job);
    let terms = match recovery.degeneracy.has_open_potentials {
        true => free::least_squares_terms(&job.cost, cols),
        false => free::mean_potentials(
            &job.iterate.point,
            job.data.tables.iter().map(|table| table.weight),
        ),
    };
    let removed = free::normalise(job.cost.to_mut(), cols, terms);
    recovery.shift_potentials(|k| -removed[k]);
}

fn degrees_of_freedom(recovery: &Recovery) -> usize {
    let Layout { rows, cols, tables, paired, .. } = recovery.job.layout;
    if !recovery.input.is_dense() {
        return recovery.degeneracy.degrees_of_freedom;
    }
    let asymmetry = if paired { (rows - 1) * rows.saturating_sub(2) / 2 } else { 0 };
    asymmetry + (tables - 1) * (rows - 1) * (cols - 1)
}

/// Whether the answer is the paper's formula for the free set, with no iteration.
pub(super) fn is_direct(input: &Input) -> bool {
    let iterates =
        matches!(input.settings.method, Method::Ibcd | Method::IbcdGradient | Method::Alternating);
    matches!(input.problem.cost, CostSet::Free)
        && input.ridge() == 0.0
        && input.tables.len() == 1
        && !iterates
}

pub(super) fn solve_directly(
    input: &Input,
    dispatcher: &Dispatcher,
    index: usize,
) -> Result<Solution> {
    input.ensure_memory(3.2)?;
    let (family, cols, table) = (input.family, input.cols, &input.tables[0]);
    let degeneracy = match input.is_dense() || family.facts().reaches_zero {
        true => Degeneracy::default(),
        false => Degeneracy::of_free_cost(&mut input.data(), cols, input.problem.labels),
    };
    let mut recovery = Recovery::new(
        input,
        dispatcher,
        index,
        input.layout(false, false),
        input.data(),
        degeneracy,
    );
    let level = |count: f64| family.level(count / input.total);
    let top = level(table.survey.largest);
    let mut cost: Vec<f64> = table.counts.iter().map(|&count| top - level(count)).collect();
    recovery.degeneracy.apply_marks(&mut cost);
    // A curve that reaches zero has no limits to find, so nothing has named its zeros and holes.
    let unnamed = |is_wanted: fn(f64) -> bool| -> Vec<(usize, usize)> {
        let cells = 0..if family.facts().reaches_zero { table.counts.len() } else { 0 };
        cells
            .filter(|&cell| is_wanted(table.counts[cell]))
            .map(|cell| (cell / cols, cell % cols))
            .collect()
    };
    let lower_bounds = unnamed(|count| count == 0.0);
    if !lower_bounds.is_empty() {
        let cells = input.problem.labels.pairs(&lower_bounds);
        recovery.degeneracy.warnings.push(
            WarningKind::LowerBound.warning(format!(
                "the cost is only a lower bound at the cells with no flow: {cells}"
            )),
        );
    }
    recovery.degeneracy.warn_of_unobserved_cells(&unnamed(f64::is_nan), input.problem.labels);
    (recovery.job.cost, recovery.job.iterate.point, recovery.job.suits_gpu) =
        (Cow::Owned(cost), input.free_start(), true);
    (recovery.job.convergence.status, recovery.job.convergence.history) =
        (Some(Status::Converged), vec![0.0]);
    let fitted = Fitted::Stored(vec![Matrix::new(input.rows, cols, table.counts.to_vec())]);
    Ok(Solution {
        lower_bounds,
        ..recovery.conclude(
            dispatcher,
            Fit { fitted, certificate: Certificate::default() },
            Some(0),
        )
    })
}
