//! Inputs that are wrong, or whose answer is a limit.

use approx::assert_abs_diff_eq;
use invot::{
    Backend, CostSet, ErrorKind, Matrix, Method, Precision, Problem, Regularizer, Settings, Start,
    Status,
};

use crate::support::*;

const NAN: f64 = f64::NAN;
const INF: f64 = f64::INFINITY;

fn each_backend(test: impl Fn(Settings)) {
    backends().into_iter().for_each(|backend| test(Settings::new().backend(backend)));
}

#[test]
fn bad_input_names_its_place() {
    let refusal = |problem: Problem, settings: Settings, kind: ErrorKind, words: &str| {
        let error = invot::recover(&problem, &settings).unwrap_err();
        assert!(error.kind() == kind && error.to_string().contains(words), "{error}");
    };
    let bad_input =
        |problem, words| refusal(problem, Settings::new(), ErrorKind::InvalidInput, words);
    let (good, names) = (matrix(&[[3.0, 1.0], [2.0, 5.0]]), ["a", "b"].map(String::from));
    bad_input(Problem::new(matrix(&[[1.0, 2.0], [-3.0, 4.0]]).to_nalgebra()), "row 2, column 1");
    bad_input(
        Problem::new(matrix(&[[1.0, INF], [3.0, 4.0]])).labels(&names, &names),
        "row 'a', column 'b'",
    );
    bad_input(Problem::new(matrix::<0>(&[])), "empty");
    bad_input(Problem::new(matrix(&[[0.0, NAN], [0.0, 0.0]])), "no positive count");
    bad_input(Problem::new(matrix(&[[1.0, 2.0]])), "1×2");
    bad_input(Problem::new(matrix(&[[1e308, 1e308], [1.0, 1.0]])), "rescale");
    bad_input(Problem::new(&good).diagonal(&[1.0]), "diagonal has 1 values");
    bad_input(Problem::new(&good).labels(&names[..1], &names), "labels");
    bad_input(
        Problem::new(&good).cost(CostSet::Linear(vec![matrix(&[[0.0, NAN], [1.0, 0.0]]).into()])),
        "row 1, column 2",
    );
    assert!(
        Matrix::from_rows(&[vec![1.0, 2.0], vec![3.0]]).unwrap_err().to_string().contains("row 2")
    );

    let bad_setting =
        |settings, words| refusal(Problem::new(&good), settings, ErrorKind::InvalidSetting, words);
    bad_setting(Settings::new().gamma(0.0), "gamma");
    bad_setting(Settings::new().lambda(NAN), "lambda");
    bad_setting(Settings::new().reg(Regularizer::Beta(1.0)), "beta");
    bad_setting(Settings::new().reg(Regularizer::Quadratic), "free");
    bad_setting(Settings::new().l1(0.1), "l1");
    bad_setting(Settings::new().threads(0), "threads");

    let people = Matrix::from_fn(3_000_000, 1, |i, _| i as f64);
    assert_eq!(Problem::matched(&people, &people).unwrap_err().kind(), ErrorKind::TooLarge);
}

#[test]
fn a_type_with_no_mass_is_left_out() {
    each_backend(|settings| {
        for set in [CostSet::Symmetric, CostSet::Metric, CostSet::Euclidean] {
            let solution = converged(
                &Problem::new(matrix(&[[5.0, 0.0, 2.0], [0.0; 3], [1.0, 0.0, 7.0]])).cost(set),
                &settings,
            );
            assert_abs_diff_eq!(solution.cost()[(0, 2)], 1.431100, epsilon = 1e-6);
            assert!(solution.cost()[(0, 1)].is_nan() && solution.cost()[(2, 1)].is_nan());
            assert_warns(&solution, &["type 2"]);
        }
    });
}

#[test]
fn a_lone_zero_drops_nothing() {
    each_backend(|settings| {
        let solution = converged(
            &Problem::new(matrix(&[[5.0, 0.0, 2.0], [3.0, 4.0, 1.0], [1.0, 2.0, 6.0]])),
            &settings,
        );
        let expected = matrix(&[
            [0.0, 1.198224, 1.322289],
            [1.198224, 0.0, 1.210717],
            [1.322289, 1.210717, 0.0],
        ]);
        assert!(error(solution.cost(), &expected) < 1e-6 && solution.warnings().is_empty());
    });
}

