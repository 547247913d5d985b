//! Starts for an affinity matrix of a fixed rank, which has local optima.
//!
//! The first start is the leading axes of the full matrix, and the others are seeded random
//! matrices. Each is followed far enough to tell where it leads, and the lowest objective wins.

use crate::backend::features::{Model, Point};
use crate::cost::low_rank::LowRank;
use crate::model::error::Result;
use crate::numeric::random::Random;
use crate::solver::regression::{Regression, Restraint, Session};

/// The number of random starts is `WORK` over the cells times the coefficients, in this range.
const RANDOM_STARTS: (usize, usize) = (2, 16);
const WORK: usize = 1 << 26;
/// Past this many cells a second start would take minutes.
const MOST_CELLS: usize = 1 << 24;
/// How far the full matrix, and then each start, is followed.
const ROUGH_TOL: f64 = 1e-3;
const FULL_ITERATIONS: usize = 12;
const ROUGH_ITERATIONS: usize = 60;

pub(super) fn compares_starts(model: &Model) -> bool {
    model.cells() <= MOST_CELLS
}

/// Moves the coefficients to the nearest point of the surface, and holds them to it.
pub(super) fn restrict(
    regression: &mut Regression,
    surface: &LowRank,
    session: &mut Session,
) -> Result<()> {
    let Regression { terms, point, .. } = regression;
    surface.truncate(&mut point.coefficients);
    surface.members().for_each(|k| terms.is_estimated[k] = true);
    terms.restraint = Restraint::Rank(surface.clone());
    regression.confine(session)
}

/// Takes a regression from the start of the full matrix to near the best optimum on the surface.
pub(super) fn choose_start(
    regression: &mut Regression,
    surface: &LowRank,
    session: &mut Session,
) -> Result<()> {
    let model = session.model;
    explore(regression, session, FULL_ITERATIONS)?;
    restrict(regression, surface, session)?;
    if !compares_starts(&model) || session.convergence.max_iter == 0 {
        return Ok(());
    }
    let mut lowest = explore(regression, session, ROUGH_ITERATIONS)?;
    let mut random = Random::new(0);
    for _ in 0..(WORK / (model.cells() * model.count())).clamp(RANDOM_STARTS.0, RANDOM_STARTS.1) {
        if session.convergence.is_asked_to_stop() {
            break;
        }
        let mut coefficients = vec![0.0; model.count()];
        // The working traits have unit spread, so such a cost moves a typical level by about 1.
        let size = session.convergence.unit / (surface.members().count() as f64).sqrt();
        surface.members().for_each(|k| coefficients[k] = size * (4.0 * random.uniform() - 2.0));
        let potentials = regression.independent.clone();
        let point = Point { potentials, coefficients, centres: regression.point.centres.clone() };
        let mut rival = Regression { point, ..regression.clone() };
        restrict(&mut rival, surface, session)?;
        let objective = explore(&mut rival, session, ROUGH_ITERATIONS)?;
        if objective < lowest {
            (*regression, lowest) = (rival, objective);
        }
    }
    Ok(())
}

/// Takes some rough steps that the caller's limit does not count, and returns the objective, or +∞.
fn explore(regression: &mut Regression, session: &mut Session, steps: usize) -> Result<f64> {
    let outer = &mut *session.convergence;
    let mut inner = outer.inner(outer.tol.max(ROUGH_TOL), steps.min(outer.max_iter));
    inner.monitor.clone_from(&outer.monitor);
    let mut rough = Session::new(session.model, session.passes, &mut inner);
    regression.solve(&mut rough)?;
    let objective = regression.objective(&mut rough)?;
    let is_valid = !rough.was_stopped && objective.is_finite();
    outer.absorb(&inner);
    Ok(if is_valid { objective } else { f64::INFINITY })
}
