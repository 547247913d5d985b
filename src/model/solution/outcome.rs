//! How a solve went, whether inverse or forward.

use std::time::Duration;

use crate::model::settings::Backend;
use crate::model::warning::Warnings;

/// How a solve ended.
///
/// ```
/// assert_eq!(invot::Status::MaxIterations.to_string(), "max-iterations");
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Status {
    /// The residual is within the tolerance.
    Converged,
    /// The iterations ran out first.
    MaxIterations,
    /// More iterations will not help: rounding error keeps the residual above the tolerance, or the
    /// points of a map run off to infinity.
    PrecisionLimit,
    /// The progress callback stopped the solve.
    Interrupted,
}

#[derive(Clone, Debug)]
pub(crate) struct Outcome {
    pub(crate) status: Status,
    pub(crate) iterations: usize,
    pub(crate) gpu_iterations: usize,
    pub(crate) residual: f64,
    pub(crate) history: Vec<f64>,
    pub(crate) warnings: Warnings,
    pub(crate) backend: Backend,
    pub(crate) adapter: Option<String>,
    pub(crate) elapsed: Duration,
    pub(crate) host_time: Option<Duration>,
    pub(crate) row_potentials: Vec<f64>,
    pub(crate) col_potentials: Vec<f64>,
    pub(crate) work: Work,
}

/// The accessors that the answers of an inverse and a forward problem share.
macro_rules! outcome_accessors {
    () => {
        /// How the solve ended. Only [`Status::Converged`] vouches for the result.
        pub fn status(&self) -> Status {
            self.outcome.status
        }

        /// The iterations taken, on the GPU and the host together.
        pub fn iterations(&self) -> usize {
            self.outcome.iterations
        }

        /// How many of the iterations ran on the GPU.
        pub fn gpu_iterations(&self) -> usize {
            self.outcome.gpu_iterations
        }

        /// The residual before the first iteration, and after each one.
        pub fn history(&self) -> &[f64] {
            &self.outcome.history
        }

        /// What a reader of the result should know, with the types or features concerned.
        pub fn warnings(&self) -> &[String] {
            self.outcome.warnings.texts()
        }

        /// The same warnings, each with a kind that a program can match on.
        pub fn typed_warnings(&self) -> Vec<Warning> {
            self.outcome.warnings.to_vec()
        }

        /// The backend that ran, never [`Backend::Auto`].
        pub fn backend(&self) -> Backend {
            self.outcome.backend
        }

        /// The name of the adapter, if the backend was the GPU.
        pub fn adapter(&self) -> Option<&str> {
            self.outcome.adapter.as_deref()
        }

        /// The wall time taken. Problems that shared GPU dispatches share their time equally.
        pub fn elapsed(&self) -> Duration {
            self.outcome.elapsed
        }

        /// If the backend was the GPU, the CPU time that the host spent, added up over its threads.
        ///
        /// It leaves out waiting for the device and compiling kernels, and is shared like
        /// [`elapsed`](Self::elapsed). No device, however fast, can save this part.
        pub fn host_seconds(&self) -> Option<f64> {
            self.outcome.host_time.map(|time| time.as_secs_f64())
        }

        /// The potentials u, for mass scaled to total 1. Pooled tables follow one another.
        pub fn row_potentials(&self) -> &[f64] {
            &self.outcome.row_potentials
        }

        /// The potentials v, laid out like [`row_potentials`](Self::row_potentials).
        pub fn col_potentials(&self) -> &[f64] {
            &self.outcome.col_potentials
        }

        /// Counts of the costly operations.
        pub fn work(&self) -> Work {
            self.outcome.work
        }
    };
}
pub(super) use outcome_accessors;

/// Counts of the costly operations in one solve.
///
/// ```
/// use invot::{Matrix, Problem, Settings};
///
/// let table = Matrix::from_rows(&[[9.0, 3.0, 1.0], [2.0, 8.0, 4.0], [2.0, 1.0, 7.0]])?;
/// let work = invot::recover(&Problem::new(&table), &Settings::new())?.work();
/// assert!(work.passes > 0 && work.eigendecompositions == 0);
/// # Ok::<(), invot::Error>(())
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Work {
    /// Passes that evaluate the regularizer at every cell.
    pub passes: usize,
    /// Products with the Hessian in the potentials.
    pub hessian_products: usize,
    /// Eigendecompositions of an n×n matrix.
    pub eigendecompositions: usize,
}
