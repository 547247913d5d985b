//! Costs that are linear in a few coefficients.

use crate::backend::features::geometry::{Geometry, PairFeature, Source};

/// The working features, and how they stand to the caller's.
///
/// The caller's feature k is `scales[k]` times the working one, plus a row term and a column term.
pub(crate) struct Design<'a> {
    pub(crate) geometry: Geometry<'a>,
    pub(crate) scales: Vec<f64>,
    /// The largest magnitude of each working feature.
    pub(crate) reaches: Vec<f64>,
    /// The size of the numbers that each came from, to which their rounding errors are relative.
    pub(crate) magnitudes: Vec<f64>,
    /// The features with those row and column terms put back, if they have any.
    pub(super) uncentred: Option<Geometry<'static>>,
}

impl<'a> Design<'a> {
    /// The features whose sum is the caller's cost.
    pub(crate) fn given(&self) -> &Geometry<'a> {
        self.uncentred.as_ref().unwrap_or(&self.geometry)
    }

    /// The same cost with each product of traits as a stored feature, if it is made of traits.
    pub(crate) fn written_out(&self) -> Option<Design<'static>> {
        let Geometry::Traits { row, col } = self.given() else { return None };
        let product = |k: usize| {
            let (own, other) = (row.of_all(k / col.count), col.of_all(k % col.count));
            let cells = own.iter().flat_map(|u| other.iter().map(move |v| -u * v));
            PairFeature { source: Source::Planes(vec![cells.collect()]), factor: 1.0 }
        };
        Some(Design {
            geometry: Geometry::Pairs((0..self.scales.len()).map(product).collect()),
            scales: self.scales.clone(),
            reaches: self.reaches.clone(),
            magnitudes: self.magnitudes.clone(),
            uncentred: None,
        })
    }

    /// The row terms and then the column terms by which that cost exceeds the working one.
    pub(crate) fn offsets(&self, coefficients: &[f64], rows: usize, cols: usize) -> Vec<f64> {
        let cost = |geometry: &Geometry, i: usize, j: usize| match geometry {
            Geometry::Traits { row, col } => {
                let term = |(k, value): (usize, &f64)| {
                    value * row.at(i, k / col.count) * col.at(j, k % col.count)
                };
                -coefficients.iter().enumerate().map(term).sum::<f64>()
            }
            Geometry::Pairs(_) => 0.0,
        };
        let excess = |i, j| cost(self.given(), i, j) - cost(&self.geometry, i, j);
        let corner = excess(0, 0);
        (0..rows).map(|i| excess(i, 0)).chain((0..cols).map(|j| excess(0, j) - corner)).collect()
    }
}
