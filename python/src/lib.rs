//! The native half of the Python package: arrays in, a dictionary of arrays out.

mod arguments;
mod results;
mod running;

use invot::{CostSet, Matrix, Problem, Start, Transport};
use numpy::{PyReadonlyArray1, PyReadonlyArray2};
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arguments::{Labels, Options, Stack, to_python_error};

#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Model<'py> {
    cost: String,
    pool: bool,
    exclude_diagonal: bool,
    standardize: bool,
    diagonal: Option<PyReadonlyArray1<'py, f64>>,
    /// Each holds one matrix, or one for each problem.
    features: Vec<Stack<'py>>,
    feature_names: Vec<String>,
    start: Option<Stack<'py>>,
    starts_at_zero: bool,
}

impl Model<'_> {
    fn cost_set(&self, index: usize) -> PyResult<CostSet<'_>> {
        let features =
            self.features.iter().map(|stack| stack.matrix(index)).collect::<PyResult<Vec<_>>>()?;
        Ok(match (self.cost.as_str(), features.as_slice()) {
            ("symmetric", []) => CostSet::Symmetric,
            ("free", []) => CostSet::Free,
            ("metric", []) => CostSet::Metric,
            ("euclidean", []) => CostSet::Euclidean,
            ("bilinear", [rows, cols]) => {
                CostSet::Bilinear { row_features: rows.clone(), col_features: cols.clone() }
            }
            ("linear", _) => CostSet::Linear(features),
            (name, _) => {
                let known = "symmetric, free, metric, euclidean, bilinear or linear";
                return Err(PyValueError::new_err(format!("unknown cost {name:?}; use {known}")));
            }
        })
    }
}

/// With no tables, the two bilinear features are matched couples.
#[pyfunction]
fn recover<'py>(
    py: Python<'py>,
    tables: Option<Stack<'py>>,
    labels: Labels,
    model: Model<'py>,
    options: Options,
) -> PyResult<Bound<'py, PyDict>> {
    let depth = tables.as_ref().map_or(1, Stack::len);
    let problem = |index: usize| -> PyResult<Problem> {
        let problem = match (&tables, model.cost_set(index)?) {
            (Some(tables), set) if model.pool => {
                Problem::pooled((0..depth).map(|k| tables.matrix(k)).collect::<PyResult<Vec<_>>>()?)
                    .cost(set)
            }
            (Some(tables), set) => Problem::new(tables.matrix(index)?).cost(set),
            (None, CostSet::Bilinear { row_features, col_features }) => {
                Problem::matched(row_features, col_features).map_err(to_python_error)?
            }
            (None, _) => return Err(PyValueError::new_err("matched data needs cost='bilinear'")),
        };
        let start = match &model.start {
            Some(start) => Start::Cost(start.matrix(index)?),
            None if model.starts_at_zero => Start::Zero,
            None => Start::ClosedForm,
        };
        let mut problem = problem
            .start(start)
            .exclude_diagonal(model.exclude_diagonal)
            .standardize(model.standardize)
            .feature_names(&model.feature_names);
        if let Some((rows, cols)) = &labels {
            problem = problem.labels(rows, cols);
        }
        if let Some(diagonal) = &model.diagonal {
            problem = problem.diagonal(diagonal.as_slice()?);
        }
        Ok(problem)
    };
    let problems =
        (0..if model.pool { 1 } else { depth }).map(problem).collect::<PyResult<Vec<_>>>()?;
    let (results, seconds) =
        running::run(py, &options, |settings| invot::recover_batch(&problems, settings))?;
    let (rows, cols) = tables
        .as_ref()
        .map_or_else(|| (model.features[0].shape().0, model.features[1].shape().0), Stack::shape);
    results::recoveries(py, &options, results, seconds, [depth, rows, cols])
}

/// Each of the three holds one problem's worth, or one for each of `count` problems.
#[pyfunction]
fn forward<'py>(
    py: Python<'py>,
    costs: Stack<'py>,
    marginals: [PyReadonlyArray2<'py, f64>; 2],
    count: usize,
    labels: Labels,
    options: Options,
) -> PyResult<Bound<'py, PyDict>> {
    let transport = |index: usize| -> PyResult<Transport> {
        let transport = Transport::new(
            costs.matrix(index)?,
            arguments::row(&marginals[0], index)?,
            arguments::row(&marginals[1], index)?,
        );
        Ok(labels.iter().fold(transport, |transport, (rows, cols)| transport.labels(rows, cols)))
    };
    let transports = (0..count).map(transport).collect::<PyResult<Vec<_>>>()?;
    let (results, seconds) =
        running::run(py, &options, |settings| invot::forward_batch(&transports, settings))?;
    results::plans(py, &options, results, seconds, [count, costs.shape().0, costs.shape().1])
}

type Verdict = Option<(Vec<usize>, f64, String)>;

#[pyfunction]
fn check<'py>(
    py: Python<'py>,
    table: Stack<'py>,
    labels: Labels,
    options: Options,
) -> PyResult<(Bound<'py, PyAny>, [Verdict; 3])> {
    let problem = labels
        .iter()
        .fold(Problem::new(table.matrix(0)?), |problem, (rows, cols)| problem.labels(rows, cols));
    let (check, _) = running::run(py, &options, |settings| invot::check(&problem, settings))?;
    let verdicts = [check.symmetric(), check.metric(), check.euclidean()].map(|verdict| {
        verdict.err().map(|violation| {
            (violation.types().to_vec(), violation.excess(), violation.to_string())
        })
    });
    Ok((results::array(py, Matrix::clone(check.cost()))?, verdicts))
}

#[pyfunction]
fn devices(py: Python) -> Vec<(String, String, String, bool)> {
    py.detach(invot::devices)
        .into_iter()
        .map(|device| (device.name, device.api, device.kind, device.software))
        .collect()
}

#[pymodule]
fn _core(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("__version__", env!("CARGO_PKG_VERSION"))?;
    module.add_function(wrap_pyfunction!(recover, module)?)?;
    module.add_function(wrap_pyfunction!(forward, module)?)?;
    module.add_function(wrap_pyfunction!(check, module)?)?;
    module.add_function(wrap_pyfunction!(devices, module)?)
}
