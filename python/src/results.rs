//! The results of a call, whose fields become Python objects only when they are read.

use std::borrow::Cow;
use std::sync::{Arc, Mutex};

use invot::front::fields::Value;
use invot::front::{Fit, Labels, Plans, Stack};
use invot::{Solution, SparseMatrix};
use pyo3::IntoPyObjectExt;
use pyo3::exceptions::PyRuntimeError;
use pyo3::prelude::*;

use crate::arrays::{self, Array, Compressed, Dense};
use crate::fields::{self, Remarks, field, matrices, remarks};
use crate::running::{Threads, ensure_headroom, stoppable};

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

    /// Runs a job that reads the fit as it stands.
    fn run<T: Send + 'static>(
        &self,
        py: Python,
        job: impl FnOnce(&Fit) -> invot::Result<T> + Send + 'static,
    ) -> PyResult<T> {
        let fit = self.fit.clone();
        self.threads.run(py, move || job(&fit))
    }

    /// Whether the results are sparse. A choice that needs every cell gives dense ones.
    fn is_sparse(&self) -> bool {
        self.fit.results.valid().any(|(_, solution)| solution.sparse_cost().is_some())
    }

    /// The matrix that `pick` gives for each problem, or the only one if they are no batch.
    fn sparse<'py>(
        &self,
        pick: impl Fn(&Fit, usize) -> Option<SparseMatrix<'_>> + Send + 'static,
        label: &Bound<'py, PyAny>,
    ) -> Array<'py> {
        let (py, count) = (label.py(), self.fit.results.each.len());
        let each = self.run(py, move |fit| {
            Ok((0..count).map(|index| pick(fit, index).map(Compressed::from)).collect())
        })?;
        let each = arrays::sparse(py, self.fit.inputs.tables(), each)?;
        label.call_method1("sparse", (each, self.fit.results.groups.is_some()))
    }

    fn sparse_intervals<'py>(&self, label: &Bound<'py, PyAny>) -> Array<'py> {
        if !self.is_sparse() || self.fit.inputs.resamples().is_none() {
            return Ok(label.py().None().into_bound(label.py()));
        }
        let end = |side: usize| {
            self.sparse(move |fit, k| fit.intervals(k)?.sparse_cost()?.into_iter().nth(side), label)
        };
        (end(0)?, end(1)?).into_bound_py_any(label.py())
    }

    fn copied<'py>(&self, py: Python<'py>, pick: fn(&Fit) -> &Stack) -> Array<'py> {
        let array = self.run(py, move |fit| Ok(Dense::stored(pick(fit))))?.into_array(py)?;
        match pick(&self.fit).column_major {
            true => array.call_method1("swapaxes", (-1, -2)),
            false => Ok(array),
        }
    }

    fn observed<'py>(&self, label: &Bound<'py, PyAny>) -> Array<'py> {
        let (py, tables) = (label.py(), self.fit.inputs.tables());
        let Some(stored) = tables.sparse.clone() else {
            return label.call1((self.copied(py, |fit| fit.inputs.tables())?, "Rows", "Cols"));
        };
        let each = self.threads.run(py, move || {
            Ok(stored.matrices.iter().map(|own| Some(SparseMatrix::from(own).into())).collect())
        })?;
        label.call_method1("sparse", (arrays::sparse(py, tables, each)?, tables.groups.is_some()))
    }

    /// The fit, for anything that is computed from its cost: solved again if that was written to.
    pub fn intact(&self, py: Python) -> PyResult<Arc<Fit>> {
        let lent = self.lent.lock().map_or(None, |lent| *lent);
        if lent.is_none() || lent == self.run(py, |fit| Ok(checksum(fit)))? {
            return Ok(self.fit.clone());
        }
        let again = self.run(py, |fit| {
            let again = fit.inputs.clone().solve(&stoppable(&fit.settings))?;
            again.results.ensure_some(false).map(|()| again)
        })?;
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
        let (by_table, checksum) = self.run(py, |fit| {
            fit.results.valid().try_for_each(|(_, solution)| solution.try_cost().map(drop))?;
            let first = fit.results.get(0).map(Solution::cost_tables);
            let Some(each) = first.filter(|each| each.len() > 1) else {
                return Ok((None, checksum(fit)));
            };
            let take = |t: usize| Ok(vec![Cow::Borrowed(each[t])]);
            Ok((Some(Dense::stacked(fit.inputs.tables(), each.len(), each.len(), take)?), None))
        })?;
        if let Some(by_table) = by_table {
            return by_table.into_array(py);
        }
        if let Ok(mut lent) = self.lent.lock() {
            *lent = lent.or(checksum);
        }
        matrices(py, &self.fit, self.threads, |fit| fit.inputs.tables(), Solution::cost)
    }
}

/// Of the cost of a lone problem, which is the only one that is lent.
fn checksum(fit: &Fit) -> Option<u64> {
    let only = fit.results.get(0).filter(|_| fit.results.groups.is_none())?;
    Some(arrays::checksum(only.cost().as_slice()))
}

