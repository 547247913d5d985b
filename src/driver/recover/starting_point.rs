//! Where a recovery begins, and the scale on which its errors are measured.

use super::input::{Input, Observed};
use crate::backend::cpu::GeneralKernels;
use crate::backend::host::Host;
use crate::backend::{Iterate, Passes, Plane, ProblemData};
use crate::model::error::Result;
use crate::model::problem::Start;
use crate::model::regularizer::Curve;
use crate::model::settings::Method;
use crate::model::solution::Solution;
use crate::solver::convergence::Convergence;
use crate::solver::separable::SeparableTerms;
use crate::solver::{newton, potentials};

/// How many contrasts of four cells a typical cost is the median of.
const CONTRASTS: usize = 33;
/// Two values of a d agree, as in an exact plan, if they differ by this share of their levels.
const AGREEMENT: f64 = 1e-6;
/// A mass that is inside the domain of every curve.
const HEAVIEST_START: f64 = 0.999;
/// How closely, and in how many steps, the potentials are fitted to a starting cost.
const START_TOL: f64 = 1e-10;
const START_STEPS: usize = 50;
/// The default limits on Newton's steps, and on the sweeps of the paper's methods.
pub(super) const MOST_STEPS: usize = 300;
const MOST_SWEEPS: usize = 200_000;
/// The default limit once another method goes on from Newton's. The splitting takes the most.
pub(super) const MOST_ITERATIONS: usize = 5000;

