//! The methods for metric and Euclidean costs, which move the costs and the potentials together.

mod flight;
pub(crate) mod lagrangian;
pub(crate) mod points;
