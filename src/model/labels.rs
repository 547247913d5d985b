//! Naming rows, columns and cells in messages.

use std::fmt::Write;

use smallvec::SmallVec;

use crate::model::error::{Error, Result};

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Labels<'a> {
    names: Option<(&'a [String], &'a [String])>,
}

impl<'a> Labels<'a> {
    pub(crate) fn new(rows: &'a [String], cols: &'a [String]) -> Self {
        Self { names: Some((rows, cols)) }
    }

    pub(crate) fn check(&self, rows: usize, cols: usize) -> Result<()> {
        match self.names {
            Some((r, c)) if (r.len(), c.len()) != (rows, cols) => Err(Error::input(format!(
                "there are {} row and {} column labels for a {rows}×{cols} matrix; give one for each",
                r.len(),
                c.len()
            ))),
            _ => Ok(()),
        }
    }

    pub(crate) fn row(&self, index: usize) -> String {
        name(self.names.map(|(rows, _)| rows), index)
    }

    pub(crate) fn col(&self, index: usize) -> String {
        name(self.names.map(|(_, cols)| cols), index)
    }

    /// The row or column at `index`, where the columns follow this many rows.
    pub(crate) fn line(&self, index: usize, rows: usize) -> String {
        match index.checked_sub(rows) {
            None => format!("row {}", self.row(index)),
            Some(col) => format!("column {}", self.col(col)),
        }
    }

    pub(crate) fn cell(&self, row: usize, col: usize) -> String {
        format!("row {}, column {}", self.row(row), self.col(col))
    }

    pub(crate) fn rows(&self, indices: &[usize]) -> String {
        list(indices, |&index| self.row(index))
    }

    pub(crate) fn cols(&self, indices: &[usize]) -> String {
        list(indices, |&index| self.col(index))
    }

    pub(crate) fn pairs(&self, pairs: &[(usize, usize)]) -> String {
        self.sampled_pairs(&Sample::of(pairs.len(), pairs.iter().copied()))
    }

    /// Batches of thousands have such a list for each member, so it is built in one piece.
    pub(crate) fn sampled_pairs(&self, pairs: &Sample<(usize, usize)>) -> String {
        pairs.list(|text, &(i, j)| {
            text.push('(');
            push_name(text, self.names.map(|(rows, _)| rows), i);
            text.push_str(", ");
            push_name(text, self.names.map(|(_, cols)| cols), j);
            text.push(')');
        })
    }
}

fn name(names: Option<&[String]>, index: usize) -> String {
    let mut text = String::new();
    push_name(&mut text, names, index);
    text
}

fn push_name(text: &mut String, names: Option<&[String]>, index: usize) {
    match names {
        Some(names) => text.extend(["'", &names[index], "'"]),
        None => _ = write!(text, "{}", index + 1),
    }
}

/// The first few items, and a count of the rest.
pub(crate) fn list<T>(items: &[T], describe: impl Fn(&T) -> String) -> String {
    Sample::of(items.len(), items).list(|text, item| text.push_str(&describe(item)))
}

/// How many items a message names.
const SHOWN: usize = 12;

/// As many items of a long list as a message names, and the length of the list.
#[derive(Clone, Debug, Default)]
pub(crate) struct Sample<T> {
    first: SmallVec<[T; SHOWN]>,
    count: usize,
}

impl<T> Sample<T> {
    pub(crate) fn of(count: usize, items: impl IntoIterator<Item = T>) -> Self {
        Self { first: items.into_iter().take(SHOWN.min(count)).collect(), count }
    }

    pub(crate) fn count(&self) -> usize {
        self.count
    }

    /// Adds an item for each bit of `flags` that is set.
    #[inline(always)]
    pub(crate) fn add_flagged(&mut self, mut flags: u32, item: impl Fn(usize) -> T) {
        self.count += flags.count_ones() as usize;
        while self.first.len() < SHOWN && flags != 0 {
            self.first.push(item(flags.trailing_zeros() as usize));
            flags &= flags - 1;
        }
    }

    pub(crate) fn join(&mut self, later: Self) {
        self.first.extend(later.first.into_iter().take(SHOWN - self.first.len()));
        self.count += later.count;
    }

    fn list(&self, push: impl Fn(&mut String, &T)) -> String {
        let mut text = String::with_capacity(12 * self.first.len());
        for (k, item) in self.first.iter().enumerate() {
            text.push_str(if k == 0 { "" } else { ", " });
            push(&mut text, item);
        }
        if self.count > self.first.len() {
            _ = write!(text, " and {} more", self.count - self.first.len());
        }
        text
    }
}
