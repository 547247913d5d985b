//! The passes over features against their reference.

use fastrand::Rng;

use super::{open, standard};
use crate::backend::crosscheck::FAMILIES;
use crate::backend::features::geometry::{Distance, Geometry, PairFeature, Source, Traits};
use crate::backend::features::reference::FeatureReference;
use crate::backend::features::{Counts, FeaturePasses, Flows, Model, Point, Weighting};
use crate::backend::gpu::Gpu;
use crate::model::features::PairEffects;
use crate::model::regularizer::{Curve, Family};
use crate::numeric::vector::largest;

const ROWS: usize = 37;
const COLS: usize = 43;
const WIDE: f64 = 1e-10;
/// For the rough products of a model that stores no matrix.
const SINGLE: f64 = 2e-5;

fn draws(rng: &mut Rng, count: usize) -> Vec<f64> {
    (0..count).map(|_| rng.f64() - 0.5).collect()
}

fn traits(rng: &mut Rng, types: usize, count: usize) -> Traits {
    Traits { types, count, values: draws(rng, types * count) }
}

fn distances(rng: &mut Rng) -> Vec<PairFeature<'static>> {
    let kinds = [(None, false), (None, true), (Some(0.7), false), (Some(2.0), true)];
    let distance = |(radius, is_logged)| {
        let [row, col] = [ROWS, COLS].map(|types| traits(rng, types, 3));
        PairFeature {
            source: Source::Distance(Distance { row, col, radius, is_logged }),
            factor: 0.3,
        }
    };
    kinds.map(distance).into()
}

/// Counts in units far outside the range of f32, with holes, zeros and closed lines.
fn dense(rng: &mut Rng, t: usize) -> Flows<'static> {
    let count = |cell: usize| match rng.u8(..8) {
        0 => f64::NAN,
        1 if cell > COLS => 0.0,
        _ => 1e60 * (0.1 + rng.f64()),
    };
    Flows {
        counts: Counts::Dense((0..ROWS * COLS).map(count).collect()),
        hides_diagonal: t == 1,
        closed_rows: vec![3 + t],
        closed_cols: vec![2],
        scale: 1e-60 / (ROWS * COLS) as f64,
        weight: 0.3 + 0.4 * t as f64,
    }
}

fn sparse(rng: &mut Rng) -> Flows<'static> {
    let (mut starts, mut columns) = (vec![0], Vec::new());
    for i in 0..ROWS {
        columns.extend((0..COLS as u32).filter(|&j| j as usize == i || rng.u8(..5) == 0));
        starts.push(columns.len());
    }
    let values: Vec<f64> = (0..columns.len())
        .map(|at| if at % 50 == 7 { f64::NAN } else { 0.1 + rng.f64() })
        .collect();
    let scale = 1.0 / values.len() as f64;
    let counts =
        Counts::Sparse { starts: starts.into(), columns: columns.into(), values: values.into() };
    Flows { scale, ..Flows::plain(counts) }
}

fn model<'m>(tables: &'m [Flows], geometry: &'m Geometry) -> Model<'m> {
    let (family, pair_effects) = (Family::Exponential, PairEffects::None);
    Model { family, rows: ROWS, cols: COLS, tables, geometry, pair_effects }
}

fn random_point(model: &Model, rng: &mut Rng) -> Point {
    let centred = if model.geometry.takes_centres() { model.count() } else { 0 };
    Point {
        potentials: draws(rng, model.unknowns()).iter().map(|draw| draw - 4.0).collect(),
        coefficients: draws(rng, model.count()),
        centres: draws(rng, centred * model.unknowns()),
    }
}

#[track_caller]
fn assert_close(found: &[f64], expected: &[f64], tolerance: f64, weighting: Weighting) {
    let gaps: Vec<f64> = found.iter().zip(expected).map(|(a, b)| a - b).collect();
    let error = largest(&gaps) / largest(expected);
    assert!(found.len() == expected.len() && error <= tolerance, "{weighting:?}: {error:e}");
}

