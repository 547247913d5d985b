//! The paper's experiments and theorems.

use approx::assert_abs_diff_eq;
use fastrand::Rng;
use invot::{CostSet, Matrix, Method, Problem, Regularizer, Settings, Status, Transport};

use crate::support::*;

#[test]
fn exact_plans_give_back_their_cost() {
    let mut rng = Rng::with_seed(1);
    for (n, reg) in [10, 50, 100].into_iter().flat_map(|n| REGULARIZERS.map(|reg| (n, reg))) {
        let (cost, settings) = (paper_cost(n), Settings::new().reg(reg));
        let (rows, cols) = (marginal(n, &mut rng), marginal(n, &mut rng));
        let solved =
            invot::forward(&Transport::new(&cost, &rows, &cols), &settings.clone().tol(1e-14))
                .unwrap();
        for plan in [exact_plan(reg, 1.0, &cost, &mut rng), solved.into_plan()] {
            for set in [CostSet::Symmetric, CostSet::Euclidean] {
                for method in [Method::Auto, Method::ClosedForm] {
                    let solution = converged(
                        &Problem::new(&plan).cost(set.clone()),
                        &settings.clone().method(method),
                    );
                    assert!(error(solution.cost(), &cost) < 1e-7, "{n} {reg:?} {set:?} {method}");
                }
            }
        }
    }
}

#[test]
fn the_closed_form_is_the_paper_s_formula_and_owns_up_to_noise() {
    let table = noisy_table(9, 0.05, 2);
    let formula = Matrix::from_fn(9, 9, |i, j| {
        (0.25 * (table[(i, i)] * table[(j, j)] / (table[(i, j)] * table[(j, i)])).ln()).max(0.0)
    });
    for backend in backends() {
        let solution = invot::recover(
            &Problem::new(&table),
            &Settings::new().gamma(0.5).method(Method::ClosedForm).backend(backend),
        )
        .unwrap();
        assert!(error(solution.cost(), &formula) < 1e-6, "{backend}");
        assert_eq!(solution.status(), Status::MaxIterations);
        assert_warns(&solution, &["not the exact plan"]);
    }
}

#[test]
fn every_method_gives_the_paper_s_free_cost() {
    let table = matrix(&[[4.0, 1.0, 2.0], [3.0, 8.0, 2.0]]);
    let expected = Matrix::from_fn(2, 3, |i, j| 2.0 * (8.0 / table[(i, j)]).ln());
    for method in [Method::Auto, Method::Ibcd, Method::Alternating] {
        let problem = Problem::new(&table).cost(CostSet::Free).start(invot::Start::Zero);
        assert!(
            error(
                converged(&problem, &Settings::new().gamma(2.0).method(method)).cost(),
                &expected
            ) < 1e-7
        );
    }
    let pooled = converged(
        &Problem::pooled([&table, &table]).cost(CostSet::Free),
        &Settings::new().gamma(2.0),
    );
    assert!(error(pooled.cost(), &expected) < 1e-7);
    assert_eq!(pooled.degrees_of_freedom(), Some(2));
}

#[test]
fn euclidean_costs_come_with_their_points() {
    let mut rng = Rng::with_seed(3);
    let points = Matrix::from_fn(12, 2, |_, _| rng.f64());
    let distances = |points: &Matrix| {
        Matrix::from_fn(12, 12, |i, j| {
            (0..points.cols()).map(|k| (points[(i, k)] - points[(j, k)]).powi(2)).sum()
        })
    };
    let (exact, settings) = (
        exact_plan(Regularizer::Entropy, 0.5, &distances(&points), &mut rng),
        Settings::new().gamma(0.5),
    );
    let noisy = Matrix::from_fn(12, 12, |i, j| exact[(i, j)] * (0.2 * normal(&mut rng)).exp());
    for table in [&exact, &noisy] {
        let solution = converged(&Problem::new(table).cost(CostSet::Euclidean), &settings);
        assert!(error(&distances(solution.coordinates().unwrap()), solution.cost()) < 1e-7);
        assert_eq!(solution.coordinates().unwrap().cols() == 2, *table == exact);
    }
}

#[test]
fn a_noisy_metric_obeys_every_triangle() {
    let cost =
        converged(&Problem::new(noisy_table(40, 0.1, 4)).cost(CostSet::Metric), &Settings::new())
            .into_cost();
    let slack = |k: usize| {
        cost[(k / 1600, k % 40)] + cost[(k % 40, k / 40 % 40)] - cost[(k / 1600, k / 40 % 40)]
    };
    assert!((0..64_000).map(slack).all(|slack| slack > -1e-8));
}

