//! Pooled tables or a ridge, for a curve that factors.
//!
//! Cell (i, j) of a table has the weighted mass aᵢbⱼK, with one K = e⁻ᶜ for its whole site, so a
//! pass takes no exponential of a cell, and stores only K. Under this curve a cell's mass is also
//! its curvature.
//!
//! The gradient and the product in each shared direction of the [`refinement`] are summed apart.

mod holes;
mod loops;
mod product;
mod solve;

use super::triangle::{Block, Lifts, Triangle};
use crate::backend::host::Kernels;
use crate::backend::{Iterate, Layout, ProblemData, refinement};
use crate::numeric::simd::{Wide, vectors, with_simd};
use crate::numeric::{memory, row_blocks};

/// A type whose curvature is a smaller share of its mass than this is lost in an f32 product.
const LEAST_CURVATURE: f64 = 1e-5;

/// The noise to report then. It ends the solve, which kernels that round less then take up.
const UNTRUSTED: f64 = 0.25;

/// The vectors that a linearization sums for each table: the masses of its rows and of its columns,
/// then their squares and their product over the curvature of each free site.
const SUMS: usize = 5;

pub(crate) struct SiteKernels<'a> {
    shape: Shape,
    data: &'a ProblemData<'a>,
    /// The triangle of S. Empty once it has turned into the cost.
    totals: Vec<f64>,
    /// The observed weighted mass of each row and column off the diagonal, laid out like `factors`.
    marginals: Vec<f64>,
    parts: Vec<Part>,
    /// For each table, a and then b, padded with zeros.
    factors: Vec<f64>,
    /// Those of the last linearization, scaled for the product.
    narrow_factors: Vec<f32>,
    /// For each table, the share that it has of each type's fitted mass.
    shares: Vec<f64>,
    /// A vector for the product: p and q for each table less the shared s, and then that s.
    direction: Vec<f32>,
    /// The sum of the parts' results.
    sums: Vec<f64>,
}

struct Shape {
    triangle: Triangle,
    tables: usize,
    /// ρ.
    ridge: f64,
    lifts: Lifts,
    /// Brings factors near 1, the middle of the range of f32.
    factor_scale: f64,
}

struct Part {
    block: Block,
    /// As [`holes::Observed`] has them, for one row after another.
    observed: Vec<[u8; 2]>,
    /// K for each site, negated if it is at its bound.
    kernels: Vec<f32>,
    /// Padded vectors: [`SUMS`] for each table, and then the shared gradient and curvature.
    sums: Vec<f64>,
    /// The result of a product, laid out like `direction`.
    flows: Vec<f32>,
    /// Padded vectors for the row in hand.
    scratch: Vec<f64>,
    narrow_scratch: Vec<f32>,
    remainder: f64,
}

impl Part {
    fn new(shape: &Shape, block: Block) -> Self {
        let (stride, tables) = (shape.triangle.stride, shape.tables);
        Self {
            observed: Vec::new(),
            kernels: memory::zeroed(block.sites.len()),
            sums: vec![0.0; (SUMS * tables + 2) * stride],
            flows: vec![0.0; (2 * tables + 1) * stride],
            scratch: vec![0.0; 4 * stride],
            narrow_scratch: vec![0.0; 2 * stride],
            remainder: 0.0,
            block,
        }
    }
}

impl<'a> SiteKernels<'a> {
    pub(super) fn new(layout: Layout, data: &'a ProblemData<'a>) -> Self {
        let (triangle, tables) = (Triangle::new(layout.rows), layout.tables);
        let shape = Shape {
            triangle,
            tables,
            ridge: 2.0 * data.ridge,
            lifts: Lifts::of(data, triangle),
            factor_scale: layout.rows as f64,
        };
        Self {
            shape,
            data,
            totals: Vec::new(),
            marginals: Vec::new(),
            parts: Vec::new(),
            factors: vec![0.0; 2 * tables * triangle.stride],
            narrow_factors: Vec::new(),
            shares: vec![0.0; tables * triangle.n],
            direction: vec![0.0; (2 * tables + 1) * triangle.stride],
            sums: Vec::new(),
        }
    }

