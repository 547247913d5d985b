//! The limits of pooled tables under the metric and Euclidean sets.
//!
//! A type can send in one table and receive in another. The flows of all the tables together then
//! tie it to the rest, and yet its costs rise for ever, with other potentials in each table. Such a
//! direction δ in the cost must lie in the cone, and a linear program finds the zeros that it lowers.
//!
//! Types whose cost even the symmetric set holds form a *class*, and δ is a distance between classes.
//! A metric δ is one that keeps their triangles. A Euclidean δ is sought among those that move each
//! class along an axis of its own, which parts it from its cluster and so frees further directions.

use super::inequalities::Inequalities;
use crate::backend::{Layout, ProblemData};
use crate::cost::cone::Cone;
use crate::cost::skeleton::{Clusters, Skeleton};
use crate::degeneracy::{Degeneracy, Mark, Pattern, Seen};
use crate::model::labels::Labels;
use crate::numeric::graph::strong_components;
use crate::numeric::null_space::{Form, NullSpace};
use crate::numeric::packed::{entries, index};

/// The most triangles that are written out, which 80 classes have. With more, a metric δ is sought
/// among the same directions as a Euclidean one.
const MOST_TRIANGLES: usize = 1 << 18;

/// What the directions have shown so far.
pub(in crate::degeneracy) struct Findings {
    /// For each type, a label that it shares with those that no direction has moved it from.
    pub(in crate::degeneracy) parts: Vec<usize>,
    /// For each pair as a site, what stands for its cost if a direction changes it.
    pub(in crate::degeneracy) marks: Vec<Option<Mark>>,
    /// The zeros that a direction lowers.
    pub(in crate::degeneracy) vanishing: Vec<(usize, usize)>,
}

impl Findings {
    pub(in crate::degeneracy) fn new(n: usize) -> Self {
        Self { parts: vec![0; n], marks: vec![None; index(n, 0)], vanishing: Vec::new() }
    }

    /// Sets aside the zeros that vanish. Returns whether the search has changed anything, and so
    /// is worth repeating.
    pub(in crate::degeneracy) fn extend(
        &mut self,
        degeneracy: &mut Degeneracy,
        (layout, data): (Layout, &mut ProblemData),
        (cone, skeleton): (Cone, &Skeleton),
    ) -> bool {
        let (n, each) = (layout.rows, Pattern::of_each(&data.tables, layout.rows));
        let flows = Pattern::of(&data.tables, n);
        let Some(classes) = classes(layout, data, skeleton, &flows) else { return false };
        let mut rays = Rays::new(layout, cone, skeleton, classes);
        rays.keep_flows(&each, &flows);

        let (mut program, mut zeros) = (Inequalities::default(), Vec::new());
        for (t, pattern) in each.iter().enumerate() {
            for (i, j) in pattern.cells().filter(|&(i, j)| pattern.at(i, j) == Seen::Zero) {
                zeros.extend(program.add(rays.fall((t, i, j))).map(|row| ((t, i, j), row)));
            }
        }
        let zero_rows = program.len();
        rays.add_conditions(&mut program);
        let mut row_of = |(i, j)| rays.is_bounded(i, j).then(|| program.add(rays.cost(i, j)))?;
        let cost_rows: Vec<Option<usize>> = entries(n).map(&mut row_of).collect();
        let axis_rows: Vec<Option<usize>> = (0..n).map(|i| program.add(rays.axis(i))).collect();
        let is_strict = program.strict_rows();
        let rises = program.rising_rows(&is_strict, zero_rows, cost_rows.iter().flatten().copied());

        let mut has_changed = false;
        for ((t, i, j), _) in zeros.into_iter().filter(|&(_, row)| is_strict[row]) {
            degeneracy.set_aside(&mut data.tables[t], i * n + j);
            self.vanishing.push((i, j));
            has_changed = true;
        }
        let moves = |i: usize| axis_rows[i].is_some_and(|row| is_strict[row]);
        if cone == Cone::Euclidean && (0..n).any(moves) {
            let key = |i: usize| (self.parts[i], moves(i).then_some(rays.classes[i]));
            self.parts = (0..n).map(|i| (0..i).find(|&j| key(j) == key(i)).unwrap_or(i)).collect();
            has_changed = true;
        }
        program.impose_equations(&is_strict, &mut rays.space);
        for (((i, j), mark), row) in entries(n).zip(&mut self.marks).zip(cost_rows) {
            if row.is_some_and(|row| rises[row]) {
                *mark = Some(Mark::Infinite);
            } else if flows.pair(i, j) >= Seen::Zero && !rays.cost(i, j).is_empty() {
                mark.get_or_insert(Mark::Unknown);
            }
        }
        has_changed
    }
}

/// A label for each type's class. None if the symmetric set, which holds both cones, has no limit.
fn classes(
    layout: Layout,
    data: &ProblemData,
    skeleton: &Skeleton,
    flows: &Pattern,
) -> Option<Vec<usize>> {
    let (n, clusters, mut symmetric) = (layout.rows, skeleton.clusters(), Degeneracy::default());
    let unbounded = skeleton.anchors.iter().map(|is_anchor| !is_anchor).collect();
    let mut data = ProblemData { unbounded, ..data.clone() };
    symmetric.refine_for_pooled(&mut data, layout, Labels::default());
    let is_held = |i: usize, j: usize| {
        clusters.labels[i] == clusters.labels[j]
            && flows.pair(i, j) == Seen::Flow
            && !symmetric.is_marked(i * n + j)
    };
    (symmetric.has_marks() || symmetric.sets_cells_aside).then(|| strong_components(n, is_held).0)
}

