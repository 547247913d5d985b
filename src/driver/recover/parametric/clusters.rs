//! The scores of the cells, added up by cluster.

use std::collections::HashMap;

use super::specification::place;
use crate::backend::features::geometry::Geometry;
use crate::backend::features::{Model, Point};
use crate::degeneracy::features::Cell;
use crate::driver::recover::input::Input;
use crate::model::capacity;
use crate::model::error::{Error, Result};
use crate::model::features::{Cluster, Grouping, PairEffects};
use crate::numeric::dense::{self, View};
use crate::numeric::simd::padded;
use crate::numeric::vector::add_scaled;

/// A fit under entropy.
pub(super) struct Scores<'a> {
    pub(super) model: Model<'a>,
    pub(super) point: &'a Point,
    /// What is left to take from the features beyond the point's centres. It may be empty.
    pub(super) effects: &'a [f64],
    pub(super) pair_effects: &'a [f64],
}

impl Scores<'_> {
    /// Calls `visit` with each cell in use, its fitted and its observed mass, and its features
    /// less their row and column terms.
    fn for_each_cell(
        &self,
        mut visit: impl FnMut(Cell, f64, f64, &mut [f64]) -> Result<()>,
    ) -> Result<()> {
        let (model @ Model { rows, cols, tables, geometry, .. }, point) = (self.model, self.point);
        let (stride, potentials) = (padded(cols), point.uncentred_potentials());
        let [mut counts, mut costs, mut spare] = [(); 3].map(|()| vec![0.0; cols]);
        let (mut features, mut own) = (vec![0.0; model.count() * stride], vec![0.0; model.count()]);
        for (t, table, i) in
            tables.iter().enumerate().flat_map(|(t, table)| (0..rows).map(move |i| (t, table, i)))
        {
            table.write_row(i, &mut counts);
            costs.fill(0.0);
            geometry.add_cost(&point.coefficients, (t, i), &mut spare, &mut costs);
            add_scaled(&mut costs, 1.0, self.pair_effects.get(i * cols..).unwrap_or_default());
            for (k, row) in features.chunks_mut(stride).enumerate() {
                match geometry {
                    Geometry::Pairs(each) => {
                        each[k].write_row((t, i), point.centre(&model, k, (t, i)), &mut spare, row)
                    }
                    Geometry::Traits { row: own, col } => {
                        let (own, (p, q)) = (
                            own.at(i, k / col.count),
                            model.halves(&self.effects[k * model.unknowns()..], t),
                        );
                        let cells = row.iter_mut().zip(col.of_all(k % col.count)).zip(q);
                        cells.for_each(|((value, other), q)| *value = -own * other - p[i] - q);
                    }
                }
            }
            let (p, q) = model.halves(&potentials, t);
            for j in (0..cols).filter(|&j| !counts[j].is_nan()) {
                own.iter_mut()
                    .zip(features.chunks(stride))
                    .for_each(|(value, row)| *value = row[j]);
                let (fitted, observed) = ((p[i] + q[j] - costs[j]).exp(), counts[j] * table.scale);
                visit((t, i, j), table.weight * fitted, table.weight * observed, &mut own)?;
            }
        }
        Ok(())
    }

    fn site(&self, (_, i, j): Cell) -> usize {
        let is_mirrored = self.model.pair_effects == PairEffects::Symmetric && j < i;
        if is_mirrored { j * self.model.cols + i } else { i * self.model.cols + j }
    }

    /// For each site, the sum of each feature times the fitted mass, and then of that mass.
    fn site_sums(&self) -> Result<Vec<f64>> {
        let count = self.model.count();
        let mut sums = vec![0.0; self.pair_effects.len() * (count + 1)];
        if self.model.has_pair_effects() {
            self.for_each_cell(|cell, fitted, _, features| {
                let sums = &mut sums[self.site(cell) * (count + 1)..];
                add_scaled(sums, fitted, features);
                sums[count] += fitted;
                Ok(())
            })?;
        }
        Ok(sums)
    }
}

