//! An open device: its buffers, its submissions, and its failures as errors.

mod pipelines;
mod transfer;

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};
use std::time::{Duration, Instant};

use wgpu::BufferUsages;

use self::pipelines::Pipelines;
use self::transfer::Spares;
pub(super) use self::transfer::{Download, FloatPair, Mapping, Upload, download_buffer};
use super::room::Room;
use super::{GpuCounters, clock, description, fork};
use crate::backend::devices::Device;
use crate::model::error::{Error, ErrorKind, Result};

/// Up to this size, a write through the queue is cheaper than a submission of its own.
const LARGEST_QUEUE_WRITE: usize = 64 << 10;
/// GL cuts a longer wait short anyway. Tests wait so briefly that most work outlasts it.
const WAIT: Duration = Duration::from_micros(if cfg!(test) { 500 } else { 1_000_000 });
/// A device that takes longer over the work before one readback has hung.
const HARDWARE_PATIENCE: Duration = Duration::from_secs(300);
const SOFTWARE_PATIENCE: Duration = Duration::from_secs(3 * 3600);

pub(crate) struct Context {
    pub(crate) device: wgpu::Device,
    pub(crate) queue: wgpu::Queue,
    pub(crate) description: Device,
    pub(crate) room: Room,
    pipelines: Pipelines,
    counters: Mutex<GpuCounters>,
    spares: Mutex<Spares>,
    receipts: Mutex<Receipts>,
    has_failed: AtomicBool,
    /// Why the device was lost, once it is.
    loss: Arc<OnceLock<String>>,
    /// Drops all further work unreported, as Metal does with a command buffer that it aborts.
    #[cfg(test)]
    pub(crate) aborts: AtomicBool,
}

/// Every submission ends by copying a nonce for the host. Aborted work would otherwise read back
/// as zeros, which look like convergence.
struct Receipts {
    /// Each nonce, at its own place.
    stamps: wgpu::Buffer,
    unchecked: Vec<(Mapping, wgpu::SubmissionIndex, u32)>,
    /// Each with the nonce that it holds, which is never its next.
    spare: Vec<(wgpu::Buffer, u32)>,
}

const NONCES: u32 = 256;

impl Receipts {
    fn new(device: &wgpu::Device, queue: &wgpu::Queue) -> Self {
        let stamps = buffer(device, "invot stamps", NONCES as usize, BufferUsages::COPY_SRC);
        queue.write_buffer(&stamps, 0, bytemuck::cast_slice(&Vec::from_iter(0..NONCES)));
        Self { stamps, unchecked: Vec::new(), spare: Vec::new() }
    }
}

impl Context {
    pub(crate) fn new(device: wgpu::Device, queue: wgpu::Queue) -> Result<Self> {
        fork::check()?;
        let description = description::describe(&device.adapter_info());
        let room = Room::new(&device.limits())?;
        let (receipts, failure) = capture(&device, || Receipts::new(&device, &queue));
        let context = Self {
            device,
            queue,
            description,
            room,
            pipelines: Pipelines::default(),
            counters: Mutex::default(),
            spares: Mutex::default(),
            receipts: Mutex::new(receipts),
            has_failed: AtomicBool::new(false),
            loss: Arc::default(),
            #[cfg(test)]
            aborts: AtomicBool::new(false),
        };
        match failure {
            Some(failure) => Err(context.failure(&failure.to_string())),
            None => Ok(context),
        }
    }

    /// A device has one such callback, so a caller's own device is left with theirs. Its loss
    /// shows when a submission or a readback is refused.
    pub(crate) fn watch_for_loss(&self) {
        let loss = Arc::clone(&self.loss);
        self.device.set_device_lost_callback(move |reason, message| {
            loss.get_or_init(|| if message.is_empty() { format!("{reason:?}") } else { message });
        });
    }

    fn is_lost(&self) -> bool {
        self.loss.get().is_some()
    }

    /// Whether a fresh device is the safer choice.
    pub(crate) fn has_failed(&self) -> bool {
        self.is_lost() || self.has_failed.load(Ordering::Relaxed)
    }

