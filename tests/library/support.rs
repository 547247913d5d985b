//! Problems with known answers, made without the library's solvers.

use fastrand::Rng;
use invot::{Backend, Matrix, Problem, Regularizer, Settings, Solution, Status};

pub const REGULARIZERS: [Regularizer; 4] =
    [Regularizer::Entropy, Regularizer::Burg, Regularizer::FermiDirac, Regularizer::Beta(0.8)];

/// Whether there is an adapter. Without one, a test fails in CI and says that it skips elsewhere.
pub fn has_gpu() -> bool {
    use std::io::Write;
    if !cfg!(feature = "gpu") || !invot::devices().is_empty() {
        return cfg!(feature = "gpu");
    }
    assert!(
        std::env::var_os("CI").is_none(),
        "CI needs a GPU adapter: install mesa-vulkan-drivers"
    );
    // The test harness would hide `eprintln!`.
    std::io::stderr().write_all(b"skipping a GPU check: there is no adapter\n").unwrap();
    false
}

pub fn backends() -> Vec<Backend> {
    [Backend::Cpu, Backend::Reference]
        .into_iter()
        .chain(has_gpu().then_some(Backend::Gpu))
        .collect()
}

pub fn matrix<const N: usize>(rows: &[[f64; N]]) -> Matrix {
    Matrix::from_rows(rows).unwrap()
}

#[track_caller]
pub fn converged(problem: &Problem, settings: &Settings) -> Solution {
    let solution = invot::recover(problem, settings).unwrap();
    assert_eq!(
        solution.status(),
        Status::Converged,
        "residual {:e} with {settings:?}",
        solution.residual()
    );
    solution
}

/// The relative Frobenius error.
pub fn error(actual: &Matrix, expected: &Matrix) -> f64 {
    (actual.to_nalgebra() - expected.to_nalgebra()).norm() / expected.to_nalgebra().norm()
}

pub fn normal(rng: &mut Rng) -> f64 {
    (-2.0 * (1.0 - rng.f64()).ln()).sqrt() * (std::f64::consts::TAU * rng.f64()).cos()
}

pub fn marginal(n: usize, rng: &mut Rng) -> Vec<f64> {
    let masses: Vec<f64> = (0..n).map(|_| 0.05 + rng.f64()).collect();
    masses.iter().map(|mass| mass / masses.iter().sum::<f64>()).collect()
}

pub fn paper_cost(n: usize) -> Matrix {
    Matrix::from_fn(n, n, |i, j| (i.abs_diff(j) as f64 / n as f64).powi(2))
}

/// A table like an entropy plan of the paper's cost at γ = 0.1, with log-normal noise.
pub fn noisy_table(n: usize, noise: f64, seed: u64) -> Matrix {
    let mut rng = Rng::with_seed(seed);
    let (rows, cols, cost) = (marginal(n, &mut rng), marginal(n, &mut rng), paper_cost(n));
    Matrix::from_fn(n, n, |i, j| {
        rows[i] * cols[j] * (noise * normal(&mut rng) - 10.0 * cost[(i, j)]).exp()
    })
}

/// ψ′, from the paper's table.
pub fn mass(reg: Regularizer, z: f64) -> f64 {
    match reg {
        Regularizer::Entropy => z.exp(),
        Regularizer::Burg => 1.0 / (1.0 - z),
        Regularizer::FermiDirac => z.exp() / (1.0 + z.exp()),
        Regularizer::Beta(beta) => ((beta - 1.0) * z + 1.0).powf(1.0 / (beta - 1.0)),
        _ => z.max(0.0),
    }
}

/// The exact plan of a cost for the marginals that random potentials give it.
pub fn exact_plan(reg: Regularizer, gamma: f64, cost: &Matrix, rng: &mut Rng) -> Matrix {
    let mut spread = |count: usize| (0..count).map(|_| 0.5 + rng.f64()).collect::<Vec<_>>();
    let (u, v) = (spread(cost.rows()), spread(cost.cols()));
    let plan = |depth: f64| {
        Matrix::from_fn(cost.rows(), cost.cols(), |i, j| {
            mass(reg, -depth * (u[i] + v[j]) - cost[(i, j)] / gamma)
        })
    };
    // Only entropy is blind to the total, so find the depth at which it is 1.
    let (mut low, mut high) = (0.0, 1e6);
    for _ in 0..80 {
        let middle = 0.5 * (low + high);
        *(if plan(middle).as_slice().iter().sum::<f64>() > 1.0 { &mut low } else { &mut high }) =
            middle;
    }
    plan(high)
}

/// The row sums and then the column sums, without unobserved cells.
pub fn sums(table: &Matrix) -> Vec<f64> {
    let known = table.to_nalgebra().map(|count| if count.is_nan() { 0.0 } else { count });
    known.column_sum().iter().chain(known.row_sum().iter()).copied().collect()
}

#[track_caller]
pub fn assert_warns(solution: &Solution, words: &[&str]) {
    let says = |warning: &String| words.iter().all(|word| warning.contains(word));
    assert!(solution.warnings().iter().any(says), "{words:?} not in {:?}", solution.warnings());
}

/// `INVOT_PROPERTY_CASES` overrides the count, or gives a range such as `17..18`.
pub fn seeds(count: u64) -> std::ops::Range<u64> {
    let Ok(cases) = std::env::var("INVOT_PROPERTY_CASES") else { return 0..count };
    let (first, end) = cases.split_once("..").unwrap_or(("0", &cases));
    first.parse().unwrap()..end.parse().unwrap()
}

/// The projection on the symmetric set, as a caller would write it.
pub fn symmetrise(cost: &mut [f64], n: usize, _: usize) {
    for (i, j) in (0..n).flat_map(|i| (0..=i).map(move |j| (i, j))) {
        let mean = if i == j { 0.0 } else { (0.5 * (cost[i * n + j] + cost[j * n + i])).max(0.0) };
        (cost[i * n + j], cost[j * n + i]) = (mean, mean);
    }
}

/// The same set as far as any cost reaches, but not one of ties and bounds alone.
pub fn symmetrise_within_a_ball(cost: &mut [f64], n: usize, _: usize) {
    symmetrise(cost, n, n);
    let length = cost.iter().map(|entry| entry * entry).sum::<f64>().sqrt();
    cost.iter_mut().for_each(|entry| *entry *= (1e25 / length).min(1.0));
}

pub fn largest_gap(a: &Matrix, b: &Matrix) -> f64 {
    a.as_slice().iter().zip(b.as_slice()).fold(0.0, |most, (a, b)| (a - b).abs().max(most))
}

/// Two blocks of even counts, which only a few individuals between the first and last types join.
pub fn bridged_blocks(n: usize, mean: f64, seed: u64) -> Matrix {
    let mut rng = Rng::with_seed(seed);
    Matrix::from_fn(n, n, |i, j| match (i < n / 2) == (j < n / 2) {
        true => (mean * (0.1 * normal(&mut rng) + 0.5 * f64::from(i == j)).exp()).round(),
        false if i.abs_diff(j) == n - 1 => 1.0 + 2.0 * f64::from(i > j),
        false => 0.0,
    })
}
