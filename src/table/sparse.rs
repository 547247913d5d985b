//! Tables that are kept sparse: when they are, and their results cell by cell.

use std::sync::Arc;

use super::notes::Intake;
use super::reading::Absent;
use super::stack::{Stack, Stored, Values, ensure_room};
use crate::driver::recover::sparse::Obstacle;
use crate::model::error::Result;
use crate::model::matrix::Matrix;
use crate::model::solution::Solution;
use crate::model::sparse::SparseMatrix;

/// Whether `count` observed tables of this shape are kept sparse. Tells if that was not asked for.
pub(crate) fn is_kept([count, rows, cols]: [usize; 3], intake: &Intake) -> Result<bool> {
    let reading = intake.reading;
    let is_forced = || reading.may_be_sparse && ensure_room("", count, rows, cols).is_err();
    let is_matrix_free =
        reading.has_points && reading.features.is_empty() && reading.absent == Absent::Zero;
    if is_matrix_free && !reading.sparse && !Obstacle::spares((rows, cols)) {
        intake.note("the table is kept sparse, and its distances are computed as they are needed");
        return Ok(true);
    }
    if !(reading.sparse || is_forced()) {
        return Ok(false);
    }
    let obstacle = match reading.absent {
        Absent::Unobserved => Some(("--absent unobserved", "use --absent zero")),
        Absent::Zero if !reading.features.is_empty() => {
            Some(("a column in --features", "use cost symmetric, or distances from --points"))
        }
        Absent::Zero => None,
    };
    if let Some((choice, remedy)) = obstacle {
        let refusal = Obstacle { choice: choice.into(), remedy }.refusal(count, (rows, cols));
        return if Obstacle::spares((rows, cols)) { Ok(false) } else { Err(refusal) };
    }
    if !reading.sparse {
        let gigabytes = 8e-9 * count as f64 * rows as f64 * cols as f64;
        intake.note(format!(
            "dense, {rows}×{cols} cells would take {gigabytes:.1} GB and not fit, so the table is kept sparse as with --sparse: results list the pairs that have flow"
        ));
    }
    Ok(true)
}

impl Stack {
    /// This outline with sparse matrices of its shape, one for each group.
    pub fn with_sparse(self, matrices: Vec<SparseMatrix<'static>>, unstored: f64) -> Self {
        let sparse = Some(Arc::new(Stored { matrices, unstored }));
        Self { sparse, values: Values::default(), column_major: false, ..self }
    }

    /// One entry, however it is held.
    pub fn at(&self, index: usize, i: usize, j: usize) -> f64 {
        match &self.sparse {
            Some(stored) => stored.matrices[index].get(i, j).unwrap_or(stored.unstored),
            None if self.column_major => self.slice(index)[j * self.rows + i],
            None => self.slice(index)[i * self.cols + j],
        }
    }

    pub(crate) fn into_sparse(self) -> Self {
        if self.sparse.is_some() {
            return self;
        }
        let compress = |index| {
            let matrix = self.matrix(index);
            cells_other_than(0.0, (self.rows, self.cols), |i, j| matrix.at(i, j))
        };
        let matrices = (0..self.count()).map(compress).collect();
        self.with_sparse(matrices, 0.0)
    }

    /// `unstored` overrides the value of the cells that are not stored.
    pub(crate) fn into_dense(self, unstored: Option<f64>) -> Result<Self> {
        let Some(stored) = &self.sparse else { return Ok(self) };
        ensure_room(&self.name, self.count(), self.rows, self.cols)?;
        let mut values =
            vec![unstored.unwrap_or(stored.unstored); self.count() * self.rows * self.cols];
        for (k, row) in values.chunks_mut(self.cols).enumerate() {
            stored.matrices[k / self.rows].write_row(k % self.rows, row);
        }
        Ok(Self { sparse: None, values: Values::new(values), ..self })
    }

    /// Makes the cells that hold one of `markers` unobserved.
    pub(crate) fn mark_unobserved(&mut self, markers: &[f64]) {
        let marked = |count: f64| if markers.contains(&count) { f64::NAN } else { count };
        match self.sparse.take() {
            Some(stored) => {
                let matrices = stored.matrices.iter().map(|matrix| matrix.map(marked)).collect();
                self.sparse = Some(Arc::new(Stored { matrices, ..*stored }));
            }
            None => self.map(|_, _, _, count| marked(count)),
        }
    }
}

fn cells_other_than(
    unstored: f64,
    (rows, cols): (usize, usize),
    value: impl Fn(usize, usize) -> f64,
) -> SparseMatrix<'static> {
    let (mut starts, mut columns, mut values) = (vec![0], Vec::new(), Vec::new());
    for i in 0..rows {
        for (j, value) in (0..cols).map(|j| (j, value(i, j))).filter(|cell| cell.1 != unstored) {
            columns.push(j as u32);
            values.push(value);
        }
        starts.push(values.len());
    }
    SparseMatrix::new(rows, cols, starts, columns, values)
}

/// The sparse cost or, if the solve needed every cell, those that are not at +∞.
pub(crate) fn cost_cells(solution: &Solution) -> Result<SparseMatrix<'_>> {
    let compress = || {
        let cost = solution.try_cost()?;
        Ok(cells_other_than(f64::INFINITY, solution.shape(), |i, j| cost[(i, j)]))
    };
    solution.sparse_cost().map_or_else(compress, Ok)
}

/// The same for each fitted table, without the cells that are 0.
pub(crate) fn fitted_cells(solution: &Solution) -> Result<Vec<SparseMatrix<'_>>> {
    let compress = |table: &Matrix| cells_other_than(0.0, solution.shape(), |i, j| table[(i, j)]);
    match solution.sparse_fitted() {
        Some(fitted) => Ok(vec![fitted]),
        None => Ok(solution.try_fitted_tables()?.iter().map(compress).collect()),
    }
}

/// The cost of the first `most` rows and columns, without building the rest.
pub fn cost_corner(solution: &Solution, most: usize) -> Matrix {
    let (rows, cols) = solution.shape();
    let mut row = Vec::new();
    Matrix::from_fn(rows.min(most), cols.min(most), |i, j| match solution.compact() {
        Some(compact) => {
            if j == 0 {
                row = vec![0.0; cols];
                compact.write_cost(i, &mut row);
            }
            row[j]
        }
        None => solution.cost()[(i, j)],
    })
}

/// Refuses, with their size, fitted tables that are not held and cannot be built.
pub fn ensure_room_for_fit(solution: &Solution) -> Result<()> {
    solution
        .compact()
        .map_or(Ok(()), |compact| compact.ensure_room(compact.tables(), "fitted table"))
}
