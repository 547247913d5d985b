//! The library as its users call it. One binary, since each links wgpu.

mod affinity;
mod awkward;
mod batches;
mod certificate;
mod conventions;
mod custom;
mod diagonal;
mod distances;
mod faint_links;
mod forward;
#[cfg(feature = "gpu")]
mod gpu;
mod layers;
mod maps;
mod matrix_free;
mod optima;
mod panels;
mod paper;
mod pooled;
mod prediction;
mod properties;
mod separation;
mod sparse;
mod statistics;
mod support;
mod sweep;
mod uncertainty;
mod useless_features;
