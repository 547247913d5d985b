//! A recovery under way, and how it becomes a [`Solution`].

use std::borrow::Cow;
use std::sync::{Arc, OnceLock};

use super::input::{Input, Observed};
use crate::backend::{Iterate, Layout, ProblemData, Table};
use crate::degeneracy::{Degeneracy, Pattern, feasibility};
use crate::driver::certificate::{self, Candidate, Certificate, CostConditions};
use crate::model::compact::{Compact, SparseFit};
use crate::model::error::Result;
use crate::model::features::Feature;
use crate::model::matrix::Matrix;
use crate::model::plan;
use crate::model::regularizer::Curve;
use crate::model::settings::Method;
use crate::model::solution::{Extent, Fitted, Solution, Status};
use crate::model::warning::{Warning, WarningKind};
use crate::numeric::adjacency::Adjacency;
use crate::numeric::matrix::transposed;
use crate::numeric::row_blocks;
use crate::solver::advice::Leeway;
use crate::solver::dispatcher::{Dispatcher, Job};
use crate::solver::separable::SeparableTerms;

/// How many times a solve is taken up again when its certificate fails.
const MOST_RETRIES: usize = 4;
/// A new try tightens the tolerance by this much more than the certificate missed by, and by at
/// most this much in all.
const RETRY_MARGIN: f64 = 10.0;
const MOST_TIGHTENING: f64 = 1e6;
/// The scale for errors is lowered if the fitted costs are this many times smaller.
const OVERESTIMATE: f64 = 10.0;
/// The widest ratio of curvatures that the GPU's f32 holds.
const GPU_CURVATURE_RANGE: f64 = 1e25;

pub(super) struct Fit {
    pub(super) fitted: Fitted,
    pub(super) certificate: Certificate,
}

pub(super) struct Recovery<'a> {
    pub(super) input: &'a Input<'a>,
    pub(super) job: Job<'a>,
    pub(super) degeneracy: Degeneracy,
    /// That of the symmetric or free solve, once there has been one.
    pub(super) entrywise_certificate: Certificate,
}

impl<'a> Recovery<'a> {
    /// The caller sets the iterate, and any held cost.
    pub(super) fn new(
        input: &'a Input<'a>,
        dispatcher: &Dispatcher,
        index: usize,
        layout: Layout,
        data: ProblemData<'a>,
        degeneracy: Degeneracy,
    ) -> Self {
        let mut convergence = input.convergence();
        convergence.separable = SeparableTerms::new(layout, &data, |i| input.diagonal_cost(i));
        dispatcher.watch(&mut convergence, index);
        let widest = input.family.mass_range(GPU_CURVATURE_RANGE);
        let (iterate, cost, suits_gpu) =
            (Iterate::default(), Cow::default(), input.range() <= widest);
        let job = Job {
            layout,
            data,
            iterate,
            convergence,
            cost,
            is_plain: false,
            suits_gpu,
            used_gpu: false,
        };
        Self { input, job, degeneracy, entrywise_certificate: Certificate::default() }
    }

    /// Adds a term for each row and then each column to the potentials of every table.
    pub(super) fn shift_potentials(&mut self, terms: impl Fn(usize) -> f64) {
        let width = self.input.rows + self.input.cols;
        self.job
            .iterate
            .point
            .iter_mut()
            .enumerate()
            .for_each(|(k, potential)| *potential += terms(k % width));
    }

    /// Checks the fit that p, q and the whole cost give, before any marks.
    pub(super) fn examine(&self, conditions: CostConditions) -> Certificate {
        let Job { layout, data, cost, iterate, .. } = &self.job;
        let allowance = certificate::allowance(self.input.settings.tolerance());
        let candidate =
            Candidate { layout: *layout, data, cost, point: &iterate.point, conditions, allowance };
        Certificate::examine(candidate, self.input.problem.labels)
    }

    /// Solves until the certificate that `solve` returns bears out the stopping rule, or a few
    /// ever stricter tries have failed to.
    pub(super) fn until_certified(
        &mut self,
        mut solve: impl FnMut(&mut Self) -> Result<Certificate>,
    ) -> Result<Certificate> {
        let (tol, mut tries) = (self.job.convergence.tol, 0);
        loop {
            let certificate = solve(self)?;
            let scale = self.fitted_scale();
            let convergence = &mut self.job.convergence;
            let strictness = std::mem::replace(&mut convergence.tol, tol);
            if tries > 0 && convergence.status == Some(Status::PrecisionLimit) {
                // It is only the stricter tolerance that rounding may have put out of reach.
                convergence.status = (convergence.residual() <= tol)
                    .then_some(Status::Converged)
                    .or(convergence.status);
                return Ok(certificate);
            }
            let is_borne_out = certificate.excess().is_none() && scale == convergence.scale;
            if is_borne_out || !convergence.has_converged() || tries == MOST_RETRIES {
                return Ok(certificate);
            }
            if scale == convergence.scale {
                convergence.tol = strictness
                    / (RETRY_MARGIN * certificate.excess().unwrap_or(1.0)).min(MOST_TIGHTENING);
            }
            (convergence.scale, convergence.status, tries) = (scale, None, tries + 1);
        }
    }

