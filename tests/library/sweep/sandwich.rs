//! The covariances of a Poisson regression, from its fitted flows and by dense algebra of its own.

use std::collections::BTreeMap;

use invot::nalgebra::{Cholesky, DMatrix, DVector, Dyn};
use invot::{Matrix, PairEffects};

pub type Cell = (usize, usize, usize);

/// A ridge of this share makes the singular equations solvable, and refinement then undoes it.
const RIDGE: f64 = 1e-13;
const REFINEMENTS: usize = 4;

/// Weighted least squares on the row and column effects of each table, and any pair effects.
struct Effects {
    /// For each cell: its weight, and its two lines.
    cells: Vec<(f64, [usize; 2])>,
    /// The cells of each pair.
    pairs: Vec<Vec<usize>>,
    factors: Cholesky<f64, Dyn>,
}

impl Effects {
    fn new(cells: Vec<(f64, [usize; 2])>, pairs: Vec<Vec<usize>>, lines: usize) -> Self {
        let mut normal = DMatrix::<f64>::identity(lines, lines) * f64::MIN_POSITIVE;
        for &(weight, [row, col]) in &cells {
            for (a, b, factor) in
                [(row, row, 1.0 + RIDGE), (col, col, 1.0 + RIDGE), (row, col, 1.0), (col, row, 1.0)]
            {
                normal[(a, b)] += factor * weight;
            }
        }
        for members in &pairs {
            let total: f64 = members.iter().map(|&at| cells[at].0).sum();
            let ends =
                || members.iter().flat_map(|&at| cells[at].1.map(|line| (line, cells[at].0)));
            for ((a, first), (b, second)) in ends().flat_map(|a| ends().map(move |b| (a, b))) {
                normal[(a, b)] -= first * second / total;
            }
        }
        Self { factors: normal.cholesky().unwrap(), cells, pairs }
    }

    fn take_out_pairs(&self, values: &mut [f64]) {
        for members in &self.pairs {
            let total: f64 = members.iter().map(|&at| self.cells[at].0).sum();
            let sum: f64 = members.iter().map(|&at| self.cells[at].0 * values[at]).sum();
            members.iter().for_each(|&at| values[at] -= sum / total);
        }
    }

    fn demean(&self, values: &mut [f64]) {
        self.take_out_pairs(values);
        for _ in 0..REFINEMENTS {
            let mut sums = DVector::zeros(self.factors.l_dirty().nrows());
            for ((weight, lines), value) in self.cells.iter().zip(&*values) {
                lines.iter().for_each(|&line| sums[line] += weight * value);
            }
            let terms = self.factors.solve(&sums);
            for ((_, [row, col]), value) in self.cells.iter().zip(&mut *values) {
                *value -= terms[*row] + terms[*col];
            }
            self.take_out_pairs(values);
        }
    }
}

pub struct Sandwich {
    cells: Vec<Cell>,
    /// A row for each cell.
    scores: DMatrix<f64>,
    /// The inverse of the Hessian in the coefficients.
    pub bread: DMatrix<f64>,
}

impl Sandwich {
    /// Each feature has one matrix, or one for each table. The coefficients may move only along the
    /// orthonormal columns of `directions`.
    pub fn new(
        (tables, fitted): (&[Matrix], &[Matrix]),
        features: &[&[Matrix]],
        pair_effects: PairEffects,
        directions: &DMatrix<f64>,
    ) -> Self {
        let n = tables[0].rows();
        let all = (0..tables.len() * n * n).map(|at| (at / (n * n), at / n % n, at % n));
        let cells: Vec<Cell> = all.filter(|&(t, i, j)| fitted[t][(i, j)] > 0.0).collect();
        let mut pairs = BTreeMap::<_, Vec<usize>>::new();
        for (at, &(_, i, j)) in cells.iter().enumerate() {
            match pair_effects {
                PairEffects::Symmetric => pairs.entry((i.min(j), i.max(j))).or_default().push(at),
                PairEffects::Directed => pairs.entry((i, j)).or_default().push(at),
                _ => {}
            }
        }
        let weights: Vec<f64> = cells.iter().map(|&(t, i, j)| fitted[t][(i, j)]).collect();
        let lines = cells.iter().map(|&(t, i, j)| [2 * t * n + i, (2 * t + 1) * n + j]);
        let weighted = weights.iter().copied().zip(lines).collect();
        let effects = Effects::new(weighted, pairs.into_values().collect(), 2 * tables.len() * n);
        let mut design = DMatrix::from_fn(cells.len(), features.len(), |at, k| {
            let (t, i, j) = cells[at];
            features[k][t % features[k].len()][(i, j)]
        });
        design.as_mut_slice().chunks_mut(cells.len()).for_each(|values| effects.demean(values));
        let times = |factor: &dyn Fn(usize) -> f64| {
            DMatrix::from_fn(cells.len(), features.len(), |at, k| factor(at) * design[(at, k)])
        };
        let hessian = directions.tr_mul(&design.tr_mul(&times(&|at| weights[at]))) * directions;
        let bread = directions * hessian.try_inverse().unwrap() * directions.transpose();
        let scores = times(&|at| weights[at] - tables[cells[at].0][(cells[at].1, cells[at].2)]);
        Self { cells, scores, bread }
    }

    /// The Newton step in the coefficients, which is their error.
    pub fn step(&self) -> DVector<f64> {
        &self.bread * self.scores.row_sum().transpose()
    }

    /// With no correction, and the number of clusters.
    pub fn clustered<K: Ord>(&self, key: impl Fn(Cell) -> K) -> (DMatrix<f64>, usize) {
        let (count, mut places) = (self.scores.ncols(), BTreeMap::new());
        let mut totals = DMatrix::<f64>::zeros(self.cells.len(), count);
        for (at, &cell) in self.cells.iter().enumerate() {
            let place = *places.entry(key(cell)).or_insert(at);
            (0..count).for_each(|k| totals[(place, k)] += self.scores[(at, k)]);
        }
        (&self.bread * totals.tr_mul(&totals) * &self.bread, places.len())
    }
}
