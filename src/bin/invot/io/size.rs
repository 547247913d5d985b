//! Refusing what is too large before allocating it.

use std::path::Path;

use crate::failure::{Failure, Result};

/// A table of 32,768 by 32,768.
const MOST_CELLS: f64 = (1u64 << 30) as f64;
/// The table, its cost and the solver's weights.
const BYTES_PER_CELL: f64 = 8.0 * 2.3;

pub fn ensure_bytes(path: &Path, bytes: f64, what: &str) -> Result<()> {
    if bytes < 256e6 {
        return Ok(());
    }
    let Ok(mut system) = sysinfo::System::new() else { return Ok(()) };
    system.refresh_memory();
    let limit = system
        .cgroup_limits()
        .map_or(u64::MAX, |limits| limits.total_memory.saturating_sub(limits.rss));
    let free = system.available_memory().min(limit) as f64;
    if free == 0.0 || bytes <= free {
        return Ok(());
    }
    let (needed, free) = (bytes / 1e9, free / 1e9);
    Err(Failure::in_file(
        path,
        format!(
            "{what} needs about {needed:.1} GB of memory and {free:.1} GB is free; merge types or split the work"
        ),
    ))
}

pub fn ensure_tables(path: &Path, count: usize, rows: usize, cols: usize) -> Result<()> {
    let cells = rows as f64 * cols as f64;
    let what = if count == 1 {
        format!("a {rows}×{cols} table")
    } else {
        format!("a stack of {count} tables of {rows}×{cols}")
    };
    let bytes = BYTES_PER_CELL * cells * count as f64;
    if cells > MOST_CELLS {
        let needed = bytes / 1e9;
        return Err(Failure::in_file(
            path,
            format!(
                "{what} is past the limit of 32768×32768 cells, and needs about {needed:.1} GB of memory; merge types"
            ),
        ));
    }
    ensure_bytes(path, bytes, &what)
}
