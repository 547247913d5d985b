//! The paper's well-posedness results as tools.

use std::fmt;

use crate::cost::euclidean::Embedding;
use crate::cost::metric::{self, Triangle};
use crate::driver::recover::input::Input;
use crate::model::error::{Error, Result};
use crate::model::matrix::{Matrix, MatrixInput};
use crate::model::problem::{CostSet, Problem};
use crate::model::regularizer::Curve;
use crate::model::settings::Settings;

/// Why a table is not the exact plan of a cost in some set. It displays as a sentence.
///
/// ```
/// use invot::{Matrix, Problem, Settings};
///
/// let table = Matrix::from_rows(&[[1.0, 4.0], [4.0, 1.0]])?;
/// let check = invot::check(&Problem::new(&table), &Settings::new())?;
/// let violation = check.symmetric().unwrap_err();
/// assert_eq!(violation.types(), [0, 1]);
/// assert!((violation.excess() - 4f64.ln()).abs() < 1e-12);
/// # Ok::<(), invot::Error>(())
/// ```
#[derive(Clone, Debug, PartialEq)]
pub struct Violation {
    types: Vec<usize>,
    excess: f64,
    message: String,
}

impl Violation {
    /// The pair or triple at fault, counted from 0; for a triangle, its long side comes first.
    ///
    /// If no triple is at fault in a cost that is not Euclidean, the four types most involved.
    pub fn types(&self) -> &[usize] {
        &self.types
    }

    /// By how much the condition fails, in units of cost.
    pub fn excess(&self) -> f64 {
        self.excess
    }
}

impl fmt::Display for Violation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)
    }
}

/// Which sets hold a cost whose plan is exactly the table: the result of [`check`].
///
/// ```
/// use invot::{Matrix, Problem, Settings};
///
/// let table = Matrix::from_fn(3, 3, |i, j| (-(i.abs_diff(j).pow(2) as f64)).exp());
/// let check = invot::check(&Problem::new(&table), &Settings::new())?;
/// assert!(check.symmetric().is_ok() && check.euclidean().is_ok());
/// assert_eq!(check.metric().unwrap_err().types(), [0, 2, 1]);
/// assert!((check.cost()[(0, 2)] - 4.0).abs() < 1e-12);
/// # Ok::<(), invot::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Check {
    cost: Matrix,
    symmetric: Option<Violation>,
    metric: Option<Violation>,
    euclidean: Option<Violation>,
}

impl Check {
    /// The closed form G(X): the only symmetric cost with a zero diagonal that could be exact.
    pub fn cost(&self) -> &Matrix {
        &self.cost
    }

    /// Whether the table is the plan of a symmetric cost (the paper's U_φ).
    pub fn symmetric(&self) -> std::result::Result<(), &Violation> {
        self.symmetric.as_ref().map_or(Ok(()), Err)
    }

    /// Whether the table is the plan of a metric (V_φ).
    pub fn metric(&self) -> std::result::Result<(), &Violation> {
        self.metric.as_ref().map_or(Ok(()), Err)
    }

    /// Whether the table is the plan of squared Euclidean distances (W_φ).
    pub fn euclidean(&self) -> std::result::Result<(), &Violation> {
        self.euclidean.as_ref().map_or(Ok(()), Err)
    }
}

/// φ′ of each cell of one fully observed table.
fn levels(input: &Input) -> Result<Matrix> {
    let (table, rows, cols) = (&input.tables[0], input.rows, input.cols);
    let count = |i, j| if input.is_transposed { table.count(j, i) } else { table.count(i, j) };
    let mut cells = (0..rows).flat_map(|i| (0..cols).map(move |j| (i, j)));
    if let Some((i, j)) = cells.find(|&(i, j)| count(i, j).is_nan()) {
        return Err(Error::input(format!(
            "{} is unobserved, and an exact plan has every cell; use recover for such a table",
            input.problem.labels.cell(i, j)
        )));
    }
    input.ensure_memory(6.0)?;
    Ok(Matrix::from_fn(rows, cols, |i, j| input.family.level(count(i, j) / input.total)))
}

