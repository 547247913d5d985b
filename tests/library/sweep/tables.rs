//! Awkward tables, small and of real size, each made from a seed.

use fastrand::Rng;
use invot::{Matrix, Regularizer};

use crate::support::normal;

#[derive(Clone, Copy, Debug)]
pub enum Kind {
    SmallCounts,
    HeavyDiagonal,
    WeaklyLinkedBlocks,
    /// Trade between countries whose sizes span six orders, so that cells span twelve.
    Dollars,
}

const KINDS: [Kind; 4] =
    [Kind::SmallCounts, Kind::HeavyDiagonal, Kind::WeaklyLinkedBlocks, Kind::Dollars];

#[derive(Clone, Debug)]
pub struct Sample {
    pub kind: Kind,
    pub tables: Vec<Matrix>,
    pub has_diagonal: bool,
    pub reg: Regularizer,
    /// A distance, noise, and a dummy that may separate the zeros.
    pub features: Vec<Matrix>,
    /// A few for each row, and as many for each column.
    pub traits: [Matrix; 2],
    /// Whether to pass the table in sparse form, to the sets that keep it so.
    pub is_sparse: bool,
}

pub fn poisson(mean: f64, rng: &mut Rng) -> f64 {
    if mean > 30.0 {
        return (mean + mean.sqrt() * normal(rng)).round().max(0.0);
    }
    let waits = std::iter::repeat_with(|| -(1.0 - rng.f64()).ln());
    waits
        .scan(0.0, |time, wait| Some(std::mem::replace(time, *time + wait) + wait))
        .take_while(|&time| time < mean)
        .count() as f64
}

pub fn between(low: f64, high: f64, rng: &mut Rng) -> f64 {
    low * (high / low).powf(rng.f64())
}

impl Sample {
    /// Of 2 to 8 types.
    pub fn new(seed: u64) -> Self {
        Self::first_usable(seed, Self::draw)
    }

    /// Of 18 to `most_types` types, evenly in the logarithm. `years` is given their number.
    pub fn of_real_size(seed: u64, most_types: usize, years: fn(usize, &mut Rng) -> usize) -> Self {
        Self::first_usable(seed, |rng| {
            let n = between(18.0, most_types as f64, rng).round() as usize;
            Self::draw_places(n, years(n, rng), rng)
        })
    }

    fn first_usable(seed: u64, draw: impl Fn(&mut Rng) -> Self) -> Self {
        let mut rng = Rng::with_seed(seed);
        loop {
            let sample = draw(&mut rng);
            // With fewer, there is nothing to explain, and Fermi–Dirac refuses the table.
            let flows = |table: &Matrix| table.as_slice().iter().filter(|&&x| x > 0.0).count();
            if sample.tables.iter().all(|table| flows(table) >= 2) {
                return sample;
            }
        }
    }

