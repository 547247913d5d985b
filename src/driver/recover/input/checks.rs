//! What can be refused without reading a table.

use crate::model::capacity;
use crate::model::error::{Error, Result};
use crate::model::matrix::MatrixInput;
use crate::model::problem::{CostSet, Problem, Start};
use crate::model::regularizer::Curve;
use crate::model::settings::{Method, Settings};

pub(crate) fn check(problem: &Problem, settings: &Settings) -> Result<()> {
    check_rank(problem)?;
    check_shapes(problem)?;
    check_combination(problem, settings)
}

fn check_rank(problem: &Problem) -> Result<()> {
    let has_rank = matches!(problem.cost, CostSet::Euclidean | CostSet::Bilinear { .. });
    match problem.rank {
        Some(_) if !has_rank => Err(Error::setting(format!(
            "rank does not go with cost {}; leave it out, or use cost euclidean or bilinear",
            problem.cost.name()
        ))),
        Some(0) => Err(Error::setting("rank is 0; it must be 1 or more")),
        Some(_) | None => Ok(()),
    }
}

/// Refuses a problem whose parts do not fit together.
pub(crate) fn check_shapes(problem: &Problem) -> Result<()> {
    let (rows, cols) = problem.shape();
    if rows == 0 || cols == 0 {
        return Err(Error::input("the table is empty; give at least one row and one column"));
    }
    if problem.sparse.is_empty() {
        capacity::check_size(rows, cols)?;
    }
    problem.labels.check(rows, cols)?;
    for (index, table) in problem.tables.iter().enumerate() {
        check_shape(problem, (table.rows, table.cols), || format!("pooled table {}", index + 1))?;
    }
    check_square(problem)?;
    let start = || "the start".into();
    match &problem.start {
        Start::Cost(cost) => check_shape(problem, (cost.rows, cost.cols), start)?,
        Start::Solution(solution) => check_shape(problem, solution.shape(), start)?,
        Start::ClosedForm | Start::Zero => {}
    }
    check_diagonal(problem)?;
    check_features(problem)
}

fn check_shape(
    problem: &Problem,
    shape: (usize, usize),
    name: impl FnOnce() -> String,
) -> Result<()> {
    let (rows, cols) = problem.shape();
    if shape == (rows, cols) {
        return Ok(());
    }
    Err(Error::input(format!(
        "{} is {}×{} but the table is {rows}×{cols}; give it the same shape",
        name(),
        shape.0,
        shape.1
    )))
}

fn check_square(problem: &Problem) -> Result<()> {
    let (rows, cols) = problem.shape();
    if rows != cols && (problem.cost.is_symmetric() || problem.exclude_diagonal) {
        let (what, remedy) = match problem.cost.is_symmetric() {
            true => (
                format!("a {} cost", problem.cost.name()),
                "give rows and columns the same types, or use the free, linear or bilinear cost",
            ),
            false => ("excluding the diagonal".into(), "mark the cells to leave out as unobserved"),
        };
        return Err(Error::input(format!(
            "the table is {rows}×{cols}, but {what} needs a square one; {remedy}"
        )));
    }
    Ok(())
}

fn check_diagonal(problem: &Problem) -> Result<()> {
    let (Some(diagonal), (rows, _)) = (problem.diagonal, problem.shape()) else { return Ok(()) };
    if diagonal.len() != rows {
        return Err(Error::input(format!(
            "the diagonal has {} values for {rows} types; give one for each",
            diagonal.len()
        )));
    }
    if let Some(i) = diagonal.iter().position(|cost| !(0.0..f64::INFINITY).contains(cost)) {
        return Err(Error::input(format!(
            "the diagonal has {} for type {}; costs must be finite and not negative",
            diagonal[i],
            problem.labels.row(i)
        )));
    }
    Ok(())
}

fn check_features(problem: &Problem) -> Result<()> {
    let (rows, cols) = problem.shape();
    let (count, is_empty) = match &problem.cost {
        CostSet::Linear(matrices) => {
            for (index, matrix) in matrices.iter().enumerate() {
                check_shape(problem, (matrix.rows, matrix.cols), || {
                    format!("feature {}", index + 1)
                })?;
            }
            let count = matrices.len() + problem.features.len();
            (count, count == 0)
        }
        CostSet::Bilinear { row_features, col_features } => {
            check_traits("row", row_features, rows)?;
            check_traits("column", col_features, cols)?;
            (row_features.cols + col_features.cols, row_features.cols.min(col_features.cols) == 0)
        }
        CostSet::Symmetric
        | CostSet::Free
        | CostSet::Metric
        | CostSet::Euclidean
        | CostSet::Custom(_) => return Ok(()),
    };
    if is_empty {
        return Err(Error::input(format!(
            "a {} cost has no features here; give at least one",
            problem.cost.name()
        )));
    }
    match problem.feature_names.filter(|names| names.len() != count) {
        Some(names) => Err(Error::input(format!(
            "there are {} names for {count} features; give one for each",
            names.len()
        ))),
        None => Ok(()),
    }
}

/// The features of one side of a bilinear cost.
fn check_traits(side: &str, features: &MatrixInput, types: usize) -> Result<()> {
    if features.rows != types {
        return Err(Error::input(format!(
            "the {side} features have {} rows but the table has {types} {side}s; give a row of features for each",
            features.rows
        )));
    }
    if let Some((i, a)) = features.find(|value| !value.is_finite()) {
        return Err(Error::input(format!(
            "the {side} features have {} at row {}, column {}; features must be finite",
            features.at(i, a),
            i + 1,
            a + 1
        )));
    }
    Ok(())
}

fn check_combination(problem: &Problem, settings: &Settings) -> Result<()> {
    let only_with = |is_given: bool, fits: bool, option: &str, costs: &str| match is_given && !fits
    {
        true => Err(Error::setting(format!(
            "{option} does not go with cost {}; leave it out, or use cost {costs}",
            problem.cost.name()
        ))),
        false => Ok(()),
    };
    let (cost, is_quadratic) = (&problem.cost, settings.reg.family().facts().reaches_zero);
    let is_bilinear = matches!(cost, CostSet::Bilinear { .. });
    only_with(
        problem.diagonal.is_some(),
        matches!(cost, CostSet::Symmetric),
        "diagonal",
        "symmetric",
    )?;
    only_with(problem.standardize, is_bilinear, "standardize", "bilinear")?;
    only_with(
        settings.l1 > 0.0,
        is_bilinear || matches!(cost, CostSet::Linear(_)),
        "l1",
        "linear or bilinear",
    )?;
    only_with(is_quadratic, matches!(cost, CostSet::Free), "reg quadratic", "free")?;
    let is_direct = matches!(settings.method, Method::Auto | Method::ClosedForm);
    if is_quadratic && !(is_direct && settings.lambda == 0.0 && problem.table_count() == 1) {
        return Err(Error::setting(
            "reg quadratic has only the closed form; use one table, lambda 0 and method auto",
        ));
    }
    Ok(())
}
