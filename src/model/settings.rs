//! How to solve.

use std::fmt;
use std::ops::ControlFlow;
use std::str::FromStr;
use std::sync::Arc;

use crate::model::error::{Error, Result};
use crate::model::regularizer::Regularizer;

/// Gives an enum the command's names, through `Display` and `FromStr`.
macro_rules! named {
    ($type:ty, $option:literal, $($variant:ident => $name:literal),+) => {
        impl fmt::Display for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.pad(match self { $(Self::$variant => $name),+ })
            }
        }

        impl FromStr for $type {
            type Err = Error;

            fn from_str(name: &str) -> Result<Self> {
                match name {
                    $($name => Ok(Self::$variant),)+
                    _ => Err(Error::setting(format!(
                        "unknown {} {name:?}; use one of {}", $option, [$($name),+].join(", ")
                    ))),
                }
            }
        }
    };
}
pub(crate) use named;

/// The algorithm. All iterative methods reach the same optimum.
///
/// ```
/// assert_eq!("ibcd-gradient".parse(), Ok(invot::Method::IbcdGradient));
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Method {
    /// The fastest method for the cost set.
    #[default]
    Auto,
    /// Newton's method; for metric, Euclidean and custom sets, within a method for their constraints.
    Newton,
    /// The paper's block descent, with a Newton step for the cost.
    Ibcd,
    /// The paper's block descent, with a projected-gradient step for the cost.
    IbcdGradient,
    /// The paper's exact alternating minimisation.
    Alternating,
    /// No iteration. It converges only when the table is the exact plan of a cost in the set.
    ClosedForm,
}

named!(Method, "method", Auto => "auto", Newton => "newton", Ibcd => "ibcd",
    IbcdGradient => "ibcd-gradient", Alternating => "alternating", ClosedForm => "closed-form");

/// Where the passes over the table run.
///
/// ```
/// assert_eq!(invot::Backend::Cpu.to_string(), "cpu");
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Backend {
    /// A hardware GPU for large work that suits it, and otherwise the CPU.
    #[default]
    Auto,
    /// Multi-threaded SIMD.
    Cpu,
    /// Any wgpu adapter, software ones included. Fails if there is none.
    Gpu,
    /// Plain scalar f64, to cross-check the others.
    Reference,
}

named!(Backend, "backend", Auto => "auto", Cpu => "cpu", Gpu => "gpu", Reference => "reference");

/// The accuracy that a solve may promise.
///
/// ```
/// let settings = invot::Settings::new().precision(invot::Precision::Single);
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Precision {
    /// f64. A GPU run ends with f64 steps on the host.
    #[default]
    Double,
    /// f32, on every backend. A GPU run has no host refinement.
    Single,
}

named!(Precision, "precision", Double => "double", Single => "single");

/// The state of one problem, as given to the [progress callback](Settings::progress).
///
/// ```
/// use std::ops::ControlFlow;
/// use invot::{Matrix, Problem, Settings, Status};
///
/// let table = Matrix::from_rows(&[[9.0, 3.0, 1.0], [2.0, 8.0, 4.0], [2.0, 1.0, 7.0]])?;
/// let impatient = Settings::new().progress(|progress| match progress.iteration() {
///     0 => ControlFlow::Continue(()),
///     _ => ControlFlow::Break(()),
/// });
/// assert_eq!(invot::recover(&Problem::new(&table), &impatient)?.status(), Status::Interrupted);
/// # Ok::<(), invot::Error>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Progress {
    pub(crate) problem: usize,
    pub(crate) iteration: usize,
    pub(crate) residual: f64,
    pub(crate) finished: bool,
}

impl Progress {
    /// The position of the problem in its batch or stream.
    pub fn problem(&self) -> usize {
        self.problem
    }

    /// The iterations that the problem has taken so far.
    pub fn iteration(&self) -> usize {
        self.iteration
    }

    /// Its residual now.
    pub fn residual(&self) -> f64 {
        self.residual
    }

    /// True exactly once for each problem, when its result or error is ready.
    pub fn finished(&self) -> bool {
        self.finished
    }
}

type Listener = dyn Fn(&Progress) -> ControlFlow<()> + Send + Sync;

#[derive(Clone)]
pub(crate) struct Callback(pub(crate) Arc<Listener>);

impl fmt::Debug for Callback {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Callback")
    }
}

