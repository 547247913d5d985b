//! Which features a set of cells can tell from the potentials and from each other.

use crate::backend::features::cpu::{FeatureKernels, Workspace};
use crate::backend::features::sample::Sample;
use crate::backend::features::{FeaturePasses, Model, Point, Weighting};
use crate::cost::design::Design;
use crate::model::error::Result;
use crate::numeric::dense::Cholesky;
use crate::numeric::vector::add_scaled;
use crate::solver::convergence::Convergence;
use crate::solver::regression::{Demeaning, Projection, Session};

/// A feature may have been through single precision, so this share of its magnitude is noise.
pub(super) const ROUNDING: f64 = f32::EPSILON as f64;
/// A pivot below this share of its feature's own sum of squares is lost in f64.
const LEAST_PIVOT: f64 = 1e-12;
/// A feature whose largest value is 1 needs no centring if it keeps this much of a mean square.
const CLEAR_SHARE: f64 = 1e-4;
/// The effects then err by far less than [`ROUNDING`].
const ACCURACY: f64 = 1e-9;
/// A feature takes part in a collinear set if its term is this share of the sum. The rounding of
/// single precision leaves less to those that do not.
const LEAST_TERM: f64 = 1e-5;

/// A feature that earlier ones, its partners, can stand in for.
#[derive(Clone, Debug)]
pub(crate) struct Alias {
    pub(crate) feature: usize,
    /// Each with the change in its working coefficient that undoes a rise of 1 in the feature's.
    pub(crate) partners: Vec<(usize, f64)>,
}

impl Alias {
    /// Whether a lasso charges as much for the feature as for its only partner, and so cannot
    /// choose between them.
    pub(super) fn is_tied(&self, design: &Design) -> bool {
        let [(partner, share)] = self.partners[..] else { return false };
        (share.abs() * design.scales[self.feature] / design.scales[partner] - 1.0).abs()
            < LEAST_TERM
    }
}

/// The features on some cells, each of weight 1, less all that the potentials absorb.
pub(super) struct Spread {
    pub(super) cells: f64,
    is_on_flows: bool,
    reduced: Vec<f64>,
    /// What each feature's pivot must exceed.
    floors: Vec<f64>,
    /// The row and column terms of each feature: those that were taken out, and the rest.
    pub(super) centres: Vec<f64>,
    effects: Vec<f64>,
}

impl Spread {
    /// `weighting` is `Plain` or `Positive`.
    pub(super) fn of(
        model: Model,
        weighting: Weighting,
        passes: &mut dyn FeaturePasses,
        convergence: &mut Convergence,
    ) -> Result<Self> {
        let (mut session, mut point) =
            (Session::new(model, passes, convergence), Point::zeros(&model));
        let sums = session.linearize(&mut point, weighting)?;
        let Projection { demeaning: Demeaning { mut effects, reduced, .. }, sums } =
            session.project(&mut point, weighting, sums, &vec![true; model.count()], ACCURACY)?;
        if model.geometry.takes_centres() {
            point.recentre(&std::mem::take(&mut effects));
        }
        let cells = 0.5 * sums.curvatures.iter().sum::<f64>();
        let is_on_flows = weighting == Weighting::Positive;
        let spread = Self::new(cells, reduced, &sums.gram);
        Ok(Self { is_on_flows, centres: point.centres, effects, ..spread })
    }

    /// That of a sample, if it already tells every feature apart with digits to spare. What some
    /// cells tell apart, all of them do.
    pub(super) fn of_sample(
        model: &Model,
        design: &Design,
        weighting: Weighting,
    ) -> Result<Option<Self>> {
        let Some(sample) = Sample::of(model) else { return Ok(None) };
        let part = sample.model(model);
        let mut spread = Self::of(
            part,
            weighting,
            &mut FeatureKernels::new(part, &mut Workspace::new(&part, true)),
            &mut Convergence::default(),
        )?;
        spread.floors.fill(CLEAR_SHARE * part.cells() as f64);
        spread.cells *= model.cells() as f64 / part.cells() as f64;
        spread.centres.clear();
        Ok((!spread.independent(design, &vec![true; model.count()]).contains(&false))
            .then_some(spread))
    }

    /// From sums over all the cells, with nothing absorbed.
    pub(super) fn new(cells: f64, reduced: Vec<f64>, gram: &[f64]) -> Self {
        let floors = gram
            .iter()
            .step_by(gram.len().isqrt() + 1)
            .map(|square| LEAST_PIVOT * square)
            .collect();
        Self {
            cells,
            is_on_flows: false,
            reduced,
            floors,
            centres: Vec::new(),
            effects: Vec::new(),
        }
    }

