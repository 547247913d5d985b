//! The library's errors and messages as Python's.

use invot::ErrorKind;
use pyo3::exceptions::{PyMemoryError, PyOSError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;

/// A message with the keywords for the command's options that it names.
pub fn for_python(message: &str) -> String {
    let mut keywords: Vec<String> = Vec::new();
    for word in message.split_whitespace().filter_map(|word| word.strip_prefix("--")) {
        let keyword = match word.trim_end_matches(|c: char| !c.is_alphanumeric()) {
            "from" => "from_".into(),
            "lambda" => "lam".into(),
            option => option.replace('-', "_"),
        };
        if !keyword.is_empty() && !keywords.contains(&keyword) {
            keywords.push(keyword);
        }
    }
    match keywords.is_empty() {
        true => message.into(),
        false => format!("{message} (in Python: {}=)", keywords.join("=, ")),
    }
}

pub fn to_python_error(error: invot::Error) -> PyErr {
    let message = for_python(&error.to_string());
    match error.kind() {
        ErrorKind::TooLarge => PyMemoryError::new_err(message),
        ErrorKind::Device => PyRuntimeError::new_err(message),
        ErrorKind::Output => PyOSError::new_err(message),
        _ => PyValueError::new_err(message),
    }
}
