//! Symmetric, linear and bilinear fits that a GPU takes from the caller's tables to a certified cost.
//!
//! It serves the common case: entropy, no penalty, and a pattern of zeros and holes that leaves the
//! answer finite and unique. The device itself decides the last, and declines what is left.

mod buffers;
mod regression;
mod relay;
mod solution;
mod symmetric;

use std::borrow::Cow;
use std::collections::BTreeMap;

use rayon::prelude::*;

pub use self::buffers::{GpuTables, recover_to_buffer};
use self::relay::Relay;
use self::solution::Finished;
use crate::backend::gpu::resident::{Request, Shape, Source};
use crate::cost::design::Design;
use crate::driver::batch::Numbered;
use crate::driver::certificate;
use crate::model::capacity;
use crate::model::error::{ErrorKind, Result};
use crate::model::features::PairEffects;
use crate::model::problem::{CostSet, Problem, Start};
use crate::model::regularizer::Curve;
use crate::model::settings::{Method, Precision, Settings};
use crate::model::solution::Solution;
use crate::solver::convergence::Monitor;
use crate::solver::dispatcher::Dispatcher;

/// The tightest tolerance that the device's 48 bits can vouch for, and the same in single
/// precision, which may promise no more than f32 could.
fn least_tolerance(precision: Precision) -> f64 {
    match precision {
        Precision::Double => 1e-10,
        Precision::Single => 1e-5,
    }
}

fn suits_settings(settings: &Settings) -> bool {
    settings.reg.family().facts().factors
        && (settings.lambda, settings.l1) == (0.0, 0.0)
        && matches!(settings.method, Method::Auto | Method::Newton)
        && settings.tolerance() >= least_tolerance(settings.precision)
}

/// None for a problem that the device's solvers do not serve.
pub(super) fn shape(problem: &Problem, settings: &Settings) -> Option<Shape> {
    // A new field must be weighed here, or the device would pass over it.
    let Problem {
        cost,
        start: Start::ClosedForm,
        pair_effects: PairEffects::None,
        diagonal: None,
        rank: None,
        tables,
        features: more,
        clusters,
        exclude_diagonal,
        sparse: _,
        labels: _,
        standardize: _,
        feature_names: _,
    } = problem
    else {
        return None;
    };
    let first = tables.first().filter(|_| clusters.is_empty() && suits_settings(settings))?;
    let lie_alike = || tables.iter().all(|table| table.column_major == first.column_major);
    let features = match cost {
        CostSet::Symmetric if more.is_empty() && lie_alike() => None,
        CostSet::Bilinear { .. } if more.is_empty() => Some(regression::features(problem)?),
        CostSet::Linear(_) => Some(regression::features(problem)?),
        CostSet::Symmetric
        | CostSet::Bilinear { .. }
        | CostSet::Free
        | CostSet::Metric
        | CostSet::Euclidean
        | CostSet::Custom(_) => return None,
    };
    let (rows, cols, hides_diagonal) = (first.rows, first.cols, *exclude_diagonal);
    Some(Shape { rows, cols, tables: tables.len(), hides_diagonal, features })
}

fn request(settings: &Settings, shape: Shape) -> Request {
    Request {
        shape,
        is_single: false,
        gamma: settings.gamma,
        tolerance: settings.tolerance(),
        allowance: certificate::allowance(settings.tolerance()),
        most_iterations: settings.max_iter.unwrap_or(usize::MAX),
    }
}

/// A problem that goes to the device.
struct Member<'a> {
    /// Its position in the caller's batch or stream.
    index: usize,
    problem: &'a Problem<'a>,
    /// That of a bilinear cost.
    design: Option<Design<'static>>,
    solution: &'a mut Option<Solution>,
}

/// A solution for each problem that the device can finish.
pub(super) fn solve(
    problems: &[Numbered<Problem>],
    dispatcher: &Dispatcher,
) -> Result<Vec<Option<Solution>>> {
    let settings = dispatcher.settings;
    let mut solutions: Vec<_> = problems.iter().map(|_| None).collect();
    let mut alike: BTreeMap<Shape, Vec<Member>> = BTreeMap::new();
    for (&(index, problem), solution) in problems.iter().zip(&mut solutions) {
        let is_valid = |_: &Shape| super::input::check(problem, settings).is_ok();
        let Some(shape) = shape(problem, settings).filter(is_valid) else { continue };
        let design = regression::design(problem);
        if design.as_ref().is_none_or(regression::is_clear) {
            alike.entry(shape).or_default().push(Member { index, problem, design, solution });
        }
    }
    for (shape, mut members) in alike {
        match solve_alike(&mut members, shape, dispatcher) {
            // The other routes take less memory.
            Err(error) if error.kind() == ErrorKind::TooLarge => {}
            outcome => outcome?,
        }
    }
    Ok(solutions)
}

fn solve_alike(members: &mut [Member], shape: Shape, dispatcher: &Dispatcher) -> Result<()> {
    let (settings, monitor) = (dispatcher.settings, dispatcher.monitor.as_deref());
    let Some(gpu) = &dispatcher.gpu else { return Ok(()) };
    let Some(plan) = gpu.plan(request(settings, shape)) else { return Ok(()) };
    for members in members.chunks_mut(plan.capacity()) {
        if monitor.is_some_and(Monitor::is_stopped) {
            break;
        }
        // Each cost, and its copy on the way from the device.
        let cells = members.len() * shape.costs() * shape.rows * shape.cols;
        capacity::ensure(2.0 * cells as f64, String::new)?;
        let (mut matrices, mut traits) = (Vec::new(), Vec::new());
        for Member { problem, design, .. } in &*members {
            match shape.features {
                Some(_) => matrices.extend(regression::matrices(problem)),
                None => {
                    matrices.extend(problem.tables.iter().map(|table| Cow::from(&*table.values)))
                }
            }
            traits.extend(design.iter().flat_map(regression::traits));
        }
        let source = Source::Doubles { matrices: &matrices, traits: &traits };
        let resident = gpu.admit(plan, source, 0..members.len())?;
        drop(matrices);
        let mut relays: Vec<_> = members.iter().map(|own| Relay::new(own.index, monitor)).collect();
        let answers = resident.solve(None, |answers| Relay::all(&mut relays, answers))?;

        let all: Vec<_> = answers.members().zip(relays).zip(members).collect();
        all.into_par_iter().for_each(|((answer, mut relay), member)| {
            let Some(status) = relay.status(answer.state) else { return };
            let (problem, adapter) = (member.problem, &*gpu.device().name);
            let finished = &Finished { problem, settings, answer, status, adapter };
            *member.solution = Some(match shape.features {
                Some(features) => regression::solution(finished, features, member.design.as_ref()),
                None => symmetric::solution(finished),
            });
        });
    }
    Ok(())
}
