//! Inverse optimal transport on the GPU and the CPU.

#![warn(missing_docs)]

mod backend;
mod batch;
mod cost;
mod devices;
mod error;
mod forward;
mod inverse;
mod kkt;
mod labels;
mod limits;
mod matrix;
mod memory;
mod problem;
mod regularizer;
mod settings;
mod solution;
mod solver;
mod theory;

pub use nalgebra;
#[cfg(feature = "gpu")]
pub use wgpu;

#[cfg(feature = "gpu")]
pub use backend::gpu::{Gpu, GpuCounters};
pub use devices::{Device, devices};
pub use error::{Error, ErrorKind, Result};
pub use forward::{forward, forward_batch};
pub use inverse::{recover, recover_batch, recover_stream};
pub use kkt::kkt_residual;
pub use matrix::{Matrix, MatrixInput};
pub use problem::{CostSet, Problem, Projection, Start, Transport};
pub use regularizer::Regularizer;
pub use settings::{Backend, Method, Precision, Progress, Settings};
pub use solution::{Coefficient, Plan, Solution, Status, Work};
pub use theory::{Check, Violation, check, equivalence_gap, stability_bound};
