//! The passes over a table, which the reference, the CPU and the GPU each implement.
//!
//! Everything here is in units of γ. Cell (i, j) of table t has the level z = pᵢ + qⱼ − c, and
//! adds ω(ψ(z) − zX) to the objective, where ω is the table's weight. Its *residual* is
//! r = ω(ψ′(z) − X) and its *curvature* is h = ωψ″(z).
//!
//! A *site* is one cost c with all the cells that share it: a cell of each table or, in the paired
//! layout, the cells (i, j) and (j, i) of each table. With `sides` 1 or 2 to match, a site adds
//! ρc²/2 − bc, where ρ = sides·ridge + stiffness and b = pull. So the slope of the objective in c
//! is ρc − b − Σr.
//!
//! Backends leave out whatever depends on single potentials: their ridge, the marginals of a
//! forward problem, and the diagonal cells of the paired layout. The solver adds those in f64.

pub(crate) mod cpu;
pub(crate) mod devices;
pub(crate) mod features;
#[cfg(feature = "gpu")]
pub(crate) mod gpu;
pub(crate) mod host;
pub(crate) mod reference;
pub(crate) mod refinement;

#[cfg(test)]
pub(crate) mod crosscheck;

use std::borrow::Cow;

use self::refinement::Refinement;
use crate::model::error::Result;
use crate::model::regularizer::Family;
use crate::numeric::adjacency::Adjacency;

/// How many step lengths one line-search pass tests.
pub(crate) const TRIALS: usize = 4;

/// What all the members of a batch have in common.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Layout {
    pub(crate) family: Family,
    pub(crate) rows: usize,
    pub(crate) cols: usize,
    /// At least 1: a forward problem counts as one table of observed zeros.
    pub(crate) tables: usize,
    /// Whether (i, j) and (j, i) share a cost. The diagonal is then no site.
    pub(crate) paired: bool,
    /// Whether each cost is eliminated, as the minimiser of its site given the potentials.
    /// Otherwise the backend holds a cost matrix. A curve that reaches zero always holds one.
    pub(crate) cost_eliminated: bool,
}

impl Layout {
    /// The length of a point: for each table, `rows` values and then `cols` values.
    ///
    /// They are p and q, except when [`is_rotated`](Self::is_rotated).
    pub(crate) fn unknowns(&self) -> usize {
        self.tables * (self.rows + self.cols)
    }

    /// Whether points hold s and d, with p = s + d and q = s − d. The Hessian of a solved, paired
    /// problem is close to diagonal in those, and far from it in p and q.
    pub(crate) fn is_rotated(&self) -> bool {
        self.paired && self.cost_eliminated
    }

    /// Turns the (s, d) of each table into (p, q).
    pub(crate) fn unrotate(&self, point: &mut [f64]) {
        for table in point.chunks_mut(2 * self.rows) {
            let (first, second) = table.split_at_mut(self.rows);
            first.iter_mut().zip(second).for_each(|(a, b)| (*a, *b) = (*a + *b, *a - *b));
        }
    }

    pub(crate) fn rotate(&self, point: &mut [f64]) {
        self.unrotate(point);
        point.iter_mut().for_each(|value| *value *= 0.5);
    }

    pub(crate) fn sides(&self) -> usize {
        1 + usize::from(self.paired)
    }

    pub(crate) fn cells(&self) -> usize {
        self.rows * self.cols
    }
}

/// One observed table.
#[derive(Clone, Debug)]
pub(crate) struct Table<'a> {
    /// Row-major. A NaN cell is unobserved, and adds nothing to any sum.
    pub(crate) counts: Cow<'a, [f64]>,
    /// X is the count times this.
    pub(crate) scale: f64,
    /// ω.
    pub(crate) weight: f64,
    /// Whether the diagonal is unobserved, whatever `counts` holds there. It spares a copy. These
    /// passes allow it only in a paired layout with its cost eliminated, where none reads the diagonal.
    pub(crate) hides_diagonal: bool,
    /// For a sparse table, the pairs with flow or holes, and the diagonal unless it is hidden.
    /// `counts` then holds each entry's cell, and after those each entry's mirror cell, and a
    /// [`Plane`] has a value for each entry. It is only for one table, paired, with its cost
    /// eliminated and no ridge, where every other pair is at +∞.
    pub(crate) pattern: Option<&'a Adjacency>,
}

