//! The answers of one call, and what to tell about them.

use std::time::Instant;

use crate::model::error::{Error, ErrorKind, Result};
use crate::model::settings::{Backend, Settings};
use crate::model::solution::{Plan, Solution, Status};
use crate::solver::advice::{self, Leeway};
use crate::table::notes::Note;

/// What a solution and a plan both tell.
#[allow(missing_docs)]
pub struct Facts<'a> {
    pub status: Status,
    pub iterations: usize,
    pub gpu_iterations: usize,
    pub residual: f64,
    pub host_seconds: Option<f64>,
    pub warnings: &'a [String],
    pub(crate) remedy: Option<&'a str>,
    pub backend: Backend,
    pub adapter: Option<&'a str>,
    pub history: &'a [f64],
    pub row_potentials: &'a [f64],
    pub col_potentials: &'a [f64],
}

/// A solution or a plan.
pub trait Answer: Send + Sync {
    /// How its solve went.
    fn facts(&self) -> Facts<'_>;
}

macro_rules! answers {
    ($($type:ty),+) => {$(
        impl Answer for $type {
            fn facts(&self) -> Facts<'_> {
                Facts {
                    status: self.status(),
                    iterations: self.iterations(),
                    gpu_iterations: self.gpu_iterations(),
                    residual: self.residual(),
                    host_seconds: self.host_seconds(),
                    warnings: self.warnings(),
remedy: self.outcome.warnings.remedy.as_deref(),
                    backend: self.backend(),
                    adapter: self.adapter(),
                    history: self.history(),
                    row_potentials: self.row_potentials(),
                    col_potentials: self.col_potentials(),
                }
            }
        }
    )+};
}
answers!(Solution, Plan);

/// An answer or a refusal for each problem of a call.
pub struct Results<T> {
    /// In the order of the problems.
    pub each: Vec<Result<T>>,
    /// A name for each, if they are a batch.
    pub groups: Option<Vec<String>>,
    /// The wall time of the solves.
    pub seconds: f64,
    /// What reading the inputs had to tell.
    pub notes: Vec<Note>,
}

impl<T: Answer> Results<T> {
    pub(crate) fn time(
        groups: Option<Vec<String>>,
        notes: Vec<Note>,
        solve: impl FnOnce() -> Result<Vec<Result<T>>>,
    ) -> Result<Self> {
        let started = Instant::now();
        Ok(Self { each: solve()?, groups, seconds: started.elapsed().as_secs_f64(), notes })
    }

    /// Fails if no problem was valid. A part of a larger batch `tolerates_invalid` input.
    pub fn ensure_some(&self, tolerates_invalid: bool) -> Result<()> {
        match self.each.first() {
            Some(Err(error)) if tolerates_invalid && error.kind() == ErrorKind::InvalidInput => {
                Ok(())
            }
            Some(Err(error)) if self.each.iter().all(Result::is_err) => Err(error.clone()),
            _ => Ok(()),
        }
    }

    /// The answer to one problem, if it was valid.
    pub fn get(&self, index: usize) -> Option<&T> {
        self.each[index].as_ref().ok()
    }

    /// The answers to the valid problems, with their positions.
    pub fn valid(&self) -> impl Iterator<Item = (usize, &T)> {
        (0..self.each.len()).filter_map(|index| Some((index, self.get(index)?)))
    }

    /// The backend and adapter: the GPU if any problem used it.
    pub fn place(&self) -> (Backend, Option<&str>) {
        let places = self
            .valid()
            .map(|(_, answer)| answer.facts())
            .map(|facts| (facts.backend, facts.adapter));
        places.max_by_key(|(_, adapter)| adapter.is_some()).unwrap_or((Backend::Cpu, None))
    }

    /// Whether every problem converged.
    pub fn is_converged(&self) -> bool {
        (0..self.each.len())
            .all(|k| self.get(k).is_some_and(|answer| answer.facts().status == Status::Converged))
    }

    fn about(&self, index: usize, message: &str) -> String {
        self.groups
            .as_ref()
            .map_or_else(|| message.into(), |groups| format!("table {}: {message}", groups[index]))
    }

    pub(super) fn error_about(&self, index: usize, error: Error) -> Error {
        Error::new(error.kind(), self.about(index, &error.to_string()))
    }

    /// The solver's warnings, and the refusals of invalid members, each naming its table.
    pub fn warnings(&self) -> impl Iterator<Item = String> {
        self.each.iter().enumerate().flat_map(move |(index, result)| {
            let own = match result {
                Ok(answer) => answer.facts().warnings.to_vec(),
                Err(error) => vec![format!("invalid, so its output is NaN: {error}")],
            };
            own.into_iter().map(move |message| self.about(index, &message))
        })
    }

    /// How many [`warnings`](Self::warnings) there are, without writing them out.
    pub fn warning_count(&self) -> usize {
        self.each
            .iter()
            .map(|result| result.as_ref().map_or(1, |answer| answer.facts().warnings.len()))
            .sum()
    }

    /// For each valid problem that did not converge, what to do about it.
    pub fn advice(&self) -> impl Iterator<Item = String> {
        self.valid().filter_map(|(index, answer)| {
            let Facts { status, residual, history, remedy, .. } = answer.facts();
            if status == Status::Converged {
                return None;
            }
            let by_default = || advice::remedy(status, history, &Settings::new(), Leeway::Solver);
            let remedy = remedy.map_or_else(by_default, String::from);
            Some(self.about(
                index,
                &format!("not converged ({status}, residual {residual:.1e}): {remedy}"),
            ))
        })
    }
}
