//! Diagonals that are empty, light or heavy: the fit, and the warning when they spoil it.

use approx::assert_abs_diff_eq;
use fastrand::Rng;
use invot::{Backend, CostSet, Matrix, Problem, Settings, Solution, SparseMatrix};

use crate::support::{backends, converged, normal};

/// A table of `tests/data/solving`, less its labels.
pub fn case(name: &str) -> Matrix {
    let path = format!("{}/tests/data/solving/{name}.csv", env!("CARGO_MANIFEST_DIR"));
    let text = std::fs::read_to_string(path).unwrap();
    let row = |line: &str| line.split(',').skip(1).map(|count| count.parse().unwrap()).collect();
    let rows: Vec<Vec<f64>> = text.lines().skip(1).map(row).collect();
    Matrix::from_fn(rows.len(), rows.len(), |i, j| rows[i][j])
}

fn blames_diagonal(solution: &Solution) -> bool {
    solution.warnings().iter().any(|warning| warning.contains("--exclude-diagonal"))
}

/// The cost rests on fitted flows of 1e-12. It is from Newton's method in 60 digits.
#[test]
fn a_sparse_table_with_a_zero_diagonal_is_fitted_to_its_faintest_flows() {
    let table = case("zero_diagonal_sparse");
    let cells = (0..22 * 22).map(|k| (k / 22, k % 22, table.as_slice()[k]));
    let flows = SparseMatrix::from_entries(22, 22, cells.filter(|cell| cell.2 > 0.0)).unwrap();
    for problem in [Problem::new(&table), Problem::sparse(flows)] {
        for backend in [Backend::Cpu, Backend::Reference] {
            let solution = converged(&problem, &Settings::new().backend(backend));
            assert_abs_diff_eq!(solution.deviance().unwrap(), 1555.384, epsilon = 1e-3);
            assert_abs_diff_eq!(solution.cost()[(1, 13)], 0.934262539, epsilon = 1e-7);
        }
    }
}

#[test]
fn a_light_diagonal_is_named_on_every_backend() {
    for (name, deviance) in [("small_diagonal", 2117.0), ("one_stray_stayer", 2697.0)] {
        let problem = Problem::new(case(name));
        for backend in backends() {
            let settings = Settings::new().backend(backend);
            let spoiled = converged(&problem, &settings);
            assert_abs_diff_eq!(spoiled.deviance().unwrap(), deviance, epsilon = 0.5);
            let mended = converged(&problem.clone().exclude_diagonal(true), &settings);
            assert_abs_diff_eq!(mended.deviance().unwrap(), 10.083, epsilon = 1e-3);
            assert!(blames_diagonal(&spoiled) && !blames_diagonal(&mended), "{name}, {backend}");
        }
        for set in [CostSet::Metric, CostSet::Euclidean] {
            assert!(blames_diagonal(&converged(&problem.clone().cost(set), &Settings::new())));
        }
    }
}

#[test]
fn stayers_that_swamp_a_map_are_named() {
    let problem = Problem::new(case("map_stayers")).cost(CostSet::Euclidean).rank(2);
    assert!(blames_diagonal(&converged(&problem, &Settings::new())));
    let mended = converged(&problem.exclude_diagonal(true), &Settings::new());
    assert_abs_diff_eq!(mended.deviance().unwrap(), 216.464, epsilon = 1e-3);
    assert!(!blames_diagonal(&mended));
}

/// Near neighbours have costs at their bound by chance alone.
#[test]
fn a_diagonal_that_follows_the_model_is_not_blamed() {
    let mut at_bound = 0;
    for seed in 0..60 {
        let mut rng = Rng::with_seed(seed);
        let places: Vec<f64> = (0..rng.usize(4..16)).map(|_| 0.5 * normal(&mut rng)).collect();
        let table = Matrix::from_fn(places.len(), places.len(), |i, j| {
            let mean = 300.0 * (-(places[i] - places[j]).powi(2)).exp();
            (mean + mean.sqrt() * normal(&mut rng)).round().max(1.0)
        });
        let problem = Problem::new(&table);
        let solution = converged(&problem, &Settings::new());
        at_bound += usize::from(solution.warnings().iter().any(|text| text.contains("bound of 0")));
        assert!(!blames_diagonal(&solution), "seed {seed}");
        if seed < 8 {
            let line = converged(&problem.cost(CostSet::Euclidean).rank(1), &Settings::new());
            assert!(!blames_diagonal(&line), "seed {seed}");
        }
    }
    assert!(at_bound > 30, "{at_bound}");
}
