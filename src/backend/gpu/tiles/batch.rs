//! A batch on the device: its buffers, and how data gets into them.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::{Arc, Mutex};

use rayon::prelude::*;

use super::chunk::{Chunk, ChunkInfo};
use super::kernels::Kernel;
use super::packing::encode_cost;
use super::tiling::{SCALARS_LENGTH, Span, Tiling};
use crate::backend::gpu::context::Context;
use crate::backend::gpu::scale::{Scale, narrow, narrow_mass};
use crate::backend::{Plane, ProblemData};
use crate::model::error::Result;
use crate::model::regularizer::Curve;

/// The vectors that the host reads or writes; the sections of `tiles/shared/buffers.wgsl`.
#[derive(Clone, Copy)]
pub(super) enum Section {
    Point,
    Step,
    Residual,
    Scale,
    Extra,
}

/// Consecutive values for a chunk's site planes, so that a batch of writes is one upload.
#[derive(Default)]
struct PendingWrite {
    chunk: usize,
    start: usize,
    values: Vec<f32>,
}

pub(super) struct Batch {
    pub(super) context: Arc<Context>,
    pub(super) tiling: Tiling,
    pub(super) scales: Vec<Scale>,
    pub(super) table_planes: usize,
    pub(super) inputs: wgpu::Buffer,
    pub(super) sums: wgpu::Buffer,
    pub(super) chunks: Vec<Chunk>,
    /// The member in each slot.
    pub(super) active: Vec<usize>,
    /// The iterations that the next Newton step enqueues; 0 before the first.
    pub(super) iteration_budget: usize,
    /// Spares a dispatch the composing of its source.
    pub(super) pipelines: Mutex<HashMap<Kernel, wgpu::ComputePipeline>>,
    /// One for each site plane.
    pending: [PendingWrite; 2],
}

impl Batch {
    pub(super) fn load(
        context: &Arc<Context>,
        tiling: Tiling,
        members: &[&ProblemData],
    ) -> Result<Self> {
        let spans = tiling.spans(members.len());
        let has_tables = members.iter().any(|member| !member.tables.is_empty());
        let scratch = spans.iter().map(|span| scratch_length(&tiling, span)).max().unwrap_or(0);
        let results = members.len() * 2 * tiling.vector_length();
        let mut batch = Self {
            context: Arc::clone(context),
            tiling,
            scales: members.par_iter().map(|member| Scale::new(&tiling.layout, member)).collect(),
            table_planes: if has_tables { tiling.cell_planes() } else { 0 },
            inputs: context.storage("invot inputs", members.len() * tiling.input_bytes() / 4),
            sums: context.storage("invot sums", results + scratch),
            chunks: Vec::new(),
            active: Vec::new(),
            iteration_budget: 0,
            pipelines: Mutex::default(),
            pending: Default::default(),
        };
        let mut records = vec![0.0; members.len() * tiling.record_length()];
        for (index, record) in records.chunks_mut(tiling.record_length()).enumerate() {
            tiling.pack_record(members[index], &batch.scales[index], record);
        }
        context.upload(&batch.inputs, batch.records_start(), &records)?;

        for span in spans {
            let (info, planes) =
                (batch.info(&span), batch.table_planes + tiling.curvature_planes());
            let chunk = Chunk::new(context, span, info, planes, [&batch.inputs, &batch.sums])?;
            if has_tables {
                let tables = tiling.pack_tables(&chunk.span, members, &batch.scales);
                context.upload(chunk.cells(), 0, &tables)?;
            }
            batch.chunks.push(chunk);
        }
        Ok(batch)
    }

    fn info(&self, span: &Span) -> ChunkInfo {
        let tiling = &self.tiling;
        let curve = tiling.layout.family.on_device(1.0);
        ChunkInfo {
            rows: tiling.layout.rows as u32,
            cols: tiling.layout.cols as u32,
            padded_rows: tiling.padded_rows() as u32,
            padded_cols: tiling.padded_cols() as u32,
            tables: tiling.layout.tables as u32,
            table_planes: self.table_planes as u32,
            plane_length: (span.tile_count() * tiling.threads()) as u32,
            first_member: span.members.start as u32,
            first_slot: span.members.start as u32,
            first_tile: span.tiles.start as u32,
            tiles: span.tiles.len() as u32,
            first_band: tiling.position(span.tiles.start).0 as u32,
            last_band: tiling.position(span.tiles.end - 1).0 as u32,
            batch_size: self.scales.len() as u32,
            record_length: (tiling.record_length() / 4) as u32,
            records_start: (self.records_start() / 4) as u32,
            vectors_start: (self.section_start(Section::Point) / 4) as u32,
            scratch_start: self.scratch_start() as u32,
            exponent: curve.exponent as f32,
            origin: curve.origin as f32,
            ..ChunkInfo::default()
        }
    }

