//! One Newton step of a regression: its direction, its size as an error, and its length.

use super::equations::{Coefficients, Demeaning, Equations};
use super::preconditioner::reciprocal;
use super::session::Session;
use super::terms::{Restraint, Slopes};
use super::{Position, Regression};
use crate::backend::features::{Model, Point, Sums};
use crate::model::error::Result;
use crate::model::regularizer::Curve;
use crate::numeric::vector::{add_scaled, dot, largest};

/// A step this short is on the quadratic model, and needs neither damping nor a test.
pub(super) const SHORT_STEP: f64 = 1e-2;
/// The share of the promised descent that Armijo's rule asks for.
const ARMIJO: f64 = 1e-4;
const SHRINKING: f64 = 0.3;
pub(super) const MOST_TRIALS: usize = 40;
/// The range of the relative accuracy of a step, which otherwise follows the size of the gradient.
pub(super) const ACCURACIES: (f64, f64) = (1e-3, 3e-2);
/// With no pair effects the potentials are not part of the cost, so their errors count this much.
const POTENTIALS_SHARE: f64 = 1e-3;
/// The relative error in a line's total counts this much, which leaves the certificate a margin.
const IMBALANCE_SHARE: f64 = 0.03;

pub(super) struct Step {
    pub(super) potentials: Vec<f64>,
    pub(super) coefficients: Vec<f64>,
    /// Those of the features, if they were found on the way.
    pub(super) effects: Option<Vec<f64>>,
    /// Whether it is the whole Newton step, so that its length measures the error.
    pub(super) is_whole: bool,
}

impl Regression {
    /// For each line, the relative change in its mass for a unit change in its potential. Without
    /// a pole it is at most 1, and less only where the curve saturates.
    fn sensitivities(&self, model: &Model, sums: &Sums) -> Vec<f64> {
        if !model.family.facts().has_pole {
            return vec![1.0; self.totals.len()];
        }
        let each = sums.curvatures.iter().zip(&sums.residuals).zip(&self.totals);
        // A line that has lost nearly all its mass has it only to the rounding of its total.
        let mass = |residual: f64, total: f64| (total + residual).max(4.0 * f64::EPSILON * total);
        each.map(|((h, &r), &total)| h * reciprocal(mass(r, total))).collect()
    }

    /// The Newton step, with each potential damped to about `radius` if it is out of balance.
    pub(super) fn aim(
        &self,
        session: &mut Session,
        Position { sums, slopes }: &Position,
        radius: f64,
        accuracy: f64,
        finds_rows: bool,
    ) -> Result<Step> {
        let mut extra = self.terms.ridges(&session.model);
        for ((extra, slope), sensitivity) in
            extra.iter_mut().zip(&slopes.potentials).zip(self.sensitivities(&session.model, sums))
        {
            *extra += slope.abs() * sensitivity / radius;
        }
        let epsilon = session.passes.epsilon();
        let mut equations = Equations::new(session, sums, extra, self.terms.ridge > 0.0);
        let [targets, coefficient_targets] = [&slopes.potentials, &slopes.coefficients]
            .map(|slopes| slopes.iter().map(|slope| -slope).collect::<Vec<_>>());
        let gram = self.terms.penalised(sums.gram.clone());
        let rounding = |k: usize| {
            epsilon * (self.totals[k] + self.point.potentials[k].abs() * sums.curvatures[k])
        };
        if !equations.is_factored() && matches!(self.terms.restraint, Restraint::None) {
            let (factors, is_whole) = self.terms.factorize(equations.roughly_reduced(&gram), &gram);
            equations.allow_for(rounding);
            let block = Coefficients { hessian: &gram, factors: &factors };
            let (potentials, coefficients) = equations.solve_jointly(
                (&targets, &coefficient_targets),
                block,
                accuracy,
                finds_rows,
            )?;
            return Ok(Step {
                potentials,
                coefficients,
                effects: None,
                is_whole: is_whole && equations.is_solved,
            });
        }
        let Demeaning { effects, reduced, .. } =
            equations.demean(&self.terms.is_estimated, accuracy.min(ACCURACIES.0))?;
        equations.allow_for(rounding);
        let mut potentials = equations.solve(&targets, accuracy)?;
        let along_effects = effects.chunks(targets.len()).zip(&slopes.coefficients);
        let gradient: Vec<f64> = along_effects
            .map(|(effects, slope)| slope + dot(effects, &slopes.potentials))
            .collect();
        let (coefficients, is_whole) = self.terms.step(
            self.terms.penalised(reduced),
            &gram,
            &gradient,
            &self.point.coefficients,
        );
        effects
            .chunks(targets.len())
            .zip(&coefficients)
            .for_each(|(effects, &change)| add_scaled(&mut potentials, change, effects));
        Ok(Step {
            potentials,
            coefficients,
            effects: Some(effects),
            is_whole: is_whole && equations.is_solved,
        })
    }

