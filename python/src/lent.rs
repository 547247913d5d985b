//! Python's objects and numbers, held by a job that does not have the GIL.

use std::ptr::NonNull;

use numpy::ndarray::Dimension;
use numpy::{Element, PyArray, PyArrayMethods};
use pyo3::prelude::*;

/// A reference to a Python object, which a thread of a job may drop.
pub struct Held(Option<Py<PyAny>>);

impl Held {
    pub fn new(object: &Bound<PyAny>) -> Self {
        Self(Some(object.clone().unbind()))
    }

    pub fn bind<'py>(&self, py: Python<'py>) -> &Bound<'py, PyAny> {
        self.0.as_ref().expect("only the drop takes the object").bind(py)
    }
}

impl Drop for Held {
    fn drop(&mut self) {
        // Without the GIL, PyO3 adds the reference to a list that the whole process shares.
        invot::front::unsupervised(|| self.0 = None);
    }
}

/// The numbers of a contiguous array, which this keeps alive.
pub struct Lent<T> {
    _array: Held,
    values: NonNull<[T]>,
}

// SAFETY: the numbers are only read, and the manual forbids writing to them during a call.
unsafe impl<T: Sync> Send for Lent<T> {}
// SAFETY: as above.
unsafe impl<T: Sync> Sync for Lent<T> {}

impl<T: Element> Lent<T> {
    pub fn new<D: Dimension>(array: &Bound<PyArray<T, D>>) -> PyResult<Self> {
        let values = NonNull::from(array.try_readonly()?.as_slice()?);
        Ok(Self { _array: Held::new(array.as_any()), values })
    }
}

impl<T> AsRef<[T]> for Lent<T> {
    fn as_ref(&self) -> &[T] {
        // SAFETY: NumPy neither frees nor resizes an array to which a reference is held.
        unsafe { self.values.as_ref() }
    }
}
