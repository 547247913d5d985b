//! Standard errors against a full Poisson model, and bootstrap intervals against simulation.

use std::ops::ControlFlow;
use std::sync::atomic::{AtomicUsize, Ordering};

use fastrand::Rng;
use invot::nalgebra::{DMatrix, DVector};
use invot::{
    CostSet, ErrorKind, Feature, Intervals, Matrix, Points, Problem, Regularizer, Resampling,
    Settings, Solution, SparseMatrix, Status, WarningKind,
};

use crate::support::{REGULARIZERS, backends, converged, matrix, normal};

fn distance(n: usize) -> Matrix {
    Matrix::from_fn(n, n, |i, j| (i.abs_diff(j) as f64).sqrt())
}

/// Counts of a few hundred about a plan of `distance`, with the spread of Poisson counts.
fn counts(n: usize, rng: &mut Rng) -> Matrix {
    let cost = distance(n);
    Matrix::from_fn(n, n, |i, j| {
        let mean = 1500.0 * (0.2 * i as f64 - 0.1 * j as f64 - cost[(i, j)]).exp();
        (mean + mean.sqrt() * normal(rng)).round().abs()
    })
}

fn edited(table: &Matrix, edits: &[((usize, usize), f64)]) -> Matrix {
    let entry =
        |i, j| edits.iter().find(|edit| edit.0 == (i, j)).map_or(table[(i, j)], |edit| edit.1);
    Matrix::from_fn(table.rows(), table.cols(), entry)
}

/// The errors of `pairs` from the inverse of the full information matrix, with a column for every
/// potential and each of those pairs, at γ = 1.
fn full_model_errors(solution: &Solution, pairs: &[(usize, usize)]) -> Vec<f64> {
    let (fitted, n) = (solution.fitted_tables(), solution.cost().rows());
    let size = pairs.len() + 2 * n * fitted.len();
    let mut information = DMatrix::zeros(size, size);
    for (t, cell) in (0..fitted.len()).flat_map(|t| (0..n * n).map(move |cell| (t, cell))) {
        let (i, j, first) = (cell / n, cell % n, pairs.len() + 2 * n * t);
        let row = DVector::from_fn(size, |k, _| {
            f64::from(
                k == first + i || k == first + n + j || pairs.get(k) == Some(&(i.min(j), i.max(j))),
            )
        });
        information += fitted[t][(i, j)].max(0.0) * &row * row.transpose();
    }
    let eigen = information.symmetric_eigen();
    let kept = || (0..size).filter(|&k| eigen.eigenvalues[k] > 1e-6);
    let variance = |p: usize| {
        kept().map(|k| eigen.eigenvectors[(p, k)].powi(2) / eigen.eigenvalues[k]).sum::<f64>()
    };
    (0..pairs.len()).map(|p| variance(p).sqrt()).collect()
}

fn pairs(n: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..n).flat_map(move |i| (i + 1..n).map(move |j| (i, j)))
}

#[test]
fn std_errors_match_the_full_poisson_model() {
    let mut rng = Rng::with_seed(1);
    let awkward = [((0, 2), f64::NAN), ((1, 4), 0.0), ((4, 1), 0.0), ((3, 0), 0.0)];
    let crowded = [((2, 3), 9000.0), ((3, 2), 7000.0)];
    let empty_row: Vec<_> = (0..5).map(|j| ((2, j), 0.0)).collect();
    let cases: [&[&[_]]; 5] =
        [&[&[]], &[&awkward], &[&crowded], &[&[], &awkward, &empty_row], &[&crowded, &crowded]];
    for (number, case) in cases.into_iter().enumerate() {
        let tables: Vec<_> = case.iter().map(|edits| edited(&counts(5, &mut rng), edits)).collect();
        let (problem, settings) = (Problem::pooled(&tables), Settings::new().gamma(0.5));
        let solution = converged(&problem, &settings);
        let errors = invot::cost_std_errors(&problem, &settings, &solution).unwrap();
        let (free, fixed): (Vec<_>, Vec<_>) =
            pairs(5).partition(|&pair| solution.cost()[pair].is_normal());
        assert_eq!(fixed.len(), [0, 1, 1, 0, 1][number]);
        assert!(fixed.iter().chain(&[(0, 0)]).all(|&pair| errors[pair].is_nan()));
        for (&(i, j), expected) in free.iter().zip(full_model_errors(&solution, &free)) {
            assert!(
                (errors[(j, i)] / (0.5 * expected) - 1.0).abs() < 1e-8,
                "case {number} at {i}, {j}"
            );
        }
    }
}

