//! Numbers as people write them.

use super::sheet::{Cell, Sheet};
use crate::failure::Result;
use crate::options::Decimal;

pub fn is_missing(text: &str) -> bool {
    ["", "NA", "N/A", "#N/A", "NaN", "null"].iter().any(|word| text.eq_ignore_ascii_case(word))
}

/// NaN for a missing value. Thousands separators must group by three.
pub fn parse(text: &str, decimal: Decimal) -> Option<f64> {
    if is_missing(text) {
        return Some(f64::NAN);
    }
    if (decimal == Decimal::Point || !text.contains('.'))
        && let Ok(value) = text.parse()
    {
        return Some(value);
    }
    let (mark, grouping) = if decimal == Decimal::Point { ('.', ',') } else { (',', '.') };
    let text = text.replace('−', "-").replace('∞', "inf");
    let (whole, fraction) =
        text.split_once(mark).map_or((&*text, None), |(whole, fraction)| (whole, Some(fraction)));
    let groups: Vec<&str> =
        whole.split([grouping, ' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’']).collect();
    let lead = groups[0].trim_start_matches(['+', '-']);
    let is_digits = |group: &str| group.bytes().all(|byte| byte.is_ascii_digit());
    // The Indian system groups by two before the last three.
    let is_grouped =
        |middle: usize| {
            groups[1..].iter().rev().enumerate().all(|(k, group)| {
                is_digits(group) && group.len() == if k == 0 { 3 } else { middle }
            })
        };
    if groups.len() > 1
        && !((1..=3).contains(&lead.len())
            && is_digits(lead)
            && !lead.starts_with('0')
            && (is_grouped(3) || is_grouped(2)))
    {
        return None;
    }
    (groups.concat() + &fraction.map_or(String::new(), |fraction| format!(".{fraction}")))
        .parse()
        .ok()
}

/// Whether a cell can only be a label.
pub fn is_text(text: &str) -> bool {
    parse(text, Decimal::Point).is_none() && parse(text, Decimal::Comma).is_none()
}

/// Reads cells with the one decimal mark that suits them all.
pub fn parse_all<'a>(
    sheet: &Sheet,
    cells: impl Iterator<Item = Cell<'a>> + Clone,
    given: Option<Decimal>,
) -> Result<Vec<f64>> {
    let read = |decimal| {
        cells
            .clone()
            .map(|cell| parse(cell.text, decimal).ok_or(cell))
            .collect::<std::result::Result<Vec<f64>, Cell>>()
    };
    let refuse = |cell: Cell| {
        let cause = if is_text(cell.text) {
            "is not a number; correct it, or leave the cell empty if it is unobserved"
        } else {
            "does not use the same decimal mark as the other numbers; use one throughout"
        };
        sheet.failure_at(cell, cause)
    };
    if let Some(decimal) = given.filter(|_| !sheet.is_workbook) {
        return read(decimal).map_err(refuse);
    }
    let point = read(Decimal::Point);
    let has_commas = cells.clone().any(|cell| cell.text.contains(','));
    // Only semicolons hint that a point may not be a decimal point.
    if point.is_ok() && (sheet.delimiter == b',' || !(has_commas || sheet.delimiter == b';')) {
        return point.map_err(refuse);
    }
    match (point, read(Decimal::Comma)) {
        (Ok(point), Ok(comma)) => {
            let Some((cell, _)) = cells
                .clone()
                .zip(point.iter().zip(&comma))
                .find(|(_, (a, b))| a != b && !a.is_nan())
            else {
                return Ok(point);
            };
            // A file that leaves one large number ungrouped groups none.
            if cells.clone().any(|cell| {
                cell.text.len() > 3 && cell.text.bytes().all(|byte| byte.is_ascii_digit())
            }) {
                return Ok(if cell.text.contains(',') { comma } else { point });
            }
            Err(sheet.failure_at(cell, "is ambiguous: its mark may be decimal or a thousands separator; give --decimal point or --decimal comma"))
        }
        (Ok(values), Err(_)) | (Err(_), Ok(values)) => Ok(values),
        (Err(a), Err(b)) => Err(refuse(
            cells
                .clone()
                .find(|cell| is_text(cell.text))
                .unwrap_or(if (a.line, a.column) > (b.line, b.column) { a } else { b }),
        )),
    }
}
