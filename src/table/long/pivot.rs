//! From lines to tables.

use super::Pairs;
use crate::model::capacity;
use crate::model::error::{Error, Result};
use crate::model::sparse::SparseMatrix;
use crate::numeric::memory;
use crate::table::formula::Feature;
use crate::table::notes::{Intake, quoted};
use crate::table::reading::Absent;
use crate::table::sparse;
use crate::table::stack::{Stack, Values, ensure_room};
use crate::table::subtotals;

/// Whether two values of a feature differ by more than rounding. NaN differs from nothing.
pub(crate) fn features_differ(first: f64, second: f64) -> bool {
    const ROUNDING: f64 = 1e-9;
    // The smaller sets the scale, so that the logarithm of 0 differs from every finite value.
    (first - second).abs() > ROUNDING * first.abs().min(second.abs())
}

impl Pairs {
    fn cell(&self, line: usize) -> usize {
        let ([_, rows, cols], [t, i, j]) = (self.shape(), self.place(line));
        (t * rows + i) * cols + j
    }

    /// The labels and shape of the tables, with no values.
    pub(crate) fn outline(&self, intake: &Intake) -> Stack {
        let [_, rows, cols] = self.shape();
        Stack {
            row_labels: Some(self.origins.levels.clone()),
            col_labels: Some(self.destinations.levels.clone()),
            groups: (!self.groups.levels.is_empty()).then(|| self.groups.levels.clone()),
            ..Stack::new(intake.name, rows, cols, Vec::new())
        }
    }

    /// A table for each group. Lines that repeat a pair are summed.
    pub(crate) fn tables(&self, intake: &Intake) -> Result<Stack> {
        let [count, rows, cols] = self.shape();
        if sparse::is_kept(self.shape(), intake)? {
            return self.sparse_tables(intake);
        }
        ensure_room(intake.name, count, rows, cols)?;
        let mut values: Vec<f64> = memory::zeroed(count * rows * cols);
        let (mut present, mut repeats, mut first) =
            (vec![0u64; values.len().div_ceil(64)], 0, None);
        for (line, count) in self.counts().iter().enumerate() {
            let cell = self.cell(line);
            if present[cell / 64] >> (cell % 64) & 1 == 1 {
                (repeats, first) = (repeats + 1, first.or(Some(line)));
            }
            present[cell / 64] |= 1 << (cell % 64);
            values[cell] += count;
        }
        if let Some(first) = first {
            self.note_repeats(repeats, first, intake);
        }
        if intake.reading.absent == Absent::Unobserved {
            let absent = values
                .iter_mut()
                .enumerate()
                .filter(|(cell, _)| present[cell / 64] >> (cell % 64) & 1 == 0);
            absent.for_each(|(_, value)| *value = f64::NAN);
        }
        let tables = Stack { values: Values::new(values), ..self.outline(intake) };
        subtotals::warn(&tables, intake);
        Ok(tables)
    }

    fn sparse_tables(&self, intake: &Intake) -> Result<Stack> {
        let [count, rows, cols] = self.shape();
        let mut groups = vec![Vec::new(); count];
        (0..self.len()).for_each(|line| groups[self.place(line)[0]].push(line));
        let entry = |line: usize| (self.place(line)[1], self.place(line)[2], self.counts()[line]);
        let table = |lines: Vec<usize>| {
            SparseMatrix::from_entries(rows, cols, lines.into_iter().map(entry))
        };
        let tables = groups.into_iter().map(table).collect::<Result<Vec<_>>>()?;
        let repeats = self.len() - tables.iter().map(|table| table.values().len()).sum::<usize>();
        let mut seen = crate::table::hashing::HashSet::default();
        if let Some(first) =
            (0..self.len()).take_while(|_| repeats > 0).find(|&line| !seen.insert(self.cell(line)))
        {
            self.note_repeats(repeats, first, intake);
        }
        Ok(self.outline(intake).with_sparse(tables, 0.0))
    }

    fn note_repeats(&self, repeats: usize, first: usize, intake: &Intake) {
        let first = self.records.lines.name(first);
        intake.note(format!("summed {repeats} line(s) that repeat a pair, the first at {first}"));
    }

    /// A stack for each feature: of one matrix if the tables are `pooled` and agree on it, or else
    /// of one for each table. Every cell that `tables` observes has a value.
    pub(crate) fn feature_stacks(
        &self,
        tables: &Stack,
        pooled: bool,
        intake: &Intake,
    ) -> Result<Vec<Stack>> {
        let [count, rows, cols] = self.shape();
        let stack = |feature: &Feature| {
            let shared = if pooled { self.spread(feature, 1, intake).ok() } else { None };
            let groups = tables.groups.clone().filter(|_| shared.is_none());
            capacity::ensure((count * rows * cols) as f64, || {
                format!("the feature {}", feature.name)
            })?;
            let values = shared.map_or_else(|| self.spread(feature, count, intake), Ok)?;
            self.refuse_gaps(feature, &values, tables, intake)?;
            Ok(Stack { groups, ..Stack::new(&feature.name, rows, cols, values) })
        };
        self.features.iter().map(stack).collect()
    }

    /// The feature as `count` matrices, with NaN where no line gives it.
    pub(crate) fn spread(
        &self,
        feature: &Feature,
        count: usize,
        intake: &Intake,
    ) -> Result<Vec<f64>> {
        let [_, rows, cols] = self.shape();
        let mut values = vec![f64::NAN; count * rows * cols];
        for (line, &value) in feature.values.iter().enumerate().filter(|own| !own.1.is_nan()) {
            let entry = &mut values[self.cell(line) % (count * rows * cols)];
            if features_differ(*entry, value) && !self.is_excluded(line, intake) {
                return Err(intake.error(format!(
                    "{}: {} differs from an earlier line for the same pair; a pair has one cost, so give it one value of each feature, or split the lines with --group",
                    self.records.lines.name(line),
                    quoted(&feature.name)
                )));
            }
            *entry = value;
        }
        Ok(values)
    }

    fn refuse_gaps(
        &self,
        feature: &Feature,
        values: &[f64],
        tables: &Stack,
        intake: &Intake,
    ) -> Result<()> {
        let [_, rows, cols] = self.shape();
        let is_excluded =
            |cell: usize| intake.reading.exclude_diagonal && cell / cols % rows == cell % cols;
        let known = values.iter().cycle().zip(tables.values.iter()).enumerate();
        let mut gaps = known.filter(|(_, (value, count))| value.is_nan() && !count.is_nan());
        match gaps.find(|(cell, _)| !is_excluded(*cell)) {
            Some((cell, _)) => Err(self.gap(feature, cell, intake)),
            None => Ok(()),
        }
    }

    fn gap(&self, feature: &Feature, cell: usize, intake: &Intake) -> Error {
        let [_, rows, cols] = self.shape();
        intake.error(match (0..self.len()).find(|&line| self.cell(line) == cell) {
            Some(line) => format!(
                "{} has no {}; fill it in, or give --drop-incomplete to leave such pairs unobserved",
                self.records.lines.name(line),
                quoted(&feature.name)
            ),
            None => format!(
                "the pair ({}, {}) has no line, so it has no features; add a line with a count of 0, or give --absent unobserved (or --exclude-diagonal, if only own flows are absent)",
                quoted(&self.origins.levels[cell / cols % rows]),
                quoted(&self.destinations.levels[cell % cols])
            ),
        })
    }
}
