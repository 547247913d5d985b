//! What a bootstrap returns.

use std::sync::OnceLock;

use super::dispersion::Excess;
use super::ends::Ends;
use crate::model::error::Result;
use crate::model::matrix::Matrix;
use crate::model::solution::Status;
use crate::model::sparse::SparseMatrix;
use crate::model::warning::{Warning, Warnings};

/// What stands for dense ends that there is no room for.
static NO_ROOM: [[Matrix; 2]; 1] = [[Matrix::EMPTY, Matrix::EMPTY]];

/// The 95% intervals that [`bootstrap`](crate::bootstrap) finds.
///
/// An end is +∞ if the cost is so in enough resamples, and NaN if no resample determines it.
#[derive(Clone, Debug)]
pub struct Intervals {
    pub(super) ends: Ends,
    /// The dense form of `ends` that are not held so, once it is asked for.
    pub(super) built: OnceLock<[Matrix; 2]>,
    pub(super) coefficients: Vec<(f64, f64)>,
    pub(super) resamples: usize,
    pub(super) failed: usize,
    pub(super) status: Status,
    pub(crate) excess: Option<Excess>,
    pub(super) warnings: Warnings,
}

impl Intervals {
    /// The lower and the upper end for each entry of [`Solution::cost`](crate::Solution::cost).
    ///
    /// They have no rows if [`try_cost_tables`](Self::try_cost_tables) would fail.
    pub fn cost(&self) -> &[Matrix; 2] {
        &self.cost_tables()[0]
    }

    /// The same for each table's own cost, if the features differ between pooled tables.
    pub fn cost_tables(&self) -> &[[Matrix; 2]] {
        self.try_cost_tables().unwrap_or(&NO_ROOM)
    }

    /// The [`cost_tables`](Self::cost_tables). If the cost is not held cell by cell, as a sparse
    /// one is not, they are built when first asked for, or refused with their size.
    pub fn try_cost_tables(&self) -> Result<&[[Matrix; 2]]> {
        if let Ends::Dense(costs) = &self.ends {
            return Ok(costs);
        }
        let built = match self.built.get() {
            Some(built) => built,
            None => {
                let built = self.ends.build()?;
                self.built.get_or_init(|| built)
            }
        };
        Ok(std::slice::from_ref(built))
    }

    /// The lower and the upper ends on the cells of the
    /// [`sparse_cost`](crate::Solution::sparse_cost), if the solution has one.
    ///
    /// Both ends of every other pair are +∞, or NaN if one of its types has no flow at all.
    pub fn sparse_cost(&self) -> Option<[SparseMatrix<'_>; 2]> {
        match &self.ends {
            Ends::Sparse(ends) => Some(ends.each_ref().map(|end| end.cost())),
            Ends::Dense(_) | Ends::Computed(..) => None,
        }
    }

    /// The ends of the first `most` rows and columns, without building the rest.
    pub(crate) fn corner(&self, most: usize) -> [Matrix; 2] {
        self.ends.corner(most)
    }

    /// The lower and the upper end for each of [`Solution::coefficients`](crate::Solution::coefficients).
    pub fn coefficients(&self) -> &[(f64, f64)] {
        &self.coefficients
    }

    /// How many resamples were tried to the end: all, unless the progress callback stopped them.
    pub fn resamples(&self) -> usize {
        self.resamples
    }

    /// How many of them were refused or did not converge. The intervals leave those out.
    pub fn failed(&self) -> usize {
        self.failed
    }

    /// [`Status::Converged`], unless the resamples were interrupted or all of them failed.
    pub fn status(&self) -> Status {
        self.status
    }

    /// What a reader of the intervals should know.
    pub fn warnings(&self) -> &[String] {
        self.warnings.texts()
    }

    /// The same warnings, each with a kind that a program can match on.
    pub fn typed_warnings(&self) -> Vec<Warning> {
        self.warnings.to_vec()
    }
}
