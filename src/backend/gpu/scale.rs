//! The change of units that brings a member's cells near 1, where f32 serves them best.

use rayon::prelude::*;

use crate::backend::{Layout, ProblemData};
use crate::model::regularizer::{Curve, DeviceCurve};

/// A squared residual below this fraction of the first one is past what f32 can use.
pub(super) const SMALLEST_GOAL: f64 = 1e-20;
/// The most that an unknown is scaled by, which keeps its products finite.
pub(super) const LARGEST_SCALE: f64 = 1e18;

/// The largest magnitude that is sent to the device; `HUGE` in the shaders.
pub(super) const HUGE: f64 = 1e30;
/// Burg's curvature is the square of the mass, so scaled masses stay within this factor of 1.
const MASS_REACH: f64 = 1e13;

/// On the device, masses are `mass`·X and levels are `level`·z + `shift`.
#[derive(Clone, Copy, Debug)]
pub(super) struct Scale {
    pub(super) mass: f64,
    pub(super) level: f64,
    pub(super) shift: f64,
}

impl Scale {
    pub(super) fn new(layout: &Layout, member: &ProblemData) -> Self {
        let mass = 1.0 / typical_mass(member).unwrap_or(1.0 / layout.cells().max(1) as f64);
        let DeviceCurve { level, shift, .. } = layout.family.on_device(mass);
        Self { mass, level, shift }
    }

    pub(super) fn curvature(&self) -> f64 {
        self.mass / self.level
    }

    pub(super) fn objective(&self) -> f64 {
        self.mass * self.level
    }
}

/// The nearest f32 that the shaders can work with. NaN becomes 0.
pub(super) fn narrow(value: f64) -> f32 {
    if value.is_nan() { 0.0 } else { value.clamp(-HUGE, HUGE) as f32 }
}

/// Like [`narrow`], for a value whose being positive decides whether a site is there at all.
pub(super) fn narrow_mass(value: f64) -> f32 {
    narrow(if value > 0.0 { value.max(1.0 / HUGE) } else { value })
}

/// The positive values among some cells.
#[derive(Clone, Copy)]
struct Spread {
    count: f64,
    sum: f64,
    smallest: f64,
    largest: f64,
}

impl Spread {
    const EMPTY: Self = Self { count: 0.0, sum: 0.0, smallest: f64::INFINITY, largest: 0.0 };

    fn of(counts: &[f64], scale: f64) -> Self {
        let masses = counts.iter().map(|count| count * scale).filter(|&mass| mass > 0.0);
        let single = |mass| Self { count: 1.0, sum: mass, smallest: mass, largest: mass };
        masses.map(single).fold(Self::EMPTY, Self::join)
    }

    fn join(self, other: Self) -> Self {
        Self {
            count: self.count + other.count,
            sum: self.sum + other.sum,
            smallest: self.smallest.min(other.smallest),
            largest: self.largest.max(other.largest),
        }
    }
}

/// The mean positive mass, lowered as far as it takes to keep the smallest in range.
fn typical_mass(member: &ProblemData) -> Option<f64> {
    const RUN: usize = 1 << 16;
    let mut spread = Spread::EMPTY;
    for table in &member.tables {
        // Joining the runs in order makes the result the same for any number of threads.
        let runs = table.counts.par_chunks(RUN).map(|run| Spread::of(run, table.scale));
        spread = runs.collect::<Vec<_>>().into_iter().fold(spread, Spread::join);
    }
    let Spread { count, sum, smallest, largest } = spread;
    (count > 0.0).then(|| (sum / count).min(smallest * MASS_REACH).max(largest / MASS_REACH))
}
