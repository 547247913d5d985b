//! Pair effects, clusters and points, from files.

use crate::support::{Desk, assert_near};

/// Flows that halve with a tariff, between three places on a line.
fn panel() -> String {
    let cells = (0..18).map(|k: usize| (k / 9, k / 3 % 3, k % 3));
    let line = |(year, i, j): (usize, usize, usize)| {
        let tariff = usize::from(year == 1 && i + j == 1);
        let flow = 640 >> (tariff + 2 * i.abs_diff(j));
        format!("{year},{},{},{tariff},{},{flow}\n", ["a", "b", "c"][i], ["a", "b", "c"][j], i + j)
    };
    "year,o,d,tariff,bloc,n\n".to_string() + &cells.map(line).collect::<String>()
}

const LONG: &str = "recover p.csv --from o --to d --value n --group year --pool --cost linear";

#[test]
fn a_panel_has_a_cost_for_each_table_and_a_regression_table() {
    let desk = Desk::new(&[("p.csv", &panel())]);
    let line = format!("{LONG} --features tariff --pair-effects symmetric --cluster bloc,year");
    let report = desk.solved(&format!("{line} -o cost.npy"));
    assert_near(report["coefficients"][0]["estimate"].clone(), 2f64.ln(), 1e-8);
    assert_eq!(report["cluster_counts"], serde_json::json!([5, 2]));
    let (shape, cost) = desk.npy("cost.npy");
    assert_eq!(shape, [2, 3, 3]);
    assert_near(cost[1], 4f64.ln(), 1e-8);
    assert_near(cost[10], 8f64.ln(), 1e-8);
    let summary = desk.run(&line).out;
    assert!(
        summary.contains("symmetric pairs") && summary.contains("bloc (5 clusters) and year"),
        "{summary}"
    );
}

#[test]
fn features_come_from_points_and_from_arrays_for_each_table() {
    let desk =
        Desk::new(&[("p.csv", &panel()), ("xy.csv", "place,x,y\nc,6,8\nz,1,1\na,0,0\nb,3,4\n")]);
    let found = desk.solved(&format!("{LONG} --features dist,tariff --points xy.csv"));
    assert_near(found["coefficients"][0]["estimate"].clone(), 4f64.ln() / 5.0, 1e-8);
    assert_near(found["coefficients"][1]["estimate"].clone(), 2f64.ln(), 1e-8);

    let tariffs: Vec<f64> = (0..18).map(|k| f64::from(k == 10 || k == 12)).collect();
    desk.write_npy(
        "tables.npy",
        "(2, 3, 3)",
        &tariffs.iter().map(|tariff| 8.0 - 4.0 * tariff).collect::<Vec<_>>(),
    );
    desk.write_npy("tariffs.npy", "(1, 2, 3, 3)", &tariffs);
    let found = desk.solved("recover tables.npy --pool --cost linear --features tariffs.npy");
    assert_near(found["coefficients"][0]["estimate"].clone(), 2f64.ln(), 1e-8);
    assert!(desk.run("recover tariffs.npy").err.contains("(B, m, n)"));
}

#[test]
fn distances_keep_their_place_among_dummies_and_their_products() {
    let desk = Desk::new(&[("p.csv", &panel()), ("xy.csv", "place,x,y\na,0,0\nb,3,4\nc,6,8\n")]);
    for terms in ["C(tariff),C(tariff):bloc,dist", "C(tariff),bloc:C(tariff),dist,bloc"] {
        let found = desk.solved(&format!("{LONG} --features {terms} --points xy.csv"));
        let distance = &found["coefficients"][2];
        assert_eq!(distance["name"], "dist", "{terms}");
        assert_near(distance["estimate"].clone(), 4f64.ln() / 5.0, 1e-8);
    }
}

#[test]
fn the_logarithm_of_zero_in_one_table_stays_out_of_the_others() {
    let years =
        "1,a,a,1,8\n1,a,b,2,4\n1,b,a,2,4\n1,b,b,1,8\n2,a,a,1,8\n2,a,b,0,NA\n2,b,a,2,4\n2,b,b,1,8\n";
    let desk = Desk::new(&[("p.csv", &format!("year,o,d,km,n\n{years}"))]);
    let found = desk.solved(&format!("{LONG} --features log(km)"));
    assert_near(found["coefficients"][0]["estimate"].clone(), 1.0, 1e-7);
}
