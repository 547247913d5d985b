//! Standard errors and bootstrap intervals for the solutions of a call.

use super::fields::Value;
use super::recover::{Fit, Inputs};
use crate::driver::uncertainty::bootstrap::{Resampling, bootstrap};
use crate::driver::uncertainty::dispersion::{Excess, excess};
use crate::driver::uncertainty::intervals::Intervals;
use crate::driver::uncertainty::resamples::ensure_counts;
use crate::driver::uncertainty::std_errors::{cost_std_errors, ensure_std_errors, warning_of_gaps};
use crate::model::capacity;
use crate::model::error::Result;
use crate::model::matrix::Matrix;
use crate::model::settings::Settings;
use crate::model::solution::Status;
use crate::model::warning::{Warning, WarningKind};

/// The standard errors of the costs of a call.
pub struct StdErrors {
    /// For each problem, or `None` if it was invalid.
    pub each: Vec<Option<Matrix>>,
    /// What a reader should know, with the position of the problem concerned.
    pub doubts: Vec<(usize, Warning)>,
}

impl Inputs {
    /// How many resamples the bootstrap solves in all, if it was asked for.
    pub fn resamples(&self) -> Option<usize> {
        Some(self.resampling?.resamples.saturating_mul(self.count()))
    }

    /// Each problem of a batch has the next seed, so that their errors are independent.
    fn resampling_of(&self, index: usize) -> Option<Resampling> {
        self.resampling.map(|first| first.seed(first.seed.wrapping_add(index as u64)))
    }

    /// Refuses a bootstrap that cannot be done, before the fit is made.
    pub(super) fn check_resampling(&self) -> Result<()> {
        let Some(resampling) = self.resampling else { return Ok(()) };
        let groups = self.tables().groups.as_ref();
        (0..self.count()).try_for_each(|index| {
            let names =
                groups.map(|groups| if self.pool { &groups[..] } else { &groups[index..=index] });
            ensure_counts(&self.problem(index)?, names)
        })?;
        resampling.check()
    }

    /// Refuses standard errors of the cost if the model has none.
    pub fn check_std_errors(&self, settings: &Settings) -> Result<()> {
        ensure_std_errors(&self.problem(0)?, settings)
    }

    /// A warning for standard errors of tables that do not look like counts.
    pub fn doubt_about_std_errors(&self) -> Option<&'static str> {
        let is_uncounted =
            |index| self.problem(index).is_ok_and(|problem| ensure_counts(&problem, None).is_err());
        (0..self.count()).any(is_uncounted).then_some(
            "the table holds numbers that are not whole; the standard errors take them for Poisson counts, and are too small or too large if they are on another scale",
        )
    }
}

impl Fit {
    /// The standard errors of each cost, and where they are missing or too small.
    pub fn std_errors(&self) -> Result<StdErrors> {
        let mut all = StdErrors { each: vec![None; self.results.each.len()], doubts: Vec::new() };
        for (index, solution) in self.results.valid() {
            let problem = self.inputs.problem(index)?;
            let errors = cost_std_errors(&problem, &self.settings, solution)?;
            let narrow = excess(&problem, &self.settings, solution)?
                .and_then(|excess| excess.warning("intervals from the cost's standard errors are"));
            let doubts = narrow.into_iter().chain(warning_of_gaps(&problem, solution, &errors));
            all.doubts.extend(doubts.map(|doubt| (index, doubt)));
            all.each[index] = Some(errors);
        }
        Ok(all)
    }

    /// Adds warnings to the solutions at their positions.
    pub fn add_warnings(&mut self, warnings: &[(usize, Warning)]) {
        for (index, warning) in warnings {
            if let Ok(solution) = &mut self.results.each[*index] {
                solution.outcome.warnings.push(warning.clone());
            }
        }
    }

