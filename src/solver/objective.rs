//! The objective as a list of cells. A point holds the sites, and then p and q for each table.

use crate::backend::{Layout, ProblemData};
use crate::model::regularizer::{Curve, Family};
use crate::numeric::conjugate_gradients::{ConjugateGradients, Goal, Jacobi};
use crate::numeric::packed::{entries, index};
use crate::solver::convergence::Convergence;

/// Within this many units, a cell's tangent is exact to the square of it.
const TANGENT_RANGE: f64 = 1e-13;
/// The share of its squared residual that a compensation may leave.
const UNCOMPENSATED: f64 = 1e-8;
/// From one length of a line search to the next.
const SHORTENING: f64 = 0.6;

/// The lengths that a line search tries.
pub(super) fn lengths(longest: f64, shortest: f64) -> impl Iterator<Item = f64> {
    let all = std::iter::successors(Some(longest), |length| Some(SHORTENING * length));
    all.take_while(move |&length| length > shortest)
}

#[derive(Clone, Copy)]
pub(super) struct Cell {
    /// The places in a point of its site, its p and its q.
    places: [u32; 3],
    /// Whether its cost is set afterwards from the others. An error in its level then matters only
    /// as far as its mass does.
    follows: bool,
    pub(super) observed: f64,
    pub(super) weight: f64,
}

impl Cell {
    #[inline(always)]
    pub(super) fn places(&self) -> [usize; 3] {
        let [site, row, col] = self.places;
        [site as usize, row as usize, col as usize]
    }

    #[inline(always)]
    pub(super) fn level(&self, point: &[f64]) -> f64 {
        let [site, row, col] = self.places();
        point[row] + point[col] - point[site]
    }

    /// Adds `amount` times the gradient of its level.
    #[inline(always)]
    fn spread(&self, amount: f64, totals: &mut [f64]) {
        let [site, row, col] = self.places();
        totals[site] -= amount;
        totals[row] += amount;
        totals[col] += amount;
    }
}

pub(crate) struct Objective {
    /// The number of rows.
    pub(super) n: usize,
    sites: usize,
    pub(super) family: Family,
    pub(super) cells: Vec<Cell>,
    /// The curvature of the ridge in each unknown.
    pub(super) ridges: Vec<f64>,
    /// A ridge tells c + w ⊕ w from c, so the diagonal must then stay at zero.
    pub(super) has_ridge: bool,
    /// Weighted, as a residual is.
    pub(super) lightest_flow: f64,
}

/// A cell's mass, and its derivative, at a level.
#[derive(Clone, Copy, Default)]
pub(super) struct Tangent {
    pub(super) level: f64,
    pub(super) mass: f64,
    pub(super) slope: f64,
}

/// The objective near a point.
#[derive(Default)]
pub(super) struct Linearization {
    pub(super) tangents: Vec<Tangent>,
    /// For each cell, weighted.
    pub(super) residuals: Vec<f64>,
    pub(super) curvatures: Vec<f64>,
    /// For each cell, the change in level that counts as an error of 1: that which changes its mass
    /// by a factor of e, or its cost by a typical one or by itself.
    pub(super) yardsticks: Vec<f64>,
    /// The error that rounding the point leaves.
    pub(super) floor: f64,
}

impl Objective {
    /// With a site for each pair of types, as a lower triangle.
    pub(crate) fn of_pairs(
        layout: Layout,
        data: &ProblemData,
        follows: impl Fn(usize, usize) -> bool,
    ) -> Self {
        let both = |(i, j)| [(i, j), (j, i)].into_iter().take(1 + usize::from(i != j));
        let cells = entries(layout.rows).flat_map(both).map(|(i, j)| (index(i, j), (i, j)));
        Self::new(layout, data, index(layout.rows, 0), cells, follows)
    }