#[test]
fn cells_beyond_the_range_of_f32_keep_their_cost() {
    each_backend(|settings| {
        for precision in [Precision::Double, Precision::Single] {
            let solution = converged(
                &Problem::new(matrix(&[[1.0, 1e-50], [1e-50, 1.0]])),
                &settings.clone().precision(precision),
            );
            assert_abs_diff_eq!(solution.cost()[(0, 1)], 115.129255, epsilon = 1e-6);
        }
    });
}

#[test]
fn the_iteration_limit_is_exact() {
    let problem = Problem::new(noisy_table(12, 0.3, 1)).start(Start::Zero);
    for method in [Method::Newton, Method::Ibcd] {
        let status = |max_iter| {
            invot::recover(&problem, &Settings::new().method(method).max_iter(max_iter))
                .unwrap()
                .status()
        };
        let solution = converged(&problem, &Settings::new().method(method));
        let needed = solution.iterations();
        assert_eq!(
            [status(1), status(needed - 1), status(needed)],
            [Status::MaxIterations, Status::MaxIterations, Status::Converged]
        );
        assert_eq!(solution.history().len(), needed + 1);
    }
}

#[test]
fn an_impossible_tolerance_ends_promptly_with_the_best_iterate() {
    let problem = Problem::new(noisy_table(50, 0.1, 2));
    let exact = converged(&problem, &Settings::new());
    each_backend(|settings| {
        for settings in
            [settings.clone().precision(Precision::Single).tol(1e-12), settings.tol(1e-30)]
        {
            let solution = invot::recover(&problem, &settings).unwrap();
            assert_eq!(solution.status(), Status::PrecisionLimit);
            assert!(solution.iterations() < 30 && error(solution.cost(), exact.cost()) < 1e-4);
        }
    });
}

#[test]
fn one_way_flows_are_fitted_in_the_limit() {
    let block = noisy_table(4, 0.3, 3);
    let table =
        Matrix::from_fn(8, 8, |i, j| if i >= 4 && j < 4 { 0.0 } else { block[(i % 4, j % 4)] });
    each_backend(|settings| {
        for set in [CostSet::Symmetric, CostSet::Metric] {
            let solution = converged(&Problem::new(&table).cost(set.clone()), &settings);
            assert_eq!(
                (solution.cost()[(0, 5)], solution.cost()[(5, 0)], solution.fitted()[(5, 0)]),
                (INF, INF, 0.0)
            );
            assert_warns(&solution, &["one way", "{5, 6, 7, 8}"]);
            if matches!(set, CostSet::Symmetric) {
                let within = Matrix::from_fn(4, 4, |i, j| solution.cost()[(i + 4, j + 4)]);
                assert!(error(&within, converged(&Problem::new(&block), &settings).cost()) < 1e-7);
                assert_eq!(solution.fitted()[(0, 5)], table[(0, 5)]);
            }
        }
    });
}

#[test]
fn an_empty_row_leaves_the_other_costs_alone() {
    let table = matrix(&[[5.0, 3.0, 2.0], [0.0; 3], [1.0, 4.0, 7.0]]);
    let solution = converged(&Problem::new(&table), &Settings::new());
    assert_abs_diff_eq!(solution.cost()[(0, 2)], 0.5 * 17.5f64.ln(), epsilon = 1e-8);
    assert!(error(&solution.fitted(), &table) < 1e-8);
    assert_warns(&solution, &["row 2"]);
}