impl Table<'_> {
    /// The count at (i, j) of a table with `cols` columns, or NaN.
    #[inline]
    pub(crate) fn count(&self, i: usize, j: usize, cols: usize) -> f64 {
        match self.hides_diagonal && i == j {
            true => f64::NAN,
            false => place(self.pattern, i, j, cols).map_or(0.0, |cell| self.counts[cell]),
        }
    }
}

/// Where cell (i, j) is among the values of a matrix, which is row-major or on a pattern.
#[inline]
pub(crate) fn place(pattern: Option<&Adjacency>, i: usize, j: usize, cols: usize) -> Option<usize> {
    pattern.map_or(Some(i * cols + j), |pattern| pattern.find(i, j))
}

/// The data of one problem in a batch.
#[derive(Clone, Debug, Default)]
pub(crate) struct ProblemData<'a> {
    /// Empty in a forward problem, where X = 0 and ω = 1.
    pub(crate) tables: Vec<Table<'a>>,
    pub(crate) ridge: f64,
    /// Costs are bounded below by 0, except in these rows and, if paired, these columns.
    /// Empty when there is no exception.
    pub(crate) unbounded: Vec<bool>,
}

impl<'a> ProblemData<'a> {
    /// That of the table, if it is sparse.
    pub(crate) fn pattern(&self) -> Option<&'a Adjacency> {
        self.tables.first()?.pattern
    }

    pub(crate) fn is_unbounded(&self, index: usize) -> bool {
        self.unbounded.get(index) == Some(&true)
    }
}

/// A row-major matrix with a value for each site; symmetric, with its diagonal unused, if paired.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Plane {
    /// The held cost, before [`Iterate::cost_scale`]. A site at +∞ or NaN adds nothing to any sum,
    /// and never moves. It must be written before the first pass.
    Cost,
    /// The direction D in which the held cost moves. It starts at zero.
    Direction,
    /// Added to ρ of a solved site. It starts at zero.
    Stiffness,
    /// b of a solved site. It starts at zero.
    Pull,
}

/// The short vectors and scalars that pass between the solver and a backend for one member.
#[derive(Clone, Debug, Default)]
pub(crate) struct Iterate {
    /// A pass neither works for nor writes to an inactive iterate.
    pub(crate) active: bool,
    pub(crate) point: Vec<f64>,
    /// c is the held cost times this. It is 1 whenever the cost moves.
    pub(crate) cost_scale: f64,

    pub(crate) gradient: Vec<f64>,
    /// The diagonal of the Hessian.
    pub(crate) curvature: Vec<f64>,
    pub(crate) refinement: Refinement,
    /// How far rounding in the gradient may move a step, where a backend knows it to be unusual.
    pub(crate) noise: f64,

    /// The solver's own share of the Hessian, which is diagonal.
    pub(crate) extra_curvature: Vec<f64>,
    /// The inverse diagonal. An unknown with a zero here does not move.
    pub(crate) preconditioner: Vec<f64>,
    /// Conjugate gradients stop once Σ preconditioner·residual² is at most this.
    pub(crate) goal: f64,
    pub(crate) reached_goal: bool,
    /// The Hessian products that the last Newton step took.
    pub(crate) products: usize,
    pub(crate) step: Vec<f64>,

