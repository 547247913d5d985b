//! Symmetric fits that stay on the device, against the CPU's.

use std::ops::ControlFlow;

use fastrand::Rng;
use invot::{Backend, Coefficient, Gpu, Matrix, Problem, Settings, Solution, Status};

use super::Own;
use crate::support::*;

/// Small counts in `unit`s, with zeros, holes, pairs with neither flow and pairs at their bound.
pub(super) fn ragged_table(n: usize, unit: f64, seed: u64) -> Matrix {
    let (mut rng, smooth) = (Rng::with_seed(seed), noisy_table(n, 0.5, seed));
    Matrix::from_fn(n, n, |i, j| match (i.min(j), i.max(j)) {
        _ if i == j => unit * (3.0 + 100.0 * smooth[(i, j)] * (n * n) as f64).round(),
        (0, 5) => f64::NAN,
        (1, 7) => 0.0,
        _ if rng.u8(..25) == 0 => f64::NAN,
        _ => unit * (100.0 * smooth[(i, j)] * (n * n) as f64 + rng.f64()).floor(),
    })
}

#[track_caller]
pub(super) fn assert_same(found: &[f64], expected: &[f64], tolerance: f64) {
    assert_eq!(found.len(), expected.len());
    let finite = expected.iter().filter(|value| value.is_finite());
    let size = finite.fold(0.0, |most, value| value.abs().max(most));
    for (at, (a, b)) in found.iter().zip(expected).enumerate() {
        let is_same = a == b || (a.is_nan() && b.is_nan()) || (a - b).abs() <= tolerance * size;
        assert!(is_same, "{a:e}, not {b:e}, at {at}");
    }
}

#[track_caller]
pub(super) fn assert_as_on_the_cpu(found: &Solution, problem: &Problem, settings: &Settings) {
    let expected = converged(problem, &settings.clone().backend(Backend::Cpu));
    assert_eq!((found.status(), found.backend()), (Status::Converged, Backend::Gpu));
    let [found_costs, costs] = [found, &expected].map(|solution| {
        solution.cost_tables().into_iter().flat_map(Matrix::as_slice).copied().collect::<Vec<_>>()
    });
    assert_same(&found_costs, &costs, 1e-8);
    let fields: [fn(&Coefficient) -> Option<f64>; 4] = [
        |own| Some(own.estimate()),
        Coefficient::std_error,
        Coefficient::robust_std_error,
        Coefficient::cluster_std_error,
    ];
    assert_eq!(found.coefficients().len(), expected.coefficients().len());
    for (found, expected) in found.coefficients().iter().zip(expected.coefficients()) {
        for field in fields {
            assert_same(field(found).as_slice(), field(expected).as_slice(), 1e-6);
        }
    }
    assert_eq!(found.cells_in_use(), expected.cells_in_use());
    for (found, expected) in found.fitted_tables().iter().zip(expected.fitted_tables()) {
        assert_same(found.as_slice(), expected.as_slice(), 1e-8);
    }
    assert_same(&[found.divergence()], &[expected.divergence()], 1e-8);
    assert_same(&[found.deviance().unwrap()], &[expected.deviance().unwrap()], 1e-8);
    assert_eq!(found.degrees_of_freedom(), expected.degrees_of_freedom());
    assert_eq!(found.warnings(), expected.warnings());
}

/// Solves them on `gpu`, with no pass of the host's loop, and returns the readbacks.
#[track_caller]
pub(super) fn assert_resident(gpu: &Gpu, problems: &[Problem]) -> u64 {
    let (settings, before) =
        (Settings::new().gamma(0.3).backend(Backend::Gpu).gpu(gpu.clone()), gpu.counters());
    let results = invot::recover_batch(problems, &settings).unwrap();
    for (result, problem) in results.into_iter().zip(problems) {
        let found = result.unwrap();
        assert_as_on_the_cpu(&found, problem, &settings);
        assert!(found.gpu_iterations() == found.iterations() && found.host_seconds().is_some());
        assert_eq!(found.history().len(), found.iterations() + 1);
        let (cost, n) = (found.cost().as_slice(), found.cost().rows());
        let is_symmetric = found.coefficients().is_empty();
        assert!(
            !is_symmetric
                || (0..n * n).all(|at| cost[at].to_bits() == cost[at % n * n + at / n].to_bits())
        );
    }
    gpu.counters().since(before).readbacks
}

#[test]
fn a_batch_with_holes_zeros_and_no_diagonal_takes_one_readback() {
    let Some(gpu) = has_gpu().then(|| Gpu::new().unwrap()) else { return };
    for excludes in [false, true] {
        let problem = |seed: u64| {
            let table = ragged_table(33, [1.0, 1e-200, 1e200][seed as usize % 3], seed);
            let problem =
                if seed < 3 { Problem::new(table) } else { Problem::new(table.to_nalgebra()) };
            problem.exclude_diagonal(excludes)
        };
        assert_eq!(assert_resident(&gpu, &(0..6).map(problem).collect::<Vec<_>>()), 1);
        let pooled =
            Problem::pooled([1.0, 30.0, 0.1].map(|unit| ragged_table(12, unit, unit as u64)));
        assert_eq!(assert_resident(&gpu, &[pooled.exclude_diagonal(excludes)]), 1);
    }
}

