//! A Newton step for every iterate, by conjugate gradients that never leave the device.
//!
//! With M the preconditioner, the device solves √M(H + extra)√M·y = −√M·g / ‖√M·g‖.

use super::batch::{Batch, Section};
use super::chunk::Chunk;
use super::kernels::Kernel;
use super::passes::Scalars;
use super::tiling::SCALARS_LENGTH;
use crate::backend::Iterate;
use crate::backend::gpu::commands::Commands;
use crate::backend::gpu::scale::{LARGEST_SCALE, SMALLEST_GOAL, narrow};
use crate::model::error::Result;

const FIRST_BUDGET: usize = 16;
const LARGEST_BUDGET: usize = 2000;

/// Σ preconditioner·gradient².
fn first_size(iterate: &Iterate) -> f64 {
    let moving = iterate.gradient.iter().zip(&iterate.preconditioner).filter(|(_, m)| **m > 0.0);
    moving.map(|(g, m)| g * m * g).sum()
}

impl Batch {
    pub(super) fn conjugate_gradients(&mut self, iterates: &mut [Iterate]) -> Result<()> {
        let sizes: Vec<f64> = iterates
            .iter()
            .map(|iterate| if iterate.active { first_size(iterate) } else { 0.0 })
            .collect();
        let goal =
            |member: usize| narrow((iterates[member].goal / sizes[member]).max(SMALLEST_GOAL));
        self.send_scalars(|member| {
            let has_work =
                sizes[member] > iterates[member].goal.max(0.0) && sizes[member].is_finite();
            Scalars {
                size: 1.0,
                goal: goal(member),
                is_done: f32::from(!has_work),
                ..Scalars::default()
            }
        })?;
        self.send_system(iterates, &sizes)?;

        let most = (3 * self.tiling.layout.unknowns() + 20).min(LARGEST_BUDGET);
        let budget = if self.iteration_budget == 0 { FIRST_BUDGET } else { self.iteration_budget };
        let (mut commands, bytes_each) = self.iterate(budget.min(most))?;
        commands.fetch(&self.inputs, 0..self.active.len() * SCALARS_LENGTH);
        commands.fetch(&self.inputs, self.section(Section::Step));
        let downloads = commands.read_back()?;

        let outcomes: &[Scalars] = downloads[0].values();
        let steps = downloads[1].values::<f32>().chunks(self.tiling.vector_length());
        for ((&member, outcome), step) in self.active.iter().zip(outcomes).zip(steps) {
            let (iterate, size) = (&mut iterates[member], sizes[member]);
            iterate.products = outcome.products as usize;
            iterate.reached_goal = size * f64::from(outcome.size) <= iterate.goal
                || (iterate.products > 0 && outcome.size <= outcome.goal);
            let length = if iterate.products > 0 { size.sqrt() } else { 0.0 };
            for (k, padded) in self.tiling.unknowns() {
                iterate.step[k] = length * self.root(iterate, member, k) * f64::from(step[padded]);
            }
        }
        let products = outcomes.iter().map(|outcome| outcome.products as usize);
        self.context.counters().bytes_on_device +=
            (bytes_each * products.clone().sum::<usize>()) as u64;
        // Later steps ask for more digits. An idle iteration costs less than a step cut short.
        let fell_short = outcomes.iter().any(|outcome| outcome.is_done == 0.0);
        let wanted = if fell_short { 2 * budget } else { products.max().unwrap_or(0) * 3 / 2 + 4 };
        drop(downloads);
        self.iteration_budget = wanted.max(budget * 3 / 4).min(most);
        Ok(())
    }

    /// √M of one unknown, in the host's units.
    fn root(&self, iterate: &Iterate, member: usize, k: usize) -> f64 {
        iterate.preconditioner[k].sqrt().min(LARGEST_SCALE * self.scales[member].curvature().sqrt())
    }

    fn send_system(&self, iterates: &[Iterate], sizes: &[f64]) -> Result<()> {
        self.send(Section::Residual, |member, packed| {
            let (iterate, factor) = (&iterates[member], -1.0 / sizes[member].sqrt());
            self.tiling.pack_vector(packed, |k| {
                factor * self.root(iterate, member, k) * iterate.gradient[k]
            });
        })?;
        self.send(Section::Scale, |member, packed| {
            let factor = 1.0 / self.scales[member].curvature().sqrt();
            self.tiling.pack_vector(packed, |k| factor * self.root(&iterates[member], member, k));
        })?;
        self.send(Section::Extra, |member, packed| {
            let iterate = &iterates[member];
            self.tiling.pack_vector(packed, |k| {
                iterate.extra_curvature[k] * self.root(iterate, member, k).powi(2)
            });
        })
    }

    /// Records `count` iterations. Also returns the bytes that one moves for one member.
    fn iterate(&self, count: usize) -> Result<(Commands<'_>, usize)> {
        let mut commands = Commands::new(&self.context);
        let ends_member = |chunk: &Chunk| chunk.span.tiles.end == self.tiling.tiles();
        for chunk in self.active_chunks().filter(|chunk| ends_member(chunk)) {
            let bytes = self.launch(&mut commands, chunk, &[Kernel::ConjugateStart])?;
            self.context.counters().bytes_on_device += (bytes * chunk.slots.len()) as u64;
        }
        let mut bytes = 0;
        for _ in 0..count {
            for chunk in self.active_chunks() {
                let kernels = [Kernel::Multiply, Kernel::GatherProduct, Kernel::ConjugateStep];
                let kernels = if ends_member(chunk) { &kernels } else { &kernels[..2] };
                bytes += self.launch(&mut commands, chunk, kernels)? * chunk.slots.len();
            }
        }
        Ok((commands, bytes / (count * self.active.len())))
    }
}