    /// `members` gives the site, row and column of every cell of a table.
    pub(crate) fn new(
        layout: Layout,
        data: &ProblemData,
        sites: usize,
        members: impl Iterator<Item = (usize, (usize, usize))> + Clone,
        follows: impl Fn(usize, usize) -> bool,
    ) -> Self {
        let (n, mut cells, mut ridges) = (layout.rows, Vec::<Cell>::new(), vec![0.0; sites]);
        members.clone().for_each(|(site, _)| ridges[site] += data.ridge);
        for table in &data.tables {
            let first = ridges.len();
            ridges.resize(first + n + layout.cols, data.ridge * table.weight);
            let all = members.clone().map(|(site, (i, j))| Cell {
                places: [site, first + i, first + n + j].map(|place| place as u32),
                follows: follows(i, j),
                observed: table.count(i, j, layout.cols) * table.scale,
                weight: table.weight,
            });
            cells.extend(all.filter(|cell| !cell.observed.is_nan()));
        }
        let flows = cells.iter().map(|cell| cell.weight * cell.observed).filter(|&flow| flow > 0.0);
        let lightest_flow = flows.fold(1.0, f64::min);
        let (family, has_ridge) = (layout.family, data.ridge > 0.0);
        Self { n, sites, family, cells, ridges, has_ridge, lightest_flow }
    }

    pub(crate) fn sites(&self) -> usize {
        self.sites
    }

    pub(crate) fn unknowns(&self) -> usize {
        self.ridges.len()
    }

    /// The same with the diagonal of a square table left out.
    pub(crate) fn without_diagonal(&self) -> Self {
        let is_between = |cell: &&Cell| self.types(cell).0 != self.types(cell).1;
        let cells = self.cells.iter().filter(is_between).copied().collect();
        Self { cells, ridges: self.ridges.clone(), ..*self }
    }

    /// The divergence of the tables from the fit at a point.
    pub(crate) fn divergence(&self, point: &[f64]) -> f64 {
        let term = |cell: &Cell| {
            let level = cell.level(point);
            // The fit of a flow can underflow, while its level is still known.
            let own = match cell.observed > 0.0 {
                true => self.family.level(cell.observed),
                false => return cell.weight * self.family.divergence(0.0, self.family.mass(level)),
            };
            cell.weight * self.family.remainder(own, level - own)
        };
        self.cells.iter().map(term).sum()
    }

    /// The ridge's term at a point.
    pub(super) fn penalty(&self, point: &[f64]) -> f64 {
        self.ridges.iter().zip(point).map(|(ridge, value)| 0.5 * ridge * value * value).sum()
    }

    /// The row and the column of a cell of a square table.
    pub(super) fn types(&self, cell: &Cell) -> (usize, usize) {
        let [_, row, col] = cell.places();
        ((row - self.sites()) % self.n, (col - self.sites()) % self.n)
    }

    /// `beyond` gives a cell's level less some number, to whatever precision the caller has.
    ///
    /// A cell that has hardly moved keeps its tangent, since a fresh one would bring fresh rounding.
    pub(super) fn linearize(
        &self,
        near: &mut Linearization,
        point: &[f64],
        beyond: impl Fn(&Cell, f64) -> f64,
        convergence: &mut Convergence,
    ) {
        convergence.work.passes += 1;
        near.tangents.resize(self.cells.len(), Tangent::default());
        [&mut near.residuals, &mut near.curvatures, &mut near.yardsticks]
            .into_iter()
            .for_each(Vec::clear);
        near.floor = 0.0;
        for (cell, tangent) in self.cells.iter().zip(&mut near.tangents) {
            let mut offset = beyond(cell, tangent.level);
            let is_near = offset.abs() * tangent.slope < TANGENT_RANGE * tangent.mass;
            if !is_near {
                let level = beyond(cell, 0.0);
                let (mass, slope) = self.family.mass_and_slope(level);
                (*tangent, offset) = (Tangent { level, mass, slope }, beyond(cell, level));
            }
            let residual = (tangent.mass - cell.observed) + tangent.slope * offset;
            near.residuals.push(cell.weight * residual);
            near.curvatures.push(cell.weight * tangent.slope);
            let [cost, p, q] = cell.places().map(|place| point[place].abs());
            let span = convergence.scale.max(cost.min(self.family.unit(tangent.mass)));
            let share =
                if cell.follows { cell.weight * tangent.mass / self.lightest_flow } else { 1.0 };
            near.yardsticks.push(span.min(self.family.unit(tangent.mass)) / share.min(1.0));
            near.floor = near.floor.max(convergence.epsilon * (cost + p + q) / span);
        }
    }

