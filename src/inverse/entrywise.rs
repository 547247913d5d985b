//! The symmetric and free sets, whose costs are bounded one by one. These batch on the GPU.

use std::borrow::Cow;

use super::draft::Draft;
use super::input::Input;
use crate::backend::cpu::Pairs;
use crate::backend::{Lane, Layout, Member, Passes};
use crate::error::Result;
use crate::limits::{self, Limits, Pattern, Seen, graph};
use crate::matrix::Matrix;
use crate::problem::{CostSet, Start};
use crate::regularizer::Family;
use crate::settings::Method;
use crate::solution::{Fitted, Solution, Status};
use crate::solver::engine::Engine;
use crate::solver::run::Run;
use crate::solver::{blocks, newton};

pub(super) fn solver(
    method: Method,
) -> impl FnMut(&mut dyn Passes, Layout, &mut [Lane], &mut [Run]) -> Result<()> {
    move |backend, layout, lanes, runs| match layout.solved {
        true => newton::solve(backend, layout, lanes, runs),
        false => blocks::solve(backend, layout, method, None, lanes, runs),
    }
}

/// For a metric or Euclidean cost, this begins the symmetric solve that comes first.
pub(super) fn begin<'a>(input: &'a Input<'a>, engine: &Engine, index: usize) -> Result<Draft<'a>> {
    let (paired, labels) = (input.problem.cost.is_symmetric(), input.problem.labels);
    let layout = input.layout(paired, input.uses_newton());
    let mut member = input.member();
    let mut limits = match (input.may_have_limits(), paired) {
        (false, _) => Limits::default(),
        (true, true) => {
            input.ensure_memory(1.3)?;
            limits::symmetric::of_symmetric_cost(&mut member, input.rows, labels)
        }
        (true, false) => {
            input.ensure_memory(1.3)?;
            let mut limits = Limits::of_free_cost(&mut member, input.cols, labels);
            limits.set_aside_forced_zeros(&mut member, input.cols, labels);
            limits
        }
    };
    if !paired && input.ridge() == 0.0 {
        member.unbounded = vec![true; input.rows];
    }
    let is_plain = layout.is_rotated()
        && layout.tables == 1
        && input.ridge() == 0.0
        && !(input.has_holes() || limits.sets_cells_aside)
        && input.range() <= Pairs::widest_range(input.family);
    input.ensure_memory(if is_plain { 1.3 } else { 3.0 + 3.0 * layout.tables as f64 })?;
    if layout.tables > 1
        && input.may_have_limits()
        && member.tables.iter().any(|table| table.counts.contains(&0.0))
    {
        limits.set_aside_vanishing_zeros(&mut member, layout, labels)?;
    }

    let mut draft = Draft::new(input, engine, index, layout, member, limits);
    draft.job.is_plain = is_plain;
    let member = &draft.job.member;
    let mut point = if paired { input.symmetric_start() } else { input.free_start() };
    if !(layout.solved && matches!(input.problem.start, Start::ClosedForm)) {
        if paired {
            layout.unrotate(&mut point);
        }
        let cost = starting_cost(input, member, &point, paired);
        point = input.potentials_for(member, &cost, point)?;
        if layout.is_rotated() {
            layout.rotate(&mut point);
        }
        if !layout.solved {
            draft.job.cost = Cow::Owned(cost);
        }
    }
    draft.job.lane = Lane::new(point);
    Ok(draft)
}

/// The closed form or the caller's guess, in the set and with +∞ where the answer has it.
pub(super) fn starting_cost(
    input: &Input,
    member: &Member,
    point: &[f64],
    paired: bool,
) -> Vec<f64> {
    let implied = input.implied_cost(member, point, paired);
    let mut cost = implied.clone();
    input.overlay_guess(&mut cost, paired);
    for (cell, entry) in cost.iter_mut().enumerate() {
        let (i, j) = (cell / input.cols, cell % input.cols);
        if paired && i == j {
            *entry = input.diagonal_cost(i);
        } else if implied[cell].is_nan() && input.ridge() == 0.0 {
            *entry = f64::INFINITY;
        } else if !(member.is_unbounded(i) || (paired && member.is_unbounded(j))) {
            *entry = entry.max(0.0);
        }
    }
    cost
}

/// Finishes the solve, and leaves p, q and the whole cost in the job.
pub(super) fn solve_on_host(draft: &mut Draft, engine: &Engine) -> Result<()> {
    let (input, job) = (draft.input, &mut draft.job);
    engine.on_host(job, &mut solver(input.settings.method))?;
    if job.layout.is_rotated() {
        super::weak_links::settle(input, engine, job)?;
        job.layout.unrotate(&mut job.lane.point);
    }
    if job.layout.paired {
        let diagonal = job.cost.to_mut().iter_mut().step_by(input.cols + 1);
        diagonal.enumerate().for_each(|(i, entry)| *entry = input.diagonal_cost(i));
    }
    Ok(())
}