/// The directions that keep the level of every flow. The unknowns are p and q for each table, how
/// far each class moves along its own axis, and then the terms that δ is otherwise made of.
struct Rays<'a> {
    layout: Layout,
    cone: Cone,
    anchors: &'a [bool],
    clusters: Clusters,
    classes: Vec<usize>,
    /// A type of each class.
    members: Vec<usize>,
    has_triangles: bool,
    space: NullSpace,
}

impl<'a> Rays<'a> {
    fn new(layout: Layout, cone: Cone, skeleton: &'a Skeleton, classes: Vec<usize>) -> Self {
        let (n, anchors) = (layout.rows, &skeleton.anchors[..]);
        let mut members = vec![0; classes.iter().max().map_or(0, |last| last + 1)];
        classes.iter().enumerate().for_each(|(i, &class)| members[class] = i);
        let apexes = members.iter().filter(|&&i| anchors[i]).count();
        let has_triangles =
            cone == Cone::Metric && apexes * index(members.len(), 0) <= MOST_TRIANGLES;
        let space = NullSpace::new(layout.unknowns() + n + n * members.len());
        let clusters = skeleton.clusters();
        Self { layout, cone, anchors, clusters, classes, members, has_triangles, space }
    }

    /// Whether the conditions that are left keep δ from being negative for a pair.
    fn is_bounded(&self, i: usize, j: usize) -> bool {
        match self.cone {
            Cone::Metric => self.anchors[i] && self.anchors[j],
            Cone::Euclidean => self.clusters.labels[i] == self.clusters.labels[j],
        }
    }

    fn axis_unknown(&self, i: usize) -> usize {
        self.layout.unknowns() + self.classes[i]
    }

    /// How far a type's class moves from the rest of its cluster, where δ is made of such moves.
    fn axis(&self, i: usize) -> Form {
        let cluster = &self.clusters.members[self.clusters.labels[i]];
        let has_others = match self.cone {
            Cone::Metric => self.anchors[i] && !self.has_triangles,
            Cone::Euclidean => cluster.iter().any(|&j| self.classes[j] != self.classes[i]),
        };
        self.space.reduce(&[(self.axis_unknown(i), f64::from(has_others))])
    }

    /// `factor` times δ for a pair.
    fn cost_terms(&self, i: usize, j: usize, factor: f64) -> [(usize, f64); 2] {
        let (own, other, count) = (self.classes[i], self.classes[j], self.members.len());
        let first = self.layout.unknowns() + self.layout.rows;
        if own == other {
            [(0, 0.0); 2]
        } else if self.has_triangles {
            [(first + index(own, other), factor), (0, 0.0)]
        } else if self.cone == Cone::Metric || self.is_bounded(i, j) {
            [(self.axis_unknown(i), factor), (self.axis_unknown(j), factor)]
        } else {
            // Between clusters, each type has a free term for its costs to the other cluster.
            let term = |i: usize, j: usize| first + i * count + self.clusters.labels[j];
            [(term(i, j), factor), (term(j, i), factor)]
        }
    }

    fn cost(&self, i: usize, j: usize) -> Form {
        self.space.reduce(&self.cost_terms(i, j, 1.0))
    }

    /// How far the level of a cell falls.
    fn fall(&self, (t, i, j): (usize, usize, usize)) -> Form {
        let (n, [one, other]) = (self.layout.rows, self.cost_terms(i, j, 1.0));
        self.space.reduce(&[one, other, (2 * t * n + i, -1.0), ((2 * t + 1) * n + j, -1.0)])
    }

    /// The costs of a type with no diagonal are meant up to a constant, so one of them is held too.
    fn keep_flows(&mut self, each: &[Pattern], flows: &Pattern) {
        let n = self.layout.rows;
        let mut is_settled = self.anchors.to_vec();
        while let Some(first) = (0..n).find(|&i| !is_settled[i]) {
            let link = |i: usize, wanted: &dyn Fn(usize) -> bool| {
                (0..n).find(|&j| j != i && wanted(j) && flows.pair(i, j) == Seen::Flow)
            };
            let mut loose = (first..n).filter(|&i| !is_settled[i]);
            let next = loose.find_map(|i| Some((i, link(i, &|j| is_settled[j])?)));
            if let Some((i, j)) = next.or_else(|| Some((first, link(first, &|_| true)?))) {
                self.space.impose(&self.cost(i, j));
            }
            is_settled[next.map_or(first, |(i, _)| i)] = true;
        }
        for (t, pattern) in each.iter().enumerate() {
            pattern.flows.ones().for_each(|(i, j)| self.space.impose(&self.fall((t, i, j))));
        }
    }

    fn add_conditions(&self, program: &mut Inequalities) {
        let classes = if self.has_triangles { self.members.len() } else { 0 };
        for (i, j) in entries(classes).map(|(a, b)| (self.members[a], self.members[b])) {
            for &k in self.members.iter().filter(|&&k| self.anchors[k]) {
                let sides = [(i, k, 1.0), (k, j, 1.0), (i, j, -1.0)];
                let terms = sides.map(|(from, to, sign)| self.cost_terms(from, to, sign));
                program.add(self.space.reduce(terms.as_flattened()));
            }
        }
    }
}
