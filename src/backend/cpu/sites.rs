//! The passes for every layout, in f64 throughout.
//!
//! Each thread's part keeps its own rows of every plane, padded and with the mirror cells of a
//! paired layout alongside, so all passes read forwards and visit a site once.

use std::ops::Range;

use smallvec::smallvec;

use super::simd::{PAD, Simd, Wide, padded, vectors, with_simd};
use super::site_solve::{self, Cell, Penalty, Several};
use super::{curves, parts};
use crate::backend::host::{GeneralKernels, Kernels};
use crate::backend::{Lane, Layout, Member, Plane, Proposal};
use crate::matrix::{mirror_upper_triangle, transposed};
use crate::memory;

pub(crate) struct Sites {
    shape: Shape,
    parts: Vec<Part>,
    /// A point and a step, each as a padded p and q for every table.
    potentials: [Vec<f64>; 2],
}

struct Shape {
    layout: Layout,
    /// The padded length of any vector over rows or columns.
    stride: usize,
    weights: Vec<f64>,
    ridge: f64,
    /// 0 or −∞ for each row and column; a site's bound is the sum of its two.
    bounds: [Vec<f64>; 2],
}

#[derive(Default)]
struct Part {
    rows: Range<usize>,
    /// The padded number of sites.
    size: usize,
    /// X for each cell of a site, a plane after another, with NaN where there is no cell.
    observed: Vec<f64>,
    /// Laid out like `observed`. A negative one marks the pivot of a free site.
    curvatures: Vec<f64>,
    /// Indexed by [`Plane`]; an empty one is all zeros.
    planes: [Vec<f64>; 4],
    /// Two results laid out like a padded point.
    sums: Vec<f64>,
    remainder: f64,
    proposal: Proposal,
}

/// Where a vector of sites is: its row, first column, and offset in the part's planes.
#[derive(Clone, Copy)]
struct Place {
    i: usize,
    j: usize,
    at: usize,
}

impl Shape {
    #[inline(always)]
    fn columns(&self, i: usize) -> Range<usize> {
        (if self.layout.paired { (i + 1) / PAD * PAD } else { 0 })..padded(self.layout.cols)
    }

    /// The columns of row i that are sites.
    fn real_columns(&self, i: usize) -> Range<usize> {
        (if self.layout.paired { i + 1 } else { 0 })..self.layout.cols
    }

    #[inline(always)]
    fn cells_per_site(&self) -> usize {
        self.layout.tables * self.layout.sides()
    }

    /// pᵢ + qⱼ for cell k of a site, from padded potentials.
    #[inline(always)]
    fn sum<S: Simd>(&self, simd: S, potentials: &[f64], k: usize, place: Place) -> Wide<S> {
        let (table, side) = if self.layout.paired { (k / 2, k % 2) } else { (k, 0) };
        let first = 2 * table * self.stride;
        Wide::load(simd, potentials, first + (1 - side) * self.stride + place.j)
            + potentials[first + side * self.stride + place.i]
    }

    /// Each row of a part, with where its sites start in the part's planes.
    fn segments(&self, rows: Range<usize>) -> impl Iterator<Item = (usize, usize)> {
        rows.scan(0, |at, i| {
            let start = *at + self.real_columns(i).start - self.columns(i).start;
            *at += self.columns(i).len();
            Some((i, start))
        })
    }

    /// Copies a part's rows of a matrix into one of its planes.
    fn pack(&self, rows: Range<usize>, matrix: &[f64], scale: f64, plane: &mut [f64]) {
        for (i, start) in self.segments(rows) {
            let row = &matrix[i * self.layout.cols..][self.real_columns(i)];
            plane[start..].iter_mut().zip(row).for_each(|(packed, value)| *packed = value * scale);
        }
    }
}

/// Accumulates two values of each table's cells into a padded point's worth of sums.
struct Totals<S: Simd> {
    rows: Several<[Wide<S>; 2]>,
}

impl<S: Simd> Totals<S> {
    #[inline(always)]
    fn new(simd: S, shape: &Shape) -> Self {
        Self { rows: smallvec![[Wide::new(simd, 0.0); 2]; shape.layout.tables] }
    }

