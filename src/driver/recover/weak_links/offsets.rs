//! Newton steps in the offsets of weakly linked groups.

use std::collections::BTreeMap;

use super::links::{Links, Slopes};
use crate::backend::Layout;
use crate::model::regularizer::Curve;
use crate::numeric::adjacency::Adjacency;
use crate::numeric::elimination::{Link, balance};
use crate::numeric::firm_groups::Graph;
use crate::numeric::graph::pairs_across;
use crate::numeric::vector::largest;

/// The updates allowed for balancing the groups of a sparse table, a few seconds' worth.
const MOST_SPARSE_WORK: usize = 1 << 28;
/// The longest change in a level, unless the curve has a pole and levels have no such scale.
const LONGEST: f64 = 2.0;
/// Each table's step takes the others to stand still. Together they go at most twice too far.
const SHARE_OF_EACH: f64 = 2.0 / 3.0;
/// How far towards its pole a step may take a diagonal cell, which has no cost to protect it.
const TOWARDS_POLE: f64 = 0.5;

pub(super) struct Step {
    /// Laid out like a point.
    pub(super) shifts: Vec<f64>,
    /// The error in a cost that it reveals.
    pub(super) error: f64,
}

/// That of the groups of all the tables together, or of each table's own, whichever are further
/// from balance. None if the groups are too many to balance.
pub(super) fn largest_step(links: &Links) -> Option<Step> {
    let Layout { paired, tables, family, .. } = links.job.layout;
    let mut step =
        if paired { common_step(links)? } else { Step { shifts: Vec::new(), error: 0.0 } };
    if tables > 1 || links.job.data.ridge > 0.0 {
        step = Some(own_step(links)?).filter(|own| own.error > step.error).unwrap_or(step);
    }
    if !family.facts().has_pole && step.error > LONGEST {
        step.shifts.iter_mut().for_each(|shift| *shift *= LONGEST / step.error);
    }
    Some(step)
}

/// Moves the d of each type, alike in every table.
fn common_step(links: &Links) -> Option<Step> {
    let (n, tables) = (links.input.rows, &links.job.data.tables);
    let flow = |i: usize| {
        let each = tables.iter().zip(&links.input.tables).map(|(table, observed)| {
            let both = observed.survey.row_sums[i] + observed.survey.col_sums[i];
            (both - 2.0 * table.count(i, i, n).max(0.0)).max(0.0) * table.scale * table.weight
        });
        each.sum()
    };
    let ground = |i: usize| {
        let tilt = |t: usize| {
            tables[t].weight * (links.potential(t, i, true) - links.potential(t, i, false))
        };
        ((0..tables.len()).map(tilt).sum(), 2.0)
    };
    let flows: Vec<f64> = (0..n).map(flow).collect();
    let observed = |i, j| tables.iter().map(|table| table.count(i, j, n).max(0.0)).sum();
    let link = |i, j| links.of_pair(i, j);
    let offsets = offsets(links, (&flows, observed), links.input.pattern(), &link, &ground)?;
    let shifts =
        (0..tables.len()).flat_map(|_| std::iter::repeat_n(0.0, n).chain(offsets.iter().copied()));
    Some(Step { shifts: shifts.collect(), error: 2.0 * largest(&offsets) })
}

