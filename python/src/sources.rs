//! The sources of `_sources.py` as the library's inputs, without copying arrays.

use std::sync::Arc;

use invot::SparseMatrix;
use invot::front::{Column, Columns, Frame, Input, Keys, Kind, Labels, Stack, Values};
use numpy::{PyArray1, PyArray3, PyUntypedArrayMethods};
use pyo3::exceptions::{PyKeyboardInterrupt, PyMemoryError};
use pyo3::intern;
use pyo3::prelude::*;

use crate::lent::{Held, Lent};
use crate::running::{Caller, OBJECT_BYTES, Threads, ensure_headroom};

#[derive(FromPyObject)]
struct Matrices<'py> {
    name: String,
    /// C-ordered, with each matrix perhaps stored as its transpose.
    values: Bound<'py, PyArray3<f64>>,
    transposed: bool,
    is_stack: bool,
    rows: Labels,
    cols: Labels,
}

impl Matrices<'_> {
    fn into_stack(self) -> PyResult<Stack> {
        let (count, first, second) =
            (self.values.shape()[0], self.values.shape()[1], self.values.shape()[2]);
        let (rows, cols) = if self.transposed { (second, first) } else { (first, second) };
        ensure_headroom(if self.is_stack { OBJECT_BYTES / 2 * count } else { 0 })?;
        Ok(Stack {
            name: self.name,
            rows,
            cols,
            values: Values::new(Lent::new(&self.values)?),
            sparse: None,
            depth: None,
            column_major: self.transposed,
            is_array: self.rows.is_none() && self.cols.is_none(),
            row_labels: self.rows,
            col_labels: self.cols,
            groups: if self.is_stack { Stack::counted_groups(count) } else { None },
        })
    }
}

type Vector<'py, T> = Bound<'py, PyArray1<T>>;

#[derive(FromPyObject)]
enum Indices<'py> {
    Narrow(Vector<'py, i32>),
    Wide(Vector<'py, i64>),
}

impl Indices<'_> {
    /// A step for a job, which copies them. One that is out of range stays so, and is refused.
    fn copier(&self) -> PyResult<Box<dyn FnOnce() -> Vec<u32> + Send>> {
        fn of<T: Copy + TryInto<u32>>(indices: Lent<T>) -> Vec<u32> {
            indices.as_ref().iter().map(|&j| j.try_into().unwrap_or(u32::MAX)).collect()
        }
        Ok(match self {
            Self::Narrow(own) => Lent::new(own).map(|own| Box::new(move || of(own)))?,
            Self::Wide(own) => Lent::new(own).map(|own| Box::new(move || of(own)))?,
        })
    }
}

#[derive(FromPyObject)]
struct SparseMatrices<'py> {
    name: String,
    shape: (usize, usize),
    parts: Vec<(Vector<'py, usize>, Indices<'py>, Vector<'py, f64>)>,
    is_stack: bool,
    unstored: f64,
}

impl SparseMatrices<'_> {
    /// A copy, since results refer to it and SciPy changes a matrix's arrays in place.
    fn into_stack(self, py: Python, threads: Threads) -> PyResult<Stack> {
        let Self { name, shape: (rows, cols), parts, is_stack, unstored } = self;
        let lent = parts.iter().map(|(starts, columns, values)| {
            Ok((Lent::new(starts)?, columns.copier()?, Lent::new(values)?))
        });
        let lent = lent.collect::<PyResult<Vec<_>>>()?;
        threads.run(py, move || {
            let matrices = lent.into_iter().map(|(starts, columns, values)| {
                let (starts, values) = (starts.as_ref().to_vec(), values.as_ref().to_vec());
                SparseMatrix::from_csr(rows, cols, starts, columns(), values)
            });
            let matrices = matrices.collect::<invot::Result<Vec<_>>>()?;
            let groups = if is_stack { Stack::counted_groups(matrices.len()) } else { None };
            let outline = Stack { name, rows, cols, groups, is_array: true, ..Stack::default() };
            Ok(outline.with_sparse(matrices, unstored))
        })
    }
}

struct PythonColumns {
    frame: Arc<Held>,
    caller: Caller,
}

enum LentColumn {
    Numbers(Lent<f64>),
    Text(Lent<u32>, Vec<String>),
}

fn fetch(frame: &Bound<PyAny>, position: usize, kind: Kind) -> PyResult<LentColumn> {
    let column = frame.call_method1("column", (position, kind == Kind::Key))?;
    Ok(match column.extract::<(Bound<PyAny>, Option<Bound<PyAny>>)>()? {
        (values, None) => LentColumn::Numbers(Lent::new(&values.extract::<Vector<f64>>()?)?),
        (codes, Some(levels)) => {
            ensure_headroom(OBJECT_BYTES * levels.len()?)?;
            LentColumn::Text(Lent::new(&codes.extract::<Vector<u32>>()?)?, levels.extract()?)
        }
    })
}

impl Columns for PythonColumns {
    fn column(&self, position: usize, kind: Kind) -> Result<Column, String> {
        let frame = self.frame.clone();
        let fetched = self.caller.ask(move |py| match fetch(frame.bind(py), position, kind) {
            Err(error) if error.is_instance_of::<PyKeyboardInterrupt>(py) => Err(error),
            Err(error) if error.is_instance_of::<PyMemoryError>(py) => Err(error),
            fetched => Ok(fetched.map_err(|error| format!("cannot be read ({error})"))),
        });
        Ok(match fetched.ok_or("was not read, since the call has ended")?? {
            LentColumn::Numbers(values) => Column::Numbers(values.as_ref().to_vec()),
            LentColumn::Text(codes, levels) => {
                Column::Text(Keys { codes: codes.as_ref().to_vec(), levels })
            }
        })
    }
}

pub fn input(source: &Bound<PyAny>, threads: Threads, caller: &Caller) -> PyResult<Input> {
    let copied: usize = source.getattr(intern!(source.py(), "objects"))?.extract()?;
    ensure_headroom(OBJECT_BYTES * copied)?;
    Ok(match source.getattr(intern!(source.py(), "kind"))?.extract::<String>()?.as_str() {
        #[cfg(feature = "files")]
        "file" => invot::front::file(source.getattr("path")?.extract::<std::path::PathBuf>()?),
        #[cfg(not(feature = "files"))]
        "file" => {
            return Err(pyo3::exceptions::PyValueError::new_err(
                "this build lacks the feature `files`; give an array or a frame",
            ));
        }
        "frame" => Box::new(Frame {
            name: source.getattr("name")?.extract()?,
            header: source.getattr("header")?.extract()?,
            length: source.getattr("length")?.extract()?,
            index: source.getattr("index")?.extract()?,
            columns: Box::new(PythonColumns {
                frame: Arc::new(Held::new(source)),
                caller: caller.clone(),
            }),
        }),
        "sparse" => Box::new(source.extract::<SparseMatrices>()?.into_stack(source.py(), threads)?),
        _ => Box::new(source.extract::<Matrices>()?.into_stack()?),
    })
}
