//! The binaries as their users run them.

#[path = "../../examples/support/folds.rs"]
mod folds;
mod formats;
mod inference;
mod panels;
mod plots;
mod published;
mod refusals;
mod released;
mod results;
mod sparse;
mod support;
