//! The results of a call, whose fields become Python objects only when they are read.

use std::borrow::Cow;
use std::sync::{Arc, Mutex};

use invot::front::fields::{self, Report, Value};
use invot::front::{Answer, Facts, Fit, Labels, Plans, Results, Stack};
use invot::{Matrix, Solution, SparseMatrix};
use numpy::IntoPyArray;
use pyo3::IntoPyObjectExt;
use pyo3::exceptions::{PyAttributeError, PyRuntimeError};
use pyo3::prelude::*;
use pyo3::types::{PyDict, PyList, PyTuple};

use crate::arrays::{self, Array};
use crate::inference;
use crate::keywords::{for_python, to_python_error};
use crate::running::Threads;

/// `label` takes a matrix and the names of its two axes.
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
    if let Some(numbers) = values.iter().map(number).collect::<Option<Vec<_>>>() {
        Ok(numbers.into_pyarray(label.py()).into_any())
    } else if let Some(counts) = values.iter().map(count).collect::<Option<Vec<_>>>() {
        Ok(counts.into_pyarray(label.py()).into_any())
    } else {
        object(Value::List(values), label)
    }
}

/// A field of the report, or one of the vectors that only Python has.
fn field<'py, R: Report + Sync>(
    report: &R,
    name: &str,
    threads: Threads,
    label: &Bound<'py, PyAny>,
) -> Array<'py> {
    let (py, results) = (label.py(), report.results());
    let (count, is_batch) = (results.each.len(), results.groups.is_some());
    // The time is that of the call, although the report gives each problem's share too.
    let own = R::fields().into_iter().find(|field| field.0 == name && name != "host_seconds");
    if let Some((_, get)) = own {
        let all = || (0..count).map(|index| get(report, index)).collect::<Vec<_>>();
        // The other fields are only looked up, which is not worth a change of thread.
        let mut values = if name == "kkt_residual" { threads.install(py, all)? } else { all() };
        return if is_batch { column(values, label) } else { object(values.swap_remove(0), label) };
    }
    let vector: for<'a> fn(Facts<'a>) -> &'a [f64] = match name {
        "group" => return results.groups.as_ref().into_bound_py_any(py),
        "history" => |facts| facts.history,
        "row_potentials" => |facts| facts.row_potentials,
        "col_potentials" => |facts| facts.col_potentials,
        _ => {
            let found = fields::call_fields(results).into_iter().find(|field| field.0 == name);
            return object(
                found.ok_or_else(|| PyAttributeError::new_err(name.to_string()))?.1,
                label,
            );
        }
    };
    let rows: Vec<&[f64]> =
        (0..count).map(|k| results.get(k).map_or(&[][..], |own| vector(own.facts()))).collect();
    arrays::ragged(py, &rows, is_batch)
}

/// The text of a `TableWarning` and of a `ConvergenceWarning`, where each is due.
type Remarks = (Option<String>, Option<String>);

fn remarks<T: Answer>(results: &Results<T>) -> Remarks {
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
fn matrices<'py, R: Report + Send + Sync + 'static>(
    py: Python<'py>,
    report: &Arc<R>,
    like: &Stack,
    threads: Threads,
    pick: fn(&R::Answer) -> &Matrix,
) -> Array<'py> {
    let (results, count) = (report.results(), report.results().each.len());
    if results.groups.is_none() {
        return arrays::lent(py, report, |own| {
            pick(own.results().get(0).expect("a lone problem is valid"))
        });
    }
    let take = |index| results.get(index).map(pick).map(Cow::Borrowed).into_iter().collect();
    arrays::stacked(py, threads, count, [count, like.rows, like.cols], take)
}

/// Two solves of one table agree on its divergence to far better than this share.
const SAME_FIT: f64 = 1e-6;

#[pyclass(frozen)]
pub struct Recovered {
    pub fit: Arc<Fit>,
    pub threads: Threads,
    /// The checksum of the cost when it was lent to Python, which may write to it.
    lent: Mutex<Option<u64>>,
}

impl Recovered {
    pub fn new(fit: Fit, threads: Threads) -> Self {
        Self { fit: Arc::new(fit), threads, lent: Mutex::new(None) }
    }