fn key(input: &Input, cluster: &Cluster, cell @ (t, i, j): Cell) -> Result<u64> {
    Ok(match &cluster.grouping {
        Grouping::Pair => (i.min(j) * input.cols + i.max(j)) as u64,
        Grouping::DirectedPair => (i * input.cols + j) as u64,
        Grouping::Row => i as u64,
        Grouping::Column => j as u64,
        Grouping::Table => t as u64,
        Grouping::Codes(codes) => match codes[t % codes.len()].at(i, j) {
            code if code.is_nan() => {
                let (name, place) = (&cluster.name, place(input.problem, input.tables.len(), cell));
                return Err(Error::input(format!(
                    "cluster '{name}' has no value at {place}; give one for every observed cell"
                )));
            }
            // Adding 0 makes −0 the same code.
            code => (code + 0.0).to_bits(),
        },
    })
}

/// The summed scores of one way to cluster, in the order in which the clusters were met.
#[derive(Default)]
struct Totals {
    places: HashMap<[u64; 2], usize>,
    scores: Vec<f64>,
}

impl Totals {
    fn add(&mut self, key: [u64; 2], residual: f64, features: &[f64]) {
        let at = *self.places.entry(key).or_insert(self.scores.len());
        self.scores.resize(self.scores.len().max(at + features.len()), 0.0);
        add_scaled(&mut self.scores[at..], residual, features);
    }
}

/// The middle of the clustered sandwich, with its correction G/(G − 1), and the number of clusters
/// each way. Two ways give B₁ + B₂ − B₁₂, and the smaller G. The `empty` cells have a score of 0.
pub(super) fn sum_of_squares(
    input: &Input,
    scores: &Scores,
    empty: &[Cell],
) -> Result<(Vec<f64>, Vec<usize>)> {
    let (clusters, count) = (&input.problem.clusters, scores.model.count());
    let is_coarse = matches!(
        clusters[..],
        [Cluster { grouping: Grouping::Row | Grouping::Column | Grouping::Table, .. }]
    );
    let most = if is_coarse { scores.model.unknowns() } else { scores.model.cells() };
    capacity::ensure(most as f64 * (count as f64 + 6.0), || "clustering so many cells".into())?;
    let (site_sums, mut ways) = (scores.site_sums()?, <[Totals; 3]>::default());
    scores.for_each_cell(|cell, fitted, observed, features| {
        if let Some(sums) =
            site_sums.get(scores.site(cell) * (count + 1)..).filter(|sums| !sums.is_empty())
        {
            add_scaled(features, -sums[count].recip(), sums);
        }
        let mut keys = [0; 2];
        for (way, cluster) in clusters.iter().enumerate() {
            keys[way] = key(input, cluster, cell)?;
            ways[way].add([keys[way], 0], fitted - observed, features);
        }
        if clusters.len() == 2 {
            ways[2].add(keys, fitted - observed, features);
        }
        Ok(())
    })?;
    for &cell in empty {
        for (way, cluster) in clusters.iter().enumerate() {
            ways[way].add([key(input, cluster, cell)?, 0], 0.0, &vec![0.0; count]);
        }
    }
    let counts: Vec<usize> = ways[..clusters.len()].iter().map(|way| way.places.len()).collect();
    if let Some(way) = counts.iter().position(|&count| count < 2) {
        return Err(Error::input(format!(
            "cluster '{}' has one value on all the cells in the fit, which leaves no variation to measure; cluster by something with several values",
            clusters[way].name
        )));
    }
    let (fewest, mut middle) = (
        counts.iter().fold(f64::INFINITY, |fewest, &count| fewest.min(count as f64)),
        vec![0.0; count * count],
    );
    for (way, sign) in ways.iter().zip([1.0, 1.0, -1.0]).filter(|(way, _)| !way.scores.is_empty()) {
        let totals = View::new(&way.scores, way.places.len(), count);
        dense::add_product(
            &mut middle,
            sign * fewest / (fewest - 1.0),
            totals.transposed(),
            totals,
        );
    }
    Ok((middle, counts))
}