pub(super) fn conclude(mut draft: Draft, engine: &Engine) -> Solution {
    let input = draft.input;
    if matches!(input.problem.cost, CostSet::Free) && input.ridge() == 0.0 {
        normalise_free_cost(&mut draft);
    }
    let (fit, degrees_of_freedom) = (draft.fit(), degrees_of_freedom(&draft));
    draft.limits.apply_marks(draft.job.cost.to_mut());
    if !draft.limits.loose.is_empty() {
        let removed = crate::cost::symmetric::normalise(
            draft.job.cost.to_mut(),
            input.rows,
            &draft.limits.loose,
        );
        draft.shift_potentials(|k| -removed[k % input.rows]);
    }
    draft.conclude(engine, fit, Some(degrees_of_freedom))
}

/// Picks the paper's member of the class C + a ⊕ b: the top mean level less each mean level.
fn normalise_free_cost(draft: &mut Draft) {
    let (rows, cols) = (draft.input.rows, draft.input.cols);
    let mut mean = vec![0.0; rows + cols];
    for (table, point) in
        draft.job.member.tables.iter().zip(draft.job.lane.point.chunks(rows + cols))
    {
        crate::solver::add_scaled(&mut mean, table.weight, point);
    }
    let cost = draft.job.cost.to_mut();
    cost.iter_mut()
        .enumerate()
        .for_each(|(cell, entry)| *entry -= mean[cell / cols] + mean[rows + cell % cols]);
    let lowest = cost.iter().copied().fold(f64::INFINITY, f64::min);
    cost.iter_mut().for_each(|entry| *entry -= lowest);
    draft.shift_potentials(|k| -mean[k] - 0.5 * lowest);
}

fn degrees_of_freedom(draft: &Draft) -> usize {
    let (input, member, paired) = (draft.input, &draft.job.member, draft.job.layout.paired);
    let (rows, cols) = (input.rows, input.cols);
    match (member.tables.len(), paired) {
        (1, false) => return 0,
        (1, true) if input.is_dense() => return (rows - 1) * rows.saturating_sub(2) / 2,
        (1, true) => return limits::symmetric::degrees_of_freedom(member, rows),
        _ => {}
    }
    let all = Pattern::of(&member.tables, cols);
    let has_cost = |i, j| {
        if paired { i == j || all.pair(i, j) == Seen::Flow } else { all.at(i, j) == Seen::Flow }
    };
    let rank = |pattern: &Pattern| {
        let is_fitted = |i, j| pattern.at(i, j) != Seen::Nothing && has_cost(i, j);
        let cells = pattern.cells().filter(|&(i, j)| is_fitted(i, j)).count();
        (cells, rows + cols - graph::flow_components(rows, cols, is_fitted, is_fitted).1)
    };
    let each: Vec<_> =
        member.tables.chunks(1).map(|table| rank(&Pattern::of(table, cols))).collect();
    let costs = all.cells().filter(|&(i, j)| has_cost(i, j) && (i < j || !paired)).count();
    // Some changes of cost are the same as changes of the potentials.
    let shared = if paired {
        draft.limits.loose.iter().filter(|&&loose| loose).count()
    } else {
        rank(&all).1
    };
    let (cells, potentials) =
        each.iter().fold((0, 0), |sum, table| (sum.0 + table.0, sum.1 + table.1));
    (cells + shared).saturating_sub(potentials + costs)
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

pub(super) fn solve_directly(input: &Input, engine: &Engine, index: usize) -> Result<Solution> {
    input.ensure_memory(3.2)?;
    let (family, cols, table) = (input.family, input.cols, &input.tables[0]);
    let limits = match input.is_dense() || family == Family::Ramp {
        true => Limits::default(),
        false => Limits::of_free_cost(&mut input.member(), cols, input.problem.labels),
    };
    let mut draft =
        Draft::new(input, engine, index, input.layout(false, false), input.member(), limits);
    let level = |count: f64| family.level(count / input.total);
    let top = level(table.survey.largest);
    let mut cost: Vec<f64> = table.counts.iter().map(|&count| top - level(count)).collect();
    draft.limits.apply_marks(&mut cost);
    let is_lower_bound = |cell: &usize| family == Family::Ramp && table.counts[*cell] == 0.0;
    let lower_bounds: Vec<_> =
        (0..cost.len()).filter(is_lower_bound).map(|cell| (cell / cols, cell % cols)).collect();
    if !lower_bounds.is_empty() {
        let cells = input.problem.labels.pairs(&lower_bounds);
        draft
            .limits
            .warnings
            .push(format!("the cost is only a lower bound at the cells with no flow: {cells}"));
    }
    (draft.job.cost, draft.job.lane.point, draft.job.suits_gpu) =
        (Cow::Owned(cost), input.free_start(), true);
    (draft.job.run.status, draft.job.run.history) = (Some(Status::Converged), vec![0.0]);
    let fitted = Fitted::Stored(vec![Matrix::new(input.rows, cols, table.counts.to_vec())]);
    Ok(Solution { lower_bounds, ..draft.conclude(engine, (fitted, 0.0), Some(0)) })
}
