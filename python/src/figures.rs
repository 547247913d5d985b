//! The library's figure of a result, as plain objects for matplotlib to draw.

use invot::MatrixInput;
use invot::front::plot::{Estimate, Image, Panel, Scale, Series, Subject};
use numpy::{PyArray1, PyArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;
use pyo3::types::PyDict;

use crate::arrays;
use crate::lent::Lent;
use crate::results::Recovered;
use crate::running::{OBJECT_BYTES, Threads, ensure_headroom};

type Matrix<'py> = Option<Bound<'py, PyArray2<f64>>>;
type Interval = Option<(f64, f64)>;

/// The fields of a result, which may have come from a pickle. Arrays are C-ordered.
#[derive(FromPyObject)]
#[pyo3(from_item_all)]
struct Parts<'py> {
    types: [Vec<String>; 2],
    cost: Matrix<'py>,
    plan: Matrix<'py>,
    coordinates: Matrix<'py>,
    affinity: Matrix<'py>,
    features: [Vec<String>; 2],
    coefficients: Vec<(String, f64, Interval)>,
    observed: Bound<'py, PyArray1<f64>>,
    fitted: Bound<'py, PyArray1<f64>>,
    status: String,
    history: Bound<'py, PyArray1<f64>>,
}

/// The numbers of rows and columns of a matrix, and its values.
type LentMatrix = Option<(usize, usize, Lent<f64>)>;

fn lend(matrix: &Matrix) -> PyResult<LentMatrix> {
    matrix.as_ref().map(|own| Ok((own.shape()[0], own.shape()[1], Lent::new(own)?))).transpose()
}

fn borrowed(matrix: &LentMatrix) -> invot::Result<Option<MatrixInput<'_>>> {
    let input = |(rows, cols, values)| MatrixInput::row_major(rows, cols, values);
    matrix.as_ref().map(|own| input((own.0, own.1, own.2.as_ref()))).transpose()
}

#[derive(IntoPyObject)]
struct Drawing<'py> {
    size: (f64, f64),
    side: f64,
    panels: Vec<Bound<'py, PyDict>>,
}

macro_rules! dict {
    ($py:expr, $($name:ident: $value:expr),+) => {{
        let dict = PyDict::new($py);
        $(dict.set_item(stringify!($name), $value)?;)+
        PyResult::Ok(dict)
    }};
}

fn scale<'py>(py: Python<'py>, own: &Scale) -> PyResult<Bound<'py, PyDict>> {
    dict!(py, name: &own.name, range: own.range, is_log: own.is_log, is_named: own.is_named, ticks: own.ticks.clone())
}

/// About what a panel takes as Python objects.
fn weight(panel: &Panel) -> usize {
    let points: usize = panel.series.iter().map(|own| own.points.len()).sum();
    let image = panel.image.as_ref().map_or(0, |own| size_of_val(own.values.as_slice()));
    image + 2 * OBJECT_BYTES * (points + panel.texts.len())
}

fn panel<'py>(py: Python<'py>, panel: &Panel, corner: (f64, f64)) -> PyResult<Bound<'py, PyDict>> {
    let image = |own: &Image| {
        let (values, stops) =
            (arrays::owned(py, own.values.clone())?, own.stops.map(|stop| stop.map(u32::from)));
        dict!(py, values: values, scale: scale(py, &own.scale)?, stops: stops, keys: Image::KEYS)
    };
    let series = |own: &Series| dict!(py, name: &own.name, points: own.points.clone(), is_joined: own.is_joined, ink: Series::INKS[own.ink], dots: own.dots());
    let texts: Vec<_> = panel.texts.iter().map(|own| (own.at, &own.text, own.is_light)).collect();
    dict!(
        py,
        title: &panel.title,
        corner: corner,
        x: scale(py, &panel.x)?,
        y: scale(py, &panel.y)?,
        is_slanted: panel.is_slanted(),
        image: panel.image.as_ref().map(image).transpose()?,
        series: panel.series.iter().map(series).collect::<PyResult<Vec<_>>>()?,
        texts: texts
    )
}

#[pyfunction]
fn figure<'py>(py: Python<'py>, parts: Bound<'py, PyDict>) -> PyResult<Drawing<'py>> {
    let [rows, cols]: [Bound<PyAny>; 2] = parts.as_any().get_item("types")?.extract()?;
    ensure_headroom(OBJECT_BYTES * (rows.len()? + cols.len()?))?;
    let parts: Parts = parts.extract()?;
    let [cost, plan, coordinates, affinity] =
        [lend(&parts.cost)?, lend(&parts.plan)?, lend(&parts.coordinates)?, lend(&parts.affinity)?];
    let [observed, fitted, history] =
        [Lent::new(&parts.observed)?, Lent::new(&parts.fitted)?, Lent::new(&parts.history)?];
    let Parts { types, features, coefficients, status, .. } = parts;
    let figure = Threads(None).run(py, move || {
        let estimate = |(name, value, interval)| Estimate { name, value, interval };
        let subject = Subject {
            types: types.each_ref().map(Vec::as_slice),
            cost: borrowed(&cost)?,
            plan: borrowed(&plan)?,
            coordinates: borrowed(&coordinates)?,
            affinity: borrowed(&affinity)?.zip(Some(features.each_ref().map(Vec::as_slice))),
            coefficients: coefficients.into_iter().map(estimate).collect(),
            observed: observed.as_ref(),
            fitted: fitted.as_ref(),
            status: &status,
            history: history.as_ref(),
        };
        Ok(subject.figure())
    })?;
    ensure_headroom(figure.panels.iter().map(weight).sum())?;
    let (corners, size) = figure.layout();
    let panels = figure.panels.iter().zip(corners).map(|(own, corner)| panel(py, own, corner));
    Ok(Drawing { size, side: Panel::SIDE, panels: panels.collect::<PyResult<_>>()? })
}

/// The numbers of rows and columns, and whether the cost is small enough to draw.
#[pyfunction]
fn outline(result: &Recovered) -> (usize, usize, bool) {
    let tables = result.fit.inputs.tables();
    (tables.rows, tables.cols, result.fit.is_drawn_whole())
}

pub fn register(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("MOST_EXPANDED", Subject::MOST_EXPANDED)?;
    module.add_function(wrap_pyfunction!(outline, module)?)?;
    module.add_function(wrap_pyfunction!(figure, module)?)
}
