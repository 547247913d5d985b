//! Recovering costs: one problem, a batch, or a stream.

mod bounded;
mod custom;
mod distances;
mod entrywise;
mod faint;
mod fitted_cells;
pub(crate) mod input;
pub(crate) mod parametric;
mod projected;
mod recovery;
#[cfg(feature = "gpu")]
pub(crate) mod resident;
pub(crate) mod sparse;
mod starting_point;
mod tree_start;
mod weak_links;

use std::sync::Arc;

use self::input::Input;
use self::recovery::Recovery;
use crate::cost::cone::Cone;
use crate::driver::batch::{self, Task};
use crate::model::error::Result;
use crate::model::problem::{CostSet, Problem, Projection};
use crate::model::settings::Settings;
use crate::model::solution::{Outcome, Solution, Status};
use crate::solver::advice::{self, Leeway};
use crate::solver::convergence::Monitor;
use crate::solver::dispatcher::{Dispatcher, GPU_CELLS, Job};

/// Recovers the cost that best explains a table.
///
/// Bad input is an `Err`. How the solve ended is the solution's [`status`](Solution::status).
///
/// ```
/// use invot::{Matrix, Problem, Settings, Status};
///
/// let table = Matrix::from_rows(&[[80.0, 10.0], [5.0, 40.0]])?;
/// let solution = invot::recover(&Problem::new(&table), &Settings::new())?;
/// assert_eq!(solution.status(), Status::Converged);
/// // Half the log of the odds ratio.
/// assert!((solution.cost()[(0, 1)] - 8f64.ln()).abs() < 1e-12);
/// # Ok::<(), invot::Error>(())
/// ```
pub fn recover(problem: &Problem, settings: &Settings) -> Result<Solution> {
    recover_batch(std::slice::from_ref(problem), settings)?.swap_remove(0)
}

/// Recovers a cost for each problem, across the CPU's threads or in shared GPU dispatches.
///
/// Each problem has its own steps, status and error. The outer `Err` is for what concerns them
/// all: the settings, the device, or the memory for the results. Problems may differ in shape.
///
/// ```
/// use invot::{Matrix, Problem, Settings};
///
/// let good = Matrix::from_rows(&[[80.0, 10.0], [5.0, 40.0]])?;
/// let bad = Matrix::from_rows(&[[80.0, -1.0], [5.0, 40.0]])?;
/// let results = invot::recover_batch(&[Problem::new(&good), Problem::new(&bad)], &Settings::new())?;
/// assert!(results[0].is_ok() && results[1].is_err());
/// # Ok::<(), invot::Error>(())
/// ```
pub fn recover_batch(problems: &[Problem], settings: &Settings) -> Result<Vec<Result<Solution>>> {
    solve_batch(problems, 0, settings, Monitor::new(settings))
}

/// `first` is the position in the caller's stream of the first problem.
fn solve_batch(
    problems: &[Problem],
    first: usize,
    settings: &Settings,
    monitor: Option<Arc<Monitor>>,
) -> Result<Vec<Result<Solution>>> {
    let settled = sparse::densify_small(problems, settings)?;
    let mut results = batch::solve::<RecoveryTask>(&settled, first, settings, monitor)?;
    for (result, problem) in results.iter_mut().zip(problems) {
        if let Ok(Solution { outcome, .. }) = result
            && outcome.status != Status::Converged
        {
            let remedy =
                advice::remedy(outcome.status, &outcome.history, settings, Leeway::of(problem));
            outcome.warnings.remedy = Some(remedy);
        }
    }
    Ok(results)
}

/// Recovers a cost for each problem of an iterator, in order and in bounded memory.
///
/// It draws up to about four million cells at a time, and solves them as a batch. An error that
/// concerns a whole batch is given for each of its problems. After the progress callback stops
/// the solve, the stream ends with the problems already drawn.
///
/// ```
/// use invot::{Matrix, Problem, Settings};
///
/// let tables = (1..=1000).map(|k| Matrix::from_fn(2, 2, |i, j| if i == j { k as f64 } else { 1.0 }));
/// let settings = Settings::new();
/// let last = invot::recover_stream(tables.map(Problem::new), &settings).last().unwrap()?;
/// assert!((last.cost()[(0, 1)] - 1000f64.ln()).abs() < 1e-12);
/// # Ok::<(), invot::Error>(())
/// ```
pub fn recover_stream<'a>(
    problems: impl IntoIterator<Item = Problem<'a>>,
    settings: &Settings,
) -> impl Iterator<Item = Result<Solution>> {
    let (mut problems, monitor, mut drawn) =
        (problems.into_iter().fuse(), Monitor::new(settings), 0);
    let next_batch = move || {
        let (mut batch, mut cells) = (Vec::new(), 0);
        while cells < GPU_CELLS && !monitor.as_ref().is_some_and(|monitor| monitor.is_stopped()) {
            let Some(problem) = problems.next() else { break };
            cells += RecoveryTask::cells(&problem) + batch::OVERHEAD_CELLS;
            batch.push(problem);
        }
        batch.first()?;
        let results = solve_batch(&batch, drawn, settings, monitor.as_ref().map(Arc::clone));
        drawn += batch.len();
        Some(results.unwrap_or_else(|error| vec![Err(error); batch.len()]))
    };
    std::iter::from_fn(next_batch).flatten()
}

