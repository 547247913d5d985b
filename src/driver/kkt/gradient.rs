//! The gradient of the objective, in one read of the tables.

use std::borrow::Cow;
use std::ops::Range;

use super::span::Span;
use crate::backend::features::geometry::Geometry;
use crate::driver::recover::input::Input;
use crate::model::compact::Compact;
use crate::model::error::Result;
use crate::model::regularizer::{Curve, specialised};
use crate::model::solution::{Fitted, Solution};
use crate::numeric::adjacency::Adjacency;
use crate::numeric::matrix::MirrorBand;
use crate::numeric::row_blocks;
use crate::numeric::simd::{Wide, padded, vectors, with_simd};
use crate::numeric::vector::dot;

#[derive(Clone, Copy)]
pub(super) enum At<'a> {
    /// Zero potentials and cost.
    Zero,
    Solution(&'a Solution),
}

impl<'a> At<'a> {
    pub(super) fn cost(self, input: &Input) -> Result<Cow<'a, [f64]>> {
        Ok(match self {
            Self::Zero => vec![0.0; input.rows * input.cols].into(),
            Self::Solution(solution) => solution.try_cost()?.as_slice().into(),
        })
    }
}

/// What becomes of the gradient in the cost.
#[derive(Clone, Copy)]
pub(super) enum Sites<'a> {
    /// The step of each cell is cut short at a cost of 0.
    Cells,
    /// So is that of each pair, once any of these forces on its cells is added.
    Pairs(&'a [f64]),
    /// It is projected on the costs that these span.
    Spanned(&'a Geometry<'a>),
    Kept,
}

pub(super) struct Gradient {
    /// The squared length of its part in the potentials, and of the step unless that is kept.
    pub(super) squares: f64,
    /// Its part in the cost, if that is kept.
    pub(super) cells: Vec<f64>,
}

/// The findings for some rows. Each table has a padded vector for its rows and one for its columns.
struct Block<'a> {
    rows: Range<usize>,
    lines: Vec<Vec<f64>>,
    squares: f64,
    span: Option<Span<'a>>,
}

/// Cells of one table along a row of sites: the row itself, or the column that mirrors it.
struct Strip<'a> {
    counts: &'a [f64],
    /// Fitted counts, if they do not follow from the potentials.
    stored: Option<&'a [f64]>,
    own: f64,
    others: &'a [f64],
    costs: &'a [f64],
    weight: f64,
    first: usize,
    /// The place of a diagonal cell that is left out, or −1.
    hidden: f64,
}

impl Gradient {
    pub(super) fn new(input: &Input, at: At, sites: Sites) -> Result<Self> {
        let (rows, cols) = (input.rows, input.cols);
        let zeros = vec![0.0; input.tables.len() * rows.max(cols)];
        let potentials = match at {
            At::Zero => [&zeros[..]; 2],
            At::Solution(solution) => [solution.row_potentials(), solution.col_potentials()],
        };
        let lines = vec![vec![0.0; padded(rows.max(cols))]; 2 * input.tables.len()];
        let span =
            if let Sites::Spanned(geometry) = sites { Some(Span::new(geometry)) } else { None };
        let block = |rows| Block { rows, lines: lines.clone(), squares: 0.0, span: span.clone() };
        let is_kept = matches!(sites, Sites::Kept);
        let mut cells = crate::numeric::memory::zeroed(if is_kept { rows * cols } else { 0 });
        let is_triangle = matches!(sites, Sites::Pairs(_)) && input.pattern().is_none();
        let ranges = row_blocks::split_rows(rows, input.cells() / rows, is_triangle);
        let mut blocks: Vec<Block> = ranges.into_iter().map(block).collect();
        if let Some(pattern) = input.pattern() {
            row_blocks::for_each(&mut blocks, |block| block.add_entries(input, at, pattern));
        } else {
            let (cost, stored) = match at {
                At::Zero => (None, Cow::default()),
                At::Solution(solution) => {
                    let stored = match &solution.fitted {
                        Fitted::Implied(_) | Fitted::Compact(Compact::Computed(_)) => {
                            Cow::default()
                        }
                        Fitted::Stored(tables) => Cow::Borrowed(&tables[..]),
                        Fitted::Compact(Compact::Sparse(_)) => {
                            Cow::Owned(solution.try_fitted_tables()?)
                        }
                    };
                    (Some(solution.try_cost()?.as_slice()), stored)
                }
            };
            let stored: Vec<&[f64]> = stored.iter().map(|table| table.as_slice()).collect();
            let fit = Dense { input, potentials, cost, stored: &stored, sites };
            let length = |block: &Block| usize::from(is_kept) * block.rows.len() * cols;
            row_blocks::for_each_with_rows(&mut blocks, &mut cells, length, |block, kept| {
                fit.add_rows(block, kept);
            });
        }

        let spans = blocks.iter_mut().filter_map(|block| block.span.take());
        let mut squares = spans.reduce(Span::joined).map_or(0.0, Span::squared_length);
        squares += blocks.iter().map(|block| block.squares).sum::<f64>();
        for (line, mut sums) in lines.into_iter().enumerate() {
            blocks.iter().for_each(|block| row_blocks::add_into(&mut sums, &block.lines[line]));
            let (t, length) = (line / 2, [rows, cols][line % 2]);
            let ridge = input.settings.lambda * input.tables[t].survey.total / input.total;
            if ridge > 0.0 {
                let potentials = &potentials[line % 2][t * length..][..length];
                crate::numeric::vector::add_scaled(&mut sums, ridge, potentials);
            }
            squares += dot(&sums, &sums);
        }
        Ok(Self { squares, cells })
    }
}

