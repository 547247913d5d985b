//! Small noisy problems whose optima two conic solvers agree on.

use invot::{Backend, CostSet, Matrix, Method, Problem, Regularizer, Settings, Start, Status};
use serde_json::Value;

use crate::support::{
    backends, converged, error, has_gpu, noisy_table, symmetrise, symmetrise_within_a_ball,
};

pub struct Case {
    pub name: String,
    json: Value,
    diagonal: Option<Vec<f64>>,
}

fn numbers(json: &Value) -> Vec<f64> {
    json.as_array().unwrap().iter().map(|number| number.as_f64().unwrap_or(f64::NAN)).collect()
}

fn matrix(json: &Value) -> Matrix {
    Matrix::from_rows(&json.as_array().unwrap().iter().map(numbers).collect::<Vec<_>>()).unwrap()
}

pub fn cases() -> Vec<Case> {
    let all: Vec<Value> = serde_json::from_str(include_str!("optima.json")).unwrap();
    assert_eq!(all.len(), 35);
    let case = |json: Value| Case {
        name: json["name"].as_str().unwrap().into(),
        diagonal: json.get("diagonal").map(numbers),
        json,
    };
    all.into_iter().map(case).collect()
}

impl Case {
    fn matrices(&self, key: &str) -> Vec<Matrix> {
        self.json[key].as_array().unwrap().iter().map(matrix).collect()
    }

    fn number(&self, key: &str) -> f64 {
        self.json[key].as_f64().unwrap_or(0.0)
    }

    pub fn problem(&self) -> Problem<'_> {
        let cost = match self.json["cost"].as_str().unwrap() {
            "symmetric" => CostSet::Symmetric,
            "free" => CostSet::Free,
            "metric" => CostSet::Metric,
            "euclidean" => CostSet::Euclidean,
            "linear" => {
                CostSet::Linear(self.matrices("features").into_iter().map(Into::into).collect())
            }
            _ => CostSet::Bilinear {
                row_features: matrix(&self.json["row_features"]).into(),
                col_features: matrix(&self.json["col_features"]).into(),
            },
        };
        let problem = Problem::pooled(self.matrices("tables")).cost(cost);
        self.diagonal.iter().fold(problem, |problem, diagonal| problem.diagonal(diagonal))
    }

    pub fn settings(&self) -> Settings {
        let reg = Regularizer::from_name(self.json["reg"].as_str().unwrap(), self.number("beta"))
            .unwrap();
        Settings::new()
            .reg(reg)
            .gamma(self.number("gamma"))
            .lambda(self.number("lambda"))
            .l1(self.number("l1"))
    }

    pub fn expected(&self) -> Matrix {
        matrix(&self.json["expected_cost"])
    }
}

/// Solves each case that is `wanted`, and lists all that miss.
fn assert_match(
    wanted: impl Fn(&str) -> bool,
    start: Start,
    adjust: impl Fn(Settings) -> Settings,
) {
    let (mut misses, mut tried) = (Vec::new(), 0);
    for case in cases().iter().filter(|case| wanted(&case.name)) {
        let solution =
            invot::recover(&case.problem().start(start.clone()), &adjust(case.settings())).unwrap();
        let (status, error) = (solution.status(), error(solution.cost(), &case.expected()));
        if !(status == Status::Converged && error < 1e-5) {
            misses.push(format!(
                "{}: {status} after {} at {:.1e}, error {error:.1e}",
                case.name,
                solution.iterations(),
                solution.residual()
            ));
        }
        tried += 1;
    }
    assert!(tried > 0 && misses.is_empty(), "{:?}: {misses:#?}", adjust(Settings::new()));
}

#[test]
fn every_case_matches_on_every_backend() {
    for backend in backends() {
        assert_match(|_| true, Start::ClosedForm, |settings| settings.backend(backend));
    }
}

#[test]
fn newton_reaches_them_from_zero() {
    assert_match(|_| true, Start::Zero, |settings| settings);
}

#[test]
fn ibcd_reaches_them() {
    assert_match(|_| true, Start::ClosedForm, |settings| settings.method(Method::Ibcd));
}

#[test]
fn ibcd_with_gradient_steps_reaches_them() {
    assert_match(|_| true, Start::ClosedForm, |settings| settings.method(Method::IbcdGradient));
}

#[test]
fn alternating_minimisation_reaches_them() {
    assert_match(|_| true, Start::ClosedForm, |settings| settings.method(Method::Alternating));
}

#[test]
fn ibcd_reaches_them_on_the_other_backends() {
    let is_entrywise =
        |name: &str| ["symmetric", "free", "fixed"].iter().any(|set| name.starts_with(set));
    let wanted =
        |name: &str| is_entrywise(name) && (name.ends_with("entropy") || name.ends_with("dirac"));
    assert_match(wanted, Start::Zero, |settings| {
        settings.method(Method::Ibcd).backend(Backend::Reference)
    });
    if has_gpu() {
        let wanted =
            |name: &str| wanted(name) || name == "linear-entropy" || name == "metric-entropy";
        assert_match(wanted, Start::ClosedForm, |settings| {
            settings.method(Method::Ibcd).backend(Backend::Gpu)
        });
    }
}

