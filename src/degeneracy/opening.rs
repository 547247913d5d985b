//! What the symmetric, metric and Euclidean sets have in common.

use super::{Degeneracy, Pattern, Square, indices};
use crate::backend::ProblemData;
use crate::model::labels::{Labels, list};
use crate::model::warning::{Warning, WarningKind};

/// The opening that all three sets share: rows and columns with no flow.
pub(super) struct Opening<P = Pattern> {
    pub(super) degeneracy: Degeneracy,
    pub(super) observed: P,
    /// The pattern of each table, less what has been set aside.
    pub(super) each: Vec<P>,
    /// Whether each row, and each column, has no flow in any table.
    pub(super) empty_lines: (Vec<bool>, Vec<bool>),
    /// The types with no flow at all.
    pub(super) is_absent: Vec<bool>,
}

impl Opening {
    pub(super) fn new(data: &mut ProblemData, n: usize, labels: Labels) -> Self {
        Self::of(Pattern::of_each(&data.tables, n), data, labels)
    }
}

impl<P: Square> Opening<P> {
    pub(super) fn of(mut each: Vec<P>, data: &mut ProblemData, labels: Labels) -> Self {
        let (mut degeneracy, observed) = (Degeneracy::default(), P::of_all(&each));
        let (n, (empty_rows, empty_cols)) = (observed.types(), observed.lines_without_flow());
        let is_absent: Vec<bool> = (0..n).map(|i| empty_rows[i] && empty_cols[i]).collect();
        degeneracy.warn_unless_empty(&indices(n, |i| is_absent[i]), |types| {
            WarningKind::EmptyType.warning(format!(
                "there is no flow to or from type {}: its costs are NaN, and the rest is fitted",
                labels.rows(types)
            ))
        });
        let rows = indices(n, |i| empty_rows[i] && !is_absent[i]);
        let cols = indices(n, |j| empty_cols[j] && !is_absent[j]);
        degeneracy.warn_of_empty_lines(
            &rows,
            &cols,
            labels,
            "its potential is infinite and its costs are not determined, so the limit is fitted",
        );
        for (table, pattern) in data.tables.iter_mut().zip(&mut each) {
            let (rows, cols) = pattern.lines_without_flow();
            for i in (0..n).filter(|&i| rows[i]) {
                pattern
                    .partners(i)
                    .for_each(|j| degeneracy.set_aside_observed(table, pattern, i, j));
            }
            for j in (0..n).filter(|&j| cols[j]) {
                pattern
                    .partners(j)
                    .for_each(|i| degeneracy.set_aside_observed(table, pattern, i, j));
            }
        }
        Self { degeneracy, observed, each, empty_lines: (empty_rows, empty_cols), is_absent }
    }

    pub(super) fn set_aside_in_all(&mut self, data: &mut ProblemData, i: usize, j: usize) {
        for (table, pattern) in data.tables.iter_mut().zip(&mut self.each) {
            self.degeneracy.set_aside_observed(table, pattern, i, j);
        }
    }

    /// Names the groups of more than an empty row or column, bar the largest.
    pub(super) fn warn_of_groups(&mut self, group: &[usize], groups: usize, labels: Labels) {
        let (empty_rows, empty_cols) = &self.empty_lines;
        if groups == 1 {
            return;
        }
        let mut members = vec![Vec::new(); groups];
        (0..group.len())
            .filter(|&i| !empty_rows[i] && !empty_cols[i])
            .for_each(|i| members[group[i]].push(i));
        members.retain(|types| !types.is_empty());
        members.sort_by_key(|types| (std::cmp::Reverse(types.len()), types[0]));
        self.degeneracy.warn_unless_empty(members.get(1..).unwrap_or_default(), |groups| {
            WarningKind::Limit.warning(format!(
                "flows between the other types and {} run one way or not at all: no finite cost between such groups is best, so the limit is fitted",
                list(groups, |types| format!("{{{}}}", labels.rows(types)))
            ))
        });
    }

    pub(super) fn warn_of_loose_types(
        &mut self,
        is_loose: impl Fn(usize) -> bool,
        labels: Labels,
        remedy: &str,
    ) {
        let n = self.is_absent.len();
        let (empty_rows, empty_cols) = &self.empty_lines;
        let types = indices(n, |i| is_loose(i) && !empty_rows[i] && !empty_cols[i]);
        self.degeneracy.warnings.extend(warning_of_looseness(&types, n, labels, remedy));
        if !types.is_empty() {
            self.degeneracy.loose = (0..n).map(is_loose).collect();
        }
    }
}

/// Names these of the n types, if there are any.
pub(super) fn warning_of_looseness(
    types: &[usize],
    n: usize,
    labels: Labels,
    remedy: &str,
) -> Option<Warning> {
    let whose = match types.len() {
        0 => return None,
        count if count == n => String::new(),
        _ => format!(" for type {}", labels.rows(types)),
    };
    Some(WarningKind::NoDiagonal.warning(format!(
        "the diagonal is not observed{whose}, so the cost is known only up to w ⊕ w; {remedy}. The fitted table is unique"
    )))
}
