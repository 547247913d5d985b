//! The augmented Lagrangian for a metric, by semismooth Newton steps on a working set.
//!
//! Each inequality is penalised in proportion to the lightest site that it touches, so light types
//! converge as fast as heavy ones. A step costs a scan of the triangles, and products over only
//! those that are tight.

use std::collections::HashSet;

use crate::cost::metric::Routes;
use crate::cost::skeleton::{Inequality, Skeleton};
use crate::model::regularizer::Curve;
use crate::model::solution::Status;
use crate::numeric::conjugate_gradients::{ConjugateGradients, Goal, System};
use crate::numeric::packed::index;
use crate::numeric::vector::{add_scaled, dot};
use crate::solver::convergence::{Convergence, Stall};
use crate::solver::objective::{Cell, Linearization, Objective, lengths};

/// The penalty, in curvatures, to which it grows freely, and the most that slow progress can make
/// it. A stiffer one needs fewer rounds and more products.
const STRENGTHS: [f64; 2] = [1e3, 1e6];
/// Progress is slow if a round leaves more than this share of the error.
const SLOW: f64 = 0.3;
/// How the penalty grows after an easy round, and after any other.
const GROWTH: [f64; 2] = [3.0, 1.5];
/// An inequality is forgotten once its slack is this many times the worst violation.
const FORGOTTEN: f64 = 10.0;
/// A round that takes more Newton steps than this lets the penalty grow only a little.
const EASY_ROUND: usize = 6;
const LONGEST_ROUND: usize = 30;
/// How many rounds may pass without progress.
const PATIENCE: usize = 10;
/// The share of the squared residual that conjugate gradients may leave.
const FORCING: f64 = 1e-3;
const MOST_PRODUCTS: usize = 2000;
/// Damping in proportion to the gradient keeps a step within about this many units.
const RADIUS: f64 = 4.0;
/// This share of its curvature holds a potential in the directions that change no level.
const GAUGE: f64 = 1e-10;
/// Armijo's rule: the remainder may undo this share of the first-order gain.
const UNDONE: f64 = 0.6;
const SHORTEST_STEP: f64 = 1e-18;

struct Constraint {
    inequality: Inequality,
    multiplier: f64,
    penalty: f64,
    /// What turns an excess into an error.
    severity: f64,
}

impl Constraint {
    /// The next multiplier, were it not bounded by 0.
    fn pressure(&self, point: &[f64]) -> f64 {
        self.multiplier + self.penalty * self.inequality.excess(point)
    }
}

/// How much there is of each unknown, from the larger of each cell's fitted and observed mass.
#[derive(Default)]
struct Bulk {
    masses: Vec<f64>,
    curvatures: Vec<f64>,
    /// The least of its cells'.
    yardsticks: Vec<f64>,
}

pub(crate) struct Lagrangian<'a> {
    objective: &'a Objective,
    skeleton: &'a Skeleton,
    pub(crate) point: Vec<f64>,
    near: Linearization,
    bulk: Bulk,
    working: Vec<Constraint>,
    known: HashSet<Inequality>,
    strength: f64,
}

impl<'a> Lagrangian<'a> {
    pub(crate) fn new(objective: &'a Objective, skeleton: &'a Skeleton, point: Vec<f64>) -> Self {
        let (near, bulk, working, known) = Default::default();
        Self { objective, skeleton, point, near, bulk, working, known, strength: 1.0 }
    }

    pub(crate) fn multipliers(&self) -> Vec<(Inequality, f64)> {
        self.working.iter().map(|each| (each.inequality.clone(), each.multiplier)).collect()
    }

    /// Runs until the convergence has a status. It can be run again to a stricter tolerance.
    pub(crate) fn run(&mut self, convergence: &mut Convergence) {
        let (mut stall, mut last) = (Stall::default(), f64::INFINITY);
        if !convergence.proceed(1.0f64.max(2.0 * convergence.tol), 0.0) {
            return;
        }
        loop {
            let before = self.point.clone();
            let Some((steps, unsettled)) = self.round(convergence) else { return };
            let violation = self.violation();
            self.update_multipliers(violation);
            let moved: Vec<f64> = self.point.iter().zip(before).map(|(a, b)| a - b).collect();
            let estimate = self.error(&moved, convergence).max(violation).max(unsettled);
            if !convergence.proceed(estimate, self.near.floor) {
                return;
            }
            if stall.has_lasted(estimate, PATIENCE) {
                convergence.status = Some(Status::PrecisionLimit);
                return;
            }
            let most = STRENGTHS[usize::from(estimate > SLOW * last)].max(self.strength);
            self.strength = most.min(self.strength * GROWTH[usize::from(steps > EASY_ROUND)]);
            last = estimate;
        }
    }

