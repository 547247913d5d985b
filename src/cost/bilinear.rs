//! C = −U A Vᵀ, for traits U of the rows and V of the columns.

use super::design::{Design, Uncentred};
use crate::backend::features::geometry::{Geometry, Traits};
use crate::model::matrix::{Matrix, MatrixInput};
use crate::numeric::dense::Eigen;
use crate::numeric::vector::{dot, largest};

/// What is left of a trait after centring is rounding error if it is this much smaller.
const ROUNDING_SHARE: f64 = 1e-13;

/// One trait of every type.
struct Trait {
    /// With a root mean square of 1, or all zero. It is 0 for the types that are not in use.
    working: Vec<f64>,
    /// In the same unit, as the cost in the caller's terms has it.
    given: Vec<f64>,
    /// What that exceeds the working trait by.
    mean: f64,
    scale: f64,
    magnitude: f64,
}

/// Of some values, as shares of the largest so that no square overflows.
struct Moments {
    size: f64,
    mean: f64,
    /// The root mean square about that mean, or 0 if it is only rounding.
    spread: f64,
}

impl Moments {
    fn of(mut values: Vec<f64>, centres: bool) -> Self {
        let count = values.len() as f64;
        let size = Some(largest(&values)).filter(|size| size.is_normal()).unwrap_or(1.0);
        values.iter_mut().for_each(|value| *value /= size);
        let mean = if centres { values.iter().sum::<f64>() / count } else { 0.0 };
        values.iter_mut().for_each(|value| *value -= mean);
        let varies = largest(&values) > ROUNDING_SHARE;
        Self { size, mean, spread: f64::from(varies) * (dot(&values, &values) / count).sqrt() }
    }
}

impl Trait {
    /// The `unused` types, in rising order, have no flow. Whatever they hold, it sets no unit.
    fn new(values: Vec<f64>, unused: &[usize], standardizes: bool, centres: bool) -> Self {
        let types = values.len();
        let in_use = (0..types).filter(|i| unused.binary_search(i).is_err()).map(|i| values[i]);
        let Moments { size, mean, spread } = Moments::of(in_use.collect(), centres || standardizes);
        if spread == 0.0 {
            let zeros = vec![0.0; types];
            return Self {
                working: zeros.clone(),
                given: zeros,
                mean: 0.0,
                scale: 1.0,
                magnitude: 1.0,
            };
        }
        let mut working: Vec<f64> = values.iter().map(|x| (x / size - mean) / spread).collect();
        let (origin, deviation) = match standardizes {
            true => {
                let all = Moments::of(values, true);
                let correction = (types as f64 / (types as f64 - 1.0)).sqrt();
                (all.mean * (all.size / size), all.size * all.spread * correction)
            }
            false => (0.0, 1.0),
        };
        let mean = (mean - origin) / spread;
        let given = working.iter().map(|value| value + mean).collect();
        unused.iter().for_each(|&i| working[i] = 0.0);
        Self { working, given, mean, scale: size * spread / deviation, magnitude: spread.recip() }
    }
}

/// Coefficient a·L + b is entry (a, b) of A, for L column traits. `unused` has the rows and the
/// columns that no table uses.
pub(crate) fn design(
    traits: [&MatrixInput; 2],
    unused: [&[usize]; 2],
    standardizes: bool,
    centres: bool,
) -> Design<'static> {
    let [row, col] = [0, 1].map(|side| {
        let values = |a: usize| (0..traits[side].rows).map(|i| traits[side].at(i, a)).collect();
        let each = (0..traits[side].cols).map(values);
        each.map(|values| Trait::new(values, unused[side], standardizes, centres))
            .collect::<Vec<_>>()
    });
    let geometry = |values: fn(&Trait) -> &[f64]| {
        let [row, col] = [&row, &col].map(|side| {
            Traits::from_fn(side[0].working.len(), side.len(), |i, a| values(&side[a])[i])
        });
        Geometry::Traits { row, col }
    };
    let each = |own: fn(&Trait) -> f64, join: fn(f64, f64) -> f64| -> Vec<f64> {
        let cols: Vec<f64> = col.iter().map(own).collect();
        row.iter().map(own).flat_map(|u| cols.iter().map(move |&v| join(u, v))).collect()
    };
    let magnitudes = each(|side| side.magnitude, f64::hypot);
    Design {
        geometry: geometry(|own| &own.working),
        scales: each(|side| side.scale, |u, v| u * v),
        reaches: each(|side| largest(&side.working), |u, v| u * v),
        flow_magnitudes: magnitudes.clone(),
        magnitudes,
        uncentred: Some(Uncentred {
            geometry: geometry(|own| &own.given),
            means: [&row, &col].map(|side| side.iter().map(|own| own.mean).collect()),
        }),
    }
}

/// The singular values of an affinity matrix, largest first, each as a percentage of their sum.
/// Entries that are not identified count as 0. None if an entry is infinite, or all are 0.
pub(crate) fn saliency(affinity: &Matrix) -> Option<Vec<f64>> {
    let (rows, size) = (affinity.rows(), affinity.rows() + affinity.cols());
    // The eigenvalues of [0 A; Aᵀ 0] are ± those values, with none of their digits squared away.
    let entry = |a: usize, b: usize| match (a < rows && b >= rows).then(|| affinity[(a, b - rows)])
    {
        Some(entry) if !entry.is_nan() => entry,
        Some(_) | None => 0.0,
    };
    let doubled = Matrix::from_fn(size, size, |a, b| entry(a.min(b), a.max(b)));
    let values = Eigen::new(doubled.as_slice(), size)?.values;
    let values = values.iter().rev().take(rows.min(affinity.cols())).map(|value| value.max(0.0));
    let total: f64 = values.clone().sum();
    (total > 0.0).then(|| values.map(|value| 100.0 * value / total).collect())
}
