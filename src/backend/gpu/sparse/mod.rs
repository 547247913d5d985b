//! The passes for one sparse table, in f32.
//!
//! Conjugate gradients run on the device with the diagonal alone, which serves graphs with some
//! long links. Once they fall short, as on a grid, the host's multigrid finds the steps instead.

mod device;
mod packing;

#[cfg(test)]
pub(super) use self::device::source;
use self::device::{Device, Section, Threads};
use super::Gpu;
use super::scale::{HUGE, LARGEST_SCALE, SMALLEST_GOAL, Scale, narrow};
use crate::backend::cpu::SparseKernels;
use crate::backend::host::Host;
use crate::backend::{Iterate, Layout, Passes, Plane, ProblemData, TRIALS};
use crate::model::error::Result;
use crate::numeric::adjacency::Adjacency;

const ITERATION: [(&str, Threads); 6] = [
    ("multiply", Threads::Quads),
    ("gather_product", Threads::Types),
    ("set_distance", Threads::Totals),
    ("advance", Threads::Types),
    ("set_carry", Threads::Totals),
    ("turn", Threads::Types),
];
/// The products before each readback of a Newton step. Past them all, multigrid is the quicker.
const BUDGETS: [usize; 3] = [24, 40, 64];
const HELD_COST: &str = "a sparse table always has its cost eliminated";

struct SparsePasses<'a> {
    device: Device,
    layout: Layout,
    pattern: &'a Adjacency,
    data: &'a ProblemData<'a>,
    scale: Scale,
    /// Set once the device's conjugate gradients have fallen short.
    host: Option<Host<SparseKernels<'a>>>,
}

fn describe(pattern: &Adjacency) -> String {
    format!("a sparse table of {} types and {} cells", pattern.nodes(), pattern.entries())
}

impl Gpu {
    /// Puts one sparse table on the device.
    pub(super) fn load_sparse<'a>(
        &self,
        layout: Layout,
        pattern: &'a Adjacency,
        data: &'a ProblemData<'a>,
    ) -> Result<Box<dyn Passes + 'a>> {
        let (scale, need) = (Scale::new(&layout, data), || describe(pattern));
        let quads = pattern.entries() / 4 + pattern.nodes();
        self.ensure_memory(2 * packing::QUAD_BYTES * quads, need)?;
        let load = || Device::load(&self.context, layout, pattern, data, scale);
        let device = self.context.guard(need, load)?;
        Ok(Box::new(SparsePasses { device, layout, pattern, data, scale, host: None }))
    }
}

impl SparsePasses<'_> {
    /// Runs `work` with the device's failures caught.
    fn guarded<T>(&self, work: impl FnOnce(&Device) -> Result<T>) -> Result<T> {
        self.device.context.guard(|| describe(self.pattern), || work(&self.device))
    }

    /// The step is only sent if `with_step`, since it may be stale.
    fn send_point(&self, iterate: &Iterate, with_step: bool) -> Result<()> {
        let (Scale { level, shift, .. }, n) = (self.scale, self.layout.rows);
        let step = |k: usize| if with_step { iterate.step[k] } else { 0.0 };
        self.device.send(Section::Point, |i| {
            let (s, d) = (iterate.point[i], iterate.point[n + i]);
            [level * s + 0.5 * shift, level * d, level * step(i), level * step(n + i)].map(narrow)
        })
    }

    /// With M the preconditioner, solves √M(H + extra)√M·y = −√M·g / ‖√M·g‖.
    fn conjugate_gradients(&self, device: &Device, iterate: &mut Iterate) -> Result<()> {
        let (n, unit) = (self.layout.rows, self.scale.curvature().sqrt());
        let roots: Vec<f64> =
            iterate.preconditioner.iter().map(|m| m.sqrt().min(LARGEST_SCALE * unit)).collect();
        let scaled = |k: usize| if roots[k] > 0.0 { -roots[k] * iterate.gradient[k] } else { 0.0 };
        let size: f64 = (0..2 * n).map(|k| scaled(k).powi(2)).sum();
        iterate.step.fill(0.0);
        (iterate.products, iterate.reached_goal) = (0, size <= iterate.goal);
        if iterate.reached_goal || !size.is_finite() {
            return Ok(());
        }
        let send = |section, values: &dyn Fn(usize) -> [f64; 2]| {
            device.send(section, |i| {
                let (s, d) = (values(i), values(n + i));
                [s[0], d[0], s[1], d[1]].map(narrow)
            })
        };
        let residual = |k: usize| scaled(k) / size.sqrt();
        send(Section::State, &|k| [residual(k), 0.0])?;
        send(Section::System, &|k| {
            [roots[k] / unit, iterate.extra_curvature[k] * roots[k].powi(2)]
        })?;
        send(Section::Direction, &|k| [residual(k), residual(k) * roots[k] / unit])?;
        let goal = narrow((iterate.goal / size).max(SMALLEST_GOAL));
        device.context.upload(&device.vectors, TRIALS, &[1.0, goal, 0.0, 0.0])?;

        for budget in BUDGETS {
            let mut commands = device.launch(None, &ITERATION, budget)?;
            commands.fetch(&device.vectors, TRIALS..TRIALS + 4);
            commands.fetch(&device.vectors, device.section(Section::State));
            let downloads = commands.read_back()?;
            let [left, _, products, is_done] = downloads[0].values::<[f32; 4]>()[0];
            (iterate.products, iterate.reached_goal) = (products as usize, left <= goal);
            for (i, &[.., s, d]) in downloads[1].values::<[f32; 4]>().iter().enumerate() {
                iterate.step[i] = size.sqrt() * roots[i] * f64::from(s);
                iterate.step[n + i] = size.sqrt() * roots[n + i] * f64::from(d);
            }
            if is_done > 0.0 {
                break;
            }
        }
        Ok(())
    }
}