    /// The scale for errors, lowered if the table made the costs out to be far larger than they are.
    fn fitted_scale(&self) -> f64 {
        let (scale, input) = (self.job.convergence.scale, self.input);
        let cost = |i, j| input.place(i, j).map_or(f64::INFINITY, |place| self.job.cost[place]);
        let typical = (scale > 1.0).then(|| input.typical_contrast(cost)).flatten();
        typical.filter(|typical| OVERESTIMATE * typical < scale).unwrap_or(scale)
    }

    /// The fitted tables, from p, q and the whole cost before any marks.
    pub(super) fn fitted(&self) -> Fitted {
        let (input, Job { data, cost, iterate, .. }) = (self.input, &self.job);
        let (rows, cols) = (input.rows, input.cols);
        if let Some(pattern) = &input.tables[0].pattern {
            return Fitted::Compact(Compact::Sparse(self.sparse_fit(pattern)));
        }
        let tables = input.tables.iter().zip(&data.tables);
        // Near a pole, the terms that normalise a loose cost can be so large that adding them
        // rounds away the level of a heavy cell.
        let is_loose = !self.job.layout.paired || self.degeneracy.loose.contains(&true);
        let loses_digits =
            is_loose && input.family.facts().has_pole && !input.problem.cost.has_features();
        if self.degeneracy.cost_implies_fit() && !loses_digits {
            let extent = |(observed, table): (&Observed, &Table)| {
                let (total, hides_diagonal) = (observed.survey.total, table.hides_diagonal);
                let has_holes = observed.survey.holes > if hides_diagonal { rows } else { 0 };
                let observed = has_holes.then(|| Pattern::of_one(table, cols).observed);
                let observed =
                    observed.map(|bits| if input.is_transposed { bits.transposed() } else { bits });
                Extent { total, hides_diagonal, observed }
            };
            return Fitted::Implied(tables.map(extent).collect());
        }
        let fitted =
            tables.zip(iterate.point.chunks(rows + cols)).map(|((observed, table), point)| {
                let mut fitted = plan::implied(
                    input.family,
                    cost,
                    1.0,
                    point.split_at(rows),
                    observed.survey.total,
                );
                row_blocks::for_each_row(&mut fitted, cols, |i, row| {
                    (0..cols)
                        .filter(|&j| table.count(i, j, cols).is_nan())
                        .for_each(|j| row[j] = observed.count(i, j));
                });
                Matrix::new(
                    rows,
                    cols,
                    if input.is_transposed { transposed(&fitted, rows, cols) } else { fitted },
                )
            });
        Fitted::Stored(fitted.collect())
    }

    /// All of a sparse result but its cost, which is not yet final.
    fn sparse_fit(&self, pattern: &Arc<Adjacency>) -> SparseFit {
        let (input, Job { data, cost, iterate, .. }) = (self.input, &self.job);
        let (Observed { counts, survey, hides_diagonal, .. }, n) = (&input.tables[0], input.rows);
        let potentials = iterate.point.split_at(n);
        let mut fitted = plan::implied_on(pattern, input.family, cost, potentials, survey.total);
        if self.degeneracy.sets_cells_aside || survey.holes > if *hides_diagonal { n } else { 0 } {
            let cells = fitted.iter_mut().zip(&**counts).zip(&*data.tables[0].counts);
            cells
                .filter(|(_, left)| left.is_nan())
                .for_each(|((fitted, count), _)| *fitted = *count);
        }
        SparseFit {
            pattern: Arc::clone(pattern),
            cost: Vec::new(),
            fitted,
            diagonal: input.problem.diagonal.map_or_else(|| vec![0.0; n], <[f64]>::to_vec),
            hides_diagonal: *hides_diagonal,
            absent: (0..n).filter(|&i| survey.row_sums[i] + survey.col_sums[i] == 0.0).collect(),
        }
    }