/// At an exact fit the delta method is the model's own formula, and needs no knowledge of how the
/// cost is normalised.
#[test]
fn std_errors_with_no_diagonal_are_those_of_the_cost_as_returned() {
    let mut rng = Rng::with_seed(2);
    let diagonal = |types: usize| (0..types).map(|i| ((i, i), f64::NAN)).collect::<Vec<_>>();
    let gaps = [diagonal(5), vec![((0, 3), 0.0), ((3, 0), 0.0), ((1, 2), f64::NAN)]].concat();
    for (count, edits) in [(1, diagonal(5)), (2, diagonal(5)), (1, diagonal(2)), (2, gaps)] {
        let tables: Vec<_> = (0..count).map(|_| edited(&counts(5, &mut rng), &edits)).collect();
        let settings = Settings::new().tol(1e-12);
        let exact = converged(&Problem::pooled(&tables), &settings).fitted_tables();
        let problem = Problem::pooled(&exact);
        let solution = converged(&problem, &settings);
        let mut variances = DMatrix::zeros(5, 5);
        for (t, cell) in (0..count).flat_map(|t| (0..25).map(move |cell| (t, (cell / 5, cell % 5))))
        {
            if exact[t][cell] > 0.0 {
                let mut nudged = exact.clone();
                nudged[t] = edited(&exact[t], &[(cell, exact[t][cell] * (1.0 + 1e-5))]);
                let moved = converged(&Problem::pooled(&nudged), &settings).cost().to_nalgebra();
                let slopes = (moved - solution.cost().to_nalgebra()) / 1e-5;
                variances += slopes.map(|slope| slope * slope / exact[t][cell]);
            }
        }
        let errors = invot::cost_std_errors(&problem, &settings, &solution).unwrap();
        for pair in pairs(5) {
            match solution.cost()[pair].is_normal() {
                true => assert!(
                    (errors[pair] / variances[pair].sqrt() - 1.0).abs() < 1e-4,
                    "{edits:?} at {pair:?}"
                ),
                false => assert!(errors[pair].is_nan()),
            }
        }
    }
}

#[test]
fn std_errors_send_other_models_to_the_bootstrap() {
    let table = counts(3, &mut Rng::with_seed(3));
    for (cost, settings, obstacle) in [
        (CostSet::Metric, Settings::new(), "cost metric"),
        (CostSet::Symmetric, Settings::new().reg(Regularizer::Burg), "reg burg"),
        (CostSet::Symmetric, Settings::new().lambda(1e-6), "lambda"),
    ] {
        let problem = Problem::new(&table).cost(cost);
        let refusal = invot::cost_std_errors(&problem, &settings, &converged(&problem, &settings));
        let message = refusal.unwrap_err().to_string();
        assert!(message.contains(obstacle) && message.contains("bootstrap"), "{message}");
    }
}

fn intervals(problem: &Problem, settings: &Settings, resampling: Resampling) -> Intervals {
    invot::bootstrap(problem, settings, &converged(problem, settings), resampling).unwrap()
}

#[test]
fn both_kinds_of_interval_cover_the_truth_95_times_in_100() {
    const TRIALS: u64 = 200;
    let (mut rng, truth, mut covered) = (Rng::with_seed(4), distance(4), [0.0; 2]);
    for trial in 0..TRIALS {
        let (table, settings) = (counts(4, &mut rng), Settings::new());
        let problem = Problem::new(&table);
        let solution = converged(&problem, &settings);
        let errors = invot::cost_std_errors(&problem, &settings, &solution).unwrap();
        let resampled = intervals(&problem, &settings, Resampling::new(200).seed(trial));
        let [lower, upper] = resampled.cost();
        for pair in pairs(4) {
            covered[0] +=
                f64::from((solution.cost()[pair] - truth[pair]).abs() < 1.96 * errors[pair]);
            covered[1] += f64::from((lower[pair]..upper[pair]).contains(&truth[pair]));
        }
    }
    let shares = covered.map(|count| count / (6 * TRIALS) as f64);
    assert!(shares.iter().all(|share| (0.92..0.975).contains(share)), "{shares:?}");
}

