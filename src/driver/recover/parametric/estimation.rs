//! The coefficients in the caller's terms, with their errors.

use super::covariance::Covariances;
use super::specification::name;
use crate::cost::bilinear;
use crate::model::estimates::Coefficient;
use crate::model::matrix::Matrix;
use crate::model::problem::{CostSet, Problem};
use crate::model::solution::Solution;

/// A fit in the working features.
pub(crate) struct Estimation<'a> {
    pub(crate) problem: &'a Problem<'a>,
    /// The caller's coefficient for a working one of 1.
    pub(crate) units: Vec<f64>,
    pub(crate) values: &'a [f64],
    /// What stands for each estimate that is not finite.
    pub(crate) limits: Vec<Option<f64>>,
    pub(crate) covariances: Option<&'a Covariances>,
    /// The count that a mass of 1 in the covariances stands for.
    pub(crate) unit_of_counts: f64,
}

pub(crate) struct Report {
    pub(super) coefficients: Vec<Coefficient>,
    /// Clustered if there are clusters, and otherwise robust.
    covariance: Option<Matrix>,
    cluster_counts: Vec<usize>,
    affinity: Option<Matrix>,
}

impl Estimation<'_> {
    fn coefficient(&self, k: usize) -> Coefficient {
        let (applied, at) = (self.units[k] * self.values[k], k * (self.units.len() + 1));
        let estimate = self.limits[k].unwrap_or(applied);
        let covariances = self.covariances.filter(|_| estimate.is_finite());
        let error = |variance: f64| self.units[k] * variance.sqrt();
        let robust = covariances.map(|all| error(all.robust[at].max(0.0)));
        // Two-way clustering subtracts, and may leave a negative variance.
        let clustered = covariances
            .and_then(|all| Some(error(all.clustered.as_ref()?[at])))
            .filter(|error| !error.is_nan());
        let chosen = if self.problem.clusters.is_empty() { robust } else { clustered };
        Coefficient {
            name: name(self.problem, k),
            estimate,
            applied,
            std_error: covariances.map(|all| error(all.model[at] / self.unit_of_counts)),
            robust_std_error: robust,
            cluster_std_error: clustered,
            interval: chosen.map(|error| Coefficient::interval_of(estimate, error)),
        }
    }

    pub(crate) fn report(&self) -> Report {
        let count = self.units.len();
        let coefficients: Vec<_> = (0..count).map(|k| self.coefficient(k)).collect();
        let unit =
            |k: usize| if coefficients[k].estimate.is_finite() { self.units[k] } else { f64::NAN };
        let covariance = self.covariances.map(|Covariances { robust, clustered, .. }| {
            let chosen = clustered.as_ref().unwrap_or(robust);
            Matrix::from_fn(count, count, |k, l| {
                unit(k) * unit(l) * chosen[k.min(l) * count + k.max(l)]
            })
        });
        let mut affinity = None;
        if let CostSet::Bilinear { row_features, col_features } = &self.problem.cost {
            let entries = coefficients.iter().map(Coefficient::estimate).collect();
            affinity = Some(Matrix::new(row_features.cols, col_features.cols, entries));
        }
        let cluster_counts = self.covariances.map_or(Vec::new(), |all| all.cluster_counts.clone());
        Report { coefficients, covariance, cluster_counts, affinity }
    }
}

impl Report {
    pub(crate) fn add_to(self, mut solution: Solution) -> Solution {
        let Self { coefficients, covariance, cluster_counts, affinity } = self;
        let estimates = &mut solution.estimates;
        (estimates.covariance, estimates.cluster_counts) = (covariance, cluster_counts);
        estimates.saliency = affinity.as_ref().and_then(bilinear::saliency);
        Solution { coefficients, affinity, ..solution }
    }
}
