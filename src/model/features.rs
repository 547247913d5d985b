//! The parts of a linear cost beyond plain matrices: features, pair effects and clusters.

use std::fmt;
use std::str::FromStr;

use crate::model::error::{Error, Result};
use crate::model::matrix::MatrixInput;
use crate::model::settings::named;

/// A free cost for each pair, which pooled tables share, beside the features of a linear cost.
///
/// It may have either sign, and absorbs every feature that is the same in all the tables.
///
/// ```
/// assert_eq!("directed".parse(), Ok(invot::PairEffects::Directed));
/// ```
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum PairEffects {
    /// The features are the whole cost.
    #[default]
    None,
    /// Cells (i, j) and (j, i) share an effect.
    Symmetric,
    /// Each cell has its own.
    Directed,
}

named!(PairEffects, "pair effects", None => "none", Symmetric => "symmetric", Directed => "directed");

/// One feature of a linear cost, for [`Problem::features`](crate::Problem::features).
///
/// ```
/// use invot::{Feature, Matrix, Points, Problem, Settings};
///
/// let flows = Matrix::from_rows(&[[60.0, 22.0, 8.0], [20.0, 61.0, 23.0], [9.0, 21.0, 58.0]])?;
/// let places = Matrix::from_rows(&[[0.0, 0.0], [0.6, 0.8], [1.2, 1.6]])?;
/// let gravity = Problem::new(&flows).features([Feature::distance(Points::new(&places, &places))]);
/// let solution = invot::recover(&gravity, &Settings::new())?;
/// assert!((solution.coefficients()[0].estimate() - 1.0).abs() < 0.05);
/// # Ok::<(), invot::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Feature<'a>(pub(crate) FeatureKind<'a>);

#[derive(Clone, Debug)]
pub(crate) enum FeatureKind<'a> {
    /// One for all the tables, or one for each.
    Matrices(Vec<MatrixInput<'a>>),
    Distance {
        points: Points<'a>,
        is_logged: bool,
    },
}

impl<'a> Feature<'a> {
    /// A value for each cell, the same in every pooled table.
    pub fn new(values: impl Into<MatrixInput<'a>>) -> Self {
        Self::by_table([values])
    }

    /// A matrix of values for each pooled table.
    pub fn by_table(values: impl IntoIterator<Item = impl Into<MatrixInput<'a>>>) -> Self {
        Self(FeatureKind::Matrices(values.into_iter().map(Into::into).collect()))
    }

    /// The distance from each row's point to each column's. It is computed as needed, not stored.
    pub fn distance(points: Points<'a>) -> Self {
        Self(FeatureKind::Distance { points, is_logged: false })
    }

    /// The natural logarithm of [`distance`](Self::distance).
    pub fn log_distance(points: Points<'a>) -> Self {
        Self(FeatureKind::Distance { points, is_logged: true })
    }

    /// Whether it differs between pooled tables.
    pub(crate) fn varies(&self) -> bool {
        matches!(&self.0, FeatureKind::Matrices(each) if each.len() > 1)
    }
}

/// Where the types of the rows and of the columns are, with a row of coordinates for each.
///
/// ```
/// use invot::{Feature, Matrix, Points};
///
/// let cities = Matrix::from_rows(&[[48.86, 2.35], [52.52, 13.40], [41.90, 12.50]])?;
/// let kilometres = Feature::distance(Points::on_earth(&cities, &cities));
/// # Ok::<(), invot::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Points<'a> {
    pub(crate) rows: MatrixInput<'a>,
    pub(crate) cols: MatrixInput<'a>,
    pub(crate) is_on_earth: bool,
}

impl<'a> Points<'a> {
    /// Cartesian coordinates, in any number of dimensions.
    pub fn new(rows: impl Into<MatrixInput<'a>>, cols: impl Into<MatrixInput<'a>>) -> Self {
        Self { rows: rows.into(), cols: cols.into(), is_on_earth: false }
    }

    /// Latitude and longitude in degrees. Distances are along great circles, in kilometres.
    pub fn on_earth(rows: impl Into<MatrixInput<'a>>, cols: impl Into<MatrixInput<'a>>) -> Self {
        Self { is_on_earth: true, ..Self::new(rows, cols) }
    }
}

/// Groups of cells whose errors may be correlated, for [`Problem::cluster`](crate::Problem::cluster).
///
/// ```
/// use invot::{Cluster, Feature, Matrix, Problem, Settings};
///
/// let flows = Matrix::from_rows(&[[60.0, 22.0, 8.0], [20.0, 61.0, 23.0], [9.0, 21.0, 58.0]])?;
/// let distance = Matrix::from_fn(3, 3, |i, j| i.abs_diff(j) as f64);
/// let problem = Problem::new(&flows).features([Feature::new(&distance)]).cluster(Cluster::pair());
/// let solution = invot::recover(&problem, &Settings::new())?;
/// assert_eq!(solution.cluster_counts(), [6]);
/// assert!(solution.coefficients()[0].cluster_std_error().unwrap() > 0.0);
/// # Ok::<(), invot::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Cluster<'a> {
    pub(crate) name: String,
    pub(crate) grouping: Grouping<'a>,
}

#[derive(Clone, Debug)]
pub(crate) enum Grouping<'a> {
    Pair,
    DirectedPair,
    Row,
    Column,
    Table,
    /// One matrix for all the tables, or one for each.
    Codes(Vec<MatrixInput<'a>>),
}

impl<'a> Cluster<'a> {
    fn of(name: impl Into<String>, grouping: Grouping<'a>) -> Self {
        Self { name: name.into(), grouping }
    }

    /// Cells (i, j) and (j, i) of every table.
    pub fn pair() -> Self {
        Self::of("pair", Grouping::Pair)
    }

    /// Cell (i, j) of every table.
    pub fn directed_pair() -> Self {
        Self::of("directed-pair", Grouping::DirectedPair)
    }

    /// Row i of every table.
    pub fn row() -> Self {
        Self::of("row", Grouping::Row)
    }

    /// Column j of every table.
    pub fn column() -> Self {
        Self::of("column", Grouping::Column)
    }

    /// Each pooled table.
    pub fn table() -> Self {
        Self::of("table", Grouping::Table)
    }

    /// Cells with equal codes, from one matrix for all the tables or one for each. Errors call the
    /// codes by `name`.
    pub fn by(
        name: impl Into<String>,
        codes: impl IntoIterator<Item = impl Into<MatrixInput<'a>>>,
    ) -> Self {
        Self::of(name, Grouping::Codes(codes.into_iter().map(Into::into).collect()))
    }
}
