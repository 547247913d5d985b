//! From the caller's features to a [`Design`], with every check on them.

use crate::backend::features::geometry::{Geometry, Source};
use crate::backend::features::{Counts, Flows};
use crate::cost::design::Design;
use crate::cost::{bilinear, linear};
use crate::degeneracy::indices;
use crate::driver::recover::input::Input;
use crate::model::error::{Error, Result};
use crate::model::features::{Feature, FeatureKind, Grouping, PairEffects, Points};
use crate::model::matrix::MatrixInput;
use crate::model::problem::{CostSet, Problem};
use crate::model::regularizer::Curve;
use crate::model::settings::{Method, Settings};
use crate::numeric::adjacency::Adjacency;

pub(super) fn name(problem: &Problem, k: usize) -> String {
    let named = |index: usize, default: String| {
        problem.feature_names.map_or(default, |names| names[index].clone())
    };
    if let CostSet::Bilinear { row_features, col_features } = &problem.cost {
        let (a, b) = (k / col_features.cols, k % col_features.cols);
        let (row, col) =
            (named(a, format!("u{}", a + 1)), named(row_features.cols + b, format!("v{}", b + 1)));
        return format!("{row}:{col}");
    }
    named(k, format!("x{}", k + 1))
}

/// A cell in a message.
pub(super) fn place(problem: &Problem, tables: usize, (t, i, j): (usize, usize, usize)) -> String {
    let table = if tables > 1 { format!(" of table {}", t + 1) } else { String::new() };
    format!("{}{table}", problem.labels.cell(i, j))
}

pub(super) fn has_zeros(input: &Input) -> bool {
    input.tables.iter().any(|table| table.survey.smallest == 0.0)
}

/// Whether the fit is a Poisson regression, which has standard errors.
pub(super) fn is_poisson(settings: &Settings) -> bool {
    settings.reg.family().facts().factors && settings.lambda == 0.0 && settings.l1 == 0.0
}

/// Whether the fit is matrix-free, and one that a GPU can run. With stored matrices, checking them
/// and building the cost leave the host too much of the work, unless the fit is resident.
#[cfg(feature = "gpu")]
pub(crate) fn favours_gpu(problem: &Problem, settings: &Settings) -> bool {
    let is_computed = |feature: &FeatureKind| matches!(feature, FeatureKind::Distance { .. });
    let stores_features = matches!(&problem.cost, CostSet::Linear(matrices) if !matrices.is_empty())
        || !problem.features.iter().all(|feature| is_computed(&feature.0));
    problem.cost.has_features()
        && problem.tables.is_empty()
        && !stores_features
        && settings.reg.family().facts().factors
        && matches!(settings.method, Method::Auto | Method::Newton)
}