    /// Runs the bootstrap, if it was asked for. Each solution gains its warnings, and its
    /// intervals for the coefficients unless it has sounder ones.
    pub fn bootstrap(&mut self, settings: &Settings) -> Result<()> {
        for (index, solution) in self.results.each.iter_mut().enumerate() {
            let (Some(resampling), Ok(solution)) = (self.inputs.resampling_of(index), solution)
            else {
                continue;
            };
            let problem = self.inputs.problem(index)?;
            let intervals = bootstrap(&problem, settings, solution, resampling)?;
            intervals
                .typed_warnings()
                .into_iter()
                .for_each(|warning| solution.outcome.warnings.push(warning));
            // The resamples vary as counts do, whereas a sandwich follows the residuals.
            let keeps_robust = intervals.excess.is_some() && solution.covariance().is_some();
            if problem.clusters.is_empty() && !keeps_robust {
                for (coefficient, &(lower, upper)) in
                    solution.coefficients.iter_mut().zip(intervals.coefficients())
                {
                    coefficient.interval = (!lower.is_nan()).then_some((lower, upper));
                }
            } else if let (true, Some(Excess::Misfit(ratio))) = (keeps_robust, intervals.excess) {
                solution.outcome.warnings.push(WarningKind::DoubtfulInterval.warning(format!(
                    "the flows vary {ratio:.1} times as much about this model as counts would, so the bootstrap's intervals, which are of sampling error alone, are too narrow; the coefficients keep their robust or clustered ones"
                )));
            }
            self.intervals.insert(index, intervals);
        }
        Ok(())
    }

    /// The bootstrap of one solution, if its coefficients took their intervals from that.
    pub fn intervals_of_coefficients(&self, index: usize) -> Option<&Intervals> {
        let (solution, intervals) = self.results.get(index).zip(self.intervals(index))?;
        let mut pairs = solution.coefficients().iter().zip(intervals.coefficients());
        pairs.any(|(own, &ends)| own.interval() == Some(ends)).then_some(intervals)
    }

    /// The ends for the first `most` rows and columns of one cost, without building the rest.
    pub fn interval_corner(&self, index: usize, most: usize) -> Option<[Matrix; 2]> {
        Some(self.intervals(index)?.corner(most))
    }

    /// The bootstrap intervals of one solution.
    pub fn intervals(&self, index: usize) -> Option<&Intervals> {
        self.intervals.get(&index)
    }

    /// Whether each bootstrap ran to its end and gave intervals.
    pub fn has_whole_intervals(&self) -> bool {
        self.intervals.values().all(|intervals| intervals.status() == Status::Converged)
    }

    /// The ends of the intervals as one array, whose shape is the problems of a batch, then the
    /// two ends, then that of a cost. It is NaN for an invalid problem.
    pub fn cost_intervals(&self) -> Result<Option<(Vec<usize>, Vec<f64>)>> {
        let Some(first) = self.intervals.values().next() else { return Ok(None) };
        let (tables, costs) = (self.inputs.tables(), first.try_cost_tables()?.len());
        let batch = self.results.groups.as_ref().map(Vec::len);
        let axes =
            [batch, Some(2), (costs > 1).then_some(costs), Some(tables.rows), Some(tables.cols)];
        let (count, length) = (self.results.each.len(), 2 * costs * tables.rows * tables.cols);
        capacity::ensure(count as f64 * length as f64, || "the array of intervals".into())?;
        let mut values = Vec::with_capacity(count * length);
        for index in 0..count {
            let own = self.intervals(index).map_or(Ok(&[][..]), Intervals::try_cost_tables)?;
            for end in 0..2 {
                own.iter().for_each(|ends| values.extend_from_slice(ends[end].as_slice()));
            }
            values.resize((index + 1) * length, f64::NAN);
        }
        Ok(Some((axes.into_iter().flatten().collect(), values)))
    }

    /// The report's account of one bootstrap.
    pub(super) fn bootstrap_field(&self, index: usize) -> Value {
        self.intervals(index).map_or(Value::Null, |intervals| {
            Value::Record(vec![
                ("status", Value::Text(intervals.status().to_string())),
                ("resamples", Value::Count(intervals.resamples())),
                ("failed", Value::Count(intervals.failed())),
            ])
        })
    }
}
