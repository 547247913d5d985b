//! The passes over features in plain scalar f64, from a list of all the cells.

use super::geometry::{Distance, Geometry, Source};
use super::{FeaturePasses, Model, Point, Sums, Weighting};
use crate::model::error::Result;
use crate::model::features::PairEffects;
use crate::model::regularizer::Curve;
use crate::numeric::simd::padded;

/// A cell in use.
struct Cell {
    table: usize,
    /// Where its row and its column are in a vector.
    lines: [usize; 2],
    position: (usize, usize),
    observed: f64,
    level: f64,
    curvature: f64,
}

pub(crate) struct FeatureReference<'a> {
    model: Model<'a>,
    /// The cells that share a pair effect. With no pair effects, the cells of one row.
    groups: Vec<Vec<Cell>>,
    curvatures: Vec<f64>,
    pair_effects: Vec<f64>,
}

impl<'a> FeatureReference<'a> {
    pub(crate) fn new(model: Model<'a>) -> Self {
        let Model { rows, cols, .. } = model;
        let (mut groups, mut counts) = (std::collections::BTreeMap::new(), vec![0.0; cols]);
        for (t, table) in model.tables.iter().enumerate() {
            for i in 0..rows {
                table.write_row(i, &mut counts);
                for j in (0..cols).filter(|&j| !counts[j].is_nan()) {
                    let group = match model.pair_effects {
                        PairEffects::None => (t, i),
                        PairEffects::Symmetric => (i.min(j), i.max(j)),
                        PairEffects::Directed => (i, j),
                    };
                    groups.entry(group).or_insert_with(Vec::new).push(Cell {
                        table: t,
                        lines: [i, rows + j].map(|line| t * (rows + cols) + line),
                        position: (i, j),
                        observed: counts[j] * table.scale,
                        level: 0.0,
                        curvature: 0.0,
                    });
                }
            }
        }
        let (curvatures, pair_effects) =
            (vec![0.0; model.tables.len() * rows * padded(cols)], vec![f64::NAN; rows * cols]);
        Self { model, groups: groups.into_values().collect(), curvatures, pair_effects }
    }
}

fn distance(Distance { row, col, radius, is_logged }: &Distance, i: usize, j: usize) -> f64 {
    let chord = (0..row.count).map(|a| (row.at(i, a) - col.at(j, a)).powi(2)).sum::<f64>().sqrt();
    let length = radius.map_or(chord, |radius| 2.0 * radius * (0.5 * chord).min(1.0).asin());
    if *is_logged { length.ln() } else { length }
}

fn features(model: &Model, point: &Point, cell: &Cell) -> Vec<f64> {
    let (i, j) = cell.position;
    let feature = |k: usize| match model.geometry {
        Geometry::Traits { row, col } => -row.at(i, k / col.count) * col.at(j, k % col.count),
        Geometry::Pairs(features) => {
            let value = match &features[k].source {
                Source::Planes(planes) => planes[cell.table % planes.len()][i * model.cols + j],
                Source::Distance(points) => distance(points, i, j),
            };
            let centre =
                |line: usize| *point.centres.get(k * model.unknowns() + line).unwrap_or(&0.0);
            let value = Some(value * features[k].factor).filter(|x| x.is_finite()).unwrap_or(0.0);
            value - centre(cell.lines[0]) - centre(cell.lines[1])
        }
    };
    (0..model.count()).map(feature).collect()
}

/// The curvature and residual of a cell whose level is lowered by `cost`.
fn weigh(model: &Model, weighting: Weighting, cell: &Cell, cost: f64) -> (f64, f64) {
    let (weight, z, x) = (model.tables[cell.table].weight, cell.level - cost, cell.observed);
    match weighting {
        Weighting::Fit | Weighting::Balanced | Weighting::Scores => {
            let (mass, slope) = model.family.mass_and_slope(z);
            (weight * slope, weight * (mass - x))
        }
        Weighting::Observed | Weighting::Positive if x <= 0.0 => (0.0, 0.0),
        Weighting::Observed => {
            let level = model.family.level(x);
            let curvature = weight * model.family.mass_and_slope(level).1;
            (curvature, curvature * (z - level))
        }
        Weighting::Plain | Weighting::Positive => (1.0, z - x),
    }
}

/// The cost at which the residuals of some cells add up to zero, by bisection.
fn balancing_cost(model: &Model, weighting: Weighting, cells: &[Cell]) -> f64 {
    let excess = |cost| cells.iter().map(|cell| weigh(model, weighting, cell, cost).1).sum::<f64>();
    let mut reach = 1.0;
    while (excess(-reach) < 0.0 || excess(reach) > 0.0) && reach < 1e300 {
        reach *= 2.0;
    }
    let (mut low, mut high) = (-reach, reach);
    while high - low > f64::EPSILON * (0.1 + high.abs()) {
        let middle = 0.5 * (low + high);
        *if excess(middle) > 0.0 { &mut low } else { &mut high } = middle;
    }
    high
}

