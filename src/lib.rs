//! Inverse optimal transport on the GPU and the CPU.

#![warn(missing_docs)]

mod backend;
mod devices;
mod error;
mod labels;
mod matrix;
mod memory;
mod problem;
mod regularizer;
mod settings;
mod solution;

pub use nalgebra;

#[cfg(feature = "gpu")]
pub use backend::gpu::Gpu;
pub use devices::{Device, devices};
pub use error::{Error, ErrorKind, Result};
pub use matrix::{Matrix, MatrixInput};
pub use problem::{CostSet, Problem, Projection, Start, Transport};
pub use regularizer::Regularizer;
pub use settings::{Backend, Method, Precision, Progress, Settings};
pub use solution::{Coefficient, Plan, Solution, Status, Work};
