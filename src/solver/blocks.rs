//! The paper's three methods: each sweep descends in u, then v, then the cost.

use super::line_search::search_all;
use super::run::Run;
use super::{add_scaled, largest};
use crate::backend::host::dot;
use crate::backend::{Lane, Layout, Passes, Plane, Proposal};
use crate::error::Result;
use crate::settings::Method;

/// A cost set whose projection runs on the host.
pub(crate) trait ConvexSet {
    /// The move D from `cost` to the member that minimises Σ gradient·D + weights·D²/2, and a
    /// bound on the error of D, which should be about `accuracy`.
    fn direction(
        &mut self,
        cost: &[f64],
        gradient: &[f64],
        weights: &[f64],
        accuracy: f64,
    ) -> (Vec<f64>, f64);

    /// The cost has moved this far along the last direction.
    fn advance(&mut self, _length: f64) {}
}

/// The cost block of a batch of one, for a set that the backend cannot project on.
pub(crate) struct HostCost<'a> {
    pub(crate) set: &'a mut dyn ConvexSet,
    pub(crate) cost: Vec<f64>,
    pub(crate) ridge: f64,
    pub(crate) direction: Vec<f64>,
}

impl HostCost<'_> {
    fn propose(&mut self, backend: &mut dyn Passes, layout: Layout, lane: &mut Lane) -> Result<()> {
        let mut residuals = vec![0.0; layout.tables * layout.cells()];
        let mut curvatures = residuals.clone();
        backend.cells(0, lane, &mut residuals, &mut curvatures)?;
        let mut gradient: Vec<f64> = self.cost.iter().map(|cost| self.ridge * cost).collect();
        let mut weights = vec![self.ridge; layout.cells()];
        residuals.chunks(layout.cells()).for_each(|table| add_scaled(&mut gradient, -1.0, table));
        curvatures.chunks(layout.cells()).for_each(|table| add_scaled(&mut weights, 1.0, table));
        let curvature = largest(&weights);
        if lane.gradient_length.is_some() {
            weights.fill(curvature);
        }
        let error;
        (self.direction, error) = self.set.direction(
            &self.cost,
            &gradient,
            &weights,
            1e-3 * lane.proposal.newton_distance,
        );
        // This bound on the slope follows from the projection. Unlike the slope itself, it is not
        // swamped by rounding across the boundary of the set.
        let slope =
            -self.direction.iter().zip(&weights).map(|(d, weight)| weight * d * d).sum::<f64>();
        lane.proposal =
            Proposal { slope, newton_distance: largest(&self.direction).max(error), curvature };
        backend.write(0, Plane::Direction, &self.direction)
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Block {
    Rows,
    Cols,
    Cost,
}

/// Turns the length of a sweep into an estimate of the error that is left.
///
/// These methods crawl, so the error is many sweeps long: 1/(1 − ρ) of them at a rate ρ.
struct Rate {
    distances: Vec<f64>,
    least_amplification: f64,
    amplification: f64,
}

impl Rate {
    fn amplification(&mut self, distance: f64, rounding: f64) -> f64 {
        self.distances.push(distance);
        let window = (self.distances.len() / 4).min(2000);
        if window > 0 && distance > 200.0 * rounding {
            let earlier = self.distances[self.distances.len() - 1 - window];
            let decay = (earlier / distance).ln() / window as f64;
            self.amplification = if decay > 0.0 {
                (2.0 / decay).max(self.least_amplification)
            } else {
                2.0 * self.amplification
            };
            self.amplification = self.amplification.min(1e7);
        }
        self.amplification
    }
}

struct Sweeper<'a, 'set> {
    backend: &'a mut dyn Passes,
    layout: Layout,
    method: Method,
    host: Option<&'a mut HostCost<'set>>,
}

/// [`Method::ClosedForm`] only measures the start.
pub(crate) fn solve(
    backend: &mut dyn Passes,
    layout: Layout,
    method: Method,
    host: Option<&mut HostCost>,
    lanes: &mut [Lane],
    runs: &mut [Run],
) -> Result<()> {
    // The slowest direction, C + w ⊕ w, is resisted by about one cell in each row.
    let least =
        if method == Method::ClosedForm { 1.0 } else { 2.0 * (layout.rows + layout.cols) as f64 };
    let rate = |_| Rate { distances: Vec::new(), least_amplification: least, amplification: least };
    let mut rates: Vec<Rate> = (0..lanes.len()).map(rate).collect();
    let epsilon = backend.epsilon();
    let mut sweeper = Sweeper { backend, layout, method, host };
    let mut distances = vec![0.0; lanes.len()];
    let mut moves = false;
    while runs.iter().any(Run::is_running) {
        distances.fill(0.0);
        for block in [Block::Rows, Block::Cols, Block::Cost] {
            sweeper.visit(block, moves, lanes, runs, &mut distances)?;
        }
        for (k, run) in runs.iter_mut().enumerate().filter(|(_, run)| run.is_running()) {
            run.iterations += usize::from(moves);
            let rounding = run.rounding(epsilon, largest(&lanes[k].point));
            let amplification = rates[k].amplification(distances[k], rounding) / run.scale;
            run.proceed(distances[k] * amplification, rounding * amplification);
        }
        moves = true;
    }
    Ok(())
}

impl Sweeper<'_, '_> {
    /// Raises `distances` to the length of the block's Newton step and, if it `moves`, descends:
    /// once, or in the alternating method until the block is at its minimum.
    fn visit(
        &mut self,
        block: Block,
        moves: bool,
        lanes: &mut [Lane],
        runs: &mut [Run],
        distances: &mut [f64],
    ) -> Result<()> {
        lanes.iter_mut().zip(&*runs).for_each(|(lane, run)| lane.active = run.is_running());
        for round in 0..if self.method == Method::Alternating { 50 } else { 1 } {
            self.aim(block, lanes, runs)?;
            for (k, lane) in lanes.iter_mut().enumerate().filter(|(_, lane)| lane.active) {
                let distance = if block == Block::Cost {
                    lane.proposal.newton_distance
                } else {
                    largest(&lane.step)
                };
                distances[k] = largest(&[distances[k], distance]);
                let rounding = runs[k].rounding(self.backend.epsilon(), largest(&lane.point));
                lane.active =
                    moves && (round == 0 || distance > (1e-6 * distances[k]).max(8.0 * rounding));
            }
            if !lanes.iter().any(|lane| lane.active) {
                break;
            }
            self.descend(block, lanes, runs)?;
        }
        Ok(())
    }

    fn aim(&mut self, block: Block, lanes: &mut [Lane], runs: &mut [Run]) -> Result<()> {
        let layout = self.layout;
        if block != Block::Cost {
            self.backend.linearize(lanes)?;
        }
        for (lane, run) in lanes.iter_mut().zip(runs).filter(|(lane, _)| lane.active) {
            run.work.passes += 1;
            lane.moves_cost = block == Block::Cost;
            lane.step.fill(0.0);
            if block == Block::Cost {
                // The paper tries a length of 1, which is about n² times too short.
                let curvature = lane.proposal.curvature;
                let length = if curvature > 0.0 { 1.0 / curvature } else { 1.0 };
                lane.gradient_length = (self.method == Method::IbcdGradient).then_some(length);
                continue;
            }
            run.local.complete(layout, lane);
            for k in 0..lane.step.len() {
                let is_row = k % (layout.rows + layout.cols) < layout.rows;
                let curvature = lane.curvature[k] + lane.extra_curvature[k];
                if is_row == (block == Block::Rows) && lane.gradient[k] != 0.0 {
                    // A row that has lost nearly all its mass would otherwise overflow the step.
                    lane.step[k] =
                        -lane.gradient[k] / curvature.max(1e-3 * lane.gradient[k].abs() / run.unit);
                }
            }
        }
        match (block, &mut self.host) {
            (Block::Cost, Some(host)) => host.propose(self.backend, layout, &mut lanes[0]),
            (Block::Cost, None) => self.backend.propose_cost(lanes),
            _ => Ok(()),
        }
    }

    fn descend(&mut self, block: Block, lanes: &mut [Lane], runs: &mut [Run]) -> Result<()> {
        let slope = |lane: &Lane| {
            if lane.moves_cost { lane.proposal.slope } else { dot(&lane.gradient, &lane.step) }
        };
        search_all(self.backend, self.layout, lanes, runs, slope)?;
        match (block, &mut self.host) {
            (Block::Cost, Some(host)) => {
                add_scaled(&mut host.cost, lanes[0].advance, &host.direction);
                host.set.advance(lanes[0].advance);
                self.backend.write(0, Plane::Cost, &host.cost)
            }
            (Block::Cost, None) => self.backend.advance_cost(lanes),
            _ => {
                for lane in lanes.iter_mut().filter(|lane| lane.active) {
                    add_scaled(&mut lane.point, lane.advance, &lane.step);
                }
                Ok(())
            }
        }
    }
}
