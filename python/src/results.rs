//! A batch of results as a dictionary, with an entry for each problem under most keys.

use invot::{ErrorKind, Matrix, Plan, Solution};
use numpy::{IntoPyArray, PyArray3, PyArrayMethods};
use pyo3::prelude::*;
use pyo3::types::PyDict;
use rayon::prelude::*;

use crate::arguments::{Options, to_python_error};
use crate::running::with_pool;

pub fn array(py: Python, matrix: Matrix) -> PyResult<Bound<PyAny>> {
    let shape = [matrix.rows(), matrix.cols()];
    Ok(matrix.into_vec().into_pyarray(py).reshape(shape)?.into_any())
}

/// Rows of equal length, padded with NaN.
fn ragged<'py, T>(
    py: Python<'py>,
    results: &[invot::Result<T>],
    row: impl Fn(&T) -> &[f64],
) -> PyResult<Bound<'py, PyAny>> {
    let rows: Vec<&[f64]> =
        results.iter().map(|result| result.as_ref().map_or(&[][..], &row)).collect();
    let width = rows.iter().map(|row| row.len()).max().unwrap_or(0);
    array(
        py,
        Matrix::from_fn(rows.len(), width, |i, j| rows[i].get(j).copied().unwrap_or(f64::NAN)),
    )
}

/// Stacks the matrices that `take` gives for each of `items`, with NaN for those it gives none.
fn stack<'py, T: Send>(
    py: Python<'py>,
    options: &Options,
    items: Vec<T>,
    shape: [usize; 3],
    take: impl Fn(T) -> Vec<Matrix> + Send + Sync,
) -> PyResult<Bound<'py, PyAny>> {
    if shape[0] == 1 {
        let only = py.detach(|| {
            with_pool(options, |pool| pool.install(|| items.into_iter().flat_map(take).next()))
        })?;
        let values = only.map_or_else(|| vec![f64::NAN; shape[1] * shape[2]], Matrix::into_vec);
        return Ok(values.into_pyarray(py).reshape(shape)?.into_any());
    }
    let stack = PyArray3::<f64>::zeros(py, shape, false);
    let mut writer = stack.readwrite();
    let values = writer.as_slice_mut()?;
    let share = (values.len() / items.len().max(1)).max(1);
    let fill = |(target, item): (&mut [f64], T)| match take(item) {
        matrices if matrices.is_empty() => target.fill(f64::NAN),
        matrices => target
            .chunks_mut(shape[1] * shape[2])
            .zip(matrices)
            .for_each(|(target, matrix)| target.copy_from_slice(matrix.as_slice())),
    };
    py.detach(|| {
        with_pool(options, |pool| {
            pool.install(|| values.par_chunks_mut(share).zip(items).for_each(fill))
        })
    })?;
    Ok(stack.into_any())
}

/// The fields that solutions and plans share. Fails if there is nothing valid to report.
macro_rules! shared_fields {
    ($py:ident, $options:ident, $results:ident, $seconds:ident) => {{
        if let Some(Err(error)) = $results.first() {
            let is_tolerated =
                $options.tolerates_invalid && error.kind() == ErrorKind::InvalidInput;
            if $results.iter().all(Result::is_err) && !is_tolerated {
                return Err(to_python_error(error.clone()));
            }
        }
        let (fields, each) = (PyDict::new($py), || $results.iter().map(Result::as_ref));
        let place = each().flatten().max_by_key(|answer| answer.adapter().is_some());
        fields.set_item(
            "backend",
            place.map_or("cpu".into(), |answer| answer.backend().to_string()),
        )?;
        fields.set_item("adapter", place.and_then(|answer| answer.adapter()))?;
        fields.set_item("solve_seconds", $seconds)?;
        fields.set_item(
            "status",
            each()
                .map(|result| result.map_or("invalid".into(), |answer| answer.status().to_string()))
                .collect::<Vec<_>>(),
        )?;
        fields.set_item(
            "warnings",
            each()
                .map(|result| {
                    result.map_or_else(
                        |error| vec![error.to_string()],
                        |answer| answer.warnings().to_vec(),
                    )
                })
                .collect::<Vec<_>>(),
        )?;
        fields.set_item(
            "iterations",
            each()
                .map(|result| result.map_or(0, |answer| answer.iterations() as i64))
                .collect::<Vec<_>>()
                .into_pyarray($py),
        )?;
        fields.set_item(
            "gpu_iterations",
            each()
                .map(|result| result.map_or(0, |answer| answer.gpu_iterations() as i64))
                .collect::<Vec<_>>()
                .into_pyarray($py),
        )?;
        fields.set_item(
            "residual",
            each()
                .map(|result| result.map_or(f64::NAN, |answer| answer.residual()))
                .collect::<Vec<_>>()
                .into_pyarray($py),
        )?;
        fields.set_item("history", ragged($py, &$results, |answer| answer.history())?)?;
        fields.set_item(
            "row_potentials",
            ragged($py, &$results, |answer| answer.row_potentials())?,
        )?;
        fields.set_item(
            "col_potentials",
            ragged($py, &$results, |answer| answer.col_potentials())?,
        )?;
        fields
    }};
}

