//! Seeded properties of random problems.

use fastrand::Rng;
use invot::{Backend, CostSet, Matrix, Problem, Regularizer, Settings, Solution, Status};

use crate::support::*;

#[derive(Debug)]
struct Sample {
    tables: Vec<Matrix>,
    set: usize,
    /// Two pair features, and their first columns double as bilinear ones.
    features: [Matrix; 2],
    reg: Regularizer,
    lambda: f64,
}

impl Sample {
    /// `gaps` is the most that the shares of zeros and of holes may be.
    fn new(seed: u64, gaps: f64) -> Self {
        let mut rng = Rng::with_seed(seed);
        let (n, spread) = (rng.usize(2..10), [0.3, 1.0, 2.0][rng.usize(..3)]);
        let (zeros, holes) = (gaps * rng.f64(), gaps * 0.4 * rng.f64() * f64::from(rng.bool()));
        let tables = (0..[1, 1, 1, 2, 3][rng.usize(..5)]).map(|_| {
            Matrix::from_fn(n, n, |i, j| match rng.f64() {
                share if share < zeros && i + j > 1 => 0.0,
                share if share > 1.0 - holes && i + j > 1 => f64::NAN,
                _ => (spread * normal(&mut rng) + f64::from(i == j)).exp(),
            })
        });
        let tables = tables.collect();
        let features = [
            Matrix::from_fn(n, n, |_, _| normal(&mut rng)),
            Matrix::from_fn(n, n, |_, _| f64::from(rng.u8(..5) == 0)),
        ];
        let reg = [
            REGULARIZERS[rng.usize(..4)],
            Regularizer::Beta(0.05 + 0.9 * rng.f64()),
            Regularizer::Entropy,
        ][rng.usize(..3)];
        Self {
            tables,
            set: [0, 0, 0, 1, 2, 3, 4, 4, 5][rng.usize(..9)],
            features,
            reg,
            lambda: if rng.u8(..8) == 0 { 1e-3 } else { 0.0 },
        }
    }

    fn solve(&self, settings: Settings) -> Solution {
        let column = |k: usize| {
            Matrix::from_fn(self.features[k].rows(), 1, |i, _| {
                self.features[0][(i, i)].powi(1 + k as i32)
            })
            .into()
        };
        let set = match self.set {
            0 => CostSet::Symmetric,
            1 => CostSet::Free,
            2 => CostSet::Metric,
            3 => CostSet::Euclidean,
            4 => CostSet::Linear(self.features.iter().map(Into::into).collect()),
            _ => CostSet::Bilinear { row_features: column(0), col_features: column(1) },
        };
        invot::recover(
            &Problem::pooled(&self.tables).cost(set),
            &settings.reg(self.reg).lambda(self.lambda),
        )
        .unwrap()
    }

    /// Whether the fitted marginals are the observed ones, as they must be without a ridge.
    fn keeps_marginals(&self, solution: &Solution) -> bool {
        let marginals = |table| Matrix::from_rows(&[sums(table)]).unwrap();
        let fitted = solution.fitted_tables();
        self.lambda > 0.0
            || fitted
                .iter()
                .zip(&self.tables)
                .all(|(fitted, table)| distance(&marginals(fitted), &marginals(table)) < 1e-6)
    }

    fn map(&self, change: impl Fn(&Matrix) -> Matrix, change_features: bool) -> Self {
        let features = self
            .features
            .each_ref()
            .map(|feature| if change_features { change(feature) } else { feature.clone() });
        Self { tables: self.tables.iter().map(change).collect(), features, ..*self }
    }
}

/// The largest difference, relative to the largest finite entry or 1. Others must be identical.
fn distance(a: &Matrix, b: &Matrix) -> f64 {
    let size = b
        .as_slice()
        .iter()
        .filter(|value| value.is_finite())
        .fold(1.0, |size, value| value.abs().max(size));
    let gap = |(a, b): (&f64, &f64)| match a == b || (a.is_nan() && b.is_nan()) {
        true => 0.0,
        false => Some((a - b).abs() / size).filter(|gap| gap.is_finite()).unwrap_or(f64::INFINITY),
    };
    a.as_slice().iter().zip(b.as_slice()).map(gap).fold(0.0, f64::max)
}

#[test]
fn relabelling_permutes_the_cost_and_scaling_leaves_it_alone() {
    for seed in seeds(300) {
        let sample = Sample::new(seed, 0.0);
        let n = sample.tables[0].rows();
        let mut order: Vec<usize> = (0..n).collect();
        Rng::with_seed(seed).shuffle(&mut order);
        let permute = |matrix: &Matrix| Matrix::from_fn(n, n, |i, j| matrix[(order[i], order[j])]);
        let scale = |matrix: &Matrix| Matrix::from_fn(n, n, |i, j| 1e-9 * matrix[(i, j)]);
        let [plain, permuted, scaled] =
            [&sample, &sample.map(permute, true), &sample.map(scale, false)]
                .map(|sample| sample.solve(Settings::new()));
        let gap = distance(permuted.cost(), &permute(plain.cost()))
            .max(distance(scaled.cost(), plain.cost()));
        assert!(
            plain.status() == Status::Converged && gap < 1e-7,
            "seed {seed}: {}, {gap:e}",
            plain.status()
        );
        assert!(sample.keeps_marginals(&plain), "seed {seed}");
    }
}

#[test]
fn sparse_tables_with_holes_converge_only_to_the_answer() {
    let (mut unconverged, mut unconverged_distances) = (0, 0);
    let mut uncompared = 0;
    for seed in seeds(600) {
        let sample = Sample::new(seed, 0.85);
        let solution = sample.solve(Settings::new().max_iter(200));
        if solution.status() != Status::Converged {
            unconverged_distances += usize::from([2, 3].contains(&sample.set));
            unconverged += usize::from(![2, 3].contains(&sample.set));
            continue;
        }
        assert!(solution.residual() <= 1e-8 && sample.keeps_marginals(&solution), "seed {seed}");
        let other =
            sample.solve(Settings::new().backend(Backend::Reference).tol(1e-10).max_iter(300));
        let leaves_open = |warning: &String| {
            ["one of several", "one such", "not determine"]
                .iter()
                .any(|words| warning.contains(words))
        };
        let cost_gap = if solution.warnings().iter().any(leaves_open) {
            0.0
        } else {
            distance(solution.cost(), other.cost())
        };
        let gap = distance(&solution.fitted(), &other.fitted()).max(cost_gap);
        assert!(other.status() != Status::Converged || gap < 1e-6, "seed {seed}: {gap:e}");
        uncompared += usize::from(other.status() != Status::Converged);
    }
    println!("{uncompared} solves to the tighter tolerance did not converge");
    assert!(uncompared <= seeds(600).count() / 20, "{uncompared}");
    assert!(unconverged <= seeds(600).count() / 200, "{unconverged}");
    // These are two ninths of the samples, so this is 3% of them. Pooled tables as sparse as these
    // are a stated limit of those sets; the sweep holds the usual ones to 1%.
    assert!(unconverged_distances <= seeds(600).count() / 150, "{unconverged_distances}");
}