    /// Whether the results are sparse. A choice that needs every cell gives dense ones.
    fn is_sparse(&self) -> bool {
        self.fit.results.valid().any(|(_, solution)| solution.sparse_cost().is_some())
    }

    fn sparse<'py>(
        &self,
        pick: fn(&Solution) -> Option<SparseMatrix<'_>>,
        label: &Bound<'py, PyAny>,
    ) -> Array<'py> {
        let (results, tables) = (&self.fit.results, self.fit.inputs.tables());
        let each = (0..results.each.len()).map(|index| results.get(index).and_then(pick));
        label.call_method1(
            "sparse",
            (arrays::sparse(label.py(), tables, each)?, results.groups.is_some()),
        )
    }

    fn observed<'py>(&self, label: &Bound<'py, PyAny>) -> Array<'py> {
        let (py, tables) = (label.py(), self.fit.inputs.tables());
        let Some(stored) = &tables.sparse else {
            return label.call1((arrays::copied(py, tables)?, "Rows", "Cols"));
        };
        let each = stored.matrices.iter().map(|matrix| Some(matrix.into()));
        label.call_method1("sparse", (arrays::sparse(py, tables, each)?, tables.groups.is_some()))
    }

    fn checksum(&self, py: Python) -> PyResult<Option<u64>> {
        let only = self.fit.results.get(0).filter(|_| self.fit.results.groups.is_none());
        only.map(|own| self.threads.install(py, || arrays::checksum(own.cost().as_slice())))
            .transpose()
    }

    /// The fit, for anything that is computed from its cost: solved again if that was written to.
    pub fn intact(&self, py: Python) -> PyResult<Arc<Fit>> {
        let lent = self.lent.lock().map_or(None, |lent| *lent);
        if lent.is_none() || lent == self.checksum(py)? {
            return Ok(self.fit.clone());
        }
        let again =
            self.threads.install(py, || self.fit.inputs.clone().solve(&self.fit.settings))?;
        let again = again.and_then(|fit| fit.results.ensure_some(false).map(|()| fit));
        let again = again.map_err(to_python_error)?;
        let [old, new] =
            [&*self.fit, &again].map(|fit| fit.results.get(0).map_or(0.0, Solution::divergence));
        if (old - new).abs() > SAME_FIT * (old.abs() + SAME_FIT) {
            return Err(PyRuntimeError::new_err(
                "both .cost and the table were written to before this was read; read it first, or write to a copy",
            ));
        }
        Ok(Arc::new(again))
    }

    fn cost<'py>(&self, py: Python<'py>) -> Array<'py> {
        let (results, tables) = (&self.fit.results, self.fit.inputs.tables());
        let build = || results.valid().try_for_each(|(_, solution)| solution.try_cost().map(drop));
        self.threads.install(py, build)?.map_err(to_python_error)?;
        if let Some(each) = results.get(0).map(Solution::cost_tables).filter(|each| each.len() > 1)
        {
            let take = |_| each.iter().copied().map(Cow::Borrowed).collect();
            return arrays::stacked(
                py,
                self.threads,
                1,
                [each.len(), tables.rows, tables.cols],
                take,
            );
        }
        let checksum = self.checksum(py)?;
        if let Ok(mut lent) = self.lent.lock() {
            *lent = lent.or(checksum);
        }
        matrices(py, &self.fit, tables, self.threads, Solution::cost)
    }

    fn pair_effects<'py>(&self, py: Python<'py>) -> PyResult<Option<Bound<'py, PyAny>>> {
        let of = |index| self.fit.results.get(index).and_then(Solution::pair_effects);
        let (tables, count) = (self.fit.inputs.tables(), self.fit.results.each.len());
        let Some(first) = (0..count).find_map(of) else { return Ok(None) };
        if self.fit.results.groups.is_none() {
            return arrays::owned(py, first.clone()).map(Some);
        }
        let take = |index| of(index).map(Cow::Borrowed).into_iter().collect();
        arrays::stacked(py, self.threads, count, [count, tables.rows, tables.cols], take).map(Some)
    }

    fn fitted<'py>(&self, py: Python<'py>) -> Array<'py> {
        let fit = self.intact(py)?;
        let (tables, results) = (fit.inputs.tables(), &fit.results);
        results
            .valid()
            .try_for_each(|(_, own)| invot::front::ensure_room_for_fit(own))
            .map_err(to_python_error)?;
        if let (None, Some(only)) = (&tables.groups, results.get(0)) {
            return arrays::owned(
                py,
                self.threads.install(py, || only.fitted_tables().swap_remove(0))?,
            );
        }
        let take = |k| {
            results.get(k).into_iter().flat_map(Solution::fitted_tables).map(Cow::Owned).collect()
        };
        arrays::stacked(
            py,
            self.threads,
            results.each.len(),
            [tables.count(), tables.rows, tables.cols],
            take,
        )
    }
}

