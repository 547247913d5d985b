//! The results as Markdown, to paste into a report.

use serde_json::Value;

use crate::measure::MODEL;

/// The key and title of each column that names a case.
const CASE: [(&str, &str); 5] =
    [("work", "work"), ("n", "n"), ("batch", "B"), ("reg", "reg"), ("method", "method")];
/// Those for every backend.
const TIMES: [(&str, &str); 10] = [
    ("backend", "backend"),
    ("converged", "converged"),
    ("iterations", "iter"),
    ("seconds", "seconds"),
    ("host_seconds", "host s"),
    ("host_share", "host share"),
    ("best_gain", "best gain"),
    ("cells_per_second", "cells/s"),
    ("cell_visits_per_second", "visits/s"),
    ("disagreement", "disagreement"),
];
/// Those for the GPU alone.
const DEVICE: [(&str, &str); 8] = [
    ("compile_seconds", "compile s"),
    ("kernel_seconds", "kernel s"),
    ("bandwidth_share", "bandwidth share"),
    ("bytes_transferred", "bus bytes"),
    ("bytes_on_device", "GPU bytes"),
    ("dispatches", "dispatches"),
    ("readbacks", "readbacks"),
    ("modelled_seconds", "model s"),
];

fn text(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Number(number) if number.as_u64().is_some_and(|count| count < 1_000_000) => {
            number.to_string()
        }
        Value::Number(number) => match number.as_f64().unwrap_or(f64::NAN) {
            plain @ 0.01..1000.0 => format!("{plain:.3}"),
            other => format!("{other:.2e}"),
        },
        _ => "-".into(),
    }
}

fn table(rows: &[&Value], columns: &[(&str, &str)]) -> String {
    let mut lines = vec![String::new(); rows.len() + 2];
    for (key, title) in CASE.iter().chain(columns) {
        let cells: Vec<String> = rows.iter().map(|row| text(&row[key])).collect();
        let width = cells.iter().map(String::len).fold(title.len(), usize::max);
        let column = [title.to_string(), "-".repeat(width)].into_iter().chain(cells);
        lines
            .iter_mut()
            .zip(column)
            .for_each(|(line, cell)| *line += &format!("| {cell:>width$} "));
    }
    lines.join("|\n") + "|\n"
}

pub fn heading(report: &Value) -> String {
    let field = |key: &str| text(&report[key]);
    let build = if report["optimised"] == true { "" } else { " DEBUG BUILD: use --release." };
    let adapter = match report["software"].as_bool() {
        Some(true) => {
            format!("{}. SOFTWARE ADAPTER: its times say nothing of a real GPU.", field("adapter"))
        }
        Some(false) => format!("{}, hardware.", field("adapter")),
        None => "none.".into(),
    };
    format!(
        "invot {} on {}, {} threads, {} precision.{build}\nAdapter: {adapter}\nA plain copy moves {} bytes a second there.\n",
        field("version"),
        field("system"),
        field("threads"),
        field("precision"),
        field("bandwidth"),
    )
}

pub fn results(rows: &[Value]) -> String {
    let (all, on_gpu): (Vec<_>, Vec<_>) =
        (rows.iter().collect(), rows.iter().filter(|row| row["dispatches"].is_number()).collect());
    let times = format!(
        "\n{}\nSeconds are the best of several runs, or of one if it is very long, after one to warm up. \"host s\" is the CPU time of all the host's threads. \
         The host's share is that over the cpu backend's, and the best gain is what it would allow a device of infinite speed. \
         A visit is one cell in one pass. Disagreement is the relative error against the first row of a case.\n",
        table(&all, &TIMES)
    );
    let device = format!(
        "\n{}\n\"kernel s\" is by the device's timestamps, where it has them; the share of bandwidth is over that time, or else over the whole. \
         \"model s\" is a model, not a measurement: {MODEL}.\n",
        table(&on_gpu, &DEVICE)
    );
    if on_gpu.is_empty() { times } else { times + &device }
}
