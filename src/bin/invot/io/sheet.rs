//! A delimited text file or a worksheet, as rows of trimmed text.

use std::io::Cursor;
use std::path::Path;

use calamine::{Data, Reader, Xlsx};
use csv::StringRecord;

use super::{number, size, text};
use crate::failure::{Failure, Result};
use crate::options::{Decimal, Reading};

#[derive(Clone, Copy)]
pub struct Cell<'a> {
    pub text: &'a str,
    pub line: usize,
    pub column: usize,
}

pub struct Row {
    pub line: usize,
    fields: StringRecord,
}

impl Row {
    pub fn len(&self) -> usize {
        self.fields.len()
    }

    /// Cells past the end are empty.
    pub fn text(&self, column: usize) -> &str {
        self.fields
            .get(column)
            .unwrap_or_default()
            .trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}'))
    }

    pub fn cell(&self, column: usize) -> Cell<'_> {
        Cell { text: self.text(column), line: self.line, column }
    }

    /// The text without the apostrophe that keeps a spreadsheet from running it as a formula.
    pub fn label(&self, column: usize) -> &str {
        let text = self.text(column);
        text.strip_prefix('\'')
            .filter(|rest| super::write::looks_like_formula(rest))
            .unwrap_or(text)
    }

    /// The columns that are not empty.
    pub fn filled(&self) -> impl DoubleEndedIterator<Item = usize> {
        (0..self.len()).filter(|&column| !self.text(column).is_empty())
    }
}

pub struct Sheet<'a> {
    pub path: &'a Path,
    /// Without the blank ones.
    pub rows: Vec<Row>,
    pub delimiter: u8,
    pub is_workbook: bool,
}

impl<'a> Sheet<'a> {
    pub fn parse(path: &'a Path, bytes: &[u8], reading: &Reading) -> Result<Self> {
        let is_workbook = bytes.starts_with(b"PK\x03\x04");
        let (mut rows, delimiter) = if is_workbook {
            (worksheet(path, bytes, reading.sheet.as_deref())?, b'\t')
        } else {
            let text = text::decode(path, bytes, reading.encoding.as_deref())?;
            let delimiter = delimiter(&text, reading.decimal);
            (records(&text, delimiter).collect(), delimiter)
        };
        rows.retain(|row: &Row| row.filled().next().is_some());
        if rows.first().is_some_and(|row| row.text(0).starts_with("sep=")) {
            rows.remove(0);
        }
        if rows.is_empty() {
            return Err(Failure::in_file(path, "the file is empty; give a table of numbers"));
        }
        Ok(Self { path, rows, delimiter, is_workbook })
    }

    pub fn failure(&self, message: impl std::fmt::Display) -> Failure {
        Failure::in_file(self.path, message)
    }

    pub fn failure_at(&self, cell: Cell, cause: &str) -> Failure {
        let text: String = cell.text.chars().take(40).collect();
        self.failure(format!("line {}, column {}: '{text}' {cause}", cell.line, cell.column + 1))
    }

    pub fn note_skipped(&self, rows: &[Row], what: &str) {
        if let Some(first) = rows.first() {
            let text: String =
                first.text(first.filled().next().unwrap_or(0)).chars().take(40).collect();
            super::note(
                self.path,
                &format!(
                    "skipped {} line(s) of {what}, from line {}: '{text}'",
                    rows.len(),
                    first.line
                ),
            );
        }
    }
}

fn records(text: &str, delimiter: u8) -> impl Iterator<Item = Row> {
    let reader = csv::ReaderBuilder::new()
        .has_headers(false)
        .flexible(true)
        .delimiter(delimiter)
        .from_reader(text.as_bytes());
    // Valid UTF-8 from memory, at any length of row, cannot fail to parse.
    reader.into_records().flatten().map(move |record| {
        let position = record
            .position()
            .map_or((0, 1), |position| (position.byte() as usize, position.line() as usize));
        let line = position.1
            + text.as_bytes()[position.0..].iter().take_while(|&&byte| byte == b'\n').count();
        let fields = match delimiter {
            b' ' => record.iter().filter(|field| !field.is_empty()).collect(),
            // A space before an opening quote hides it from the parser.
            _ if record.as_slice().contains(" \"") => {
                unquoted(text[position.0..].trim_start_matches('\n'), delimiter).unwrap_or(record)
            }
            _ => record,
        };
        Row { line, fields }
    })
}

