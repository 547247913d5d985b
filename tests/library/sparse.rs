//! Sparse tables: the same answers as dense ones, and sizes that no dense table reaches.

use fastrand::Rng;
use invot::{
    Backend, CostSet, ErrorKind, Matrix, Method, Precision, Problem, Regularizer, Settings,
    Solution, SparseMatrix, Start, Status,
};

use crate::support::{REGULARIZERS, backends, converged, has_gpu, normal, seeds};

fn sparse(table: &Matrix) -> SparseMatrix<'static> {
    let (rows, cols) = (table.rows(), table.cols());
    let cells = table.as_slice().iter().enumerate().map(|(k, &count)| (k / cols, k % cols, count));
    // A few zeros are stored, which must make no difference.
    let stored = cells.filter(|&(i, j, count)| count != 0.0 || (i + 2 * j) % 7 == 0);
    SparseMatrix::from_entries(rows, cols, stored).unwrap()
}

#[track_caller]
fn assert_close(actual: &Matrix, expected: &Matrix, tolerance: f64, case: &str) {
    assert_eq!((actual.rows(), actual.cols()), (expected.rows(), expected.cols()));
    let finite = expected.as_slice().iter().filter(|value| value.is_finite());
    let scale = finite.fold(1.0f64, |scale, value| scale.max(value.abs()));
    for (cell, (a, b)) in actual.as_slice().iter().zip(expected.as_slice()).enumerate() {
        let is_close = a == b || (a.is_nan() && b.is_nan()) || (a - b).abs() <= tolerance * scale;
        assert!(is_close, "{a} is not {b} at cell {cell} of {case}");
    }
}

/// Counts with zeros, one-way flows, components, empty types and at times holes.
fn awkward_table(rng: &mut Rng) -> Matrix {
    let n = rng.usize(1..14);
    let (density, holes) = (rng.f64(), if rng.bool() { 0.0 } else { 0.2 * rng.f64() });
    let stayers = [0.0, 3.0, 100.0][rng.usize(..3)];
    Matrix::from_fn(n, n, |i, j| match rng.f64() {
        draw if draw < holes => f64::NAN,
        draw if i == j && draw < 0.9 => (stayers * rng.f64()).ceil(),
        _ if i != j && rng.f64() < density => f64::from(rng.u8(1..20)),
        _ => 0.0,
    })
}

#[test]
fn every_table_gets_the_dense_answer() {
    let cases = seeds(600);
    let (backends, mut unsettled) = (backends(), 0);
    for seed in cases.clone() {
        let mut rng = Rng::with_seed(seed);
        let table = awkward_table(&mut rng);
        let diagonal: Vec<f64> = (0..table.rows()).map(|_| rng.f64()).collect();
        let (excludes, fixes_diagonal) = (rng.bool(), rng.u8(..4) == 0);
        let reg = if rng.bool() { Regularizer::Entropy } else { REGULARIZERS[rng.usize(..4)] };
        let settings = Settings::new().reg(reg).gamma([1.0, 0.3][rng.usize(..2)]).tol(1e-10);
        let backend =
            if seed % 8 == 0 { backends[rng.usize(..backends.len())] } else { Backend::Cpu };
        let [dense, sparse] =
            [(Problem::new(&table), Backend::Cpu), (Problem::sparse(sparse(&table)), backend)].map(
                |(problem, backend)| {
                    let problem =
                        if fixes_diagonal { problem.diagonal(&diagonal) } else { problem };
                    invot::recover(
                        &problem.exclude_diagonal(excludes),
                        &settings.clone().backend(backend),
                    )
                },
            );
        let (Ok(dense), Ok(sparse)) = (&dense, &sparse) else {
            assert_eq!(dense.err(), sparse.err());
            continue;
        };
        assert!(sparse.sparse_cost().is_some() && dense.sparse_cost().is_none());
        if dense.status() != Status::Converged || sparse.status() != Status::Converged {
            unsettled += usize::from(dense.status() == Status::Converged);
            continue;
        }
        let case = format!("seed {seed}, {reg:?} on {backend}: {table:?}");
        assert_close(sparse.cost(), dense.cost(), 1e-7, &case);
        assert_close(&sparse.fitted(), &dense.fitted(), 1e-7, &case);
        assert_eq!(sparse.warnings(), dense.warnings(), "{case}");
        assert_eq!(sparse.degrees_of_freedom(), dense.degrees_of_freedom(), "{case}");
        let statistics = |fit: &Solution| {
            Matrix::from_rows(&[[fit.divergence(), fit.deviance().unwrap_or(0.0)]]).unwrap()
        };
        assert_close(&statistics(sparse), &statistics(dense), 1e-7, &case);
    }
    assert!(100 * unsettled <= cases.count(), "{unsettled} converged only as dense tables");
}

