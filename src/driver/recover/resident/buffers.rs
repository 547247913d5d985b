//! Tables in f32, on the host or already on the device, with their costs left on the device.

use std::ops::Range;

use rayon::prelude::*;
use wgpu::BufferUsages;

use super::relay::Relay;
use crate::backend::gpu::Gpu;
use crate::backend::gpu::resident::{Request, Shape, Source};
use crate::driver::batch;
use crate::driver::recover::RecoveryTask;
use crate::model::capacity;
use crate::model::error::{Error, Result};
use crate::model::matrix::Matrix;
use crate::model::problem::Problem;
use crate::model::settings::{Backend, Progress, Settings};
use crate::model::solution::Status;
use crate::solver::convergence::Monitor;
use crate::solver::dispatcher::Dispatcher;

/// The certificate reads the cost as delivered, and f32 rounds a cost of 50γ by a tenth of this.
const LEAST_ALLOWANCE: f64 = 3e-5;
/// The tables that are brought to the host at once hold about this many cells.
const HOST_CELLS: usize = 1 << 22;

/// Square tables of one size in f32, row-major and end to end, for [`recover_to_buffer`].
///
/// As everywhere, NaN marks an unobserved cell.
///
/// ```
/// let two_tables = [50.0, 3.0, 4.0, 40.0, 9.0, 1.0, 2.0, 8.0];
/// assert!(invot::GpuTables::from_slice(2, &two_tables).is_ok());
/// assert!(invot::GpuTables::from_slice(3, &two_tables).is_err());
/// ```
#[derive(Clone, Copy, Debug)]
pub struct GpuTables<'a> {
    source: Source<'a>,
    types: usize,
    count: usize,
    exclude_diagonal: bool,
}

impl<'a> GpuTables<'a> {
    /// Tables of `types` rows and columns. Fails unless `counts` fills a whole number of them.
    pub fn from_slice(types: usize, counts: &'a [f32]) -> Result<Self> {
        let area = area(types)?;
        if !counts.len().is_multiple_of(area) {
            return Err(Error::input(format!(
                "{} values are no whole number of {types}×{types} tables; check the size",
                counts.len()
            )));
        }
        let (source, count) = (Source::Singles(counts), counts.len() / area);
        Ok(Self { source, types, count, exclude_diagonal: false })
    }

    /// The first `count` tables of a buffer with the usage `COPY_SRC`. Fails if it is too short.
    pub fn from_buffer(types: usize, count: usize, buffer: &'a wgpu::Buffer) -> Result<Self> {
        area(types)?;
        let tables = Self { source: Source::Buffer(buffer), types, count, exclude_diagonal: false };
        tables.check_buffer("tables", buffer, BufferUsages::COPY_SRC, "COPY_SRC")?;
        Ok(tables)
    }

    /// Treats the diagonal cells as unobserved.
    #[must_use]
    pub fn exclude_diagonal(self, exclude: bool) -> Self {
        Self { exclude_diagonal: exclude, ..self }
    }

    fn check_buffer(
        &self,
        what: &str,
        buffer: &wgpu::Buffer,
        usage: BufferUsages,
        usage_name: &str,
    ) -> Result<()> {
        let Self { types, count, .. } = *self;
        let (size, needed) = (buffer.size(), 4 * count as u128 * (types * types) as u128);
        let fault = if !buffer.usage().contains(usage) {
            format!("cannot be copied; create it with the usage {usage_name}")
        } else if u128::from(size) < needed {
            format!("has {size} bytes; give it {needed}, for {count} × {types}×{types} f32")
        } else {
            return Ok(());
        };
        Err(Error::input(format!("the buffer of {what} {fault}")))
    }

    fn cells(&self, member: usize) -> Range<usize> {
        member * self.types.pow(2)..(member + 1) * self.types.pow(2)
    }
}

fn area(types: usize) -> Result<usize> {
    if types == 0 {
        return Err(Error::input("the tables are empty; give at least one row and one column"));
    }
    capacity::check_size(types.min(1 << 16), types.min(1 << 16))?;
    Ok(types * types)
}

