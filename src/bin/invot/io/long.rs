//! Long form: a line for each pair.

use std::collections::HashMap;

use super::sheet::{Row, Sheet};
use super::tables::Tables;
use super::{number, size, text, totals};
use crate::failure::{Failure, Result};
use crate::options::{Absent, LongForm, Reading};

pub struct Request<'a> {
    pub form: &'a LongForm,
    /// Column names, each perhaps as `log(name)`.
    pub features: &'a [String],
    /// Whether origins and destinations are one list of types.
    pub shares_types: bool,
    /// Whether the groups share their features.
    pub pools: bool,
    pub excludes_diagonal: bool,
}

/// Labels in order of first appearance.
#[derive(Default)]
struct Index<'a> {
    places: HashMap<&'a str, usize>,
    labels: Vec<String>,
}

impl<'a> Index<'a> {
    fn place(&mut self, label: &'a str) -> usize {
        *self.places.entry(label).or_insert_with(|| {
            self.labels.push(label.into());
            self.labels.len() - 1
        })
    }

    fn warn_of_near_twins(&self, sheet: &Sheet) {
        let mut seen = HashMap::new();
        let mut words = self.labels.iter().filter(|label| label.chars().any(char::is_alphabetic));
        if let Some((first, second)) =
            words.find_map(|label| Some((seen.insert(text::gist(label), label)?, label)))
        {
            let path = sheet.path.display();
            super::say(
                "warning",
                &format!(
                    "{path}: '{first}' and '{second}' are read as different; spell them alike if they are one"
                ),
            );
        }
    }
}

fn find_column(header: &Row, name: &str) -> Vec<usize> {
    let exact: Vec<usize> =
        header.filled().filter(|&column| header.text(column) == name.trim()).collect();
    if exact.is_empty() {
        header
            .filled()
            .filter(|&column| header.text(column).eq_ignore_ascii_case(name.trim()))
            .collect()
    } else {
        exact
    }
}

struct Lines<'a> {
    sheet: &'a Sheet<'a>,
    header: &'a Row,
    rows: Vec<&'a Row>,
}

impl<'a> Lines<'a> {
    fn new(sheet: &'a Sheet, names: &[&str]) -> Result<Self> {
        let found = |row: &Row| {
            (
                names.iter().filter(|name| !find_column(row, name).is_empty()).count(),
                row.filled().count(),
            )
        };
        let at =
            (0..sheet.rows.len().min(50)).rev().max_by_key(|&k| found(&sheet.rows[k])).unwrap_or(0);
        let (header, body) = (&sheet.rows[at], &sheet.rows[at + 1..]);
        let mut lines = Self { sheet, header, rows: Vec::new() };
        let columns = names.iter().map(|name| lines.column(name)).collect::<Result<Vec<_>>>()?;
        sheet.note_skipped(&sheet.rows[..at], "title");
        let notes = body
            .iter()
            .rev()
            .take_while(|row| {
                row.filled().count() == 1
                    && row.filled().all(|column| number::is_text(row.text(column)))
            })
            .count();
        sheet.note_skipped(&body[body.len() - notes..], "notes");
        // Files that were joined end to end repeat their header.
        lines.rows = body[..body.len() - notes]
            .iter()
            .filter(|row| columns.iter().any(|&column| row.text(column) != header.text(column)))
            .collect();
        let width = header.filled().next_back().unwrap_or(0) + 1;
        let is_ragged = |row: &&&Row| {
            !sheet.is_workbook
                && (row.len() < width || row.filled().next_back() >= Some(header.len()))
        };
        if let Some(row) = lines.rows.iter().find(is_ragged) {
            return Err(sheet.failure(format!("line {} has {} cells but the header has {}; give every line the same number, and quote cells that hold the separator", row.line, row.len(), header.len())));
        }
        Ok(lines)
    }

