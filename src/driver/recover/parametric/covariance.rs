//! The covariance of the coefficients of a Poisson regression.

use super::clusters::{self, Scores};
use crate::backend::features::{Sums, Weighting};
use crate::driver::recover::input::Input;
use crate::model::error::Result;
use crate::numeric::dense::{self, View};
use crate::solver::regression::{Projection, Regression, Session};

/// The error of the effects passes to a sandwich in first order, times a small correlation. Small
/// tables get all the digits. In large ones each digit is a product for every coefficient.
const FINE: f64 = 1e-9;
const COARSE: f64 = 1e-6;
const COARSEST: f64 = 1e-4;
const FEW_COEFFICIENTS: usize = 8;

/// In the working features.
pub(crate) struct Covariances {
    /// The inverse of the reduced Hessian.
    pub(crate) model: Vec<f64>,
    pub(crate) robust: Vec<f64>,
    pub(crate) clustered: Option<Vec<f64>>,
    pub(crate) cluster_counts: Vec<usize>,
}

/// `sums` are those of the session's last linearization. None if the Hessian is singular, or the
/// caller stopped the work.
pub(super) fn covariances(
    input: &Input,
    regression: &Regression,
    session: &mut Session,
    sums: Sums,
) -> Result<Option<Covariances>> {
    let (model, mut point) = (session.model, regression.point.clone());
    let accuracy = match model.is_large() {
        false => FINE,
        true if model.count() <= FEW_COEFFICIENTS => COARSE,
        true => COARSEST,
    };
    let accuracy = accuracy.max(100.0 * session.passes.epsilon());
    let Projection { mut effects, reduced, .. } =
        session.project(&mut point, regression.weighting(&model), sums, accuracy)?;
    if session.was_stopped {
        return Ok(None);
    }
    let Some(inverse) = regression.terms.inverse(reduced, &point.coefficients) else {
        return Ok(None);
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
        )?;
        clustered = Some(sandwich(&middle));
    }
    let covariances = Covariances { model: inverse, robust, clustered, cluster_counts };
    Ok((!session.was_stopped).then_some(covariances))
}
