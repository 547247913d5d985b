//! Telling that the points of a map run off to infinity, where there is no optimum to reach.
//!
//! Flows join the points, so as any of them leave, the cost of some pair with flow grows without
//! end, and potentials make up for it. The largest such cost is the map's *stretch*.

use crate::model::regularizer::Curve;
use crate::solver::objective::Objective;

/// A map is taken to have no finite optimum beyond this stretch.
const LONGEST_STRETCH: f64 = 3e3;
/// Nor has it one if a stint of this many steps stretches it by this share, and yet gains less than
/// this share of the lightest flow.
const STINT: usize = 10;
const LEAST_GROWTH: f64 = 1e-3;
const NO_GAIN: f64 = 1e-6;

#[derive(Default)]
pub(super) struct Flight {
    /// The stretch when this stint began, and its steps and gain since.
    stretch: f64,
    steps: usize,
    gain: f64,
    is_endless: bool,
}

impl Flight {
    /// Takes note of a point, and of the gain of the step from it. A ridge keeps every point finite.
    pub(super) fn record(&mut self, objective: &Objective, point: &[f64], gain: f64, scale: f64) {
        if objective.has_ridge || self.is_endless {
            return;
        }
        let flows = objective.cells.iter().filter(|cell| cell.observed > 0.0);
        let costs = flows
            .map(|cell| point[cell.places()[0]] / objective.family.unit(cell.observed).max(scale));
        let stretch = costs.fold(0.0, f64::max);
        if self.steps == STINT {
            self.is_endless = self.gain < NO_GAIN * objective.lightest_flow
                && stretch > (1.0 + LEAST_GROWTH) * self.stretch;
            *self = Self { stretch, steps: 0, gain: 0.0, ..*self };
        }
        self.is_endless |= stretch > LONGEST_STRETCH;
        self.steps += 1;
        self.gain += gain;
    }

    pub(super) fn is_endless(&self) -> bool {
        self.is_endless
    }
}
