//! The caps that `ulimit -v` and `ulimit -d` put on a process, as batch systems set them.

use std::alloc::{GlobalAlloc, Layout, System};

/// Each cap in bytes, with the line of the process's status that counts against it.
#[cfg(target_os = "linux")]
fn caps() -> impl Iterator<Item = (u64, &'static str)> {
    let cap = |(resource, used)| {
        let mut limit = libc::rlimit64 { rlim_cur: 0, rlim_max: 0 };
        // SAFETY: the call only writes to `limit`.
        let is_known = unsafe { libc::getrlimit64(resource, &mut limit) } == 0;
        (is_known && limit.rlim_cur != u64::MAX).then_some((limit.rlim_cur, used))
    };
    [(libc::RLIMIT_AS, "VmSize:"), (libc::RLIMIT_DATA, "VmData:")].into_iter().filter_map(cap)
}

#[cfg(not(target_os = "linux"))]
fn caps() -> impl Iterator<Item = (u64, &'static str)> {
    std::iter::empty()
}

/// Whether the memory of this process has a cap.
pub fn is_capped() -> bool {
    caps().next().is_some()
}

/// The bytes that the process may still map, if it has a cap.
pub(crate) fn room() -> Option<u64> {
    let room = |(cap, used): (u64, &str)| {
        let status = std::fs::read_to_string("/proc/self/status").ok()?;
        let kilobytes: u64 = status.split_once(used)?.1.split_whitespace().next()?.parse().ok()?;
        Some(cap.saturating_sub(1024 * kilobytes))
    };
    caps().filter_map(room).min()
}

/// Whether one block of this size can be had. The heap may hold free memory that [`room`] counts
/// as used.
pub(crate) fn can_allocate(bytes: usize) -> bool {
    let Ok(layout) = Layout::array::<u8>(bytes.max(1)) else { return false };
    // SAFETY: the size is not 0.
    let block = std::hint::black_box(unsafe { System.alloc(layout) });
    if !block.is_null() {
        // SAFETY: the block was allocated just above, with this layout.
        unsafe { System.dealloc(block, layout) };
    }
    !block.is_null()
}

/// Keeps the heaps of `threads` new threads to an eighth of the `room`. glibc would reserve 64 MB
/// of address space for each thread, and map a page for every allocation of one that cannot have it.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
pub(crate) fn share_heaps(threads: usize, room: u64) {
    const HEAP: u64 = 64 << 20;
    let affordable = room / (8 * HEAP);
    if affordable < threads as u64 {
        // SAFETY: this only tunes the allocator. The main heap is one of those that it counts.
        unsafe { libc::mallopt(libc::M_ARENA_MAX, 1 + affordable as i32) };
    }
}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
pub(crate) fn share_heaps(_: usize, _: u64) {}