struct Dense<'a> {
    input: &'a Input<'a>,
    potentials: [&'a [f64]; 2],
    /// `None` if it is zero.
    cost: Option<&'a [f64]>,
    stored: &'a [&'a [f64]],
    sites: Sites<'a>,
}

impl Dense<'_> {
    fn add_rows(&self, block: &mut Block, kept: &mut [f64]) {
        let (input, rows, cols) = (self.input, self.input.rows, self.input.cols);
        let (is_paired, tables) = (matches!(self.sites, Sites::Pairs(_)), input.tables.len());
        let mirror = |values| is_paired.then(|| MirrorBand::new(values, rows, 2 * tables));
        let mut counts: Vec<_> =
            input.tables.iter().map(|table| mirror(&table.counts[..])).collect();
        let mut stored: Vec<_> = self.stored.iter().map(|&table| mirror(table)).collect();
        let (zeros, mut residuals) = (vec![0.0; cols], vec![0.0; padded(cols)]);
        for i in block.rows.clone() {
            let costs = self.cost.map_or(&zeros[..], |cost| &cost[i * cols..][..cols]);
            residuals.fill(0.0);
            for (t, table) in input.tables.iter().enumerate() {
                let (u, v) = (
                    &self.potentials[0][t * rows..][..rows],
                    &self.potentials[1][t * cols..][..cols],
                );
                let [by_row, by_col] = &mut block.lines[2 * t..][..2] else { unreachable!() };
                let (mut out, mut back) = (
                    &table.counts[i * cols..][..cols],
                    counts[t].as_mut().map(|band| band.column(i)),
                );
                if let Some(back) = back.as_mut().filter(|_| input.is_transposed) {
                    std::mem::swap(&mut out, back);
                }
                let strip = Strip {
                    counts: out,
                    stored: self.stored.get(t).map(|table| &table[i * cols..][..cols]),
                    own: u[i],
                    others: v,
                    costs,
                    weight: table.survey.total / input.total,
                    first: if is_paired { i } else { 0 },
                    hidden: if table.hides_diagonal { i as f64 } else { -1.0 },
                };
                by_row[i] += strip.add_to(input, &mut residuals, by_col);
                if let Some(counts) = back {
                    let stored = stored.get_mut(t).and_then(|band| Some(band.as_mut()?.column(i)));
                    let strip =
                        Strip { counts, stored, own: v[i], others: u, first: i + 1, ..strip };
                    by_col[i] += strip.add_to(input, &mut residuals, by_row);
                }
            }
            let lambda = input.settings.lambda;
            block.squares += match self.sites {
                Sites::Cells => steps(costs, &residuals, &[], [lambda, 1.0], 0),
                Sites::Pairs(forces) => {
                    let forces = forces.get(i * cols..(i + 1) * cols).unwrap_or_default();
                    2.0 * steps(costs, &residuals, forces, [lambda, 0.5], i + 1)
                }
                Sites::Kept | Sites::Spanned(_) => {
                    for (slope, cost) in residuals.iter_mut().zip(costs) {
                        *slope = if cost.is_finite() { lambda * cost } else { 0.0 } - *slope;
                    }
                    match &mut block.span {
                        Some(span) => span.add_row(i, &residuals[..cols]),
                        None => kept[(i - block.rows.start) * cols..][..cols]
                            .copy_from_slice(&residuals[..cols]),
                    }
                    0.0
                }
            };
        }
    }
}

