//! Whether a forward problem with closed cells has a plan, and which cells every plan leaves empty.

use super::indices;
use crate::model::error::{Error, Result};
use crate::model::labels::{Labels, Sample};
use crate::model::warning::{Warning, WarningKind};
use crate::numeric::graph::flow_components;

/// Marginals may disagree by this share, which covers rounding them to f32.
pub(crate) const SLACK: f64 = 1e-6;
/// Flows below this share of a marginal are rounding error.
const DUST: f64 = 1e-13;

const LIMIT: &str = "stands for a limit and no longer determines the fit, so forward cannot rebuild it: use the fitted table";
const BY_RIDGE: &str = ", or recover with a small lambda for a cost that does";

/// Names the cells whose `fitted` flow is not that of any plan of the recovered cost: flows whose
/// cost is not finite, and zeros on the diagonal that only an ever lower w ⊕ w would give.
///
/// `cells` gives each cell with its place in `cost` and in each of `fitted`.
pub(crate) fn warning_of_limits<I: Iterator<Item = (usize, (usize, usize))>>(
    cells: impl Fn() -> I,
    (cost, fitted): (&[f64], &[&[f64]]),
    loose: &[bool],
    may_use_ridge: bool,
    labels: Labels,
) -> Option<Warning> {
    let is_lost = |&(place, (i, j)): &(usize, (usize, usize))| match cost[place].is_finite() {
        true => {
            i == j && loose.get(i) == Some(&true) && fitted.iter().any(|table| table[place] == 0.0)
        }
        false => fitted.iter().any(|table| table[place] > 0.0),
    };
    let lost = || cells().filter(is_lost).map(|(_, cell)| cell);
    let cells = Sample::of(lost().count(), lost());
    (cells.count() > 0).then(|| {
        let remedy = if may_use_ridge { BY_RIDGE } else { "" };
        WarningKind::Limit
            .warning(format!("the cost at {} {LIMIT}{remedy}", labels.sampled_pairs(&cells)))
    })
}

/// A maximum flow through the open cells.
struct Flow<'a> {
    cost: &'a [f64],
    marginals: &'a [f64],
    rows: usize,
    /// What each row has yet to send, and each column to receive.
    unmet: Vec<f64>,
    /// For each column, the rows that send to it and how much.
    senders: Vec<Vec<(usize, f64)>>,
}

impl Flow<'_> {
    fn is_open(&self, i: usize, j: usize) -> bool {
        self.cost[i * self.senders.len() + j] < f64::INFINITY
    }

    fn is_unmet(&self, line: usize) -> bool {
        self.unmet[line] > DUST * self.marginals[line]
    }

    fn amount(&self, i: usize, j: usize) -> f64 {
        self.senders[j].iter().find(|(row, _)| *row == i).map_or(0.0, |(_, amount)| *amount)
    }

    fn add(&mut self, i: usize, j: usize, change: f64) {
        let amount = self.amount(i, j) + change;
        self.senders[j].retain(|(row, _)| *row != i);
        if amount > DUST * self.marginals[i].min(self.marginals[self.rows + j]) {
            self.senders[j].push((i, amount));
        }
    }

    /// Searches from the unmet rows, and returns the line from which each line was reached.
    fn search(&self) -> Vec<Option<usize>> {
        let mut queue = indices(self.rows, |i| self.is_unmet(i));
        let mut parents = vec![None; self.marginals.len()];
        queue.iter().for_each(|&i| parents[i] = Some(i));
        let (mut unreached, mut next) = (indices(self.senders.len(), |_| true), 0);
        while let Some(&i) = queue.get(next) {
            next += 1;
            unreached.retain(|&j| {
                if self.is_open(i, j) {
                    parents[self.rows + j] = Some(i);
                    for &(sender, _) in &self.senders[j] {
                        if parents[sender].is_none() {
                            parents[sender] = Some(self.rows + j);
                            queue.push(sender);
                        }
                    }
                }
                !self.is_open(i, j)
            });
        }
        parents
    }

    /// Sends what it can along the path that ends at a column, and returns whether any went.
    fn augment(&mut self, end: usize, parents: &[Option<usize>]) -> bool {
        let (mut path, mut line) = (Vec::new(), end);
        while let Some(parent) = parents[line].filter(|&parent| parent != line) {
            path.push((parent, line));
            line = parent;
        }
        let backward = path
            .iter()
            .filter(|(_, to)| *to < self.rows)
            .map(|&(from, to)| self.amount(to, from - self.rows));
        let amount = backward.fold(self.unmet[end].min(self.unmet[line]), f64::min);
        if line == end || amount <= 0.0 || !self.is_unmet(line) {
            return false;
        }
        for (from, to) in path {
            match to < self.rows {
                true => self.add(to, from - self.rows, -amount),
                false => self.add(from, to - self.rows, amount),
            }
        }
        self.unmet[line] -= amount;
        self.unmet[end] -= amount;
        true
    }
}

