//! The terms in which a cone of distances describes itself to the solvers.
//!
//! Costs here are *sites*: a lower triangle, stored row by row, whose diagonal may vary. They stand
//! for the hollow cost cᵢⱼ − (cᵢᵢ + cⱼⱼ)/2, which has the same plans.

use smallvec::SmallVec;

use crate::numeric::graph::strong_components;
use crate::numeric::packed::{entries, index};
use crate::numeric::paths::Paths;

/// What holds the types together. As a table drives the cost to a limit, the conditions of a cone
/// that do not rest on this become slack.
#[derive(Clone, Debug)]
pub(crate) struct Skeleton {
    /// Whether a flow ties the cost from each type to each other: both ways, unless the two lie in
    /// groups whose flows run one way only.
    steps: Vec<bool>,
    /// The types whose diagonal is fitted. Any other can move away from all the rest at no loss.
    pub(crate) anchors: Vec<bool>,
    /// A label for each type. Pooled tables can move types apart in spite of steps both ways.
    parts: Vec<usize>,
}

impl Skeleton {
    pub(crate) fn new(anchors: Vec<bool>, is_step: impl Fn(usize, usize) -> bool) -> Self {
        let n = anchors.len();
        let cells = (0..n).flat_map(|i| (0..n).map(move |j| (i, j)));
        Self {
            steps: cells.map(|(i, j)| i != j && is_step(i, j)).collect(),
            anchors,
            parts: vec![0; n],
        }
    }

    /// The same, with no cluster that spans two of these parts.
    pub(crate) fn parted(self, parts: &[usize]) -> Self {
        Self { parts: parts.to_vec(), ..self }
    }

    pub(crate) fn complete(n: usize) -> Self {
        Self::new(vec![true; n], |_, _| true)
    }

    pub(crate) fn types(&self) -> usize {
        self.anchors.len()
    }

    #[inline]
    pub(crate) fn is_step(&self, from: usize, to: usize) -> bool {
        self.steps[from * self.types() + to]
    }

    /// Whether there is a step either way.
    pub(crate) fn is_link(&self, i: usize, j: usize) -> bool {
        self.is_step(i, j) || self.is_step(j, i)
    }

    /// The shortest ways along steps and through anchors.
    pub(crate) fn paths(&self, length: impl Fn(usize, usize) -> f64) -> Paths {
        let arc = |i, j| if self.is_step(i, j) { length(i, j) } else { f64::INFINITY };
        Paths::new(self.types(), arc, |k| self.anchors[k])
    }

    /// Anchors that reach each other through anchors. Each other type is a cluster alone.
    pub(crate) fn clusters(&self) -> Clusters {
        let joins = |i: usize, j: usize| {
            self.anchors[i]
                && self.anchors[j]
                && self.is_step(i, j)
                && self.parts[i] == self.parts[j]
        };
        let (labels, count) = strong_components(self.types(), joins);
        let mut members = vec![Vec::new(); count];
        labels.iter().enumerate().for_each(|(i, &label)| members[label].push(i));
        Clusters { labels, members }
    }
}

pub(crate) struct Clusters {
    pub(crate) labels: Vec<usize>,
    pub(crate) members: Vec<Vec<usize>>,
}

impl Clusters {
    pub(crate) fn is_alone(&self, i: usize) -> bool {
        self.members[self.labels[i]].len() == 1
    }
}

/// What the conditions that are left do to each cell, row by row.
pub(crate) struct Grip {
    /// Whether they keep the fit of a zero there above zero.
    pub(crate) holds: Vec<bool>,
    /// Whether its cost appears in any of them.
    pub(crate) involves: Vec<bool>,
}

/// A cost is at most the sum of those along a way round. Each term is a site less another, and
/// together they must not be positive. The first site is that of the cost itself.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Inequality {
    pub(crate) terms: SmallVec<[[u32; 2]; 2]>,
}

impl Inequality {
    /// For the way from `from` through each of `onward`.
    pub(crate) fn along(from: usize, onward: &[usize]) -> Self {
        let first = [index(from, onward[onward.len() - 1]), index(from, onward[0])];
        let rest = onward.windows(2).map(|leg| [index(leg[0], leg[0]), index(leg[0], leg[1])]);
        Self { terms: [first].into_iter().chain(rest).map(|term| term.map(|k| k as u32)).collect() }
    }

    /// One site is at most another.
    pub(crate) fn between(lesser: usize, greater: usize) -> Self {
        Self { terms: [[lesser as u32, greater as u32]].into_iter().collect() }
    }

    /// Each site with its coefficient. A site may come twice.
    pub(crate) fn sites(&self) -> impl Iterator<Item = (usize, f64)> {
        self.terms.iter().flat_map(|&[plus, minus]| [(plus as usize, 1.0), (minus as usize, -1.0)])
    }

    #[inline]
    pub(crate) fn excess(&self, sites: &[f64]) -> f64 {
        self.terms.iter().map(|&[plus, minus]| sites[plus as usize] - sites[minus as usize]).sum()
    }
}

/// All the conditions of a cone that are left.
pub(crate) enum Conditions {
    Linear(Vec<Inequality>),
    /// xᵀcx ≤ 0 for every x in the span of eᵢ − eⱼ over these pairs, which are independent.
    Semidefinite(Vec<(usize, usize)>),
}

/// Conditions on the sites, and a point strictly inside them.
pub(crate) struct Region {
    pub(crate) conditions: Conditions,
    pub(crate) start: Vec<f64>,
    /// The other sites keep their starting values.
    pub(crate) movable: Vec<usize>,
    /// Whether each condition has just one site that moves.
    pub(crate) is_separable: bool,
    /// About how far the start is from the boundary.
    pub(crate) apart: f64,
}

impl Region {
    /// A cone of distances between n types, from the cost `apart` for every pair.
    pub(crate) fn of_cone(conditions: Conditions, n: usize, apart: f64) -> Self {
        let start = entries(n).map(|(i, j)| apart * f64::from(i != j)).collect();
        let movable = entries(n).filter(|(i, j)| i != j).map(|(i, j)| index(i, j)).collect();
        Self { conditions, start, movable, is_separable: false, apart }
    }
}

/// A hollow cost, and what the tables ask of it. The matrices are n×n and symmetric.
pub(crate) struct Balance<'a> {
    pub(crate) cost: &'a [f64],
    /// The slope of the objective in each site.
    pub(crate) slopes: Vec<f64>,
    /// The fitted and observed mass of each site, which its slope is measured against.
    pub(crate) sizes: Vec<f64>,
    /// What an error in each cost is measured against.
    pub(crate) yardsticks: Vec<f64>,
    pub(crate) lightest_flow: f64,
    /// A ridge holds the diagonal at 0, whatever its slope.
    pub(crate) holds_diagonal: bool,
    /// The solver's, if it has any. They are checked, not trusted.
    pub(crate) multipliers: &'a [(Inequality, f64)],
    /// The relative error that a condition may have.
    pub(crate) allowance: f64,
}

/// Takes the relative error in a condition, a name for it, and the types that it concerns.
pub(crate) type Require<'a> = &'a mut dyn FnMut(f64, &str, &[usize]);

#[inline]
pub(crate) fn hollow(sites: &[f64], i: usize, j: usize) -> f64 {
    sites[index(i, j)] - 0.5 * (sites[index(i, i)] + sites[index(j, j)])
}
