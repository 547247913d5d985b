//! Intervals that would mislead, intervals of sparse tables, and an option that does nothing.

use crate::support::{Desk, assert_near};

const LONG: &str = "--from o --to d --value flow";

/// Sums of money that fall with distance, with noise in proportion to them.
fn money() -> String {
    let mut rng = fastrand::Rng::with_seed(1);
    let pairs = (0..8usize).flat_map(|i| (0..8).map(move |j| (i, j))).filter(|(i, j)| i != j);
    let lines = pairs.map(|(i, j)| {
        let km = 100.0 * i.abs_diff(j) as f64;
        format!("t{i},t{j},{},{km}\n", (1e9 / km * (0.5 + rng.f64())).round())
    });
    format!("o,d,flow,km\n{}", lines.collect::<String>())
}

#[test]
fn overdispersed_flows_keep_their_robust_interval_and_get_a_warning() {
    let desk = Desk::new(&[("money.csv", &money())]);
    let line = format!("recover money.csv {LONG} --exclude-diagonal");
    let report = desk.solved(&format!("{line} --cost linear --features log(km) --bootstrap 50"));
    let slope = &report["coefficients"][0];
    let [estimate, error] =
        ["estimate", "robust_std_error"].map(|name| slope[name].as_f64().unwrap());
    assert_near(slope["interval"][0].clone(), estimate - 1.959964 * error, 1e-6);
    assert_near(slope["interval"][1].clone(), estimate + 1.959964 * error, 1e-6);
    assert!(report["warnings"].to_string().contains("overdispersed"));

    let report = desk.solved(&format!("{line} --std-errors errors.csv"));
    assert!(report["warnings"].to_string().contains("standard errors are too narrow"));
}

#[test]
fn the_intervals_of_a_sparse_table_list_its_pairs() {
    let flows = "o,d,flow\na,a,90\nb,b,80\nc,c,70\na,b,20\nb,a,30\nb,c,25\nc,b,15\n";
    let desk = Desk::new(&[("chain.csv", flows)]);
    let line = format!("recover chain.csv {LONG} --bootstrap 50 --intervals");
    for rest in ["dense.csv", "dense.npy", "sparse.csv --sparse", "sparse.npy --sparse"] {
        assert_eq!(desk.run(&format!("{line} {rest}")).code, 0);
    }
    let finite = |name: &str| -> Vec<(String, f64)> {
        let text = desk.text(name);
        let lines = text.lines().skip(1).map(|line| line.rsplit_once(',').unwrap());
        let uppers = lines.map(|(start, upper)| (start[..3].into(), upper.parse::<f64>().unwrap()));
        uppers.filter(|line| line.1.is_finite()).collect()
    };
    assert_eq!((desk.text("sparse.csv").lines().count(), finite("sparse.csv").len()), (8, 7));
    for (sparse, dense) in finite("sparse.csv").into_iter().zip(finite("dense.csv")) {
        assert_eq!(sparse.0, dense.0);
        assert_near(sparse.1, dense.1, 1e-7);
    }
    let (sparse, dense) = (desk.npy("sparse.npy"), desk.npy("dense.npy"));
    assert_eq!(sparse.0, dense.0);
    assert!(sparse.1.iter().zip(&dense.1).all(|(a, b)| a == b || (a - b).abs() < 1e-7));
}

#[test]
fn beta_without_its_regularizer_is_ignored_with_a_warning() {
    let desk = Desk::new(&[]);
    let plain = desk.solved("recover mobility.csv");
    let report = desk.solved("recover mobility.csv --beta 0.8");
    assert_eq!(report["deviance"], plain["deviance"]);
    assert!(report["warnings"].to_string().contains("add --reg beta"));
    assert!(desk.run("check mobility.csv --beta 0.5").err.contains("add --reg beta"));
    assert!(!desk.run("recover mobility.csv --reg beta --beta 0.5").err.contains("ignored"));
}
