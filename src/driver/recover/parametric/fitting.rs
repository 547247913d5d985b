//! Takes a linear or bilinear problem through its limits and the backends.

use super::covariance::{Checked, covariances};
use super::specification::{flows_in_use, has_zeros, is_poisson};
use super::{blockwise, ranked, start};
use crate::backend::features::cpu::{FeatureKernels, Workspace};
use crate::backend::features::reference::FeatureReference;
use crate::backend::features::{Balances, Counts, FeaturePasses, Flows, Model, Point, Weighting};
use crate::cost::design::Design;
use crate::cost::low_rank::LowRank;
use crate::degeneracy::Degeneracy;
use crate::degeneracy::features::{Cell, LONG_SEARCH, Limits, QUICK_SEARCH, Search};
use crate::driver::recover::input::Input;
use crate::driver::recover::recovery::Recovery;
use crate::model::capacity;
use crate::model::error::{Error, Result};
use crate::model::features::PairEffects;
use crate::model::problem::{CostSet, Start};
use crate::model::regularizer::Curve;
use crate::model::settings::{Backend, Method};
use crate::model::solution::Status;
use crate::numeric::row_blocks;
use crate::solver::dispatcher::Dispatcher;
use crate::solver::regression::{Regression, Restraint, Session, Terms};

/// The curvatures of sparse tables are stored up to this many cells, which take 134 MB.
const STORED_CELLS: usize = 1 << 24;
/// A fit that has not converged in this many iterations is searched for separation, if that was
/// put off. Each iteration lowers a separated cell by a factor near e.
const PATIENCE: usize = 40;
/// By then, a zero whose fit is still above this share of its lines' totals is not separated.
const VANISHING_SHARE: f64 = 1e-9;
/// A device that needs more iterations than this leaves the rest to the host.
const DEVICE_ITERATIONS: usize = 25;

pub(super) struct Fitting<'a> {
    pub(super) recovery: Recovery<'a>,
    pub(super) dispatcher: &'a Dispatcher<'a>,
    pub(super) design: &'a Design<'a>,
    /// Less the cells that are set aside.
    pub(super) tables: Vec<Flows<'a>>,
    /// The zeros to screen out.
    remote: &'a [Cell],
    pub(super) workspace: Workspace,
    /// The tables on a GPU, for as long as they do not change.
    device: Option<Box<dyn FeaturePasses>>,
}

pub(super) struct Fit {
    pub(super) limits: Limits,
    pub(super) regression: Regression,
    pub(super) pair_effects: Option<Vec<f64>>,
    /// None unless it is a Poisson regression that ran to its end.
    pub(super) covariances: Option<Checked>,
    /// For the certificate, if a GPU had the last word.
    pub(super) balances: Option<Balances>,
    /// Whether it will be taken up again unless it converges.
    is_on_trial: bool,
}

pub(super) fn model<'m>(input: &Input, design: &'m Design, tables: &'m [Flows]) -> Model<'m> {
    let Input { family, rows, cols, problem, .. } = *input;
    Model {
        family,
        rows,
        cols,
        tables,
        geometry: &design.geometry,
        pair_effects: problem.pair_effects,
    }
}

fn host_passes<'p>(
    input: &Input,
    model: Model<'p>,
    workspace: &'p mut Workspace,
) -> Box<dyn FeaturePasses + 'p> {
    // Only under entropy has a pair effect a closed form.
    let needs_iteration = model.has_pair_effects() && !model.family.facts().factors;
    match input.settings.backend == Backend::Reference || needs_iteration {
        true => Box::new(FeatureReference::new(model)),
        false => Box::new(FeatureKernels::new(model, workspace)),
    }
}

/// Refuses a fit that there is no memory for. Returns whether it stores its curvatures.
fn plan_memory(input: &Input, model: &Model) -> Result<bool> {
    let (count, tables) = (model.count() as f64, model.tables.len() as f64);
    let vectors = count * (8.0 * count + 8.0 * model.unknowns() as f64) / input.cells() as f64;
    let is_reference = input.settings.backend == Backend::Reference;
    let planes = if model.has_pair_effects() { count + 6.0 + 4.0 * tables } else { 0.0 }
        + if is_reference || !input.uses_newton() { 10.0 * tables } else { 0.0 }
        + if model.geometry.varies() {
            2.0 * tables
        } else {
            f64::from(!model.is_sparse() || model.geometry.computed().is_none())
        };
    input.ensure_memory(vectors + planes)?;
    let has_room = || input.ensure_memory(vectors + planes + tables).is_ok();
    Ok(model.cells() <= STORED_CELLS
        || model.has_pair_effects()
        || (!model.is_sparse() && has_room()))
}

