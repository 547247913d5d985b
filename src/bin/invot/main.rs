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

use std::process::ExitCode;

use clap::Parser;
use invot::ErrorKind;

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

fn main() -> ExitCode {
    // Without this variable, Mesa's search for a display prints errors that mean nothing here.
    if cfg!(target_os = "linux") && std::env::var_os("XDG_RUNTIME_DIR").is_none() {
        // SAFETY: no other thread has started yet.
        unsafe { std::env::set_var("XDG_RUNTIME_DIR", "/nonexistent") };
    }
    let result = match Command::parse() {
        Command::Recover(arguments) => recover::run(&arguments),
        Command::Forward(arguments) => forward::run(&arguments),
        Command::Check(arguments) => check::run(&arguments),
        Command::Devices => devices::run(),
    };
    match result {
        Ok(console::Ending::Converged) => ExitCode::SUCCESS,
        Ok(console::Ending::Unfinished) => ExitCode::from(3),
        Err(error) => {
            console::say("error", &error.to_string());
            let is_inputs_fault = !matches!(error.kind(), ErrorKind::Device | ErrorKind::Output);
            ExitCode::from(if is_inputs_fault { 2 } else { 1 })
        }
    }
}
