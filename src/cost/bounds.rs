//! A caller's set that only ties cells together and bounds them, as read off its projection.
//!
//! Boxes, symmetry, and one cost for each diagonal or block are all of this kind. Such a set can be
//! solved in any norm, where a projection alone serves only one that weighs all cells alike.

use std::collections::HashMap;

use super::Projector;
use super::skeleton::{Conditions, Inequality, Region};
use crate::numeric::random::scattered;
use crate::numeric::vector::largest;

/// How far, in units of γ, a projection is probed at first. Only one that passes for bounds there
/// is probed further, since an iterative one might never return.
const NEAR: f64 = 1024.0;
const FAR: f64 = 1e30;
/// The sizes of the matrices on which the projection must agree, beside those two.
const PROBES: [f64; 3] = [0.03, 1.0, 30.0];
/// The share of an entry, or of a near probe, that rounding may change.
const ROUNDING: f64 = 1e-10;

pub(crate) struct Bounds {
    /// The site of each cell. Cells of one site have one cost.
    pub(crate) sites: Vec<usize>,
    /// The least and the most for each site, which may be infinite.
    pub(crate) limits: Vec<[f64; 2]>,
}

impl Bounds {
    pub(crate) fn of(set: &mut dyn Projector) -> Option<Self> {
        let cells = set.weights().len();
        let mut project = |entry: &dyn Fn(usize) -> f64| {
            let mut matrix: Vec<f64> = (0..cells).map(entry).collect();
            set.project(&mut matrix, 0.0);
            largest(&matrix).is_finite().then_some(matrix)
        };
        let centre = project(&|_| 0.0)?;
        let (low, high) = (project(&|k| centre[k] - NEAR)?, project(&|k| centre[k] + NEAR)?);
        // Cells that go in unlike, and between their bounds, come out alike only if they are tied.
        let inside = project(&|k| low[k] + (high[k] - low[k]) * (0.5 + 0.25 * scattered(k)))?;
        let (mut numbers, mut firsts) = (HashMap::new(), Vec::new());
        let site = |cell: usize| {
            *numbers.entry(inside[cell].to_bits()).or_insert_with(|| {
                firsts.push(cell);
                firsts.len() - 1
            })
        };
        let mut bounds = Self { sites: (0..cells).map(site).collect(), limits: Vec::new() };

        for reach in [NEAR, FAR] {
            let (low, high) = (project(&|k| centre[k] - reach)?, project(&|k| centre[k] + reach)?);
            let limit = |end: f64| if end.abs() < 0.5 * FAR { end } else { end * f64::INFINITY };
            bounds.limits = firsts.iter().map(|&k| [limit(low[k]), limit(high[k])]).collect();
            for (probe, size) in PROBES.into_iter().chain([reach]).enumerate() {
                let entry = |k: usize| centre[k] + size * scattered((probe + 1) * cells + k);
                let mut own: Vec<f64> = (0..cells).map(entry).collect();
                bounds.project(&mut own);
                let is_alike =
                    |(a, b): (&f64, f64)| (a - b).abs() <= ROUNDING * (size.min(NEAR) + b.abs());
                own.iter().zip(project(&entry)?).all(is_alike).then_some(())?;
            }
        }
        Some(bounds)
    }

    pub(crate) fn by_cell(&self, sites: &[f64]) -> Vec<f64> {
        self.sites.iter().map(|&site| sites[site]).collect()
    }

    /// Replaces each value by the mean over its site.
    pub(crate) fn average(&self, values: &mut [f64]) {
        let mut sums = vec![(0.0, 0.0); self.limits.len()];
        for (&site, value) in self.sites.iter().zip(&*values) {
            sums[site] = (sums[site].0 + value, sums[site].1 + 1.0);
        }
        values.iter_mut().zip(&self.sites).for_each(|(own, &k)| *own = sums[k].0 / sums[k].1);
    }

    fn project(&self, cost: &mut [f64]) {
        self.average(cost);
        for (entry, &site) in cost.iter_mut().zip(&self.sites) {
            *entry = entry.max(self.limits[site][0]).min(self.limits[site][1]);
        }
    }

    /// Each bound is a further site, which does not move. The others start as near 0 as they can
    /// while `apart` from their bounds.
    pub(crate) fn region(&self, apart: f64) -> Region {
        let inside = |&[low, high]: &[f64; 2]| {
            let margin = apart.min(0.5 * (high - low));
            (low + margin).max(0.0).min(high - margin)
        };
        let mut start: Vec<f64> = self.limits.iter().map(inside).collect();
        let has_room = |&k: &usize| self.limits[k][0] < start[k] && start[k] < self.limits[k][1];
        let movable: Vec<usize> = (0..start.len()).filter(has_room).collect();
        let (mut pins, mut rows) = (HashMap::new(), Vec::new());
        for (site, side) in movable.iter().flat_map(|&site| [(site, 0), (site, 1)]) {
            let limit = self.limits[site][side];
            if limit.is_finite() {
                let pin = *pins.entry(limit.to_bits()).or_insert_with(|| {
                    start.push(limit);
                    start.len() - 1
                });
                let [lesser, greater] = [[pin, site], [site, pin]][side];
                rows.push(Inequality::between(lesser, greater));
            }
        }
        Region { conditions: Conditions::Linear(rows), start, movable, is_separable: true, apart }
    }
}

#[test]
fn ties_and_bounds_are_read_off_and_other_sets_are_not() {
    let read = |projection: &dyn crate::model::problem::Projection| {
        Bounds::of(&mut super::custom::Custom::new(projection, &[1.0; 4], 2, 2, 0.5))
    };
    let bounds = read(&|cost: &mut [f64], _: usize, _: usize| {
        let mean = (0.5 * (cost[1] + cost[2])).max(1.0);
        cost.copy_from_slice(&[0.0, mean, mean, cost[3].min(1e6)]);
    });
    let Bounds { sites, limits } = bounds.unwrap();
    assert_eq!(sites, [0, 1, 1, 2]);
    assert_eq!(limits, [[0.0, 0.0], [2.0, f64::INFINITY], [f64::NEG_INFINITY, 2e6]]);

    for radius in [1.0, 1e9] {
        let ball = |cost: &mut [f64], _: usize, _: usize| {
            let length = cost.iter().map(|entry| entry * entry).sum::<f64>().sqrt();
            cost.iter_mut().for_each(|entry| *entry *= (radius / length).min(1.0));
        };
        assert!(read(&ball).is_none(), "{radius}");
    }
    let ordered = |cost: &mut [f64], _: usize, _: usize| {
        let excess = 0.5 * (cost[0] - cost[1]).max(0.0);
        (cost[0], cost[1]) = (cost[0] - excess, cost[1] + excess);
    };
    assert!(read(&ordered).is_none());
}