    fn pack(&mut self) {
        let (shape, tables) = (&self.shape, &self.data.tables);
        self.parts =
            shape.triangle.blocks(shape.tables).map(|block| Part::new(shape, block)).collect();
        self.totals = shape.triangle.storage();
        let length = |part: &Part| part.block.sites.len();
        row_blocks::for_each_with_rows(
            &mut self.parts,
            &mut self.totals,
            length,
            |part, totals| with_simd!(|simd| part.pack(simd, shape, tables, totals)),
        );
        self.add_up_parts();
        let stride = self.shape.triangle.stride;
        let each = self.sums.chunks_exact(SUMS * stride);
        self.marginals = each.flat_map(|sums| &sums[..2 * stride]).copied().collect();
    }

    fn add_up_parts(&mut self) {
        self.sums.clone_from(&self.parts[0].sums);
        self.parts[1..].iter().for_each(|part| row_blocks::add_into(&mut self.sums, &part.sums));
    }

    fn prepare(&mut self, point: &[f64]) {
        if self.totals.is_empty() {
            self.pack();
        }
        fill_factors(self.shape.triangle, self.data, point, &mut self.factors);
    }

    /// Turns the sums of a linearization into the gradient and what is known of the Hessian.
    fn report(&mut self, iterate: &mut Iterate) {
        let (Triangle { n, stride }, tables) = (self.shape.triangle, self.shape.tables);
        let sum = |t: usize, k: usize, i: usize| self.sums[(SUMS * t + k) * stride + i];
        iterate.refinement.reset(n);
        iterate.refinement.coupling.resize(tables * n, 0.0);
        for i in 0..n {
            let all: f64 = (0..tables).map(|t| sum(t, 0, i) + sum(t, 1, i)).sum();
            for t in 0..tables {
                let [out, back, outs, backs, both] = std::array::from_fn(|k| sum(t, k, i));
                let [excess_out, excess_back] =
                    [0, 1].map(|k| sum(t, k, i) - self.marginals[(2 * t + k) * stride + i]);
                let (mass, s, d) = (out + back, 2 * t * n + i, (2 * t + 1) * n + i);
                let share = if all > 0.0 { mass / all } else { 0.0 };
                (iterate.gradient[s], iterate.gradient[d]) =
                    (excess_out + excess_back, excess_out - excess_back);
                // Rounding in the gradient must not look like a long step where s has no effect.
                let least = LEAST_CURVATURE * mass * (1.0 - share);
                iterate.curvature[s] = match share {
                    1.0 => sum(tables, 1, i),
                    _ => (mass - (outs + backs + 2.0 * both)).max(least),
                };
                iterate.curvature[d] = (mass - (outs + backs - 2.0 * both)).max(0.0);
                iterate.refinement.coupling[t * n + i] = (out - back) - (outs - backs);
                if iterate.curvature[d] + self.shape.ridge < LEAST_CURVATURE * mass {
                    iterate.noise = UNTRUSTED;
                }
                self.shares[t * n + i] = share;
            }
        }
        self.reconcile(|i| sum(tables, 0, i), &mut iterate.gradient);
        if tables > 1 {
            let bend =
                |i| if self.data.is_unbounded(i) { f64::INFINITY } else { sum(tables, 1, i) };
            iterate.refinement.shared_curvature.extend((0..n).map(bend));
        }
    }

    fn reconcile(&self, exact: impl Fn(usize) -> f64, vector: &mut [f64]) {
        let n = self.shape.triangle.n;
        (0..n).for_each(|i| {
            refinement::reconcile(vector, n, i, exact(i), |t| self.shares[t * n + i])
        });
    }
}

fn fill_factors(triangle: Triangle, data: &ProblemData, point: &[f64], factors: &mut [f64]) {
    let Triangle { n, stride } = triangle;
    let tables = data.tables.iter().zip(point.chunks(2 * n)).zip(factors.chunks_mut(2 * stride));
    with_simd!(|simd| for ((table, point), factors) in tables {
        for j in vectors(simd, 0..stride) {
            let s = Wide::load_or(simd, &point[..n], j, f64::NEG_INFINITY);
            let d = Wide::load_or(simd, &point[n..], j, 0.0);
            ((s + d).exp() * table.weight).store(factors, j);
            (s - d).exp().store(factors, stride + j);
        }
    });
}

