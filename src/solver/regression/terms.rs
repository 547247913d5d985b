//! The penalties and constraints on the coefficients, and the step that they allow.

use super::lasso::Lasso;
use crate::backend::features::{Model, Point, Sums};
use crate::cost::low_rank::LowRank;
use crate::numeric::dense::{self, Cholesky, View};
use crate::numeric::vector::{add_scaled, dot};

/// A pivot below this share of a feature's own curvature is rounding error.
const LEAST_PIVOT: f64 = 1e-14;

/// What is asked of the coefficients beyond the fit.
#[derive(Clone, Debug, Default)]
pub(crate) enum Restraint {
    #[default]
    None,
    /// The weight of each |θₖ|.
    Lasso(Vec<f64>),
    Rank(LowRank),
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Terms {
    /// λ, on the potentials of each table in proportion to its weight.
    pub(crate) ridge: f64,
    /// The Hessian of the ridge on the cost, or empty.
    pub(crate) cost_ridge: Vec<f64>,
    pub(crate) restraint: Restraint,
    /// The others stay where they are.
    pub(crate) is_estimated: Vec<bool>,
}

/// The objective and its gradient at a point, without the lasso.
pub(super) struct Slopes {
    pub(super) objective: f64,
    pub(super) potentials: Vec<f64>,
    pub(super) coefficients: Vec<f64>,
}

impl Slopes {
    pub(super) fn is_finite(&self) -> bool {
        self.potentials.iter().chain(&self.coefficients).all(|slope| slope.is_finite())
    }

    pub(super) fn along(&self, from: &Point, to: &Point) -> f64 {
        let part = |slopes: &[f64], from: &[f64], to: &[f64]| -> f64 {
            slopes.iter().zip(from).zip(to).map(|((slope, from), to)| slope * (to - from)).sum()
        };
        part(&self.potentials, &from.potentials, &to.potentials)
            + part(&self.coefficients, &from.coefficients, &to.coefficients)
    }
}

impl Terms {
    /// The curvature of the ridge in each potential.
    pub(super) fn ridges(&self, model: &Model) -> Vec<f64> {
        let each = model.tables.iter().map(|table| self.ridge * table.weight);
        each.flat_map(|ridge| std::iter::repeat_n(ridge, model.rows + model.cols)).collect()
    }

    /// The gradient of the ridge on the cost.
    pub(crate) fn ridge_slopes(&self, coefficients: &[f64]) -> Vec<f64> {
        let mut slopes: Vec<f64> =
            self.cost_ridge.chunks(coefficients.len()).map(|row| dot(row, coefficients)).collect();
        slopes.resize(coefficients.len(), 0.0);
        slopes
    }

    pub(super) fn slopes(&self, model: &Model, point: &Point, sums: &Sums) -> Slopes {
        let (mut potentials, mut coefficients) =
            (self.ridges(model), self.ridge_slopes(&point.coefficients));
        potentials
            .iter_mut()
            .zip(&point.potentials)
            .for_each(|(slope, potential)| *slope *= potential);
        let penalty =
            0.5 * (dot(&potentials, &point.potentials) + dot(&coefficients, &point.coefficients));
        add_scaled(&mut potentials, 1.0, &sums.residuals);
        add_scaled(&mut coefficients, -1.0, &sums.pulls);
        Slopes { objective: sums.objective + penalty, potentials, coefficients }
    }

    pub(super) fn lasso_change(&self, from: &[f64], to: &[f64]) -> f64 {
        match &self.restraint {
            Restraint::Lasso(weights) => {
                (0..from.len()).map(|k| weights[k] * (to[k].abs() - from[k].abs())).sum()
            }
            Restraint::None | Restraint::Rank(_) => 0.0,
        }
    }

    /// `hessian` with that of the ridge.
    pub(crate) fn penalised(&self, mut hessian: Vec<f64>) -> Vec<f64> {
        add_scaled(&mut hessian, 1.0, &self.cost_ridge);
        hessian
    }

    /// The factors over the estimated coefficients, and whether all had curvature enough to take
    /// part. `gram` is the matrix that `hessian` was reduced from.
    pub(super) fn factorize(&self, hessian: Vec<f64>, gram: &[f64]) -> (Cholesky, bool) {
        let count = self.is_estimated.len();
        let floor = |k: usize| {
            if self.is_estimated[k] { LEAST_PIVOT * gram[k * (count + 1)] } else { f64::INFINITY }
        };
        let factors = Cholesky::above(hessian, count, &floor);
        let is_whole = factors.dropped.iter().all(|&k| !self.is_estimated[k]);
        (factors, is_whole)
    }

    /// The step from `start` to the minimum of gradient·δ + δᵀ·hessian·δ/2 under the restraint, and
    /// whether it is the whole of that step.
    pub(crate) fn step(
        &self,
        hessian: Vec<f64>,
        gram: &[f64],
        gradient: &[f64],
        start: &[f64],
    ) -> (Vec<f64>, bool) {
        let mut step: Vec<f64> = gradient.iter().map(|slope| -slope).collect();
        match &self.restraint {
            Restraint::None => {
                let (factors, is_whole) = self.factorize(hessian, gram);
                factors.solve(&mut step);
                (step, is_whole)
            }
            Restraint::Lasso(weights) => {
                Lasso { hessian: &hessian, gradient, weights, start, may_move: &self.is_estimated }
                    .minimise()
            }
            Restraint::Rank(surface) => {
                let Some(tangents) = surface.tangents(start, gradient) else {
                    return (step, false);
                };
                let (flat, n) = (tangents.restrict(&hessian), tangents.count);
                let mut bent = flat.clone();
                add_scaled(&mut bent, 1.0, &tangents.bend);
                // Far from a minimum, the bend of the surface may turn the curvature negative.
                let unreduced = tangents.restrict(gram);
                let floor = |k: usize| LEAST_PIVOT * unreduced[k * (n + 1)];
                let factors = Some(Cholesky::above(bent, n, &floor))
                    .filter(|factors| factors.dropped.is_empty());
                let factors = factors.unwrap_or_else(|| Cholesky::above(flat, n, &floor));
                let mut along: Vec<f64> =
                    tangents.basis.chunks(step.len()).map(|axis| dot(axis, &step)).collect();
                factors.solve(&mut along);
                dense::multiply(&mut step, View::new(&along, 1, n), tangents.view());
                (step, factors.dropped.is_empty())
            }
        }
    }

    /// The inverse of a reduced Hessian, over the directions in which the coefficients may move.
    pub(crate) fn inverse(&self, hessian: Vec<f64>, coefficients: &[f64]) -> Option<Vec<f64>> {
        let zeros = vec![0.0; hessian.len()];
        match &self.restraint {
            Restraint::None => Some(self.factorize(hessian, &zeros))
                .filter(|(_, is_whole)| *is_whole)
                .map(|(factors, _)| factors.inverse()),
            Restraint::Lasso(_) => None,
            Restraint::Rank(surface) => {
                let tangents = surface.tangents(coefficients, &zeros[..coefficients.len()])?;
                let inverse = Cholesky::new(tangents.restrict(&hessian), tangents.count)?.inverse();
                Some(dense::congruence(tangents.view().transposed(), &inverse))
            }
        }
    }

    /// Moves the coefficients along a step, and back into their set.
    pub(crate) fn advance(&self, coefficients: &mut [f64], length: f64, step: &[f64]) {
        add_scaled(coefficients, length, step);
        match &self.restraint {
            Restraint::Rank(surface) => surface.truncate(coefficients),
            Restraint::None | Restraint::Lasso(_) => {}
        }
    }
}