#[test]
fn every_cost_set_and_regularizer_has_intervals_about_its_estimate() {
    let mut rng = Rng::with_seed(5);
    let tables = [counts(4, &mut rng), edited(&counts(4, &mut rng), &[((0, 1), f64::NAN)])];
    let (feature, places) = (distance(4), Matrix::from_fn(4, 1, |i, _| i as f64));
    let sets = [
        CostSet::Symmetric,
        CostSet::Free,
        CostSet::Metric,
        CostSet::Euclidean,
        CostSet::Linear(vec![(&feature).into()]),
        CostSet::Bilinear { row_features: (&places).into(), col_features: (&places).into() },
    ];
    for (cost, reg) in sets.iter().flat_map(|cost| REGULARIZERS.map(|reg| (cost, reg))) {
        let (problem, settings) =
            (Problem::pooled(&tables).cost(cost.clone()), Settings::new().reg(reg));
        let solution = converged(&problem, &settings);
        let found = invot::bootstrap(&problem, &settings, &solution, Resampling::new(40)).unwrap();
        assert_eq!((found.failed(), found.warnings()), (0, &[][..]), "{cost:?} {reg:?}");
        let ([lower, upper], estimate) = (found.cost(), solution.cost()[(3, 1)]);
        assert!(lower[(3, 1)] < estimate && estimate < upper[(3, 1)], "{cost:?} {reg:?}");
        assert_eq!(found.coefficients().len(), solution.coefficients().len());
        for (coefficient, &(lower, upper)) in
            solution.coefficients().iter().zip(found.coefficients())
        {
            assert!((lower..upper).contains(&coefficient.estimate()));
        }
    }
}

#[test]
fn the_seed_alone_decides_the_intervals_on_every_backend() {
    let table = counts(6, &mut Rng::with_seed(6));
    let (problem, resampling) = (Problem::new(&table), Resampling::new(60).seed(9));
    let on =
        |settings: Settings, resampling| intervals(&problem, &settings, resampling).cost().clone();
    let single = on(Settings::new().threads(1), resampling);
    assert_eq!(single, on(Settings::new().threads(3), resampling));
    assert_ne!(single, on(Settings::new(), resampling.seed(10)));
    for backend in backends() {
        let [lower, _] = on(Settings::new().backend(backend), resampling);
        assert!((lower.to_nalgebra() - single[0].to_nalgebra()).amax() < 1e-7, "{backend}");
    }
}

#[test]
fn failed_resamples_are_counted_and_thin_cells_named() {
    // In 30% of the resamples one cell takes all the mass, which this regularizer refuses.
    let table = matrix(&[[4.0, 1.0], [0.0, 0.0]]);
    let (problem, settings) =
        (Problem::new(&table).cost(CostSet::Free), Settings::new().reg(Regularizer::FermiDirac));
    let found = intervals(&problem, &settings, Resampling::new(400));
    assert!((100..165).contains(&found.failed()) && found.resamples() == 400);
    assert!(
        found.warnings()[0].starts_with(&format!("{} of 400 resamples failed", found.failed()))
    );

    let table = matrix(&[[50.0, 9.0, 1.0], [7.0, 40.0, 6.0], [0.0, 8.0, 30.0]]);
    let problem = Problem::new(&table);
    let found = intervals(&problem, &Settings::new(), Resampling::new(100));
    assert!(found.cost()[0][(0, 2)].is_finite() && found.cost()[1][(0, 2)] == f64::INFINITY);

    let (solution, hasty) = (converged(&problem, &Settings::new()), Settings::new().max_iter(0));
    let table = counts(3, &mut Rng::with_seed(7));
    let found =
        invot::bootstrap(&Problem::new(&table), &hasty, &solution, Resampling::new(50)).unwrap();
    assert_eq!((found.failed(), found.status()), (50, Status::MaxIterations));
    assert!(found.cost()[0][(0, 1)].is_nan());
}

#[test]
fn the_callback_sees_each_resample_and_can_stop_them() {
    let table = counts(6, &mut Rng::with_seed(8));
    let (problem, counter) = (Problem::new(&table), AtomicUsize::new(0));
    let settings = Settings::new().threads(2).progress(move |progress| {
        match counter.fetch_add(usize::from(progress.finished()), Ordering::Relaxed) {
            ..100 => ControlFlow::Continue(()),
            _ => ControlFlow::Break(()),
        }
    });
    let solution = converged(&problem, &Settings::new());
    let found = invot::bootstrap(&problem, &settings, &solution, Resampling::new(500)).unwrap();
    assert_eq!((found.status(), found.failed()), (Status::Interrupted, 0));
    assert!((100..120).contains(&found.resamples()), "{}", found.resamples());
    assert!(found.cost()[0][(0, 1)].is_finite());
}