    /// Minimises with the multipliers held. Returns the steps taken and the size of the last, or
    /// `None` if the solve has been stopped.
    fn round(&mut self, convergence: &mut Convergence) -> Option<(usize, f64)> {
        let mut routes = Routes::new(self.skeleton, &self.point);
        // Newton's method would take a step for each unit that a vanishing mass has yet to fall.
        routes.stretch(&mut self.point, convergence.unit);
        for steps in 1.. {
            let beyond = |cell: &Cell, base: f64| cell.level(&self.point) - base;
            self.objective.linearize(&mut self.near, &self.point, beyond, convergence);
            if steps == 1 {
                self.bulk = Bulk::of(self.objective, &self.near, convergence.scale);
                self.working.iter_mut().for_each(|each| self.bulk.weigh(each, self.strength));
            }
            let found = routes.pressing(|site| self.bulk.masses[site] > 0.0);
            self.admit(found);
            let error = self.newton_step(convergence);
            convergence.iterations += 1;
            let violation = self.violation();
            let goal = (0.5 * violation).min(0.1).max(0.1 * convergence.tol).max(self.near.floor);
            if error <= goal || steps == LONGEST_ROUND {
                return Some((steps, error));
            }
            if !convergence.proceed(error.max(violation).max(2.0 * convergence.tol), 0.0) {
                break;
            }
            routes = Routes::new(self.skeleton, &self.point);
        }
        None
    }

    fn admit(&mut self, found: Vec<Inequality>) {
        for inequality in found {
            if self.known.insert(inequality.clone()) {
                let mut new =
                    Constraint { inequality, multiplier: 0.0, penalty: 0.0, severity: 0.0 };
                self.bulk.weigh(&mut new, self.strength);
                self.working.push(new);
            }
        }
    }

    /// The largest excess, or slack where there is a multiplier, as an error.
    fn violation(&self) -> f64 {
        let of = |each: &Constraint| {
            let gap = each.inequality.excess(&self.point).max(-each.multiplier / each.penalty);
            each.severity * gap.abs()
        };
        self.working.iter().map(of).fold(0.0, f64::max)
    }

    /// Forgets the inequalities that are too slack to come back soon.
    fn update_multipliers(&mut self, violation: f64) {
        self.working.retain_mut(|each| {
            each.multiplier = each.pressure(&self.point).max(0.0);
            let slack = -each.inequality.excess(&self.point) * each.severity;
            each.multiplier > 0.0
                || slack < FORGOTTEN * violation
                || !self.known.remove(&each.inequality)
        });
    }

    fn error(&self, step: &[f64], convergence: &Convergence) -> f64 {
        self.objective.error(&self.near, (step, &self.objective.changes(step)), convergence.scale)
    }

    /// Takes a damped step, and returns the size of the whole one as an error.
    fn newton_step(&mut self, convergence: &mut Convergence) -> f64 {
        let pressures: Vec<f64> = self.working.iter().map(|c| c.pressure(&self.point)).collect();
        let mut gradient = self.objective.gradient(&self.near, &self.point);
        for (each, pressure) in self.working.iter().zip(&pressures).filter(|(_, p)| **p > 0.0) {
            each.inequality.sites().for_each(|(site, sign)| gradient[site] += sign * pressure);
        }
        let cells = self.objective.cells.len() + self.working.len();
        let mut system = convergence.heeding(Hessian::new(self, &pressures, &gradient), cells);
        let mut residual: Vec<f64> = gradient.iter().map(|slope| -slope).collect();
        let mut step = vec![0.0; gradient.len()];
        system.precondition(&residual, &mut step);
        let goal = Goal { size: FORCING * dot(&residual, &step), most_products: MOST_PRODUCTS };
        step.fill(0.0);
        let effort =
            ConjugateGradients::default().solve(&mut system, &mut residual, &mut step, goal);
        drop(system);
        convergence.work.hessian_products += effort.products;

        let (changes, gain) = (self.objective.changes(&step), -dot(&gradient, &step));
        let rates: Vec<f64> = self.working.iter().map(|c| c.inequality.excess(&step)).collect();
        let remainder = |length: f64| {
            let terms = self.working.iter().zip(&pressures).zip(&rates).map(|((c, &now), rate)| {
                let change = length * rate * c.penalty;
                let beyond = (now + change).min(0.0).powi(2);
                let twice = if now > 0.0 {
                    change * change - beyond
                } else {
                    (now + change).max(0.0).powi(2)
                };
                if twice > 0.0 { 0.5 * twice / c.penalty } else { 0.0 }
            });
            terms.sum::<f64>() + self.objective.remainder(&self.near, (&step, &changes), length)
        };
        let length =
            lengths(1.0, SHORTEST_STEP).find(|&length| remainder(length) <= UNDONE * length * gain);
        let error = self.objective.error(&self.near, (&step, &changes), convergence.scale);
        if let Some(length) = length {
            add_scaled(&mut self.point, length, &step);
        }
        error
    }
}

