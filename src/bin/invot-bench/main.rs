//! `invot-bench`: the GPU against the CPU against the reference, on the same noisy tables.

mod measure;
mod table;
mod workload;

use std::io::Write;
use std::process::ExitCode;

use clap::Parser;
use invot::{Backend, Gpu, Method, Precision, Regularizer};
use serde_json::json;

use crate::measure::Case;

/// Times the backends on plans of the paper's cost at γ = 0.1, with 10% log-normal noise.
///
/// With none of the first four options it runs a short, fixed set of cases. Otherwise it runs every
/// combination of them.
#[derive(Parser)]
#[command(name = "invot-bench", version)]
struct Arguments {
    /// Sizes of table [default: 256]
    #[arg(short, long, value_delimiter = ',', value_parser = clap::value_parser!(u32).range(2..=32768))]
    n: Vec<u32>,
    /// Sizes of batch [default: 1]
    #[arg(short, long, value_delimiter = ',', value_parser = clap::value_parser!(u32).range(1..=10_000_000))]
    batch: Vec<u32>,
    /// entropy, burg, fermi-dirac or beta, which is at 0.8 [default: entropy]
    #[arg(long, value_delimiter = ',', value_parser = |name: &str| Regularizer::from_name(name, 0.8))]
    reg: Vec<Regularizer>,
    /// newton, ibcd, ibcd-gradient or alternating [default: newton]
    #[arg(long, value_delimiter = ',')]
    method: Vec<Method>,
    /// cpu, gpu or reference [default: all three, but the reference only on small work]
    #[arg(long, value_delimiter = ',')]
    backend: Vec<Backend>,
    /// double or single
    #[arg(long, default_value = "double")]
    precision: Precision,
    /// Print JSON instead of a table
    #[arg(long)]
    json: bool,
}

impl Arguments {
    fn cases(&self) -> Vec<Case> {
        let case = |n: u32, batch: u32, reg, method| Case {
            n: n as usize,
            batch: batch as usize,
            reg,
            method,
            precision: self.precision,
        };
        if self.n.is_empty()
            && self.batch.is_empty()
            && self.reg.is_empty()
            && self.method.is_empty()
        {
            let shapes = [(32, 1), (32, 1000), (128, 1), (1024, 1)]
                .map(|(n, batch)| case(n, batch, Regularizer::Entropy, Method::Newton));
            let others = [Regularizer::Burg, Regularizer::FermiDirac, Regularizer::Beta(0.8)]
                .map(|reg| case(128, 1, reg, Method::Newton));
            return shapes
                .into_iter()
                .chain(others)
                .chain([case(16, 1, Regularizer::Entropy, Method::Ibcd)])
                .collect();
        }
        fn or<T: Copy>(given: &[T], default: T) -> Vec<T> {
            if given.is_empty() { vec![default] } else { given.to_vec() }
        }
        let mut cases = Vec::new();
        for n in or(&self.n, 256) {
            for batch in or(&self.batch, 1) {
                for reg in or(&self.reg, Regularizer::Entropy) {
                    cases.extend(
                        or(&self.method, Method::Newton)
                            .into_iter()
                            .map(|method| case(n, batch, reg, method)),
                    );
                }
            }
        }
        cases
    }

    fn backends(&self, case: &Case, has_gpu: bool) -> Vec<Backend> {
        if !self.backend.is_empty() {
            return self.backend.clone();
        }
        let is_small = case.batch * case.n * case.n <= 1 << 16;
        [Backend::Cpu]
            .into_iter()
            .chain(has_gpu.then_some(Backend::Gpu))
            .chain(is_small.then_some(Backend::Reference))
            .collect()
    }
}

fn run(arguments: &Arguments) -> Result<(), Box<dyn std::error::Error>> {
    let gpu =
        if arguments.backend.contains(&Backend::Gpu) { Some(Gpu::new()?) } else { Gpu::new().ok() };
    let mut report = json!({
        "version": env!("CARGO_PKG_VERSION"),
        "system": format!("{} {}", std::env::consts::OS, std::env::consts::ARCH),
        "threads": std::thread::available_parallelism().map_or(1, usize::from),
        "optimised": !cfg!(debug_assertions),
        "precision": arguments.precision.to_string(),
        "adapter": gpu.as_ref().map(|gpu| format!("{} ({}, {})", gpu.device().name, gpu.device().api, gpu.device().kind)),
        "software": gpu.as_ref().map(|gpu| gpu.device().software),
        "model": measure::MODEL,
    });
    let (mut out, mut rows) = (std::io::stdout(), Vec::new());
    if !arguments.json {
        write!(out, "{}", table::heading(&report))?;
    }
    for case in arguments.cases() {
        for row in measure::compare(&case, &arguments.backends(&case, gpu.is_some()), gpu.as_ref())?
        {
            if !arguments.json {
                writeln!(out, "{}", table::line(&row))?;
            }
            rows.push(row);
        }
    }
    if arguments.json {
        report["results"] = rows.into();
        writeln!(out, "{report:#}")?;
    }
    Ok(())
}

fn main() -> ExitCode {
    match run(&Arguments::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}
