//! From a finished regression to a [`Solution`].

use std::borrow::Cow;
use std::sync::Arc;

use super::audit::Audit;
use super::fitting::{Fit, Fitting, model};
use super::formula::{Formula, write_cost};
use super::specification::{flows, place};
use super::{findings, pair_effects};
use crate::backend::features::geometry::Geometry;
use crate::backend::features::{Flows, Model};
use crate::degeneracy::features::Limits;
use crate::driver::certificate::Certificate;
use crate::driver::recover::input::Input;
use crate::driver::recover::recovery;
use crate::model::compact::Compact;
use crate::model::estimates::Estimates;
use crate::model::matrix::Matrix;
use crate::model::plan;
use crate::model::settings::Backend;
use crate::model::solution::{Fitted, Solution, Status};
use crate::model::warning::WarningKind;
use crate::numeric::vector::add_scaled;
use crate::numeric::{memory, row_blocks};
use crate::solver::regression::Regression;

/// The fitted tables, in which the cells that were set aside are as observed.
fn fitted_tables(input: &Input, model: &Model, costs: &[Vec<f64>], potentials: &[f64]) -> Fitted {
    let observed = flows(input);
    let table = |t: usize| {
        let (cost, total) = (&costs[t % costs.len()], input.tables[t].survey.total);
        let mut fitted = plan::implied(input.family, cost, 1.0, model.halves(potentials, t), total);
        row_blocks::for_each_row(&mut fitted, input.cols, |i, row| {
            let unused =
                (0..input.cols).filter(|&j| model.tables[t].count(i, j, input.cols).is_nan());
            unused.for_each(|j| row[j] = observed[t].count(i, j, input.cols));
        });
        Matrix::new(input.rows, input.cols, fitted)
    };
    Fitted::Stored((0..observed.len()).map(table).collect())
}

/// A result whose cost and fit are worked out when they are asked for.
fn deferred(
    input: &Input,
    regression: &Regression,
    geometry: Geometry<'static>,
    mut potentials: Vec<f64>,
) -> Fitted {
    let empty = potentials
        .iter_mut()
        .zip(&regression.totals)
        .filter(|(_, total)| **total == 0.0 && input.ridge() == 0.0);
    empty.for_each(|(potential, _)| *potential = f64::NEG_INFINITY);
    Fitted::Compact(Compact::Computed(Arc::new(Formula {
        family: input.family,
        gamma: input.settings.gamma,
        shape: (input.rows, input.cols),
        geometry,
        coefficients: regression.point.coefficients.clone(),
        potentials,
        tables: flows(input).into_iter().map(Flows::into_owned).collect(),
    })))
}

/// Puts +∞ at the separated cells. A cost that tables share stays finite where another table
/// still uses it, since that table's own potentials do the separating.
fn mark_separated(model: &Model, limits: &Limits, costs: &mut [Vec<f64>]) {
    let is_shared = costs.len() < model.tables.len();
    for &(t, i, j) in &limits.separated {
        if !is_shared || model.tables.iter().all(|table| table.count(i, j, model.cols).is_nan()) {
            costs[if is_shared { 0 } else { t }][i * model.cols + j] = f64::INFINITY;
        }
    }
}

