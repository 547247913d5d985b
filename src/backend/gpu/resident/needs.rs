//! What one member takes of a device, under each model: memory, traffic and steps of loops.

use super::program::{Features, Kernels, Program, Request, Shape};
use super::state::Finding;

/// The size of `Line` in `symmetric/buffers.wgsl`, and of `Strand` in `regression/buffers.wgsl`.
pub(crate) const LINE_BYTES: usize = 160;
pub(crate) const STRAND_BYTES: usize = 80;
/// A loop that is skipped still counts as a step, and there are about this many.
const IDLE_STEPS: usize = 30;

#[derive(Clone, Copy, Debug)]
pub(super) struct Needs {
    /// The f32 matrices that lie beside the costs.
    pub(super) curvatures: usize,
    pub(super) line_bytes: usize,
    /// Those of the buffers after the findings, if the model has any.
    pub(super) scratch_bytes: Option<[usize; 2]>,
    /// The f64 that the host reads beside the costs.
    pub(super) findings: usize,
    /// What a sweep moves for each cell of one table's shape: if it reads the tables, and if it
    /// multiplies.
    pub(super) pass_bytes: usize,
    pub(super) product_bytes: usize,
    /// The steps that a thread's loops may take in one sweep, and then in settling it.
    pub(super) steps: [usize; 2],
}

impl Features {
    fn terms(self) -> usize {
        3 + 2 * self.count + self.triangle()
    }

    /// The sizes of `Margin` and `Fit` in `regression/buffers.wgsl`.
    pub(crate) fn record_bytes(self) -> [usize; 2] {
        let wide = self.terms() + self.count;
        [8 * (wide + 3), 8 * (wide + self.triangle()) + (12 * self.count + 16).next_multiple_of(8)]
    }
}

impl Request {
    /// The words in a count or a cost.
    pub(super) fn words(&self) -> usize {
        if self.is_single { 1 } else { 2 }
    }
}

impl Shape {
    /// The lines that a sweep of a band has. A symmetric one takes all tables at once.
    pub(super) fn swept_lines(&self, band_rows: usize) -> usize {
        if self.features.is_some() { self.tables * (band_rows + self.cols) } else { band_rows }
    }
}

impl Needs {
    pub(super) fn of(request: &Request, program: Program) -> Self {
        let shape @ Shape { rows, cols, tables, .. } = request.shape;
        let (block, segments) = program.block_and_segments();
        let (threads, cells) = (block * segments, rows.max(cols).div_ceil(segments) + 1);
        let blocks = if program.is_fused { shape.swept_lines(rows).div_ceil(block) } else { 1 };
        // At most five phases lie between two sweeps.
        let settling = |updates: usize| 5 * (updates.div_ceil(threads) + threads + 4);
        match program.kernels {
            Kernels::Symmetric { .. } => Self {
                curvatures: 0,
                line_bytes: LINE_BYTES * tables * rows,
                scratch_bytes: None,
                findings: size_of::<Finding>() / 8 * tables * rows,
                pass_bytes: 4 * request.words() * (2 * tables + 1),
                product_bytes: 4,
                steps: [
                    blocks * (cells * (2 * tables + 3) + tables * segments + IDLE_STEPS),
                    settling(tables * rows),
                ],
            },
            Kernels::Regression(features) => {
                let (count, terms, lines) =
                    (features.count, features.terms(), tables * (rows + cols));
                let ([margin, fit], strands) = (features.record_bytes(), (count + 1).div_ceil(4));
                // A thread may add up both kinds of total over the lines, for each of its turns.
                let totals = 2 * (terms + count + 1).div_ceil(threads) * (lines + 2);
                Self {
                    curvatures: tables,
                    line_bytes: STRAND_BYTES * strands * lines,
                    scratch_bytes: Some([margin * lines, fit]),
                    findings: lines + tables + 1 + 2 * (count + features.triangle()),
                    pass_bytes: tables * (4 + 16 * if shape.traits() > 0 { 1 } else { 1 + count }),
                    product_bytes: 8 * tables,
                    steps: [
                        blocks
                            * (cells * (terms + 2 * count + 8)
                                + terms * (segments + 2)
                                + IDLE_STEPS),
                        settling((count + 2 + 6 * strands) * lines) + totals + count.pow(3),
                    ],
                }
            }
        }
    }
}
