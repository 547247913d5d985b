//! Affinity matrices of a fixed rank, and their saliency.

use approx::assert_relative_eq;
use fastrand::Rng;
use invot::nalgebra::DMatrix;
use invot::{CostSet, Matrix, Problem, Settings};

use crate::support::*;

#[test]
fn a_fixed_rank_is_stationary_and_finds_a_planted_affinity() {
    let mut rng = Rng::with_seed(1);
    let mut draw = |rows, cols| DMatrix::from_fn(rows, cols, |_, _| 0.7 * normal(&mut rng));
    let (u, v, planted) = (draw(9, 3), draw(11, 4), draw(3, 2) * draw(2, 4));
    let noise = draw(9, 11);
    for level in [0.0, 0.4] {
        let mut table = (&u * &planted * v.transpose() + &noise * level).map(f64::exp);
        table[(2, 5)] = f64::NAN;
        let problem = Problem::new(&table)
            .cost(CostSet::Bilinear { row_features: (&u).into(), col_features: (&v).into() });
        let [full, second, first] =
            [3, 2, 1].map(|rank| converged(&problem.clone().rank(rank), &Settings::new()));
        assert_eq!(
            [&full, &second, &first].map(|fit| fit.degrees_of_freedom().unwrap()),
            [79 - 12, 79 - 10, 79 - 6]
        );
        assert!(
            full.divergence() <= second.divergence() + 1e-14
                && second.divergence() < first.divergence()
        );
        assert_warns(&first, &["local optimum"]);
        for (rank, fit) in [(2, &second), (1, &first)] {
            let affinity = fit.affinity().unwrap().to_nalgebra();
            let values = affinity.singular_values();
            assert!(values[rank] < 1e-10 * values[0]);
            assert_relative_eq!(
                fit.saliency().unwrap()[0],
                100.0 * values[0] / values.sum(),
                max_relative = 1e-9
            );
            // At a stationary point the gradient is orthogonal to A's rows and to its columns.
            let residuals =
                (fit.fitted().to_nalgebra() - &table).map(|r| if r.is_nan() { 0.0 } else { r });
            let gradient = u.transpose() * residuals * &v;
            assert!(
                (&gradient * affinity.transpose()).amax()
                    + (affinity.transpose() * gradient).amax()
                    < 1e-7
            );
            assert!(fit.coefficients()[0].std_error().unwrap() > 0.0);
        }
        let expected = Matrix::from_fn(3, 4, |a, b| planted[(a, b)]);
        assert!(level > 0.0 || error(second.affinity().unwrap(), &expected) < 1e-8);
    }
}

#[test]
fn an_affinity_that_rests_on_the_lightest_cells_alone_is_found() {
    let counts = [[38_275_276.0, 1.0], [2.0, 20_503_379.0]];
    let traits = matrix(&[[1.0], [0.0]]);
    let set = CostSet::Bilinear { row_features: (&traits).into(), col_features: (&traits).into() };
    let burg = Settings::new().reg(invot::Regularizer::Burg);
    let found = converged(&Problem::new(matrix(&counts)).cost(set), &burg);
    // One coefficient fits a 2×2 table exactly, so it is the contrast of the levels 1 − 1/X.
    let total: f64 = counts.as_flattened().iter().sum();
    let [[a, b], [c, d]] = counts.map(|row| row.map(|count| total / count));
    assert!((found.coefficients()[0].estimate() / (b + c - a - d) - 1.0).abs() < 1e-7);
}

/// Goodman's association model of rank 1, with a dummy for each type but the first.
fn association(table: &Matrix) -> Problem<'_> {
    let dummies = |n: usize| Matrix::from_fn(n, n - 1, |i, a| f64::from(i == a + 1)).into();
    let set = CostSet::Bilinear {
        row_features: dummies(table.rows()),
        col_features: dummies(table.cols()),
    };
    Problem::new(table).cost(set).rank(1)
}

#[test]
fn a_zero_makes_a_rank_infinite_only_if_that_rank_can_empty_it() {
    let table = matrix(&[
        [40.0, 25.0, 10.0, 0.0],
        [22.0, 30.0, 18.0, 6.0],
        [9.0, 20.0, 31.0, 20.0],
        [3.0, 8.0, 24.0, 45.0],
    ]);
    // The figure is from BFGS on the Poisson likelihood.
    let deviance = converged(&association(&table), &Settings::new()).deviance().unwrap();
    assert_relative_eq!(deviance, 2.3936, epsilon = 1e-4);

    let even = Matrix::from_fn(4, 4, |i, j| f64::from((i, j) != (1, 2)) * 30.0);
    let error = invot::recover(&association(&even), &Settings::new()).unwrap_err();
    assert!(error.to_string().contains("infinite"), "{error}");
}

#[test]
fn random_starts_are_followed_and_rarely_beat_the_default() {
    let (count, mut beaten, mut worse, mut unconverged) = (seeds(8).count(), 0, 0, 0);
    for seed in seeds(8) {
        let mut rng = Rng::with_seed(seed);
        let (n, traits, rank) = (rng.usize(8..16), rng.usize(3..6), 1 + usize::from(seed % 4 == 3));
        let mut draw = |rows, cols| DMatrix::from_fn(rows, cols, |_, _| normal(&mut rng));
        let (u, v) = (draw(n, traits), draw(n, traits));
        let surplus = &u * draw(traits, traits) * v.transpose() * (3.0 / traits as f64);
        let table = (surplus + draw(n, n) * 0.5).map(|level| (20.0 * level.exp()).round());
        let set = CostSet::Bilinear { row_features: (&u).into(), col_features: (&v).into() };
        let problem = Problem::new(&table).cost(set).rank(rank);
        let mut deviance = |problem: &Problem| {
            let fit = invot::recover(problem, &Settings::new()).ok();
            let fit = fit.filter(|fit| fit.status() == invot::Status::Converged);
            unconverged += usize::from(fit.is_none());
            fit.map_or(f64::INFINITY, |fit| fit.deviance().unwrap())
        };
        let default = deviance(&problem);
        let mut from_random = |_| {
            let cost = &u * draw(traits, rank) * draw(rank, traits) * v.transpose() * 0.3;
            deviance(&problem.clone().start(invot::Start::Cost((&cost).into())))
        };
        let others: Vec<f64> = (0..8).map(&mut from_random).collect();
        beaten += usize::from(others.iter().any(|&other| other < (1.0 - 1e-6) * default));
        worse +=
            usize::from(others.iter().any(|&other| other.is_finite() && other > 1.001 * default));
    }
    println!(
        "of {count}: {beaten} beaten, {worse} with a worse optimum, {unconverged} solves unconverged"
    );
    assert!(50 * beaten <= count && 10 * worse >= count && 100 * unconverged <= 9 * count);
}
