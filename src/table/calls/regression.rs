//! Coefficients as a regression table, for the command and for Python alike.

use super::recover::Fit;
use crate::model::estimates::Coefficient;
use crate::model::features::PairEffects;
use crate::model::solution::Solution;

/// Six significant digits or so, or a dash.
fn figure(value: Option<f64>) -> String {
    match value {
        None => "-".into(),
        Some(value) if (1e-2..1e6).contains(&value.abs()) || value == 0.0 => format!("{value:.6}"),
        Some(value) => format!("{value:.5e}"),
    }
}

/// The chance that a standard normal variable is further from 0 than `z`, to about 1e-7 of itself.
fn p_value(z: f64) -> f64 {
    /// Past this the series cancels, and the continued fraction is quick.
    const TAIL: f64 = 3.0;
    let (z, density) = (z.abs(), (-0.5 * z * z).exp() / std::f64::consts::TAU.sqrt());
    if z > TAIL {
        return 2.0 * density / (1..40).rev().fold(z, |rest, k| z + f64::from(k) / rest);
    }
    1.0 - 2.0
        * density
        * z
        * (1..60).rev().fold(1.0, |rest, k| 1.0 + rest * z * z / f64::from(2 * k + 1))
}

/// Aligns the first column to the left, and the others to the right.
pub fn aligned(rows: &[Vec<String>]) -> Vec<String> {
    let width =
        |column: usize| rows.iter().map(|row| row[column].chars().count()).max().unwrap_or(0);
    let widths: Vec<usize> = (0..rows[0].len()).map(width).collect();
    let cell = |(column, text): (usize, &String)| match (column, widths[column]) {
        (0, width) => format!("  {text:<width$}"),
        (_, width) => format!("  {text:>width$}"),
    };
    rows.iter().map(|row| row.iter().enumerate().map(cell).collect()).collect()
}

fn rows(solution: &Solution) -> Vec<Vec<String>> {
    let is_clustered = !solution.cluster_counts().is_empty();
    let chosen =
        if is_clustered { Coefficient::cluster_std_error } else { Coefficient::robust_std_error };
    let row = |own: &Coefficient| {
        let z = chosen(own).map(|error| own.estimate() / error).filter(|z| z.is_finite());
        let p = z.map(p_value).map(|p| if p < 1e-4 { "<0.0001".into() } else { format!("{p:.4}") });
        let errors = [own.std_error(), own.robust_std_error()]
            .into_iter()
            .chain(is_clustered.then(|| chosen(own)));
        let figures = [Some(own.estimate())].into_iter().chain(errors).map(figure);
        let tests = [z.map(|z| format!("{z:.2}")), p].map(|text| text.unwrap_or("-".into()));
        let ends =
            [own.interval().map(|ends| ends.0), own.interval().map(|ends| ends.1)].map(figure);
        [own.name().into()].into_iter().chain(figures).chain(tests).chain(ends).collect()
    };
    let titles = ["", "estimate", "std error", "robust"]
        .into_iter()
        .chain(is_clustered.then_some("clustered"));
    let titles = titles.chain(["z", "P>|z|", "2.5%", "97.5%"]).map(String::from).collect();
    let mut rows: Vec<Vec<String>> =
        [titles].into_iter().chain(solution.coefficients().iter().map(row)).collect();
    for column in (2..rows[0].len()).rev() {
        if rows[1..].iter().all(|row| row[column] == "-") {
            rows.iter_mut().for_each(|row| _ = row.remove(column));
        }
    }
    rows
}

impl Fit {
    /// The lines of the table for one problem. There are none unless it has coefficients.
    pub fn regression_table(&self, index: usize) -> Vec<String> {
        let solution =
            self.results.get(index).filter(|solution| !solution.coefficients().is_empty());
        let (Some(solution), Ok(problem)) = (solution, self.inputs.problem(index)) else {
            return Vec::new();
        };
        let mut lines = vec!["Coefficients of the cost (a positive one lowers the flow)".into()];
        lines.extend(aligned(&rows(solution)));
        let (rows, cols) = solution.shape();
        let tables = match problem.table_count() {
            1 => format!("a table of {rows}×{cols}"),
            count => format!("{count} tables of {rows}×{cols}"),
        };
        lines.push(format!("Cells: {} in {tables}", solution.cells_in_use().unwrap_or(0)));
        lines.push(match problem.pair_effects {
            PairEffects::None => "Effects: the rows and columns of each table".into(),
            own @ (PairEffects::Symmetric | PairEffects::Directed) => {
                format!("Effects: the rows and columns of each table, and {own} pairs")
            }
        });
        let ways = problem.clusters.iter().zip(solution.cluster_counts());
        let ways: Vec<String> =
            ways.map(|(cluster, count)| format!("{} ({count} clusters)", cluster.name)).collect();
        if solution.covariance().is_some() {
            lines.push(match ways.is_empty() {
                true => "Tests: from the robust errors".into(),
                false => format!("Tests: from the errors clustered by {}", ways.join(" and ")),
            });
        }
        if let Some(intervals) = self.intervals_of_coefficients(index) {
            lines.push(format!(
                "Intervals: from the bootstrap, with {} resamples",
                intervals.resamples()
            ));
        }
        lines
    }
}

#[test]
fn p_values_are_those_of_the_normal_tables() {
    for (z, p) in
        [(0.0, 1.0), (-1.959963984540054, 0.05), (2.999, 0.002708673), (3.890591886, 1e-4)]
    {
        assert!((p_value(z) / p - 1.0).abs() < 1e-6, "{z}: {}", p_value(z));
    }
}
