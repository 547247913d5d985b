//! Opens any input file, whatever its format. The format is told by content, not by name.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use super::grid::{self, Role};
pub use super::long::Request;
use super::sheet::Sheet;
use super::tables::Tables;
use super::{long, npy, size, totals};
use crate::failure::{Failure, Result};
use crate::options::Reading;

enum Source<'a> {
    Array(Tables),
    Sheet(Sheet<'a>),
}

fn open<'a>(path: &'a Path, reading: &Reading) -> Result<Source<'a>> {
    let unreadable = |error: std::io::Error| {
        Failure::in_file(path, format!("cannot read it ({error}); check the path"))
    };
    let mut file = File::open(path).map_err(unreadable)?;
    let (metadata, mut bytes) = (file.metadata().map_err(unreadable)?, Vec::new());
    file.by_ref().take(npy::MAGIC.len() as u64).read_to_end(&mut bytes).map_err(unreadable)?;
    if bytes == npy::MAGIC && metadata.is_file() {
        return npy::read(path, npy::MAGIC.chain(file), metadata.len()).map(Source::Array);
    }
    size::ensure_bytes(
        path,
        10.0 * metadata.len() as f64,
        "reading this much text (.npy takes less)",
    )?;
    file.read_to_end(&mut bytes).map_err(unreadable)?;
    if bytes.starts_with(npy::MAGIC) {
        return npy::read(path, bytes.as_slice(), bytes.len() as u64).map(Source::Array);
    }
    if path.extension().is_some_and(|extension| extension.eq_ignore_ascii_case("npy")) {
        return Err(Failure::in_file(
            path,
            "this is not a .npy file; save it with numpy.save, or rename it",
        ));
    }
    Sheet::parse(path, &bytes, reading).map(Source::Sheet)
}

/// Observed tables, and the features of a long one.
pub fn observed(
    path: &Path,
    request: &Request,
    reading: &Reading,
) -> Result<(Tables, Vec<Tables>)> {
    let mut tables = match (open(path, reading)?, &request.form.from) {
        (Source::Sheet(sheet), Some(_)) => return long::read(&sheet, request, reading),
        (Source::Array(_), Some(_)) => {
            return Err(Failure::in_file(
                path,
                "a .npy file has no named columns; leave out --from, --to and --value",
            ));
        }
        (Source::Array(tables), None) => return Ok((tables, Vec::new())),
        (Source::Sheet(sheet), None) => {
            grid::matrix(&sheet, Role::Table, reading.labels, reading.decimal)?
        }
    };
    if !reading.keep_totals {
        totals::drop(&mut tables, true)?;
    }
    if request.shares_types {
        tables.share_types()?;
    }
    Ok((tables, Vec::new()))
}

fn any_matrix(path: &Path, role: Role, reading: &Reading, is_main: bool) -> Result<Tables> {
    match open(path, reading)? {
        Source::Array(tables) => Ok(tables),
        Source::Sheet(sheet) => {
            grid::matrix(&sheet, role, reading.labels.filter(|_| is_main), reading.decimal)
        }
    }
}

/// A cost or a stack of them. `--labels` applies if this `is_main` to the command.
pub fn cost(path: &Path, reading: &Reading, is_main: bool) -> Result<Tables> {
    any_matrix(path, Role::Table, reading, is_main)
}

pub fn features(path: &Path, reading: &Reading, is_main: bool) -> Result<Tables> {
    any_matrix(path, Role::Features, reading, is_main)?.single()
}

/// A vector as one column; from a 2-D .npy file, a vector in each row.
pub fn vectors(path: &Path, reading: &Reading) -> Result<Tables> {
    match open(path, reading)? {
        Source::Array(array) if array.groups.is_some() => {
            Err(Failure::in_file(path, "the array has three dimensions; give a vector"))
        }
        Source::Array(array) if array.rows == 1 || array.cols == 1 => {
            Ok(Tables { rows: array.values.len(), cols: 1, ..array })
        }
        Source::Array(array) => Ok(Tables {
            rows: array.cols,
            cols: 1,
            groups: Some((0..array.rows).map(|k| k.to_string()).collect()),
            ..array
        }),
        Source::Sheet(sheet) => {
            let mut vector = grid::vector(&sheet, reading.decimal)?;
            if !reading.keep_totals {
                totals::drop(&mut vector, false)?;
            }
            Ok(vector)
        }
    }
}
