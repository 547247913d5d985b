//! How resident members are cut into bands and chunks, and which kernels run them.

use std::ops::{Range, RangeInclusive};

use super::needs::Needs;
use super::program::{Features, Kernels, Program, Request, Shape};
use super::state::{HISTORY, State};
use crate::backend::gpu::room::{BATCH_BYTES, LOOP_BUDGET, Room, pieces};

/// Up to this many types, a member is too little work to share among workgroups.
const MOST_FUSED_TYPES: usize = 64;
/// A workgroup to itself is no gain for a member that needs a dispatch for fewer sweeps than this.
const LEAST_ROUNDS: usize = 3;
/// A symmetric kernel is compiled for one of these numbers of tables.
const MOST_TABLES: [usize; 4] = [1, 4, 12, 32];
/// A band, or a pair of them, is one dispatch, so this bounds the time that one takes.
const BAND_BYTES: usize = 256 << 20;
/// Likewise for small members, whose one dispatch holds many sweeps.
const CHUNK_BYTES: usize = 32 << 20;
/// The most that a model keeps in workgroup memory for each thread, and a little for the phase.
const THREAD_BYTES: usize = 100;
/// Wide numbers have the range of f32, and must hold γ times a cost.
const GAMMAS: RangeInclusive<f64> = 1e-12..=1e12;

/// The sweeps between readbacks. An ordinary table takes about a hundred, so small members are
/// done at the first, and a large one can be stopped on its way.
const FUSED_SWEEPS: usize = 300;
pub(super) const SPLIT_SWEEPS: usize = 40;

#[derive(Clone, Copy, Debug)]
pub(crate) struct Plan {
    pub(super) request: Request,
    pub(super) program: Program,
    pub(super) needs: Needs,
    band_rows: usize,
    chunk_members: usize,
}

impl Plan {
    pub(super) fn new(request: Request, room: Room, wide: &'static str) -> Option<Self> {
        let Shape { rows, cols, tables, features, .. } = request.shape;
        let kernels = match features {
            Some(features) => {
                (features.count <= Features::MOST).then_some(Kernels::Regression(features))?
            }
            None => Kernels::Symmetric {
                most_tables: MOST_TABLES.into_iter().find(|&most| most >= tables)?,
            },
        };
        let most_iterations = request.most_iterations.min(HISTORY - 1);
        let request = Request { most_iterations, ..request };
        let with = |is_fused| Self::with(request, Program { kernels, is_fused, wide }, room);
        // The device counts each cell twice, in 32 bits.
        let suits = rows.min(cols) >= 2
            && GAMMAS.contains(&request.gamma)
            && u32::try_from(2 * tables * rows * cols).is_ok();
        let fused = || (rows.max(cols) <= MOST_FUSED_TYPES).then(|| with(true)).flatten();
        suits.then(|| fused().or_else(|| with(false))).flatten()
    }

    fn with(request: Request, program: Program, room: Room) -> Option<Self> {
        let (shape @ Shape { rows, cols, .. }, needs) =
            (request.shape, Needs::of(&request, program));
        let (block, segments) = program.block_and_segments();
        let row_bytes = cols * (8 * shape.matrices()).max(8 * shape.costs() + 4 * needs.curvatures);
        let mut most_rows = BAND_BYTES.min(room.binding_bytes) / row_bytes;
        if !program.is_fused {
            let (fixed, each) = (shape.swept_lines(0), shape.swept_lines(1) - shape.swept_lines(0));
            most_rows = most_rows.min((block * room.workgroups).saturating_sub(fixed) / each);
        }
        let others = [needs.line_bytes, 8 * needs.findings, 8 * shape.traits()];
        let largest = others.into_iter().chain(needs.scratch_bytes.into_iter().flatten()).max()?;
        let [sweep, settle] = needs.steps;
        let fits = match program.is_fused {
            true => most_rows >= rows && LEAST_ROUNDS * (sweep + settle) <= LOOP_BUDGET,
            false => most_rows > 0 && sweep.max(settle) <= LOOP_BUDGET,
        } && largest <= room.binding_bytes
            && room.runs(program.bindings(), block * segments, block * segments * THREAD_BYTES);
        fits.then(|| {
            let band_rows = rows.div_ceil(rows.div_ceil(most_rows));
            let fitting = CHUNK_BYTES.min(room.binding_bytes) / largest.max(row_bytes * rows);
            let chunk_members =
                if band_rows < rows { 1 } else { fitting.clamp(1, room.workgroups) };
            Self { request, program, needs, band_rows, chunk_members }
        })
    }

    /// How many members to put on the device at once.
    pub(crate) fn capacity(&self) -> usize {
        (BATCH_BYTES / self.member_bytes()).max(1)
    }

    /// All that the device holds of one, with the copies of its results for the host.
    pub(super) fn member_bytes(&self) -> usize {
        let (shape, needs) = (self.request.shape, self.needs);
        let words =
            self.request.words() * (shape.matrices() + 2 * shape.costs()) + needs.curvatures;
        let scratch: usize = needs.scratch_bytes.into_iter().flatten().sum();
        4 * words * shape.rows * shape.cols
            + 8 * (shape.traits() + 2 * needs.findings)
            + needs.line_bytes
            + scratch
            + 2 * size_of::<State>()
    }

    pub(super) fn describe(&self, members: usize) -> String {
        let Shape { rows, cols, .. } = self.request.shape;
        let megabytes = members * self.member_bytes() / 1_000_000;
        format!("{members} × {rows}×{cols} cells ({megabytes} MB)")
    }

    pub(super) fn bands(&self) -> impl Iterator<Item = Range<usize>> + Clone + use<> {
        pieces(0..self.request.shape.rows, self.band_rows)
    }

    pub(super) fn chunks(&self, members: Range<usize>) -> impl Iterator<Item = Range<usize>> {
        pieces(members, self.chunk_members)
    }

    /// The sweeps in one fused dispatch, as many as a thread's loops may take, and the dispatches
    /// between readbacks.
    pub(super) fn rounds_and_dispatches(&self) -> (usize, usize) {
        let rounds = (LOOP_BUDGET / self.needs.steps.iter().sum::<usize>()).min(FUSED_SWEEPS);
        (rounds, FUSED_SWEEPS.div_ceil(rounds.max(1)))
    }

    pub(super) fn bytes_moved(&self, state: &State) -> u64 {
        let Needs { pass_bytes, product_bytes, .. } = self.needs;
        let each = state.passes as usize * pass_bytes + state.products as usize * product_bytes;
        each as u64 * (self.request.shape.rows * self.request.shape.cols) as u64
    }
}
