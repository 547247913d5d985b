//! A long table that gives new features to the pairs of one that is already read.

use crate::model::error::Result;
use crate::table::formula::{self, Feature};
use crate::table::keys::Keys;
use crate::table::labelled::Table;
use crate::table::labels::{self, Strangers};
use crate::table::long::features_differ;
use crate::table::notes::{Intake, listed, quoted};
use crate::table::records::{Kind, Query, Records};
use crate::table::source::Source;
use crate::table::stack::Stack;
use crate::table::totals::names_total;

/// A refusal names this many unknown labels, and looks for no more.
const MOST_STRANGERS: usize = 5;

/// The lines of the new table, each placed in the old.
struct Revision<'a> {
    table: &'a Table,
    records: Records,
    /// The table, row and column of each line. A line with no table is for them all, and one with
    /// no place is for a type that was left out.
    places: Vec<Option<(Option<usize>, usize, usize)>>,
    intake: &'a Intake<'a>,
}

/// The position and new values of each feature that `source` changes. It needs no counts, and a
/// pair with no line keeps its features.
pub(crate) fn features(
    source: &dyn Source,
    table: &Table,
    intake: &Intake,
) -> Result<Vec<(usize, Stack)>> {
    let revision = Revision::read(source, table, intake)?;
    let is_used = |line: usize| revision.cells(line).next().is_some();
    let (terms, mut levels) = (&intake.reading.features, table.levels.clone());
    let features = formula::evaluate(terms, &revision.records, &is_used, &mut levels, intake)?;
    let mut changed = Vec::new();
    for feature in features.iter().flatten() {
        let Some(position) = table.feature_names.iter().position(|name| *name == feature.name)
        else {
            continue;
        };
        changed.extend(
            revision.revise(feature, &table.features[position])?.map(|stack| (position, stack)),
        );
    }
    match features.is_empty() {
        true => intake.warn("the cost takes no feature from a column, so this changes nothing"),
        false => revision.note_absent_pairs(),
    }
    Ok(changed)
}

impl<'a> Revision<'a> {
    fn read(source: &dyn Source, table: &'a Table, intake: &'a Intake) -> Result<Self> {
        let Some([from, to, _]) = &intake.reading.long else {
            return Err(intake.error("the table was not in long form, so there are no columns to match; give new features as matrices"));
        };
        let mut query = Query::default();
        query.require(from, Kind::Key);
        query.require(to, Kind::Key);
        formula::want_keys(&intake.reading.group, &mut query);
        formula::want(&intake.reading.features, &mut query);
        let records = source.records(&query, intake)?;
        if records.lines.count == 0 {
            return Err(intake.error("there is a header but no line after it"));
        }
        let mut revision = Self { table, records, places: Vec::new(), intake };
        let (row_labels, col_labels) = table.stack.names_or_numbers();
        let (rows, cols) = (revision.types(from, &row_labels)?, revision.types(to, &col_labels)?);
        let tables = revision.tables()?;
        let place = |line: usize| {
            Some((tables.as_ref().map(|tables| tables[line]), rows[line]?, cols[line]?))
        };
        revision.places = (0..rows.len()).map(place).collect();
        Ok(revision)
    }

    /// The type of each line in one column, or `None` for one that is dropped or names a total.
    fn types(&self, column: &str, known: &[String]) -> Result<Vec<Option<usize>>> {
        let keys = self.records.keys(column, self.intake)?;
        let is_dropped = labels::are_dropped(&keys.levels, self.intake.reading);
        let is_left_out = |k: usize| is_dropped[k] || names_total(&keys.levels[k]).is_some();
        let places = self.find(keys, known, column, is_left_out)?;
        Ok(keys.codes.iter().map(|&code| places[code as usize]).collect())
    }

    /// The table of each line, unless the lines have none of the columns that make the groups.
    fn tables(&self) -> Result<Option<Vec<usize>>> {
        let (header, keys) = (&self.records.header, &self.table.group_keys);
        let columns = formula::items(&self.intake.reading.group, header);
        if !columns.iter().any(|column| header.has(column)) {
            return Ok(None);
        }
        let mut names = vec![Vec::new(); self.records.lines.count];
        for (part, column) in columns.iter().enumerate() {
            let mut known: Vec<String> =
                keys.iter().filter_map(|key| key.get(part).cloned()).collect();
            known.sort_unstable();
            known.dedup();
            let own = self.records.keys(column, self.intake)?;
            let places = self.find(own, &known, column, |_| false)?;
            for (name, &code) in names.iter_mut().zip(&own.codes) {
                name.extend(places[code as usize].map(|place| known[place].clone()));
            }
        }
        let positions: crate::table::hashing::HashMap<_, _> = keys.iter().zip(0..).collect();
        let table = |(line, name): (usize, &Vec<String>)| {
            positions.get(name).copied().ok_or_else(|| {
                let (line, name) = (self.records.lines.name(line), quoted(&name.join(", ")));
                self.intake
                    .error(format!("{line}: no table was fitted for {name}; leave its lines out"))
            })
        };
        names.iter().enumerate().map(table).collect::<Result<_>>().map(Some)
    }

