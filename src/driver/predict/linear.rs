//! A linear cost with new values of some features.

use super::baseline::{Baseline, cells};
use super::values::Values;
use crate::driver::solved;
use crate::model::error::{Error, Result};
use crate::model::estimates::Coefficient;
use crate::model::features::Feature;
use crate::model::labels::Labels;
use crate::model::matrix::MatrixInput;
use crate::model::problem::Problem;
use crate::model::solution::Solution;

type Cell = (usize, usize);

/// A feature that moves by less than this share was only computed or written out another way.
const ROUNDING: f64 = 1e-14;

pub(super) struct LinearChange<'a> {
    terms: Vec<Term<'a>>,
    solution: &'a Solution,
    labels: Labels<'a>,
}

struct Term<'a> {
    coefficient: &'a Coefficient,
    old: Values<'a>,
    new: Option<Values<'a>>,
    /// For an infinite coefficient, the feature's value wherever there is flow, if it has only one.
    neutral: Option<f64>,
    /// A collinear feature, whose effect is in this one's estimate.
    twin: Option<&'a Coefficient>,
}

impl Term<'_> {
    fn value(&self, t: usize, cell: Cell) -> f64 {
        self.new.as_ref().unwrap_or(&self.old).at(t, cell)
    }

    /// The new value less the old, if they differ.
    fn shift(&self, t: usize, cell: Cell) -> Option<f64> {
        let (new, old) = (self.new.as_ref()?.at(t, cell), self.old.at(t, cell));
        Some(new - old).filter(|shift| shift.is_nan() || shift.abs() > ROUNDING * old.abs())
    }
}

impl<'a> LinearChange<'a> {
    pub(super) fn new(
        problem: &'a Problem,
        solution: &'a Solution,
        matrices: &'a [MatrixInput],
        replacements: &'a [(usize, Feature)],
        baselines: &[Baseline],
    ) -> Result<Self> {
        let old = Values::all(problem, matrices)?;
        solved::ensure_coefficients(solution, old.len())?;
        for (t, reported) in solution.cost_tables().into_iter().enumerate() {
            solved::ensure_cost(reported, |cell| {
                let terms = old
                    .iter()
                    .zip(solution.coefficients())
                    .map(|(old, own)| own.applied * old.at(t, cell));
                let terms = terms.chain(solution.pair_effects().map(|effects| effects[cell]));
                terms.fold((0.0, 0.0), |(sum, size), term| (sum + term, size + term.abs()))
            })?;
        }
        let term = |(old, coefficient): (Values<'a>, &'a Coefficient)| {
            let neutral = coefficient.estimate().is_infinite().then(|| only_value(&old, baselines));
            Term { coefficient, old, new: None, neutral: neutral.flatten(), twin: None }
        };
        let mut terms: Vec<Term> = old.into_iter().zip(solution.coefficients()).map(term).collect();
        for &(own, twin) in &solution.estimates.collinear {
            terms[own].twin = Some(&solution.coefficients()[twin]);
        }
        for (position, feature) in replacements {
            let Some(term) = terms.get_mut(*position) else {
                return Err(Error::input(format!(
                    "there is no feature at position {position}; the cost has {}, counted from 0",
                    solution.coefficients().len()
                )));
            };
            let name = format!("the new feature '{}'", term.coefficient.name());
            term.new = Some(Values::of(feature, problem, &name)?);
        }
        Ok(Self { terms, solution, labels: problem.labels })
    }

    /// The new cost of an observed cell, if its features have changed.
    pub(super) fn cost(&self, t: usize, cell: Cell, old: f64) -> Result<Option<f64>> {
        let (mut new, mut crosses_limit) = (None, false);
        for (term, shift) in self.terms.iter().filter_map(|term| Some((term, term.shift(t, cell)?)))
        {
            let estimate = term.coefficient.estimate();
            if !shift.is_finite() {
                return Err(self.refusal(
                    term,
                    t,
                    cell,
                    "give it a finite value at every observed cell",
                ));
            } else if estimate.is_nan() {
                return Err(self.refusal(term, t, cell, "it has no estimate, so the effect of a change is not known; leave it as it was"));
            }
            if let Some(twin) = term.twin {
                let reason = format!(
                    "it is collinear with '{}', so the effect of a change in it alone is not known; fit again with only one of them",
                    twin.name()
                );
                return Err(self.refusal(term, t, cell, &reason));
            }
            crosses_limit |= estimate.is_infinite();
            new = Some(new.unwrap_or(old) + estimate * shift);
        }
        if crosses_limit { self.cost_at_limit(t, cell).map(Some) } else { Ok(new) }
    }

    /// Where a feature that separates the zeros changes, it closes the cell or opens it again.
    fn cost_at_limit(&self, t: usize, cell: Cell) -> Result<f64> {
        let mut cost = self.solution.pair_effects().map_or(0.0, |effects| effects[cell]);
        for term in &self.terms {
            let (estimate, value) = (term.coefficient.estimate(), term.value(t, cell));
            cost += match term.neutral {
                _ if !estimate.is_infinite() => term.coefficient.applied * value,
                Some(neutral) if value == neutral => term.coefficient.applied * value,
                Some(neutral) if estimate * (value - neutral) > 0.0 => f64::INFINITY,
                _ => return Err(self.refusal(term, t, cell, "it has no finite estimate, so the flow there is not determined; leave the features that separate the zeros as they were")),
            };
        }
        Ok(cost)
    }

    fn refusal(&self, term: &Term, t: usize, cell: Cell, reason: &str) -> Error {
        Error::input(format!(
            "feature '{}' is now {} at {}: {reason}",
            term.coefficient.name(),
            term.value(t, cell),
            self.labels.cell(cell.0, cell.1)
        ))
    }
}

fn only_value(feature: &Values, baselines: &[Baseline]) -> Option<f64> {
    let mut values = baselines.iter().enumerate().flat_map(|(t, Baseline { fitted, .. })| {
        cells(fitted).filter(|&cell| fitted[cell] > 0.0).map(move |cell| feature.at(t, cell))
    });
    values.next().filter(|&first| values.all(|value| value == first))
}
