//! Features that add nothing, huge values where there is no flow, and what the data leave open.

use approx::assert_relative_eq;
use fastrand::Rng;
use invot::{
    Cluster, CostSet, Feature, Matrix, PairEffects, Problem, Regularizer, Scenario, Settings,
    Solution, Start, WarningKind,
};

use crate::support::*;
use crate::sweep::tables::poisson;

fn distances(n: usize, rng: &mut Rng) -> Matrix {
    let places: Vec<(f64, f64)> = (0..n).map(|_| (rng.f64(), rng.f64())).collect();
    Matrix::from_fn(n, n, |i, j| (places[i].0 - places[j].0).hypot(places[i].1 - places[j].1))
}

fn linear<'a>(tables: &'a [Matrix], features: &[&Matrix]) -> Problem<'a> {
    Problem::pooled(tables).features(features.iter().map(|&values| Feature::new(values.clone())))
}

/// The estimate of a feature, and its errors.
fn finding(solution: &Solution, k: usize) -> Vec<f64> {
    let own = &solution.coefficients()[k];
    let errors = [own.std_error(), own.robust_std_error(), own.cluster_std_error()];
    [own.estimate()].into_iter().chain(errors.into_iter().flatten()).collect()
}

#[track_caller]
fn assert_same(found: Vec<f64>, expected: Vec<f64>) {
    assert_relative_eq!(&found[..], &expected[..], max_relative = 1e-7);
}

fn warns(solution: &Solution, kind: WarningKind) -> bool {
    solution.typed_warnings().iter().any(|warning| warning.kind() == kind)
}

#[test]
fn features_that_pair_effects_absorb_change_nothing_on_every_backend() {
    for (seed, backend) in (0..9).zip(backends().into_iter().cycle()) {
        let (mut rng, n) = (Rng::with_seed(seed), 20 + 2 * seed as usize);
        let far = distances(n, &mut rng);
        let treaty: Vec<_> =
            (0..4).map(|_| Matrix::from_fn(n, n, |_, _| f64::from(rng.u8(..3) == 0))).collect();
        let mut year = |treaty: &Matrix| {
            Matrix::from_fn(n, n, |i, j| {
                poisson(50.0 * (0.5 * treaty[(i, j)] - 3.0 * far[(i, j)]).exp(), &mut rng)
            })
        };
        let tables: Vec<_> = treaty.iter().map(&mut year).collect();
        let log_km = Matrix::from_fn(n, n, |i, j| (100.0 + 5000.0 * far[(i, j)]).ln());
        let effects = [PairEffects::Symmetric, PairEffects::Directed][seed as usize % 2];
        let fit = |features: Vec<Feature>| {
            let problem = Problem::pooled(&tables).features(features).pair_effects(effects);
            converged(&problem.cluster(Cluster::pair()), &Settings::new().backend(backend))
        };
        let alone = fit(vec![Feature::by_table(&treaty)]);
        let padded =
            fit(vec![Feature::new(&log_km), Feature::by_table(&treaty), Feature::new(&far)]);
        assert_same(finding(&padded, 1), finding(&alone, 0));
        assert!([0, 2].iter().all(|&k| padded.coefficients()[k].estimate().is_nan()));
    }
}

/// Flows that fall by `decay` a minute, and are 0 on the routes that are shut. Returns them, the
/// same with holes there, and the minutes with any code on those routes.
fn routes(decay: f64, mean: f64) -> ([Matrix; 1], [Matrix; 1], impl Fn(f64) -> Matrix) {
    let (mut rng, n) = (Rng::with_seed(1), 40);
    let far = distances(n, &mut rng);
    let is_shut = |i: usize, j: usize| (3 * i + 7 * j) % 19 == 5;
    let table = Matrix::from_fn(n, n, |i, j| {
        f64::from(!is_shut(i, j)) * poisson(mean * (-decay * 60.0 * far[(i, j)]).exp(), &mut rng)
    });
    let open = Matrix::from_fn(n, n, |i, j| if is_shut(i, j) { f64::NAN } else { table[(i, j)] });
    let minutes = move |code| {
        Matrix::from_fn(n, n, |i, j| if is_shut(i, j) { code } else { 60.0 * far[(i, j)] })
    };
    ([table], [open], minutes)
}

