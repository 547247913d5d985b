//! `invot check`.

use std::path::{Path, PathBuf};

use clap::Args;
use invot::{Problem, Settings, Violation};
use serde_json::{Value, json};

use crate::failure::{Ending, Result};
use crate::io::output::{self, Staged};
use crate::io::read::{self, Request};
use crate::io::tables::Tables;
use crate::io::{self, report, summary};
use crate::options::{LongForm, Reading, Regularization, Reporting};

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
    let path = arguments.reporting.report.as_ref();
    let others = [&arguments.stability, &arguments.equivalent].into_iter().flatten();
    let inputs: Vec<&Path> = others.chain([&arguments.table]).map(PathBuf::as_path).collect();
    output::check(&[("--report", path, output::ANY)], &inputs)?;
    let (lines, findings) = match &arguments.equivalent {
        Some(other) => compare_costs(arguments, other)?,
        None => examine(arguments, &arguments.regularization.settings()?)?,
    };
    if let Some(path) = path {
        let mut staged = Staged::default();
        report::write_json(&mut staged, path, &findings)?;
        staged.commit()?;
    }
    if !path.is_some_and(|path| output::is_stdout(path)) {
        io::print(&lines)?;
    }
    Ok(Ending::Converged)
}

fn compare_costs(arguments: &Arguments, other: &Path) -> Result<(Vec<String>, Value)> {
    let first = read::cost(&arguments.table, &arguments.reading, true)?.single()?;
    let mut second = read::cost(other, &arguments.reading, true)?.single()?;
    second.align(&first.row_labels, &first.col_labels)?;
    let gap = invot::equivalence_gap(first.matrix(0), second.matrix(0))?;
    let size = first
        .values
        .iter()
        .chain(&second.values)
        .fold(arguments.regularization.gamma, |size, cost| cost.abs().max(size));
    let is_equivalent = gap <= arguments.regularization.tol.unwrap_or(1e-8) * size;
    let line = format!(
        "equal up to a ⊕ b: {}; the largest gap is {}",
        if is_equivalent { "yes" } else { "no" },
        summary::number(gap)
    );
    Ok((vec![line], json!({ "equivalent": is_equivalent, "equivalence_gap": gap })))
}

fn examine(arguments: &Arguments, settings: &Settings) -> Result<(Vec<String>, Value)> {
    let request = Request {
        form: &arguments.long_form,
        features: &[],
        shares_types: true,
        pools: false,
        excludes_diagonal: false,
    };
    let read = |path: &Path| -> Result<Tables> {
        read::observed(path, &request, &arguments.reading)?.0.single()
    };
    let table = read(&arguments.table)?;
    let (names, (rows, cols)) = (table.names(), table.names_or_numbers());
    let problem = names
        .iter()
        .fold(Problem::new(table.matrix(0)), |problem, (rows, cols)| problem.labels(rows, cols));
    let check = invot::check(&problem, settings)?;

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
    if let Some(path) = &arguments.stability {
        let mut other = read(path)?;
        other.align(&table.row_labels, &table.col_labels)?;
        let bound = invot::stability_bound(table.matrix(0), other.matrix(0), settings)?;
        lines.push(format!(
            "The symmetric costs of the two plans differ by at most {}",
            summary::number(bound)
        ));
        findings["stability_bound"] = json!(bound);
    }
    lines.extend(summary::matrix("Closed-form cost", check.cost(), &rows, &cols));
    Ok((lines, findings))
}
