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

/// The largest magnitude, or NaN if there is one.
pub(crate) fn largest(values: &[f64]) -> f64 {
    // Magnitudes order like their bits, with NaN on top, and integer maxima vectorise.
    f64::from_bits(values.iter().map(|value| value.abs().to_bits()).max().unwrap_or(0))
}

pub(crate) fn add_scaled(target: &mut [f64], factor: f64, terms: &[f64]) {
    target.iter_mut().zip(terms).for_each(|(value, term)| *value += factor * term);
}