pub(super) fn conclude(fitting: Fitting, mut fit: Fit) -> Solution {
    let Fitting { mut recovery, dispatcher, design, tables, workspace, .. } = fitting;
    let input @ &Input { rows, cols, settings, .. } = recovery.input;
    let (model, mut effects) = (model(input, design, &tables), fit.pair_effects.take());
    let balances = fit.balances.take();
    let (Fit { limits, regression, .. }, values) = (&fit, &fit.regression.point.coefficients);
    let (mut potentials, offsets) =
        (regression.point.uncentred_potentials(), design.offsets(values, rows, cols));
    potentials.chunks_mut(rows + cols).for_each(|table| add_scaled(table, 1.0, &offsets));
    if let Some(effects) = &mut effects {
        pair_effects::normalise(&model, limits, &regression.independent, &mut potentials, effects);
        pair_effects::fill(&model, &limits.idle_pairs, f64::INFINITY, effects);
    }
    let is_plain = effects.is_none() && limits.emptied().next().is_none();
    let formula = (is_plain && model.is_sparse()).then(|| design.given().computed()).flatten();
    let (depth, mut first) = match formula {
        Some(_) => (0, None),
        None => (
            if design.geometry.varies() { tables.len() } else { 1 },
            Some(workspace.recycle(rows * cols)),
        ),
    };
    let cost = |t: usize| {
        let mut cost = first.take().unwrap_or_else(|| memory::zeroed(rows * cols));
        row_blocks::for_each_row(&mut cost, cols, |i, row| {
            write_cost(design.given(), values, (t, i), row)
        });
        effects.iter().for_each(|effects| add_scaled(&mut cost, 1.0, effects));
        cost
    };
    let mut costs: Vec<Vec<f64>> = (0..depth).map(cost).collect();
    let write_cost = &|(t, i): (usize, usize), row: &mut [f64]| match costs.get(t).or(costs.first())
    {
        Some(cost) => row.copy_from_slice(&cost[i * cols..][..cols]),
        None => write_cost(design.given(), values, (t, i), row),
    };
    // The caller is waiting, and without a table the audit takes as long as an iteration.
    let (mut certificate, mut cells) = (Certificate::default(), None);
    if formula.is_some() && recovery.job.convergence.status == Some(Status::Interrupted) {
        certificate.divergence = f64::NAN;
    } else {
        let audit = Audit { model, regression, write_cost, potentials: &potentials };
        let (found, count) = audit.certify(input, balances);
        (certificate, cells) = (found, Some(count + limits.remote.len()));
    }
    let fitted = match formula {
        Some(geometry) => deferred(input, regression, geometry, potentials.clone()),
        None if is_plain && input.pattern().is_none() => recovery.fitted(),
        None => fitted_tables(input, &model, &costs, &potentials),
    };
    for matrix in costs.iter_mut().chain(&mut effects) {
        pair_effects::fill(
            &model,
            limits.open_pairs.as_deref().unwrap_or_default(),
            f64::NAN,
            matrix,
        );
    }
    mark_separated(&model, limits, &mut costs);
    let stays_finite =
        |&(t, i, j): &(usize, usize, usize)| costs[t % depth][i * cols + j].is_finite();
    if let Some(cell) = limits.separated.iter().copied().find(stays_finite) {
        recovery.degeneracy.warnings.push(WarningKind::Limit.warning(format!(
            "the fit of 0 at {} stands for a limit, at a cost that other tables keep finite, so forward cannot rebuild it: use the fitted tables, or predict",
            place(input.problem, tables.len(), cell)
        )));
    }

    if settings.backend == Backend::Gpu
        && recovery.job.suits_gpu
        && !recovery.job.used_gpu
        && input.uses_newton()
    {
        recovery.degeneracy.warnings.push(WarningKind::CpuFallback.warning(
            "this model is past the limits of the GPU's kernels, so the CPU solved this problem",
        ));
    }
    let report = findings::report(input, design, &fit);
    let is_settled =
        matches!(recovery.job.convergence.status, Some(Status::Converged | Status::Interrupted));
    findings::warn_of_cells(input, limits, &mut recovery.degeneracy);
    findings::warn_of_coefficients(
        input,
        &fit,
        &report.coefficients,
        is_settled,
        &mut recovery.degeneracy.warnings,
    );
    findings::warn_of_errors(input, &fit, &mut recovery.degeneracy.warnings);
    let in_units = |values: Vec<f64>| {
        Matrix::new(rows, cols, values.into_iter().map(|value| settings.gamma * value).collect())
    };
    let estimates = Estimates {
        cells_in_use: cells,
        collinear: findings::collinear(limits),
        pair_effects: effects.map(in_units),
        later_costs: costs.drain(depth.min(1)..).map(in_units).collect(),
        ..Estimates::default()
    };
    (recovery.job.cost, recovery.job.iterate.point) =
        (Cow::Owned(costs.pop().unwrap_or_default()), potentials);
    let degrees_of_freedom =
        cells.map(|cells| cells.saturating_sub(limits.rank + findings::parameters(&fit)));
    let solution =
        recovery.conclude(dispatcher, recovery::Fit { fitted, certificate }, degrees_of_freedom);
    report.add_to(Solution { estimates, ..solution })
}
