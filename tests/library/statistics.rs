//! Estimates and standard errors against a Poisson regression with a dummy for each potential.

use approx::assert_relative_eq;
use fastrand::Rng;
use invot::nalgebra::{DMatrix, DVector};
use invot::{CostSet, Matrix, Problem, Settings, Solution};

use crate::support::*;

fn assert_matches_regression(
    solution: &Solution,
    tables: &[Matrix],
    features: &[Matrix],
    gamma: f64,
) {
    let (m, n, count) = (tables[0].rows(), tables[0].cols(), features.len());
    let cells = (0..tables.len() * m * n).map(|k| (k / (m * n), k / n % m, k % n));
    let cells: Vec<_> = cells.filter(|&(t, i, j)| !tables[t][(i, j)].is_nan()).collect();
    let design = DMatrix::from_fn(cells.len(), count + tables.len() * (m + n - 1), |at, k| {
        let (t, i, j) = cells[at];
        let first = count + t * (m + n - 1);
        features
            .get(k)
            .map_or(f64::from(k == first + i || (j > 0 && k == first + m + j - 1)), |feature| {
                -feature[(i, j)] / gamma
            })
    });
    let counts =
        DVector::from_fn(cells.len(), |at, _| tables[cells[at].0][(cells[at].1, cells[at].2)]);
    let weighted =
        |weights: &DVector<f64>| design.transpose() * DMatrix::from_diagonal(weights) * &design;
    let mut estimates = DVector::zeros(design.ncols());
    let mut means = DVector::zeros(0);
    for _ in 0..100 {
        means = (&design * &estimates).map(f64::exp);
        let step = weighted(&means).lu().solve(&design.tr_mul(&(&counts - &means))).unwrap();
        estimates += &step / step.amax().max(1.0);
    }
    let model = weighted(&means).try_inverse().unwrap();
    let robust =
        &model * weighted(&(&counts - &means).map(|residual| residual * residual)) * &model;
    for (k, coefficient) in solution.coefficients().iter().enumerate() {
        assert_relative_eq!(coefficient.estimate(), estimates[k], max_relative = 1e-7);
        assert_relative_eq!(
            coefficient.std_error().unwrap(),
            model[(k, k)].sqrt(),
            max_relative = 1e-6
        );
        assert_relative_eq!(
            coefficient.robust_std_error().unwrap(),
            robust[(k, k)].sqrt(),
            max_relative = 1e-6
        );
    }
    let deviance = counts
        .zip_map(&means, |x, mean| if x > 0.0 { 2.0 * x * (x / mean).ln() } else { 0.0 })
        .sum();
    assert_relative_eq!(solution.deviance().unwrap(), deviance, max_relative = 1e-7);
    assert_eq!(solution.degrees_of_freedom(), Some(design.nrows() - design.ncols()));
}

#[test]
fn linear_and_bilinear_costs_are_poisson_regressions() {
    let mut rng = Rng::with_seed(1);
    let (u, v) = (
        Matrix::from_fn(7, 2, |_, _| 2.0 + rng.f64()),
        Matrix::from_fn(9, 2, |_, _| normal(&mut rng)),
    );
    let features: Vec<Matrix> =
        (0..4).map(|k| Matrix::from_fn(7, 9, |i, j| -u[(i, k / 2)] * v[(j, k % 2)])).collect();
    let dense = vec![Matrix::from_fn(7, 9, |_, _| 1.0 + 30.0 * rng.f64())];
    let mut gappy = || {
        Matrix::from_fn(
            7,
            9,
            |_, _| if rng.u8(..9) == 0 { f64::NAN } else { f64::from(rng.u8(..12)) },
        )
    };
    for tables in [dense, vec![gappy(), gappy()]] {
        let linear =
            CostSet::Linear(features.iter().map(|feature| feature.to_nalgebra().into()).collect());
        for set in
            [linear, CostSet::Bilinear { row_features: (&u).into(), col_features: (&v).into() }]
        {
            for backend in backends() {
                let solution = converged(
                    &Problem::pooled(&tables).cost(set.clone()),
                    &Settings::new().gamma(0.5).backend(backend),
                );
                assert_matches_regression(&solution, &tables, &features, 0.5);
            }
        }
    }
}

#[test]
fn standardizing_rescales_the_affinity() {
    let mut rng = Rng::with_seed(2);
    let men = Matrix::from_fn(60, 1, |_, _| 180.0 + 7.0 * normal(&mut rng));
    let women = Matrix::from_fn(60, 1, |i, _| 0.5 * men[(i, 0)] + 6.0 * normal(&mut rng));
    let affinity = |standardize| {
        converged(
            &Problem::matched(&men, &women).unwrap().standardize(standardize),
            &Settings::new(),
        )
        .affinity()
        .unwrap()[(0, 0)]
    };
    let deviation = |heights: &Matrix| (heights.to_nalgebra().variance() * 60.0 / 59.0).sqrt();
    assert!(affinity(true) > 0.2);
    assert_relative_eq!(
        affinity(true),
        affinity(false) * deviation(&men) * deviation(&women),
        max_relative = 1e-7
    );
}

#[test]
fn a_symmetric_fit_has_a_degree_of_freedom_for_each_cycle() {
    let tables = [noisy_table(5, 0.2, 3), noisy_table(5, 0.2, 4)];
    let degrees =
        |problem: Problem| converged(&problem, &Settings::new()).degrees_of_freedom().unwrap();
    assert_eq!(degrees(Problem::new(&tables[0])), 6);
    assert_eq!(degrees(Problem::new(&tables[0]).exclude_diagonal(true)), 6);
    assert_eq!(degrees(Problem::pooled(&tables)), 50 - 18 - 10);
    assert_eq!(degrees(Problem::pooled(&tables).exclude_diagonal(true)), 40 - 18 - 5);
}
