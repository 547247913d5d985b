//! The forward problem: the plan of a known cost.
//!
//! Newton's method runs in the potentials. At small γ it follows the plans of a cost that grows
//! in stages to its full size, each started from the two before.

mod cuts;
mod input;
mod polish;

use std::borrow::Cow;

use self::input::Checked;
use crate::backend::{Iterate, Layout, Passes, ProblemData};
use crate::driver::batch::{self, Task};
use crate::model::error::Result;
use crate::model::matrix::Matrix;
use crate::model::problem::Transport;
use crate::model::regularizer::Curve;
use crate::model::settings::{Method, Settings};
use crate::model::solution::{Outcome, Plan, Status};
use crate::solver::advice::{self, Leeway};
use crate::solver::convergence::{Convergence, Monitor};
use crate::solver::dispatcher::{Dispatcher, Job};
use crate::solver::separable::SeparableTerms;
use crate::solver::{newton, potentials};

/// The spread of costs, in units, that Newton's method handles well from a cold start.
const EASY_SPREAD: f64 = 16.0;
const GROWTH: f64 = 4.0;
/// The error in the marginals at which a stage before the last has done its job.
const STAGE_TOL: f64 = 0.01;
/// The first stage has at least this share of the cost, which bounds the number of stages.
const LEAST_SHARE: f64 = 1e-30;
/// The default limit, for all the stages together.
const MOST_ITERATIONS: usize = 2000;
/// A row or column with less of the mass than this is lost in f32.
const LIGHTEST_IN_F32: f64 = 1e-10;

/// Finds the plan that minimises ⟨C, X⟩ + γφ(X) between two marginals, scaled to total 1.
///
/// The settings `lambda`, `l1` and `method` play no part.
///
/// ```
/// use invot::{Matrix, Problem, Settings, Transport};
///
/// let cost = Matrix::from_fn(3, 3, |i, j| i.abs_diff(j) as f64);
/// let settings = Settings::new().gamma(0.5);
/// let plan = invot::forward(&Transport::new(&cost, &[20.0, 30.0, 50.0], &[40.0, 40.0, 20.0]), &settings)?;
/// let recovered = invot::recover(&Problem::new(plan.plan()), &settings)?;
/// assert!((recovered.cost()[(0, 2)] - 2.0).abs() < 1e-10);
/// # Ok::<(), invot::Error>(())
/// ```
pub fn forward(transport: &Transport, settings: &Settings) -> Result<Plan> {
    forward_batch(std::slice::from_ref(transport), settings)?.swap_remove(0)
}

/// Finds a plan for each problem, in the manner of [`recover_batch`](crate::recover_batch).
///
/// ```
/// use invot::{Matrix, Settings, Transport};
///
/// let cost = Matrix::from_rows(&[[0.0, 1.0], [1.0, 0.0]])?;
/// let marginals = [[0.5, 0.5], [0.9, 0.1]];
/// let batch: Vec<_> = marginals.iter().map(|rows| Transport::new(&cost, rows, &[0.5, 0.5])).collect();
/// let plans = invot::forward_batch(&batch, &Settings::new())?;
/// assert!(plans.iter().all(Result::is_ok));
/// # Ok::<(), invot::Error>(())
/// ```
pub fn forward_batch(transports: &[Transport], settings: &Settings) -> Result<Vec<Result<Plan>>> {
    batch::solve::<Forward>(transports, 0, settings, Monitor::new(settings))
}

/// A forward job, and its path of stages.
struct Path<'a> {
    job: Job<'a>,
    stages: Stages<'a>,
}

struct Stages<'a> {
    checked: &'a Checked<'a>,
    full_scale: f64,
    /// The cost scale and the potentials of the stage before.
    previous: (f64, Vec<f64>),
}

impl Stages<'_> {
    fn confine(&self, iterate: &mut Iterate) {
        let Checked { layout, cost, marginals, .. } = self.checked;
        potentials::confine(
            layout.family,
            cost,
            iterate.cost_scale,
            marginals,
            layout.rows,
            &mut iterate.point,
        );
    }

    /// Potentials become linear in the scale of the cost as it grows.
    fn advance(&mut self, iterate: &mut Iterate) {
        let next = (GROWTH * iterate.cost_scale).min(self.full_scale);
        let (scale, point) =
            std::mem::replace(&mut self.previous, (iterate.cost_scale, iterate.point.clone()));
        let reach = (next - iterate.cost_scale) / (iterate.cost_scale - scale);
        iterate
            .point
            .iter_mut()
            .zip(point)
            .for_each(|(now, before)| *now += reach * (*now - before));
        iterate.cost_scale = next;
        self.confine(iterate);
    }
}

