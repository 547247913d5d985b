//! Inverse optimal transport on the GPU and the CPU.
//!
//! From an observed table of matches or flows, [`recover`] finds the cost matrix whose regularized
//! transport plan is nearest to it. [`forward()`] goes the other way, from a cost to its plan.
//!
//! ```
//! use invot::{Matrix, Problem, Settings, Status};
//!
//! let moves = Matrix::from_rows(&[[820.0, 61.0, 12.0], [45.0, 910.0, 70.0], [9.0, 88.0, 640.0]])?;
//! let solution = invot::recover(&Problem::new(&moves), &Settings::new())?;
//! assert_eq!(solution.status(), Status::Converged);
//! assert!(solution.cost()[(0, 2)] > solution.cost()[(0, 1)]);
//! # Ok::<(), invot::Error>(())
//! ```
//!
//! A [`Problem`] holds the data and the [`CostSet`] to choose from. [`Settings`] holds the
//! [`Regularizer`], the [`Method`] and the [`Backend`]. Bad input is an [`Error`]; how a solve
//! ended is a [`Status`]. For many problems there are [`recover_batch`], [`recover_stream`] and
//! [`forward_batch`].
//!
//! The features `gpu` (wgpu) and `cli` (the binaries) are on by default, and neither is required.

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
#[cfg(feature = "_passes")]
#[doc(hidden)]
#[allow(missing_docs)]
pub mod passes;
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

#[cfg(doctest)]
#[doc = include_str!("../README.md")]
struct Readme;
