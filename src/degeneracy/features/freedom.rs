//! How the potentials and pair effects can move without changing the fit of any flow.

use crate::backend::features::{Flows, Model};
use crate::backend::{Layout, Table};
use crate::degeneracy::Pattern;
use crate::degeneracy::pooled::directions::{Cell, Directions, cells};
use crate::model::features::PairEffects;
use crate::numeric::graph::{self, root};
use crate::numeric::null_space::Form;

pub(super) enum Freedom {
    /// A label for each line, equal for those that flows connect. Each such group can raise its
    /// rows and lower its columns.
    Groups { labels: Vec<u32>, count: usize },
    /// Each site has the first of its cells with flow as its leader, which the others move with.
    Sites { directions: Directions, leaders: Vec<Option<Cell>>, layout: Layout },
}

/// Joins the lines of one table by its flows. Closed lines get no label.
fn connect(table: &Flows, rows: usize, cols: usize) -> (Vec<Option<usize>>, usize) {
    let mut parents: Vec<usize> = (0..rows + cols).collect();
    // Once the columns are one group, any flow of a row is enough to place it.
    let mut groups = cols - table.closed_cols.len();
    for i in 0..rows {
        for (j, _) in table.flows_in_row(i, cols).take(if groups == 1 { 1 } else { cols }) {
            let (own, other) = (root(&mut parents, i), root(&mut parents, rows + j));
            groups -= usize::from(own != other && own != i);
            parents[own] = other;
        }
    }
    let (mut labels, mut count) = (vec![None; rows + cols], 0);
    let is_closed = |k: usize| match k.checked_sub(rows) {
        None => table.closed_rows.binary_search(&k).is_ok(),
        Some(j) => table.closed_cols.binary_search(&j).is_ok(),
    };
    for k in (0..rows + cols).filter(|&k| !is_closed(k)) {
        let own = root(&mut parents, k);
        count += usize::from(labels[own].is_none());
        labels[k] = Some(*labels[own].get_or_insert(count - 1));
    }
    (labels, count)
}

/// The zeros of one table that its totals force whatever the cost, and the number of potentials
/// that then have an effect.
pub(super) fn forced_zeros(
    table: &Flows,
    rows: usize,
    cols: usize,
) -> (Vec<(usize, usize)>, usize) {
    let (labels, count) = connect(table, rows, cols);
    let mut members = vec![[Vec::new(), Vec::new()]; count];
    for (k, label) in labels.iter().enumerate() {
        label.iter().for_each(|&label| {
            if k < rows { members[label][0].push(k) } else { members[label][1].push(k - rows) }
        });
    }
    let between = |a: usize, b: usize| {
        let columns = &members[b][1];
        let cells = members[a][0].iter().flat_map(move |&i| columns.iter().map(move |&j| (i, j)));
        cells.filter(|&(i, j)| !table.count(i, j, cols).is_nan())
    };
    let (blocks, block_count) =
        graph::strong_components(count, |a, b| between(a, b).next().is_some());
    let crossings =
        graph::pairs_across(&blocks).flat_map(|(a, b)| between(a, b).chain(between(b, a)));
    (crossings.collect(), labels.iter().flatten().count() - block_count)
}

impl Freedom {
    pub(super) fn of(model: &Model) -> Self {
        let Model { family, rows, cols, tables, pair_effects, .. } = *model;
        if !model.has_pair_effects() {
            let (mut labels, mut count) = (Vec::new(), 0);
            for (own, groups) in tables.iter().map(|table| connect(table, rows, cols)) {
                labels.extend(own.iter().map(|label| (count + label.unwrap_or(0)) as u32));
                count += groups;
            }
            return Self::Groups { labels, count };
        }
        let paired = pair_effects == PairEffects::Symmetric;
        let layout =
            Layout { family, rows, cols, tables: tables.len(), paired, cost_eliminated: true };
        let flows = |table: &Flows| {
            let counts = table.to_dense(rows, cols).into();
            let pattern = Pattern::of_one(
                &Table { counts, scale: 1.0, weight: 1.0, hides_diagonal: false, pattern: None },
                cols,
            );
            Pattern { observed: pattern.flows.clone(), ..pattern }
        };
        let each: Vec<Pattern> = tables.iter().map(flows).collect();
        let leader = |i: usize, j: usize| {
            let site = if paired { (i.min(j), i.max(j)) } else { (i, j) };
            cells(layout, site).find(|&(t, i, j)| each[t].flows.get(i, j))
        };
        let leaders: Vec<_> =
            (0..rows * cols).map(|cell| leader(cell / cols, cell % cols)).collect();
        // A symmetric effect on the diagonal can be taken as 0, which fixes its type's constant.
        let directions =
            Directions::of_flows(layout, &each, |k| !paired || leaders[k * (cols + 1)].is_none());
        Self::Sites { directions, leaders, layout }
    }

    /// How many groups can move, beyond the constant of each table.
    pub(super) fn loose_groups(&self, model: &Model) -> usize {
        match self {
            Self::Groups { count, .. } => count - model.tables.len(),
            Self::Sites { .. } => 0,
        }
    }

    /// The cell with flow whose pair effect this cell shares.
    pub(super) fn leader(&self, i: usize, j: usize) -> Option<Cell> {
        match self {
            Self::Groups { .. } => None,
            Self::Sites { leaders, layout, .. } => leaders[i * layout.cols + j],
        }
    }

    /// How far the level of a cell in use rises, as a sum of the free parameters.
    pub(super) fn change(&self, model: &Model, cell @ (t, i, j): Cell) -> Form {
        match self {
            Self::Groups { labels, .. } => {
                let labels = &labels[t * (model.rows + model.cols)..];
                let terms = [(labels[i], 1.0), (labels[model.rows + j], -1.0)];
                if terms[0].0 == terms[1].0 { Form::new() } else { Form::from_slice(&terms) }
            }
            Self::Sites { directions, .. } => directions.change(Some(cell), self.leader(i, j)),
        }
    }

    /// With pair effects, leaves the moves that keep the fit of these `zeros` too. Returns the
    /// number of pair effects and potentials that change the fit.
    pub(super) fn keep(&mut self, zeros: &[Cell]) -> Option<usize> {
        let Self::Sites { directions, leaders, layout } = self else { return None };
        zeros
            .iter()
            .for_each(|&cell| directions.keep(cell, leaders[cell.1 * layout.cols + cell.2]));
        let is_own = |cell: &usize| !layout.paired || cell / layout.cols < cell % layout.cols;
        Some(
            directions.rank()
                + (0..leaders.len()).filter(is_own).filter(|&cell| leaders[cell].is_some()).count(),
        )
    }
}
