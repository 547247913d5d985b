//! Runs work on other threads, while the caller waits without the GIL and watches for Ctrl-C.
//!
//! Whatever is long or large goes this way, since only there can it be interrupted, or run out of
//! memory without ending the process. The work owns what it reads, and so may outlive the call.

use std::cell::Cell;
use std::ops::ControlFlow;
use std::sync::mpsc::{Receiver, Sender, channel};
use std::thread::Thread;

use invot::front::{self, Allocator, Supervisor};
use invot::{ErrorKind, Settings};
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;

use crate::errors::{for_python, to_python_error};

#[global_allocator]
static ALLOCATOR: Allocator = Allocator;

/// What a small Python object takes, such as a label, with its copy in Rust.
pub const OBJECT_BYTES: usize = 160;

/// Raises `MemoryError` unless the calling thread can allocate this much, and a little more.
/// PyO3 would panic where Python cannot make an object.
pub fn ensure_headroom(bytes: usize) -> PyResult<()> {
    front::ensure_headroom(bytes).map_err(to_python_error)
}

/// The same settings, with which a solve stops once nobody waits for it.
pub fn stoppable(settings: &Settings) -> Settings {
    settings.clone().progress(|_| {
        if front::is_cancelled() { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    })
}

/// A step that needs the GIL. An error from it ends the whole call.
type Errand = Box<dyn FnOnce(Python) -> PyResult<()> + Send>;

/// The thread that waits for a job. It runs the job's Python code, since a thread of the job might
/// be halted while it held the GIL.
#[derive(Clone)]
pub struct Caller(Thread, Sender<Errand>);

pub struct Errands(Receiver<Errand>);

impl Caller {
    pub fn current() -> (Self, Errands) {
        let (sender, receiver) = channel();
        (Self(std::thread::current(), sender), Errands(receiver))
    }

    /// The result of `errand`, or `None` if the call has ended.
    pub fn ask<T: Send + 'static>(
        &self,
        errand: impl FnOnce(Python) -> PyResult<T> + Send + 'static,
    ) -> Option<T> {
        let (sender, receiver) = channel();
        self.1.send(Box::new(move |py| errand(py).map(|answer| _ = sender.send(answer)))).ok()?;
        self.0.unpark();
        receiver.recv().ok()
    }
}

/// The number of threads that a call asked for, if it did.
#[derive(Clone, Copy, PartialEq)]
pub struct Threads(pub Option<usize>);

impl Threads {
    /// Lends this thread's own supervisor. Rayon's global pool would hang in a forked process.
    fn with_supervisor<T>(self, work: impl FnOnce(&mut Supervisor) -> PyResult<T>) -> PyResult<T> {
        thread_local! {
            static LAST: Cell<Option<(u32, Threads, Supervisor)>> = const { Cell::new(None) };
        }
        let process = std::process::id();
        let mut supervisor = match LAST.take() {
            Some((owner, threads, last)) if (owner, threads) == (process, self) => last,
            last => {
                // A pool from before a fork has no threads to shut down.
                std::mem::forget(last.filter(|(owner, ..)| *owner != process));
                Supervisor::new(self.0).map_err(|error| match error.kind() {
                    ErrorKind::TooLarge => to_python_error(error),
                    _ => PyRuntimeError::new_err(for_python(&error.to_string())),
                })?
            }
        };
        let result = work(&mut supervisor);
        if !supervisor.is_spent() {
            LAST.set(Some((process, self, supervisor)));
        }
        result
    }

    /// Waits for `job` until Ctrl-C, and runs the `errands` that it asks for.
    pub fn serve<T: Send + 'static>(
        self,
        py: Python,
        errands: Option<Errands>,
        job: impl FnOnce() -> invot::Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let result = py.detach(move || {
            let poll = || {
                let mut waiting = errands.iter().flat_map(|errands| errands.0.try_iter());
                Python::attach(|py| {
                    py.check_signals().and_then(|()| waiting.try_for_each(|errand| errand(py)))
                })
            };
            self.with_supervisor(|supervisor| supervisor.run(job, poll))
        });
        let result = result?.map_err(to_python_error)?;
        ensure_headroom(0).map(|()| result)
    }

    /// Waits for `job` until Ctrl-C.
    pub fn run<T: Send + 'static>(
        self,
        py: Python,
        job: impl FnOnce() -> invot::Result<T> + Send + 'static,
    ) -> PyResult<T> {
        self.serve(py, None, job)
    }

    /// Copies what is already known. Only under a cap is that worth a change of thread.
    pub fn look_up<T: Send + 'static>(
        self,
        py: Python,
        copy: impl FnOnce() -> T + Send + 'static,
    ) -> PyResult<T> {
        if front::is_capped() { self.run(py, || Ok(copy())) } else { Ok(copy()) }
    }
}