    /// `row` goes to the two unknowns of type i, and `col` to those of the types from j.
    #[inline(always)]
    fn add(
        &mut self,
        shape: &Shape,
        sums: &mut [f64],
        table: usize,
        j: usize,
        row: [Wide<S>; 2],
        col: [Wide<S>; 2],
    ) {
        let first = 2 * table * shape.stride;
        self.rows[table][0] += row[0];
        col[1].add_to(sums, first + shape.stride + j);
        if shape.layout.paired {
            self.rows[table][1] += row[1];
            col[0].add_to(sums, first + j);
        }
    }

    /// Adds a value of (i, j) and one of (j, i) to the unknowns that their levels depend on.
    #[inline(always)]
    fn add_cells(
        &mut self,
        shape: &Shape,
        sums: &mut [f64],
        table: usize,
        j: usize,
        [out, back]: [Wide<S>; 2],
    ) {
        if shape.layout.is_rotated() {
            self.add(shape, sums, table, j, [out + back, out - back], [out + back, back - out]);
        } else {
            self.add(shape, sums, table, j, [out, back], [back, out]);
        }
    }

    #[inline(always)]
    fn end_row(&mut self, shape: &Shape, sums: &mut [f64], i: usize) {
        for (k, row) in self.rows.as_flattened_mut().iter_mut().enumerate() {
            sums[k * shape.stride + i] += row.sum();
            *row = row.splat(0.0);
        }
    }
}

impl Part {
    #[inline(always)]
    fn plane<S: Simd>(&self, simd: S, plane: Plane, at: usize) -> Wide<S> {
        match &self.planes[plane as usize] {
            values if values.is_empty() => Wide::new(simd, 0.0),
            values => Wide::load(simd, values, at),
        }
    }

    #[inline(always)]
    fn penalty<S: Simd>(&self, simd: S, shape: &Shape, place: Place) -> Penalty<S> {
        Penalty {
            stiffness: self.plane(simd, Plane::Stiffness, place.at) + shape.ridge,
            pull: self.plane(simd, Plane::Pull, place.at),
            bound: Wide::load(simd, &shape.bounds[1], place.j) + shape.bounds[0][place.i],
        }
    }

    /// Loads the cells of a vector of sites, and returns their cost.
    #[inline(always)]
    fn load<S: Simd>(
        &self,
        simd: S,
        shape: &Shape,
        point: &[f64],
        scale: f64,
        place: Place,
        cells: &mut [Cell<S>],
    ) -> Wide<S> {
        for (k, cell) in cells.iter_mut().enumerate() {
            let observed = Wide::load(simd, &self.observed, k * self.size + place.at);
            let is_observed = observed.ge(0.0);
            cell.weight = is_observed.keep(shape.weights[k]);
            cell.observed = is_observed.keep(observed);
            cell.sum = shape.sum(simd, point, k, place);
        }
        if shape.layout.solved {
            solve(shape, cells, self.penalty(simd, shape, place))
        } else {
            self.plane(simd, Plane::Cost, place.at) * scale
        }
    }

    #[inline(always)]
    fn linearize<S: Simd>(&mut self, simd: S, shape: &Shape, point: &[f64], scale: f64) {
        let (layout, zero) = (shape.layout, Wide::new(simd, 0.0));
        if self.curvatures.is_empty() {
            self.curvatures = memory::zeroed(self.observed.len());
        }
        let mut sums = std::mem::take(&mut self.sums);
        sums.fill(0.0);
        let (gradient, diagonal) = sums.split_at_mut(point.len());
        let mut cells: Several<_> = smallvec![Cell::empty(simd); shape.cells_per_site()];
        let (mut gradients, mut diagonals) = (Totals::new(simd, shape), Totals::new(simd, shape));
        let mut at = 0;
        for i in self.rows.clone() {
            for j in vectors(simd, shape.columns(i)) {
                let place = Place { i, j, at };
                let cost = self.load(simd, shape, point, scale, place, &mut cells);
                let (_, curvature) = site_solve::evaluate(layout.family, &mut cells, cost);
                let Penalty { stiffness, pull, bound } = self.penalty(simd, shape, place);
                let is_free = cost.gt(bound) & curvature.gt(0.0);
                if layout.solved {
                    site_solve::pivot(&mut cells, is_free, stiffness, stiffness * cost - pull);
                }
                for (table, sides) in cells.chunks(layout.sides()).enumerate() {
                    let back = if layout.paired {
                        [sides[1].residual, sides[1].curvature.abs()]
                    } else {
                        [zero; 2]
                    };
                    gradients.add_cells(shape, gradient, table, j, [sides[0].residual, back[0]]);
                    let (out, back) = (sides[0].curvature.abs(), back[1]);
                    if layout.solved {
                        let (own, inverse) = (out + back, 1.0 / (curvature + stiffness));
                        let shared = own * inverse * ((curvature - own).max(0.0) + stiffness);
                        let opposed = (out * inverse).mul_add(back * 4.0, shared);
                        let both = [is_free.select(shared, own), is_free.select(opposed, own)];
                        diagonals.add(shape, diagonal, table, j, both, both);
                    } else {
                        diagonals.add_cells(shape, diagonal, table, j, [out, back]);
                    }
                }
                for (k, cell) in cells.iter().enumerate() {
                    cell.curvature.store(&mut self.curvatures, k * self.size + at);
                }
                at += Wide::<S>::LANES;
            }
            gradients.end_row(shape, gradient, i);
            diagonals.end_row(shape, diagonal, i);
        }
        self.sums = sums;
    }

