//! What the threads of a supervised job share with the thread that waits for it.

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;
use std::collections::HashMap;
use std::ptr;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

/// The layout of each block, by its address.
type Blocks = HashMap<usize, Layout, foldhash::fast::FixedState>;

#[derive(Default)]
pub(crate) struct Watch {
    is_cancelled: AtomicBool,
    /// The size of an allocation that failed, or 0.
    refused: AtomicUsize,
    /// How many threads have stopped for good.
    halted: AtomicUsize,
    /// Whether the job has touched state that outlives it, such as a device or a cache.
    is_shared: AtomicBool,
    /// The large blocks that the job has allocated and not freed.
    blocks: Mutex<Blocks>,
}

thread_local! {
    /// The allocator reads this, so it must need no allocation and no destructor.
    static CURRENT: Cell<*const Arc<Watch>> = const { Cell::new(ptr::null()) };
}

/// Runs `work` with this thread under `watch`, or under none.
pub(crate) fn under<T>(watch: Option<&Arc<Watch>>, work: impl FnOnce() -> T) -> T {
    struct Restore(*const Arc<Watch>);
    impl Drop for Restore {
        fn drop(&mut self) {
            CURRENT.set(self.0);
        }
    }
    let _restore = Restore(CURRENT.replace(watch.map_or(ptr::null(), ptr::from_ref)));
    work()
}

/// Runs a short step that holds a lock of the whole process, or adds to what one guards. The step
/// is never halted, and its memory is not the job's.
pub fn unsupervised<T>(step: impl FnOnce() -> T) -> T {
    under(None, step)
}

pub(crate) fn with_current<T>(read: impl FnOnce(&Arc<Watch>) -> T) -> Option<T> {
    // SAFETY: `under` borrows the watch for as long as the pointer is set.
    unsafe { CURRENT.get().as_ref() }.map(read)
}

/// Whether nobody waits any longer for the job that this thread works on.
pub fn is_cancelled() -> bool {
    with_current(|watch| watch.is_cancelled.load(SeqCst)).unwrap_or(false)
}

/// Unwinds out of a job that was cancelled, and halts in one that has run out of memory.
pub(crate) fn checkpoint() {
    with_current(|watch| match watch.is_shared() {
        false if watch.refused().is_some() => watch.halt(),
        false if watch.is_cancelled.load(SeqCst) => std::panic::resume_unwind(Box::new(())),
        _ => {}
    });
}

/// Declares that this thread's job may leave memory where others can reach it, or hold their locks.
pub(crate) fn mark_shared() {
    with_current(|watch| watch.is_shared.store(true, SeqCst));
}

impl Watch {
    pub(crate) fn cancel(&self) {
        self.is_cancelled.store(true, SeqCst);
    }

    pub(crate) fn refused(&self) -> Option<usize> {
        Some(self.refused.load(SeqCst)).filter(|&bytes| bytes > 0)
    }

    pub(crate) fn halted(&self) -> usize {
        self.halted.load(SeqCst)
    }

    pub(crate) fn is_shared(&self) -> bool {
        self.is_shared.load(SeqCst)
    }

    /// Stops this thread for good, since an allocator may not unwind and a null would abort.
    pub(super) fn refuse(&self, bytes: usize) -> ! {
        self.refused.fetch_max(bytes, SeqCst);
        self.halt()
    }

    pub(crate) fn halt(&self) -> ! {
        self.halted.fetch_add(1, SeqCst);
        loop {
            std::thread::sleep(Duration::from_secs(1 << 20));
        }
    }

    fn blocks(&self) -> MutexGuard<'_, Blocks> {
        self.blocks.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn add_block(&self, block: *mut u8, layout: Layout) {
        unsupervised(|| {
            let mut blocks = self.blocks();
            if blocks.try_reserve(1).is_ok() {
                blocks.insert(block.expose_provenance(), layout);
            }
        });
    }

    pub(super) fn remove_block(&self, block: *mut u8) {
        self.blocks().remove(&block.addr());
    }

    /// Gives what a finished job has allocated to its caller, and gets ready for the next job.
    pub(crate) fn hand_over(&self) {
        self.blocks().clear();
        self.is_shared.store(false, SeqCst);
    }

    /// Frees the large blocks of a job that will never finish.
    ///
    /// # Safety
    ///
    /// Every thread of the job has halted, the job is not shared, and nothing that it returned
    /// will be read or dropped.
    pub(crate) unsafe fn free_blocks(&self) {
        for (address, layout) in self.blocks().drain() {
            // SAFETY: the block is live, and only the halted threads can reach it.
            unsafe { System.dealloc(ptr::with_exposed_provenance_mut(address), layout) };
        }
    }
}
