//! Long form, a line for each pair, from its columns to one list of types.

mod pivot;
mod totals;

pub(crate) use pivot::features_differ;

use super::formula::{self, Feature, Levels};
use super::keys::{self, Interner, Keys};
use super::labels::{self, Strangers};
use super::notes::{Intake, quoted};
use super::number::{Numbers, Site};
use super::reading::Absent;
use super::records::{Kind, Query, Records};
use super::source::Source;
use super::{doubts, spelling};
use crate::model::error::{Error, Result};

/// The lines of a long table, checked and coded. Nothing here is the size of a dense table.
pub(crate) struct Pairs {
    /// When the types are shared, these two have the same levels.
    pub(crate) origins: Keys,
    pub(crate) destinations: Keys,
    /// No codes if there are no groups.
    pub(crate) groups: Keys,
    /// For each group, its value in each of the group columns.
    pub(crate) group_keys: Vec<Vec<String>>,
    counts: Numbers,
    pub(crate) features: Vec<Feature>,
    /// How many of the features each term gave.
    pub(crate) term_widths: Vec<usize>,
    pub(crate) levels: Levels,
    /// Where the lines were, and the columns of features and clusters.
    pub(crate) records: Records,
    /// For each origin, the destination of the same type.
    own: Vec<Option<usize>>,
}

/// Joins the values of several group columns, and is in no label since labels are trimmed of it.
const GROUP_JOINT: &str = "\u{1a}";

impl Pairs {
    pub(crate) fn read(source: &dyn Source, intake: &Intake) -> Result<Self> {
        let mut pairs = Self::from_columns(source, intake)?;
        pairs.drop_types(intake)?;
        let markers = intake.reading.marker_values();
        if !markers.is_empty() {
            let marked = pairs.counts.values.iter_mut().filter(|count| markers.contains(count));
            marked.for_each(|count| *count = f64::NAN);
        }
        totals::drop_named(&mut pairs, intake);
        pairs.refuse_blanks(intake)?;
        pairs.unify_spellings(intake);
        totals::drop_by_sums(&mut pairs, intake)?;
        pairs.match_types(intake)?;
        pairs.refuse_bad_counts(intake)?;
        pairs.name_groups();
        pairs.note_doubts(intake);
        let (is_used, mut levels) = (|line| pairs.is_used(line, intake), Levels::new());
        let by_term = formula::evaluate(
            &intake.reading.features,
            &pairs.records,
            &is_used,
            &mut levels,
            intake,
        )?;
        pairs.term_widths = by_term.iter().map(Vec::len).collect();
        pairs.features = by_term.into_iter().flatten().collect();
        pairs.levels = levels;
        if intake.reading.drop_incomplete {
            pairs.drop_incomplete(intake);
        }
        Ok(pairs)
    }

    fn from_columns(source: &dyn Source, intake: &Intake) -> Result<Self> {
        let Some([from, to, value]) = &intake.reading.long else {
            return Err(Error::setting(
                "columns of groups or features need long form, with --from, --to and --value; with a matrix, give --features an array of shape (K, m, n)",
            ));
        };
        let mut query = Query::default();
        query.require(from, Kind::Key);
        query.require(to, Kind::Key);
        query.require(value, Kind::Count);
        formula::want_keys(&intake.reading.group, &mut query);
        formula::want_keys(&intake.reading.cluster, &mut query);
        formula::want(&intake.reading.features, &mut query);
        let mut records = source.records(&query, intake)?;

        let group = formula::items(&intake.reading.group, &records.header);
        let names = [&**from, to, value].into_iter().chain(group.iter().copied());
        let columns =
            names.map(|name| records.header.column(name, intake)).collect::<Result<Vec<_>>>()?;
        if (0..columns.len()).any(|k| columns[..k].contains(&columns[k])) {
            return Err(Error::setting(
                "--from, --to, --value and --group must name different columns",
            ));
        }
        if records.lines.count == 0 {
            return Err(
                intake.error("there is a header but no line after it, so the table is empty")
            );
        }
        let parts =
            group.iter().map(|name| records.take_keys(name, intake)).collect::<Result<Vec<_>>>()?;
        Ok(Self {
            origins: records.take_keys(from, intake)?,
            destinations: records.take_keys(to, intake)?,
            groups: parts.into_iter().reduce(cross).unwrap_or_default(),
            group_keys: Vec::new(),
            counts: records.take_counts(),
            features: Vec::new(),
            term_widths: Vec::new(),
            levels: Levels::new(),
            records,
            own: Vec::new(),
        })
    }

    pub(crate) fn len(&self) -> usize {
        self.origins.codes.len()
    }

    /// The count of each line, or NaN if it is unobserved.
    pub(crate) fn counts(&self) -> &[f64] {
        &self.counts.values
    }

    /// The group, row and column of a line.
    pub(crate) fn place(&self, line: usize) -> [usize; 3] {
        let group = self.groups.codes.get(line).copied().unwrap_or(0);
        [group, self.origins.codes[line], self.destinations.codes[line]].map(|code| code as usize)
    }

