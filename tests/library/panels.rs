//! Pair effects and clustered errors, against a Poisson regression with a dummy for each effect.

use std::collections::BTreeMap;

use approx::assert_relative_eq;
use fastrand::Rng;
use invot::nalgebra::{DMatrix, DVector};
use invot::{Backend, Cluster, Feature, Matrix, PairEffects, Problem, Settings};

use crate::support::*;

const N: usize = 5;
const YEARS: usize = 3;

type Cell = (usize, usize, usize);

struct Panel {
    tables: Vec<Matrix>,
    /// Two that change with the year.
    features: [Vec<Matrix>; 2],
}

/// Unbalanced: type 4 is absent in the first year, and types 0 and 1 never trade.
fn panel(seed: u64) -> Panel {
    let mut rng = Rng::with_seed(seed);
    let mut years = |cell: &mut dyn FnMut(&mut Rng, Cell) -> f64| -> Vec<Matrix> {
        (0..YEARS).map(|t| Matrix::from_fn(N, N, |i, j| cell(&mut rng, (t, i, j)))).collect()
    };
    let tables = years(&mut |rng, (t, i, j)| match (t, i.max(j), i + j) {
        (0, 4, _) => f64::NAN,
        (_, 1, 1) => 0.0,
        (1, 3, 5) => 0.0,
        _ => f64::from(rng.u8(1..40)),
    });
    Panel {
        tables,
        features: [years(&mut |rng, _| normal(rng)), years(&mut |rng, _| f64::from(rng.bool()))],
    }
}

impl Panel {
    fn problem(&self, effects: PairEffects) -> Problem<'_> {
        Problem::pooled(&self.tables)
            .features(self.features.iter().map(Feature::by_table))
            .pair_effects(effects)
    }
}

/// The regression on the cells in use, with the features first.
struct Regression {
    cells: Vec<Cell>,
    design: DMatrix<f64>,
    estimates: DVector<f64>,
    residuals: DVector<f64>,
    inverse: DMatrix<f64>,
}

impl Regression {
    fn new(panel: &Panel, effects: PairEffects) -> Self {
        let all = (0..YEARS * N * N).map(|k| (k / (N * N), k / N % N, k % N));
        let is_used = |&(t, i, j): &Cell| {
            !panel.tables[t][(i, j)].is_nan() && (effects == PairEffects::None || i + j != 1)
        };
        let cells: Vec<Cell> = all.filter(is_used).collect();
        let column = |k: usize| {
            DVector::from_iterator(
                cells.len(),
                cells.iter().map(|&(t, i, j)| {
                    let site = if effects == PairEffects::Symmetric {
                        i.min(j) * N + i.max(j)
                    } else {
                        i * N + j
                    };
                    let dummies =
                        [2 + t * N + i, 2 + (YEARS + t) * N + j, 2 + 2 * YEARS * N + site];
                    let count = if effects == PairEffects::None { 2 } else { 3 };
                    panel
                        .features
                        .get(k)
                        .map_or(f64::from(dummies[..count].contains(&k)), |feature| {
                            -feature[t][(i, j)]
                        })
                }),
            )
        };
        let (mut columns, mut basis) = (Vec::new(), Vec::<DVector<f64>>::new());
        for column in (0..2 + 2 * YEARS * N + N * N).map(column) {
            let rest =
                basis.iter().fold(column.clone(), |rest, axis| &rest - axis * axis.dot(&rest));
            if rest.norm() > 1e-8 {
                basis.push(rest.normalize());
                columns.push(column);
            }
        }
        let design = DMatrix::from_columns(&columns);
        let counts = DVector::from_iterator(
            cells.len(),
            cells.iter().map(|&(t, i, j)| panel.tables[t][(i, j)]),
        );
        let (mut estimates, mut means, mut inverse) =
            (DVector::zeros(0), counts.add_scalar(1.0), DMatrix::zeros(0, 0));
        for _ in 0..9 {
            let weighted = DMatrix::from_fn(design.nrows(), design.ncols(), |at, k| {
                means[at] * design[(at, k)]
            });
            inverse = weighted.tr_mul(&design).try_inverse().unwrap();
            estimates = &inverse
                * weighted
                    .tr_mul(&means.zip_map(&counts, |mean, count| mean.ln() + count / mean - 1.0));
            means = (&design * &estimates).map(f64::exp);
        }
        Self { cells, design, estimates, residuals: counts - means, inverse }
    }

    /// The sandwich for the two features with no correction, and the number of clusters.
    fn sandwich(&self, key: impl Fn(Cell) -> (usize, usize)) -> (DMatrix<f64>, f64) {
        let (influence, mut sums) =
            (self.inverse.rows(0, 2) * self.design.transpose(), BTreeMap::new());
        for (at, &cell) in self.cells.iter().enumerate() {
            *sums.entry(key(cell)).or_insert(DVector::zeros(2)) +=
                influence.column(at) * self.residuals[at];
        }
        (sums.values().map(|sum| sum * sum.transpose()).sum(), sums.len() as f64)
    }
}

