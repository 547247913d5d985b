//! Predictions against the fit itself, and against plans that are built by hand.

use fastrand::Rng;
use invot::{
    CostSet, Feature, Matrix, PairEffects, Problem, Regularizer, Scenario, Settings, Solution,
    Status,
};

use crate::support::*;

#[track_caller]
fn predicted(
    problem: &Problem,
    settings: &Settings,
    solution: &Solution,
    scenario: &Scenario,
) -> Vec<Matrix> {
    let plans = invot::predict(problem, settings, solution, scenario).unwrap();
    assert!(
        plans.iter().all(|plan| plan.status() == Status::Converged),
        "{problem:?} {settings:?}"
    );
    plans.into_iter().map(invot::Plan::into_plan).collect()
}

/// The largest difference relative to the total; infinite if the holes differ.
fn gap(actual: &Matrix, expected: &Matrix, factor: f64) -> f64 {
    let total: f64 = sums(expected)[..expected.rows()].iter().sum();
    let difference = |(a, b): (&f64, &f64)| match (a.is_nan(), b.is_nan()) {
        (true, true) => 0.0,
        (false, false) => (a / factor - b).abs() / total,
        _ => f64::INFINITY,
    };
    actual.as_slice().iter().zip(expected.as_slice()).map(difference).fold(0.0, f64::max)
}

/// The entropy plan of a cost with the totals and holes of `like`, by scaling rows and columns.
fn scaled(cost: impl Fn(usize, usize) -> f64, like: &Matrix, totals: &[f64]) -> Matrix {
    let (rows, cols) = (like.rows(), like.cols());
    let mut plan = Matrix::from_fn(rows, cols, |i, j| (-cost(i, j)).exp() + 0.0 * like[(i, j)]);
    for round in 0..2000 {
        let now = sums(&plan);
        plan = Matrix::from_fn(rows, cols, |i, j| {
            let line = if round % 2 == 0 { i } else { rows + j };
            plan[(i, j)] * totals[line] / now[line].max(1e-300)
        });
    }
    plan
}

fn distance(n: usize) -> Matrix {
    Matrix::from_fn(n, n, |i, j| (i.abs_diff(j) as f64).sqrt())
}

/// Twice the totals give twice the fit, and need the forward solve that no change at all skips.
#[test]
fn a_prediction_returns_the_fit_whatever_limit_it_reached() {
    let (mut rng, mut checked) = (Rng::with_seed(1), 0);
    const TRIALS: usize = 400;
    for trial in 0..TRIALS {
        let (n, zeros, holes) = (rng.usize(3..6), 0.6 * rng.f64(), [0.0, 0.2][rng.usize(..2)]);
        let mut cell = |_, _| match rng.f64() {
            draw if draw < holes => f64::NAN,
            draw if draw < holes + zeros => 0.0,
            _ => f64::from(rng.u8(1..40)),
        };
        let tables: Vec<_> =
            (0..1 + trial % 5 / 3).map(|_| Matrix::from_fn(n, n, &mut cell)).collect();
        let separating = Matrix::from_fn(n, n, |i, j| {
            f64::from(i == j + 1 && tables.iter().all(|table| table[(i, j)] == 0.0))
        });
        let (absorbed, places) =
            (Matrix::from_fn(n, n, |i, _| i as f64), Matrix::from_fn(n, 1, |i, _| i as f64));
        let mut varying =
            || Feature::by_table(tables.iter().map(|_| Matrix::from_fn(n, n, |_, _| rng.f64())));
        let problem = Problem::pooled(&tables).exclude_diagonal(trial % 3 == 0);
        let problem = match trial % 7 {
            0 => problem,
            1 => problem.cost(CostSet::Free),
            2 => problem.cost(CostSet::Metric),
            3 => problem.cost(CostSet::Euclidean),
            4 => problem.cost(CostSet::Linear(vec![
                distance(n).into(),
                separating.into(),
                absorbed.into(),
            ])),
            5 => problem.cost(CostSet::Bilinear {
                row_features: (&places).into(),
                col_features: (&places).into(),
            }),
            _ if tables.len() > 1 => {
                problem.features([varying()]).pair_effects(PairEffects::Symmetric)
            }
            _ => problem,
        };
        let reg =
            if trial % 35 == 1 { Regularizer::Quadratic } else { REGULARIZERS[rng.usize(..4)] };
        let lambda = if trial % 11 == 0 { 1e-3 } else { 0.0 };
        let settings = Settings::new().reg(reg).gamma(0.7).lambda(lambda).max_iter(500);
        let solved = invot::recover(&problem, &settings).ok();
        let Some(solution) = solved.filter(|solution| solution.status() == Status::Converged)
        else {
            continue;
        };

        let fitted = solution.fitted_tables();
        let doubled = |range: std::ops::Range<usize>| -> Vec<f64> {
            fitted
                .iter()
                .flat_map(|table| sums(table)[range.clone()].to_vec())
                .map(|sum| 2.0 * sum)
                .collect()
        };
        let (rows, cols) = (doubled(0..n), doubled(n..2 * n));
        for (scenario, factor) in
            [(Scenario::new(), 1.0), (Scenario::new().rows(&rows).cols(&cols), 2.0)]
        {
            for (plan, fitted) in
                predicted(&problem, &settings, &solution, &scenario).iter().zip(&fitted)
            {
                assert!(gap(plan, fitted, factor) < 1e-7, "trial {trial}: {plan:?} for {fitted:?}");
            }
        }
        checked += 1;
    }
    assert!(checked > TRIALS * 3 / 4, "only {checked} fits converged");
}

