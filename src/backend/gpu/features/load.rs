//! Puts a model on the device. Counts and features go as they are, with no pass over them.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::plan::{Plan, Program, Stage};
use crate::backend::features::geometry::{Distance, Geometry, Source};
use crate::backend::features::{Counts, Model};
use crate::backend::gpu::context::{Context, FloatPair, Upload};
use crate::model::error::Result;
use crate::model::features::PairEffects;
use crate::model::regularizer::Curve;

/// The twins of the structs in `features/buffers.wgsl`, which explains the fields.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Job {
    /// Rows, columns, tables, features, row traits and column traits.
    sizes: [u32; 6],
    stage: u32,
    block: [u32; 4],
    terms: [u32; 3],
    places: [u32; 6],
    is_mirrored: u32,
    zero: u32,
    level: FloatPair,
    shift: FloatPair,
    parameters: [f32; 2],
    constants: [f32; 4],
}

#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
struct Table {
    weight: FloatPair,
    scale: FloatPair,
    exponent: i32,
    hides_diagonal: u32,
    is_sparse: u32,
    plane: u32,
    starts: [u32; 2],
}

#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
struct Feature {
    factor: FloatPair,
    offset: FloatPair,
    exponent: i32,
    plane: u32,
    plane_step: u32,
    dimensions: u32,
    points: u32,
    is_on_sphere: u32,
    is_logged: u32,
    padding: u32,
}

/// The cells that one dispatch visits, with its bindings for each stage.
pub(super) struct Block {
    pub(super) rows: Range<usize>,
    pub(super) cols: Range<usize>,
    pub(super) bindings: Vec<wgpu::BindGroup>,
    /// Those of its whole band.
    pub(super) curvatures: wgpu::Buffer,
}

pub(super) struct Buffers {
    pub(super) numbers: wgpu::Buffer,
    pub(super) sums: wgpu::Buffer,
    pub(super) blocks: Vec<Block>,
}

/// All that stays the same during a solve, as the device wants it.
#[derive(Default)]
struct Contents<'m> {
    planes: Vec<&'m [f64]>,
    tables: Vec<Table>,
    features: Vec<Feature>,
    lists: Vec<u32>,
    /// `numbers`, from the closed lines on.
    numbers: Vec<FloatPair>,
}

/// A factor that may be outside the range of f32, as one near 1 and a power of two.
fn split(factor: f64) -> (FloatPair, i32) {
    let exponent = if factor.is_normal() { factor.abs().log2().floor() as i32 } else { 0 };
    ((factor / 2f64.powi(exponent)).into(), exponent)
}

impl<'m> Contents<'m> {
    fn of(model: &Model<'m>, plan: &Plan) -> Self {
        let mut contents = Self { lists: plan.terms.concat(), ..Self::default() };
        contents.add_tables(model);
        match model.geometry {
            Geometry::Traits { row, col } => {
                contents
                    .numbers
                    .extend(row.values.iter().chain(&col.values).map(|&x| FloatPair::from(x)));
            }
            Geometry::Pairs(features) => {
                for feature in features {
                    let record = match &feature.source {
                        Source::Planes(planes) => {
                            let (factor, exponent) = split(feature.factor);
                            let (plane, plane_step) =
                                (contents.planes.len() as u32, (planes.len() > 1).into());
                            contents.planes.extend(planes.iter().map(|plane| &**plane));
                            Feature { factor, exponent, plane, plane_step, ..Feature::default() }
                        }
                        Source::Distance(distance) => {
                            contents.add_points(distance, feature.factor, plan)
                        }
                    };
                    contents.features.push(record);
                }
            }
        }
        contents
    }

    fn add_tables(&mut self, model: &Model<'m>) {
        let Model { rows, cols, .. } = *model;
        self.numbers.resize(model.unknowns(), FloatPair::default());
        for (t, flows) in model.tables.iter().enumerate() {
            let closed_cols = flows.closed_cols.iter().map(|j| rows + j);
            for line in flows.closed_rows.iter().copied().chain(closed_cols) {
                self.numbers[t * (rows + cols) + line] = 1.0.into();
            }
            let ((scale, exponent), plane) = (split(flows.scale), self.planes.len() as u32);
            let (weight, hides_diagonal) = (flows.weight.into(), flows.hides_diagonal.into());
            let mut table =
                Table { weight, scale, exponent, hides_diagonal, plane, ..Table::default() };
            match &flows.counts {
                Counts::Dense(counts) => self.planes.push(counts),
                Counts::Sparse { starts, columns, values } => {
                    let of_row = |i: usize| {
                        (starts[i]..starts[i + 1])
                            .map(move |at| (i as u32, columns[at], values[at] * flows.scale))
                    };
                    let entries = (0..rows).flat_map(of_row);
                    let transposed = entries.clone().map(|(i, j, mass)| (j, i, mass));
                    table.starts =
                        [self.add_entries(rows, entries), self.add_entries(cols, transposed)];
                    table.is_sparse = 1;
                }
            }
            self.tables.push(table);
        }
    }

    /// Lists (line, other, mass) line by line, in their order. Returns the place of the starts.
    fn add_entries(
        &mut self,
        lines: usize,
        entries: impl Iterator<Item = (u32, u32, f64)> + Clone,
    ) -> u32 {
        const ENTRY_WORDS: u32 = 3;
        let place = self.lists.len() as u32;
        let mut next = vec![0; lines + 1];
        next[0] = place + lines as u32 + 1;
        entries.clone().for_each(|(line, ..)| next[line as usize + 1] += ENTRY_WORDS);
        (0..lines).for_each(|line| next[line + 1] += next[line]);
        self.lists.extend(&next);
        self.lists.resize(next[lines] as usize, 0);
        for (line, other, mass) in entries {
            let mass = if mass.is_nan() { -1.0 } else { mass };
            let ([high, low], at) =
                (bytemuck::cast(FloatPair::from(mass)), &mut next[line as usize]);
            self.lists[*at as usize..][..3].copy_from_slice(&[other, high, low]);
            *at += ENTRY_WORDS;
        }
        place
    }

