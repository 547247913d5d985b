//! The net flow between weakly linked groups of rows and columns, and the step that balances it.
//!
//! What a group sends less what it receives must be its row marginals less its column marginals.
//! Summed line by line, a faint net flow is lost in rounding. Here it is summed over the cells
//! between groups alone, and the marginals in 32 digits. Newton's method in one offset for each
//! group, which raises its rows and lowers its columns, is then a coarse correction.

use std::collections::BTreeMap;

use super::input::{Checked, VAST};
use crate::backend::Layout;
use crate::model::regularizer::Curve;
use crate::numeric::elimination::{Link, balance};
use crate::numeric::extended::Extended;
use crate::numeric::firm_groups::Graph;
use crate::numeric::graph::root;
use crate::numeric::row_blocks;
use crate::numeric::simd::{Wide, padded, vectors, with_simd};
use crate::numeric::vector::largest;
use crate::solver::dispatcher::Job;

/// Shares of a group's mass. A net flow below the first is the rounding of its marginals, and one
/// above the second must find a link. A link below the third is too faint for them to settle.
const ROUNDED_NET: f64 = 4.0 * f64::EPSILON;
const UNMET_NET: f64 = 16.0 * f64::EPSILON;
const FAINTEST_LINK: f64 = 100.0 * f64::EPSILON;
/// Each group is tied to the ground as if by a flow of this share, so that every offset is finite.
const GROUND: f64 = 1e-4 * f64::EPSILON;
/// The curvature of the tie that holds one group of each part, which is far above any link's.
const ANCHOR: f64 = 1e12;
/// A flow that changes by less than this share is taken to be linear in its level.
const LINEAR_CHANGE: f64 = 0.1;
/// The updates allowed for balancing the groups, a few seconds' worth.
const MOST_WORK: usize = 1 << 28;

/// A lower bound on the share of its flow that any row has in common with any other, which is
/// Doeblin's bound on the spectral gap. No cut carries a smaller share of its lighter side.
pub(super) fn overlap(checked: &Checked, plan: &[f64]) -> f64 {
    let Layout { rows, cols, .. } = checked.layout;
    let parts = row_blocks::map_rows(rows, cols, |range| {
        let (mut least, mut most_zeros) = (vec![f64::INFINITY; padded(cols)], 0.0f64);
        with_simd!(|simd| {
            for i in range.filter(|&i| checked.marginals[i] > 0.0) {
                let (row, mut zeros) = (&plan[i * cols..][..cols], Wide::new(simd, 0.0));
                let factor = (checked.total * checked.marginals[i]).recip();
                for j in vectors(simd, 0..cols) {
                    let flow = Wide::load_or(simd, row, j, f64::INFINITY);
                    let share = flow.gt(0.0).select(flow * factor, f64::INFINITY);
                    Wide::load(simd, &least, j).min(share).store(&mut least, j);
                    zeros += flow.eq(0.0).keep(1.0);
                }
                most_zeros = most_zeros.max(zeros.sum());
            }
        });
        (least, most_zeros)
    });
    let least =
        (0..cols).map(|j| parts.iter().fold(f64::INFINITY, |least, part| least.min(part.0[j])));
    let least: Vec<f64> = least.filter(|share| share.is_finite()).collect();
    let zeros = parts.iter().fold(0.0, |most, part| part.1.max(most)) - (cols - least.len()) as f64;
    // Each of two rows lacks its zeros.
    least.iter().sum::<f64>() - 2.0 * zeros * largest(&least)
}

#[derive(Default)]
pub(super) struct Step {
    /// For each potential. It is empty if there are too many groups to balance.
    pub(super) shifts: Vec<f64>,
    /// The largest relative change that the whole step makes to a flow between groups.
    pub(super) error: f64,
    /// A line of the group where that is.
    pub(super) line: usize,
}

/// The cells from the rows of one group to the columns of another.
#[derive(Clone, Copy, Default)]
struct Crossing {
    flow: f64,
    curvature: f64,
    is_open: bool,
}

