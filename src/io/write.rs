//! Matrices as CSV or .npy.

use std::borrow::Cow;
use std::io::Write;
use std::path::Path;

use rayon::prelude::*;

use super::output::{Staged, has_extension};
use crate::model::error::Result;
use crate::model::sparse::SparseMatrix;
use crate::table::labels::looks_like_formula;
use crate::table::number::is_text;
use crate::table::stack::Stack;

/// The cells that one thread formats at a time: about a megabyte of text.
const RUN: usize = 1 << 16;

/// A label as a cell of CSV. A spreadsheet shows a leading apostrophe's cell as text rather than
/// running it, and the readers here take that off again.
pub(super) fn cell(label: &str) -> String {
    let text = if looks_like_formula(label) { format!("'{label}") } else { label.into() };
    match text.contains([',', '"', '\n', '\r', ';', '\t', '|']) {
        true => format!("\"{}\"", text.replace('"', "\"\"")),
        false => text,
    }
}

/// Appends the shortest text that reads back as the same number.
pub(super) fn push_number(text: &mut String, value: f64) {
    text.push_str(zmij::Buffer::new().format(value));
}

/// Writes `count` lines, of about `cells` numbers each, that `format` appends to a text.
pub(super) fn lines(
    out: &mut dyn Write,
    count: usize,
    cells: usize,
    format: impl Fn(usize, &mut String) + Sync,
) -> std::io::Result<()> {
    let run = RUN.div_ceil(cells.max(1));
    let fill = |first: usize, text: &mut String| {
        text.clear();
        (first..count.min(first + run)).for_each(|line| format(line, text));
    };
    if count <= run {
        let mut text = String::new();
        fill(0, &mut text);
        return out.write_all(text.as_bytes());
    }
    let mut texts = vec![String::new(); 2 * rayon::current_num_threads()];
    for first in (0..count).step_by(run * texts.len()) {
        texts.par_iter_mut().enumerate().for_each(|(k, text)| fill(first + k * run, text));
        texts.iter().try_for_each(|text| out.write_all(text.as_bytes()))?;
    }
    Ok(())
}

/// Writes one matrix with the shape and labels of `like`, or a stack with one for each of `groups`.
/// A stack in CSV is in long form. A matrix that is `None` is all NaN.
pub(super) fn matrices<'a>(
    staged: &mut Staged,
    path: &Path,
    like: &Stack,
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
            return matrices.try_for_each(|matrix| super::npy::write_values(out, &matrix));
        }
        match groups {
            Some(groups) => long(out, like, groups.iter().zip(matrices)),
            None => matrices.try_for_each(|matrix| wide(out, like, &matrix)),
        }
    })
}

/// Writes the stored cells of one matrix, or of one for each of `groups`, as CSV with a line for each.
pub(super) fn cells(
    staged: &mut Staged,
    path: &Path,
    like: &Stack,
    groups: Option<&[String]>,
    matrices: &[Option<SparseMatrix>],
) -> Result<()> {
    let [rows, cols] = label_cells(like);
    staged.write(path, |out| {
        writeln!(out, "{}from,to,value", if groups.is_some() { "group," } else { "" })?;
        for (index, matrix) in matrices.iter().enumerate() {
            let Some(matrix) = matrix else { continue };
            let group = groups.map_or(String::new(), |groups| cell(&groups[index]) + ",");
            lines(out, like.rows, matrix.values().len() / like.rows, |i, text| {
                let (columns, values) = matrix.row(i);
                for (&j, &value) in columns.iter().zip(values) {
                    text.extend([&*group, &rows[i], &cols[j as usize]]);
                    push_number(text, value);
                    text.push('\n');
                }
            })?;
        }
        Ok(())
    })
}

/// The labels of the rows and of the columns, each as a cell with its comma.
pub(super) fn label_cells(like: &Stack) -> [Vec<String>; 2] {
    let (rows, cols) = like.names_or_numbers();
    [rows, cols].map(|labels| labels.iter().map(|label| cell(label) + ",").collect())
}

fn wide(out: &mut dyn Write, like: &Stack, values: &[f64]) -> std::io::Result<()> {
    let names = like.names();
    if let Some((rows, cols)) = &names {
        // An empty corner among numbers could be an unobserved cell.
        let corner =
            if rows.iter().chain(cols).all(|label| is_text(label)) { "" } else { "from\\to" };
        writeln!(
            out,
            "{corner},{}",
            cols.iter().map(|label| cell(label)).collect::<Vec<_>>().join(",")
        )?;
    }
    lines(out, like.rows, like.cols, |i, text| {
        if let Some((rows, _)) = &names {
            text.extend([&cell(&rows[i]), ","]);
        }
        for &value in &values[i * like.cols..][..like.cols] {
            push_number(text, value);
            text.push(',');
        }
        text.pop();
        text.push('\n');
    })
}

fn long<'a, 'b>(
    out: &mut dyn Write,
    like: &Stack,
    mut matrices: impl Iterator<Item = (&'a String, Cow<'b, [f64]>)>,
) -> std::io::Result<()> {
    let [rows, cols] = label_cells(like);
    writeln!(out, "group,from,to,value")?;
    matrices.try_for_each(|(group, values)| {
        let group = cell(group) + ",";
        lines(out, like.rows, like.cols, |i, text| {
            for (col, &value) in cols.iter().zip(&values[i * like.cols..]) {
                text.extend([&*group, &rows[i], col]);
                push_number(text, value);
                text.push('\n');
            }
        })
    })
}
