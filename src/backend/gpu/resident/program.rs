//! What a resident fit is asked for, and the shaders that are composed for it.

use super::state::{HISTORY, State};
use crate::backend::gpu::shaders::{Bindings, wgsl};

/// What all the members have in common.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Request {
    pub(crate) shape: Shape,
    /// Whether tables and costs are f32, and not f64. Only for a symmetric cost.
    pub(crate) is_single: bool,
    pub(crate) gamma: f64,
    pub(crate) tolerance: f64,
    /// The relative error that the certificate lets pass.
    pub(crate) allowance: f64,
    pub(crate) most_iterations: usize,
}

/// Problems of one shape can share their dispatches.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Shape {
    pub(crate) rows: usize,
    pub(crate) cols: usize,
    pub(crate) tables: usize,
    pub(crate) hides_diagonal: bool,
    /// None for a symmetric cost.
    pub(crate) features: Option<Features>,
}

/// Those of a linear or bilinear cost.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Features {
    pub(crate) count: usize,
    /// The traits of a column, or 0 if the features are stored.
    pub(crate) col_traits: usize,
    /// A bit for each feature that has a matrix for each table.
    pub(crate) varying: u32,
}

impl Features {
    /// A thread keeps a sum for every two features.
    pub(crate) const MOST: usize = 16;

    /// The entries in a triangle of their Hessian.
    pub(super) fn triangle(self) -> usize {
        self.count * (self.count + 1) / 2
    }
}

impl Shape {
    /// The matrices that a member is given: its tables, and then any stored features.
    pub(super) fn matrices(&self) -> usize {
        let stored = self.features.filter(|features| features.col_traits == 0);
        let more =
            |own: Features| own.count + (self.tables - 1) * own.varying.count_ones() as usize;
        self.tables + stored.map_or(0, more)
    }

    /// The traits of all a member's rows and columns.
    pub(super) fn traits(&self) -> usize {
        let Some(Features { count, col_traits, .. }) = self.features else { return 0 };
        count.checked_div(col_traits).map_or(0, |own| own * self.rows + col_traits * self.cols)
    }

    /// The tables share one cost, unless a feature differs between them.
    pub(crate) fn costs(&self) -> usize {
        if self.features.is_some_and(|features| features.varying != 0) { self.tables } else { 1 }
    }
}

/// The shaders of one model.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Kernels {
    /// Each thread keeps sums for this many tables.
    Symmetric {
        most_tables: usize,
    },
    Regression(Features),
}

/// One composition of the shaders.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Program {
    pub(crate) kernels: Kernels,
    /// Whether one workgroup solves a whole member.
    pub(crate) is_fused: bool,
    pub(crate) wide: &'static str,
}

impl Program {
    pub(super) fn bindings(self) -> Bindings {
        match self.kernels {
            Kernels::Symmetric { .. } => Bindings { read: 2, written: 4 },
            Kernels::Regression(_) => Bindings { read: 2, written: 6 },
        }
    }

    /// The lines that a workgroup sweeps at once, and the threads for each. Sixteen threads along a
    /// row and eight down a column read at least 64 bytes together, either way.
    pub(super) fn block_and_segments(self) -> (usize, usize) {
        if self.is_fused { (32, 1) } else { (8, 16) }
    }

    pub(crate) fn source(self) -> String {
        let (block, segments) = self.block_and_segments();
        let (constants, model) = match self.kernels {
            Kernels::Symmetric { most_tables } => (
                format!("const MOST_TABLES = {most_tables}u;"),
                wgsl!(
                    "resident/symmetric/buffers",
                    "resident/symmetric/cells",
                    "resident/symmetric/survey",
                    "resident/symmetric/newton",
                    "resident/symmetric/product",
                    "resident/symmetric/costs",
                    "resident/symmetric/certificate",
                    "resident/symmetric/phases"
                ),
            ),
            Kernels::Regression(Features { count, col_traits, .. }) => (
                format!("const FEATURES = {count}u;\nconst COL_TRAITS = {col_traits}u;"),
                wgsl!(
                    "resident/regression/buffers",
                    "resident/regression/cells",
                    "resident/regression/survey",
                    "resident/regression/linearize",
                    "resident/regression/newton",
                    "resident/regression/results",
                    "resident/regression/phases"
                ),
            ),
        };
        let shared = wgsl!(
            "wide/divergence",
            "resident/state",
            "resident/search",
            "resident/conjugate",
            "resident/machine"
        );
        let (wide, first_verdict) = (self.wide, State::FIRST_VERDICT);
        format!(
            "{wide}{constants}\n\
             const BLOCK = {block}u;\n\
             const SEGMENTS = {segments}u;\n\
             const HISTORY = {HISTORY}u;\n\
             const FIRST_VERDICT = {first_verdict}u;\n\
             {shared}{model}"
        )
    }
}
