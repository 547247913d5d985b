//! Checks a forward problem, and closes the cells that no plan can use.

use std::borrow::Cow;

use crate::backend::Layout;
use crate::backend::cpu::scans::Survey;
use crate::degeneracy::feasibility::{self, SLACK};
use crate::model::capacity;
use crate::model::error::{Error, Result};
use crate::model::labels::Labels;
use crate::model::problem::Transport;
use crate::model::settings::Settings;
use crate::model::warning::{Warning, WarningKind};
use crate::numeric::extended::Extended;

/// About how many costs are sampled. The stride is odd, so that it rarely keeps to one column.
const SAMPLES: usize = 61;
/// A sampled cost this many times further from the smallest than another stands for a closed cell.
pub(super) const VAST: f64 = 1e9;
/// The whole range is believed if it is at most this many times that of the other samples.
const UNSAMPLED: f64 = 1e3;

pub(super) struct Checked<'a> {
    transport: &'a Transport<'a>,
    pub(super) layout: Layout,
    pub(super) cost: Cow<'a, [f64]>,
    /// The rows and then the columns, each adding up to the problem's mass.
    pub(super) marginals: Vec<f64>,
    /// What a mass of 1 stands for.
    pub(super) total: f64,
    /// A typical difference between costs.
    pub(super) spread: f64,
    /// The smallest cost.
    pub(super) offset: f64,
    pub(super) labels: Labels<'a>,
    pub(super) warnings: Vec<Warning>,
}

impl<'a> Checked<'a> {
    pub(super) fn new(transport: &'a Transport, settings: &Settings) -> Result<Self> {
        let (rows, cols, labels) = (transport.cost.rows, transport.cost.cols, transport.labels);
        if rows == 0 || cols == 0 {
            return Err(Error::input("the cost is empty; give at least one row and one column"));
        }
        capacity::check_size(rows, cols)?;
        labels.check(rows, cols)?;
        if transport.exclude_diagonal && rows != cols {
            return Err(Error::input(format!(
                "the cost is {rows}×{cols}, but excluding the diagonal needs a square one; give the cells to leave out a cost of +inf"
            )));
        }
        let total = total_of(transport.rows, rows, "row", |i| labels.row(i))?;
        let col_total = total_of(transport.cols, cols, "column", |j| labels.col(j))?;
        if (total - col_total).abs() > SLACK * total {
            return Err(Error::input(format!(
                "the row marginal adds up to {total} and the column marginal to {col_total}; rescale one so that the totals agree"
            )));
        }
        capacity::ensure(2.0 * (rows * cols) as f64, || format!("a {rows}×{cols} plan"))?;
        let mut marginals: Vec<f64> = transport
            .rows
            .iter()
            .map(|mass| mass / total)
            .chain(transport.cols.iter().map(|mass| mass / col_total))
            .collect();
        let mut cost = transport.cost.to_row_major();
        if transport.exclude_diagonal {
            cost.to_mut().iter_mut().step_by(cols + 1).for_each(|entry| *entry = f64::INFINITY);
        }
        let survey = Survey::of(&cost, rows, cols);
        if survey.smallest == f64::NEG_INFINITY {
            let cell = cost.iter().position(|&cost| cost == f64::NEG_INFINITY).unwrap_or_default();
            return Err(Error::input(format!(
                "the cost is -inf at {}; use a finite cost, or +inf to close the cell",
                labels.cell(cell / cols, cell % cols)
            )));
        }
        let mut warnings = Vec::new();
        if survey.holes > 0 {
            let is_open = |(i, j): &(usize, usize)| {
                cost[i * cols + j].is_nan() && marginals[*i] > 0.0 && marginals[rows + j] > 0.0
            };
            let cells: Vec<_> =
                (0..rows * cols).map(|cell| (cell / cols, cell % cols)).filter(is_open).collect();
            warnings.extend((!cells.is_empty()).then(|| {
                WarningKind::UnknownCost.warning(format!(
                    "the cost is NaN, so the plan has no flow, at {}",
                    labels.pairs(&cells)
                ))
            }));
        }
        if survey.holes > 0 || survey.largest == f64::INFINITY || marginals.contains(&0.0) {
            let closed = feasibility::tighten(cost.to_mut(), &mut marginals, rows, total, labels)?;
            warnings.extend((!closed.is_empty()).then(|| {
                WarningKind::ForcedZero.warning(format!(
                    "the marginals leave no flow for {}, though the cost there is finite",
                    labels.pairs(&closed)
                ))
            }));
        }
        marginals.iter_mut().for_each(|marginal| *marginal *= transport.mass);
        let layout = Layout {
            family: settings.reg.family(),
            rows,
            cols,
            tables: 1,
            paired: false,
            cost_eliminated: false,
        };
        let spread = typical_spread(&cost, survey.smallest, survey.largest);
        Ok(Self {
            transport,
            layout,
            cost,
            marginals,
            total: total / transport.mass,
            spread,
            offset: survey.smallest,
            labels,
            warnings,
        })
    }

    /// The marginal of a row or a column as it was given, before scaling rounded it.
    pub(super) fn given(&self, line: usize) -> Extended {
        let Transport { rows, cols, exact_marginals, .. } = self.transport;
        match (exact_marginals, line.checked_sub(rows.len())) {
            (Some(exact), _) => exact[line],
            (None, None) => rows[line].into(),
            (None, Some(j)) => cols[j].into(),
        }
    }

    pub(super) fn lightest(&self) -> f64 {
        self.marginals.iter().copied().filter(|&mass| mass > 0.0).fold(1.0, f64::min)
    }
}

fn total_of(
    marginal: &[f64],
    length: usize,
    side: &str,
    name: impl Fn(usize) -> String,
) -> Result<f64> {
    if marginal.len() != length {
        return Err(Error::input(format!(
            "the {side} marginal has {} values but the cost has {length} {side}s; give one for each",
            marginal.len()
        )));
    }
    if let Some(k) = marginal.iter().position(|mass| !(0.0..f64::INFINITY).contains(mass)) {
        return Err(Error::input(format!(
            "the marginal of {side} {} is {}; masses must be finite and not negative",
            name(k),
            marginal[k]
        )));
    }
    match marginal.iter().sum::<f64>() {
        total if total.is_normal() => Ok(total),
        total => Err(Error::input(format!(
            "the {side} marginal adds up to {total}; give it a positive, finite total"
        ))),
    }
}

/// The range of the costs, but for vast ones, which stand for closed cells.
fn typical_spread(cost: &[f64], smallest: f64, largest: f64) -> f64 {
    let sample = cost.iter().step_by((cost.len() / SAMPLES) | 1).map(|cost| cost - smallest);
    let gaps: Vec<f64> = sample.filter(|gap| *gap > 0.0 && gap.is_finite()).collect();
    let least = gaps.iter().copied().fold(f64::INFINITY, f64::min);
    let ordinary = gaps.iter().copied().filter(|gap| *gap <= VAST * least).fold(0.0, f64::max);
    if largest - smallest <= UNSAMPLED * ordinary { largest - smallest } else { ordinary }
}
