//! The library's numbers as NumPy arrays. They are built by a job, and NumPy takes them uncopied.

use std::borrow::Cow;
use std::sync::Arc;

use invot::front::Stack;
use invot::{Matrix, SparseMatrix};
use numpy::ndarray::ArrayView2;
use numpy::{IntoPyArray, PyArray2, PyArrayMethods};
use pyo3::IntoPyObjectExt;
use pyo3::prelude::*;
use rayon::prelude::*;

use crate::running::{OBJECT_BYTES, ensure_headroom};

pub type Array<'py> = PyResult<Bound<'py, PyAny>>;

/// The shape and the values of an array, in C order.
pub struct Dense(pub Vec<usize>, pub Vec<f64>);

impl From<Matrix> for Dense {
    fn from(matrix: Matrix) -> Self {
        Self(vec![matrix.rows(), matrix.cols()], matrix.into_vec())
    }
}

impl Dense {
    pub fn into_array(self, py: Python<'_>) -> Array<'_> {
        Ok(self.1.into_pyarray(py).reshape(self.0)?.into_any())
    }

    /// Rows of equal length, padded with NaN; or the one row of a problem that is no batch.
    pub fn ragged(rows: &[&[f64]], is_batch: bool) -> Self {
        if !is_batch {
            return Self(vec![rows[0].len()], rows[0].to_vec());
        }
        let width = rows.iter().map(|row| row.len()).max().unwrap_or(0);
        Matrix::from_fn(rows.len(), width, |i, j| rows[i].get(j).copied().unwrap_or(f64::NAN))
            .into()
    }

    /// `depth` matrices shaped `like` a stack's, from those that `take` gives for each of `count`
    /// problems. A problem that it gives none is NaN.
    pub fn stacked<'a>(
        like: &Stack,
        depth: usize,
        count: usize,
        take: impl Fn(usize) -> invot::Result<Vec<Cow<'a, Matrix>>> + Send + Sync,
    ) -> invot::Result<Self> {
        let cells = like.rows * like.cols;
        invot::front::ensure_headroom(
            depth.saturating_mul(cells).saturating_mul(size_of::<f64>()),
        )?;
        let mut values = vec![0.0; depth * cells];
        let share = (values.len() / count.max(1)).max(1);
        values.par_chunks_mut(share).enumerate().try_for_each(|(index, target)| {
            match take(index)? {
                matrices if matrices.is_empty() => target.fill(f64::NAN),
                matrices => (target.chunks_mut(cells).zip(matrices))
                    .for_each(|(target, matrix)| target.copy_from_slice(matrix.as_slice())),
            }
            invot::Result::Ok(())
        })?;
        Ok(Self(vec![depth, like.rows, like.cols], values))
    }

    /// A copy of the matrices as they are stored, with a leading axis if they are a stack.
    pub fn stored(stack: &Stack) -> Self {
        let inner =
            if stack.column_major { [stack.cols, stack.rows] } else { [stack.rows, stack.cols] };
        Self(stack.groups.iter().map(Vec::len).chain(inner).collect(), stack.values.to_vec())
    }
}

pub fn owned(py: Python<'_>, matrix: Matrix) -> Array<'_> {
    Dense::from(matrix).into_array(py)
}

/// Keeps alive what an array is a view of.
#[pyclass(frozen)]
struct Keeper {
    _owner: Arc<dyn Send + Sync>,
}

/// A view, without a copy, of a matrix that `owner` holds and never changes.
pub fn lent<'py, T: Send + Sync + 'static>(
    py: Python<'py>,
    owner: &Arc<T>,
    pick: impl Fn(&T) -> &Matrix,
) -> Array<'py> {
    let (matrix, keeper) = (pick(owner), Bound::new(py, Keeper { _owner: owner.clone() })?);
    let view = ArrayView2::from_shape((matrix.rows(), matrix.cols()), matrix.as_slice());
    let view = view.expect("a matrix has its own shape");
    // SAFETY: the keeper holds the owner, in which the matrix stays where it is.
    Ok(unsafe { PyArray2::borrow_from_array(&view, keeper.into_any()) }.into_any())
}

/// SciPy's indices are signed, and NumPy would copy the columns again to make them so.
enum Columns {
    Narrow(Vec<i32>),
    Wide(Vec<u32>),
}

/// A copy of a sparse matrix as its row starts, columns and values.
pub struct Compressed(Vec<usize>, Columns, Vec<f64>);

impl From<SparseMatrix<'_>> for Compressed {
    fn from(matrix: SparseMatrix) -> Self {
        let columns = match i32::try_from(matrix.cols()) {
            Ok(_) => Columns::Narrow(matrix.columns().iter().map(|&j| j as i32).collect()),
            Err(_) => Columns::Wide(matrix.columns().to_vec()),
        };
        Self(matrix.row_starts().to_vec(), columns, matrix.values().to_vec())
    }
}

/// The three arrays of each matrix, or `None`; and their shape.
pub fn sparse<'py>(py: Python<'py>, like: &Stack, each: Vec<Option<Compressed>>) -> Array<'py> {
    const OBJECTS_PER_MATRIX: usize = 7;
    ensure_headroom(each.len() * OBJECTS_PER_MATRIX * OBJECT_BYTES)?;
    let parts = |Compressed(starts, columns, values)| {
        let columns = match columns {
            Columns::Narrow(columns) => columns.into_pyarray(py).into_any(),
            Columns::Wide(columns) => columns.into_pyarray(py).into_any(),
        };
        (starts.into_pyarray(py), columns, values.into_pyarray(py))
    };
    let each: Vec<_> = each.into_iter().map(|matrix| matrix.map(parts)).collect();
    (each, (like.rows, like.cols)).into_bound_py_any(py)
}

/// A number that changes if any of the values does, short of a deliberate forgery.
pub fn checksum(values: &[f64]) -> u64 {
    const RUN: usize = 1 << 16;
    let run = |(index, run): (usize, &[f64])| {
        let mixed = run.iter().zip(index * RUN..).map(|(value, k)| {
            let bits = value.to_bits();
            (bits ^ bits >> 32).wrapping_mul(2 * k as u64 + 1)
        });
        mixed.fold(0, u64::wrapping_add)
    };
    values.par_chunks(RUN).enumerate().map(run).reduce(|| 0, u64::wrapping_add)
}
