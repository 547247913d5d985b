//! The fast path for the forward problem: it reads the caller's cost in place, and keeps the
//! Hessian in f32.
//!
//! Under entropy the Hessian is the plan, and a step only scales its rows and columns. So far from
//! the optimum, scaling the f32 copy stands in for reading the cost and taking exponentials.

use std::ops::Range;

use super::laplacian;
use crate::backend::host::Kernels;
use crate::backend::{Iterate, Layout};
use crate::model::regularizer::{Curve, specialised};
use crate::numeric::memory;
use crate::numeric::row_blocks;
use crate::numeric::simd::{Mask, PAD, Simd, Wide, padded, vectors, with_simd};

/// Lighter weights are dropped, since subnormal ones would slow every product.
const LEAST_WEIGHT: f64 = 1e-24;
/// How far the f32 rounding of scaled weights may move a step.
const SCALED_NOISE: f64 = 1e-6;

pub(crate) struct ForwardKernels<'a> {
    input: Input<'a>,
    parts: Vec<Part>,
    direction: Vec<f32>,
    /// The point and cost scale of the last linearization.
    last: (Vec<f64>, f64),
    factors: Vec<f64>,
    /// How far potentials have moved since the weights were last computed afresh.
    drift: f64,
}

/// Steps between these lengths scale the weights. After a shorter one the error is near that of
/// f32, and over a longer drift the weights that were dropped as too small would matter.
const SCALED_STEPS: Range<f64> = 1e-3..5.0;

#[derive(Clone, Copy)]
struct Input<'a> {
    layout: Layout,
    cost: &'a [f64],
    stride: usize,
    /// Brings Hessian weights near 1, the middle of the range of f32.
    weight_scale: f64,
}

impl<'a> Input<'a> {
    #[inline(always)]
    fn row(&self, iterate: &'a Iterate, i: usize) -> Row<'a> {
        let Layout { rows, cols, .. } = self.layout;
        Row {
            costs: &self.cost[i * cols..][..cols],
            q: &iterate.point[rows..][..cols],
            p: iterate.point[i],
            scale: iterate.cost_scale,
        }
    }
}

struct Row<'a> {
    costs: &'a [f64],
    q: &'a [f64],
    p: f64,
    scale: f64,
}

impl Row<'_> {
    /// The levels of a vector of cells, and where they carry flow. Other lanes hold anything.
    #[inline(always)]
    fn levels<S: Simd>(&self, simd: S, j: usize) -> (Wide<S>, Mask<S>) {
        let cost = Wide::load_or(simd, self.costs, j, f64::INFINITY);
        (
            cost.mul_add(-self.scale, Wide::load_or(simd, self.q, j, 0.0) + self.p),
            cost.lt(f64::INFINITY),
        )
    }
}

struct Part {
    rows: Range<usize>,
    weights: Vec<f32>,
    /// The mass and curvature of each row.
    row_sums: Vec<[f64; 2]>,
    /// Two padded vectors: the mass and the curvature of each column.
    col_sums: Vec<f64>,
    flows: Vec<f32>,
    remainder: f64,
}

impl<'a> ForwardKernels<'a> {
    pub(crate) fn new(layout: Layout, cost: &'a [f64]) -> Self {
        let (stride, typical) = (padded(layout.cols), 1.0 / layout.cells() as f64);
        let weight_scale = layout.family.unit(typical) / typical;
        let part = |rows: Range<usize>| Part {
            weights: memory::zeroed(rows.len() * stride),
            row_sums: vec![[0.0; 2]; rows.len()],
            col_sums: vec![0.0; 2 * stride],
            flows: vec![0.0; stride],
            remainder: 0.0,
            rows,
        };
        let parts =
            row_blocks::split_rows(layout.rows, layout.cols, false).into_iter().map(part).collect();
        Self {
            input: Input { layout, cost, stride, weight_scale },
            parts,
            direction: vec![0.0; stride],
            last: (Vec::new(), 0.0),
            factors: Vec::new(),
            drift: 0.0,
        }
    }
}

impl Part {
    #[inline(always)]
    fn linearize<S: Simd>(&mut self, simd: S, family: impl Curve, input: Input, iterate: &Iterate) {
        self.col_sums.fill(0.0);
        let (col_masses, col_slopes) = self.col_sums.split_at_mut(input.stride);
        let rows = self.weights.chunks_mut(input.stride).zip(&mut self.row_sums);
        for (i, (weights, sums)) in self.rows.clone().zip(rows) {
            let (mut row_mass, mut row_slope) = (Wide::new(simd, 0.0), Wide::new(simd, 0.0));
            let cells = input.row(iterate, i);
            for j in vectors(simd, 0..input.layout.cols) {
                let (z, is_open) = cells.levels(simd, j);
                let (mass, slope) = family.masses_and_slopes(z);
                let (mass, slope) = (is_open.keep(mass), is_open.keep(slope));
                let weight = slope * input.weight_scale;
                weight.gt(LEAST_WEIGHT).keep(weight).store_f32(weights, j);
                mass.add_to(col_masses, j);
                row_mass += mass;
                if !family.facts().factors {
                    slope.add_to(col_slopes, j);
                    row_slope += slope;
                }
            }
            *sums =
                [row_mass.sum(), if family.facts().factors { row_mass } else { row_slope }.sum()];
        }
        if family.facts().factors {
            col_slopes.copy_from_slice(col_masses);
        }
    }

