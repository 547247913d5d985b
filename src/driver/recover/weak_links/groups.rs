//! Which nodes are tied firmly enough to move as one.

use crate::numeric::adjacency::Adjacency;
use crate::numeric::graph::root;

/// A label for each node, and the number of labels. `strength` is that of a link, on the scale of
/// the nodes' `curvatures`, and counts if it is more than the share `weak` of one. With no
/// `pattern`, any two nodes may have a link.
///
/// From the heaviest down, each node follows its strongest link. It joins further groups to that
/// one only by links that matter to the lighter of the two, so no chain of light nodes ties two
/// heavy groups together.
pub(super) fn firm_groups(
    curvatures: &[f64],
    weak: f64,
    pattern: Option<&Adjacency>,
    strength: impl Fn(usize, usize) -> f64,
) -> (Vec<usize>, usize) {
    let count = curvatures.len();
    let mut order: Vec<usize> = (0..count).filter(|&node| curvatures[node] > 0.0).collect();
    order.sort_by(|&a, &b| curvatures[b].total_cmp(&curvatures[a]));
    // The root of a group is its heaviest node.
    let (mut parents, mut is_placed): (Vec<usize>, _) = ((0..count).collect(), vec![false; count]);
    let (mut heavier, mut firm) = (Vec::new(), Vec::new());
    for (rank, &node) in order.iter().enumerate() {
        heavier.clear();
        let with_root = |other: usize| (other, root(&mut parents, other));
        match pattern {
            Some(pattern) => {
                let others = pattern.links(node).map(|(_, other)| other);
                heavier.extend(others.filter(|&other| is_placed[other]).map(with_root));
            }
            None => heavier.extend(order[..rank].iter().copied().map(with_root)),
        }
        is_placed[node] = true;
        let has_choice = heavier.iter().any(|other| other.1 != heavier[0].1);
        let links = heavier.iter().map(|&(other, _)| (strength(node, other), other));
        let links = links.filter(|link| link.0 > weak * curvatures[node]);
        firm.clear();
        firm.extend(links.take(if has_choice { usize::MAX } else { 1 }));
        firm.sort_by(|a, b| b.0.total_cmp(&a.0));
        for &(strength, other) in &firm {
            let (own, other) = (root(&mut parents, node), root(&mut parents, other));
            let (light, heavy) =
                if curvatures[own] <= curvatures[other] { (own, other) } else { (other, own) };
            if strength > weak * curvatures[light] {
                parents[light] = heavy;
            }
        }
    }
    let (mut labels, mut groups) = (vec![0; count], 0);
    for node in (0..count).filter(|&node| parents[node] == node) {
        (labels[node], groups) = (groups, groups + 1);
    }
    ((0..count).map(|node| labels[root(&mut parents, node)]).collect(), groups)
}

#[test]
fn a_chain_of_light_nodes_does_not_tie_its_heavy_ends() {
    for (middle, groups) in [(1e-8, 2), (1e-4, 1)] {
        let curvatures: [f64; 5] = [1.0, 1e-4, middle, 1e-4, 1.0];
        let link =
            |a: usize, b: usize| f64::from(a.abs_diff(b) == 1) * curvatures[a].min(curvatures[b]);
        let chain = Adjacency::of_links(5, (0..4).map(|k| (k, k + 1)));
        for pattern in [None, Some(&chain)] {
            let (labels, count) = firm_groups(&curvatures, 1e-6, pattern, link);
            assert_eq!((labels[0], labels[3], count), (labels[1], labels[4], groups));
        }
    }
}