/// Tests whether a table is the exact plan of a symmetric, metric or Euclidean cost.
///
/// It reads the problem's table and labels, and the settings `reg`, `gamma` and `tol`.
///
/// ```
/// use invot::{Matrix, Problem, Settings};
///
/// // More flows round the cycle one way than the other, which no symmetric cost explains.
/// let table = Matrix::from_rows(&[[9.0, 2.0, 1.0], [1.0, 9.0, 2.0], [2.0, 1.0, 9.0]])?;
/// let check = invot::check(&Problem::new(&table), &Settings::new())?;
/// assert_eq!(check.symmetric().unwrap_err().types().len(), 3);
/// # Ok::<(), invot::Error>(())
/// ```
pub fn check(problem: &Problem, settings: &Settings) -> Result<Check> {
    settings.validate()?;
    if problem.tables.len() > 1 || problem.diagonal.is_some() || !problem.cost.is_symmetric() {
        return Err(Error::setting(
            "check takes one table and tests the three sets with a zero diagonal; leave out pooling, the diagonal and the cost set",
        ));
    }
    if !problem.sparse.is_empty() {
        return Err(Error::input(
            "check needs every cell, since an exact plan has no zeros; give a dense table",
        ));
    }
    let input = Input::new(problem, settings)?;
    let (level, n, gamma, labels) = (levels(&input)?, input.rows, settings.gamma, problem.labels);
    let entry =
        |i, j| 0.5 * gamma * ((level[(i, i)] + level[(j, j)]) - (level[(i, j)] + level[(j, i)]));
    let cost = Matrix::from_fn(n, n, |i, j| if i == j { 0.0 } else { entry(i, j) });
    let slack = gamma
        * (settings.tolerance() * input.error_scale()
            + 16.0 * f64::EPSILON * crate::numeric::vector::largest(level.as_slice()));
    let violation = |types: Vec<usize>, excess: f64, what: &str| {
        let message = format!("types {}: {what}", labels.rows(&types));
        Violation {
            types,
            excess,
            message: if excess.is_finite() {
                format!("{message}, by {:?}", excess as f32)
            } else {
                message
            },
        }
    };
    let worst_pair = |measure: &dyn Fn(usize, usize) -> f64| {
        let pairs = (0..n).flat_map(|i| (i + 1..n).map(move |j| (i, j, measure(i, j))));
        pairs.filter(|pair| pair.2 > slack).max_by(|a, b| a.2.total_cmp(&b.2))
    };
    // Every cycle is a sum of triangles through one type.
    let net = |i, j| 0.5 * gamma * (level[(i, j)] - level[(j, i)]);
    let symmetric = if let Some((i, j)) = MatrixInput::from(&level).find(|level| !level.is_finite())
    {
        Some(violation(
            vec![i, j],
            f64::INFINITY,
            "their cell is empty, and the plan of a finite cost has no zeros",
        ))
    } else if let Some((i, j, excess)) = worst_pair(&|i, j| -cost[(i, j)]) {
        Some(violation(vec![i, j], excess, "their cost would be below zero"))
    } else {
        let cycle = worst_pair(&|i, j| (net(0, i) + net(i, j) + net(j, 0)).abs());
        cycle.map(|(i, j, excess)| {
            violation(
                vec![0, i, j],
                excess,
                "the costs round their cycle would differ with its direction",
            )
        })
    };
    let worst_triangle = |lengths: &[f64], least: f64| {
        let found = metric::violations(lengths, n, least)
            .into_iter()
            .filter(|(triangle, _)| triangle.i != triangle.j);
        found
            .max_by(|a, b| a.1.total_cmp(&b.1))
            .map(|(Triangle { i, j, k }, excess)| (vec![i, j, k], excess))
    };
    let metric = symmetric.clone().or_else(|| {
        let (types, excess) = worst_triangle(cost.as_slice(), slack)?;
        Some(violation(
            types,
            excess,
            "the cost between the first two exceeds the way through the third",
        ))
    });
    let euclidean = symmetric.clone().or_else(|| {
        let embedding = Embedding::new(cost.as_slice(), n).filter(|embedding| embedding.distance() > slack)?;
        let distances: Vec<f64> = cost.as_slice().iter().map(|cost| cost.max(0.0).sqrt()).collect();
        Some(match worst_triangle(&distances, slack.sqrt()) {
            Some((types, _)) => violation(types, embedding.distance(), "the roots of their costs are the sides of no triangle, so the cost misses the set"),
            None => violation(embedding.culprits(4), embedding.distance(), "they weigh most in a negative eigenvalue of the Gram matrix, so the cost misses the set"),
        })
    });
    Ok(Check { cost, symmetric, metric, euclidean })
}

