//! The buffers of the resident members that one dispatch covers.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::Source;
use super::plan::{Plan, SPLIT_SWEEPS};
use super::program::Shape;
use super::state::State;
use crate::backend::gpu::commands::Commands;
use crate::backend::gpu::context::{Context, Upload};
use crate::model::error::Result;

/// The twin of `Job` in `resident/state.wgsl`, which explains the fields.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Job {
    rows: u32,
    cols: u32,
    tables: u32,
    near_start: u32,
    near_rows: u32,
    far_start: u32,
    far_rows: u32,
    words: u32,
    hides_diagonal: u32,
    rounds: u32,
    most_iterations: u32,
    tolerance: f32,
    allowance: f32,
    by_table: u32,
    gamma: f64,
    costs_end: u32,
    /// The hidden zero, and padding to a whole number of vec4s.
    zeros: [u32; 3],
}

/// Some rows of every table, feature and cost.
struct Band {
    rows: Range<usize>,
    matrices: wgpu::Buffer,
    plane: wgpu::Buffer,
}

/// The cells of one band. For a symmetric cost, only those whose mirrors are in a second band.
struct Block {
    near: Range<usize>,
    far: Range<usize>,
    job: wgpu::Buffer,
    bindings: wgpu::BindGroup,
}

pub(super) struct Chunk {
    /// There is only one if there are several bands.
    pub(super) members: Range<usize>,
    bands: Vec<Band>,
    blocks: Vec<Block>,
    traits: wgpu::Buffer,
    states: wgpu::Buffer,
    findings: wgpu::Buffer,
    /// The one kernel of a fused program, or else those that sweep and settle.
    kernels: Vec<wgpu::ComputePipeline>,
}

fn words_of<T>(count: usize) -> usize {
    count * size_of::<T>() / 4
}

/// The words of the costs of some members, in a band.
fn cost_words(plan: &Plan, members: usize, rows: &Range<usize>) -> usize {
    let shape = plan.request.shape;
    members * shape.costs() * rows.len() * shape.cols * plan.request.words()
}

impl Chunk {
    pub(super) fn new(context: &Context, plan: &Plan, members: Range<usize>) -> Result<Self> {
        let (shape, needs, count) = (plan.request.shape, plan.needs, members.len());
        let band = |rows: Range<usize>| {
            let cells = count * rows.len() * shape.cols;
            let given = shape.matrices() * cells * plan.request.words();
            let made = cost_words(plan, count, &rows) + needs.curvatures * cells;
            let matrices = context.storage("invot matrices", given);
            Band { rows, matrices, plane: context.storage("invot plane", made) }
        };
        let bands: Vec<Band> = plan.bands().map(band).collect();
        let for_each = |label, bytes: usize| context.storage(label, count * bytes / 4);
        let traits = for_each("invot traits", 8 * shape.traits());
        let lines = for_each("invot lines", needs.line_bytes);
        let states = for_each("invot states", size_of::<State>());
        let findings = for_each("invot findings", 8 * needs.findings);
        let scratch =
            needs.scratch_bytes.map(|all| all.map(|bytes| for_each("invot scratch", bytes)));
        let block = |near: &Band, far: Range<usize>, second: &wgpu::Buffer| {
            let job = context.buffer("invot job", words_of::<Job>(1), wgpu::BufferUsages::UNIFORM);
            let mut buffers =
                vec![&job, &near.matrices, second, &near.plane, &lines, &states, &findings];
            buffers.extend(scratch.iter().flatten());
            let bindings = context.bind(plan.program.bindings(), &buffers);
            Block { near: near.rows.clone(), far, job, bindings }
        };
        let mut blocks = Vec::new();
        for near in &bands {
            match shape.features {
                Some(_) => blocks.push(block(near, 0..shape.cols, &traits)),
                None => blocks
                    .extend(bands.iter().map(|far| block(near, far.rows.clone(), &far.matrices))),
            }
        }

        let (source, bindings) = (plan.program.source(), plan.program.bindings());
        let entries: &[_] = if plan.program.is_fused { &["solve"] } else { &["sweep", "settle"] };
        let kernels = entries.iter().map(|entry| context.compile(&source, entry, bindings));
        let kernels = kernels.collect::<Result<_>>()?;
        let chunk = Self { members, bands, blocks, traits, states, findings, kernels };
        chunk.brief(context, plan)?;
        Ok(chunk)
    }

