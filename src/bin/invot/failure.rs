//! How the command ends.

use std::path::Path;

use invot::ErrorKind;

pub type Result<T> = std::result::Result<T, Failure>;

pub enum Ending {
    Converged,
    /// Results were written, but some problem did not converge or was invalid.
    Unfinished,
}

#[derive(Debug)]
pub struct Failure {
    pub code: u8,
    pub message: String,
}

impl Failure {
    pub fn usage(message: impl Into<String>) -> Self {
        Self { code: 2, message: message.into() }
    }

    pub fn in_file(path: &Path, message: impl std::fmt::Display) -> Self {
        Self::usage(format!("{}: {message}", path.display()))
    }

    /// A failure that is not the fault of the input.
    pub fn other(message: impl Into<String>) -> Self {
        Self { code: 1, message: message.into() }
    }
}

impl From<invot::Error> for Failure {
    fn from(error: invot::Error) -> Self {
        match error.kind() {
            ErrorKind::Device => Self::other(error.to_string()),
            _ => Self::usage(error.to_string()),
        }
    }
}
