//! The passes over features in SIMD, on all threads.
//!
//! Curvatures are stored where there is room. Otherwise each product works them out again, a band
//! of rows at a time, and memory grows only with the number of types.

mod aligned;
mod cells;
mod pairs;
mod product;
mod sites;
mod traits;

use std::ops::Range;

use self::aligned::Aligned;
use self::cells::{CountRow, LineSums};
use self::pairs::{FeatureRows, PairSums};
use self::product::{Operands, Product};
use self::sites::Sites;
use self::traits::{Factors, TraitProducts, TraitSums};
use super::geometry::{Geometry, PairFeature};
use super::{FeaturePasses, Model, Point, SLOW_CELLS, Sums, Watch, Weighting};
use crate::model::error::Result;
use crate::numeric::memory;
use crate::numeric::row_blocks::{self, add_into};
use crate::numeric::simd::padded;

/// Takes a band of rows, with room for its curvatures and for its residuals.
type VisitBand<'a> = dyn FnMut(Range<usize>, &mut [f64], &mut [f64]) + 'a;

/// A band of about this many cells stays in a core's own cache, with its residuals.
const BAND_CELLS: usize = 1 << 15;
/// Fewer rows than this make a poor matrix product.
const LEAST_BAND: usize = 4;

/// The curvatures, kept from one solve to the next so that their pages are touched only once.
pub(crate) struct Workspace {
    /// Empty if they are not stored.
    curvatures: Aligned,
}

impl Workspace {
    /// Pair effects need `stores`.
    pub(crate) fn new(model: &Model, stores: bool) -> Self {
        let length = if stores { model.tables.len() * model.rows * padded(model.cols) } else { 0 };
        Self { curvatures: Aligned::zeros(length) }
    }

    /// Any `length` values, in these pages if there are enough of them.
    pub(crate) fn recycle(self, length: usize) -> Vec<f64> {
        let mut values = self.curvatures.into_vec();
        if values.len() < length {
            return memory::zeroed(length);
        }
        values.truncate(length);
        values.shrink_to_fit();
        values
    }
}

enum Features<'a> {
    Pairs(&'a [PairFeature<'a>]),
    Traits(TraitProducts),
}

/// With pair effects, it serves [`Weighting::Fit`] and [`Weighting::Scores`] only under entropy.
pub(crate) struct FeatureKernels<'a> {
    curvatures: &'a mut [f64],
    state: State<'a>,
}

/// All that the curvatures of the last linearization follow from.
struct State<'a> {
    model: Model<'a>,
    features: Features<'a>,
    point: Point,
    weighting: Weighting,
    sites: Sites,
    line_curvatures: Vec<f64>,
    watch: Option<Watch>,
}

/// Some rows of one table.
struct Segment {
    table: usize,
    rows: Range<usize>,
}

/// The sums over a segment.
struct Tally {
    lines: LineSums,
    pairs: Option<PairSums>,
    traits: Option<TraitSums>,
}

impl<'a> FeatureKernels<'a> {
    pub(crate) fn new(model: Model<'a>, workspace: &'a mut Workspace) -> Self {
        let features = match model.geometry {
            Geometry::Pairs(features) => Features::Pairs(features),
            Geometry::Traits { row, col } => Features::Traits(TraitProducts::new(row, col)),
        };
        let (point, sites, line_curvatures, watch) = Default::default();
        let state = State {
            model,
            features,
            point,
            weighting: Weighting::Fit,
            sites,
            line_curvatures,
            watch,
        };
        Self { curvatures: &mut workspace.curvatures, state }
    }
}