/// Refuses the options of a linear cost where they cannot apply.
pub(crate) fn check_options(problem: &Problem, settings: &Settings) -> Result<()> {
    let refuse = |applies: bool, message: &dyn Fn() -> String| {
        if applies { Err(Error::setting(message())) } else { Ok(()) }
    };
    let (cost, (rows, cols)) = (problem.cost.name(), problem.shape());
    let is_linear = matches!(problem.cost, CostSet::Linear(_));
    let has_coefficients = problem.cost.has_features();
    let (has_effects, has_clusters) =
        (problem.pair_effects != PairEffects::None, !problem.clusters.is_empty());
    for (is_given, fits, option, costs) in [
        (!problem.features.is_empty(), is_linear, "features", "linear"),
        (has_effects, is_linear, "pair effects", "linear"),
        (has_clusters, has_coefficients, "clusters", "linear or bilinear"),
    ] {
        refuse(is_given && !fits, &|| {
            format!("{option} do not go with cost {cost}; leave them out, or use cost {costs}")
        })?;
    }
    let varies = problem.features.iter().any(Feature::varies);
    let is_blockwise =
        !matches!(settings.method, Method::Auto | Method::Newton | Method::ClosedForm);
    let has_rank = has_coefficients && problem.rank.is_some();
    for (is_given, option) in [
        (has_effects, "pair effects"),
        (varies, "features that differ between tables"),
        (has_rank, "a rank"),
    ] {
        refuse(is_given && is_blockwise, &|| {
            format!("method {} cannot fit {option}; use method auto", settings.method)
        })?;
    }
    let pairs_cells = problem.pair_effects == PairEffects::Symmetric
        || problem.clusters.iter().any(|cluster| matches!(cluster.grouping, Grouping::Pair));
    refuse(pairs_cells && rows != cols, &|| {
        format!(
            "the table is {rows}×{cols}, but unordered pairs need a square one; use directed pair effects, and cluster by directed-pair"
        )
    })?;
    refuse(problem.pair_effects == PairEffects::Directed && problem.table_count() == 1, &|| {
        "directed pair effects would fit one table exactly, and leave nothing for features; pool several tables".into()
    })?;
    refuse(has_effects && settings.lambda > 0.0, &|| {
        "pair effects take no ridge; use lambda 0".into()
    })?;
    refuse(has_rank && settings.l1 > 0.0, &|| {
        "a rank does not go with l1; leave out one of them".into()
    })?;
    refuse(problem.clusters.len() > 2, &|| {
        format!("there are {} ways to cluster; give one or two", problem.clusters.len())
    })?;
    refuse(has_clusters && !is_poisson(settings), &|| {
        "clustered errors need reg entropy with no penalty; use that, or leave out cluster".into()
    })
}

/// Matrices that must be shaped like the table: one for all the tables, or one for each.
pub(crate) fn check_planes(problem: &Problem, what: &str, planes: &[MatrixInput]) -> Result<()> {
    let ((rows, cols), tables) = (problem.shape(), problem.table_count());
    if planes.len() != 1 && planes.len() != tables {
        let count = planes.len();
        return Err(Error::input(format!(
            "{what} has {count} matrices for {tables} tables; give one, or one for each table"
        )));
    }
    match planes.iter().find(|plane| (plane.rows, plane.cols) != (rows, cols)) {
        Some(plane) => Err(Error::input(format!(
            "{what} is {}×{} but the table is {rows}×{cols}; give it the same shape",
            plane.rows, plane.cols
        ))),
        None => Ok(()),
    }
}

/// An error about matrices calls them `what`.
pub(crate) fn check_feature(problem: &Problem, what: &str, feature: &Feature) -> Result<()> {
    match &feature.0 {
        FeatureKind::Matrices(planes) => check_planes(problem, what, planes),
        FeatureKind::Distance { points, .. } => check_points(problem, points),
    }
}

fn check_points(problem: &Problem, Points { rows, cols, is_on_earth }: &Points) -> Result<()> {
    let (labels, shape) = (problem.labels, problem.shape());
    for (side, points, types) in [("row", rows, shape.0), ("column", cols, shape.1)] {
        let width = if *is_on_earth { 2 } else { rows.cols.max(1) };
        if (points.rows, points.cols) != (types, width) {
            return Err(Error::input(format!(
                "the {side} points are {}×{}; give {width} coordinates for each of the {types} {side}s",
                points.rows, points.cols
            )));
        }
        let is_off_earth = |&i: &usize| *is_on_earth && points.at(i, 0).abs() > 90.0;
        let bad = points
            .find(|value| !value.is_finite())
            .or((0..types).find(is_off_earth).map(|i| (i, 0)));
        if let Some((i, axis)) = bad {
            return Err(Error::input(format!(
                "the point of {side} {} has the coordinate {}; coordinates must be finite, and a latitude within ±90",
                if side == "row" { labels.row(i) } else { labels.col(i) },
                points.at(i, axis)
            )));
        }
    }
    Ok(())
}

