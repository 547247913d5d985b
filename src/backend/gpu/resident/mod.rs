//! Symmetric, linear and bilinear fits under entropy that stay on the device, from the caller's
//! tables to the verdict.
//!
//! The host copies bytes and enqueues dispatches. `shaders/resident` does the rest.

mod chunk;
pub(super) mod needs;
mod plan;
pub(super) mod program;
mod state;

use std::borrow::Cow;
use std::ops::Range;

use self::chunk::Chunk;
pub(crate) use self::plan::Plan;
pub(crate) use self::program::{Features, Request, Shape};
pub(crate) use self::state::{Finding, RegressionFindings, State, Verdict};
use super::Gpu;
use super::commands::Commands;
use super::context::{Context, Download, Upload};
use crate::model::error::Result;
use crate::numeric::memory;

/// The row-major tables of all members, one after another.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Source<'a> {
    /// Each member's stored features follow its tables. Its traits are as the shaders have them.
    Doubles {
        matrices: &'a [Cow<'a, [f64]>],
        traits: &'a [f64],
    },
    Singles(&'a [f32]),
    /// Of f32.
    Buffer(&'a wgpu::Buffer),
}

/// Members that are on the device together.
pub(crate) struct Resident<'g> {
    context: &'g Context,
    plan: Plan,
    chunks: Vec<Chunk>,
}

/// The states of all members, and their results if those were fetched too.
pub(crate) struct Answers<'g> {
    plan: Plan,
    /// For each chunk: its states, and perhaps its findings and each band of its costs.
    downloads: Vec<Download<'g>>,
    downloads_each: usize,
}

/// What the device found for one member.
pub(crate) struct Answer<'a> {
    pub(crate) state: &'a State,
    /// [`Finding`]s for a symmetric cost, and otherwise [`RegressionFindings`].
    pub(crate) findings: &'a [f64],
    costs: usize,
    cost_bands: smallvec::SmallVec<[&'a [f64]; 1]>,
}

impl Gpu {
    /// How to run `request` here, unless the device's limits rule that out.
    pub(crate) fn plan(&self, request: Request) -> Option<Plan> {
        Plan::new(request, self.context.room, self.context.wide_wgsl())
    }

    /// Puts `members` of `source` on the device: no more than the plan's capacity.
    pub(crate) fn admit(
        &self,
        plan: Plan,
        source: Source,
        members: Range<usize>,
    ) -> Result<Resident<'_>> {
        let (context, need) = (&*self.context, || plan.describe(members.len()));
        self.ensure_memory(members.len() * plan.member_bytes(), need)?;
        context.guard(need, || {
            let (mut upload, mut copies) = (Upload::new(context), Commands::new(context));
            let mut chunks = Vec::new();
            for members in plan.chunks(members.clone()) {
                let chunk = Chunk::new(context, &plan, members)?;
                chunk.fill(&plan, source, &mut upload, &mut copies)?;
                chunks.push(chunk);
            }
            upload.finish()?;
            copies.submit()?;
            Ok(Resident { context, plan, chunks })
        })
    }

    /// The cells of some tables of `source`, by their places in it.
    pub(crate) fn read(&self, source: Source, places: &[Range<usize>]) -> Result<Vec<Vec<f64>>> {
        let widen = |counts: &[f32]| counts.iter().map(|&count| count.into()).collect();
        let each = places.iter().cloned();
        match source {
            Source::Doubles { matrices, .. } => {
                Ok(each.map(|at| matrices[at.start / at.len()].to_vec()).collect())
            }
            Source::Singles(all) => Ok(each.map(|place| widen(&all[place])).collect()),
            Source::Buffer(all) => self.context.guard(
                || "a copy of some tables".into(),
                || {
                    let mut commands = Commands::new(&self.context);
                    each.for_each(|place| commands.fetch(all, place));
                    Ok(commands.read_back()?.iter().map(|table| widen(table.values())).collect())
                },
            ),
        }
    }

    /// Writes each run of values from its own start on, and waits until that is done.
    pub(crate) fn write(
        &self,
        target: &wgpu::Buffer,
        runs: impl Iterator<Item = (usize, Vec<f32>)>,
    ) -> Result<()> {
        let write = || {
            let mut upload = Upload::new(&self.context);
            for (start, values) in runs {
                upload.write(target, start, bytemuck::cast_slice(&values))?;
            }
            upload.finish()?;
            self.context.check_receipts()
        };
        self.context.guard(|| "a copy of some costs".into(), write)
    }
}