impl Passes for SparsePasses<'_> {
    fn epsilon(&self) -> f64 {
        f32::EPSILON.into()
    }

    fn is_remote(&self) -> bool {
        true
    }

    fn linearize(&mut self, iterates: &mut [Iterate]) -> Result<()> {
        let (iterate, Layout { family, rows: n, .. }) = (&mut iterates[0], self.layout);
        self.guarded(|device| {
            self.send_point(iterate, false)?;
            let kernels = [("linearize", Threads::Pairs), ("gather_linearization", Threads::Types)];
            let mut commands = device.launch(Some(family), &kernels, 1)?;
            commands.fetch(&device.vectors, device.section(Section::Sums));
            let (mass, curvature) = (self.scale.mass, self.scale.curvature());
            for (i, sums) in commands.read_back()?[0].values::<[f32; 4]>().iter().enumerate() {
                for (side, k) in [i, n + i].into_iter().enumerate() {
                    iterate.gradient[k] = f64::from(sums[side]) / mass;
                    iterate.curvature[k] = f64::from(sums[2 + side]) / curvature;
                }
            }
            Ok(())
        })
    }

    fn newton_step(&mut self, iterates: &mut [Iterate]) -> Result<()> {
        let mut spent = 0;
        if self.host.is_none() {
            self.guarded(|device| self.conjugate_gradients(device, &mut iterates[0]))?;
            if iterates[0].reached_goal {
                return Ok(());
            }
            spent = iterates[0].products;
        }
        let kernels = || Host::new(SparseKernels::new(self.layout.family, self.pattern, self.data));
        let host = self.host.get_or_insert_with(kernels);
        host.linearize(&mut [Iterate::new(iterates[0].point.clone())])?;
        host.newton_step(iterates)?;
        iterates[0].products += spent;
        Ok(())
    }

    fn remainders(&mut self, iterates: &mut [Iterate]) -> Result<()> {
        let iterate = &mut iterates[0];
        self.guarded(|device| {
            self.send_point(iterate, true)?;
            device.context.upload(&device.vectors, 0, &iterate.trials.map(narrow))?;
            let mut commands =
                device.launch(Some(self.layout.family), &[("remainders", Threads::Pairs)], 1)?;
            let start = device.section(Section::Totals).start;
            commands.fetch(&device.vectors, start..start + TRIALS * device.quad_groups);
            let downloads = commands.read_back()?;
            for (trial, remainder) in iterate.remainders.iter_mut().enumerate() {
                let totals = downloads[0].values::<[f32; TRIALS]>().iter();
                let sum: f64 = totals.map(|totals| f64::from(totals[trial])).sum();
                // Each pair was met twice.
                *remainder = if sum < 0.5 * HUGE {
                    0.5 * sum / self.scale.objective()
                } else {
                    f64::INFINITY
                };
            }
            Ok(())
        })
    }

    fn costs(&mut self, iterates: &[Iterate]) -> Result<Vec<Vec<f64>>> {
        self.guarded(|device| {
            self.send_point(&iterates[0], false)?;
            let mut commands =
                device.launch(Some(self.layout.family), &[("costs", Threads::Pairs)], 1)?;
            device
                .chunks
                .iter()
                .for_each(|chunk| commands.fetch(&chunk.links, 8 * chunk.quads..12 * chunk.quads));
            let mut cost = Vec::with_capacity(self.pattern.entries());
            for (chunk, download) in device.chunks.iter().zip(commands.read_back()?) {
                let mut values = download.values::<f32>();
                for i in chunk.rows.clone() {
                    for ((entry, j), &value) in self.pattern.links(i).zip(values) {
                        // Only one of a pair's two results is used, so that the cost is symmetric.
                        cost.push(match self.pattern.find(j, i).filter(|&mirror| mirror < entry) {
                            Some(mirror) => cost[mirror],
                            None if i == j => 0.0,
                            None if f64::from(value) > HUGE => f64::INFINITY,
                            None => f64::from(value) / self.scale.level,
                        });
                    }
                    values = &values[4 * packing::quads_of(self.pattern, i)..];
                }
            }
            Ok(vec![cost])
        })
    }

    fn propose_cost(&mut self, _: &mut [Iterate]) -> Result<()> {
        unreachable!("{HELD_COST}")
    }

    fn advance_cost(&mut self, _: &[Iterate]) -> Result<()> {
        unreachable!("{HELD_COST}")
    }

    fn write(&mut self, _: usize, _: Plane, _: &[f64]) -> Result<()> {
        unreachable!("{HELD_COST}")
    }

    fn cells(&mut self, _: usize, _: &Iterate, _: &mut [f64], _: &mut [f64]) -> Result<()> {
        unreachable!("{HELD_COST}")
    }
}
