//! The results as Markdown, to paste into a report.

use serde_json::Value;

/// The key, title and width of each column.
const COLUMNS: [(&str, &str, usize); 16] = [
    ("n", "n", 5),
    ("batch", "B", 6),
    ("reg", "reg", 11),
    ("method", "method", 6),
    ("backend", "backend", 9),
    ("converged", "converged", 9),
    ("iterations", "iter", 5),
    ("seconds", "seconds", 8),
    ("problems_per_second", "problems/s", 10),
    ("cells_per_second", "cells/s", 8),
    ("bytes_transferred", "bus bytes", 9),
    ("bytes_on_device", "GPU bytes", 9),
    ("dispatches", "dispatches", 10),
    ("readbacks", "readbacks", 9),
    ("modelled_seconds", "model s", 8),
    ("disagreement", "disagreement", 12),
];

fn text(value: &Value) -> String {
    match value {
        Value::String(text) => text.clone(),
        Value::Number(number) if number.as_u64().is_some_and(|count| count < 1_000_000) => {
            number.to_string()
        }
        Value::Number(number) => format!("{:.2e}", number.as_f64().unwrap_or(f64::NAN)),
        _ => "-".into(),
    }
}

fn cells(cell: impl Fn(&str, &str, usize) -> String) -> String {
    COLUMNS
        .iter()
        .map(|&(key, title, width)| format!("| {:>width$} ", cell(key, title, width)))
        .collect::<String>()
        + "|"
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
        "invot {} on {}, {} threads, {} precision.{build}\nAdapter: {adapter}\nSeconds are the best of the runs that fit in 0.7 s. Disagreement is the relative error in the cost against the first row of a case.\n\"model s\" is a model, not a measurement: {}.\n\n{}\n{}\n",
        field("version"),
        field("system"),
        field("threads"),
        field("precision"),
        field("model"),
        cells(|_, title, _| title.into()),
        cells(|_, _, width| "-".repeat(width)),
    )
}

pub fn line(row: &Value) -> String {
    cells(|key, _, _| text(&row[key]))
}
