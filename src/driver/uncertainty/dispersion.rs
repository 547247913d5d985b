//! Whether flows vary more than counts of independent individuals would.
//!
//! The measure is Pearson's dispersion, with weights that stay bounded where the fit μ is small:
//!
//! ```text
//! φ = Σ w (x − μ)² / (s Σ w μ),    w = 1 / (μ + ½)
//! ```
//!
//! s is the fit's degrees of freedom as a share of its cells. For Poisson or multinomial counts
//! φ is about 1, and an interval that assumes them is √φ times too narrow.

use super::on_threads;
use super::resamples::borrowed;
use crate::driver::recover::recover;
use crate::model::compact::SparseFit;
use crate::model::error::Result;
use crate::model::features::PairEffects;
use crate::model::problem::{CostSet, Problem, Start};
use crate::model::regularizer::Regularizer;
use crate::model::settings::{Method, Settings};
use crate::model::solution::Solution;
use crate::model::warning::{Warning, WarningKind};
use crate::numeric::row_blocks;

/// Past this dispersion, a 95% interval covers less than 89%.
const HARMFUL: f64 = 1.5;
/// The normal quantile that chance exceeds once in 1,000 times.
const SIGNIFICANT: f64 = 3.09;
/// A cost that fits every cell may be meant to be asymmetric. So only an asymmetry this far beyond
/// that of counts, as sums of money have, is taken for noise.
const BEYOND_ANY_COST: f64 = 1000.0;
/// A table this regular about quasi-symmetry was made symmetric, and so says nothing of its noise.
const TOO_REGULAR: f64 = 0.01;

/// How flows vary about their fit, if by more than counts would.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Excess {
    /// They vary as counts do about a richer model, so only this one is at fault.
    Misfit(f64),
    /// They vary too much about every model that was tried, and by this factor about the best.
    Overdispersion(f64),
}

impl Excess {
    /// The warning for `what` was worked out as if the flows were counts.
    pub(crate) fn warning(self, what: &str) -> Option<Warning> {
        let Self::Overdispersion(ratio) = self else { return None };
        Some(WarningKind::DoubtfulInterval.warning(format!(
            "the flows are overdispersed, with {ratio:.1} times the variance of counts of independent individuals, so {what} too narrow by a factor of about {:.1}; use the robust or clustered errors of a linear cost under entropy",
            ratio.sqrt()
        )))
    }
}

/// A model that is wrong also leaves large residuals, though the counts may be sound. So the flows
/// are overdispersed only if neither their own fit, nor the Poisson fit of the same cost set, nor
/// quasi-symmetry accounts for them.
pub(crate) fn excess(
    problem: &Problem,
    settings: &Settings,
    fit: &Solution,
) -> Result<Option<Excess>> {
    let poisson = Settings {
        reg: Regularizer::Entropy,
        lambda: 0.0,
        l1: 0.0,
        method: Method::Auto,
        max_iter: None,
        progress: None,
        ..settings.clone()
    };
    let about =
        |problem: &Problem, fit: &Solution| on_threads(settings, || Sums::about(problem, fit));
    // A model that these tables do not allow is no evidence either way.
    let refit = |problem: Problem| match recover(&problem, &poisson) {
        Ok(fit) => about(&problem, &fit).map(Some),
        Err(_) => Ok(None),
    };
    let own = about(problem, fit)?;
    let is_poisson = settings.reg == poisson.reg && settings.lambda == 0.0 && settings.l1 == 0.0;
    let is_cone = matches!(problem.cost, CostSet::Metric | CostSet::Euclidean);
    let twin = match is_cone {
        true => refit(symmetric(problem))?,
        false if is_poisson => None,
        false => refit(borrowed(problem))?,
    };
    let own = own.dispersion(twin.unwrap_or(own).share);
    if own.is_some_and(|own| !own.is_excessive()) {
        return Ok(None);
    }
    // A diagonal can hold costs at their bound, and so spoil the fit.
    let is_square = problem.shape().0 == problem.shape().1;
    let richest =
        is_square.then(|| refit(symmetric(problem).exclude_diagonal(true))).transpose()?;
    let others = [twin, richest.flatten()].into_iter().flatten();
    let others = others.filter_map(|sums| sums.dispersion(sums.share));
    let best = others
        .filter(|other| other.ratio > TOO_REGULAR)
        .chain(own)
        .min_by(|a, b| a.is_excessive().cmp(&b.is_excessive()).then(a.ratio.total_cmp(&b.ratio)));
    Ok(match (own, best.filter(Dispersion::is_excessive)) {
        (Some(own), None) => Some(Excess::Misfit(own.ratio)),
        (Some(_), Some(best)) => Some(Excess::Overdispersion(best.ratio)),
        (None, Some(best)) if best.ratio > BEYOND_ANY_COST => {
            Some(Excess::Overdispersion(best.ratio))
        }
        (None, _) => None,
    })
}

