//! How a layout is cut into tiles, and a batch into chunks that fit a device's limits.

use std::ops::Range;

use super::kernels::Variant;
use crate::backend::Layout;
use crate::backend::gpu::room::{BATCH_BYTES, LOOP_BUDGET, Room, pieces};
use crate::model::error::{Error, ErrorKind, Result};

/// The sides of a tile that the kernels can be compiled for.
pub(crate) const EDGES: [usize; 3] = [32, 16, 8];
/// The vectors that each member has on the device.
pub(super) const SECTIONS: usize = 6;
/// The values that an iterate's scalars take.
pub(super) const SCALARS_LENGTH: usize = 12;

/// What the loop budget allows the solve of a site; see `SOLVE_STEPS` in the shaders.
const MOST_TABLES: usize = 256;
/// A chunk is one dispatch, so this bounds the time that one takes.
const CHUNK_BYTES: usize = 64 << 20;
/// Members are numbered in f32.
const MOST_MEMBERS: usize = 1 << 24;

fn threads(edge: usize) -> usize {
    edge * edge / 4
}

/// Two padded tiles, and a little for scalars.
fn workgroup_bytes(edge: usize) -> usize {
    8 * edge * (edge + 1) + 32
}

/// Some tiles of one member, or all the tiles of several.
#[derive(Clone, Debug)]
pub(super) struct Span {
    pub(super) members: Range<usize>,
    pub(super) tiles: Range<usize>,
}

impl Span {
    pub(super) fn tile_count(&self) -> usize {
        self.members.len() * self.tiles.len()
    }
}

/// Square tiles of sites, numbered row by row; if paired, those on or below the diagonal.
#[derive(Clone, Copy, Debug)]
pub(super) struct Tiling {
    pub(super) layout: Layout,
    pub(super) edge: usize,
    pub(super) room: Room,
}

impl Tiling {
    /// The cheapest tiling that fits the device.
    pub(super) fn new(layout: Layout, room: Room) -> Result<Self> {
        let runs =
            |&edge: &usize| room.runs(Variant::BINDINGS, threads(edge), workgroup_bytes(edge));
        let candidates = EDGES.into_iter().filter(runs).map(|edge| Self { layout, edge, room });
        // Small tiles waste less on padding, and more on their row and column sums.
        let cost = |tiling: &Self| tiling.tiles() * tiling.edge * (tiling.edge + 16);
        let best = candidates.clone().filter(|tiling| tiling.obstacle().is_none()).min_by_key(cost);
        best.ok_or_else(|| {
            let Layout { rows, cols, .. } = layout;
            let obstacle =
                candidates.rev().find_map(|tiling| tiling.obstacle()).unwrap_or_default();
            let message = format!(
                "a {rows}×{cols} problem is too large for this GPU: {obstacle}; use the cpu backend"
            );
            Error::new(ErrorKind::TooLarge, message)
        })
    }

    fn obstacle(&self) -> Option<String> {
        let Self { layout, room, .. } = self;
        let needed = self.input_bytes().max(2 * self.tile_bytes());
        let gather_rounds = (2 * self.vector_length()).div_ceil(self.threads() * room.workgroups);
        let gather_steps = gather_rounds * (self.bands().max(self.columns()) + 4);
        let conjugate_steps = 3 * self.vector_length().div_ceil(4 * self.threads());
        if layout.tables > MOST_TABLES {
            Some(format!("it pools {} tables, and kernels take {MOST_TABLES}", layout.tables))
        } else if needed > room.binding_bytes {
            let most = room.binding_bytes;
            Some(format!("it needs a buffer of {needed} bytes, and the device binds {most}"))
        } else if gather_steps.max(conjugate_steps) > LOOP_BUDGET {
            let steps = gather_steps.max(conjugate_steps);
            Some(format!("it needs loops of {steps} steps, and kernels take {LOOP_BUDGET}"))
        } else {
            None
        }
    }

    pub(super) fn threads(&self) -> usize {
        threads(self.edge)
    }

    /// The sites in a tile.
    pub(super) fn area(&self) -> usize {
        self.edge * self.edge
    }

