//! The check that calls make before they say more about a solution.

use crate::driver::recover::input::check_shapes;
use crate::model::error::{Error, Result};
use crate::model::matrix::Matrix;
use crate::model::problem::Problem;
use crate::model::settings::Settings;
use crate::model::solution::Solution;

/// Refuses a solution that cannot have come from this problem and these settings.
pub(crate) fn ensure(problem: &Problem, settings: &Settings, solution: &Solution) -> Result<()> {
    settings.validate()?;
    let (rows, cols) = problem.shape();
    let potentials = (solution.row_potentials().len(), solution.col_potentials().len());
    let tables = problem.table_count();
    if potentials != (tables * rows, tables * cols) || solution.shape() != (rows, cols) {
        return Err(Error::input(
            "the solution has another shape than the problem; pass the problem that it solves",
        ));
    }
    if (solution.family, solution.gamma) != (settings.reg.family(), settings.gamma) {
        return Err(Error::setting(
            "the solution was found with another reg or gamma; pass the settings that gave it",
        ));
    }
    check_shapes(problem)
}

/// Refuses a solution that was fitted to another number of features.
pub(crate) fn ensure_coefficients(solution: &Solution, count: usize) -> Result<()> {
    match solution.coefficients().len() {
        found if found == count => Ok(()),
        found => Err(Error::input(format!(
            "the solution has {found} coefficients and the problem {count}; pass the problem that it solves"
        ))),
    }
}

/// Refuses a solution whose estimates are not those of a `fresh` one for the same kind of problem.
pub(crate) fn ensure_alike(solution: &Solution, fresh: &Solution) -> Result<()> {
    ensure_coefficients(solution, fresh.coefficients().len())?;
    if solution.estimates.later_costs.len() != fresh.estimates.later_costs.len() {
        return Err(Error::input(
            "the features differ between tables in only one of the solution and the problem; pass the problem that it solves",
        ));
    }
    Ok(())
}

/// Refuses features that no longer give the solution's cost, as after they were written to.
/// `cost` is what they give at a cell, with the sum of the sizes of its terms.
pub(crate) fn ensure_cost(
    reported: &Matrix,
    cost: impl Fn((usize, usize)) -> (f64, f64),
) -> Result<()> {
    /// Centring and scaling inside the solve lose far less than this share.
    const ROUNDING: f64 = 1e-6;
    let cells = (0..reported.rows()).flat_map(|i| (0..reported.cols()).map(move |j| (i, j)));
    let differs = |cell: (usize, usize)| {
        let (cost, size) = cost(cell);
        (cost - reported[cell]).abs() > ROUNDING * (1.0 + size)
    };
    match cells.filter(|&cell| reported[cell].is_finite()).any(differs) {
        false => Ok(()),
        true => Err(Error::input(
            "the features are no longer those that the solution was fitted to; leave them as they were, and make the changes in a copy",
        )),
    }
}