/// The same tables under any symmetric cost.
fn symmetric<'a>(problem: &'a Problem) -> Problem<'a> {
    Problem {
        cost: CostSet::Symmetric,
        features: Vec::new(),
        feature_names: None,
        pair_effects: PairEffects::None,
        diagonal: None,
        standardize: false,
        rank: None,
        start: Start::ClosedForm,
        ..borrowed(problem)
    }
}

#[derive(Clone, Copy)]
struct Dispersion {
    ratio: f64,
    /// Of the χ² distribution with the mean and variance that the ratio has for counts.
    degrees: f64,
}

impl Dispersion {
    /// Wilson and Hilferty's cube root makes χ² nearly normal.
    fn is_excessive(&self) -> bool {
        let variance = 2.0 / (9.0 * self.degrees);
        self.ratio > HARMFUL && self.ratio.cbrt() > 1.0 - variance + SIGNIFICANT * variance.sqrt()
    }
}

/// Sums over the cells that have a positive fit.
#[derive(Clone, Copy, Default)]
struct Sums {
    cells: f64,
    /// Σ w (x − μ)².
    squares: f64,
    /// Σ w μ. For Poisson counts of known μ, `squares` has this mean and twice this variance,
    /// like χ², however small μ is.
    mean: f64,
    /// The degrees of freedom for each cell.
    share: f64,
}

impl Sums {
    fn about(problem: &Problem, fit: &Solution) -> Self {
        let tables = 0..problem.table_count();
        let sums = match fit.compact().and_then(|compact| compact.sparse()) {
            Some(sparse) => Self::of_pairs(problem, sparse),
            None => {
                tables.map(|t| Self::of_table(problem, fit, t)).fold(Self::default(), Self::join)
            }
        };
        let (rows, cols) = problem.shape();
        // Where a cost's parameters are not counted, leaving them out can only understate φ.
        let beyond_potentials = sums.cells - (problem.table_count() * (rows + cols - 1)) as f64;
        let degrees = fit.degrees_of_freedom().map_or(beyond_potentials, |degrees| degrees as f64);
        Self { share: degrees / sums.cells, ..sums }
    }

    fn of_pairs(problem: &Problem, fit: &SparseFit) -> Self {
        let count = |i, j| match problem.sparse.first() {
            Some(table) => table.get(i, j).unwrap_or(0.0),
            None => problem.tables[0].at(i, j),
        };
        fit.fitted()
            .entries()
            .fold(Self::default(), |sums, (i, j, mean)| sums.add(count(i, j), mean))
    }

    /// A fit that is not held cell by cell is built a row at a time.
    fn of_table(problem: &Problem, fit: &Solution, t: usize) -> Self {
        let (rows, cols) = problem.shape();
        let whole = fit.compact().is_none().then(|| fit.fitted_table(t));
        let of_rows = |rows: std::ops::Range<usize>| {
            let (mut counts, mut means) = (vec![0.0; cols], vec![0.0; cols]);
            rows.fold(Self::default(), |sums, i| {
                counts.fill(0.0);
                match problem.sparse.get(t) {
                    Some(table) => table.write_row(i, &mut counts),
                    None => (0..cols).for_each(|j| counts[j] = problem.tables[t].at(i, j)),
                }
                means.fill(0.0);
                if let Some(compact) = fit.compact() {
                    compact.write_fitted(t, i, &mut means);
                }
                let means =
                    whole.as_ref().map_or(&means[..], |whole| &whole.as_slice()[i * cols..]);
                counts.iter().zip(means).fold(sums, |sums, (&count, &mean)| sums.add(count, mean))
            })
        };
        row_blocks::map_rows(rows, cols, of_rows).into_iter().fold(Self::default(), Self::join)
    }

    fn add(self, count: f64, mean: f64) -> Self {
        if mean > 0.0 && count.is_finite() {
            let weight = (mean + 0.5).recip();
            return self.join(Self {
                cells: 1.0,
                squares: weight * (count - mean).powi(2),
                mean: weight * mean,
                share: 0.0,
            });
        }
        self
    }

    fn join(self, other: Self) -> Self {
        Self {
            cells: self.cells + other.cells,
            squares: self.squares + other.squares,
            mean: self.mean + other.mean,
            ..self
        }
    }

    /// None if the fit leaves no degrees of freedom.
    fn dispersion(self, share: f64) -> Option<Dispersion> {
        let degrees = share * self.mean;
        (degrees > 0.0).then(|| Dispersion { ratio: self.squares / degrees, degrees })
    }
}
