//! A set that the caller gives as a projection.

use super::fitted_cells::{FittedSite, fitted_sites};
use super::input::Input;
use super::projected::{begin, descend, enter, expected_curvatures, split};
use super::recovery::{Fit, Recovery};
use super::{bounded, faint};
use crate::cost::Projector;
use crate::cost::bounds::Bounds;
use crate::cost::custom::Custom;
use crate::degeneracy::Degeneracy;
use crate::driver::certificate::{self, Certificate, CostConditions};
use crate::model::error::{Error, Result};
use crate::model::problem::Projection;
use crate::model::solution::Solution;
use crate::numeric::vector::{add_scaled, largest};
use crate::solver::dispatcher::Dispatcher;
use crate::solver::splitting::Splitting;

pub(super) fn solve(
    input: &Input,
    dispatcher: &Dispatcher,
    index: usize,
    projection: &dyn Projection,
) -> Result<Solution> {
    let Input { rows, cols, settings, .. } = input;
    let set =
        |curvatures: &[f64]| Custom::new(projection, curvatures, *rows, *cols, settings.gamma);
    let bounds = (input.uses_newton() && bounded::has_room(input))
        .then(|| Bounds::of(&mut set(&vec![1.0; input.cells()])))
        .flatten();

    let (mut data, mut degeneracy) = (input.data(), Degeneracy::default());
    if input.may_have_limits() {
        if let Some(bounds) = &bounds {
            degeneracy = Degeneracy::of_bounds(&mut data, bounds, *cols, input.problem.labels);
        }
        degeneracy.set_aside_forced_zeros(&mut data, *cols, input.problem.labels);
    }
    let mut recovery = begin(input, dispatcher, index, (data, degeneracy), None)?;
    let curvatures = expected_curvatures(&recovery);
    let start = |recovery: &Recovery| {
        Splitting::new(Box::new(set(&curvatures)), recovery.job.cost.to_vec())
    };
    let examined = |recovery: &Recovery| {
        if recovery.job.cost.iter().any(|cost| !cost.is_finite()) {
            return Err(Error::input(
                "the custom projection gave a cost that is not finite; it must return the nearest member of a closed convex set",
            ));
        }
        Ok(examine(recovery, &mut set(&curvatures), bounds.as_ref()))
    };
    let certificate = if let Some(bounds) = &bounds {
        let start = bounds.by_cell(&bounds.region(recovery.job.convergence.unit).start);
        let potentials =
            input.fitted_potentials(&recovery.job.data, &start, input.independent_start())?;
        bounded::solve(&mut recovery, bounds, potentials, &examined)?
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
    recovery.degeneracy.apply_marks(recovery.job.cost.to_mut());
    Ok(recovery.conclude(dispatcher, fit, None))
}

/// At the optimum, a projected step down the gradient goes nowhere, however long it is.
///
/// Within `bounds`, a step long enough for the lightest site loses no digit of the others. It is
/// the caller's own projection that must then bring it back.
fn examine(recovery: &Recovery, set: &mut dyn Projector, bounds: Option<&Bounds>) -> Certificate {
    let (input, cost, scale) = (recovery.input, &recovery.job.cost, recovery.job.convergence.scale);
    let (ridge, cells) =
        (input.ridge(), fitted_sites(recovery, cost.len(), |i, j| i * input.cols + j));
    let terms = |(cost, cell): (&f64, &FittedSite)| {
        (ridge * cost - cell.residual, ridge * (1.0 + cost.abs()) + cell.size)
    };
    let (mut slopes, mut sizes): (Vec<f64>, Vec<f64>) = cost.iter().zip(&cells).map(terms).unzip();
    let curvatures: Vec<f64> = cells.iter().map(|cell| ridge + cell.curvature).collect();
    let mut length = largest(&curvatures).recip();
    if let Some(bounds) = bounds {
        [&mut slopes, &mut sizes].into_iter().for_each(|values| bounds.average(values));
        let allowance = certificate::allowance(input.settings.tolerance());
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
    let mut certificate = recovery.examine(CostConditions::OfTheSet);
    certificate.require(largest(&moved) / scale, || "the cost's place in its set".into());
    certificate
}