#[pymethods]
impl Recovered {
    fn field<'py>(&self, name: &str, label: &Bound<'py, PyAny>) -> Array<'py> {
        let (py, inputs) = (label.py(), &self.fit.inputs);
        let over_types = |array| label.call1((array, "Rows", "Cols"));
        match name {
            "cost" if self.is_sparse() => self.sparse(Solution::sparse_cost, label),
            "fitted" if self.is_sparse() => self.sparse(Solution::sparse_fitted, label),
            "cost" => over_types(self.cost(py)?),
            "fitted" => over_types(self.fitted(py)?),
            "pair_effects" => {
                self.pair_effects(py)?.map_or_else(|| object(Value::Null, label), over_types)
            }
            "regression_table" => {
                let each =
                    (0..self.fit.results.each.len()).map(|index| self.fit.regression_table(index));
                each.collect::<Vec<_>>().into_bound_py_any(py)
            }
            "observed" if inputs.is_matched() => object(Value::Null, label),
            "observed" => self.observed(label),
            "cost_std_error" => inference::std_errors(py, self)?
                .map_or_else(|| object(Value::Null, label), over_types),
            "cost_interval" => inference::intervals(py, self),
            "kkt_residual" => field(&*self.intact(py)?, name, self.threads, label),
            _ => field(&*self.fit, name, self.threads, label),
        }
    }

    /// The labels along an axis, as the library has them.
    fn labels(&self, axis: &str) -> Labels {
        let inputs = &self.fit.inputs;
        let features = |side: usize| inputs.type_features().get(side)?.col_labels.clone();
        match axis {
            "Rows" => inputs.tables().row_labels.clone(),
            "Cols" => inputs.tables().col_labels.clone(),
            "RowFeatures" => features(0),
            "ColFeatures" => features(1),
            _ => None,
        }
    }

    fn group_keys(&self) -> Vec<Vec<String>> {
        self.fit.inputs.group_keys().to_vec()
    }

    fn shares_types(&self) -> bool {
        self.fit.inputs.shares_types()
    }

    fn remarks(&self) -> Remarks {
        remarks(&self.fit.results)
    }
}

#[pyclass(frozen)]
pub struct Planned {
    pub plans: Arc<Plans>,
    pub threads: Threads,
}

#[pymethods]
impl Planned {
    fn field<'py>(&self, name: &str, label: &Bound<'py, PyAny>) -> Array<'py> {
        if name != "plan" {
            return field(&*self.plans, name, self.threads, label);
        }
        let plan =
            matrices(label.py(), &self.plans, &self.plans.cost, self.threads, invot::Plan::plan)?;
        let like = &self.plans.cost;
        // The plan of pooled tables has them one below another.
        let plan = match like.groups.is_some() && self.plans.results.groups.is_none() {
            true => plan.call_method1("reshape", (like.count(), like.rows, like.cols))?,
            false => plan,
        };
        label.call1((plan, "Rows", "Cols"))
    }

    fn labels(&self, axis: &str) -> Labels {
        match axis {
            "Rows" => self.plans.cost.row_labels.clone(),
            "Cols" => self.plans.cost.col_labels.clone(),
            _ => None,
        }
    }

    fn remarks(&self) -> Remarks {
        remarks(&self.plans.results)
    }
}
