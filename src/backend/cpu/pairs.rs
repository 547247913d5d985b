//! The fast path for one fully observed table, a symmetric cost and no penalty.
//!
//! Each pair is visited once, along the rows of an upper triangle that holds S = X + Xᵀ and in
//! the end turns into the cost. The Hessian is a graph Laplacian in d with f32 weights, plus a
//! list of the few pairs at their bound.

use std::ops::Range;

use super::curves::{self, specialised};
use super::pair_solve::{self, Pair, Types};
use super::simd::{PAD, Simd, Wide, padded, vectors, with_simd};
use super::{laplacian, parts};
use crate::backend::host::Kernels;
use crate::backend::{Lane, Table};
use crate::matrix::{gather_columns, mirror_upper_triangle};
use crate::memory;
use crate::regularizer::Family;

pub(crate) struct Pairs<'a> {
    shape: Shape,
    table: &'a Table<'a>,
    /// S in padded rows, with zeros on and below the diagonal. Empty once it has become the cost.
    totals: Vec<f64>,
    /// Σⱼ Xᵢⱼ − Xⱼᵢ. Beyond S, this is all that the objective knows of the table.
    net: Vec<f64>,
    parts: Vec<Part>,
    types: Vec<f64>,
    direction: Vec<f32>,
}

#[derive(Clone, Copy)]
struct Shape {
    family: Family,
    n: usize,
    stride: usize,
    /// Brings Hessian weights near 1, the middle of the range of f32.
    weight_scale: f64,
}

impl Shape {
    /// The padded columns that cover the pairs of row i.
    #[inline(always)]
    fn columns(&self, i: usize) -> Range<usize> {
        (i + 1) / PAD * PAD..self.stride
    }
}

/// A pair at its bound, with the scaled curvatures of (row, col) and of (col, row).
struct BoundPair {
    row: u32,
    col: u32,
    curvatures: [f32; 2],
}

#[derive(Default)]
struct Part {
    rows: Range<usize>,
    weights: Vec<f32>,
    /// Packed like `weights`, for the families that need it.
    bases: Vec<f64>,
    bound: Vec<BoundPair>,
    /// Four padded vectors: the gradient in s and d, then the curvature in s and d.
    sums: Vec<f64>,
    flows: Vec<f32>,
    remainder: f64,
}

impl<'a> Pairs<'a> {
    /// The widest ratio of positive cells whose Hessian weights are safe in f32.
    pub(crate) fn widest_range(family: Family) -> f64 {
        match family {
            Family::Power(k) if k > 64.0 => 0.0,
            Family::Power(k) => 1e20f64.powf(k / (k + 1.0)),
            _ => 1e20,
        }
    }

    pub(crate) fn new(family: Family, n: usize, table: &'a Table<'a>) -> Self {
        let (stride, typical) = (padded(n), 1.0 / (n * n) as f64);
        let shape = Shape { family, n, stride, weight_scale: family.unit(typical) / typical };
        let (types, direction) = (vec![0.0; 3 * stride], vec![0.0; stride]);
        Self {
            shape,
            table,
            totals: Vec::new(),
            net: Vec::new(),
            parts: Vec::new(),
            types,
            direction,
        }
    }

    fn pack(&mut self) {
        let (shape, table) = (self.shape, self.table);
        self.totals = memory::zeroed(shape.n * shape.stride);
        let part = |rows: Range<usize>| Part {
            weights: memory::zeroed(rows.clone().map(|i| shape.columns(i).len()).sum()),
            bound: Vec::with_capacity(2 * rows.len()),
            sums: vec![0.0; 4 * shape.stride],
            flows: vec![0.0; shape.stride],
            rows,
            ..Part::default()
        };
        self.parts = parts::split_rows(shape.n, shape.n, true).into_iter().map(part).collect();
        let length = |part: &Part| part.rows.len() * shape.stride;
        parts::for_each_with_rows(&mut self.parts, &mut self.totals, length, |part, totals| {
            with_simd!(|simd| part.pack(simd, shape, table, totals));
        });
        self.net = vec![0.0; shape.n];
        self.parts.iter().for_each(|part| parts::add_into(&mut self.net, &part.sums));
    }

    fn prepare(&mut self, point: &[f64]) {
        if self.totals.is_empty() {
            self.pack();
        }
        with_simd!(|simd| Types::fill(simd, self.shape.family, point, &mut self.types));
    }
}