impl Input<'_> {
    fn level(&self, table: &Observed, i: usize, j: usize) -> f64 {
        self.family.level(table.count(i, j) / table.survey.total)
    }

    /// 1, or a typical cost if that is larger. Only a curve with a pole has costs far above 1.
    pub(crate) fn error_scale(&self) -> f64 {
        if !self.family.facts().has_pole {
            return 1.0;
        }
        let fallback =
            if self.is_dense() { 1.0 } else { self.family.unit(1.0 / self.cells() as f64) };
        self.typical_contrast(|i, j| self.level(&self.tables[0], i, j)).unwrap_or(fallback)
    }

    /// 1, or the median contrast of four cells if that is larger. Potentials cancel from the
    /// contrast of levels, which leaves their costs.
    pub(super) fn typical_contrast(&self, value: impl Fn(usize, usize) -> f64) -> Option<f64> {
        let (rows, cols) = (self.rows, self.cols);
        let contrast = |k: usize| {
            let (i, j) = (k * rows / CONTRASTS, k * cols / CONTRASTS);
            // The other two cells lie up to half the table away.
            let partner =
                |own: usize, count: usize| (own + 1 + k * count / (2 * CONTRASTS + 1)) % count;
            let (a, b) = (partner(i, rows), partner(j, cols));
            0.5 * (value(i, j) + value(a, b) - value(i, b) - value(a, j)).abs()
        };
        let mut contrasts: Vec<f64> =
            (0..CONTRASTS).map(contrast).filter(|contrast| contrast.is_finite()).collect();
        contrasts.sort_by(f64::total_cmp);
        contrasts.get(contrasts.len() / 2).map(|median| median.max(1.0))
    }

    /// The closed form's s and d for each table, which are exact on an exact plan.
    pub(super) fn symmetric_start(&self) -> Vec<f64> {
        let (n, family) = (self.rows, self.family);
        let mut point = Vec::with_capacity(2 * n * self.tables.len());
        for table in &self.tables {
            let survey = &table.survey;
            let mean_level = |sums: &[f64], i: usize| {
                let others = (sums[i] - table.count(i, i).max(0.0)).max(survey.smallest_positive);
                family.level(others / survey.total / self.cells_per_row().max(2.0))
            };
            point.extend((0..n).map(|i| {
                let level = Some(self.level(table, i, i)).filter(|level| level.is_finite());
                0.5 * (self.diagonal_cost(i)
                    + level.unwrap_or_else(|| {
                        mean_level(&survey.row_sums, i).max(mean_level(&survey.col_sums, i))
                    }))
            }));
            let first = point.len();
            if let Some(exact) = self.exact_differences(table) {
                point.extend(exact);
            } else {
                // With noise, the marginals are steadier than any few cells. Were all pairs alike,
                // their levels would differ by twice the gap from this d to the mean of the others.
                let share = 0.5 * (1.0 - 1.0 / n as f64);
                point.extend((0..n).map(|i| {
                    share * (mean_level(&survey.row_sums, i) - mean_level(&survey.col_sums, i))
                }));
            }
            super::tree_start::improve(self, &mut point[first..]);
            let mean = point[first..].iter().sum::<f64>() / n as f64;
            point[first..].iter_mut().for_each(|d| *d -= mean);
        }
        point
    }

    /// The d of a table that looks like an exact plan: two earlier types agree on each type's.
    fn exact_differences(&self, table: &Observed) -> Option<Vec<f64>> {
        if table.pattern.is_some() {
            return None;
        }
        let (n, mut d) = (self.rows, vec![0.0]);
        for i in 1..n {
            let mut linked =
                (0..i).filter(|&j| table.counts[i * n + j] > 0.0 && table.counts[j * n + i] > 0.0);
            let nearest = linked.next_back()?;
            let [one, other] = [nearest, linked.next().unwrap_or(nearest)].map(|j| {
                let (out, back) = (self.level(table, i, j), self.level(table, j, i));
                (d[j] + 0.5 * (out - back), 1.0 + out.abs() + back.abs())
            });
            if (one.0 - other.0).abs() > AGREEMENT * (one.1 + other.1) {
                return None;
            }
            d.push(other.0);
        }
        Some(d)
    }

    /// The paper's potentials for the free set: half the top level everywhere.
    pub(super) fn free_start(&self) -> Vec<f64> {
        let half =
            |table: &Observed| 0.5 * self.family.level(table.survey.largest / table.survey.total);
        self.tables
            .iter()
            .flat_map(|table| std::iter::repeat_n(half(table), self.rows + self.cols))
            .collect()
    }

    pub(super) fn independent_start(&self) -> Vec<f64> {
        self.tables
            .iter()
            .flat_map(|table| potentials::independent(self.family, &table.marginals(), self.rows))
            .collect()
    }

    /// For each cost, the weighted mean of those that would fit its positive cells given p and q,
    /// or NaN if it has none. From the closed form's potentials, this is the paper's G(X).
    pub(super) fn implied_cost(&self, data: &ProblemData, point: &[f64], paired: bool) -> Vec<f64> {
        let (rows, cols) = (self.rows, self.cols);
        let entry = |cell: usize| {
            let (i, j) = (cell / cols, cell % cols);
            let (mut sum, mut weight) = (0.0, 0.0);
            for (table, point) in data.tables.iter().zip(point.chunks(rows + cols)) {
                let sides =
                    if paired { [(i.min(j), i.max(j)), (i.max(j), i.min(j))] } else { [(i, j); 2] };
                for (i, j) in sides
                    .into_iter()
                    .take(1 + usize::from(paired))
                    .filter(|(i, j)| table.counts[i * cols + j] > 0.0)
                {
                    sum += table.weight
                        * (point[i] + point[rows + j]
                            - self.family.level(table.counts[i * cols + j] * table.scale));
                    weight += table.weight;
                }
            }
            sum / weight
        };
        (0..self.cells()).map(entry).collect()
    }

    /// Writes the caller's guess over `cost`, where there is one.
    pub(super) fn overlay_guess(&self, cost: &mut [f64], paired: bool) {
        let (guess, gamma) = match &self.problem.start {
            Start::ClosedForm => return,
            Start::Zero => return cost.fill(0.0),
            Start::Cost(guess) => (guess.to_row_major(), self.settings.gamma),
            Start::Solution(solution) => (solution.cost().as_slice().into(), solution.gamma),
        };
        for (cell, entry) in cost.iter_mut().enumerate() {
            let mirror =
                if paired { cell % self.cols * self.cols + cell / self.cols } else { cell };
            let value = 0.5 * (guess[cell] + guess[mirror]) / gamma;
            if value.is_finite() {
                *entry = value;
            }
        }
    }

    /// The potentials p and q that the caller's start comes with.
    pub(super) fn given_potentials(&self) -> Option<Vec<f64>> {
        let (rows, cols, tables) = (self.rows, self.cols, self.tables.len());
        match &self.problem.start {
            Start::Zero => Some(vec![0.0; tables * (rows + cols)]),
            Start::Solution(earlier) if self.starts_without_cost() => {
                let halves = earlier
                    .row_potentials()
                    .chunks(rows)
                    .zip(earlier.col_potentials().chunks(cols));
                let point: Vec<f64> = halves
                    .flat_map(|(u, v)| u.iter().chain(v))
                    .map(|value| value / earlier.gamma)
                    .collect();
                point.iter().all(|value| value.is_finite()).then_some(point)
            }
            Start::Solution(_) | Start::ClosedForm | Start::Cost(_) => None,
        }
    }

    /// s and d from an earlier solution, with the closed form's wherever that has none to offer.
    pub(super) fn resumed_symmetric_start(&self, earlier: &Solution) -> Vec<f64> {
        let (n, mut point) = (self.rows, self.symmetric_start());
        let (u, v) = (earlier.row_potentials(), earlier.col_potentials());
        // A diagonal cell has no cost to bring it inside the domain.
        let highest = self.family.level(HEAVIEST_START);
        for (t, i) in (0..self.tables.len()).flat_map(|t| (0..n).map(move |i| (t, i))) {
            let (p, q) = (u[t * n + i] / earlier.gamma, v[t * n + i] / earlier.gamma);
            if p.is_finite() && q.is_finite() {
                let limit = if self.tables[t].count(i, i).is_nan() {
                    f64::INFINITY
                } else {
                    highest + self.diagonal_cost(i)
                };
                point[2 * t * n + i] = 0.5 * (p + q).min(limit);
                point[(2 * t + 1) * n + i] = 0.5 * (p - q);
            }
        }
        point
    }

    /// Brings p and q inside the domain for a cost. An exact fit is left as it is.
    pub(super) fn confine(&self, data: &ProblemData, cost: &[f64], point: &mut [f64]) {
        let points = point.chunks_mut(self.rows + self.cols);
        for ((observed, table), point) in self.tables.iter().zip(&data.tables).zip(points) {
            let open =
                |(cost, count): (&f64, &f64)| if count.is_nan() { f64::INFINITY } else { *cost };
            let masked: Option<Vec<f64>> = table
                .counts
                .iter()
                .any(|count| count.is_nan())
                .then(|| cost.iter().zip(&*table.counts).map(open).collect());
            potentials::confine(
                self.family,
                masked.as_deref().unwrap_or(cost),
                1.0,
                &observed.marginals(),
                self.rows,
                point,
            );
        }
    }

    /// Potentials to go with a starting cost: the caller's, or else `point` fitted to their guess.
    pub(super) fn potentials_for(
        &self,
        data: &ProblemData,
        cost: &[f64],
        mut point: Vec<f64>,
    ) -> Result<Vec<f64>> {
        match self.given_potentials() {
            Some(given) => point = given,
            None if matches!(self.problem.start, Start::ClosedForm) => {}
            None => return self.fitted_potentials(data, cost, point),
        }
        let is_paper_start =
            matches!(self.problem.start, Start::Zero) && cost.iter().all(|&cost| cost >= 0.0);
        if !is_paper_start {
            self.confine(data, cost, &mut point);
        }
        Ok(point)
    }

    pub(super) fn fitted_potentials(
        &self,
        data: &ProblemData,
        cost: &[f64],
        point: Vec<f64>,
    ) -> Result<Vec<f64>> {
        self.watched_potentials(data, cost, point, None)
    }

    /// The same fit, which ends early if the caller asks an `outer` solve to stop.
    pub(super) fn watched_potentials(
        &self,
        data: &ProblemData,
        cost: &[f64],
        mut point: Vec<f64>,
        outer: Option<&Convergence>,
    ) -> Result<Vec<f64>> {
        self.confine(data, cost, &mut point);
        let layout = self.layout(false, false);
        let mut backend = Host::new(GeneralKernels::new(layout, data));
        backend.write(0, Plane::Cost, cost)?;
        let (mut iterates, mut convergences) =
            ([Iterate::new(point)], [self.convergence().inner(START_TOL, START_STEPS)]);
        convergences[0].separable = SeparableTerms::new(layout, data, |_| 0.0);
        convergences[0].monitor = outer.and_then(|outer| outer.monitor.clone());
        newton::solve(&mut backend, layout, &mut iterates, &mut convergences)?;
        let [iterate] = iterates;
        Ok(iterate.point)
    }

    pub(super) fn convergence(&self) -> Convergence {
        let default_max_iter = if self.uses_newton() { MOST_STEPS } else { MOST_SWEEPS };
        let mut convergence = Convergence::new(
            self.settings,
            self.family.unit(1.0 / self.cells() as f64),
            default_max_iter,
        );
        convergence.scale = self.error_scale();
        if self.settings.method == Method::ClosedForm {
            convergence.max_iter = 0;
        }
        convergence
    }
}
