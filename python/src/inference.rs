//! What is asked of a fit after it is made: its uncertainty, and predictions.

use std::borrow::Cow;

use invot::front::{Fit, PredictRequest, StdErrors};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyList};

use crate::arrays::Dense;
use crate::errors::for_python;
use crate::keywords::Keywords;
use crate::results::{Planned, Recovered};
use crate::running::stoppable;

/// The errors as one array, and the first few doubts about them.
fn gather(fit: &Fit) -> invot::Result<(Option<Dense>, Vec<String>)> {
    const SHOWN: usize = 5;
    let StdErrors { mut each, doubts } = fit.std_errors()?;
    let named = doubts.iter().take(SHOWN).map(|(index, doubt)| match &fit.results.groups {
        Some(groups) => format!("table {}: {doubt}", groups[*index]),
        None => doubt.to_string(),
    });
    let rest = (doubts.len() > SHOWN).then(|| format!("and {} more", doubts.len() - SHOWN));
    let doubts = named.chain(rest).collect();
    if fit.results.groups.is_none() {
        return Ok((each.swap_remove(0).map(Dense::from), doubts));
    }
    let take = |index: usize| Ok(each[index].iter().map(Cow::Borrowed).collect());
    Ok((Some(Dense::stacked(fit.inputs.tables(), each.len(), each.len(), take)?), doubts))
}

/// The standard errors of the cost or of a batch of them, if the model has any, and a warning if
/// they are too small or partly missing.
#[pyfunction]
pub fn std_errors<'py>(
    py: Python<'py>,
    result: &Recovered,
) -> PyResult<(Option<Bound<'py, PyAny>>, Option<String>)> {
    if result.fit.inputs.check_std_errors(&result.fit.settings).is_err() {
        return Ok((None, None));
    }
    let fit = result.intact(py)?;
    let (errors, doubts) = result.threads.run(py, move || gather(&fit))?;
    let warning = (!doubts.is_empty()).then(|| for_python(&doubts.join("; ")));
    Ok((errors.map(|errors| errors.into_array(py)).transpose()?, warning))
}

/// Why the table is unfit for standard errors of the cost, if there are any and it is.
#[pyfunction]
pub fn doubt_about_std_errors(py: Python, result: &Recovered) -> PyResult<Option<&'static str>> {
    let fit = result.fit.clone();
    result.threads.run(py, move || {
        let has_errors = fit.inputs.check_std_errors(&fit.settings).is_ok();
        Ok(has_errors.then(|| fit.inputs.doubt_about_std_errors()).flatten())
    })
}

#[pyfunction]
pub fn predict<'py>(
    result: &Recovered,
    keywords: Bound<'py, PyDict>,
    told: Bound<'py, PyList>,
) -> PyResult<Planned> {
    let (mut keywords, threads) = (Keywords::new(keywords)?, result.threads);
    keywords.threads = threads;
    let request = PredictRequest {
        lines: keywords.input("frame")?,
        features: keywords.features()?,
        by_name: keywords.flag("by_name")?,
        row_features: keywords.input("row_features")?,
        col_features: keywords.input("col_features")?,
        rows: keywords.input("rows")?,
        cols: keywords.input("cols")?,
    };
    let fit = result.intact(told.py())?;
    let plans = keywords.run(&told, move |notes| {
        fit.predict(&request.read(&fit.inputs, notes)?, &stoppable(&fit.settings))
    })?;
    Ok(Planned { plans: plans.into(), threads })
}