    fn draw(rng: &mut Rng) -> Self {
        let (kind, n) = (KINDS[rng.usize(..4)], rng.usize(2..9));
        let places: Vec<(f64, f64)> = (0..n).map(|_| (rng.f64(), rng.f64())).collect();
        let distance = Matrix::from_fn(n, n, |i, j| {
            (places[i].0 - places[j].0).hypot(places[i].1 - places[j].1)
        });
        let sizes: Vec<f64> = (0..n).map(|_| between(1.0, 1e6, rng)).collect();
        let (mean, heavy, link) =
            (between(1.0, 20.0, rng), between(1e2, 1e6, rng), between(1e2, 1e9, rng));
        let holes = if rng.u8(..4) == 0 { 0.2 * rng.f64() } else { 0.0 };
        let (has_diagonal, zeros) = (rng.u8(..4) > 0, 0.3 * rng.f64() * f64::from(rng.bool()));
        let mut cell = |i: usize, j: usize| {
            let rate = (0.7 * normal(rng) - 3.0 * distance[(i, j)]).exp();
            let count = match kind {
                Kind::HeavyDiagonal if i == j => (heavy * rate).ceil(),
                Kind::WeaklyLinkedBlocks if i % 2 == j % 2 => (link * rate).ceil(),
                Kind::SmallCounts | Kind::HeavyDiagonal | Kind::WeaklyLinkedBlocks => {
                    poisson(mean * rate, rng)
                }
                Kind::Dollars => {
                    (10.0 * sizes[i] * sizes[j] * rate).round() * f64::from(rng.f64() >= zeros)
                }
            };
            if rng.f64() < holes || (i == j && !has_diagonal) { f64::NAN } else { count }
        };
        let years = if ((mean * 1e3) as usize).is_multiple_of(8) { 2 } else { 1 };
        let tables = (0..years).map(|_| Matrix::from_fn(n, n, &mut cell)).collect();
        let noise = Matrix::from_fn(n, n, |_, _| normal(rng));
        let dummy = Matrix::from_fn(n, n, |_, _| f64::from(rng.u8(..5) == 0));
        let traits = [(); 2].map(|()| Matrix::from_fn(n, 2, |_, _| normal(rng)));
        let reg = match rng.u8(..10) {
            0..5 => Regularizer::Entropy,
            5..8 => Regularizer::Burg,
            8 => Regularizer::FermiDirac,
            _ => Regularizer::Beta(0.5),
        };
        let features = vec![distance, noise, dummy];
        Self { kind, tables, has_diagonal, reg, features, traits, is_sparse: false }
    }

    /// Flows between places of uneven size, with a shock for each pair that lasts over the years.
    fn draw_places(n: usize, years: usize, rng: &mut Rng) -> Self {
        let kind = KINDS[rng.usize(..4)];
        let places = Matrix::from_fn(n, 2, |_, _| rng.f64());
        let distance = Matrix::from_fn(n, n, |i, j| {
            (places[(i, 0)] - places[(j, 0)]).hypot(places[(i, 1)] - places[(j, 1)])
        });
        let sizes: Vec<f64> = match kind {
            Kind::Dollars => (0..n).map(|_| between(1.0, 1e6, rng)).collect(),
            _ => (0..n).map(|_| (normal(rng) - 0.5).exp()).collect(),
        };
        let rates = Matrix::from_fn(n, n, |i, j| {
            sizes[i] * sizes[j] * (0.4 * normal(rng) + 1.5 - 4.0 * distance[(i, j)]).exp()
        });
        let mean = between(0.2, 100.0, rng);
        let heavy = between(1e2, 1e6, rng);
        // From a few individuals between the blocks in all, to a few for each pair.
        let across = between(4.0 / (n * n) as f64, 4.0, rng);
        let holes = if rng.u8(..4) == 0 { 0.2 * rng.f64() } else { 0.0 };
        let zeros = 0.3 * rng.f64() * f64::from(rng.bool());
        let has_diagonal = rng.u8(..4) > 0;
        let has_stayers = rng.u8(..8) > 0;
        let mut cell = |i: usize, j: usize| {
            let rate = rates[(i, j)] * (0.2 * normal(rng)).exp();
            let count = match kind {
                Kind::HeavyDiagonal if i == j => (heavy * rate).ceil(),
                _ if i == j && !has_stayers => 0.0,
                Kind::WeaklyLinkedBlocks if i % 2 == j % 2 => (heavy * rate).ceil(),
                Kind::WeaklyLinkedBlocks => poisson(across * rate, rng),
                Kind::SmallCounts | Kind::HeavyDiagonal => poisson(mean * rate, rng),
                Kind::Dollars => rate.round() * f64::from(rng.f64() >= zeros),
            };
            if rng.f64() < holes || (i == j && !has_diagonal) { f64::NAN } else { count }
        };
        let tables = (0..years).map(|_| Matrix::from_fn(n, n, &mut cell)).collect();
        let noise = Matrix::from_fn(n, n, |_, _| normal(rng));
        let border = Matrix::from_fn(n, n, |i, j| f64::from(i % 2 != j % 2));
        let traits = [(); 2].map(|()| {
            Matrix::from_fn(n, 3, |i, k| {
                0.2 * normal(rng) + if k < 2 { places[(i, k)] } else { 0.0 }
            })
        });
        let reg = match rng.u8(..10) {
            0..7 => Regularizer::Entropy,
            7 => Regularizer::Burg,
            8 => Regularizer::FermiDirac,
            _ => Regularizer::Beta(0.5),
        };
        let is_sparse = years == 1 && rng.u8(..3) == 0;
        Self {
            kind,
            tables,
            has_diagonal,
            reg,
            features: vec![distance, noise, border],
            traits,
            is_sparse,
        }
    }

