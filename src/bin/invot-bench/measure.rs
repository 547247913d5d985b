//! Times one case on each backend.

use std::time::Instant;

use cpu_time::ProcessTime;
use invot::{Backend, Gpu, GpuCounters, Matrix, Precision, Problem, Settings, Solution, Status};
use serde_json::{Value, json};

use crate::case::{Case, Work};
use crate::device::Probe;
use crate::workload;

pub const MODEL: &str =
    "400 GB/s on the device, 12 GB/s to and from it, 5 µs a dispatch, 100 µs a readback";
/// After a first run, which compiles and warms up, runs are repeated for this long.
const PATIENCE: f64 = 0.7;
/// Fresh pages can multiply one run's host time, so there are this many unless they take this long.
const FEW_RUNS: usize = 3;
const LONGEST: f64 = 5.0;

/// The device time that the counts imply under [`MODEL`]. It leaves out arithmetic and the host.
fn modelled_seconds(counts: &GpuCounters) -> f64 {
    counts.bytes_on_device as f64 / 400e9
        + (counts.bytes_uploaded + counts.bytes_downloaded) as f64 / 12e9
        + counts.dispatches as f64 * 5e-6
        + counts.readbacks as f64 * 100e-6
}

struct Run {
    solutions: Vec<Solution>,
    seconds: f64,
    /// The CPU time of all the host's threads.
    host_seconds: f64,
    /// If the GPU had any work.
    counts: Option<GpuCounters>,
}

impl Run {
    fn once(problems: &[Problem], settings: &Settings, gpu: Option<&Gpu>) -> invot::Result<Self> {
        let settings = gpu.cloned().into_iter().fold(settings.clone(), Settings::gpu);
        let (before, started, clock) = (gpu.map(Gpu::counters), Instant::now(), ProcessTime::now());
        let results = invot::recover_batch(problems, &settings)?;
        let (seconds, process) = (started.elapsed().as_secs_f64(), clock.elapsed().as_secs_f64());
        let solutions = results.into_iter().collect::<invot::Result<Vec<_>>>()?;
        // A software adapter's threads are in this process too.
        let host_seconds = solutions.iter().map(Solution::host_seconds).sum::<Option<f64>>();
        let counts = gpu.zip(before).map(|(gpu, before)| gpu.counters().since(before));
        let counts = counts.filter(|counts| counts.dispatches > 0);
        Ok(Self { solutions, seconds, host_seconds: host_seconds.unwrap_or(process), counts })
    }

    /// The last run with the best times of all, and the seconds that the first spent compiling.
    fn best(
        problems: &[Problem],
        settings: &Settings,
        gpu: Option<&Gpu>,
    ) -> invot::Result<(Self, Option<f64>)> {
        let compiling = Self::once(problems, settings, gpu)?
            .counts
            .map(|counts| counts.compiling.as_secs_f64());
        let (began, mut seconds, mut host_seconds) = (Instant::now(), f64::INFINITY, f64::INFINITY);
        let mut runs = 0;
        loop {
            let run = Self::once(problems, settings, gpu)?;
            runs += 1;
            (seconds, host_seconds) =
                (seconds.min(run.seconds), host_seconds.min(run.host_seconds));
            if began.elapsed().as_secs_f64() > if runs < FEW_RUNS { LONGEST } else { PATIENCE } {
                return Ok((Self { seconds, host_seconds, ..run }, compiling));
            }
        }
    }
}

fn disagreement(work: Work, found: &Solution, first: &Solution) -> f64 {
    let estimates = |solution: &Solution| {
        let all = solution.coefficients();
        Matrix::from_fn(1, all.len(), |_, k| all[k].estimate())
    };
    match work {
        Work::Symmetric => workload::relative_error(found.cost(), first.cost()),
        Work::Gravity | Work::Couples => {
            workload::relative_error(&estimates(found), &estimates(first))
        }
    }
}

/// A row for each backend. Disagreement is with the first, and the host's share is of the CPU's.
pub fn compare(
    case: &Case,
    precision: Precision,
    backends: &[Backend],
    device: Option<&(Gpu, Probe)>,
) -> invot::Result<Vec<Value>> {
    let data = case.data()?;
    let problems = data.iter().map(|data| case.problem(data)).collect::<invot::Result<Vec<_>>>()?;
    let (mut first, mut cpu_seconds, mut rows): (Option<Vec<Solution>>, _, _) =
        (None, None, Vec::new());
    for &backend in backends {
        let settings = case.settings().precision(precision).backend(backend);
        let (run, compiling) = Run::best(&problems, &settings, device.map(|(gpu, _)| gpu))?;
        let Run { solutions, seconds, host_seconds, counts } = run;
        if backend == Backend::Cpu {
            cpu_seconds = Some(host_seconds);
        }
        let probe = counts.and(device).map(|(_, probe)| probe);
        let timed = probe.and_then(|probe| probe.timed.as_ref());
        let timed = timed.map(|gpu| Run::once(&problems, &settings, Some(gpu))).transpose()?;
        let kernel_seconds =
            timed.and_then(|run| run.counts).map(|counts| counts.computing.as_secs_f64());
        let rate =
            counts.map(|counts| counts.bytes_on_device as f64 / kernel_seconds.unwrap_or(seconds));
        let host_share = counts.and(cpu_seconds).map(|cpu_seconds| host_seconds / cpu_seconds);
        let gaps = first
            .as_ref()
            .map(|first| solutions.iter().zip(first).map(|(a, b)| disagreement(case.work, a, b)));
        let sweeps: usize = solutions
            .iter()
            .map(Solution::work)
            .map(|work| work.passes + work.hessian_products)
            .sum();
        rows.push(json!({
            "work": format!("{:?}", case.work).to_lowercase(),
            "n": case.n,
            "batch": case.batch,
            "reg": case.reg.name(),
            "method": case.method.to_string(),
            "backend": solutions[0].backend().to_string(),
            "converged": solutions.iter().filter(|solution| solution.status() == Status::Converged).count(),
            "iterations": solutions.iter().map(Solution::iterations).max(),
            "seconds": seconds,
            "host_seconds": host_seconds,
            "host_share": host_share,
            "best_gain": host_share.map(f64::recip),
            "compile_seconds": compiling,
            "kernel_seconds": kernel_seconds,
            "bandwidth_share": rate.zip(probe).map(|(rate, probe)| rate / probe.bandwidth),
            "problems_per_second": case.batch as f64 / seconds,
            "cells_per_second": (case.batch * case.n * case.n) as f64 / seconds,
            "cell_visits_per_second": (sweeps * case.n * case.n) as f64 / seconds,
            "bytes_transferred": counts.map(|counts| counts.bytes_uploaded + counts.bytes_downloaded),
            "bytes_on_device": counts.map(|counts| counts.bytes_on_device),
            "dispatches": counts.map(|counts| counts.dispatches),
            "readbacks": counts.map(|counts| counts.readbacks),
            "modelled_seconds": counts.as_ref().map(modelled_seconds),
            "disagreement": gaps.map(|gaps| gaps.fold(0.0, f64::max)),
        }));
        first.get_or_insert(solutions);
    }
    Ok(rows)
}