    #[inline(always)]
    fn multiply<S: Simd>(&mut self, simd: S, shape: &Shape, step: &[f64]) {
        let (layout, zero) = (shape.layout, Wide::new(simd, 0.0));
        let mut sums = std::mem::take(&mut self.sums);
        sums.fill(0.0);
        let mut cells: Several<_> = smallvec![(zero, zero); shape.cells_per_site()];
        let mut totals = Totals::new(simd, shape);
        let mut at = 0;
        for i in self.rows.clone() {
            for j in vectors(simd, shape.columns(i)) {
                let (mut pivot, mut is_free) = (zero, zero.lt(0.0));
                for (k, (curvature, change)) in cells.iter_mut().enumerate() {
                    let marked = Wide::load(simd, &self.curvatures, k * self.size + at);
                    (*curvature, *change) =
                        (marked.abs(), shape.sum(simd, step, k, Place { i, j, at }));
                    pivot = marked.lt(0.0).select(*change, pivot);
                    is_free = is_free | marked.lt(0.0);
                }
                // Changes are measured from the pivot's, so that nothing large cancels.
                let mut mean = zero;
                if layout.solved {
                    let stiffness = self.plane(simd, Plane::Stiffness, at) + shape.ridge;
                    let (mut moment, mut total) = (-stiffness * pivot, stiffness);
                    for &(curvature, change) in &cells {
                        moment = curvature.mul_add(change - pivot, moment);
                        total += curvature;
                    }
                    mean = is_free.keep(moment / total);
                }
                for (table, sides) in cells.chunks(layout.sides()).enumerate() {
                    let mut responses = [zero; 2];
                    for (response, &(curvature, change)) in responses.iter_mut().zip(sides) {
                        *response = curvature * (change - pivot - mean);
                    }
                    totals.add_cells(shape, &mut sums, table, j, responses);
                }
                at += Wide::<S>::LANES;
            }
            totals.end_row(shape, &mut sums, i);
        }
        self.sums = sums;
    }