    /// With a flow in every cell, and none more than `range` times another.
    pub fn evened(self, range: f64) -> Self {
        let even = |table: &Matrix| {
            Matrix::from_fn(table.rows(), table.cols(), |i, j| {
                (table[(i, j)].max(0.0) + 1.0).min(range)
            })
        };
        Self { tables: self.tables.iter().map(even).collect(), has_diagonal: true, ..self }
    }

    /// Ways to part the types in two: all of them if there are few, and otherwise each type, the
    /// two blocks, and some others.
    pub fn cuts(&self) -> Vec<Vec<bool>> {
        let n = self.types();
        let cut = |is_near: &dyn Fn(usize) -> bool| (0..n).map(is_near).collect();
        match n {
            0..=8 => (1..1usize << n).map(|near| cut(&|i| near >> i & 1 == 1)).collect(),
            _ => (0..n)
                .step_by(n / 12)
                .map(|k| cut(&|i| i == k))
                .chain((2..6).map(|k| cut(&|i| i % k == 0)))
                .collect(),
        }
    }

    pub fn types(&self) -> usize {
        self.tables[0].rows()
    }

    /// The features that a bilinear cost is linear in.
    pub fn products(&self) -> Vec<Matrix> {
        let ([rows, cols], n) = (&self.traits, self.types());
        let product = |k: usize| {
            Matrix::from_fn(n, n, |i, j| -rows[(i, k / cols.cols())] * cols[(j, k % cols.cols())])
        };
        (0..rows.cols() * cols.cols()).map(product).collect()
    }

    /// The tables and the pair features, each changed alike.
    fn map(&self, change: impl Fn(&Matrix) -> Matrix) -> Self {
        let [tables, features] =
            [&self.tables, &self.features].map(|all| all.iter().map(&change).collect());
        Self { tables, features, ..self.clone() }
    }

    pub fn relabelled(&self, order: &[usize]) -> Self {
        let reorder = |traits: &Matrix| {
            Matrix::from_fn(order.len(), traits.cols(), |i, k| traits[(order[i], k)])
        };
        Self {
            traits: self.traits.each_ref().map(reorder),
            ..self.map(|matrix| relabel(matrix, order))
        }
    }

    pub fn transposed(&self) -> Self {
        Self { traits: [1, 0].map(|side| self.traits[side].clone()), ..self.map(transpose) }
    }

    pub fn scaled(&self, factor: f64) -> Self {
        Self { features: self.features.clone(), ..self.map(|table| scale(table, factor)) }
    }
}

pub fn relabel(matrix: &Matrix, order: &[usize]) -> Matrix {
    Matrix::from_fn(order.len(), order.len(), |i, j| matrix[(order[i], order[j])])
}

pub fn transpose(matrix: &Matrix) -> Matrix {
    Matrix::from_fn(matrix.cols(), matrix.rows(), |i, j| matrix[(j, i)])
}

pub fn scale(matrix: &Matrix, factor: f64) -> Matrix {
    Matrix::from_fn(matrix.rows(), matrix.cols(), |i, j| factor * matrix[(i, j)])
}
