//! A set that the caller gives as a projection.

use super::faint;
use super::input::Input;
use super::projected::{begin, descend, enter, expected_curvatures, fitted_cells, split};
use super::recovery::{Fit, Recovery};
use crate::cost::Projector;
use crate::cost::custom::Custom;
use crate::degeneracy::Degeneracy;
use crate::driver::certificate::{self, Certificate, CostConditions};
use crate::model::error::{Error, Result};
use crate::model::problem::Projection;
use crate::model::solution::{Solution, Status};
use crate::numeric::vector::{add_scaled, largest};
use crate::solver::dispatcher::Dispatcher;
use crate::solver::splitting::Splitting;

/// The iterations before an entrywise set's weights are first brought up to date. Each later
/// stage is half as long again.
const FIRST_STAGE: usize = 30;

pub(super) fn solve(
    input: &Input,
    dispatcher: &Dispatcher,
    index: usize,
    projection: &dyn Projection,
) -> Result<Solution> {
    let (mut data, mut degeneracy) = (input.data(), Degeneracy::default());
    if input.may_have_limits() {
        degeneracy.set_aside_forced_zeros(&mut data, input.cols, input.problem.labels);
    }
    let mut recovery = begin(input, dispatcher, index, (data, degeneracy), None)?;
    let curvatures = expected_curvatures(&recovery);
    let set = || Custom::new(projection, &curvatures, input.rows, input.cols, input.settings.gamma);
    let start = |recovery: &Recovery| Splitting::new(Box::new(set()), recovery.job.cost.to_vec());
    let is_entrywise = input.uses_newton() && set().seems_entrywise(&recovery.job.cost);
    let examined = |recovery: &Recovery| {
        if recovery.job.cost.iter().any(|cost| !cost.is_finite()) {
            return Err(Error::input(
                "the custom projection gave a cost that is not finite; it must return the nearest member of a closed convex set",
            ));
        }
        Ok(examine(recovery, &mut set(), is_entrywise))
    };
    let certificate = if is_entrywise {
        recovery.until_certified(|recovery| {
            split_by_stages(recovery, dispatcher, &set)?;
            examined(recovery)
        })?
    } else if input.uses_newton() {
        let mut splitting = start(&recovery);
        faint::until_stable(&mut recovery, &mut splitting, |recovery, splitting| {
            split(recovery, dispatcher, splitting)?;
            examined(recovery)
        })?
    } else {
        let mut splitting = start(&recovery);
        enter(&mut recovery, &mut splitting)?;
        let mut certificate = recovery.until_certified(|recovery| {
            let cost = recovery.job.cost.to_vec();
            recovery.job.cost = descend(recovery, dispatcher, &mut splitting, cost)?.into();
            examined(recovery)
        })?;
        if recovery.job.convergence.has_converged() {
            faint::require_default_fit(&recovery, &mut certificate)?;
        }
        certificate
    };
    let fit = Fit { fitted: recovery.fitted(), certificate };
    Ok(recovery.conclude(dispatcher, fit, None))
}

/// Runs the splitting in the norm of the fit's own curvatures, which change as it goes.
fn split_by_stages<'s>(
    recovery: &mut Recovery,
    dispatcher: &Dispatcher,
    set: &dyn Fn() -> Custom<'s>,
) -> Result<()> {
    let (most, mut length) = (recovery.job.convergence.max_iter, FIRST_STAGE);
    let mut weights = expected_curvatures(recovery);
    loop {
        let convergence = &mut recovery.job.convergence;
        (convergence.max_iter, convergence.status) =
            (most.min(convergence.iterations + length), None);
        let mut splitting = Splitting::new(
            Box::new(set().weighted(in_series(&weights, recovery.input.cols))),
            recovery.job.cost.to_vec(),
        );
        split(recovery, dispatcher, &mut splitting)?;
        let convergence = &mut recovery.job.convergence;
        (convergence.max_iter, length) = (most, length + length / 2);
        if convergence.status != Some(Status::MaxIterations) || convergence.iterations >= most {
            return Ok(());
        }
        let fitted = Slopes::of(recovery).curvatures;
        weights
            .iter_mut()
            .zip(fitted)
            .filter(|(_, own)| own.is_normal())
            .for_each(|(weight, own)| *weight = own);
    }
}