    /// Tells the kernels what the plan asks for.
    pub(super) fn brief(&self, context: &Context, plan: &Plan) -> Result<()> {
        let (request, shape) = (plan.request, plan.request.shape);
        self.blocks.iter().try_for_each(|Block { near, far, job, .. }| {
            let fields = Job {
                rows: shape.rows as u32,
                cols: shape.cols as u32,
                tables: shape.tables as u32,
                near_start: near.start as u32,
                near_rows: near.len() as u32,
                far_start: far.start as u32,
                far_rows: far.len() as u32,
                words: request.words() as u32,
                hides_diagonal: shape.hides_diagonal.into(),
                rounds: plan.rounds_and_dispatches().0 as u32,
                most_iterations: request.most_iterations as u32,
                tolerance: request.tolerance as f32,
                allowance: request.allowance as f32,
                by_table: shape.features.map_or(0, |features| features.varying),
                gamma: request.gamma,
                costs_end: cost_words(plan, self.members.len(), near) as u32,
                zeros: [0; 3],
            };
            context.upload(job, 0, &[fields])
        })
    }

    /// The cells of a band in each run of `matrices` that is unbroken where they lie end to end.
    fn runs(&self, band: &Band, shape: Shape, matrices: Range<usize>) -> Vec<Range<usize>> {
        let (area, rows) = (shape.rows * shape.cols, &band.rows);
        let run = |first: usize, last: usize| {
            first * area + rows.start * shape.cols..last * area + rows.end * shape.cols
        };
        match self.bands.len() {
            1 => vec![run(matrices.start, matrices.end - 1)],
            _ => matrices.map(|matrix| run(matrix, matrix)).collect(),
        }
    }

    pub(super) fn fill(
        &self,
        plan: &Plan,
        source: Source,
        upload: &mut Upload,
        copies: &mut Commands,
    ) -> Result<()> {
        let shape @ Shape { cols, .. } = plan.request.shape;
        let share = |each: usize| self.members.start * each..self.members.end * each;
        let own = share(shape.matrices());
        if let Source::Doubles { traits, .. } = source {
            upload.write(&self.traits, 0, bytemuck::cast_slice(&traits[share(shape.traits())]))?;
        }
        for band in &self.bands {
            let (target, cells) = (&band.matrices, band.rows.start * cols..band.rows.end * cols);
            let runs = self.runs(band, shape, own.clone()).into_iter().enumerate();
            match source {
                Source::Doubles { matrices, .. } => {
                    for (k, matrix) in matrices[own.clone()].iter().enumerate() {
                        let bytes = bytemuck::cast_slice(&matrix[cells.clone()]);
                        upload.write(target, 2 * k * cells.len(), bytes)?;
                    }
                }
                Source::Singles(all) => {
                    for (k, run) in runs {
                        upload.write(target, k * cells.len(), bytemuck::cast_slice(&all[run]))?;
                    }
                }
                Source::Buffer(all) => {
                    runs.for_each(|(k, run)| copies.copy(all, run, target, k * cells.len()));
                }
            }
        }
        Ok(())
    }

    /// Records the sweeps from one readback to the next. Members that are done skip them.
    pub(super) fn run(&self, plan: &Plan, commands: &mut Commands) -> Result<()> {
        let (members, first) = (self.members.len(), &self.blocks[0]);
        let load =
            |block: &Block| members * block.near.len() * block.far.len() * plan.needs.pass_bytes;
        if plan.program.is_fused {
            let (rounds, dispatches) = plan.rounds_and_dispatches();
            let (solve, load) = (&self.kernels[0], rounds * load(first));
            return (0..dispatches)
                .try_for_each(|_| commands.dispatch(solve, &first.bindings, [1, members], load));
        }
        for _ in 0..SPLIT_SWEEPS {
            for block in &self.blocks {
                let lines = plan.request.shape.swept_lines(block.near.len());
                let width = lines.div_ceil(plan.program.block_and_segments().0);
                commands.dispatch(
                    &self.kernels[0],
                    &block.bindings,
                    [width, members],
                    load(block),
                )?;
            }
            commands.dispatch(&self.kernels[1], &first.bindings, [1, members], 0)?;
        }
        Ok(())
    }

    pub(super) fn fetch_states(&self, commands: &mut Commands) {
        commands.fetch(&self.states, 0..words_of::<State>(self.members.len()));
    }

    pub(super) fn fetch_results(&self, plan: &Plan, commands: &mut Commands) {
        let members = self.members.len();
        commands.fetch(&self.findings, 0..2 * members * plan.needs.findings);
        for band in &self.bands {
            commands.fetch(&band.plane, 0..cost_words(plan, members, &band.rows));
        }
    }

    /// For costs in f32.
    pub(super) fn copy_costs(&self, plan: &Plan, commands: &mut Commands, costs: &wgpu::Buffer) {
        for band in &self.bands {
            for run in self.runs(band, plan.request.shape, self.members.clone()) {
                commands.copy(&band.plane, 0..run.len(), costs, run.start);
            }
        }
    }
}