    #[inline(always)]
    fn remainder<S: Simd>(
        &mut self,
        simd: S,
        shape: &Shape,
        [point, step]: &[Vec<f64>; 2],
        lane: &Lane,
        length: f64,
    ) {
        let layout = shape.layout;
        let mut cells: Several<_> = smallvec![Cell::empty(simd); shape.cells_per_site()];
        let mut moved = cells.clone();
        let (mut sum, mut at) = (Wide::new(simd, 0.0), 0);
        for i in self.rows.clone() {
            for j in vectors(simd, shape.columns(i)) {
                let place = Place { i, j, at };
                let cost = self.load(simd, shape, point, lane.cost_scale, place, &mut cells);
                let (residual, _) = site_solve::evaluate(layout.family, &mut cells, cost);
                let penalty = self.penalty(simd, shape, place);
                let (mut shift, mut terms) = (sum.splat(0.0), sum.splat(0.0));
                if layout.solved {
                    for (k, (moved, cell)) in moved.iter_mut().zip(&cells).enumerate() {
                        *moved = Cell {
                            sum: shape.sum(simd, step, k, place).mul_add(length, cell.sum),
                            ..*cell
                        };
                    }
                    shift = solve(shape, &moved, penalty) - cost;
                    let slope = penalty.stiffness * cost - penalty.pull - residual;
                    terms = cost.le(penalty.bound).keep(slope * shift);
                } else if lane.moves_cost {
                    shift = self.plane(simd, Plane::Direction, at) * length;
                }
                terms += 0.5 * penalty.stiffness * shift * shift;
                for (k, cell) in cells.iter().enumerate() {
                    let change = shape.sum(simd, step, k, place) * length - shift;
                    let term =
                        curves::remainder(layout.family, cell.level(cost), cell.mass, change);
                    terms += cell.weight.gt(0.0).keep(cell.weight * term);
                }
                sum += cost.lt(f64::INFINITY).keep(terms);
                at += Wide::<S>::LANES;
            }
        }
        self.remainder = sum.sum();
    }

    #[inline(always)]
    fn propose_cost<S: Simd>(
        &mut self,
        simd: S,
        shape: &Shape,
        point: &[f64],
        gradient_length: Option<f64>,
    ) {
        self.planes[Plane::Direction as usize].resize(self.size, 0.0);
        let mut cells: Several<_> = smallvec![Cell::empty(simd); shape.cells_per_site()];
        let [mut slopes, mut distances, mut curvatures] = [Wide::new(simd, 0.0); 3];
        let mut at = 0;
        for i in self.rows.clone() {
            for j in vectors(simd, shape.columns(i)) {
                let place = Place { i, j, at };
                let cost = self.load(simd, shape, point, 1.0, place, &mut cells);
                let (residual, curvature) =
                    site_solve::evaluate(shape.layout.family, &mut cells, cost);
                let (slope, curvature) = (cost * shape.ridge - residual, curvature + shape.ridge);
                let can_move = cost.lt(f64::INFINITY) & curvature.gt(0.0);
                let room = self.penalty(simd, shape, place).bound - cost;
                let newton = can_move.keep((-slope / curvature).max(room));
                let direction = match gradient_length {
                    Some(length) => can_move.keep((slope * -length).max(room)),
                    None => newton,
                };
                direction.store(&mut self.planes[Plane::Direction as usize], at);
                slopes += can_move.keep(slope * direction);
                distances = distances.max(newton.abs());
                curvatures = curvatures.max(can_move.keep(curvature));
                at += Wide::<S>::LANES;
            }
        }
        self.proposal = Proposal {
            slope: slopes.sum(),
            newton_distance: distances.largest(),
            curvature: curvatures.largest(),
        };
    }

    #[inline(always)]
    fn write_cost<S: Simd>(&self, simd: S, shape: &Shape, point: &[f64], target: &mut [f64]) {
        let mut cells: Several<_> = smallvec![Cell::empty(simd); shape.cells_per_site()];
        let mut at = 0;
        for (i, row) in self.rows.clone().zip(target.chunks_mut(shape.layout.cols)) {
            for j in vectors(simd, shape.columns(i)) {
                self.load(simd, shape, point, 1.0, Place { i, j, at }, &mut cells)
                    .store_clipped(row, j);
                at += Wide::<S>::LANES;
            }
            if shape.layout.paired {
                row[i] = 0.0;
            }
        }
    }

    /// Writes the part's rows of the residuals and curvatures of one table.
    #[inline(always)]
    fn write_cells<S: Simd>(
        &self,
        simd: S,
        shape: &Shape,
        point: &[f64],
        scale: f64,
        table: usize,
        targets: [&mut [f64]; 2],
    ) {
        let (Layout { family, cols, .. }, [residuals, curvatures]) = (shape.layout, targets);
        let observed = &self.observed[table * self.size..];
        let mut at = 0;
        for (i, (residuals, curvatures)) in
            self.rows.clone().zip(residuals.chunks_mut(cols).zip(curvatures.chunks_mut(cols)))
        {
            for j in vectors(simd, shape.columns(i)) {
                let (observed, cost) =
                    (Wide::load(simd, observed, at), self.plane(simd, Plane::Cost, at) * scale);
                let counts = observed.ge(0.0) & cost.lt(f64::INFINITY);
                let z = counts.keep(shape.sum(simd, point, table, Place { i, j, at }) - cost);
                let (mass, slope) = curves::mass_and_slope(family, z);
                counts.keep((mass - observed) * shape.weights[table]).store_clipped(residuals, j);
                counts.keep(slope * shape.weights[table]).store_clipped(curvatures, j);
                at += Wide::<S>::LANES;
            }
        }
    }
}

