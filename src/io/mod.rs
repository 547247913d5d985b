//! Files in and out: formats, reports and plots.

mod bytes;
mod delimited;
pub mod export;
pub(crate) mod file;
mod foreign;
mod grid;
mod labelling;
mod lines;
mod market;
mod npy;
mod ods;
pub mod output;
#[cfg(feature = "parquet")]
mod parquet;
pub mod plot;
pub mod report;
mod row;
mod sheet;
mod text;
mod workbook;
mod write;
