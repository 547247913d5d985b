//! The methods for metric and Euclidean costs, which move the costs and the potentials together.

pub(crate) mod lagrangian;
pub(crate) mod points;
