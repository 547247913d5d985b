//! Standard errors of a symmetric cost, as in the Poisson model of quasi-symmetry.

use super::covariance::{Flows, Terms, apply};
use super::on_threads;
use super::representative::Removed;
use crate::driver::solved;
use crate::model::capacity;
use crate::model::error::{Error, Result};
use crate::model::matrix::Matrix;
use crate::model::problem::{CostSet, Problem};
use crate::model::regularizer::Curve;
use crate::model::settings::Settings;
use crate::model::solution::Solution;
use crate::model::warning::{Warning, WarningKind};
use crate::numeric::matrix::mirror_upper_triangle;
use crate::numeric::row_blocks;

/// A cost this small, relative to γ, is 0 but for rounding.
const ZERO_COST: f64 = 1e-12;
/// A cost that the residual of the potentials moves by more than this has no error that can be
/// trusted. A sound one moves by about 1e-13, and one across a link that was lost by about 1.
const MOST_DRIFT: f64 = 1e-4;

/// The standard error of each entry of a symmetric cost, if the tables hold Poisson counts.
///
/// It is NaN on the diagonal, and where the cost is 0, +∞ or NaN. With no diagonal, it is that of
/// the cost as returned, with its least-squares w ⊕ w removed and its smallest entry put at 0.
/// It is also NaN where a link is too faint for f64 to give it. If the deviance is far above its
/// degrees of freedom, the flows are not Poisson counts and the errors are too small.
/// Only entropy with no penalty has this formula; [`bootstrap`](crate::bootstrap) serves the rest.
///
/// ```
/// use invot::{Matrix, Problem, Settings};
///
/// let table = Matrix::from_rows(&[[100.0, 25.0], [25.0, 100.0]])?;
/// let (problem, settings) = (Problem::new(&table), Settings::new());
/// let solution = invot::recover(&problem, &settings)?;
/// let errors = invot::cost_std_errors(&problem, &settings, &solution)?;
/// // Half that of the log odds ratio.
/// assert!((errors[(0, 1)] - 0.5 * 0.1f64.sqrt()).abs() < 1e-10);
/// # Ok::<(), invot::Error>(())
/// ```
pub fn cost_std_errors(
    problem: &Problem,
    settings: &Settings,
    solution: &Solution,
) -> Result<Matrix> {
    ensure_std_errors(problem, settings)?;
    solved::ensure(problem, settings, solution)?;
    let ((n, _), tables) = (problem.shape(), problem.table_count());
    capacity::ensure(4.0 * (2.0 * (n * tables) as f64).powi(2), || {
        format!("the standard errors of {tables} table(s) of {n} types")
    })?;
    on_threads(settings, || {
        let fitted = solution.try_fitted_tables()?;
        Ok(Errors::new(Flows(&fitted), solution.try_cost()?, settings.gamma).into_matrix())
    })?
}

/// Names the costs that should have a standard error, and have none.
pub(crate) fn warning_of_gaps(
    problem: &Problem,
    solution: &Solution,
    errors: &Matrix,
) -> Option<Warning> {
    let (n, cost) = (errors.rows(), solution.cost());
    let pairs = (0..n).flat_map(|i| (i + 1..n).map(move |j| (i, j)));
    let is_due = |pair| cost[pair].is_finite() && cost[pair] > ZERO_COST * solution.gamma;
    let gaps: Vec<_> = pairs.filter(|&pair| is_due(pair) && errors[pair].is_nan()).collect();
    (!gaps.is_empty()).then(|| {
        WarningKind::DoubtfulInterval.warning(format!(
            "the cost at {} has no standard error, since it rests on flows that are absent or too faint beside the rest; merge those types with others, or fit the groups that they link apart",
            problem.labels.pairs(&gaps)
        ))
    })
}

/// Refuses a problem that the formula does not cover.
pub(crate) fn ensure_std_errors(problem: &Problem, settings: &Settings) -> Result<()> {
    let obstacle = if !matches!(problem.cost, CostSet::Symmetric) {
        format!("cost {}", problem.cost.name())
    } else if !settings.reg.family().facts().factors {
        format!("reg {}", settings.reg.name())
    } else if settings.lambda > 0.0 {
        format!("lambda {}", settings.lambda)
    } else {
        return Ok(());
    };
    Err(Error::setting(format!(
        "the entries of a cost have standard errors only if it is symmetric, under entropy and with no penalty; with {obstacle}, use the bootstrap"
    )))
}

/// The estimate of one pair's cost.
struct Estimate {
    pair: (usize, usize),
    response: Terms,
    weight: f64,
}

