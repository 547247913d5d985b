//! A bilinear cost with new row or column features.

use nalgebra::DMatrix;

use crate::driver::solved;
use crate::model::error::{Error, Result};
use crate::model::matrix::MatrixInput;
use crate::model::problem::Problem;
use crate::model::solution::Solution;

/// The new cost less the old.
pub(super) struct AffinityChange(DMatrix<f64>);

/// The features of the rows or of the columns, in the units of the affinity matrix.
struct Side {
    old: DMatrix<f64>,
    new: DMatrix<f64>,
}

impl Side {
    fn new(name: &str, old: &MatrixInput, new: &MatrixInput, standardizes: bool) -> Result<Self> {
        if (new.rows, new.cols) != (old.rows, old.cols) {
            return Err(Error::input(format!(
                "the new {name} features are {}×{} but the old are {}×{}; give them the same shape",
                new.rows, new.cols, old.rows, old.cols
            )));
        }
        if let Some((i, a)) = new.find(|value| !value.is_finite()) {
            return Err(Error::input(format!(
                "the new {name} features have {} at row {}, column {}; features must be finite",
                new.at(i, a),
                i + 1,
                a + 1
            )));
        }
        let [mut old, mut new] =
            [old, new].map(|side| DMatrix::from_fn(side.rows, side.cols, |i, a| side.at(i, a)));
        for a in (0..old.ncols()).filter(|_| standardizes) {
            let mean = old.column(a).mean();
            let deviation =
                old.column(a).add_scalar(-mean).norm() / (old.nrows() as f64 - 1.0).sqrt();
            let unit = if deviation.is_normal() { deviation } else { 1.0 };
            for side in [&mut old, &mut new] {
                side.column_mut(a).apply(|value| *value = (*value - mean) / unit);
            }
        }
        Ok(Self { old, new })
    }

    fn changes(&self, a: usize) -> bool {
        self.old.column(a) != self.new.column(a)
    }

    /// Otherwise the potentials absorb each product with this feature.
    fn varies(&self, a: usize) -> bool {
        [&self.old, &self.new].iter().any(|side| side.column(a).min() < side.column(a).max())
    }
}

impl AffinityChange {
    pub(super) fn new(
        problem: &Problem,
        solution: &Solution,
        old: [&MatrixInput; 2],
        new: [&Option<MatrixInput>; 2],
    ) -> Result<Self> {
        let side = |k: usize, name: &str| {
            Side::new(name, old[k], new[k].as_ref().unwrap_or(old[k]), problem.standardize)
        };
        let (row, col, coefficients) =
            (side(0, "row")?, side(1, "column")?, solution.coefficients());
        let (height, width) = (row.old.ncols(), col.old.ncols());
        solved::ensure_coefficients(solution, height * width)?;
        let affinity =
            DMatrix::from_row_iterator(height, width, coefficients.iter().map(|own| own.applied));
        let surplus = &row.old * &affinity * col.old.transpose();
        let size = row.old.amax() * affinity.abs().sum() * col.old.amax();
        solved::ensure_cost(solution.cost(), |cell| (-surplus[cell], size))?;
        for (k, coefficient) in coefficients.iter().enumerate() {
            let (a, b) = (k / width, k % width);
            let matters = || (row.changes(a) || col.changes(b)) && row.varies(a) && col.varies(b);
            if !coefficient.estimate().is_finite() && matters() {
                return Err(Error::input(format!(
                    "the affinity '{}' has no finite estimate, so the effect of changing its features is not known; leave them as they were",
                    coefficient.name()
                )));
            }
            let twin = solution.estimates.collinear.iter().find(|(own, _)| *own == k);
            if let Some(&(_, twin)) = twin.filter(|_| matters()) {
                return Err(Error::input(format!(
                    "the affinity '{}' is collinear with '{}', so the effect of changing its features is not known; fit again without the feature that repeats others",
                    coefficient.name(),
                    coefficients[twin].name()
                )));
            }
        }
        // In this form, the change is exactly 0 where the features are as they were.
        let by_rows = (&row.old - &row.new) * &affinity * col.new.transpose();
        Ok(Self(by_rows + &row.old * &affinity * (&col.old - &col.new).transpose()))
    }

    /// The new cost of a cell, if it differs from the old.
    pub(super) fn cost(&self, cell: (usize, usize), old: f64) -> Option<f64> {
        (self.0[cell] != 0.0).then(|| old + self.0[cell])
    }
}