#[test]
fn an_unobserved_diagonal_gives_one_representative() {
    let cost = paper_cost(7);
    let plan = exact_plan(Regularizer::Entropy, 1.0, &cost, &mut fastrand::Rng::with_seed(4));
    // On a complete graph the least-squares w ⊕ w has a closed form.
    let totals = &sums(&cost)[..7];
    let centred = |i: usize, j: usize| cost[(i, j)] - (totals[i] + totals[j]) / 5.0;
    let least = (0..49).filter(|k| k % 8 != 0).map(|k| centred(k / 7, k % 7)).fold(INF, f64::min);
    let expected = Matrix::from_fn(7, 7, |i, j| if i == j { 0.0 } else { centred(i, j) - least });
    each_backend(|settings| {
        let solution = converged(&Problem::new(&plan).exclude_diagonal(true), &settings);
        assert!(error(solution.cost(), &expected) < 1e-7);
        assert_abs_diff_eq!(solution.fitted()[(1, 4)], plan[(1, 4)], epsilon = 1e-10);
        assert_warns(&solution, &["w ⊕ w"]);
    });
}

/// A large enough constant makes any symmetric cost metric, and no diagonal resists it.
#[test]
fn without_a_diagonal_distances_fit_as_well_as_any_symmetric_cost() {
    let base = noisy_table(6, 0.3, 8);
    let gappy =
        Matrix::from_fn(6, 6, |i, j| if i + j == 5 && i * j == 0 { 0.0 } else { base[(i, j)] });
    for (table, words) in
        [(&base, "smallest constant added that makes it"), (&gappy, "only in the limit")]
    {
        let solve = |set| {
            converged(&Problem::new(table).cost(set).exclude_diagonal(true), &Settings::new())
        };
        for distances in [solve(CostSet::Metric), solve(CostSet::Euclidean)] {
            assert_abs_diff_eq!(
                distances.divergence(),
                solve(CostSet::Symmetric).divergence(),
                epsilon = 1e-12
            );
            assert_warns(&distances, &[words]);
        }
    }
    let cost = converged(
        &Problem::new(&base).cost(CostSet::Metric).exclude_diagonal(true),
        &Settings::new(),
    )
    .into_cost();
    let triples = (0..216)
        .map(|t| (t / 36, t / 6 % 6, t % 6))
        .filter(|&(i, j, k)| i != j && j != k && k != i);
    assert_abs_diff_eq!(
        triples.map(|(i, j, k)| cost[(i, j)] - cost[(i, k)] - cost[(k, j)]).fold(-INF, f64::max),
        0.0,
        epsilon = 1e-12
    );
}

/// As the link between two groups fades, the costs across it only gain a constant.
#[test]
fn groups_joined_by_faint_flows_are_still_balanced() {
    let base = noisy_table(8, 0.4, 5);
    let across = |faintness: f64| {
        let table = Matrix::from_fn(8, 8, |i, j| {
            base[(i, j)] * if (i < 4) == (j < 4) { 1.0 } else { faintness }
        });
        let cost =
            converged(&Problem::new(table), &Settings::new().backend(Backend::Cpu)).into_cost();
        Matrix::from_fn(4, 4, |i, j| cost[(i, j + 4)] + faintness.ln())
    };
    let limit = across(1e-7);
    for faintness in [1e-9, 1e-12, 1e-15, 1e-18, 1e-40, 1e-200] {
        assert!(error(&across(faintness), &limit) < 1e-6, "{faintness:e}");
    }
}

#[test]
fn an_exact_plan_whose_far_cells_underflow_keeps_its_near_costs() {
    let cost = paper_cost(40);
    let plan = Matrix::from_fn(40, 40, |i, j| {
        (0.7 * i as f64 - 0.2 * j as f64 - 1e4 * cost[(i, j)]).exp()
    });
    let solution = converged(&Problem::new(plan), &Settings::new().gamma(1e-4));
    assert_abs_diff_eq!(solution.cost()[(30, 35)], cost[(30, 35)], epsilon = 1e-12);
    assert_eq!(solution.cost()[(0, 39)], INF);
}

#[test]
fn a_feature_that_separates_the_zeros_is_named() {
    let names = ["embargo".to_string()];
    let problem = Problem::new(matrix(&[[5.0, 0.0], [3.0, 4.0]]))
        .cost(CostSet::Linear(vec![matrix(&[[0.0, 1.0], [0.0, 0.0]]).into()]))
        .feature_names(&names);
    each_backend(|settings| {
        for reg in REGULARIZERS {
            let solution = converged(&problem, &settings.clone().reg(reg));
            assert_eq!(
                (solution.coefficients()[0].estimate(), solution.cost()[(0, 1)]),
                (INF, INF)
            );
            assert!(error(&solution.fitted(), &matrix(&[[5.0, 0.0], [3.0, 4.0]])) < 1e-7);
            assert_warns(&solution, &["embargo", "separated"]);
        }
    });
}

