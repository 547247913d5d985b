//! Metrics, as the matrices with Cᵢⱼ + Cₖₖ ≤ Cᵢₖ + Cₖⱼ for all i, j and k.
//!
//! A pair with no flow costs as much as it may, which is the length of its shortest way round.
//! Hildreth's method projects on the set with a multiplier only for each triangle that is tight.

use std::collections::HashSet;

use rayon::prelude::*;

use super::Projector;
use super::skeleton::{Balance, Conditions, Grip, Inequality, Require, Skeleton, hollow};
use crate::numeric::packed::{entries, index};
use crate::numeric::paths::Paths;
use crate::numeric::simd::{Wide, vectors, with_simd};

/// An excess below this share of a cost is rounding, as where several ways are equally short.
const TIE: f64 = 1e-13;
/// The scans for broken triangles in one projection, and the sweeps between two scans.
const MOST_SCANS: usize = 100;
const MOST_SWEEPS: usize = 500;
/// While triangles are still being found, the ones in hand need only this share of their excess.
const POLISH: f64 = 0.02;
/// With fewer types, a scan is too quick to share among threads.
const MANY_TYPES: usize = 64;

/// The pair i and j, and the type k through which it may be shorter.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Triangle {
    pub(crate) i: usize,
    pub(crate) j: usize,
    pub(crate) k: usize,
}

struct Constraint {
    triangle: Triangle,
    /// Where Cᵢⱼ, Cₖₖ, Cᵢₖ and Cₖⱼ are in the upper triangle.
    entries: [usize; 4],
    /// How far each moves for a unit of violation removed.
    shares: [f64; 4],
    /// The violation removed so far.
    removed: f64,
}

impl Constraint {
    fn apply(&self, amount: f64, cost: &mut [f64]) {
        self.entries
            .iter()
            .zip(self.shares)
            .for_each(|(&entry, share)| cost[entry] -= amount * share);
    }
}

pub(super) struct Metric {
    n: usize,
    weights: Vec<f64>,
    /// Kept from one projection to the next, as a warm start.
    active: Vec<Constraint>,
}

impl Metric {
    pub(super) fn new(curvatures: &[f64], n: usize) -> Self {
        let mean = super::geometric_mean(curvatures);
        // Weights equal to the curvatures suit the splitting best, and equal ones suit Hildreth.
        let weight = |cell: usize| {
            (0.5 * (curvatures[cell] + curvatures[cell % n * n + cell / n]) * mean).sqrt()
        };
        Self { n, weights: (0..n * n).map(weight).collect(), active: Vec::new() }
    }

    fn constraint(&self, triangle: Triangle) -> Constraint {
        let (n, Triangle { i, j, k }) = (self.n, triangle);
        let entries = [(i, j), (k, k), (i, k), (k, j)].map(|(a, b)| a.min(b) * n + a.max(b));
        let ease =
            entries.map(|entry| if entry % (n + 1) == 0 { 1.0 } else { 0.5 } / self.weights[entry]);
        let sides = if i == j { 4.0 * ease[2] } else { ease[2] + ease[3] };
        let shares = [ease[0], ease[1], -ease[2], -ease[3]]
            .map(|ease_of_one| ease_of_one / (ease[0] + ease[1] + sides));
        Constraint { triangle, entries, shares, removed: 0.0 }
    }

    /// Returns the largest correction made.
    fn sweep(&mut self, cost: &mut [f64]) -> f64 {
        let mut largest = 0.0f64;
        for constraint in &mut self.active {
            let [long, apex, first, second] = constraint.entries.map(|entry| cost[entry]);
            let amount = (long + apex - first - second).max(-constraint.removed);
            constraint.removed += amount;
            constraint.apply(amount, cost);
            largest = largest.max(amount.abs());
        }
        largest
    }
}

impl Projector for Metric {
    fn weights(&self) -> &[f64] {
        &self.weights
    }

