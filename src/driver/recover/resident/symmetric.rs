//! The result of a resident symmetric fit.

use super::solution::{Finished, Fit};
use crate::backend::gpu::resident::{Finding, State};
use crate::degeneracy::symmetric::{warning_of_no_diagonal, warnings_of_pairs};
use crate::driver::certificate::warning_of_bounds;
use crate::model::labels::Sample;
use crate::model::matrix::Matrix;
use crate::model::problem::Problem;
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
    // Every table has 2n − 1 free potentials. With no diagonal, n of the costs repeat them.
    let repeated = if state.is_loose() { n } else { 0 };
    finished.solution(Fit {
        potentials,
        totals: findings.chunks(n).map(|lines| lines.iter().map(|line| line.total).sum()).collect(),
        divergence: findings.iter().map(|line| line.divergence).sum(),
        parameters: problem.tables.len() * (2 * n - 1) + state.finite as usize - repeated,
        warnings: warnings(problem, state, &cost, finished.status),
        cost,
    })
}

fn warnings(problem: &Problem, state: &State, cost: &Matrix, status: Status) -> Vec<Warning> {
    let infinite = sample(cost, state.infinite, f64::is_infinite);
    let unknown = sample(cost, state.unknown, f64::is_nan);
    let mut warnings: Vec<_> = warnings_of_pairs(&infinite, &unknown, problem.labels).collect();
    warnings.extend(state.is_loose().then(warning_of_no_diagonal));
    if status == Status::Converged {
        let held = sample(cost, state.held, |cost| cost == 0.0);
        warnings.extend(warning_of_bounds(&held, problem.labels));
    }
    warnings
}

/// The first few of the `count` pairs whose cost `is_marked`.
fn sample(cost: &Matrix, count: u32, is_marked: impl Fn(f64) -> bool) -> Sample<(usize, usize)> {
    let is_marked = &is_marked;
    let pairs = cost.as_slice().chunks(cost.cols()).enumerate().flat_map(|(i, row)| {
        let marked = row.iter().enumerate().skip(i + 1).filter(move |(_, cost)| is_marked(**cost));
        marked.map(move |(j, _)| (i, j))
    });
    Sample::of(count as usize, pairs)
}