    /// The rows of tiles.
    pub(super) fn bands(&self) -> usize {
        self.layout.rows.div_ceil(self.edge).max(1)
    }

    pub(super) fn columns(&self) -> usize {
        self.layout.cols.div_ceil(self.edge).max(1)
    }

    /// The tiles of one member.
    pub(super) fn tiles(&self) -> usize {
        self.tile_at(self.bands(), 0)
    }

    pub(super) fn tile_at(&self, band: usize, column: usize) -> usize {
        column + if self.layout.paired { band * (band + 1) / 2 } else { band * self.columns() }
    }

    /// The band and column of a tile.
    pub(super) fn position(&self, tile: usize) -> (usize, usize) {
        let band = if self.layout.paired {
            ((8 * tile + 1).isqrt() - 1) / 2
        } else {
            tile / self.columns()
        };
        (band, tile - self.tile_at(band, 0))
    }

    pub(super) fn padded_rows(&self) -> usize {
        self.bands() * self.edge
    }

    pub(super) fn padded_cols(&self) -> usize {
        self.columns() * self.edge
    }

    /// The length of a point on the device, where each half is padded to whole tiles.
    pub(super) fn vector_length(&self) -> usize {
        self.layout.tables * (self.padded_rows() + self.padded_cols())
    }

    /// The values in a member's record: constants, table weights and a flag for each row.
    pub(super) fn record_length(&self) -> usize {
        4 + self.layout.tables.next_multiple_of(4) + self.padded_rows()
    }

    /// The planes that it takes to hold a value for every cell of every table.
    pub(super) fn cell_planes(&self) -> usize {
        self.layout.tables * self.layout.sides()
    }

    /// The planes of curvature, which only layouts with a Newton step keep.
    pub(super) fn curvature_planes(&self) -> usize {
        if self.layout.paired && !self.layout.cost_eliminated { 0 } else { self.cell_planes() }
    }

    /// The row and column sums that a tile leaves for each vector.
    pub(super) fn line_sums(&self) -> usize {
        2 * self.edge * self.cell_planes()
    }

    /// One member's part of the buffer of inputs.
    pub(super) fn input_bytes(&self) -> usize {
        4 * (SCALARS_LENGTH + self.record_length() + SECTIONS * self.vector_length())
    }

    /// The most that a tile takes in any one buffer.
    fn tile_bytes(&self) -> usize {
        4 * 2 * self.cell_planes() * self.area()
    }

    /// The most device memory that a member takes: tables, curvature, site planes and vectors.
    pub(super) fn member_bytes(&self) -> usize {
        let planes = self.cell_planes() + self.curvature_planes() + 2;
        4 * planes * self.area() * self.tiles() + self.input_bytes() + 8 * self.vector_length()
    }

    /// A batch of this many members, for a message.
    pub(super) fn describe(&self, members: usize) -> String {
        let Layout { rows, cols, .. } = self.layout;
        let megabytes = (members * self.member_bytes()).div_ceil(1_000_000);
        let what = if members == 1 { "a problem".into() } else { format!("{members} problems") };
        format!("{what} of {rows}×{cols} ({megabytes} MB in f32)")
    }

    pub(super) fn batch_capacity(&self) -> usize {
        let by_vectors = self.room.binding_bytes / self.input_bytes();
        (BATCH_BYTES / self.member_bytes()).min(by_vectors).clamp(1, MOST_MEMBERS)
    }

    pub(super) fn spans(&self, members: usize) -> Vec<Span> {
        // Scratch for a chunk shares its binding with the results, which take under half of it.
        let fitting = (CHUNK_BYTES.min(self.room.binding_bytes / 2) / self.tile_bytes()).max(1);
        let tiles_each = fitting.min(self.room.workgroups).min(self.tiles());
        let members_each = if tiles_each < self.tiles() { 1 } else { fitting / tiles_each };
        pieces(0..members, members_each.min(self.room.workgroups))
            .flat_map(|members| {
                let span = move |tiles| Span { members: members.clone(), tiles };
                pieces(0..self.tiles(), tiles_each).map(span)
            })
            .collect()
    }
}
