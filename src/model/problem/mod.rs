//! What a recovery is given.

mod cost_set;
mod forward;

pub use self::cost_set::{CostSet, Projection};
pub use self::forward::Transport;
use crate::model::capacity;
use crate::model::error::{Error, Result};
use crate::model::features::{Cluster, Feature, PairEffects};
use crate::model::labels::Labels;
use crate::model::matrix::MatrixInput;
use crate::model::solution::Solution;
use crate::model::sparse::SparseMatrix;

/// Where the iteration begins.
///
/// ```
/// use invot::{Matrix, Problem, Settings, Start};
///
/// let table = Matrix::from_rows(&[[9.0, 3.0, 1.0], [2.0, 8.0, 4.0], [2.0, 1.0, 7.0]])?;
/// let cold = invot::recover(&Problem::new(&table), &Settings::new())?;
/// let warm = invot::recover(&Problem::new(&table).start(Start::Solution(&cold)), &Settings::new())?;
/// assert!(warm.iterations() < cold.iterations());
/// # Ok::<(), invot::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub enum Start<'a> {
    /// The closed form, which is already the answer when the table is an exact plan.
    #[default]
    ClosedForm,
    /// Zero potentials and cost, as in the paper.
    Zero,
    /// A guess at the cost. Entries that are not finite carry no guess.
    Cost(MatrixInput<'a>),
    /// An earlier solution of the same shape, with its potentials.
    Solution(&'a Solution),
}

/// An observed table, with the set of costs that may explain it.
///
/// Counts may be on any scale. NaN marks an unobserved cell, which differs from an observed zero.
/// The input is checked when it is solved.
///
/// ```
/// use invot::{CostSet, Matrix, Problem, Settings};
///
/// let moves = Matrix::from_rows(&[[0.0, 30.0, 4.0], [25.0, 0.0, 12.0], [5.0, 9.0, 0.0]])?;
/// let regions = ["north", "centre", "south"].map(String::from);
/// let problem = Problem::new(&moves)
///     .cost(CostSet::Symmetric)
///     .exclude_diagonal(true)
///     .labels(&regions, &regions);
/// let solution = invot::recover(&problem, &Settings::new())?;
/// assert!(solution.fitted()[(0, 0)].is_nan());
/// # Ok::<(), invot::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Problem<'a> {
    pub(crate) tables: Vec<MatrixInput<'a>>,
    /// The tables if they are sparse, and `tables` is then empty.
    pub(crate) sparse: Vec<SparseMatrix<'a>>,
    pub(crate) cost: CostSet<'a>,
    pub(crate) diagonal: Option<&'a [f64]>,
    pub(crate) exclude_diagonal: bool,
    pub(crate) standardize: bool,
    /// Those of a linear cost, after any matrices in `cost`.
    pub(crate) features: Vec<Feature<'a>>,
    pub(crate) pair_effects: PairEffects,
    pub(crate) clusters: Vec<Cluster<'a>>,
    pub(crate) rank: Option<usize>,
    pub(crate) labels: Labels<'a>,
    pub(crate) feature_names: Option<&'a [String]>,
    pub(crate) start: Start<'a>,
}

impl<'a> Problem<'a> {
    /// One table, to be explained by a symmetric cost.
    pub fn new(table: impl Into<MatrixInput<'a>>) -> Self {
        Self::pooled([table])
    }

    /// Tables of one shape that share a cost and each keep their own marginals.
    pub fn pooled(tables: impl IntoIterator<Item = impl Into<MatrixInput<'a>>>) -> Self {
        Self {
            tables: tables.into_iter().map(Into::into).collect(),
            sparse: Vec::new(),
            cost: CostSet::default(),
            diagonal: None,
            exclude_diagonal: false,
            standardize: false,
            features: Vec::new(),
            pair_effects: PairEffects::None,
            clusters: Vec::new(),
            rank: None,
            labels: Labels::default(),
            feature_names: None,
            start: Start::default(),
        }
    }

    /// One sparse table, to be explained by a symmetric cost in time and memory linear in its flows.
    ///
    /// A linear or bilinear cost fits the zeros too, without storing them. Otherwise the
    /// answer is that of the dense table, and [`Solution::sparse_cost`] holds it. A choice that
    /// needs every cell, such as a metric cost or a ridge, makes a table of up to 4,096 by 4,096
    /// cells dense. For a larger one it is an error that gives the size.
    ///
    /// ```
    /// use invot::{Problem, Settings, SparseMatrix};
    ///
    /// let n = 10_000;
    /// let stays = (0..n).map(|i| (i, i, 40.0));
    /// let moves = (1..n).flat_map(|i| [(i - 1, i, 20.0), (i, i - 1, 5.0)]);
    /// let table = SparseMatrix::from_entries(n, n, stays.chain(moves))?;
    /// let solution = invot::recover(&Problem::sparse(&table), &Settings::new())?;
    /// let cost = solution.sparse_cost().unwrap();
    /// assert!((cost.get(7, 8).unwrap() - 4f64.ln()).abs() < 1e-8);
    /// assert_eq!(cost.get(7, 9), None);
    /// # Ok::<(), invot::Error>(())
    /// ```
    pub fn sparse(table: impl Into<SparseMatrix<'a>>) -> Self {
        Self::pooled_sparse(vec![table.into()])
    }

    pub(crate) fn pooled_sparse(sparse: Vec<SparseMatrix<'a>>) -> Self {
        Self { sparse, ..Self::pooled(Vec::<MatrixInput>::new()) }
    }

