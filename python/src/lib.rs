//! The native half of the Python package: keywords in, results with fields out.

mod arrays;
mod errors;
mod fields;
#[cfg(feature = "files")]
mod figures;
mod inference;
mod keywords;
mod lent;
mod results;
mod running;
mod sources;

use invot::front::{CheckRequest, ForwardRequest, Labels};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyList};

use crate::keywords::Keywords;
use crate::results::{Planned, Recovered};
use crate::running::{OBJECT_BYTES, ensure_headroom};

#[pyfunction]
fn recover<'py>(keywords: Bound<'py, PyDict>, told: Bound<'py, PyList>) -> PyResult<Recovered> {
    let keywords = Keywords::new(keywords)?;
    let (request, settings) = (keywords.request()?, keywords.settings()?);
    let (threads, tolerates_invalid) = (keywords.threads, keywords.flag("tolerates_invalid")?);
    let fit = keywords.run(&told, move |notes| {
        let mut fit = request.read(notes)?.solve(&settings)?;
        fit.results.ensure_some(tolerates_invalid)?;
        if !invot::front::is_cancelled() {
            fit.bootstrap(&settings)?;
        }
        Ok(fit)
    })?;
    Ok(Recovered::new(fit, threads))
}

#[pyfunction]
fn forward<'py>(keywords: Bound<'py, PyDict>, told: Bound<'py, PyList>) -> PyResult<Planned> {
    let keywords = Keywords::new(keywords)?;
    let request = ForwardRequest {
        cost: keywords.required("cost")?,
        rows: keywords.required("rows")?,
        cols: keywords.required("cols")?,
        reading: keywords.reading()?,
    };
    let (settings, threads) = (keywords.settings()?, keywords.threads);
    let plans = keywords.run(&told, move |notes| {
        let plans = request.read(notes)?.solve(&settings)?;
        plans.results.ensure_some(false).map(|()| plans)
    })?;
    Ok(Planned { plans: plans.into(), threads })
}

type Verdict = Option<(Vec<usize>, f64, String)>;

/// The closed-form cost, the labels of the types, and a verdict for each cost set.
#[pyfunction]
fn check<'py>(
    keywords: Bound<'py, PyDict>,
    told: Bound<'py, PyList>,
) -> PyResult<(Bound<'py, PyAny>, Labels, [Verdict; 3])> {
    let (py, keywords) = (told.py(), Keywords::new(keywords)?);
    let request = CheckRequest { table: keywords.required("table")?, reading: keywords.reading()? };
    let settings = keywords.settings()?;
    let (cost, labels, verdicts) = keywords.run(&told, move |notes| {
        let table = request.read(notes)?;
        let check = CheckRequest::examine(&table, &settings)?;
        let verdicts = [check.symmetric(), check.metric(), check.euclidean()].map(|verdict| {
            verdict.err().map(|violation| {
                (violation.types().to_vec(), violation.excess(), violation.to_string())
            })
        });
        Ok((check.cost().clone(), table.row_labels, verdicts))
    })?;
    fields::ensure_room_for(labels.iter().flatten())?;
    Ok((arrays::owned(py, cost)?, labels, verdicts))
}

#[pyfunction]
fn devices(py: Python) -> Vec<(String, String, String, bool)> {
    py.detach(invot::devices)
        .into_iter()
        .map(|device| (device.name, device.api, device.kind, device.software))
        .collect()
}

/// Labels as the library spells them.
#[pyfunction]
fn clean(labels: Bound<PyList>) -> PyResult<Vec<String>> {
    ensure_headroom(2 * OBJECT_BYTES * labels.len())?;
    labels.iter().map(|label| Ok(invot::front::clean(label.extract()?))).collect()
}

#[pymodule]
fn _core(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    #[cfg(feature = "files")]
    figures::register(module)?;
    module.add_class::<Recovered>()?;
    module.add_class::<Planned>()?;
    module.add_function(wrap_pyfunction!(recover, module)?)?;
    module.add_function(wrap_pyfunction!(forward, module)?)?;
    module.add_function(wrap_pyfunction!(inference::predict, module)?)?;
    module.add_function(wrap_pyfunction!(inference::std_errors, module)?)?;
    module.add_function(wrap_pyfunction!(inference::doubt_about_std_errors, module)?)?;
    module.add_function(wrap_pyfunction!(check, module)?)?;
    module.add_function(wrap_pyfunction!(clean, module)?)?;
    module.add_function(wrap_pyfunction!(devices, module)?)
}