    fn project(&mut self, cost: &mut [f64], accuracy: f64) -> f64 {
        let n = self.n;
        for (i, j) in (0..n).flat_map(|i| (i + 1..n).map(move |j| (i, j))) {
            cost[i * n + j] = 0.5 * (cost[i * n + j] + cost[j * n + i]);
        }
        self.active.iter().for_each(|constraint| constraint.apply(constraint.removed, cost));
        let (mut error, mut worst) = (0.0, 0.0);
        for _ in 0..MOST_SCANS {
            let goal = accuracy.max(POLISH * worst);
            for _ in 0..MOST_SWEEPS {
                error = self.sweep(cost);
                if error <= goal {
                    break;
                }
            }
            self.active.retain(|constraint| constraint.removed > 0.0);
            crate::numeric::matrix::mirror_upper_triangle(cost, n);
            let mut found = violations(cost, n, accuracy);
            let known: HashSet<Triangle> =
                self.active.iter().map(|constraint| constraint.triangle).collect();
            found.retain(|(triangle, _)| !known.contains(triangle));
            worst = found.iter().map(|(_, excess)| *excess).fold(0.0, f64::max);
            if found.is_empty() && error <= accuracy {
                return 0.0;
            }
            let added: Vec<_> =
                found.into_iter().map(|(triangle, _)| self.constraint(triangle)).collect();
            self.active.extend(added);
        }
        error.max(worst)
    }

    fn hollow_size(&self) -> Option<usize> {
        Some(self.n)
    }
}

/// For each pair i ≤ j of a finite symmetric cost, its worst triangle and the excess, if above `least`.
pub(crate) fn violations(cost: &[f64], n: usize, least: f64) -> Vec<(Triangle, f64)> {
    let first_leg = |i: usize, k: usize| cost[i * n + k] - cost[k * n + k];
    let limit = |i: usize, j: usize| (i <= j).then(|| cost[i * n + j] - least);
    let found = short_cuts(n, &first_leg, cost, &limit).into_iter();
    found.map(|(triangle, length)| (triangle, cost[triangle.i * n + triangle.j] - length)).collect()
}

/// The shortest way through one other type, and its length, for each pair that has one below its
/// `limit`. Row j of `last_legs` has the length from each type to j.
fn short_cuts(
    n: usize,
    first_leg: &(dyn Fn(usize, usize) -> f64 + Sync),
    last_legs: &[f64],
    limit: &(dyn Fn(usize, usize) -> Option<f64> + Sync),
) -> Vec<(Triangle, f64)> {
    let of_row = |i: usize| {
        let (legs, mut found): (Vec<f64>, _) = ((0..n).map(|k| first_leg(i, k)).collect(), vec![]);
        with_simd!(doubled: |simd| {
            for j in 0..n {
                let Some(limit) = limit(i, j) else { continue };
                let (row, mut shortest) = (&last_legs[j * n..][..n], Wide::new(simd, f64::INFINITY));
                for k in vectors(simd, 0..n) {
                    let first = Wide::load_or(simd, &legs, k, f64::INFINITY);
                    shortest = shortest.min(first + Wide::load_or(simd, row, k, 0.0));
                }
                let shortest = shortest.smallest();
                if shortest < limit {
                    let apex = (0..n).find(|&k| legs[k] + row[k] == shortest && k != i && k != j);
                    found.extend(apex.map(|k| (Triangle { i, j, k }, shortest)));
                }
            }
        });
        found
    };
    if n < MANY_TYPES {
        (0..n).flat_map(of_row).collect()
    } else {
        (0..n).into_par_iter().flat_map_iter(of_row).collect()
    }
}

/// [`short_cuts`] through anchors, where a `leg` is +∞ if it may not be taken.
fn anchored_short_cuts(
    skeleton: &Skeleton,
    leg: &(dyn Fn(usize, usize) -> f64 + Sync),
    limit: &(dyn Fn(usize, usize) -> Option<f64> + Sync),
) -> Vec<(Triangle, f64)> {
    let n = skeleton.types();
    let leg = |from: usize, to: usize| if from == to { f64::INFINITY } else { leg(from, to) };
    let last_legs: Vec<f64> = (0..n * n).map(|cell| leg(cell % n, cell / n)).collect();
    let first_leg = |i, k: usize| if skeleton.anchors[k] { leg(i, k) } else { f64::INFINITY };
    short_cuts(n, &first_leg, &last_legs, limit)
}

/// Only a step that lies on no cycle of anchors may be negative.
fn shortest_paths(skeleton: &Skeleton, length: impl Fn(usize, usize) -> f64) -> Paths {
    skeleton.paths(|i, j| {
        let returns = skeleton.anchors[i] && skeleton.anchors[j] && skeleton.is_step(j, i);
        if returns { length(i, j).max(0.0) } else { length(i, j) }
    })
}

