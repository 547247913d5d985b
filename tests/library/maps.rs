//! The search among a map's local optima, and maps that have no finite one.

use approx::assert_abs_diff_eq;
use fastrand::Rng;
use invot::{CostSet, Matrix, Problem, Settings, Solution, Start, Status};

use crate::diagonal::case;
use crate::support::{assert_warns, converged, normal, seeds};

fn map(table: &Matrix, rank: usize) -> Problem<'_> {
    Problem::new(table).cost(CostSet::Euclidean).rank(rank)
}

/// Counts between random points, with log-normal noise.
fn flows(n: usize, dimensions: usize, noise: f64, rng: &mut Rng) -> Matrix {
    let points = Matrix::from_fn(n, dimensions, |_, _| 0.5 * normal(rng));
    Matrix::from_fn(n, n, |i, j| {
        let cost: f64 = (0..dimensions).map(|k| (points[(i, k)] - points[(j, k)]).powi(2)).sum();
        (300.0 * (noise * normal(rng) - cost).exp()).ceil()
    })
}

/// An earlier map is followed alone, so the maps of unrelated tables serve as random starts.
#[test]
fn eight_random_starts_rarely_do_better() {
    let (mut rng, plain) = (Rng::with_seed(u64::MAX), Settings::new());
    let unrelated = |_| converged(&map(&flows(10, 2, 0.0, &mut rng), 2), &plain);
    let starts: Vec<Solution> = (0..8).map(unrelated).collect();
    let (mut beaten, mut uneven) = (0, 0);
    for seed in seeds(25) {
        let table = flows(10, 5, 0.4, &mut Rng::with_seed(seed));
        let from = |start| converged(&map(&table, 2).start(start), &plain).divergence();
        let own = from(Start::ClosedForm);
        let others: Vec<f64> = starts.iter().map(|start| from(Start::Solution(start))).collect();
        beaten += usize::from(others.iter().any(|&other| other < (1.0 - 1e-6) * own));
        uneven += usize::from(others.iter().any(|&other| other > (1.0 + 1e-6) * own));
    }
    let count = seeds(25).count();
    assert!(50 * beaten <= count && 3 * uneven > count, "{beaten} beaten, {uneven} uneven");
}

#[test]
fn the_best_known_map_is_found_on_any_threads_and_from_a_poor_start() {
    let table = case("local_optimum");
    let one = converged(&map(&table, 1), &Settings::new().threads(1));
    assert_abs_diff_eq!(one.deviance().unwrap(), 29379.0, epsilon = 1.0);
    assert_eq!(one.cost(), converged(&map(&table, 1), &Settings::new().threads(3)).cost());
    let poor =
        Matrix::from_fn(table.rows(), table.rows(), |i, j| (0.1 * i.abs_diff(j) as f64).powi(2));
    let guessed = converged(&map(&table, 1).start(Start::Cost((&poor).into())), &Settings::new());
    assert!(guessed.divergence() <= (1.0 + 1e-9) * one.divergence());
}

/// The last type deals only with the end of a line, and so fits better the farther out it lies.
#[test]
fn a_point_that_runs_off_is_named_early_and_a_small_lambda_holds_it() {
    let table = Matrix::from_fn(7, 7, |i, j| match (i.min(j), i.max(j)) {
        (5, 6) => 3.0,
        (_, 6) => 0.0,
        (low, high) => (200.0 * (-0.15 * ((high - low) as f64).powi(2)).exp()).round(),
    });
    let line = map(&table, 1).exclude_diagonal(true);
    let solution = invot::recover(&line, &Settings::new()).unwrap();
    assert_eq!(solution.status(), Status::PrecisionLimit);
    assert!(solution.iterations() < 200, "{}", solution.iterations());
    assert_warns(&solution, &["type 7 run off", "lambda"]);
    converged(&line, &Settings::new().lambda(1e-10));
}
