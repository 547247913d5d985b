//! The fit of a cost that is only tied and bounded, by the interior-point method.

use super::fitted_cells::{fitted_sites, places};
use super::input::Input;
use super::recovery::Recovery;
use crate::cost::bounds::Bounds;
use crate::driver::certificate::Certificate;
use crate::model::error::Result;
use crate::solver::interior::Interior;
use crate::solver::objective::Objective;

/// Dense systems in up to this many unknowns, as a cone of 100 types has, are worth a minute when
/// nothing else converges.
pub(super) const MOST_DENSE_UNKNOWNS: usize = 5500;
/// What the method keeps, in doubles for each cell of each table.
const MATRICES: f64 = 70.0;

pub(super) fn has_room(input: &Input) -> bool {
    let tables = input.tables.len();
    tables * (input.rows + input.cols) <= MOST_DENSE_UNKNOWNS
        && input.ensure_memory(MATRICES * tables as f64).is_ok()
}

/// Starts from `potentials`. A cost that the recovery has at +∞ stays there.
pub(super) fn solve(
    recovery: &mut Recovery,
    bounds: &Bounds,
    potentials: Vec<f64>,
    examine: &dyn Fn(&Recovery) -> Result<Certificate>,
) -> Result<Certificate> {
    let (input, job) = (recovery.input, &recovery.job);
    let region = bounds.region(job.convergence.unit);
    let cells = places(input).filter(|&(place, _)| job.cost[place] != f64::INFINITY);
    let cells = cells.map(|(place, cell)| (bounds.sites[place], cell));
    let objective = Objective::new(job.layout, &job.data, region.start.len(), cells, |_, _| false);
    let mut solver = Interior::new(&objective, region, &potentials);
    recovery.until_certified(|recovery| {
        solver.run(&mut recovery.job.convergence);
        let point = solver.point();
        let (sites, potentials) = point.split_at(objective.sites());
        let costs = recovery.job.cost.to_mut().iter_mut().zip(&bounds.sites);
        costs
            .filter(|(cost, _)| **cost != f64::INFINITY)
            .for_each(|(cost, &site)| *cost = sites[site]);
        recovery.job.iterate.point.copy_from_slice(potentials);
        snap_to_bounds(recovery, bounds);
        examine(recovery)
    })
}

/// An interior point only comes within the tolerance of the bounds that hold it.
fn snap_to_bounds(recovery: &mut Recovery, bounds: &Bounds) {
    let (input, convergence) = (recovery.input, &recovery.job.convergence);
    let site = |i, j| bounds.sites[input.place(i, j).expect("a fitted cell has a cost")];
    let sites = fitted_sites(recovery, bounds.limits.len(), site);
    let (tol, scale) = (convergence.tol, convergence.scale);
    for (cost, &site) in recovery.job.cost.to_mut().iter_mut().zip(&bounds.sites) {
        let [low, high] = bounds.limits[site];
        let nearer = if *cost - low <= high - *cost { low } else { high };
        let reach = tol * sites[site].yardstick(*cost, scale, input.family);
        if cost.is_finite() && (*cost - nearer).abs() <= reach {
            *cost = nearer;
        }
    }
}
