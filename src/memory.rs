//! Large allocations: refusing them in time, and making them cheap.

use bytemuck::Pod;

use crate::error::{Error, ErrorKind, Result};

/// Below this, asking the system how much is free costs more than the solve.
const WORTH_CHECKING: f64 = 256e6;

/// A zeroed buffer. Large ones use huge pages, since page faults would rival a whole pass.
pub(crate) fn zeroed<T: Pod>(length: usize) -> Vec<T> {
    let mut values: Vec<T> = bytemuck::zeroed_vec(length);
    advise_huge_pages(bytemuck::cast_slice_mut(&mut values));
    values
}

/// Makes `values` like [`zeroed`], in place if it has the room.
pub(crate) fn rezero<T: Pod>(values: &mut Vec<T>, length: usize) {
    if length > values.capacity() {
        *values = zeroed(length);
    } else {
        values.clear();
        values.resize(length, T::zeroed());
    }
}

#[cfg(target_os = "linux")]
fn advise_huge_pages(bytes: &mut [u8]) {
    const HUGE_PAGE: usize = 2 << 20;
    if bytes.len() >= 2 * HUGE_PAGE {
        let skipped = bytes.as_ptr().addr().wrapping_neg() % HUGE_PAGE;
        let aligned = &mut bytes[skipped..];
        let length = aligned.len() / HUGE_PAGE * HUGE_PAGE;
        // SAFETY: the range lies within `bytes`, and this advice never alters its contents.
        unsafe { libc::madvise(aligned.as_mut_ptr().cast(), length, libc::MADV_HUGEPAGE) };
    }
}

#[cfg(not(target_os = "linux"))]
fn advise_huge_pages(_: &mut [u8]) {}

/// Refuses work that needs more than the free memory for its `doubles` f64 values.
pub(crate) fn ensure(doubles: f64, work: impl FnOnce() -> String) -> Result<()> {
    let needed = 8.0 * doubles;
    if needed < WORTH_CHECKING {
        return Ok(());
    }
    let Ok(mut system) = sysinfo::System::new() else { return Ok(()) };
    system.refresh_memory();
    let mut free = system.available_memory();
    if let Some(limits) = system.cgroup_limits() {
        // A container's own free figure counts its reclaimable file cache as used.
        free = free.min(limits.total_memory.saturating_sub(limits.rss));
    }
    // Zero is what an unsupported platform reports.
    if free == 0 || needed <= free as f64 {
        return Ok(());
    }
    let message = format!(
        "{} needs about {:.1} GB of memory and {:.1} GB is free; merge types, split the work or use a larger machine",
        work(),
        needed / 1e9,
        free as f64 / 1e9
    );
    Err(Error::new(ErrorKind::TooLarge, message))
}

/// Refuses a matrix of more cells than 32,768 by 32,768.
pub(crate) fn check_size(rows: usize, cols: usize) -> Result<()> {
    if rows * cols <= 1 << 30 {
        return Ok(());
    }
    let message =
        format!("a {rows}×{cols} matrix is past the limit of 32768×32768 cells; merge types");
    Err(Error::new(ErrorKind::TooLarge, message))
}
