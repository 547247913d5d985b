//! Squared distances between points in a given number of dimensions, by Newton's method with
//! Levenberg's damping. The problem is not convex, so this finds a local optimum.
//!
//! As a point moves, its potentials must follow the square of its distance, so valleys are curved.
//! A second-order correction in the potentials bends a step along them.
//!
//! The unknowns of a type lie together: its coordinates, and then its p and q for each table.

use super::flight::Flight;
use crate::model::solution::Status;
use crate::numeric::conjugate_gradients::{ConjugateGradients, Goal, System};
use crate::numeric::packed::index;
use crate::numeric::vector::{add_scaled, dot};
use crate::solver::convergence::{Convergence, Stall};
use crate::solver::objective::{Cell, Linearization, Objective};

/// The damping, as a share of the Hessian's blocks. The least holds the rigid motions against
/// rounding; at the most, no step helps.
const DAMPING: [f64; 2] = [1e-10, 1e12];
const FIRST_DAMPING: f64 = 0.1;
/// The share of its promise that a step must keep to be taken, and to lower the damping.
const KEPT: [f64; 2] = [0.1, 0.5];
/// Only a step with less damping than this tells how far off the optimum is.
const UNDAMPED: f64 = 1e-6;
/// The share of the squared residual that conjugate gradients may leave: far from the optimum, and
/// close to it.
const FORCING: [f64; 2] = [1e-2, 1e-6];
/// How many steps may pass without a shorter one, once they are tiny.
const PATIENCE: usize = 20;

pub(crate) struct Points<'a> {
    objective: &'a Objective,
    rank: usize,
    /// The unknowns of one type.
    width: usize,
    unknowns: Vec<f64>,
    near: Linearization,
    damping: f64,
    flight: Flight,
}

impl<'a> Points<'a> {
    /// `coordinates` has a row for each type.
    pub(crate) fn new(objective: &'a Objective, coordinates: &[f64], potentials: &[f64]) -> Self {
        let (n, mut unknowns) = (objective.n, Vec::new());
        let rank = coordinates.len() / n;
        for (i, own) in coordinates.chunks(rank).enumerate() {
            unknowns.extend(own.iter().chain(potentials.iter().skip(i).step_by(n)));
        }
        let (width, near) = (unknowns.len() / n, Linearization::default());
        Self {
            objective,
            rank,
            width,
            unknowns,
            near,
            damping: FIRST_DAMPING,
            flight: Flight::default(),
        }
    }

    pub(crate) fn coordinates(&self) -> Vec<f64> {
        self.unknowns.chunks(self.width).flat_map(|own| &own[..self.rank]).copied().collect()
    }

    /// The sites and the potentials.
    pub(crate) fn point(&self) -> Vec<f64> {
        let mut point = Vec::new();
        self.expand(&self.unknowns, &self.unknowns, &mut point);
        point
    }

    /// Sets `point` to the products of the differences in `first` and in `second` for each pair,
    /// and then the potentials of `second`.
    fn expand(&self, first: &[f64], second: &[f64], point: &mut Vec<f64>) {
        let n = self.objective.n;
        point.clear();
        point.resize(self.objective.sites(), 0.0);
        for axis in 0..self.rank {
            let (a, b) = (self.column(first, axis), self.column(second, axis));
            for i in 0..n {
                for ((site, a_j), b_j) in point[index(i, 0)..][..i].iter_mut().zip(&a).zip(&b) {
                    *site += (a[i] - a_j) * (b[i] - b_j);
                }
            }
        }
        (self.rank..self.width).for_each(|k| point.extend(self.column(second, k)));
    }

    fn column(&self, values: &[f64], k: usize) -> Vec<f64> {
        values.iter().skip(k).step_by(self.width).copied().collect()
    }

    /// Adds to each type's coordinates in `totals` the sum of 2·force·(its own − the other's).
    fn add_pulls(&self, forces: &[f64], places: &[f64], totals: &mut [f64]) {
        let n = self.objective.n;
        for axis in 0..self.rank {
            let (places, mut pulls, mut row) =
                (self.column(places, axis), vec![0.0; n], Vec::new());
            let twos = vec![2.0; n];
            for i in 0..n {
                let pairs = forces[index(i, 0)..][..i].iter().zip(&places);
                row.clear();
                row.extend(pairs.map(|(force, other)| force * (places[i] - other)));
                pulls[i] += dot(&row, &twos[..i]);
                add_scaled(&mut pulls, -2.0, &row);
            }
            totals.iter_mut().skip(axis).step_by(self.width).zip(pulls).for_each(|(a, b)| *a += b);
        }
    }

    /// Turns a gradient in the sites and potentials into one in the unknowns.
    fn contract(&self, gradient: &[f64], totals: &mut [f64]) {
        let n = self.objective.n;
        totals.fill(0.0);
        self.add_pulls(gradient, &self.unknowns, totals);
        for (k, &slope) in gradient[self.objective.sites()..].iter().enumerate() {
            totals[k % n * self.width + self.rank + k / n] = slope;
        }
    }

