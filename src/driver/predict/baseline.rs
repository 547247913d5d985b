//! The forward problem whose plan is a fitted table, whatever limit the fit reached.
//!
//! The reported cost will not always do. It is +∞ or NaN at some cells with flow, as between groups
//! whose flows run one way, and finite at some that only infinite potentials keep empty.

use crate::degeneracy::feasibility::SLACK;
use crate::model::error::{Error, Result};
use crate::model::labels::{Labels, Sample};
use crate::model::matrix::{Matrix, MatrixInput};
use crate::model::problem::Transport;
use crate::model::regularizer::Curve;
use crate::model::solution::{Plan, Solution};
use crate::model::warning::WarningKind;
use crate::numeric::extended::{Extended, extend, round};
use crate::numeric::graph::flow_components;
use crate::numeric::row_blocks;

pub(super) struct Baseline<'a> {
    pub(super) fitted: Matrix,
    /// It is +∞ wherever there can be no flow.
    cost: Vec<f64>,
    row_totals: Vec<f64>,
    col_totals: Vec<f64>,
    /// Those of the rows and then the columns, with the digits that a faint link needs.
    exact_totals: Vec<Extended>,
    /// The sum of ψ′ over the fit. It is 1 unless a ridge pulled the fit off the table's total.
    mass: f64,
    pub(super) is_changed: bool,
    reported: &'a Matrix,
}

impl<'a> Baseline<'a> {
    pub(super) fn new(solution: &'a Solution, t: usize, has_ridge: bool) -> Self {
        let (costs, fitted) = (solution.cost_tables(), solution.fitted_table(t));
        let (reported, rows, cols) = (costs[t % costs.len()], fitted.rows(), fitted.cols());
        let mut exact_totals = vec![Extended::ZERO; rows + cols];
        for (i, j) in cells(&fitted).filter(|&cell| fitted[cell] > 0.0) {
            exact_totals[i] += fitted[(i, j)];
            exact_totals[rows + j] += fitted[(i, j)];
        }
        let (row_totals, col_totals) = (round(&exact_totals[..rows]), round(&exact_totals[rows..]));
        let (family, gamma) = (solution.family, solution.gamma);
        let (u, v) =
            (&solution.row_potentials()[t * rows..], &solution.col_potentials()[t * cols..]);
        let mass_at =
            |(i, j): (usize, usize)| family.mass((u[i] + v[j] - reported[(i, j)]) / gamma);
        let mass = match has_ridge {
            true => cells(&fitted).filter(|&cell| fitted[cell] > 0.0).map(mass_at).sum(),
            false => 1.0,
        };
        let total = row_totals.iter().sum::<f64>() / mass;

        let is_open =
            |i, j| fitted[(i, j)] > 0.0 || (fitted[(i, j)] == 0.0 && reported[(i, j)].is_finite());
        let (group, _) = flow_components(rows, cols, is_open, |i, j| fitted[(i, j)] > 0.0);
        let entry = |i: usize, j: usize| {
            let (mass, cost) = (fitted[(i, j)] / total, reported[(i, j)]);
            if mass.is_normal() {
                let potentials = Some(u[i] + v[j]).filter(|sum| sum.is_finite());
                return potentials.unwrap_or(0.0) - gamma * family.level(mass);
            }
            // A finite cost stands if it gives no flow by itself, or if the totals leave it none.
            let is_faint = || mass_at((i, j)) < 2.0 * f64::MIN_POSITIVE;
            let stands = family.facts().reaches_zero || group[i] != group[rows + j] || is_faint();
            if !mass.is_nan() && cost.is_finite() && stands { cost } else { f64::INFINITY }
        };
        let mut cost = vec![0.0; rows * cols];
        row_blocks::for_each_row(&mut cost, cols, |i, row| {
            row.iter_mut().enumerate().for_each(|(j, cost)| *cost = entry(i, j))
        });
        Self {
            fitted,
            cost,
            row_totals,
            col_totals,
            exact_totals,
            mass,
            is_changed: false,
            reported,
        }
    }