impl Part {
    #[inline(always)]
    fn pack<S: Simd>(&mut self, simd: S, shape: Shape, table: &Table, totals: &mut [f64]) {
        const BAND: usize = 32;
        let Shape { n, stride, .. } = shape;
        let mut band = vec![0.0; BAND.min(n) * n];
        let offsets = Wide::load(simd, &[0.0, 1.0, 2.0, 3.0, 4.0, 5.0, 6.0, 7.0], 0);
        for first in self.rows.clone().step_by(BAND) {
            let height = BAND.min(self.rows.end - first);
            gather_columns(&table.counts, (n, n), first, first, &mut band[..height * n]);
            for i in first..first + height {
                let (row, column) = (&table.counts[i * n..][..n], &band[(i - first) * n..][..n]);
                let totals = &mut totals[(i - self.rows.start) * stride..][..stride];
                let mut net = Wide::new(simd, 0.0);
                for j in vectors(simd, shape.columns(i)) {
                    let is_upper = offsets.gt(i as f64 - j as f64);
                    let out = is_upper.keep(Wide::load_or(simd, row, j, 0.0) * table.scale);
                    let back = is_upper.keep(Wide::load_or(simd, column, j, 0.0) * table.scale);
                    (out + back).store(totals, j);
                    (back - out).add_to(&mut self.sums, j);
                    net += out - back;
                }
                self.sums[i] += net.sum();
            }
        }
        if let Some(k) = pair_solve::needs_base(shape.family) {
            self.bases = memory::zeroed(self.weights.len());
            let mut at = 0;
            for (i, totals) in self.rows.clone().zip(totals.chunks(stride)) {
                for j in vectors(simd, shape.columns(i)) {
                    pair_solve::base(k, Wide::load(simd, totals, j)).store(&mut self.bases, at);
                    at += Wide::<S>::LANES;
                }
            }
        }
    }

    #[inline(always)]
    fn linearize<S: Simd>(
        &mut self,
        simd: S,
        family: Family,
        shape: Shape,
        totals: &[f64],
        types: Types,
    ) {
        let stride = shape.stride;
        self.sums.fill(0.0);
        self.bound.clear();
        let (gradient, curvature) = self.sums.split_at_mut(2 * stride);
        let (s_gradient, d_gradient) = gradient.split_at_mut(stride);
        let (s_curvature, d_curvature) = curvature.split_at_mut(stride);
        let mut at = 0;
        for i in self.rows.clone() {
            let (columns, own) = (shape.columns(i), types.one(simd, i));
            let totals = &totals[i * stride..][..stride];
            let (mut row_net, mut row_weight) = (Wide::new(simd, 0.0), Wide::new(simd, 0.0));
            for j in vectors(simd, columns) {
                let (total, others) = (Wide::load(simd, totals, j), types.several(simd, j));
                let pair =
                    Pair::solve(family, own, others, total, base(simd, family, &self.bases, at));
                let (mut net, mut weight, mut bend) = (pair.net, pair.weight, pair.weight);
                if pair.is_bound.any() {
                    let is_bound = pair.is_bound;
                    let [(out, out_slope), (back, back_slope)] = pair.at_bound(family, own, others);
                    let (excess, slope) =
                        (is_bound.keep(out + back - total), is_bound.keep(out_slope + back_slope));
                    net = is_bound.select(out - back, net);
                    weight = (!is_bound).keep(weight);
                    bend = slope.mul_add(0.25, weight);
                    excess.add_to(s_gradient, j);
                    slope.add_to(s_curvature, j);
                    s_gradient[i] += excess.sum();
                    s_curvature[i] += slope.sum();
                    for lane in (0..Wide::<S>::LANES).filter(|&lane| slope.lanes()[lane] > 0.0) {
                        let scaled =
                            |slope: Wide<S>| (slope.lanes()[lane] * shape.weight_scale) as f32;
                        let curvatures = [scaled(out_slope), scaled(back_slope)];
                        self.bound.push(BoundPair {
                            row: i as u32,
                            col: (j + lane) as u32,
                            curvatures,
                        });
                    }
                }
                (weight * shape.weight_scale).store_f32(&mut self.weights, at);
                (-net).add_to(d_gradient, j);
                bend.add_to(d_curvature, j);
                row_net += net;
                row_weight += bend;
                at += Wide::<S>::LANES;
            }
            d_gradient[i] += row_net.sum();
            d_curvature[i] += row_weight.sum();
        }
    }