/// The pairs that a way joins, each once and in its direction. An anchor is joined to itself.
fn joined(skeleton: &Skeleton, paths: &Paths) -> impl Iterator<Item = (usize, usize)> {
    let pairs = entries(skeleton.types()).filter(|&(i, j)| i != j || skeleton.anchors[i]);
    pairs.filter_map(|(i, j)| [(i, j), (j, i)].into_iter().find(|&(i, j)| paths.joins(i, j)))
}

/// Sets each cost to the length of its shortest way.
pub(super) fn shorten(skeleton: &Skeleton, cost: &mut [f64]) {
    let n = skeleton.types();
    let paths = shortest_paths(skeleton, |i, j| cost[i * n + j]);
    for (i, j) in joined(skeleton, &paths) {
        (cost[i * n + j], cost[j * n + i]) = (paths.length(i, j), paths.length(i, j));
    }
}

/// The ways round for some sites. They run along flows only, so that no force has to pass through
/// a pair whose fitted mass may be tiny.
pub(crate) struct Routes<'a> {
    skeleton: &'a Skeleton,
    sites: Vec<f64>,
    /// `None` if every pair has flow.
    paths: Option<Paths>,
}

impl<'a> Routes<'a> {
    pub(crate) fn new(skeleton: &'a Skeleton, sites: &[f64]) -> Self {
        let has_gaps = entries(skeleton.types()).any(|(i, j)| i != j && !skeleton.is_link(i, j));
        let paths = has_gaps.then(|| shortest_paths(skeleton, |i, j| hollow(sites, i, j)));
        Self { skeleton, sites: sites.to_vec(), paths }
    }

    /// The pairs with no flow that a way joins, with the ways.
    fn gaps(&self) -> impl Iterator<Item = (usize, usize, &Paths)> {
        let pairs = |paths| joined(self.skeleton, paths).map(move |(i, j)| (i, j, paths));
        self.paths
            .iter()
            .flat_map(pairs)
            .filter(|&(i, j, _)| i != j && !self.skeleton.is_link(i, j))
    }

    /// Raises each pair with no flow to its shortest way, if that is more than `least` above it.
    pub(crate) fn stretch(&self, sites: &mut [f64], least: f64) {
        for (i, j, paths) in self.gaps() {
            let room = paths.length(i, j) - hollow(&self.sites, i, j);
            sites[index(i, j)] += if room > least { room } else { 0.0 };
        }
    }

    /// The worst inequality that each flow breaks, and the tightest of each other site that `matters`.
    pub(crate) fn pressing(&self, matters: impl Fn(usize) -> bool) -> Vec<Inequality> {
        let (skeleton, mut onward) = (self.skeleton, Vec::new());
        let leg = |i, j| match &self.paths {
            _ if skeleton.is_step(i, j) => hollow(&self.sites, i, j),
            Some(paths) => paths.length(i, j),
            None => f64::INFINITY,
        };
        let limit = |i: usize, j: usize| {
            let is_own = skeleton.is_step(i, j) && (i < j || !skeleton.is_step(j, i));
            let cost = hollow(&self.sites, i, j);
            (is_own || (i == j && skeleton.anchors[i])).then_some(cost - TIE * cost.abs())
        };
        let mut through = |stops: &[usize]| {
            onward.clear();
            for leg in stops.windows(2) {
                match self.paths.as_ref().filter(|_| !skeleton.is_step(leg[0], leg[1])) {
                    Some(paths) => paths.trace(leg[0], leg[1], &mut onward),
                    None => onward.push(leg[1]),
                }
            }
            Inequality::along(stops[0], &onward)
        };
        let broken = anchored_short_cuts(skeleton, &leg, &limit).into_iter();
        let mut found: Vec<_> =
            broken.map(|(Triangle { i, j, k }, _)| through(&[i, k, j])).collect();
        let gaps = self.gaps().filter(|&(i, j, _)| matters(index(i, j)));
        found.extend(gaps.map(|(i, j, _)| through(&[i, j])));
        found
    }
}

