//! What the command says, and how it ends.

use std::io::Write;

use invot::Result;
use invot::front::{Answer, Notes, Results, output};

pub enum Ending {
    Converged,
    /// Results were written, but some problem did not converge or was invalid.
    Unfinished,
}

/// Writes an error, warning or note to standard error.
pub fn say(kind: &str, message: &str) {
    // There is nowhere left to report a failure to.
    let _ = writeln!(std::io::stderr(), "{kind}: {}", printable(message));
}

/// Labels come from files, and must not drive the terminal.
fn printable(text: &str) -> String {
    text.chars().map(|c| if c.is_control() { ' ' } else { c }).collect()
}

pub fn print(lines: &[String]) -> Result<()> {
    output::to_stdout(|out| lines.iter().try_for_each(|line| writeln!(out, "{}", printable(line))))
}

/// Reads inputs, and says what there is to tell about them even if that fails.
pub fn with_notes<T>(read: impl FnOnce(&Notes) -> T) -> T {
    let notes = Notes::default();
    let result = read(&notes);
    crate::progress::finish_reading();
    for note in notes.to_vec() {
        say(if note.is_warning() { "warning" } else { "note" }, &note.to_string());
    }
    result
}

/// Prints the warnings, and tells how the run ended.
pub fn conclude<T: Answer>(results: &Results<T>) -> Ending {
    const MOST: usize = 20;
    let mut messages = results
        .advice()
        .take(MOST / 2)
        .chain(results.warnings())
        .chain(results.advice().skip(MOST / 2));
    messages.by_ref().take(MOST).for_each(|message| say("warning", &message));
    if let rest @ 1.. = messages.count() {
        say("warning", &format!("and {rest} more, which --report lists"));
    }
    if results.is_converged() { Ending::Converged } else { Ending::Unfinished }
}