    /// Takes the effects out of the features, which keeps the digits of the next reduced Hessian.
    pub(super) fn recentre(&mut self, model: &Model, step: &mut Step, slopes: &mut Slopes) {
        // A ridge sees the row and column terms that would move.
        let may = model.geometry.takes_centres() && self.terms.ridge == 0.0;
        let Some(effects) =
            step.effects.take().filter(|effects| may && largest(effects).is_finite())
        else {
            return;
        };
        self.point.recentre(&effects);
        for (k, effects) in effects.chunks(model.unknowns()).enumerate() {
            add_scaled(&mut step.potentials, -step.coefficients[k], effects);
            slopes.coefficients[k] += dot(effects, &slopes.potentials);
        }
    }

    pub(super) fn moved(&self, length: f64, step: &Step) -> Point {
        let mut point = self.point.clone();
        add_scaled(&mut point.potentials, length, &step.potentials);
        self.terms.advance(&mut point.coefficients, length, &step.coefficients);
        point
    }

    /// The longest change that a step makes to a level, and the error in the cost that it implies.
    pub(super) fn measure(
        &self,
        session: &Session,
        Position { sums, slopes }: &Position,
        step: &Step,
    ) -> (f64, f64) {
        let scale = session.convergence.scale;
        let (mut reach, mut error) = (Vec::new(), Vec::new());
        for ((change, value), size) in
            step.coefficients.iter().zip(&self.point.coefficients).zip(&self.reaches)
        {
            reach.push(change * size / scale);
            error.push(change * size / scale.max(value.abs() * size));
        }
        let share = if session.model.has_pair_effects() { 1.0 } else { POTENTIALS_SHARE };
        for (k, sensitivity) in self.sensitivities(&session.model, sums).into_iter().enumerate() {
            let change = step.potentials[k] * sensitivity;
            let size = 2.0 * self.totals[k] + sums.residuals[k] + self.terms.ridge;
            reach.push(change);
            error.extend([
                share * change,
                IMBALANCE_SHARE * slopes.potentials[k] * reciprocal(size),
            ]);
        }
        (largest(&reach), largest(&error))
    }

    /// The first point along a step that is better than `here`, and its length.
    pub(super) fn search(
        &self,
        session: &mut Session,
        here: &Slopes,
        step: &Step,
        reach: f64,
        mut length: f64,
    ) -> Result<Option<(Point, Position, f64)>> {
        let weighting = self.weighting(&session.model);
        let noise = 64.0 * session.passes.epsilon() * (here.objective.abs() + 1.0);
        for _ in 0..MOST_TRIALS {
            let mut point = self.moved(length, step);
            let there = self.evaluate(session, &mut point, weighting)?;
            if session.was_stopped {
                break;
            }
            let lasso = self.terms.lasso_change(&self.point.coefficients, &point.coefficients);
            let [first, last] =
                [here, &there.slopes].map(|slopes| slopes.along(&self.point, &point) + lasso);
            // Changes in light cells are lost in the objective, but still show in its slope.
            let descends = match -first > noise {
                true => there.slopes.objective - here.objective + lasso <= ARMIJO * first,
                false => last <= 0.5 * first.abs(),
            };
            if there.slopes.is_finite() && (descends || last <= 0.0 || length * reach <= SHORT_STEP)
            {
                return Ok(Some((point, there, length)));
            }
            length *= SHRINKING;
        }
        Ok(None)
    }
}
