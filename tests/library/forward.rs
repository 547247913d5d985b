use approx::assert_abs_diff_eq;
use fastrand::Rng;
use invot::{Matrix, Problem, Regularizer, Settings, Status, Transport};

use crate::support::*;

const INF: f64 = f64::INFINITY;

fn all_regularizers() -> impl Iterator<Item = Regularizer> + Clone {
    REGULARIZERS.into_iter().chain([Regularizer::Quadratic])
}

/// Marginals and the form ψ′((u ⊕ v − C)/γ) together prove that a plan is optimal.
#[track_caller]
fn assert_optimal(
    cost: &Matrix,
    rows: &[f64],
    cols: &[f64],
    reg: Regularizer,
    gamma: f64,
    settings: Settings,
) {
    let plan =
        invot::forward(&Transport::new(cost, rows, cols), &settings.reg(reg).gamma(gamma)).unwrap();
    assert_eq!(
        plan.status(),
        Status::Converged,
        "{reg:?} at {gamma}: {:e} after {}",
        plan.residual(),
        plan.iterations()
    );
    for (sum, wanted) in sums(plan.plan()).iter().zip(rows.iter().chain(cols)) {
        assert!((sum - wanted).abs() <= 2e-8 * wanted, "{reg:?} at {gamma}: {sum} for {wanted}");
    }
    let (u, v) = (plan.row_potentials(), plan.col_potentials());
    let form = Matrix::from_fn(rows.len(), cols.len(), |i, j| {
        mass(reg, (u[i] + v[j] - cost[(i, j)]) / gamma)
    });
    assert!(error(plan.plan(), &form) < 1e-7, "{reg:?} at {gamma}");
}

#[test]
fn plans_are_optimal_for_every_regularizer_down_to_small_gamma() {
    let mut rng = Rng::with_seed(1);
    let cost = Matrix::from_fn(23, 37, |_, _| 3.0 + rng.f64());
    let (rows, cols) = (marginal(23, &mut rng), marginal(37, &mut rng));
    for (backend, reg) in
        backends().into_iter().flat_map(|backend| all_regularizers().map(move |reg| (backend, reg)))
    {
        for gamma in [10.0, 0.1, 1e-3] {
            assert_optimal(&cost, &rows, &cols, reg, gamma, Settings::new().backend(backend));
        }
    }
    let (rows, cols) = (marginal(120, &mut rng), marginal(120, &mut rng));
    for reg in REGULARIZERS {
        assert_optimal(&paper_cost(120), &rows, &cols, reg, 1e-5, Settings::new());
    }
}

#[test]
fn closed_cells_and_empty_types_get_no_flow() {
    let (mut rng, mut unconverged) = (Rng::with_seed(2), 0);
    for reg in all_regularizers().cycle().take(150) {
        let (m, n) = (rng.usize(2..9), rng.usize(2..9));
        let flows = Matrix::from_fn(m, n, |i, j| {
            if (i + j > 1) && rng.u8(..3) > 0 { 0.0 } else { 0.1 + rng.f64() }
        });
        let closed = [INF, 1e30][rng.usize(..2)];
        let cost = Matrix::from_fn(m, n, |i, j| {
            if flows[(i, j)] == 0.0 && rng.u8(..4) > 0 { closed } else { rng.f64() }
        });
        let marginals = sums(&flows);
        let plan = invot::forward(
            &Transport::new(&cost, &marginals[..m], &marginals[m..]),
            &Settings::new().reg(reg),
        )
        .unwrap();
        assert!(
            plan.status() == Status::Converged || closed < INF,
            "{reg:?} {cost:?} {marginals:?}"
        );
        unconverged += usize::from(plan.status() != Status::Converged);
        if plan.status() == Status::Converged {
            sums(plan.plan())
                .iter()
                .zip(&marginals)
                .for_each(|(sum, wanted)| assert_abs_diff_eq!(sum, wanted, epsilon = 1e-6));
            assert!(
                (0..m * n).all(|k| cost.as_slice()[k] < INF || plan.plan().as_slice()[k] == 0.0)
            );
        }
    }
    // A cost of 1e30 that the marginals need is out of reach.
    assert!(unconverged <= 3, "{unconverged} of 150 did not converge");
}

#[test]
fn a_tiny_gamma_gives_the_unregularized_plan() {
    let (cost, half) = (matrix(&[[1.0, 2.0], [2.0, 1.0]]), [0.5, 0.5]);
    for backend in backends() {
        let plan = invot::forward(
            &Transport::new(&cost, &half, &half),
            &Settings::new().gamma(1e-4).backend(backend),
        )
        .unwrap();
        assert_eq!(plan.status(), Status::Converged);
        assert!(error(plan.plan(), &matrix(&[[0.5, 0.0], [0.0, 0.5]])) < 1e-8);
    }
}

#[test]
fn marginals_rounded_to_f32_are_accepted() {
    let plan = invot::forward(
        &Transport::new(paper_cost(5), &[f64::from(0.2f32); 5], &[0.2; 5]),
        &Settings::new(),
    );
    assert_eq!(plan.unwrap().status(), Status::Converged);
}

