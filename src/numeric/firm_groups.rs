//! Which nodes are tied firmly enough to move as one.
//!
//! A link must bear all the nodes that hang on it: it is weak if it has less than a given share of
//! their curvatures together. So one ordinary flow does not tie two large blocks, nor does a chain
//! of light nodes tie two heavy ones.

use std::collections::BinaryHeap;

use super::adjacency::Adjacency;

/// The quick test gives up on a tree deeper than this, or after this many looks for each node.
const DEEPEST: usize = 32;
const MOST_LOOKS: usize = 16;
/// Above a weak link, another parts a further group only if it has at most this share of its strength.
const FAINTER: f64 = 0.5;

pub(crate) struct Graph<'a, F> {
    /// A node with none stays alone.
    pub(crate) curvatures: &'a [f64],
    /// With none, any two nodes may have a link.
    pub(crate) pattern: Option<&'a Adjacency>,
    /// The curvature that the link between two nodes can bear.
    pub(crate) capacity: &'a dyn Fn(usize, usize) -> f64,
    /// The observed flow from one node to another. It is far quicker to find, and tells which links
    /// are worth a look.
    pub(crate) flow: F,
}

/// The nodes that no tree has yet taken.
struct Open {
    is_open: Vec<bool>,
    /// All of them, and some that have just been taken.
    listed: Vec<usize>,
}

impl Open {
    /// Offers each open neighbour of a node, and closes those that are taken.
    fn offer(
        &mut self,
        pattern: Option<&Adjacency>,
        node: usize,
        mut takes: impl FnMut(usize) -> bool,
    ) {
        let mut stays = |other: usize| {
            self.is_open[other] = self.is_open[other] && !takes(other);
            self.is_open[other]
        };
        match pattern {
            Some(pattern) => pattern.links(node).for_each(|(_, other)| _ = stays(other)),
            None => self.listed.retain(|&other| stays(other)),
        }
    }
}

