//! `invot forward`.

use std::path::PathBuf;

use clap::Args;
use invot::Result;
use invot::front::output::Staged;
use invot::front::{ForwardRequest, Plans, export, file};

use crate::console::{self, Ending};
use crate::options::{Reading, Regularization, Reporting, Running};
use crate::outputs::Outputs;
use crate::{progress, summary};

#[derive(Args)]
pub struct Arguments {
    /// The cost, such as one written by `recover`; inf and NaN close a cell
    cost: PathBuf,
    /// The row marginal; a .npy of shape (B, m) is a batch
    #[arg(long, value_name = "FILE")]
    rows: PathBuf,
    /// The column marginal, with the same total
    #[arg(long, value_name = "FILE")]
    cols: PathBuf,
    /// Allow no flow on the diagonal, as for a cost that was recovered without it
    #[arg(long)]
    exclude_diagonal: bool,
    #[command(flatten)]
    regularization: Regularization,
    #[command(flatten)]
    running: Running,
    #[command(flatten)]
    reporting: Reporting,
    /// Write the plan, as .csv or .npy
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Draw the plan and the convergence, as .svg or .png
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
    #[command(flatten)]
    reading: Reading,
}

pub fn run(arguments: &Arguments) -> Result<Ending> {
    let outputs = Outputs {
        main: arguments.output.as_deref(),
        plot: arguments.plot.as_deref(),
        report: arguments.reporting.report.as_deref(),
    };
    outputs.check(&[], &[&arguments.cost, &arguments.rows, &arguments.cols])?;
    let request = ForwardRequest {
        cost: file(&arguments.cost),
        rows: file(&arguments.rows),
        cols: file(&arguments.cols),
        reading: arguments.reading.options().exclude_diagonal(arguments.exclude_diagonal),
    };
    let (settings, inputs) = console::with_notes(|notes| -> Result<_> {
        Ok((arguments.regularization.settings(notes)?, request.read(notes)?))
    })?;
    let settings = arguments.running.apply(settings);
    let plans = progress::watch(&settings, inputs.count(), |settings| inputs.solve(settings))?;
    plans.results.ensure_some(false)?;
    let mut staged = Staged::default();
    outputs.main.map_or(Ok(()), |path| export::plans(&mut staged, path, &plans))?;
    outputs.deliver(staged, &plans, None, || describe(&plans))?;
    Ok(console::conclude(&plans.results))
}

fn describe(Plans { cost, results }: &Plans) -> Vec<String> {
    let (mut lines, (rows, cols)) = (summary::headline(results), cost.names_or_numbers());
    let only = results.valid().filter(|_| results.each.len() == 1);
    lines.extend(only.flat_map(|(_, plan)| summary::matrix("Plan", plan.plan(), &rows, &cols)));
    lines
}
