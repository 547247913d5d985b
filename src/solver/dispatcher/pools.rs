//! The threads that a call runs on.

use std::sync::{Arc, Mutex, OnceLock, PoisonError, mpsc};

use rayon::{ThreadBuilder, ThreadPool, ThreadPoolBuilder};

use crate::model::error::{Error, ErrorKind, Result};
use crate::numeric::memory::limits;
use crate::numeric::memory::watch::{self, Watch};

/// Enough for a few concurrent callers, without hoarding threads.
const MOST_IDLE: usize = 4;
/// The standard library's stack for a thread.
const STACK_BYTES: u64 = 2 << 20;
/// What a thread maps as it starts, with a margin. It aborts the process if it cannot.
const START_BYTES: u64 = 256 << 10;

/// Pools between calls, each with the process that started it.
static IDLE: Mutex<Vec<(u32, ThreadPool)>> = Mutex::new(Vec::new());

/// Whether the caller would land in a global pool whose threads a fork left behind.
pub(super) fn is_orphaned() -> bool {
    static FIRST_PROCESS: OnceLock<u32> = OnceLock::new();
    rayon::current_thread_index().is_none()
        && *FIRST_PROCESS.get_or_init(std::process::id) != std::process::id()
}

/// Runs `work` where its parallel passes have threads, even in a forked process.
#[cfg(feature = "io")]
pub(crate) fn with_threads<T: Send>(work: impl FnOnce() -> T + Send) -> Result<T> {
    if is_orphaned() { run_alone(rayon::current_num_threads(), work) } else { Ok(work()) }
}

/// Runs `work` on threads that do nothing else meanwhile.
pub(super) fn run_alone<T: Send>(threads: usize, work: impl FnOnce() -> T + Send) -> Result<T> {
    // The threads that help a supervised job are under its watch, and so serve no other.
    if let Some(watch) = watch::with_current(Arc::clone) {
        watch::mark_shared();
        return Ok(run_on(&start(threads, Some(watch))?, work));
    }
    let pool = take(threads)?;
    let result = run_on(&pool, work);
    let mut idle = IDLE.lock().unwrap_or_else(PoisonError::into_inner);
    if idle.len() == MOST_IDLE {
        idle.remove(0);
    }
    idle.push((std::process::id(), pool));
    Ok(result)
}

fn run_on<T: Send>(pool: &ThreadPool, work: impl FnOnce() -> T + Send) -> T {
    let (sender, receiver) = mpsc::channel();
    // `install` would let a caller that is itself a worker start further calls while it waits.
    let result = pool.in_place_scope(|scope| {
        scope.spawn(move |_| {
            await_threads();
            drop(sender.send(work()));
        });
        receiver.recv()
    });
    result.expect("the scope passes on a panic of its work")
}

fn take(threads: usize) -> Result<ThreadPool> {
    let mut idle = IDLE.lock().unwrap_or_else(PoisonError::into_inner);
    let process = std::process::id();
    // A pool from before a fork has no threads to shut down.
    idle.extract_if(.., |(owner, _)| *owner != process).for_each(std::mem::forget);
    if let Some(place) = idle.iter().rposition(|(_, pool)| pool.current_num_threads() == threads) {
        return Ok(idle.remove(place).1);
    }
    drop(idle);
    start(threads, None)
}

fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

/// The threads whose stacks take a sixteenth of the `room`, or 0 if that is one for each core.
pub(super) fn affordable(room: Option<u64>) -> usize {
    let threads = room.map(|room| (room / (16 * STACK_BYTES)).max(1) as usize);
    threads.filter(|&threads| threads < cores()).unwrap_or(0)
}

/// Starts a pool, with rayon's default number of threads for 0.
pub(super) fn start(threads: usize, watch: Option<Arc<Watch>>) -> Result<ThreadPool> {
    let room = limits::room();
    if let Some(room) = room.filter(|_| watch.is_some()) {
        limits::share_heaps(if threads == 0 { cores() } else { threads }, room);
    }
    let spawn = |thread: ThreadBuilder| {
        // The earlier threads may not have started yet.
        let needed = STACK_BYTES + (thread.index() as u64 + 2) * START_BYTES;
        if limits::room().is_some_and(|room| room < needed) {
            return Err(std::io::ErrorKind::OutOfMemory.into());
        }
        let watch = watch.clone();
        let run = move || watch::under(watch.as_ref(), || thread.run());
        std::thread::Builder::new().spawn(run).map(drop)
    };
    ThreadPoolBuilder::new().num_threads(threads).spawn_handler(spawn).build().map_err(|error| {
        let which = if threads > 1 { format!("{threads} threads") } else { "a thread".into() };
        let (kind, limit) = match room {
            Some(_) => (ErrorKind::TooLarge, "memory"),
            None => (ErrorKind::InvalidSetting, "processes"),
        };
        let fewer = if threads > 1 { "ask for fewer with --threads, or " } else { "" };
        Error::new(
            kind,
            format!("cannot start {which} ({error}); {fewer}raise the limit on {limit}"),
        )
    })
}

/// Under a cap, waits until this pool's threads have started, lest work take the memory they need.
pub(super) fn await_threads() {
    if limits::is_capped() {
        rayon::broadcast(|_| ());
    }
}