impl<'a> Fitting<'a> {
    pub(super) fn new(
        input: &'a Input,
        dispatcher: &'a Dispatcher,
        index: usize,
        design: &'a Design,
        remote: &'a [Cell],
    ) -> Result<Self> {
        let layout = input.layout(false, false);
        let recovery =
            Recovery::new(input, dispatcher, index, layout, input.data(), Degeneracy::default());
        let tables = flows_in_use(input);
        let model = model(input, design, &tables);
        let workspace = Workspace::new(&model, plan_memory(input, &model)?);
        Ok(Self { recovery, dispatcher, design, tables, remote, workspace, device: None })
    }

    /// Puts the tables on the GPU, if there is one that can take them and they are not there yet.
    fn load_device(&mut self) -> Result<()> {
        let (input, job) = (self.recovery.input, &mut self.recovery.job);
        // The paper's methods have passes of their own, and the closed form needs every digit.
        if self.device.is_none() && job.suits_gpu && input.uses_newton() {
            self.device =
                self.dispatcher.feature_device(model(input, self.design, &self.tables))?;
            job.used_gpu |= self.device.is_some();
        }
        Ok(())
    }

    /// Sets the limits of some tables aside.
    fn search(&mut self, tables: &mut [Flows], budget: Option<f64>) -> Result<Limits> {
        let (input, design) = (self.recovery.input, self.design);
        let is_whole = !input.has_holes()
            && tables.iter().all(|table| table.closed_rows.len() + table.closed_cols.len() == 0);
        let (workspace, convergence) = (&mut self.workspace, &mut self.recovery.job.convergence);
        let (model, has_lasso) = (model(input, design, &[]), input.settings.l1 > 0.0);
        let device = &mut self.device;
        Search {
            model,
            design,
            workspace,
            device,
            convergence,
            has_zeros: has_zeros(input),
            is_whole,
            has_lasso,
            budget,
            remote: self.remote,
        }
        .run(tables)
    }

    /// Σ DₖDₗ over every cell, observed or not, of the average table.
    fn whole_gram(&self) -> Result<Vec<f64>> {
        let (input, design) = (self.recovery.input, self.design);
        let nothing = Counts::Sparse {
            starts: vec![0; input.rows + 1].into(),
            columns: Vec::new().into(),
            values: Vec::new().into(),
        };
        let tables = vec![
            Flows::plain(nothing);
            if design.geometry.varies() { self.tables.len() } else { 1 }
        ];
        let model = model(input, design, &tables);
        let mut workspace = Workspace::new(&model, false);
        let sums = FeatureKernels::new(model, &mut workspace)
            .linearize(&mut Point::zeros(&model), Weighting::Plain)?;
        Ok(sums.gram.iter().map(|sum| sum / tables.len() as f64).collect())
    }

    /// Sets the limits of its own tables aside.
    fn find_limits(&mut self, budget: Option<f64>) -> Result<Limits> {
        self.load_device()?;
        let mut tables = std::mem::take(&mut self.tables);
        let limits = self.search(&mut tables, budget);
        self.tables = tables;
        limits
    }

    /// The affinity matrices of the rank that was asked for, unless that is all of them.
    fn surface(&self, limits: &Limits) -> Option<LowRank> {
        let problem = self.recovery.input.problem;
        let CostSet::Bilinear { col_features, .. } = &problem.cost else { return None };
        LowRank::new(problem.rank?, col_features.cols, &limits.is_estimated)
    }

