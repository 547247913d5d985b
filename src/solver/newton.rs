//! Newton's method in the potentials, with the cost eliminated or held fixed.
//!
//! A round has at most three readbacks, whatever the size of the batch: the linearization, the
//! Newton step and the line search.

use super::line_search::{Search, Verdict};
use super::run::{Run, Stall};
use super::{add_scaled, largest};
use crate::backend::cpu::simd::{Simd, Wide, vectors, with_simd};
use crate::backend::host::dot;
use crate::backend::{Lane, Layout, Passes};
use crate::error::Result;
use crate::solution::Status;

/// After this many steps only Armijo's rule accepts a step, so that convergence is assured.
const OPTIMISTIC_STEPS: usize = 25;

#[derive(Clone, Copy)]
enum Phase {
    /// The point has moved.
    Linearize,
    /// A full step has been taken untested. On the host, the slope at its end usually vouches for
    /// it at no extra cost.
    Verify(Search),
    Solve,
    Search(Search),
    Done,
}

struct State {
    phase: Phase,
    /// Roughly the longest step in any unknown, in units.
    radius: f64,
    /// The longest step of a diagonal Newton method.
    scaled_gradient: f64,
    step_length: f64,
    rounding: f64,
    stall: Stall,
    previous_point: Vec<f64>,
    steps: usize,
}

pub(crate) fn solve(
    backend: &mut dyn Passes,
    layout: Layout,
    lanes: &mut [Lane],
    runs: &mut [Run],
) -> Result<()> {
    let mut states: Vec<State> = runs.iter().map(State::new).collect();
    let (epsilon, is_remote) = (backend.epsilon(), backend.is_remote());
    while states.iter().any(|state| !matches!(state.phase, Phase::Done)) {
        if activate(lanes, &states, |phase| matches!(phase, Phase::Linearize | Phase::Verify(_))) {
            backend.linearize(lanes)?;
            each(lanes, runs, &mut states, |lane, run, state| {
                state.set_up(layout, epsilon, lane, run)
            });
        }
        if activate(lanes, &states, |phase| matches!(phase, Phase::Solve)) {
            backend.newton_step(lanes)?;
            each(lanes, runs, &mut states, |lane, run, state| {
                state.assess(epsilon, is_remote, lane, run)
            });
        }
        if activate(lanes, &states, |phase| matches!(phase, Phase::Search(_))) {
            each(lanes, runs, &mut states, |lane, run, state| {
                if let Phase::Search(search) = state.phase {
                    search.offer(layout, lane, run);
                }
            });
            backend.remainders(lanes)?;
            each(lanes, runs, &mut states, |lane, run, state| state.advance(lane, run));
        }
    }
    Ok(())
}

fn activate(lanes: &mut [Lane], states: &[State], wanted: impl Fn(Phase) -> bool) -> bool {
    lanes.iter_mut().zip(states).for_each(|(lane, state)| lane.active = wanted(state.phase));
    lanes.iter().any(|lane| lane.active)
}

fn each(
    lanes: &mut [Lane],
    runs: &mut [Run],
    states: &mut [State],
    work: impl Fn(&mut Lane, &mut Run, &mut State),
) {
    for ((lane, run), state) in lanes.iter_mut().zip(runs).zip(states) {
        if lane.active {
            work(lane, run, state);
        }
    }
}

/// Adds the damping, and sets the preconditioner and, in `step`, the gradient scaled by it.
/// Returns the gradient's squared size in that metric, and the trace of the Hessian.
#[inline(always)]
fn precondition<S: Simd>(simd: S, lane: &mut Lane, damping: f64) -> (f64, f64) {
    let (mut size, mut trace) = (Wide::new(simd, 0.0), Wide::new(simd, 0.0));
    for k in vectors(simd, 0..lane.point.len()) {
        let gradient = Wide::load_or(simd, &lane.gradient, k, 0.0);
        let extra =
            gradient.abs().mul_add(damping, Wide::load_or(simd, &lane.extra_curvature, k, 0.0));
        let curvature = Wide::load_or(simd, &lane.curvature, k, 0.0) + extra;
        let inverse = curvature.ge(f64::MIN_POSITIVE).keep(1.0 / curvature);
        extra.store_clipped(&mut lane.extra_curvature, k);
        inverse.store_clipped(&mut lane.preconditioner, k);
        (gradient * inverse).store_clipped(&mut lane.step, k);
        size += gradient * inverse * gradient;
        trace += curvature;
    }
    (size.sum(), trace.sum())
}

impl State {
    fn new(run: &Run) -> Self {
        Self {
            phase: if run.is_running() { Phase::Linearize } else { Phase::Done },
            // A forward start lacks mass, which a Newton step overshoots.
            radius: if run.local.marginals.is_empty() { 4.0 } else { 1.0 },
            scaled_gradient: 0.0,
            step_length: 0.0,
            rounding: 0.0,
            stall: Stall::default(),
            previous_point: Vec::new(),
            steps: 0,
        }
    }

    fn count_step(&mut self, length: f64, run: &mut Run) {
        let was_held_back = 8.0 * self.step_length > self.radius * run.unit;
        let factor = if length == 1.0 && was_held_back { 2.0 } else { length };
        self.radius = (factor * self.radius).clamp(1.0, 1e12);
        self.steps += 1;
        run.iterations += 1;
    }

