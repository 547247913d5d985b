//! The adapters on this machine.

/// A GPU adapter, as listed by [`devices`].
///
/// ```
/// for device in invot::devices() {
///     println!("{} ({}, software: {})", device.name, device.api, device.software);
/// }
/// ```
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Device {
    /// The name that its driver gives.
    pub name: String,
    /// `vulkan`, `metal`, `dx12` or `gl`.
    pub api: String,
    /// `discrete`, `integrated`, `virtual`, `software` or `other`.
    pub kind: String,
    /// Whether it emulates a GPU on the CPU. [`Backend::Auto`](crate::Backend::Auto) never picks one.
    pub software: bool,
}

/// The GPU adapters, the preferred one first. There are none without the `gpu` feature.
///
/// ```
/// let has_hardware = invot::devices().iter().any(|device| !device.software);
/// ```
pub fn devices() -> Vec<Device> {
    #[cfg(feature = "gpu")]
    return crate::backend::gpu::devices();
    #[cfg(not(feature = "gpu"))]
    Vec::new()
}