/// The sums of the certificate follow from those of a linearization, bar the features' sizes.
fn assert_balances(
    device: &mut dyn FeaturePasses,
    reference: &mut FeatureReference,
    model: &Model,
    rng: &mut Rng,
) {
    let (mut point, fit) = (random_point(model, rng), Weighting::Fit);
    let found = device.balances(&point).unwrap().unwrap();
    let sums = reference.linearize(&mut point, fit).unwrap();
    let sizes: Vec<f64> =
        sums.curvatures.iter().zip(&sums.residuals).map(|(h, r)| 2.0 * h - r).collect();
    assert_close(&found.lines[0], &sums.residuals, WIDE, fit);
    assert_close(&found.lines[1], &sizes, WIDE, fit);
    assert_close(&found.features[0], &sums.pulls, WIDE, fit);
    assert_close(&[found.divergence], &[sums.objective], WIDE, fit);
    let mass = 0.5 * sizes.iter().sum::<f64>();
    assert!(
        found.features[1]
            .iter()
            .zip(&sums.pulls)
            .all(|(size, pull)| (pull.abs()..2.0 * mass).contains(size))
    );
    let plain = reference.linearize(&mut point, Weighting::Plain).unwrap();
    assert_eq!(2.0 * found.cells, plain.curvatures.iter().sum::<f64>());
}

fn assert_agrees(gpu: &Gpu, model: Model, weightings: &[Weighting], rng: &mut Rng) {
    let (mut device, mut reference) =
        (gpu.load_features(model).unwrap().unwrap(), FeatureReference::new(model));
    let mut objectives = Vec::new();
    for &weighting in weightings {
        let mut point = random_point(&model, rng);
        let mut moved = point.clone();
        let found = device.linearize(&mut moved, weighting).unwrap();
        let expected = reference.linearize(&mut point, weighting).unwrap();
        assert_close(&moved.potentials, &point.potentials, WIDE, weighting);
        assert_close(&found.residuals, &expected.residuals, WIDE, weighting);
        assert_close(&found.curvatures, &expected.curvatures, WIDE, weighting);
        assert_close(&found.overlaps, &expected.overlaps, WIDE, weighting);
        if let Some(found) = device.pair_effects() {
            let marked = |effect: &f64| if effect.is_nan() { 9.0 } else { *effect };
            let [found, expected] = [found, reference.pair_effects().unwrap()]
                .map(|effects| effects.iter().map(marked).collect::<Vec<_>>());
            assert_close(&found, &expected, WIDE, weighting);
        }
        assert_close(&found.pulls, &expected.pulls, WIDE, weighting);
        assert_close(&found.couplings, &expected.couplings, WIDE, weighting);
        assert_close(&found.gram, &expected.gram, WIDE, weighting);
        if matches!(weighting, Weighting::Fit | Weighting::Balanced) {
            objectives.push(found.objective - expected.objective);
        }
        let many = if weighting == Weighting::Fit { 18 } else { 2 };
        let gains = if model.has_pair_effects() { 0 } else { model.unknowns() };
        for (count, gains) in [(1, 0), (many, gains)] {
            let is_rough = weighting == Weighting::Balanced;
            device.allow_rough_products(is_rough);
            let (vectors, gains) = (draws(rng, count * model.unknowns()), draws(rng, gains));
            let [found, expected] =
                [&mut *device as &mut dyn FeaturePasses, &mut reference].map(|passes| {
                    let (mut vectors, mut products) = (vectors.clone(), vectors.clone());
                    passes.multiply(&mut vectors, &gains, &mut products).unwrap();
                    (vectors, products)
                });
            let tolerance = if is_rough && model.is_sparse() { SINGLE } else { WIDE };
            assert_close(&found.0, &expected.0, tolerance, weighting);
            assert_close(&found.1, &expected.1, tolerance, weighting);
        }
    }
    if !model.has_pair_effects() {
        assert_balances(&mut *device, &mut reference, &model, rng);
    }
    assert!((objectives[0] - objectives[1]).abs() < WIDE, "they differ by more than a constant");
}

/// Blocks of 32 by 32 cells.
fn cramped() -> Option<Gpu> {
    open(wgpu::Limits { max_compute_workgroups_per_dimension: 4, ..wgpu::Limits::default() })
}

