//! The passes as WGSL compute shaders.

/// An open GPU device.
#[derive(Clone, Debug)]
pub struct Gpu {}

pub(crate) fn devices() -> Vec<crate::Device> {
    Vec::new()
}
