//! The span of the features as a convex set, for the paper's methods.

use crate::backend::features::cpu::{FeatureKernels, Workspace};
use crate::backend::features::geometry::Geometry;
use crate::backend::features::{Counts, FeaturePasses, Flows, Model, Point, Sums, Weighting};
use crate::backend::{Iterate, Table};
use crate::driver::recover::projected;
use crate::driver::recover::recovery::Recovery;
use crate::model::error::Result;
use crate::model::features::PairEffects;
use crate::model::regularizer::Family;
use crate::numeric::vector::add_scaled;
use crate::solver::blocks::ConvexSet;
use crate::solver::dispatcher::Dispatcher;
use crate::solver::regression::{Regression, Terms};

/// Features that are the same in every table.
struct Span<'a> {
    /// It has no tables.
    model: Model<'a>,
    terms: &'a Terms,
    /// For one table, with no potentials.
    point: Point,
    step: Vec<f64>,
}

impl<'a> Span<'a> {
    fn new(
        geometry: &'a Geometry,
        (rows, cols): (usize, usize),
        terms: &'a Terms,
        coefficients: Vec<f64>,
        centres: Vec<f64>,
    ) -> Self {
        let model = Model {
            family: Family::Exponential,
            rows,
            cols,
            tables: &[],
            geometry,
            pair_effects: PairEffects::None,
        };
        Self {
            model,
            terms,
            point: Point { potentials: vec![0.0; rows + cols], coefficients, centres },
            step: Vec::new(),
        }
    }

    /// The sums at zero levels, with `values` in place of counts.
    fn sums(&self, values: &[f64], weighting: Weighting) -> Sums {
        let model = Model { tables: &[Flows::plain(Counts::Dense(values.into()))], ..self.model };
        let mut origin = Point { centres: self.point.centres.clone(), ..Point::zeros(&model) };
        let sums = FeatureKernels::new(model, &mut Workspace::new(&model, false))
            .linearize(&mut origin, weighting);
        sums.expect("only a device can fail")
    }

    fn cost(&self, coefficients: &[f64]) -> Vec<f64> {
        let Model { rows, cols, geometry, .. } = self.model;
        let terms = Point { coefficients: coefficients.to_vec(), ..self.point.clone() }
            .uncentred_potentials();
        let (mut cost, mut spare) = (vec![0.0; rows * cols], vec![0.0; cols]);
        for (i, row) in cost.chunks_mut(cols).enumerate() {
            geometry.add_working_cost(coefficients, (0, i), &mut spare, row);
            row.iter_mut().zip(&terms[rows..]).for_each(|(cost, other)| *cost -= terms[i] + other);
        }
        cost
    }
}

impl ConvexSet for Span<'_> {
    fn direction(
        &mut self,
        _cost: &[f64],
        gradient: &[f64],
        weights: &[f64],
        _accuracy: f64,
    ) -> (Vec<f64>, f64) {
        // Under entropy the observed curvature of a cell is its count, and the plain residual minus that.
        let gram = self.sums(weights, Weighting::Observed).gram;
        let slopes: Vec<f64> =
            self.sums(gradient, Weighting::Plain).pulls.iter().map(|pull| -pull).collect();
        self.step = self.terms.step(gram.clone(), &gram, &slopes, &self.point.coefficients).0;
        (self.cost(&self.step), 0.0)
    }

    fn advance(&mut self, length: f64) {
        add_scaled(&mut self.point.coefficients, length, &self.step);
    }
}

/// Runs one of the paper's methods from where the regression stands.
pub(super) fn descend(
    model: Model,
    regression: &mut Regression,
    recovery: &mut Recovery,
    dispatcher: &Dispatcher,
) -> Result<()> {
    let (Model { rows, cols, tables, geometry, .. }, point) = (model, &mut regression.point);
    // The tables share one cost, so they must share their centres.
    let first: Vec<f64> = point
        .centres
        .chunks(model.unknowns())
        .flat_map(|centres| &centres[..rows + cols])
        .copied()
        .collect();
    let mut changes: Vec<f64> =
        first.chunks(rows + cols).flat_map(|centres| centres.repeat(tables.len())).collect();
    add_scaled(&mut changes, -1.0, &point.centres);
    point.recentre(&changes);

    let dense = |table: &Flows| Table {
        counts: table.to_dense(rows, cols).into(),
        scale: table.scale,
        weight: table.weight,
        hides_diagonal: false,
        pattern: None,
    };
    let observed =
        std::mem::replace(&mut recovery.job.data.tables, tables.iter().map(dense).collect());
    recovery.job.iterate = Iterate::new(point.potentials.clone());
    let mut span =
        Span::new(geometry, (rows, cols), &regression.terms, point.coefficients.clone(), first);
    let cost = span.cost(&point.coefficients);
    projected::descend(recovery, dispatcher, &mut span, cost)?;
    (point.potentials, point.coefficients) =
        (std::mem::take(&mut recovery.job.iterate.point), span.point.coefficients);
    recovery.job.data.tables = observed;
    Ok(())
}
