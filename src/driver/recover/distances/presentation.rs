//! Which of the costs that fit equally well is returned, and the points of a Euclidean one.

use crate::cost::cone::Cone;
use crate::cost::euclidean::Embedding;
use crate::degeneracy::distances::warning_of_open_pairs;
use crate::degeneracy::indices;
use crate::driver::certificate::Certificate;
use crate::driver::recover::recovery::{Fit, Recovery};
use crate::model::matrix::Matrix;
use crate::model::solution::Solution;
use crate::model::warning::WarningKind;
use crate::numeric::graph::strong_components;
use crate::solver::dispatcher::Dispatcher;

pub(super) fn conclude(
    mut recovery: Recovery,
    dispatcher: &Dispatcher,
    cone: Cone,
    certificate: Certificate,
) -> Solution {
    let fit = Fit { fitted: recovery.fitted(), certificate };
    recovery.degeneracy.apply_marks(recovery.job.cost.to_mut());
    let convergence = &mut recovery.job.convergence;
    convergence.work.eigendecompositions += usize::from(cone == Cone::Euclidean);
    let noise = convergence.tol * convergence.scale;
    let is_member = recovery.degeneracy.loose.is_empty() || lift(&mut recovery, cone, noise);
    let noise = noise * recovery.input.settings.gamma;
    let mut solution = recovery.conclude(dispatcher, fit, None);
    if cone == Cone::Euclidean && is_member {
        solution.coordinates = coordinates(solution.cost(), noise);
    }
    solution
}

/// The groups of types that finite costs join, largest first.
fn parts(cost: &[f64], n: usize) -> Vec<Vec<usize>> {
    let (part, parts) = strong_components(n, |i, j| cost[i * n + j].is_finite());
    let mut members: Vec<_> = (0..parts).map(|label| indices(n, |i| part[i] == label)).collect();
    members.sort_by_key(|types| (std::cmp::Reverse(types.len()), types[0]));
    members
}

pub(super) fn among(cost: &[f64], n: usize, types: &[usize]) -> Vec<f64> {
    types.iter().flat_map(|&i| types.iter().map(move |&j| cost[i * n + j])).collect()
}

/// Picks the member of the class C + w ⊕ w that is nearest to the cone's edge. Returns whether the
/// cone has one.
fn lift(recovery: &mut Recovery, cone: Cone, noise: f64) -> bool {
    let (input, n, loose) =
        (recovery.input, recovery.input.rows, recovery.degeneracy.loose.clone());
    let cost = recovery.job.cost.to_mut();
    let removed = crate::cost::symmetric::normalise(cost, n, &loose);
    // The largest cost leaves an open pair no shorter than any way round that it is a part of.
    let highest = cost.iter().copied().filter(|cost| cost.is_finite()).fold(0.0, f64::max);
    let filled: Vec<f64> =
        cost.iter().map(|&cost| if cost.is_nan() { highest } else { cost }).collect();
    let parts = parts(cost, n);
    let lift_of = |types: &Vec<usize>| {
        let loose: Vec<bool> = types.iter().map(|&i| loose[i]).collect();
        if types.len() == 1 || !loose.contains(&true) {
            return Some(0.0);
        }
        // A zero on the diagonal is fitted only as its type's w falls for ever.
        let sinks = |&i: &usize| {
            recovery.degeneracy.loose[i] && input.tables.iter().any(|t| t.count(i, i) == 0.0)
        };
        let cost = among(&filled, n, types);
        let is_finite = cost.iter().all(|cost| cost.is_finite()) && !types.iter().any(sinks);
        is_finite.then(|| cone.lift(&cost, &loose, noise))?
    };
    let lift = parts.iter().map(lift_of).try_fold(0.0, |most, lift| Some(lift?.max(most)));

    let (w, mut open) = (|i: usize| if loose[i] { lift.unwrap_or(0.0) } else { 0.0 }, Vec::new());
    for types in parts.iter().filter(|_| lift.is_some()) {
        for (&i, &j) in
            types.iter().flat_map(|i| types.iter().map(move |j| (i, j))).filter(|(i, j)| i != j)
        {
            let is_unobserved = |i, j| input.tables.iter().all(|table| table.count(i, j).is_nan());
            if cost[i * n + j].is_nan() && is_unobserved(i, j) && is_unobserved(j, i) {
                cost[i * n + j] = highest;
                open.extend((i < j).then_some((i, j)));
            }
            cost[i * n + j] += w(i) + w(j);
        }
    }
    let is_whole = parts.len() == 1 && !cost.iter().any(|cost| cost.is_nan());
    recovery.shift_potentials(|k| w(k % n) - removed[k % n]);
    let (set, warnings) = (input.problem.cost.name(), &mut recovery.degeneracy.warnings);
    warnings.retain(|warning| !(is_whole && warning.kind() == WarningKind::UnknownCost));
    warnings.extend(warning_of_open_pairs(&open, input.problem.labels));
    warnings.push(match lift {
        Some(_) => WarningKind::NoDiagonal.warning(format!("the cost has its least-squares w ⊕ w removed, and the smallest constant added that makes it {set}")),
        None => {
            let remedy = if cone == Cone::Euclidean { "a rank" } else { "a small lambda" };
            WarningKind::Limit.warning(format!("no finite {set} cost is best: for the types with no diagonal this is the symmetric one, which is {set} only in the limit of adding an ever larger constant; {remedy} gives a finite one"))
        }
    });
    lift.is_some()
}

/// The points of the largest group that finite costs join. Any other type has NaN for its point.
fn coordinates(cost: &Matrix, noise: f64) -> Option<Matrix> {
    let n = cost.rows();
    let placed = parts(cost.as_slice(), n).swap_remove(0);
    (placed.len() > 1 || n == 1).then_some(())?;
    let embedding = Embedding::new(&among(cost.as_slice(), n, &placed), placed.len())?;
    Some(for_all_types(&embedding.coordinates(noise), &placed, n))
}

pub(super) fn for_all_types(points: &Matrix, placed: &[usize], n: usize) -> Matrix {
    Matrix::from_fn(n, points.cols(), |i, k| {
        placed.binary_search(&i).map_or(f64::NAN, |a| points[(a, k)])
    })
}
