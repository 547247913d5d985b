//! The limits of the symmetric set.
//!
//! The fit improves for ever along a direction in (s, d) that has dᵢ ≥ dⱼ for each flow from i to
//! j. So d is tied down within each strong component of the flows, and runs off between them.

use super::opening::Opening;
use super::{Degeneracy, Mark, Pattern, Seen, Square};
use crate::backend::ProblemData;
use crate::model::labels::{Labels, Sample};
use crate::model::warning::{Warning, WarningKind};
use crate::numeric::bits::BitMatrix;
use crate::numeric::graph::{pairs_across, strong_components};

/// Which member of the class C + w ⊕ w is returned.
const NORMALISATION: &str = "its least-squares part is removed, and the smallest constant added that keeps the costs non-negative";

/// How the types hang together.
pub(super) struct Groups {
    /// The strong components of the flows, which tie d, and the size of each.
    group: Vec<usize>,
    sizes: Vec<usize>,
    /// Whether each type's s is free, since no diagonal cell holds it.
    is_loose: Vec<bool>,
}

/// Sets aside what the limit fits exactly, and lifts the bound where the diagonal cannot hold it.
pub(crate) fn of_symmetric_cost(data: &mut ProblemData, n: usize, labels: Labels) -> Degeneracy {
    Groups::degeneracy(Pattern::of_each(&data.tables, n), data, labels, Groups::mark_costs)
}

impl Groups {
    /// The rules, for the pattern of each table. `mark_costs` follows how its costs are stored.
    pub(super) fn degeneracy<P: Square>(
        each: Vec<P>,
        data: &mut ProblemData,
        labels: Labels,
        mark_costs: fn(&Self, &mut Opening<P>, &P, Labels),
    ) -> Degeneracy {
        let mut opening = Opening::of(each, data, labels);
        let left = P::of_all(&opening.each);
        let groups = Self::of(&left);
        groups.set_aside_limits(&mut opening, data, &left);
        mark_costs(&groups, &mut opening, &left, labels);
        opening.warn_of_groups(&groups.group, groups.sizes.len(), labels);
        opening.warn_of_loose_types(
            |i| groups.is_loose[i] && !groups.is_alone(i),
            labels,
            NORMALISATION,
        );
        opening.degeneracy
    }

    fn of(left: &impl Square) -> Self {
        let diagonal: Vec<Seen> = (0..left.types()).map(|i| left.seen(i, i)).collect();
        let is_anchored = |i: usize| diagonal[i] != Seen::Nothing;
        // Without its mirror cell, a flow ties d only through the bound on its cost.
        let (group, count) = left.components(|(i, j), [out, back]| {
            out == Seen::Flow && (back != Seen::Nothing || (is_anchored(i) && is_anchored(j)))
        });
        // Only the bound on a cost keeps the fit of a zero on the diagonal above zero.
        let is_held = |i: usize| {
            left.partners(i)
                .any(|j| j != i && group[i] == group[j] && is_anchored(j) && has_flow(left, i, j))
        };
        let is_loose = |i: usize| !is_anchored(i) || (diagonal[i] == Seen::Zero && !is_held(i));
        let (is_loose, mut sizes) = ((0..left.types()).map(is_loose).collect(), vec![0; count]);
        group.iter().for_each(|&label| sizes[label] += 1);
        Self { group, sizes, is_loose }
    }

    /// The group of each type, and how many there are.
    pub(super) fn labels(&self) -> (Vec<usize>, usize) {
        (self.group.clone(), self.sizes.len())
    }

    pub(super) fn are_together(&self, i: usize, j: usize) -> bool {
        self.group[i] == self.group[j]
    }

    fn is_alone(&self, i: usize) -> bool {
        self.sizes[self.group[i]] == 1
    }

    /// The mark for a pair with flow whose d no chain of two-sided pairs ties, and whether it is
    /// an unobserved cell that leaves its cost open.
    pub(super) fn verdict(&self, (i, j): (usize, usize), is_two_sided: bool) -> (Mark, bool) {
        let is_adrift = |i: usize| self.is_alone(i) && self.is_loose[i];
        let is_tied = !(is_adrift(i) || is_adrift(j));
        (
            if is_tied && is_two_sided { Mark::Infinite } else { Mark::Unknown },
            is_tied && !is_two_sided,
        )
    }

