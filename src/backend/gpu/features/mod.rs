//! The passes over features, which the host directs.
//!
//! Under entropy linearizations are wide, so that the device can finish a fit. Other curves are in
//! f32, and serve only [`Weighting::Fit`] and least squares. Each pass has one readback, of a few
//! vectors, and a model with sparse counts and computed features stores no matrix at all.

mod load;
pub(super) mod plan;
mod sites;
mod totals;

use std::sync::Arc;

use self::load::Buffers;
use self::plan::{BLOCK, OPERANDS, Outline, Plan, Program, Stage, TERMS, THREADS, VECTORS};
use self::sites::Sites;
use self::totals::Found;
use super::Gpu;
use super::commands::{ARITHMETIC_WEIGHT, Commands};
use super::context::{Context, Download, FloatPair};
use super::shaders::SINGLE;
use crate::backend::features::{Balances, FeaturePasses, Model, Point, Sums, Weighting};
use crate::model::error::Result;
use crate::model::regularizer::Curve;
use crate::numeric::dense::{self, View};
use crate::numeric::vector::largest;

/// The error of `wide_exp`, and that of a curve in f32.
const ROUNDING: f64 = 2e-13;
const CURVE_ROUNDING: f64 = 1e-6;
/// The [`code`] of the certificate's own weighting.
const AUDIT: f32 = 3.0;

struct FeatureKernels {
    context: Arc<Context>,
    outline: Outline,
    plan: Plan,
    buffers: Buffers,
    linearize: wgpu::ComputePipeline,
    multiply: wgpu::ComputePipeline,
    /// In f32, where no curvature is stored and arithmetic is the whole cost of a product.
    multiply_roughly: Option<wgpu::ComputePipeline>,
    may_be_rough: bool,
    move_rows: wgpu::ComputePipeline,
    sites: Option<Sites>,
    /// Those along each line, from the last linearization.
    curvatures: Vec<f64>,
}

/// A weighting as `features/buffers.wgsl` numbers them.
fn code(weighting: Weighting) -> f32 {
    match weighting {
        Weighting::Fit | Weighting::Balanced => 0.0,
        Weighting::Scores => 1.0,
        Weighting::Observed => 2.0,
        Weighting::Plain => 4.0,
        Weighting::Positive => 5.0,
    }
}

/// The device would take NaN for 0, and what is far out of its range for less.
fn fits_the_device(point: &Point) -> bool {
    [&point.potentials, &point.coefficients]
        .iter()
        .all(|values| largest(values) < FloatPair::LARGEST)
}

impl Gpu {
    /// Puts a model on the device, unless its kernels or its limits rule that out.
    pub(crate) fn load_features(&self, model: Model) -> Result<Option<Box<dyn FeaturePasses>>> {
        let context = &self.context;
        let Some(plan) = Plan::new(&model, context.room) else { return Ok(None) };
        let outline = Outline::of(&model);
        self.ensure_memory(8 * (plan.planes + plan.kept_planes) * model.rows * model.cols, || {
            outline.describe()
        })?;
        let wide = plan.program.source(context.wide_wgsl());
        let rough = (!plan.program.keeps_curvatures).then(|| plan.program.source(SINGLE));
        let multiply = |source: &str| context.compile(source, "multiply_others", Program::BINDINGS);
        Ok(Some(Box::new(FeatureKernels {
            linearize: context.compile(&wide, "linearize", Program::BINDINGS)?,
            multiply: multiply(&wide)?,
            multiply_roughly: rough.as_deref().map(multiply).transpose()?,
            may_be_rough: false,
            move_rows: context.compile(&wide, "move_rows", Program::BINDINGS)?,
            sites: model
                .has_pair_effects()
                .then(|| Sites::new(context, &wide, &outline))
                .transpose()?,
            buffers: context
                .guard(|| outline.describe(), || Buffers::load(context, &model, &plan))?,
            context: Arc::clone(context),
            outline,
            plan,
            curvatures: Vec::new(),
        })))
    }
}

impl FeatureKernels {
    fn is_entropy(&self) -> bool {
        self.plan.program.family.facts().factors
    }

