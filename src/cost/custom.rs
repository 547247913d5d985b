//! A set that the caller gives as a projection.

use super::Projector;
use crate::model::problem::Projection;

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