/// Subtracts from `values` their mean over a site, if there are pair effects.
fn centre_on_site<'v>(model: &Model, cells: &[Cell], values: impl Iterator<Item = &'v mut f64>) {
    let total: f64 = cells.iter().map(|cell| cell.curvature).sum();
    if model.has_pair_effects() && total > 0.0 {
        let values: Vec<&mut f64> = values.collect();
        let sum: f64 =
            cells.iter().zip(&values).map(|(cell, value)| cell.curvature * **value).sum();
        values.into_iter().for_each(|value| *value -= sum / total);
    }
}

impl FeaturePasses for FeatureReference<'_> {
    fn epsilon(&self) -> f64 {
        f64::EPSILON
    }

    fn linearize(&mut self, point: &mut Point, weighting: Weighting) -> Result<Sums> {
        let (model, count) = (&self.model, self.model.count());
        let mut sums = Sums::zeros(model);
        for cells in &mut self.groups {
            let mut values: Vec<_> =
                cells.iter().map(|cell| features(model, point, cell)).collect();
            for (cell, values) in cells.iter_mut().zip(&values) {
                let cost: f64 = values.iter().zip(&point.coefficients).map(|(d, a)| d * a).sum();
                cell.level =
                    point.potentials[cell.lines[0]] + point.potentials[cell.lines[1]] - cost;
            }
            let moves = model.has_pair_effects() || weighting == Weighting::Balanced;
            let cost = if moves { balancing_cost(model, weighting, cells) } else { 0.0 };
            if weighting == Weighting::Balanced {
                point.potentials[cells[0].lines[0]] -= cost;
            }
            for cell in cells.iter_mut() {
                cell.curvature = weigh(model, weighting, cell, cost).0;
            }
            for k in 0..count {
                centre_on_site(model, cells, values.iter_mut().map(|values| &mut values[k]));
            }
            // The residuals of a site add up to zero, but for the rounding of its effect.
            let excess: f64 = cells.iter().map(|cell| weigh(model, weighting, cell, cost).1).sum();
            let curvature: f64 = cells.iter().map(|cell| cell.curvature).sum();
            let has_effect = model.has_pair_effects() && curvature > 0.0;
            let rounding = if has_effect { excess / curvature } else { 0.0 };
            for (cell, values) in cells.iter_mut().zip(&values) {
                let residual = weigh(model, weighting, cell, cost).1 - rounding * cell.curvature;
                if weighting == Weighting::Scores {
                    cell.curvature = residual * residual;
                }
                if matches!(weighting, Weighting::Fit | Weighting::Balanced) {
                    sums.objective += model.tables[cell.table].weight
                        * model
                            .family
                            .divergence(cell.observed, model.family.mass(cell.level - cost));
                }
                let (i, j) = cell.position;
                self.curvatures[(cell.table * model.rows + i) * padded(model.cols) + j] =
                    cell.curvature;
                self.pair_effects[i * model.cols + j] = cost;
                if model.pair_effects == PairEffects::Symmetric {
                    self.pair_effects[j * model.cols + i] = cost;
                }
                for line in cell.lines {
                    sums.residuals[line] += residual;
                    sums.curvatures[line] += cell.curvature;
                    for (k, value) in values.iter().enumerate() {
                        sums.couplings[k * model.unknowns() + line] += cell.curvature * value;
                    }
                }
                for (k, value) in values.iter().enumerate() {
                    sums.pulls[k] += residual * value;
                    for (l, other) in values.iter().enumerate() {
                        sums.gram[k * count + l] += cell.curvature * value * other;
                    }
                }
            }
        }
        for cell in self.groups.iter().flatten().filter(|cell| cell.curvature > 0.0) {
            let share = cell.curvature / sums.curvatures[cell.lines[0]];
            sums.overlaps[cell.lines[1]] += cell.curvature * share;
        }
        Ok(sums)
    }

    fn multiply(&mut self, vectors: &mut [f64], gains: &[f64], products: &mut [f64]) -> Result<()> {
        let unknowns = self.model.unknowns();
        products.fill(0.0);
        for (vector, product) in vectors.chunks_mut(unknowns).zip(products.chunks_mut(unknowns)) {
            for cell in self.groups.iter().flatten().filter(|_| !gains.is_empty()) {
                let [row, col] = cell.lines;
                vector[row] -= gains[row] * cell.curvature * vector[col];
            }
            for cells in &self.groups {
                let mut changes: Vec<f64> = cells
                    .iter()
                    .map(|cell| vector[cell.lines[0]] + vector[cell.lines[1]])
                    .collect();
                centre_on_site(&self.model, cells, changes.iter_mut());
                for (cell, change) in cells.iter().zip(changes) {
                    cell.lines.iter().for_each(|&line| product[line] += cell.curvature * change);
                }
            }
        }
        Ok(())
    }

    fn curvatures(&self) -> Option<&[f64]> {
        Some(&self.curvatures)
    }

    fn pair_effects(&self) -> Option<Vec<f64>> {
        self.model.has_pair_effects().then(|| self.pair_effects.clone())
    }
}
