//! An open device: its limits, its counters, and its failures as errors.

use std::sync::{Arc, Mutex, MutexGuard, OnceLock, PoisonError};

use super::{GpuCounters, adapters};
use crate::Device;
use crate::error::Result;

pub(super) struct Context {
    pub(super) device: wgpu::Device,
    pub(super) queue: wgpu::Queue,
    pub(super) description: Device,
    counters: Mutex<GpuCounters>,
    /// Why the device was lost, once it is.
    loss: Arc<OnceLock<String>>,
}

impl Context {
    pub(super) fn new(device: wgpu::Device, queue: wgpu::Queue) -> Result<Self> {
        let description = adapters::describe(&device.adapter_info());
        Ok(Self { device, queue, description, counters: Mutex::default(), loss: Arc::default() })
    }

    /// A device has one such callback, so a caller's own device is left with theirs.
    pub(super) fn watch_for_loss(&self) {
        let loss = Arc::clone(&self.loss);
        self.device.set_device_lost_callback(move |reason, message| {
            loss.get_or_init(|| if message.is_empty() { format!("{reason:?}") } else { message });
        });
    }

    pub(super) fn is_lost(&self) -> bool {
        self.loss.get().is_some()
    }

    pub(super) fn counters(&self) -> MutexGuard<'_, GpuCounters> {
        self.counters.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