#[inline(always)]
fn solve<S: Simd>(shape: &Shape, cells: &[Cell<S>], penalty: Penalty<S>) -> Wide<S> {
    site_solve::solve(shape.layout.family, cells, penalty, 0.1 / shape.layout.cells() as f64)
}

impl Sites {
    pub(crate) fn new(layout: Layout, member: &Member) -> Self {
        let stride = padded(layout.rows.max(layout.cols));
        let bound = |applies: bool| {
            let bound = |k| if applies && member.is_unbounded(k) { f64::NEG_INFINITY } else { 0.0 };
            (0..stride).map(bound).collect()
        };
        let weight =
            |k: usize| member.tables.get(k / layout.sides()).map_or(1.0, |table| table.weight);
        let shape = Shape {
            layout,
            stride,
            weights: (0..layout.tables * layout.sides()).map(weight).collect(),
            ridge: layout.sides() as f64 * member.ridge,
            bounds: [bound(true), bound(layout.paired)],
        };
        let length = 2 * layout.tables * stride;
        let part = |rows: Range<usize>| Part {
            size: rows.clone().map(|i| shape.columns(i).len()).sum(),
            sums: vec![0.0; 2 * length],
            rows,
            ..Part::default()
        };
        let mut parts: Vec<_> = parts::split_rows(layout.rows, layout.cols, layout.paired)
            .into_iter()
            .map(part)
            .collect();
        parts::for_each(&mut parts, |part| {
            part.observed = memory::zeroed(part.size * shape.cells_per_site());
            // In a forward problem every cell is a zero, and infinite costs shut the padding.
            if !member.tables.is_empty() {
                part.observed.fill(f64::NAN);
            }
        });
        for (t, table) in member.tables.iter().enumerate() {
            let mirror = layout.paired.then(|| transposed(&table.counts, layout.rows, layout.cols));
            parts::for_each(&mut parts, |part| {
                for (side, counts) in
                    [Some(&*table.counts), mirror.as_deref()].into_iter().flatten().enumerate()
                {
                    let plane = &mut part.observed[(t * layout.sides() + side) * part.size..];
                    shape.pack(part.rows.clone(), counts, table.scale, plane);
                }
            });
        }
        Self { shape, parts, potentials: [vec![0.0; length], vec![0.0; length]] }
    }

    /// Pads a point or step into `potentials[slot]`, as p and q.
    fn spread(&mut self, slot: usize, vector: &[f64]) {
        let Shape { layout, stride, .. } = self.shape;
        for (source, target) in vector
            .chunks(layout.rows + layout.cols)
            .zip(self.potentials[slot].chunks_mut(2 * stride))
        {
            let ((first, second), (p, q)) =
                (source.split_at(layout.rows), target.split_at_mut(stride));
            if layout.is_rotated() {
                for k in 0..layout.rows {
                    (p[k], q[k]) = (first[k] + second[k], first[k] - second[k]);
                }
            } else {
                p[..layout.rows].copy_from_slice(first);
                q[..layout.cols].copy_from_slice(second);
            }
        }
    }

    /// Adds up result `slot` of the parts, without its padding.
    fn collect(&self, slot: usize, totals: &mut [f64]) {
        let Shape { layout, stride, .. } = self.shape;
        totals.fill(0.0);
        for part in &self.parts {
            let sums = part.sums[slot * self.potentials[0].len()..].chunks(2 * stride);
            for (totals, sums) in totals.chunks_mut(layout.rows + layout.cols).zip(sums) {
                parts::add_into(&mut totals[..layout.rows], sums);
                parts::add_into(&mut totals[layout.rows..], &sums[stride..]);
            }
        }
    }
}

