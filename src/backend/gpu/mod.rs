//! The GPU: opening a device, and three families of kernels that `docs/gpu.md` describes.

mod adapters;
pub(crate) mod clock;
mod commands;
mod context;
mod counters;
mod description;
mod features;
mod fork;
pub(crate) mod resident;
mod room;
mod scale;
mod shaders;
mod sparse;
mod tiles;

#[cfg(test)]
pub(crate) mod tests;

use std::fmt;
use std::mem::ManuallyDrop;
use std::sync::{Arc, Mutex, OnceLock};

use self::context::{Context, lock};
pub use self::counters::GpuCounters;
use super::devices::Device;
use crate::model::error::Result;
use crate::model::{capacity, settings::Settings};

/// An open GPU device, with the kernels compiled for it so far.
///
/// Clones share the device, and several threads may solve on it at once.
///
/// ```
/// use invot::{Gpu, Matrix, Problem, Settings};
///
/// let settings = match Gpu::new() {
///     Ok(gpu) => Settings::new().gpu(gpu),
///     Err(_) => Settings::new(),
/// };
/// let table = Matrix::from_rows(&[[50.0, 3.0], [4.0, 40.0]])?;
/// let solution = invot::recover(&Problem::new(&table), &settings)?;
/// assert!(solution.cost()[(0, 1)] > 0.0);
/// # Ok::<(), invot::Error>(())
/// ```
#[derive(Clone)]
pub struct Gpu {
    context: ManuallyDrop<Arc<Context>>,
}

impl Gpu {
    /// Opens the first adapter of [`devices`](crate::devices) that works: hardware before software.
    ///
    /// `WGPU_BACKEND` (`vulkan`, `metal`, `dx12` or `gl`) narrows the choice. With no adapter, the
    /// error is [`ErrorKind::NoAdapter`](crate::ErrorKind::NoAdapter).
    ///
    /// ```
    /// match invot::Gpu::new() {
    ///     Ok(gpu) => println!("using {}", gpu.device().name),
    ///     Err(error) => assert_eq!(error.kind(), invot::ErrorKind::NoAdapter),
    /// }
    /// ```
    pub fn new() -> Result<Self> {
        adapters::open_first(adapters::ranked()?).map(Self::wrap)
    }

    /// Uses a device that the caller opened, within that device's limits.
    ///
    /// It needs no optional feature, and its error and device-lost handlers are left as they are.
    /// Fails if a limit is too small for any kernel to run, and names that limit.
    ///
    /// ```
    /// use invot::{Gpu, wgpu};
    ///
    /// # pollster::block_on(async {
    /// let instance = wgpu::Instance::default();
    /// if let Ok(adapter) = instance.request_adapter(&Default::default()).await {
    ///     let (device, queue) = adapter.request_device(&Default::default()).await?;
    ///     let gpu = Gpu::from_wgpu(device, queue)?;
    ///     assert_eq!(gpu.device().name, adapter.get_info().name);
    /// }
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// # }).unwrap();
    /// ```
    pub fn from_wgpu(device: wgpu::Device, queue: wgpu::Queue) -> Result<Self> {
        Context::new(device, queue).map(Self::wrap)
    }

    /// The adapter that this runs on.
    ///
    /// ```
    /// if let Ok(gpu) = invot::Gpu::new() {
    ///     assert!(invot::devices().contains(gpu.device()));
    /// }
    /// ```
    pub fn device(&self) -> &Device {
        &self.context.description
    }

    /// The work done so far, by this and its clones.
    ///
    /// ```
    /// if let Ok(gpu) = invot::Gpu::new() {
    ///     assert_eq!(gpu.counters().dispatches, 0);
    /// }
    /// ```
    pub fn counters(&self) -> GpuCounters {
        *self.context.counters()
    }

    fn wrap(context: Context) -> Self {
        Self { context: ManuallyDrop::new(Arc::new(context)) }
    }

    /// The process's own device, opened on first use and again after a loss.
    pub(crate) fn shared() -> Result<Self> {
        Self::share(Self::new)
    }

    /// The process's own device, or `None` if that would be a software adapter.
    pub(crate) fn shared_hardware() -> Result<Option<Self>> {
        static HAS_HARDWARE: OnceLock<bool> = OnceLock::new();
        let search =
            || adapters::may_have_hardware() && devices().iter().any(|device| !device.software);
        let open = || {
            let mut adapters = adapters::ranked()?;
            adapters.retain(|adapter| adapters::type_of(adapter) != wgpu::DeviceType::Cpu);
            adapters::open_first(adapters).map(Self::wrap)
        };
        let gpu = HAS_HARDWARE.get_or_init(search).then(|| Self::share(open)).transpose()?;
        Ok(gpu.filter(|gpu| !gpu.device().software))
    }

    fn share(open: impl FnOnce() -> Result<Self>) -> Result<Self> {
        static SHARED: Mutex<Option<Gpu>> = Mutex::new(None);
        fork::check()?;
        Self::renew(&mut lock(&SHARED), open)
    }

    fn renew(kept: &mut Option<Self>, open: impl FnOnce() -> Result<Self>) -> Result<Self> {
        // A failed device gives back its memory before the next one asks for any.
        match kept.take().filter(|gpu| !gpu.context.has_failed()) {
            Some(gpu) => Ok(kept.insert(gpu).clone()),
            None => Ok(kept.insert(open()?).clone()),
        }
    }

    /// Whether only one thread at a time may use it.
    pub(crate) fn is_serial(&self) -> bool {
        self.device().api == "gl"
    }

    /// Whether this thread is within a call that has a serial device to itself.
    pub(crate) fn is_in_turn(&self) -> bool {
        self.is_serial() && adapters::has_gl_turn()
    }

    /// Runs all of one call's work with this device.
    pub(crate) fn take_turn<T>(&self, work: impl FnOnce() -> T) -> T {
        if self.is_serial() && !fork::is_child() { adapters::take_gl_turn(work) } else { work() }
    }

    /// Refuses buffers that would take more of the host's memory than is free. Running out of that
    /// kills the process instead of failing.
    fn ensure_memory(&self, bytes: usize, need: impl FnOnce() -> String) -> Result<()> {
        let is_shared = matches!(self.device().kind.as_str(), "software" | "integrated");
        capacity::ensure(if is_shared { bytes as f64 / 8.0 } else { 0.0 }, need)
    }
}

impl fmt::Debug for Gpu {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Gpu").field(self.device()).finish()
    }
}

impl Drop for Gpu {
    fn drop(&mut self) {
        // In a forked child, closing the device would wait for the parent's threads.
        if fork::is_child() {
            return;
        }
        let is_serial = self.is_serial();
        // SAFETY: the field is never used again.
        let last = Arc::into_inner(unsafe { ManuallyDrop::take(&mut self.context) });
        if let Some(context) = last.filter(|_| is_serial) {
            adapters::take_gl_turn(|| drop(context));
        }
    }
}

/// There are none that a forked child could use.
pub(crate) fn devices() -> Vec<Device> {
    let adapters = adapters::ranked().unwrap_or_default();
    adapters.iter().map(|adapter| description::describe(&adapter.get_info())).collect()
}

impl Settings {
    /// The device to use whenever the backend is the GPU, in place of the process's shared one.
    pub fn gpu(self, gpu: Gpu) -> Self {
        Self { gpu: Some(Arc::new(gpu)), ..self }
    }

    pub(crate) fn given_gpu(&self) -> Option<Gpu> {
        self.gpu.as_ref()?.downcast_ref().cloned()
    }
}
