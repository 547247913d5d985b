//! The part of a solve that runs on the GPU.

use std::borrow::Cow;
use std::mem::take;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use super::{Dispatcher, GPU_CELLS, Job, Solver};
use crate::backend::features::{FeaturePasses, Model};
pub(crate) use crate::backend::gpu::Gpu;
use crate::backend::{Iterate, Plane};
use crate::model::capacity;
use crate::model::error::Result;
use crate::model::settings::{Backend, Precision, Settings};
use crate::numeric::memory::limits;
use crate::solver::convergence::Convergence;

/// In double precision the host takes over at this residual, which is two Newton steps from 1e-8.
const HANDOVER: f64 = 1e-4;

/// Whether this process has opened a device of its own.
static HAS_OPENED: AtomicBool = AtomicBool::new(false);

pub(super) fn choose(settings: &Settings, favours_gpu: bool) -> Result<Option<Gpu>> {
    let own = match (settings.backend, settings.given_gpu()) {
        (Backend::Gpu, Some(gpu)) => return Ok(Some(gpu)),
        (Backend::Auto, Some(gpu)) if favours_gpu && !gpu.device().software => {
            return Ok(Some(gpu));
        }
        (Backend::Gpu, None) => Some(ensure_room_for_driver().and_then(|()| Gpu::shared())?),
        (Backend::Auto, None) if favours_gpu && ensure_room_for_driver().is_ok() => {
            Gpu::shared_hardware()?
        }
        _ => return Ok(None),
    };
    HAS_OPENED.fetch_or(own.is_some(), Relaxed);
    Ok(own)
}

/// A driver may crash when it meets a cap on memory. Mesa's software one, on two cores, did so in
/// a process capped at 500 MB and ran at 700 MB.
fn ensure_room_for_driver() -> Result<()> {
    const BYTES_TO_OPEN: f64 = 1e9;
    const BYTES_TO_RUN: f64 = 2e8;
    if !limits::is_capped() {
        return Ok(());
    }
    let bytes = if HAS_OPENED.load(Relaxed) { BYTES_TO_RUN } else { BYTES_TO_OPEN };
    capacity::ensure_or(bytes / 8.0, || "a GPU's driver".into(), "use the cpu backend")
}

impl Dispatcher<'_> {
    /// The passes over features on the GPU, if there is one that can run them. They take one
    /// problem at a time, so `auto` leaves the small members of a large batch to the CPU.
    pub(crate) fn feature_device(&self, model: Model) -> Result<Option<Box<dyn FeaturePasses>>> {
        let pays = self.settings.backend == Backend::Gpu || model.cells() >= GPU_CELLS;
        self.gpu.as_ref().filter(|_| pays).map_or(Ok(None), |gpu| gpu.load_features(model))
    }

    pub(crate) fn adapter(&self) -> Option<&str> {
        self.gpu.as_ref().map(|gpu| gpu.device().name.as_str())
    }

    /// The CPU time so far of the threads of a GPU call.
    pub(crate) fn host_time(&self) -> Duration {
        crate::backend::gpu::clock::pool_time()
    }

    /// Runs jobs on the GPU, those of one layout together. In double precision they come back
    /// still running, for the host to finish.
    pub(crate) fn on_gpu(&self, jobs: &mut [&mut Job], solver: &mut Solver) -> Result<()> {
        let Some(gpu) = &self.gpu else { return Ok(()) };
        let mut waiting: Vec<&mut Job> = jobs
            .iter_mut()
            .map(|job| &mut **job)
            .filter(|job| job.suits_gpu && job.convergence.is_running())
            .collect();
        for job in waiting.extract_if(.., |job| job.data.pattern().is_some()) {
            self.run_batch(gpu, &mut [job], solver)?;
        }
        while let Some(layout) = waiting.first().map(|job| job.layout) {
            let mut alike: Vec<_>;
            (alike, waiting) = waiting.into_iter().partition(|job| job.layout == layout);
            for batch in alike.chunks_mut(gpu.batch_capacity(&layout)?) {
                self.run_batch(gpu, batch, solver)?;
            }
        }
        Ok(())
    }

    fn run_batch(&self, gpu: &Gpu, jobs: &mut [&mut Job], solver: &mut Solver) -> Result<()> {
        let (layout, refines) = (jobs[0].layout, self.settings.precision == Precision::Double);
        let mut iterates: Vec<Iterate> =
            jobs.iter_mut().map(|job| take(&mut job.iterate)).collect();
        let mut convergences: Vec<Convergence> =
            jobs.iter_mut().map(|job| take(&mut job.convergence)).collect();
        let before: Vec<_> = convergences
            .iter()
            .map(|convergence| (convergence.tol, convergence.iterations))
            .collect();
        if refines {
            convergences
                .iter_mut()
                .for_each(|convergence| convergence.tol = convergence.tol.max(HANDOVER));
        }
        let costs = (|| {
            let members: Vec<_> = jobs.iter().map(|job| &job.data).collect();
            let mut backend = gpu.load(layout, &members)?;
            for (data, job) in jobs.iter().enumerate().filter(|_| !layout.cost_eliminated) {
                backend.write(data, Plane::Cost, &job.cost)?;
            }
            solver(&mut *backend, layout, &mut iterates, &mut convergences)?;
            // The host finds a solved cost again from the potentials.
            if jobs[0].is_forward() || (layout.cost_eliminated && refines) {
                return Ok(Vec::new());
            }
            iterates.iter_mut().for_each(|iterate| iterate.active = true);
            backend.costs(&iterates)
        })();
        for (((job, iterate), mut convergence), (tol, iterations)) in
            jobs.iter_mut().zip(iterates).zip(convergences).zip(before)
        {
            convergence.gpu_iterations += convergence.iterations - iterations;
            convergence.tol = tol;
            if refines {
                convergence.status = None;
            }
            (job.iterate, job.convergence, job.used_gpu) = (iterate, convergence, true);
        }
        jobs.iter_mut().zip(costs?).for_each(|(job, cost)| job.cost = Cow::Owned(cost));
        Ok(())
    }
}
