//! Taking out of the features what the potentials can absorb.

use super::equations::{Demeaning, Equations, MOST_FACTORED, reduce};
use super::preconditioner::exact_size;
use super::session::Session;
use crate::backend::features::{Point, Sums, Weighting};
use crate::model::error::Result;
use crate::numeric::memory;

/// Many vectors take about eight products each, at the speed of the factorization's own.
const UNKNOWNS_PER_VECTOR: usize = 20;
/// A reduced Hessian that is less than this share of G has lost too many digits.
const LEAST_KEPT_SHARE: f64 = 1e-4;

/// The features with what the potentials can absorb of them taken out.
pub(crate) struct Projection {
    pub(crate) demeaning: Demeaning,
    pub(crate) sums: Sums,
}

impl Session<'_> {
    /// The projection of the `wanted` features at `point`, whose linearization is `sums` and was
    /// the last. Where most of a feature is absorbed, the centres take that up and the rest is
    /// projected again.
    pub(crate) fn project(
        &mut self,
        point: &mut Point,
        weighting: Weighting,
        mut sums: Sums,
        wanted: &[bool],
        accuracy: f64,
    ) -> Result<Projection> {
        let (count, mut may_recentre) = (self.model.count(), self.model.geometry.takes_centres());
        let size = exact_size(&self.model);
        let vectors = wanted.iter().filter(|is_wanted| **is_wanted).count();
        self.prefers_factors |= size <= MOST_FACTORED.min(UNKNOWNS_PER_VECTOR * vectors);
        loop {
            let demeaning =
                Equations::new(self, &sums, Vec::new(), false).demean(wanted, accuracy)?;
            let is_lossy = |k: usize| {
                demeaning.reduced[k * (count + 1)] < LEAST_KEPT_SHARE * sums.gram[k * (count + 1)]
            };
            if !(std::mem::take(&mut may_recentre) && (0..count).any(is_lossy)) {
                return Ok(Projection { demeaning, sums });
            }
            point.recentre(&demeaning.effects);
            sums = self.linearize(point, weighting)?;
        }
    }

    /// Factors the Hessian from now on, where that fits in memory.
    pub(crate) fn prefer_factors(&mut self) {
        self.prefers_factors |= exact_size(&self.model) <= MOST_FACTORED;
    }

    /// Σ h·(Dₖ − effectsₖ)(Dₗ − effectsₗ), for the last linearization.
    pub(crate) fn gram_less(&mut self, sums: &Sums, effects: &[f64]) -> Result<Vec<f64>> {
        let mut products = memory::zeroed(effects.len());
        self.multiply(&mut effects.to_vec(), &[], &mut products)?;
        Ok(reduce(&self.model, sums, effects, products))
    }
}
