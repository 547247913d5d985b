//! A primal-dual interior-point method, with dense systems in extended precision.
//!
//! The cost of a pair with no flow can be set by a fitted mass twenty orders below the others. In
//! doubles such a force is lost in the rounding of theirs. Masses themselves need only doubles,
//! since rounding one is like rounding its count.

mod barriers;
mod hessian;

use self::barriers::{Barrier, EVEN, barrier};
use self::hessian::{Hessian, Place};
use crate::cost::skeleton::{Inequality, Region};
use crate::model::regularizer::Curve;
use crate::model::solution::Status;
use crate::numeric::extended::{Extended, dot, extend, round};
use crate::numeric::packed::add_scaled;
use crate::numeric::random::scattered;
use crate::solver::convergence::Convergence;
use crate::solver::objective::{Cell, Linearization, Objective, lengths};

/// μ falls once the squared Newton decrement is below this multiple of μ for each slack.
const CENTRED: f64 = 0.5;
/// The least and the most of μ that is left each time it falls.
const SHRINKAGE: [f64; 2] = [0.02, 0.5];
const FIRST_SHRINKAGE: f64 = 0.2;
/// The most of any slack that a whole step may use up, and a shortened one.
const TO_BOUNDARY: [f64; 2] = [0.995, 0.8];
/// Armijo's rule: the remainder may undo this share of the first-order gain.
const UNDONE: f64 = 0.9;
const SHORTEST_STEP: f64 = 1e-10;
/// The error from which on μ waits for the point to be centred in the cost too.
const ENDGAME: f64 = 1e-4;
/// The sway goes as √μ even where the error goes as μ, so it counts to this power.
const SWAY_POWER: f64 = 1.5;
/// The masses are doubles, so no error is known to be below about this many of their roundings.
const ROUNDINGS: f64 = 16.0;
/// How many steps may pass without μ falling.
const PATIENCE: usize = 60;

pub(crate) struct Interior<'a> {
    objective: &'a Objective,
    barrier: Box<dyn Barrier>,
    point: Vec<Extended>,
    near: Linearization,
    /// Taken off the barrier's gradient. While μ is large, it keeps costs that little holds within
    /// about what the lightest flow could ask for.
    tether: Vec<Extended>,
    places: Vec<Place>,
    /// μ.
    weight: f64,
    shrinkage: f64,
}

/// The Newton step is `to_optimum` plus μ times `to_centre`.
struct Steps {
    to_optimum: Vec<Extended>,
    to_centre: Vec<Extended>,
    /// How the point would move under other weights on the slacks. Where only the barrier holds a
    /// cost, this is long while the other two can be short.
    sway: Vec<Extended>,
    gradient: Vec<Extended>,
    barrier_gradient: Vec<Extended>,
}

impl Steps {
    /// The step for a weight, and its squared decrement.
    fn at(&self, weight: f64) -> (Vec<Extended>, f64) {
        let (mut step, mut gradient) = (self.to_optimum.clone(), self.gradient.clone());
        add_scaled(&mut step, weight.into(), &self.to_centre);
        add_scaled(&mut gradient, weight.into(), &self.barrier_gradient);
        let decrement = -dot(&gradient, &step).high;
        (step, decrement)
    }
}

impl<'a> Interior<'a> {
    pub(crate) fn new(objective: &'a Objective, region: Region, potentials: &[f64]) -> Self {
        let Region { conditions, start, movable, is_separable, apart } = region;
        let point = extend(&[&start, potentials].concat());
        let mut barrier = barrier(conditions, start.len(), objective.n);
        barrier.move_to(&point).expect("a region starts inside its conditions");
        let reach = objective.family.unit(objective.lightest_flow).max(apart);
        let tether =
            barrier.gradient(EVEN).into_iter().map(|slope| slope * (apart / reach)).collect();
        let weight = apart / barrier.degree() as f64;
        let (near, places, shrinkage) = (Linearization::default(), Vec::new(), FIRST_SHRINKAGE);
        let mut interior =
            Self { objective, barrier, point, near, tether, places, weight, shrinkage };
        interior.barrier.centre(apart * apart);
        interior.places = interior.independent_unknowns(&movable, is_separable);
        interior.barrier.centre(weight);
        interior
    }

    pub(crate) fn point(&self) -> Vec<f64> {
        round(&self.point)
    }

    pub(crate) fn multipliers(&self) -> Vec<(Inequality, f64)> {
        self.barrier.multipliers()
    }

    /// Which directions change nothing depends on the pattern alone, so even weights find them.
    /// Heavy potentials come last, to be the ones held.
    fn independent_unknowns(&self, movable: &[usize], is_separable: bool) -> Vec<Place> {
        let objective = self.objective;
        let masses = objective.totals(|k| objective.cells[k].observed);
        let mut potentials: Vec<usize> = (objective.sites()..objective.unknowns()).collect();
        potentials.sort_by(|&a, &b| masses[a].total_cmp(&masses[b]));
        let (alone, joined) = movable.split_at(if is_separable { movable.len() } else { 0 });
        let mut places = vec![Place::Held; objective.unknowns()];
        alone.iter().for_each(|&site| places[site] = Place::Alone);
        joined.iter().chain(&potentials).zip(0..).for_each(|(&k, row)| places[k] = Place::Row(row));
        if objective.has_ridge {
            return places;
        }
        let mut hessian = Hessian::zero(&places);
        self.barrier.add_curvature(&mut hessian);
        hessian.even_out();
        self.add_curvature(&vec![1.0; objective.cells.len()], &mut hessian);
        hessian.independent()
    }