/// Closes the open cells that no plan can use, and returns them. Within each group of rows and
/// columns that is then cut off from the rest, it makes the totals agree exactly.
///
/// `marginals` has the rows and then the columns, each adding up to 1 in units of `total`.
pub(crate) fn tighten(
    cost: &mut [f64],
    marginals: &mut [f64],
    rows: usize,
    total: f64,
    labels: Labels,
) -> Result<Vec<(usize, usize)>> {
    let cols = marginals.len() - rows;
    let mut flow =
        Flow { cost, marginals, rows, unmet: marginals.to_vec(), senders: vec![Vec::new(); cols] };
    for (i, j) in (0..rows).flat_map(|i| (0..cols).map(move |j| (i, j))) {
        if flow.is_unmet(i) && flow.is_unmet(rows + j) && flow.is_open(i, j) {
            let amount = flow.unmet[i].min(flow.unmet[rows + j]);
            flow.add(i, j, amount);
            flow.unmet[i] -= amount;
            flow.unmet[rows + j] -= amount;
        }
    }
    let reached = loop {
        let parents = flow.search();
        let ends = indices(cols, |j| flow.is_unmet(rows + j));
        if ends.into_iter().filter(|j| flow.augment(rows + j, &parents)).count() == 0 {
            break parents;
        }
    };
    let (group, groups) =
        flow_components(rows, cols, |i, j| flow.is_open(i, j), |i, j| flow.amount(i, j) > 0.0);

    let closes_pairs = (0..rows * cols).any(|cell| {
        let (i, j) = (cell / cols, cell % cols);
        i != j && !flow.is_open(i, j) && marginals[i] > 0.0 && marginals[rows + j] > 0.0
    });
    let remedy = match closes_pairs {
        true => format!(
            ". If the cost was recovered from a table with these totals, its +inf or NaN {LIMIT}{BY_RIDGE}. Otherwise change the marginals, or give more cells a finite cost"
        ),
        false => "; change the marginals, or give more cells a finite cost".into(),
    };
    let balance = |is_in: &dyn Fn(usize) -> bool| {
        let (senders, receivers) = (indices(rows, is_in), indices(cols, |j| is_in(rows + j)));
        let sent: f64 = senders.iter().fold(0.0, |sum, &i| sum + marginals[i]);
        let received: f64 = receivers.iter().fold(0.0, |sum, &j| sum + marginals[rows + j]);
        if (sent - received).abs() <= 2.0 * SLACK * sent.max(received) {
            return Ok(if received > 0.0 { sent / received } else { 1.0 });
        }
        let name = |kind: &str, names: String| {
            if names.is_empty() { format!("no {kind}") } else { format!("{kind} {names}") }
        };
        Err(Error::input(format!(
            "no plan exists: cells of finite cost match {} (total {}) only with {} (total {}){remedy}",
            name("row", labels.rows(&senders)),
            (sent * total) as f32,
            name("column", labels.cols(&receivers)),
            (received * total) as f32
        )))
    };
    balance(&|line| reached[line].is_some())?;
    let ratios = (0..groups)
        .map(|label| balance(&|line| group[line] == label))
        .collect::<Result<Vec<_>>>()?;
    (rows..rows + cols).for_each(|line| marginals[line] *= ratios[group[line]]);

    let mut closed = Vec::new();
    for (cell, entry) in cost.iter_mut().enumerate().filter(|(_, entry)| **entry < f64::INFINITY) {
        let (i, j) = (cell / cols, cell % cols);
        if group[i] != group[rows + j] {
            *entry = f64::INFINITY;
            closed.extend((marginals[i] > 0.0 && marginals[rows + j] > 0.0).then_some((i, j)));
        }
    }
    Ok(closed)
}
