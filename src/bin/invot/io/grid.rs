//! Finds the matrix or vector in a sheet: its titles, labels and numbers.

use std::collections::HashSet;

use super::number::{self, is_missing, is_text};
use super::sheet::{Row, Sheet};
use super::tables::Tables;
use crate::failure::Result;
use crate::options::{Decimal, Labelling};

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    /// Types along both axes.
    Table,
    /// Types down the rows, and named features across.
    Features,
}

/// The rows of the table proper, and its columns that are not blank margins.
fn frame<'a>(sheet: &'a Sheet) -> (&'a [Row], Vec<usize>) {
    let mut rows = sheet.rows.as_slice();
    let widest = rows.iter().map(|row| row.filled().count()).max().unwrap_or(0);
    let lone_text = |row: &Row| {
        row.filled().count() == 1 && row.filled().all(|column| is_text(row.text(column)))
    };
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
    sheet.note_skipped(&rows[..titles], "title");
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
    sheet.note_skipped(&rows[rows.len() - notes..], "notes");
    rows = &rows[..rows.len() - notes];

    let used: HashSet<usize> = rows.iter().flat_map(Row::filled).collect();
    let (first, last) =
        (used.iter().min().copied().unwrap_or(0), used.iter().max().copied().unwrap_or(0));
    let has_header = rows[0].filled().any(|column| is_text(rows[0].text(column)));
    (rows, (first..=last).filter(|column| !has_header || used.contains(column)).collect())
}

/// Whether numbers read as codes: counting up by one, or with leading zeros.
fn look_like_codes(texts: &[&str]) -> bool {
    let Ok(codes) =
        texts.iter().map(|text| text.parse()).collect::<std::result::Result<Vec<u32>, _>>()
    else {
        return false;
    };
    texts.iter().any(|text| text.len() > 1 && text.starts_with('0'))
        || (codes.len() > 1 && codes.windows(2).all(|pair| pair[1].checked_sub(pair[0]) == Some(1)))
}

fn could_be_codes(texts: &[&str]) -> bool {
    texts.iter().all(|text| text.parse::<i64>().is_ok())
        && texts.iter().collect::<HashSet<_>>().len() == texts.len()
}

/// Which labels the cells show, or `None` if they could be read two ways.
fn detect(rows: &[Row], columns: &[usize], role: Role) -> Option<Labelling> {
    let corner = rows[0].text(columns[0]);
    let top: Vec<&str> = columns[1..].iter().map(|&column| rows[0].text(column)).collect();
    let side: Vec<&str> = rows[1..].iter().map(|row| row.text(columns[0])).collect();
    let has_text = |texts: &[&str]| texts.iter().any(|text| is_text(text));
    let (height, width) = (rows.len(), columns.len());
    let same_types = !top.is_empty()
        && top.iter().collect::<HashSet<_>>() == side.iter().collect()
        && !top.contains(&"");
    let is_key = corner.contains('\\')
        || ["id", "type", "label", "index", "name", "code", "zone", "origin", "from"]
            .iter()
            .any(|word| corner.eq_ignore_ascii_case(word));

    Some(match (has_text(&top), has_text(&side)) {
        (true, true) => Labelling::Both,
        (true, false) if corner.is_empty() => Labelling::Both,
        (true, false) if !is_text(corner) && !is_missing(corner) => return None,
        (true, false) if is_key && could_be_codes(&side) => Labelling::Both,
        (true, false)
            if role == Role::Features || height == width + 1 || !could_be_codes(&side) =>
        {
            Labelling::Columns
        }
        (true, false) if height == width && same_types => Labelling::Both,
        (true, false) if height == width || look_like_codes(&side) => return None,
        (true, false) => Labelling::Columns,

        (false, true) if corner.is_empty() || is_key => Labelling::Both,
        (false, true) if !is_text(corner) && !is_missing(corner) => return None,
        (false, true) if height + 1 == width || !could_be_codes(&top) => Labelling::Rows,
        (false, true) if height == width || look_like_codes(&top) => return None,
        (false, true) => Labelling::Rows,

        (false, false) if is_text(corner) && width == 1 => Labelling::Columns,
        (false, false) if is_text(corner) && height == 1 => Labelling::Rows,
        (false, false)
            if is_text(corner)
                && (is_key || same_types || (could_be_codes(&top) && could_be_codes(&side))) =>
        {
            Labelling::Both
        }
        (false, false) if corner.is_empty() && could_be_codes(&top) && could_be_codes(&side) => {
            let has_blank_diagonal =
                rows.iter().zip(columns).all(|(row, &column)| row.text(column).is_empty());
            match (look_like_codes(&top) && look_like_codes(&side), same_types, has_blank_diagonal)
            {
                (true, ..) | (_, true, false) => Labelling::Both,
                (_, false, true) => Labelling::None,
                _ => return None,
            }
        }
        (false, false)
            if corner.is_empty() && same_types && !top.iter().any(|text| is_missing(text)) =>
        {
            return None;
        }
        (false, false) => {
            let first: Vec<&str> = [corner].into_iter().chain(top).collect();
            // pandas heads unnamed columns 0, 1, 2, and so might a row of counts begin.
            if width > 2 && corner == "0" && look_like_codes(&first) && height != width {
                return None;
            }
            Labelling::None
        }
    })
}

