//! The trouble that a light diagonal gives a symmetric fit.

use crate::driver::certificate::Certificate;
use crate::driver::certificate::diagonal::DiagonalMisfit;
use crate::driver::recover::fitted_cells::fitted_cells;
use crate::driver::recover::recovery::Recovery;
use crate::model::regularizer::Curve;
use crate::model::warning::Warning;

/// The observed and the fitted mass of each observed cell on the diagonal, with its table and type.
fn stayers<'a>(recovery: &'a Recovery) -> impl Iterator<Item = (usize, usize, f64, f64)> + 'a {
    let (input, job, n) = (recovery.input, &recovery.job, recovery.input.rows);
    let tables = job.data.tables.iter().zip(job.iterate.point.chunks(2 * n)).enumerate();
    tables.flat_map(move |(t, (table, point))| {
        (0..n).filter_map(move |i| {
            let observed = Some(table.count(i, i, n) * table.scale).filter(|x| !x.is_nan())?;
            let fitted = input.family.mass(point[i] + point[n + i] - input.diagonal_cost(i));
            Some((t, i, observed, fitted))
        })
    })
}

/// Tells if the costs at their bound are there for a diagonal that does not fit.
pub(super) fn warning(recovery: &Recovery, certificate: &Certificate) -> Option<Warning> {
    let (input, pairs) = (recovery.input, certificate.at_bound.count());
    (pairs > 0 && recovery.job.convergence.has_converged()).then_some(())?;
    let n = input.rows;
    let mut misfit = DiagonalMisfit {
        whole: certificate.divergence,
        of_diagonal: 0.0,
        cells: 0,
        freedom: match input.ridge() > 0.0 {
            true => input.tables.len() * (n - 1) * (n - 2) / 2,
            false => super::degrees_of_freedom(recovery),
        },
        individuals: recovery.individuals(),
    };
    for (t, _, observed, fitted) in stayers(recovery) {
        let weight = recovery.job.data.tables[t].weight;
        misfit.of_diagonal += weight * input.family.divergence(observed, fitted);
        misfit.cells += 1;
    }
    misfit.warning_at_bound(pairs, n)
}

/// Holds Newton's answer to what the rounding of its gradient can hide.
///
/// A pair at its bound can leave a type's row or column to fitted flows far below the type's own.
/// Rounding the heavy flows then moves that potential, and no step shows it.
pub(super) fn require_firm_lines(recovery: &Recovery, certificate: &mut Certificate) {
    let (input, job, n) = (recovery.input, &recovery.job, recovery.input.rows);
    if input.ridge() > 0.0 || !input.family.facts().factors {
        return;
    }
    let rounding = |t: usize, i: usize| {
        let survey = &input.tables[t].survey;
        f64::EPSILON * (survey.row_sums[i] + survey.col_sums[i]) / survey.total
    };
    let is_faint = |&(t, i, observed, fitted): &(usize, usize, f64, f64)| {
        observed == 0.0 && certificate.is_beyond(rounding(t, i) / fitted)
    };
    let faint: Vec<_> = stayers(recovery).filter(is_faint).collect();
    if faint.is_empty() {
        return;
    }
    let site = |i: usize, j: usize| input.place(i.min(j), i.max(j)).expect("its pair has a cost");
    let mut totals = vec![0.0; input.cells()];
    fitted_cells(recovery).for_each(|cell| totals[site(cell.row, cell.col)] += cell.curvature);
    let mut lines = vec![0.0; job.layout.unknowns()];
    for cell in fitted_cells(recovery).filter(|cell| cell.curvature > 0.0) {
        let own = site(cell.row, cell.col);
        // A cost above its bound takes up part of any change in its cells.
        let is_held = cell.row == cell.col || job.cost[own] == 0.0;
        let left = cell.curvature * if is_held { 1.0 } else { 1.0 - cell.curvature / totals[own] };
        lines[2 * n * cell.table + cell.row] += left;
        lines[2 * n * cell.table + n + cell.col] += left;
    }
    for (t, i, ..) in faint {
        let softer = lines[2 * n * t + i].min(lines[2 * n * t + n + i]) / job.data.tables[t].weight;
        certificate.require(rounding(t, i) / softer, || {
            format!("a cost of type {}", input.problem.labels.row(i))
        });
    }
}
