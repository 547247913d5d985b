//! The cells of a fit, one by one or by site, for the checks that look at each.

use super::input::Input;
use super::recovery::Recovery;
use crate::model::regularizer::{Curve, Family};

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
    unit: f64,
}

/// The cells that a cost is held for, each with its place: all of them, unless the table is sparse.
pub(super) fn places<'a>(
    input: &'a Input,
) -> impl Iterator<Item = (usize, (usize, usize))> + Clone + 'a {
    let (pattern, cols) = (input.pattern(), input.cols);
    (0..input.cells()).map(move |place| {
        (place, pattern.map_or_else(|| (place / cols, place % cols), |own| own.cell(place)))
    })
}

/// The fit, worked out afresh from the cost and potentials.
pub(super) fn fitted_cells<'a>(recovery: &'a Recovery) -> impl Iterator<Item = FittedCell> + 'a {
    let (Input { rows, cols, family, .. }, job) = (recovery.input, &recovery.job);
    let tables = job.data.tables.iter().zip(job.iterate.point.chunks(rows + cols));
    tables.enumerate().flat_map(move |(t, (table, point))| {
        places(recovery.input).filter_map(move |(place, (row, col))| {
            let observed =
                Some(table.count(row, col, *cols) * table.scale).filter(|x| !x.is_nan())?;
            let level = point[row] + point[rows + col] - job.cost[place];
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

/// The terms of the fitted cells that share one cost, added up. They leave out any ridge.
#[derive(Clone, Copy)]
pub(super) struct FittedSite {
    pub(super) residual: f64,
    pub(super) size: f64,
    pub(super) curvature: f64,
    /// The least of its cells'.
    unit: f64,
}

impl FittedSite {
    /// What an error in its `cost` is measured against, where `scale` is that of a typical one.
    pub(super) fn yardstick(&self, cost: f64, scale: f64, family: Family) -> f64 {
        scale.max(if family.facts().has_pole { cost.abs() } else { 0.0 }).min(self.unit)
    }
}

/// `site` tells which of the `count` sites a row and a column belong to.
pub(super) fn fitted_sites(
    recovery: &Recovery,
    count: usize,
    site: impl Fn(usize, usize) -> usize,
) -> Vec<FittedSite> {
    let empty = FittedSite { residual: 0.0, size: 0.0, curvature: 0.0, unit: f64::INFINITY };
    let mut sites = vec![empty; count];
    for cell in fitted_cells(recovery) {
        let own = &mut sites[site(cell.row, cell.col)];
        own.residual += cell.residual;
        own.size += cell.size;
        own.curvature += cell.curvature;
        own.unit = own.unit.min(cell.unit);
    }
    sites
}
