//! Checks for costs that rest on flows too faint for a stopping rule in one fixed norm to see.

use super::fitted_cells::{FittedCell, FittedSite, fitted_cells, fitted_sites};
use super::recovery::Recovery;
use crate::driver::certificate::{Certificate, allowance};
use crate::model::error::Result;
use crate::model::regularizer::Curve;
use crate::model::settings::{Method, Settings};
use crate::numeric::random::scattered;
use crate::numeric::vector::{add_scaled, largest};
use crate::solver::splitting::Splitting;

/// The splitting hardly moves a cell whose curvature is below this share of its weight.
const FAINT: f64 = 1e-4;
/// How far such cells are disturbed, in tolerances. It is well past what the certificate allows.
const DISTURBANCE: f64 = 1e4;

/// Runs the splitting until it is certified, and again after disturbing the faint cells. Such a
/// cell is right only if the others fix its cost, and then it comes back.
pub(super) fn until_stable<'s>(
    recovery: &mut Recovery,
    splitting: &mut Splitting<'s>,
    mut run: impl FnMut(&mut Recovery, &mut Splitting<'s>) -> Result<Certificate>,
) -> Result<Certificate> {
    let certificate = recovery.until_certified(|recovery| run(recovery, splitting))?;
    if !recovery.job.convergence.has_converged() || certificate.excess().is_some() {
        return Ok(certificate);
    }
    let Some(disturbance) = disturbance(recovery, splitting.set.weights()) else {
        return Ok(certificate);
    };
    let levels = |recovery: &Recovery| fitted_cells(recovery).map(|cell| cell.level).collect();
    let before: Vec<f64> = levels(recovery);
    splitting.disturb(&disturbance);
    recovery.job.convergence.status = None;
    let mut certificate = recovery.until_certified(|recovery| run(recovery, splitting))?;
    let mut drift = levels(recovery);
    add_scaled(&mut drift, -1.0, &before);
    let error = largest(&drift) / recovery.job.convergence.scale;
    certificate.require(error, || "a cost that rests on very faint flows".into());
    Ok(certificate)
}

/// A scattered change in each faint cell, or pair under a symmetric set, if there are any. One
/// that fits exactly is at its own optimum, and is left alone.
fn disturbance(recovery: &Recovery, weights: &[f64]) -> Option<Vec<f64>> {
    let (input, convergence) = (recovery.input, &recovery.job.convergence);
    let site = |row: usize, col: usize| match input.problem.cost.is_symmetric() {
        true => row.max(col) * input.cols + row.min(col),
        false => row * input.cols + col,
    };
    let sites = fitted_sites(recovery, weights.len(), site);
    let allowance = allowance(input.settings.tolerance());
    let change = |cell: usize| {
        let site = site(cell / input.cols, cell % input.cols);
        let FittedSite { residual, size, curvature, .. } = sites[site];
        let is_exact = size == 0.0 || input.ridge() == 0.0 && residual.abs() <= allowance * size;
        match curvature + input.ridge() < FAINT * weights[site] && !is_exact {
            true => DISTURBANCE * convergence.tol * convergence.scale * scattered(site),
            false => 0.0,
        }
    };
    let changes: Vec<f64> = (0..weights.len()).map(change).collect();
    (largest(&changes) > 0.0).then_some(changes)
}

/// The paper's methods have no multipliers to check, and are blind to faint flows. So their fit is
/// held against that of the default method, which takes far less time.
pub(super) fn require_default_fit(
    recovery: &Recovery,
    certificate: &mut Certificate,
) -> Result<()> {
    let input = recovery.input;
    let settings =
        Settings { method: Method::Auto, max_iter: None, progress: None, ..input.settings.clone() };
    let tables = super::recover(input.problem, &settings)?.fitted_tables();
    for FittedCell { table, row, col, level, .. } in fitted_cells(recovery) {
        let mass = input.family.mass(level);
        let other = tables[table][(row, col)] / input.tables[table].survey.total;
        let error = if mass == other { 0.0 } else { (mass - other).abs() / (mass + other) };
        certificate
            .require(error, || format!("the flow at {}", input.problem.labels.cell(row, col)));
    }
    Ok(())
}
