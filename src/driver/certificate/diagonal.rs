//! Whether it is the diagonal that spoils a fit, by an analysis of deviance.

use crate::model::warning::{Warning, WarningKind};

/// The share of the misfit that the diagonal cells must hold, where costs are at their bound.
const SHARE_AT_BOUND: f64 = 0.25;
/// The share that a map must lose without them. A map of too low a rank can lose half, since the
/// distance along its missing axes looks like a heavy diagonal.
const SHARE_OF_MAP: f64 = 2.0 / 3.0;
/// The least F ratio: the misfit for each diagonal cell, over the rest for each degree of freedom.
/// The second is for a smaller share. Tables whose true costs are all 0 give up to about 5.
const LEAST_RATIOS: [f64; 2] = [4.0, 10.0];
/// How many standard deviations of its χ² the diagonal's G² must be above chance.
const DEVIATIONS: f64 = 6.0;

/// A fit's divergence, and the part that goes when the diagonal is left out.
pub(crate) struct DiagonalMisfit {
    pub(crate) whole: f64,
    pub(crate) of_diagonal: f64,
    /// The observed cells on the diagonal.
    pub(crate) cells: usize,
    /// The degrees of freedom of the rest of the divergence.
    pub(crate) freedom: usize,
    /// How many individuals a divergence of 1 stands for.
    pub(crate) individuals: f64,
}

impl DiagonalMisfit {
    fn exceeds(&self, share: f64, ratio: f64) -> bool {
        let cells = self.cells as f64;
        let rest = (self.whole - self.of_diagonal) / self.freedom.max(1) as f64;
        self.of_diagonal >= share * self.whole
            && self.of_diagonal >= ratio * cells * rest
            && 2.0 * self.individuals * self.of_diagonal > cells + DEVIATIONS * (2.0 * cells).sqrt()
    }

    /// For a fit with this many pairs of its `types` at their bound, which only the diagonal sets.
    pub(crate) fn warning_at_bound(mut self, pairs: usize, types: usize) -> Option<Warning> {
        self.freedom += pairs;
        let is_cause = (pairs > 0 && self.exceeds(SHARE_AT_BOUND, LEAST_RATIOS[0]))
            || (2 * pairs >= types && self.exceeds(0.0, LEAST_RATIOS[1]));
        is_cause.then(|| WarningKind::AtBound.warning(
            "the diagonal spoils the fit: it is too light for the flows beside it, and so holds costs at their bound; --exclude-diagonal fits the flows between types alone",
        ))
    }

    pub(crate) fn warning_for_map(self) -> Option<Warning> {
        self.exceeds(SHARE_OF_MAP, LEAST_RATIOS[0]).then(|| {
            WarningKind::AtBound.warning(format!(
                "the diagonal spoils the map: {:.0}% of the misfit or more comes from fitting the stayers; --exclude-diagonal fits the flows between types alone",
                (100.0 * self.of_diagonal / self.whole).floor()
            ))
        })
    }
}
