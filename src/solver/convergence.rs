//! The progress of one problem, and the rule that ends it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use super::separable::SeparableTerms;
use crate::model::settings::{Callback, Precision, Progress, Settings};
use crate::model::solution::{Status, Work};
use crate::numeric::conjugate_gradients::System;

/// Scalar products take some hundredths of a second over this many cells.
const CELLS_BETWEEN_QUESTIONS: usize = 1 << 22;

/// The caller's callback, shared by all the problems of one call.
#[derive(Debug)]
pub(crate) struct Monitor {
    callback: Callback,
    stopped: AtomicBool,
}

impl Monitor {
    pub(crate) fn new(settings: &Settings) -> Option<Arc<Self>> {
        let callback = settings.progress.clone()?;
        Some(Arc::new(Self { callback, stopped: AtomicBool::new(false) }))
    }

    /// Tells the caller, and returns whether they have asked to stop, now or before.
    pub(crate) fn report(&self, progress: Progress) -> bool {
        if (self.callback.0)(&progress).is_break() {
            self.stopped.store(true, Ordering::Relaxed);
        }
        self.is_stopped()
    }

    pub(crate) fn is_stopped(&self) -> bool {
        self.stopped.load(Ordering::Relaxed)
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Convergence {
    pub(crate) separable: SeparableTerms,
    /// The change in level that matters to a typical cell.
    pub(crate) unit: f64,
    /// Errors in cost are relative to this: 1, or a typical cost if that is larger.
    pub(crate) scale: f64,
    pub(crate) tol: f64,
    pub(crate) max_iter: usize,
    /// The rounding error of the precision that the caller chose.
    pub(crate) epsilon: f64,
    /// The problem's position in the call, and who to tell about it.
    pub(crate) monitor: Option<(usize, Arc<Monitor>)>,

    /// Free for a method to find its own data for this problem, once the GPU has regrouped a batch.
    pub(crate) place: usize,

    pub(crate) status: Option<Status>,
    pub(crate) iterations: usize,
    pub(crate) gpu_iterations: usize,
    pub(crate) history: Vec<f64>,
    pub(crate) work: Work,
}

impl Convergence {
    pub(crate) fn new(settings: &Settings, unit: f64, default_max_iter: usize) -> Self {
        Self {
            unit,
            scale: 1.0,
            tol: settings.tolerance(),
            max_iter: settings.max_iter.unwrap_or(default_max_iter),
            epsilon: match settings.precision {
                Precision::Double => f64::EPSILON,
                Precision::Single => f32::EPSILON.into(),
            },
            history: Vec::with_capacity(16),
            ..Self::default()
        }
    }

    /// A silent run for a subproblem.
    pub(crate) fn inner(&self, tol: f64, max_iter: usize) -> Self {
        let (separable, unit, scale) = (self.separable.clone(), self.unit, self.scale);
        Self { separable, unit, scale, tol, max_iter, epsilon: f64::EPSILON, ..Self::default() }
    }

    pub(crate) fn absorb(&mut self, inner: &Self) {
        self.work.passes += inner.work.passes;
        self.work.hessian_products += inner.work.hessian_products;
    }

    pub(crate) fn is_running(&self) -> bool {
        self.status.is_none()
    }

    /// Repeats the last report, from the middle of a long iteration, and returns the answer.
    pub(crate) fn is_asked_to_stop(&self) -> bool {
        self.watcher()()
    }

    /// Does the same whenever it is called, from any thread.
    pub(crate) fn watcher(&self) -> impl Fn() -> bool + Send + Sync + use<> {
        let (monitor, iteration) = (self.monitor.clone(), self.iterations);
        let residual = self.history.last().copied().unwrap_or(f64::INFINITY);
        move || {
            monitor.as_ref().is_some_and(|(problem, monitor)| {
                monitor.report(Progress { problem: *problem, iteration, residual, finished: false })
            })
        }
    }

    /// A `system` whose solve ends once the caller asks to stop. A product visits `cells` cells.
    pub(crate) fn heeding<S: System>(&self, system: S, cells: usize) -> impl System + use<S> {
        Heeding { system, is_asked_to_stop: self.watcher(), cells, unheeded: 0 }
    }

    pub(crate) fn has_converged(&self) -> bool {
        self.status == Some(Status::Converged)
    }

    /// Takes back a claim of convergence, since the error is at least `residual`.
    pub(crate) fn withdraw(&mut self, residual: f64) {
        self.status = Some(Status::PrecisionLimit);
        self.history.last_mut().into_iter().for_each(|last| *last = last.max(residual));
    }

    pub(crate) fn residual(&self) -> f64 {
        self.history.last().copied().unwrap_or(f64::NAN)
    }

    /// The rounding error in a level made from values as large as `magnitude`.
    pub(crate) fn rounding(&self, backend_epsilon: f64, magnitude: f64) -> f64 {
        self.epsilon.max(backend_epsilon) * (magnitude + self.unit)
    }

    /// Records the estimated error of the current iterate, which cannot be trusted below `floor`.
    /// Returns whether to take another iteration; if not, it sets the status.
    pub(crate) fn proceed(&mut self, estimate: f64, floor: f64) -> bool {
        let residual = if estimate.is_nan() { f64::INFINITY } else { estimate.max(floor) };
        self.history.resize(self.iterations, residual);
        self.history.push(residual);
        let is_stopped = self.is_asked_to_stop();
        self.status = if residual <= self.tol {
            Some(Status::Converged)
        } else if estimate <= 4.0 * floor {
            Some(Status::PrecisionLimit)
        } else if is_stopped {
            Some(Status::Interrupted)
        } else if self.iterations >= self.max_iter {
            Some(Status::MaxIterations)
        } else {
            None
        };
        self.is_running()
    }
}

struct Heeding<S, F> {
    system: S,
    is_asked_to_stop: F,
    cells: usize,
    /// The cells visited since the caller was last asked.
    unheeded: usize,
}

impl<S: System, F: Fn() -> bool> System for Heeding<S, F> {
    fn multiply(&mut self, vector: &[f64], product: &mut [f64]) {
        self.unheeded += self.cells;
        if self.unheeded >= CELLS_BETWEEN_QUESTIONS {
            if (self.is_asked_to_stop)() {
                // Conjugate gradients end at a direction with no curvature.
                return product.fill(0.0);
            }
            self.unheeded = 0;
        }
        self.system.multiply(vector, product);
    }

    fn precondition(&mut self, residual: &[f64], result: &mut [f64]) {
        self.system.precondition(residual, result);
    }
}

/// Notices when a measure that should keep falling has stopped.
#[derive(Clone, Debug)]
pub(crate) struct Stall {
    best: f64,
    since_best: usize,
}

impl Default for Stall {
    fn default() -> Self {
        Self { best: f64::INFINITY, since_best: 0 }
    }
}

impl Stall {
    /// Whether `patience` measures in a row have failed to set a clear record.
    pub(crate) fn has_lasted(&mut self, measure: f64, patience: usize) -> bool {
        self.since_best += 1;
        if measure < 0.8 * self.best {
            *self = Self { best: measure, since_best: 0 };
        }
        self.since_best >= patience
    }
}
