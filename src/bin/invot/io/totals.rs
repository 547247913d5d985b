//! Rows and columns that only add up the others.

use super::tables::Tables;
use crate::failure::{Failure, Result};

/// Whether a label means a total; `Some(false)` if it is also a plausible name for a type.
pub fn names_total(label: &str) -> Option<bool> {
    let label = label.trim_end_matches([':', '.']).to_lowercase();
    let word = ["grand ", "row ", "column ", "col "]
        .iter()
        .find_map(|prefix| label.strip_prefix(prefix))
        .unwrap_or(&label);
    match word {
        "total" | "totals" | "totale" | "totaal" | "gesamt" | "insgesamt" | "summe" | "合計" => {
            Some(true)
        }
        "all" | "sum" | "sums" | "tot" => Some(false),
        _ => None,
    }
}

/// Published totals are rounded, as their parts are.
pub fn roughly_equal(total: f64, sum: f64) -> bool {
    (total - sum).abs() <= 0.02 * total.abs()
}

/// Whether line `k` of an axis adds up the others.
fn adds_up(table: &Tables, is_row: bool, k: usize, agree: fn(f64, f64) -> bool) -> bool {
    let (lines, across) = if is_row { (table.rows, table.cols) } else { (table.cols, table.rows) };
    let at = |line: usize, place: usize| {
        table.values[if is_row { line * table.cols + place } else { place * table.cols + line }]
    };
    let sum = |place| {
        (0..lines)
            .filter(|&line| line != k)
            .map(|line| at(line, place))
            .filter(|value| !value.is_nan())
            .sum()
    };
    let stated = || (0..across).filter(|&place| !at(k, place).is_nan());
    stated().count() + 1 >= across.max(2)
        && stated().any(|place| at(k, place) > 0.0)
        && stated().all(|place| agree(at(k, place), sum(place)))
}

/// The line of an axis that is labelled as a total and is one.
fn named(table: &Tables, is_row: bool) -> Result<Option<usize>> {
    let labels = if is_row { &table.row_labels } else { &table.col_labels };
    for (k, label) in labels.iter().flatten().enumerate() {
        match names_total(label) {
            Some(_) if adds_up(table, is_row, k, roughly_equal) => return Ok(Some(k)),
            Some(true) => {
                let axis = if is_row { "row" } else { "column" };
                return Err(Failure::in_file(
                    &table.path,
                    format!(
                        "{axis} '{label}' is not the sum of the others; remove it, or give --keep-totals if it is a type"
                    ),
                ));
            }
            _ => {}
        }
    }
    Ok(None)
}

/// Drops totals with a note. With `by_value`, a last line that adds up exactly needs no name.
pub fn drop(table: &mut Tables, by_value: bool) -> Result<()> {
    let unnamed = |is_row: bool, lines: usize| {
        let is_exact = by_value && lines >= 3 && table.rows.min(table.cols) >= 2;
        (is_exact
            && adds_up(table, is_row, lines - 1, |total, sum| (total - sum).abs() <= 1e-6 * total))
        .then(|| lines - 1)
    };
    let (named_row, named_col) = (named(table, true)?, named(table, false)?);
    let (mut row, mut col) = (
        named_row.or_else(|| unnamed(true, table.rows)),
        named_col.or_else(|| unnamed(false, table.cols)),
    );
    // In a square table, one line that adds up is a coincidence.
    if table.rows == table.cols && row.is_some() != col.is_some() {
        (row, col) = (named_row, named_col);
    }
    for (axis, line) in [("row", row), ("column", col)] {
        if let Some(k) = line {
            super::note(
                &table.path,
                &format!(
                    "dropped {axis} {}, the total of the others; give --keep-totals to keep it",
                    k + 1
                ),
            );
        }
    }
    let kept =
        |count: usize, dropped| (0..count).filter(|&k| Some(k) != dropped).collect::<Vec<_>>();
    table.select(&kept(table.rows, row), &kept(table.cols, col));
    Ok(())
}