    /// Linearizes under entropy, given the factor by which each row and padded column has grown.
    #[inline(always)]
    fn rescale<S: Simd>(&mut self, simd: S, input: Input, factors: &[f64]) {
        let (row_factors, col_factors) = factors.split_at(input.layout.rows);
        self.col_sums.fill(0.0);
        let (col_masses, col_slopes) = self.col_sums.split_at_mut(input.stride);
        let rows = self.weights.chunks_mut(input.stride).zip(&mut self.row_sums);
        for (&factor, (weights, sums)) in row_factors[self.rows.clone()].iter().zip(rows) {
            let mut row_mass = Wide::new(simd, 0.0);
            for j in vectors(simd, 0..input.stride) {
                let weight =
                    Wide::load_f32(simd, weights, j) * (Wide::load(simd, col_factors, j) * factor);
                weight.store_f32(weights, j);
                weight.add_to(col_masses, j);
                row_mass += weight;
            }
            *sums = [row_mass.sum() / input.weight_scale; 2];
        }
        col_masses.iter_mut().for_each(|mass| *mass /= input.weight_scale);
        col_slopes.copy_from_slice(col_masses);
    }

    #[inline(always)]
    fn remainder<S: Simd>(&mut self, simd: S, input: Input, iterate: &Iterate, length: f64) {
        let Layout { family, rows, cols, .. } = input.layout;
        let mut sum = Wide::new(simd, 0.0);
        for i in self.rows.clone() {
            let cells = input.row(iterate, i);
            for j in vectors(simd, 0..cols) {
                let (z, is_open) = cells.levels(simd, j);
                let change =
                    (Wide::load_or(simd, &iterate.step[rows..], j, 0.0) + iterate.step[i]) * length;
                sum += is_open.keep(family.remainders(z, family.masses_and_slopes(z).0, change));
            }
        }
        self.remainder = sum.sum();
    }
}

impl Kernels for ForwardKernels<'_> {
    fn linearize(&mut self, iterate: &mut Iterate) {
        let (input, shared) = (self.input, &*iterate);
        let moves = || iterate.point.iter().zip(&self.last.0).map(|(now, before)| now - before);
        let distance = moves().fold(0.0, |longest, step| step.abs().max(longest));
        let scales = input.layout.family.facts().factors
            && input.layout.cells() >= row_blocks::CELLS_PER_PART
            && iterate.cost_scale == self.last.1
            && distance > SCALED_STEPS.start
            && self.drift + distance < SCALED_STEPS.end;
        if scales {
            self.factors.clear();
            self.factors.extend(moves().map(f64::exp).chain([0.0; PAD]));
            let factors = &self.factors;
            row_blocks::for_each(
                &mut self.parts,
                |part| with_simd!(doubled: |simd| part.rescale(simd, input, factors)),
            );
        } else {
            row_blocks::for_each(&mut self.parts, |part| {
                specialised!(
                    input.layout.family,
                    doubled: |simd, family| part.linearize(simd, family, input, shared)
                );
            });
        }
        (self.drift, iterate.noise) =
            if scales { (self.drift + distance, SCALED_NOISE) } else { (0.0, 0.0) };
        self.last.0.clone_from(&iterate.point);
        self.last.1 = iterate.cost_scale;
        let rows = input.layout.rows;
        for (k, totals) in [&mut iterate.gradient, &mut iterate.curvature].into_iter().enumerate() {
            totals.fill(0.0);
            for part in &self.parts {
                part.rows.clone().zip(&part.row_sums).for_each(|(i, sums)| totals[i] = sums[k]);
                row_blocks::add_into(&mut totals[rows..], &part.col_sums[k * input.stride..]);
            }
        }
    }

    fn multiply(&mut self, vector: &[f64], product: &mut [f64]) {
        let (input, rows) = (self.input, self.input.layout.rows);
        // In p and −q the Hessian is the Laplacian of a bipartite graph.
        self.direction
            .iter_mut()
            .zip(&vector[rows..])
            .for_each(|(narrow, &wide)| *narrow = -wide as f32);
        let direction = &self.direction;
        row_blocks::for_each(&mut self.parts, |part| {
            part.flows.fill(0.0);
            with_simd!(|simd| {
                let rows = part.weights.chunks(input.stride).zip(&mut part.row_sums);
                for (i, (weights, sums)) in part.rows.clone().zip(rows) {
                    sums[0] = laplacian::rows::<_, 1>(
                        simd,
                        weights,
                        &[vector[i] as f32],
                        direction,
                        &mut part.flows,
                    )[0]
                    .into();
                }
            });
        });
        product.fill(0.0);
        let unscale = 1.0 / input.weight_scale;
        for part in &self.parts {
            part.rows
                .clone()
                .zip(&part.row_sums)
                .for_each(|(i, sums)| product[i] = sums[0] * unscale);
            for (total, &flow) in product[rows..].iter_mut().zip(&part.flows) {
                *total -= f64::from(flow) * unscale;
            }
        }
    }

    fn remainder(&mut self, iterate: &Iterate, length: f64) -> f64 {
        let input = self.input;
        row_blocks::for_each(&mut self.parts, |part| {
            with_simd!(|simd| part.remainder(simd, input, iterate, length))
        });
        self.parts.iter().map(|part| part.remainder).sum()
    }

    fn cost(&mut self, _: &Iterate) -> Vec<f64> {
        self.input.cost.to_vec()
    }
}