    /// Where each level of a column is among the `known` labels, in any of their spellings.
    fn find(
        &self,
        keys: &Keys,
        known: &[String],
        column: &str,
        may_lack: impl Fn(usize) -> bool,
    ) -> Result<Vec<Option<usize>>> {
        let mut places = labels::find(known, &keys.levels);
        let mut strangers = Vec::new();
        for (k, (place, label)) in places.iter_mut().zip(&keys.levels).enumerate() {
            if place.is_none() && !may_lack(k) {
                *place = labels::find(known, std::slice::from_ref(label))[0];
                strangers.extend(place.is_none().then(|| label.clone()));
            }
            if strangers.len() > MOST_STRANGERS {
                break;
            }
        }
        let Some(line) =
            keys.position(|label| strangers.first().is_some_and(|first| first == label))
        else {
            return Ok(places);
        };
        strangers.truncate(MOST_STRANGERS);
        Err(self.intake.error(format!(
            "{}, column {}: the fitted table has no {}{}. Spell it as the table does, or leave its lines out",
            self.records.lines.name(line),
            quoted(column),
            listed(&strangers),
            Strangers::new(known, &strangers, &vec![None; strangers.len()]).nearest()
        )))
    }

    /// The observed cells that a line speaks of, counted through all the tables.
    fn cells(&self, line: usize) -> impl Iterator<Item = usize> {
        let stack = &self.table.stack;
        self.places[line].into_iter().flat_map(move |(table, i, j)| {
            let tables = table.map_or(0..stack.count(), |t| t..t + 1);
            tables
                .filter(move |&t| self.is_observed(t, i, j))
                .map(move |t| (t * stack.rows + i) * stack.cols + j)
        })
    }

    fn is_observed(&self, t: usize, i: usize, j: usize) -> bool {
        !(self.table.exclude_diagonal && i == j || self.table.stack.at(t, i, j).is_nan())
    }

    /// A feature with the values of these lines, if any differs from its `old` one.
    fn revise(&self, feature: &Feature, old: &Stack) -> Result<Option<Stack>> {
        let stack = &self.table.stack;
        let each = (0..stack.count()).map(|t| old.matrix(t).to_row_major().into_owned());
        let mut values: Vec<f64> = each.flatten().collect();
        let (mut is_given, mut is_changed) = (vec![false; values.len()], false);
        for (line, &value) in feature.values.iter().enumerate() {
            for cell in self.cells(line) {
                let differs = features_differ(values[cell], value);
                let fault = match value.is_finite() {
                    false => Some("has no finite value; fill it in, or leave the line out"),
                    true => (differs && is_given[cell]).then_some(
                        "differs from an earlier line for the same pair; give each pair one value",
                    ),
                };
                if let Some(fault) = fault {
                    let line = self.records.lines.name(line);
                    return Err(self
                        .intake
                        .error(format!("{line}: {} {fault}", quoted(&feature.name))));
                }
                if differs {
                    (values[cell], is_changed) = (value, true);
                }
                is_given[cell] = true;
            }
        }
        let groups = stack.groups.clone();
        Ok(is_changed
            .then(|| Stack { groups, ..Stack::new(&feature.name, stack.rows, stack.cols, values) }))
    }

    fn note_absent_pairs(&self) {
        let stack = &self.table.stack;
        let (rows, cols) = (stack.rows, stack.cols);
        let mut is_given = vec![false; stack.count() * rows * cols];
        (0..self.places.len())
            .flat_map(|line| self.cells(line))
            .for_each(|cell| is_given[cell] = true);
        let is_absent = |&cell: &usize| {
            !is_given[cell] && self.is_observed(cell / cols / rows, cell / cols % rows, cell % cols)
        };
        if let absent @ 1.. = (0..is_given.len()).filter(is_absent).count() {
            self.intake.note(format!(
                "{absent} observed pair(s) have no line here, and keep their features"
            ));
        }
    }
}
