//! What pooled tables leave infinite or unidentified, against the rank of their whole design.

use approx::assert_relative_eq;
use fastrand::Rng;
use invot::{Backend, CostSet, Matrix, Problem, Settings, Solution};
use nalgebra::DMatrix;

use crate::support::{assert_warns, backends, converged, matrix};

#[test]
fn a_cost_that_the_potentials_can_make_up_for_is_unknown() {
    let tables = [matrix(&[[5.0, 2.0], [0.0, 0.0]]), matrix(&[[0.0, 0.0], [3.0, 5.0]])];
    for backend in backends() {
        let solution = converged(&Problem::pooled(&tables), &Settings::new().backend(backend));
        assert!(solution.cost()[(0, 1)].is_nan());
        assert_warns(&solution, &["NaN", "do not identify"]);
    }
}

#[test]
fn degrees_of_freedom_count_what_the_tables_share() {
    let tables = [
        matrix(&[[5.0, 1.0, 0.0], [1.0, 5.0, 0.0], [0.0, 0.0, 5.0]]),
        matrix(&[[5.0, 2.0, 0.0], [3.0, 5.0, 1.0], [0.0, 0.0, 5.0]]),
    ];
    let solution = converged(&Problem::pooled(&tables), &Settings::new());
    assert_relative_eq!(solution.deviance().unwrap(), 0.937028, max_relative = 1e-6);
    assert_eq!(solution.degrees_of_freedom(), Some(1));
}

/// A row for each cell with a positive fit, and a column for each potential and then each cost.
fn design(solution: &Solution, n: usize, is_symmetric: bool) -> DMatrix<f64> {
    let (fits, mut rows) = (solution.fitted_tables(), Vec::new());
    let first_cost = 2 * n * fits.len();
    for (t, i, j) in (0..fits.len() * n * n).map(|k| (k / (n * n), k / n % n, k % n)) {
        let fitted = fits[t][(i, j)];
        assert!(!(0.0 < fitted && fitted < 1e-7), "a zero was left on its way to a fit of 0");
        if fitted > 0.0 {
            let mut row = vec![0.0; first_cost + n * n];
            (row[2 * n * t + i], row[2 * n * t + n + j]) = (1.0, 1.0);
            let site = if is_symmetric { i.min(j) * n + i.max(j) } else { i * n + j };
            row[first_cost + site] = f64::from(!is_symmetric || i != j);
            rows.extend(row);
        }
    }
    DMatrix::from_row_slice(rows.len() / (first_cost + n * n), first_cost + n * n, &rows)
}

#[test]
fn sparse_tables_have_the_freedom_and_the_costs_that_their_design_gives() {
    let (mut infinite, mut unknown) = (0, 0);
    for seed in 0..600 {
        let mut rng = Rng::with_seed(seed);
        let (n, count, zeros) = (rng.usize(2..6), rng.usize(2..4), rng.u8(2..7));
        let (is_symmetric, has_diagonal) = (seed % 4 != 0, seed % 3 != 0);
        let mut table = |_| {
            Matrix::from_fn(n, n, |i, j| match rng.u8(..11) {
                _ if (i, j) == (0, 1) => 3.0,
                _ if i == j && seed % 2 == 0 => 40.0,
                draw if draw < zeros => 0.0,
                10 => f64::NAN,
                _ => rng.u8(1..9).into(),
            })
        };
        let tables: Vec<Matrix> = (0..count).map(&mut table).collect();
        let cost = if is_symmetric { CostSet::Symmetric } else { CostSet::Free };
        let problem = Problem::pooled(&tables).cost(cost).exclude_diagonal(!has_diagonal);
        let solution = invot::recover(&problem, &Settings::new().backend(Backend::Cpu)).unwrap();
        assert_eq!(solution.status(), invot::Status::Converged, "seed {seed}: {tables:?}");
        let design = design(&solution, n, is_symmetric);
        let rank = design.rank(1e-9);
        assert_eq!(solution.degrees_of_freedom(), Some(design.nrows() - rank), "seed {seed}");
        let is_loose = solution.warnings().iter().any(|warning| warning.contains("w ⊕ w"));
        for (i, j) in
            (0..n).flat_map(|j| (0..j).map(move |i| (i, j))).filter(|_| is_symmetric && !is_loose)
        {
            let (column, cost) = (2 * n * count + i * n + j, solution.cost()[(i, j)]);
            let is_identified = design.clone().remove_column(column).rank(1e-9) < rank;
            assert_eq!(cost.is_finite(), is_identified, "seed {seed}, ({i}, {j}): {tables:?}");
            infinite += usize::from(cost == f64::INFINITY && design.column(column).sum() > 0.0);
            unknown += usize::from(cost.is_nan());
        }
    }
    assert!(infinite > 20 && unknown > 20, "{infinite} and {unknown}");
}