#[test]
fn the_bootstrap_refuses_what_is_not_counts() {
    let (table, names) = (matrix(&[[0.5, 2.0], [1.5, 4.0]]), ["a", "b"].map(String::from));
    let problem = Problem::new(&table).labels(&names, &names).exclude_diagonal(true);
    let (settings, solution) = (Settings::new(), converged(&problem, &Settings::new()));
    let refusal =
        invot::bootstrap(&problem, &settings, &solution, Resampling::new(50)).unwrap_err();
    assert!(
        refusal.to_string().contains("1.5 at row 'b', column 'a', which is not a count"),
        "{refusal}"
    );
    let refusal = invot::bootstrap(&problem, &settings, &solution, Resampling::new(1)).unwrap_err();
    assert_eq!(refusal.kind(), ErrorKind::InvalidSetting);
}

#[test]
fn a_problem_that_the_solution_does_not_solve_is_refused() {
    let (table, settings) = (counts(3, &mut Rng::with_seed(9)), Settings::new());
    let (small, endless) = (distance(2), edited(&table, &[((0, 1), f64::INFINITY)]));
    let solution = converged(&Problem::pooled([&table, &table]), &settings);
    let linear = CostSet::Linear(vec![distance(3).into()]);
    for (problem, words) in [
        (Problem::pooled([&table, &small]), "table 2 is 2×2"),
        (Problem::pooled([&table, &endless]), "row 1, column 2 is infinite"),
        (Problem::pooled([&table, &table]).cost(linear), "0 coefficients and the problem 1"),
    ] {
        let refusal = invot::bootstrap(&problem, &settings, &solution, Resampling::new(5));
        let message = refusal.unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }
}

/// Knuth's product of uniforms, a stretch of the mean at a time so that nothing underflows.
fn poisson(mean: f64, rng: &mut Rng) -> f64 {
    let stretches = (mean / 100.0).ceil();
    let mut draw = || {
        let (mut count, mut product) = (0.0, rng.f64());
        while product > (-mean / stretches).exp() {
            (count, product) = (count + 1.0, product * rng.f64());
        }
        count
    };
    (0..stretches as usize).map(|_| draw()).sum()
}

/// Flows of `size` people at a time, whose variance is so `size` times their mean.
fn flows_in_parties(n: usize, stayers: f64, size: f64, rng: &mut Rng) -> Matrix {
    let cost = distance(n);
    Matrix::from_fn(n, n, |i, j| size * poisson(stayers / size * (-cost[(i, j)]).exp(), rng))
}

fn is_overdispersed(problem: &Problem, settings: &Settings) -> bool {
    let solution = invot::recover(problem, settings).unwrap();
    let found = invot::bootstrap(problem, settings, &solution, Resampling::new(2)).unwrap();
    found.typed_warnings().iter().any(|warning| {
        warning.kind() == WarningKind::DoubtfulInterval && warning.text().contains("overdispersed")
    })
}

#[test]
fn overdispersed_flows_get_a_warning_under_every_cost_set_and_regularizer() {
    let mut rng = Rng::with_seed(10);
    let [money, people] = [(1e6, 1e4), (500.0, 1.0)]
        .map(|(stayers, size)| flows_in_parties(8, stayers, size, &mut rng));
    let (feature, places) = (distance(8), Matrix::from_fn(8, 1, |i, _| i as f64));
    let sets = [
        CostSet::Symmetric,
        CostSet::Free,
        CostSet::Metric,
        CostSet::Euclidean,
        CostSet::Linear(vec![(&feature).into()]),
        CostSet::Bilinear { row_features: (&places).into(), col_features: (&places).into() },
    ];
    for (cost, reg) in sets.iter().flat_map(|cost| REGULARIZERS.map(|reg| (cost, reg))) {
        let warns = |table| {
            is_overdispersed(&Problem::new(table).cost(cost.clone()), &Settings::new().reg(reg))
        };
        assert_eq!([warns(&money), warns(&people)], [true, false], "{cost:?} {reg:?}");
    }
}

#[test]
fn the_warning_tells_counts_from_parties_in_full_and_thin_tables() {
    const TRIALS: usize = 20;
    let (mut rng, settings) = (Rng::with_seed(11), Settings::new());
    for (n, stayers) in [(12, 300.0), (60, 8.0), (100, 2.0)] {
        for cost in [CostSet::Symmetric, CostSet::Linear(vec![distance(n).into()])] {
            let [counts, parties] = [1.0, 4.0].map(|size| {
                let warns = |_: &usize| {
                    let table = flows_in_parties(n, size * stayers, size, &mut rng);
                    is_overdispersed(&Problem::new(&table).cost(cost.clone()), &settings)
                };
                (0..TRIALS).filter(warns).count()
            });
            assert!(counts <= 1 && parties >= TRIALS - 2, "{n} types: {counts} and {parties}");
        }
    }
}