#[test]
fn impossible_problems_say_why() {
    let message = |cost: Matrix, rows: &[f64], cols: &[f64]| {
        invot::forward(&Transport::new(cost, rows, cols), &Settings::new()).unwrap_err().to_string()
    };
    let unequal = message(paper_cost(2), &[40.0, 60.0], &[50.0, 51.0]);
    assert!(unequal.contains("100") && unequal.contains("101"), "{unequal}");
    let blocked = message(matrix(&[[0.0, INF], [INF, 0.0]]), &[1.0, 2.0], &[2.0, 1.0]);
    assert!(blocked.contains("no plan exists") && blocked.contains("row 2"), "{blocked}");
    assert!(message(paper_cost(2), &[1.0, -1.0], &[1.0, 1.0]).contains("row 2"));
    assert!(message(matrix(&[[0.0, -INF]]), &[1.0], &[0.5, 0.5]).contains("row 1, column 2"));
}

#[test]
fn a_recovered_cost_predicts_its_own_fit() {
    let table = matrix(&[
        [9.0, 0.0, 2.0, 0.0, 1.0],
        [0.0; 5],
        [1.0, 0.0, 7.0, 3.0, 2.0],
        [0.0, 0.0, 2.0, 8.0, 1.0],
        [3.0, 0.0, 1.0, 4.0, 6.0],
    ]);
    let (solution, marginals) = (converged(&Problem::new(&table), &Settings::new()), sums(&table));
    assert!(solution.cost()[(0, 3)] == INF && solution.cost()[(0, 1)].is_nan());
    let plan = invot::forward(
        &Transport::new(solution.cost(), &marginals[..5], &marginals[5..]),
        &Settings::new(),
    )
    .unwrap();
    assert!(error(plan.plan(), &solution.fitted()) < 1e-7);
}

/// A mass is then a difference of potentials and cost that are ten orders above it.
#[test]
fn quadratic_plans_converge_with_light_types_and_a_small_gamma() {
    for seed in seeds(100) {
        let mut rng = Rng::with_seed(seed);
        let [rows, cols] = [(); 2].map(|()| {
            let masses: Vec<f64> = (0..rng.usize(2..10)).map(|_| 1e6f64.powf(rng.f64())).collect();
            masses.iter().map(|mass| mass / masses.iter().sum::<f64>()).collect::<Vec<_>>()
        });
        let cost = Matrix::from_fn(rows.len(), cols.len(), |_, _| 10.0 * rng.f64());
        let gamma = 1e-4f64.powf(rng.f64());
        assert_optimal(&cost, &rows, &cols, Regularizer::Quadratic, gamma, Settings::new());
    }
}

/// Whole numbers add up exactly, so a table is the plan of the cost that its own levels make.
#[test]
fn faint_links_between_blocks_are_right_to_their_own_size() {
    let cases = backends()
        .into_iter()
        .flat_map(|backend| all_regularizers().map(move |reg| (backend, reg)));
    for (seed, (backend, reg)) in cases.cycle().take(60).enumerate() {
        let mut rng = Rng::with_seed(seed as u64);
        let (n, blocks) = (rng.usize(12..60), rng.usize(2..5));
        let heavy = 10f64.powi(rng.i32(2..10));
        let flows = Matrix::from_fn(n, n, |i, j| match i % blocks == j % blocks {
            true => (heavy * normal(&mut rng).exp()).ceil(),
            false => f64::from(i.abs_diff(j) == 1 && i.max(j) < blocks) * f64::from(rng.u8(1..9)),
        });
        let totals = sums(&flows);
        let total: f64 = totals[..n].iter().sum();
        let level = |x: f64| match reg {
            Regularizer::Entropy => x.ln(),
            Regularizer::Burg => 1.0 - 1.0 / x,
            Regularizer::FermiDirac => (x / (1.0 - x)).ln(),
            Regularizer::Beta(beta) => (x.powf(beta - 1.0) - 1.0) / (beta - 1.0),
            _ => x,
        };
        // A term for each line hides the answer from the start, and keeps the digits of each level.
        let size = if reg == Regularizer::Quadratic { 1.0 / total } else { 3.0 };
        let terms: Vec<f64> = (0..2 * n).map(|_| size * normal(&mut rng)).collect();
        let cost = Matrix::from_fn(n, n, |i, j| match flows[(i, j)] {
            0.0 => INF,
            flow => terms[i] + terms[n + j] - level(flow / total),
        });
        let transport = Transport::new(&cost, &totals[..n], &totals[n..]);
        let plan = invot::forward(&transport, &Settings::new().reg(reg).backend(backend)).unwrap();
        assert_eq!(plan.status(), Status::Converged, "seed {seed}");
        // A quadratic flow is a difference of levels, and the cost holds those to their rounding.
        let rounding = f64::from(reg == Regularizer::Quadratic) * f64::EPSILON * total;
        for (found, wanted) in plan.plan().as_slice().iter().zip(flows.as_slice()) {
            assert!(
                (found - wanted).abs() <= 2e-6 * wanted + rounding,
                "seed {seed}: {found} for {wanted}"
            );
        }
    }
}

/// The marginals alone decide how much must cross, however high its cost.
#[test]
fn a_surplus_far_below_the_tolerance_still_crosses_a_costly_border() {
    let cost = Matrix::from_fn(6, 6, |i, j| if i / 3 == j / 3 { 0.0 } else { 2000.0 });
    let (mut rows, mut cols) = ([1e10; 6], [1e10; 6]);
    rows[0] += 9.0;
    cols[5] += 9.0;
    let plan = invot::forward(&Transport::new(&cost, &rows, &cols), &Settings::new()).unwrap();
    assert_eq!(plan.status(), Status::Converged);
    assert_abs_diff_eq!(plan.plan()[(1, 4)], 1.0, epsilon = 1e-6);
}
