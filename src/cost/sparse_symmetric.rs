//! The representative of a sparse symmetric cost that is known only up to w ⊕ w.

use super::representative::{self, LeastSquares};
use crate::numeric::adjacency::Adjacency;
use crate::numeric::conjugate_gradients::{ConjugateGradients, Goal, Jacobi};
use crate::numeric::laplacian::{Laplacian, Weight};
use crate::numeric::memory;
use crate::numeric::multigrid::Multigrid;

/// The share of the costs' size that the least-squares terms may be off by.
const ACCURACY: f64 = 1e-10;
/// A graph with many short odd cycles is solved within this many products by its diagonal alone.
/// One with few, such as a grid, is as hard as a Laplacian.
const PLAIN_PRODUCTS: usize = 25;
const MOST_PRODUCTS: usize = 1000;

/// As [`symmetric::normalise`](super::symmetric::normalise), for a cost on the entries of a pattern.
pub(crate) fn normalise(cost: &mut [f64], pattern: &Adjacency, loose: &[bool]) -> Vec<f64> {
    let mut removed = least_squares_terms(cost, pattern, loose);
    let lifts = pattern.map_nodes(|i| {
        let lift = |(j, cost): (usize, f64)| {
            (removed[i] + removed[j] - cost) * if loose[j] { 0.5 } else { 1.0 }
        };
        loose[i].then(|| finite_links(cost, pattern, i).map(lift).reduce(f64::max)).flatten()
    });
    let rounding = representative::lift(&mut removed, loose, lifts.into_iter().flatten());
    pattern.for_each_entry(cost, |_, (i, j), cost| {
        if i != j {
            let left = *cost - (removed[i] + removed[j]);
            *cost = if left <= rounding[i] + rounding[j] { 0.0 } else { left };
        }
    });
    removed
}

fn finite_links(cost: &[f64], pattern: &Adjacency, i: usize) -> impl Iterator<Item = (usize, f64)> {
    let links = pattern.links(i).map(|(entry, j)| (j, cost[entry]));
    links.filter(move |&(j, cost)| j != i && cost.is_finite())
}

/// The w whose w ⊕ w is nearest the finite cells.
fn least_squares_terms(cost: &[f64], pattern: &Adjacency, loose: &[bool]) -> Vec<f64> {
    let (mut weights, mut terms) = (memory::zeroed(cost.len()), vec![0.0; loose.len()]);
    pattern.for_each_entry(&mut weights, |entry, (i, j), weight| {
        *weight = Weight::new(if i != j && cost[entry].is_finite() { -1.0 } else { 0.0 })
    });
    let laplacian = Laplacian { pattern, weights: &weights, excess: &vec![0.0; loose.len()] };
    let degrees = laplacian.diagonal();
    let moving = pattern.map_nodes(|i| if loose[i] { degrees[i] } else { 0.0 });
    let fit = LeastSquares::new(moving.iter().copied());
    let mut residual: Vec<f64> =
        pattern.map_nodes(|i| finite_links(cost, pattern, i).map(|(_, cost)| cost).sum());
    let mut system = Jacobi::new(&fit.inverse, |w: &[f64], product: &mut [f64]| {
        laplacian.multiply(&degrees, w, product)
    });
    let (mut solver, size) =
        (ConjugateGradients::default(), ACCURACY * ACCURACY * fit.size(&residual));
    let goal = |most_products: usize| Goal { size, most_products };
    if !solver.solve(&mut system, &mut residual, &mut terms, goal(PLAIN_PRODUCTS)).reached_goal {
        let mut multigrid = Multigrid::new(laplacian, moving);
        multigrid.solve(&mut solver, system, &mut residual, &mut terms, goal(MOST_PRODUCTS));
    }
    terms
}