/// Noisy flows between the neighbours of a grid, with `stayers` on the diagonal.
fn grid(width: usize, height: usize, stayers: f64) -> SparseMatrix<'static> {
    let (n, mut rng) = (width * height, Rng::with_seed(1));
    let along = (1..n).filter(|i| i % width > 0).map(|i| (i - 1, i));
    let links = along.chain((width..n).map(|i| (i - width, i))).flat_map(|(i, j)| [(i, j), (j, i)]);
    let flows = links.map(|(i, j)| (i, j, (10.0 * (0.5 * normal(&mut rng)).exp()).ceil()));
    SparseMatrix::from_entries(n, n, flows.chain((0..n).map(|i| (i, i, stayers)))).unwrap()
}

#[test]
fn a_large_grid_takes_few_products_and_keeps_its_marginals() {
    let table = grid(120, 120, 30.0);
    for excludes in [false, true] {
        let problem = Problem::sparse(&table).exclude_diagonal(excludes);
        let solution = converged(&problem, &Settings::new());
        assert!(solution.work().hessian_products < 40 * solution.iterations());
        let mut gaps = vec![0.0; 2 * table.rows()];
        for (i, j, fitted) in solution.sparse_fitted().unwrap().entries() {
            let gap = fitted - table.get(i, j).unwrap();
            (gaps[i], gaps[table.rows() + j]) = (gaps[i] + gap, gaps[table.rows() + j] + gap);
        }
        assert!(gaps.iter().all(|gap| gap.abs() < 1e-6));
        // Each square of the grid is one independent cycle.
        assert_eq!(solution.degrees_of_freedom(), Some(119 * 119));
    }
}

#[test]
fn the_gpu_solves_small_and_wide_grids_in_both_precisions() {
    if !has_gpu() {
        return;
    }
    // The second is too wide for the device's own conjugate gradients.
    for table in [grid(8, 8, 30.0), grid(200, 3, 30.0)] {
        let problem = Problem::sparse(&table);
        let expected = converged(&problem, &Settings::new());
        for (precision, tolerance) in [(Precision::Double, 1e-7), (Precision::Single, 1e-4)] {
            let settings = Settings::new().backend(Backend::Gpu).precision(precision);
            let solution = converged(&problem, &settings);
            assert!(solution.backend() == Backend::Gpu && solution.gpu_iterations() > 2);
            assert_close(solution.cost(), expected.cost(), tolerance, "the cost");
        }
    }
}

/// One flow each way joins the halves, and the diagonal of the Hessian all but hides its error.
#[test]
fn a_thin_bridge_between_heavy_halves_has_its_closed_form() {
    let (half, n) = (grid(40, 40, 1e3), 1600);
    let halves = half.entries().flat_map(|(i, j, count)| [(i, j, count), (n + j, n + i, count)]);
    let bridge = [(0, n, 0.2), (n, 0, 0.05)];
    let table = SparseMatrix::from_entries(2 * n, 2 * n, halves.chain(bridge)).unwrap();
    let solution = converged(&Problem::sparse(&table), &Settings::new());
    assert!((solution.sparse_cost().unwrap().get(0, n).unwrap() - 1e4f64.ln()).abs() < 1e-8);
}

#[test]
fn a_long_chain_with_drift_has_its_closed_form() {
    let (n, lean) = (5_000, |i: usize| 1.0 + (i * i % 7) as f64);
    let moves = (1..n).flat_map(|i| [(i - 1, i, 4.0 * lean(i)), (i, i - 1, 4.0 / lean(i))]);
    let table =
        SparseMatrix::from_entries(n, n, moves.chain((0..n).map(|i| (i, i, 40.0)))).unwrap();
    let solution = converged(&Problem::sparse(&table), &Settings::new());
    for (i, j, cost) in solution.sparse_cost().unwrap().entries() {
        assert!((cost - if i == j { 0.0 } else { 10f64.ln() }).abs() < 1e-8, "{cost} at {i}, {j}");
    }
}

#[test]
fn groups_joined_by_faint_flows_get_the_dense_answer() {
    let mut rng = Rng::with_seed(2);
    let table = Matrix::from_fn(24, 24, |i, j| match (i / 6 == j / 6, i.abs_diff(j)) {
        (true, 0) => 50.0,
        (true, _) => 1.0 + rng.f64(),
        (false, 6) => 1e-18 * (0.1 + rng.f64()) * if i < j { 9.0 } else { 1.0 },
        (false, _) => 0.0,
    });
    let [dense, sparse] = [Problem::new(&table), Problem::sparse(sparse(&table))]
        .map(|problem| converged(&problem, &Settings::new()));
    assert_close(sparse.cost(), dense.cost(), 1e-8, "the cost");
    assert_close(&sparse.fitted(), &dense.fitted(), 1e-8, "the fit");
}

