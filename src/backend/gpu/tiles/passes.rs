//! Each pass: upload the iterates, run the kernels, read back once, and restore the units.

use std::sync::Arc;

use bytemuck::{Pod, Zeroable};
use rayon::prelude::*;

use super::batch::{Batch, Section};
use super::kernels::Kernel;
use super::packing::decode_cost;
use super::tiling::SCALARS_LENGTH;
use crate::backend::gpu::context::Download;
use crate::backend::gpu::scale::{HUGE, narrow};
use crate::backend::{Iterate, Passes, Plane, Proposal, TRIALS};
use crate::model::error::Result;
use crate::numeric::memory;

/// An iterate's scalars; `scalars_of`, `trials_at` and `progress_at` in `tiles/shared/buffers.wgsl`.
#[derive(Clone, Copy, Default, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Scalars {
    pub(super) member: f32,
    pub(super) cost_scale: f32,
    pub(super) cost_pace: f32,
    pub(super) gradient_length: f32,
    pub(super) trials: [f32; TRIALS],
    pub(super) size: f32,
    pub(super) goal: f32,
    pub(super) products: f32,
    pub(super) is_done: f32,
}

const _: () = assert!(size_of::<Scalars>() == 4 * SCALARS_LENGTH);

/// Stands for a trial that is not tested, and for a Newton step in place of a gradient step.
const NO_LENGTH: f32 = -1.0;

impl Scalars {
    fn of(iterate: &Iterate) -> Self {
        Self { cost_scale: narrow(iterate.cost_scale), ..Self::default() }
    }
}

fn active(iterates: &[Iterate]) -> Vec<usize> {
    (0..iterates.len()).filter(|&member| iterates[member].active).collect()
}

impl Batch {
    /// Runs `work` with the device's failures caught.
    fn guarded<T>(&mut self, work: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        let (context, tiling, members) =
            (Arc::clone(&self.context), self.tiling, self.scales.len());
        context.guard(|| tiling.describe(members), || work(self))
    }

    /// Runs `work` for the `active` members, unless there are none.
    fn serve<T: Default>(
        &mut self,
        active: Vec<usize>,
        work: impl FnOnce(&mut Self) -> Result<T>,
    ) -> Result<T> {
        if active.is_empty() {
            return Ok(T::default());
        }
        self.guarded(|batch| batch.select(active).and_then(|()| work(batch)))
    }

    pub(super) fn send_scalars(&self, scalars: impl Fn(usize) -> Scalars) -> Result<()> {
        let numbered = |&member: &usize| Scalars { member: member as f32, ..scalars(member) };
        self.context.upload(&self.inputs, 0, &self.active.iter().map(numbered).collect::<Vec<_>>())
    }

    fn send_points<'l>(&self, iterate: impl Fn(usize) -> &'l Iterate + Sync) -> Result<()> {
        self.send(Section::Point, |member, packed| {
            self.tiling.pack_point(&iterate(member).point, &self.scales[member], packed);
        })
    }

    /// Runs `kernels`, which leave `length` results for each slot.
    fn results(&self, kernels: &[Kernel], length: usize) -> Result<Download<'_>> {
        let mut commands = self.sweep(kernels, |_, _| {})?;
        commands.fetch(&self.sums, 0..self.active.len() * length);
        Ok(commands.read_back()?.remove(0))
    }

    /// Runs a kernel that exports `length` values for each tile, and downloads them all.
    fn exports(&self, kernel: Kernel, length: usize) -> Result<Vec<Download<'_>>> {
        let start = self.scratch_start();
        let commands = self.sweep(&[kernel], |commands, chunk| {
            commands.fetch(&self.sums, start..start + chunk.active_tiles() * length);
        });
        commands?.read_back()
    }

    fn reserve_direction(&mut self) -> Result<()> {
        self.chunks.iter_mut().try_for_each(|chunk| chunk.reserve_site_planes(&self.context, 2))
    }
}

/// The tiles of each slot in turn.
fn tiles_of<'d>(downloads: &'d [Download], length: usize) -> Vec<&'d [f32]> {
    downloads.iter().flat_map(|download| download.values().chunks(length)).collect()
}

impl Passes for Batch {
    fn epsilon(&self) -> f64 {
        f32::EPSILON.into()
    }

    fn is_remote(&self) -> bool {
        true
    }

    fn linearize(&mut self, iterates: &mut [Iterate]) -> Result<()> {
        self.serve(active(iterates), |batch| {
            batch.send_scalars(|member| Scalars::of(&iterates[member]))?;
            batch.send_points(|member| &iterates[member])?;
            let length = batch.tiling.vector_length();
            let sums =
                batch.results(&[Kernel::Linearize, Kernel::GatherLinearization], 2 * length)?;
            for (&member, sums) in batch.active.iter().zip(sums.values::<f32>().chunks(2 * length))
            {
                let (iterate, scale) = (&mut iterates[member], &batch.scales[member]);
                let (per_mass, per_curvature) = (1.0 / scale.mass, 1.0 / scale.curvature());
                batch.tiling.unknowns().for_each(|(k, padded)| {
                    iterate.gradient[k] = f64::from(sums[padded]) * per_mass;
                    iterate.curvature[k] = f64::from(sums[length + padded]) * per_curvature;
                });
                iterate.noise = 0.0;
            }
            Ok(())
        })
    }

    fn newton_step(&mut self, iterates: &mut [Iterate]) -> Result<()> {
        self.serve(active(iterates), |batch| batch.conjugate_gradients(iterates))
    }

