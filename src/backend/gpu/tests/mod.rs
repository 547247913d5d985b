//! Tests of the GPU backend. Without an adapter they skip, unless `CI` is set.

mod agreement;
mod faults;
mod features;
mod hazards;
mod sparse;
mod translation;

use std::io::Write;
use std::sync::OnceLock;

use super::{Gpu, adapters};
use crate::backend::crosscheck::{Case, Data, compare, exercise};
use crate::backend::{Layout, Passes, ProblemData};
use crate::model::regularizer::Family;

/// What f32 leaves of a sum of some hundred terms, relative to the largest such sum.
const TOLERANCE: f64 = 5e-5;

fn adapter() -> Option<wgpu::Adapter> {
    let adapter = adapters::ranked().unwrap().into_iter().next();
    if adapter.is_none() {
        assert!(std::env::var_os("CI").is_none(), "CI must have a GPU adapter; install lavapipe");
        // Unlike `eprintln!`, this is not hidden when the test passes.
        let test = std::thread::current().name().unwrap_or_default().to_owned();
        writeln!(std::io::stderr(), "skipped {test}: no GPU adapter").unwrap();
    }
    adapter
}

fn open(limits: wgpu::Limits) -> Option<Gpu> {
    Some(Gpu::wrap(adapters::open(&adapter()?, limits, adapters::WANTED_FEATURES).unwrap()))
}

/// A device with the default limits, shared so that each pipeline is compiled once.
pub(crate) fn standard() -> Option<Gpu> {
    static GPU: OnceLock<Gpu> = OnceLock::new();
    let adapter = adapter()?;
    let open = || {
        Gpu::wrap(
            adapters::open(&adapter, wgpu::Limits::default(), adapters::WANTED_FEATURES).unwrap(),
        )
    };
    Some(GPU.get_or_init(open).clone())
}

/// Limits under which a 65×65 table takes several chunks, and so do five small ones.
fn cramped_limits() -> wgpu::Limits {
    wgpu::Limits {
        max_storage_buffer_binding_size: 64 << 10,
        max_buffer_size: 64 << 10,
        max_compute_workgroups_per_dimension: 2,
        ..wgpu::Limits::downlevel_defaults()
    }
}

fn symmetric(family: Family, n: usize) -> Layout {
    Layout { family, rows: n, cols: n, tables: 1, paired: true, cost_eliminated: true }
}

fn cases(layout: Layout, data: Data, count: u64) -> Vec<Case> {
    (0..count).map(|seed| Case::new(layout, data, seed)).collect()
}

fn load<'a>(gpu: &Gpu, cases: &'a [Case]) -> Box<dyn Passes + 'a> {
    let members: Vec<&ProblemData> = cases.iter().map(|case| &case.member).collect();
    let mut backend = gpu.load(cases[0].layout, &members).unwrap();
    for (member, case) in cases.iter().enumerate() {
        case.write(backend.as_mut(), member);
    }
    backend
}

/// Runs `cases` as one batch, and lists the members that disagree with the reference.
fn disagreements(gpu: &Gpu, cases: &[Case]) -> Vec<String> {
    let records = exercise(load(gpu, cases).as_mut(), &cases.iter().collect::<Vec<_>>());
    let outcomes =
        cases.iter().zip(&records).map(|(case, record)| compare(case, record, TOLERANCE));
    outcomes.filter_map(Result::err).collect()
}
