//! Tables with labels, read as the command and Python read them.
//!
//! A [`Table`] comes from long records or, with the feature `io`, from a file. Labels are matched,
//! totals are dropped and features are evaluated as [`Reading`] says, and each step leaves a
//! [`Note`]. The table gives the [`Problem`](crate::Problem), and puts its labels on the results.

// Without the file readers, some of what they share with frames goes unused.
#![cfg_attr(not(feature = "io"), allow(dead_code))]

pub(crate) mod calls;
mod clusters;
pub(crate) mod doubts;
pub(crate) mod formula;
pub(crate) mod frame;
pub(crate) mod hashing;
pub(crate) mod keys;
pub(crate) mod labelled;
pub(crate) mod labels;
pub(crate) mod long;
pub(crate) mod notes;
pub(crate) mod number;
mod point_terms;
mod points;
pub(crate) mod reading;
pub(crate) mod records;
mod revision;
pub(crate) mod source;
pub(crate) mod sparse;
mod spelling;
pub(crate) mod stack;
mod subtotals;
mod totals;
pub(crate) mod wide;

pub use labelled::Table;
pub use notes::Note;
pub use reading::{Absent, Decimal, Labelling, Reading};