    /// The Gauss–Newton block of each type, with about the size of the rest of the Hessian added.
    fn blocks(&self, gradient: &[f64]) -> Vec<f64> {
        let (objective, rank, width) = (self.objective, self.rank, self.width);
        let (n, sites) = (objective.n, objective.sites());
        let (mut blocks, mut gap) = (vec![0.0; n * width * width], vec![0.0; width]);
        for (cell, &curvature) in objective.cells.iter().zip(&self.near.curvatures) {
            let ((i, j), p) = (objective.types(cell), rank + (cell.places()[1] - sites) / n);
            for (own, other, potential) in [(i, j, p), (j, i, p + 1)] {
                gap.fill(0.0);
                for (axis, gap) in gap[..rank].iter_mut().enumerate() {
                    let along = |k: usize| self.unknowns[k * width + axis];
                    *gap = 2.0 * (along(other) - along(own));
                }
                gap[potential] = 1.0;
                let block = &mut blocks[own * width * width..][..width * width];
                for a in (0..rank).chain([potential]) {
                    add_scaled(&mut block[a * width..][..width], curvature * gap[a], &gap);
                }
            }
        }
        for (i, block) in blocks.chunks_mut(width * width).enumerate() {
            let others = || (0..n).filter(|&j| j != i).map(|j| index(i, j));
            let bend = 2.0 * others().map(|site| gradient[site].powi(2)).sum::<f64>().sqrt();
            let ridge = others().map(|site| objective.ridges[site]).sum::<f64>();
            for (k, entry) in block.iter_mut().step_by(width + 1).enumerate() {
                *entry += match k.checked_sub(rank) {
                    None => bend + ridge,
                    Some(line) => objective.ridges[sites + line * n + i],
                };
                // An unknown that nothing depends on has no gradient either.
                *entry = if entry.is_normal() { *entry * (1.0 + UNDAMPED) } else { 1.0 };
            }
        }
        blocks
    }

    /// Runs until the convergence has a status. It can be run again to a stricter tolerance.
    pub(crate) fn run(&mut self, convergence: &mut Convergence) {
        self.descend(convergence);
        // Many solvers wait side by side while their starts are compared.
        self.near = Linearization::default();
    }

    fn descend(&mut self, convergence: &mut Convergence) {
        let (mut stall, mut error) = (Stall::default(), 1.0f64);
        loop {
            let point = self.point();
            let beyond = |cell: &Cell, base: f64| cell.level(&point) - base;
            self.objective.linearize(&mut self.near, &point, beyond, convergence);
            let forces = self.objective.gradient(&self.near, &point);
            // A loose solve would miss a faint direction, and pass its short step off as the error.
            let forcing = error.min(self.damping).clamp(FORCING[1], FORCING[0]);
            let Some(step) = self.search(&forces, forcing, convergence) else {
                convergence.proceed(error.max(2.0 * convergence.tol), 0.0);
                convergence.status.get_or_insert(Status::PrecisionLimit);
                return;
            };
            error = step.error;
            let estimate = 3.0 * if step.is_exact { error } else { error.max(convergence.tol) };
            if !convergence.proceed(estimate, self.near.floor) {
                return;
            }
            self.flight.record(self.objective, &point, step.gain, convergence.scale);
            if self.runs_off() || (error < f64::EPSILON.sqrt() && stall.has_lasted(error, PATIENCE))
            {
                convergence.status = Some(Status::PrecisionLimit);
                return;
            }
            add_scaled(&mut self.unknowns, 1.0, &step.change);
            convergence.iterations += 1;
        }
    }

    /// The objective, less the constant that makes it 0 on an exact fit with no ridge.
    pub(crate) fn value(&self) -> f64 {
        let point = self.point();
        let value = self.objective.divergence(&point) + self.objective.penalty(&point);
        if value.is_nan() { f64::INFINITY } else { value }
    }

    /// Whether some of the points are on their way to infinity.
    pub(crate) fn runs_off(&self) -> bool {
        self.flight.is_endless()
    }

    /// Raises the damping until a step helps.
    fn search(
        &mut self,
        forces: &[f64],
        forcing: f64,
        convergence: &mut Convergence,
    ) -> Option<Step> {
        let (width, mut gradient) = (self.width, vec![0.0; self.unknowns.len()]);
        self.contract(forces, &mut gradient);
        let blocks = self.blocks(forces);
        let mut inverses = blocks.clone();
        inverses.chunks_mut(width * width).try_for_each(|block| invert(block, width))?;
        while self.damping < DAMPING[1] {
            let scratch = Default::default();
            let hessian =
                Hessian { points: self, forces, blocks: &blocks, inverses: &inverses, scratch };
            let mut system = convergence.heeding(hessian, self.objective.cells.len());
            let (newton, reached_goal) = downhill(&mut system, &gradient, forcing, convergence);
            let promise = -0.5 * dot(&gradient, &newton);
            drop(system);
            let mut step = self.assess(newton, forces, convergence.scale);
            let is_lost_in_rounding = reached_goal && step.error <= convergence.tol;
            let keeps = |step: &Step, share: f64| promise > 0.0 && step.gain > share * promise;
            if !(is_lost_in_rounding || keeps(&step, KEPT[1])) {
                let bent = self.bent(&step.change, convergence);
                let bent = self.assess(bent, forces, convergence.scale);
                step = if bent.gain > step.gain { bent } else { step };
            }
            if is_lost_in_rounding || keeps(&step, KEPT[0]) {
                step.is_exact = reached_goal && self.damping <= UNDAMPED;
                if reached_goal && (is_lost_in_rounding || keeps(&step, KEPT[1])) {
                    self.damping = (self.damping * step.error.clamp(0.01, 0.3)).max(DAMPING[0]);
                }
                return Some(step);
            }
            if convergence.is_asked_to_stop() {
                break;
            }
            self.damping *= 4.0;
        }
        None
    }