#[test]
fn the_objective_of_ibcd_never_rises() {
    for case in cases().iter().filter(|case| case.name.starts_with("symmetric")) {
        let (table, gamma, lambda) =
            (&case.matrices("tables")[0], case.number("gamma"), case.number("lambda"));
        let total: f64 = table.as_slice().iter().sum();
        let psi = |z: f64| match case.json["reg"].as_str().unwrap() {
            "entropy" => z.exp(),
            "fermi-dirac" => z.exp().ln_1p(),
            "burg" => -(1.0 - z).ln(),
            _ => (1.0 - 0.2 * z).powi(-4) / 0.8,
        };
        let objective = |sweeps: usize| {
            let settings = case.settings().method(Method::Ibcd).max_iter(sweeps);
            let solution = invot::recover(&case.problem().start(Start::Zero), &settings).unwrap();
            let (u, v, cost) =
                (solution.row_potentials(), solution.col_potentials(), solution.cost());
            let terms = Matrix::from_fn(7, 7, |i, j| {
                let z = (u[i] + v[j] - cost[(i, j)]) / gamma;
                gamma * (psi(z) - z * table[(i, j)] / total)
            });
            let squares: f64 =
                u.iter().chain(v).chain(cost.as_slice()).map(|value| value * value).sum();
            terms.as_slice().iter().sum::<f64>() + 0.5 * lambda * squares
        };
        let objectives: Vec<f64> = (0..150).map(objective).collect();
        assert!(objectives.windows(2).all(|pair| pair[1] <= pair[0] + 1e-14), "{}", case.name);
        assert!(objectives[149] < objectives[10], "{}", case.name);
    }
}

#[test]
fn warm_starts_reach_the_same_optimum_sooner() {
    for case in cases() {
        let (settings, expected) = (case.settings(), case.expected());
        let cold = converged(&case.problem().start(Start::Zero), &settings);
        for start in [Start::Solution(&cold), Start::Cost((&expected).into())] {
            let warm = converged(&case.problem().start(start), &settings);
            assert!(error(warm.cost(), &expected) < 1e-5, "{}", case.name);
            let splits = case.name.starts_with("metric") || case.name.starts_with("euclidean");
            assert!(splits || warm.iterations() <= 2, "{}: {}", case.name, warm.iterations());
        }
    }
}

#[test]
fn the_paper_s_residual_vanishes_only_at_the_optimum() {
    for case in
        cases().iter().filter(|case| !case.name.starts_with("lasso") && case.diagonal.is_none())
    {
        let (problem, settings) = (case.problem().start(Start::Zero), case.settings());
        let residual = |settings: Settings| {
            invot::kkt_residual(&problem, &settings, &invot::recover(&problem, &settings).unwrap())
                .unwrap()
        };
        assert!(residual(settings.clone()) < 1e-8, "{}", case.name);
        approx::assert_relative_eq!(
            residual(settings.method(Method::Ibcd).max_iter(0)),
            1.0,
            epsilon = 1e-5
        );
    }
}

#[test]
fn a_caller_s_projection_gives_the_optimum_of_its_set() {
    for case in cases().iter().filter(|case| case.name.starts_with("symmetric")) {
        for method in [Method::Auto, Method::Ibcd] {
            let solution = converged(
                &case.problem().cost(CostSet::Custom(&symmetrise)),
                &case.settings().method(method),
            );
            assert!(error(solution.cost(), &case.expected()) < 1e-5, "{}", case.name);
        }
        let curved = case.problem().cost(CostSet::Custom(&symmetrise_within_a_ball));
        let solution = converged(&curved, &case.settings());
        assert!(error(solution.cost(), &case.expected()) < 1e-5, "{}", case.name);
    }
    let broken = |cost: &mut [f64], _: usize, _: usize| cost.fill(f64::NAN);
    assert!(
        invot::recover(&cases()[0].problem().cost(CostSet::Custom(&broken)), &Settings::new())
            .is_err()
    );
}

#[test]
fn the_paper_s_residual_of_a_linear_cost_follows_its_definition() {
    use invot::nalgebra::{DMatrix, DVector};
    let (n, table) = (6, noisy_table(6, 0.5, 1));
    let traits = Matrix::from_fn(n, 2, |i, a| ((i * (a + 2)) % 5) as f64 - 1.0);
    let product = |k: usize| Matrix::from_fn(n, n, |i, j| -traits[(i, k / 2)] * traits[(j, k % 2)]);
    let features: Vec<Matrix> = (0..4).map(product).collect();
    let span = DMatrix::from_fn(n * n, 4, |cell, k| features[k].as_slice()[cell]).qr().q();
    let total: f64 = table.as_slice().iter().sum();
    let length = |fitted: &dyn Fn(usize, usize) -> f64| {
        let slopes = DMatrix::from_fn(n, n, |i, j| fitted(i, j) - table[(i, j)] / total);
        let step = span.transpose() * DVector::from_column_slice(slopes.transpose().as_slice());
        (slopes.row_sum().norm_squared() + slopes.column_sum().norm_squared() + step.norm_squared())
            .sqrt()
    };
    for set in [
        CostSet::Linear(features.iter().map(Into::into).collect()),
        CostSet::Bilinear { row_features: (&traits).into(), col_features: (&traits).into() },
    ] {
        let (problem, settings) = (Problem::new(&table).cost(set), Settings::new().max_iter(0));
        let start = invot::recover(&problem, &settings).unwrap();
        let fitted = start.fitted();
        let expected = length(&|i, j| fitted[(i, j)] / total) / length(&|_, _| 1.0);
        let found = invot::kkt_residual(&problem, &settings, &start).unwrap();
        approx::assert_relative_eq!(found, expected, max_relative = 1e-9);
    }
}
