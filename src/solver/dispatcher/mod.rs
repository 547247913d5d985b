//! Chooses backends, and hands a problem from the GPU to the host.

#[cfg_attr(not(feature = "gpu"), path = "no_gpu.rs")]
mod gpu_stage;
pub(crate) mod pools;
pub(crate) mod supervisor;

use std::borrow::Cow;
use std::sync::Arc;
use std::time::Duration;

use super::convergence::{Convergence, Monitor};
use crate::backend::cpu::{ForwardKernels, GeneralKernels, SparseKernels, SymmetricKernels};
use crate::backend::host::Host;
use crate::backend::reference::Reference;
use crate::backend::{Iterate, Layout, Passes, Plane, ProblemData};
use crate::model::error::{Error, ErrorKind, Result};
use crate::model::settings::{Backend, Progress, Settings};
use crate::model::solution::{Outcome, Status};
use crate::model::warning::{Warning, WarningKind};
use crate::numeric::memory::watch;

/// `auto` sends a call with this many cells in all to a hardware GPU. Below it, the CPU is done in
/// about the time that it takes to open a device.
pub(crate) const GPU_CELLS: usize = 1 << 22;

/// A method, ready to run on a batch.
pub(crate) type Solver<'a> =
    dyn FnMut(&mut dyn Passes, Layout, &mut [Iterate], &mut [Convergence]) -> Result<()> + 'a;

/// One problem on its way through the backends.
pub(crate) struct Job<'a> {
    pub(crate) layout: Layout,
    pub(crate) data: ProblemData<'a>,
    pub(crate) iterate: Iterate,
    pub(crate) convergence: Convergence,
    /// The held cost. After a solve, the cost that it ended with, held or solved.
    pub(crate) cost: Cow<'a, [f64]>,
    /// Whether the data suit the CPU's fast paths, which keep their Hessians in f32.
    pub(crate) is_plain: bool,
    /// Whether the data fit the range of f32.
    pub(crate) suits_gpu: bool,
    pub(crate) used_gpu: bool,
}

impl Job<'_> {
    fn is_forward(&self) -> bool {
        self.data.tables.is_empty()
    }
}

pub(crate) struct Dispatcher<'a> {
    pub(crate) settings: &'a Settings,
    pub(crate) monitor: Option<Arc<Monitor>>,
    pub(crate) gpu: Option<gpu_stage::Gpu>,
    /// The warning for work that the CPU took over from a failed GPU.
    fallback: Option<Warning>,
}

impl<'a> Dispatcher<'a> {
    /// `favours_gpu` is whether the work is of the size and kind that `auto` sends to a GPU.
    pub(crate) fn new(
        settings: &'a Settings,
        monitor: Option<Arc<Monitor>>,
        favours_gpu: bool,
    ) -> Result<Self> {
        settings.validate()?;
        let on_host = Self { settings, monitor, gpu: None, fallback: None };
        // A device outlives the call that opens it.
        match watch::unsupervised(|| gpu_stage::choose(settings, favours_gpu)) {
            Ok(gpu) => Ok(Self { gpu, ..on_host }),
            Err(error) if settings.backend == Backend::Auto => Ok(on_host.without_gpu(&error)),
            Err(error) => Err(error),
        }
    }

    /// Under `auto`, a dispatcher with which to start again on the CPU, if the GPU may be the
    /// cause of `error`.
    pub(crate) fn after_failure(&self, error: &Error) -> Option<Self> {
        let is_excused = self.settings.backend == Backend::Auto
            && self.gpu.is_some()
            && matches!(error.kind(), ErrorKind::Device | ErrorKind::TooLarge);
        is_excused.then(|| self.without_gpu(error))
    }

    fn without_gpu(&self, error: &Error) -> Self {
        // What follows the cause is a remedy, which is being applied.
        let message = error.to_string();
        let cause = message.rsplit_once("; ").map_or(&*message, |(cause, _)| cause);
        let fallback = Some(
            WarningKind::CpuFallback.warning(format!("{cause}, so the CPU solved this problem")),
        );
        Self { settings: self.settings, monitor: self.monitor.clone(), gpu: None, fallback }
    }

    /// Runs `work` on the caller's choice of threads. Large work moves into the pool, where
    /// starting a parallel pass is cheap. A GPU call has threads to itself, so that their CPU time
    /// is its own.
    pub(crate) fn install<T: Send>(
        &self,
        is_large: bool,
        work: impl FnOnce() -> T + Send,
    ) -> Result<T> {
        if self.gpu.as_ref().is_some_and(|gpu| gpu.is_in_turn()) {
            return Ok(work());
        }
        let is_orphaned = pools::is_orphaned();
        let threads = match self.settings.threads {
            Some(threads) => threads,
            None if self.gpu.is_some() || is_orphaned => rayon::current_num_threads(),
            None if is_large => return Ok(rayon::scope(|_| work())),
            None => return Ok(work()),
        };
        pools::run_alone(threads, || match &self.gpu {
            Some(gpu) => gpu.take_turn(work),
            None => work(),
        })
    }

