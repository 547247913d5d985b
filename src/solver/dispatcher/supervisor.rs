//! Runs a job on threads of its own while the caller waits, so that the caller outlives it.
//!
//! The job owns all that it uses. So the caller may walk away from it at any moment, whether or
//! not it has a checkpoint, and is left standing if it runs out of memory under
//! [`Allocator`](crate::numeric::memory::allocator::Allocator).

use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::sync::{Arc, Mutex, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use rayon::ThreadPool;

use super::pools;
use crate::model::capacity;
use crate::model::error::{Error, Result};
use crate::numeric::memory::watch::Watch;
use crate::numeric::memory::{allocator, limits};

/// How often the caller is asked whether to go on.
const POLL: Duration = Duration::from_millis(50);
/// How long a cancelled job may take to end before it is left to do so alone.
const TIME_TO_END: Duration = Duration::from_millis(300);
/// How long the other threads of a failed job may take to halt before its memory is given up.
const TIME_TO_HALT: Duration = Duration::from_secs(5);

/// Threads for one job after another.
pub struct Supervisor {
    pool: ThreadPool,
    watch: Arc<Watch>,
    is_spent: bool,
}

impl Supervisor {
    /// Starts this many threads or, by default, one for each core if there is room and else fewer.
    pub fn new(threads: Option<usize>) -> Result<Self> {
        allocator::renew_reserve();
        let watch = Arc::new(Watch::default());
        let start = |threads| pools::start(threads, Some(watch.clone()));
        let pool = match threads {
            Some(threads) => start(threads)?,
            None => start(pools::affordable(limits::room())).or_else(|_| start(1))?,
        };
        Ok(Self { pool, watch, is_spent: false })
    }

    /// Whether a job was cancelled or ran out of memory, after which the threads take no other.
    pub fn is_spent(&self) -> bool {
        self.is_spent
    }

    /// The result of `job`, or an error if memory ran out. Meanwhile `poll` is called on this
    /// thread, often and whenever it is unparked. An error from that cancels the job.
    pub fn run<T: Send + 'static, E>(
        &mut self,
        job: impl FnOnce() -> Result<T> + Send + 'static,
        mut poll: impl FnMut() -> std::result::Result<(), E>,
    ) -> std::result::Result<Result<T>, E> {
        allocator::renew_reserve();
        let outcome = Arc::new(Mutex::new(None));
        let (target, caller) = (outcome.clone(), thread::current());
        self.pool.spawn(move || {
            pools::await_threads();
            let result = catch_unwind(AssertUnwindSafe(job));
            *target.lock().unwrap_or_else(PoisonError::into_inner) = Some(result);
            caller.unpark();
        });
        let take = || outcome.lock().unwrap_or_else(PoisonError::into_inner).take();
        loop {
            thread::park_timeout(POLL);
            if let Some(bytes) = self.watch.refused() {
                // A result that came in spite of the failure would point to freed blocks.
                std::mem::forget(outcome);
                return Ok(Err(self.wind_up(bytes)));
            }
            if let Some(result) = take() {
                self.watch.hand_over();
                return Ok(result.unwrap_or_else(|panic| resume_unwind(panic)));
            }
            if let Err(reason) = poll() {
                self.is_spent = true;
                self.watch.cancel();
                wait_until(TIME_TO_END, || take().is_some());
                return Err(reason);
            }
        }
    }

    /// Takes back the memory of a job in which an allocation of this size has failed.
    fn wind_up(&mut self, bytes: usize) -> Error {
        self.is_spent = true;
        self.watch.cancel();
        if !self.watch.is_shared() {
            // A thread takes this up once it is idle, or waits for the one that failed.
            let watch = self.watch.clone();
            self.pool.spawn_broadcast(move |_| watch.halt());
            let have_halted = || self.watch.halted() == self.pool.current_num_threads();
            if wait_until(TIME_TO_HALT, have_halted) && !self.watch.is_shared() {
                // SAFETY: the threads have halted, and the caller has forgotten their result.
                unsafe { self.watch.free_blocks() };
            }
        }
        capacity::exhausted(bytes)
    }
}

fn wait_until(patience: Duration, is_done: impl Fn() -> bool) -> bool {
    let started = Instant::now();
    while !is_done() {
        if started.elapsed() > patience {
            return false;
        }
        thread::sleep(Duration::from_millis(2));
    }
    true
}