    /// Points are moved to the origin and, unless on a sphere, scaled to about 1.
    fn add_points(&mut self, distance: &Distance, factor: f64, plan: &Plan) -> Feature {
        let Distance { row, col, radius, is_logged } = distance;
        let axis =
            |a: usize| row.of_all(a).iter().chain(col.of_all(a)).map(move |x| x - row.at(0, a));
        let coordinates = (0..row.count).flat_map(axis);
        let spread = coordinates.clone().fold(f64::MIN_POSITIVE, |most, x| x.abs().max(most));
        let (shrink, unit) = radius.map_or((spread, spread), |radius| (1.0, 2.0 * radius));
        let points = (plan.places.closed + self.numbers.len()) as u32;
        self.numbers.extend(coordinates.map(|x| FloatPair::from(x / shrink)));
        let (factor, offset) =
            if *is_logged { (factor, factor * unit.ln()) } else { (factor * unit, 0.0) };
        Feature {
            factor: factor.into(),
            offset: offset.into(),
            dimensions: row.count as u32,
            points,
            is_on_sphere: radius.is_some().into(),
            is_logged: (*is_logged).into(),
            ..Feature::default()
        }
    }
}

impl Job {
    fn new(
        model: &Model,
        plan: &Plan,
        stage: Stage,
        rows: &Range<usize>,
        cols: &Range<usize>,
    ) -> Self {
        let (places, [col_traits, row_traits]) = (plan.places, plan.kept);
        let mass_scale = (model.rows * model.cols) as f32;
        let curve = model.family.on_device(mass_scale.into());
        let first_term = plan.terms[..stage as usize].iter().map(Vec::len).sum();
        let first_sum = if stage == Stage::Balancing { plan.results() } else { 0 };
        let sizes =
            [model.rows, model.cols, model.tables.len(), model.count(), row_traits, col_traits];
        let places = [
            places.point,
            places.shifts,
            places.gains,
            places.operands,
            places.closed,
            places.traits,
        ];
        Self {
            sizes: sizes.map(|size| size as u32),
            stage: stage as u32,
            block: [rows.start, rows.len(), cols.start, cols.len()].map(|size| size as u32),
            terms: [first_term, plan.terms[stage as usize].len(), first_sum].map(|at| at as u32),
            places: places.map(|at| at as u32),
            is_mirrored: (model.pair_effects == PairEffects::Symmetric).into(),
            zero: 0,
            level: curve.level.into(),
            shift: curve.shift.into(),
            parameters: [curve.exponent as f32, curve.origin as f32],
            constants: [0.0, mass_scale, mass_scale.ln(), 0.0],
        }
    }
}

impl Buffers {
    pub(super) fn load(context: &Context, model: &Model, plan: &Plan) -> Result<Self> {
        let (mut contents, mut upload) = (Contents::of(model, plan), Upload::new(context));
        // A binding may not be smaller than one of its records.
        contents.features.push(Feature::default());
        let mut filled = |label, bytes: &[u8]| -> Result<_> {
            let buffer = context.storage(label, bytes.len() / 4);
            upload.write(&buffer, 0, bytes).map(|()| buffer)
        };
        let tables = filled("invot tables", bytemuck::cast_slice(&contents.tables))?;
        let features = filled("invot features", bytemuck::cast_slice(&contents.features))?;
        let lists = filled("invot lists", bytemuck::cast_slice(&contents.lists))?;
        let numbers = context.storage("invot numbers", 2 * plan.places.end);
        upload.write(&numbers, 2 * plan.places.closed, bytemuck::cast_slice(&contents.numbers))?;
        let sums = context.storage("invot sums", 2 * plan.sums() * model.unknowns());

        let mut blocks = Vec::new();
        for rows in &plan.bands {
            let cells = rows.start * model.cols..rows.end * model.cols;
            let planes = context.storage("invot planes", 2 * plan.planes * cells.len());
            let curvatures =
                context.storage("invot curvatures", 2 * plan.kept_planes * cells.len());
            for (k, plane) in contents.planes.iter().enumerate() {
                upload.write(
                    &planes,
                    2 * k * cells.len(),
                    bytemuck::cast_slice(&plane[cells.clone()]),
                )?;
            }
            for cols in &plan.windows {
                let bind = |stage| {
                    let job = context.buffer(
                        "invot job",
                        size_of::<Job>() / 4,
                        wgpu::BufferUsages::UNIFORM,
                    );
                    upload.write(
                        &job,
                        0,
                        bytemuck::bytes_of(&Job::new(model, plan, stage, rows, cols)),
                    )?;
                    Ok(context.bind(
                        Program::BINDINGS,
                        &[&job, &planes, &tables, &features, &lists, &numbers, &sums, &curvatures],
                    ))
                };
                let bindings = Stage::ALL.into_iter().map(bind).collect::<Result<_>>()?;
                blocks.push(Block {
                    rows: rows.clone(),
                    cols: cols.clone(),
                    bindings,
                    curvatures: curvatures.clone(),
                });
            }
        }
        upload.finish()?;
        Ok(Self { numbers, sums, blocks })
    }
}