impl Bulk {
    fn of(objective: &Objective, near: &Linearization, scale: f64) -> Self {
        let (cells, family) = (&objective.cells, objective.family);
        let mass = |k: usize| cells[k].observed.max(near.tangents[k].mass);
        let mut masses = objective.totals(|k| cells[k].weight * mass(k));
        let mut curvatures = objective.totals(|k| cells[k].weight * mass(k) / family.unit(mass(k)));
        add_scaled(&mut masses, scale, &objective.ridges);
        add_scaled(&mut curvatures, 1.0, &objective.ridges);
        let mut yardsticks =
            vec![if objective.has_ridge { scale } else { f64::INFINITY }; objective.sites()];
        for (cell, yardstick) in cells.iter().zip(&near.yardsticks) {
            let site = cell.places()[0];
            yardsticks[site] = yardstick.min(yardsticks[site]);
        }
        Self { masses, curvatures, yardsticks }
    }

    fn weigh(&self, constraint: &mut Constraint, strength: f64) {
        let sites = || constraint.inequality.sites().map(|(site, _)| site);
        let own = constraint.inequality.terms[0][0] as usize;
        let softer =
            |a: usize, b: usize| if self.curvatures[b] < self.curvatures[a] { b } else { a };
        let softest = sites().fold(own, softer);
        let load = 1.0 + constraint.multiplier / self.masses[softest].max(f64::MIN_POSITIVE);
        let penalty = strength * self.curvatures[softest] * load;
        (constraint.penalty, constraint.severity) = (penalty, self.yardsticks[own].recip());
    }
}

struct Hessian<'a> {
    objective: &'a Objective,
    near: &'a Linearization,
    /// The terms of the tight inequalities, one after another.
    terms: Vec<[u32; 2]>,
    /// For each of them, how many terms it has, and its penalty.
    tight: Vec<(usize, f64)>,
    /// The ridge and the damping.
    extra: Vec<f64>,
    inverse: Vec<f64>,
    /// The places of a type's p and q, and the entry of the preconditioner between them.
    couplings: Vec<(usize, usize, f64)>,
}

impl<'a> Hessian<'a> {
    fn new(solver: &'a Lagrangian, pressures: &[f64], gradient: &[f64]) -> Self {
        let Lagrangian { objective, near, bulk, .. } = solver;
        let is_diagonal = |cell: &Cell| cell.places()[1] + objective.n == cell.places()[2];
        let mut diagonal = objective.totals(|k| near.curvatures[k]);
        let links =
            objective.totals(|k| f64::from(!is_diagonal(&objective.cells[k])) * near.curvatures[k]);
        let mut extra = objective.ridges.clone();
        for k in (0..extra.len()).filter(|&k| bulk.masses[k] > 0.0) {
            let damping = gradient[k].abs() / bulk.masses[k] * bulk.curvatures[k] / RADIUS;
            extra[k] += damping + if k < objective.sites() { 0.0 } else { GAUGE * links[k] };
        }
        add_scaled(&mut diagonal, 1.0, &extra);
        let (mut terms, mut tight) = (Vec::new(), Vec::new());
        for (each, _) in solver.working.iter().zip(pressures).filter(|(_, p)| **p >= 0.0) {
            terms.extend_from_slice(&each.inequality.terms);
            tight.push((each.inequality.terms.len(), each.penalty));
            each.inequality.sites().for_each(|(site, _)| diagonal[site] += each.penalty);
        }
        let invert = |entry: &f64| if entry.is_normal() { entry.recip() } else { 0.0 };
        let mut inverse: Vec<f64> = diagonal.iter().map(invert).collect();
        (0..objective.n).filter(|_| objective.has_ridge).for_each(|i| inverse[index(i, i)] = 0.0);

        // A heavy diagonal cell holds p + q and leaves p − q free, so the two are inverted together.
        let mut couplings = Vec::new();
        for (cell, shared) in objective.cells.iter().zip(&near.curvatures) {
            let [_, p, q] = cell.places();
            let (own, other) = (links[p] + extra[p], links[q] + extra[q]);
            let determinant = own * other + shared * (own + other);
            if is_diagonal(cell) && determinant.is_normal() {
                (inverse[p], inverse[q]) = (diagonal[q] / determinant, diagonal[p] / determinant);
                couplings.push((p, q, -shared / determinant));
            }
        }
        Self { objective, near, terms, tight, extra, inverse, couplings }
    }
}

impl System for Hessian<'_> {
    fn multiply(&mut self, vector: &[f64], product: &mut [f64]) {
        product.iter_mut().zip(vector).zip(&self.extra).for_each(|((p, v), e)| *p = v * e);
        self.objective.add_product(self.near, vector, product);
        let mut rest = &self.terms[..];
        for &(count, penalty) in &self.tight {
            let terms;
            (terms, rest) = rest.split_at(count);
            let rate = terms.iter().map(|&[a, b]| vector[a as usize] - vector[b as usize]);
            let force = penalty * rate.sum::<f64>();
            for &[plus, minus] in terms {
                product[plus as usize] += force;
                product[minus as usize] -= force;
            }
        }
    }

    fn precondition(&mut self, residual: &[f64], result: &mut [f64]) {
        result.iter_mut().zip(residual).zip(&self.inverse).for_each(|((z, r), i)| *z = r * i);
        for &(p, q, entry) in &self.couplings {
            result[p] += entry * residual[q];
            result[q] += entry * residual[p];
        }
    }
}
