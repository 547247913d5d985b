//! Large allocations: how much room there is for them, making them cheap, and surviving their failure.

pub(crate) mod allocator;
pub(crate) mod limits;
pub(crate) mod watch;

use bytemuck::Pod;

/// A zeroed buffer. Large ones use huge pages, since page faults would rival a whole pass.
pub(crate) fn zeroed<T: Pod>(length: usize) -> Vec<T> {
    let mut values: Vec<T> = bytemuck::zeroed_vec(length);
    advise_huge_pages(&mut values);
    values
}

/// Like [`zeroed`], but empty, with room for `length` values that the caller will write anyway.
#[cfg(feature = "gpu")]
pub(crate) fn reserved<T>(length: usize) -> Vec<T> {
    let mut values = Vec::with_capacity(length);
    advise_huge_pages(values.spare_capacity_mut());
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
fn advise_huge_pages<T>(values: &mut [T]) {
    const HUGE_PAGE: usize = 2 << 20;
    let (start, bytes) = (values.as_mut_ptr().cast::<u8>(), size_of_val(values));
    if bytes >= 2 * HUGE_PAGE {
        let skipped = start.addr().wrapping_neg() % HUGE_PAGE;
        let length = (bytes - skipped) / HUGE_PAGE * HUGE_PAGE;
        // SAFETY: the range lies within `values`, and this advice never alters its contents.
        unsafe { libc::madvise(start.add(skipped).cast(), length, libc::MADV_HUGEPAGE) };
    }
}

#[cfg(not(target_os = "linux"))]
fn advise_huge_pages<T>(_: &mut [T]) {}

/// The memory that the machine or the container has free, where the platform tells.
pub(crate) fn free_bytes() -> Option<u64> {
    let mut system = sysinfo::System::new().ok()?;
    system.refresh_memory();
    let mut free = system.available_memory();
    if let Some(limits) = own_cgroup_limits(&mut system).or_else(|| system.cgroup_limits()) {
        // A container's own free figure counts its reclaimable file cache as used.
        free = free.min(limits.total_memory.saturating_sub(limits.rss));
    }
    // Zero is what an unsupported platform reports.
    (free > 0).then_some(free)
}

/// A service or a batch job has a cgroup of its own, below the root's.
fn own_cgroup_limits(system: &mut sysinfo::System) -> Option<sysinfo::CGroupLimits> {
    let process = sysinfo::get_current_pid().ok()?;
    let nothing_more = sysinfo::ProcessRefreshKind::nothing().without_tasks();
    let only_this = sysinfo::ProcessesToUpdate::Some(&[process]);
    system.refresh_processes_specifics(only_this, false, nothing_more);
    system.process(process)?.cgroup_limits()
}
