//! Each result of a call as a file, `.csv` or `.npy`. An invalid problem is written as NaN.

use std::borrow::Cow;
use std::path::Path;

use super::output::{Staged, has_extension};
use super::{npy, write};
use crate::model::error::{Error, Result};
use crate::model::matrix::Matrix;
use crate::model::solution::Solution;
use crate::model::sparse::SparseMatrix;
use crate::table::calls::forward::Plans;
use crate::table::calls::recover::{Cost, Fit};
use crate::table::calls::uncertainty::StdErrors;
use crate::table::sparse::{cost_cells, fitted_cells};
use crate::table::stack::Stack;

fn solutions(fit: &Fit) -> impl Iterator<Item = Option<&Solution>> {
    fit.results.each.iter().map(|result| result.as_ref().ok())
}

/// Whether the file gets a line for each pair that has flow, rather than every cell.
fn lists_pairs(path: &Path, fit: &Fit) -> bool {
    fit.inputs.is_sparse() && has_extension(path, "csv")
}

/// What `read` gives for each table of a solution, or one `None` for an invalid problem.
fn each_table<'s, T>(
    solution: Option<&'s Solution>,
    read: fn(&'s Solution) -> Result<Vec<T>>,
) -> Result<Vec<Option<T>>> {
    solution.map_or(Ok(vec![None]), |solution| Ok(read(solution)?.into_iter().map(Some).collect()))
}

/// Writes the cost of each problem, or of each pooled table if those differ.
pub fn cost(staged: &mut Staged, path: &Path, fit: &Fit) -> Result<()> {
    let (tables, groups) = (fit.inputs.tables(), fit.results.groups.as_deref());
    if lists_pairs(path, fit) {
        let costs = solutions(fit).map(|solution| solution.map(cost_cells).transpose());
        return write::cells(staged, path, tables, groups, &costs.collect::<Result<Vec<_>>>()?);
    }
    let mut costs = Vec::new();
    for solution in solutions(fit) {
        costs.extend(each_table(solution, |own| own.try_cost().map(|_| own.cost_tables()))?);
    }
    let groups = if costs.len() > 1 { tables.groups.as_deref() } else { groups };
    let costs = costs.into_iter().map(|cost| Some(cost?.as_slice().into()));
    write::matrices(staged, path, tables, groups, costs)
}

/// Writes each fitted table, building those of one problem at a time.
pub fn fitted(staged: &mut Staged, path: &Path, fit: &Fit) -> Result<()> {
    let tables = fit.inputs.tables();
    let groups = tables.groups.as_deref();
    if lists_pairs(path, fit) {
        let mut fitted = Vec::new();
        for solution in solutions(fit) {
            fitted.extend(each_table(solution, fitted_cells)?);
        }
        return write::cells(staged, path, tables, groups, &fitted);
    }
    let mut refusal = Ok(());
    let each = solutions(fit).map(|solution| each_table(solution, Solution::try_fitted_tables));
    let fitted = each.map_while(|each| each.map_err(|error| refusal = Err(error)).ok());
    let fitted = fitted.flatten().map(|table| Some(Cow::Owned(table?.into_vec())));
    write::matrices(staged, path, tables, groups, fitted)?;
    refusal
}

/// Writes the plans of `forward` or of a prediction.
pub fn plans(staged: &mut Staged, path: &Path, plans: &Plans) -> Result<()> {
    let Plans { cost: like, results } = plans;
    // The plan of pooled tables has them one below another.
    let tables = |index: usize| match results.get(index) {
        Some(plan) => {
            let tables = plan.plan().as_slice().chunks(like.rows * like.cols);
            tables.map(|table| Some(table.into())).collect()
        }
        None => vec![None],
    };
    let groups = results.groups.as_deref().or(like.groups.as_deref());
    write::matrices(staged, path, like, groups, (0..results.each.len()).flat_map(tables))
}

/// Writes the standard errors of each cost.
pub fn std_errors(staged: &mut Staged, path: &Path, fit: &Fit, errors: &StdErrors) -> Result<()> {
    let errors = errors.each.iter().map(|errors| Some(errors.as_ref()?.as_slice().into()));
    write::matrices(staged, path, fit.inputs.tables(), fit.results.groups.as_deref(), errors)
}