    /// Leaves the scaled product in the first two vectors of `sums`.
    #[inline(always)]
    fn multiply<S: Simd>(&mut self, simd: S, shape: Shape, vector: &[f64], direction: &[f32]) {
        let (s, d) = vector.split_at(shape.n);
        let (s_sums, d_sums) = self.sums[..2 * shape.stride].split_at_mut(shape.stride);
        self.flows.fill(0.0);
        let mut weights = self.weights.as_slice();
        for i in self.rows.clone() {
            let columns = shape.columns(i);
            let row;
            (row, weights) = weights.split_at(columns.len());
            let (others, flows) = (&direction[columns.clone()], &mut self.flows[columns]);
            s_sums[i] = f64::from(laplacian::row(simd, row, direction[i], others, flows));
        }
        for (sum, &flow) in d_sums.iter_mut().zip(&self.flows) {
            *sum = 4.0 * f64::from(flow);
        }
        for i in self.rows.clone() {
            d_sums[i] += 4.0 * s_sums[i];
        }
        s_sums.fill(0.0);
        for pair in &self.bound {
            let (i, j) = (pair.row as usize, pair.col as usize);
            let (middle, e) = (s[i] + s[j], d[i] - d[j]);
            let out = f64::from(pair.curvatures[0]) * (middle + e);
            let back = f64::from(pair.curvatures[1]) * (middle - e);
            s_sums[i] += out + back;
            s_sums[j] += out + back;
            d_sums[i] += out - back;
            d_sums[j] -= out - back;
        }
    }

    /// `types` and `raw` hold the point and then the trial point; `raw` as plain s and d.
    #[inline(always)]
    fn remainder<S: Simd>(
        &mut self,
        simd: S,
        shape: Shape,
        totals: &[f64],
        types: [Types; 2],
        raw: [Types; 2],
    ) {
        let family = shape.family;
        let (mut sum, mut at) = (Wide::new(simd, 0.0), 0);
        for i in self.rows.clone() {
            for j in vectors(simd, shape.columns(i)) {
                let total = Wide::load(simd, totals, i * shape.stride + j);
                let base = base(simd, family, &self.bases, at);
                let mut costs = [total; 2];
                for (cost, types) in costs.iter_mut().zip(types) {
                    *cost = Pair::solve(
                        family,
                        types.one(simd, i),
                        types.several(simd, j),
                        total,
                        base,
                    )
                    .cost(family, total);
                }
                let ([s, d, _], [other_s, other_d, _]) =
                    (raw[0].one(simd, i), raw[0].several(simd, j));
                let ([ds, dd, _], [other_ds, other_dd, _]) =
                    (raw[1].one(simd, i), raw[1].several(simd, j));
                let shift = costs[1] - costs[0];
                let (mut terms, mut slope) = (Wide::new(simd, 0.0), total);
                for sign in [1.0, -1.0] {
                    let z = s + other_s - costs[0] + (d - other_d) * sign;
                    let change = ds + other_ds - shift + (dd - other_dd) * sign;
                    let x = curves::mass_and_slope(family, z).0;
                    terms += curves::remainder(family, z, x, change);
                    slope = slope - x;
                }
                sum += total.gt(0.0).keep(terms + costs[0].eq(0.0).keep(slope * shift));
                at += Wide::<S>::LANES;
            }
        }
        self.remainder = sum.sum();
    }

    #[inline(always)]
    fn overwrite_with_cost<S: Simd>(
        &self,
        simd: S,
        family: Family,
        shape: Shape,
        totals: &mut [f64],
        types: Types,
    ) {
        let mut at = 0;
        for (i, totals) in self.rows.clone().zip(totals.chunks_mut(shape.stride)) {
            let own = types.one(simd, i);
            for j in vectors(simd, shape.columns(i)) {
                let (total, base) =
                    (Wide::load(simd, totals, j), base(simd, family, &self.bases, at));
                Pair::solve(family, own, types.several(simd, j), total, base)
                    .cost(family, total)
                    .store(totals, j);
                at += Wide::<S>::LANES;
            }
            totals[i] = 0.0;
        }
    }
}

