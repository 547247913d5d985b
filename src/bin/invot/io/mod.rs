//! Tables in and out, reports and plots.

mod chart;
mod grid;
mod long;
mod npy;
mod number;
pub mod output;
pub mod plot;
pub mod read;
pub mod report;
mod sheet;
mod size;
pub mod summary;
pub mod tables;
mod text;
mod totals;
pub mod write;

#[cfg(test)]
mod tests;

use std::io::{ErrorKind, Write};

use crate::failure::{Failure, Result};

/// Writes an error, warning or note to standard error.
pub fn say(kind: &str, message: &str) {
    if !cfg!(test) {
        // There is nowhere left to report a failure to.
        let _ = writeln!(std::io::stderr(), "{kind}: {}", printable(message));
    }
}

fn note(path: &std::path::Path, message: &str) {
    say("note", &format!("{}: {message}", path.display()));
}

/// Labels come from files, and must not drive the terminal.
fn printable(text: &str) -> String {
    text.chars().map(|c| if c.is_control() { ' ' } else { c }).collect()
}

pub fn print(lines: &[String]) -> Result<()> {
    to_stdout(|out| lines.iter().try_for_each(|line| writeln!(out, "{}", printable(line))))
}

fn to_stdout(write: impl FnOnce(&mut dyn Write) -> std::io::Result<()>) -> Result<()> {
    let mut out = std::io::BufWriter::new(std::io::stdout().lock());
    match write(&mut out).and_then(|()| out.flush()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(Failure::other(format!("cannot write to standard output: {error}")))
        }
        _ => Ok(()),
    }
}
