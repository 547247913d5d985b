//! `invot forward`.

use std::path::{Path, PathBuf};

use clap::Args;
use invot::Transport;

use crate::failure::{Ending, Failure, Result};
use crate::io::output::{self, Staged};
use crate::io::report::Results;
use crate::io::tables::{Labels, Tables};
use crate::io::{self, read, summary, write};
use crate::options::{Reading, Regularization, Reporting, Running};
use crate::progress;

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
    #[command(flatten)]
    regularization: Regularization,
    #[command(flatten)]
    running: Running,
    #[command(flatten)]
    reporting: Reporting,
    /// Write the plan, as .csv or .npy
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    #[command(flatten)]
    reading: Reading,
}

/// Reads a marginal in the order of the cost's labels, or lends the cost its own.
fn marginal(path: &Path, labels: &mut Labels, count: usize, reading: &Reading) -> Result<Tables> {
    let mut marginal = read::vectors(path, reading)?;
    if let (Some(own), Some(known)) = (&marginal.row_labels, &*labels) {
        let known: std::collections::HashSet<_> = known.iter().collect();
        if let Some(stranger) = own.iter().find(|label| !known.contains(label)) {
            return Err(Failure::in_file(
                path,
                format!(
                    "the cost has no type '{stranger}'; types are matched by name, so spell them alike"
                ),
            ));
        }
    }
    marginal.align(labels, &None)?;
    if labels.is_none() && marginal.rows == count {
        labels.clone_from(&marginal.row_labels);
    }
    Ok(marginal)
}

pub fn run(arguments: &Arguments) -> Result<Ending> {
    let (report, reading) = (arguments.reporting.report.as_ref(), &arguments.reading);
    let outputs =
        [("-o", arguments.output.as_ref(), output::MATRIX), ("--report", report, output::ANY)];
    output::check(&outputs, &[&arguments.cost, &arguments.rows, &arguments.cols])?;
    let settings = arguments.running.apply(arguments.regularization.settings()?);
    let mut cost = read::cost(&arguments.cost, reading, true)?;
    let rows = marginal(&arguments.rows, &mut cost.row_labels, cost.rows, reading)?;
    let cols = marginal(&arguments.cols, &mut cost.col_labels, cost.cols, reading)?;

    let files = [&cost, &rows, &cols];
    let groups =
        files.iter().filter_map(|file| file.groups.as_deref()).max_by_key(|groups| groups.len());
    let count = groups.map_or(1, <[String]>::len);
    if let Some(odd) = files.iter().find(|file| ![1, count].contains(&file.count())) {
        return Err(Failure::in_file(
            &odd.path,
            format!(
                "this holds {} problems where another file holds {count}; give one, or {count}",
                odd.count()
            ),
        ));
    }
    let names = cost.names();
    let transport = |index: usize| {
        let transport = Transport::new(
            cost.matrix(index % cost.count()),
            rows.slice(index % rows.count()),
            cols.slice(index % cols.count()),
        );
        names.iter().fold(transport, |transport, (rows, cols)| transport.labels(rows, cols))
    };
    let transports: Vec<_> = (0..count).map(transport).collect();
    let results = Results::new(
        progress::watch(&settings, count, |settings| invot::forward_batch(&transports, settings)),
        groups,
    )?;

    let mut staged = Staged::default();
    if let Some(path) = &arguments.output {
        let plans = results
            .each
            .iter()
            .map(|result| result.as_ref().ok().map(|plan| plan.plan().as_slice().into()));
        write::matrices(&mut staged, path, &cost, groups, plans)?;
    }
    if let Some(path) = report {
        results.write_report(&mut staged, path, |_, _| serde_json::Value::Null)?;
    }
    staged.commit()?;
    if arguments.output.is_none() && !report.is_some_and(|path| output::is_stdout(path)) {
        let (mut lines, (rows, cols)) = (summary::headline(&results), cost.names_or_numbers());
        lines.extend(
            results
                .valid()
                .filter(|_| count == 1)
                .flat_map(|(_, plan)| summary::matrix("Plan", plan.plan(), &rows, &cols)),
        );
        io::print(&lines)?;
    }
    Ok(results.conclude())
}