/// A cell that outweighs its row or column is only as stiff as the rest of it, since that line's
/// potential follows its cost.
fn in_series(curvatures: &[f64], cols: usize) -> Vec<f64> {
    let mut by_col = vec![0.0; cols];
    curvatures.chunks(cols).for_each(|row| add_scaled(&mut by_col, 1.0, row));
    let of_row = |row: &[f64]| {
        let total: f64 = row.iter().sum();
        let stiffness =
            |(&own, col): (&f64, &f64)| own.min((total.min(*col) - own).max(f64::EPSILON * own));
        row.iter().zip(&by_col).map(stiffness).collect::<Vec<_>>()
    };
    curvatures.chunks(cols).flat_map(of_row).collect()
}

/// The objective in each cell's cost.
struct Slopes {
    slopes: Vec<f64>,
    sizes: Vec<f64>,
    curvatures: Vec<f64>,
}

impl Slopes {
    fn of(recovery: &Recovery) -> Self {
        let (cost, ridge, cols) = (&recovery.job.cost, recovery.input.ridge(), recovery.input.cols);
        let mut all = Self {
            slopes: cost.iter().map(|cost| ridge * cost).collect(),
            sizes: cost.iter().map(|cost| ridge * (1.0 + cost.abs())).collect(),
            curvatures: vec![ridge; cost.len()],
        };
        for cell in fitted_cells(recovery) {
            let at = cell.row * cols + cell.col;
            all.slopes[at] -= cell.residual;
            all.sizes[at] += cell.size;
            all.curvatures[at] += cell.curvature;
        }
        all
    }
}

/// At the optimum, a projected step down the gradient goes nowhere, however long it is.
///
/// If the set `is_entrywise`, a step long enough for the lightest cell loses no digit of the others.
/// That it goes nowhere proves the optimum whether or not the set is what it seemed.
fn examine(recovery: &Recovery, set: &mut dyn Projector, is_entrywise: bool) -> Certificate {
    let all = Slopes::of(recovery);
    let mut certificate = recovery.examine(CostConditions::OfTheSet);
    if is_entrywise && recovery.input.ridge() == 0.0 {
        require_held_totals(recovery, set, &all, &mut certificate);
    }
    let Slopes { mut slopes, sizes, curvatures } = all;
    let (cost, scale, mut length) =
        (&recovery.job.cost, recovery.job.convergence.scale, largest(&curvatures).recip());
    if is_entrywise {
        let allowance = certificate::allowance(recovery.input.settings.tolerance());
        let level =
            slopes.iter_mut().zip(sizes).filter(|(slope, size)| slope.abs() <= allowance * size);
        level.for_each(|(slope, _)| *slope = 0.0);
        length = slopes
            .iter()
            .filter(|slope| slope.is_normal())
            .fold(0.0, |most, slope| (scale / slope.abs()).max(most));
    }
    let mut moved = cost.to_vec();
    add_scaled(&mut moved, -length, &slopes);
    set.project(&mut moved, 0.0);
    add_scaled(&mut moved, -1.0, cost);
    certificate.require(largest(&moved) / scale, || "the cost's place in its set".into());
    certificate
}

/// Cells between their bounds fit exactly, so those at a bound must keep each line's total by
/// themselves. A heavy free cell would hide that they do not.
fn require_held_totals(
    recovery: &Recovery,
    set: &mut dyn Projector,
    all: &Slopes,
    certificate: &mut Certificate,
) {
    let (input, cost, scale) = (recovery.input, &recovery.job.cost, recovery.job.convergence.scale);
    let near = certificate::allowance(input.settings.tolerance()) * scale;
    let pushed = [-scale, scale].map(|push| {
        let mut moved: Vec<f64> = cost.iter().map(|cost| cost + push).collect();
        set.project(&mut moved, 0.0);
        moved
    });
    let is_held = |&cell: &usize| pushed.iter().any(|end| (end[cell] - cost[cell]).abs() <= near);
    let mut lines = vec![(0.0, 0.0); input.rows + input.cols];
    for cell in (0..cost.len()).filter(is_held) {
        for line in [cell / input.cols, input.rows + cell % input.cols] {
            lines[line] = (lines[line].0 + all.slopes[cell], lines[line].1 + all.sizes[cell]);
        }
    }
    for (line, (slope, size)) in lines.into_iter().enumerate() {
        certificate.require(certificate::relative(slope, size), || {
            format!("the flow at the bounds in {}", input.problem.labels.line(line, input.rows))
        });
    }
}
