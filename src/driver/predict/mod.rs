//! The flows that a fitted cost gives with new features or totals.

mod affinity;
mod baseline;
mod change;
mod linear;
pub(crate) mod scenario;
mod values;

use self::baseline::Baseline;
use self::change::Change;
use self::scenario::Scenario;
use crate::driver::forward::forward_batch;
use crate::driver::solved;
use crate::model::capacity;
use crate::model::error::Result;
use crate::model::matrix::Matrix;
use crate::model::problem::Problem;
use crate::model::settings::Settings;
use crate::model::solution::{Outcome, Plan, Solution, Status, Work};

/// The flows that follow from a solution in a [`Scenario`]: a plan for each table of the problem.
///
/// It is a forward solve on the observed cells, in the input's units and with NaN at the other
/// cells. Totals that the scenario does not give are held at the fitted ones, and with nothing
/// changed the plan is the fitted table. A plan has converged only if the solution has too.
///
/// ```
/// use invot::{CostSet, Feature, Matrix, Problem, Scenario, Settings};
///
/// let trade = Matrix::from_rows(&[[40.0, 10.0], [10.0, 40.0]])?;
/// let border = Matrix::from_rows(&[[0.0, 1.0], [1.0, 0.0]])?;
/// let problem = Problem::new(&trade).cost(CostSet::Linear(vec![border.into()]));
/// let solution = invot::recover(&problem, &Settings::new())?;
///
/// let no_border = Scenario::new().feature(0, Feature::new(Matrix::from_fn(2, 2, |_, _| 0.0)));
/// let plans = invot::predict(&problem, &Settings::new(), &solution, &no_border)?;
/// assert!((plans[0].plan()[(0, 1)] - 25.0).abs() < 1e-6);
/// # Ok::<(), invot::Error>(())
/// ```
pub fn predict(
    problem: &Problem,
    settings: &Settings,
    solution: &Solution,
    scenario: &Scenario,
) -> Result<Vec<Plan>> {
    /// For each table: the fit, the cost and its copy in the solve, and the plan.
    const MATRICES: f64 = 4.0;
    solved::ensure(problem, settings, solution)?;
    scenario.check_totals(problem)?;
    let ((rows, cols), tables) = (problem.shape(), problem.table_count());
    capacity::ensure(MATRICES * tables as f64 * rows as f64 * cols as f64, || {
        format!("a prediction for {tables} table(s) of {rows}×{cols}")
    })?;
    let mut baselines: Vec<_> =
        (0..tables).map(|t| Baseline::new(solution, t, settings.lambda > 0.0)).collect();
    let change = Change::new(problem, solution, scenario, &baselines)?;
    for (t, baseline) in baselines.iter_mut().enumerate() {
        let totals = scenario.totals(t, (rows, cols));
        let changed =
            change.apply(t, baseline).and_then(|()| baseline.retotal(totals, problem.labels));
        changed.map_err(|error| scenario.in_table(problem, t, error))?;
    }

    let changed = baselines.iter().filter(|baseline| baseline.is_changed);
    let transports = changed.map(|baseline| baseline.transport(problem.labels));
    let transports = transports.collect::<Result<Vec<_>>>()?;
    let mut solved = forward_batch(&transports, settings)?.into_iter();
    drop(transports);
    let plan = |(t, baseline): (usize, Baseline)| {
        let mut plan = match baseline.is_changed.then(|| solved.next()).flatten() {
            Some(plan) => baseline.lay_out(
                plan.map_err(|error| scenario.in_table(problem, t, error))?,
                problem.labels,
            ),
            None => unchanged(solution, t, baseline.fitted),
        };
        if plan.status() == Status::Converged {
            plan.outcome.status = solution.status();
            plan.outcome.warnings.remedy.clone_from(&solution.outcome.warnings.remedy);
        }
        Ok(plan)
    };
    baselines.into_iter().enumerate().map(plan).collect()
}

/// The fit is already the plan of its own cost and totals.
fn unchanged(solution: &Solution, t: usize, fitted: Matrix) -> Plan {
    let own = |potentials: &[f64], count: usize| potentials[t * count..][..count].to_vec();
    let outcome = Outcome {
        iterations: 0,
        gpu_iterations: 0,
        residual: 0.0,
        history: vec![0.0],
        warnings: Default::default(),
        elapsed: Default::default(),
        row_potentials: own(solution.row_potentials(), fitted.rows()),
        col_potentials: own(solution.col_potentials(), fitted.cols()),
        work: Work::default(),
        ..solution.outcome.clone()
    };
    Plan { outcome, plan: fitted }
}