    fn records_start(&self) -> usize {
        self.scales.len() * SCALARS_LENGTH
    }

    fn section_start(&self, section: Section) -> usize {
        let earlier = self.tiling.record_length() + section as usize * self.tiling.vector_length();
        self.records_start() + self.scales.len() * earlier
    }

    /// Where the active iterates' vectors are in `inputs`.
    pub(super) fn section(&self, section: Section) -> Range<usize> {
        let start = self.section_start(section);
        start..start + self.active.len() * self.tiling.vector_length()
    }

    pub(super) fn scratch_start(&self) -> usize {
        self.scales.len() * 2 * self.tiling.vector_length()
    }

    pub(super) fn write_plane(
        &mut self,
        member: usize,
        plane: Plane,
        values: &[f64],
    ) -> Result<()> {
        let (tiling, scale) = (self.tiling, self.scales[member]);
        let index = usize::from(matches!(plane, Plane::Direction | Plane::Pull));
        debug_assert_eq!(
            matches!(plane, Plane::Stiffness | Plane::Pull),
            tiling.layout.cost_eliminated
        );
        let convert = |value: f64| match plane {
            Plane::Cost => encode_cost(value, &scale),
            Plane::Direction => narrow(value * scale.level),
            Plane::Stiffness => narrow_mass(value * scale.curvature()),
            Plane::Pull => narrow(value * scale.mass),
        };
        let after = |member: usize| self.chunks.partition_point(|c| c.span.members.end <= member);
        let own = after(member)..self.chunks.partition_point(|c| c.span.members.start <= member);
        for chunk in own {
            let Span { members, tiles } = self.chunks[chunk].span.clone();
            let length = tiles.len() * tiling.area();
            let start = (member - members.start) * length;
            let pending = &self.pending[index];
            if (pending.chunk, pending.start + pending.values.len()) != (chunk, start) {
                self.flush(index)?;
                (self.pending[index].chunk, self.pending[index].start) = (chunk, start);
            }
            let pending = &mut self.pending[index].values;
            let end = pending.len();
            pending.resize(end + length, 0.0);
            let packed = pending[end..].par_chunks_mut(tiling.area()).zip(tiles).with_min_len(64);
            packed.for_each(|(packed, tile)| {
                tiling.pack_tile(values, (tile, false), packed, convert)
            });
        }
        Ok(())
    }

    fn flush(&mut self, plane: usize) -> Result<()> {
        let PendingWrite { chunk, start, values } = std::mem::take(&mut self.pending[plane]);
        if values.is_empty() {
            return Ok(());
        }
        let chunk = &mut self.chunks[chunk];
        chunk.reserve_site_planes(&self.context, plane + 1)?;
        let (sites, start) = (chunk.sites().clone(), plane * chunk.plane_length() + start);
        self.context.upload(&sites, start, &values)
    }

    /// Gives the next slots to `active` members, in rising order, and completes earlier writes.
    pub(super) fn select(&mut self, active: Vec<usize>) -> Result<()> {
        // The later plane goes first, so that both are allocated at once.
        self.flush(1)?;
        self.flush(0)?;
        self.active = active;
        self.chunks.iter_mut().try_for_each(|chunk| chunk.select(&self.context, &self.active))
    }

    /// Uploads a vector for each slot, which `pack` fills for the member in it.
    pub(super) fn send(
        &self,
        section: Section,
        pack: impl Fn(usize, &mut [f32]) + Sync,
    ) -> Result<()> {
        const SHORTEST_TASK: usize = 1 << 14;
        let (range, length) = (self.section(section), self.tiling.vector_length());
        let mut values = vec![0.0; range.len()];
        let vectors = values.par_chunks_mut(length).zip(&self.active);
        let vectors = vectors.with_min_len(SHORTEST_TASK.div_ceil(length));
        vectors.for_each(|(vector, &member)| pack(member, vector));
        self.context.upload(&self.inputs, range.start, &values)
    }

    /// The chunks with an active member.
    pub(super) fn active_chunks(&self) -> impl Iterator<Item = &Chunk> {
        self.chunks.iter().filter(|chunk| !chunk.slots.is_empty())
    }
}

/// Room for a chunk's line sums, its costs, or the cells of one member.
fn scratch_length(tiling: &Tiling, span: &Span) -> usize {
    let has_cells = !tiling.layout.paired && !tiling.layout.cost_eliminated;
    let cells = if has_cells { 2 * tiling.cell_planes() * tiling.area() } else { 0 };
    (span.tile_count() * tiling.area().max(2 * tiling.line_sums())).max(span.tiles.len() * cells)
}