/// Runs the stages that are left, in step across the batch.
fn follow(
    backend: &mut dyn Passes,
    layout: Layout,
    iterates: &mut [Iterate],
    convergences: &mut [Convergence],
    stages: &mut [&mut Stages],
) -> Result<()> {
    let tolerances: Vec<f64> = convergences.iter().map(|convergence| convergence.tol).collect();
    while convergences.iter().any(Convergence::is_running) {
        for (k, convergence) in convergences.iter_mut().enumerate() {
            convergence.tol = if iterates[k].cost_scale < stages[k].full_scale {
                STAGE_TOL
            } else {
                tolerances[k]
            };
        }
        newton::solve(backend, layout, iterates, convergences)?;
        for ((iterate, convergence), stages) in
            iterates.iter_mut().zip(&mut *convergences).zip(&mut *stages)
        {
            if iterate.cost_scale < stages.full_scale {
                stages.advance(iterate);
                convergence.status = None;
            }
        }
    }
    Ok(())
}

struct Forward;

impl Task for Forward {
    type Problem<'a> = Transport<'a>;
    type Checked<'a> = Checked<'a>;
    type Begun<'a> = Path<'a>;
    type Answer = Plan;

    fn cells(transport: &Transport) -> usize {
        transport.cost.values.len()
    }

    fn check<'a>(transport: &'a Transport<'_>, settings: &'a Settings) -> Result<Checked<'a>> {
        Checked::new(transport, settings)
    }

    fn begin<'a>(
        checked: &'a Checked<'_>,
        dispatcher: &Dispatcher,
        index: usize,
    ) -> Result<Path<'a>> {
        let (layout, marginals) = (checked.layout, &checked.marginals);
        // The quadratic plan is sparse, with about one cell for each row and column.
        let carriers = if layout.family.facts().reaches_zero {
            layout.rows + layout.cols
        } else {
            layout.cells()
        };
        let mut convergence = Convergence::new(
            dispatcher.settings,
            layout.family.unit(1.0 / carriers as f64),
            MOST_ITERATIONS,
        );
        convergence.separable = SeparableTerms::forward(marginals.clone());
        dispatcher.watch(&mut convergence, index);

        let independent = potentials::independent(layout.family, marginals, layout.rows);
        let mut iterate = Iterate::new(independent.clone());
        let full_scale = 1.0 / dispatcher.settings.gamma;
        iterate.cost_scale = full_scale
            .min(EASY_SPREAD * convergence.unit / checked.spread)
            .max(LEAST_SHARE * full_scale);
        iterate
            .point
            .iter_mut()
            .for_each(|potential| *potential += 0.5 * iterate.cost_scale * checked.offset);
        let stages = Stages { checked, full_scale, previous: (0.0, independent) };
        stages.confine(&mut iterate);

        let (cost, fits_f32) =
            (Cow::Borrowed(&*checked.cost), checked.lightest() > LIGHTEST_IN_F32);
        let job = Job {
            layout,
            data: ProblemData::default(),
            iterate,
            convergence,
            cost,
            is_plain: fits_f32,
            suits_gpu: fits_f32,
            used_gpu: false,
        };
        Ok(Path { job, stages })
    }

    fn share_gpu(mut paths: Vec<&mut Path>, dispatcher: &Dispatcher) -> Result<()> {
        paths.retain(|path| path.job.suits_gpu);
        let (mut jobs, mut stages): (Vec<_>, Vec<_>) =
            paths.into_iter().map(|path| (&mut path.job, Some(&mut path.stages))).unzip();
        // Each iterate finds its stages again by its place in this list.
        jobs.iter_mut().enumerate().for_each(|(place, job)| job.convergence.place = place);
        dispatcher.on_gpu(&mut jobs, &mut |backend, layout, iterates, convergences| {
            let mut own: Vec<_> = convergences
                .iter()
                .filter_map(|convergence| stages[convergence.place].take())
                .collect();
            follow(backend, layout, iterates, convergences, &mut own)
        })
    }

    fn finish(
        checked: &Checked,
        Path { mut job, mut stages }: Path,
        dispatcher: &Dispatcher,
        _: usize,
    ) -> Result<Plan> {
        dispatcher.on_host(&mut job, &mut |backend, layout, iterates, convergences| {
            follow(backend, layout, iterates, convergences, &mut [&mut stages])
        })?;
        let Layout { rows, cols, .. } = checked.layout;
        let (plan, certificate) = polish::finish(checked, &mut job, dispatcher)?;
        let mut warnings = checked.warnings.clone();
        warnings.extend(certificate.overrule(&mut job.convergence));
        let plan = Matrix::new(rows, cols, plan);
        let lines = job.iterate.point.iter_mut().zip(&checked.marginals);
        lines
            .filter(|(_, mass)| **mass == 0.0)
            .for_each(|(potential, _)| *potential = f64::NEG_INFINITY);
        let mut outcome = dispatcher.outcome(&mut job, warnings);
        if outcome.status != Status::Converged {
            // A forward problem takes Newton's method, whichever is set.
            let settings = dispatcher.settings.clone().method(Method::Auto);
            let remedy =
                advice::remedy(outcome.status, &outcome.history, &settings, Leeway::Solver);
            outcome.warnings.remedy = Some(remedy);
        }
        Ok(Plan { outcome, plan })
    }

    fn outcome(plan: &mut Plan) -> &mut Outcome {
        &mut plan.outcome
    }
}
