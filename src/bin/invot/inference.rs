//! What `invot recover` does with a fit: standard errors, the bootstrap and prediction.

use std::path::{Path, PathBuf};

use clap::Args;
use invot::front::output::{self, Staged, Target};
use invot::front::{Changes, Fit, Inputs, Plans, PredictRequest, StdErrors, export, file};
use invot::{Result, Settings};

use crate::console::{self, Ending};
use crate::{progress, summary};

#[derive(Args)]
#[command(next_help_heading = "Uncertainty and prediction")]
pub struct Inference {
    /// Write the standard errors of a symmetric cost, as .csv or .npy
    #[arg(long, value_name = "FILE")]
    std_errors: Option<PathBuf>,
    /// Find 95% intervals from this many resamples of the counts, such as 1000
    #[arg(long, value_name = "B")]
    pub bootstrap: Option<usize>,
    /// The seed of the resamples [default: 0]
    #[arg(long, requires = "bootstrap")]
    pub seed: Option<u64>,
    /// Write the intervals of the cost, as long .csv or as .npy of shape (2, m, n)
    #[arg(long, value_name = "FILE", requires = "bootstrap")]
    intervals: Option<PathBuf>,
    /// New features to predict with: a long table, or a .npy like that of --features
    #[arg(long, value_name = "FILE", requires = "predicted")]
    predict: Option<PathBuf>,
    /// New row totals to predict with [default: the fitted ones]
    #[arg(long, value_name = "FILE", requires = "predicted")]
    rows: Option<PathBuf>,
    /// New column totals to predict with [default: the fitted ones]
    #[arg(long, value_name = "FILE", requires = "predicted")]
    cols: Option<PathBuf>,
    /// Write the predicted flows, laid out as for --fitted
    #[arg(long, value_name = "FILE")]
    predicted: Option<PathBuf>,
}

/// What was worked out from a fit, beside the intervals that it holds itself.
pub struct Inferred {
    pub plans: Option<Plans>,
    std_errors: Option<StdErrors>,
}

impl Inference {
    pub fn inputs(&self) -> impl Iterator<Item = &Path> {
        [&self.predict, &self.rows, &self.cols].into_iter().flatten().map(PathBuf::as_path)
    }

    pub fn outputs(&self) -> [Target<'_>; 3] {
        [
            ("--std-errors", self.std_errors.as_deref(), output::MATRIX),
            ("--intervals", self.intervals.as_deref(), output::MATRIX),
            ("--predicted", self.predicted.as_deref(), output::MATRIX),
        ]
    }

    /// Reads what a prediction changes, and refuses what cannot be done, before the fit is made.
    pub fn prepare(&self, inputs: &Inputs, settings: &Settings) -> Result<Option<Changes>> {
        if self.std_errors.is_some() {
            inputs.check_std_errors(settings)?;
            inputs
                .doubt_about_std_errors()
                .into_iter()
                .for_each(|doubt| console::say("warning", doubt));
        }
        let is_lines = |path: &&PathBuf| inputs.is_long() && !output::has_extension(path, "npy");
        let (lines, matrices): (Vec<_>, Vec<_>) = self.predict.iter().partition(is_lines);
        let request = PredictRequest {
            lines: lines.first().map(file),
            features: matrices.into_iter().map(|path| (None, file(path))).collect(),
            rows: self.rows.as_ref().map(file),
            cols: self.cols.as_ref().map(file),
            ..PredictRequest::default()
        };
        let read = |_| console::with_notes(|notes| request.read(inputs, notes));
        self.predicted.as_ref().map(read).transpose()
    }

    /// The prediction comes first, since it is quick and may yet be refused.
    pub fn run(
        &self,
        fit: &mut Fit,
        changes: Option<Changes>,
        settings: &Settings,
    ) -> Result<Inferred> {
        let tables = fit.inputs.tables().count();
        let predict =
            |changes| progress::watch(settings, tables, |settings| fit.predict(&changes, settings));
        let plans = changes.map(predict).transpose()?;
        let is_wanted = self.std_errors.is_some() && !progress::is_interrupted();
        let std_errors = is_wanted.then(|| fit.std_errors()).transpose()?;
        std_errors.iter().for_each(|errors| fit.add_warnings(&errors.doubts));
        if let Some(resamples) = fit.inputs.resamples() {
            progress::watch(settings, resamples, |settings| fit.bootstrap(settings))?;
        }
        Ok(Inferred { plans, std_errors })
    }

    pub fn stage(&self, staged: &mut Staged, fit: &Fit, inferred: &Inferred) -> Result<()> {
        let mut std_errors = self.std_errors.iter().zip(&inferred.std_errors);
        std_errors.try_for_each(|(path, errors)| export::std_errors(staged, path, fit, errors))?;
        self.intervals.iter().try_for_each(|path| export::intervals(staged, path, fit))?;
        let predicted = self.predicted.as_ref().zip(inferred.plans.as_ref());
        predicted.map_or(Ok(()), |(path, plans)| export::plans(staged, path, plans))
    }

    /// The lines that the summary of one problem gains.
    pub fn describe(fit: &Fit, index: usize) -> Vec<String> {
        let (rows, cols) = &fit.inputs.tables().names_or_numbers();
        let Some((solution, intervals)) = fit.results.get(index).zip(fit.intervals(index)) else {
            return Vec::new();
        };
        let has_matrix = solution.coefficients().is_empty();
        let corners = has_matrix.then(|| fit.interval_corner(index, summary::SHOWN)).flatten();
        let ends = ["Lower", "Upper"].into_iter().zip(corners.iter().flatten());
        let matrices = ends.flat_map(|(end, matrix)| {
            summary::matrix(&format!("{end} ends of the 95% intervals"), matrix, rows, cols)
        });
        let count = format!(
            "Bootstrap: {} resamples, of which {} failed",
            intervals.resamples(),
            intervals.failed()
        );
        matrices.chain([String::new(), count]).collect()
    }

    /// Prints the warnings of the fit and of the prediction, and tells how the run ended.
    pub fn conclude(&self, fit: &Fit, inferred: &Inferred) -> Ending {
        let fitted = console::conclude(&fit.results);
        let predicted = inferred.plans.as_ref().map(|plans| console::conclude(&plans.results));
        if self.std_errors.is_some() && inferred.std_errors.is_none() {
            console::say("warning", "--std-errors was not written, since the run was interrupted");
            return Ending::Unfinished;
        }
        match (fitted, predicted) {
            (Ending::Converged, None | Some(Ending::Converged)) if fit.has_whole_intervals() => {
                Ending::Converged
            }
            _ => Ending::Unfinished,
        }
    }
}