struct Errors<'a> {
    flows: Flows<'a>,
    cost: &'a Matrix,
    gamma: f64,
    /// Whether each type has no flow on the diagonal, and so costs that are known up to a constant.
    is_loose: Vec<bool>,
    of_potentials: Vec<f64>,
    /// A move of the potentials to which `of_potentials` gives no variance.
    residual: Vec<f64>,
    /// What is removed from the loose types' costs, and the pair that is then lifted to 0.
    representative: Option<(Removed, Estimate)>,
}

impl<'a> Errors<'a> {
    fn new(flows: Flows<'a>, cost: &'a Matrix, gamma: f64) -> Self {
        let n = flows.types();
        let is_loose: Vec<bool> = (0..n).map(|i| flows.weight((i, i)) == 0.0).collect();
        let is_at_bound =
            |i: usize, j: usize| cost[(i, j)] <= ZERO_COST * gamma && !is_loose[i] && !is_loose[j];
        let (of_potentials, residual) = flows.covariance(|i, j| !is_at_bound(i, j));
        let mut errors =
            Self { flows, cost, gamma, is_loose, of_potentials, residual, representative: None };

        let shifted = || {
            let pairs = (0..n).flat_map(|i| (i + 1..n).map(move |j| (i, j)));
            pairs.filter(|&pair| errors.loose_ends(pair) > 0.0 && errors.is_estimated(pair))
        };
        errors.representative =
            shifted().min_by(|&a, &b| cost[a].total_cmp(&cost[b])).map(|lowest| {
                let removed = Removed::new(
                    flows,
                    shifted(),
                    &errors.is_loose,
                    &errors.of_potentials,
                    &errors.residual,
                );
                (removed, errors.estimate(lowest))
            });
        errors
    }

    fn is_estimated(&self, pair: (usize, usize)) -> bool {
        self.cost[pair].is_finite() && self.flows.weight(pair) > 0.0
    }

    fn loose_ends(&self, (i, j): (usize, usize)) -> f64 {
        f64::from(self.is_loose[i]) + f64::from(self.is_loose[j])
    }

    fn estimate(&self, pair: (usize, usize)) -> Estimate {
        Estimate { pair, response: self.flows.response(pair), weight: self.flows.weight(pair) }
    }

    /// Of two costs, each less its least-squares w ⊕ w.
    fn covariance(&self, one: &Estimate, other: &Estimate) -> f64 {
        let row = |place: usize| &self.of_potentials[place * self.flows.potentials()..];
        let shared = one.response.iter().map(|&(k, value)| value * apply(row(k), &other.response));
        let plain = f64::from(one.pair == other.pair) / one.weight + shared.sum::<f64>();
        let Some((removed, _)) = &self.representative else { return plain };
        let cross =
            |a: &Estimate, b: &Estimate| removed.with_cost(a.pair, b.pair, &b.response, b.weight);
        plain - cross(one, other) - cross(other, one) + removed.covariance(one.pair, other.pair)
    }

    /// How far the residual of the potentials moves a cost, less its least-squares w ⊕ w.
    fn drift(&self, estimate: &Estimate) -> f64 {
        let removed = self.representative.as_ref().map(|own| own.0.drift(estimate.pair));
        apply(&self.residual, &estimate.response) - removed.unwrap_or(0.0)
    }

    /// NaN if the cost depends on potentials whose variance is not known.
    fn variance(&self, pair: (usize, usize)) -> f64 {
        let own = self.estimate(pair);
        let (mut variance, mut drift) = (self.covariance(&own, &own), self.drift(&own));
        if let Some((_, lowest)) = &self.representative {
            let lift = self.loose_ends(pair) / self.loose_ends(lowest.pair);
            variance += lift
                * (lift * self.covariance(lowest, lowest) - 2.0 * self.covariance(&own, lowest));
            drift -= lift * self.drift(lowest);
        }
        if drift.abs() <= MOST_DRIFT { variance } else { f64::NAN }
    }

    fn into_matrix(self) -> Matrix {
        let n = self.flows.types();
        let mut errors = vec![f64::NAN; n * n];
        row_blocks::for_each_row(&mut errors, n, |i, row| {
            for j in (i + 1..n).filter(|&j| self.is_estimated((i, j))) {
                if self.cost[(i, j)] > ZERO_COST * self.gamma {
                    row[j] = self.gamma * self.variance((i, j)).sqrt();
                }
            }
        });
        mirror_upper_triangle(&mut errors, n);
        Matrix::new(n, n, errors)
    }
}