    fn set_aside_limits<P: Square>(
        &self,
        opening: &mut Opening<P>,
        data: &mut ProblemData,
        left: &P,
    ) {
        let is_pooled = data.tables.len() > 1;
        for (i, j) in left.pairs_across(&self.group).filter(|&(i, j)| has_flow(left, i, j)) {
            // Pooled tables still have to agree on how a one-way flow is shared out.
            for (i, j) in [(i, j), (j, i)]
                .into_iter()
                .filter(|&(i, j)| !is_pooled || left.seen(i, j) == Seen::Zero)
            {
                opening.set_aside_in_all(data, i, j);
            }
        }
        (0..left.types())
            .filter(|&i| self.is_loose[i])
            .for_each(|i| opening.set_aside_in_all(data, i, i));
        if self.is_loose.contains(&true) {
            data.unbounded.clone_from(&self.is_loose);
        }
    }

    /// Marks the costs that the fit leaves infinite or open, and counts the degrees of freedom.
    fn mark_costs(&self, opening: &mut Opening, left: &Pattern, labels: Labels) {
        let n = left.rows;
        let Opening { degeneracy, observed, is_absent, .. } = opening;
        let has_flow = observed.flows.paired(|out, back| out | back);
        // The pairs that tie d exactly. Their independent cycles are what the fit can be tested on.
        let mut ties = left.observed.paired(|out, back| out & back).with(&has_flow, |a, b| a & b);
        pairs_across(&self.group).for_each(|pair| set_pair(&mut ties, pair, false));
        let (firm, components) = strong_components(n, |i, j| ties.get(i, j));
        degeneracy.degrees_of_freedom = ties.count() / 2 + components - n;

        let mut unknown = observed.observed.paired(|out, back| !(out | back));
        let mut infinite = unknown.clone().with(&has_flow, |a, b| !(a | b));
        infinite.clear_diagonal();
        for (i, j) in (0..n).filter(|&i| is_absent[i]).flat_map(|i| (0..n).map(move |j| (i, j))) {
            set_pair(&mut unknown, (i, j), false);
            set_pair(&mut infinite, (i, j), false);
            degeneracy.mark_pair(n, (i, j), Mark::Unknown);
        }
        unknown
            .ones()
            .for_each(|(i, j)| degeneracy.mark_unobserved(n * n, i * n + j, Mark::Unknown));
        for (i, j) in pairs_across(&firm).filter(|&(i, j)| has_flow.get(i, j)) {
            let is_two_sided = left.observed.get(i, j) && left.observed.get(j, i);
            let (mark, is_open) = self.verdict((i, j), is_two_sided);
            degeneracy.mark_pair(n, (i, j), mark);
            set_pair(&mut unknown, (i, j), is_open);
        }

        let samples = [&infinite, &unknown].map(sample_of_pairs);
        degeneracy.warnings.extend(warnings_of_pairs(&samples[0], &samples[1], labels));
    }
}

/// Names those of the n types that have no diagonal.
#[cfg(feature = "gpu")]
pub(crate) fn warning_of_loose_types(types: &[usize], n: usize, labels: Labels) -> Option<Warning> {
    super::opening::warning_of_looseness(types, n, labels, NORMALISATION)
}

/// Names the pairs with no flow either way, and those that unobserved cells leave open.
pub(crate) fn warnings_of_pairs(
    infinite: &Sample<(usize, usize)>,
    unknown: &Sample<(usize, usize)>,
    labels: Labels,
) -> impl Iterator<Item = Warning> + use<> {
    let infinite = (infinite.count() > 0).then(|| {
        let (count, pairs) = (infinite.count(), labels.sampled_pairs(infinite));
        WarningKind::InfiniteCost.warning(format!(
            "the cost is +inf for the pairs with no flow either way ({count} in all): {pairs}"
        ))
    });
    let unknown = (unknown.count() > 0).then(|| {
        WarningKind::UnknownCost.warning(format!(
            "the cost is NaN where unobserved cells leave it open: {}",
            labels.sampled_pairs(unknown)
        ))
    });
    infinite.into_iter().chain(unknown)
}

fn has_flow(pattern: &impl Square, i: usize, j: usize) -> bool {
    pattern.seen(i, j) == Seen::Flow || pattern.seen(j, i) == Seen::Flow
}

fn set_pair(pairs: &mut BitMatrix, (i, j): (usize, usize), flag: bool) {
    pairs.set(i, j, flag);
    pairs.set(j, i, flag);
}

fn sample_of_pairs(pairs: &BitMatrix) -> Sample<(usize, usize)> {
    Sample::of(pairs.count() / 2, pairs.ones().filter(|(i, j)| i < j))
}
