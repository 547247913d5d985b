//! The part of a solve that runs on the GPU.

use std::borrow::Cow;
use std::mem::take;

use super::{Engine, Job, Solver};
use crate::Gpu;
use crate::backend::{Lane, Plane};
use crate::error::{ErrorKind, Result};
use crate::settings::{Backend, Precision, Settings};
use crate::solver::run::Run;

/// In double precision the host takes over at this residual, which is two Newton steps from 1e-8.
const HANDOVER: f64 = 1e-4;

pub(super) fn choose(settings: &Settings, favours_gpu: bool) -> Result<Option<Gpu>> {
    Ok(match (settings.backend, settings.gpu.clone()) {
        (Backend::Gpu, Some(gpu)) => Some(gpu),
        (Backend::Gpu, None) => Some(Gpu::shared()?),
        (Backend::Auto, Some(gpu)) if favours_gpu && !gpu.device().software => Some(gpu),
        (Backend::Auto, None) if favours_gpu => Gpu::shared_hardware(),
        _ => None,
    })
}

impl Engine<'_> {
    pub(crate) fn adapter(&self) -> Option<&str> {
        self.gpu.as_ref().map(|gpu| gpu.device().name.as_str())
    }

    /// Runs jobs on the GPU, those of one layout together. In double precision they come back
    /// still running, for the host to finish.
    pub(crate) fn on_gpu(&self, jobs: &mut [&mut Job], solver: &mut Solver) -> Result<()> {
        let Some(gpu) = &self.gpu else { return Ok(()) };
        let mut waiting: Vec<&mut Job> = jobs
            .iter_mut()
            .map(|job| &mut **job)
            .filter(|job| job.suits_gpu && job.run.is_running())
            .collect();
        while let Some(layout) = waiting.first().map(|job| job.layout) {
            let mut alike: Vec<_>;
            (alike, waiting) = waiting.into_iter().partition(|job| job.layout == layout);
            let result = gpu.batch_capacity(&layout).and_then(|capacity| {
                alike.chunks_mut(capacity).try_for_each(|batch| self.run_batch(gpu, batch, solver))
            });
            match result {
                Err(error)
                    if error.kind() == ErrorKind::TooLarge
                        && self.settings.backend == Backend::Auto => {}
                result => result?,
            }
        }
        Ok(())
    }

    fn run_batch(&self, gpu: &Gpu, jobs: &mut [&mut Job], solver: &mut Solver) -> Result<()> {
        let (layout, refines) = (jobs[0].layout, self.settings.precision == Precision::Double);
        let mut lanes: Vec<Lane> = jobs.iter_mut().map(|job| take(&mut job.lane)).collect();
        let mut runs: Vec<Run> = jobs.iter_mut().map(|job| take(&mut job.run)).collect();
        let before: Vec<_> = runs.iter().map(|run| (run.tol, run.iterations)).collect();
        if refines {
            runs.iter_mut().for_each(|run| run.tol = run.tol.max(HANDOVER));
        }
        let costs = (|| {
            let members: Vec<_> = jobs.iter().map(|job| &job.member).collect();
            let mut backend = gpu.load(layout, &members)?;
            for (member, job) in jobs.iter().enumerate().filter(|_| !layout.solved) {
                backend.write(member, Plane::Cost, &job.cost)?;
            }
            solver(&mut *backend, layout, &mut lanes, &mut runs)?;
            // The host finds a solved cost again from the potentials.
            if jobs[0].is_forward() || (layout.solved && refines) {
                return Ok(Vec::new());
            }
            lanes.iter_mut().for_each(|lane| lane.active = true);
            backend.costs(&lanes)
        })();
        for (((job, lane), mut run), (tol, iterations)) in
            jobs.iter_mut().zip(lanes).zip(runs).zip(before)
        {
            run.gpu_iterations += run.iterations - iterations;
            run.tol = tol;
            if refines || costs.is_err() {
                run.status = None;
            }
            (job.lane, job.run, job.used_gpu) = (lane, run, job.used_gpu || costs.is_ok());
        }
        jobs.iter_mut().zip(costs?).for_each(|(job, cost)| job.cost = Cow::Owned(cost));
        Ok(())
    }
}