#[test]
fn a_huge_value_on_cells_with_no_flow_only_empties_them() {
    for (backend, mean) in
        backends().into_iter().flat_map(|backend| [(backend, 500.0), (backend, 2.0)])
    {
        let (table, open, minutes) = routes(0.08, mean);
        let settings = Settings::new().backend(backend);
        let fit = |table, code| {
            let minutes = minutes(code);
            let toll = Matrix::from_fn(40, 40, |i, j| {
                if minutes[(i, j)] == code { code } else { (i * j % 7) as f64 }
            });
            let absorbed = Matrix::from_fn(40, 40, |i, _| i as f64);
            let problem = linear(table, &[&minutes, &absorbed, &toll]).cluster(Cluster::row());
            converged(&problem, &settings)
        };
        let expected = fit(&open, 1e3);
        for code in [99999.0, 999999999.0, 1e30, f64::MAX] {
            let found = fit(&table, code);
            assert_same(finding(&found, 0), finding(&expected, 0));
            assert_same(finding(&found, 2), finding(&expected, 2));
            assert!(found.cells_in_use() == Some(1600) || mean < 10.0);
        }
    }
}

/// A feature that raises the flows would fill those cells, and under Burg they never empty.
#[test]
fn a_huge_value_that_leaves_its_cells_some_flow_counts_in_full() {
    for (decay, reg) in [(-0.02, Regularizer::Entropy), (0.08, Regularizer::Burg)] {
        let (table, _, minutes) = routes(decay, 500.0);
        let minutes = minutes(999999999.0);
        let fit = converged(&linear(&table, &[&minutes]), &Settings::new().reg(reg));
        let [fitted, observed] =
            [&fit.fitted(), &table[0]].map(|flows| flows.to_nalgebra().dot(&minutes.to_nalgebra()));
        assert!(fit.coefficients()[0].estimate().is_finite());
        assert_relative_eq!(fitted, observed, max_relative = 1e-6);
    }
}

#[test]
fn a_huge_trait_of_a_type_with_no_flow_changes_nothing() {
    let (mut rng, n) = (Rng::with_seed(2), 20);
    let ages = Matrix::from_fn(n, 1, |_, _| 40.0 + 10.0 * normal(&mut rng));
    let table = Matrix::from_fn(n, n, |i, j| {
        f64::from(i > 0)
            * poisson(50.0 * (-0.005 * (ages[(i, 0)] - ages[(j, 0)]).powi(2)).exp(), &mut rng)
    });
    let fit = |code: f64| {
        let coded = Matrix::from_fn(n, 1, |i, _| if i == 0 { code } else { ages[(i, 0)] });
        let set = CostSet::Bilinear { row_features: coded.into(), col_features: (&ages).into() };
        finding(&converged(&Problem::new(&table).cost(set), &Settings::new()), 0)
    };
    assert_same(fit(999999999.0), fit(40.0));
    assert_relative_eq!(fit(1e30)[0], 0.01, max_relative = 0.05);
}

/// With features a and a + δb, the second has the errors of b over δ.
#[test]
fn the_errors_of_nearly_collinear_features_are_right_or_absent() {
    let (mut rng, n, mut absent) = (Rng::with_seed(3), 30, 0);
    let [a, b] = [(); 2].map(|()| Matrix::from_fn(n, n, |_, _| normal(&mut rng)));
    let table = [Matrix::from_fn(n, n, |i, j| poisson(100.0 * (-a[(i, j)]).exp(), &mut rng))];
    let expected = finding(&converged(&linear(&table, &[&a, &b]), &Settings::new()), 1);
    for gap in [1e-3, 1e-4, 1e-5, 1.6e-6] {
        let near = Matrix::from_fn(n, n, |i, j| a[(i, j)] + gap * b[(i, j)]);
        let fit =
            invot::recover(&linear(&table, &[&a, &near]), &Settings::new().tol(1e-6)).unwrap();
        let found: Vec<f64> = finding(&fit, 1).iter().map(|value| value * gap).collect();
        if found.len() == 1 {
            assert_warns(&fit, &["no standard errors"]);
            assert!(fit.covariance().is_none() && fit.coefficients()[0].interval().is_none());
            absent += 1;
        } else {
            assert_relative_eq!(&found[1..], &expected[1..], max_relative = 1e-4);
        }
    }
    assert_eq!(absent, 1);
}

#[test]
fn a_change_in_either_of_two_collinear_features_is_not_predicted() {
    let (table, _, minutes) = routes(0.08, 500.0);
    let [once, other] = [minutes(30.0), Matrix::from_fn(40, 40, |i, j| (i * j % 5) as f64)];
    let twice = Matrix::from_fn(40, 40, |i, j| 2.0 * once[(i, j)] + i as f64);
    let (problem, settings) = (linear(&table, &[&once, &twice, &other]), Settings::new());
    let fit = converged(&problem, &settings);
    let predict = |k| {
        invot::predict(
            &problem,
            &settings,
            &fit,
            &Scenario::new().feature(k, Feature::new(minutes(0.0))),
        )
    };
    assert!(predict(0).unwrap_err().to_string().contains("collinear with 'x2'"));
    assert!(predict(1).is_err() && predict(2).is_ok());
}