#[test]
fn stored_features_match_the_reference_under_every_weighting() {
    use Weighting::{Balanced, Fit, Observed, Plain, Positive, Scores};
    let (Some(gpu), rng) = (standard(), &mut Rng::with_seed(1)) else { return };
    let tables = [dense(rng, 0), dense(rng, 1)];
    let planes = |count: usize| {
        let plane = |_| draws(rng, ROWS * COLS).iter().map(|draw| 1e-50 * draw).collect();
        PairFeature { source: Source::Planes((0..count).map(plane).collect()), factor: 2e50 }
    };
    let geometry = Geometry::Pairs([1, 2, 1, 1, 2, 1].map(planes).into());
    assert_agrees(
        &gpu,
        model(&tables, &geometry),
        &[Fit, Balanced, Scores, Observed, Plain, Positive],
        rng,
    );

    let mut point = random_point(&model(&tables, &geometry), rng);
    point.potentials[0] = 800.0;
    let mut device = gpu.load_features(model(&tables, &geometry)).unwrap().unwrap();
    assert!(!device.linearize(&mut point, Fit).unwrap().residuals[0].is_finite());
}

#[test]
fn computed_features_match_the_reference_block_by_block() {
    use Weighting::{Balanced, Fit, Scores};
    let (Some(gpu), rng) = (cramped(), &mut Rng::with_seed(2)) else { return };
    let products = Geometry::Traits { row: traits(rng, ROWS, 2), col: traits(rng, COLS, 3) };
    for geometry in [&products, &Geometry::Pairs(distances(rng))] {
        assert_agrees(&gpu, model(&[sparse(rng)], geometry), &[Fit, Balanced, Scores], rng);
    }
}

#[test]
fn pair_effects_are_eliminated_as_in_the_reference() {
    use Weighting::{Fit, Observed, Plain, Scores};
    let (Some(gpu), rng) = (standard(), &mut Rng::with_seed(3)) else { return };
    let n = 19;
    let table = |t: usize| {
        // Every site in use has flow, as it has once the limits are set aside.
        let count = |_| if rng.u8(..5) == 0 { f64::NAN } else { 0.1 + rng.f64() };
        let flows = Flows::plain(Counts::Dense((0..n * n).map(count).collect()));
        Flows { closed_rows: vec![t], hides_diagonal: t > 0, scale: 1e-2, weight: 0.4, ..flows }
    };
    let tables = [0, 1, 2].map(table);
    let planes = |count: usize| {
        let planes = (0..count).map(|_| draws(rng, n * n).into()).collect();
        PairFeature { source: Source::Planes(planes), factor: 2.0 }
    };
    let geometry = Geometry::Pairs([3, 1, 3].map(planes).into());
    for pair_effects in [PairEffects::Symmetric, PairEffects::Directed] {
        let model = Model { rows: n, cols: n, pair_effects, ..model(&tables, &geometry) };
        assert_agrees(&gpu, model, &[Fit, Fit, Scores, Observed, Plain], rng);
    }
}

#[test]
fn other_curves_match_the_reference_in_single_precision() {
    let (Some(gpu), rng) = (standard(), &mut Rng::with_seed(4)) else { return };
    let (tables, geometry) = ([dense(rng, 0)], Geometry::Pairs(distances(rng)));
    for family in FAMILIES {
        let model = Model { family, ..model(&tables, &geometry) };
        let mut point = random_point(&model, rng);
        point.potentials.iter_mut().for_each(|own| *own += 4.0 + 0.5 * family.level(1e-3));
        let mut device = gpu.load_features(model).unwrap().unwrap();
        let found = device.linearize(&mut point, Weighting::Fit).unwrap();
        let expected = FeatureReference::new(model).linearize(&mut point, Weighting::Fit).unwrap();
        assert_close(&found.residuals, &expected.residuals, SINGLE, Weighting::Fit);
        assert_close(&found.couplings, &expected.couplings, SINGLE, Weighting::Fit);
        point.potentials[0] = 1e4;
        let outside = device.linearize(&mut point, Weighting::Fit).unwrap().residuals[0];
        assert_eq!(outside.is_finite(), family.facts().largest_mass.is_finite(), "{family:?}");
    }
}
