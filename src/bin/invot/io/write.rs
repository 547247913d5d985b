//! Matrices as CSV or .npy.

use std::borrow::Cow;
use std::io::Write;
use std::path::Path;

use super::number::is_text;
use super::output::{Staged, has_extension};
use super::tables::Tables;
use crate::failure::Result;

pub fn looks_like_formula(label: &str) -> bool {
    label.starts_with(['=', '+', '-', '@']) && label.parse::<f64>().is_err()
}

/// A spreadsheet shows a leading apostrophe's cell as text, and the readers here take it off again.
fn as_text(label: &str) -> String {
    if looks_like_formula(label) { format!("'{label}") } else { label.into() }
}

/// Writes one matrix with the labels of `like`, or a stack with one for each of `groups`.
/// A stack in CSV is in long form. A matrix that is `None` is all NaN.
pub fn matrices<'a>(
    staged: &mut Staged,
    path: &Path,
    like: &Tables,
    groups: Option<&[String]>,
    matrices: impl Iterator<Item = Option<Cow<'a, [f64]>>>,
) -> Result<()> {
    let mut matrices = matrices
        .map(|matrix| matrix.unwrap_or_else(|| vec![f64::NAN; like.rows * like.cols].into()));
    staged.write(path, |out| {
        if has_extension(path, "npy") {
            let shape: Vec<usize> =
                groups.map(<[String]>::len).into_iter().chain([like.rows, like.cols]).collect();
            super::npy::write_header(out, &shape)?;
            return matrices.try_for_each(|matrix| {
                matrix.chunks(1 << 13).try_for_each(|run| {
                    out.write_all(
                        run.iter()
                            .map(|value| value.to_le_bytes())
                            .collect::<Vec<_>>()
                            .as_flattened(),
                    )
                })
            });
        }
        match groups {
            Some(groups) => long(out, like, groups.iter().zip(matrices)),
            None => matrices.try_for_each(|matrix| wide(out, like, &matrix)),
        }
    })
}

fn wide(out: &mut dyn Write, like: &Tables, values: &[f64]) -> std::io::Result<()> {
    let (mut out, names) = (csv::Writer::from_writer(out), like.names());
    if let Some((rows, cols)) = &names {
        // An empty corner among numbers could be an unobserved cell.
        let corner =
            if rows.iter().chain(cols).all(|label| is_text(label)) { "" } else { "from\\to" };
        out.write_record(
            [corner.to_string()].into_iter().chain(cols.iter().map(|label| as_text(label))),
        )?;
    }
    for (i, row) in values.chunks(like.cols).enumerate() {
        let label = names.as_ref().map(|(rows, _)| as_text(&rows[i]));
        out.write_record(label.into_iter().chain(row.iter().map(|value| format!("{value:?}"))))?;
    }
    out.flush()
}

fn long<'a, 'b>(
    out: &mut dyn Write,
    like: &Tables,
    matrices: impl Iterator<Item = (&'a String, Cow<'b, [f64]>)>,
) -> std::io::Result<()> {
    let (mut out, (rows, cols)) = (csv::Writer::from_writer(out), like.names_or_numbers());
    out.write_record(["group", "from", "to", "value"])?;
    for (group, values) in matrices {
        for (cell, value) in values.iter().enumerate() {
            out.write_record([
                as_text(group),
                as_text(&rows[cell / like.cols]),
                as_text(&cols[cell % like.cols]),
                format!("{value:?}"),
            ])?;
        }
    }
    out.flush()
}
