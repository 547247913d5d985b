//! What a forward solve returns.

use std::time::Duration;

use super::outcome::{Outcome, Status, Work, outcome_accessors};
use crate::model::matrix::Matrix;
use crate::model::settings::Backend;
use crate::model::warning::Warning;

/// The answer to a forward problem.
///
/// ```
/// use invot::{Matrix, Settings, Status, Transport};
///
/// let cost = Matrix::from_rows(&[[1.0, 2.0], [2.0, 1.0]])?;
/// let half = [0.5, 0.5];
/// let plan = invot::forward(&Transport::new(&cost, &half, &half), &Settings::new().gamma(1e-4))?;
/// assert_eq!(plan.status(), Status::Converged);
/// assert!((plan.plan()[(0, 0)] - 0.5).abs() < 1e-8);
/// # Ok::<(), invot::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Plan {
    pub(crate) outcome: Outcome,
    pub(crate) plan: Matrix,
}

impl Plan {
    /// The plan, in the units of the row marginal.
    pub fn plan(&self) -> &Matrix {
        &self.plan
    }

    /// The plan, without a copy.
    pub fn into_plan(self) -> Matrix {
        self.plan
    }

    /// The largest relative error in a row or column sum of the plan.
    pub fn residual(&self) -> f64 {
        self.outcome.residual
    }

    outcome_accessors!();
}