#[test]
fn features_that_separate_together_leave_the_others_as_on_the_rest() {
    let (base, distance) = (noisy_table(6, 0.3, 6), paper_cost(6));
    let is_cut = |i, j| (i, j) == (0, 3) || (i, j) == (4, 1);
    let with =
        |value: f64| Matrix::from_fn(6, 6, |i, j| if is_cut(i, j) { value } else { base[(i, j)] });
    let wave = Matrix::from_fn(6, 6, |i, j| ((i * j) as f64).sin());
    let tilted = Matrix::from_fn(6, 6, |i, j| wave[(i, j)] + f64::from(is_cut(i, j)));
    let estimates = |table: Matrix, features: &[&Matrix]| {
        let problem = Problem::new(table)
            .cost(CostSet::Linear(features.iter().map(|&feature| feature.into()).collect()));
        converged(&problem, &Settings::new())
            .coefficients()
            .iter()
            .map(|coefficient| coefficient.estimate())
            .collect::<Vec<_>>()
    };
    let separated = estimates(with(0.0), &[&distance, &wave, &tilted]);
    assert_abs_diff_eq!(separated[0], estimates(with(NAN), &[&distance, &wave])[0], epsilon = 1e-6);
    assert_eq!(separated[1..], [-INF, INF]);
}

#[test]
fn unidentified_features_leave_the_others_as_without_them() {
    let (table, distance) = (noisy_table(6, 0.3, 7), paper_cost(6));
    let (size, twice) = (
        Matrix::from_fn(6, 6, |_, j| 1e6 + (j as f64).sqrt()),
        Matrix::from_fn(6, 6, |i, j| 2.0 * distance[(i, j)] + i as f64),
    );
    let positions = Matrix::from_fn(6, 1, |i, _| i as f64);
    let padded = Matrix::from_fn(6, 3, |i, k| if k == 0 { 0.1 } else { i as f64 });
    let bilinear = |features: &'_ Matrix| CostSet::Bilinear {
        row_features: features.clone().into(),
        col_features: positions.clone().into(),
    };
    let pairs = [
        (
            CostSet::Linear(vec![(&distance).into()]),
            CostSet::Linear(vec![(&size).into(), (&distance).into(), (&twice).into()]),
            "'x1', 'x3'",
        ),
        (bilinear(&positions), bilinear(&padded), "'u1:v1', 'u3:v1'"),
    ];
    each_backend(|settings| {
        for ((lean, full, names), excludes) in
            pairs.iter().flat_map(|pair| [(pair, false), (pair, true)])
        {
            let solve = |set: &CostSet| {
                converged(
                    &Problem::new(&table).cost(set.clone()).exclude_diagonal(excludes),
                    &settings,
                )
            };
            let (lean, full) = (solve(lean), solve(full));
            let [first, second, third] = full.coefficients() else {
                panic!("there are three features")
            };
            assert!(first.estimate().is_nan() && third.estimate().is_nan());
            assert_abs_diff_eq!(
                second.estimate(),
                lean.coefficients()[0].estimate(),
                epsilon = 1e-6
            );
            assert_abs_diff_eq!(
                second.std_error().unwrap(),
                lean.coefficients()[0].std_error().unwrap(),
                epsilon = 1e-6
            );
            assert_warns(&full, &[names, "not identified"]);
        }
    });
}

#[test]
fn a_free_cost_names_its_unobserved_cells_under_every_regularizer() {
    let problem = Problem::new(matrix(&[[5.0, NAN], [3.0, 4.0]])).cost(CostSet::Free);
    for reg in REGULARIZERS.into_iter().chain([Regularizer::Quadratic]) {
        let solution = converged(&problem, &Settings::new().reg(reg));
        assert!(solution.cost()[(0, 1)].is_nan());
        assert_warns(&solution, &["unobserved", "(1, 2)"]);
    }
}
