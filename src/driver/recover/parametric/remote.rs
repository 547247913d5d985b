//! Zeros whose features are far larger than on any flow, as when 999999999 minutes stands for no
//! route.
//!
//! Such values would set the unit of their feature, and drown all its others. So those cells are
//! screened out, as in an active-set method: the rest are fitted, and if that fit leaves them
//! empty, it is the optimum for all the cells.

use super::conclusion;
use super::fitting::{Fit, Fitting, model};
use super::specification;
use crate::backend::features::geometry::{Geometry, Source};
use crate::backend::features::{Flows, Model};
use crate::cost::design::Design;
use crate::degeneracy::features::Cell;
use crate::degeneracy::indices;
use crate::driver::recover::input::Input;
use crate::model::error::Result;
use crate::model::regularizer::Curve;
use crate::model::solution::{Solution, Status};
use crate::solver::dispatcher::Dispatcher;

/// A value is remote if it is this many times the largest on a flow. Up to that, the rounding of
/// single precision still leaves the flows three digits.
const REMOTE: f64 = 1e4;

/// The solution, if there are remote zeros and the fit of the other cells leaves them empty.
pub(super) fn solve_without(
    design: &Design,
    input: &Input,
    dispatcher: &Dispatcher,
    index: usize,
) -> Result<Option<Solution>> {
    let shape = (input.rows, input.cols);
    // Under a pole a flow falls too slowly to vanish, and a ridge sees the cost of every cell.
    if input.family.facts().has_pole || input.ridge() > 0.0 {
        return Ok(None);
    }
    let mut tables = specification::flows_in_use(input);
    let remote = find(model(input, design, &tables), design);
    if remote.is_empty() {
        return Ok(None);
    }
    input.ensure_memory(tables.len() as f64)?;
    remote.iter().for_each(|&(t, i, j)| tables[t].set_aside((i, j), shape));
    let design = specification::design(input, &tables, true)?;
    drop(tables);
    let mut fitting = Fitting::new(input, dispatcher, index, &design, &remote)?;
    let fit = fitting.run()?;
    let stands = fitting.recovery.job.convergence.status == Some(Status::Interrupted)
        || leaves_empty(model(input, &design, &fitting.tables), &fit);
    Ok(stands.then(|| conclusion::conclude(fitting, fit)))
}

fn find(Model { rows, cols, tables, geometry, .. }: Model, design: &Design) -> Vec<Cell> {
    let Geometry::Pairs(features) = geometry else { return Vec::new() };
    let bound = |k: usize| REMOTE * design.flow_magnitudes[k];
    let is_stored = |k: usize| matches!(features[k].source, Source::Planes(_));
    let suspects = indices(features.len(), |k| is_stored(k) && bound(k) > 0.0 && bound(k) < 1.0);
    let (mut cells, mut counts, mut spare) = (Vec::new(), vec![0.0; cols], vec![0.0; cols]);
    let lines = |(t, table)| (0..rows).map(move |i| (t, table, i));
    for k in suspects {
        for (t, table, i) in tables.iter().enumerate().flat_map(lines) {
            Flows::write_row(table, i, &mut counts);
            let values = features[k].source.row(t, i, &mut spare);
            let is_remote =
                |&j: &usize| counts[j] == 0.0 && values[j].abs() * features[k].factor > bound(k);
            cells.extend((0..cols).filter(is_remote).map(|j| (t, i, j)));
        }
    }
    cells.sort_unstable();
    cells.dedup();
    cells
}

/// Whether each remote cell would add only rounding to every sum, the Hessian's included.
fn leaves_empty(model: Model, fit: &Fit) -> bool {
    let Geometry::Pairs(features) = model.geometry else { return true };
    let (point, cols) = (&fit.regression.point, model.cols);
    let potentials = point.uncentred_potentials();
    let mut spare = vec![0.0; cols];
    fit.limits.remote.iter().all(|&(t, i, j)| {
        let (p, q) = model.halves(&potentials, t);
        let effect = fit.pair_effects.as_ref().map_or(0.0, |effects| effects[i * cols + j]);
        let (mut level, mut size) = (p[i] + q[j] - effect, 1.0f64);
        for (feature, coefficient) in features.iter().zip(&point.coefficients) {
            let value = feature.source.row(t, i, &mut spare)[j];
            level -= coefficient * feature.factor * value;
            size = size.max(feature.factor * value.abs()).min(f64::MAX);
        }
        let (row_totals, col_totals) = model.halves(&fit.regression.totals, t);
        model.family.mass(level) * size * size <= f64::EPSILON * row_totals[i].min(col_totals[j])
    })
}
