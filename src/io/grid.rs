//! Finds the matrix or vector in a sheet: its titles, labels and numbers.

use super::labelling;
use super::row::{Row, note_skipped};
use super::sheet::Sheet;
use crate::model::error::{Error, Result};
use crate::table::labels::clean;
use crate::table::notes::{Intake, quoted};
use crate::table::number::{self, Numbers, is_missing, is_text};
use crate::table::reading::Labelling;
use crate::table::source::{Role, distinct};
use crate::table::stack::{Stack, ensure_room};
use crate::table::wide::{self, Layout, has_row_labels, is_word};

/// The rows of the table proper, and its columns that are not blank margins.
fn table_proper<'a>(mut rows: &'a [Row], intake: &Intake) -> (&'a [Row], Vec<usize>) {
    let widest = rows.iter().map(|row| row.filled().count()).max().unwrap_or(0);
    let lone_text = Row::is_lone_text;
    let is_short_text = |row: &Row| {
        row.filled().count() + 1 < widest && row.filled().next() == Some(0) && is_text(row.text(0))
    };
    let heads = |row: &Row| {
        row.filled().count() + 1 >= widest
            && row.filled().all(|column| is_text(row.text(column)) || row.text(0).is_empty())
    };
    // A title with commas in it is only told from a short row by the header after it.
    let before_header =
        rows.iter().position(|row| !(is_short_text(row) || lone_text(row))).filter(|&k| {
            heads(&rows[k]) && rows[..k].iter().all(|row| row.len() + 1 < widest || lone_text(row))
        });
    let is_title = |k: usize| {
        lone_text(&rows[k])
            && (widest > 2
                || (widest == 2 && !rows[k].text(0).is_empty())
                || rows.get(k + 1).is_some_and(lone_text))
    };
    let titles = before_header
        .filter(|_| widest > 2)
        .unwrap_or_else(|| (0..rows.len() - 1).take_while(|&k| is_title(k)).count());
    note_skipped(&rows[..titles], "title", intake);
    rows = &rows[titles..];

    let is_type = |row: &Row| {
        row.filled().any(|own| rows[0].filled().any(|column| rows[0].text(column) == row.text(own)))
    };
    let is_remark = |row: &Row| {
        lone_text(row)
            || (row.len() + 1 < widest && row.filled().all(|column| is_text(row.text(column))))
    };
    let notes = rows[1..]
        .iter()
        .rev()
        .take_while(|row| widest > 1 && is_remark(row) && !is_type(row))
        .count();
    note_skipped(&rows[rows.len() - notes..], "notes", intake);
    rows = &rows[..rows.len() - notes];

    let is_used = |column: &usize| rows.iter().any(|row| !row.text(*column).is_empty());
    let width = rows.iter().map(Row::len).max().unwrap_or(0);
    let (first, last) =
        ((0..width).find(is_used).unwrap_or(0), (0..width).rfind(is_used).unwrap_or(0));
    let has_header = rows[0].filled().any(|column| is_text(rows[0].text(column)));
    (rows, (first..=last).filter(|column| !has_header || is_used(column)).collect())
}

/// Whether the header is a cell short, as R writes it.
fn lacks_corner(rows: &[Row], last: usize) -> bool {
    let is_label = |column: usize| {
        is_text(rows[0].text(column))
            || rows[1..].iter().any(|row| row.text(0) == rows[0].text(column))
    };
    rows.len() > 1
        && rows[0].len() == last
        && rows[1].len() > last
        && rows[0].filled().count() == last
        && (0..last).all(is_label)
}

fn refuse_ragged(rows: &[Row], width: usize, intake: &Intake) -> Result<()> {
    let mut extents: Vec<usize> = rows.iter().map(|row| row.len().min(width)).collect();
    let first = extents[0];
    extents.sort_unstable();
    let usual = if rows.len() == 2 { first } else { extents[extents.len() / 2] };
    match rows.iter().find(|row| row.len().min(width) != usual) {
        Some(row) => Err(intake.error(format!(
            "line {} has {} cells where other rows have {usual}; give every row the same length, with an empty cell for an unobserved one",
            row.line,
            row.len()
        ))),
        None => Ok(()),
    }
}