    fn warning_of_limits(&self, cost: &[f64], fitted: &Fitted) -> Option<Warning> {
        let (loose, labels, cols) =
            (&self.degeneracy.loose, self.input.problem.labels, self.input.cols);
        let may_use_ridge =
            self.input.ridge() == 0.0 && Leeway::of(self.input.problem) == Leeway::Ridge;
        match fitted {
            Fitted::Stored(tables) => {
                // Where features differ between tables, this cost is that of the first alone.
                let shared = if self.input.problem.features.iter().any(Feature::varies) {
                    1
                } else {
                    tables.len()
                };
                let tables: Vec<&[f64]> = tables[..shared].iter().map(Matrix::as_slice).collect();
                let cells = || (0..cost.len()).map(|place| (place, (place / cols, place % cols)));
                feasibility::warning_of_limits(cells, (cost, &tables), loose, may_use_ridge, labels)
            }
            Fitted::Compact(Compact::Sparse(fit)) if !self.degeneracy.cost_implies_fit() => {
                let cells = || fit.pattern.cells();
                feasibility::warning_of_limits(
                    cells,
                    (cost, &[&fit.fitted[..]]),
                    loose,
                    may_use_ridge,
                    labels,
                )
            }
            Fitted::Implied(_) | Fitted::Compact(_) => None,
        }
    }

    /// How many individuals the tables stand for. Counts below 1 are shares, of at least one each.
    pub(super) fn individuals(&self) -> f64 {
        let smallest = self.input.tables.iter().map(|table| table.survey.smallest_positive);
        // Other curves weigh a relative error in a typical cell by more than its mass.
        let weight = self.job.convergence.unit;
        self.input.total / smallest.fold(1.0, f64::min) / weight
    }

    /// The solution, from a point that holds p and q and a cost that is final but for its unit.
    pub(super) fn conclude(
        mut self,
        dispatcher: &Dispatcher,
        Fit { mut fitted, certificate }: Fit,
        degrees_of_freedom: Option<usize>,
    ) -> Solution {
        let Input { settings, family, rows, cols, .. } = *self.input;
        let mut cost = std::mem::take(&mut self.job.cost).into_owned();
        if settings.gamma != 1.0 {
            row_blocks::for_each_row(&mut cost, cols, |_, row| {
                row.iter_mut().for_each(|entry| *entry *= settings.gamma)
            });
        }
        if let Some(diagonal) = self.input.problem.diagonal {
            // Dividing by γ and multiplying again need not give the caller's own numbers back.
            for (i, place) in self.input.diagonal_places() {
                cost[place] = if cost[place].is_nan() { f64::NAN } else { diagonal[i] };
            }
        }
        let limits = self.warning_of_limits(&cost, &fitted);
        let cost: OnceLock<Matrix> = match &mut fitted {
            Fitted::Compact(Compact::Sparse(fit)) => {
                fit.complete(cost);
                OnceLock::new()
            }
            Fitted::Compact(Compact::Computed(_)) => OnceLock::new(),
            Fitted::Implied(_) | Fitted::Stored(_) => Matrix::new(rows, cols, cost).into(),
        };
        if self.input.is_transposed {
            let (p, q) = self.job.iterate.point.split_at_mut(rows);
            p.swap_with_slice(q);
        }
        if self.input.may_have_limits() && !family.facts().reaches_zero {
            let masses = self.input.tables.iter().flat_map(|table| table.marginals());
            self.job
                .iterate
                .point
                .iter_mut()
                .zip(masses)
                .filter(|(_, mass)| *mass == 0.0)
                .for_each(|(potential, _)| *potential = f64::NEG_INFINITY);
        }
        let mut warnings = self.input.warnings.clone();
        warnings.append(&mut self.degeneracy.warnings);
        warnings.extend(limits);
        warnings.extend(certificate.overrule(&mut self.job.convergence));
        if self.job.convergence.has_converged() {
            warnings.extend(certificate::warning_of_bounds(
                &certificate.at_bound,
                self.input.problem.labels,
            ));
            warnings.extend(certificate.of_diagonal.clone());
        }
        if settings.method == Method::ClosedForm
            && self.job.convergence.status == Some(Status::MaxIterations)
        {
            warnings.push(WarningKind::NotOptimal.warning(format!(
                "the closed form is not the optimum: the table is not the exact plan of a {} cost, or there is a penalty; use method auto",
                self.input.problem.cost.name()
            )));
        }
        let is_entropy = family.facts().factors;
        let divergence = if certificate.divergence < 0.0 { 0.0 } else { certificate.divergence };
        Solution {
            outcome: dispatcher.outcome(&mut self.job, warnings),
            family,
            gamma: settings.gamma,
            cost,
            fitted,
            divergence,
            deviance: is_entropy.then_some(2.0 * self.input.total * divergence),
            degrees_of_freedom: degrees_of_freedom.filter(|_| is_entropy && settings.lambda == 0.0),
            coefficients: Vec::new(),
            affinity: None,
            estimates: Default::default(),
            coordinates: None,
            reactions: certificate.reactions.map(|forces| (self.input.problem.cost.name(), forces)),
            lower_bounds: Vec::new(),
        }
    }
}