/// These tables do not identify their one odds ratio, and any one NaN among its cells says so.
#[test]
fn a_free_cost_leaves_some_cell_open_in_any_order_and_fits_the_same() {
    let tables = [matrix(&[[f64::NAN, 4.0], [0.0, 8.0]]), matrix(&[[3.0, 0.0], [2.0, 2.0]])];
    let turn = |table: &Matrix| Matrix::from_fn(2, 2, |i, j| table[(1 - i, 1 - j)]);
    let turned = tables.each_ref().map(turn);
    let [one, other] = [&tables, &turned]
        .map(|tables| converged(&Problem::pooled(tables).cost(CostSet::Free), &Settings::new()));
    for solution in [&one, &other] {
        assert_eq!(solution.cost().as_slice().iter().filter(|cost| cost.is_nan()).count(), 1);
    }
    assert_relative_eq!(turn(&one.fitted()).as_slice(), other.fitted().as_slice(), epsilon = 1e-7);
}

/// The third type sends in one table and receives in the other, so it can move away for ever. Its
/// flows then shape nothing but the rest of its own row and column.
#[test]
fn a_type_that_pooled_tables_let_go_has_infinite_distances() {
    let tables = [
        matrix(&[[90.0, 10.0, 0.0], [10.0, 90.0, 0.0], [2.0, 2.0, 50.0]]),
        matrix(&[[90.0, 10.0, 3.0], [10.0, 90.0, 3.0], [0.0, 0.0, 50.0]]),
    ];
    for set in [CostSet::Metric, CostSet::Euclidean] {
        let solution = converged(&Problem::pooled(&tables).cost(set), &Settings::new());
        assert_relative_eq!(solution.cost()[(0, 1)], 9f64.ln(), max_relative = 1e-7);
        assert_eq!([solution.cost()[(0, 2)], solution.cost()[(1, 2)]], [f64::INFINITY; 2]);
        assert!(solution.deviance().unwrap() < 1e-8);
    }
}

/// A ridge has no limits to find, and a faint one comes as near the best fit as one likes.
#[test]
fn the_limits_of_pooled_distances_are_those_that_a_faint_ridge_tends_to() {
    let (mut unconverged, mut limits) = (0, 0);
    for seed in 0..80 {
        let mut rng = Rng::with_seed(seed / 2);
        let (n, count) = (rng.usize(3..6), rng.usize(2..4));
        let mut table = |_| {
            Matrix::from_fn(n, n, |i, j| match i == j {
                true => rng.u8(20..90).into(),
                false => f64::from(rng.u8(..5) == 0) * f64::from(rng.u8(1..4)),
            })
        };
        let tables: Vec<Matrix> = (0..count).map(&mut table).collect();
        let set = if seed % 2 == 0 { CostSet::Metric } else { CostSet::Euclidean };
        let problem = Problem::pooled(&tables).cost(set);
        let [limit, near] = [0.0, 1e-13]
            .map(|lambda| invot::recover(&problem, &Settings::new().lambda(lambda)).unwrap());
        unconverged += usize::from(limit.status() != invot::Status::Converged);
        limits += usize::from(limit.warnings().iter().any(|text| text.contains("run off")));
        let gap = near.deviance().unwrap() - limit.deviance().unwrap();
        assert!((-1e-6..0.02).contains(&gap), "seed {seed}: {gap}");
    }
    assert!(unconverged <= 1 && limits >= 10, "{unconverged} unconverged, {limits} limits");
}
