//! The fields that solutions and plans share, as Python objects.

use std::borrow::Cow;
use std::sync::Arc;

use invot::Matrix;
use invot::front::fields::{self, Report, Value};
use invot::front::{Answer, Facts, Results, Stack};
use numpy::IntoPyArray;
use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyAttributeError;
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyList, PyTuple};

use crate::arrays::{self, Array, Dense};
use crate::errors::for_python;
use crate::running::{OBJECT_BYTES, Threads, ensure_headroom};

/// About what a value takes as Python objects. A matrix is not copied.
fn weight(value: &Value) -> usize {
    OBJECT_BYTES
        + match value {
            Value::Text(text) => 2 * text.len(),
            Value::List(items) | Value::Tuple(items) => items.iter().map(weight).sum(),
            Value::Record(fields) => fields.iter().map(|field| weight(&field.1)).sum(),
            Value::Matrix(..) => 4 * OBJECT_BYTES,
            Value::Null | Value::Count(_) | Value::Number(_) => 0,
        }
}

/// Raises `MemoryError` unless there is room to give Python a copy of these texts.
pub fn ensure_room_for<'a>(texts: impl IntoIterator<Item = &'a String>) -> PyResult<()> {
    ensure_headroom(texts.into_iter().map(|text| OBJECT_BYTES + 2 * text.len()).sum())
}

/// A copy of the labels along an axis.
pub fn labels(own: Option<&Vec<String>>) -> PyResult<Option<Vec<String>>> {
    ensure_room_for(own.into_iter().flatten())?;
    Ok(own.cloned())
}

/// `label` takes a matrix and the names of its two axes.
pub fn convert<'py>(value: Value, label: &Bound<'py, PyAny>) -> Array<'py> {
    ensure_headroom(weight(&value))?;
    object(value, label)
}

fn object<'py>(value: Value, label: &Bound<'py, PyAny>) -> Array<'py> {
    let py = label.py();
    let each = |items: Vec<Value>| {
        items.into_iter().map(|item| object(item, label)).collect::<PyResult<Vec<_>>>()
    };
    match value {
        Value::Null => Ok(py.None().into_bound(py)),
        Value::Count(count) => count.into_bound_py_any(py),
        Value::Number(number) => number.into_bound_py_any(py),
        Value::Text(text) => text.into_bound_py_any(py),
        Value::List(items) => Ok(PyList::new(py, each(items)?)?.into_any()),
        Value::Tuple(items) => Ok(PyTuple::new(py, each(items)?)?.into_any()),
        Value::Record(fields) => {
            let record = PyDict::new(py);
            fields
                .into_iter()
                .try_for_each(|(name, value)| record.set_item(name, object(value, label)?))?;
            Ok(record.into_any())
        }
        Value::Matrix(matrix, [rows, cols]) => {
            label.call1((arrays::owned(py, matrix)?, format!("{rows:?}"), format!("{cols:?}")))
        }
    }
}

/// The values of a batch: an array if they are all numbers, and otherwise a list.
fn column<'py>(values: Vec<Value>, label: &Bound<'py, PyAny>) -> Array<'py> {
    let number =
        |value: &Value| if let Value::Number(number) = value { Some(*number) } else { None };
    let count =
        |value: &Value| if let Value::Count(count) = value { Some(*count as i64) } else { None };
    ensure_headroom(3 * size_of::<f64>() * values.len())?;
    if let Some(numbers) = values.iter().map(number).collect::<Option<Vec<_>>>() {
        Ok(numbers.into_pyarray(label.py()).into_any())
    } else if let Some(counts) = values.iter().map(count).collect::<Option<Vec<_>>>() {
        Ok(counts.into_pyarray(label.py()).into_any())
    } else {
        convert(Value::List(values), label)
    }
}

/// A field of the report, or one of the vectors that only Python has.
pub fn field<'py, R: Report + Send + 'static>(
    report: &Arc<R>,
    name: &str,
    threads: Threads,
    label: &Bound<'py, PyAny>,
) -> Array<'py> {
    let (py, results, report) = (label.py(), report.results(), report.clone());
    let (count, is_batch) = (results.each.len(), results.groups.is_some());
    // The time is that of the call, although the report gives each problem's share too.
    let own = R::fields().into_iter().find(|field| field.0 == name && name != "host_seconds");
    if let Some((_, get)) = own {
        let all = move || (0..count).map(|index| get(&report, index)).collect::<Vec<_>>();
        let mut values = match name {
            "kkt_residual" => threads.run(py, move || Ok(all()))?,
            _ => threads.look_up(py, all)?,
        };
        return if is_batch {
            column(values, label)
        } else {
            convert(values.swap_remove(0), label)
        };
    }
    let vector: for<'a> fn(Facts<'a>) -> &'a [f64] = match name {
        "group" => return labels(results.groups.as_ref())?.into_bound_py_any(py),
        "history" => |facts| facts.history,
        "row_potentials" => |facts| facts.row_potentials,
        "col_potentials" => |facts| facts.col_potentials,
        _ => {
            let found = fields::call_fields(results).into_iter().find(|field| field.0 == name);
            return convert(
                found.ok_or_else(|| PyAttributeError::new_err(name.to_string()))?.1,
                label,
            );
        }
    };
    let copy = move || {
        let row = |index| report.results().get(index).map_or(&[][..], |own| vector(own.facts()));
        Dense::ragged(&(0..count).map(row).collect::<Vec<_>>(), is_batch)
    };
    threads.look_up(py, copy)?.into_array(py)
}

/// The text of a `TableWarning` and of a `ConvergenceWarning`, where each is due.
pub type Remarks = (Option<String>, Option<String>);

pub fn remarks<T: Answer>(results: &Results<T>) -> Remarks {
    const SHOWN: usize = 5;
    let warnings = results.warnings().take(SHOWN).collect::<Vec<_>>().join("; ");
    let warnings = match results.warning_count() {
        0 => None,
        1..=SHOWN => Some(warnings),
        count => Some(format!("{warnings}; and {} more in .warnings", count - SHOWN)),
    };
    let unfinished = (!results.is_converged()).then(|| {
        let converged =
            results.valid().filter(|own| own.1.facts().status == invot::Status::Converged).count();
        let which = match results.each.len() {
            count if results.groups.is_some() => {
                format!("{} of {count} problems", count - converged)
            }
            _ => "the solve".into(),
        };
        let advice = results.advice().next().unwrap_or("see .status and .warnings".into());
        format!("{which} did not converge; {advice}")
    });
    (warnings.as_deref().map(for_python), unfinished.as_deref().map(for_python))
}

/// One matrix, lent if it is alone, or a stack with one for each problem.
pub fn matrices<'py, R: Report + Send + 'static>(
    py: Python<'py>,
    report: &Arc<R>,
    threads: Threads,
    like: fn(&R) -> &Stack,
    pick: fn(&R::Answer) -> &Matrix,
) -> Array<'py> {
    if report.results().groups.is_none() {
        return arrays::lent(py, report, |own| {
            pick(own.results().get(0).expect("a lone problem is valid"))
        });
    }
    let report = report.clone();
    let stack = move || {
        let (results, count) = (report.results(), report.results().each.len());
        let take =
            |index| Ok(results.get(index).map(pick).map(Cow::Borrowed).into_iter().collect());
        Dense::stacked(like(&report), count, count, take)
    };
    threads.run(py, stack)?.into_array(py)
}
