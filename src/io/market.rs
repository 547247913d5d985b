//! The Matrix Market format, in its coordinate and array layouts.

use std::io::{BufRead, BufReader};

use super::bytes::{self, Bytes};
use crate::model::error::{Error, Result};
use crate::model::sparse::SparseMatrix;
use crate::numeric::memory;
use crate::table::notes::{Intake, quoted};
use crate::table::reading::Absent;
use crate::table::stack::{Stack, ensure_room};

pub(super) fn is_market(head: &[u8]) -> bool {
    let head = head.strip_prefix("\u{feff}".as_bytes()).unwrap_or(head);
    head.get(..14).is_some_and(|banner| banner.eq_ignore_ascii_case(b"%%MatrixMarket"))
}

/// A file whose header has been read, and whose entries follow.
pub(super) struct Market<'a> {
    reader: Box<dyn BufRead>,
    text: Vec<u8>,
    line: usize,
    intake: &'a Intake<'a>,
    is_dense: bool,
    is_pattern: bool,
    /// The factor from an entry below the diagonal to the one above it, if only one is stored.
    mirror: Option<f64>,
    rows: usize,
    cols: usize,
    entries: f64,
}

impl<'a> Market<'a> {
    pub(super) fn open(bytes: &Bytes, intake: &'a Intake) -> Result<Self> {
        let head = String::from_utf8_lossy(&bytes.head).to_lowercase();
        let banner: Vec<&str> =
            head.lines().next().unwrap_or_default().split_whitespace().collect();
        let [
            _,
            "matrix",
            layout @ ("coordinate" | "array"),
            field @ ("real" | "double" | "integer" | "unsigned-integer" | "pattern"),
            symmetry @ ("general" | "symmetric" | "skew-symmetric"),
        ] = banner[..]
        else {
            return Err(intake.error(format!(
                "this Matrix Market file is {}; save a matrix of real numbers",
                quoted(&banner[1..].join(" "))
            )));
        };
        let mut market = Self {
            reader: Box::new(BufReader::new(bytes.reader(intake)?)),
            text: Vec::new(),
            line: 0,
            intake,
            is_dense: layout == "array",
            is_pattern: field == "pattern",
            mirror: (symmetry != "general").then_some(if symmetry == "symmetric" {
                1.0
            } else {
                -1.0
            }),
            rows: 0,
            cols: 0,
            entries: 0.0,
        };
        let size = market.numbers(if market.is_dense { 2 } else { 3 })?.unwrap_or_default();
        let is_extent =
            |extent: f64| extent.fract() == 0.0 && (1.0..=f64::from(u32::MAX)).contains(&extent);
        if !is_extent(size[0])
            || !is_extent(size[1])
            || (market.mirror.is_some() && size[0] != size[1])
        {
            return Err(market.damaged("does not give a possible shape"));
        }
        (market.rows, market.cols) = (size[0] as usize, size[1] as usize);
        market.entries = match market.mirror {
            _ if !market.is_dense => size[2],
            Some(sign) => size[0] * (size[0] + sign) / 2.0,
            None => size[0] * size[1],
        };
        Ok(market)
    }

    fn damaged(&self, cause: &str) -> Error {
        self.intake.error(format!("line {} {cause}; save the Matrix Market file again", self.line))
    }

    /// The `count` numbers of the next line that is no comment.
    fn numbers(&mut self, count: usize) -> Result<Option<[f64; 3]>> {
        loop {
            self.text.clear();
            let read = self.reader.read_until(b'\n', &mut self.text);
            if read.map_err(|error| bytes::unreadable(&error, self.intake))? == 0 {
                return Ok(None);
            }
            self.line += 1;
            let text = self.text.trim_ascii();
            if self.line == 1 || text.is_empty() || text[0] == b'%' {
                continue;
            }
            let mut words = str::from_utf8(text).unwrap_or_default().split_ascii_whitespace();
            let mut numbers = [1.0; 3];
            let parsed = numbers[..count]
                .iter_mut()
                .try_for_each(|number| words.next()?.parse().ok().map(|value| *number = value));
            return match (parsed, words.next()) {
                (Some(()), None) => Ok(Some(numbers)),
                _ => Err(self.damaged(&format!("does not hold {count} number(s)"))),
            };
        }
    }

    /// Visits each entry as its row, its column and its value.
    fn each(&mut self, mut visit: impl FnMut(usize, usize, f64)) -> Result<()> {
        let top = |column: usize| self.mirror.map_or(0, |sign| column + usize::from(sign < 0.0));
        let (mirror, mut next, mut seen) = (self.mirror, (top(0), 0), 0.0);
        let count = if self.is_dense { 1 } else { 3 - usize::from(self.is_pattern) };
        while let Some(numbers) = self.numbers(count)? {
            let (i, j, value) = match self.is_dense {
                true => (next.0 as f64, next.1 as f64, numbers[0]),
                false => (numbers[0] - 1.0, numbers[1] - 1.0, numbers[2]),
            };
            let is_within = |index: f64, extent: usize| {
                index.fract() == 0.0 && (0.0..extent as f64).contains(&index)
            };
            if !is_within(i, self.rows) || !is_within(j, self.cols) {
                return Err(
                    self.damaged("is outside the matrix, whose rows and columns count from 1")
                );
            }
            let (i, j) = (i as usize, j as usize);
            visit(i, j, value);
            if let Some(sign) = mirror.filter(|_| i != j) {
                visit(j, i, sign * value);
            }
            let top = mirror.map_or(0, |sign| j + 1 + usize::from(sign < 0.0));
            next = if i + 1 < self.rows { (i + 1, j) } else { (top, j + 1) };
            seen += 1.0;
        }
        match seen == self.entries {
            true => Ok(()),
            false => {
                Err(self.damaged(&format!("ends it after {seen} of {} entries", self.entries)))
            }
        }
    }

    pub(super) fn into_stack(mut self) -> Result<Stack> {
        let (name, rows, cols) = (self.intake.name, self.rows, self.cols);
        if !self.is_dense && (self.intake.reading.sparse || self.intake.reading.may_be_sparse) {
            let mut entries = Vec::new();
            self.each(|i, j, value| entries.push((i as u32, j as u32, value)))?;
            let matrices = vec![SparseMatrix::from_narrow_entries(rows, cols, entries)?];
            let outline = Stack { is_array: true, ..Stack::new(name, rows, cols, Vec::new()) };
            return Ok(outline.with_sparse(matrices, 0.0));
        }
        ensure_room(name, 1, rows, cols)?;
        let mut values: Vec<f64> = memory::zeroed(rows * cols);
        if self.intake.reading.absent == Absent::Unobserved {
            values.fill(f64::NAN);
        }
        self.each(|i, j, value| {
            let entry = &mut values[i * cols + j];
            *entry = if entry.is_nan() { value } else { *entry + value };
        })?;
        Ok(Stack { is_array: true, ..Stack::new(name, rows, cols, values) })
    }
}