fn pair_effects(fit: &Fit) -> invot::Result<Option<Dense>> {
    let of = |index| fit.results.get(index).and_then(Solution::pair_effects);
    let count = fit.results.each.len();
    let Some(first) = (0..count).find_map(of) else { return Ok(None) };
    if fit.results.groups.is_none() {
        return Ok(Some(first.clone().into()));
    }
    let take = |index| Ok(of(index).map(Cow::Borrowed).into_iter().collect());
    Dense::stacked(fit.inputs.tables(), count, count, take).map(Some)
}

fn fitted(fit: &Fit) -> invot::Result<Dense> {
    let (tables, results) = (fit.inputs.tables(), &fit.results);
    results.valid().try_for_each(|(_, own)| invot::front::ensure_room_for_fit(own))?;
    if let (None, Some(only)) = (&tables.groups, results.get(0)) {
        return Ok(only.try_fitted()?.into());
    }
    let take = |index| {
        let own = results.get(index).map_or(Ok(Vec::new()), Solution::try_fitted_tables)?;
        Ok(own.into_iter().map(Cow::Owned).collect())
    };
    Dense::stacked(tables, tables.count(), results.each.len(), take)
}

#[pymethods]
impl Recovered {
    fn field<'py>(&self, name: &str, label: &Bound<'py, PyAny>) -> Array<'py> {
        let (py, inputs) = (label.py(), &self.fit.inputs);
        let over_types = |array| label.call1((array, "Rows", "Cols"));
        let none = || Ok(py.None().into_bound(py));
        match name {
            "cost" if self.is_sparse() => {
                self.sparse(|fit, index| fit.results.get(index)?.sparse_cost(), label)
            }
            "fitted" if self.is_sparse() => {
                self.sparse(|fit, index| fit.results.get(index)?.sparse_fitted(), label)
            }
            "cost" => over_types(self.cost(py)?),
            "fitted" => {
                let fit = self.intact(py)?;
                over_types(self.threads.run(py, move || fitted(&fit))?.into_array(py)?)
            }
            "pair_effects" => {
                self.run(py, pair_effects)?.map_or_else(none, |own| over_types(own.into_array(py)?))
            }
            "regression_table" => {
                let fit = self.fit.clone();
                let each = self.threads.look_up(py, move || {
                    let lines = |index| fit.regression_table(index).into_iter().map(Value::Text);
                    (0..fit.results.each.len()).map(|k| Value::List(lines(k).collect())).collect()
                })?;
                fields::convert(Value::List(each), label)
            }
            "observed" if inputs.is_matched() => none(),
            "observed" => self.observed(label),
            "cost_interval" => {
                let ends = self.run(py, Fit::cost_intervals)?;
                ends.map_or_else(none, |(shape, values)| Dense(shape, values).into_array(py))
            }
            "sparse_cost_interval" => self.sparse_intervals(label),
            "kkt_residual" => field(&self.intact(py)?, name, self.threads, label),
            _ => field(&self.fit, name, self.threads, label),
        }
    }

    /// Copies of the features of the rows and of the columns, as a bilinear cost was fitted to them.
    fn type_features<'py>(&self, py: Python<'py>) -> PyResult<Option<[Bound<'py, PyAny>; 2]>> {
        if self.fit.inputs.type_features().is_empty() {
            return Ok(None);
        }
        Ok(Some([
            self.copied(py, |fit| &fit.inputs.type_features()[0])?,
            self.copied(py, |fit| &fit.inputs.type_features()[1])?,
        ]))
    }

    /// Whether there are intervals for a cost that is not held cell by cell.
    fn has_compact_intervals(&self) -> bool {
        let is_matrix_free = self.fit.results.valid().any(|(_, own)| own.is_matrix_free());
        self.fit.inputs.resamples().is_some() && (self.is_sparse() || is_matrix_free)
    }

    /// The labels along an axis, as the library has them.
    fn labels(&self, axis: &str) -> PyResult<Labels> {
        let inputs = &self.fit.inputs;
        let features = |side: usize| inputs.type_features().get(side)?.col_labels.as_ref();
        fields::labels(match axis {
            "Rows" => inputs.tables().row_labels.as_ref(),
            "Cols" => inputs.tables().col_labels.as_ref(),
            "RowFeatures" => features(0),
            "ColFeatures" => features(1),
            _ => None,
        })
    }

    fn group_keys(&self) -> PyResult<Vec<Vec<String>>> {
        let keys = self.fit.inputs.group_keys();
        fields::ensure_room_for(keys.iter().flatten()).map(|()| keys.to_vec())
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
            return field(&self.plans, name, self.threads, label);
        }
        ensure_headroom(0)?;
        let plan =
            matrices(label.py(), &self.plans, self.threads, |own| &own.cost, invot::Plan::plan)?;
        let like = &self.plans.cost;
        // The plan of pooled tables has them one below another.
        let plan = match like.groups.is_some() && self.plans.results.groups.is_none() {
            true => plan.call_method1("reshape", (like.count(), like.rows, like.cols))?,
            false => plan,
        };
        label.call1((plan, "Rows", "Cols"))
    }

    fn labels(&self, axis: &str) -> PyResult<Labels> {
        fields::labels(match axis {
            "Rows" => self.plans.cost.row_labels.as_ref(),
            "Cols" => self.plans.cost.col_labels.as_ref(),
            _ => None,
        })
    }

    fn remarks(&self) -> Remarks {
        remarks(&self.plans.results)
    }
}