/// A ragged table in which some diagonal cells are zeros, and others holes.
fn with_gaps_on_the_diagonal(n: usize, seed: u64) -> Matrix {
    let table = ragged_table(n, 1.0, seed);
    Matrix::from_fn(n, n, |i, j| match (i == j, i as u64 % (4 + seed)) {
        (true, 1) => 0.0,
        (true, 2) => f64::NAN,
        _ => table[(i, j)],
    })
}

#[test]
fn zeros_and_holes_on_the_diagonal_stay_on_the_device() {
    let Some(gpu) = has_gpu().then(|| Gpu::new().unwrap()) else { return };
    let [first, second] = [0, 1].map(|seed| with_gaps_on_the_diagonal(14, seed));
    let problems = [Problem::new(&first), Problem::new(second.to_nalgebra())];
    assert_eq!(assert_resident(&gpu, &problems), 1);
    assert_eq!(assert_resident(&gpu, &[Problem::pooled([&first, &second])]), 1);
    // All three costs are 0, and the first of them fits exactly.
    let tied = Matrix::from_rows(&[[0.0, 0.0, 4.0], [2.0, 0.0, 1.0], [0.0, 4.0, 0.0]]).unwrap();
    assert_resident(&gpu, &[Problem::new(tied)]);
}

#[test]
fn a_large_table_is_solved_band_by_band_without_f64() {
    let Some(own) = Own::cramped() else { return };
    let problems = [false, true]
        .map(|excludes| Problem::new(ragged_table(70, 1.0, 1)).exclude_diagonal(excludes));
    assert_resident(&own.gpu, &problems);
    assert_resident(&own.gpu, &[Problem::new(with_gaps_on_the_diagonal(70, 2))]);
    let has_clock = own.device.features().contains(invot::wgpu::Features::TIMESTAMP_QUERY);
    assert_eq!(own.gpu.counters().computing.is_zero(), !has_clock);
}

#[test]
fn the_device_leaves_limits_faint_links_and_errors_to_the_host() {
    if !has_gpu() {
        return;
    }
    let table = noisy_table(6, 0.3, 1);
    let changed = |change: fn(usize, usize, f64) -> f64| {
        Problem::new(Matrix::from_fn(6, 6, |i, j| change(i, j, table[(i, j)])))
    };
    // Each link of this chain is firm for its neighbours, and its middle is faint for its ends.
    let (noise, outward) = (noisy_table(16, 0.7, 3), |i: usize| (i as f64 - 7.5).abs());
    let chain = Matrix::from_fn(16, 16, |i, j| {
        let size = 100f64.powf(outward(i).min(outward(j))) * if i == j { 12.0 } else { 1.0 };
        size * noise[(i, j)] * f64::from(i.abs_diff(j) <= 2)
    });
    let awkward = [
        Problem::new(chain),
        Problem::new(bridged_blocks(120, 300.0, 1)),
        changed(|i, j, count| if i < 3 && j >= 3 { 0.0 } else { count }),
        changed(|i, j, count| if (i < 3) == (j < 3) { count } else { 1e-13 * count }),
        changed(|i, _, count| if i == 2 { 0.0 } else { count }),
        changed(|i, j, count| if i == j { [0.0, f64::NAN][i.min(1)] } else { count }),
        changed(|i, j, count| if (i + j) % 2 == 0 { 0.0 } else { count }).exclude_diagonal(true),
    ];
    let settings = Settings::new().backend(Backend::Gpu);
    for problem in &awkward {
        assert_as_on_the_cpu(&invot::recover(problem, &settings).unwrap(), problem, &settings);
    }
    let negative = changed(|i, j, count| if (i, j) == (1, 4) { -count } else { count });
    let endless = changed(|i, j, count| if (i, j) == (1, 4) { f64::INFINITY } else { count });
    for problem in [negative, endless] {
        let error = invot::recover(&problem, &settings).unwrap_err();
        assert!(error.to_string().contains("row 2, column 5"), "{error}");
    }
}

#[test]
fn a_large_solve_that_is_stopped_keeps_its_progress() {
    if !has_gpu() {
        return;
    }
    // A chain of types makes for long searches, and so for readbacks on the way.
    let noise = noisy_table(70, 1.0, 2);
    let table =
        Matrix::from_fn(70, 70, |i, j| if i.abs_diff(j) <= 6 { noise[(i, j)] } else { 0.0 });
    let settings = Settings::new().backend(Backend::Gpu).progress(|_| ControlFlow::Break(()));
    let solution = invot::recover(&Problem::new(&table), &settings).unwrap();
    assert_eq!(solution.status(), Status::Interrupted);
    assert!(solution.gpu_iterations() > 0 && solution.residual() < solution.history()[0]);
    assert!(solution.cost()[(0, 1)].is_finite());
}