/// Raises p and lowers q in each table, where node 2i is row i and node 2j + 1 is column j.
fn own_step(links: &Links) -> Option<Step> {
    let Layout { rows, cols, paired, family, .. } = links.job.layout;
    let (mut shifts, mut error, mut share) = (Vec::new(), 0.0, SHARE_OF_EACH);
    for (t, (table, observed)) in links.job.data.tables.iter().zip(&links.input.tables).enumerate()
    {
        let sums = [&observed.survey.row_sums, &observed.survey.col_sums];
        let exists = |node: usize| node / 2 < sums[node % 2].len();
        let flow = |node: usize| {
            sums[node % 2].get(node / 2).map_or(0.0, |sum| sum * table.scale * table.weight)
        };
        let link = |a: usize, b: usize| match (a % 2, b % 2) {
            (0, 1) if exists(a) && exists(b) => links.of_cell(t, a / 2, b / 2),
            (1, 0) if exists(a) && exists(b) => reversed(links.of_cell(t, b / 2, a / 2)),
            _ => (0.0, 0.0),
        };
        let ground = |node: usize| match (exists(node), node.is_multiple_of(2)) {
            (false, _) => (0.0, 0.0),
            (true, true) => (table.weight * links.potential(t, node / 2, true), table.weight),
            (true, false) => (-table.weight * links.potential(t, node / 2, false), table.weight),
        };
        let flows: Vec<f64> = (0..2 * rows.max(cols)).map(flow).collect();
        let observed = |a: usize, b: usize| match (a % 2, b % 2) {
            (0, 1) => table.count(a / 2, b / 2, cols),
            (1, 0) => table.count(b / 2, a / 2, cols),
            _ => 0.0,
        };
        let offsets = offsets(links, (&flows, observed), None, &link, &ground)?;
        error = largest(&[error, 2.0 * largest(&offsets)]);
        shifts.extend(
            (0..rows).map(|i| offsets[2 * i]).chain((0..cols).map(|j| -offsets[2 * j + 1])),
        );
        for i in (0..rows).filter(|_| paired && family.facts().has_pole) {
            let rise = (offsets[2 * i] - offsets[2 * i + 1]).max(0.0);
            let room = links.fitted(t, i, i).map_or(f64::INFINITY, |(mass, slope)| mass / slope);
            share = share.min(TOWARDS_POLE * room / rise);
        }
    }
    shifts.iter_mut().for_each(|shift| *shift *= share);
    if paired {
        links.job.layout.rotate(&mut shifts);
    }
    Some(Step { shifts, error })
}

fn reversed((net, weight): Slopes) -> Slopes {
    (-net, weight)
}

/// The offset of each node's group at which all the groups balance, given the flow at each node and
/// between two. `link` gives the slopes in one node's offset less another's, and `ground` those of a
/// unit ridge in a node's own.
fn offsets(
    links: &Links,
    (flows, flow): (&[f64], impl Fn(usize, usize) -> f64),
    pattern: Option<&Adjacency>,
    link: &dyn Fn(usize, usize) -> Slopes,
    ground: &dyn Fn(usize) -> Slopes,
) -> Option<Vec<f64>> {
    let (cells, family) = (links.input.cells_per_row(), links.input.family);
    let curvatures: Vec<f64> = flows.iter().map(|flow| flow / family.unit(flow / cells)).collect();
    let weak = super::weak_share(links.input);
    let capacity = &|a: usize, b: usize| link(a, b).1 / weak;
    let (group, groups) = Graph { curvatures: &curvatures, pattern, capacity, flow }.firm_groups();
    let mut between = BTreeMap::new();
    let mut add = |from: usize, to: usize, slopes: Slopes| {
        let (net, weight) = if from < to { slopes } else { reversed(slopes) };
        if weight > 0.0 {
            let sums: &mut Slopes = between.entry((from.min(to), from.max(to))).or_default();
            *sums = (sums.0 + net, sums.1 + weight);
        }
    };
    let across = |(a, b): (usize, usize)| add(group[a], group[b], link(a, b));
    match pattern {
        Some(pattern) => pattern.links_across(&group).map(|(_, pair)| pair).for_each(across),
        None => pairs_across(&group).for_each(across),
    }
    let ridge = links.job.data.ridge;
    for node in (0..flows.len()).filter(|_| ridge > 0.0 && groups > 1) {
        let (net, weight) = ground(node);
        add(group[node], groups, (ridge * net, ridge * weight));
    }
    let as_link = |((from, other), (net, weight))| (from, Link { other, net, weight });
    let between: Vec<_> = between.into_iter().map(as_link).collect();
    let offsets = balance(groups + 1, &between, pattern.map_or(usize::MAX, |_| MOST_SPARSE_WORK))?;
    Some(group.iter().map(|&own| offsets[own] - offsets[groups]).collect())
}