/// The squared steps of the finite costs from `first` on. `share` of its residuals is a cell's own.
fn steps(
    costs: &[f64],
    residuals: &[f64],
    forces: &[f64],
    [lambda, share]: [f64; 2],
    first: usize,
) -> f64 {
    with_simd!(|simd| {
        let mut squares = Wide::new(simd, 0.0);
        for j in vectors(simd, first..costs.len()) {
            let cost = Wide::load_or(simd, costs, j, f64::NAN);
            let slope = cost * lambda - Wide::load_or(simd, residuals, j, 0.0) * share;
            let slope =
                if forces.is_empty() { slope } else { slope + Wide::load_or(simd, forces, j, 0.0) };
            let step = cost.lt(f64::INFINITY).keep(slope.min(cost));
            squares += step * step;
        }
        squares.sum()
    })
}

impl Strip<'_> {
    /// Adds the residual of each cell to two padded vectors, and returns their sum.
    fn add_to(&self, input: &Input, sites: &mut [f64], lines: &mut [f64]) -> f64 {
        let (scale, per_gamma) = (input.total.recip(), input.settings.gamma.recip());
        let start = self.first / crate::numeric::simd::PAD * crate::numeric::simd::PAD;
        specialised!(input.family, doubled: |simd, curve| {
            let mut sum = Wide::new(simd, 0.0);
            for j in vectors(simd, start..self.costs.len()) {
                let fitted = match self.stored {
                    Some(stored) => Wide::load_or(simd, stored, j, 0.0) * scale,
                    None => {
                        let cost = Wide::load_or(simd, self.costs, j, 0.0);
                        let level = Wide::load_or(simd, self.others, j, 0.0) + self.own - cost;
                        let mass = curve.masses_and_slopes(level * per_gamma).0 * self.weight;
                        level.gt(f64::NEG_INFINITY).keep(mass)
                    }
                };
                let count = Wide::load_or(simd, self.counts, j, f64::NAN);
                let places = Wide::indices(simd, j);
                let is_own = count.ge(0.0) & places.ge(self.first as f64) & !places.eq(self.hidden);
                let residual = is_own.keep(fitted - count * scale);
                residual.add_to(sites, j);
                residual.add_to(lines, j);
                sum += residual;
            }
            sum.sum()
        })
    }
}

impl Block<'_> {
    /// For one sparse table under a symmetric cost. What it does not store is an observed zero.
    fn add_entries(&mut self, input: &Input, at: At, pattern: &Adjacency) {
        let ((outs, backs), n) = (input.tables[0].counts.split_at(pattern.entries()), input.rows);
        let (stored, unstored) = match at {
            At::Zero => (None, input.family.mass(0.0)),
            At::Solution(solution) => (solution.sparse_cost().zip(solution.sparse_fitted()), 0.0),
        };
        let implied = |i: usize, j: usize, cost: f64| match at {
            At::Zero => unstored,
            At::Solution(solution) => {
                let level = solution.row_potentials()[i] + solution.col_potentials()[j] - cost;
                input.family.mass(level / input.settings.gamma).max(0.0)
            }
        };
        let residual = |fitted: f64, count: f64| {
            Some(fitted - count / input.total).filter(|residual| !residual.is_nan()).unwrap_or(0.0)
        };
        for i in self.rows.clone() {
            let row = stored.as_ref().map(|(cost, fitted)| (cost.row(i), fitted.row(i).1));
            let mut place = 0;
            for (entry, j) in pattern.links(i) {
                let (cost, fitted) = match (at, row) {
                    (_, Some(((columns, costs), fitted))) => {
                        place +=
                            columns[place..].iter().take_while(|&&own| (own as usize) < j).count();
                        match columns.get(place) == Some(&(j as u32)) {
                            true => (costs[place], fitted[place] / input.total),
                            false => (f64::INFINITY, 0.0),
                        }
                    }
                    (At::Solution(dense), None) => {
                        (dense.cost()[(i, j)], implied(i, j, dense.cost()[(i, j)]))
                    }
                    (At::Zero, None) => (0.0, unstored),
                };
                let out = residual(fitted, outs[entry]);
                self.lines[0][i] += out;
                self.lines[1][j] += out;
                if i < j && cost.is_finite() {
                    let back = residual(implied(j, i, cost), backs[entry]);
                    self.squares += 2.0 * (-0.5 * (out + back)).min(cost).powi(2);
                }
            }
            let count =
                (n - pattern.row(i).len() - usize::from(pattern.find(i, i).is_none())) as f64;
            self.lines.iter_mut().for_each(|line| line[i] += count * unstored);
            self.squares += count * unstored * unstored;
        }
    }
}
