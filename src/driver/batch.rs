//! Takes a batch of problems, inverse or forward, through the backends.

use std::sync::Arc;
use std::time::{Duration, Instant};

use rayon::prelude::*;

use crate::model::capacity;
use crate::model::error::Result;
use crate::model::settings::{Backend, Settings};
use crate::model::solution::Outcome;
use crate::numeric::memory::watch;
use crate::numeric::row_blocks::CELLS_PER_PART;
use crate::solver::convergence::Monitor;
use crate::solver::dispatcher::{Dispatcher, GPU_CELLS};

/// What a problem takes beyond its cells, in time and in memory, counted in cells.
pub(crate) const OVERHEAD_CELLS: usize = 128;
/// A problem of this many cells keeps every thread, or a GPU, busy by itself.
const LARGE_CELLS: usize = 256 * CELLS_PER_PART;

/// The stages of one kind of problem.
pub(crate) trait Task {
    type Problem<'a>: Sync;
    type Checked<'a>: Send + Sync;
    type Begun<'a>: Send;
    type Answer: Send;

    fn cells(problem: &Self::Problem<'_>) -> usize;
    /// The cells of a pass, if a GPU leaves the host so little of the work that it can win.
    fn cells_for_gpu(_: &Self::Problem<'_>, _: &Settings) -> Option<usize> {
        None
    }
    /// An answer for each problem that the GPU solves with no help from the host.
    fn on_device(
        problems: &[Numbered<Self::Problem<'_>>],
        _: &Dispatcher,
    ) -> Result<Vec<Option<Self::Answer>>> {
        Ok(problems.iter().map(|_| None).collect())
    }
    fn check<'a>(
        problem: &'a Self::Problem<'_>,
        settings: &'a Settings,
    ) -> Result<Self::Checked<'a>>;
    fn begin<'a>(
        checked: &'a Self::Checked<'_>,
        dispatcher: &Dispatcher,
        index: usize,
    ) -> Result<Self::Begun<'a>>;
    fn share_gpu(begun: Vec<&mut Self::Begun<'_>>, dispatcher: &Dispatcher) -> Result<()>;
    fn finish(
        checked: &Self::Checked<'_>,
        begun: Self::Begun<'_>,
        dispatcher: &Dispatcher,
        index: usize,
    ) -> Result<Self::Answer>;
    fn outcome(answer: &mut Self::Answer) -> &mut Outcome;
}

/// `first` is the position in the caller's stream of the first problem.
pub(crate) fn solve<T: Task>(
    problems: &[T::Problem<'_>],
    first: usize,
    settings: &Settings,
    monitor: Option<Arc<Monitor>>,
) -> Result<Vec<Result<T::Answer>>> {
    let cells: usize = problems.iter().map(T::cells).sum();
    let for_gpu: Option<usize> =
        problems.iter().map(|problem| T::cells_for_gpu(problem, settings)).sum();
    let favours_gpu =
        for_gpu.is_some_and(|cells| cells + OVERHEAD_CELLS * problems.len() >= GPU_CELLS);
    let dispatcher = &Dispatcher::new(settings, monitor, favours_gpu)?;
    if problems.len() > 1 {
        capacity::ensure(1.2 * cells as f64 + (OVERHEAD_CELLS * problems.len()) as f64, || {
            format!("a batch of {} problems", problems.len())
        })?;
    }
    // Large problems use every thread each, and side by side would only multiply the memory.
    let in_turn = problems.len() == 1 || cells / problems.len().max(1) >= LARGE_CELLS;
    let numbered: Vec<_> = (first..).zip(problems).collect();
    dispatcher.install(cells >= 2 * CELLS_PER_PART, || {
        let (mut answers, side_by_side) =
            (Vec::new(), if in_turn { 1 } else { problems.len().max(1) });
        for group in numbered.chunks(side_by_side) {
            let mut solved = match dispatcher.gpu {
                Some(_) => with_gpu::<T>(group, dispatcher)?,
                None => on_host::<T>(group, dispatcher),
            };
            if answers.is_empty() { answers = solved } else { answers.append(&mut solved) }
        }
        Ok(answers)
    })?
}

/// A problem with its position in the caller's batch or stream.
pub(crate) type Numbered<'p, P> = (usize, &'p P);

fn on_host<T: Task>(
    problems: &[Numbered<T::Problem<'_>>],
    dispatcher: &Dispatcher,
) -> Vec<Result<T::Answer>> {
    let alone = |&(index, problem): &Numbered<T::Problem<'_>>| {
        watch::checkpoint();
        let started = Instant::now();
        let mut result = T::check(problem, dispatcher.settings).and_then(|checked| {
            let begun = T::begin(&checked, dispatcher, index)?;
            T::finish(&checked, begun, dispatcher, index)
        });
        let mut outcome = result.as_mut().ok().map(T::outcome);
        outcome.iter_mut().for_each(|outcome| outcome.elapsed = started.elapsed());
        dispatcher.report_finished(index, outcome.as_deref());
        result
    };
    match problems {
        [only] => vec![alone(only)],
        _ => problems.par_iter().map(alone).collect(),
    }
}

/// The problems share their dispatches, and so their time. Under `auto`, those that the GPU fails
/// start again on the CPU.
fn with_gpu<T: Task>(
    problems: &[Numbered<T::Problem<'_>>],
    dispatcher: &Dispatcher,
) -> Result<Vec<Result<T::Answer>>> {
    let (started, host_started) = (Instant::now(), dispatcher.host_time());
    let mut results = match by_either_route::<T>(problems, dispatcher) {
        Ok(results) => results,
        Err(error) => {
            let retry = dispatcher.after_failure(&error).ok_or(error)?;
            return Ok(on_host::<T>(problems, &retry));
        }
    };
    let share = |time: Duration| time.div_f64(problems.len() as f64);
    let elapsed = share(started.elapsed());
    let host_time = share(dispatcher.host_time().saturating_sub(host_started));
    for (result, problem) in results.iter_mut().zip(problems) {
        if let Some(retry) = result.as_ref().err().and_then(|error| dispatcher.after_failure(error))
        {
            *result = on_host::<T>(&[*problem], &retry).swap_remove(0);
            continue;
        }
        let mut outcome = result.as_mut().ok().map(T::outcome);
        if let Some(outcome) = &mut outcome {
            outcome.elapsed = elapsed;
            outcome.host_time = (outcome.backend == Backend::Gpu).then_some(host_time);
        }
        dispatcher.report_finished(problem.0, outcome.as_deref());
    }
    Ok(results)
}

fn by_either_route<T: Task>(
    problems: &[Numbered<T::Problem<'_>>],
    dispatcher: &Dispatcher,
) -> Result<Vec<Result<T::Answer>>> {
    let answers = T::on_device(problems, dispatcher)?;
    let left = problems.iter().zip(&answers).filter(|(_, answer)| answer.is_none());
    let left: Vec<_> = left.map(|(problem, _)| *problem).collect();
    let mut others = step_by_step::<T>(&left, dispatcher)?.into_iter();
    Ok(answers.into_iter().filter_map(|answer| answer.map(Ok).or_else(|| others.next())).collect())
}

/// The host checks, starts and finishes each problem, and directs the GPU's passes in between.
fn step_by_step<T: Task>(
    problems: &[Numbered<T::Problem<'_>>],
    dispatcher: &Dispatcher,
) -> Result<Vec<Result<T::Answer>>> {
    let checked: Vec<_> = problems
        .par_iter()
        .map(|&(index, problem)| (index, T::check(problem, dispatcher.settings)))
        .collect();
    let mut begun: Vec<_> = checked
        .par_iter()
        .map(|(index, checked)| {
            T::begin(checked.as_ref().map_err(Clone::clone)?, dispatcher, *index)
        })
        .collect();
    // The general passes leave the host half of the CPU's whole work or more, and so cannot win.
    if dispatcher.settings.backend != Backend::Auto {
        T::share_gpu(begun.iter_mut().flatten().collect(), dispatcher)?;
    }
    let least_task = if dispatcher.is_serial() { usize::MAX } else { 1 };
    let finished = begun.into_par_iter().zip(&checked).with_min_len(least_task).map(
        |(begun, (index, checked))| {
            T::finish(checked.as_ref().map_err(Clone::clone)?, begun?, dispatcher, *index)
        },
    );
    Ok(finished.collect())
}

#[test]
#[cfg(feature = "gpu")]
fn large_problems_take_turns_on_a_gpu_too() {
    use crate::model::error::Error;

    /// A problem is its number of cells, and fails with the size of the group that it went up in.
    struct Grouping;
    impl Task for Grouping {
        type Problem<'a> = usize;
        type Checked<'a> = ();
        type Begun<'a> = ();
        type Answer = Outcome;

        fn cells(cells: &usize) -> usize {
            *cells
        }
        fn on_device(group: &[Numbered<usize>], _: &Dispatcher) -> Result<Vec<Option<Outcome>>> {
            Err(Error::input(group.len().to_string()))
        }
        fn check(_: &usize, _: &Settings) -> Result<()> {
            Ok(())
        }
        fn begin(_: &(), _: &Dispatcher, _: usize) -> Result<()> {
            Ok(())
        }
        fn share_gpu(_: Vec<&mut ()>, _: &Dispatcher) -> Result<()> {
            Ok(())
        }
        fn finish(_: &(), _: (), _: &Dispatcher, _: usize) -> Result<Outcome> {
            Err(Error::input("it reached the host"))
        }
        fn outcome(outcome: &mut Outcome) -> &mut Outcome {
            outcome
        }
    }
    let Some(gpu) = crate::backend::gpu::tests::standard() else { return };
    let settings = Settings::new().backend(Backend::Gpu).gpu(gpu);
    let group = |cells| solve::<Grouping>(&[cells; 3], 0, &settings, None).unwrap_err().to_string();
    assert_eq!([LARGE_CELLS - 1, LARGE_CELLS].map(group), ["3", "1"]);
}
