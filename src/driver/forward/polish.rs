//! From a plan that has its marginals to one that is right in every cell, and its certificate.
//!
//! An error of ε in the marginals can be an error of ε/s in a flow across a cut that carries the
//! share s of the mass. Most plans have no faint cut, which one pass shows. In the others, the
//! faintest cuts are balanced by their own flows, and the marginals are met closely enough for the
//! rest.

use super::cuts::{self, Cuts};
use super::input::Checked;
use crate::backend::cpu::scans::Survey;
use crate::backend::{Iterate, Layout};
use crate::driver::certificate::{self, Certificate};
use crate::model::error::Result;
use crate::model::plan;
use crate::model::regularizer::Curve;
use crate::model::solution::Status;
use crate::numeric::extended::Extended;
use crate::numeric::row_blocks;
use crate::numeric::vector::{add_scaled, largest};
use crate::solver::dispatcher::{Dispatcher, Job};
use crate::solver::newton;

/// A link is weak if it has this share of what a cell of an even plan has of its line, or less than
/// `WEAKEST` of all that hangs on it.
const BELOW_TYPICAL: f64 = 0.01;
const WEAKEST: f64 = 1e-6;
/// The flow across a cut is held to this share of the certificate's allowance.
const MARGIN: f64 = 0.1;
/// Sums of rounded flows meet a marginal no more closely than this.
const LEAST_GOAL: f64 = 1e-14;
/// A flow that is far too large falls by a factor of e in a round.
const MOST_ROUNDS: usize = 100;

struct Polish<'p, 'a> {
    checked: &'p Checked<'p>,
    job: &'p mut Job<'a>,
    /// The potentials that have gone into the job's cost. It is empty if none have.
    absorbed: Vec<f64>,
}

/// The plan of a job that Newton's method has ended. The job is left with its whole potentials.
pub(super) fn finish(
    checked: &Checked,
    job: &mut Job,
    dispatcher: &Dispatcher,
) -> Result<(Vec<f64>, Certificate)> {
    let (Layout { rows, cols, .. }, tol) = (checked.layout, job.convergence.tol);
    let allowance = certificate::allowance(tol);
    let weak = (BELOW_TYPICAL / rows.max(cols) as f64).max(WEAKEST);
    let mut polish = Polish { checked, job, absorbed: Vec::new() };
    polish.refine(dispatcher)?;
    let (mut goal, mut rounds) = (tol, 0);
    loop {
        let (plan, errors, sharpness) = polish.plan();
        let mut certificate = Certificate::new(allowance);
        for (k, &error) in errors.iter().enumerate() {
            certificate.require(error, || format!("the total of {}", checked.labels.line(k, rows)));
        }
        let (job, error) = (&mut *polish.job, largest(&errors).max(f64::EPSILON));
        let is_settled = match job.convergence.status {
            Some(Status::Converged) => {
                error <= allowance * sharpness * cuts::overlap(checked, &plan)
            }
            // A cut that is far out of balance can itself be what stalls Newton's method.
            Some(Status::PrecisionLimit) => job.convergence.epsilon > f64::EPSILON,
            _ => true,
        };
        let step = (!is_settled).then(|| Cuts::new(checked, job, &plan, weak).step());
        let goes_on = match step.filter(|step| step.error > MARGIN * allowance) {
            Some(_) if job.convergence.is_asked_to_stop() => {
                job.convergence.status = Some(Status::Interrupted);
                false
            }
            Some(step) if rounds == MOST_ROUNDS || step.shifts.is_empty() => {
                certificate.require(step.error / MARGIN, || {
                    format!("the faint flow that joins {}", checked.labels.line(step.line, rows))
                });
                false
            }
            Some(step) => {
                polish.absorb(&step.shifts);
                true
            }
            None if is_settled || !job.convergence.has_converged() => false,
            None if goal < tol => false,
            None => {
                goal = tol.min((allowance * weak.min(sharpness)).max(LEAST_GOAL));
                goal < error.min(tol)
            }
        };
        if !goes_on {
            add_scaled(&mut polish.job.iterate.point, 1.0, &polish.absorbed);
            return Ok((plan, certificate));
        }
        drop(plan);
        polish.resume(goal, dispatcher)?;
        rounds += 1;
    }
}

