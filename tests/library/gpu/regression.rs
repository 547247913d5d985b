//! Linear and bilinear fits on the device, against the CPU's.

use fastrand::Rng;
use invot::{
    Backend, Cluster, CostSet, Feature, Gpu, Matrix, PairEffects, Problem, Regularizer, Settings,
    WarningKind,
};

use super::Own;
use super::resident::{assert_as_on_the_cpu, assert_resident};
use crate::support::*;

/// A distance far from 0 in tiny units, a dummy, and noise.
fn features(rows: usize, cols: usize, rng: &mut Rng) -> [Matrix; 3] {
    [
        Matrix::from_fn(rows, cols, |i, j| 1e-90 * (40.0 + (i as f64 - j as f64).abs().ln_1p())),
        Matrix::from_fn(rows, cols, |_, _| f64::from(rng.bool())),
        Matrix::from_fn(rows, cols, |_, _| normal(rng)),
    ]
}

/// Uneven counts in `unit`s, with zeros and holes.
fn flows([distance, dummy, _]: &[Matrix; 3], unit: f64, rng: &mut Rng) -> Matrix {
    Matrix::from_fn(dummy.rows(), dummy.cols(), |i, j| {
        let cost = 1e90 * distance[(i, j)] - 40.0 + 0.5 * dummy[(i, j)];
        let mean = (4.0 + (i % 4) as f64 - (j % 3) as f64 - cost + 0.5 * normal(rng)).exp();
        if rng.u8(..20) == 0 { f64::NAN } else { unit * mean.floor() }
    })
}

fn gravity(rows: usize, cols: usize, seed: u64) -> Problem<'static> {
    let rng = &mut Rng::with_seed(seed);
    let features = features(rows, cols, rng);
    let table = flows(&features, [1.0, 1e-200, 1e200][seed as usize % 3], rng);
    let problem = if seed.is_multiple_of(2) {
        Problem::new(table)
    } else {
        Problem::new(table.to_nalgebra())
    };
    problem.features(features.map(Feature::new))
}

/// Three years, between which the last two features differ.
fn panel(n: usize, seed: u64) -> Problem<'static> {
    let rng = &mut Rng::with_seed(seed);
    let years = [(); 3].map(|()| features(n, n, rng));
    let tables = [0, 1, 2].map(|t| flows(&years[t], 1.0 + 9.0 * t as f64, rng));
    let distance = |i, j| if i == j { f64::NEG_INFINITY } else { years[0][0][(i, j)] };
    let by_year = |k: usize| Feature::by_table(years.iter().map(|year| year[k].clone()));
    Problem::pooled(tables)
        .features([Feature::new(Matrix::from_fn(n, n, distance)), by_year(1), by_year(2)])
        .exclude_diagonal(true)
}

fn affinity(rows: usize, cols: usize, seed: u64) -> Problem<'static> {
    let rng = &mut Rng::with_seed(seed);
    let table = flows(&features(rows, cols, rng), 1.0, rng);
    let row_features = Matrix::from_fn(rows, 2, |_, a| 170.0 * a as f64 + 7.0 * normal(rng)).into();
    let col_features = Matrix::from_fn(cols, 2, |_, b| 30.0 * b as f64 + normal(rng)).into();
    Problem::new(table)
        .cost(CostSet::Bilinear { row_features, col_features })
        .standardize(seed == 0)
}

#[test]
fn a_batch_of_linear_or_bilinear_fits_takes_one_readback() {
    let Some(gpu) = has_gpu().then(|| Gpu::new().unwrap()) else { return };
    let kinds: [fn(u64) -> Problem<'static>; 3] =
        [|seed| gravity(21, 14, seed), |seed| panel(12, seed), |seed| affinity(13, 18, seed)];
    for problem in kinds {
        assert_eq!(assert_resident(&gpu, &(0..4).map(problem).collect::<Vec<_>>()), 1);
    }
}

#[test]
fn a_large_gravity_model_is_solved_band_by_band_without_f64() {
    let limits =
        invot::wgpu::Limits { max_storage_buffer_binding_size: 64 << 10, ..Default::default() };
    let Some(own) = Own::open(limits, invot::wgpu::Features::empty()) else { return };
    // The host's own loop would read back after every pass.
    assert!(assert_resident(&own.gpu, &[gravity(70, 41, 0)]) <= 4);
    assert!(assert_resident(&own.gpu, &[panel(33, 1)]) <= 4);
}

#[test]
fn the_device_leaves_separation_absorbed_features_and_errors_to_the_host() {
    if !has_gpu() {
        return;
    }
    let rng = &mut Rng::with_seed(5);
    let given = features(9, 9, rng);
    let table = flows(&given, 1.0, rng);
    let with = |third: &dyn Fn(usize, usize) -> f64| {
        let features = [given[0].clone(), given[1].clone(), Matrix::from_fn(9, 9, third)];
        Problem::new(&table).features(features.map(Feature::new))
    };
    let settings = Settings::new().backend(Backend::Gpu);
    for (problem, kind) in [
        (with(&|i, j| f64::from(table[(i, j)] == 0.0)), WarningKind::Separation),
        (
            with(&|i, j| f64::from((0.3 * i as f32).exp() + (j as f32).sqrt())),
            WarningKind::UnidentifiedFeature,
        ),
        (with(&|i, j| 3.0 * given[1][(i, j)] + i as f64), WarningKind::UnidentifiedFeature),
    ] {
        let found = invot::recover(&problem, &settings).unwrap();
        assert!(found.typed_warnings().iter().any(|warning| warning.kind() == kind));
        assert_as_on_the_cpu(&found, &problem, &settings);
    }
    let error = invot::recover(&with(&|i, j| 1.0 / (i as f64 - j as f64)), &settings).unwrap_err();
    assert!(error.to_string().contains("feature x3 is inf"), "{error}");
}

#[test]
fn the_host_directs_the_device_through_pair_effects_and_other_regularizers() {
    if !has_gpu() {
        return;
    }
    let settings = Settings::new().backend(Backend::Gpu);
    for effects in [PairEffects::Symmetric, PairEffects::Directed] {
        let problem = panel(9, 2).pair_effects(effects).cluster(Cluster::pair());
        let found = invot::recover(&problem, &settings).unwrap();
        assert_as_on_the_cpu(&found, &problem, &settings);
        assert!(found.iterations() > 0 && found.gpu_iterations() == found.iterations());
    }
    for reg in [Regularizer::Burg, Regularizer::FermiDirac, Regularizer::Beta(0.8)] {
        let (problem, settings) = (gravity(9, 9, 0), settings.clone().reg(reg));
        let (found, expected) =
            (converged(&problem, &settings), converged(&problem, &Settings::new().reg(reg)));
        assert!(
            found.gpu_iterations() > 0 && error(found.cost(), expected.cost()) < 1e-6,
            "{reg:?}"
        );
    }
    let both = panel(5, 2).pair_effects(PairEffects::Symmetric);
    let found = converged(&both, &settings.reg(Regularizer::FermiDirac));
    assert_eq!(found.backend(), Backend::Cpu);
    assert!(
        found.typed_warnings().iter().any(|warning| warning.kind() == WarningKind::CpuFallback)
    );
}
