//! The result of a resident symmetric fit.

use super::solution::{Finished, Fit};
use crate::backend::gpu::resident::Finding;
use crate::degeneracy::indices;
use crate::degeneracy::symmetric::{warning_of_loose_types, warnings_of_pairs};
use crate::driver::certificate::diagonal::DiagonalMisfit;
use crate::driver::certificate::{allowance, warning_of_bounds};
use crate::model::labels::Sample;
use crate::model::matrix::Matrix;
use crate::model::regularizer::Curve;
use crate::model::solution::{Solution, Status};
use crate::model::warning::Warning;

pub(super) fn solution(finished: &Finished) -> Solution {
    let (problem, state, cost) = (finished.problem, finished.answer.state, finished.cost(0));
    let (findings, n): (&[Finding], _) =
        (bytemuck::cast_slice(finished.answer.findings), cost.rows());
    let mut potentials = [
        findings.iter().map(|line| line.row_potential).collect(),
        findings.iter().map(|line| line.col_potential).collect(),
    ];
    // The device solves column-major tables as their transposes.
    if problem.tables[0].column_major {
        potentials.reverse();
    }
    let is_hole = |i: usize| problem.tables.iter().all(|table| table.values[i * (n + 1)].is_nan());
    let loose = indices(n, |i| state.is_loose() || is_hole(i));
    let mut solution = finished.solution(Fit {
        potentials,
        totals: findings.chunks(n).map(|lines| lines.iter().map(|line| line.total).sum()).collect(),
        divergence: findings.iter().map(|line| line.divergence).sum(),
        // Every table has 2n − 1 free potentials. A cost of each loose type repeats one.
        parameters: problem.tables.len() * (2 * n - 1) + state.finite as usize - loose.len(),
        warnings: warnings(finished, &cost, &loose),
        cost,
    });
    if let Some(warning) = warning_of_diagonal(finished, &solution) {
        solution.outcome.warnings.push(warning);
    }
    solution
}

/// Tells if the costs at their bound are there for a diagonal that does not fit.
fn warning_of_diagonal(finished: &Finished, solution: &Solution) -> Option<Warning> {
    let (state, n) = (finished.answer.state, finished.problem.shape().0);
    if state.held == 0 || finished.status != Status::Converged {
        return None;
    }
    let findings: &[Finding] = bytemuck::cast_slice(finished.answer.findings);
    let mut misfit = DiagonalMisfit {
        whole: 0.5 * solution.deviance?,
        of_diagonal: 0.0,
        cells: 0,
        freedom: solution.degrees_of_freedom?,
        individuals: 1.0,
    };
    for (table, lines) in finished.problem.tables.iter().zip(findings.chunks(n)) {
        let diagonal = table.values.iter().step_by(n + 1).zip(lines);
        for (&count, line) in diagonal.filter(|(count, _)| !count.is_nan()) {
            let fitted = (line.row_potential + line.col_potential).exp() * state.count_unit();
            misfit.of_diagonal += solution.family.divergence(count, fitted);
            misfit.cells += 1;
        }
        // Counts below 1 are shares, of at least one individual each. A row is enough to tell.
        let flows = table.values[..n].iter().filter(|&&count| count > 0.0);
        misfit.individuals = flows.fold(misfit.individuals, |most, count| most.max(count.recip()));
    }
    misfit.warning_at_bound(state.held as usize, n)
}

fn warnings(finished: &Finished, cost: &Matrix, loose: &[usize]) -> Vec<Warning> {
    let (state, labels) = (finished.answer.state, finished.problem.labels);
    let infinite = Sample::of(state.infinite as usize, pairs(cost, f64::is_infinite));
    let unknown = Sample::of(state.unknown as usize, pairs(cost, f64::is_nan));
    let mut warnings: Vec<_> = warnings_of_pairs(&infinite, &unknown, labels).collect();
    warnings.extend(warning_of_loose_types(loose, cost.rows(), labels));
    if finished.status == Status::Converged {
        let is_bounded = |i: &usize| loose.binary_search(i).is_err();
        let held = pairs(cost, |cost| cost == 0.0)
            .filter(|(i, j)| is_bounded(i) && is_bounded(j) && is_pushed(finished, (*i, *j)));
        warnings.extend(warning_of_bounds(&Sample::of(state.held as usize, held), labels));
    }
    warnings
}

/// Whether a pair at a cost of 0 has more flow than its fit. With whole counts, it may fit exactly.
fn is_pushed(finished: &Finished, (i, j): (usize, usize)) -> bool {
    let findings: &[Finding] = bytemuck::cast_slice(finished.answer.findings);
    let (mut observed, mut fitted, n) = (0.0, 0.0, finished.problem.shape().0);
    for (table, lines) in finished.problem.tables.iter().zip(findings.chunks(n)) {
        for (i, j) in
            [(i, j), (j, i)].into_iter().filter(|(i, j)| !table.values[i * n + j].is_nan())
        {
            observed += table.values[i * n + j] / finished.answer.state.count_unit();
            fitted += (lines[i].row_potential + lines[j].col_potential).exp();
        }
    }
    observed - fitted > allowance(finished.settings.tolerance()) * (observed + fitted)
}

/// The pairs whose cost `is_marked`.
fn pairs(
    cost: &Matrix,
    is_marked: impl Fn(f64) -> bool + Copy,
) -> impl Iterator<Item = (usize, usize)> {
    cost.as_slice().chunks(cost.cols()).enumerate().flat_map(move |(i, row)| {
        let marked = row.iter().enumerate().skip(i + 1).filter(move |(_, cost)| is_marked(**cost));
        marked.map(move |(j, _)| (i, j))
    })
}