impl Kernels for Sites {
    fn linearize(&mut self, lane: &mut Lane) {
        self.spread(0, &lane.point);
        let (shape, point, scale) = (&self.shape, &self.potentials[0], lane.cost_scale);
        parts::for_each(&mut self.parts, |part| {
            with_simd!(|simd| part.linearize(simd, shape, point, scale))
        });
        self.collect(0, &mut lane.gradient);
        self.collect(1, &mut lane.curvature);
    }

    fn multiply(&mut self, vector: &[f64], product: &mut [f64]) {
        self.spread(1, vector);
        let (shape, step) = (&self.shape, &self.potentials[1]);
        parts::for_each(
            &mut self.parts,
            |part| with_simd!(|simd| part.multiply(simd, shape, step)),
        );
        self.collect(0, product);
    }

    fn remainder(&mut self, lane: &Lane, length: f64) -> f64 {
        self.spread(0, &lane.point);
        self.spread(1, &lane.step);
        let (shape, potentials) = (&self.shape, &self.potentials);
        parts::for_each(&mut self.parts, |part| {
            with_simd!(|simd| part.remainder(simd, shape, potentials, lane, length))
        });
        self.parts.iter().map(|part| part.remainder).sum()
    }

    fn cost(&mut self, lane: &Lane) -> Vec<f64> {
        self.spread(0, &lane.point);
        let (shape, point, layout) = (&self.shape, &self.potentials[0], self.shape.layout);
        let mut cost = memory::zeroed(layout.cells());
        let length = |part: &Part| part.rows.len() * layout.cols;
        parts::for_each_with_rows(&mut self.parts, &mut cost, length, |part, target| {
            with_simd!(|simd| part.write_cost(simd, shape, point, target));
        });
        if layout.paired {
            mirror_upper_triangle(&mut cost, layout.rows);
        }
        cost
    }

    fn general(&mut self) -> Option<&mut dyn GeneralKernels> {
        Some(self)
    }
}

impl GeneralKernels for Sites {
    fn propose_cost(&mut self, lane: &Lane) -> Proposal {
        self.spread(0, &lane.point);
        let (shape, point) = (&self.shape, &self.potentials[0]);
        parts::for_each(&mut self.parts, |part| {
            with_simd!(|simd| part.propose_cost(simd, shape, point, lane.gradient_length))
        });
        self.parts.iter().fold(Proposal::default(), |all, part| Proposal {
            slope: all.slope + part.proposal.slope,
            newton_distance: all.newton_distance.max(part.proposal.newton_distance),
            curvature: all.curvature.max(part.proposal.curvature),
        })
    }

    fn advance_cost(&mut self, length: f64) {
        parts::for_each(&mut self.parts, |part| {
            let [cost, direction, ..] = &mut part.planes;
            cost.iter_mut()
                .zip(direction)
                .for_each(|(cost, direction)| *cost += length * *direction);
        });
    }

    fn write(&mut self, plane: Plane, values: &[f64]) {
        let shape = &self.shape;
        parts::for_each(&mut self.parts, |part| {
            let packed = &mut part.planes[plane as usize];
            packed.resize(part.size, if plane == Plane::Cost { f64::INFINITY } else { 0.0 });
            shape.pack(part.rows.clone(), values, 1.0, packed);
        });
    }

    fn cells(&mut self, lane: &Lane, mut residuals: &mut [f64], mut curvatures: &mut [f64]) {
        self.spread(0, &lane.point);
        let (shape, point) = (&self.shape, &self.potentials[0]);
        let mut shares = Vec::new();
        for table in 0..shape.layout.tables {
            for part in &self.parts {
                let rows = ..part.rows.len() * shape.layout.cols;
                shares.extend(
                    residuals
                        .split_off_mut(rows)
                        .zip(curvatures.split_off_mut(rows))
                        .map(|own| (part, table, own)),
                );
            }
        }
        let write = |(part, table, (residuals, curvatures)): &mut (
            &Part,
            usize,
            (&mut [f64], &mut [f64]),
        )| {
            with_simd!(|simd| part.write_cells(
                simd,
                shape,
                point,
                lane.cost_scale,
                *table,
                [residuals, curvatures]
            ));
        };
        if self.parts.len() == 1 {
            shares.iter_mut().for_each(write)
        } else {
            parts::for_each(&mut shares, write)
        }
    }
}
