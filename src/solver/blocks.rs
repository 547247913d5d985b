//! The paper's three methods: each sweep descends in u, then v, then the cost.

use super::convergence::Convergence;
use super::line_search::search_all;
use crate::backend::{Iterate, Layout, Passes, Plane, Proposal};
use crate::model::error::Result;
use crate::model::settings::Method;
use crate::numeric::vector::{add_scaled, dot, largest};

/// The error that a projection may have, as a share of the last step in the cost.
const PROJECTION_ERROR: f64 = 1e-3;
/// The rate is measured over the last quarter of the sweeps, and at most this many.
const LONGEST_WINDOW: usize = 2000;
/// A sweep shorter than this many roundings tells nothing of the rate.
const ABOVE_ROUNDING: f64 = 200.0;
/// The most sweeps that an error is taken to be long, so that a stall can still end.
const MOST_AMPLIFICATION: f64 = 1e7;
/// The alternating method leaves a block after this many steps, or once a step is this share of
/// the sweep's longest.
const MOST_BLOCK_STEPS: usize = 50;
const BLOCK_ACCURACY: f64 = 1e-6;
/// The longest step in a potential, in units.
const LONGEST_STEP: f64 = 1e3;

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
    fn propose(
        &mut self,
        backend: &mut dyn Passes,
        layout: Layout,
        iterate: &mut Iterate,
    ) -> Result<()> {
        let mut residuals = vec![0.0; layout.tables * layout.cells()];
        let mut curvatures = residuals.clone();
        backend.cells(0, iterate, &mut residuals, &mut curvatures)?;
        let mut gradient: Vec<f64> = self.cost.iter().map(|cost| self.ridge * cost).collect();
        let mut weights = vec![self.ridge; layout.cells()];
        residuals.chunks(layout.cells()).for_each(|table| add_scaled(&mut gradient, -1.0, table));
        curvatures.chunks(layout.cells()).for_each(|table| add_scaled(&mut weights, 1.0, table));
        let curvature = largest(&weights);
        if iterate.gradient_length.is_some() {
            weights.fill(curvature);
        }
        let error;
        (self.direction, error) = self.set.direction(
            &self.cost,
            &gradient,
            &weights,
            PROJECTION_ERROR * iterate.proposal.newton_distance,
        );
        // This bound on the slope follows from the projection. Unlike the slope itself, it is not
        // swamped by rounding across the boundary of the set.
        let slope =
            -self.direction.iter().zip(&weights).map(|(d, weight)| weight * d * d).sum::<f64>();
        iterate.proposal =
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
        let window = (self.distances.len() / 4).min(LONGEST_WINDOW);
        if window > 0 && distance > ABOVE_ROUNDING * rounding {
            let earlier = self.distances[self.distances.len() - 1 - window];
            let decay = (earlier / distance).ln() / window as f64;
            self.amplification = if decay > 0.0 {
                (2.0 / decay).max(self.least_amplification)
            } else {
                2.0 * self.amplification
            };
            self.amplification = self.amplification.min(MOST_AMPLIFICATION);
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
    iterates: &mut [Iterate],
    convergences: &mut [Convergence],
) -> Result<()> {
    // The slowest direction, C + w ⊕ w, is resisted by about one cell in each row.
    let least =
        if method == Method::ClosedForm { 1.0 } else { 2.0 * (layout.rows + layout.cols) as f64 };
    let rate = |_| Rate { distances: Vec::new(), least_amplification: least, amplification: least };
    let mut rates: Vec<Rate> = (0..iterates.len()).map(rate).collect();
    let epsilon = backend.epsilon();
    let mut sweeper = Sweeper { backend, layout, method, host };
    let mut distances = vec![0.0; iterates.len()];
    let mut moves = false;
    while convergences.iter().any(Convergence::is_running) {
        distances.fill(0.0);
        for block in [Block::Rows, Block::Cols, Block::Cost] {
            sweeper.visit(block, moves, iterates, convergences, &mut distances)?;
        }
        for (k, convergence) in
            convergences.iter_mut().enumerate().filter(|(_, convergence)| convergence.is_running())
        {
            convergence.iterations += usize::from(moves);
            let rounding = convergence.rounding(epsilon, largest(&iterates[k].point));
            let amplification = rates[k].amplification(distances[k], rounding) / convergence.scale;
            convergence.proceed(distances[k] * amplification, rounding * amplification);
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
        iterates: &mut [Iterate],
        convergences: &mut [Convergence],
        distances: &mut [f64],
    ) -> Result<()> {
        iterates
            .iter_mut()
            .zip(&*convergences)
            .for_each(|(iterate, convergence)| iterate.active = convergence.is_running());
        for round in 0..if self.method == Method::Alternating { MOST_BLOCK_STEPS } else { 1 } {
            self.aim(block, iterates, convergences)?;
            for (k, iterate) in
                iterates.iter_mut().enumerate().filter(|(_, iterate)| iterate.active)
            {
                let distance = if block == Block::Cost {
                    iterate.proposal.newton_distance
                } else {
                    largest(&iterate.step)
                };
                distances[k] = largest(&[distances[k], distance]);
                let rounding =
                    convergences[k].rounding(self.backend.epsilon(), largest(&iterate.point));
                iterate.active = moves
                    && (round == 0
                        || distance > (BLOCK_ACCURACY * distances[k]).max(8.0 * rounding));
            }
            if !iterates.iter().any(|iterate| iterate.active) {
                break;
            }
            self.descend(block, iterates, convergences)?;
        }
        Ok(())
    }

    fn aim(
        &mut self,
        block: Block,
        iterates: &mut [Iterate],
        convergences: &mut [Convergence],
    ) -> Result<()> {
        let layout = self.layout;
        if block != Block::Cost {
            self.backend.linearize(iterates)?;
        }
        for (iterate, convergence) in
            iterates.iter_mut().zip(convergences).filter(|(iterate, _)| iterate.active)
        {
            convergence.work.passes += 1;
            iterate.moves_cost = block == Block::Cost;
            iterate.step.fill(0.0);
            if block == Block::Cost {
                // The paper tries a length of 1, which is about n² times too short.
                let curvature = iterate.proposal.curvature;
                let length = if curvature > 0.0 { 1.0 / curvature } else { 1.0 };
                iterate.gradient_length = (self.method == Method::IbcdGradient).then_some(length);
                continue;
            }
            convergence.separable.complete(layout, iterate);
            for k in 0..iterate.step.len() {
                let is_row = k % (layout.rows + layout.cols) < layout.rows;
                let curvature = iterate.curvature[k] + iterate.extra_curvature[k];
                if is_row == (block == Block::Rows) && iterate.gradient[k] != 0.0 {
                    // A row that has lost nearly all its mass would otherwise overflow the step.
                    iterate.step[k] = -iterate.gradient[k]
                        / curvature.max(
                            LONGEST_STEP.recip() * iterate.gradient[k].abs() / convergence.unit,
                        );
                }
            }
        }
        match (block, &mut self.host) {
            (Block::Cost, Some(host)) => host.propose(self.backend, layout, &mut iterates[0]),
            (Block::Cost, None) => self.backend.propose_cost(iterates),
            _ => Ok(()),
        }
    }

    fn descend(
        &mut self,
        block: Block,
        iterates: &mut [Iterate],
        convergences: &mut [Convergence],
    ) -> Result<()> {
        let slope = |iterate: &Iterate| {
            if iterate.moves_cost {
                iterate.proposal.slope
            } else {
                dot(&iterate.gradient, &iterate.step)
            }
        };
        search_all(self.backend, self.layout, iterates, convergences, slope)?;
        match (block, &mut self.host) {
            (Block::Cost, Some(host)) => {
                add_scaled(&mut host.cost, iterates[0].advance, &host.direction);
                host.set.advance(iterates[0].advance);
                self.backend.write(0, Plane::Cost, &host.cost)
            }
            (Block::Cost, None) => self.backend.advance_cost(iterates),
            _ => {
                for iterate in iterates.iter_mut().filter(|iterate| iterate.active) {
                    add_scaled(&mut iterate.point, iterate.advance, &iterate.step);
                }
                Ok(())
            }
        }
    }
}
