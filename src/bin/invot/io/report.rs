//! The JSON report, the warnings and the exit code of a batch of results.

use std::path::Path;

use invot::{Backend, Matrix, Plan, Solution, Status};
use serde_json::{Value, json};

use super::output::Staged;
use crate::failure::{Ending, Result};

/// What a solution and a plan both tell.
pub struct Facts<'a> {
    pub status: Status,
    pub iterations: usize,
    gpu_iterations: usize,
    pub residual: f64,
    warnings: &'a [String],
    backend: Backend,
    adapter: Option<&'a str>,
}

pub trait Answer {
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
                    warnings: self.warnings(),
                    backend: self.backend(),
                    adapter: self.adapter(),
                }
            }
        }
    )+};
}
answers!(Solution, Plan);

pub struct Results<'a, T> {
    pub each: Vec<invot::Result<T>>,
    /// A name for each result, if they are a batch.
    pub groups: Option<&'a [String]>,
    pub seconds: f64,
}

impl<'a, T: Answer> Results<'a, T> {
    /// Fails if no problem was valid, since there is then nothing to write.
    pub fn new(
        (each, seconds): (invot::Result<Vec<invot::Result<T>>>, f64),
        groups: Option<&'a [String]>,
    ) -> Result<Self> {
        let each = each?;
        match each.first() {
            Some(Err(error)) if each.iter().all(invot::Result::is_err) => Err(error.clone().into()),
            _ => Ok(Self { each, groups, seconds }),
        }
    }

    pub fn valid(&self) -> impl Iterator<Item = (usize, &T)> {
        self.each
            .iter()
            .enumerate()
            .filter_map(|(index, result)| Some((index, result.as_ref().ok()?)))
    }

    /// The backend and adapter: the GPU if any problem used it.
    pub fn place(&self) -> (Backend, Option<&str>) {
        let places = self
            .valid()
            .map(|(_, answer)| answer.facts())
            .map(|facts| (facts.backend, facts.adapter));
        places.max_by_key(|(_, adapter)| adapter.is_some()).unwrap_or((Backend::Cpu, None))
    }

    /// Prints the warnings, and tells how the run ended.
    pub fn conclude(&self) -> Ending {
        const MOST: usize = 20;
        let mut messages = self.each.iter().enumerate().flat_map(|(index, result)| {
            let own = match result.as_ref().map(Answer::facts) {
                Ok(facts) => facts.warnings.iter().cloned().chain(advice(&facts)).collect(),
                Err(error) => vec![format!("invalid, so its output is NaN: {error}")],
            };
            own.into_iter().map(move |message| {
                self.groups.map_or_else(
                    || message.clone(),
                    |groups| format!("table {}: {message}", groups[index]),
                )
            })
        });
        messages.by_ref().take(MOST).for_each(|message| super::say("warning", &message));
        if let rest @ 1.. = messages.count() {
            super::say("warning", &format!("and {rest} more, which --report lists"));
        }
        let is_converged = |result: &invot::Result<T>| {
            result.as_ref().is_ok_and(|answer| answer.facts().status == Status::Converged)
        };
        if self.each.iter().all(is_converged) { Ending::Converged } else { Ending::Unfinished }
    }

    /// `details` gives the further fields of each problem.
    pub fn write_report(
        &self,
        staged: &mut Staged,
        path: &Path,
        details: impl Fn(usize, Option<&T>) -> Value,
    ) -> Result<()> {
        let problem = |(index, result): (usize, &invot::Result<T>)| {
            let mut fields = match result.as_ref().map(Answer::facts) {
                Ok(Facts { status, iterations, gpu_iterations, residual, warnings, .. }) => json!({
                    "status": status.to_string(), "iterations": iterations, "gpu_iterations": gpu_iterations, "residual": residual, "warnings": warnings,
                }),
                Err(error) => json!({
                    "status": "invalid", "iterations": 0, "gpu_iterations": 0, "residual": null, "warnings": [error.to_string()],
                }),
            };
            if let Some(groups) = self.groups {
                fields["group"] = json!(groups[index]);
            }
            if let (Some(fields), Value::Object(more)) =
                (fields.as_object_mut(), details(index, result.as_ref().ok()))
            {
                fields.extend(more);
            }
            fields
        };
        let (backend, adapter) = self.place();
        let mut report = json!({ "backend": backend.to_string(), "adapter": adapter, "solve_seconds": self.seconds });
        report["problems"] = self.each.iter().enumerate().map(problem).collect();
        write_json(staged, path, &report)
    }
}

fn advice(facts: &Facts) -> Option<String> {
    let remedy = match facts.status {
        Status::Converged => return None,
        Status::MaxIterations => "raise --max-iter",
        Status::PrecisionLimit => {
            "rounding allows no better; use --precision double, or a looser --tol"
        }
        _ => "this is the best iterate so far",
    };
    Some(format!("not converged ({}, residual {:.1e}): {remedy}", facts.status, facts.residual))
}

pub fn write_json(staged: &mut Staged, path: &Path, report: &Value) -> Result<()> {
    staged.write(path, |out| {
        serde_json::to_writer_pretty(&mut *out, report)?;
        writeln!(out)
    })
}

/// The fields of a recovery. Those that do not apply are null or empty.
pub fn recovery(solution: Option<&Solution>, kkt_residual: Option<f64>) -> Value {
    let rows = |matrix: &Matrix| {
        (0..matrix.rows())
            .map(|i| json!(matrix.as_slice()[i * matrix.cols()..][..matrix.cols()]))
            .collect::<Value>()
    };
    let coefficients = solution.iter().flat_map(|solution| solution.coefficients()).map(|coefficient| {
        json!({
            "name": coefficient.name(), "estimate": coefficient.estimate(),
            "std_error": coefficient.std_error(), "robust_std_error": coefficient.robust_std_error(),
        })
    });
    json!({
        "kkt_residual": kkt_residual,
        "divergence": solution.map(Solution::divergence),
        "deviance": solution.and_then(Solution::deviance),
        "degrees_of_freedom": solution.and_then(Solution::degrees_of_freedom),
        "coefficients": coefficients.collect::<Value>(),
        "affinity": solution.and_then(Solution::affinity).map(rows),
        "coordinates": solution.and_then(Solution::coordinates).map(rows),
        "lower_bounds": solution.map_or(&[][..], Solution::lower_bounds),
        "eigendecompositions": solution.map_or(0, |solution| solution.work().eigendecompositions),
    })
}
