//! The allocator of the command and of the Python module, under which a supervised job that runs
//! out of memory ends alone, rather than with its process.

use std::alloc::{GlobalAlloc, Layout, System};
use std::ptr::null_mut;
use std::sync::atomic::{AtomicPtr, Ordering::SeqCst};

use super::watch;

/// A job's blocks are listed from this size up. Thread pools keep smaller ones in their queues,
/// which outlive the job, and listing those would also slow every allocation.
const LARGE: usize = 256 << 10;

/// Enough to report an error, once no other memory is left.
const RESERVE_LAYOUT: Layout = Layout::new::<[u8; 1 << 20]>();
static RESERVE: AtomicPtr<u8> = AtomicPtr::new(null_mut());

/// The system's allocator, but for what happens when that fails.
pub struct Allocator;

/// Sets the reserve aside, if it was spent and there is room.
pub(crate) fn renew_reserve() {
    if RESERVE.load(SeqCst).is_null() {
        // SAFETY: the size is not 0.
        replace_reserve(unsafe { System.alloc(RESERVE_LAYOUT) });
    }
}

fn replace_reserve(new: *mut u8) {
    let old = RESERVE.swap(new, SeqCst);
    if !old.is_null() {
        // SAFETY: the swap made this thread the only owner of a block with this layout.
        unsafe { System.dealloc(old, RESERVE_LAYOUT) };
    }
}

/// A thread of a job halts if `attempt` fails. Any other thread tries again with the reserve.
#[inline]
fn obtain(bytes: usize, attempt: impl Fn() -> *mut u8) -> *mut u8 {
    let block = attempt();
    if !block.is_null() {
        return block;
    }
    watch::with_current(|watch| watch.refuse(bytes));
    replace_reserve(null_mut());
    attempt()
}

#[inline]
fn list(block: *mut u8, layout: Layout) -> *mut u8 {
    if layout.size() >= LARGE {
        watch::with_current(|watch| watch.add_block(block, layout));
    }
    block
}

#[inline]
fn unlist(block: *mut u8, layout: Layout) {
    if layout.size() >= LARGE {
        watch::with_current(|watch| watch.remove_block(block));
    }
}

// SAFETY: each call goes to the system's allocator with the caller's arguments, and none unwinds.
unsafe impl GlobalAlloc for Allocator {
    #[inline]
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        list(obtain(layout.size(), || unsafe { System.alloc(layout) }), layout)
    }

    #[inline]
    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        list(obtain(layout.size(), || unsafe { System.alloc_zeroed(layout) }), layout)
    }

    #[inline]
    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        unlist(block, layout);
        unsafe { System.dealloc(block, layout) }
    }

    #[inline]
    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        let moved = obtain(size, || unsafe { System.realloc(block, layout, size) });
        unlist(block, layout);
        list(moved, unsafe { Layout::from_size_align_unchecked(size, layout.align()) })
    }
}
