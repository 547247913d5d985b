//! A backend on a model: the count of its work, and the caller's wish to stop it.

use std::rc::Rc;

use super::preconditioner::{Preconditioner, exact_size};
use crate::backend::features::{FeaturePasses, Model, Point, SLOW_CELLS, Sums, Weighting};
use crate::model::error::Result;
use crate::solver::convergence::Convergence;

/// Up to this many unknowns, a factorization costs no more than the products that it saves.
const ALWAYS_FACTORED: usize = 128;

pub(crate) struct Session<'a> {
    pub(crate) model: Model<'a>,
    pub(crate) passes: &'a mut dyn FeaturePasses,
    pub(crate) convergence: &'a mut Convergence,
    /// Whether conjugate gradients have proved slower than a factorization.
    pub(super) prefers_factors: bool,
    /// Whether work was left out at the caller's wish, so that no solve can be trusted.
    pub(crate) was_stopped: bool,
    /// Whether the curvatures have all but stopped changing, so that blocks by type may be kept.
    pub(super) is_settled: bool,
    pub(super) type_blocks: Option<Rc<Preconditioner>>,
}

impl<'a> Session<'a> {
    pub(crate) fn new(
        model: Model<'a>,
        passes: &'a mut dyn FeaturePasses,
        convergence: &'a mut Convergence,
    ) -> Self {
        Self {
            model,
            passes,
            convergence,
            prefers_factors: exact_size(&model) <= ALWAYS_FACTORED,
            was_stopped: false,
            is_settled: false,
            type_blocks: None,
        }
    }

    /// Runs a pass. A slow one reports on its way, and is cut short if the caller asks.
    fn watched<T>(&mut self, pass: impl FnOnce(&mut dyn FeaturePasses) -> T) -> T {
        let is_slow = self.model.cells() >= SLOW_CELLS;
        if is_slow {
            self.passes.watch(Box::new(self.convergence.watcher()));
        }
        let result = pass(self.passes);
        self.was_stopped |= is_slow && self.convergence.is_asked_to_stop();
        result
    }

    pub(crate) fn linearize(&mut self, point: &mut Point, weighting: Weighting) -> Result<Sums> {
        self.convergence.work.passes += 1;
        self.watched(|passes| passes.linearize(point, weighting))
    }

    /// Once the caller has asked to stop, every product is zero, which ends conjugate gradients.
    pub(super) fn multiply(
        &mut self,
        vectors: &mut [f64],
        gains: &[f64],
        products: &mut [f64],
    ) -> Result<()> {
        if !self.was_stopped {
            self.convergence.work.hessian_products += vectors.len() / self.model.unknowns();
            self.watched(|passes| passes.multiply(vectors, gains, products))?;
        }
        if self.was_stopped {
            products.fill(0.0);
        }
        Ok(())
    }
}
