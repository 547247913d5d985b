//! The inner loops of the symmetric fast path, over one thread's rows.

use super::{BoundPair, Part, Shape};
use crate::backend::Table;
use crate::backend::cpu::pair_solve::{self, Pair, Types};
use crate::backend::cpu::simd::{Simd, Wide, vectors};
use crate::backend::cpu::{curves, laplacian};
use crate::matrix::gather_columns;
use crate::memory;
use crate::regularizer::Family;

impl Part {
    #[inline(always)]
    pub(super) fn pack<S: Simd>(
        &mut self,
        simd: S,
        shape: Shape,
        table: &Table,
        totals: &mut [f64],
    ) {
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
    pub(super) fn linearize<S: Simd>(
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
    pub(super) fn multiply<S: Simd>(
        &mut self,
        simd: S,
        shape: Shape,
        vector: &[f64],
        direction: &[f32],
    ) {
        let (s, d) = vector.split_at(shape.n);
        let (s_sums, d_sums) = self.sums[..2 * shape.stride].split_at_mut(shape.stride);
        self.flows.fill(0.0);
        let (mut weights, mut i) = (self.weights.as_slice(), self.rows.start);
        while i < self.rows.end {
            let (columns, own) = (shape.columns(i), &direction[i..]);
            let (others, flows) = (&direction[columns.clone()], &mut self.flows[columns.clone()]);
            // Several rows at once share their loads and stores of the columns.
            let totals: &[f32] = match i % 4 == 0 && i + 4 <= self.rows.end {
                true => &laplacian::rows::<S, 4>(simd, weights, own, others, flows),
                false => &laplacian::rows::<S, 1>(simd, weights, own, others, flows),
            };
            self.flows[i..].iter_mut().zip(totals).for_each(|(flow, total)| *flow += total);
            weights = &weights[totals.len() * columns.len()..];
            i += totals.len();
        }
        for (sum, &flow) in d_sums.iter_mut().zip(&self.flows) {
            *sum = 4.0 * f64::from(flow);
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
    pub(super) fn remainder<S: Simd>(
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
    pub(super) fn overwrite_with_cost<S: Simd>(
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