    /// Adds that of the objective, given each cell's.
    fn add_curvature(&self, curvatures: &[f64], hessian: &mut Hessian) {
        self.objective.ridges.iter().enumerate().for_each(|(k, &ridge)| hessian.add(k, k, ridge));
        for (cell, &curvature) in self.objective.cells.iter().zip(curvatures) {
            let [site, row, col] = cell.places();
            for (a, b) in [(site, site), (row, row), (col, col), (row, col)] {
                hessian.add(a, b, curvature);
            }
            hessian.add(site, row, -curvature);
            hessian.add(site, col, -curvature);
        }
    }

    fn steps(&self) -> Option<Steps> {
        let ridges = self.point.iter().zip(&self.objective.ridges);
        let mut gradient: Vec<_> = ridges.map(|(&value, &ridge)| value * ridge).collect();
        for (cell, tangent) in self.objective.cells.iter().zip(&self.near.tangents) {
            // Equal counts can cancel from a sum, and leave only fits that are far below them.
            let offset = (level(cell, &self.point) - tangent.level).high;
            let excess = Extended::from(tangent.mass) - cell.observed + tangent.slope * offset;
            let residual = excess * cell.weight;
            let terms = cell.places().into_iter().zip([-residual, residual, residual]);
            terms.for_each(|(place, term)| gradient[place] += term);
        }
        let mut barrier_gradient = self.barrier.gradient(EVEN);
        add_scaled(&mut barrier_gradient, (-1.0).into(), &self.tether);

        let mut hessian = Hessian::zero(&self.places);
        self.add_curvature(&self.near.curvatures, &mut hessian);
        self.barrier.add_curvature(&mut hessian);
        let uneven = self.barrier.gradient(|k, _| scattered(k));
        let [to_optimum, to_centre, sway] =
            hessian.steps([&gradient, &barrier_gradient, &uneven])?;
        Some(Steps { to_optimum, to_centre, sway, gradient, barrier_gradient })
    }

    fn changes(&self, step: &[Extended]) -> Vec<f64> {
        self.objective.cells.iter().map(|cell| level(cell, step).high).collect()
    }

    /// Takes as much of a step as Armijo's rule allows, and returns its length.
    fn advance(&mut self, step: &[Extended], decrement: f64) -> Option<f64> {
        let stretches = self.barrier.propose(step)?;
        let (rounded, changes) = (round(step), self.changes(step));
        let squeeze = stretches.iter().fold(0.0, |most: f64, stretch| most.max(-stretch));
        let longest = if squeeze <= TO_BOUNDARY[0] { 1.0 } else { TO_BOUNDARY[1] / squeeze };
        let is_acceptable = |&length: &f64| {
            let barrier = stretches.iter().map(|stretch| match length * stretch {
                small if small.abs() < 1e-4 => 0.5 * small * small,
                large => large - large.ln_1p(),
            });
            let remainder = self.objective.remainder(&self.near, (&rounded, &changes), length);
            remainder + self.weight * barrier.sum::<f64>() <= UNDONE * length * decrement
        };
        let length = lengths(longest, SHORTEST_STEP).find(is_acceptable)?;
        self.barrier.follow(length, self.weight)?;
        let mut point = self.point.clone();
        add_scaled(&mut point, length.into(), step);
        self.barrier.move_to(&point)?;
        self.point = point;
        Some(length)
    }

    /// Runs until the convergence has a status. It can be run again to a stricter tolerance.
    pub(crate) fn run(&mut self, convergence: &mut Convergence) {
        let mut since_fall = 0;
        while since_fall < PATIENCE {
            let beyond = |cell: &Cell, base: f64| (level(cell, &self.point) - base).high;
            self.objective.linearize(&mut self.near, &round(&self.point), beyond, convergence);
            let Some(steps) = self.steps() else { break };
            let error = |step: &[Extended]| {
                let step = (&round(step)[..], &self.changes(step)[..]);
                self.objective.error(&self.near, step, convergence.scale)
            };
            let (mut step, mut decrement) = steps.at(self.weight);
            let (distance, off_centre) = (error(&steps.to_optimum), error(&step));
            // Where a slack and its multiplier both vanish, a step goes half the way.
            let estimate =
                (2.0 * distance).max((self.weight * error(&steps.sway)).powf(SWAY_POWER));
            if !convergence.proceed(estimate, ROUNDINGS * convergence.epsilon) {
                self.barrier.propose(&steps.to_optimum);
                return;
            }
            // Near the end, a lower μ only costs digits while the error lies along the boundary.
            let is_aligned =
                distance > ENDGAME || off_centre <= (0.5 * distance).max(0.1 * convergence.tol);
            let falls =
                is_aligned && decrement <= CENTRED * self.weight * self.barrier.degree() as f64;
            if falls {
                self.weight *= self.shrinkage;
                (step, decrement) = steps.at(self.weight);
            }
            let Some(length) = self.advance(&step, decrement) else { break };
            let boldness = match (falls, length > 0.9) {
                (true, true) if since_fall == 0 => 0.5,
                (true, false) => 1.5,
                _ => 1.0,
            };
            self.shrinkage = (boldness * self.shrinkage).clamp(SHRINKAGE[0], SHRINKAGE[1]);
            since_fall = if falls { 0 } else { since_fall + 1 };
            convergence.iterations += 1;
        }
        convergence.proceed(convergence.residual().max(2.0 * convergence.tol), 0.0);
        convergence.status.get_or_insert(Status::PrecisionLimit);
    }
}

fn level(cell: &Cell, point: &[Extended]) -> Extended {
    let [site, row, col] = cell.places();
    point[row] + point[col] - point[site]
}