#[test]
fn a_lasso_drops_a_copy_of_a_feature_whatever_the_start() {
    let (table, _, minutes) = routes(0.08, 500.0);
    let (minutes, settings) = (minutes(30.0), Settings::new().l1(0.1));
    let alone = converged(&linear(&table, &[&minutes]), &settings);
    for start in [Start::ClosedForm, Start::Zero] {
        let twice = converged(&linear(&table, &[&minutes, &minutes]).start(start), &settings);
        assert_same(finding(&twice, 0), finding(&alone, 0));
        assert!(twice.coefficients()[1].estimate().is_nan());
    }
}

#[test]
fn pair_effects_do_not_depend_on_the_start() {
    let (mut rng, n) = (Rng::with_seed(4), 12);
    for case in 0..8 {
        let (is_one_way, has_diagonal) = (case % 2 == 0, case & 2 == 0);
        let effects = if case < 4 { PairEffects::Symmetric } else { PairEffects::Directed };
        // Type 3 receives only from type 4 in the first year, and that pair is seen in no other.
        let mut cell = |t: usize, i: usize, j: usize| match (t, i, j) {
            _ if is_one_way && i >= 6 && j < 6 => 0.0,
            (0, 4, 3) => 50.0,
            (_, 3, 4) | (_, 4, 3) | (0, _, 3) | (1, 7, _) => f64::NAN,
            _ => poisson(100.0, &mut rng),
        };
        let tables: Vec<_> = (0..3).map(|t| Matrix::from_fn(n, n, |i, j| cell(t, i, j))).collect();
        let noise: Vec<_> =
            (0..3).map(|_| Matrix::from_fn(n, n, |_, _| normal(&mut rng))).collect();
        let problem =
            Problem::pooled(&tables).features([Feature::by_table(&noise)]).pair_effects(effects);
        let problem = problem.exclude_diagonal(!has_diagonal);
        let [warm, cold] = [Start::ClosedForm, Start::Zero]
            .map(|start| converged(&problem.clone().start(start), &Settings::new()));
        let [found, other] = [&warm, &cold].map(|fit| fit.pair_effects().unwrap());
        for (i, j) in (0..n * n).map(|cell| (cell / n, cell % n)) {
            let is_open = [(3, 4), (4, 3)].contains(&(i, j))
                || (i == j && !has_diagonal)
                || (is_one_way && (i < 6) != (j < 6) && (case < 4 || j < 6));
            // With no diagonal, a term for each type can move what is open to other pairs.
            assert!(
                found[(i, j)].is_finite() != is_open || (case == 2 && i != j),
                "case {case}: {i}, {j}"
            );
            let is_same = found[(i, j)].total_cmp(&other[(i, j)]).is_eq();
            assert!(
                is_same || (found[(i, j)] - other[(i, j)]).abs() < 1e-7,
                "case {case}: {i}, {j}"
            );
        }
        assert!(warns(&warm, WarningKind::UnknownCost) && warm.cost()[(4, 3)].is_nan());
    }
}

#[test]
fn few_clusters_get_a_warning() {
    let (table, _, minutes) = routes(0.08, 500.0);
    for (count, is_doubtful) in [(2, true), (12, true), (40, false)] {
        let codes = Matrix::from_fn(40, 40, |i, _| (i % count) as f64);
        let problem = linear(&table, &[&minutes(30.0)]).cluster(Cluster::by("bloc", [codes]));
        assert_eq!(
            warns(&converged(&problem, &Settings::new()), WarningKind::DoubtfulInterval),
            is_doubtful
        );
    }
}

/// Its Hessian is too large to factor, and has a null direction for each year.
#[test]
fn a_long_uneven_panel_converges() {
    let (mut rng, n, years) = (Rng::with_seed(5), 20, 150);
    let sizes: Vec<f64> = (0..n).map(|_| (2.0 * normal(&mut rng)).exp()).collect();
    let shocks: Vec<_> =
        (0..years).map(|_| Matrix::from_fn(n, n, |_, _| normal(&mut rng))).collect();
    let mut year = |shock: &Matrix| {
        Matrix::from_fn(n, n, |i, j| {
            poisson(5.0 * sizes[i] * sizes[j] * (-0.2 * shock[(i, j)]).exp(), &mut rng)
        })
    };
    let tables: Vec<_> = shocks.iter().map(&mut year).collect();
    let problem = Problem::pooled(&tables).features([Feature::by_table(&shocks)]);
    let fit = converged(&problem.pair_effects(PairEffects::Symmetric), &Settings::new());
    let found = finding(&fit, 0);
    assert!((found[0] - 0.2).abs() < 3.0 * found[1], "{found:?}");
    let moment = |flows: &[Matrix]| -> f64 {
        flows.iter().zip(&shocks).map(|(a, b)| a.to_nalgebra().dot(&b.to_nalgebra())).sum()
    };
    assert_relative_eq!(moment(&fit.fitted_tables()), moment(&tables), max_relative = 1e-9);
}
