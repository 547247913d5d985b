//! C = Σ θₖDₖ over pair features, stored or computed from points.

use super::design::Design;
use crate::backend::features::Flows;
use crate::backend::features::geometry::{Distance, Geometry, PairFeature, Source, Traits};
use crate::model::features::{FeatureKind, Points};
use crate::model::matrix::MatrixInput;
use crate::numeric::row_blocks;
use crate::numeric::simd::{Wide, vectors, with_simd};

/// The mean radius, in kilometres.
const EARTH_RADIUS: f64 = 6371.0088;

/// A feature that is not finite at an observed cell.
pub(crate) struct Gap {
    pub(crate) feature: usize,
    pub(crate) cell: (usize, usize, usize),
    pub(crate) value: f64,
}

pub(crate) fn planes<'a>(matrices: &'a [MatrixInput]) -> Source<'a> {
    Source::Planes(matrices.iter().map(MatrixInput::to_row_major).collect())
}

pub(crate) fn source<'a>(feature: &'a FeatureKind) -> Source<'a> {
    match feature {
        FeatureKind::Matrices(matrices) => planes(matrices),
        FeatureKind::Distance { points: Points { rows, cols, is_on_earth }, is_logged } => {
            let place = |points: &MatrixInput| match is_on_earth {
                true => Traits::from_fn(points.rows, 3, |i, axis| {
                    let [latitude, longitude] = [0, 1].map(|k| points.at(i, k).to_radians());
                    [
                        latitude.cos() * longitude.cos(),
                        latitude.cos() * longitude.sin(),
                        latitude.sin(),
                    ][axis]
                }),
                false => Traits::from_fn(points.rows, points.cols, |i, axis| points.at(i, axis)),
            };
            let (radius, is_logged) = (is_on_earth.then_some(EARTH_RADIUS), *is_logged);
            Source::Distance(Distance { row: place(rows), col: place(cols), radius, is_logged })
        }
    }
}

/// The largest magnitude among the `values` whose counts are observed, which is +∞ if one is not
/// finite, and among those whose counts are positive.
fn largest_observed(values: &[f64], counts: &[f64]) -> [f64; 2] {
    with_simd!(doubled: |simd| {
        let [mut observed, mut on_flows] = [Wide::new(simd, 0.0); 2];
        for j in vectors(simd, 0..values.len()) {
            let (size, count) = (Wide::load_or(simd, values, j, 0.0).abs(), Wide::load_or(simd, counts, j, 0.0));
            observed = observed.max(count.eq(count).keep(size.eq(size).select(size, f64::INFINITY)));
            on_flows = on_flows.max(count.gt(0.0).keep(size));
        }
        [observed.largest(), on_flows.largest()]
    })
}

/// Scales each feature by its largest magnitude on the cells in use. If the tables `are_full`,
/// every cell has flow.
pub(crate) fn design<'a>(
    sources: Vec<Source<'a>>,
    tables: &[Flows],
    (rows, cols): (usize, usize),
    are_full: bool,
) -> Result<Design<'a>, Gap> {
    let count = sources.len();
    let parts = row_blocks::map_rows(tables.len() * rows, cols, |lines| {
        let (mut sizes, mut counts, mut spare) =
            (vec![[0.0f64; 2]; count], vec![1.0; cols], vec![0.0; cols]);
        for (t, i) in lines.map(|line| (line / rows, line % rows)) {
            if !are_full {
                tables[t].write_row(i, &mut counts);
            }
            for (feature, source) in sources.iter().enumerate() {
                let values = source.row(t, i, &mut spare);
                let own = largest_observed(values, &counts);
                if own[0].is_infinite() {
                    let j = (0..cols)
                        .find(|&j| !values[j].is_finite() && !counts[j].is_nan())
                        .unwrap_or(0);
                    return Err(Gap { feature, cell: (t, i, j), value: values[j] });
                }
                sizes[feature] = [0, 1].map(|kind| sizes[feature][kind].max(own[kind]));
            }
        }
        Ok(sizes)
    });
    let parts = parts.into_iter().collect::<Result<Vec<_>, _>>()?;
    let size = |k: usize, kind: usize| parts.iter().map(|sizes| sizes[k][kind]).fold(0.0, f64::max);
    let scales: Vec<f64> = (0..count)
        .map(|k| size(k, 0))
        .map(|size| if size.is_normal() { size } else { 1.0 })
        .collect();
    let features = sources
        .into_iter()
        .zip(&scales)
        .map(|(source, scale)| PairFeature { source, factor: scale.recip() });
    Ok(Design {
        geometry: Geometry::Pairs(features.collect()),
        flow_magnitudes: (0..count).map(|k| size(k, 1) / scales[k]).collect(),
        scales,
        reaches: vec![1.0; count],
        magnitudes: vec![1.0; count],
        uncentred: None,
    })
}
