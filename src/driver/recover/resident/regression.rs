//! A linear or bilinear problem on its way to the device, and its result on the way back.

use std::borrow::Cow;

use super::solution::{Finished, Fit};
use crate::backend::features::geometry::Geometry;
use crate::backend::gpu::resident::{Features, RegressionFindings};
use crate::cost::bilinear;
use crate::cost::design::Design;
use crate::driver::recover::parametric::{Covariances, Estimation};
use crate::model::features::FeatureKind;
use crate::model::matrix::MatrixInput;
use crate::model::problem::{CostSet, Problem};
use crate::model::solution::{Solution, Status};
use crate::numeric::dense::{self, Cholesky, View};

/// The device allows for the rounding of traits that are up to this many times their own spread.
const LARGEST_MAGNITUDE: f64 = 800.0;

/// The matrices of each feature of a linear cost, or None for one that is computed.
fn stored<'p>(problem: &'p Problem) -> impl Iterator<Item = Option<&'p [MatrixInput<'p>]>> {
    let first = if let CostSet::Linear(matrices) = &problem.cost { &matrices[..] } else { &[] };
    first.chunks(1).map(Some).chain(problem.features.iter().map(|feature| match &feature.0 {
        FeatureKind::Matrices(matrices) => Some(&matrices[..]),
        FeatureKind::Distance { .. } => None,
    }))
}

/// None unless they are few, and stored in the tables' shape or made of traits.
pub(super) fn features(problem: &Problem) -> Option<Features> {
    let mut features = Features { count: 0, col_traits: 0, varying: 0 };
    if let CostSet::Bilinear { row_features, col_features } = &problem.cost {
        (features.count, features.col_traits) =
            (row_features.cols * col_features.cols, col_features.cols);
    }
    for matrices in stored(problem) {
        let has_shape = |matrix: &MatrixInput| (matrix.rows, matrix.cols) == problem.shape();
        let count = matrices.filter(|matrices| matrices.iter().all(has_shape))?.len();
        let is_known =
            [1, problem.tables.len()].contains(&count) && features.count < Features::MOST;
        features.varying |= is_known.then(|| u32::from(count > 1) << features.count)?;
        features.count += 1;
    }
    (1..=Features::MOST).contains(&features.count).then_some(features)
}

/// The tables and then the stored features.
pub(super) fn matrices<'p>(problem: &'p Problem) -> impl Iterator<Item = Cow<'p, [f64]>> {
    problem.tables.iter().chain(stored(problem).flatten().flatten()).map(MatrixInput::to_row_major)
}

/// That of a bilinear cost, whose traits the host scales.
pub(super) fn design(problem: &Problem) -> Option<Design<'static>> {
    let CostSet::Bilinear { row_features, col_features } = &problem.cost else { return None };
    Some(bilinear::design([row_features, col_features], [&[]; 2], problem.standardize, true))
}

/// Whether the device can tell if its traits are more than their rounding.
pub(super) fn is_clear(design: &Design) -> bool {
    design.magnitudes.iter().all(|&magnitude| magnitude <= LARGEST_MAGNITUDE)
}

pub(super) fn traits<'d>(design: &'d Design) -> impl Iterator<Item = &'d f64> {
    let sides = match design.given() {
        Geometry::Traits { row, col } => [&row.values[..], &col.values],
        Geometry::Pairs(_) => [&[][..]; 2],
    };
    sides.into_iter().flatten()
}

pub(super) fn solution(
    finished: &Finished,
    features: Features,
    design: Option<&Design>,
) -> Solution {
    let Finished { problem, settings, answer, status, .. } = finished;
    let ((rows, cols), tables, count) = (problem.shape(), problem.tables.len(), features.count);
    let found = RegressionFindings::new(answer.findings, rows + cols, tables, count);
    let scale = |k: usize| design.map_or(found.exponents[k].exp2(), |design| design.scales[k]);
    let factors = Cholesky::new(found.hessian, count).filter(|_| *status == Status::Converged);
    let covariances = factors.map(|factors| {
        let model = factors.inverse();
        let robust = dense::congruence(View::new(&model, count, count), &found.scores);
        Covariances { model, robust, clustered: None, cluster_counts: Vec::new() }
    });
    let estimation = Estimation {
        problem,
        units: (0..count).map(|k| settings.gamma / scale(k)).collect(),
        values: found.coefficients,
        limits: vec![None; count],
        covariances: covariances.as_ref(),
        unit_of_counts: answer.state.count_unit(),
    };
    let halves = found.potentials.chunks(rows + cols);
    let side = |range: std::ops::Range<usize>| {
        halves.clone().flat_map(|table| &table[range.clone()]).copied().collect()
    };
    let mut solution = finished.solution(Fit {
        cost: finished.cost(0),
        potentials: [side(0..rows), side(rows..rows + cols)],
        totals: found.totals.to_vec(),
        divergence: found.divergence,
        parameters: tables * (rows + cols - 1) + count,
        warnings: Vec::new(),
    });
    solution.estimates.cells_in_use = Some(answer.state.cells as usize);
    let costs = if features.varying == 0 { 1 } else { tables };
    solution.estimates.later_costs = (1..costs).map(|t| finished.cost(t)).collect();
    estimation.report().add_to(solution)
}
