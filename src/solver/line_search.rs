//! Armijo's rule on scalars read back from the backend, several step lengths to a pass.

use super::run::Run;
use crate::backend::{Lane, Layout, Passes, TRIALS};
use crate::error::Result;

/// The share of the first-order decrease that a step must deliver.
const SUFFICIENT: f64 = 0.05;
const LADDER: [f64; TRIALS] = [1.0, 0.5, 0.25, 0.08];
/// From one ladder to the next.
const RETREAT: f64 = 0.02;

/// A search along one lane's step, which has this derivative at length 0.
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

    /// Sets the lane's trials and budgets for [`Passes::remainders`].
    pub(super) fn offer(&self, layout: Layout, lane: &mut Lane, run: &mut Run) {
        lane.trials = LADDER.map(|share| share * self.longest);
        lane.budgets = lane.trials.map(|length| {
            let budget = -(1.0 - SUFFICIENT) * length * self.slope
                - run.local.remainder(layout, lane, length);
            if budget.is_nan() { -1.0 } else { budget }
        });
        run.work.passes += 1;
    }

    pub(super) fn judge(&mut self, lane: &Lane) -> Verdict {
        match (0..TRIALS).find(|&k| lane.remainders[k] <= lane.budgets[k]) {
            Some(k) => Verdict::Accepted(lane.trials[k]),
            None if self.slope < 0.0 && self.longest > 1e-40 => {
                self.longest *= RETREAT;
                Verdict::TryShorter
            }
            None => Verdict::Failed,
        }
    }
}

/// Searches in every active lane, and sets its `advance` to the length found, or to 0.
pub(super) fn search_all(
    backend: &mut dyn Passes,
    layout: Layout,
    lanes: &mut [Lane],
    runs: &mut [Run],
    slope: impl Fn(&Lane) -> f64,
) -> Result<()> {
    let mut searches: smallvec::SmallVec<[_; 1]> =
        lanes.iter().map(|lane| (lane.active, Search::new(slope(lane)))).collect();
    for (lane, (_, search)) in lanes.iter_mut().zip(&searches) {
        lane.advance = 0.0;
        lane.active &= search.slope < 0.0;
    }
    while lanes.iter().any(|lane| lane.active) {
        for ((lane, run), (_, search)) in lanes.iter_mut().zip(&mut *runs).zip(&searches) {
            if lane.active {
                search.offer(layout, lane, run);
            }
        }
        backend.remainders(lanes)?;
        for (lane, (_, search)) in
            lanes.iter_mut().zip(&mut searches).filter(|(lane, _)| lane.active)
        {
            match search.judge(lane) {
                Verdict::Accepted(length) => (lane.advance, lane.active) = (length, false),
                Verdict::Failed => lane.active = false,
                Verdict::TryShorter => {}
            }
        }
    }
    lanes.iter_mut().zip(searches).for_each(|(lane, (was_active, _))| lane.active = was_active);
    Ok(())
}
