//! Pair effects where they have a closed form: under entropy, and in least squares.

use super::cells::CountRow;
use super::pairs::FeatureRows;
use crate::backend::features::geometry::PairFeature;
use crate::backend::features::values::add_row;
use crate::backend::features::{Model, Point, Weighting};
use crate::model::features::PairEffects;
use crate::numeric::row_blocks::{self, add_into};
use crate::numeric::simd::{padded, with_simd};

/// The strips that each row of sites has, before one for the mean of each feature.
const EFFECT: usize = 0;
const CURVATURE: usize = 1;
/// What the effect must balance: the observed mass, or in least squares the residual.
const TARGET: usize = 2;
const MEANS: usize = 3;

/// Is given a row's strips, and a table with its counts and features there. Last come its levels,
/// followed by a spare row.
type Visit<'a> = dyn Fn(&mut [f64], usize, &CountRow, &[f64], &mut [f64]) + Sync + 'a;

#[derive(Default)]
pub(super) struct Sites {
    stride: usize,
    /// The length of the strips of one row.
    width: usize,
    strips: Vec<f64>,
}

/// Joins the entries at (i, j) and (j, i), for rows that lie `width` apart.
fn mirror(model: &Model, values: &mut [f64], width: usize, join: impl Fn(f64, f64) -> f64) {
    /// Tiles of this side keep the mirror cells in the cache.
    const TILE: usize = 16;
    let n = if model.pair_effects == PairEffects::Symmetric { model.rows } else { 0 };
    for top in (0..n).step_by(TILE) {
        for j in top..n {
            for i in top..j.min(top + TILE) {
                let joined = join(values[i * width + j], values[j * width + i]);
                (values[i * width + j], values[j * width + i]) = (joined, joined);
            }
        }
    }
}

impl Sites {
    pub(super) fn solve(
        model: &Model,
        features: &[PairFeature],
        point: &Point,
        weighting: Weighting,
    ) -> Self {
        let stride = padded(model.cols);
        let width = (MEANS + features.len()) * stride;
        let mut strips = vec![0.0; model.rows * width];
        let is_fit = matches!(weighting, Weighting::Fit | Weighting::Scores);
        let sweep = |strips: &mut [f64], visit: &Visit| {
            let mut parts =
                row_blocks::split_rows(model.rows, model.tables.len() * model.cols, false);
            row_blocks::for_each_with_rows(
                &mut parts,
                strips,
                |part| part.len() * width,
                |part, strips| {
                    let mut scratch = vec![0.0; 2 * stride];
                    for t in 0..model.tables.len() {
                        let (mut counts, mut rows) =
                            (CountRow::new(model, t), FeatureRows::new(model, features, point, t));
                        for (i, strips) in part.clone().zip(strips.chunks_mut(width)) {
                            counts.load(i);
                            rows.load(i, &mut scratch[..stride]);
                            visit(strips, t, &counts, &rows.values, &mut scratch);
                        }
                    }
                },
            );
        };
        if is_fit {
            // The effect starts at the top level of its site, so that no mass overflows.
            strips.chunks_mut(width).for_each(|row| row[..stride].fill(f64::NEG_INFINITY));
            sweep(&mut strips, &|tops, _, row, _, levels| {
                for ((top, level), count) in tops.iter_mut().zip(&*levels).zip(&*row.counts) {
                    *top = if !count.is_nan() && *level > *top { *level } else { *top };
                }
            });
            mirror(model, &mut strips, width, f64::max);
        }
        sweep(&mut strips, &|strips, t, row, values, scratch| {
            let (cells, targets) = scratch.split_at_mut(stride);
            add_row(cells, -1.0, strips);
            row.curve(if is_fit { Weighting::Fit } else { weighting }, cells, targets);
            if is_fit {
                let factor = model.tables[t].scale * model.tables[t].weight;
                targets
                    .iter_mut()
                    .zip(&*row.counts)
                    .for_each(|(mass, count)| *mass = factor * count.max(0.0));
            }
            add_into(&mut strips[CURVATURE * stride..], cells);
            add_into(&mut strips[TARGET * stride..], targets);
            for (sums, values) in
                strips[MEANS * stride..].chunks_mut(stride).zip(values.chunks(stride))
            {
                sums.iter_mut()
                    .zip(values)
                    .zip(&*cells)
                    .for_each(|((sum, value), h)| *sum += h * value);
            }
        });
        for strip in CURVATURE..width / stride {
            mirror(model, &mut strips[strip * stride..], width, |a, b| a + b);
        }
        row_blocks::for_each_row(&mut strips, width, |_, strips| {
            for j in 0..stride {
                let (curvature, target) =
                    (strips[CURVATURE * stride + j], strips[TARGET * stride + j]);
                strips[EFFECT * stride + j] +=
                    if is_fit { (curvature / target).ln() } else { target / curvature };
                strips[CURVATURE * stride + j] = if is_fit { target } else { curvature };
                for mean in strips[MEANS * stride..].iter_mut().skip(j).step_by(stride) {
                    *mean = if curvature > 0.0 { *mean / curvature } else { 0.0 };
                }
            }
        });
        Self { stride, width, strips }
    }

