//! The fit of a cost that is only tied and bounded, by the interior-point method.

use super::fitted_cells::fitted_sites;
use super::input::Input;
use super::projected::MOST_DENSE_UNKNOWNS;
use super::recovery::Recovery;
use crate::cost::bounds::Bounds;
use crate::driver::certificate::Certificate;
use crate::model::error::Result;
use crate::solver::interior::Interior;
use crate::solver::objective::Objective;

/// What the method keeps, in doubles for each cell of each table.
const MATRICES: f64 = 70.0;

pub(super) fn has_room(input: &Input) -> bool {
    let tables = input.tables.len();
    tables * (input.rows + input.cols) <= MOST_DENSE_UNKNOWNS
        && input.ensure_memory(MATRICES * tables as f64).is_ok()
}

pub(super) fn solve(
    recovery: &mut Recovery,
    bounds: &Bounds,
    examine: &dyn Fn(&Recovery) -> Result<Certificate>,
) -> Result<Certificate> {
    let (input, job) = (recovery.input, &recovery.job);
    let (region, cols) = (bounds.region(job.convergence.unit), input.cols);
    let start = bounds.by_cell(&region.start);
    let potentials = input.fitted_potentials(&job.data, &start, input.independent_start())?;
    let cells = bounds.sites.iter().enumerate().map(|(k, &site)| (site, (k / cols, k % cols)));
    let objective = Objective::new(job.layout, &job.data, region.start.len(), cells, |_, _| false);
    let mut solver = Interior::new(&objective, region, &potentials);
    recovery.until_certified(|recovery| {
        solver.run(&mut recovery.job.convergence);
        let point = solver.point();
        let (sites, potentials) = point.split_at(objective.sites());
        recovery.job.cost = bounds.by_cell(sites).into();
        recovery.job.iterate.point.copy_from_slice(potentials);
        snap_to_bounds(recovery, bounds);
        examine(recovery)
    })
}

/// An interior point only comes within the tolerance of the bounds that hold it.
fn snap_to_bounds(recovery: &mut Recovery, bounds: &Bounds) {
    let (input, convergence) = (recovery.input, &recovery.job.convergence);
    let sites =
        fitted_sites(recovery, bounds.limits.len(), |i, j| bounds.sites[i * input.cols + j]);
    let (tol, scale) = (convergence.tol, convergence.scale);
    for (cost, &site) in recovery.job.cost.to_mut().iter_mut().zip(&bounds.sites) {
        let [low, high] = bounds.limits[site];
        let nearer = if *cost - low <= high - *cost { low } else { high };
        if (*cost - nearer).abs() <= tol * sites[site].yardstick(*cost, scale, input.family) {
            *cost = nearer;
        }
    }
}