/// The tables as they were observed.
pub(super) fn flows<'a>(input: &'a Input) -> Vec<Flows<'a>> {
    let flows = input.tables.iter().map(|table| Flows {
        hides_diagonal: table.hides_diagonal,
        scale: 1.0 / table.survey.total,
        weight: table.survey.total / input.total,
        ..Flows::plain(match (table.pattern.as_deref(), (&*table.counts).into()) {
            (Some(Adjacency { starts, columns }), values) => {
                Counts::Sparse { starts: starts.into(), columns: columns.into(), values }
            }
            (None, counts) => Counts::Dense(counts),
        })
    });
    flows.collect()
}

/// The tables less their lines with no flow, whose potentials only a ridge keeps finite.
pub(super) fn flows_in_use<'a>(input: &'a Input) -> Vec<Flows<'a>> {
    let mut tables = flows(input);
    for (flows, table) in tables.iter_mut().zip(&input.tables).filter(|_| input.ridge() == 0.0) {
        let empty = |sums: &[f64]| indices(sums.len(), |k| sums[k] == 0.0);
        flows.closed_rows = empty(&table.survey.row_sums);
        flows.closed_cols = empty(&table.survey.col_sums);
    }
    tables
}

/// The rows, and the columns, that have no flow in any table.
pub(super) fn empty_lines(input: &Input) -> [Vec<usize>; 2] {
    let surveys = || input.tables.iter().map(|table| &table.survey);
    [
        indices(input.rows, |i| surveys().all(|survey| survey.row_sums[i] == 0.0)),
        indices(input.cols, |j| surveys().all(|survey| survey.col_sums[j] == 0.0)),
    ]
}

/// Features that span the set of costs. None if there are pair effects, or a cost for each table.
pub(crate) fn spanning<'a>(input: &Input<'a>) -> Result<Option<Geometry<'a>>> {
    let Problem { pair_effects, features, .. } = input.problem;
    let is_span = *pair_effects == PairEffects::None && !features.iter().any(Feature::varies);
    is_span.then(|| Ok(design(input, &flows_in_use(input), false)?.geometry)).transpose()
}

/// Unless it `centres`, the working features keep their row and column terms.
pub(super) fn design<'a>(input: &Input<'a>, tables: &[Flows], centres: bool) -> Result<Design<'a>> {
    let problem = input.problem;
    for cluster in &problem.clusters {
        if let Grouping::Codes(codes) = &cluster.grouping {
            check_planes(problem, &format!("cluster '{}'", cluster.name), codes)?;
        }
    }
    let matrices = match &problem.cost {
        CostSet::Bilinear { row_features, col_features } => {
            let unused = if input.ridge() == 0.0 { empty_lines(input) } else { Default::default() };
            let (traits, unused) = ([row_features, col_features], [&unused[0][..], &unused[1]]);
            return Ok(bilinear::design(traits, unused, problem.standardize, centres));
        }
        CostSet::Linear(matrices) => &matrices[..],
        CostSet::Symmetric
        | CostSet::Free
        | CostSet::Metric
        | CostSet::Euclidean
        | CostSet::Custom(_) => &[],
    };
    let mut sources: Vec<Source> = matrices.chunks(1).map(linear::planes).collect();
    for feature in &problem.features {
        check_feature(problem, &format!("feature {}", name(problem, sources.len())), feature)?;
        sources.push(linear::source(&feature.0));
    }
    let are_full = !input.has_holes() && !has_zeros(input);
    linear::design(sources, tables, (input.rows, input.cols), are_full).map_err(
        |linear::Gap { feature, cell, value }| {
            let remedy = if cell.1 == cell.2 && input.rows == input.cols {
                "exclude the diagonal"
            } else {
                "make that cell unobserved"
            };
            Error::input(format!(
                "feature {} is {value} at {}; give it a finite value there, or {remedy}",
                name(problem, feature),
                place(problem, tables.len(), cell)
            ))
        },
    )
}