    /// The numbers of tables, rows and columns.
    pub(crate) fn shape(&self) -> [usize; 3] {
        [self.groups.levels.len().max(1), self.origins.levels.len(), self.destinations.levels.len()]
    }

    fn is_diagonal(&self, line: usize) -> bool {
        let [_, i, j] = self.place(line);
        self.own[i] == Some(j)
    }

    fn is_excluded(&self, line: usize, intake: &Intake) -> bool {
        intake.reading.exclude_diagonal && self.is_diagonal(line)
    }

    fn is_used(&self, line: usize, intake: &Intake) -> bool {
        !self.counts()[line].is_nan() && !self.is_excluded(line, intake)
    }

    /// Keeps the lines that pass, and returns how many did not.
    fn retain(&mut self, keeps: impl Fn(&Self, usize) -> bool) -> usize {
        let is_kept: Vec<bool> = (0..self.len()).map(|line| keeps(self, line)).collect();
        for column in [&mut self.origins, &mut self.destinations, &mut self.groups] {
            keys::retain(&mut column.codes, &is_kept);
            column.compact();
        }
        self.counts.retain(&is_kept);
        self.records.retain(&is_kept);
        is_kept.len() - self.len()
    }

    fn drop_types(&mut self, intake: &Intake) -> Result<()> {
        if intake.reading.drop.is_empty() {
            return Ok(());
        }
        let sides = [&self.origins.levels[..], &self.destinations.levels];
        let named = labels::dropped(&sides.concat(), intake)?;
        let [rows, cols] = sides.map(|own| {
            let mut is_gone = vec![false; own.len()];
            named
                .iter()
                .filter_map(|label| labels::find(own, std::slice::from_ref(label))[0])
                .for_each(|k| is_gone[k] = true);
            is_gone
        });
        self.retain(|pairs, line| !(rows[pairs.place(line)[1]] || cols[pairs.place(line)[2]]));
        match self.len() {
            0 => Err(intake.error("--drop leaves no lines; drop fewer types")),
            _ => Ok(()),
        }
    }

    fn refuse_blanks(&self, intake: &Intake) -> Result<()> {
        let [from, to, _] = intake.reading.long.as_ref().expect("this is long form");
        let group = intake.reading.group.join(",");
        for (keys, name) in
            [(&self.origins, from), (&self.destinations, to), (&self.groups, &group)]
        {
            if let Some(line) = keys.position(|label| label.split(GROUP_JOINT).any(str::is_empty)) {
                let line = self.records.lines.name(line);
                return Err(intake
                    .error(format!("{line} has no {}; fill it in on every line", quoted(name))));
            }
        }
        Ok(())
    }

    fn unify_spellings(&mut self, intake: &Intake) {
        let Self { origins, destinations, groups, .. } = self;
        let key = |a: u32, b: u32| u64::from(a) << 32 | u64::from(b);
        let group = |line: usize| groups.codes.get(line).copied().unwrap_or(0);
        let classes = spelling::classes(destinations);
        spelling::unify(
            origins,
            |line| key(group(line), classes[destinations.codes[line] as usize]),
            intake,
        );
        spelling::unify(destinations, |line| key(group(line), origins.codes[line]), intake);
        spelling::unify(groups, |line| key(origins.codes[line], destinations.codes[line]), intake);
    }

    /// Finds each origin among the destinations and, if the types are shared, makes one list.
    fn match_types(&mut self, intake: &Intake) -> Result<()> {
        let (rows, cols) = (&self.origins.levels, &self.destinations.levels);
        self.own = labels::find(cols, rows);
        if intake.reading.by_position && self.own.contains(&None) {
            self.own = self.in_order(intake)?;
        }
        if !intake.reading.shares_types() {
            return Ok(());
        }
        let strangers = Strangers::new(cols, rows, &self.own);
        if strangers.wanted.len() == rows.len() && rows.len() > 1 && strangers.has_twins() {
            return Err(intake.error(strangers.refusal("destination")));
        }
        doubts::note_one_sided(&strangers, ["destination line", "origin line"], intake);
        if strangers.has_twins() || strangers.wanted.len() == rows.len() {
            intake.warn(format!(
                "some origins and destinations are read as different types{}. Spell them alike if they are one, or give --by-position if they come in the same order",
                strangers.nearest()
            ));
        }
        self.share_types();
        Ok(())
    }