/// Parses the first line again without the spaces before its opening quotes.
fn unquoted(text: &str, delimiter: u8) -> Option<StringRecord> {
    let (mut line, mut is_quoted) = (String::new(), false);
    for c in text.lines().next()?.chars() {
        let kept = line.trim_end_matches(' ');
        if c == '"' && !is_quoted && (kept.is_empty() || kept.ends_with(char::from(delimiter))) {
            line.truncate(kept.len());
        }
        is_quoted ^= c == '"';
        line.push(c);
    }
    let mut reader = csv::ReaderBuilder::new()
        .has_headers(false)
        .delimiter(delimiter)
        .from_reader(line.as_bytes());
    reader.records().next()?.ok().filter(|_| !is_quoted)
}

/// The separator that splits the most lines. Commas lose ties, since numbers hold them too.
fn delimiter(text: &str, decimal: Option<Decimal>) -> u8 {
    if let Some(&named) = text
        .strip_prefix("sep=")
        .and_then(|rest| rest.as_bytes().first())
        .filter(|named| named.is_ascii_punctuation())
    {
        return named;
    }
    let splits =
        |delimiter: u8| records(text, delimiter).take(50).filter(|row| row.len() > 1).count();
    let commas =
        if decimal == Some(Decimal::Comma) && !text.contains('"') { 0 } else { splits(b',') };
    let (count, rival) = [b'|', b';', b'\t']
        .map(|delimiter| (splits(delimiter), delimiter))
        .into_iter()
        .max_by_key(|pair| pair.0)
        .unwrap_or_default();
    let lines =
        || text.lines().filter(|line| !line.trim().is_empty() && !line.starts_with('#')).take(50);
    // Title lines hold commas of their own, so the rival need only split the last of these lines.
    let splits_body = records(text, rival)
        .take(50)
        .filter(|row| row.filled().count() > 0)
        .last()
        .is_some_and(|row| row.len() > 1);
    if count > 0
        && (count >= commas
            || (splits_body
                && 2 * count >= commas
                && lines().last().is_some_and(|line| !line.contains('"'))
                && count > 2))
    {
        return rival;
    }
    let is_spaced = |line: &str| {
        number::is_text(line.trim()) && line.split_whitespace().all(|word| !number::is_text(word))
    };
    if commas == 0 && lines().any(is_spaced) { b' ' } else { b',' }
}

fn worksheet(path: &Path, bytes: &[u8], wanted: Option<&str>) -> Result<Vec<Row>> {
    let broken = |error: calamine::XlsxError| {
        Failure::in_file(
            path,
            format!("this is not a readable xlsx workbook ({error}); save it again, or as CSV"),
        )
    };
    let mut workbook = Xlsx::new(Cursor::new(bytes)).map_err(broken)?;
    let names = workbook.sheet_names();
    let mut found = Vec::new();
    // One option serves all the files of a command, so a lone sheet is read whatever its name.
    for name in
        names.iter().filter(|name| names.len() == 1 || wanted.is_none_or(|wanted| wanted == *name))
    {
        let mut reader = match workbook.worksheet_cells_reader(name) {
            Err(calamine::XlsxError::NotAWorksheet(_)) => continue,
            reader => reader.map_err(broken)?,
        };
        let (mut rows, mut cells): (Vec<Row>, usize) = (Vec::new(), 0);
        while let Some(cell) = reader.next_cell().map_err(broken)? {
            let (line, column) =
                (cell.get_position().0 as usize + 1, cell.get_position().1 as usize);
            let text = match Data::from(cell.get_value().clone()) {
                Data::Empty => continue,
                other => text::composed(other.to_string()),
            };
            if rows.last().is_none_or(|row| row.line != line) {
                rows.push(Row { line, fields: StringRecord::new() });
            }
            let fields = &mut rows.last_mut().expect("a row was just added").fields;
            if column < fields.len() || column >= 1 << 14 {
                return Err(Failure::in_file(
                    path,
                    format!(
                        "row {line} of sheet '{name}' is damaged; save the workbook again, or as CSV"
                    ),
                ));
            }
            let before = cells;
            cells += column + 1 - fields.len();
            if cells >> 24 != before >> 24 {
                size::ensure_bytes(path, 40.0 * cells as f64, "reading the worksheet")?;
            }
            (fields.len()..column).for_each(|_| fields.push_field(""));
            fields.push_field(&text);
        }
        found.extend((!rows.is_empty()).then_some((name, rows)));
    }
    match found.len() {
        0 if wanted.is_none() => Ok(Vec::new()),
        1 => Ok(found.swap_remove(0).1),
        _ => Err(Failure::in_file(
            path,
            format!(
                "choose a worksheet that holds a table with --sheet; there are '{}'",
                names.join("', '")
            ),
        )),
    }
}
