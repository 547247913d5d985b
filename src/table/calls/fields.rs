//! The fields of a result, which are the command's JSON report and Python's attributes.
//!
//! A field that is added to a list here appears in both.

use super::forward::Plans;
use super::recover::Fit;
use super::results::{Answer, Facts, Results};
use crate::model::estimates::Coefficient;
use crate::model::matrix::Matrix;
use crate::model::solution::{Plan, Solution};

/// What labels one side of a matrix.
#[derive(Clone, Copy, Debug)]
#[allow(missing_docs)]
pub enum Axis {
    Rows,
    Cols,
    RowFeatures,
    ColFeatures,
    Unlabelled,
}

/// The value of a field for one problem. A number that does not apply is NaN.
#[derive(Clone, Debug)]
#[allow(missing_docs)]
pub enum Value {
    Null,
    Count(usize),
    Number(f64),
    Text(String),
    List(Vec<Value>),
    Tuple(Vec<Value>),
    Record(Vec<(&'static str, Value)>),
    Matrix(Matrix, [Axis; 2]),
}

impl Value {
    fn number(value: Option<f64>) -> Self {
        Self::Number(value.unwrap_or(f64::NAN))
    }

    fn optional(value: Option<f64>) -> Self {
        value.map_or(Self::Null, Self::Number)
    }

    fn matrix(matrix: Option<&Matrix>, axes: [Axis; 2]) -> Self {
        matrix.map_or(Self::Null, |matrix| Self::Matrix(matrix.clone(), axes))
    }
}

/// A name, and how to get its value for the problem at a position.
pub type Field<R> = (&'static str, fn(&R, usize) -> Value);

/// The results of a call, as fields.
pub trait Report: Sized + Sync {
    /// What each problem gives.
    type Answer: Answer;

    /// The answers.
    fn results(&self) -> &Results<Self::Answer>;

    /// The fields of each problem, in the order of the report.
    fn fields() -> Vec<Field<Self>>;
}

fn facts<R: Report>(report: &R, index: usize) -> Option<Facts<'_>> {
    report.results().get(index).map(Answer::facts)
}

fn shared_fields<R: Report>() -> Vec<Field<R>> {
    vec![
        ("status", |r, k| {
            Value::Text(facts(r, k).map_or("invalid".into(), |f| f.status.to_string()))
        }),
        ("iterations", |r, k| Value::Count(facts(r, k).map_or(0, |f| f.iterations))),
        ("gpu_iterations", |r, k| Value::Count(facts(r, k).map_or(0, |f| f.gpu_iterations))),
        ("residual", |r, k| Value::number(facts(r, k).map(|f| f.residual))),
        ("host_seconds", |r, k| Value::optional(facts(r, k).and_then(|f| f.host_seconds))),
        ("warnings", |r, k| warnings(r.results(), k)),
    ]
}

/// The solver's warnings or refusal, and then any doubts about the input.
fn warnings<T: Answer>(results: &Results<T>, index: usize) -> Value {
    let own = match &results.each[index] {
        Ok(answer) => answer.facts().warnings.to_vec(),
        Err(error) => vec![error.to_string()],
    };
    let doubts = results.notes.iter().filter(|note| note.is_warning()).map(ToString::to_string);
    Value::List(own.into_iter().chain(doubts).map(Value::Text).collect())
}

impl Report for Plans {
    type Answer = Plan;

    fn results(&self) -> &Results<Plan> {
        &self.results
    }

    fn fields() -> Vec<Field<Self>> {
        shared_fields()
    }
}

impl Report for Fit {
    type Answer = Solution;

    fn results(&self) -> &Results<Solution> {
        &self.results
    }

    fn fields() -> Vec<Field<Self>> {
        let own: Vec<Field<Self>> = vec![
            ("kkt_residual", |fit, k| Value::number(fit.kkt_residual(k))),
            ("divergence", |fit, k| Value::number(fit.results.get(k).map(Solution::divergence))),
            ("deviance", |fit, k| Value::number(fit.results.get(k).and_then(Solution::deviance))),
            ("degrees_of_freedom", |fit, k| {
                fit.results
                    .get(k)
                    .and_then(Solution::degrees_of_freedom)
                    .map_or(Value::Null, Value::Count)
            }),
            ("coefficients", |fit, k| {
                Value::List(
                    fit.results
                        .get(k)
                        .into_iter()
                        .flat_map(Solution::coefficients)
                        .map(coefficient)
                        .collect(),
                )
            }),
            ("covariance", |fit, k| {
                Value::matrix(
                    fit.results.get(k).and_then(Solution::covariance),
                    [Axis::Unlabelled; 2],
                )
            }),
            ("cluster_counts", |fit, k| {
                let counts = fit.results.get(k).into_iter().flat_map(Solution::cluster_counts);
                Value::List(counts.copied().map(Value::Count).collect())
            }),
            ("cells_in_use", |fit, k| {
                fit.results
                    .get(k)
                    .and_then(Solution::cells_in_use)
                    .map_or(Value::Null, Value::Count)
            }),
            ("saliency", |fit, k| {
                let shares = fit.results.get(k).and_then(Solution::saliency);
                shares.map_or(Value::Null, |shares| {
                    Value::List(shares.iter().copied().map(Value::Number).collect())
                })
            }),
            ("affinity", |fit, k| {
                Value::matrix(
                    fit.results.get(k).and_then(Solution::affinity),
                    [Axis::RowFeatures, Axis::ColFeatures],
                )
            }),
            ("coordinates", |fit, k| {
                Value::matrix(
                    fit.results.get(k).and_then(Solution::coordinates),
                    [Axis::Rows, Axis::Unlabelled],
                )
            }),
            ("lower_bounds", |fit, k| {
                let cells = fit.results.get(k).into_iter().flat_map(Solution::lower_bounds);
                Value::List(
                    cells
                        .map(|&(i, j)| Value::Tuple(vec![Value::Count(i), Value::Count(j)]))
                        .collect(),
                )
            }),
            ("bootstrap", Fit::bootstrap_field),
            ("eigendecompositions", |fit, k| {
                Value::Count(
                    fit.results.get(k).map_or(0, |solution| solution.work().eigendecompositions),
                )
            }),
        ];
        [shared_fields(), own].concat()
    }
}

fn coefficient(coefficient: &Coefficient) -> Value {
    Value::Record(vec![
        ("name", Value::Text(coefficient.name().into())),
        ("estimate", Value::Number(coefficient.estimate())),
        ("std_error", Value::optional(coefficient.std_error())),
        ("robust_std_error", Value::optional(coefficient.robust_std_error())),
        ("cluster_std_error", Value::optional(coefficient.cluster_std_error())),
        (
            "interval",
            coefficient.interval().map_or(Value::Null, |(low, high)| {
                Value::Tuple(vec![Value::Number(low), Value::Number(high)])
            }),
        ),
    ])
}

/// The fields of the call as a whole.
pub fn call_fields<T: Answer>(results: &Results<T>) -> Vec<(&'static str, Value)> {
    let (backend, adapter) = results.place();
    let host_seconds = results.valid().filter_map(|(_, answer)| answer.facts().host_seconds);
    vec![
        ("backend", Value::Text(backend.to_string())),
        ("adapter", adapter.map_or(Value::Null, |name| Value::Text(name.into()))),
        ("solve_seconds", Value::Number(results.seconds)),
        ("host_seconds", Value::optional(host_seconds.reduce(|sum, share| sum + share))),
        (
            "notes",
            Value::List(results.notes.iter().map(|note| Value::Text(note.to_string())).collect()),
        ),
    ]
}