    /// On whole tables, centred traits leave nothing to absorb, and their sums factor.
    pub(super) fn of_whole_tables(model: &Model) -> Option<Self> {
        let mut gram = model.geometry.gram_of_traits()?;
        gram.iter_mut().for_each(|sum| *sum *= model.tables.len() as f64);
        Some(Self::new(model.cells() as f64, gram.clone(), &gram))
    }

    fn magnitude(&self, design: &Design, k: usize) -> f64 {
        if self.is_on_flows { design.flow_magnitudes[k] } else { design.magnitudes[k] }
    }

    fn noise(&self, design: &Design, k: usize) -> f64 {
        self.cells * (ROUNDING * self.magnitude(design, k)).powi(2)
    }

    /// Whether each feature is more than the potentials absorb.
    pub(super) fn unabsorbed(&self, design: &Design) -> Vec<bool> {
        let count = self.floors.len();
        (0..count)
            .map(|k| self.reduced[k * (count + 1)] > self.noise(design, k) + self.floors[k])
            .collect()
    }

    /// Whether each of the `wanted` features adds to the earlier ones. Taking the noise from the
    /// diagonal fails a pivot just when some combination is no larger than its own rounding.
    pub(super) fn independent(&self, design: &Design, wanted: &[bool]) -> Vec<bool> {
        let (count, mut matrix) = (wanted.len(), self.reduced.clone());
        (0..count).for_each(|k| matrix[k * (count + 1)] -= self.noise(design, k));
        let factors = Cholesky::above(matrix, count, &|k| {
            if wanted[k] { self.floors[k] } else { f64::INFINITY }
        });
        (0..count).map(|k| factors.dropped.binary_search(&k).is_err()).collect()
    }

    /// A bound on each feature's largest value, once its row and column terms are gone.
    pub(super) fn reaches(&self, design: &Design) -> Vec<f64> {
        let reach = |k: usize| {
            let to_all_cells = design.magnitudes[k] / self.magnitude(design, k);
            design.reaches[k].min(self.length(k) * to_all_cells)
        };
        (0..self.floors.len()).map(reach).collect()
    }

    fn length(&self, k: usize) -> f64 {
        self.reduced[k * (self.floors.len() + 1)].max(0.0).sqrt()
    }

    /// For each `wanted` feature that depends on earlier ones, its position and the coefficients,
    /// 1 for itself, whose cost the potentials absorb.
    fn dependences(&self, design: &Design, wanted: &[bool]) -> Vec<(usize, Vec<f64>)> {
        let (kept, count) = (self.independent(design, wanted), wanted.len());
        if kept == wanted {
            return Vec::new();
        }
        let factors = Cholesky::above(self.reduced.clone(), count, &|k| {
            if kept[k] { 0.0 } else { f64::INFINITY }
        });
        let dependence = |k: usize| {
            let mut coefficients: Vec<f64> =
                self.reduced[k * count..][..count].iter().map(|entry| -entry).collect();
            factors.solve(&mut coefficients);
            coefficients[k] = 1.0;
            (k, coefficients)
        };
        (0..count).filter(|&k| wanted[k] && !kept[k]).map(dependence).collect()
    }

    /// The `wanted` features that are collinear with earlier ones.
    pub(super) fn aliases(&self, design: &Design, wanted: &[bool]) -> Vec<Alias> {
        let alias = |(feature, coefficients): (usize, Vec<f64>)| {
            let takes_part = |&(k, share): &(usize, f64)| {
                k != feature && share.abs() * self.length(k) > LEAST_TERM * self.length(feature)
            };
            Alias {
                feature,
                partners: coefficients.into_iter().enumerate().filter(takes_part).collect(),
            }
        };
        self.dependences(design, wanted).into_iter().map(alias).collect()
    }

    /// For each `wanted` feature that depends on the others, the move that leaves these cells as
    /// they are. Its centres are folded into its potentials.
    pub(super) fn idle_moves(
        &self,
        design: &Design,
        wanted: &[bool],
        unknowns: usize,
    ) -> Vec<Point> {
        let idle = |(_, coefficients): (usize, Vec<f64>)| {
            let mut potentials = vec![0.0; unknowns];
            for terms in [&self.centres, &self.effects] {
                terms
                    .chunks(unknowns)
                    .zip(&coefficients)
                    .for_each(|(terms, &share)| add_scaled(&mut potentials, share, terms));
            }
            Point { potentials, coefficients, centres: Vec::new() }
        };
        self.dependences(design, wanted).into_iter().map(idle).collect()
    }
}