pub(super) struct Cuts<'a> {
    checked: &'a Checked<'a>,
    job: &'a Job<'a>,
    plan: &'a [f64],
    /// Of each row and then each column.
    groups: Vec<usize>,
    masses: Vec<f64>,
}

impl<'a> Cuts<'a> {
    /// A link parts two groups if it has less than the share `weak` of the mass that hangs on it.
    pub(super) fn new(checked: &'a Checked, job: &'a Job, plan: &'a [f64], weak: f64) -> Self {
        let Layout { rows, cols, .. } = checked.layout;
        let flow = |a: usize, b: usize| match (a.min(b), a.max(b).checked_sub(rows)) {
            (i, Some(j)) if i < rows => plan[i * cols + j],
            _ => 0.0,
        };
        let capacity = &|a: usize, b: usize| flow(a, b) / checked.total / weak;
        let (groups, count) =
            Graph { curvatures: &checked.marginals, pattern: None, capacity, flow }.firm_groups();
        let mut masses = vec![0.0; count];
        groups.iter().zip(&checked.marginals).for_each(|(&group, mass)| masses[group] += mass);
        Self { checked, job, plan, groups, masses }
    }

    /// The group of the column, the mass and the level of each cell of a row that leaves its group.
    fn cells_across(&self, i: usize) -> impl Iterator<Item = (usize, f64, f64)> {
        let (Layout { rows, cols, .. }, Job { cost, iterate, .. }) =
            (self.checked.layout, self.job);
        let is_across = move |&j: &usize| {
            self.groups[rows + j] != self.groups[i] && cost[i * cols + j] < f64::INFINITY
        };
        (0..cols).filter(is_across).map(move |j| {
            let level = iterate.point[i] + iterate.point[rows + j]
                - iterate.cost_scale * cost[i * cols + j];
            (self.groups[rows + j], self.plan[i * cols + j] / self.checked.total, level)
        })
    }

    /// The crossings that are more than the ground, and for each group the root of those that any
    /// open cell joins it to.
    fn crossings(&self) -> (BTreeMap<(usize, usize), Crossing>, Vec<usize>) {
        let (Layout { family, rows, .. }, count) = (self.checked.layout, self.masses.len());
        let closed = family.level(f64::EPSILON) - VAST * family.unit(f64::EPSILON).max(1.0);
        let (mut crossings, mut parents) = (BTreeMap::new(), Vec::from_iter(0..count));
        let mut of_row = vec![Crossing::default(); count];
        for (i, &from) in self.groups[..rows].iter().enumerate() {
            for (to, mass, level) in self.cells_across(i) {
                of_row[to].flow += mass;
                of_row[to].curvature += if mass > 0.0 { mass / family.unit(mass) } else { 0.0 };
                of_row[to].is_open |= level > closed;
            }
            for (to, own) in of_row.iter_mut().map(std::mem::take).enumerate() {
                if own.is_open {
                    let top = root(&mut parents, from);
                    parents[top] = root(&mut parents, to);
                }
                if own.flow > GROUND * self.masses[from].min(self.masses[to]) {
                    let sum: &mut Crossing = crossings.entry((from, to)).or_default();
                    sum.flow += own.flow;
                    sum.curvature += own.curvature;
                }
            }
        }
        (crossings, (0..count).map(|group| root(&mut parents, group)).collect())
    }

    /// What each group must send more than it receives. In each connected part the columns are
    /// scaled to the total of the rows, as they are for the solve.
    fn surpluses(&self, parts: &[usize]) -> Vec<f64> {
        let [mut own, mut whole] = [(); 2].map(|()| vec![[Extended::ZERO; 2]; parts.len()]);
        // A power of two scales without rounding.
        let unit = (-self.checked.total.log2().round()).exp2();
        for (line, &group) in self.groups.iter().enumerate() {
            let side = usize::from(line >= self.checked.layout.rows);
            own[group][side] += self.checked.given(line) * unit;
            whole[parts[group]][side] += self.checked.given(line) * unit;
        }
        let surplus = |group: usize| {
            let ([sent, received], [all_sent, all_received]) = (own[group], whole[parts[group]]);
            let surplus = (sent * all_received - received * all_sent).high
                / (all_received.high * self.checked.total * unit);
            if surplus.abs() > ROUNDED_NET * self.masses[group] { surplus } else { 0.0 }
        };
        (0..parts.len()).map(surplus).collect()
    }

