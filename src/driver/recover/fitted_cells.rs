//! The cells of a dense fit, one by one, for the checks that look at each.

use super::input::Input;
use super::recovery::Recovery;
use crate::model::regularizer::Curve;

/// One fitted cell. Its terms are weighted as in the objective.
pub(super) struct FittedCell {
    pub(super) table: usize,
    pub(super) row: usize,
    pub(super) col: usize,
    pub(super) level: f64,
    /// The fitted mass less the observed, and the two together.
    pub(super) residual: f64,
    pub(super) size: f64,
    pub(super) curvature: f64,
    /// How far its level must move to change its mass by a factor of e.
    pub(super) unit: f64,
}

/// The fit, worked out afresh from the cost and potentials.
pub(super) fn fitted_cells<'a>(recovery: &'a Recovery) -> impl Iterator<Item = FittedCell> + 'a {
    let (Input { rows, cols, family, .. }, job) = (recovery.input, &recovery.job);
    let tables = job.data.tables.iter().zip(job.iterate.point.chunks(rows + cols));
    tables.enumerate().flat_map(move |(t, (table, point))| {
        let cells = (0..*rows).flat_map(|row| (0..*cols).map(move |col| (row, col)));
        cells.filter_map(move |(row, col)| {
            let observed =
                Some(table.count(row, col, *cols) * table.scale).filter(|x| !x.is_nan())?;
            let level = point[row] + point[rows + col] - job.cost[row * cols + col];
            let (mass, slope) = family.mass_and_slope(level);
            let [residual, size, curvature] =
                [mass - observed, mass + observed, slope].map(|term| table.weight * term);
            Some(FittedCell {
                table: t,
                row,
                col,
                level,
                residual,
                size,
                curvature,
                unit: family.unit(mass),
            })
        })
    })
}
