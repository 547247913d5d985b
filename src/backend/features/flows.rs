//! The observed tables of a model, dense or sparse, less the cells that are not in use.

use std::borrow::Cow;

use crate::numeric::{memory, row_blocks};

/// The counts of one table.
#[derive(Clone, Debug)]
pub(crate) enum Counts<'a> {
    /// Row-major, with NaN at the cells that are not in use.
    Dense(Cow<'a, [f64]>),
    /// Compressed rows. A cell that is not listed is an observed zero.
    Sparse { starts: Cow<'a, [usize]>, columns: Cow<'a, [u32]>, values: Cow<'a, [f64]> },
}

/// One observed table.
#[derive(Clone, Debug)]
pub(crate) struct Flows<'a> {
    pub(crate) counts: Counts<'a>,
    /// Whether the diagonal is out of use, whatever it holds.
    pub(crate) hides_diagonal: bool,
    /// The rows and the columns that are out of use, whatever they hold, in rising order.
    pub(crate) closed_rows: Vec<usize>,
    pub(crate) closed_cols: Vec<usize>,
    /// X is the count times this.
    pub(crate) scale: f64,
    /// ω.
    pub(crate) weight: f64,
}

impl<'a> Flows<'a> {
    /// A table of weight 1, whose counts are X.
    pub(crate) fn plain(counts: Counts<'a>) -> Self {
        let (closed_rows, closed_cols) = (Vec::new(), Vec::new());
        Self { counts, hides_diagonal: false, closed_rows, closed_cols, scale: 1.0, weight: 1.0 }
    }

    /// The count at (i, j), or NaN if the cell is not in use.
    #[inline]
    pub(crate) fn count(&self, i: usize, j: usize, cols: usize) -> f64 {
        let is_closed = self.closed_rows.binary_search(&i).is_ok()
            || self.closed_cols.binary_search(&j).is_ok();
        match &self.counts {
            _ if is_closed || (self.hides_diagonal && i == j) => f64::NAN,
            Counts::Dense(counts) => counts[i * cols + j],
            Counts::Sparse { starts, columns, values } => {
                let found = columns[starts[i]..starts[i + 1]].binary_search(&(j as u32));
                found.map_or(0.0, |at| values[starts[i] + at])
            }
        }
    }

    /// The positive counts in use of row `i`, with their columns.
    pub(crate) fn flows_in_row(&self, i: usize, cols: usize) -> impl Iterator<Item = (usize, f64)> {
        let (counts, columns) = match &self.counts {
            Counts::Dense(counts) => (&counts[i * cols..][..cols], None),
            Counts::Sparse { starts, columns, values } => {
                (&values[starts[i]..starts[i + 1]], Some(&columns[starts[i]..]))
            }
        };
        let positive = counts.iter().enumerate().filter(|(_, count)| **count > 0.0);
        let placed = positive
            .map(move |(at, &count)| (columns.map_or(at, |columns| columns[at] as usize), count));
        // Lines are only closed for having no flow.
        placed.filter(move |&(j, _)| !(self.hides_diagonal && i == j))
    }

    pub(crate) fn into_owned(self) -> Flows<'static> {
        let counts = match self.counts {
            Counts::Dense(counts) => Counts::Dense(counts.into_owned().into()),
            Counts::Sparse { starts, columns, values } => Counts::Sparse {
                starts: starts.into_owned().into(),
                columns: columns.into_owned().into(),
                values: values.into_owned().into(),
            },
        };
        let Self { hides_diagonal, closed_rows, closed_cols, scale, weight, .. } = self;
        Flows { counts, hides_diagonal, closed_rows, closed_cols, scale, weight }
    }

    /// Every count, with NaN at the cells that are not in use.
    pub(crate) fn to_dense(&self, rows: usize, cols: usize) -> Vec<f64> {
        let mut counts = memory::zeroed(rows * cols);
        row_blocks::for_each_row(&mut counts, cols, |i, row| self.write_row(i, row));
        counts
    }

    /// Takes a cell out of use. Sparse counts become dense.
    pub(crate) fn set_aside(&mut self, (i, j): (usize, usize), (rows, cols): (usize, usize)) {
        if let Counts::Sparse { .. } = self.counts {
            self.counts = Counts::Dense(self.to_dense(rows, cols).into());
        }
        if let Counts::Dense(counts) = &mut self.counts {
            counts.to_mut()[i * cols + j] = f64::NAN;
        }
    }

    /// Writes the counts of row `i`, with NaN at the cells that are not in use.
    pub(crate) fn write_row(&self, i: usize, row: &mut [f64]) {
        if self.closed_rows.binary_search(&i).is_ok() {
            return row.fill(f64::NAN);
        }
        match &self.counts {
            Counts::Dense(counts) => row.copy_from_slice(&counts[i * row.len()..][..row.len()]),
            Counts::Sparse { starts, columns, values } => {
                row.fill(0.0);
                (starts[i]..starts[i + 1]).for_each(|at| row[columns[at] as usize] = values[at]);
            }
        }
        self.closed_cols.iter().for_each(|&j| row[j] = f64::NAN);
        if self.hides_diagonal {
            row[i] = f64::NAN;
        }
    }
}
