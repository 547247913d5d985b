//! Python's arguments as the library's, without copying arrays.

use invot::{ErrorKind, MatrixInput, Regularizer, Settings};
use numpy::{PyReadonlyArray2, PyReadonlyArray3, PyUntypedArrayMethods};
use pyo3::exceptions::{PyMemoryError, PyRuntimeError, PyValueError};
use pyo3::prelude::*;

pub type Labels = Option<(Vec<String>, Vec<String>)>;

pub fn to_python_error(error: invot::Error) -> PyErr {
    match error.kind() {
        ErrorKind::TooLarge => PyMemoryError::new_err(error.to_string()),
        ErrorKind::Device => PyRuntimeError::new_err(error.to_string()),
        _ => PyValueError::new_err(error.to_string()),
    }
}

/// A C-ordered stack of matrices, and whether each is stored as its transpose.
#[derive(FromPyObject)]
pub struct Stack<'py>(PyReadonlyArray3<'py, f64>, bool);

impl Stack<'_> {
    pub fn len(&self) -> usize {
        self.0.shape()[0]
    }

    pub fn shape(&self) -> (usize, usize) {
        let shape = self.0.shape();
        if self.1 { (shape[2], shape[1]) } else { (shape[1], shape[2]) }
    }

    /// A stack of one serves every index.
    pub fn matrix(&self, index: usize) -> PyResult<MatrixInput<'_>> {
        let (rows, cols) = self.shape();
        let values = &self.0.as_slice()?[index % self.len().max(1) * rows * cols..][..rows * cols];
        let input = if self.1 { MatrixInput::column_major } else { MatrixInput::row_major };
        input(rows, cols, values).map_err(to_python_error)
    }
}

/// An array of one row serves every index.
pub fn row<'a>(array: &'a PyReadonlyArray2<f64>, index: usize) -> PyResult<&'a [f64]> {
    let (count, length) = (array.shape()[0], array.shape()[1]);
    Ok(&array.as_slice()?[index % count.max(1) * length..][..length])
}

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
pub struct Options {
    reg: String,
    beta: f64,
    gamma: f64,
    lam: f64,
    l1: f64,
    method: String,
    backend: String,
    precision: String,
    tol: Option<f64>,
    max_iter: Option<usize>,
    pub threads: Option<usize>,
    /// Whether a batch with no valid member is a result rather than an error, as for one Dask chunk.
    pub tolerates_invalid: bool,
}

impl Options {
    pub fn settings(&self) -> invot::Result<Settings> {
        let settings = Settings::new()
            .reg(Regularizer::from_name(&self.reg, self.beta)?)
            .gamma(self.gamma)
            .lambda(self.lam)
            .l1(self.l1)
            .method(self.method.parse()?)
            .backend(self.backend.parse()?)
            .precision(self.precision.parse()?);
        let settings = self.tol.into_iter().fold(settings, Settings::tol);
        Ok(self.max_iter.into_iter().fold(settings, Settings::max_iter))
    }
}
