//! The `invot` command.

mod check;
mod console;
mod devices;
mod forward;
mod inference;
mod options;
mod outputs;
mod progress;
mod recover;
mod summary;

use clap::Parser;
use invot::front::{Allocator, Supervisor, output};
use invot::{ErrorKind, Result};

use crate::console::Ending;

#[global_allocator]
static ALLOCATOR: Allocator = Allocator;

/// Inverse optimal transport: recover the cost matrix behind a table of matches or flows.
#[derive(Parser)]
#[command(name = "invot", version)]
enum Command {
    /// Recover the cost that explains a table
    Recover(Box<recover::Arguments>),
    /// Find the plan of a known cost between two marginals
    Forward(forward::Arguments),
    /// Test whether a table is the exact plan of a symmetric, metric or Euclidean cost
    Check(check::Arguments),
    /// List the GPU adapters
    Devices,
}

fn run() -> Result<Ending> {
    match Command::parse() {
        Command::Recover(arguments) => recover::run(&arguments),
        Command::Forward(arguments) => forward::run(&arguments),
        Command::Check(arguments) => check::run(&arguments),
        Command::Devices => devices::run(),
    }
}

/// This thread only waits, so that it can end the run cleanly on Ctrl-C or when memory runs out.
fn main() {
    // Without this variable, Mesa's search for a display prints errors that mean nothing here.
    if cfg!(target_os = "linux") && std::env::var_os("XDG_RUNTIME_DIR").is_none() {
        // SAFETY: no other thread has started yet.
        unsafe { std::env::set_var("XDG_RUNTIME_DIR", "/nonexistent") };
    }
    let result = Supervisor::new(None).and_then(|mut supervisor| {
        let Ok(result) = supervisor.run(run, progress::quit_when_asked());
        result
    });
    output::exit(match result {
        Ok(Ending::Converged) => 0,
        Ok(Ending::Unfinished) => 3,
        Err(error) => {
            console::say("error", &error.to_string());
            let is_inputs_fault = !matches!(error.kind(), ErrorKind::Device | ErrorKind::Output);
            if is_inputs_fault { 2 } else { 1 }
        }
    })
}