    pub(super) fn run(&mut self) -> Result<Fit> {
        let input = self.recovery.input;
        if input.ridge() > 0.0 {
            let gram = self.whole_gram()?;
            let mut limits =
                Limits::under_ridge(self.design, &gram, input.cells(), input.settings.l1 > 0.0);
            limits.flows_suffice = !has_zeros(input);
            let surface = self.surface(&limits);
            let mut fit =
                self.begin(limits, gram.iter().map(|sum| input.ridge() * sum).collect())?;
            if let Some(surface) = surface {
                self.start_on(&surface, &mut fit)?;
            }
            return self.solve(&mut fit).map(|()| fit);
        }
        if input.problem.rank.is_some() {
            // What separates the zeros under a full matrix may be out of reach at a lower rank.
            let limits = self.find_limits(None)?;
            if let Some(surface) = self.surface(&limits) {
                let mut fit = self.begin(limits, Vec::new())?;
                self.start_on(&surface, &mut fit)?;
                self.solve(&mut fit)?;
                return self.refuse_if_infinite(&fit).map(|()| fit);
            }
            (self.tables, self.device) = (flows_in_use(input), None);
        }
        let limits =
            self.find_limits(Some(if input.uses_newton() { QUICK_SEARCH } else { LONG_SEARCH }))?;
        let (mut fit, most) =
            (self.begin(limits, Vec::new())?, self.recovery.job.convergence.max_iter);
        if fit.limits.is_unsettled && input.uses_newton() && most > PATIENCE {
            (self.recovery.job.convergence.max_iter, fit.is_on_trial) = (PATIENCE, true);
            self.solve(&mut fit)?;
            let convergence = &mut self.recovery.job.convergence;
            (convergence.max_iter, fit.is_on_trial) = (most, false);
            if !self.is_stuck() {
                return Ok(fit);
            }
            self.recovery.job.convergence.status = None;
            if let Some(limits) = self.search_from(&fit.regression)? {
                // That search saw neither the true flows nor the remote zeros.
                let remote = std::mem::take(&mut fit.limits.remote);
                fit = self.begin(Limits { flows_suffice: false, remote, ..limits }, Vec::new())?;
            }
        }
        self.solve(&mut fit).map(|()| fit)
    }

    fn is_stuck(&self) -> bool {
        let status = self.recovery.job.convergence.status;
        matches!(status, Some(Status::MaxIterations | Status::PrecisionLimit))
    }

    /// Refuses a fit of a fixed rank that is running off, to empty some zeros.
    fn refuse_if_infinite(&mut self, fit: &Fit) -> Result<()> {
        if self.is_stuck() && self.search_from(&fit.regression)?.is_some() {
            return Err(Error::input(
                "the traits separate cells with no flow from the rest, so the best affinity matrix of this rank is infinite; leave out rank to see which, or use a small lambda",
            ));
        }
        Ok(())
    }

    /// The limits, if the zeros that a stalled fit is emptying show any. The other zeros count as
    /// flows, which leaves the cone few dimensions.
    fn search_from(&mut self, regression: &Regression) -> Result<Option<Limits>> {
        let input = self.recovery.input;
        let model @ Model { family, rows, cols, geometry, .. } =
            model(input, self.design, &self.tables);
        if capacity::ensure(
            (10 + model.count().min(rows)) as f64 * model.cells() as f64,
            String::new,
        )
        .is_err()
        {
            return Ok(None);
        }
        let potentials = regression.point.uncentred_potentials();
        let pattern = |(t, table): (usize, &Flows)| {
            let ((p, q), (row_totals, col_totals)) =
                (model.halves(&potentials, t), model.halves(&regression.totals, t));
            let mut counts = table.to_dense(rows, cols);
            row_blocks::for_each_row(&mut counts, cols, |i, row| {
                let mut costs = vec![0.0; cols];
                geometry.add_cost(
                    &regression.point.coefficients,
                    (t, i),
                    &mut vec![0.0; cols],
                    &mut costs,
                );
                for (j, count) in row.iter_mut().enumerate().filter(|(_, count)| **count == 0.0) {
                    let least = VANISHING_SHARE * row_totals[i].min(col_totals[j]);
                    *count = f64::from(table.weight * family.mass(p[i] + q[j] - costs[j]) > least);
                }
            });
            let (closed_rows, closed_cols) = (table.closed_rows.clone(), table.closed_cols.clone());
            Flows { closed_rows, closed_cols, ..Flows::plain(Counts::Dense(counts.into())) }
        };
        let mut patterns: Vec<Flows> = self.tables.iter().enumerate().map(pattern).collect();
        self.device = None;
        let limits = self.search(&mut patterns, Some(LONG_SEARCH))?;
        limits.emptied().for_each(|(t, i, j)| self.tables[t].set_aside((i, j), (rows, cols)));
        Ok((!limits.separated.is_empty()).then_some(limits))
    }

