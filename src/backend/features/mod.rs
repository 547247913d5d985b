//! The passes for a cost that is linear in features: C = C⁰ + Σ θₖDₖ.
//!
//! In units of γ, cell (i, j) of table t has the level z = pᵢ + qⱼ − c − Σ θₖDₖ, with the table's
//! own potentials. The features come from a [`Geometry`], so no cost is ever stored. A pass gives
//! each cell in use a *curvature* h and a *residual* r, by a [`Weighting`], and returns sums of them.
//!
//! The pair effect c is 0, or is eliminated: the cells that share one form a *site*, and c makes
//! the site's residuals add up to zero. A *site mean* is weighted by curvature.
//!
//! A *vector* has, for each table, `rows` values and then `cols` values. Several vectors lie one
//! after another. Matrices are row-major. Penalties are left to the solver.

pub(crate) mod cpu;
mod flows;
pub(crate) mod geometry;
pub(crate) mod reference;
pub(crate) mod sample;
pub(crate) mod values;

pub(crate) use self::flows::{Counts, Flows};
use self::geometry::Geometry;
use crate::model::error::Result;
use crate::model::features::PairEffects;
use crate::model::regularizer::Family;
use crate::numeric::memory;
use crate::numeric::vector::add_scaled;

/// What stays the same during a solve.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Model<'a> {
    pub(crate) family: Family,
    pub(crate) rows: usize,
    pub(crate) cols: usize,
    pub(crate) tables: &'a [Flows<'a>],
    pub(crate) geometry: &'a Geometry<'a>,
    /// There are none with [`Geometry::Traits`], or with sparse counts.
    pub(crate) pair_effects: PairEffects,
}

impl Model<'_> {
    /// The length of a vector.
    pub(crate) fn unknowns(&self) -> usize {
        self.tables.len() * (self.rows + self.cols)
    }

    /// The cells of all the tables.
    pub(crate) fn cells(&self) -> usize {
        self.tables.len() * self.rows * self.cols
    }

    /// K, the number of coefficients.
    pub(crate) fn count(&self) -> usize {
        self.geometry.count()
    }

    pub(crate) fn has_pair_effects(&self) -> bool {
        self.pair_effects != PairEffects::None
    }

    /// Whether passes take long enough that their last digits are not worth having.
    pub(crate) fn is_large(&self) -> bool {
        self.cells().saturating_mul(self.count()) > 1 << 19
    }

    pub(crate) fn is_sparse(&self) -> bool {
        self.tables.iter().any(|table| matches!(table.counts, Counts::Sparse { .. }))
    }

    /// The rows' and the columns' values of table `t` in a vector.
    #[inline]
    pub(crate) fn halves<'v>(&self, vector: &'v [f64], t: usize) -> (&'v [f64], &'v [f64]) {
        vector[t * (self.rows + self.cols)..][..self.rows + self.cols].split_at(self.rows)
    }

    #[inline]
    pub(crate) fn halves_mut<'v>(
        &self,
        vector: &'v mut [f64],
        t: usize,
    ) -> (&'v mut [f64], &'v mut [f64]) {
        vector[t * (self.rows + self.cols)..][..self.rows + self.cols].split_at_mut(self.rows)
    }

    /// Whether entry `k` of a vector belongs to a row.
    pub(crate) fn is_row(&self, k: usize) -> bool {
        k % (self.rows + self.cols) < self.rows
    }
}

/// Where the cells are evaluated.
#[derive(Clone, Debug, Default)]
pub(crate) struct Point {
    /// A vector: p and q.
    pub(crate) potentials: Vec<f64>,
    /// θ.
    pub(crate) coefficients: Vec<f64>,
    /// Empty, or a vector for each pair feature, whose row term and column term are subtracted
    /// from that feature wherever it is used. Always empty with [`Geometry::Traits`].
    pub(crate) centres: Vec<f64>,
}

impl Point {
    pub(crate) fn zeros(model: &Model) -> Self {
        let (potentials, coefficients) = (vec![0.0; model.unknowns()], vec![0.0; model.count()]);
        Self { potentials, coefficients, centres: Vec::new() }
    }

    /// What is taken from feature `k` in row `i` of table `t`.
    pub(crate) fn centre(
        &self,
        model: &Model,
        k: usize,
        (t, i): (usize, usize),
    ) -> values::Centre<'_> {
        if self.centres.is_empty() {
            return (0.0, &[]);
        }
        let (rows, cols) = model.halves(&self.centres[k * model.unknowns()..], t);
        (rows[i], cols)
    }

    /// Adds a vector to the centres of each feature, and leaves every level as it is.
    pub(crate) fn recentre(&mut self, effects: &[f64]) {
        self.centres.resize(effects.len(), 0.0);
        add_scaled(&mut self.centres, 1.0, effects);
        for (effects, coefficient) in effects.chunks(self.potentials.len()).zip(&self.coefficients)
        {
            add_scaled(&mut self.potentials, -coefficient, effects);
        }
    }

    /// The potentials that give the same levels with no centres.
    pub(crate) fn uncentred_potentials(&self) -> Vec<f64> {
        let mut potentials = self.potentials.clone();
        for (centres, &coefficient) in self.centres.chunks(potentials.len()).zip(&self.coefficients)
        {
            add_scaled(&mut potentials, coefficient, centres);
        }
        potentials
    }
}