    fn strip(&self, i: usize, strip: usize) -> &[f64] {
        &self.strips[i * self.width..][strip * self.stride..self.width]
    }

    /// Takes the effects from the levels of row `i`, and the site means from its features.
    pub(super) fn subtract(&self, i: usize, levels: &mut [f64], features: &mut [f64]) {
        add_row(levels, -1.0, self.strip(i, EFFECT));
        add_row(features, -1.0, self.strip(i, MEANS));
    }

    pub(super) fn effects(&self, model: &Model) -> Vec<f64> {
        (0..model.rows).flat_map(|i| &self.strip(i, EFFECT)[..model.cols]).copied().collect()
    }

    /// A vector: the residuals of a fit along each line, given its `curvatures`.
    ///
    /// The rounding of an effect leaves its site's residuals a sum in proportion to its heaviest
    /// cell, which can swamp what the light cells say of a line. That sum is taken out first.
    pub(super) fn line_residuals(&self, model: &Model, curvatures: &[f64]) -> Vec<f64> {
        let (Model { rows, cols, tables, .. }, stride) = (*model, self.stride);
        let row_of = |t: usize, i: usize, residuals: &mut [f64]| {
            let masses = &curvatures[(t * rows + i) * stride..][..cols];
            let unit = tables[t].scale * tables[t].weight;
            tables[t].write_row(i, residuals);
            residuals.iter_mut().zip(masses).for_each(|(x, mass)| *x = mass - unit * x.max(0.0));
            masses
        };
        let mut excess = vec![0.0; rows * stride];
        row_blocks::for_each_row(&mut excess, stride, |i, sums| {
            let mut residuals = vec![0.0; cols];
            for t in 0..tables.len() {
                row_of(t, i, &mut residuals);
                add_into(sums, &residuals);
            }
        });
        self.average(model, &mut excess);
        let (mut lines, mut residuals) = (vec![0.0; model.unknowns()], vec![0.0; cols]);
        for (t, i) in (0..tables.len()).flat_map(|t| (0..rows).map(move |i| (t, i))) {
            let masses = row_of(t, i, &mut residuals);
            let cells = residuals.iter_mut().zip(masses).zip(&excess[i * stride..]);
            cells.for_each(|((residual, mass), excess)| *residual -= mass * excess);
            let (along_rows, along_cols) = model.halves_mut(&mut lines, t);
            along_rows[i] = residuals.iter().sum();
            add_into(along_cols, &residuals);
        }
        lines
    }

    /// The site mean of pᵢ + qⱼ, as padded rows.
    pub(super) fn means_of(&self, model: &Model, curvatures: &[f64], vector: &[f64]) -> Vec<f64> {
        let (stride, mut means) = (self.stride, vec![0.0; model.rows * self.stride]);
        row_blocks::for_each_row(&mut means, stride, |i, sums| {
            with_simd!(|_simd| {
                for t in 0..model.tables.len() {
                    let ((p, q), row) =
                        (model.halves(vector, t), &curvatures[(t * model.rows + i) * stride..]);
                    let own = p[i];
                    sums.iter_mut().zip(row).zip(q).for_each(|((sum, h), q)| *sum += h * (own + q));
                }
            });
        });
        self.average(model, &mut means);
        means
    }

    /// Turns sums over the tables, as padded rows, into sums over each site over its curvature.
    fn average(&self, model: &Model, sums: &mut [f64]) {
        mirror(model, sums, self.stride, |a, b| a + b);
        row_blocks::for_each_row(sums, self.stride, |i, sums| {
            for (sum, &total) in sums.iter_mut().zip(self.strip(i, CURVATURE)) {
                *sum = if total > 0.0 { *sum / total } else { 0.0 };
            }
        });
    }
}