#[test]
fn new_features_move_the_flows_on_every_backend() {
    let tables = [noisy_table(6, 0.2, 1), noisy_table(6, 0.2, 2)];
    let treaty = |from: usize| Matrix::from_fn(6, 6, |i, j| f64::from(i >= from && j >= from));
    let features = [Feature::new(distance(6)), Feature::by_table([treaty(4), treaty(2)])];
    let problem = Problem::pooled(&tables).features(features).exclude_diagonal(true);
    let scenario = Scenario::new().feature(1, Feature::new(treaty(3)));
    for backend in backends() {
        let settings = Settings::new().backend(backend).gamma(2.0);
        let solution = converged(&problem, &settings);
        let [far, bound] = [0, 1].map(|k| solution.coefficients()[k].estimate() / 2.0);
        let (distance, treaty) = (distance(6), treaty(3));
        for (plan, fitted) in predicted(&problem, &settings, &solution, &scenario)
            .iter()
            .zip(solution.fitted_tables())
        {
            let cost = |i, j| far * distance[(i, j)] + bound * treaty[(i, j)];
            assert!(gap(plan, &scaled(cost, &fitted, &sums(&fitted)), 1.0) < 1e-7, "{backend}");
        }
    }
}

#[test]
fn an_embargo_can_be_lifted_or_moved_and_an_empty_type_filled() {
    let table =
        matrix(&[[50.0, 9.0, 0.0, 2.0], [7.0, 40.0, 6.0, 3.0], [0.0, 8.0, 30.0, 9.0], [0.0; 4]]);
    let embargo = |a: usize, b: usize| {
        Matrix::from_fn(4, 4, |i, j| f64::from((i.min(j), i.max(j)) == (a, b)))
    };
    let (distance, settings) = (distance(4), Settings::new());
    let problem =
        Problem::new(&table).features([Feature::new(&distance), Feature::new(embargo(0, 2))]);
    let solution = converged(&problem, &settings);
    let [far, closing] = [0, 1].map(|k| solution.coefficients()[k].estimate());
    assert_eq!(closing, f64::INFINITY);
    let totals = [30.0, 20.0, 25.0, 25.0, 40.0, 20.0, 30.0, 10.0];
    for new in [embargo(0, 2), embargo(1, 3), embargo(9, 9)] {
        let scenario =
            Scenario::new().feature(1, Feature::new(&new)).rows(&totals[..4]).cols(&totals[4..]);
        let cost = |i, j| if new[(i, j)] > 0.0 { f64::INFINITY } else { far * distance[(i, j)] };
        let plan = &predicted(&problem, &settings, &solution, &scenario)[0];
        assert!(gap(plan, &scaled(cost, &table, &totals), 1.0) < 1e-7, "{new:?}");
    }
}

#[test]
fn new_traits_are_standardized_as_the_old_were() {
    let (table, settings) = (noisy_table(5, 0.2, 3), Settings::new());
    let traits = |shift: f64| {
        Matrix::from_fn(5, 2, |i, a| (i as f64).powi(a as i32 + 1) + shift * f64::from(i == 1))
    };
    let (old, new) = (traits(0.0), traits(2.5));
    let problem = Problem::new(&table)
        .cost(CostSet::Bilinear { row_features: (&old).into(), col_features: (&old).into() });
    let affinity = converged(&problem, &settings).affinity().unwrap().to_nalgebra();
    let cost = -new.to_nalgebra() * affinity * old.to_nalgebra().transpose();
    let expected = scaled(|i, j| cost[(i, j)], &table, &sums(&table));
    for problem in [problem.clone(), problem.standardize(true)] {
        let (solution, scenario) =
            (converged(&problem, &settings), Scenario::new().row_features(&new));
        assert!(
            gap(&predicted(&problem, &settings, &solution, &scenario)[0], &expected, 1.0) < 1e-7
        );
    }
}