/// How a cost set is solved. This is the one place that chooses.
#[derive(Clone, Copy)]
enum Route<'a> {
    /// The paper's formula for the free set.
    Formula,
    /// Costs that are bounded one by one.
    Entrywise,
    /// A cone within the symmetric set.
    Distances(Cone),
    /// A set known by its projection alone.
    Projected(&'a dyn Projection),
    /// A cost made of features.
    Parametric,
}

impl<'a> Route<'a> {
    fn of(input: &Input<'a>) -> Self {
        match input.problem.cost {
            CostSet::Free if entrywise::is_direct(input) => Self::Formula,
            CostSet::Symmetric | CostSet::Free => Self::Entrywise,
            CostSet::Metric => Self::Distances(Cone::Metric),
            CostSet::Euclidean => Self::Distances(Cone::Euclidean),
            CostSet::Custom(projection) => Self::Projected(projection),
            CostSet::Linear(_) | CostSet::Bilinear { .. } => Self::Parametric,
        }
    }
}

struct RecoveryTask;

impl Task for RecoveryTask {
    type Problem<'a> = Problem<'a>;
    type Checked<'a> = Input<'a>;
    /// The part of the solve that can share GPU dispatches, if there is one.
    type Begun<'a> = Option<Recovery<'a>>;
    type Answer = Solution;

    fn cells(problem: &Problem) -> usize {
        let sparse = problem.sparse.iter().map(|table| table.values().len() + table.rows());
        problem.tables.iter().map(|table| table.values.len()).chain(sparse).sum()
    }

    #[cfg(feature = "gpu")]
    fn cells_for_gpu(problem: &Problem, settings: &Settings) -> Option<usize> {
        let (rows, cols) = problem.shape();
        let wins = resident::shape(problem, settings).is_some()
            || parametric::favours_gpu(problem, settings);
        wins.then(|| problem.table_count() * rows * cols)
    }

    #[cfg(feature = "gpu")]
    fn on_device(
        problems: &[batch::Numbered<Problem>],
        dispatcher: &Dispatcher,
    ) -> Result<Vec<Option<Solution>>> {
        resident::solve(problems, dispatcher)
    }

    fn check<'a>(problem: &'a Problem<'_>, settings: &'a Settings) -> Result<Input<'a>> {
        parametric::check_options(problem, settings)?;
        Input::new(problem, settings)
    }

    fn begin<'a>(
        input: &'a Input<'_>,
        dispatcher: &Dispatcher,
        index: usize,
    ) -> Result<Option<Recovery<'a>>> {
        let is_entrywise = match Route::of(input) {
            Route::Entrywise => true,
            Route::Distances(_) => input.uses_newton(),
            Route::Formula | Route::Projected(_) | Route::Parametric => false,
        };
        is_entrywise.then(|| entrywise::begin(input, dispatcher, index)).transpose()
    }

    fn share_gpu(recoveries: Vec<&mut Option<Recovery>>, dispatcher: &Dispatcher) -> Result<()> {
        let mut jobs: Vec<&mut Job> =
            recoveries.into_iter().flatten().map(|recovery| &mut recovery.job).collect();
        dispatcher.on_gpu(&mut jobs, &mut entrywise::solver(dispatcher.settings.method))
    }

    fn finish(
        input: &Input,
        mut recovery: Option<Recovery>,
        dispatcher: &Dispatcher,
        index: usize,
    ) -> Result<Solution> {
        if let Some(recovery) = &mut recovery {
            entrywise::solve_on_host(recovery, dispatcher)?;
        }
        match Route::of(input) {
            Route::Formula => entrywise::solve_directly(input, dispatcher, index),
            Route::Entrywise => {
                Ok(entrywise::conclude(recovery.expect("this route has begun"), dispatcher))
            }
            Route::Distances(cone) => distances::solve(input, dispatcher, index, cone, recovery),
            Route::Projected(projection) => custom::solve(input, dispatcher, index, projection),
            Route::Parametric => parametric::solve(input, dispatcher, index),
        }
    }

    fn outcome(solution: &mut Solution) -> &mut Outcome {
        &mut solution.outcome
    }
}

#[test]
#[cfg(feature = "gpu")]
fn only_resident_and_matrix_free_fits_count_towards_the_gpu() {
    use crate::{Matrix, Regularizer};
    let (table, plain) = (Matrix::from_fn(3, 3, |i, j| (1 + i + j) as f64), Settings::new());
    let (symmetric, couples) = (Problem::new(&table), Problem::matched(&table, &table).unwrap());
    let gravity = symmetric.clone().cost(CostSet::Linear(vec![(&table).into()]));
    let cells = |problem, settings: &Settings| RecoveryTask::cells_for_gpu(problem, settings);
    assert_eq!([&symmetric, &couples, &gravity].map(|of| cells(of, &plain)), [Some(9); 3]);
    assert_eq!(cells(&gravity, &plain.clone().l1(0.1)), None);
    assert_eq!(cells(&symmetric, &plain.clone().lambda(0.1)), None);
    assert_eq!(cells(&couples, &plain.clone().reg(Regularizer::Burg)), None);
}
