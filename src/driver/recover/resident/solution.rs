//! Makes a [`Solution`] of what the device found, with no arithmetic on any cell.

use std::borrow::Cow;
use std::time::Duration;

use crate::backend::Table;
use crate::backend::gpu::resident::{Answer, State};
use crate::degeneracy::Pattern;
use crate::model::matrix::{Matrix, MatrixInput};
use crate::model::problem::Problem;
use crate::model::settings::{Backend, Settings};
use crate::model::solution::{Extent, Fitted, Outcome, Solution, Status, Work};
use crate::model::warning::Warning;

/// A member that has its verdict.
pub(super) struct Finished<'a> {
    pub(super) problem: &'a Problem<'a>,
    pub(super) settings: &'a Settings,
    pub(super) answer: Answer<'a>,
    pub(super) status: Status,
    pub(super) adapter: &'a str,
}

/// What either model makes of its findings. Counts are in [`State::count_unit`].
pub(super) struct Fit {
    pub(super) cost: Matrix,
    /// Those of the rows of every table, and those of the columns. They give fitted counts.
    pub(super) potentials: [Vec<f64>; 2],
    /// That of each table.
    pub(super) totals: Vec<f64>,
    pub(super) divergence: f64,
    /// The potentials and costs, or coefficients, that change the fit.
    pub(super) parameters: usize,
    pub(super) warnings: Vec<Warning>,
}

impl Finished<'_> {
    pub(super) fn cost(&self, t: usize) -> Matrix {
        let (rows, cols) = self.problem.shape();
        Matrix::new(rows, cols, self.answer.cost(t))
    }

    pub(super) fn solution(&self, fit: Fit) -> Solution {
        let (state, settings) = (self.answer.state, self.settings);
        let [row_potentials, col_potentials] = fit.potentials.map(|mut potentials| {
            let length = potentials.len() / fit.totals.len();
            for (own, total) in potentials.chunks_mut(length).zip(&fit.totals) {
                let half = 0.5 * total.ln();
                own.iter_mut().for_each(|value| *value = settings.gamma * (*value - half));
            }
            potentials
        });
        let history: Vec<f64> = state.history().iter().map(|&residual| residual.into()).collect();
        let outcome = Outcome {
            status: self.status,
            iterations: state.iterations as usize,
            gpu_iterations: state.iterations as usize,
            residual: history.last().copied().unwrap_or(f64::NAN),
            history,
            warnings: fit.warnings.into_iter().collect(),
            backend: Backend::Gpu,
            adapter: Some(self.adapter.into()),
            elapsed: Duration::ZERO,
            host_time: None,
            row_potentials,
            col_potentials,
            work: Work {
                passes: state.passes as usize,
                hessian_products: state.products as usize,
                ..Work::default()
            },
        };
        let (tables, divergence) =
            (self.problem.tables.iter().zip(&fit.totals), fit.divergence.max(0.0));
        Solution {
            outcome,
            family: settings.reg.family(),
            gamma: settings.gamma,
            cost: fit.cost.into(),
            estimates: Default::default(),
            fitted: Fitted::Implied(
                tables.map(|(table, &total)| extent(table, state, total)).collect(),
            ),
            divergence: divergence / fit.totals.iter().sum::<f64>(),
            deviance: Some(2.0 * divergence * state.count_unit()),
            degrees_of_freedom: Some((state.cells as usize).saturating_sub(fit.parameters)),
            coefficients: Vec::new(),
            affinity: None,
            coordinates: None,
            reactions: None,
            lower_bounds: Vec::new(),
        }
    }
}

fn extent(table: &MatrixInput, state: &State, total: f64) -> Extent {
    let hides_diagonal = state.is_loose();
    let observed = state.has_holes().then(|| {
        let counts = Cow::Borrowed(&*table.values);
        let as_stored = Table { counts, scale: 1.0, weight: 1.0, hides_diagonal, pattern: None };
        match table.column_major {
            true => Pattern::of_one(&as_stored, table.rows).observed.transposed(),
            false => Pattern::of_one(&as_stored, table.cols).observed,
        }
    });
    Extent { total: total * state.count_unit(), hides_diagonal, observed }
}
