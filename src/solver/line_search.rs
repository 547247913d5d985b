//! Armijo's rule on scalars read back from the backend, several step lengths to a pass.

use super::convergence::Convergence;
use crate::backend::{Iterate, Layout, Passes, TRIALS};
use crate::model::error::Result;

/// The share of the first-order decrease that a step must deliver.
const SUFFICIENT: f64 = 0.05;
const LADDER: [f64; TRIALS] = [1.0, 0.5, 0.25, 0.08];
/// From one ladder to the next.
const RETREAT: f64 = 0.02;
/// A search fails once its ladder starts below this.
const SHORTEST: f64 = 1e-40;

/// A search along one iterate's step, which has this derivative at length 0.
#[derive(Clone, Copy, Debug)]
pub(super) struct Search {
    pub(super) slope: f64,
    longest: f64,
}

pub(super) enum Verdict {
    Accepted(f64),
    TryShorter,
    /// No step makes progress that the arithmetic can see.
    Failed,
}

impl Search {
    pub(super) fn new(slope: f64) -> Self {
        Self { slope, longest: 1.0 }
    }

    /// Sets the iterate's trials and budgets for [`Passes::remainders`].
    pub(super) fn offer(
        &self,
        layout: Layout,
        iterate: &mut Iterate,
        convergence: &mut Convergence,
    ) {
        iterate.trials = LADDER.map(|share| share * self.longest);
        iterate.budgets = iterate.trials.map(|length| {
            let budget = -(1.0 - SUFFICIENT) * length * self.slope
                - convergence.separable.remainder(layout, iterate, length);
            if budget.is_nan() { -1.0 } else { budget }
        });
        convergence.work.passes += 1;
    }

    pub(super) fn judge(&mut self, iterate: &Iterate) -> Verdict {
        match (0..TRIALS).find(|&k| iterate.remainders[k] <= iterate.budgets[k]) {
            Some(k) => Verdict::Accepted(iterate.trials[k]),
            None if self.slope < 0.0 && self.longest > SHORTEST => {
                self.longest *= RETREAT;
                Verdict::TryShorter
            }
            None => Verdict::Failed,
        }
    }
}

/// Searches in every active iterate, and sets its `advance` to the length found, or to 0.
pub(super) fn search_all(
    backend: &mut dyn Passes,
    layout: Layout,
    iterates: &mut [Iterate],
    convergences: &mut [Convergence],
    slope: impl Fn(&Iterate) -> f64,
) -> Result<()> {
    let mut searches: smallvec::SmallVec<[_; 1]> =
        iterates.iter().map(|iterate| (iterate.active, Search::new(slope(iterate)))).collect();
    for (iterate, (_, search)) in iterates.iter_mut().zip(&searches) {
        iterate.advance = 0.0;
        iterate.active &= search.slope < 0.0;
    }
    while iterates.iter().any(|iterate| iterate.active) {
        for ((iterate, convergence), (_, search)) in
            iterates.iter_mut().zip(&mut *convergences).zip(&searches)
        {
            if iterate.active {
                search.offer(layout, iterate, convergence);
            }
        }
        backend.remainders(iterates)?;
        for (iterate, (_, search)) in
            iterates.iter_mut().zip(&mut searches).filter(|(iterate, _)| iterate.active)
        {
            match search.judge(iterate) {
                Verdict::Accepted(length) => (iterate.advance, iterate.active) = (length, false),
                Verdict::Failed => iterate.active = false,
                Verdict::TryShorter => {}
            }
        }
    }
    iterates
        .iter_mut()
        .zip(searches)
        .for_each(|(iterate, (was_active, _))| iterate.active = was_active);
    Ok(())
}
