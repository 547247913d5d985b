//! The metric and Euclidean sets, which are cones within the symmetric one.

mod examination;
mod methods;
mod points;
mod presentation;
mod search;
mod starts;

use super::input::Input;
use super::projected;
use super::recovery::Recovery;
use crate::cost::cone::Cone;
use crate::cost::skeleton::Skeleton;
use crate::degeneracy::{self, Degeneracy};
use crate::model::error::Result;
use crate::model::regularizer::Curve;
use crate::model::solution::Solution;
use crate::solver::dispatcher::Dispatcher;

/// `symmetric` is the solved symmetric problem, if Newton's method began with it.
pub(super) fn solve<'a>(
    input: &'a Input<'a>,
    dispatcher: &Dispatcher,
    index: usize,
    cone: Cone,
    mut symmetric: Option<Recovery<'a>>,
) -> Result<Solution> {
    let n = input.rows;
    // Any n points lie in n − 1 dimensions.
    if let Some(rank) = input.problem.rank.filter(|&rank| rank < n - 1) {
        return points::solve(input, dispatcher, index, rank, symmetric);
    }
    let as_it_is = |mut recovery: Recovery| {
        let mut certificate = std::mem::take(&mut recovery.entrywise_certificate);
        certificate.reactions = Some(Vec::new());
        Ok(presentation::conclude(recovery, dispatcher, cone, certificate))
    };
    if let Some(recovery) = symmetric.take_if(|recovery| is_answer(recovery, cone)) {
        return as_it_is(recovery);
    }
    let mut data = input.data();
    let (degeneracy, skeleton) = match input.may_have_limits() {
        true => degeneracy::distances::of_distances(
            &mut data,
            input.layout(true, true),
            cone,
            input.problem.labels,
        ),
        false => (Degeneracy::default(), (n > 1).then(|| Skeleton::complete(n))),
    };
    if let Some(recovery) = symmetric.take_if(|_| skeleton.is_none()) {
        return as_it_is(recovery);
    }
    let of_diagonal =
        symmetric.as_mut().and_then(|own| own.entrywise_certificate.of_diagonal.take());
    let mut recovery = projected::begin(input, dispatcher, index, (data, degeneracy), symmetric)?;
    let mut certificate = match skeleton.filter(|_| input.uses_newton()) {
        Some(skeleton) => methods::by_newton(&mut recovery, dispatcher, cone, &skeleton)?,
        None => methods::by_blocks(&mut recovery, dispatcher, cone)?,
    };
    certificate.of_diagonal = of_diagonal;
    Ok(presentation::conclude(recovery, dispatcher, cone, certificate))
}

/// Whether the symmetric optimum lies in the cone, or no diagonal keeps it from being lifted there.
fn is_answer(recovery: &mut Recovery, cone: Cone) -> bool {
    let Recovery { input, job, degeneracy, .. } = recovery;
    let n = input.rows;
    if input.ridge() == 0.0 && input.tables.iter().all(|t| (0..n).all(|i| t.count(i, i).is_nan())) {
        return true;
    }
    let is_plain = !degeneracy.has_marks() && degeneracy.loose.is_empty();
    if !(is_plain && job.cost.iter().all(|cost| cost.is_finite())) {
        return false;
    }
    let convergence = &mut job.convergence;
    convergence.work.eigendecompositions += usize::from(cone == Cone::Euclidean);
    // Under a curve with a pole, an error of a typical cost would be vast in a heavy cell.
    let heaviest =
        input.tables.iter().map(|t| t.survey.largest / t.survey.total).fold(0.0, f64::max);
    let yardstick = convergence.scale.min(input.family.unit(heaviest));
    let rounding = convergence.rounding(f64::EPSILON, crate::numeric::vector::largest(&job.cost));
    cone.contains(&job.cost, n, (convergence.tol * yardstick).max(rounding))
}
