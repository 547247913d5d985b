//! The fast path for one fully observed table, a symmetric cost and no penalty.
//!
//! Each pair is visited once, along the rows of an upper triangle that holds S = X + Xᵀ and in
//! the end turns into the cost. The Hessian is a graph Laplacian in d with f32 weights, plus a
//! list of the few pairs at their bound.

mod passes;

use std::ops::Range;

use super::curves::specialised;
use super::pair_solve::Types;
use super::parts;
use super::simd::{PAD, padded, with_simd};
use crate::backend::host::Kernels;
use crate::backend::{Lane, Table};
use crate::matrix::mirror_upper_triangle;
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
    /// The padded columns that cover the pairs of row i. Runs of [`PAD`] rows share them.
    #[inline(always)]
    fn columns(&self, i: usize) -> Range<usize> {
        i / PAD * PAD..self.stride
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

impl Kernels for Pairs<'_> {
    fn linearize(&mut self, lane: &mut Lane) {
        self.prepare(&lane.point);
        let (shape, totals, types) = (self.shape, &self.totals, Types::new(&self.types));
        parts::for_each(&mut self.parts, |part| {
            specialised!(shape.family, |simd, family| part
                .linearize(simd, family, shape, totals, types));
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
            with_simd!(doubled | simd | part.remainder(simd, shape, totals, types, raw))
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
            specialised!(shape.family, |simd, family| part
                .overwrite_with_cost(simd, family, shape, totals, types));
        });
        if stride > n {
            (1..n).for_each(|i| cost.copy_within(i * stride + i..i * stride + n, i * n + i));
            cost.truncate(n * n);
        }
        mirror_upper_triangle(&mut cost, n);
        cost
    }
}
