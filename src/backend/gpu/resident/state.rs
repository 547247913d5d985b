//! What the device reports of a member. `shaders/resident/state.wgsl` explains the fields.

use bytemuck::{Pod, Zeroable};

use crate::numeric::packed::index;

/// The residuals that a member can record. One that needs more steps is no ordinary table.
pub(super) const HISTORY: usize = 40;
/// The words of `State` that only the device reads.
const PRIVATE_WORDS: usize = 16;

/// How a member's solve ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    /// The certificate has confirmed it.
    Converged,
    /// Its iterations ran out. It has a cost all the same.
    CutShort,
    /// The tables are invalid, degenerate or too hard for the device, and it has no results.
    Declined,
}

#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct State {
    phase: u32,
    pub(crate) iterations: u32,
    assessed: u32,
    pub(crate) passes: u32,
    pub(crate) products: u32,
    is_loose: u32,
    has_holes: u32,
    exponent: i32,
    pub(crate) finite: u32,
    pub(crate) infinite: u32,
    pub(crate) unknown: u32,
    pub(crate) held: u32,
    pub(crate) cells: u32,
    history: [f32; HISTORY],
    private: [u32; PRIVATE_WORDS],
}

/// One type of one table, under a symmetric cost. Counts are in [`State::count_unit`].
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Finding {
    /// With these, the cost gives fitted counts.
    pub(crate) row_potential: f64,
    pub(crate) col_potential: f64,
    /// The observed total of the row, and its divergence from the fitted row.
    pub(crate) total: f64,
    pub(crate) divergence: f64,
}

/// Those of a linear or bilinear cost, in the order in which `regression/buffers.wgsl` has them.
/// Counts are in [`State::count_unit`].
pub(crate) struct RegressionFindings<'a> {
    /// For each table, those of the rows and then of the columns. They give fitted counts.
    pub(crate) potentials: &'a [f64],
    /// That of each table.
    pub(crate) totals: &'a [f64],
    pub(crate) divergence: f64,
    /// For the features as they were sent, each divided by 2 to its exponent.
    pub(crate) coefficients: &'a [f64],
    pub(crate) exponents: &'a [f64],
    /// K×K: the Hessian with the potentials eliminated, and the sum of the squared scores.
    pub(crate) hessian: Vec<f64>,
    pub(crate) scores: Vec<f64>,
}

impl<'a> RegressionFindings<'a> {
    pub(crate) fn new(mut findings: &'a [f64], lines: usize, tables: usize, count: usize) -> Self {
        let mut take = |length: usize| findings.split_off(..length).unwrap_or_default();
        let whole = |triangle: &[f64]| {
            (0..count * count).map(|at| triangle[index(at / count, at % count)]).collect()
        };
        Self {
            potentials: take(tables * lines),
            totals: take(tables),
            divergence: take(1)[0],
            coefficients: take(count),
            exponents: take(count),
            hessian: whole(take(count * (count + 1) / 2)),
            scores: whole(take(count * (count + 1) / 2)),
        }
    }
}

impl State {
    /// The phases from this one on are verdicts.
    pub(super) const FIRST_VERDICT: usize = 13;

    /// None while it runs.
    pub(crate) fn verdict(&self) -> Option<Verdict> {
        let verdicts = [Verdict::Converged, Verdict::CutShort, Verdict::Declined];
        verdicts.get((self.phase as usize).checked_sub(Self::FIRST_VERDICT)?).copied()
    }

    /// The residual before the first iteration, and after each one.
    pub(crate) fn history(&self) -> &[f32] {
        &self.history[..HISTORY.min(self.assessed as usize)]
    }

    /// Whether no diagonal cell is observed.
    pub(crate) fn is_loose(&self) -> bool {
        self.is_loose != 0
    }

    /// Whether any other cell is unobserved.
    pub(crate) fn has_holes(&self) -> bool {
        self.has_holes != 0
    }

    pub(crate) fn count_unit(&self) -> f64 {
        2f64.powi(self.exponent)
    }
}