/// The regularization, the method and where it runs. Values are checked when they are used.
///
/// ```
/// use invot::{Backend, Regularizer, Settings};
///
/// let settings = Settings::new()
///     .reg(Regularizer::FermiDirac)
///     .gamma(0.1)
///     .backend(Backend::Cpu)
///     .tol(1e-10)
///     .threads(1);
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Settings {
    pub(crate) reg: Regularizer,
    pub(crate) gamma: f64,
    pub(crate) lambda: f64,
    pub(crate) l1: f64,
    pub(crate) method: Method,
    pub(crate) backend: Backend,
    pub(crate) precision: Precision,
    pub(crate) tol: Option<f64>,
    pub(crate) max_iter: Option<usize>,
    pub(crate) threads: Option<usize>,
    pub(crate) progress: Option<Callback>,
    /// The caller's device. Only the GPU backend knows its type.
    #[cfg(feature = "gpu")]
    pub(crate) gpu: Option<Arc<dyn std::any::Any + Send + Sync>>,
}

impl Default for Settings {
    fn default() -> Self {
        Self::new()
    }
}

impl Settings {
    /// Entropy, γ = 1, no penalties, and the method and backend chosen automatically.
    pub fn new() -> Self {
        Self {
            reg: Regularizer::default(),
            gamma: 1.0,
            lambda: 0.0,
            l1: 0.0,
            method: Method::default(),
            backend: Backend::default(),
            precision: Precision::default(),
            tol: None,
            max_iter: None,
            threads: None,
            progress: None,
            #[cfg(feature = "gpu")]
            gpu: None,
        }
    }

    /// The regularizer φ.
    pub fn reg(self, reg: Regularizer) -> Self {
        Self { reg, ..self }
    }

    /// The strength γ > 0 of the regularizer. Without penalties, the cost is proportional to it.
    pub fn gamma(self, gamma: f64) -> Self {
        Self { gamma, ..self }
    }

    /// The ridge penalty λ ≥ 0 on potentials and cost. It keeps every cost finite, and biases it.
    pub fn lambda(self, lambda: f64) -> Self {
        Self { lambda, ..self }
    }

    /// The lasso penalty on the coefficients of a linear or bilinear cost.
    pub fn l1(self, l1: f64) -> Self {
        Self { l1, ..self }
    }

    /// The algorithm for recovery. The forward problem always uses Newton's method.
    pub fn method(self, method: Method) -> Self {
        Self { method, ..self }
    }

    /// Where the passes run.
    pub fn backend(self, backend: Backend) -> Self {
        Self { backend, ..self }
    }

    /// The accuracy that a solve may promise.
    pub fn precision(self, precision: Precision) -> Self {
        Self { precision, ..self }
    }

    /// The residual at which a solve has converged: 1e-8, or 1e-4 in single precision.
    pub fn tol(self, tol: f64) -> Self {
        Self { tol: Some(tol), ..self }
    }

    /// The most iterations for each problem. The default suits the method.
    pub fn max_iter(self, max_iter: usize) -> Self {
        Self { max_iter: Some(max_iter), ..self }
    }

    /// The number of CPU threads. The default is the current rayon pool, usually all cores.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads: Some(threads), ..self }
    }

    /// Calls `callback` after each iteration of each problem, from any thread.
    ///
    /// Once it returns `Break`, every unfinished problem of the call ends with its best iterate.
    pub fn progress(
        self,
        callback: impl Fn(&Progress) -> ControlFlow<()> + Send + Sync + 'static,
    ) -> Self {
        Self { progress: Some(Callback(Arc::new(callback))), ..self }
    }

    pub(crate) fn tolerance(&self) -> f64 {
        self.tol.unwrap_or(match self.precision {
            Precision::Double => 1e-8,
            Precision::Single => 1e-4,
        })
    }

    pub(crate) fn validate(&self) -> Result<()> {
        let demand = |holds: bool, option: &str, value: f64, range: &str| match holds {
            true => Ok(()),
            false => Err(Error::setting(format!("{option} is {value}; it must be {range}"))),
        };
        for (option, value) in [("gamma", self.gamma), ("tol", self.tolerance())] {
            demand(value.is_normal() && value > 0.0, option, value, "a finite number above 0")?;
        }
        for (option, value) in [("lambda", self.lambda), ("l1", self.l1)] {
            demand(value.is_finite() && value >= 0.0, option, value, "a finite number, 0 or more")?;
        }
        if let Regularizer::Beta(beta) = self.reg {
            demand(beta > 0.0 && beta < 1.0, "beta", beta, "strictly between 0 and 1")?;
        }
        let threads = self.threads.unwrap_or(1);
        demand((1..=1024).contains(&threads), "threads", threads as f64, "between 1 and 1024")
    }
}
