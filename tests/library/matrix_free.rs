//! Fits that store no table, against the same fits on dense tables with stored features.

use std::ops::ControlFlow;

use approx::assert_relative_eq;
use fastrand::Rng;
use invot::{
    CostSet, ErrorKind, Feature, Matrix, Points, Problem, Settings, Solution, SparseMatrix, Status,
};

use crate::support::*;

fn assert_same(found: &Solution, expected: &Solution) {
    assert!(found.is_matrix_free() && !expected.is_matrix_free());
    assert_eq!(found.degrees_of_freedom(), expected.degrees_of_freedom());
    assert_relative_eq!(found.divergence(), expected.divergence(), max_relative = 1e-8);
    for (found, expected) in found.coefficients().iter().zip(expected.coefficients()) {
        let [found, expected] =
            [found, expected].map(|own| [own.estimate(), own.robust_std_error().unwrap_or(0.0)]);
        assert_relative_eq!(found[..], expected[..], max_relative = 1e-5);
    }
    let known =
        |table: &Matrix| table.to_nalgebra().map(|cell| if cell.is_nan() { -1.0 } else { cell });
    assert_relative_eq!(known(&found.fitted()), known(&expected.fitted()), epsilon = 1e-6);
    assert_relative_eq!(
        known(found.cost()),
        known(expected.cost()),
        epsilon = 1e-6,
        max_relative = 1e-6
    );
}

#[test]
fn couples_are_fitted_as_the_table_of_their_matching() {
    let mut rng = Rng::with_seed(1);
    let men = Matrix::from_fn(45, 2, |_, _| 3.0 + normal(&mut rng));
    let women = Matrix::from_fn(45, 3, |i, b| 0.5 * men[(i, b % 2)] + normal(&mut rng));
    let set = CostSet::Bilinear { row_features: (&men).into(), col_features: (&women).into() };
    let dense = Problem::new(Matrix::from_fn(45, 45, |i, j| f64::from(i == j))).cost(set);
    for settings in [Settings::new(), Settings::new().lambda(1e-4), Settings::new().l1(0.05)] {
        let expected = converged(&dense, &settings.clone().gamma(2.0));
        for backend in backends() {
            let settings = settings.clone().gamma(2.0).backend(backend);
            assert_same(&converged(&Problem::matched(&men, &women).unwrap(), &settings), &expected);
        }
    }
}

#[test]
fn distances_from_points_are_those_of_the_haversine_formula() {
    let (mut rng, n) = (Rng::with_seed(2), 13);
    let places = Matrix::from_fn(n, 2, |_, axis| (rng.f64() - 0.5) * [170.0, 360.0][axis]);
    let kilometres = Matrix::from_fn(n, n, |i, j| {
        let [a, b] = [i, j].map(|k| (places[(k, 0)].to_radians(), places[(k, 1)].to_radians()));
        let half = |angle: f64| (0.5 * angle).sin().powi(2);
        2.0 * 6371.0088 * (half(a.0 - b.0) + a.0.cos() * b.0.cos() * half(a.1 - b.1)).sqrt().asin()
    });
    let logarithms = Matrix::from_fn(n, n, |i, j| kilometres[(i, j)].ln());
    // Row 4 is empty, and one cell is unobserved.
    let table = Matrix::from_fn(n, n, |i, j| match (i, j) {
        (4, _) => 0.0,
        (2, 7) => f64::NAN,
        _ => (rng.f64() * 2e4 / (500.0 + kilometres[(i, j)])).floor(),
    });
    let entries =
        (0..n * n).map(|k| (k / n, k % n, table[(k / n, k % n)])).filter(|entry| entry.2 != 0.0);
    let sparse = SparseMatrix::from_entries(n, n, entries).unwrap();
    let points = Points::on_earth(&places, &places);
    let computed = Problem::sparse(&sparse)
        .features([Feature::log_distance(points.clone()), Feature::distance(points)]);
    let stored = Problem::new(&table).features([&logarithms, &kilometres].map(Feature::new));
    for reg in REGULARIZERS {
        let [found, expected] = [&computed, &stored].map(|problem| {
            converged(&problem.clone().exclude_diagonal(true), &Settings::new().reg(reg))
        });
        assert_same(&found, &expected);
    }
    let refusal = invot::recover(&computed, &Settings::new()).unwrap_err();
    assert!(
        refusal.kind() == ErrorKind::InvalidInput
            && refusal.to_string().contains("exclude the diagonal"),
        "{refusal}"
    );
}

#[test]
fn a_slow_pass_can_be_stopped_on_its_way() {
    let mut rng = Rng::with_seed(3);
    let men = Matrix::from_fn(200_000, 1, |_, _| normal(&mut rng));
    let women = Matrix::from_fn(200_000, 1, |i, _| men[(i, 0)] + normal(&mut rng));
    // One whole pass would take a minute.
    let settings = Settings::new().progress(|_| ControlFlow::Break(()));
    let stopped = invot::recover(&Problem::matched(&men, &women).unwrap(), &settings).unwrap();
    assert_eq!((stopped.status(), stopped.work().hessian_products), (Status::Interrupted, 0));
    // It keeps its start, which is near the truth: traits like these have an affinity of 1.
    assert_relative_eq!(stopped.coefficients()[0].estimate(), 1.0, epsilon = 0.02);
    assert!(stopped.coefficients()[0].std_error().is_none());
}
