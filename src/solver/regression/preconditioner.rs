//! An inverse, rough or exact, of the Hessian in the potentials.
//!
//! With no pair effects the rows are eliminated, and it is that of the columns alone.

use crate::backend::features::{Model, Sums};
use crate::model::features::PairEffects;
use crate::numeric::dense::{self, Cholesky, View};
use crate::numeric::simd::padded;

/// A type's block has a null direction, whose pivot is the rounding of a sum over all its pairs.
/// Any that passed for real would magnify the rounding of the gradient into a step.
const LEAST_TYPE_PIVOT: f64 = 1e-11;

/// Some unknowns, from the lightest to the heaviest. The last of each connected group is held
/// still, and rounding in the others matters least to the heaviest.
pub(super) struct Block {
    unknowns: Vec<usize>,
    factors: Cholesky,
}

pub(super) enum Preconditioner {
    Diagonal(Vec<f64>),
    /// With pair effects: a block for the potentials of each type, in all the tables.
    Types(Vec<Block>),
    Exact(Vec<Block>),
}

/// The Hessian is that of the cells, plus `extra` on its diagonal.
#[derive(Clone, Copy)]
pub(super) struct Hessian<'a> {
    pub(super) model: &'a Model<'a>,
    pub(super) sums: &'a Sums,
    pub(super) extra: &'a [f64],
    /// Whether `extra` is part of the objective, and so settles the directions that no cell sees.
    pub(super) has_ridge: bool,
}

/// The number of unknowns in each exact factorization.
pub(super) fn exact_size(model: &Model) -> usize {
    if model.has_pair_effects() { model.unknowns() } else { model.cols }
}

pub(super) fn reciprocal(value: f64) -> f64 {
    if value.is_normal() && value > 0.0 { value.recip() } else { 0.0 }
}

