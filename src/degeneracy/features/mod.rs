//! What the pattern of zeros and holes leaves of a linear or bilinear cost.
//!
//! Nothing here depends on the size of a count, on the regularizer, or on the start.

mod freedom;
mod open_pairs;
mod rank;
mod separation;

use self::freedom::Freedom;
use self::rank::{Alias, Spread};
use self::separation::{Separation, separate, zeros_in_use};
pub(crate) use super::pooled::directions::Cell;
use crate::backend::features::cpu::{FeatureKernels, Workspace};
use crate::backend::features::{FeaturePasses, Flows, Model, Weighting};
use crate::cost::design::Design;
use crate::model::error::Result;
use crate::model::features::PairEffects;
use crate::solver::convergence::Convergence;

/// The cone takes about its rows times the square of its width. Before a fit, it may take this
/// much; once a fit has failed, the second.
pub(crate) const QUICK_SEARCH: f64 = 3e7;
pub(crate) const LONG_SEARCH: f64 = 2e10;
/// In sparse tables of more cells than this, the flows alone link the types too weakly to be
/// worth a search before the fit.
const SMALL_SPARSE_CELLS: usize = 1 << 14;

#[derive(Clone, Debug, Default)]
pub(crate) struct Limits {
    /// Zeros that the potentials and pair effects empty, whatever the coefficients.
    pub(crate) forced: Vec<Cell>,
    /// Zeros that the features empty.
    pub(crate) separated: Vec<Cell>,
    /// Zeros whose features are so large that they are taken to be empty.
    pub(crate) remote: Vec<Cell>,
    /// The sites that are observed and never have flow.
    pub(crate) idle_pairs: Vec<(usize, usize)>,
    /// The sites with flow whose pair effects the potentials can take over, beyond a term for each
    /// type. None if no potential can move but by such terms and each table's constant.
    pub(crate) open_pairs: Option<Vec<(usize, usize)>>,
    /// For each coefficient, ±∞ if it runs off and otherwise 0.
    pub(crate) divergent: Vec<f64>,
    pub(crate) is_estimated: Vec<bool>,
    /// Whether each feature is wholly absorbed, rather than collinear with others.
    pub(crate) is_absorbed: Vec<bool>,
    /// The features that are collinear with others.
    pub(crate) aliases: Vec<Alias>,
    /// The number of potentials and pair effects that change the fit.
    pub(crate) rank: usize,
    /// Whether the search for separation was put off as too long.
    pub(crate) is_unsettled: bool,
    /// Whether most cells have flow, and those alone identify every estimated coefficient.
    pub(crate) flows_suffice: bool,
    pub(crate) centres: Vec<f64>,
    /// A bound on what each feature can do to a cost, beyond row and column terms.
    pub(crate) reaches: Vec<f64>,
}

/// What is needed to find the limits of some tables.
pub(crate) struct Search<'a> {
    /// Its own tables are not read.
    pub(crate) model: Model<'a>,
    pub(crate) design: &'a Design<'a>,
    pub(crate) workspace: &'a mut Workspace,
    /// The tables on a GPU. It is dropped once they change.
    pub(crate) device: &'a mut Option<Box<dyn FeaturePasses>>,
    pub(crate) convergence: &'a mut Convergence,
    pub(crate) has_zeros: bool,
    /// Whether every cell of every table is in use.
    pub(crate) is_whole: bool,
    /// A lasso keeps every coefficient finite, and chooses among collinear features itself.
    pub(crate) has_lasso: bool,
    /// The work that the search for separation may take. With none, there is no such search.
    pub(crate) budget: Option<f64>,
    pub(crate) remote: &'a [Cell],
}

impl Limits {
    /// A ridge leaves nothing infinite, and sees every feature that is not zero or collinear.
    /// `gram` is summed over `cells` cells.
    pub(crate) fn under_ridge(
        design: &Design,
        gram: &[f64],
        cells: usize,
        has_lasso: bool,
    ) -> Self {
        let mut limits = Self { divergent: vec![0.0; design.scales.len()], ..Self::default() };
        limits.identify(design, Spread::new(cells as f64, gram.to_vec(), gram), has_lasso);
        limits
    }

    fn identify(&mut self, design: &Design, spread: Spread, has_lasso: bool) {
        let unabsorbed = spread.unabsorbed(design);
        self.is_absorbed = unabsorbed.iter().map(|stands| !stands).collect();
        self.aliases = spread.aliases(design, &unabsorbed);
        self.aliases.retain(|alias| !has_lasso || alias.is_tied(design));
        self.is_estimated = unabsorbed;
        self.aliases.iter().for_each(|alias| self.is_estimated[alias.feature] = false);
        (self.reaches, self.centres) = (spread.reaches(design), spread.centres);
    }

    /// Whatever some cells tell apart, all of them do. Huge values on the others can hide that.
    fn restore(&mut self, is_independent: &[bool]) {
        (0..is_independent.len()).for_each(|k| self.is_estimated[k] |= is_independent[k]);
        self.aliases.retain(|alias| !is_independent[alias.feature]);
    }

    /// Every cell that only a limit empties, other than those of closed lines and idle pairs.
    pub(crate) fn emptied(&self) -> impl Iterator<Item = Cell> + '_ {
        self.forced.iter().chain(&self.separated).copied()
    }
}

