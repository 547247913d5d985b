//! The covariance of the coefficients of a Poisson regression.
//!
//! By the Frisch–Waugh–Lovell theorem it needs only the features less their projection on the
//! effects. That projection is a solve of its own, so it has a check of its own.

use super::clusters::{self, Scores};
use crate::backend::features::{Point, Sums, Weighting};
use crate::degeneracy::features::Cell;
use crate::driver::recover::input::Input;
use crate::model::error::Result;
use crate::numeric::dense::{self, View};
use crate::numeric::vector::largest;
use crate::solver::regression::{Demeaning, Projection, Regression, Session};

/// The error of the effects passes to a sandwich in first order, and heavy cells that are far from
/// their fit magnified it a hundredfold in the sweep. A large sparse table gets fewer digits, since
/// each costs a pass over all its zeros for every coefficient.
const FINE: f64 = 1e-9;
const COARSE: f64 = 1e-6;
/// A projection stands if its check is within this many times the accuracy that was asked for.
const LENIENCE: f64 = 30.0;
const MOST_TRIES: usize = 3;
/// Standard errors that may be off by more than this share are not given.
const WORST_ERROR: f64 = 1e-4;

const SINGULAR: &str = "the fitted flows are too faint on the cells that tell some features apart; leave out a feature that the others or the effects nearly explain";
const INEXACT: &str = "rounding or faint flows keep the features from being separated accurately from the effects and from each other; leave out a feature that the others or the effects nearly explain";

/// Covariances, or why there are none.
pub(super) type Checked = std::result::Result<Covariances, &'static str>;

/// In the working features.
pub(crate) struct Covariances {
    /// The inverse of the reduced Hessian.
    pub(crate) model: Vec<f64>,
    pub(crate) robust: Vec<f64>,
    pub(crate) clustered: Option<Vec<f64>>,
    pub(crate) cluster_counts: Vec<usize>,
}

/// The relative errors in the standard errors that come from the misfit of a projection, and from
/// rounding. Features that are nearly collinear magnify both.
fn errors(Projection { demeaning, sums }: &Projection, inverse: &[f64], epsilon: f64) -> [f64; 2] {
    let count = demeaning.misfits.len();
    let magnified = |length: &dyn Fn(usize) -> f64| {
        let rows = inverse.chunks(count).enumerate().filter(|(k, row)| row[*k] != 0.0);
        let each = rows.map(|(k, row)| {
            let terms = (0..count).filter(|&l| row[l] != 0.0).map(|l| (row[l] * length(l)).powi(2));
            terms.sum::<f64>() / row[k]
        });
        largest(&each.collect::<Vec<_>>())
    };
    [
        magnified(&|l| demeaning.misfits[l]).sqrt(),
        epsilon * magnified(&|l| sums.gram[l * (count + 1)].sqrt()),
    ]
}

/// The effects of the features beyond the centres of `point`, and the inverse of the reduced
/// Hessian. A projection that fails its check is made again, more closely.
fn checked_projection(
    regression: &Regression,
    session: &mut Session,
    point: &mut Point,
    mut sums: Sums,
) -> Result<std::result::Result<[Vec<f64>; 2], &'static str>> {
    let (model, terms) = (session.model, &regression.terms);
    let (weighting, epsilon) = (regression.weighting(&model), session.passes.epsilon());
    let wanted = if model.is_large() && model.is_sparse() { COARSE } else { FINE };
    let wanted = wanted.max(100.0 * epsilon);
    let (mut accuracy, mut tries) = (wanted, 0);
    loop {
        let projection = session.project(point, weighting, sums, &terms.is_estimated, accuracy)?;
        let inverse = terms.inverse(projection.demeaning.reduced.clone(), &point.coefficients);
        let [misfit, rounding] =
            inverse.as_ref().map_or([f64::NAN; 2], |inverse| errors(&projection, inverse, epsilon));
        let Demeaning { effects, .. } = projection.demeaning;
        tries += 1;
        let is_settled = misfit <= LENIENCE * wanted;
        if is_settled || tries == MOST_TRIES || session.was_stopped {
            let is_accurate = (is_settled || misfit <= WORST_ERROR) && rounding <= WORST_ERROR;
            return Ok(match inverse {
                Some(inverse) if is_accurate => Ok([effects, inverse]),
                Some(_) => Err(INEXACT),
                None => Err(SINGULAR),
            });
        }
        accuracy = (accuracy * wanted / misfit).max(100.0 * epsilon);
        session.prefer_factors();
        sums = projection.sums;
        if model.geometry.takes_centres() && largest(&effects).is_finite() {
            point.recentre(&effects);
            sums = session.linearize(point, weighting)?;
        }
    }
}

/// `sums` are those of the session's last linearization. The `remote` cells have no score, but
/// count towards the clusters. None if the caller stopped the work.
pub(super) fn covariances(
    input: &Input,
    regression: &Regression,
    remote: &[Cell],
    session: &mut Session,
    sums: Sums,
) -> Result<Option<Checked>> {
    let (model, mut point) = (session.model, regression.point.clone());
    let [mut effects, inverse] = match checked_projection(regression, session, &mut point, sums)? {
        _ if session.was_stopped => return Ok(None),
        Ok(found) => found,
        Err(failure) => return Ok(Some(Err(failure))),
    };
    let sandwich = |middle: &[f64]| {
        dense::congruence(View::new(&inverse, model.count(), model.count()), middle)
    };
    if model.geometry.takes_centres() {
        point.recentre(&std::mem::take(&mut effects));
    }
    let sums = session.linearize(&mut point, Weighting::Scores)?;
    let robust = sandwich(&if effects.is_empty() {
        sums.gram
    } else {
        session.gram_less(&sums, &effects)?
    });

    let (mut clustered, mut cluster_counts) = (None, Vec::new());
    if !input.problem.clusters.is_empty() {
        let pair_effects = &session.passes.pair_effects().unwrap_or_default();
        let middle;
        (middle, cluster_counts) = clusters::sum_of_squares(
            input,
            &Scores { model, point: &point, effects: &effects, pair_effects },
            remote,
        )?;
        clustered = Some(sandwich(&middle));
    }
    let covariances = Covariances { model: inverse, robust, clustered, cluster_counts };
    Ok((!session.was_stopped).then_some(Ok(covariances)))
}
