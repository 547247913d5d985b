//! What a fit says of its coefficients, and the warnings that go with them.

use super::estimation::{Estimation, Report};
use super::fitting::Fit;
use super::specification::empty_lines;
use crate::cost::design::Design;
use crate::degeneracy::features::Limits;
use crate::degeneracy::{Degeneracy, indices};
use crate::driver::recover::input::Input;
use crate::model::estimates::Coefficient;
use crate::model::features::PairEffects;
use crate::model::labels::list;
use crate::model::warning::{Warning, WarningKind};
use crate::solver::regression::Restraint;

/// With fewer clusters, normal quantiles make a 95% interval cover less than 94% even if the
/// clusters are alike, as Student's t shows.
const ENOUGH_CLUSTERS: usize = 30;

pub(super) fn report(input: &Input, design: &Design, fit: &Fit) -> Report {
    let limit = |(&divergent, &is_estimated): (&f64, &bool)| match (divergent, is_estimated) {
        (0.0, true) => None,
        (0.0, false) => Some(f64::NAN),
        (limit, _) => Some(limit),
    };
    let limits = fit.limits.divergent.iter().zip(&fit.regression.terms.is_estimated).map(limit);
    let estimation = Estimation {
        problem: input.problem,
        units: design.scales.iter().map(|scale| input.settings.gamma / scale).collect(),
        values: &fit.regression.point.coefficients,
        limits: limits.collect(),
        covariances: fit.covariances.as_ref().and_then(|found| found.as_ref().ok()),
        unit_of_counts: input.total,
    };
    estimation.report()
}

/// Each partner of a feature that has no estimate, with that feature.
pub(super) fn collinear(limits: &Limits) -> Vec<(usize, usize)> {
    let dropped = limits.aliases.iter().filter(|alias| limits.divergent[alias.feature] == 0.0);
    dropped
        .flat_map(|alias| alias.partners.iter().map(|partner| (partner.0, alias.feature)))
        .collect()
}

/// The number of coefficients that were free to fit the tables.
pub(super) fn parameters(fit: &Fit) -> usize {
    let (terms, values) = (&fit.regression.terms, &fit.regression.point.coefficients);
    match &terms.restraint {
        Restraint::None => terms.is_estimated.iter().filter(|is_estimated| **is_estimated).count(),
        Restraint::Lasso(_) => values.iter().filter(|value| **value != 0.0).count(),
        Restraint::Rank(surface) => surface.dimension(),
    }
}

/// Names the lines, cells and pairs that were left out.
pub(super) fn warn_of_cells(input: &Input, limits: &Limits, degeneracy: &mut Degeneracy) {
    let (labels, has_effects) =
        (input.problem.labels, input.problem.pair_effects != PairEffects::None);
    if input.ridge() == 0.0 {
        let [rows, cols] = empty_lines(input);
        let consequence = match has_effects {
            true => "it is left out of the fit",
            false => "it is left out of the fit, and its costs follow from its features",
        };
        degeneracy.warn_of_empty_lines(&rows, &cols, labels, consequence);
    }
    let mut forced: Vec<(usize, usize)> = limits.forced.iter().map(|&(_, i, j)| (i, j)).collect();
    forced.sort_unstable();
    forced.dedup();
    degeneracy.warn_of_forced_zeros(&forced, labels);
    if !limits.idle_pairs.is_empty() {
        degeneracy.warnings.push(WarningKind::InfiniteCost.warning(format!(
            "the pair effect is +inf for the pairs that never have flow ({} in all), which are left out of the counts of cells and clusters: {}",
            limits.idle_pairs.len(),
            labels.pairs(&limits.idle_pairs)
        )));
    }
    if let Some(open) = limits.open_pairs.as_ref().filter(|open| !open.is_empty()) {
        degeneracy.warnings.push(WarningKind::UnknownCost.warning(format!(
            "the pair effect and the cost are NaN for the pairs whose flows the row and column potentials fit as well by themselves ({} in all); the coefficients are not affected: {}",
            open.len(),
            labels.pairs(open)
        )));
    }
}

/// Says why there are no standard errors, or why their intervals will not cover.
pub(super) fn warn_of_errors(input: &Input, fit: &Fit, warnings: &mut Vec<Warning>) {
    let mut warn = |text: String| warnings.push(WarningKind::DoubtfulInterval.warning(text));
    match &fit.covariances {
        None => {}
        Some(Err(failure)) => warn(format!("there are no standard errors: {failure}")),
        Some(Ok(found)) => {
            let ways = input.problem.clusters.iter().zip(&found.cluster_counts);
            let fewest = ways.min_by_key(|way| way.1).filter(|way| *way.1 < ENOUGH_CLUSTERS);
            if let Some((cluster, count)) = fewest {
                warn(format!(
                    "'{}' gives only {count} clusters, so the clustered errors are unreliable and their intervals too narrow; cluster by something with {ENOUGH_CLUSTERS} values or more",
                    cluster.name
                ));
            }
        }
    }
}

pub(super) fn warn_of_coefficients(
    input: &Input,
    fit: &Fit,
    coefficients: &[Coefficient],
    has_converged: bool,
    warnings: &mut Vec<Warning>,
) {
    let mut warn =
        |kind: WarningKind, applies: &dyn Fn(usize, &Coefficient) -> bool, message: &str| {
            let named = indices(coefficients.len(), |k| applies(k, &coefficients[k]));
            if !named.is_empty() {
                warnings.push(kind.warning(format!(
                    "feature {} {message}",
                    list(&named, |&k| format!("'{}'", coefficients[k].name))
                )));
            }
        };
    let has_effects = input.problem.pair_effects != PairEffects::None;
    let is_in_effects = |k: usize| has_effects && fit.limits.is_absorbed[k];
    warn(
        WarningKind::UnidentifiedFeature,
        &|k, own| own.estimate.is_nan() && is_in_effects(k),
        "is not identified: it is absorbed by the pair effects and the potentials, as any feature is that does not change within a pair. It has no estimate, and the others are fitted without it",
    );
    warn(
        WarningKind::UnidentifiedFeature,
        &|k, own| own.estimate.is_nan() && !is_in_effects(k),
        "is not identified: up to the rounding of single precision it is constant, absorbed by the row and column potentials, or collinear with earlier features. It has no estimate, and the others are fitted without it",
    );
    warn(
        WarningKind::Separation,
        &|_, own| own.estimate.is_infinite(),
        "has separated cells with no flow from the rest, so it has no finite estimate. Those cells are fitted as 0, and the other features on the rest",
    );
    warn(
        WarningKind::DoubtfulInterval,
        &|_, own| {
            !input.problem.clusters.is_empty()
                && own.robust_std_error.is_some()
                && own.cluster_std_error.is_none()
        },
        "has a negative two-way clustered variance, and so no such error; there are too few clusters, so cluster one way",
    );
    if let Restraint::Rank(_) = fit.regression.terms.restraint {
        warnings.push(WarningKind::LocalOptimum.warning("a fixed rank is not convex: this is a local optimum, and another start may find a better one"));
    }
    if fit.limits.is_unsettled && !has_converged && input.settings.max_iter.is_none() {
        warnings.push(WarningKind::Separation.warning("the features may separate the cells with no flow from the rest, as when a matching is perfectly sorted, and then no finite cost is best; if the coefficients are very large, use a small lambda or l1"));
    }
}