    fn assess(&self, change: Vec<f64>, forces: &[f64], scale: f64) -> Step {
        // The squared distances change by the step times twice the point halfway.
        let (mut ends, mut moved) = (change.clone(), Vec::new());
        add_scaled(&mut ends, 2.0, &self.unknowns);
        self.expand(&ends, &change, &mut moved);
        let moves = (&moved[..], &self.objective.changes(&moved)[..]);
        let error = self.objective.error(&self.near, moves, scale);
        let gain = -dot(forces, &moved) - self.objective.remainder(&self.near, moves, 1.0);
        Step {
            change,
            error,
            gain: if gain.is_nan() { f64::NEG_INFINITY } else { gain },
            is_exact: false,
        }
    }

    /// A step whose potentials also make up for the squares of its own differences, which Newton's
    /// system does not foresee.
    fn bent(&self, change: &[f64], convergence: &mut Convergence) -> Vec<f64> {
        let (n, mut squares, mut bent) = (self.objective.n, Vec::new(), change.to_vec());
        self.expand(change, change, &mut squares);
        squares[self.objective.sites()..].fill(0.0);
        let rises = self.objective.compensation(&self.near, &squares, convergence);
        for (k, rise) in rises.into_iter().enumerate() {
            bent[k % n * self.width + self.rank + k / n] += rise;
        }
        bent
    }
}

/// The inverse of a small block by Gauss–Jordan elimination, unless it is not positive definite.
fn invert(block: &mut [f64], width: usize) -> Option<()> {
    for k in 0..width {
        let pivot =
            Some(std::mem::replace(&mut block[k * (width + 1)], 1.0)).filter(|&p| p > 0.0)?;
        block[k * width..][..width].iter_mut().for_each(|entry| *entry /= pivot);
        for row in (0..width).filter(|&row| row != k) {
            let factor = std::mem::take(&mut block[row * width + k]);
            (0..width).for_each(|col| block[row * width + col] -= factor * block[k * width + col]);
        }
    }
    Some(())
}

struct Step {
    change: Vec<f64>,
    /// Its size as an error.
    error: f64,
    /// The fall in the objective.
    gain: f64,
    /// Whether it is as good as Newton's own.
    is_exact: bool,
}

/// The Newton step for a gradient, and whether it leaves only `forcing` of the squared residual.
fn downhill(
    system: &mut impl System,
    gradient: &[f64],
    forcing: f64,
    convergence: &mut Convergence,
) -> (Vec<f64>, bool) {
    let mut residual: Vec<f64> = gradient.iter().map(|slope| -slope).collect();
    let mut step = vec![0.0; gradient.len()];
    system.precondition(&residual, &mut step);
    let goal = Goal { size: forcing * dot(&residual, &step), most_products: 4 * step.len() };
    step.fill(0.0);
    let effort = ConjugateGradients::default().solve(system, &mut residual, &mut step, goal);
    convergence.work.hessian_products += effort.products;
    (step, effort.reached_goal)
}

struct Hessian<'a> {
    points: &'a Points<'a>,
    /// The gradient in the sites.
    forces: &'a [f64],
    blocks: &'a [f64],
    inverses: &'a [f64],
    scratch: [Vec<f64>; 2],
}

/// Adds `factor` times the product of a block-diagonal matrix and a vector.
fn add_blocks(blocks: &[f64], factor: f64, vector: &[f64], product: &mut [f64]) {
    let width = blocks.len() / vector.len();
    for (k, (total, row)) in product.iter_mut().zip(blocks.chunks(width)).enumerate() {
        *total += factor * dot(row, &vector[k / width * width..][..width]);
    }
}

impl System for Hessian<'_> {
    fn multiply(&mut self, vector: &[f64], product: &mut [f64]) {
        let (points, objective) = (self.points, self.points.objective);
        let [change, response] = &mut self.scratch;
        let doubled: Vec<f64> = points.unknowns.iter().map(|value| 2.0 * value).collect();
        points.expand(&doubled, vector, change);
        response.clear();
        response
            .extend(objective.ridges.iter().zip(&*change).map(|(ridge, change)| ridge * change));
        objective.add_product(&points.near, change, response);
        points.contract(response, product);
        points.add_pulls(self.forces, vector, product);
        add_blocks(self.blocks, points.damping, vector, product);
    }

    fn precondition(&mut self, residual: &[f64], result: &mut [f64]) {
        result.fill(0.0);
        add_blocks(self.inverses, 1.0, residual, result);
    }
}