#[test]
fn what_cannot_be_predicted_is_refused_by_name() {
    let table = matrix(&[[50.0, 9.0, 0.0], [7.0, 40.0, 0.0], [0.0; 3]]);
    let (types, names) = (["a", "b", "c"].map(String::from), ["far", "size"].map(String::from));
    let symmetric = Problem::new(&table).labels(&types, &types);
    let features = [distance(3), Matrix::from_fn(3, 3, |i, _| i as f64)].map(Feature::new);
    let linear = symmetric.clone().features(features).feature_names(&names);
    let filled = |value: f64, n: usize| Feature::new(Matrix::from_fn(n, n, |_, _| value));
    let cases = [
        (
            &symmetric,
            Scenario::new().rows(&[1.0, 2.0, 0.0]),
            "new row totals add up to 3 and the fitted column totals to 106",
        ),
        (&symmetric, Scenario::new().rows(&[1.0, 2.0]), "2 new totals for the 3 rows"),
        (&symmetric, Scenario::new().rows(&[50.0, 50.0, 6.0]), "row 'c' had no flow"),
        (&symmetric, Scenario::new().rows(&[107.0, -1.0, 0.0]), "row 'b' is -1"),
        (
            &symmetric,
            Scenario::new().feature(0, filled(1.0, 3)),
            "a symmetric cost has no pair features",
        ),
        (
            &linear,
            Scenario::new().feature(1, filled(1.0, 3)),
            "'size' is now 1 at row 'a', column 'a': it has no estimate",
        ),
        (&linear, Scenario::new().feature(0, filled(f64::NAN, 3)), "'far' is now NaN at row 'a'"),
        (&linear, Scenario::new().feature(0, filled(1.0, 2)), "'far' is 2×2"),
        (&linear, Scenario::new().feature(2, filled(1.0, 3)), "no feature at position 2"),
    ];
    for (problem, scenario, expected) in cases {
        let settings = Settings::new();
        let refusal = invot::predict(problem, &settings, &converged(problem, &settings), &scenario)
            .unwrap_err();
        assert!(refusal.to_string().contains(expected), "{refusal}");
    }
}

#[test]
fn a_prediction_is_right_on_the_one_flow_that_joins_two_regions() {
    for (backend, heavy) in
        backends().into_iter().flat_map(|backend| [(backend, 1e3), (backend, 1e6)])
    {
        let (n, mut rng) = (60, Rng::with_seed(3));
        let table = bridged_blocks(n, heavy, 3);
        let (problem, settings) = (Problem::new(&table), Settings::new().backend(backend));
        let solution = converged(&problem, &settings);
        let (fitted, growth) = (solution.fitted(), marginal(2 * n, &mut rng));
        let wanted = Matrix::from_fn(n, n, |i, j| fitted[(i, j)] * growth[i] * growth[n + j]);
        let totals = sums(&wanted);
        let scenario = Scenario::new().rows(&totals[..n]).cols(&totals[n..]);
        let plan = &predicted(&problem, &settings, &solution, &scenario)[0];
        for link in [(0, n - 1), (n - 1, 0)] {
            assert!(
                (plan[link] / wanted[link] - 1.0).abs() < 2e-6,
                "{} for {}",
                plan[link],
                wanted[link]
            );
        }
    }
}

/// The levels of a plan, at the fit's own total mass, differ from minus its cost by some a ⊕ b.
#[test]
fn under_a_ridge_a_prediction_is_a_plan_of_the_reported_cost() {
    let table = matrix(&[[50.0, 9.0, 2.0], [12.0, 40.0, 7.0], [1.0, 8.0, 30.0]]);
    let (problem, settings) =
        (Problem::new(&table), Settings::new().reg(Regularizer::Burg).lambda(0.01));
    let solution = converged(&problem, &settings);
    let scenario = Scenario::new().rows(&[0.2, 0.3, 0.5]).cols(&[0.4, 0.4, 0.2]);
    let plan = &predicted(&problem, &settings, &solution, &scenario)[0];
    let mass = solution.fitted().as_slice().iter().sum::<f64>() / 159.0;
    assert!((mass - 1.0).abs() > 0.05);
    let terms = |i: usize, j: usize| solution.cost()[(i, j)] - 1.0 / (mass * plan[(i, j)]);
    for (i, j) in [(1, 1), (1, 2), (2, 1), (2, 2)] {
        assert!((terms(i, j) + terms(0, 0) - terms(i, 0) - terms(0, j)).abs() < 1e-5);
    }
}