    fn remainders(&mut self, iterates: &mut [Iterate]) -> Result<()> {
        self.serve(active(iterates), |batch| {
            batch.send_scalars(|member| {
                let iterate = &iterates[member];
                let trial =
                    |k| if is_tested(iterate, k) { narrow(iterate.trials[k]) } else { NO_LENGTH };
                let (trials, cost_pace) =
                    (std::array::from_fn(trial), f32::from(iterate.moves_cost));
                Scalars { trials, cost_pace, ..Scalars::of(iterate) }
            })?;
            batch.send_points(|member| &iterates[member])?;
            batch.send(Section::Step, |member, packed| {
                let (step, unit) = (&iterates[member].step, batch.scales[member].level);
                batch.tiling.pack_vector(packed, |k| unit * step[k]);
            })?;
            let totals = batch.results(&[Kernel::Remainders, Kernel::TotalRemainders], TRIALS)?;
            for (&member, totals) in batch.active.iter().zip(totals.values::<f32>().chunks(TRIALS))
            {
                let (iterate, scale) = (&mut iterates[member], &batch.scales[member]);
                // The device would take such a step for a shorter one.
                let is_representable =
                    iterate.step.iter().all(|step| (step * scale.level).abs() < HUGE);
                iterate.remainders = std::array::from_fn(|k| {
                    let total = f64::from(totals[k]);
                    let is_finite = is_representable && is_tested(iterate, k) && total < 0.5 * HUGE;
                    if is_finite { total / scale.objective() } else { f64::INFINITY }
                });
            }
            Ok(())
        })
    }

    fn propose_cost(&mut self, iterates: &mut [Iterate]) -> Result<()> {
        self.serve(active(iterates), |batch| {
            batch.reserve_direction()?;
            batch.send_scalars(|member| {
                let (iterate, scale) = (&iterates[member], &batch.scales[member]);
                let scaled = |length: f64| narrow(length / scale.curvature());
                let gradient_length = iterate.gradient_length.map_or(NO_LENGTH, scaled);
                Scalars { gradient_length, ..Scalars::of(iterate) }
            })?;
            batch.send_points(|member| &iterates[member])?;
            let totals = batch.results(&[Kernel::Propose, Kernel::TotalProposal], 4)?;
            for (&member, totals) in batch.active.iter().zip(totals.values::<f32>().chunks(4)) {
                let scale = &batch.scales[member];
                iterates[member].proposal = Proposal {
                    slope: f64::from(totals[0]) / scale.objective(),
                    newton_distance: f64::from(totals[1]) / scale.level,
                    curvature: f64::from(totals[2]) / scale.curvature(),
                };
            }
            Ok(())
        })
    }

    fn advance_cost(&mut self, iterates: &[Iterate]) -> Result<()> {
        self.serve(active(iterates), |batch| {
            batch.reserve_direction()?;
            let pace = |member: usize| narrow(iterates[member].advance);
            batch
                .send_scalars(|member| Scalars { cost_pace: pace(member), ..Scalars::default() })?;
            batch.sweep(&[Kernel::Advance], |_, _| {})?.submit().map(drop)
        })
    }

    fn write(&mut self, member: usize, plane: Plane, values: &[f64]) -> Result<()> {
        self.guarded(|batch| batch.write_plane(member, plane, values))
    }

    fn costs(&mut self, iterates: &[Iterate]) -> Result<Vec<Vec<f64>>> {
        self.serve(active(iterates), |batch| {
            let tiling = batch.tiling;
            batch.send_scalars(|member| Scalars::of(&iterates[member]))?;
            if tiling.layout.cost_eliminated {
                batch.send_points(|member| &iterates[member])?;
            }
            let downloads = batch.exports(Kernel::Costs, tiling.area())?;
            let tiles = tiles_of(&downloads, tiling.area());
            let unpack = |(tiles, &member): (&[&[f32]], &usize)| {
                let mut cost = memory::zeroed(tiling.layout.cells());
                let decode = |value| decode_cost(value, &batch.scales[member]);
                tiling.unpack_matrix(|tile| tiles[tile], &mut cost, decode);
                cost
            };
            Ok(tiles.par_chunks(tiling.tiles()).zip(&batch.active).map(unpack).collect())
        })
    }

    fn cells(
        &mut self,
        member: usize,
        iterate: &Iterate,
        residuals: &mut [f64],
        curvatures: &mut [f64],
    ) -> Result<()> {
        self.serve(vec![member], |batch| {
            let (tiling, scale) = (batch.tiling, batch.scales[member]);
            batch.send_scalars(|_| Scalars::of(iterate))?;
            batch.send_points(|_| iterate)?;
            let length = 2 * tiling.layout.tables * tiling.area();
            let downloads = batch.exports(Kernel::Cells, length)?;
            let tiles = tiles_of(&downloads, length);
            let outputs = [(residuals, scale.mass), (curvatures, scale.curvature())];
            for (output, (matrices, unit)) in outputs.into_iter().enumerate() {
                for (table, matrix) in matrices.chunks_mut(tiling.layout.cells()).enumerate() {
                    let tile = |tile: usize| &tiles[tile][(2 * table + output) * tiling.area()..];
                    tiling.unpack_matrix(tile, matrix, |value| f64::from(value) / unit);
                }
            }
            Ok(())
        })
    }
}

fn is_tested(iterate: &Iterate, trial: usize) -> bool {
    iterate.budgets[trial] >= 0.0
}
