//! The methods, each written once over [`Passes`](crate::backend::Passes).

pub(crate) mod advice;
mod anderson;
pub(crate) mod blocks;
pub(crate) mod convergence;
pub(crate) mod dispatcher;
pub(crate) mod distances;
pub(crate) mod interior;
mod line_search;
pub(crate) mod newton;
pub(crate) mod objective;
pub(crate) mod potentials;
pub(crate) mod regression;
pub(crate) mod separable;
pub(crate) mod splitting;
mod tangent;