fn stored(table: &Matrix) -> SparseMatrix<'static> {
    let n = table.rows();
    let cells = (0..n * n).map(|cell| (cell / n, cell % n, table[(cell / n, cell % n)]));
    SparseMatrix::from_entries(n, n, cells.filter(|cell| cell.2 != 0.0)).unwrap()
}

#[track_caller]
fn assert_same_ends(found: &Intervals, expected: &Intervals) {
    for (found, expected) in found.cost().iter().zip(expected.cost()) {
        assert_eq!(found.rows(), expected.rows());
        for (a, b) in found.as_slice().iter().zip(expected.as_slice()) {
            assert!(a == b || (a - b).abs() < 1e-6 || (a.is_nan() && b.is_nan()), "{a} and {b}");
        }
    }
}

#[test]
fn a_sparse_table_has_the_intervals_of_the_dense_one() {
    let table = flows_in_parties(30, 40.0, 1.0, &mut Rng::with_seed(12));
    let empty_type: Vec<_> = (0..30).flat_map(|k| [((4, k), 0.0), ((k, 4), 0.0)]).collect();
    let table = edited(&edited(&table, &empty_type), &[((0, 1), f64::NAN)]);
    let (sparse, settings, resampling) = (stored(&table), Settings::new(), Resampling::new(50));
    let [found, expected] = [Problem::sparse(&sparse), Problem::new(&table)]
        .map(|problem| intervals(&problem, &settings, resampling));
    assert_same_ends(&found, &expected);
    assert_eq!(found.warnings(), expected.warnings());
    assert!(expected.sparse_cost().is_none());
    for (stored, dense) in found.sparse_cost().unwrap().iter().zip(found.cost()) {
        assert!(stored.values().len() < 30 * 30);
        assert!(stored.entries().all(|(i, j, end)| end.to_bits() == dense[(i, j)].to_bits()));
    }
}

#[test]
fn a_cost_that_is_never_stored_has_the_intervals_of_a_stored_one() {
    const TYPES: usize = 200;
    let mut rng = Rng::with_seed(13);
    let places = Matrix::from_fn(TYPES, 1, |i, _| i as f64);
    let gaps = Matrix::from_fn(TYPES, TYPES, |i, j| i.abs_diff(j) as f64);
    let table =
        Matrix::from_fn(TYPES, TYPES, |i, j| poisson(50.0 * (-gaps[(i, j)]).exp(), &mut rng));
    let sparse = stored(&table);
    let computed =
        Problem::sparse(&sparse).features([Feature::distance(Points::new(&places, &places))]);
    let (settings, resampling) = (Settings::new(), Resampling::new(10));
    assert!(converged(&computed, &settings).is_matrix_free());
    let dense = Problem::new(&table).features([Feature::new(&gaps)]);
    assert_same_ends(
        &intervals(&computed, &settings, resampling),
        &intervals(&dense, &settings, resampling),
    );
}

/// Each link of a chain is fitted exactly, so its cost is half a log odds ratio.
#[test]
fn std_errors_are_right_or_absent_across_a_faint_link() {
    for order in [[0, 1, 2, 3, 4], [4, 3, 2, 1, 0], [2, 4, 0, 1, 3]] {
        for power in 2..=18 {
            let big = 10f64.powi(power);
            let chain = matrix(&[
                [9.0 * big, 2.0 * big, 0.0, 0.0, 0.0],
                [big, 7.0 * big, 1.0, 0.0, 0.0],
                [0.0, 4.0, 8.0 * big, 3.0 * big, 0.0],
                [0.0, 0.0, big, 6.0 * big, 2.0],
                [0.0, 0.0, 0.0, 5.0, 30.0],
            ]);
            let table = Matrix::from_fn(5, 5, |i, j| chain[(order[i], order[j])]);
            let (problem, settings) = (Problem::new(&table), Settings::new());
            let solution = converged(&problem, &settings);
            let errors = invot::cost_std_errors(&problem, &settings, &solution).unwrap();
            for (i, j) in pairs(5).filter(|&pair| table[pair] > 0.0) {
                let cells = [(i, i), (i, j), (j, i), (j, j)];
                let expected =
                    0.5 * cells.iter().map(|&cell| table[cell].recip()).sum::<f64>().sqrt();
                let is_right = (errors[(i, j)] / expected - 1.0).abs() < 1e-3;
                let may_be_absent = power > 10 && errors[(i, j)].is_nan();
                assert!(
                    is_right || may_be_absent,
                    "{} for {expected} at 1e{power}",
                    errors[(i, j)]
                );
            }
        }
    }
}