    /// Whether the held cost moves along D in the line search, as well as the point along `step`.
    pub(crate) moves_cost: bool,
    /// Step lengths, longest first.
    pub(crate) trials: [f64; TRIALS],
    /// The largest remainder at which each trial is acceptable.
    pub(crate) budgets: [f64; TRIALS],
    pub(crate) remainders: [f64; TRIALS],

    /// The length of a projected-gradient step in the cost, or `None` for a Newton step.
    pub(crate) gradient_length: Option<f64>,
    pub(crate) proposal: Proposal,
    /// How far along D to move the held cost.
    pub(crate) advance: f64,
}

impl Iterate {
    pub(crate) fn new(point: Vec<f64>) -> Self {
        let zeros = vec![0.0; point.len()];
        Self {
            active: true,
            point,
            cost_scale: 1.0,
            gradient: zeros.clone(),
            curvature: zeros.clone(),
            extra_curvature: zeros.clone(),
            preconditioner: zeros.clone(),
            step: zeros,
            ..Self::default()
        }
    }
}

/// What [`Passes::propose_cost`] found, with G the slope of a site and H = Σh + ρ.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Proposal {
    /// Σ G·D.
    pub(crate) slope: f64,
    /// The largest |D| of a Newton step, whichever kind of step was taken.
    pub(crate) newton_distance: f64,
    /// The largest H.
    pub(crate) curvature: f64,
}

/// Fused passes over a batch. Each serves all active iterates, with at most one readback.
///
/// A solved site with ρ = 0 and no observed mass has c = +∞, and adds nothing to any sum.
pub(crate) trait Passes {
    /// The relative rounding error of the arithmetic.
    fn epsilon(&self) -> f64;

    /// Whether results come from another device. The solver then always calls
    /// [`remainders`](Self::remainders) at the point of the last linearization.
    fn is_remote(&self) -> bool;

    /// Sets `gradient` and `curvature` at `point`, and keeps the Hessian H there.
    ///
    /// A step δ changes each level by δa = δpᵢ + δqⱼ less the change in cost, which is
    /// Σhδa / (Σh + ρ) at a solved site above its bound, and otherwise 0.
    fn linearize(&mut self, iterates: &mut [Iterate]) -> Result<()>;

    /// Solves (H + `extra_curvature`)·`step` = −`gradient` by preconditioned conjugate gradients
    /// from zero, and sets `products` and `reached_goal`. It may stop short of the goal.
    /// Never called on a paired layout with a held cost.
    fn newton_step(&mut self, iterates: &mut [Iterate]) -> Result<()>;

    /// Sets `remainders` to the change in the objective at each of `trials`, less its first-order
    /// part. That is a sum of non-negative terms, so it survives f32 where a difference of totals
    /// would not. It is +∞ outside the domain of ψ, and may be left at +∞ for a trial with a
    /// negative budget, or after the first one within its budget.
    fn remainders(&mut self, iterates: &mut [Iterate]) -> Result<()>;

    /// Sets `proposal`, and D = max(c − G/H, bound) − c for a held cost, with `gradient_length`
    /// in place of 1/H if there is one. D is 0 where H is.
    fn propose_cost(&mut self, iterates: &mut [Iterate]) -> Result<()>;

    /// Adds `advance` times D to the held cost.
    fn advance_cost(&mut self, iterates: &[Iterate]) -> Result<()>;

    fn write(&mut self, member: usize, plane: Plane, values: &[f64]) -> Result<()>;

    /// For each active iterate in order, the held cost, or the solved cost at `point`, laid out like
    /// a [`Plane`] with 0 on an unused diagonal.
    fn costs(&mut self, iterates: &[Iterate]) -> Result<Vec<Vec<f64>>>;

    /// The residual and curvature of every cell at `point`, as one row-major matrix after another
    /// for each table, with 0 at cells that add nothing. Only for an unpaired, held cost.
    fn cells(
        &mut self,
        member: usize,
        iterate: &Iterate,
        residuals: &mut [f64],
        curvatures: &mut [f64],
    ) -> Result<()>;
}