    fn column(&self, name: &str) -> Result<usize> {
        match find_column(self.header, name)[..] {
            [column] => Ok(column),
            [] => {
                let known: Vec<&str> =
                    self.header.filled().take(30).map(|column| self.header.text(column)).collect();
                Err(self.sheet.failure(format!(
                    "there is no column '{name}'; line {} has '{}'",
                    self.header.line,
                    known.join("', '")
                )))
            }
            _ => Err(self
                .sheet
                .failure(format!("several columns are named '{name}'; rename all but one"))),
        }
    }

    /// Each column's numbers. They are read together, since they share a decimal mark.
    fn numbers(&self, columns: &[usize], reading: &Reading) -> Result<Vec<Vec<f64>>> {
        let cells =
            columns.iter().flat_map(|&column| self.rows.iter().map(move |row| row.cell(column)));
        Ok(number::parse_all(self.sheet, cells, reading.decimal)?
            .chunks(self.rows.len())
            .map(<[f64]>::to_vec)
            .collect())
    }

    /// Drops the lines whose label in one of `keys` names a total, once they are seen to be totals.
    fn drop_totals(&mut self, keys: &[usize], value: usize, reading: &Reading) -> Result<()> {
        let kind = |row: &Row| {
            keys.iter()
                .enumerate()
                .map(|(bit, &key)| usize::from(totals::names_total(row.text(key)).is_some()) << bit)
                .sum::<usize>()
        };
        let kinds: Vec<usize> = self.rows.iter().map(|row| kind(row)).collect();
        let Some(first) = kinds.iter().position(|&kind| kind > 0).filter(|_| !reading.keep_totals)
        else {
            return Ok(());
        };
        let mut sums = [0.0; 8];
        kinds
            .iter()
            .zip(&self.numbers(&[value], reading)?[0])
            .for_each(|(&kind, count)| sums[kind] += count.max(0.0));
        if kinds.iter().all(|&kind| totals::roughly_equal(sums[kind], sums[0])) {
            self.rows.retain(|row| kind(row) == 0);
            super::note(
                self.sheet.path,
                &format!(
                    "dropped {} line(s) of totals; give --keep-totals to keep them",
                    kinds.len() - self.rows.len()
                ),
            );
        } else if self
            .rows
            .iter()
            .any(|row| keys.iter().any(|&key| totals::names_total(row.text(key)) == Some(true)))
        {
            return Err(self.sheet.failure(format!("line {} is labelled as a total, but such lines do not add up the others; remove them, or give --keep-totals", self.rows[first].line)));
        }
        Ok(())
    }
}

