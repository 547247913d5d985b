//! How the objective changes when some of a site's cells move, and its cost follows.

use crate::backend::Layout;
use crate::driver::recover::input::Input;
use crate::model::regularizer::Curve;
use crate::solver::dispatcher::Job;

/// A first and a second derivative.
pub(super) type Slopes = (f64, f64);

pub(super) struct Links<'a> {
    pub(super) input: &'a Input<'a>,
    pub(super) job: &'a Job<'a>,
}

impl Links<'_> {
    /// p of a row of table t, or q of a column.
    pub(super) fn potential(&self, t: usize, index: usize, is_row: bool) -> f64 {
        let Layout { rows, cols, paired, .. } = self.job.layout;
        let point = &self.job.iterate.point[t * (rows + cols)..];
        match (paired, is_row) {
            (true, true) => point[index] + point[rows + index],
            (true, false) => point[index] - point[rows + index],
            (false, true) => point[index],
            (false, false) => point[rows + index],
        }
    }

    /// The cost of a site, and whether it is held where it is.
    fn cost(&self, i: usize, j: usize) -> (f64, bool) {
        let (paired, data) = (self.job.layout.paired, &self.job.data);
        if paired && i == j {
            return (self.input.diagonal_cost(i), true);
        }
        let cost = self.input.place(i, j).map_or(f64::INFINITY, |place| self.job.cost[place]);
        (cost, cost == 0.0 && !(data.is_unbounded(i) || (paired && data.is_unbounded(j))))
    }

    /// The mass of a cell and its slope, if the cell is observed and its cost is finite.
    pub(super) fn fitted(&self, t: usize, i: usize, j: usize) -> Option<(f64, f64)> {
        let (cost, _) = self.cost(i, j);
        let counts =
            cost < f64::INFINITY && !self.job.data.tables[t].count(i, j, self.input.cols).is_nan();
        counts.then(|| {
            self.input
                .family
                .mass_and_slope(self.potential(t, i, true) + self.potential(t, j, false) - cost)
        })
    }

    /// The residual and curvature of the cells of a site that are chosen, and of the others.
    fn split(&self, i: usize, j: usize, is_chosen: impl Fn(usize, usize) -> bool) -> [Slopes; 2] {
        let sides = if i == j { 1 } else { self.job.layout.sides() };
        let mut sums = [(0.0, 0.0); 2];
        for (t, table) in self.job.data.tables.iter().enumerate() {
            for (side, (i, j)) in [(i, j), (j, i)].into_iter().take(sides).enumerate() {
                if let Some((mass, slope)) = self.fitted(t, i, j) {
                    let sum = &mut sums[usize::from(!is_chosen(t, side))];
                    sum.0 +=
                        table.weight * (mass - table.count(i, j, self.input.cols) * table.scale);
                    sum.1 += table.weight * slope;
                }
            }
        }
        sums
    }

    /// ρ, and ρc, which is what the residuals of a free site add up to.
    fn penalty(&self, cost: f64) -> (f64, f64) {
        let ridge = self.job.layout.sides() as f64 * self.job.data.ridge;
        (ridge, if ridge > 0.0 { ridge * cost } else { 0.0 })
    }

    /// When (i, j) rises in every table and (j, i) falls. The residual is taken from the lighter
    /// side, which rounds least.
    pub(super) fn of_pair(&self, i: usize, j: usize) -> Slopes {
        let (cost, is_held) = self.cost(i, j);
        // Most pairs between groups are at +∞, and reading their mirrors would miss the cache.
        if cost == f64::INFINITY {
            return (0.0, 0.0);
        }
        let [out, back] = self.split(i, j, |_, side| side == 0);
        let ((ridge, pull), both) = (self.penalty(cost), out.1 + back.1);
        if is_held || both == 0.0 {
            return (out.0 - back.0, both);
        }
        let net = if out.1 < back.1 { 2.0 * out.0 - pull } else { pull - 2.0 * back.0 };
        (net, 4.0 * out.1 * (back.1 / (both + ridge)) + ridge * (both / (both + ridge)))
    }

    /// When (i, j) rises in table t alone.
    pub(super) fn of_cell(&self, t: usize, i: usize, j: usize) -> Slopes {
        let (cost, is_held) = self.cost(i, j);
        if cost == f64::INFINITY {
            return (0.0, 0.0);
        }
        let [own, rest] = self.split(i, j, |table, side| (table, side) == (t, 0));
        let (ridge, pull) = self.penalty(cost);
        if is_held || own.1 == 0.0 {
            return own;
        }
        let others = rest.1 + ridge;
        (if own.1 < others { own.0 } else { pull - rest.0 }, own.1 * (others / (own.1 + others)))
    }
}
