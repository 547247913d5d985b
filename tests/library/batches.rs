use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use invot::{CostSet, Matrix, Problem, Settings, Status};

use crate::support::*;

#[test]
fn members_are_independent_and_match_single_solves() {
    let mut problems: Vec<_> = (0..60)
        .map(|k| Problem::new(noisy_table([32, 5, 33][k % 3], 0.01 * k as f64, k as u64)))
        .collect();
    problems[7] = Problem::new(matrix(&[[1.0, -1.0], [1.0, 1.0]]));
    problems[8] = Problem::new(noisy_table(6, 0.2, 8)).cost(CostSet::Metric);
    problems[9] = Problem::new(noisy_table(32, 0.2, 9)).exclude_diagonal(true);
    for backend in backends() {
        let results = invot::recover_batch(&problems, &Settings::new().backend(backend)).unwrap();
        for (k, (problem, result)) in problems.iter().zip(results).enumerate() {
            assert_eq!(result.is_err(), k == 7);
            if let Ok(member) = result {
                assert_eq!((member.status(), member.backend()), (Status::Converged, backend));
                assert!(
                    error(member.cost(), converged(problem, &Settings::new()).cost()) < 1e-8,
                    "{backend} {k}"
                );
            }
        }
    }
}

#[test]
fn threads_do_not_change_the_answer() {
    let table = noisy_table(403, 0.1, 1);
    for excludes in [false, true] {
        let cost = |threads| {
            converged(
                &Problem::new(&table).exclude_diagonal(excludes),
                &Settings::new().threads(threads),
            )
            .into_cost()
        };
        assert!(error(&cost(3), &cost(1)) < 1e-9);
    }
}

#[test]
fn a_stream_draws_only_a_batch_ahead() {
    let (drawn, settings) = (AtomicUsize::new(0), Settings::new());
    let table = noisy_table(100, 0.1, 2);
    let endless = std::iter::repeat_with(|| Problem::new(&table))
        .inspect(|_| _ = drawn.fetch_add(1, Relaxed));
    let solutions: Vec<_> = invot::recover_stream(endless, &settings).take(500).collect();
    assert!(
        solutions.iter().all(|solution| solution.as_ref().unwrap().status() == Status::Converged)
    );
    assert!((500..1000).contains(&drawn.load(Relaxed)));
}

#[test]
fn the_callback_hears_each_end_and_can_stop_them_all() {
    let problems: Vec<_> = (0..40).map(|k| Problem::new(noisy_table(10, 0.2, k))).collect();
    for backend in backends() {
        let ends = Arc::new(AtomicUsize::new(0));
        let heard = ends.clone();
        let settings = Settings::new().backend(backend).progress(move |progress| {
            heard.fetch_add(usize::from(progress.finished()), Relaxed);
            if progress.iteration() == 1 {
                ControlFlow::Break(())
            } else {
                ControlFlow::Continue(())
            }
        });
        for result in invot::recover_batch(&problems, &settings).unwrap() {
            let solution = result.unwrap();
            assert!(solution.status() == Status::Interrupted && solution.iterations() <= 1);
            assert!(solution.cost().as_slice().iter().all(|cost| cost.is_finite()));
        }
        assert_eq!(ends.load(Relaxed), 40);
    }
}

#[test]
fn either_memory_order_gives_the_same_fit() {
    let table = noisy_table(11, 0.3, 3);
    let [by_row, by_column] = [Problem::new(&table), Problem::new(table.to_nalgebra())]
        .map(|problem| converged(&problem, &Settings::new()));
    assert!(
        error(by_row.cost(), by_column.cost()) < 1e-9
            && error(&by_row.fitted(), &by_column.fitted()) < 1e-9
    );
    assert!(
        error(&by_row.fitted(), &Matrix::from_fn(11, 11, |i, j| by_row.fitted()[(j, i)])) > 0.1
    );
}
