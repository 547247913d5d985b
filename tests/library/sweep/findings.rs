//! What a regression publishes beside its cost: errors, pair effects and predictions.

use fastrand::Rng;
use invot::nalgebra::DMatrix;
use invot::{
    Cluster, Coefficient, CostSet, Feature, Matrix, PairEffects, Problem, Regularizer, Scenario,
    Solution, Start, Status,
};

use super::optimality::{Verdict, check_table, require};
use super::sandwich::{Cell, Sandwich};
use super::tables::{Sample, between};
use super::tally::Tally;
use super::{AGREEMENT, agree, settings};
use crate::support::{normal, seeds, sums};

const QUICK_CASES: u64 = 12;
/// The sandwich is dense in the rows and columns of all the tables.
const MOST_LINES: usize = 1200;
/// How far a fit with a feature that adds nothing may be from the fit without it.
const SAMENESS: f64 = 1e-6;

type Key = fn(Cell) -> (usize, usize);
const CLUSTERS: [(fn() -> Cluster<'static>, Key); 4] = [
    (Cluster::pair, |(_, i, j)| (i.min(j), i.max(j))),
    (Cluster::directed_pair, |(_, i, j)| (i, j)),
    (Cluster::row, |(_, i, _)| (i, 0)),
    (Cluster::column, |(_, _, j)| (0, j)),
];

fn errors(own: &Coefficient) -> [Option<f64>; 3] {
    [own.std_error(), own.robust_std_error(), own.cluster_std_error()]
}

/// The estimates and errors are those of the sandwich. `ways` are the keys of the clusters.
pub fn check_errors(
    sample: &Sample,
    solution: &Solution,
    features: &[&[Matrix]],
    (pair_effects, ways): (PairEffects, &[Key]),
    directions: Option<DMatrix<f64>>,
    tally: &mut Tally,
) -> Verdict {
    let both = solution.coefficients().iter().zip(features.iter().copied());
    let (found, features): (Vec<_>, Vec<_>) =
        both.filter(|(own, _)| own.estimate().is_finite()).unzip();
    // A fit whose errors are withheld counts as one that did not converge.
    if found.iter().any(|own| own.std_error().is_none()) {
        tally.count("the sandwich", Status::PrecisionLimit);
        return require(super::says(solution, &["no standard errors"]), || "silence".into());
    }
    let directions = directions.unwrap_or_else(|| DMatrix::identity(found.len(), found.len()));
    let fitted = solution.fitted_tables();
    let sandwich = Sandwich::new((&sample.tables, &fitted), &features, pair_effects, &directions);
    let each: Vec<_> = ways.iter().map(|key| sandwich.clustered(key)).collect();
    let fewest = each.iter().map(|way| way.1).min().unwrap_or(0) as f64;
    let clustered = match &each[..] {
        [only] => Some(only.0.clone()),
        [first, second] => {
            Some(&first.0 + &second.0 - sandwich.clustered(|cell| (ways[0](cell), ways[1](cell))).0)
        }
        _ => None,
    };
    let clustered = clustered.map(|covariance| covariance * fewest / (fewest - 1.0));
    let (robust, step) = (sandwich.clustered(|cell| cell).0, sandwich.step());
    for (k, own) in found.iter().enumerate() {
        require(step[k].abs() <= AGREEMENT * (1.0 + own.estimate().abs()), || {
            format!("{} is off by {:e}", own.name(), step[k])
        })?;
        let expected = [Some(&sandwich.bread), Some(&robust), clustered.as_ref()]
            .map(|covariance| Some(covariance?[(k, k)].sqrt()).filter(|error| !error.is_nan()));
        // A sandwich can be exactly 0, and is then rounding beside the Poisson error.
        let agrees = |(found, wanted): (Option<f64>, Option<f64>)| match (found, wanted) {
            (Some(a), Some(b)) => (a - b).abs() <= AGREEMENT * (b + sandwich.bread[(k, k)].sqrt()),
            (a, b) => a == b,
        };
        require(errors(own).into_iter().zip(expected).all(agrees), || {
            format!("the errors of {} are {:?}, not {expected:?}", own.name(), errors(own))
        })?;
    }
    Ok(())
}

/// Under entropy, scaling the rows and columns of the fit gives the plan of the same cost, and
/// `factor` of a cell is what the `scenario` does to it besides.
pub fn check_prediction(
    (sample, problem, solution): (&Sample, &Problem, &Solution),
    scenario: Scenario,
    factor: impl Fn(Cell) -> f64,
    tally: &mut Tally,
) -> Verdict {
    let (n, mut rng) = (sample.types(), Rng::with_seed(1));
    let mut scaled = |(t, fitted): (usize, &Matrix)| {
        let growth: Vec<f64> = (0..2 * n).map(|_| (0.3 * normal(&mut rng)).exp()).collect();
        Matrix::from_fn(n, n, |i, j| fitted[(i, j)] * growth[i] * growth[n + j] * factor((t, i, j)))
    };
    let wanted: Vec<Matrix> =
        solution.fitted_tables().iter().enumerate().map(&mut scaled).collect();
    let totals: Vec<Vec<f64>> = wanted.iter().map(sums).collect();
    let [rows, cols] = [0, n].map(|first| {
        totals.iter().flat_map(|totals| totals[first..][..n].to_vec()).collect::<Vec<_>>()
    });
    let plans =
        invot::predict(problem, &settings(sample), solution, &scenario.rows(&rows).cols(&cols));
    for (plan, wanted) in plans.map_err(|error| error.to_string())?.iter().zip(&wanted) {
        let is_right = super::plans_agree(plan.plan(), wanted);
        require(!tally.count("a prediction", plan.status()) || is_right, || "a prediction".into())?;
    }
    Ok(())
}

struct Gravity {
    sample: Sample,
    pair_effects: PairEffects,
    /// The first changes with the year, if there are several.
    features: Vec<Vec<Matrix>>,
    ways: Vec<usize>,
}

impl Gravity {
    fn new(seed: u64, rng: &mut Rng) -> Self {
        let years = |n: usize, rng: &mut Rng| {
            let most = (MOST_LINES / (2 * n)).min(if rng.u8(..8) == 0 { 30 } else { 6 });
            rng.usize(1..=most)
        };
        let sample = Sample { reg: Regularizer::Entropy, ..Sample::of_real_size(seed, 300, years) };
        let (n, years) = (sample.types(), sample.tables.len());
        let choices = [PairEffects::None, PairEffects::Symmetric, PairEffects::Directed];
        let pair_effects = choices[rng.usize(..years.min(2) + 1)];
        let signed = Matrix::from_fn(n, n, |_, _| rng.usize(..2 * years) as f64);
        let treaty = |t: usize| Matrix::from_fn(n, n, |i, j| f64::from(signed[(i, j)] <= t as f64));
        let tariff = (0..years).map(|_| Matrix::from_fn(n, n, |_, _| rng.f64())).collect();
        let mut features = vec![(0..years).map(treaty).collect(), tariff];
        if pair_effects == PairEffects::None {
            features.extend([0, 2].map(|k| vec![sample.features[k].clone()]));
        }
        let ways = match rng.u8(..4) {
            0 => vec![2, 3],
            _ => vec![rng.usize(..4)],
        };
        Self { sample, pair_effects, features, ways }
    }

    fn problem<'a>(&'a self, features: &'a [Vec<Matrix>]) -> Problem<'a> {
        let problem = Problem::pooled(&self.sample.tables)
            .cost(CostSet::Linear(Vec::new()))
            .features(features.iter().map(Feature::by_table))
            .pair_effects(self.pair_effects)
            .exclude_diagonal(!self.sample.has_diagonal);
        self.ways.iter().fold(problem, |problem, &way| problem.cluster(CLUSTERS[way].0()))
    }

    fn solve(&self, problem: &Problem, what: &str, tally: &mut Tally) -> Option<Solution> {
        let solution = invot::recover(problem, &settings(&self.sample)).unwrap();
        tally.count(what, solution.status()).then_some(solution)
    }

    /// Adds an absorbed feature, in any unit and place, and a collinear one after its partners.
    fn check_useless_features(&self, fit: &Solution, rng: &mut Rng, tally: &mut Tally) -> Verdict {
        let (n, unit) = (self.sample.types(), between(1e-6, 1e9, rng));
        let of_pairs = f64::from(self.pair_effects != PairEffects::None);
        let absorbed = Matrix::from_fn(n, n, |i, j| {
            unit * (self.sample.traits[0][(i, 0)]
                + of_pairs * (0.01 + self.sample.features[0][(i, j)]).ln())
        });
        let collinear = self.features[0].iter().zip(&self.features[1]).map(|(treaty, tariff)| {
            Matrix::from_fn(n, n, |i, j| 0.3 * treaty[(i, j)] - 7.0 * tariff[(i, j)] + j as f64)
        });
        let (mut features, place) = (self.features.clone(), rng.usize(..=self.features.len()));
        features.insert(place, vec![absorbed]);
        features.push(collinear.collect());
        let Some(padded) = self.solve(&self.problem(&features), "more features", tally) else {
            return Ok(());
        };
        let mut found = padded.coefficients().to_vec();
        let useless = [found.pop().unwrap(), found.remove(place)];
        require(useless.iter().all(|own| own.estimate().is_nan()), || format!("{useless:?}"))?;
        require(padded.degrees_of_freedom() == fit.degrees_of_freedom(), || "the df".into())?;
        are_same(&found, fit.coefficients())
    }

    fn check(&self, fit: &Solution, rng: &mut Rng, tally: &mut Tally) -> Verdict {
        let (sample, problem) = (&self.sample, self.problem(&self.features));
        for (t, fitted) in fit.fitted_tables().iter().enumerate() {
            check_table(sample, t, fitted, fit)?;
        }
        let features: Vec<&[Matrix]> = self.features.iter().map(Vec::as_slice).collect();
        let ways: Vec<Key> = self.ways.iter().map(|&way| CLUSTERS[way].1).collect();
        check_errors(sample, fit, &features, (self.pair_effects, &ways), None, tally)?;
        self.check_useless_features(fit, rng, tally)?;
        if let Some(cold) = self.solve(&problem.clone().start(Start::Zero), "a cold start", tally) {
            are_same(cold.coefficients(), fit.coefficients())?;
            require(agree(cold.cost(), fit.cost(), |_| 1.0), || {
                "the cost depends on the start".into()
            })?;
        }
        let (n, estimate) = (sample.types(), fit.coefficients()[0].estimate());
        if !estimate.is_finite() {
            return Ok(());
        }
        let repeal = Scenario::new().feature(0, Feature::new(Matrix::from_fn(n, n, |_, _| 0.0)));
        let factor = |(t, i, j): Cell| (estimate * self.features[0][t][(i, j)]).exp();
        check_prediction((sample, &problem, fit), repeal, factor, tally)
    }
}

fn are_same(found: &[Coefficient], expected: &[Coefficient]) -> Verdict {
    found.iter().zip(expected).try_for_each(|(found, expected)| {
        let (a, b) = (found.estimate(), expected.estimate());
        let has_estimate = a.total_cmp(&b).is_eq() || (a - b).abs() <= SAMENESS * (1.0 + b.abs());
        let poisson = expected.std_error().unwrap_or(0.0);
        let has_errors = errors(found).into_iter().zip(errors(expected)).all(|pair| match pair {
            (Some(a), Some(b)) => (a - b).abs() <= SAMENESS * (b + poisson),
            (a, b) => a == b,
        });
        require(has_estimate && has_errors, || format!("{found:?}, not {expected:?}"))
    })
}

#[test]
fn gravity_of_real_size() {
    let mut tally = Tally::default();
    for seed in seeds(QUICK_CASES) {
        let mut rng = Rng::with_seed(!seed);
        let gravity = Gravity::new(seed, &mut rng);
        tally.begin(
            &format!("Gravity with {} pair effects", gravity.pair_effects),
            seed,
            &gravity.sample,
        );
        if let Some(fit) = gravity.solve(&gravity.problem(&gravity.features), "the fit", &mut tally)
        {
            let verdict = gravity.check(&fit, &mut rng, &mut tally);
            tally.judge(verdict);
        }
    }
    tally.conclude("Gravity", super::MOST_UNCONVERGED);
}
