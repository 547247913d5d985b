//! Costs that are linear in a few coefficients.

use crate::backend::features::geometry::{Geometry, PairFeature, Source};
use crate::numeric::vector::add_scaled;

/// The working features, and how they stand to the caller's.
///
/// The caller's feature k is `scales[k]` times the working one, plus a row term and a column term.
pub(crate) struct Design<'a> {
    pub(crate) geometry: Geometry<'a>,
    pub(crate) scales: Vec<f64>,
    /// The largest magnitude of each working feature on the cells in use.
    pub(crate) reaches: Vec<f64>,
    /// The size of the numbers that each came from, to which their rounding errors are relative.
    pub(crate) magnitudes: Vec<f64>,
    /// The same on the cells with flow alone.
    pub(crate) flow_magnitudes: Vec<f64>,
    pub(super) uncentred: Option<Uncentred>,
}

/// Traits with what was taken out of them put back.
pub(super) struct Uncentred {
    pub(super) geometry: Geometry<'static>,
    /// What each trait of the rows, and of the columns, exceeds the working one by.
    pub(super) means: [Vec<f64>; 2],
}

impl<'a> Design<'a> {
    /// The features whose sum is the caller's cost.
    pub(crate) fn given(&self) -> &Geometry<'a> {
        self.uncentred.as_ref().map_or(&self.geometry, |uncentred| &uncentred.geometry)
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
            flow_magnitudes: self.flow_magnitudes.clone(),
            uncentred: None,
        })
    }

    /// The row terms and then the column terms by which that cost exceeds the working one.
    pub(crate) fn offsets(&self, coefficients: &[f64], rows: usize, cols: usize) -> Vec<f64> {
        let mut offsets = vec![0.0; rows + cols];
        let (Geometry::Traits { row, col }, Some(Uncentred { means, .. })) =
            (&self.geometry, &self.uncentred)
        else {
            return offsets;
        };
        let (of_rows, of_cols) = offsets.split_at_mut(rows);
        let mut constant = 0.0;
        for (k, coefficient) in coefficients.iter().enumerate() {
            let (a, b) = (k / col.count, k % col.count);
            add_scaled(of_rows, -coefficient * means[1][b], row.of_all(a));
            add_scaled(of_cols, -coefficient * means[0][a], col.of_all(b));
            constant -= coefficient * means[0][a] * means[1][b];
        }
        of_rows.iter_mut().for_each(|offset| *offset += constant);
        offsets
    }
}
