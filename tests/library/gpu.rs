use invot::{Backend, Gpu, Precision, Problem, Regularizer, Settings, Status};

use crate::support::*;

#[test]
fn single_precision_alone_comes_close() {
    if !has_gpu() {
        return;
    }
    let problem = Problem::new(noisy_table(300, 0.1, 1));
    let single =
        converged(&problem, &Settings::new().backend(Backend::Gpu).precision(Precision::Single));
    assert!(single.iterations() > 0 && single.gpu_iterations() == single.iterations());
    assert!(error(single.cost(), converged(&problem, &Settings::new()).cost()) < 1e-4);
}

#[test]
fn single_precision_owns_up_to_what_burg_loses() {
    if !has_gpu() {
        return;
    }
    let plan =
        exact_plan(Regularizer::Burg, 1.0, &paper_cost(100), &mut fastrand::Rng::with_seed(2));
    let settings =
        Settings::new().reg(Regularizer::Burg).backend(Backend::Gpu).precision(Precision::Single);
    assert_eq!(
        invot::recover(&Problem::new(plan), &settings).unwrap().status(),
        Status::PrecisionLimit
    );
}

#[test]
fn readbacks_do_not_grow_with_the_batch() {
    if !has_gpu() {
        return;
    }
    let gpu = Gpu::new().unwrap();
    let readbacks = |members: u64, max_iter: usize| {
        let problems: Vec<_> =
            (0..members).map(|k| Problem::new(noisy_table(12, 0.2, k))).collect();
        let (settings, before) = (
            Settings::new().backend(Backend::Gpu).gpu(gpu.clone()).max_iter(max_iter),
            gpu.counters(),
        );
        assert!(invot::recover_batch(&problems, &settings).unwrap().iter().all(Result::is_ok));
        gpu.counters().since(before).readbacks
    };
    assert_eq!([readbacks(1, 1), readbacks(1, 2)], [readbacks(1000, 1), readbacks(1000, 2)]);
    assert_eq!(readbacks(1000, 2) - readbacks(1000, 1), 3);
}

#[test]
fn a_batch_may_pass_the_limit_on_workgroups() {
    if !has_gpu() {
        return;
    }
    let problems: Vec<_> = (0..66_000).map(|k| Problem::new(noisy_table(3, 0.2, k))).collect();
    let settings = Settings::new().precision(Precision::Single).tol(1e-2);
    let results = invot::recover_batch(&problems, &settings.backend(Backend::Gpu)).unwrap();
    for (result, exact) in
        results.into_iter().zip(invot::recover_batch(&problems, &Settings::new()).unwrap())
    {
        assert!(error(result.unwrap().cost(), exact.unwrap().cost()) < 1e-2);
    }
}

#[test]
fn auto_passes_over_a_software_adapter() {
    if !has_gpu() {
        return;
    }
    let gpu = Gpu::new().unwrap();
    let expected = if gpu.device().software { Backend::Cpu } else { Backend::Gpu };
    assert_eq!(
        converged(&Problem::new(noisy_table(2048, 0.1, 3)), &Settings::new().gpu(gpu)).backend(),
        expected
    );
}