#[test]
fn panels_match_a_regression_on_dummies() {
    let panel = panel(1);
    for effects in [PairEffects::None, PairEffects::Symmetric, PairEffects::Directed] {
        let expected = Regression::new(&panel, effects);
        let (by_pair, pairs) = expected.sandwich(|(_, i, j)| (i.min(j), i.max(j)));
        let robust = expected.sandwich(|(t, i, j)| (t, i * N + j)).0;
        for backend in backends() {
            let solution = converged(
                &panel.problem(effects).cluster(Cluster::pair()),
                &Settings::new().backend(backend),
            );
            assert_eq!(
                solution.degrees_of_freedom(),
                Some(expected.design.nrows() - expected.design.ncols())
            );
            assert_eq!(
                (solution.cells_in_use(), solution.cluster_counts()),
                (Some(expected.cells.len()), &[pairs as usize][..])
            );
            let covariance = &by_pair * (pairs / (pairs - 1.0));
            assert_relative_eq!(
                solution.covariance().unwrap().to_nalgebra(),
                covariance,
                max_relative = 1e-6
            );
            for (k, own) in solution.coefficients().iter().enumerate() {
                assert_relative_eq!(own.estimate(), expected.estimates[k], max_relative = 1e-7);
                assert_relative_eq!(
                    own.std_error().unwrap(),
                    expected.inverse[(k, k)].sqrt(),
                    max_relative = 1e-6
                );
                assert_relative_eq!(
                    own.robust_std_error().unwrap(),
                    robust[(k, k)].sqrt(),
                    max_relative = 1e-6
                );
                assert_relative_eq!(
                    own.interval().unwrap().1 - own.estimate(),
                    1.959964 * covariance[(k, k)].sqrt(),
                    max_relative = 1e-6
                );
            }
            let (fitted, costs) = (solution.fitted_tables(), solution.cost_tables());
            for (&(t, i, j), residual) in expected.cells.iter().zip(&expected.residuals) {
                assert_relative_eq!(
                    fitted[t][(i, j)],
                    panel.tables[t][(i, j)] - residual,
                    max_relative = 1e-7
                );
                let features = panel
                    .features
                    .iter()
                    .zip(solution.coefficients())
                    .map(|(own, k)| own[t][(i, j)] * k.estimate());
                let effect = solution.pair_effects().map_or(0.0, |effects| effects[(i, j)]);
                assert_relative_eq!(
                    costs[t][(i, j)],
                    effect + features.sum::<f64>(),
                    epsilon = 1e-12
                );
            }
        }

        let codes = Matrix::from_fn(N, N, |_, j| 0.5 * j as f64);
        let both = panel
            .problem(effects)
            .cluster(Cluster::row())
            .cluster(Cluster::by("importer", [&codes]));
        let keys: [fn(Cell) -> (usize, usize); 3] =
            [|(_, i, _)| (i, 0), |(_, _, j)| (j, 0), |(_, i, j)| (i, j)];
        let [rows, cols, cells] = keys.map(|key| expected.sandwich(key).0);
        let found = converged(&both, &Settings::new()).covariance().unwrap().to_nalgebra();
        assert_relative_eq!(found, (rows + cols - cells) * 1.25, max_relative = 1e-6);
    }
}

#[test]
fn pair_effects_name_what_they_absorb_and_the_pairs_that_never_trade() {
    let (panel, distance) = (panel(2), paper_cost(N));
    for reg in REGULARIZERS {
        let problem = panel.problem(PairEffects::Symmetric).features([Feature::new(&distance)]);
        let solution = converged(&problem, &Settings::new().reg(reg).backend(Backend::Cpu));
        assert!(solution.coefficients()[2].estimate().is_nan());
        assert_warns(&solution, &["'x3'", "absorbed by the pair effects"]);
        assert_warns(&solution, &["never have flow", "(1, 2)"]);
        let effects = solution.pair_effects().unwrap();
        assert_eq!(
            (effects[(1, 0)], solution.fitted()[(1, 0)], effects[(2, 2)]),
            (f64::INFINITY, 0.0, 0.0)
        );
    }
}

#[test]
fn bad_clusters_and_pair_effects_are_refused_by_name() {
    let (panel, same) = (panel(3), Matrix::from_fn(N, N, |_, _| 7.0));
    let holed = Matrix::from_fn(N, N, |i, j| if (i, j) == (2, 3) { f64::NAN } else { i as f64 });
    let problem = || panel.problem(PairEffects::None);
    for (problem, settings, words) in [
        (
            problem().cluster(Cluster::by("world", [&same])),
            Settings::new(),
            "'world' has one value",
        ),
        (
            problem().cluster(Cluster::by("bloc", [&holed])),
            Settings::new(),
            "'bloc' has no value at row 3, column 4",
        ),
        (
            problem().cluster(Cluster::by("bloc", [&same, &same])),
            Settings::new(),
            "2 matrices for 3 tables",
        ),
        (problem().cluster(Cluster::row()), Settings::new().l1(0.1), "no penalty"),
        (panel.problem(PairEffects::Directed), Settings::new().lambda(0.1), "lambda 0"),
        (Problem::new(&same).pair_effects(PairEffects::Symmetric), Settings::new(), "cost linear"),
    ] {
        let message = invot::recover(&problem, &settings).unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }
}

#[test]
fn a_feature_that_is_missing_at_one_table_s_hole_is_no_limit() {
    let cell =
        |t: usize, i: usize, j: usize| 1.0 + ((3 * t + 5 * i + j * j + t * i * j) % 7) as f64;
    let holed =
        |t: usize, scale: fn(f64) -> f64| {
            Matrix::from_fn(5, 5, |i, j| {
                if (t, i, j) == (0, 1, 2) { f64::NAN } else { scale(cell(t, i, j)) }
            })
        };
    let problem = Problem::pooled([0, 1, 2].map(|t| holed(t, |x| (x * x).ceil() + 3.0)))
        .features([Feature::by_table([0, 1, 2].map(|t| holed(t, f64::ln)))]);
    for effects in [PairEffects::None, PairEffects::Symmetric] {
        let found = converged(&problem.clone().pair_effects(effects), &Settings::new());
        assert!(found.warnings().is_empty(), "{:?}", found.warnings());
        let fitted = found.fitted_tables();
        assert!(fitted[0][(1, 2)].is_nan() && fitted[1][(1, 2)] > 0.0);
    }
}
