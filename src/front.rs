//! What the command, the Python package and the examples are built on. It is not part of the API.

#[cfg(feature = "io")]
pub use crate::io::{export, file::file, output, plot, report};
pub use crate::model::capacity::ensure_headroom;
pub use crate::numeric::memory::allocator::Allocator;
pub use crate::numeric::memory::limits::is_capped;
pub use crate::numeric::memory::watch::{is_cancelled, unsupervised};
pub use crate::solver::dispatcher::supervisor::Supervisor;
pub use crate::table::calls::check::CheckRequest;
pub use crate::table::calls::fields;
pub use crate::table::calls::forward::{ForwardInputs, ForwardRequest, Plans};
pub use crate::table::calls::predict::{Changes, PredictRequest};
pub use crate::table::calls::recover::{Cost, Fit, Inputs};
pub use crate::table::calls::regression::aligned;
pub use crate::table::calls::request::{Beginning, Request, regularizer};
pub use crate::table::calls::results::{Answer, Facts, Results};
pub use crate::table::calls::uncertainty::StdErrors;
pub use crate::table::frame::{Column, Columns, Frame};
pub use crate::table::keys::Keys;
pub use crate::table::labels::clean;
pub use crate::table::notes::Notes;
pub use crate::table::records::Kind;
pub use crate::table::source::{Input, Source};
pub use crate::table::sparse::{cost_corner, ensure_room_for_fit};
pub use crate::table::stack::{Labels, Stack, Values};

pub mod workload;
