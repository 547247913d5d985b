//! Groups of types that only faint flows join. A caller's ties give the right answers, since they
//! are solved in 32 digits and by other means than the built-in set.

use fastrand::Rng;
use invot::{
    CostSet, Matrix, Method, Precision, Problem, Regularizer, Settings, SparseMatrix, Status,
};

use crate::support::*;

/// Under Burg a link is faint long before its flow is, and so is the middle of a chain.
#[test]
fn the_symmetric_set_balances_faint_links_as_a_caller_s_ties_do() {
    let (count, mut compared) = (seeds(300).count(), 0);
    for seed in seeds(300) {
        let mut rng = Rng::with_seed(seed);
        let (n, heavy, is_chain) =
            (rng.usize(4..13), 10f64.powf(4.0 + 4.0 * rng.f64()), rng.bool());
        let outward = |i: usize| (2.0 * i as f64 / (n - 1) as f64 - 1.0).abs();
        let table = Matrix::from_fn(n, n, |i, j| {
            let size = match is_chain {
                true if i.abs_diff(j) <= 2 => heavy.powf(outward(i).min(outward(j))),
                false if i % 2 == j % 2 => heavy / 100.0,
                _ => 1.0,
            };
            (size * (0.7 * normal(&mut rng) + 2.5 * f64::from(i == j)).exp()).ceil()
        });
        let settings = Settings::new().reg(Regularizer::Burg);
        let [own, built_in] = [CostSet::Custom(&symmetrise), CostSet::Symmetric]
            .map(|set| invot::recover(&Problem::new(&table).cost(set), &settings).unwrap());
        if [&own, &built_in].iter().all(|fit| fit.status() == Status::Converged) {
            assert!(error(built_in.cost(), own.cost()) < 1e-7, "seed {seed}");
            compared += 1;
        }
    }
    assert!(100 * compared >= 98 * count, "only {compared} converged");
}

#[test]
fn looser_and_slower_solves_do_not_overlook_faint_links_either() {
    let plain = Settings::new;
    let ways = [
        (plain().tol(1e-4), 40),
        (plain().precision(Precision::Single), 10),
        (plain().method(Method::Ibcd).tol(1e-5).max_iter(3000), 2),
    ];
    for (settings, least) in ways {
        let mut count = 0;
        for seed in 0..40 {
            let mut rng = Rng::with_seed(seed);
            let heavy = 10f64.powf(11.0 * rng.f64());
            let table = Matrix::from_fn(8, 8, |i, j| {
                let size = if (i < 4) == (j < 4) { heavy } else { 1.0 };
                (size * (0.7 * normal(&mut rng) + 2.5 * f64::from(i == j)).exp()).ceil()
            });
            let fit = invot::recover(&Problem::new(&table), &settings).unwrap();
            if fit.status() == Status::Converged {
                let exact =
                    converged(&Problem::new(&table).cost(CostSet::Custom(&symmetrise)), &plain());
                assert!(largest_gap(fit.cost(), exact.cost()) < 1e-3, "seed {seed}: {settings:?}");
                count += 1;
            }
        }
        assert!(count >= least, "only {count} converged: {settings:?}");
    }
}

/// A pair that alone joins two blocks is fitted exactly.
#[test]
fn one_ordinary_flow_between_large_blocks_is_fitted() {
    for (n, mean) in [(60, 4e5), (200, 3e3), (200, 5e5)] {
        let table = bridged_blocks(n, mean, 1);
        let cells = (0..n * n).map(|cell| (cell / n, cell % n, table.as_slice()[cell]));
        let sparse = SparseMatrix::from_entries(n, n, cells.filter(|cell| cell.2 > 0.0)).unwrap();
        for problem in [Problem::new(&table), Problem::sparse(&sparse)] {
            for problem in [false, true].map(|excludes| problem.clone().exclude_diagonal(excludes))
            {
                let fitted = converged(&problem, &Settings::new()).fitted();
                assert!((fitted[(0, n - 1)] - table[(0, n - 1)]).abs() < 1e-7, "{n} {mean}");
            }
        }
    }
}
