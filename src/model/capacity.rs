//! Refusing work that is too large, before it starts.

use super::error::{Error, ErrorKind, Result};
use crate::numeric::memory::{self, allocator, limits};

/// Below this many bytes, asking the system how much is free costs more than the solve.
const WORTH_ASKING_SYSTEM: f64 = 256e6;
/// The same for the room under a cap, which is far quicker to find.
const WORTH_ASKING_CAP: f64 = 1e6;

const REMEDY: &str = "merge types, split the work or use a larger machine";
const CAP_REMEDY: &str = "raise the limit on memory (ulimit -v or -d), or else";

/// Refuses work that needs more than the free memory for its `doubles` f64 values.
pub(crate) fn ensure(doubles: f64, work: impl FnOnce() -> String) -> Result<()> {
    ensure_or(doubles, work, REMEDY)
}

/// The same, with another remedy.
pub(crate) fn ensure_or(doubles: f64, work: impl FnOnce() -> String, remedy: &str) -> Result<()> {
    let needed = 8.0 * doubles;
    let is_short = |free: &u64| needed > *free as f64;
    let in_system = (needed >= WORTH_ASKING_SYSTEM).then(memory::free_bytes).flatten();
    let under_cap = (needed >= WORTH_ASKING_CAP).then(limits::room).flatten();
    let under_cap =
        under_cap.filter(|room| is_short(room) && !limits::can_allocate(needed as usize));
    let Some(free) = in_system.filter(is_short).into_iter().chain(under_cap).min() else {
        return Ok(());
    };
    let remedy = if under_cap.is_some() { &format!("{CAP_REMEDY} {remedy}") } else { remedy };
    let message = format!(
        "{} needs about {} of memory and {} is free; {remedy}",
        work(),
        size(needed),
        size(free as f64)
    );
    Err(Error::new(ErrorKind::TooLarge, message))
}

/// Refuses a step outside any supervised job, unless there is room for its `bytes` and for small
/// objects beside them.
pub fn ensure_headroom(bytes: usize) -> Result<()> {
    const SMALL_OBJECTS: usize = 2 << 20;
    allocator::renew_reserve();
    ensure(bytes.saturating_add(SMALL_OBJECTS) as f64 / 8.0, || "this call".into())
}

/// The error of work that no estimate refused, and in which an allocation of `bytes` failed.
pub(crate) fn exhausted(bytes: usize) -> Error {
    let remedy = if limits::is_capped() { &format!("{CAP_REMEDY} {REMEDY}") } else { REMEDY };
    let message =
        format!("the memory ran out, on a request for {} more; {remedy}", size(bytes as f64));
    Error::new(ErrorKind::TooLarge, message)
}

fn size(bytes: f64) -> String {
    match bytes {
        ..1e6 => format!("{:.0} kB", (bytes / 1e3).ceil()),
        ..WORTH_ASKING_SYSTEM => format!("{:.0} MB", bytes / 1e6),
        _ => format!("{:.1} GB", bytes / 1e9),
    }
}

/// Refuses a matrix of more cells than 32,768 by 32,768.
pub(crate) fn check_size(rows: usize, cols: usize) -> Result<()> {
    if rows * cols <= 1 << 30 {
        return Ok(());
    }
    let message = format!(
        "a {rows}×{cols} matrix is past the limit of 32768×32768 cells; merge types, or give a table of mostly zeros as a sparse one"
    );
    Err(Error::new(ErrorKind::TooLarge, message))
}

/// Refuses a fit that stores no table, but would take a day to visit its cells.
pub(crate) fn check_work(rows: usize, cols: usize) -> Result<()> {
    const MOST_CELLS: f64 = (1u64 << 40) as f64;
    if rows as f64 * cols as f64 <= MOST_CELLS {
        return Ok(());
    }
    let message = format!(
        "each pass of this fit would visit {rows}×{cols} cells, past the limit of about a million by a million; fit a sample, or merge types"
    );
    Err(Error::new(ErrorKind::TooLarge, message))
}