impl Hessian<'_> {
    fn by_weight(&self, unknowns: impl Iterator<Item = usize>) -> Vec<usize> {
        let mut unknowns: Vec<usize> = unknowns.collect();
        unknowns.sort_by(|&a, &b| self.sums.curvatures[a].total_cmp(&self.sums.curvatures[b]));
        unknowns
    }

    pub(super) fn diagonal(&self, epsilon: f64) -> Preconditioner {
        // What is left of a column that has its rows to itself is rounding error.
        let (Sums { curvatures, overlaps, .. }, least_share) = (self.sums, epsilon.powf(2.0 / 3.0));
        let inverse = |k: usize| match self.model.has_pair_effects() {
            true => reciprocal(curvatures[k] + self.extra[k]),
            false if self.model.is_row(k) => 0.0,
            false => reciprocal(
                (curvatures[k] - overlaps[k]).max(least_share * curvatures[k]) + self.extra[k],
            ),
        };
        Preconditioner::Diagonal((0..self.model.unknowns()).map(inverse).collect())
    }

    /// `cells` are the curvatures, as padded rows.
    pub(super) fn exact(&self, cells: &[f64]) -> Preconditioner {
        Preconditioner::Exact(match self.model.has_pair_effects() {
            true => self.site_blocks(cells, 1, &|_| 0),
            false => {
                let tables = cells.chunks(self.model.rows * padded(self.model.cols)).enumerate();
                tables.map(|(t, cells)| self.column_block(t, cells)).collect()
            }
        })
    }

    pub(super) fn by_type(&self, cells: &[f64]) -> Preconditioner {
        let Model { rows, cols, .. } = *self.model;
        let type_of = |k: usize| {
            Some(k % (rows + cols)).map_or(0, |line| if line < rows { line } else { line - rows })
        };
        Preconditioner::Types(self.site_blocks(cells, rows.max(cols), &type_of))
    }

    /// The columns of one table form a graph Laplacian, with one more node for what holds them to
    /// zero. Each pivot is then a sum of positive terms, so the faintest link keeps its digits.
    fn column_block(&self, t: usize, cells: &[f64]) -> Block {
        let Model { rows, cols, .. } = *self.model;
        let (first, n) = (t * (rows + cols), cols + 1);
        let unknowns = self.by_weight(first + rows..first + rows + cols);
        let mut roots = Vec::with_capacity(rows * n);
        for (row, k) in cells.chunks(padded(cols)).zip(first..) {
            let share = reciprocal(self.sums.curvatures[k] + self.extra[k]).sqrt();
            roots.extend(unknowns.iter().map(|unknown| share * row[unknown - first - rows]));
            roots.push(share * self.extra[k]);
        }
        let (roots, mut matrix) = (View::new(&roots, rows, n), vec![0.0; n * n]);
        dense::add_upper_square(&mut matrix, -1.0, roots.transposed());
        unknowns.iter().enumerate().for_each(|(at, &k)| matrix[at * n + cols] -= self.extra[k]);
        let factors = Cholesky::with_pivots(matrix, n, &|_, row| match row {
            [_, links @ .., ground] => {
                let links = -links.iter().sum::<f64>();
                if links > 0.0 || self.has_ridge { links - ground } else { 0.0 }
            }
            _ => 0.0,
        });
        Block { unknowns, factors }
    }

    /// The diagonal blocks, with the pair effects eliminated. All the potentials of one type must
    /// be in one block.
    fn site_blocks(
        &self,
        cells: &[f64],
        count: usize,
        block_of: &dyn Fn(usize) -> usize,
    ) -> Vec<Block> {
        let Model { rows, cols, tables, pair_effects, .. } = *self.model;
        let (mut members, mut places) = (vec![Vec::new(); count], vec![0; self.model.unknowns()]);
        for k in self.by_weight(0..self.model.unknowns()) {
            places[k] = members[block_of(k)].len();
            members[block_of(k)].push(k);
        }
        let mut matrices: Vec<Vec<f64>> =
            members.iter().map(|own| vec![0.0; own.len().pow(2)]).collect();
        let is_symmetric = pair_effects == PairEffects::Symmetric;
        // For each cell of a site: its curvature, and its potential at each of the site's two types.
        let mut site: Vec<(f64, [usize; 2])> = Vec::new();
        for (i, j) in
            (0..rows).flat_map(|i| (if is_symmetric { i } else { 0 }..cols).map(move |j| (i, j)))
        {
            site.clear();
            for (t, first) in (0..tables.len()).map(|t| (t, t * (rows + cols))) {
                let curvature = |i: usize, j: usize| cells[(t * rows + i) * padded(cols) + j];
                site.push((curvature(i, j), [places[first + i], places[first + rows + j]]));
                if is_symmetric && i != j {
                    site.push((curvature(j, i), [places[first + rows + i], places[first + j]]));
                }
            }
            let (gain, blocks) = (
                reciprocal(site.iter().map(|cell| cell.0).sum()),
                [block_of(i), block_of(rows + j)],
            );
            for (a, b) in [(0, 0), (1, 1), (0, 1), (1, 0)]
                .into_iter()
                .filter(|&(a, b)| blocks[a] == blocks[b])
            {
                let (matrix, n) = (&mut matrices[blocks[a]], members[blocks[a]].len());
                for (curvature, own) in &site {
                    let row = &mut matrix[own[a] * n..][..n];
                    row[own[b]] += curvature;
                    site.iter()
                        .for_each(|(other, places)| row[places[b]] -= curvature * gain * other);
                }
            }
        }
        let factorize = |(unknowns, mut matrix): (Vec<usize>, Vec<f64>)| {
            let n = unknowns.len();
            // Elimination leaves about this much rounding where a pivot should be zero.
            let share = if count > 1 { LEAST_TYPE_PIVOT } else { 8.0 * n as f64 * f64::EPSILON };
            let floor = |at: usize| share * self.sums.curvatures[unknowns[at]];
            // Blocks by type outlive the damping, which would make a null direction look real.
            let null = match count > 1 && self.extra.iter().any(|extra| *extra > 0.0) {
                true => Cholesky::above(matrix.clone(), n, &floor).dropped,
                false => Vec::new(),
            };
            unknowns.iter().enumerate().for_each(|(at, &k)| matrix[at * (n + 1)] += self.extra[k]);
            let floor = |at: usize| if null.contains(&at) { f64::INFINITY } else { floor(at) };
            Block { factors: Cholesky::above(matrix, n, &floor), unknowns }
        };
        members.into_iter().zip(matrices).map(factorize).collect()
    }
}

impl Preconditioner {
    pub(super) fn is_exact(&self) -> bool {
        matches!(self, Self::Exact(_))
    }

    /// For any number of vectors, each of `length` entries.
    pub(super) fn apply(&self, length: usize, residuals: &[f64], results: &mut [f64]) {
        results.fill(0.0);
        match self {
            Self::Diagonal(inverse) => {
                for (result, residual) in results.chunks_mut(length).zip(residuals.chunks(length)) {
                    result.iter_mut().zip(residual).zip(inverse).for_each(|((x, r), m)| *x = r * m);
                }
            }
            Self::Types(blocks) | Self::Exact(blocks) => {
                let mut sides = Vec::new();
                for Block { unknowns, factors } in blocks {
                    sides.clear();
                    for residual in residuals.chunks(length) {
                        sides.extend(unknowns.iter().map(|&k| residual[k]));
                        sides.resize(sides.len().next_multiple_of(factors.size()), 0.0);
                    }
                    factors.solve(&mut sides);
                    for (result, side) in
                        results.chunks_mut(length).zip(sides.chunks(factors.size()))
                    {
                        unknowns.iter().zip(side).for_each(|(&k, value)| result[k] = *value);
                    }
                }
            }
        }
    }
}