    /// Starts a pass, with `values` in `numbers` from the place `start` on, and no sums yet.
    fn begin<'c>(
        &self,
        context: &'c Context,
        start: usize,
        values: &[FloatPair],
    ) -> Result<Commands<'c>> {
        context.upload(&self.buffers.numbers, 2 * start, values)?;
        let mut commands = Commands::new(context);
        commands.encoder().clear_buffer(&self.buffers.sums, 0, None);
        Ok(commands)
    }

    /// Visits every cell of every table `layers` times.
    fn sweep(
        &self,
        commands: &mut Commands,
        kernel: &wgpu::ComputePipeline,
        stage: Stage,
        layers: usize,
    ) -> Result<()> {
        let tables = self.outline.tables;
        let planes =
            if *kernel == self.linearize { self.plan.planes } else { self.plan.kept_planes };
        for block in &self.buffers.blocks {
            let lines = if stage == Stage::ByColumn { &block.cols } else { &block.rows };
            let cells = layers * block.rows.len() * block.cols.len();
            let load = cells * (8 * planes + ARITHMETIC_WEIGHT * tables);
            let workgroups = [lines.len().div_ceil(BLOCK), layers * tables];
            commands.dispatch(kernel, &block.bindings[stage as usize], workgroups, load)?;
            self.context.counters().bytes_on_device += (8 * planes * cells) as u64;
        }
        Ok(())
    }

    /// Follows a sweep of `stage` in that many layers.
    fn move_rows(&self, commands: &mut Commands, stage: Stage, layers: usize) -> Result<()> {
        self.buffers.blocks.iter().filter(|block| block.cols.start == 0).try_for_each(|block| {
            let workgroups = [block.rows.len().div_ceil(THREADS), layers * self.outline.tables];
            commands.dispatch(&self.move_rows, &block.bindings[stage as usize], workgroups, 0)
        })
    }

    /// The start of `numbers`, as far as the shifts.
    fn pack(&self, point: &Point, weighting: f32) -> Vec<FloatPair> {
        let mut turned = Vec::new();
        if let Some((row, col)) = &self.outline.traits {
            turned.resize(col.count * row.types, 0.0);
            let affinities = View::new(&point.coefficients, row.count, col.count);
            dense::multiply(
                &mut turned,
                affinities.transposed(),
                View::new(&row.values, row.count, row.types),
            );
        }
        let parts = [&point.coefficients, &point.potentials, &point.centres, &turned];
        let header = FloatPair([weighting, f32::from(!point.centres.is_empty())]);
        std::iter::once(header)
            .chain(parts.into_iter().flatten().map(|&value| value.into()))
            .collect()
    }

    /// Returns the sums of the stages' terms. The potentials follow if it balanced the rows, or
    /// else what the sites fetch.
    fn sum_terms<'c>(
        &self,
        context: &'c Context,
        point: &Point,
        weighting: f32,
        stages: &[Stage],
    ) -> Result<Vec<Download<'c>>> {
        let (plan, mut commands) =
            (&self.plan, self.begin(context, 0, &self.pack(point, weighting))?);
        if let Some(sites) = &self.sites {
            sites.prepare(&mut commands, &self.buffers.blocks[0], None)?;
        }
        for &stage in stages {
            let layers = plan.terms[stage as usize].len().div_ceil(TERMS);
            self.sweep(&mut commands, &self.linearize, stage, layers)?;
            if stage == Stage::Balancing {
                self.move_rows(&mut commands, stage, 1)?;
            }
        }
        commands.fetch(&self.buffers.sums, 0..2 * plan.results() * self.outline.unknowns());
        if stages.contains(&Stage::Balancing) {
            commands.fetch(&self.buffers.numbers, 2 * plan.places.point..2 * plan.places.shifts);
        } else if let Some(sites) = &self.sites {
            sites.fetch(&mut commands, &self.buffers.blocks[0]);
        }
        commands.read_back()
    }

    fn sums_at(
        &mut self,
        context: &Context,
        point: &mut Point,
        weighting: Weighting,
    ) -> Result<Sums> {
        let stages = [Stage::Balancing, Stage::ByRow, Stage::ByColumn];
        let stages = &stages[usize::from(weighting != Weighting::Balanced)..];
        let downloads = self.sum_terms(context, point, code(weighting), stages)?;
        let mut sums = Found { outline: &self.outline, terms: downloads[0].values() }.sums();
        if !self.is_entropy() {
            sums.objective = f64::NAN;
        }
        if !fits_the_device(point) {
            sums.residuals.fill(f64::NAN);
        } else if let Some(sites) = &mut self.sites {
            sites.keep(downloads[1].values());
        } else if let Some(moved) = downloads.get(1).map(Download::values::<FloatPair>) {
            self.outline.row_places().for_each(|k| point.potentials[k] = moved[k].into());
        }
        Ok(sums)
    }

    /// For no more than [`OPERANDS`] vectors.
    fn multiply_some(
        &self,
        vectors: &mut [f64],
        gains: &[f64],
        products: &mut [f64],
    ) -> Result<()> {
        let unknowns = self.outline.unknowns();
        let sizes: Vec<f64> =
            vectors.chunks(unknowns).map(|vector| largest(vector).max(f64::MIN_POSITIVE)).collect();
        let scaled = vectors
            .chunks(unknowns)
            .zip(&sizes)
            .flat_map(|(vector, size)| vector.iter().map(move |x| x / size));
        let values: Vec<FloatPair> = gains.iter().copied().chain(scaled).map(Into::into).collect();
        let mut commands =
            self.begin(&self.context, self.plan.places.operands - gains.len(), &values)?;
        let layers = sizes.len().div_ceil(VECTORS);
        if let Some(sites) = &self.sites {
            sites.prepare(&mut commands, &self.buffers.blocks[0], Some(layers))?;
        }
        let rough = self.multiply_roughly.as_ref().filter(|_| self.may_be_rough);
        let kernel = rough.unwrap_or(&self.multiply);
        self.sweep(&mut commands, kernel, Stage::ByRow, layers)?;
        if !gains.is_empty() {
            self.move_rows(&mut commands, Stage::ByRow, layers)?;
        }
        self.sweep(&mut commands, kernel, Stage::ByColumn, layers)?;
        commands.fetch(&self.buffers.sums, 0..2 * vectors.len());
        let downloads = commands.read_back()?;

        let found = downloads[0].values::<FloatPair>().chunks(unknowns).zip(sizes);
        for ((vector, product), (found, size)) in
            vectors.chunks_mut(unknowns).zip(products.chunks_mut(unknowns)).zip(found)
        {
            product
                .iter_mut()
                .zip(found)
                .for_each(|(product, &sum)| *product = size * f64::from(sum));
            let lowered = self.outline.row_places().filter(|_| !gains.is_empty());
            lowered.for_each(|k| vector[k] -= gains[k] * product[k]);
            product
                .iter_mut()
                .zip(&*vector)
                .zip(&self.curvatures)
                .for_each(|((sum, own), h)| *sum += h * own);
        }
        Ok(())
    }
}

