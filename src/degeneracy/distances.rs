//! The limits of the metric and Euclidean sets.
//!
//! As in the symmetric set, d runs off between the strong components of the flows. But here a zero
//! vanishes only if the cone lets its cost grow faster than that, and the conditions that do not
//! stand in the way become slack. Each zero that goes can free others, so the search repeats.

use super::opening::Opening;
use super::pooled::cones::Findings;
use super::{Degeneracy, Mark, Pattern, Seen, indices};
use crate::backend::{Layout, ProblemData};
use crate::cost::cone::Cone;
use crate::cost::skeleton::{Grip, Skeleton};
use crate::model::labels::Labels;
use crate::model::warning::{Warning, WarningKind};
use crate::numeric::bits::BitMatrix;
use crate::numeric::graph::{pairs_across, strong_components};
use crate::numeric::packed::index;

struct Limit {
    left: Pattern,
    group: Vec<usize>,
    groups: usize,
    skeleton: Skeleton,
    grip: Grip,
}

/// Sets aside the zeros that vanish. The skeleton is `None` if none of the cone's conditions is left.
pub(crate) fn of_distances(
    data: &mut ProblemData,
    layout: Layout,
    cone: Cone,
    labels: Labels,
) -> (Degeneracy, Option<Skeleton>) {
    let n = layout.rows;
    let (mut opening, mut pooled) = (Opening::new(data, n, labels), Findings::new(n));
    // A flow ties nothing if it has no mirror cell, and a cost that no condition involves.
    let mut ties = Pattern::of(&data.tables, n).flows;
    let limit = loop {
        opening.degeneracy.set_aside_forced_zeros(data, n, labels);
        let limit = Limit::new(Pattern::of(&data.tables, n), &ties, &pooled.parts, cone);
        let (Limit { left, grip, .. }, mut is_settled) = (&limit, true);
        for (i, j) in left.cells() {
            if left.at(i, j) == Seen::Zero && !grip.holds[i * n + j] {
                opening.set_aside_in_all(data, i, j);
                is_settled = false;
            } else if ties.get(i, j) && left.at(j, i) == Seen::Nothing && !grip.involves[i * n + j]
            {
                ties.set(i, j, false);
                is_settled = false;
            }
        }
        if is_settled && layout.tables > 1 {
            let set = (cone, &limit.skeleton);
            is_settled = !pooled.extend(&mut opening.degeneracy, (layout, data), set);
        }
        if is_settled {
            break limit;
        }
    };
    limit.mark_costs(&mut opening, pooled, labels);
    opening.warn_of_groups(&limit.group, limit.groups, labels);
    let mut sizes = vec![0; limit.groups];
    limit.group.iter().for_each(|&label| sizes[label] += 1);
    let is_loose = |i: usize| !limit.skeleton.anchors[i] && sizes[limit.group[i]] > 1;
    opening.warn_of_loose_types(is_loose, labels, "one such cost is returned");
    (opening.degeneracy, limit.grip.involves.contains(&true).then_some(limit.skeleton))
}

impl Limit {
    fn new(left: Pattern, ties: &BitMatrix, parts: &[usize], cone: Cone) -> Self {
        let n = left.rows;
        let (group, groups) = strong_components(n, |i, j| ties.get(i, j));
        let is_step = |i, j| ties.get(i, j) || (ties.get(j, i) && group[i] == group[j]);
        let skeleton =
            Skeleton::new((0..n).map(|i| left.observed.get(i, i)).collect(), is_step).parted(parts);
        let grip = cone.grip(&skeleton, &|i, j| left.observed.get(i, j));
        Self { left, group, groups, skeleton, grip }
    }

