//! Tells whether the first row and column of a sheet hold labels.

use super::row::Row;
use crate::table::doubts::{self, Edges};
use crate::table::hashing::HashSet;
use crate::table::labels::folded;
use crate::table::notes::Intake;
use crate::table::number::is_missing;
use crate::table::reading::Labelling;
use crate::table::source::Role;
use crate::table::wide::is_word;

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
    texts.iter().all(|text| text.strip_suffix(".0").unwrap_or(text).parse::<i64>().is_ok())
        && texts.iter().collect::<HashSet<_>>().len() == texts.len()
}

/// Which labels the cells show, or `None` if they could be read two ways.
pub(super) fn detect(
    rows: &[Row],
    columns: &[usize],
    role: Role,
    intake: &Intake,
) -> Option<Labelling> {
    let is_text = |text: &str| is_word(text, role, intake);
    let is_missing = |text: &str| is_missing(text) || intake.reading.is_marker(text);
    let corner = rows[0].text(columns[0]);
    let top: Vec<&str> = columns[1..].iter().map(|&column| rows[0].text(column)).collect();
    let side: Vec<&str> = rows[1..].iter().map(|row| row.text(columns[0])).collect();
    let has_text = |texts: &[&str]| texts.iter().any(|text| is_text(text));
    let (height, width) = (rows.len(), columns.len());
    let types = |texts: &[&str]| texts.iter().map(|text| folded(text)).collect::<HashSet<_>>();
    let same_types = !top.is_empty() && types(&top) == types(&side) && !top.contains(&"");
    let is_key = corner.contains('\\')
        || ["id", "type", "label", "index", "name", "code", "zone", "origin", "from"]
            .iter()
            .any(|word| corner.eq_ignore_ascii_case(word));

    let ends_in_type = |row: &Row| {
        let last = row.text(columns[width - 1]);
        is_text(last) && (last == corner || top.contains(&last))
    };

    // A sign that runs down the diagonal begins in the corner, where it is no label.
    let is_diagonal = |(row, &column): (&Row, &usize)| row.text(column) == corner;
    if height == width && height > 1 && is_text(corner) && rows.iter().zip(columns).all(is_diagonal)
    {
        return Some(Labelling::None);
    }

    Some(match (has_text(&top), has_text(&side)) {
        (true, true) => Labelling::Both,
        (true, false) if corner.is_empty() => Labelling::Both,
        (true, false) if rows[1..].iter().all(ends_in_type) && height > 2 => Labelling::Columns,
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
            let first: Vec<&str> = [corner].into_iter().chain(top.iter().copied()).collect();
            // pandas heads unnamed columns 0, 1, 2, and so might a row of counts begin.
            if width > 2 && corner == "0" && look_like_codes(&first) && height != width {
                return None;
            }
            let at = |i: usize, j: usize| rows[i].text(columns[j]).parse().unwrap_or(f64::NAN);
            match doubts::coded_edges(at, height, width, role == Role::Counts) {
                _ if role == Role::Features => Labelling::None,
                Edges::Counts => Labelling::None,
                Edges::Doubtful => {
                    intake.warn("the first row and column look like codes, but are read as counts; give --labels both if they are labels, or else --labels none");
                    Labelling::None
                }
                Edges::Codes => {
                    intake.note("the first row and column hold the same codes, so they are read as labels; give --labels none if they are counts");
                    Labelling::Both
                }
            }
        }
    })
}
