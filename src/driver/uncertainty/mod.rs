//! How far sampling error may have moved a recovered cost.

pub(crate) mod bootstrap;
mod covariance;
pub(crate) mod dispersion;
mod ends;
pub(crate) mod intervals;
mod representative;
pub(crate) mod resamples;
pub(crate) mod std_errors;
mod tally;

use crate::model::error::Result;
use crate::model::settings::{Backend, Settings};
use crate::solver::dispatcher::Dispatcher;

/// Runs `work` on the threads that the settings ask for, and opens no device.
fn on_threads<T: Send>(settings: &Settings, work: impl FnOnce() -> T + Send) -> Result<T> {
    Dispatcher::new(&settings.clone().backend(Backend::Cpu), None, false)?.install(true, work)
}