pub fn plans<'py>(
    py: Python<'py>,
    options: &Options,
    results: Vec<invot::Result<Plan>>,
    seconds: f64,
    shape: [usize; 3],
) -> PyResult<Bound<'py, PyDict>> {
    let fields = shared_fields!(py, options, results, seconds);
    fields.set_item(
        "plan",
        stack(py, options, results, shape, |result| {
            result.into_iter().map(Plan::into_plan).collect()
        })?,
    )?;
    Ok(fields)
}

/// `shape` is that of the stack of tables.
pub fn recoveries<'py>(
    py: Python<'py>,
    options: &Options,
    results: Vec<invot::Result<Solution>>,
    seconds: f64,
    shape: [usize; 3],
) -> PyResult<Bound<'py, PyDict>> {
    let fields = shared_fields!(py, options, results, seconds);
    let each = || results.iter().map(|result| result.as_ref().ok());
    let numbers = |read: fn(&Solution) -> Option<f64>| {
        each()
            .map(|solution| solution.and_then(read).unwrap_or(f64::NAN))
            .collect::<Vec<_>>()
            .into_pyarray(py)
    };
    fields.set_item("divergence", numbers(|solution| Some(solution.divergence())))?;
    fields.set_item("deviance", numbers(Solution::deviance))?;
    fields.set_item(
        "degrees_of_freedom",
        each().map(|solution| solution?.degrees_of_freedom()).collect::<Vec<_>>(),
    )?;
    fields.set_item(
        "lower_bounds",
        each().map(|solution| solution.map_or(&[][..], Solution::lower_bounds)).collect::<Vec<_>>(),
    )?;
    for (name, read) in [
        ("affinity", Solution::affinity as fn(&Solution) -> Option<&Matrix>),
        ("coordinates", Solution::coordinates),
    ] {
        let matrices = each().map(|solution| {
            solution.and_then(read).map(|matrix| array(py, matrix.clone())).transpose()
        });
        fields.set_item(name, matrices.collect::<PyResult<Vec<_>>>()?)?;
    }
    let coefficients = each().map(|solution| {
        let all = solution.into_iter().flat_map(Solution::coefficients);
        all.map(|one| (one.name(), one.estimate(), one.std_error(), one.robust_std_error()))
            .collect::<Vec<_>>()
    });
    fields.set_item("coefficients", coefficients.collect::<Vec<_>>())?;
    fields.set_item(
        "fitted",
        stack(py, options, each().collect(), shape, |solution| {
            solution.map_or(Vec::new(), Solution::fitted_tables)
        })?,
    )?;
    let shape = [results.len(), shape[1], shape[2]];
    fields.set_item(
        "cost",
        stack(py, options, results, shape, |result| {
            result.into_iter().map(Solution::into_cost).collect()
        })?,
    )?;
    Ok(fields)
}