    /// Whether problems must use the GPU one after another.
    pub(crate) fn is_serial(&self) -> bool {
        self.gpu.as_ref().is_some_and(|gpu| gpu.is_serial())
    }

    /// Runs one job on the GPU, if there is one, and then on the host.
    pub(crate) fn solve(&self, job: &mut Job, solver: &mut Solver) -> Result<()> {
        self.on_gpu(&mut [job], solver)?;
        self.on_host(job, solver)
    }

    /// Finishes a job in f64, unless the GPU has had the last word.
    pub(crate) fn on_host(&self, job: &mut Job, solver: &mut Solver) -> Result<()> {
        if !job.convergence.is_running() {
            return Ok(());
        }
        let (layout, is_forward) = (job.layout, job.is_forward());
        let Job { data, iterate, convergence, cost, .. } = job;
        let mut stage = |backend: &mut dyn Passes,
                         convergence: &mut Convergence,
                         load: Option<&[f64]>|
         -> Result<Option<Vec<f64>>> {
            if let Some(cost) = load {
                backend.write(0, Plane::Cost, cost)?;
            }
            let iterates = std::slice::from_mut(&mut *iterate);
            solver(backend, layout, iterates, std::slice::from_mut(convergence))?;
            iterates[0].active = true;
            Ok(if is_forward { None } else { backend.costs(iterates)?.pop() })
        };
        let held = (!layout.cost_eliminated).then_some(&**cost);
        let mut result = None;
        if self.settings.backend == Backend::Reference {
            result = stage(&mut Host::new(Reference::new(layout, data)), convergence, held)?;
        } else if let Some(pattern) = data.pattern() {
            let kernels = SparseKernels::new(layout.family, pattern, data);
            result = stage(&mut Host::new(kernels), convergence, None)?;
        } else if job.is_plain {
            result = match is_forward {
                true => {
                    stage(&mut Host::new(ForwardKernels::new(layout, cost)), convergence, None)?
                }
                false => {
                    stage(&mut Host::new(SymmetricKernels::new(layout, data)), convergence, None)?
                }
            };
            // The general kernels round less, which is worth their memory if much is at stake.
            let floor =
                convergence.rounding(f64::EPSILON, 1e3 * convergence.unit) / convergence.scale;
            if convergence.status == Some(Status::PrecisionLimit)
                && convergence.residual() > floor
                && can_generalise(layout)
            {
                convergence.status = None;
            }
        }
        if convergence.is_running() {
            drop(result);
            result = stage(&mut Host::new(GeneralKernels::new(layout, data)), convergence, held)?;
        }
        if let Some(result) = result {
            *cost = Cow::Owned(result);
        }
        Ok(())
    }

    pub(crate) fn watch(&self, convergence: &mut Convergence, problem: usize) {
        convergence.monitor = self.monitor.clone().map(|monitor| (problem, monitor));
    }

    pub(crate) fn report_finished(&self, problem: usize, outcome: Option<&Outcome>) {
        if let Some(monitor) = &self.monitor {
            let (iteration, residual) =
                outcome.map_or((0, f64::NAN), |outcome| (outcome.iterations, outcome.residual));
            monitor.report(Progress { problem, iteration, residual, finished: true });
        }
    }

    /// Sums up a finished job, whose point holds p and q.
    pub(crate) fn outcome(&self, job: &mut Job, mut warnings: Vec<Warning>) -> Outcome {
        let (convergence, layout, gamma) = (&mut job.convergence, job.layout, self.settings.gamma);
        let potentials = |range: std::ops::Range<usize>| {
            let mut potentials = Vec::with_capacity(layout.tables * range.len());
            for table in job.iterate.point.chunks(layout.rows + layout.cols) {
                potentials.extend(table[range.clone()].iter().map(|potential| gamma * potential));
            }
            potentials
        };
        if self.adapter().is_some() && !job.suits_gpu {
            warnings.push(WarningKind::CpuFallback.warning("the values span too wide a range for the GPU's f32, so the CPU solved this problem"));
        }
        warnings.extend(self.fallback.clone());
        Outcome {
            status: convergence.status.unwrap_or(Status::MaxIterations),
            iterations: convergence.iterations,
            gpu_iterations: convergence.gpu_iterations,
            residual: convergence.residual(),
            history: std::mem::take(&mut convergence.history),
            warnings: warnings.into_iter().collect(),
            backend: match self.settings.backend {
                Backend::Reference => Backend::Reference,
                _ if job.used_gpu => Backend::Gpu,
                _ => Backend::Cpu,
            },
            adapter: self.adapter().filter(|_| job.used_gpu).map(String::from),
            elapsed: Duration::ZERO,
            host_time: None,
            row_potentials: potentials(0..layout.rows),
            col_potentials: potentials(layout.rows..layout.rows + layout.cols),
            work: convergence.work,
        }
    }
}

fn can_generalise(layout: Layout) -> bool {
    crate::model::capacity::ensure(4.0 * layout.cells() as f64, String::new).is_ok()
}