fn place(row: &Row, column: usize) -> String {
    format!("line {}, column {}", row.line, column + 1)
}

fn doubt(rows: &[Row], columns: &[usize], role: Role, intake: &Intake) -> Error {
    let mut edges = columns
        .iter()
        .map(|&column| (&rows[0], column))
        .chain(rows.iter().map(|row| (row, columns[0])));
    let corner = rows[0].text(columns[0]);
    let odd = edges.find(|(row, column)| is_word(row.text(*column), role, intake));
    intake.error(match odd.filter(|_| !is_text(corner) && !is_missing(corner)) {
        Some((row, column)) => format!(
            "{}: {} is not a number; correct it, name it with --missing if it marks an unobserved cell, or give --labels if its row or column holds labels",
            place(row, column),
            quoted(row.text(column))
        ),
        None => format!(
            "the first row or column may hold labels or counts; give --labels both, rows, columns or none or, {}",
            crate::table::notes::LONG_FORM_HINT
        ),
    })
}

/// The columns of numbers under a header, and the labels of the rows, if any column holds words
/// beside the first.
fn beside_text(
    rows: &[Row],
    columns: &[usize],
    shift: usize,
    role: Role,
    intake: &Intake,
) -> Result<Option<Layout>> {
    /// Enough lines to tell names from counts.
    const SAMPLE: usize = 20;
    let (header, body) = (&rows[0], &rows[1..]);
    let cells = |k: usize| body.iter().map(move |row| row.text(columns[k]));
    let is_text_column = |&k: &usize| wide::is_text_column(cells(k).take(SAMPLE), role, intake);
    let text: Vec<usize> = (0..columns.len()).filter(is_text_column).collect();
    // Text in most columns is damage, which the cells themselves will name.
    if body.len() < 2 || text.iter().all(|&k| k == 0) || 2 * text.len() > columns.len() + 1 {
        return Ok(None);
    }
    let name = |&column: &usize| {
        column.checked_sub(shift).map_or(String::new(), |column| clean(header.text(column)))
    };
    let names: Vec<String> = columns.iter().map(name).collect();
    let texts = |k: usize| Ok(cells(k).map(clean).collect());
    let mut layout = Layout::new(&names, None, &text, texts, role, intake)?;
    layout.numeric.iter_mut().for_each(|k| *k = columns[*k]);
    Ok(Some(layout))
}

pub(super) fn matrix(sheet: &Sheet, role: Role, intake: &Intake) -> Result<Stack> {
    let all = sheet.rows(intake)?;
    let (rows, columns) = table_proper(&all, intake);
    let last = columns[columns.len() - 1];
    let lacks_corner = sheet.keeps_lengths() && lacks_corner(rows, last);
    if sheet.keeps_lengths() {
        refuse_ragged(&rows[usize::from(lacks_corner)..], last + 1, intake)?;
    }
    let labelling = (intake.reading.labels.or(lacks_corner.then_some(Labelling::Both)))
        .or_else(|| labelling::detect(rows, &columns, role, intake))
        .ok_or_else(|| doubt(rows, &columns, role, intake))?;
    let (has_rows, has_cols) =
        (has_row_labels(labelling), matches!(labelling, Labelling::Both | Labelling::Columns));
    let (body, shift) = (&rows[usize::from(has_cols)..], usize::from(lacks_corner && has_rows));
    let layout = if has_cols { beside_text(rows, &columns, shift, role, intake)? } else { None };
    let inner = layout.as_ref().map_or(&columns[usize::from(has_rows)..], |layout| &layout.numeric);
    if body.is_empty() || inner.is_empty() {
        return Err(intake.error("there are labels but no numbers, so the table is empty; check the separator and --labels"));
    }
    let top =
        || labels(inner.iter().map(|column| (&rows[0], column.saturating_sub(shift))), intake);
    let col_labels = has_cols.then(top).transpose()?;
    let row_labels = match layout.as_ref().and_then(|layout| layout.row_labels.as_ref()) {
        Some(own) => Some(distinct(own, intake)?),
        None => has_rows
            .then(|| labels(body.iter().map(|row| (row, columns[0])), intake))
            .transpose()?,
    };
    ensure_room(intake.name, 1, body.len(), inner.len())?;
    let shape = Stack {
        row_labels,
        col_labels,
        ..Stack::new(intake.name, body.len(), inner.len(), Vec::new())
    };
    let cells = body.iter().flat_map(|row| inner.iter().map(move |&column| (row, column)));
    fill(shape, cells, sheet, role, intake)
}

