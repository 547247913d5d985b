//! A set that the caller gives as a projection.

use super::Projector;
use crate::model::problem::Projection;
use crate::numeric::random::scattered;

/// How far from a cost, in units of γ, a projection is probed.
const PROBES: [f64; 4] = [1.0, 1e3, 30.0, 0.03];

pub(crate) struct Custom<'a> {
    projection: &'a dyn Projection,
    weights: Vec<f64>,
    rows: usize,
    cols: usize,
    gamma: f64,
}

impl<'a> Custom<'a> {
    pub(crate) fn new(
        projection: &'a dyn Projection,
        curvatures: &[f64],
        rows: usize,
        cols: usize,
        gamma: f64,
    ) -> Self {
        let weights = vec![super::geometric_mean(curvatures); rows * cols];
        Self { projection, weights, rows, cols, gamma }
    }

    /// Whether it seems to project each entry by itself, as bounds do: near `cost`, a mixture of
    /// two matrices goes to the same mixture of their projections.
    pub(crate) fn seems_entrywise(&mut self, cost: &[f64]) -> bool {
        let cells = cost.len();
        PROBES.iter().enumerate().all(|(probe, reach)| {
            let draw = |which: usize, cell: usize| scattered((3 * probe + which) * cells + cell);
            let choice = |cell: usize| usize::from(draw(2, cell) > draw(2, (cell + 1) % cells));
            let choices: [&dyn Fn(usize) -> usize; 3] = [&|_| 0, &|_| 1, &choice];
            let projected = choices.map(|which| {
                let mut moved: Vec<f64> =
                    (0..cells).map(|cell| cost[cell] + reach * draw(which(cell), cell)).collect();
                self.project(&mut moved, 0.0);
                moved
            });
            (0..cells).all(|cell| projected[2][cell] == projected[choice(cell)][cell])
        })
    }

    /// An entrywise projection is the same in every weighted norm.
    pub(crate) fn weighted(self, weights: Vec<f64>) -> Self {
        Self { weights, ..self }
    }
}

impl Projector for Custom<'_> {
    fn weights(&self) -> &[f64] {
        &self.weights
    }

    fn project(&mut self, cost: &mut [f64], _accuracy: f64) -> f64 {
        cost.iter_mut().for_each(|entry| *entry *= self.gamma);
        self.projection.project(cost, self.rows, self.cols);
        cost.iter_mut().for_each(|entry| *entry /= self.gamma);
        0.0
    }

    fn hollow_size(&self) -> Option<usize> {
        None
    }
}