    /// Pairs off the origins and destinations that did not match, in order of first appearance.
    fn in_order(&self, intake: &Intake) -> Result<Vec<Option<usize>>> {
        let (rows, cols) = (&self.origins.levels, &self.destinations.levels);
        if rows.len() != cols.len() {
            return Err(intake.error(format!(
                "--by-position cannot match {} origins to {} destinations; spell them alike",
                rows.len(),
                cols.len()
            )));
        }
        let mut rest = labels::unused(cols.len(), &self.own).into_iter();
        let own: Vec<_> = self.own.iter().map(|place| place.or_else(|| rest.next())).collect();
        let guessed = (0..rows.len()).filter(|&i| self.own[i].is_none());
        let pairs: Vec<String> = guessed
            .filter_map(|i| Some(format!("{} = {}", quoted(&rows[i]), quoted(&cols[own[i]?]))))
            .collect();
        intake.note(format!(
            "by order of appearance, {}",
            crate::model::labels::list(&pairs, String::clone)
        ));
        Ok(own)
    }

    /// Numbers the types in order of first appearance on either side.
    fn share_types(&mut self) {
        let mut twin = vec![None; self.destinations.levels.len()];
        self.own.iter().enumerate().for_each(|(i, j)| j.iter().for_each(|&j| twin[j] = Some(i)));
        let (mut rows, mut cols) = (vec![u32::MAX; self.own.len()], vec![u32::MAX; twin.len()]);
        let mut types = Interner::default();
        for (&i, &j) in self.origins.codes.iter().zip(&self.destinations.codes) {
            let (i, j) = (i as usize, j as usize);
            if rows[i] == u32::MAX {
                rows[i] = types.code(&self.origins.levels[i]);
            }
            if cols[j] == u32::MAX {
                cols[j] = types.code(
                    twin[j].map_or(&self.destinations.levels[j], |i| &self.origins.levels[i]),
                );
            }
        }
        let types = types.keys.levels;
        self.own = (0..types.len()).map(Some).collect();
        self.origins.recode(&rows, types.clone());
        self.destinations.recode(&cols, types);
    }

    fn refuse_bad_counts(&self, intake: &Intake) -> Result<()> {
        let value = &intake.reading.long.as_ref().expect("this is long form")[2];
        let column = self.records.header.column(value, intake)?;
        let site = |line| match self.is_diagonal(line) {
            true if intake.reading.exclude_diagonal => Site::Unused,
            true => Site::Diagonal,
            false => Site::Used,
        };
        self.counts.refuse_strays(site, |line| self.records.place(line, column), intake)?;
        let mut bad = self
            .counts()
            .iter()
            .enumerate()
            .filter(|(_, count)| **count < 0.0 || count.is_infinite());
        match bad.find(|(line, _)| !self.is_excluded(*line, intake)) {
            Some((line, count)) => Err(intake.error(format!(
                "{}: '{count}' is no count, since counts are finite and not negative; correct it or, if it marks an unobserved cell, name it with --missing",
                self.records.place(line, column)
            ))),
            None => Ok(()),
        }
    }

    fn name_groups(&mut self) {
        let parts = |name: &String| name.split(GROUP_JOINT).map(String::from).collect();
        self.group_keys = self.groups.levels.iter().map(parts).collect();
        self.groups.levels = self.group_keys.iter().map(|parts| parts.join(", ")).collect();
    }

    fn note_doubts(&self, intake: &Intake) {
        doubts::warn_of_near_twins(&self.origins.levels, intake);
        if !intake.reading.shares_types() {
            doubts::warn_of_near_twins(&self.destinations.levels, intake);
        }
        doubts::warn_of_near_twins(&self.groups.levels, intake);
        doubts::warn_of_thousands(self.counts(), intake);
        let types = self.own.iter().flatten().count();
        let lines = || (0..self.len()).filter(|&line| self.is_diagonal(line));
        let is_absent = intake.reading.absent == Absent::Zero && lines().next().is_none();
        if types >= 2 && 2 * types > self.own.len() {
            let counts = lines().map(|line| self.counts()[line]);
            doubts::note_empty_diagonal(counts.chain(is_absent.then_some(0.0)), intake);
        }
    }

    fn drop_incomplete(&mut self, intake: &Intake) {
        let lacks = |line: usize| self.features.iter().any(|feature| feature.values[line].is_nan());
        let lines: Vec<usize> =
            (0..self.len()).filter(|&line| lacks(line) && self.is_used(line, intake)).collect();
        lines.iter().for_each(|&line| self.counts.values[line] = f64::NAN);
        if let Some(&first) = lines.first() {
            intake.note(format!(
                "{} line(s) with a missing feature are unobserved, the first at {}",
                lines.len(),
                self.records.lines.name(first)
            ));
        }
    }
}

/// A key for each combination of two keys that occurs.
fn cross(first: Keys, second: Keys) -> Keys {
    let (mut known, mut levels) = (crate::table::hashing::HashMap::default(), Vec::new());
    let code = |pair: (&u32, &u32)| {
        *known.entry((*pair.0, *pair.1)).or_insert_with(|| {
            levels.push(
                [&*first.levels[*pair.0 as usize], &second.levels[*pair.1 as usize]]
                    .join(GROUP_JOINT),
            );
            levels.len() as u32 - 1
        })
    };
    Keys { codes: first.codes.iter().zip(&second.codes).map(code).collect(), levels }
}
