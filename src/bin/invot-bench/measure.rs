//! Times one case on each backend.

use std::time::Instant;

use invot::{
    Backend, Gpu, GpuCounters, Method, Precision, Problem, Regularizer, Settings, Solution, Status,
};
use serde_json::{Value, json};

use crate::workload;

pub const MODEL: &str =
    "400 GB/s on the device, 12 GB/s to and from it, 5 µs a dispatch, 100 µs a readback";

/// The device time that the counts imply under [`MODEL`]. It leaves out arithmetic and the host.
fn modelled_seconds(counts: &GpuCounters) -> f64 {
    counts.bytes_on_device as f64 / 400e9
        + (counts.bytes_uploaded + counts.bytes_downloaded) as f64 / 12e9
        + counts.dispatches as f64 * 5e-6
        + counts.readbacks as f64 * 100e-6
}

pub struct Case {
    pub n: usize,
    pub batch: usize,
    pub reg: Regularizer,
    pub method: Method,
    pub precision: Precision,
}

/// A row for each backend. Disagreement is with the first.
pub fn compare(case: &Case, backends: &[Backend], gpu: Option<&Gpu>) -> invot::Result<Vec<Value>> {
    let settings = Settings::new().reg(case.reg).gamma(0.1).method(case.method);
    let tables = workload::tables(case.n, case.batch, 0.1, &settings)?;
    let (problems, small): (Vec<_>, _) =
        (tables.iter().map(Problem::new).collect(), workload::tables(8, 1, 0.1, &settings)?);
    let settings = gpu.cloned().into_iter().fold(settings.precision(case.precision), Settings::gpu);
    let (mut first, mut rows): (Option<Vec<Solution>>, _) = (None, Vec::new());
    for &backend in backends {
        let settings = settings.clone().backend(backend);
        // Compiles the shaders, which a device does only once.
        invot::recover(&Problem::new(&small[0]), &settings.clone().max_iter(2))?;
        let (began, mut seconds) = (Instant::now(), f64::INFINITY);
        let (solutions, counts) = loop {
            let (before, started) = (gpu.map(Gpu::counters), Instant::now());
            let results = invot::recover_batch(&problems, &settings)?;
            seconds = seconds.min(started.elapsed().as_secs_f64());
            if began.elapsed().as_secs_f64() > 0.7 {
                let counts = gpu.zip(before).map(|(gpu, before)| gpu.counters().since(before));
                break (
                    results.into_iter().collect::<invot::Result<Vec<_>>>()?,
                    counts.filter(|counts| counts.dispatches > 0),
                );
            }
        };
        let gaps = first.as_ref().map(|first| {
            solutions.iter().zip(first).map(|(a, b)| workload::relative_error(a.cost(), b.cost()))
        });
        rows.push(json!({
            "n": case.n,
            "batch": case.batch,
            "reg": case.reg.name(),
            "method": case.method.to_string(),
            "backend": solutions[0].backend().to_string(),
            "converged": solutions.iter().filter(|solution| solution.status() == Status::Converged).count(),
            "iterations": solutions.iter().map(Solution::iterations).max(),
            "seconds": seconds,
            "problems_per_second": case.batch as f64 / seconds,
            "cells_per_second": (case.batch * case.n * case.n) as f64 / seconds,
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
