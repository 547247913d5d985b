//! Pair effects, which two kernels eliminate before each pass.
//!
//! The host preconditions with the curvatures of every cell, so it reads them back.

use super::load::Block;
use super::plan::{Outline, Program, Stage, THREADS};
use crate::backend::gpu::commands::{ARITHMETIC_WEIGHT, Commands};
use crate::backend::gpu::context::{Context, FloatPair};
use crate::model::error::Result;
use crate::numeric::simd::padded;

pub(super) struct Sites {
    eliminate: wgpu::ComputePipeline,
    average_operands: wgpu::ComputePipeline,
    /// Rows, columns and tables.
    sizes: [usize; 3],
    /// From the last linearization, as the host's kernels have them.
    pub(super) curvatures: Vec<f64>,
    pub(super) effects: Vec<f64>,
}

impl Sites {
    pub(super) fn new(context: &Context, source: &str, outline: &Outline) -> Result<Self> {
        let Outline { rows, cols, tables, .. } = *outline;
        Ok(Self {
            eliminate: context.compile(source, "eliminate", Program::BINDINGS)?,
            average_operands: context.compile(source, "average_operands", Program::BINDINGS)?,
            sizes: [rows, cols, tables],
            curvatures: vec![0.0; tables * rows * padded(cols)],
            effects: Vec::new(),
        })
    }

    /// Before a linearization, or else before a product in that many `layers` of operands.
    pub(super) fn prepare(
        &self,
        commands: &mut Commands,
        block: &Block,
        layers: Option<usize>,
    ) -> Result<()> {
        let [rows, cols, tables] = self.sizes;
        let (kernel, layers) =
            layers.map_or((&self.eliminate, 1), |layers| (&self.average_operands, layers));
        let (workgroups, load) =
            ([layers * cols.div_ceil(THREADS), rows], 4 * ARITHMETIC_WEIGHT * tables * rows * cols);
        commands.dispatch(kernel, &block.bindings[Stage::ByRow as usize], workgroups, load)
    }

    pub(super) fn fetch(&self, commands: &mut Commands, block: &Block) {
        let [rows, cols, tables] = self.sizes;
        commands.fetch(&block.curvatures, 0..2 * (tables + 1) * rows * cols);
    }

    pub(super) fn keep(&mut self, fetched: &[FloatPair]) {
        let [rows, cols, tables] = self.sizes;
        let (curvatures, effects) = fetched.split_at(tables * rows * cols);
        for (kept, row) in self.curvatures.chunks_mut(padded(cols)).zip(curvatures.chunks(cols)) {
            kept.iter_mut().zip(row).for_each(|(kept, &curvature)| *kept = curvature.into());
        }
        let known = |effect: f64| if effect < 0.5 * FloatPair::LARGEST { effect } else { f64::NAN };
        self.effects = effects.iter().map(|&effect| known(effect.into())).collect();
    }
}
