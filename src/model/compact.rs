//! Results that are not held cell by cell, and whose dense tables are built on request.

use std::fmt::Debug;
use std::panic::{RefUnwindSafe, UnwindSafe};
use std::sync::Arc;

use crate::model::capacity;
use crate::model::error::Result;
use crate::model::matrix::Matrix;
use crate::model::sparse::SparseMatrix;
use crate::numeric::adjacency::Adjacency;
use crate::numeric::{memory, row_blocks};

#[derive(Clone, Debug)]
pub(crate) enum Compact {
    Sparse(SparseFit),
    Computed(Arc<dyn Rows>),
}

/// A cost and its fitted tables, of which any row can be worked out.
pub(crate) trait Rows: Debug + Send + Sync + UnwindSafe + RefUnwindSafe {
    fn shape(&self) -> (usize, usize);
    fn tables(&self) -> usize;
    fn write_cost(&self, i: usize, row: &mut [f64]);
    fn write_fitted(&self, table: usize, i: usize, row: &mut [f64]);
}

impl Compact {
    pub(crate) fn shape(&self) -> (usize, usize) {
        match self {
            Self::Sparse(fit) => (fit.pattern.nodes(), fit.pattern.nodes()),
            Self::Computed(rows) => rows.shape(),
        }
    }

    pub(crate) fn sparse(&self) -> Option<&SparseFit> {
        match self {
            Self::Sparse(fit) => Some(fit),
            Self::Computed(_) => None,
        }
    }

    pub(crate) fn tables(&self) -> usize {
        match self {
            Self::Sparse(_) => 1,
            Self::Computed(rows) => rows.tables(),
        }
    }

    /// Refuses `count` dense matrices of this shape, called `what`, if there is no room for them.
    pub(crate) fn ensure_room(&self, count: usize, what: &str) -> Result<()> {
        let (rows, cols) = self.shape();
        let remedy = match self {
            Self::Sparse(_) => "read its sparse form",
            Self::Computed(_) => "work from its coefficients and potentials",
        };
        let doubles = count as f64 * rows as f64 * cols as f64;
        capacity::ensure_or(doubles, || format!("the dense {rows}×{cols} {what}"), remedy)
    }

    pub(crate) fn cost(&self) -> Matrix {
        // The solution keeps this matrix, and may outlive the job that asked for it.
        memory::watch::mark_shared();
        self.dense(|i, row| self.write_cost(i, row))
    }

    /// `row` comes as zeros.
    pub(crate) fn write_cost(&self, i: usize, row: &mut [f64]) {
        match self {
            Self::Sparse(fit) => fit.write_cost(i, row),
            Self::Computed(rows) => rows.write_cost(i, row),
        }
    }

    pub(crate) fn fitted(&self, table: usize) -> Matrix {
        self.dense(|i, row| self.write_fitted(table, i, row))
    }

    /// `row` comes as zeros.
    pub(crate) fn write_fitted(&self, table: usize, i: usize, row: &mut [f64]) {
        match self {
            Self::Sparse(fit) => fit.write_fitted(i, row),
            Self::Computed(rows) => rows.write_fitted(table, i, row),
        }
    }

    /// `write` is given each row as zeros.
    fn dense(&self, write: impl Fn(usize, &mut [f64]) + Sync + Send) -> Matrix {
        let (rows, cols) = self.shape();
        let mut values = memory::zeroed(rows * cols);
        row_blocks::for_each_row(&mut values, cols, write);
        Matrix::new(rows, cols, values)
    }
}

/// A symmetric cost and its fit on the pairs that have flow.
#[derive(Clone, Debug)]
pub(crate) struct SparseFit {
    pub(crate) pattern: Arc<Adjacency>,
    pub(crate) cost: Vec<f64>,
    pub(crate) fitted: Vec<f64>,
    /// The cost of each diagonal cell, stored or not.
    pub(crate) diagonal: Vec<f64>,
    pub(crate) hides_diagonal: bool,
    /// The types with no flow at all, whose costs are NaN. In order.
    pub(crate) absent: Vec<usize>,
}

impl SparseFit {
    pub(crate) fn cost(&self) -> SparseMatrix<'_> {
        self.view(&self.cost)
    }

    pub(crate) fn fitted(&self) -> SparseMatrix<'_> {
        self.view(&self.fitted)
    }

    fn view<'a>(&'a self, values: &'a [f64]) -> SparseMatrix<'a> {
        let (Adjacency { starts, columns }, n) = (&*self.pattern, self.pattern.nodes());
        SparseMatrix::new(n, n, starts, columns, values)
    }

    pub(crate) fn is_absent(&self, i: usize) -> bool {
        self.absent.binary_search(&i).is_ok()
    }

    /// The cost of any cell, stored or not.
    pub(crate) fn cost_at(&self, (i, j): (usize, usize)) -> f64 {
        match self.pattern.find(i, j) {
            _ if self.is_absent(i) => f64::NAN,
            Some(entry) => self.cost[entry],
            None if i == j => self.diagonal[i],
            None if self.is_absent(j) => f64::NAN,
            None => f64::INFINITY,
        }
    }

    pub(crate) fn write_cost(&self, i: usize, row: &mut [f64]) {
        if self.is_absent(i) {
            return row.fill(f64::NAN);
        }
        row.fill(f64::INFINITY);
        self.absent.iter().for_each(|&j| row[j] = f64::NAN);
        row[i] = self.diagonal[i];
        self.cost().write_row(i, row);
    }

    fn write_fitted(&self, i: usize, row: &mut [f64]) {
        if self.hides_diagonal {
            row[i] = f64::NAN;
        }
        self.fitted().write_row(i, row);
    }

    /// Takes the final cost, and stops storing the diagonal cells that are fitted as 0.
    pub(crate) fn complete(&mut self, cost: Vec<f64>) {
        self.cost = cost;
        let (pattern, n) = (&self.pattern, self.pattern.nodes());
        let is_empty = |entry: usize| self.fitted[entry] == 0.0;
        let dropped: Vec<usize> =
            (0..n).filter_map(|i| pattern.find(i, i)).filter(|&entry| is_empty(entry)).collect();
        if dropped.is_empty() {
            return;
        }
        let Adjacency { starts, columns } = Arc::make_mut(&mut self.pattern);
        starts
            .iter_mut()
            .for_each(|start| *start -= dropped.partition_point(|entry| entry < start));
        remove(columns, &dropped);
        remove(&mut self.cost, &dropped);
        remove(&mut self.fitted, &dropped);
    }
}

/// `places` rise.
fn remove<T>(values: &mut Vec<T>, places: &[usize]) {
    let (mut places, mut counter) = (places.iter().copied().peekable(), 0..);
    values.retain(|_| counter.next().and_then(|place| places.next_if_eq(&place)).is_none());
}
