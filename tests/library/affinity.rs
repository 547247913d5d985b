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