impl State<'_> {
    /// The result of `work` on each segment, given its stored curvatures if there are any.
    fn map_segments<T: Send>(
        &self,
        curvatures: &mut [f64],
        work: impl Fn(&Segment, &mut [f64]) -> T + Sync + Send,
    ) -> Vec<(Segment, T)> {
        let Model { rows, cols, tables, .. } = self.model;
        let stride = if curvatures.is_empty() { 0 } else { padded(cols) };
        let ranges = row_blocks::split_rows(tables.len() * rows, cols, false);
        let mut parts: Vec<_> = ranges.into_iter().map(|range| (range, Vec::new())).collect();
        let length = |part: &(Range<usize>, _)| part.0.len() * stride;
        row_blocks::for_each_with_rows(
            &mut parts,
            curvatures,
            length,
            |(range, results), mut rest| {
                for table in range.start / rows..range.end.div_ceil(rows) {
                    let first = table * rows;
                    let segment = Segment {
                        table,
                        rows: range.start.max(first) - first..rows.min(range.end - first),
                    };
                    let own = rest
                        .split_off_mut(..segment.rows.len() * stride)
                        .expect("the segments make up the part");
                    let result = work(&segment, own);
                    results.push((segment, result));
                }
            },
        );
        parts.into_iter().flat_map(|(_, results)| results).collect()
    }

    fn is_stopped(&self) -> bool {
        self.watch.as_ref().is_some_and(|watch| watch())
    }

    /// Cuts some rows into bands, for as long as the caller wants the work to go on.
    fn bands(&self, rows: &Range<usize>, height: usize) -> impl Iterator<Item = Range<usize>> {
        let (end, between_looks) = (rows.end, SLOW_CELLS.div_ceil(height * self.model.cols));
        let firsts = rows.clone().step_by(height).enumerate();
        let wanted = firsts.take_while(move |(k, _)| k % between_looks > 0 || !self.is_stopped());
        wanted.map(move |(_, first)| first..end.min(first + height))
    }

    fn band_height(&self, least: usize) -> usize {
        (BAND_CELLS / padded(self.model.cols)).max(least).max(LEAST_BAND).min(self.model.rows)
    }

    /// The factors of each table's levels, if they have any.
    fn factors(&self) -> Vec<Factors> {
        match &self.features {
            Features::Pairs(_) => Vec::new(),
            Features::Traits(traits) => (0..self.model.tables.len())
                .map(|t| traits.factors(&self.model, &self.point, t))
                .collect(),
        }
    }

    fn tally(&self, factors: &[Factors], segment: &Segment, stored: &mut [f64]) -> Tally {
        let (model, Segment { table, rows }) = (&self.model, segment);
        let (stride, mut counts) = (padded(model.cols), CountRow::new(model, *table));
        let mut lines = LineSums::new(rows.len(), model.cols);
        let height = match &self.features {
            Features::Pairs(_) => 1,
            Features::Traits(traits) => self.band_height(traits.least_band()),
        };
        let mut spare = Aligned::zeros(if stored.is_empty() { height * stride } else { 0 });
        let mut residuals = Aligned::zeros(height * stride);
        let mut for_each_band = |visit: &mut VisitBand| {
            for band in self.bands(rows, height) {
                let length = band.len() * stride;
                let cells = if stored.is_empty() {
                    &mut spare
                } else {
                    &mut stored[(band.start - rows.start) * stride..]
                };
                visit(band, &mut cells[..length], &mut residuals[..length]);
            }
        };
        let mut weigh = |i: usize, levels: &mut [f64], cells: &mut [f64]| {
            counts.load(i);
            let weighed = counts.weigh(self.weighting, levels, cells);
            lines.add(&counts, weighed, levels, cells);
        };
        // The levels are written where the residuals will be.
        match &self.features {
            Features::Pairs(features) => {
                let (mut row, mut sums) =
                    (FeatureRows::new(model, features, &self.point, *table), PairSums::new(model));
                for_each_band(&mut |band, cells, residuals| {
                    row.load(band.start, residuals);
                    if model.has_pair_effects() {
                        self.sites.subtract(band.start, residuals, &mut row.values);
                    }
                    weigh(band.start, residuals, cells);
                    sums.add(&row.values, cells, residuals);
                });
                Tally { lines, pairs: Some(sums), traits: None }
            }
            Features::Traits(traits) => {
                let mut sums = traits.no_sums();
                for_each_band(&mut |band, cells, residuals| {
                    factors[*table].write_levels(&band, residuals);
                    let rows = cells.chunks_mut(stride).zip(residuals.chunks_mut(stride));
                    band.clone()
                        .zip(rows)
                        .for_each(|(i, (cells, residuals))| weigh(i, residuals, cells));
                    traits.add_band(&band, cells, residuals, &mut sums);
                });
                Tally { lines, pairs: None, traits: Some(sums) }
            }
        }
    }

    fn product(
        &self,
        factors: &[Factors],
        operands: Operands,
        segment: &Segment,
        stored: &[f64],
    ) -> Product {
        let (model, Segment { table, rows }) = (&self.model, segment);
        let (stride, mut product) =
            (padded(model.cols), Product::new(operands, *table, rows.start));
        if !stored.is_empty() {
            product.add_band(operands, rows.clone(), stored);
            return product;
        }
        let height =
            self.band_height(Product::least_band(operands.vectors.len() / model.unknowns()));
        let (mut cells, mut spare) = (Aligned::zeros(height * stride), Aligned::zeros(stride));
        let (mut counts, mut feature_rows) = (CountRow::new(model, *table), None);
        for band in self.bands(rows, height) {
            let cells = &mut cells[..band.len() * stride];
            match &self.features {
                Features::Traits(_) => factors[*table].write_levels(&band, cells),
                Features::Pairs(features) => {
                    let row = feature_rows.get_or_insert_with(|| {
                        FeatureRows::new(model, features, &self.point, *table)
                    });
                    band.clone()
                        .zip(cells.chunks_mut(stride))
                        .for_each(|(i, cells)| row.load(i, cells));
                }
            }
            for (i, cells) in band.clone().zip(cells.chunks_mut(stride)) {
                counts.load(i);
                counts.curve(self.weighting, cells, &mut spare);
            }
            product.add_band(operands, band, cells);
        }
        product
    }
}