    /// Turns a fresh linearization into the system for the next step.
    fn set_up(&mut self, layout: Layout, epsilon: f64, lane: &mut Lane, run: &mut Run) {
        run.work.passes += 1;
        run.local.complete(layout, lane);
        if let Phase::Verify(search) = self.phase {
            if dot(&lane.gradient, &lane.step) <= -0.4 * search.slope
                && largest(&lane.gradient).is_finite()
            {
                self.count_step(1.0, run);
            } else {
                lane.point.copy_from_slice(&self.previous_point);
                self.phase = Phase::Search(search);
                return;
            }
        }
        let magnitude = largest(&lane.point);
        self.rounding = run.rounding(epsilon, magnitude);
        if !run.local.marginals.is_empty() && !self.check_marginals(epsilon, lane, run) {
            self.phase = Phase::Done;
            return;
        }

        // Damping in proportion to the gradient bounds each step, and vanishes at the optimum.
        let (mut size, total_curvature) =
            with_simd!(|simd| precondition(simd, lane, 1.0 / (self.radius * run.unit)));
        self.scaled_gradient = largest(&lane.step);

        // Solving below the noise in the gradient would only chase the flat directions.
        let noise = 0.5 * epsilon * (magnitude + run.unit);
        let own_noise = if run.local.marginals.is_empty() { noise.max(lane.noise) } else { noise };
        let mut least = total_curvature * noise * noise;
        if size <= 4.0 * least {
            // Types of tiny mass may be far off and yet weigh nothing, so solve for them alone.
            (size, least) = (0.0, 0.0);
            for k in 0..lane.point.len() {
                if lane.step[k].abs() > 8.0 * own_noise {
                    size += lane.gradient[k] * lane.step[k];
                } else {
                    lane.preconditioner[k] = 0.0;
                }
            }
        }
        lane.goal = least.max(size * self.forcing(run).powi(2));
        self.phase = Phase::Solve;
    }

    /// The relative accuracy to solve to: loose far from the optimum, and no tighter than needed.
    fn forcing(&self, run: &Run) -> f64 {
        let distance = self.scaled_gradient / run.unit;
        let enough = 0.01 * run.tol * run.scale / self.scaled_gradient;
        distance.min(0.1).max(enough.min(0.01)).max(1e-4)
    }

    /// A forward plan is judged by its marginals, since its potentials need not be determined.
    fn check_marginals(&mut self, epsilon: f64, lane: &Lane, run: &mut Run) -> bool {
        let (mut error, mut floor) = (0.0, 0.0f64);
        for (k, &marginal) in
            run.local.marginals.iter().enumerate().filter(|(_, marginal)| **marginal > 0.0)
        {
            error = largest(&[error, lane.gradient[k] / marginal]);
            let rounding = run.epsilon.max(epsilon) * (lane.point[k].abs() + run.unit);
            floor =
                floor.max(rounding * lane.curvature[k] / marginal.max(marginal + lane.gradient[k]));
        }
        // A rough linearization cannot vouch for the plan. The short step after it gets an exact one.
        run.proceed(error.max(lane.noise), floor)
            && !self.has_stalled(error, error, 12, epsilon, run)
    }

    fn has_stalled(
        &mut self,
        measure: f64,
        estimate: f64,
        patience: usize,
        epsilon: f64,
        run: &mut Run,
    ) -> bool {
        let near_rounding = (1e3 * self.rounding / run.scale).max(epsilon.sqrt());
        let has_stalled = self.stall.has_lasted(measure, patience) && estimate < near_rounding;
        if has_stalled {
            run.status = Some(Status::PrecisionLimit);
        }
        has_stalled
    }

    /// Decides from the Newton step, which estimates the error, whether to stop.
    fn assess(&mut self, epsilon: f64, is_remote: bool, lane: &mut Lane, run: &mut Run) {
        run.work.hessian_products += lane.products;
        self.step_length = largest(&lane.step);
        let search = Search::new(dot(&lane.gradient, &lane.step));
        if run.local.marginals.is_empty() {
            // A cost moves with the sum of two potentials.
            let mut estimate =
                2.0 * largest(&[self.step_length, 0.5 * self.scaled_gradient]) / run.scale;
            if !lane.reached_goal {
                estimate = estimate.max(2.0 * run.tol);
            }
            let floor = 2.0 * self.rounding.max(lane.noise) / run.scale;
            if !run.proceed(estimate, floor)
                || self.has_stalled(-search.slope, estimate, 6, epsilon, run)
            {
                if run.status == Some(Status::Converged) && estimate * run.scale < 1e-3 * run.unit {
                    add_scaled(&mut lane.point, 1.0, &lane.step);
                }
                self.phase = Phase::Done;
                return;
            }
        }
        self.phase = if search.slope >= 0.0 || search.slope.is_nan() {
            run.status = Some(Status::PrecisionLimit);
            Phase::Done
        } else if is_remote || self.steps >= OPTIMISTIC_STEPS || self.step_length > 5.0 * run.unit {
            Phase::Search(search)
        } else {
            self.previous_point.clone_from(&lane.point);
            add_scaled(&mut lane.point, 1.0, &lane.step);
            Phase::Verify(search)
        };
    }

    fn advance(&mut self, lane: &mut Lane, run: &mut Run) {
        let Phase::Search(search) = &mut self.phase else { return };
        match search.judge(lane) {
            Verdict::Accepted(length) => {
                add_scaled(&mut lane.point, length, &lane.step);
                self.count_step(length, run);
                self.phase = Phase::Linearize;
            }
            Verdict::TryShorter => {}
            Verdict::Failed => {
                run.status = Some(Status::PrecisionLimit);
                self.phase = Phase::Done;
            }
        }
    }
}