/// The largest entry of the difference of two costs once its least-squares a ⊕ b is removed.
///
/// Two costs have the same plans exactly when this is zero, up to rounding.
///
/// ```
/// use invot::Matrix;
///
/// let cost = Matrix::from_fn(3, 4, |i, j| (i * j) as f64);
/// let shifted = Matrix::from_fn(3, 4, |i, j| (i * j + 2 * i + j * j) as f64);
/// assert!(invot::equivalence_gap(&cost, &shifted)? < 1e-12);
/// # Ok::<(), invot::Error>(())
/// ```
pub fn equivalence_gap<'a>(
    first: impl Into<MatrixInput<'a>>,
    second: impl Into<MatrixInput<'a>>,
) -> Result<f64> {
    let (first, second) = (first.into(), second.into());
    same_shape(&first, &second)?;
    for (name, cost) in [("first", &first), ("second", &second)] {
        if let Some((i, j)) = cost.find(|entry| !entry.is_finite()) {
            return Err(Error::input(format!(
                "the {name} cost is {} at row {}, column {}; compare finite costs",
                cost.at(i, j),
                i + 1,
                j + 1
            )));
        }
    }
    let mut difference =
        nalgebra::DMatrix::from_fn(first.rows, first.cols, |i, j| first.at(i, j) - second.at(i, j));
    difference.row_iter_mut().for_each(|mut row| row.add_scalar_mut(-row.mean()));
    difference.column_iter_mut().for_each(|mut column| column.add_scalar_mut(-column.mean()));
    Ok(difference.amax())
}

/// The paper's bound 2γ‖φ′(X) − φ′(Y)‖∞ on how far apart the symmetric costs of two plans can be.
///
/// Each plan is scaled to total 1. The bound is +∞ if only one has a zero at some cell.
///
/// ```
/// use invot::{Matrix, Settings};
///
/// let first = Matrix::from_rows(&[[0.4, 0.1], [0.1, 0.4]])?;
/// let second = Matrix::from_rows(&[[0.3, 0.2], [0.2, 0.3]])?;
/// let bound = invot::stability_bound(&first, &second, &Settings::new())?;
/// assert!((bound - 2.0 * 2f64.ln()).abs() < 1e-12);
/// # Ok::<(), invot::Error>(())
/// ```
pub fn stability_bound<'a>(
    first: impl Into<MatrixInput<'a>>,
    second: impl Into<MatrixInput<'a>>,
    settings: &Settings,
) -> Result<f64> {
    settings.validate()?;
    let (first, second) = (first.into(), second.into());
    same_shape(&first, &second)?;
    let levels_of =
        |plan| levels(&Input::new(&Problem::new(plan).cost(CostSet::Symmetric), settings)?);
    let (first, second) = (levels_of(first)?, levels_of(second)?);
    let gaps = first
        .as_slice()
        .iter()
        .zip(second.as_slice())
        .filter(|(a, b)| a != b)
        .map(|(a, b)| (a - b).abs());
    Ok(2.0 * settings.gamma * gaps.fold(0.0, f64::max))
}

fn same_shape(first: &MatrixInput, second: &MatrixInput) -> Result<()> {
    if (first.rows, first.cols) == (second.rows, second.cols) && !first.values.is_empty() {
        return Ok(());
    }
    Err(Error::input(format!(
        "the matrices are {}×{} and {}×{}; give two of one shape that are not empty",
        first.rows, first.cols, second.rows, second.cols
    )))
}