    /// A fit at its start.
    fn begin(&mut self, mut limits: Limits, cost_ridge: Vec<f64>) -> Result<Fit> {
        self.load_device()?;
        let (input, design) = (self.recovery.input, self.design);
        let model = model(input, design, &self.tables);
        let restraint = match input.settings.l1 {
            0.0 => Restraint::None,
            l1 => Restraint::Lasso(design.scales.iter().map(|scale| l1 / scale).collect()),
        };
        let terms = Terms {
            ridge: input.ridge(),
            cost_ridge,
            restraint,
            is_estimated: limits.is_estimated.clone(),
        };
        let sums = input
            .tables
            .iter()
            .flat_map(|table| table.survey.row_sums.iter().chain(&table.survey.col_sums));
        let (independent, totals) =
            (input.independent_start(), sums.map(|sum| sum / input.total).collect());
        let point = Point {
            potentials: independent.clone(),
            centres: std::mem::take(&mut limits.centres),
            ..Point::zeros(&model)
        };
        let mut regression =
            Regression { terms, point, independent, totals, reaches: limits.reaches.clone() };
        let passes: &mut dyn FeaturePasses = match &mut self.device {
            Some(device) if model.family.facts().factors => &mut **device,
            // Under other curves, choosing a start takes the objective, which only the host has.
            Some(_) | None => &mut *host_passes(input, model, &mut self.workspace),
        };
        let mut session = Session::new(model, passes, &mut self.recovery.job.convergence);
        start::begin(input, design, limits.flows_suffice, &mut regression, &mut session)?;
        Ok(Fit {
            limits,
            regression,
            pair_effects: None,
            covariances: None,
            balances: None,
            is_on_trial: false,
        })
    }

    /// Brings a fit to a fixed rank, from the caller's start or from the best of several.
    fn start_on(&mut self, surface: &LowRank, fit: &mut Fit) -> Result<()> {
        let input = self.recovery.input;
        let is_guessed = matches!(input.problem.start, Start::Cost(_) | Start::Solution(_));
        let model = model(input, self.design, &self.tables);
        let convergence = &mut self.recovery.job.convergence;
        let mut host;
        let passes: &mut dyn FeaturePasses = match &mut self.device {
            // Comparing starts takes the objective, which only the host has.
            Some(device) if is_guessed || !ranked::compares_starts(&model) => &mut **device,
            Some(_) | None => {
                host = host_passes(input, model, &mut self.workspace);
                &mut *host
            }
        };
        let mut session = Session::new(model, passes, convergence);
        match is_guessed {
            true => ranked::restrict(&mut fit.regression, surface, &mut session),
            false => ranked::choose_start(&mut fit.regression, surface, &mut session),
        }
    }

    /// Runs the method on the GPU, if one can, and otherwise on the host. Unless it is given up, it
    /// goes on to what the result needs of the backend.
    fn solve(&mut self, fit: &mut Fit) -> Result<()> {
        self.load_device()?;
        fit.balances = None;
        let (input, dispatcher) = (self.recovery.input, self.dispatcher);
        let model = model(input, self.design, &self.tables);
        let is_blockwise = !input.uses_newton() && input.settings.method != Method::ClosedForm;
        if is_blockwise {
            blockwise::descend(model, &mut fit.regression, &mut self.recovery, dispatcher)?;
        }
        let job = &mut self.recovery.job;
        if let Some(device) = self.device.as_deref_mut() {
            let (before, most) = (job.convergence.iterations, job.convergence.max_iter);
            job.convergence.max_iter = most.min(before + DEVICE_ITERATIONS);
            fit.advance(input, &mut Session::new(model, device, &mut job.convergence))?;
            job.convergence.max_iter = most;
            job.convergence.gpu_iterations += job.convergence.iterations - before;
            // The host has a few more digits, and can factor a Hessian that defeats the device.
            let is_stuck = matches!(
                job.convergence.status,
                Some(Status::PrecisionLimit | Status::MaxIterations)
            );
            if !is_stuck && !matches!(fit.covariances, Some(Err(_))) {
                fit.balances = device.balances(&fit.regression.point)?;
                return Ok(());
            }
            job.convergence.status = None;
        }
        let mut passes = host_passes(input, model, &mut self.workspace);
        fit.advance(input, &mut Session::new(model, &mut *passes, &mut job.convergence))
    }
}

impl Fit {
    fn advance(&mut self, input: &Input, session: &mut Session) -> Result<()> {
        let sums =
            session.convergence.is_running().then(|| self.regression.solve(session)).transpose()?;
        let is_given_up = session.convergence.status == Some(Status::Interrupted)
            || (self.is_on_trial && !session.convergence.has_converged());
        let wants_errors = is_poisson(input.settings) && !is_given_up;
        let has_effects = input.problem.pair_effects != PairEffects::None;
        if !(wants_errors || has_effects) {
            return Ok(());
        }
        let sums = match sums.filter(|_| !has_effects) {
            Some(sums) => sums,
            None => session.linearize(&mut self.regression.point, Weighting::Fit)?,
        };
        self.pair_effects = session.passes.pair_effects();
        if wants_errors {
            self.covariances =
                covariances(input, &self.regression, &self.limits.remote, session, sums)?;
        }
        Ok(())
    }
}
