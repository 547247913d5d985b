//! Results for a person to read.

use std::collections::BTreeMap;

use invot::front::{Answer, Fit, Results, aligned, cost_corner};
use invot::{Matrix, Solution};

/// Rows and columns past this many are left to the output files.
pub const SHOWN: usize = 12;

pub fn number(value: f64) -> String {
    match value.abs() {
        0.0 => "0".into(),
        1e-3..1e3 => format!("{value:.4}"),
        1e3..1e9 => format!("{value:.1}"),
        _ => format!("{value:.3e}"),
    }
}

pub fn matrix(title: &str, matrix: &Matrix, rows: &[String], cols: &[String]) -> Vec<String> {
    let (height, width) = (matrix.rows().min(SHOWN), matrix.cols().min(SHOWN));
    let short = |label: &String| label.chars().take(16).collect::<String>();
    let mut cells =
        vec![[String::new()].into_iter().chain(cols[..width].iter().map(short)).collect()];
    cells.extend((0..height).map(|i| {
        [short(&rows[i])].into_iter().chain((0..width).map(|j| number(matrix[(i, j)]))).collect()
    }));
    let title = match (height, width) == (rows.len(), cols.len()) {
        true => title.into(),
        false => {
            format!("{title} (the first {height}×{width} of {}×{})", rows.len(), cols.len())
        }
    };
    [String::new(), title].into_iter().chain(aligned(&cells)).collect()
}

/// How the solve, or the batch of them, went.
pub fn headline<T: Answer>(results: &Results<T>) -> Vec<String> {
    let (backend, adapter) = results.place();
    let place = format!(
        "{:.2?} on {backend}{}",
        std::time::Duration::from_secs_f64(results.seconds),
        adapter.map_or(String::new(), |adapter| format!(" ({adapter})"))
    );
    let facts: Vec<_> = results.valid().map(|(_, answer)| answer.facts()).collect();
    let residual = facts.iter().map(|facts| facts.residual).max_by(f64::total_cmp).unwrap_or(0.0);
    let iterations = facts.iter().map(|facts| facts.iterations).max().unwrap_or(0);
    if results.groups.is_none() {
        return vec![format!(
            "{} after {iterations} iterations, residual {residual:.1e}, {place}",
            facts[0].status
        )];
    }
    let mut counts = BTreeMap::new();
    for result in &results.each {
        *counts
            .entry(
                result
                    .as_ref()
                    .map_or("invalid".into(), |answer| answer.facts().status.to_string()),
            )
            .or_insert(0) += 1;
    }
    let counts: Vec<String> =
        counts.iter().map(|(status, count)| format!("{count} {status}")).collect();
    vec![
        format!("{} problems: {}", results.each.len(), counts.join(", ")),
        format!("at most {iterations} iterations and a residual of {residual:.1e}, {place}"),
    ]
}

/// The fit and the estimates of the problem at a position.
pub fn solution(fit: &Fit, index: usize, solution: &Solution) -> Vec<String> {
    let ((rows, cols), features) =
        (&fit.inputs.tables().names_or_numbers(), fit.inputs.feature_names());
    let mut lines = vec![match (solution.deviance(), solution.degrees_of_freedom()) {
        (Some(deviance), Some(degrees)) => {
            format!("deviance G² {deviance:.3} on {degrees} degrees of freedom")
        }
        (Some(deviance), None) => format!("deviance G² {deviance:.3}"),
        _ => format!("divergence {}", number(solution.divergence())),
    }];
    if let Some(affinity) = solution.affinity() {
        let (rows, cols) = features.split_at(affinity.rows());
        lines.extend(matrix("Affinity", affinity, rows, cols));
        let shares = solution.saliency().unwrap_or_default().iter().take(SHOWN);
        let shares: Vec<String> = shares.map(|share| format!("{share:.2}")).collect();
        lines.extend(
            (!shares.is_empty()).then(|| format!("Saliency, in percent: {}", shares.join(", "))),
        );
    } else if !solution.coefficients().is_empty() {
        lines.push(String::new());
        lines.extend(fit.regression_table(index));
    } else {
        lines.extend(matrix("Cost", &cost_corner(solution, SHOWN), rows, cols));
    }
    if let Some(points) = solution.coordinates() {
        let axes: Vec<String> = (1..=points.cols()).map(|k| k.to_string()).collect();
        lines.extend(matrix("Coordinates", points, rows, &axes));
    }
    lines
}