    fn mark_costs(&self, opening: &mut Opening, pooled: Findings, labels: Labels) {
        let (left, n) = (&self.left, self.left.rows);
        let Opening { degeneracy, observed, is_absent, empty_lines, .. } = opening;
        let is_empty = |k: usize| empty_lines.0[k] || empty_lines.1[k];
        // Only a pair that is seen both ways ties d exactly.
        let (firm, _) = strong_components(n, |i, j| left.at(i, j).min(left.at(j, i)) >= Seen::Zero);
        let (mut infinite, mut open, mut unknown) = (Vec::new(), Vec::new(), Vec::new());
        for (i, j) in left.cells().filter(|&(i, j)| i < j || (i == j && is_absent[i])) {
            let has_zero = observed.at(i, j) == Seen::Zero || observed.at(j, i) == Seen::Zero;
            let (is_apart, is_left) =
                (self.group[i] != self.group[j], left.pair(i, j) >= Seen::Zero);
            let moved = pooled.marks[index(i, j)];
            if is_empty(i) || is_empty(j) {
                degeneracy.mark_pair(n, (i, j), Mark::Unknown);
            } else if has_zero && (is_apart || !is_left) {
                degeneracy.mark_pair(n, (i, j), Mark::Infinite);
                infinite.extend((!is_apart && moved.is_none()).then_some((i, j)));
            } else if is_apart || !(is_left || self.grip.holds[i * n + j]) {
                degeneracy.mark_pair(n, (i, j), Mark::Unknown);
            } else if let Some(mark) = moved {
                degeneracy.mark_pair(n, (i, j), mark);
                unknown.extend((mark == Mark::Unknown).then_some((i, j)));
            } else if !is_left || firm[i] != firm[j] {
                open.push((i, j));
            }
        }
        degeneracy.warn_unless_empty(&infinite, |pairs| {
            WarningKind::InfiniteCost.warning(format!(
                "the cost is +inf for the pairs with no flow that only types with no diagonal join: {}",
                labels.pairs(pairs)
            ))
        });
        degeneracy.warn_of_pooled_limits(pooled.vanishing, unknown, labels);
        degeneracy.warnings.extend(warning_of_open_pairs(&open, labels));
    }
}

pub(crate) fn warning_of_open_pairs(pairs: &[(usize, usize)], labels: Labels) -> Option<Warning> {
    (!pairs.is_empty()).then(|| {
        let pairs = labels.pairs(pairs);
        WarningKind::UnknownCost.warning(format!(
            "the cost is one of several that the set allows at the unobserved pairs {pairs}"
        ))
    })
}

/// The limits of points in few dimensions, which are only those that no flow stands against.
/// Returns the types that flows join, and the number of potentials that have an effect.
pub(crate) fn of_points(
    data: &mut ProblemData,
    n: usize,
    labels: Labels,
) -> (Degeneracy, Vec<Vec<usize>>, usize) {
    let (mut degeneracy, observed) = (Degeneracy::default(), Pattern::of(&data.tables, n));
    let (empty_rows, empty_cols) = observed.empty_lines();
    let is_absent = |i: usize| empty_rows[i] && empty_cols[i];
    let (part, parts) = strong_components(n, |i, j| observed.pair(i, j) == Seen::Flow);
    for (i, j) in pairs_across(&part) {
        let is_open = is_absent(i) || is_absent(j) || observed.pair(i, j) == Seen::Nothing;
        degeneracy.mark_pair(n, (i, j), if is_open { Mark::Unknown } else { Mark::Infinite });
        for table in &mut data.tables {
            degeneracy.set_aside(table, i * n + j);
            degeneracy.set_aside(table, j * n + i);
        }
    }
    let mut members = vec![Vec::new(); parts];
    (0..n).for_each(|i| members[part[i]].push(i));
    members.sort_by_key(|types| (std::cmp::Reverse(types.len()), types[0]));
    degeneracy.warn_unless_empty(&indices(n, |i| part[i] != part[members[0][0]]), |types| {
        WarningKind::Limit.warning(format!(
            "no flow joins type {} to the rest, so its costs to them are not finite and its point is NaN",
            labels.rows(types)
        ))
    });
    let potentials = degeneracy.set_aside_forced_zeros(data, n, labels);
    (degeneracy, members, potentials)
}