impl FeaturePasses for FeatureKernels<'_> {
    fn epsilon(&self) -> f64 {
        f64::EPSILON
    }

    fn linearize(&mut self, point: &mut Point, weighting: Weighting) -> Result<Sums> {
        let (model, state) = (self.state.model, &mut self.state);
        (state.point, state.weighting) = (point.clone(), weighting);
        if let (Features::Pairs(features), true) = (&state.features, model.has_pair_effects()) {
            state.sites = Sites::solve(&model, features, point, weighting);
        }
        let (factors, mut sums) = (state.factors(), Sums::zeros(&model));
        let tallies = state.map_segments(self.curvatures, |segment, stored| {
            state.tally(&factors, segment, stored)
        });
        if state.is_stopped() {
            return Ok(sums);
        }
        for (Segment { table, rows }, Tally { lines, pairs, .. }) in &tallies {
            let first = table * (model.rows + model.cols);
            for (line, (residual, weighed)) in (first + rows.start..).zip(&lines.rows) {
                (sums.residuals[line], sums.curvatures[line]) = (*residual, weighed.curvature);
                sums.objective += weighed.objective;
                point.potentials[line] += weighed.shift;
            }
            add_into(model.halves_mut(&mut sums.residuals, *table).1, &lines.residuals);
            add_into(model.halves_mut(&mut sums.curvatures, *table).1, &lines.curvatures);
            add_into(model.halves_mut(&mut sums.overlaps, *table).1, &lines.overlaps);
            pairs.iter().for_each(|pairs| pairs.add_to(&model, (*table, rows.start), &mut sums));
        }
        if let Features::Traits(traits) = &state.features {
            let parts = tallies.iter().filter_map(|(segment, tally)| {
                Some((segment.table, segment.rows.clone(), tally.traits.as_ref()?))
            });
            traits.gather(&model, parts, &mut sums);
        }
        if weighting == Weighting::Fit && model.has_pair_effects() {
            sums.residuals = state.sites.line_residuals(&model, self.curvatures);
        }
        if weighting == Weighting::Balanced {
            state.point.potentials.clone_from(&point.potentials);
            state.weighting = Weighting::Fit;
        }
        state.line_curvatures.clone_from(&sums.curvatures);
        Ok(sums)
    }

    fn multiply(&mut self, vectors: &mut [f64], gains: &[f64], products: &mut [f64]) -> Result<()> {
        let (state, model) = (&self.state, &self.state.model);
        let factors = if self.curvatures.is_empty() { state.factors() } else { Vec::new() };
        // Each vector has site means of its own.
        let together =
            if model.has_pair_effects() { model.unknowns() } else { vectors.len().max(1) };
        products.fill(0.0);
        for (vectors, products) in vectors.chunks_mut(together).zip(products.chunks_mut(together)) {
            let site_means = &match model.has_pair_effects() {
                true => state.sites.means_of(model, self.curvatures, vectors),
                false => Vec::new(),
            };
            let line_curvatures = &state.line_curvatures;
            let operands = Operands { model, vectors, gains, site_means, line_curvatures };
            let parts = state.map_segments(self.curvatures, |segment, stored| {
                state.product(&factors, operands, segment, stored)
            });
            parts
                .iter()
                .for_each(|(_, part)| part.add_to(model, line_curvatures, vectors, products));
        }
        Ok(())
    }

    fn watch(&mut self, watch: Watch) {
        self.state.watch = Some(watch);
    }

    fn curvatures(&self) -> Option<&[f64]> {
        (!self.curvatures.is_empty()).then_some(&*self.curvatures)
    }

    fn pair_effects(&self) -> Option<Vec<f64>> {
        self.state.model.has_pair_effects().then(|| self.state.sites.effects(&self.state.model))
    }
}

#[cfg(test)]
mod tests;
