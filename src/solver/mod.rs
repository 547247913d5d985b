//! The methods, each written once over [`Passes`](crate::backend::Passes).

mod anderson;
pub(crate) mod blocks;
pub(crate) mod engine;
mod line_search;
pub(crate) mod local;
pub(crate) mod newton;
pub(crate) mod normal_equations;
pub(crate) mod regression;
pub(crate) mod run;
pub(crate) mod splitting;
pub(crate) mod start;
mod two_way;

use crate::backend::cpu::simd::with_simd;

/// The largest magnitude, or NaN if there is one.
pub(crate) fn largest(values: &[f64]) -> f64 {
    // Magnitudes order like their bits, with NaN on top, and integer maxima vectorise.
    #[inline(always)]
    fn bits(values: &[f64]) -> i64 {
        values.iter().fold(0, |top, value| top.max(value.abs().to_bits() as i64))
    }
    f64::from_bits(
        if values.len() < 16 { bits(values) } else { with_simd!(|_simd| bits(values)) } as u64
    )
}

pub(crate) fn add_scaled(target: &mut [f64], factor: f64, terms: &[f64]) {
    target.iter_mut().zip(terms).for_each(|(value, term)| *value += factor * term);
}