    pub(super) fn transport<'t>(&'t self, labels: Labels<'t>) -> Result<Transport<'t>> {
        let cost = MatrixInput::row_major(self.fitted.rows(), self.fitted.cols(), &self.cost)?;
        let plain = Transport::new(cost, &self.row_totals, &self.col_totals);
        Ok(Transport {
            labels,
            exact_marginals: Some(&self.exact_totals),
            mass: self.mass,
            ..plain
        })
    }

    /// Replaces the cost at each observed cell for which `new` gives one, from the cost so far.
    pub(super) fn recost(
        &mut self,
        new: impl Fn((usize, usize), f64) -> Result<Option<f64>>,
    ) -> Result<()> {
        let (fitted, cols) = (&self.fitted, self.fitted.cols());
        for (i, j) in cells(fitted).filter(|&cell| !fitted[cell].is_nan()) {
            let entry = &mut self.cost[i * cols + j];
            if let Some(cost) = new((i, j), *entry)? {
                (*entry, self.is_changed) = (cost, true);
            }
        }
        Ok(())
    }

    /// Replaces the totals of the rows, of the columns, or both.
    pub(super) fn retotal(
        &mut self,
        [rows, cols]: [Option<&[f64]>; 2],
        labels: Labels,
    ) -> Result<()> {
        if rows.is_none() && cols.is_none() {
            return Ok(());
        }
        let new = [rows.unwrap_or(&self.row_totals), cols.unwrap_or(&self.col_totals)];
        let [sent, received] = new.map(|totals| totals.iter().sum::<f64>());
        if (sent - received).abs() > SLACK * sent.abs() {
            let kind = |totals: Option<&[f64]>| if totals.is_some() { "new" } else { "fitted" };
            return Err(Error::input(format!(
                "the {} row totals add up to {} and the {} column totals to {}; give rows and cols whose totals agree",
                kind(rows),
                sent as f32,
                kind(cols),
                received as f32
            )));
        }
        let needs_cost = |&(i, j): &(usize, usize)| {
            self.fitted[(i, j)] == 0.0
                && self.reported[(i, j)].is_nan()
                && new[0][i] > 0.0
                && new[1][j] > 0.0
        };
        let empty_line = |(i, j): (usize, usize)| match (self.row_totals[i], self.col_totals[j]) {
            (0.0, _) => Some(format!("row {}", labels.row(i))),
            (_, 0.0) => Some(format!("column {}", labels.col(j))),
            _ => None,
        };
        if let Some(line) = cells(&self.fitted).filter(needs_cost).find_map(empty_line) {
            return Err(Error::input(format!(
                "{line} had no flow, so its costs are not known and its flows cannot be predicted; give it a total of 0, or use a cost with features"
            )));
        }
        for (first, totals) in [(0, rows), (self.row_totals.len(), cols)] {
            let totals = extend(totals.unwrap_or_default());
            self.exact_totals[first..][..totals.len()].copy_from_slice(&totals);
        }
        [self.row_totals, self.col_totals] = new.map(<[f64]>::to_vec);
        self.is_changed = true;
        Ok(())
    }

    /// Gives a plan of this problem the holes of the fit, and says where it rests on a limit.
    pub(super) fn lay_out(&self, mut plan: Plan, labels: Labels) -> Plan {
        let mut flows = plan.plan.into_vec();
        let holes =
            flows.iter_mut().zip(self.fitted.as_slice()).filter(|(_, fitted)| fitted.is_nan());
        holes.for_each(|(flow, _)| *flow = f64::NAN);
        plan.plan = Matrix::new(self.fitted.rows(), self.fitted.cols(), flows);
        let is_limit =
            |&cell: &(usize, usize)| self.fitted[cell] > 0.0 && !self.reported[cell].is_finite();
        let limits = || cells(&self.fitted).filter(is_limit);
        let limits = Sample::of(limits().count(), limits());
        if limits.count() > 0 {
            plan.outcome.warnings.push(WarningKind::Limit.warning(format!(
                "the cost is not finite at {}, though there is flow; the prediction takes a cost there that gives the fitted flow",
                labels.sampled_pairs(&limits)
            )));
        }
        plan
    }
}

pub(super) fn cells(matrix: &Matrix) -> impl Iterator<Item = (usize, usize)> + use<> {
    let cols = matrix.cols();
    (0..matrix.rows()).flat_map(move |i| (0..cols).map(move |j| (i, j)))
}
