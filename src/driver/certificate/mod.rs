//! The check of optimality that every answer must pass before it is called converged.
//!
//! It shares nothing with the solvers' stopping rules. It works the fit out afresh from the final
//! cost and potentials, and holds each condition to the size of its own row, column or cost.

pub(crate) mod diagonal;
mod residuals;
mod sparse;

use self::residuals::Residuals;
use crate::backend::{Layout, ProblemData};
use crate::model::labels::{Labels, Sample};
use crate::model::solution::Status;
use crate::model::warning::{Warning, WarningKind};
use crate::solver::convergence::Convergence;

/// An error in a level is about the same relative error in its mass, but a stopping rule only
/// estimates it, and under Burg and β it is relative to a typical cost. This allows for both.
const LENIENCE: f64 = 100.0;
/// Sums of many rounded masses cannot be held to much less.
const LEAST_ALLOWANCE: f64 = 1e-10;
/// A residual within this many roundings is as small as any method can make it.
const NEAR_ROUNDING: f64 = 1e3;

/// The largest relative error in a condition that a solve to this tolerance may leave.
pub(crate) fn allowance(tol: f64) -> f64 {
    (LENIENCE * tol).max(LEAST_ALLOWANCE)
}

/// What the conditions on the cost are.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum CostConditions {
    /// Each site's slope is zero, or pushes its cost against its bound.
    Entrywise,
    /// The set has its own, which the caller adds with [`Certificate::require`].
    OfTheSet,
}

/// A fit to examine, in the solver's units.
#[derive(Clone, Copy)]
pub(crate) struct Candidate<'a> {
    pub(crate) layout: Layout,
    pub(crate) data: &'a ProblemData<'a>,
    /// The whole cost, diagonal included.
    pub(crate) cost: &'a [f64],
    /// p and q for each table.
    pub(crate) point: &'a [f64],
    pub(crate) conditions: CostConditions,
    pub(crate) allowance: f64,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Certificate {
    allowance: f64,
    /// The largest relative error in any condition.
    error: f64,
    /// That condition, if it fails.
    flaw: Option<String>,
    pub(crate) divergence: f64,
    /// The sites whose cost would be negative, were it not bounded.
    pub(crate) at_bound: Sample<(usize, usize)>,
    /// What to say if it is the diagonal that holds them there, and so spoils the fit.
    pub(crate) of_diagonal: Option<Warning>,
    /// The force of a cone's conditions on each cell, if it is known. Empty if there is none.
    pub(crate) reactions: Option<Vec<f64>>,
}

impl Certificate {
    /// One with no conditions yet.
    pub(crate) fn new(allowance: f64) -> Self {
        Self { allowance, ..Self::default() }
    }

    /// Checks the rows and columns of each table, and the sites if they are entrywise.
    pub(crate) fn examine(candidate: Candidate, labels: Labels) -> Self {
        let Residuals { lines, divergence, worst_site, at_bound, mut anchors } =
            match candidate.data.pattern() {
                Some(pattern) => sparse::residuals(candidate, pattern),
                None => Residuals::of(candidate),
            };
        let mut certificate = Self { divergence, at_bound, ..Self::new(candidate.allowance) };
        let (error, site) = worst_site;
        certificate.require(error, || format!("the flow at {}", labels.cell(site.0, site.1)));

        let (Layout { rows, cols, paired, .. }, data) = (candidate.layout, candidate.data);
        let points = candidate.point.chunks(rows + cols);
        for ((lines, point), table) in lines.iter().zip(points).zip(&data.tables) {
            let line = |k: usize| {
                let (penalty, reach) = (data.ridge * point[k], data.ridge * (1.0 + point[k].abs()));
                (lines.residuals[k] + penalty, lines.sizes[k] + reach)
            };
            for k in 0..rows + cols {
                let ((residual, size), (own, own_size)) = (line(k), lines.diagonal(k % rows));
                certificate.require(relative(residual + own, size + own_size), || {
                    format!("the total of {}", labels.line(k, rows))
                });
            }
            // A heavy diagonal cell would hide an imbalance among the flows beside it.
            for i in (0..rows).filter(|_| paired) {
                let ((out, out_size), (back, back_size)) = (line(i), line(rows + i));
                certificate.require(relative(out - back, out_size + back_size), || {
                    format!("the net flow of type {}", labels.row(i))
                });
            }
            for (i, (residual, size)) in anchors.iter_mut().enumerate() {
                let ((own, own_size), sum) = (lines.diagonal(i), point[i] + point[rows + i]);
                *residual += table.weight * (2.0 * own + data.ridge * sum);
                *size += table.weight * (2.0 * own_size + data.ridge * (1.0 + sum.abs()));
            }
        }
        for (i, (residual, size)) in anchors.into_iter().enumerate() {
            certificate
                .require(relative(residual, size), || format!("the flow at {}", labels.cell(i, i)));
        }
        certificate
    }

    /// Adds a condition that is off by `error`, relative to its own size. NaN fails it.
    #[inline]
    pub(crate) fn require(&mut self, error: f64, condition: impl FnOnce() -> String) {
        let error = if error.is_nan() { f64::INFINITY } else { error };
        if error > self.error {
            self.error = error;
            self.flaw = (error > self.allowance).then(condition);
        }
    }

    /// Whether a condition with this error would fail.
    pub(crate) fn is_beyond(&self, error: f64) -> bool {
        error > self.allowance
    }

    /// How many times its allowance the worst condition is off by, if it fails.
    pub(crate) fn excess(&self) -> Option<f64> {
        self.flaw.as_ref().map(|_| self.error / self.allowance)
    }

    /// Whether a method has ended without an answer, with iterations left of `max_iter`, and for a
    /// reason that another method may not meet.
    pub(crate) fn leaves_work(&self, convergence: &Convergence, max_iter: usize) -> bool {
        convergence.iterations < max_iter
            && match convergence.status {
                Some(Status::Converged) => self.excess().is_some(),
                Some(Status::PrecisionLimit) => {
                    convergence.residual() >= NEAR_ROUNDING * convergence.epsilon
                }
                Some(Status::MaxIterations) | None => true,
                Some(Status::Interrupted) => false,
            }
    }

    /// Withdraws a claim of convergence that this does not bear out, and returns the reason.
    pub(crate) fn overrule(&self, convergence: &mut Convergence) -> Option<Warning> {
        let flaw = self.flaw.as_ref().filter(|_| convergence.has_converged())?;
        convergence.withdraw(self.error / LENIENCE);
        Some(WarningKind::NotOptimal.warning(format!(
            "the fit is not confirmed as the optimum: {flaw} is off by {:.0e} of its size, and rounding is the likely cause",
            self.error
        )))
    }
}

/// Names the sites whose cost would be negative, were it not bounded.
pub(crate) fn warning_of_bounds(sites: &Sample<(usize, usize)>, labels: Labels) -> Option<Warning> {
    (sites.count() > 0).then(|| WarningKind::AtBound.warning(format!(
        "the cost is held at its bound of 0 where there is more flow than any cost explains, so the model does not fit there ({} in all): {}",
        sites.count(),
        labels.sampled_pairs(sites)
    )))
}

/// A residual as a share of the size of its condition.
pub(crate) fn relative(residual: f64, size: f64) -> f64 {
    if residual == 0.0 { 0.0 } else { residual.abs() / size }
}