/// Reads the numbers of `cells` into `shape`.
fn fill<'a>(
    shape: Stack,
    cells: impl Iterator<Item = (&'a Row, usize)> + Clone,
    sheet: &Sheet,
    role: Role,
    intake: &Intake,
) -> Result<Stack> {
    let mut numbers = Numbers::new(shape.rows * shape.cols, role == Role::Features);
    cells.clone().for_each(|(row, column)| numbers.push(row.text(column), intake.reading));
    let place = |cell: usize| {
        cells.clone().nth(cell).map_or(String::new(), |(row, column)| place(row, column))
    };
    number::settle_marks(&mut [&mut numbers], sheet.separator(), |_, cell| place(cell), intake)?;
    wide::fill(shape, numbers, role, place, intake)
}

fn labels<'a>(
    cells: impl Iterator<Item = (&'a Row, usize)>,
    intake: &Intake,
) -> Result<Vec<String>> {
    const REMEDY: &str = "keep one header row, and one column of counts for each type, without margins of error or subtotals";
    let label = |(row, column): (&'a Row, usize)| match row.text(column) {
        "" => Err(intake.error(format!(
            "{}: a label is missing, as under merged cells or several header rows; {REMEDY}",
            place(row, column)
        ))),
        label => Ok(label.to_string()),
    };
    distinct(&cells.map(label).collect::<Result<Vec<_>>>()?, intake)
}

/// A column or a row of numbers, perhaps with labels and a heading, as one column.
pub(super) fn vector(sheet: &Sheet, intake: &Intake) -> Result<Stack> {
    let all = sheet.rows(intake)?;
    let (rows, columns) = table_proper(&all, intake);
    let (first, last) = (columns[0], columns[columns.len() - 1]);
    let all_text = |row: &Row| columns.iter().all(|&column| is_text(row.text(column)));
    let is_upright = match (columns.len(), rows.len()) {
        (1, _) | (2, 3..) => true,
        (2, 2) => !all_text(&rows[0]) || is_text(rows[1].text(first)),
        (2, _) => is_text(rows[0].text(first)),
        _ => false,
    };
    let (cells, names): (Vec<_>, Option<Vec<_>>) = if is_upright {
        let has_heading =
            is_text(rows[0].text(last)) || (columns.len() == 2 && rows[0].text(first).is_empty());
        let body = &rows[usize::from(has_heading)..];
        let down = |column: usize| body.iter().map(|row| (row, column)).collect();
        (down(last), (columns.len() == 2).then(|| down(first)))
    } else if rows.len() <= 2 {
        let values = &rows[rows.len() - 1];
        let inner =
            &columns[usize::from(is_text(values.text(first)) || rows[0].text(first).is_empty())..];
        let across = |row| inner.iter().map(|&column| (row, column)).collect();
        (across(values), (rows.len() == 2).then(|| across(&rows[0])))
    } else {
        return Err(intake.error(format!(
            "this is {}×{}, not a vector; give one column of numbers, with or without labels",
            rows.len(),
            columns.len()
        )));
    };
    if cells.is_empty() {
        return Err(intake.error("there are no numbers; give one column of them"));
    }
    let row_labels = names.map(|names| labels(names.into_iter(), intake)).transpose()?;
    let shape = Stack { row_labels, ..Stack::new(intake.name, cells.len(), 1, Vec::new()) };
    fill(shape, cells.iter().copied(), sheet, Role::Vector, intake)
}