    pub(crate) fn counters(&self) -> MutexGuard<'_, GpuCounters> {
        lock(&self.counters)
    }

    fn spares(&self) -> MutexGuard<'_, Spares> {
        lock(&self.spares)
    }

    pub(crate) fn failure(&self, cause: &str) -> Error {
        self.has_failed.store(true, Ordering::Relaxed);
        let name = &self.description.name;
        let what = match self.loss.get() {
            Some(reason) => format!("was lost ({reason})"),
            None => format!("failed ({})", cause.split_whitespace().collect::<Vec<_>>().join(" ")),
        };
        let message = format!("the GPU {name} {what}; try again, or use the cpu backend");
        Error::new(ErrorKind::Device, message)
    }

    /// Runs `work`, and returns what wgpu objects to as an error where it would otherwise panic.
    /// `need` says what was being asked for, in case memory runs out.
    pub(crate) fn guard<T>(
        &self,
        need: impl FnOnce() -> String,
        work: impl FnOnce() -> Result<T>,
    ) -> Result<T> {
        fork::check()?;
        // wgpu panics, past all error scopes, when a driver reports a loss during a wait.
        match capture(&self.device, || catch_unwind(AssertUnwindSafe(work))) {
            (_, Some(wgpu::Error::OutOfMemory { .. })) => {
                self.has_failed.store(true, Ordering::Relaxed);
                *self.spares() = Spares::default();
                let (name, need) = (&self.description.name, need());
                let message = format!("the GPU {name} has no room for {need}; use the cpu backend");
                Err(Error::new(ErrorKind::TooLarge, message))
            }
            (_, Some(failure)) => Err(self.failure(&failure.to_string())),
            _ if self.is_lost() => Err(self.failure("lost")),
            (Err(_), None) => Err(self.failure("its driver gave up")),
            (Ok(result), None) => result,
        }
    }

    /// A buffer of `length` words, all zero.
    pub(crate) fn buffer(&self, label: &str, length: usize, usage: BufferUsages) -> wgpu::Buffer {
        buffer(&self.device, label, length, usage)
    }

    pub(crate) fn storage(&self, label: &str, length: usize) -> wgpu::Buffer {
        self.buffer(label, length, BufferUsages::STORAGE | BufferUsages::COPY_SRC)
    }

    /// Writes `values` from the word at `start` on, ahead of the next submission.
    pub(crate) fn upload<T: bytemuck::Pod>(
        &self,
        buffer: &wgpu::Buffer,
        start: usize,
        values: &[T],
    ) -> Result<()> {
        let bytes = bytemuck::cast_slice(values);
        if bytes.len() > LARGEST_QUEUE_WRITE {
            let mut upload = Upload::new(self);
            upload.write(buffer, start, bytes)?;
            return upload.finish();
        }
        self.queue.write_buffer(buffer, 4 * start as u64, bytes);
        self.counters().bytes_uploaded += bytes.len() as u64;
        Ok(())
    }

    pub(crate) fn encoder(&self) -> wgpu::CommandEncoder {
        self.device.create_command_encoder(&Default::default())
    }

    pub(crate) fn submit(
        &self,
        mut encoder: wgpu::CommandEncoder,
    ) -> Result<wgpu::SubmissionIndex> {
        self.counters().submissions += 1;
        let mut receipts = lock(&self.receipts);
        let fresh = || (self.buffer("invot receipt", 1, BufferUsages::MAP_READ), 0);
        let (receipt, last) = receipts.spare.pop().unwrap_or_else(fresh);
        let nonce = last % (NONCES - 1) + 1;
        encoder.copy_buffer_to_buffer(&receipts.stamps, 4 * u64::from(nonce), &receipt, 0, 4);
        let commands = Some(encoder.finish());
        #[cfg(test)]
        let commands = commands.filter(|_| !self.aborts.load(Ordering::Relaxed));
        // A software GL driver does the device's work here, on the caller's thread.
        let submission = match self.description.software && self.description.api == "gl" {
            true => clock::uncounted(|| self.queue.submit(commands)),
            false => self.queue.submit(commands),
        };
        let submission = submission.ok_or_else(|| self.failure("it takes no more work"))?;
        let mapping = Mapping::request(receipt, wgpu::MapMode::Read, 4);
        receipts.unchecked.push((mapping, submission.clone(), nonce));
        Ok(submission)
    }

    /// Waits for all the work submitted so far, and fails unless all of it ran to its end.
    pub(crate) fn check_receipts(&self) -> Result<()> {
        // Another thread must not pass while its own receipts are being checked here.
        let mut receipts = lock(&self.receipts);
        for (mapping, submission, nonce) in
            std::mem::take(&mut receipts.unchecked).into_iter().rev()
        {
            let receipt = mapping.wait(self, &submission)?;
            if !receipt.get_mapped_range(..4).is_ok_and(|copy| *copy == nonce.to_ne_bytes()) {
                self.loss.get_or_init(|| "it dropped work that it had accepted".into());
            }
            receipt.unmap();
            receipts.spare.push((receipt, nonce));
        }
        if self.is_lost() { Err(self.failure("lost")) } else { Ok(()) }
    }

    pub(crate) fn wait(&self, submission: &wgpu::SubmissionIndex) -> Result<()> {
        let patience =
            if self.description.software { SOFTWARE_PATIENCE } else { HARDWARE_PATIENCE };
        let (started, submission_index) = (Instant::now(), Some(submission.clone()));
        let wait = wgpu::PollType::Wait { submission_index, timeout: Some(WAIT) };
        loop {
            match clock::uncounted(|| self.device.poll(wait.clone())) {
                _ if self.is_lost() => return Err(self.failure("lost")),
                Ok(_) => return Ok(()),
                Err(wgpu::PollError::Timeout) if started.elapsed() < patience => {}
                Err(failure) => return Err(self.failure(&failure.to_string())),
            }
        }
    }
}

pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn buffer(device: &wgpu::Device, label: &str, length: usize, usage: BufferUsages) -> wgpu::Buffer {
    device.create_buffer(&wgpu::BufferDescriptor {
        label: Some(label),
        size: 4 * length.max(4) as u64,
        usage: usage | BufferUsages::COPY_DST,
        mapped_at_creation: false,
    })
}

/// Scopes belong to the calling thread. A failed allocation comes first, as it causes the others.
fn capture<T>(device: &wgpu::Device, work: impl FnOnce() -> T) -> (T, Option<wgpu::Error>) {
    let validation = device.push_error_scope(wgpu::ErrorFilter::Validation);
    let internal = device.push_error_scope(wgpu::ErrorFilter::Internal);
    let memory = device.push_error_scope(wgpu::ErrorFilter::OutOfMemory);
    let result = work();
    let failures = [memory, internal, validation].map(|scope| pollster::block_on(scope.pop()));
    (result, failures.into_iter().flatten().next())
}