    pub(super) fn gradient(&self, near: &Linearization, point: &[f64]) -> Vec<f64> {
        let mut gradient: Vec<f64> = self.ridges.iter().zip(point).map(|(a, b)| a * b).collect();
        let cells = self.cells.iter().zip(&near.residuals);
        cells.for_each(|(cell, &residual)| cell.spread(residual, &mut gradient));
        gradient
    }

    /// For each unknown, the sum of a term for each of its cells, given by number.
    pub(super) fn totals(&self, term: impl Fn(usize) -> f64) -> Vec<f64> {
        let mut totals = vec![0.0; self.unknowns()];
        for (k, cell) in self.cells.iter().enumerate() {
            let term = term(k);
            cell.places().into_iter().for_each(|place| totals[place] += term);
        }
        totals
    }

    /// Adds the product of the Hessian, less the ridge, and `vector`.
    pub(super) fn add_product(&self, near: &Linearization, vector: &[f64], product: &mut [f64]) {
        for (cell, curvature) in self.cells.iter().zip(&near.curvatures) {
            cell.spread(curvature * cell.level(vector), product);
        }
    }

    /// The change in the potentials that best makes up for one in the sites, by least squares.
    pub(super) fn compensation(
        &self,
        near: &Linearization,
        change: &[f64],
        convergence: &mut Convergence,
    ) -> Vec<f64> {
        let mut inverse = self.totals(|k| near.curvatures[k]);
        for (k, (entry, ridge)) in inverse.iter_mut().zip(&self.ridges).enumerate() {
            let moves = k >= self.sites && (*entry + ridge).is_normal();
            *entry = if moves { (*entry + ridge).recip() } else { 0.0 };
        }
        let mut residual = vec![0.0; self.unknowns()];
        self.add_product(near, change, &mut residual);
        residual.iter_mut().for_each(|slope| *slope = -*slope);
        let size: f64 = residual.iter().zip(&inverse).map(|(slope, by)| slope * slope * by).sum();
        let multiply = |vector: &[f64], product: &mut [f64]| {
            product.iter_mut().zip(vector).zip(&self.ridges).for_each(|((p, v), r)| *p = v * r);
            self.add_product(near, vector, product);
        };
        let mut system = convergence.heeding(Jacobi::new(&inverse, multiply), self.cells.len());
        let (mut step, most_products) = (vec![0.0; self.unknowns()], self.unknowns() - self.sites);
        let goal = Goal { size: UNCOMPENSATED * size, most_products };
        let effort =
            ConjugateGradients::default().solve(&mut system, &mut residual, &mut step, goal);
        convergence.work.hessian_products += effort.products;
        step.split_off(self.sites)
    }

    /// How far a step moves each cell's level.
    pub(super) fn changes(&self, step: &[f64]) -> Vec<f64> {
        self.cells.iter().map(|cell| cell.level(step)).collect()
    }

    /// The change in the objective over `length` times a step, less its first-order part.
    pub(super) fn remainder(
        &self,
        near: &Linearization,
        (step, changes): (&[f64], &[f64]),
        length: f64,
    ) -> f64 {
        let ridge = self.ridges.iter().zip(step).map(|(ridge, step)| ridge * step * step);
        let cells =
            self.cells.iter().zip(&near.tangents).zip(changes).map(|((cell, tangent), change)| {
                cell.weight * self.family.remainder(tangent.level, length * change)
            });
        0.5 * length * length * ridge.sum::<f64>() + cells.sum::<f64>()
    }

    /// The size of a step as an error. Without a ridge, only the levels need be determined.
    pub(super) fn error(
        &self,
        near: &Linearization,
        (step, changes): (&[f64], &[f64]),
        scale: f64,
    ) -> f64 {
        let errors =
            changes.iter().zip(&near.yardsticks).map(|(change, yardstick)| change / yardstick);
        let costs = step[..if self.has_ridge { self.sites() } else { 0 }].iter();
        errors.chain(costs.map(|change| change / scale)).fold(0.0, |worst, error| {
            if error.is_nan() { f64::INFINITY } else { error.abs().max(worst) }
        })
    }
}