impl Search<'_> {
    fn set_aside(&mut self, tables: &mut [Flows], cells: &[Cell]) {
        cells
            .iter()
            .for_each(|&(t, i, j)| tables[t].set_aside((i, j), (self.model.rows, self.model.cols)));
        self.is_whole &= cells.is_empty();
        self.device.take_if(|_| !cells.is_empty());
    }

    fn spread(&mut self, tables: &[Flows], weighting: Weighting) -> Result<Spread> {
        let model = Model { tables, ..self.model };
        let is_all = self.is_whole && (weighting == Weighting::Plain || !self.has_zeros);
        let known = match is_all.then(|| Spread::of_whole_tables(&model)).flatten() {
            Some(spread) => Some(spread),
            None => Spread::of_sample(&model, self.design, weighting)?,
        };
        match (known, &mut *self.device) {
            (Some(spread), _) => Ok(spread),
            (None, Some(device)) => Spread::of(model, weighting, &mut **device, self.convergence),
            (None, None) => {
                let kernels = &mut FeatureKernels::new(model, self.workspace);
                Spread::of(model, weighting, kernels, self.convergence)
            }
        }
    }

    /// Sets aside the zeros that need no feature to empty them, and counts the potentials.
    fn settle_potentials(&mut self, tables: &mut [Flows], limits: &mut Limits) {
        let Model { rows, cols, pair_effects, .. } = self.model;
        if pair_effects == PairEffects::None {
            limits.rank = 0;
            for t in 0..tables.len() {
                let (forced, rank) = freedom::forced_zeros(&tables[t], rows, cols);
                let forced: Vec<Cell> = forced.into_iter().map(|(i, j)| (t, i, j)).collect();
                self.set_aside(tables, &forced);
                limits.forced.extend(forced);
                limits.rank += rank;
            }
            return;
        }
        let model = Model { tables, ..self.model };
        let mut freedom = Freedom::of(&model);
        let (mut zeros, idle): (Vec<Cell>, Vec<Cell>) =
            zeros_in_use(&model).into_iter().partition(|&(_, i, j)| freedom.leader(i, j).is_some());
        let forced = separate(&model, self.design, &freedom, &zeros, &[]).cells;
        zeros.retain(|cell| forced.binary_search(cell).is_err());
        limits.rank = freedom.keep(&zeros).unwrap_or(0);
        limits.open_pairs = open_pairs::find(&model, &freedom);
        let is_symmetric = pair_effects == PairEffects::Symmetric;
        limits.idle_pairs.extend(
            idle.iter().map(|&(_, i, j)| if is_symmetric { (i.min(j), i.max(j)) } else { (i, j) }),
        );
        limits.idle_pairs.sort_unstable();
        limits.idle_pairs.dedup();
        self.set_aside(tables, &idle);
        self.set_aside(tables, &forced);
        limits.forced.extend(forced);
    }

    /// The separation by features, or None if the search would take too long.
    fn separation(
        &mut self,
        tables: &[Flows],
        budget: f64,
        limits: &mut Limits,
    ) -> Result<Option<Separation>> {
        let (model, all) = (Model { tables, ..self.model }, vec![true; self.model.count()]);
        let freedom = Freedom::of(&model);
        let loose = freedom.loose_groups(&model);
        let work = |zeros: usize, idle: usize| zeros as f64 * ((loose + idle) as f64).powi(2);
        // A forest of flows says nothing of any feature, and a matching is one.
        let is_hopeless =
            2 * loose + 2 * tables.len() >= model.unknowns() && work(model.cells(), 0) > budget;
        if is_hopeless || (model.is_sparse() && model.cells() > SMALL_SPARSE_CELLS) {
            limits.identify(self.design, self.spread(tables, Weighting::Plain)?, false);
            return Ok(None);
        }
        let on_flows = self.spread(tables, Weighting::Positive)?;
        let are_most = 2.0 * on_flows.cells > model.cells() as f64;
        let is_independent = on_flows.independent(self.design, &all);
        if !is_independent.contains(&false) {
            limits.identify(self.design, on_flows, false);
            limits.flows_suffice = are_most;
            return Ok(Some(Separation::default()));
        }
        limits.identify(self.design, self.spread(tables, Weighting::Plain)?, false);
        limits.restore(&is_independent);
        let idle = on_flows.idle_moves(self.design, &limits.is_estimated, model.unknowns());
        limits.flows_suffice = are_most && idle.is_empty();
        let zeros = if idle.is_empty() { Vec::new() } else { zeros_in_use(&model) };
        // With the flows connected the cone has no more dimensions than features, and is quick.
        let is_affordable = loose == 0 || work(zeros.len(), idle.len()) <= budget;
        Ok(is_affordable.then(|| separate(&model, self.design, &freedom, &zeros, &idle)))
    }

    /// Sets aside every cell that the limit empties, and tells what the rest identify.
    pub(crate) fn run(mut self, tables: &mut [Flows]) -> Result<Limits> {
        let mut limits = Limits { divergent: vec![0.0; self.model.count()], ..Limits::default() };
        self.settle_potentials(tables, &mut limits);
        let is_in_use = |&(t, i, j): &Cell| !tables[t].count(i, j, self.model.cols).is_nan();
        let remote: Vec<Cell> = self.remote.iter().copied().filter(is_in_use).collect();
        if !remote.is_empty() {
            self.set_aside(tables, &remote);
            self.settle_potentials(tables, &mut limits);
            limits.remote = remote;
        }
        if let Some(budget) = self.budget.filter(|_| self.has_zeros && !self.has_lasso) {
            let separation = self.separation(tables, budget, &mut limits)?;
            limits.is_unsettled = separation.is_none();
            let Some(separation) = separation.filter(|found| !found.cells.is_empty()) else {
                return Ok(limits);
            };
            self.set_aside(tables, &separation.cells);
            (limits.separated, limits.divergent) = (separation.cells, separation.limits);
            self.settle_potentials(tables, &mut limits);
        }
        limits.identify(self.design, self.spread(tables, Weighting::Plain)?, self.has_lasso);
        limits.flows_suffice = !self.has_zeros;
        Ok(limits)
    }
}