/// The tables, and a stack of each feature: one matrix if pooled, or else one for each table.
pub fn read(sheet: &Sheet, request: &Request, reading: &Reading) -> Result<(Tables, Vec<Tables>)> {
    let form = request.form;
    let (Some(from), Some(to), Some(value)) = (&form.from, &form.to, &form.value) else {
        return Err(Failure::usage("long form needs --from, --to and --value"));
    };
    let mut lines = Lines::new(sheet, &[from, to, value])?;
    let (from, to, value) = (lines.column(from)?, lines.column(to)?, lines.column(value)?);
    let group = form.group.as_ref().map(|name| lines.column(name)).transpose()?;
    let keys: Vec<usize> = [from, to].into_iter().chain(group).collect();
    if from == to || keys.contains(&value) {
        return Err(Failure::usage(
            "--from, --to, --value and --group must name different columns",
        ));
    }
    lines.drop_totals(&keys, value, reading)?;
    if lines.rows.is_empty() {
        return Err(sheet.failure("there is a header but no line after it, so the table is empty"));
    }
    let (mut columns, mut is_logged) = (vec![value], Vec::new());
    for name in request.features {
        let inner = name
            .trim()
            .strip_prefix("log(")
            .and_then(|rest| rest.strip_suffix(')'))
            .filter(|_| lines.column(name).is_err());
        columns.push(lines.column(inner.unwrap_or(name))?);
        is_logged.push(inner.is_some());
    }
    let numbers = lines.numbers(&columns, reading)?;

    let (mut origins, mut destinations, mut groups) =
        (Index::default(), Index::default(), Index::default());
    let mut places = Vec::with_capacity(lines.rows.len());
    for (row, &count) in lines.rows.iter().zip(&numbers[0]) {
        if let Some(&blank) = keys.iter().find(|&&key| row.text(key).is_empty()) {
            return Err(sheet.failure(format!(
                "line {} has no '{}'; fill it in on every line",
                row.line,
                lines.header.text(blank)
            )));
        }
        let is_excluded = request.excludes_diagonal && row.label(from) == row.label(to);
        if !is_excluded && (count < 0.0 || count == f64::INFINITY) {
            return Err(sheet.failure_at(
                row.cell(value),
                "is no count; counts must be finite and not negative",
            ));
        }
        let i = origins.place(row.label(from));
        let j = if request.shares_types { &mut origins } else { &mut destinations }
            .place(row.label(to));
        places.push((groups.place(group.map_or("", |group| row.label(group))), i, j));
    }
    [&origins, &destinations, &groups].iter().for_each(|index| index.warn_of_near_twins(sheet));
    let col_labels =
        if request.shares_types { origins.labels.clone() } else { destinations.labels };
    let (count, rows, cols) = (groups.labels.len(), origins.labels.len(), col_labels.len());
    let feature_count = if request.pools { 1 } else { count };
    size::ensure_tables(sheet.path, count + feature_count * is_logged.len(), rows, cols)?;

    let absent = if form.absent == Some(Absent::Unobserved) { f64::NAN } else { 0.0 };
    let (mut values, mut is_present, mut repeats) =
        (vec![absent; count * rows * cols], vec![false; count * rows * cols], Vec::new());
    for ((&(t, i, j), count), row) in places.iter().zip(&numbers[0]).zip(&lines.rows) {
        let cell = (t * rows + i) * cols + j;
        repeats.extend(is_present[cell].then_some(row.line));
        values[cell] = if is_present[cell] { values[cell] + count } else { *count };
        is_present[cell] = true;
    }
    if let Some(line) = repeats.first() {
        super::note(
            sheet.path,
            &format!(
                "summed {} line(s) that repeat a pair, the first at line {line}",
                repeats.len()
            ),
        );
    }
    let groups = group.map(|_| groups.labels);
    let tables = Tables {
        path: sheet.path.into(),
        rows,
        cols,
        values,
        row_labels: Some(origins.labels),
        col_labels: Some(col_labels),
        groups,
    };

    let mut features = Vec::new();
    for (k, &is_logged) in is_logged.iter().enumerate() {
        let mut values = vec![f64::NAN; feature_count * rows * cols];
        for ((&(t, i, j), &number), row) in places
            .iter()
            .zip(&numbers[k + 1])
            .zip(&lines.rows)
            .filter(|((_, number), _)| !number.is_nan())
        {
            let (entry, number) = (
                &mut values[(t % feature_count * rows + i) * cols + j],
                if is_logged { number.ln() } else { number },
            );
            if (*entry - number).abs() > 1e-9 * number.abs()
                && !(request.excludes_diagonal && i == j)
            {
                return Err(sheet.failure_at(row.cell(columns[k + 1]), "differs from an earlier line for the same pair; a pair has one cost, so give it one value of each feature, or fit the groups apart"));
            }
            *entry = number;
        }
        let lacks = |cell: &usize| {
            !is_present[*cell]
                && absent == 0.0
                && values[cell % values.len()].is_nan()
                && !(request.excludes_diagonal && cell / cols % rows == cell % cols)
        };
        if let Some(cell) = (0..is_present.len()).find(lacks) {
            let (origins, destinations) = tables.names_or_numbers();
            return Err(sheet.failure(format!(
                "the pair ('{}', '{}') has no line, so it has no features; add a line with a count of 0, or give --absent unobserved (or --exclude-diagonal, if only own flows are absent)",
                origins[cell / cols % rows],
                destinations[cell % cols]
            )));
        }
        features.push(Tables {
            rows,
            cols,
            values,
            groups: tables.groups.clone().filter(|_| !request.pools),
            ..Tables::default()
        });
    }
    Ok((tables, features))
}