#[test]
fn what_needs_every_cell_goes_dense_if_small_and_is_refused_if_large() {
    let (small, large) = (grid(3, 2, 50.0), grid(300, 300, 50.0));
    let dense = Matrix::from_fn(6, 6, |i, j| small.get(i, j).unwrap_or(0.0));
    let plain = Settings::new();
    for (cost, start, settings, named) in [
        (CostSet::Metric, Start::ClosedForm, plain.clone(), "cost metric"),
        (CostSet::Symmetric, Start::ClosedForm, plain.clone().lambda(1e-3), "lambda"),
        (CostSet::Symmetric, Start::ClosedForm, plain.clone().method(Method::Ibcd), "method ibcd"),
        (CostSet::Symmetric, Start::Zero, plain.clone(), "start"),
    ] {
        let [expected, actual, refused] =
            [Problem::new(&dense), Problem::sparse(&small), Problem::sparse(&large)].map(
                |problem| {
                    invot::recover(&problem.cost(cost.clone()).start(start.clone()), &settings)
                },
            );
        assert_eq!(actual.unwrap().cost(), expected.unwrap().cost());
        let error = refused.unwrap_err();
        assert_eq!(error.kind(), ErrorKind::TooLarge);
        assert!(
            error.to_string().contains(named) && error.to_string().contains("64.8 GB"),
            "{error}"
        );
    }
}

#[test]
fn a_dense_result_with_no_room_is_refused_with_its_size() {
    let n = 1_000_000;
    let table = SparseMatrix::from_entries(n, n, [(0, 1, 2.0), (1, 0, 3.0)]).unwrap();
    let solution = converged(&Problem::sparse(table).exclude_diagonal(true), &Settings::new());
    assert_eq!((solution.shape(), solution.sparse_cost().unwrap().values().len()), ((n, n), 2));
    for error in [solution.try_cost().unwrap_err(), solution.try_fitted().unwrap_err()] {
        assert!(error.kind() == ErrorKind::TooLarge && error.to_string().contains("8000.0 GB"));
    }
    assert_eq!((solution.cost().rows(), solution.fitted_tables().len()), (0, 0));
}

#[test]
fn a_solve_can_be_stopped_and_taken_up_again() {
    let table = grid(30, 30, 50.0);
    let problem = Problem::sparse(&table);
    let impatient = Settings::new().progress(|progress| match progress.iteration() {
        0 | 1 => std::ops::ControlFlow::Continue(()),
        _ => std::ops::ControlFlow::Break(()),
    });
    let stopped = invot::recover(&problem, &impatient).unwrap();
    assert_eq!(stopped.status(), Status::Interrupted);
    let dense = Matrix::from_fn(900, 900, |i, j| table.get(i, j).unwrap_or(0.0));
    let [own, of_dense] = [&problem, &Problem::new(&dense)]
        .map(|problem| invot::kkt_residual(problem, &Settings::new(), &stopped).unwrap());
    // The residual at zero of a large dense table is only estimated.
    assert!(own > 0.0 && (own / of_dense - 1.0).abs() < 1e-2, "{own} {of_dense}");
    let cold = converged(&problem, &Settings::new());
    let warm = converged(&problem.start(Start::Solution(&stopped)), &Settings::new());
    assert!(warm.iterations() < cold.iterations());
    assert_close(warm.cost(), cold.cost(), 1e-8, "the cost");
}

#[test]
fn bad_arrays_and_counts_are_refused_by_place() {
    let csr = |starts: &'static [usize], columns: &'static [u32]| {
        SparseMatrix::from_csr(2, 2, starts, columns, &[1.0, 2.0, 4.0])
    };
    let summed = SparseMatrix::from_entries(2, 2, [(0, 0, 2.0), (0, 1, 5.0)]);
    assert_eq!(csr(&[0, 3, 3], &[1, 0, 1]), summed);
    let negative = SparseMatrix::from_entries(3, 3, [(0, 1, 2.0), (2, 0, -1.0)]).unwrap();
    let oblong = SparseMatrix::from_entries(2, 3, [(0, 1, 2.0)]).unwrap();
    let solve = |table| invot::recover(&Problem::sparse(table), &Settings::new()).unwrap_err();
    for (error, words) in [
        (csr(&[0, 3], &[0, 1, 1]).unwrap_err(), "row starts"),
        (csr(&[0, 4, 3], &[0, 1, 1]).unwrap_err(), "row starts"),
        (csr(&[0, 2, 3], &[0, 1]).unwrap_err(), "2 columns for 3 values"),
        (csr(&[0, 2, 3], &[0, 1, 2]).unwrap_err(), "(1, 2) is outside"),
        (solve(negative), "-1 at row 3, column 1"),
        (solve(oblong), "needs a square one"),
    ] {
        assert!(
            error.kind() == ErrorKind::InvalidInput && error.to_string().contains(words),
            "{error}"
        );
    }
}
