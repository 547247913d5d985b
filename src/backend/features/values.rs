//! Whole rows of features, and of the cost that they make.

use super::geometry::{Distance, Geometry, PairFeature, Source};
use crate::numeric::simd::{Simd, Wide, padded, vectors, with_simd};

/// asin(x)/x as a series in x², which is exact to rounding for x up to ½.
const ARCSINE: [f64; 24] = {
    let (mut terms, mut k) = ([1.0; 24], 1);
    while k < terms.len() {
        let odd = (2 * k - 1) as f64;
        terms[k] = terms[k - 1] * odd * odd / ((odd + 1.0) * (odd + 2.0));
        k += 1;
    }
    terms
};

/// For x from 0 to 1.
#[inline(always)]
fn arcsine<S: Simd>(x: Wide<S>) -> Wide<S> {
    let is_large = x.gt(0.5);
    if !is_large.any() {
        return x * (x * x).polynomial(ARCSINE);
    }
    let small = is_large.select(((1.0 - x.min(1.0)) * 0.5).sqrt(), x);
    let angle = small * (small * small).polynomial(ARCSINE);
    is_large.select(angle.mul_add(-2.0, std::f64::consts::FRAC_PI_2), angle)
}

impl Distance {
    fn write_row(&self, i: usize, row: &mut [f64]) {
        with_simd!(doubled: |simd| {
            for j in vectors(simd, 0..row.len()) {
                let mut square = Wide::new(simd, 0.0);
                for a in 0..self.row.count {
                    let gap = Wide::load_or(simd, self.col.of_all(a), j, 0.0) - self.row.at(i, a);
                    square = gap.mul_add(gap, square);
                }
                let length = match self.radius {
                    Some(radius) => arcsine(square.sqrt() * 0.5) * (2.0 * radius),
                    None if self.is_logged => square,
                    None => square.sqrt(),
                };
                let power = if self.radius.is_some() { 1.0 } else { 0.5 };
                let value = match self.is_logged {
                    true => length.gt(0.0).select(length.ln() * power, f64::NEG_INFINITY),
                    false => length,
                };
                value.store_clipped(row, j);
            }
        });
    }
}

impl Source<'_> {
    /// Row `i` of table `t` as it was given. `spare` has the length of a row.
    pub(crate) fn row<'r>(&'r self, t: usize, i: usize, spare: &'r mut [f64]) -> &'r [f64] {
        match self {
            Self::Planes(planes) => &planes[t % planes.len()][i * spare.len()..][..spare.len()],
            Self::Distance(distance) => {
                distance.write_row(i, spare);
                spare
            }
        }
    }
}

/// The row term of one row, and the column terms, that are taken from a feature.
pub(crate) type Centre<'a> = (f64, &'a [f64]);

/// A feature's value times its factor, or 0 where that is not finite.
#[inline(always)]
pub(crate) fn working<S: Simd>(value: Wide<S>, factor: f64) -> Wide<S> {
    let scaled = value * factor;
    scaled.abs().lt(f64::INFINITY).keep(scaled)
}

impl PairFeature<'_> {
    /// Writes a row of the working feature, less its centre, into a padded `row`.
    pub(crate) fn write_row(
        &self,
        (t, i): (usize, usize),
        centre: Centre,
        spare: &mut [f64],
        row: &mut [f64],
    ) {
        let given = self.source.row(t, i, spare);
        row[..given.len()].copy_from_slice(given);
        row[given.len()..].fill(0.0);
        with_simd!(doubled: |simd| {
            let (row, factor, own) = (&mut *row, self.factor, centre.0);
            for j in vectors(simd, 0..row.len()) {
                (working(Wide::load(simd, row, j), factor) - own).store(row, j);
            }
        });
        add_row(row, -1.0, centre.1);
    }
}

/// Adds `factor` times `terms` to `row`.
pub(crate) fn add_row(row: &mut [f64], factor: f64, terms: &[f64]) {
    #[inline(always)]
    fn add(row: &mut [f64], factor: f64, terms: &[f64]) {
        row.iter_mut().zip(terms).for_each(|(value, term)| *value += factor * term);
    }
    with_simd!(|_simd| add(row, factor, terms));
}

impl Geometry<'_> {
    /// As [`add_cost`](Self::add_cost), with 0 for a feature where it is not finite.
    pub(crate) fn add_working_cost(
        &self,
        coefficients: &[f64],
        line: (usize, usize),
        spare: &mut [f64],
        row: &mut [f64],
    ) {
        let Self::Pairs(features) = self else {
            return self.add_cost(coefficients, line, spare, row);
        };
        let mut values = vec![0.0; padded(row.len())];
        for (feature, &coefficient) in features.iter().zip(coefficients) {
            feature.write_row(line, (0.0, &[]), spare, &mut values);
            add_row(row, coefficient, &values);
        }
    }

    /// Adds Σ θₖDₖ to row `i` of table `t`. It is not finite where a feature that counts is not.
    /// `spare` is as long as `row`.
    pub(crate) fn add_cost(
        &self,
        coefficients: &[f64],
        (t, i): (usize, usize),
        spare: &mut [f64],
        row: &mut [f64],
    ) {
        match self {
            Self::Pairs(features) => {
                for (feature, &coefficient) in features.iter().zip(coefficients) {
                    if coefficient != 0.0 {
                        add_row(row, coefficient * feature.factor, feature.source.row(t, i, spare));
                    }
                }
            }
            Self::Traits { row: own, col } => {
                for b in 0..col.count {
                    let terms =
                        (0..own.count).map(|a| own.at(i, a) * coefficients[a * col.count + b]);
                    add_row(row, -terms.sum::<f64>(), col.of_all(b));
                }
            }
        }
    }
}
