//! The limits of pooled tables, which no graph of types describes in full.
//!
//! The fit improves for ever along a direction that keeps the level of every flow, raises that of
//! no zero, and lowers no bounded cost. A zero that some such direction lowers *vanishes*. A cost
//! is determined if no direction that keeps all the other cells changes it.

pub(super) mod cones;
pub(super) mod directions;
mod inequalities;
mod simplex;

use self::directions::{Cell, Directions, cells};
use self::inequalities::Inequalities;
use super::{Degeneracy, Mark, Pattern, Seen, Square};
use crate::backend::{Layout, ProblemData};
use crate::model::labels::Labels;
use crate::model::warning::WarningKind;

impl Degeneracy {
    /// Completes what the pattern of all the tables together has shown.
    pub(crate) fn refine_for_pooled(
        &mut self,
        data: &mut ProblemData,
        layout: Layout,
        labels: Labels,
    ) {
        let mut each: Vec<_> =
            data.tables.iter().map(|table| Pattern::of_one(table, layout.cols)).collect();
        let mut directions =
            Directions::of_flows(layout, &each, |k| !layout.paired || data.is_unbounded(k));
        let leader = |site| cells(layout, site).find(|&(t, i, j)| each[t].flows.get(i, j));
        let sites: Vec<_> =
            directions.open_sites().filter_map(|site| Some((site, leader(site)?))).collect();
        let is_bounded = |(i, j): (usize, usize)| {
            layout.paired && !data.is_unbounded(i) && !data.is_unbounded(j)
        };

        let is_zero = |&(t, i, j): &Cell| each[t].at(i, j) == Seen::Zero;
        let diagonal =
            directions.open_types().flat_map(|i| (0..layout.tables).map(move |t| (t, i, i)));
        let beside_flows = sites
            .iter()
            .flat_map(|&(site, leader)| cells(layout, site).map(move |cell| (cell, Some(leader))));
        let mut cone = Inequalities::default();
        let zeros: Vec<(Cell, Option<Cell>, usize)> = diagonal
            .map(|cell| (cell, None))
            .chain(beside_flows)
            .filter(|(cell, _)| is_zero(cell))
            .filter_map(|(cell, leader)| {
                Some((cell, leader, cone.add(directions.change(leader, Some(cell)))?))
            })
            .collect();
        let zero_rows = cone.len();
        let row_of = |&(site, leader): &((usize, usize), Cell)| {
            (zero_rows > 0 && is_bounded(site))
                .then(|| cone.add(directions.change(Some(leader), None)))?
        };
        let cost_rows: Vec<Option<usize>> = sites.iter().map(row_of).collect();
        let is_strict = cone.strict_rows();
        let rises = cone.rising_rows(&is_strict, zero_rows, cost_rows.iter().flatten().copied());

        let mut vanishing = Vec::new();
        for (cell @ (t, i, j), leader, row) in zeros {
            if is_strict[row] {
                self.set_aside_observed(&mut data.tables[t], &mut each[t], i, j);
                vanishing.push((i, j));
            } else {
                directions.keep(cell, leader);
            }
        }
        self.degrees_of_freedom = equations(layout, &each) - directions.rank();
        self.has_open_potentials = !directions.are_determined();

        let mut open = Vec::new();
        for (&((i, j), leader), row) in sites.iter().zip(cost_rows) {
            let (cell, mirror) = (i * layout.cols + j, j * layout.cols + i);
            if self.is_marked(cell) || directions.change(Some(leader), None).is_empty() {
                continue;
            }
            let diverges = row.is_some_and(|row| rises[row]);
            let mark = if diverges { Mark::Infinite } else { Mark::Unknown };
            [cell, mirror]
                .into_iter()
                .take(layout.sides())
                .for_each(|cell| self.mark(layout.cells(), cell, mark));
            open.extend((!diverges).then_some((i, j)));
        }
        self.warn_of_pooled_limits(vanishing, open, labels);
    }

    /// Names the zeros that vanish, and the pairs or cells whose cost is left open.
    pub(super) fn warn_of_pooled_limits(
        &mut self,
        mut vanishing: Vec<(usize, usize)>,
        mut open: Vec<(usize, usize)>,
        labels: Labels,
    ) {
        vanishing.sort_unstable();
        vanishing.dedup();
        open.sort_unstable();
        self.warn_unless_empty(&vanishing, |cells| {
            WarningKind::Limit.warning(format!("potentials run off to infinity to fit the zeros at {}: the limit is fitted, and the costs that run off with them are +inf", labels.pairs(cells)))
        });
        self.warn_unless_empty(&open, |sites| {
            WarningKind::UnknownCost.warning(format!("the cost is NaN where the pooled tables do not identify it, since their own potentials can make up for any value: {}", labels.pairs(sites)))
        });
    }
}

/// The cells with a positive fit, less one for each cost that they share.
fn equations(layout: Layout, each: &[Pattern]) -> usize {
    let flows = Pattern::of_all(each).flows;
    let mut is_fitted = if layout.paired { flows.paired(|out, back| out | back) } else { flows };
    let costs = is_fitted.count() / layout.sides();
    (0..layout.rows).filter(|_| layout.paired).for_each(|i| is_fitted.set(i, i, true));
    let fitted =
        |pattern: &Pattern| pattern.observed.clone().with(&is_fitted, |a, b| a & b).count();
    each.iter().map(fitted).sum::<usize>() - costs
}