pub(super) fn conditions(skeleton: &Skeleton) -> Conditions {
    let (paths, mut rows) = (skeleton.paths(|_, _| 0.0), Vec::new());
    for (i, j) in joined(skeleton, &paths) {
        let apexes = (0..skeleton.types()).filter(|&k| k != i && k != j && skeleton.anchors[k]);
        let apexes = apexes.filter(|&k| paths.joins(i, k) && paths.joins(k, j));
        rows.extend(apexes.map(|k| Inequality::along(i, &[k, j])));
    }
    Conditions::Linear(rows)
}

/// A triangle is left if a way runs along it, through an anchor, and its long side is seen.
pub(super) fn grip(skeleton: &Skeleton, is_seen: &dyn Fn(usize, usize) -> bool) -> Grip {
    let (n, paths) = (skeleton.types(), skeleton.paths(|_, _| 0.0));
    let joins = |i: usize, j: usize| i != j && paths.joins(i, j);
    let is_left = |i: usize, k: usize, j: usize| {
        skeleton.anchors[k] && joins(i, k) && joins(k, j) && (is_seen(i, j) || is_seen(j, i))
    };
    let has_side = |i, j| {
        joins(i, j) && (0..n).any(|k| is_left(i, k, j) || is_left(i, j, k) || is_left(k, i, j))
    };
    let is_apex = |k: usize| {
        skeleton.anchors[k] && (0..n).any(|i| joins(i, k) && (0..n).any(|j| is_left(i, k, j)))
    };
    let cells = || (0..n).flat_map(|i| (0..n).map(move |j| (i, j)));
    let involves = |(i, j)| if i == j { is_apex(i) } else { has_side(i, j) || has_side(j, i) };
    let involves: Vec<bool> = cells().map(involves).collect();
    let holds = cells().map(|(i, j)| if i == j { involves[i * n + i] } else { joins(i, j) });
    Grip { holds: holds.collect(), involves }
}

/// A loose type's w counts twice in each triangle through it, and cancels from the others.
pub(super) fn lift(cost: &[f64], n: usize) -> f64 {
    0.5 * violations(cost, n, 0.0).iter().map(|(_, excess)| *excess).fold(0.0, f64::max)
}

/// No way round is shorter than a cost, and the multipliers of those as short balance its slope.
pub(super) fn examine(skeleton: &Skeleton, balance: &Balance, require: Require) {
    let (n, paths) = (skeleton.types(), skeleton.paths(|_, _| 0.0));
    let Balance { cost, yardsticks, allowance, .. } = balance;
    let leg = |i, j| if paths.joins(i, j) { cost[i * n + j] } else { f64::INFINITY };
    let mut shortest = vec![f64::INFINITY; index(n, 0)];
    let is_own = |i: usize, j: usize| paths.joins(i, j) && (i >= j || !paths.joins(j, i));
    let limit = |i, j| is_own(i, j).then_some(f64::INFINITY);
    for (Triangle { i, j, .. }, length) in anchored_short_cuts(skeleton, &leg, &limit) {
        shortest[index(i, j)] = length;
    }
    for (i, j) in joined(skeleton, &paths) {
        let excess = (cost[i * n + j] - shortest[index(i, j)]) / yardsticks[i * n + j];
        let error = if i == j || skeleton.is_link(i, j) { excess.max(0.0) } else { excess.abs() };
        require(error, "the shortest way between types", &[j, i]);
    }

    let sites = |matrix: &[f64]| entries(n).map(|(i, j)| matrix[i * n + j]).collect::<Vec<_>>();
    let [costs, yardsticks, mut slopes, mut sizes] =
        [*cost, yardsticks, &balance.slopes, &balance.sizes].map(sites);
    for (inequality, multiplier) in balance.multipliers {
        let yardstick = inequality.sites().map(|(site, _)| yardsticks[site]).fold(0.0, f64::max);
        if *multiplier > 0.0 && inequality.excess(&costs) >= -allowance * yardstick {
            for (site, sign) in inequality.sites() {
                slopes[site] += sign * multiplier;
                sizes[site] += multiplier;
            }
        }
    }
    for (site, (i, j)) in
        entries(n).enumerate().filter(|(_, (i, j))| i != j || !balance.holds_diagonal)
    {
        // Where the way round sets a cost, its slope matters only to the flows along that way.
        let least = if i != j && skeleton.is_link(i, j) { 0.0 } else { balance.lightest_flow };
        let size = (sizes[site] + least).max(f64::MIN_POSITIVE);
        require(slopes[site].abs() / size, "the flow between types", &[j, i]);
    }
}