pub fn matrix(
    sheet: &Sheet,
    role: Role,
    given: Option<Labelling>,
    decimal: Option<Decimal>,
) -> Result<Tables> {
    let (rows, columns) = frame(sheet);
    let last = columns[columns.len() - 1];
    // R leaves the corner out of its header.
    let lacks_corner = !sheet.is_workbook
        && rows.len() > 1
        && rows[0].len() == last
        && rows[1].len() > last
        && rows[0].filled().count() == last;
    let lacks_corner = lacks_corner
        && (0..last).all(|column| {
            is_text(rows[0].text(column))
                || rows[1..].iter().any(|row| row.text(0) == rows[0].text(column))
        });
    if !sheet.is_workbook {
        let body = &rows[usize::from(lacks_corner)..];
        let mut extents: Vec<usize> = body.iter().map(|row| row.len().min(last + 1)).collect();
        extents.sort_unstable();
        let usual =
            if body.len() == 2 { body[0].len().min(last + 1) } else { extents[extents.len() / 2] };
        if let Some(ragged) = body.iter().find(|row| row.len().min(last + 1) != usual) {
            return Err(sheet.failure(format!("line {} has {} cells where other rows have {usual}; give every row the same length, with an empty cell for an unobserved one", ragged.line, ragged.len())));
        }
    }
    let labelling = given.or(lacks_corner.then_some(Labelling::Both)).or_else(|| detect(rows, &columns, role)).ok_or_else(|| {
        let odd = columns.iter().map(|&column| rows[0].cell(column)).chain(rows.iter().map(|row| row.cell(columns[0]))).skip(1).find(|cell| is_text(cell.text));
        let corner = rows[0].text(columns[0]);
        match odd.filter(|_| !is_text(corner) && !is_missing(corner)) {
            Some(cell) => sheet.failure_at(cell, "is not a number; correct it, or give --labels if its row or column holds labels"),
            None => sheet.failure("the first row or column may hold labels or counts; give --labels both, rows, columns or none"),
        }
    })?;
    let (has_rows, has_cols) = (
        matches!(labelling, Labelling::Both | Labelling::Rows),
        matches!(labelling, Labelling::Both | Labelling::Columns),
    );
    let (body, inner) = (&rows[usize::from(has_cols)..], &columns[usize::from(has_rows)..]);
    if body.is_empty() || inner.is_empty() {
        return Err(sheet.failure("there are labels but no numbers, so the table is empty; check the separator and --labels"));
    }
    let shift = usize::from(lacks_corner && has_rows);
    let col_labels = has_cols
        .then(|| labels(sheet, inner.iter().map(|column| (&rows[0], column - shift))))
        .transpose()?;
    let row_labels =
        has_rows.then(|| labels(sheet, body.iter().map(|row| (row, columns[0])))).transpose()?;
    super::size::ensure_tables(sheet.path, 1, body.len(), inner.len())?;
    let cells = body.iter().flat_map(|row| inner.iter().map(|&column| row.cell(column)));
    let values = number::parse_all(sheet, cells, decimal)?;
    Ok(Tables {
        path: sheet.path.into(),
        rows: body.len(),
        cols: inner.len(),
        values,
        row_labels,
        col_labels,
        groups: None,
    })
}

fn labels<'a>(
    sheet: &Sheet,
    places: impl Iterator<Item = (&'a Row, usize)>,
) -> Result<Vec<String>> {
    let mut seen = HashSet::new();
    let label = |(row, column): (&'a Row, usize)| {
        match row.label(column) {
        "" => Err(sheet.failure(format!(
            "line {}, column {}: a label is missing, as under merged cells or several header rows; keep one header row, and one column of counts for each type, without margins of error or subtotals",
            row.line,
            column + 1
        ))),
        label if !seen.insert(label) => Err(sheet.failure_at(row.cell(column), "is a repeated label; name each type once or, for a line for each pair, give --from, --to and --value")),
        label => Ok(label.to_string()),
    }
    };
    places.map(label).collect()
}

/// A column or a row of numbers, perhaps with labels and a heading, as one column.
pub fn vector(sheet: &Sheet, decimal: Option<Decimal>) -> Result<Tables> {
    let (rows, columns) = frame(sheet);
    let last = columns[columns.len() - 1];
    let all_text = |row: &Row| columns.iter().all(|&column| is_text(row.text(column)));
    let is_upright = columns.len() == 1
        || (columns.len() == 2
            && rows.len() > 1
            && !(rows.len() == 2 && all_text(&rows[0]) && !is_text(rows[1].text(columns[0]))));
    let (cells, names): (Vec<_>, Option<Vec<_>>) = if is_upright
        || (columns.len() == 2 && rows.len() == 1 && is_text(rows[0].text(columns[0])))
    {
        let has_heading = is_text(rows[0].text(last))
            || (columns.len() == 2 && rows[0].text(columns[0]).is_empty());
        let body = &rows[usize::from(has_heading)..];
        (
            body.iter().map(|row| row.cell(last)).collect(),
            (columns.len() == 2).then(|| body.iter().map(|row| (row, columns[0])).collect()),
        )
    } else if rows.len() <= 2 {
        let values = &rows[rows.len() - 1];
        let inner = &columns[usize::from(
            is_text(values.text(columns[0])) || rows[0].text(columns[0]).is_empty(),
        )..];
        (
            inner.iter().map(|&column| values.cell(column)).collect(),
            (rows.len() == 2).then(|| inner.iter().map(|&column| (&rows[0], column)).collect()),
        )
    } else {
        return Err(sheet.failure(format!(
            "this is {}×{}, not a vector; give one column of numbers, with or without labels",
            rows.len(),
            columns.len()
        )));
    };
    if cells.is_empty() {
        return Err(sheet.failure("there are no numbers; give one column of them"));
    }
    let row_labels = names.map(|names| labels(sheet, names.into_iter())).transpose()?;
    let values = number::parse_all(sheet, cells.iter().copied(), decimal)?;
    Ok(Tables {
        path: sheet.path.into(),
        rows: values.len(),
        cols: 1,
        values,
        row_labels,
        ..Tables::default()
    })
}
