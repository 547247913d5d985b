//! `recover`, `forward` and `check` on labelled inputs, as the command and Python call them.

pub(crate) mod check;
pub mod fields;
pub(crate) mod forward;
mod others;
pub(crate) mod predict;
pub(crate) mod recover;
pub(crate) mod regression;
pub(crate) mod request;
pub(crate) mod results;
pub(crate) mod uncertainty;
