//! From the inputs of `forward` to its problems and their plans.

use super::recover::unless_too_large;
use super::results::Results;
use crate::driver::forward::forward_batch;
use crate::model::error::Result;
use crate::model::problem::Transport;
use crate::model::settings::Settings;
use crate::model::solution::Plan;
use crate::table::labels::{self, Strangers};
use crate::table::notes::{Intake, Note, Notes, listed};
use crate::table::reading::Reading;
use crate::table::source::{self, Input, Role};
use crate::table::stack::{Labels, Stack};

/// The inputs and options of `forward`, other than its [`Settings`].
#[allow(missing_docs)]
pub struct ForwardRequest {
    pub cost: Input,
    pub rows: Input,
    pub cols: Input,
    pub reading: Reading,
}

/// A [`ForwardRequest`] with its inputs read and matched.
pub struct ForwardInputs {
    cost: Stack,
    marginals: [Stack; 2],
    groups: Labels,
    exclude_diagonal: bool,
    notes: Vec<Note>,
}

/// The plans of a call, and the cost whose shape and labels they share.
#[allow(missing_docs)]
pub struct Plans {
    pub cost: Stack,
    pub results: Results<Plan>,
}

impl ForwardRequest {
    /// Reads the inputs. What there is to tell goes to `notes`, even if this fails.
    pub fn read(&self, notes: &Notes) -> Result<ForwardInputs> {
        let mut cost = source::read(&*self.cost, Role::Cost, &self.reading, notes)?;
        let reading = self.reading.secondary().exclude_diagonal(false);
        let marginals = [
            marginal(&self.rows, &mut cost.row_labels, cost.rows, &reading, notes)?,
            marginal(&self.cols, &mut cost.col_labels, cost.cols, &reading, notes)?,
        ];
        let all = [&cost, &marginals[0], &marginals[1]];
        let groups =
            all.iter().filter_map(|stack| stack.groups.as_ref()).max_by_key(|groups| groups.len());
        let count = groups.map_or(1, Vec::len);
        if let Some(odd) = all.iter().find(|stack| ![1, count].contains(&stack.count())) {
            return Err(odd.error(format!(
                "this holds {} problems where another input holds {count}; give one, or {count}",
                odd.count()
            )));
        }
        let (groups, exclude_diagonal) = (groups.cloned(), self.reading.exclude_diagonal);
        Ok(ForwardInputs { groups, cost, marginals, exclude_diagonal, notes: notes.to_vec() })
    }
}

/// Reads a marginal in the order of the cost's `labels`, or lends the cost its own.
pub(crate) fn marginal(
    source: &Input,
    labels: &mut Labels,
    count: usize,
    reading: &Reading,
    notes: &Notes,
) -> Result<Stack> {
    let mut marginal = source::read(&**source, Role::Vector, reading, notes)?;
    if let (Some(own), Some(known)) = (&marginal.row_labels, &*labels) {
        let strangers = Strangers::new(known, own, &labels::find(known, own));
        if !strangers.wanted.is_empty() && strangers.own.is_empty() {
            let extra = listed(&strangers.wanted);
            return Err(marginal
                .error(format!("the cost has no type {extra}; leave it out, as with --drop")));
        }
    }
    marginal.align(labels, &None, &Intake::new("", reading, notes))?;
    if labels.is_none() && marginal.rows == count {
        labels.clone_from(&marginal.row_labels);
    }
    Ok(marginal)
}

impl ForwardInputs {
    /// The number of problems.
    pub fn count(&self) -> usize {
        self.groups.as_ref().map_or(1, Vec::len)
    }

    /// Solves every problem. See [`Results::ensure_some`] for when none is valid.
    pub fn solve(self, settings: &Settings) -> Result<Plans> {
        let (names, [rows, cols]) = (self.cost.names(), &self.marginals);
        let transport = |index: usize| {
            let transport =
                Transport::new(self.cost.matrix(index), rows.slice(index), cols.slice(index))
                    .exclude_diagonal(self.exclude_diagonal);
            names.iter().fold(transport, |transport, (rows, cols)| transport.labels(rows, cols))
        };
        let transports: Vec<_> = (0..self.count()).map(transport).collect();
        let solve = || forward_batch(&transports, settings).and_then(unless_too_large);
        let results = Results::time(self.groups.clone(), self.notes.clone(), solve)?;
        Ok(Plans { cost: self.cost.clone(), results })
    }
}