    pub(super) fn step(&self) -> Step {
        let (Layout { family, rows, .. }, count) = (self.checked.layout, self.masses.len());
        if self.masses.iter().filter(|mass| **mass > 0.0).count() == 1 {
            return Step::default();
        }
        let (crossings, parts) = self.crossings();
        let tie = |group: usize| match GROUND * self.masses[group] {
            0.0 => 0.0,
            flow => flow / family.unit(flow).max(1.0),
        };
        let between = crossings.iter().map(|(&(from, other), crossing)| {
            (from, Link { other, net: crossing.flow, weight: crossing.curvature })
        });
        // The heaviest group of each part stands still, and takes up the rounding of the others.
        let mut by_mass = Vec::from_iter(0..count);
        by_mass.sort_by(|&a, &b| self.masses[a].total_cmp(&self.masses[b]));
        let mut anchors = vec![0; count];
        by_mass.into_iter().for_each(|group| anchors[parts[group]] = group);
        let to_ground = self.surpluses(&parts).into_iter().enumerate().map(|(group, surplus)| {
            let weight = if anchors[parts[group]] == group { ANCHOR } else { tie(group) };
            (group, Link { other: count, net: -surplus, weight })
        });
        let links: Vec<_> = between.chain(to_ground).collect();
        let Some(mut offsets) = balance(count + 1, &links, MOST_WORK) else {
            return Step { error: 1.0, ..Step::default() };
        };
        let ground = offsets[count];
        offsets.iter_mut().for_each(|offset| *offset -= ground);

        let changes = crossings.iter().filter_map(|(&(from, to), crossing)| {
            let change = crossing.curvature * (offsets[from] - offsets[to]);
            let counts = crossing.flow + change.max(0.0) > self.faintest(from, to);
            counts.then_some((change.abs() / crossing.flow, from))
        });
        let is_unmet =
            |&group: &usize| tie(group) * offsets[group].abs() > UNMET_NET * self.masses[group];
        let errors = changes.chain((0..count).filter(is_unmet).map(|group| (1.0, group)));
        let (error, worst) = errors.max_by(|a, b| a.0.total_cmp(&b.0)).unwrap_or_default();
        let length = self.length(&offsets);
        let shift = |(line, &group): (usize, &usize)| {
            length * offsets[group] * if line < rows { 1.0 } else { -1.0 }
        };
        Step {
            shifts: self.groups.iter().enumerate().map(shift).collect(),
            error: error.min(1.0),
            line: self.groups.iter().position(|&group| group == worst).unwrap_or(0),
        }
    }

    fn faintest(&self, from: usize, to: usize) -> f64 {
        FAINTEST_LINK * self.masses[from].min(self.masses[to])
    }

    /// The share of a step at which no cell rises above what the whole step expects of it, unless
    /// it is still too faint to count.
    fn length(&self, offsets: &[f64]) -> f64 {
        let (Layout { family, rows, .. }, mut length) = (self.checked.layout, 1.0f64);
        for (i, &from) in self.groups[..rows].iter().enumerate() {
            for (to, mass, level) in self.cells_across(i) {
                let rise = offsets[from] - offsets[to];
                let growth = if mass > 0.0 { rise / family.unit(mass) } else { f64::INFINITY };
                if rise > 0.0 && growth > LINEAR_CHANGE {
                    let expected = if mass > 0.0 { mass * (1.0 + growth) } else { 0.0 };
                    let most =
                        expected.min(self.masses[from]).min(0.5).max(self.faintest(from, to));
                    length = length.min((family.level(most) - level) / rise);
                }
            }
        }
        length
    }
}
