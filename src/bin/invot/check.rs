//! `invot check`.

use std::path::{Path, PathBuf};

use clap::Args;
use invot::front::output::{self, Staged};
use invot::front::{CheckRequest, Notes, file, report};
use invot::{Result, Settings, Violation};
use serde_json::{Value, json};

use crate::console::{self, Ending};
use crate::options::{LongForm, Reading, Regularization, Reporting};
use crate::summary;

#[derive(Args)]
pub struct Arguments {
    /// A square table of positive counts
    table: PathBuf,
    /// A second plan: also bound how far apart the two symmetric costs can be
    #[arg(long, value_name = "TABLE")]
    stability: Option<PathBuf>,
    /// Read TABLE as a cost, and test whether this cost equals it up to a ⊕ b
    #[arg(long, value_name = "COST", conflicts_with_all = ["stability", "from"])]
    equivalent: Option<PathBuf>,
    #[command(flatten)]
    regularization: Regularization,
    #[command(flatten)]
    long_form: LongForm,
    #[command(flatten)]
    reporting: Reporting,
    #[command(flatten)]
    reading: Reading,
}

pub fn run(arguments: &Arguments) -> Result<Ending> {
    let path = arguments.reporting.report.as_deref();
    let others = [&arguments.stability, &arguments.equivalent].into_iter().flatten();
    let inputs: Vec<&Path> = others.chain([&arguments.table]).map(PathBuf::as_path).collect();
    output::check(&[("--report", path, output::ANY)], &inputs)?;
    let reading = arguments.long_form.apply(arguments.reading.options());
    let request = CheckRequest { table: file(&arguments.table), reading };
    let (lines, findings) = console::with_notes(|notes| {
        let settings = arguments.regularization.settings(notes)?;
        match &arguments.equivalent {
            Some(other) => request.equivalence(&file(other), &settings, notes).map(equivalence),
            None => examine(&request, arguments.stability.as_deref(), &settings, notes),
        }
    })?;
    if let Some(path) = path {
        let mut staged = Staged::default();
        report::write_json(&mut staged, path, &findings)?;
        staged.commit()?;
    }
    if !path.is_some_and(output::is_stdout) {
        console::print(&lines)?;
    }
    Ok(Ending::Converged)
}

fn equivalence((is_equivalent, gap): (bool, f64)) -> (Vec<String>, Value) {
    let line = format!(
        "equal up to a ⊕ b: {}; the largest gap is {}",
        if is_equivalent { "yes" } else { "no" },
        summary::number(gap)
    );
    (vec![line], json!({ "equivalent": is_equivalent, "equivalence_gap": gap }))
}

fn examine(
    request: &CheckRequest,
    other: Option<&Path>,
    settings: &Settings,
    notes: &Notes,
) -> Result<(Vec<String>, Value)> {
    let table = request.read(notes)?;
    let (check, (rows, cols)) =
        (CheckRequest::examine(&table, settings)?, table.names_or_numbers());
    let (mut lines, mut findings) =
        (vec!["Is the table the exact plan of a cost that is".to_string()], json!({}));
    for (set, verdict) in [
        ("symmetric", check.symmetric()),
        ("metric", check.metric()),
        ("euclidean", check.euclidean()),
    ] {
        let violation: Option<&Violation> = verdict.err();
        lines.push(format!(
            "  {set:<10} {}",
            violation.map_or("yes".into(), |violation| format!("no: {violation}"))
        ));
        let types: Vec<&String> =
            violation.iter().flat_map(|violation| violation.types()).map(|&k| &rows[k]).collect();
        findings[set] = json!({
            "holds": violation.is_none(), "types": types, "excess": violation.map(Violation::excess), "reason": violation.map(Violation::to_string),
        });
    }
    if let Some(path) = other {
        let bound = request.stability(&table, &file(path), settings, notes)?;
        lines.push(format!(
            "The symmetric costs of the two plans differ by at most {}",
            summary::number(bound)
        ));
        findings["stability_bound"] = json!(bound);
    }
    lines.extend(summary::matrix("Closed-form cost", check.cost(), &rows, &cols));
    Ok((lines, findings))
}
