//! The report as JSON.

use std::path::Path;

use rayon::prelude::*;
use serde_json::json;

use super::output::Staged;
use crate::model::error::Result;
use crate::table::calls::fields::{Report, Value, call_fields};
use crate::table::calls::forward::Plans;

fn into_json(value: Value) -> serde_json::Value {
    match value {
        Value::Null => serde_json::Value::Null,
        Value::Count(count) => count.into(),
        Value::Number(number) => number.into(),
        Value::Text(text) => text.into(),
        Value::List(items) | Value::Tuple(items) => items.into_iter().map(into_json).collect(),
        Value::Record(fields) => {
            fields.into_iter().map(|(name, value)| (name, into_json(value))).collect()
        }
        Value::Matrix(matrix, _) => (0..matrix.rows())
            .map(|i| json!(matrix.as_slice()[i * matrix.cols()..][..matrix.cols()]))
            .collect(),
    }
}

fn problems<R: Report>(report: &R) -> serde_json::Value {
    let (results, fields) = (report.results(), R::fields());
    let problem = |index: usize| {
        let group =
            results.groups.iter().map(|groups| ("group", Value::Text(groups[index].clone())));
        Value::Record(
            group.chain(fields.iter().map(|(name, get)| (*name, get(report, index)))).collect(),
        )
    };
    (0..results.each.len()).into_par_iter().map(problem).map(into_json).collect::<Vec<_>>().into()
}

/// Writes the report as JSON, with an account of any prediction that was made from it.
pub fn write<R: Report>(
    staged: &mut Staged,
    path: &Path,
    report: &R,
    prediction: Option<&Plans>,
) -> Result<()> {
    let mut all = into_json(Value::Record(call_fields(report.results())));
    all["problems"] = problems(report);
    prediction.into_iter().for_each(|plans| all["prediction"] = problems(plans));
    write_json(staged, path, &all)
}

/// Writes any findings as JSON.
pub fn write_json(staged: &mut Staged, path: &Path, findings: &serde_json::Value) -> Result<()> {
    staged.write(path, |out| {
        serde_json::to_writer_pretty(&mut *out, findings)?;
        writeln!(out)
    })
}
