//! From the solutions of the resamples to intervals, with an account of those that failed.

use std::sync::OnceLock;

use super::dispersion::Excess;
use super::ends::{Kept, TAIL};
use super::intervals::Intervals;
use crate::model::capacity;
use crate::model::error::Result;
use crate::model::estimates::Coefficient;
use crate::model::labels::{Sample, list};
use crate::model::problem::Problem;
use crate::model::solution::{Solution, Status};
use crate::model::warning::{Warning, WarningKind};
use crate::numeric::tails::Tails;

/// With fewer resamples than this, none lies beyond either end.
const FEWEST_FOR_A_TAIL: usize = 40;

/// The resamples so far.
pub(super) struct Tally<'a> {
    problem: &'a Problem<'a>,
    fit: &'a Solution,
    wanted: usize,
    kept: Kept<'a>,
    /// Of the entries that are `kept`, and then of the coefficients.
    tails: Tails,
    converged: usize,
    failed: usize,
    /// Why the first resample to fail did.
    first_failure: Option<Result<Status>>,
}

impl<'a> Tally<'a> {
    pub(super) fn new(problem: &'a Problem<'a>, fit: &'a Solution, wanted: usize) -> Result<Self> {
        let kept = Kept::new(problem, fit, wanted)?;
        let streams = kept.costs(fit).count() + fit.coefficients().len();
        capacity::ensure(streams as f64 * Tails::size(TAIL, wanted) as f64, || {
            format!("the intervals of {streams} estimates from {wanted} resamples")
        })?;
        let tails = Tails::new(streams, TAIL, wanted);
        Ok(Self { problem, fit, wanted, kept, tails, converged: 0, failed: 0, first_failure: None })
    }

    pub(super) fn add(&mut self, result: Result<Solution>) {
        match result {
            Ok(solution) if solution.status() == Status::Converged => {
                let coefficients = solution.coefficients().iter().map(Coefficient::estimate);
                self.tails.add(self.kept.costs(&solution).chain(coefficients));
                self.kept.add(solution);
                self.converged += 1;
            }
            Ok(solution) if solution.status() == Status::Interrupted => {}
            failure => {
                self.first_failure.get_or_insert(failure.map(|solution| solution.status()));
                self.failed += 1;
            }
        }
    }

    pub(super) fn finish(self, excess: Option<Excess>) -> Intervals {
        let resamples = self.converged + self.failed;
        let status = match &self.first_failure {
            _ if resamples < self.wanted => Status::Interrupted,
            Some(failure) if self.converged == 0 => {
                failure.clone().unwrap_or(Status::MaxIterations)
            }
            _ => Status::Converged,
        };
        let mut warnings = self.warnings_of_resamples();
        warnings.extend(excess.and_then(|excess| excess.warning("the bootstrap's intervals are")));
        warnings.extend(self.warnings_of_estimates());
        let mut quantiles = self.tails.into_quantiles().into_iter();
        Intervals {
            ends: self.kept.into_ends(self.fit, &mut quantiles),
            built: OnceLock::new(),
            coefficients: quantiles.map(|[lower, upper]| (lower, upper)).collect(),
            resamples,
            failed: self.failed,
            status,
            excess,
            warnings: warnings.into_iter().collect(),
        }
    }

    fn warnings_of_resamples(&self) -> Vec<Warning> {
        let Self { wanted, converged, failed, .. } = *self;
        let tried = converged + failed;
        let stopped = (tried < wanted).then(|| {
            WarningKind::Resamples
                .warning(format!("the bootstrap was stopped after {tried} of {wanted} resamples"))
        });
        let failures = self.first_failure.as_ref().map(|failure| {
            let cause = match failure {
                Ok(status) => format!("ended as {status}"),
                Err(error) => format!("was refused: {error}"),
            };
            WarningKind::Resamples.warning(format!("{failed} of {tried} resamples failed, and the intervals leave them out; the first {cause}"))
        });
        let few = (1..FEWEST_FOR_A_TAIL).contains(&converged).then(|| {
            WarningKind::Resamples.warning(format!(
                "intervals from only {converged} resamples cover less than 95%; use about 1000"
            ))
        });
        [stopped, failures, few].into_iter().flatten().collect()
    }

    /// Names the estimates whose intervals say less than they seem to.
    fn warnings_of_estimates(&self) -> Vec<Warning> {
        let (problem, fit) = (self.problem, self.fit);
        let mut counts = self.tails.counts().iter();
        let mut open = Sample::default();
        for ((cell, cost), &count) in
            self.kept.cells(fit).zip(self.kept.costs(fit)).zip(&mut counts)
        {
            open.add_flagged((!cost.is_nan() && count < self.converged).into(), |_| cell);
        }
        let is_lost = |(coefficient, count): &(&Coefficient, &usize)| {
            !coefficient.estimate().is_nan() && **count < self.converged
        };
        let lost: Vec<_> = fit.coefficients().iter().zip(counts).filter(is_lost).collect();
        let partial = "is not determined by some resamples, and its interval comes from the others";
        let about = |cells: &Sample<(usize, usize)>, message: &str| {
            (cells.count() > 0).then(|| {
                WarningKind::DoubtfulInterval.warning(format!(
                    "the cost at {} {message}",
                    problem.labels.sampled_pairs(cells)
                ))
            })
        };
        let warnings = [
            about(&open, partial),
            about(
                &self.kept.infinite(fit),
                "is +inf, and no resample has flow where the table has none, so its interval says nothing",
            ),
            (!lost.is_empty()).then(|| {
                WarningKind::DoubtfulInterval.warning(format!(
                    "feature {} {partial}",
                    list(&lost, |(lost, _)| format!("'{}'", lost.name()))
                ))
            }),
        ];
        warnings.into_iter().flatten().collect()
    }
}