/// Recovers a symmetric cost for each table, and leaves the costs in `costs`, laid out like the
/// tables. Only the statuses come back to the host.
///
/// `costs` needs the usage `COPY_DST`. The buffers belong to the device of [`Settings::gpu`], which
/// runs whatever the backend is set to. The cost of a table that gives an error is all NaN.
///
/// A table that the device cannot finish is read back, solved on the CPU and written to its place:
/// one with a degenerate pattern of zeros, and any under a penalty or a regularizer other than
/// entropy. `examples/on_device.rs` simulates tables on a GPU and recovers their costs there.
///
/// ```
/// use invot::{Gpu, GpuTables, Settings, Status, wgpu};
///
/// # pollster::block_on(async {
/// if let Ok(adapter) = wgpu::Instance::default().request_adapter(&Default::default()).await {
///     let (device, queue) = adapter.request_device(&Default::default()).await?;
///     let usage = wgpu::BufferUsages::STORAGE | wgpu::BufferUsages::COPY_DST;
///     let layout = wgpu::BufferDescriptor { label: None, size: 16, usage, mapped_at_creation: false };
///     let costs = device.create_buffer(&layout);
///     let settings = Settings::new().gpu(Gpu::from_wgpu(device, queue)?);
///     let tables = GpuTables::from_slice(2, &[80.0, 10.0, 5.0, 40.0])?;
///     assert_eq!(invot::recover_to_buffer(&tables, &costs, &settings)?, [Ok(Status::Converged)]);
/// }
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// # }).unwrap();
/// ```
pub fn recover_to_buffer(
    tables: &GpuTables,
    costs: &wgpu::Buffer,
    settings: &Settings,
) -> Result<Vec<Result<Status>>> {
    let gpu = &settings.given_gpu().ok_or_else(|| {
        Error::setting(
            "the device of the buffers is not known; pass Gpu::from_wgpu to Settings::gpu",
        )
    })?;
    tables.check_buffer("costs", costs, BufferUsages::COPY_DST, "COPY_DST")?;
    if matches!(tables.source, Source::Buffer(buffer) if buffer == costs) {
        return Err(Error::input("the costs would overwrite the tables; give them a buffer each"));
    }
    let settings = &settings.clone().backend(Backend::Gpu);
    let dispatcher = &Dispatcher::new(settings, Monitor::new(settings), true)?;
    dispatcher.install(true, || {
        let mut statuses = on_device(tables, costs, gpu, dispatcher)?;
        let left: Vec<usize> = (0..tables.count).filter(|&k| statuses[k].is_none()).collect();
        for members in left.chunks(HOST_CELLS.div_ceil(tables.types.pow(2))) {
            let solved = on_host(tables, members, costs, gpu, dispatcher)?;
            members.iter().zip(solved).for_each(|(&k, status)| statuses[k] = Some(status));
        }
        Ok(statuses.into_iter().flatten().collect())
    })?
}

fn on_device(
    tables: &GpuTables,
    costs: &wgpu::Buffer,
    gpu: &Gpu,
    dispatcher: &Dispatcher,
) -> Result<Vec<Option<Result<Status>>>> {
    let (settings, monitor) = (dispatcher.settings, dispatcher.monitor.as_deref());
    let (n, hides_diagonal) = (tables.types, tables.exclude_diagonal);
    let shape = Shape { rows: n, cols: n, tables: 1, hides_diagonal, features: None };
    let request = super::request(settings, shape);
    let allowance = request.allowance.max(LEAST_ALLOWANCE);
    let plan = gpu.plan(Request { is_single: true, allowance, ..request });
    let Some(plan) = plan.filter(|_| super::suits_settings(settings)) else {
        return Ok(vec![None; tables.count]);
    };
    let mut statuses = Vec::with_capacity(tables.count);
    for first in (0..tables.count).step_by(plan.capacity()) {
        let members = first..tables.count.min(first + plan.capacity());
        let mut relays: Vec<_> = members.clone().map(|k| Relay::new(k, monitor)).collect();
        let answers = gpu
            .admit(plan, tables.source, members)?
            .solve(Some(costs), |answers| Relay::all(&mut relays, answers))?;
        for (relay, state) in relays.iter_mut().zip(answers.states()) {
            let status = relay.status(state);
            if let Some((monitor, &last)) =
                monitor.filter(|_| status.is_some()).zip(state.history().last())
            {
                let (problem, iteration) = (relay.problem, state.iterations as usize);
                monitor.report(Progress {
                    problem,
                    iteration,
                    residual: last.into(),
                    finished: true,
                });
            }
            statuses.push(status.map(Ok));
        }
    }
    Ok(statuses)
}

fn on_host(
    tables: &GpuTables,
    members: &[usize],
    costs: &wgpu::Buffer,
    gpu: &Gpu,
    dispatcher: &Dispatcher,
) -> Result<Vec<Result<Status>>> {
    let places: Vec<_> = members.iter().map(|&member| tables.cells(member)).collect();
    let (n, counts) = (tables.types, gpu.read(tables.source, &places)?);
    // This call's own threads are the ones to use.
    let settings =
        &Settings { backend: Backend::Cpu, threads: None, ..dispatcher.settings.clone() };
    let solve = |(counts, &member): (Vec<f64>, &usize)| {
        let problem =
            [Problem::new(Matrix::new(n, n, counts)).exclude_diagonal(tables.exclude_diagonal)];
        batch::solve::<RecoveryTask>(&problem, member, settings, dispatcher.monitor.clone())?
            .swap_remove(0)
    };
    let solutions: Vec<_> = counts.into_par_iter().zip(members).map(solve).collect();
    let singles = solutions.iter().map(|solution| match solution {
        Ok(solution) => solution.cost().as_slice().iter().map(|&cost| cost as f32).collect(),
        Err(_) => vec![f32::NAN; n * n],
    });
    gpu.write(costs, places.iter().map(|place| place.start).zip(singles))?;
    Ok(solutions.into_iter().map(|solution| Ok(solution?.status())).collect())
}