    /// Observed couples under a bilinear cost: row k of each feature matrix is one couple.
    ///
    /// The table of all pairings is never stored, so memory grows with the couples and time with
    /// their square. Fails if the numbers of rows differ, or are past about a million.
    pub fn matched(
        row_features: impl Into<MatrixInput<'a>>,
        col_features: impl Into<MatrixInput<'a>>,
    ) -> Result<Self> {
        let (row_features, col_features) = (row_features.into(), col_features.into());
        let couples = row_features.rows;
        if couples != col_features.rows {
            return Err(Error::input(format!(
                "the row features have {couples} rows and the column features {}; matched data needs one row of each for every couple",
                col_features.rows
            )));
        }
        capacity::check_work(couples, couples)?;
        let (starts, columns): (Vec<_>, Vec<_>) =
            ((0..=couples).collect(), (0..couples as u32).collect());
        let table = SparseMatrix::new(couples, couples, starts, columns, vec![1.0; couples]);
        Ok(Self::sparse(table).cost(CostSet::Bilinear { row_features, col_features }))
    }

    /// The set of costs to choose from.
    #[must_use]
    pub fn cost(mut self, cost: CostSet<'a>) -> Self {
        self.cost = cost;
        self
    }

    /// Makes the cost linear, and adds these features to any that it has.
    ///
    /// Unlike those of [`CostSet::Linear`], they may differ between pooled tables or be computed
    /// from points. See [`Feature`] for an example.
    #[must_use]
    pub fn features(mut self, features: impl IntoIterator<Item = Feature<'a>>) -> Self {
        if !matches!(self.cost, CostSet::Linear(_)) {
            self.cost = CostSet::Linear(Vec::new());
        }
        self.features.extend(features);
        self
    }

    /// Adds a free cost for each pair to a linear cost. With pooled years this is three-way gravity.
    ///
    /// ```
    /// use invot::{Feature, Matrix, PairEffects, Problem, Settings};
    ///
    /// let years = [[[90.0, 5.0], [5.0, 80.0]], [[90.0, 10.0], [10.0, 80.0]]];
    /// let treaties = [[[0.0, 0.0], [0.0, 0.0]], [[0.0, 1.0], [1.0, 0.0]]];
    /// let matrices = |all: [[[f64; 2]; 2]; 2]| all.map(|rows| Matrix::from_rows(&rows).unwrap());
    /// let panel = Problem::pooled(matrices(years))
    ///     .features([Feature::by_table(matrices(treaties))])
    ///     .pair_effects(PairEffects::Symmetric);
    /// let solution = invot::recover(&panel, &Settings::new())?;
    /// assert!((solution.coefficients()[0].estimate() + 2f64.ln()).abs() < 1e-8);
    /// # Ok::<(), invot::Error>(())
    /// ```
    #[must_use]
    pub fn pair_effects(mut self, pair_effects: PairEffects) -> Self {
        self.pair_effects = pair_effects;
        self
    }

    /// Clusters the standard errors of a linear or bilinear cost. Call it twice to cluster two ways.
    #[must_use]
    pub fn cluster(mut self, cluster: Cluster<'a>) -> Self {
        self.clusters.push(cluster);
        self
    }

    /// Fixes the diagonal of a [`CostSet::Symmetric`] cost at these values instead of zero.
    #[must_use]
    pub fn diagonal(mut self, diagonal: &'a [f64]) -> Self {
        self.diagonal = Some(diagonal);
        self
    }

    /// Treats the diagonal cells as unobserved.
    #[must_use]
    pub fn exclude_diagonal(mut self, exclude: bool) -> Self {
        self.exclude_diagonal = exclude;
        self
    }

    /// Centres each [`CostSet::Bilinear`] feature, and divides it by its sample standard deviation.
    #[must_use]
    pub fn standardize(mut self, standardize: bool) -> Self {
        self.standardize = standardize;
        self
    }

    /// The most dimensions for the points of a [`CostSet::Euclidean`] cost, or the highest rank
    /// for the affinity matrix of a [`CostSet::Bilinear`] one.
    ///
    /// The problem is then not convex, and the answer is a local optimum.
    ///
    /// ```
    /// use invot::{CostSet, Matrix, Problem, Settings};
    ///
    /// let places = [0.0f64, 0.5, 1.5, 2.0];
    /// let table = Matrix::from_fn(4, 4, |i, j| (-(places[i] - places[j]).powi(2)).exp());
    /// let line = Problem::new(&table).cost(CostSet::Euclidean).rank(1);
    /// let solution = invot::recover(&line, &Settings::new())?;
    /// let points = solution.coordinates().unwrap();
    /// assert!(((points[(3, 0)] - points[(0, 0)]).abs() - 2.0).abs() < 1e-7);
    /// # Ok::<(), invot::Error>(())
    /// ```
    #[must_use]
    pub fn rank(mut self, rank: usize) -> Self {
        self.rank = Some(rank);
        self
    }

    /// Names for rows and columns in errors and warnings, which otherwise count from 1.
    #[must_use]
    pub fn labels(mut self, rows: &'a [String], cols: &'a [String]) -> Self {
        self.labels = Labels::new(rows, cols);
        self
    }

    /// A name for each linear feature; or each bilinear row feature, then each column feature.
    #[must_use]
    pub fn feature_names(mut self, names: &'a [String]) -> Self {
        self.feature_names = Some(names);
        self
    }

    /// Where the iteration begins.
    #[must_use]
    pub fn start(mut self, start: Start<'a>) -> Self {
        self.start = start;
        self
    }

    pub(crate) fn shape(&self) -> (usize, usize) {
        let dense = self.tables.first().map(|table| (table.rows, table.cols));
        dense.or(self.sparse.first().map(|table| (table.rows(), table.cols()))).unwrap_or((0, 0))
    }

    pub(crate) fn table_count(&self) -> usize {
        self.tables.len() + self.sparse.len()
    }
}