/// The curvature and the residual of a cell in use. Other cells have 0 for both.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Weighting {
    /// h = ωψ″(z) and r = ω(ψ′(z) − X).
    Fit,
    /// As `Fit`, after moving each pᵢ of the point to where its row's residuals add up to zero.
    /// Only where ψ′ factors and there are no pair effects: it is a log-sum-exp.
    Balanced,
    /// As `Fit`, but once the site means are known, h is replaced by r².
    Scores,
    /// The parabola at the observed level z° = φ′(X): h = ωψ″(z°) and r = h(z − z°), where X > 0.
    Observed,
    /// Least squares: h = 1 and r = z − X.
    Plain,
    /// As `Plain`, where X > 0.
    Positive,
}

/// Sums over cells. With pair effects, each Dₖ in them is less its site mean.
#[derive(Clone, Debug, Default)]
pub(crate) struct Sums {
    /// A vector: Σr along each row and column.
    pub(crate) residuals: Vec<f64>,
    /// A vector: Σh along each row and column.
    pub(crate) curvatures: Vec<f64>,
    /// A vector: 0 for a row, and for a column Σᵢ hᵢⱼ² / (Σh of row i). It only preconditions.
    pub(crate) overlaps: Vec<f64>,
    /// Σ r·Dₖ, which is minus the gradient in θ.
    pub(crate) pulls: Vec<f64>,
    /// K vectors: Σ h·Dₖ along each row and column.
    pub(crate) couplings: Vec<f64>,
    /// K×K: Σ h·Dₖ·Dₗ.
    pub(crate) gram: Vec<f64>,
    /// Under `Fit` and `Balanced`, Σ ω(ψ(z) − zX) plus any constant, such as that which makes it
    /// the divergence. Where it is not finite, the solver goes by slopes alone.
    pub(crate) objective: f64,
}

impl Sums {
    pub(crate) fn zeros(model: &Model) -> Self {
        let (unknowns, count) = (model.unknowns(), model.count());
        Self {
            residuals: vec![0.0; unknowns],
            curvatures: vec![0.0; unknowns],
            overlaps: vec![0.0; unknowns],
            pulls: vec![0.0; count],
            couplings: memory::zeroed(count * unknowns),
            gram: vec![0.0; count * count],
            objective: 0.0,
        }
    }
}

/// What the certificate of a fit needs: sums of ω(ψ′(z) − X), and of ω(ψ′(z) + X) as their sizes.
#[derive(Clone, Debug)]
#[cfg_attr(not(feature = "gpu"), allow(dead_code))]
pub(crate) struct Balances {
    /// Two vectors, along each row and column.
    pub(crate) lines: [Vec<f64>; 2],
    /// Against each Dₖ, and against its magnitude.
    pub(crate) features: [Vec<f64>; 2],
    pub(crate) divergence: f64,
    /// Those in use.
    pub(crate) cells: f64,
}

/// Tells the caller that the work goes on, and returns whether they have asked it to stop.
pub(crate) type Watch = Box<dyn Fn() -> bool + Send + Sync>;

/// A caller should hear from a pass after about this many cells.
pub(crate) const SLOW_CELLS: usize = 1 << 25;

/// The two fused passes over a [`Model`].
pub(crate) trait FeaturePasses {
    /// The relative rounding error of the arithmetic.
    fn epsilon(&self) -> f64;

    /// Visits every cell, and keeps the curvatures, or the means to compute them again.
    ///
    /// If a level is outside the domain of ψ or overflows, some residual of the sums is not finite.
    fn linearize(&mut self, point: &mut Point, weighting: Weighting) -> Result<Sums>;

    /// Multiplies any number of vectors by the Hessian in the potentials, with the curvatures of
    /// the last [`linearize`](Self::linearize): each product is Σ h·a along each row and column,
    /// where a = pᵢ + qⱼ, less its site mean if there are pair effects.
    ///
    /// `gains` is empty, or a vector of which only the rows are read. Then each pᵢ of `vectors` is
    /// first lowered, in place, by gainᵢ·Σⱼ hᵢⱼqⱼ. That eliminates the rows within the same visit.
    /// It is empty with pair effects, and there no product follows [`Weighting::Scores`].
    fn multiply(&mut self, vectors: &mut [f64], gains: &[f64], products: &mut [f64]) -> Result<()>;

    /// Whether products from now on may be in f32, which is enough to aim a step. At first not.
    fn allow_rough_products(&mut self, _: bool) {}

    /// Lets passes from now on end early, with results that mean nothing, once `watch` says so.
    fn watch(&mut self, _watch: Watch) {}

    /// Works every cell out afresh, if the cells are on a device. The host has an audit of its own.
    fn balances(&mut self, _: &Point) -> Result<Option<Balances>> {
        Ok(None)
    }

    /// Those curvatures, as padded rows, table after table, if the host holds them.
    fn curvatures(&self) -> Option<&[f64]> {
        None
    }

    /// The matrix of pair effects at the last point, if there are any and the host holds them.
    /// A site with no cell in use has NaN.
    fn pair_effects(&self) -> Option<Vec<f64>> {
        None
    }
}
