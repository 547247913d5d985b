//! The projection of a gradient on the costs that some features span, a row at a time.

use crate::backend::features::geometry::Geometry;
use crate::numeric::dense::{self, Cholesky, View};
use crate::numeric::row_blocks::add_into;
use crate::numeric::simd::padded;
use crate::numeric::vector::dot;

/// A feature with less than this share of its squares to itself adds only rounding to the span.
const LEAST_PIVOT: f64 = 1e-14;

#[derive(Clone)]
pub(super) struct Span<'a> {
    geometry: &'a Geometry<'a>,
    /// The gradient against each feature.
    slopes: Vec<f64>,
    /// The upper triangle of Σ DₖDₗ, for features of pairs.
    gram: Vec<f64>,
    /// A padded row of each feature, and then one to spare.
    rows: Vec<f64>,
}

impl<'a> Span<'a> {
    pub(super) fn new(geometry: &'a Geometry<'a>) -> Self {
        Self { geometry, slopes: vec![0.0; geometry.count()], gram: Vec::new(), rows: Vec::new() }
    }

    pub(super) fn add_row(&mut self, i: usize, gradient: &[f64]) {
        let (count, stride) = (self.slopes.len(), padded(gradient.len()));
        match self.geometry {
            Geometry::Traits { row, col } => {
                for (b, sum) in (0..col.count).map(|b| (b, dot(gradient, col.of_all(b)))) {
                    (0..row.count)
                        .for_each(|a| self.slopes[a * col.count + b] -= row.at(i, a) * sum);
                }
            }
            Geometry::Pairs(features) => {
                self.rows.resize(count * stride + gradient.len(), 0.0);
                self.gram.resize(count * count, 0.0);
                let (rows, spare) = self.rows.split_at_mut(count * stride);
                for ((feature, row), slope) in
                    features.iter().zip(rows.chunks_mut(stride)).zip(&mut self.slopes)
                {
                    feature.write_row((0, i), (0.0, &[]), spare, row);
                    *slope += dot(gradient, &row[..gradient.len()]);
                }
                dense::add_upper_square(&mut self.gram, 1.0, View::new(rows, count, stride));
            }
        }
    }

    pub(super) fn joined(mut self, other: Self) -> Self {
        self.gram.resize(self.gram.len().max(other.gram.len()), 0.0);
        add_into(&mut self.slopes, &other.slopes);
        add_into(&mut self.gram, &other.gram);
        self
    }

    /// Once every row has been added.
    pub(super) fn squared_length(self) -> f64 {
        let (count, gram) =
            (self.slopes.len(), self.geometry.gram_of_traits().unwrap_or(self.gram));
        let factors =
            Cholesky::above(gram.clone(), count, &|k| LEAST_PIVOT * gram[k * (count + 1)]);
        let mut step = self.slopes.clone();
        factors.solve(&mut step);
        dot(&step, &self.slopes).abs()
    }
}