#[inline(always)]
fn base<S: Simd>(simd: S, family: Family, bases: &[f64], at: usize) -> Wide<S> {
    match pair_solve::needs_base(family) {
        Some(_) => Wide::load(simd, bases, at),
        None => Wide::new(simd, 1.0),
    }
}

impl Kernels for Pairs<'_> {
    fn linearize(&mut self, lane: &mut Lane) {
        self.prepare(&lane.point);
        let (shape, totals, types) = (self.shape, &self.totals, Types::new(&self.types));
        parts::for_each(&mut self.parts, |part| {
            specialised!(shape.family, |family| with_simd!(
                |simd| part.linearize(simd, family, shape, totals, types)
            ));
        });
        let Shape { n, stride, .. } = shape;
        lane.gradient.fill(0.0);
        lane.curvature.fill(0.0);
        for part in &self.parts {
            let totals = lane.gradient.chunks_mut(n).chain(lane.curvature.chunks_mut(n));
            totals
                .zip(part.sums.chunks(stride))
                .for_each(|(total, sums)| parts::add_into(total, sums));
        }
        for ((gradient, curvature), net) in
            lane.gradient[n..].iter_mut().zip(&mut lane.curvature[n..]).zip(&self.net)
        {
            *gradient -= net;
            *curvature *= 4.0;
            // Flows that run almost all one way cancel here, and leave little to divide by.
            if f64::EPSILON * net.abs() > lane.noise * *curvature {
                lane.noise = f64::EPSILON * net.abs() / *curvature;
            }
        }
    }

    fn multiply(&mut self, vector: &[f64], product: &mut [f64]) {
        let (shape, n) = (self.shape, self.shape.n);
        self.direction
            .iter_mut()
            .zip(&vector[n..])
            .for_each(|(narrow, &wide)| *narrow = wide as f32);
        let direction = &self.direction;
        parts::for_each(&mut self.parts, |part| {
            with_simd!(|simd| part.multiply(simd, shape, vector, direction))
        });
        product.fill(0.0);
        let unscale = 1.0 / shape.weight_scale;
        for part in &self.parts {
            for (product, sums) in product.chunks_mut(n).zip(part.sums.chunks(shape.stride)) {
                product.iter_mut().zip(sums).for_each(|(total, sum)| *total += sum * unscale);
            }
        }
    }

    fn remainder(&mut self, lane: &Lane, length: f64) -> f64 {
        self.prepare(&lane.point);
        let shape = self.shape;
        let step: Vec<f64> = lane.step.iter().map(|step| length * step).collect();
        let moved: Vec<f64> = lane.point.iter().zip(&step).map(|(x, step)| x + step).collect();
        let filled = |family, point: &[f64]| {
            let mut storage = vec![0.0; 3 * shape.stride];
            with_simd!(|simd| Types::fill(simd, family, point, &mut storage));
            storage
        };
        let (trial, plain) = (filled(shape.family, &moved), Family::Power(1.0));
        let raw = [filled(plain, &lane.point), filled(plain, &step)];
        let types = [Types::new(&self.types), Types::new(&trial)];
        let (raw, totals) = ([Types::new(&raw[0]), Types::new(&raw[1])], &self.totals);
        parts::for_each(&mut self.parts, |part| {
            with_simd!(|simd| part.remainder(simd, shape, totals, types, raw))
        });
        self.parts.iter().map(|part| part.remainder).sum()
    }

    fn cost(&mut self, lane: &Lane) -> Vec<f64> {
        self.prepare(&lane.point);
        let (shape, types) = (self.shape, Types::new(&self.types));
        let Shape { n, stride, .. } = shape;
        let mut cost = std::mem::take(&mut self.totals);
        let length = |part: &Part| part.rows.len() * stride;
        parts::for_each_with_rows(&mut self.parts, &mut cost, length, |part, totals| {
            specialised!(shape.family, |family| with_simd!(
                |simd| part.overwrite_with_cost(simd, family, shape, totals, types)
            ));
        });
        if stride > n {
            (1..n).for_each(|i| cost.copy_within(i * stride + i..i * stride + n, i * n + i));
            cost.truncate(n * n);
        }
        mirror_upper_triangle(&mut cost, n);
        cost
    }
}