#[test]
fn check_tells_the_three_sets_apart() {
    let mut rng = Rng::with_seed(5);
    let star = Matrix::from_fn(4, 4, |i, j| {
        if i == j {
            0.0
        } else if i * j == 0 {
            1.0
        } else {
            3.5
        }
    });
    let bipartite = Matrix::from_fn(5, 5, |i, j| {
        if i == j {
            0.0
        } else if (i < 2) == (j < 2) {
            2.0
        } else {
            1.0
        }
    });
    let line = Matrix::from_fn(6, 6, |i, j| i.abs_diff(j) as f64);
    for reg in REGULARIZERS {
        for (cost, is_metric, is_euclidean) in [
            (&line, true, true),
            (&paper_cost(6), false, true),
            (&bipartite, true, false),
            (&star, false, false),
        ] {
            let plan = exact_plan(reg, 2.0, cost, &mut rng);
            let check = invot::check(
                &Problem::new(plan.to_nalgebra()),
                &Settings::new().reg(reg).gamma(2.0),
            )
            .unwrap();
            assert!(error(check.cost(), cost) < 1e-10);
            assert_eq!(
                (check.symmetric().is_ok(), check.metric().is_ok(), check.euclidean().is_ok()),
                (true, is_metric, is_euclidean)
            );
        }
    }
}

#[test]
fn check_names_the_cycle_that_a_symmetric_cost_cannot_explain() {
    let exact = exact_plan(Regularizer::Entropy, 0.1, &paper_cost(6), &mut Rng::with_seed(6));
    let tilted =
        Matrix::from_fn(6, 6, |i, j| exact[(i, j)] * if (i, j) == (2, 4) { 1.01 } else { 1.0 });
    let check = invot::check(&Problem::new(&tilted), &Settings::new()).unwrap();
    assert_eq!(check.symmetric().unwrap_err().types(), [0, 2, 4]);
}

#[test]
fn the_stability_bound_holds() {
    let mut rng = Rng::with_seed(7);
    for reg in REGULARIZERS {
        let cost = paper_cost(8);
        let other = Matrix::from_fn(8, 8, |i, j| {
            cost[(i, j)] + if i == j { 0.0 } else { 0.01 * ((i + j) % 3) as f64 }
        });
        let (rows, cols, settings) =
            (marginal(8, &mut rng), marginal(8, &mut rng), Settings::new().reg(reg).gamma(0.3));
        let plan = |cost| {
            invot::forward(&Transport::new(cost, &rows, &cols), &settings).unwrap().into_plan()
        };
        let bound = invot::stability_bound(plan(&cost), plan(&other), &settings).unwrap();
        assert!((0.02..0.2).contains(&bound), "{reg:?}: {bound}");
        assert!(invot::equivalence_gap(&cost, &other).unwrap() > 0.005);
    }
}

/// The paper's two examples: under the quadratic regularizer a whole ray of costs has one plan.
#[test]
fn sparse_quadratic_plans_do_not_determine_their_cost() {
    let (a, b) = (0.3, 0.6);
    let examples = [
        (matrix(&[[a, 0.0], [b - a, 1.0 - b]]), 0.5 + a - b),
        (matrix(&[[0.25, 0.5], [0.0, 0.25]]), 0.0),
        (matrix(&[[0.25, 0.0], [0.5, 0.25]]), 0.0),
    ];
    let settings = Settings::new().reg(Regularizer::Quadratic).tol(1e-12);
    for (plan, least) in examples {
        let marginals = sums(&plan);
        let assert_explains = |cost: &Matrix| {
            let found =
                invot::forward(&Transport::new(cost, &marginals[..2], &marginals[2..]), &settings)
                    .unwrap();
            assert_abs_diff_eq!(error(found.plan(), &plan), 0.0, epsilon = 1e-10);
        };
        [least, least + 0.5, least + 7.0]
            .iter()
            .for_each(|&off| assert_explains(&matrix(&[[0.0, off], [off, 0.0]])));

        let solution = converged(&Problem::new(&plan).cost(CostSet::Free), &settings);
        let &[empty] = solution.lower_bounds() else { panic!("one cell is empty") };
        assert_eq!(plan[empty], 0.0);
        assert_explains(solution.cost());
        assert_explains(&Matrix::from_fn(2, 2, |i, j| {
            solution.cost()[(i, j)] + f64::from((i, j) == empty)
        }));
    }
}

#[test]
fn check_names_the_first_cell_that_is_not_observed() {
    let (whole, holed) =
        (matrix(&[[9.0, 3.0], [2.0, 8.0]]), matrix(&[[9.0, f64::NAN], [2.0, 8.0]]));
    for (problem, cell) in [
        (Problem::new(&holed), "row 1, column 2"),
        (Problem::new(holed.to_nalgebra()), "row 1, column 2"),
        (Problem::new(&whole).exclude_diagonal(true), "row 1, column 1"),
    ] {
        let refusal = invot::check(&problem, &Settings::new()).unwrap_err().to_string();
        assert!(refusal.starts_with(cell), "{refusal}");
    }
}