impl Kernels for SiteKernels<'_> {
    fn linearize(&mut self, iterate: &mut Iterate) {
        self.prepare(&iterate.point);
        let (shape, totals, factors) = (&self.shape, &self.totals, &self.factors);
        row_blocks::for_each(&mut self.parts, |part| {
            with_simd!(|simd| part.linearize(simd, shape, totals, factors))
        });
        self.add_up_parts();
        self.narrow_factors.clear();
        self.narrow_factors
            .extend(self.factors.iter().map(|factor| (factor * self.shape.factor_scale) as f32));
        self.report(iterate);
    }

    fn multiply(&mut self, vector: &[f64], product: &mut [f64]) {
        let (Triangle { n, stride }, tables) = (self.shape.triangle, self.shape.tables);
        for i in 0..n {
            let shared: f64 =
                (0..tables).map(|t| self.shares[t * n + i] * vector[2 * t * n + i]).sum();
            self.direction[2 * tables * stride + i] = shared as f32;
            for t in 0..tables {
                let (s, d) = (vector[2 * t * n + i] - shared, vector[(2 * t + 1) * n + i]);
                self.direction[2 * t * stride + i] = (s + d) as f32;
                self.direction[(2 * t + 1) * stride + i] = (s - d) as f32;
            }
        }
        let (shape, factors, direction) = (&self.shape, &self.narrow_factors, &self.direction);
        row_blocks::for_each(&mut self.parts, |part| {
            with_simd!(|simd| part.multiply(simd, shape, factors, direction))
        });
        let unscale = shape.factor_scale.powi(-2);
        memory::rezero(&mut self.sums, self.direction.len());
        with_simd!(|_simd| for part in &self.parts {
            for (sum, &flow) in self.sums.iter_mut().zip(&part.flows) {
                *sum += f64::from(flow) * unscale;
            }
        });
        for (product, sums) in product.chunks_mut(2 * n).zip(self.sums.chunks(2 * stride)) {
            for i in 0..n {
                (product[i], product[n + i]) =
                    (sums[i] + sums[stride + i], sums[i] - sums[stride + i]);
            }
        }
        self.reconcile(|i| self.sums[2 * tables * stride + i], product);
    }

    fn remainder(&mut self, iterate: &Iterate, length: f64) -> f64 {
        self.prepare(&iterate.point);
        let Triangle { n, stride } = self.shape.triangle;
        let (mut moved, mut step) = (self.factors.clone(), vec![0.0; self.factors.len()]);
        let mut trial = iterate.point.clone();
        crate::numeric::vector::add_scaled(&mut trial, length, &iterate.step);
        fill_factors(self.shape.triangle, self.data, &trial, &mut moved);
        for (padded, step) in step.chunks_mut(2 * stride).zip(iterate.step.chunks(2 * n)) {
            for i in 0..n {
                padded[i] = length * (step[i] + step[n + i]);
                padded[stride + i] = length * (step[i] - step[n + i]);
            }
        }
        let (shape, totals, factors) = (&self.shape, &self.totals, [&*self.factors, &*moved]);
        row_blocks::for_each(&mut self.parts, |part| {
            with_simd!(|simd| part.remainder(simd, shape, totals, factors, &step))
        });
        self.parts.iter().map(|part| part.remainder).sum()
    }

    fn cost(&mut self, iterate: &Iterate) -> Vec<f64> {
        self.prepare(&iterate.point);
        let (shape, factors) = (&self.shape, &self.factors);
        let mut cost = std::mem::take(&mut self.totals);
        let length = |part: &Part| part.block.sites.len();
        row_blocks::for_each_with_rows(&mut self.parts, &mut cost, length, |part, totals| {
            with_simd!(|simd| part.overwrite_with_cost(simd, shape, totals, factors))
        });
        self.parts.clear();
        shape.triangle.unpack(cost)
    }
}