impl FeaturePasses for FeatureKernels {
    fn epsilon(&self) -> f64 {
        if self.is_entropy() { ROUNDING } else { CURVE_ROUNDING }
    }

    fn linearize(&mut self, point: &mut Point, weighting: Weighting) -> Result<Sums> {
        let (context, need) = (Arc::clone(&self.context), self.outline.describe());
        let sums = context.guard(|| need, || self.sums_at(&context, point, weighting))?;
        self.curvatures.clone_from(&sums.curvatures);
        Ok(sums)
    }

    fn multiply(&mut self, vectors: &mut [f64], gains: &[f64], products: &mut [f64]) -> Result<()> {
        let length = OPERANDS * self.outline.unknowns();
        let mut parts = vectors.chunks_mut(length).zip(products.chunks_mut(length));
        let multiply = || {
            parts.try_for_each(|(vectors, products)| self.multiply_some(vectors, gains, products))
        };
        self.context.guard(|| self.outline.describe(), multiply)
    }

    fn allow_rough_products(&mut self, allows: bool) {
        self.may_be_rough = allows;
    }

    fn balances(&mut self, point: &Point) -> Result<Option<Balances>> {
        let audit = || {
            let downloads =
                self.sum_terms(&self.context, point, AUDIT, &[Stage::Audit, Stage::ByColumn])?;
            Ok(Found { outline: &self.outline, terms: downloads[0].values() }.balances())
        };
        // Only the host's audit has the conditions on the sites, or every digit of other curves.
        (self.sites.is_none() && self.is_entropy() && fits_the_device(point))
            .then(|| self.context.guard(|| self.outline.describe(), audit))
            .transpose()
    }

    fn curvatures(&self) -> Option<&[f64]> {
        self.sites.as_ref().map(|sites| &sites.curvatures[..])
    }

    fn pair_effects(&self) -> Option<Vec<f64>> {
        self.sites.as_ref().map(|sites| sites.effects.clone())
    }
}
