//! The binaries as their users run them.

mod doubts;
#[path = "../../examples/support/folds.rs"]
mod folds;
mod formats;
mod inference;
#[cfg(target_os = "linux")]
mod limits;
mod panels;
mod plots;
mod published;
mod refusals;
mod released;
mod results;
mod sparse;
mod support;