impl<F: Fn(usize, usize) -> f64> Graph<'_, F> {
    /// A label for each node, and the number of labels.
    pub(crate) fn firm_groups(&self) -> (Vec<usize>, usize) {
        let count = self.curvatures.len();
        let tree = self.firm_tree().unwrap_or_else(|| self.firm_forest());
        let (mut labels, mut groups) = (vec![usize::MAX; count], 0);
        let alone = (0..count).filter(|&node| !self.has_weight(node)).map(|node| (node, None));
        for (node, parent) in tree.into_iter().chain(alone) {
            labels[node] = parent.map_or(groups, |parent| labels[parent]);
            groups += usize::from(parent.is_none());
        }
        (labels, groups)
    }

    fn has_weight(&self, node: usize) -> bool {
        self.curvatures[node] > 0.0
    }

    fn open(&self) -> Open {
        let nodes = 0..self.curvatures.len();
        let is_open = nodes.clone().map(|node| self.has_weight(node)).collect();
        Open { is_open, listed: nodes.filter(|&node| self.has_weight(node)).collect() }
    }

    /// Each node after its parent, in one tree whose links all bear their load. In most tables
    /// that takes a look at only a few links for each node.
    fn firm_tree(&self) -> Option<Vec<(usize, Option<usize>)>> {
        let (mut open, weight) = (self.open(), |node: usize| self.curvatures[node]);
        let root = open.listed.iter().copied().max_by(|&a, &b| weight(a).total_cmp(&weight(b)))?;
        open.is_open[root] = false;
        // Each node, the place of its parent, and what more the link to that can bear.
        let (count, mut tree) = (open.listed.len(), vec![(root, None, f64::INFINITY)]);
        let (mut next, mut looks, mut path) = (0, 0, Vec::new());
        while tree.len() < count {
            let node = tree.get(next)?.0;
            path.clear();
            path.extend(std::iter::successors(Some(next), |&place| tree[place].1));
            (path.len() <= DEEPEST && looks <= MOST_LOOKS * count).then_some(())?;
            let room = path.iter().fold(f64::INFINITY, |least, &place| least.min(tree[place].2));
            let mut load = 0.0;
            open.offer(self.pattern, node, |other| {
                looks += 1;
                let may_bear = load + weight(other) <= room && (self.flow)(node, other) > 0.0;
                let spare = may_bear.then(|| (self.capacity)(node, other) - weight(other));
                let Some(spare) = spare.filter(|&spare| spare > 0.0) else { return false };
                load += weight(other);
                tree.push((other, Some(next), spare));
                true
            });
            path.iter().for_each(|&place| tree[place].2 -= load);
            next += 1;
        }
        Some(tree.iter().map(|&(node, parent, _)| (node, parent.map(|at| tree[at].0))).collect())
    }

    /// Each node after its parent, in the forest of the strongest links, less those that are weak.
    fn firm_forest(&self) -> Vec<(usize, Option<usize>)> {
        let (count, mut open) = (self.curvatures.len(), self.open());
        let (mut capacities, mut parents) = (vec![0.0f64; count], vec![None; count]);
        let (mut roots, mut order, mut heap) = (open.listed.clone(), Vec::new(), BinaryHeap::new());
        let mut flows = vec![0.0; count];
        roots.sort_by(|&a, &b| self.curvatures[a].total_cmp(&self.curvatures[b]));
        while let Some(node) = heap.pop().map(|(_, node)| node).or_else(|| roots.pop()) {
            if !std::mem::take(&mut open.is_open[node]) {
                continue;
            }
            order.push(node);
            open.offer(self.pattern, node, |other| {
                let flow = (self.flow)(node, other);
                let capacity = if flow > flows[other] { (self.capacity)(node, other) } else { 0.0 };
                if capacity > capacities[other] {
                    (flows[other], capacities[other], parents[other]) =
                        (flow, capacity, Some(node));
                    heap.push((capacity.to_bits(), other));
                }
                false
            });
        }

        // What hangs on each node within its group and in all, and the weakest link cut below it.
        let mut loads: Vec<_> = self.curvatures.iter().map(|&own| (own, own, f64::MAX)).collect();
        for &node in order.iter().rev() {
            let ((mut own, all, mut weakest), capacity) = (loads[node], capacities[node]);
            let Some(parent) = parents[node] else { continue };
            if capacity < own || capacity < all.min(FAINTER * weakest) {
                (parents[node], own, weakest) = (None, 0.0, weakest.min(capacity));
            }
            let above = loads[parent];
            loads[parent] = (above.0 + own, above.1 + all, above.2.min(weakest));
        }
        order.into_iter().map(|node| (node, parents[node])).collect()
    }
}

#[test]
fn a_link_must_bear_all_that_hangs_on_it() {
    let groups = |curvatures: &[f64], capacity: &dyn Fn(usize, usize) -> f64| {
        let count = curvatures.len();
        let pairs = (0..count).flat_map(|a| (0..a).map(move |b| (a, b)));
        let sparse = Adjacency::of_links(count, pairs.filter(|&(a, b)| capacity(a, b) > 0.0));
        [None, Some(&sparse)].map(|pattern| {
            let (labels, groups) =
                Graph { curvatures, pattern, capacity, flow: capacity }.firm_groups();
            (labels[0] == labels[1], labels[0] == labels[count - 1], groups)
        })
    };
    for (middle, count) in [(1e-8, 2), (1e-4, 1)] {
        let chain: [f64; 5] = [1.0, 1e-4, middle, 1e-4, 1.0];
        let link =
            |a: usize, b: usize| f64::from(a.abs_diff(b) == 1) * 1e6 * chain[a].min(chain[b]);
        assert_eq!(groups(&chain, &link), [(true, count == 1, count); 2]);
    }
    for (bridge, count) in [(10.0, 2), (30.0, 1)] {
        let link = |a: usize, b: usize| match (a.min(b), a.max(b)) {
            (3, 27) => bridge,
            _ => 1e3 * f64::from((a < 20) == (b < 20)),
        };
        assert_eq!(groups(&[1.0; 40], &link), [(true, count == 1, count); 2]);
    }
}