/// The ends of the intervals of one cost.
enum Ends<'a> {
    Dense(&'a [Matrix; 2]),
    Sparse([SparseMatrix<'a>; 2]),
}

impl Ends<'_> {
    fn cells(&self) -> usize {
        match self {
            Self::Dense([lower, _]) => lower.as_slice().len(),
            Self::Sparse([lower, _]) => lower.values().len(),
        }
    }

    /// Visits the column and the two ends of each cell of row i that is held.
    fn visit_row(&self, i: usize, mut visit: impl FnMut(usize, f64, f64)) {
        match self {
            Self::Dense([lower, upper]) => {
                (0..lower.cols()).for_each(|j| visit(j, lower[(i, j)], upper[(i, j)]))
            }
            Self::Sparse([lower, upper]) => {
                let ((columns, lower), (_, upper)) = (lower.row(i), upper.row(i));
                (0..columns.len()).for_each(|k| visit(columns[k] as usize, lower[k], upper[k]))
            }
        }
    }
}

/// Writes the array of [`Fit::cost_intervals`], or a line with the two ends of each cell that the
/// cost holds.
pub fn intervals(staged: &mut Staged, path: &Path, fit: &Fit) -> Result<()> {
    if has_extension(path, "npy")
        && let Some((shape, values)) = fit.cost_intervals()?
    {
        return staged.write(path, |out| {
            npy::write_header(out, &shape)?;
            npy::write_values(out, &values)
        });
    }
    let (tables, count) = (fit.inputs.tables(), fit.results.each.len());
    let [rows, cols] = write::label_cells(tables);
    // Each cost, with the place of the table that it belongs to.
    let mut costs = Vec::new();
    for (index, own) in (0..count).filter_map(|index| Some((index, fit.intervals(index)?))) {
        match own.sparse_cost() {
            Some(ends) => costs.push((index, Ends::Sparse(ends))),
            None => costs.extend((index..).zip(own.try_cost_tables()?.iter().map(Ends::Dense))),
        }
    }
    let groups = tables.groups.as_ref().filter(|_| fit.results.groups.is_some() || costs.len() > 1);
    staged.write(path, |out| {
        writeln!(out, "{}from,to,lower,upper", if groups.is_some() { "group," } else { "" })?;
        costs.iter().try_for_each(|(t, ends)| {
            let group = groups.map_or(String::new(), |groups| write::cell(&groups[*t]) + ",");
            write::lines(out, tables.rows, 2 * ends.cells() / tables.rows, |i, text| {
                ends.visit_row(i, |j, lower, upper| {
                    text.extend([&*group, &rows[i], &cols[j]]);
                    write::push_number(text, lower);
                    text.push(',');
                    write::push_number(text, upper);
                    text.push('\n');
                })
            })
        })
    })
}

/// Refuses a cost set that has no points to write.
pub fn check_has_points(cost: Option<Cost>) -> Result<()> {
    match cost == Some(Cost::Euclidean) {
        true => Ok(()),
        false => {
            Err(Error::setting("only a Euclidean cost has --coordinates; add --cost euclidean"))
        }
    }
}

/// Writes a line for each type and a column for each axis. In a batch, points with fewer axes than
/// the most are padded with zeros.
pub fn coordinates(staged: &mut Staged, path: &Path, fit: &Fit) -> Result<()> {
    let (tables, results) = (fit.inputs.tables(), &fit.results);
    let each = || (0..results.each.len()).map(|index| results.get(index)?.coordinates());
    let Some(axes) = each().flatten().map(|points| points.cols().max(1)).max() else {
        return Err(Error::input(
            "no finite Euclidean cost is best for this table, so there are no --coordinates; add --rank 2 for a map",
        ));
    };
    let like = Stack {
        rows: tables.rows,
        cols: axes,
        row_labels: tables.row_labels.clone(),
        col_labels: tables
            .row_labels
            .as_ref()
            .map(|_| (1..=axes).map(|k| format!("x{k}")).collect()),
        ..Stack::default()
    };
    let padded = |points: &Matrix| {
        let is_placed = |i: usize| points.cols() == 0 || !points[(i, 0)].is_nan();
        let entry = |i, k| match k < points.cols() {
            true => points[(i, k)],
            false if is_placed(i) => 0.0,
            false => f64::NAN,
        };
        Cow::Owned(Matrix::from_fn(like.rows, axes, entry).into_vec())
    };
    write::matrices(
        staged,
        path,
        &like,
        results.groups.as_deref(),
        each().map(|points| points.map(padded)),
    )
}