impl Polish<'_, '_> {
    /// The plan in the caller's unit, the relative error in each marginal, and the share of a flow's
    /// accuracy that the lightest has. That is 1, unless all flows share one absolute error.
    fn plan(&self) -> (Vec<f64>, Vec<f64>, f64) {
        let Checked { layout: Layout { family, rows, cols, .. }, total, .. } = *self.checked;
        let Iterate { point, cost_scale, .. } = &self.job.iterate;
        let plan = plan::implied(family, &self.job.cost, *cost_scale, point.split_at(rows), total);
        let survey = Survey::of(&plan, rows, cols);
        let lines = survey.row_sums.iter().chain(&survey.col_sums).zip(&self.checked.marginals);
        let error =
            |(sum, mass): (&f64, &f64)| (sum / total - mass).abs() / mass.max(f64::MIN_POSITIVE);
        let errors = lines.map(error).collect();
        (plan, errors, if family.facts().reaches_zero { survey.range().recip() } else { 1.0 })
    }

    /// Takes the potentials, and any `shifts` of them, into the cost without rounding.
    fn absorb(&mut self, shifts: &[f64]) {
        let Layout { rows, cols, .. } = self.checked.layout;
        let fresh = Iterate::new(vec![0.0; rows + cols]);
        let Iterate { point, cost_scale, .. } = std::mem::replace(&mut self.job.iterate, fresh);
        let shift = |line: usize| shifts.get(line).copied().unwrap_or(0.0);
        row_blocks::for_each_row(self.job.cost.to_mut(), cols, |i, row| {
            for (cost, j) in row.iter_mut().zip(rows..).filter(|(cost, _)| cost.is_finite()) {
                let reduced = Extended::from(*cost) * cost_scale - point[i] - point[j];
                let reduced = (reduced - (shift(i) + shift(j))).high;
                *cost = if reduced.is_nan() { f64::INFINITY } else { reduced };
            }
        });
        self.absorbed.resize(rows + cols, 0.0);
        add_scaled(&mut self.absorbed, 1.0, &point);
        add_scaled(&mut self.absorbed, 1.0, shifts);
    }

    /// A level is a small difference of large numbers when γ is small, and under the quadratic
    /// regularizer so is a mass. If their rounding stopped the solve, it goes on without them.
    fn refine(&mut self, dispatcher: &Dispatcher) -> Result<()> {
        let convergence = &mut self.job.convergence;
        if convergence.status != Some(Status::PrecisionLimit) || convergence.epsilon > f64::EPSILON
        {
            return Ok(());
        }
        let lightest = self.checked.layout.family.unit(self.checked.lightest());
        convergence.unit = convergence.unit.min(lightest);
        (convergence.status, self.job.is_plain) = (None, false);
        self.absorb(&[]);
        dispatcher.on_host(self.job, &mut newton::solve)
    }

    /// Meets the marginals again, to a `goal` that rounding is allowed to put out of reach.
    fn resume(&mut self, goal: f64, dispatcher: &Dispatcher) -> Result<()> {
        let tol = std::mem::replace(&mut self.job.convergence.tol, goal);
        self.job.convergence.status = None;
        dispatcher.on_host(self.job, &mut newton::solve)?;
        self.refine(dispatcher)?;
        let convergence = &mut self.job.convergence;
        convergence.tol = tol;
        if convergence.status == Some(Status::PrecisionLimit) && convergence.residual() <= tol {
            convergence.status = Some(Status::Converged);
        }
        Ok(())
    }
}