impl<'g> Resident<'g> {
    /// Runs every member to its verdict, and leaves the costs in `costs` or else fetches them.
    ///
    /// `watch` hears of the states whenever the host has to wait again. Once it returns true, the
    /// members still running are cut short.
    pub(crate) fn solve(
        mut self,
        costs: Option<&wgpu::Buffer>,
        mut watch: impl FnMut(&Answers) -> bool,
    ) -> Result<Answers<'g>> {
        let (context, plan) = (self.context, self.plan);
        let members: usize = self.chunks.iter().map(|chunk| chunk.members.len()).sum();
        // Small members are nearly always done after one go, so their results come along with it.
        let mut takes_results = plan.program.is_fused;
        let mut is_done = false;
        let answers = loop {
            let answers = context.guard(
                || plan.describe(members),
                || self.advance(!is_done, takes_results, costs),
            )?;
            is_done = answers.states().all(|state| state.verdict().is_some());
            if is_done && takes_results {
                break answers;
            }
            takes_results = is_done;
            if !is_done && watch(&answers) {
                self.plan.request.most_iterations = 0;
                let brief = || self.chunks.iter().try_for_each(|c| c.brief(context, &self.plan));
                context.guard(String::new, brief)?;
            }
        };
        let moved: u64 = answers.states().map(|state| plan.bytes_moved(state)).sum();
        context.counters().bytes_on_device += moved;
        Ok(answers)
    }

    fn advance(
        &self,
        runs: bool,
        takes_results: bool,
        costs: Option<&wgpu::Buffer>,
    ) -> Result<Answers<'g>> {
        let (plan, mut commands) = (self.plan, Commands::new(self.context));
        for chunk in &self.chunks {
            if runs {
                chunk.run(&plan, &mut commands)?;
            }
            chunk.fetch_states(&mut commands);
            match costs {
                _ if !takes_results => {}
                Some(costs) => chunk.copy_costs(&plan, &mut commands, costs),
                None => chunk.fetch_results(&plan, &mut commands),
            }
        }
        let downloads = commands.read_back()?;
        Ok(Answers { plan, downloads_each: downloads.len() / self.chunks.len(), downloads })
    }
}

impl Answers<'_> {
    pub(crate) fn states(&self) -> impl Iterator<Item = &State> {
        self.downloads.iter().step_by(self.downloads_each).flat_map(Download::values)
    }

    /// For a solve that fetched its costs.
    pub(crate) fn members(&self) -> impl Iterator<Item = Answer<'_>> {
        let (length, costs) = (self.plan.needs.findings, self.plan.request.shape.costs());
        self.downloads.chunks(self.downloads_each).flat_map(move |chunk| {
            let (states, findings): (&[State], &[f64]) = (chunk[0].values(), chunk[1].values());
            let members = states.iter().zip(findings.chunks(length)).enumerate();
            members.map(move |(k, (state, findings))| {
                let bands = chunk[2..].iter().map(Download::values::<f64>);
                let cost_bands = bands.map(|band| {
                    let length = band.len() / states.len();
                    &band[k * length..][..length]
                });
                Answer { state, findings, costs, cost_bands: cost_bands.collect() }
            })
        })
    }
}

impl Answer<'_> {
    /// The cost of table `t`, or the one that all share.
    pub(crate) fn cost(&self, t: usize) -> Vec<f64> {
        let bands = self.cost_bands.iter().map(|band| {
            let length = band.len() / self.costs;
            &band[t * length..][..length]
        });
        let mut cost = memory::reserved(bands.clone().map(<[f64]>::len).sum());
        bands.for_each(|band| cost.extend_from_slice(band));
        cost
    }
}
