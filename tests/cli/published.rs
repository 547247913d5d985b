//! Published results on public data, each from one command on the file as it is.

use std::path::PathBuf;

use crate::support::{Desk, assert_near};

fn data() -> PathBuf {
    PathBuf::from(std::env::var_os("INVOT_SHARED").expect("INVOT_SHARED names the shared folder"))
        .join("data")
}

fn on_each_backend(test: impl Fn(&Desk, &dyn Fn(&str) -> serde_json::Value)) {
    let desk = Desk::new(&[]);
    desk.copy_from(&data());
    for backend in ["cpu", "gpu"] {
        test(&desk, &|line| {
            let mut report = desk.report(
                &format!("recover {line} --backend {backend} -o cost.csv --fitted fitted.csv"),
                0,
            );
            assert_eq!(report["backend"], backend);
            report["problems"][0].take()
        });
    }
}

fn infinite_pairs(desk: &Desk) -> usize {
    desk.cells("cost.csv").iter().filter(|cell| cell.2 == f64::INFINITY).count() / 2
}

#[test]
#[ignore = "needs the shared folder: set INVOT_SHARED"]
fn quasi_symmetry_of_migration_and_mobility() {
    on_each_backend(|desk, solve| {
        let agresti = solve("agresti_migration.csv");
        assert_near(agresti["deviance"].clone(), 2.985962, 1e-6);
        assert_near(desk.cell("cost.csv", "NE", "MW"), 4.903755, 1e-6);
        let hauser = solve("hauser_mobility.csv --from Father --to Son --value Freq");
        assert_near(hauser["deviance"].clone(), 27.447935, 1e-6);
        assert_eq!([&agresti["degrees_of_freedom"], &hauser["degrees_of_freedom"]], [3, 6]);
    });
}

#[test]
#[ignore = "needs the shared folder: set INVOT_SHARED"]
fn sparse_commuting_and_migration() {
    on_each_backend(|desk, solve| {
        assert_near(
            solve("ny_commuting.csv --from origin --to destination --value flow")["deviance"]
                .clone(),
            68871.2225,
            1e-3,
        );
        assert_eq!(infinite_pairs(desk), 671);
        assert_near(desk.cell("cost.csv", "36061", "36047"), 1.647443, 1e-6);
        assert_near(
            desk.cells("fitted.csv").iter().map(|cell| cell.2).sum::<f64>(),
            8_831_941.0,
            0.01,
        );

        let states = solve(
            "us_migration_2019.csv --from source_id --to destination_id --value estimate --exclude-diagonal",
        );
        assert_near(states["deviance"].clone(), 399387.257, 1e-3);
        assert_eq!(infinite_pairs(desk), 39);

        let sheet = desk.run("recover us_migration_2021_sheet.csv");
        assert!(sheet.code == 2 && sheet.err.contains("several header rows"), "{}", sheet.err);
    });
}

#[test]
#[ignore = "needs the shared folder: set INVOT_SHARED"]
fn gravity_models() {
    on_each_backend(|_, solve| {
        let line = "austria_migration.csv --from Origin --to Destination --value Data --cost linear --features Dij";
        assert_near(solve(line)["coefficients"][0]["estimate"].clone(), 0.00191958, 1e-8);
        let austria = solve(&format!("{line} --exclude-diagonal"));
        assert_near(austria["deviance"].clone(), 9360.482, 1e-3);
        for (field, expected, tolerance) in [
            ("estimate", 0.00791533, 1e-8),
            ("std_error", 5.062412e-5, 1e-10),
            ("robust_std_error", 6.992700e-4, 1e-9),
        ] {
            assert_near(austria["coefficients"][0][field].clone(), expected, tolerance);
        }

        let trade = solve(
            "wto_trade.csv --from exporter --to importer --value trade --group year --pool --exclude-diagonal --cost linear --features log(dist),cntg,lang,clny",
        );
        for (k, (estimate, error)) in [
            (0.840927, 0.013271),
            (-0.437443, 0.033611),
            (-0.247477, 0.031954),
            (0.222490, 0.044978),
        ]
        .into_iter()
        .enumerate()
        {
            assert_near(trade["coefficients"][k]["estimate"].clone(), estimate, 1e-6);
            assert_near(trade["coefficients"][k]["robust_std_error"].clone(), error, 1e-6);
        }
    });
}

#[test]
#[ignore = "needs the shared folder: set INVOT_SHARED"]
fn the_affinity_of_dupuy_and_galichon() {
    on_each_backend(|desk, solve| {
        let couples = solve(
            "--cost bilinear --matched --standardize --row-features couples_men.csv --col-features couples_women.csv",
        );
        assert_near(couples["affinity"][0][0].clone(), 0.5609, 5e-5);
        let shares = [27.98, 16.60, 14.20, 10.07, 9.18, 8.51, 6.24, 4.14, 2.09, 0.99];
        for (k, share) in shares.into_iter().enumerate() {
            assert_near(couples["saliency"][k].clone(), share, 0.005);
        }
        for (k, (row, col, published)) in
            desk.cells("couples_affinity_published.csv")[..100].iter().enumerate()
        {
            // The file has lost the sign of this entry.
            let expected = if (&**row, &**col) == ("BMIm", "riskyw") { -0.01 } else { *published };
            assert_near(couples["affinity"][k / 10][k % 10].clone(), expected, 0.005);
        }
    });
}

#[test]
#[ignore = "needs the shared folder: set INVOT_SHARED"]
fn marriage_cross_validation() {
    let scores = crate::folds::cross_validate(&data()).unwrap();
    for (found, expected) in [scores.model, scores.independence]
        .concat()
        .into_iter()
        .zip([0.000898, 0.000562, 0.000923, 0.000592])
    {
        assert_near(found, expected, 1e-6);
    }
}

#[test]
#[ignore = "needs the shared folder: set INVOT_SHARED"]
fn a_map_of_friendship_between_occupations() {
    let desk = Desk::new(&[]);
    desk.copy_from(&data());
    let fit = desk.solved("recover friend.csv --cost euclidean --rank 2 --exclude-diagonal");
    assert_near(fit["deviance"].clone(), 1006.9068, 1e-4);
    assert_eq!(fit["degrees_of_freedom"], 810);
}

#[test]
#[ignore = "needs the shared folder: set INVOT_SHARED"]
fn distances_between_the_zones_of_barcelona() {
    let desk = Desk::new(&[]);
    desk.copy_from(&data());
    let line = "recover barcelona_trips.csv --from o --to d --value n --cost metric";
    assert_near(
        desk.solved(&format!("{line} --exclude-diagonal"))["deviance"].clone(),
        17388.2682,
        1e-4,
    );
    let (metric, euclidean) =
        (desk.solved(line), desk.solved(&line.replace("metric", "euclidean")));
    assert_eq!([&metric["status"], &euclidean["status"]], ["converged"; 2]);
}

#[test]
#[ignore = "needs the shared folder: set INVOT_SHARED"]
fn trade_agreements_and_clustered_errors() {
    let panel = "--from exporter --to importer --value trade --group year --pool --cost linear";
    let gravity = "--exclude-diagonal --cluster pair --features log(dist),cntg,lang,clny";
    on_each_backend(|_, solve| {
        for (options, k, estimate, error) in [
            ("--features rta --pair-effects symmetric --cluster pair", 0, -0.557185, 0.102235),
            ("--features rta --pair-effects symmetric --cluster pair_id", 0, -0.557185, 0.102235),
            (
                "--features rta --pair-effects directed --cluster directed-pair",
                0,
                -0.567106,
                0.081497,
            ),
            (&format!("{gravity},rta"), 4, -0.190718, 0.065797),
        ] {
            let found = solve(&format!("wto_trade_rta.csv {panel} {options}"));
            assert_near(found["coefficients"][k]["estimate"].clone(), estimate, 1e-6);
            assert_near(found["coefficients"][k]["cluster_std_error"].clone(), error, 1e-6);
        }
        let found = solve(&format!("wto_trade.csv {panel} {gravity}"));
        for (k, error) in [0.031658, 0.083160, 0.076539, 0.116244].into_iter().enumerate() {
            assert_near(found["coefficients"][k]["cluster_std_error"].clone(), error, 1e-6);
        }
    });
}

#[test]
#[ignore = "needs the shared folder: set INVOT_SHARED"]
fn absorbed_features_leave_the_errors_of_both_trade_panels_alone() {
    let panel = "--from exporter --to importer --value trade --group year --pool --cost linear";
    on_each_backend(|_, solve| {
        let wto = "wto_trade_rta.csv --features log(dist),rta,cntg,lang,clny";
        let world =
            "world_trade_panel.csv.gz --absent unobserved --pair-effects symmetric --cluster pair";
        for (options, k, estimate, error) in [
            (format!("{wto} --pair-effects symmetric --cluster pair"), 1, -0.557185, 0.102235),
            (
                format!("{wto} --pair-effects directed --cluster directed-pair"),
                1,
                -0.567106,
                0.081497,
            ),
            (format!("{wto} --pair-effects directed --cluster pair"), 1, -0.567106, 0.103512),
            (format!("{world} --features log(year),fta"), 1, -0.126502, 0.044655),
        ] {
            let found = solve(&format!("{options} {panel}"));
            assert_near(found["coefficients"][k]["estimate"].clone(), estimate, 1e-6);
            assert_near(found["coefficients"][k]["cluster_std_error"].clone(), error, 1e-6);
        }
    });
}

#[test]
#[ignore = "needs the public data in INVOT_SHARED"]
fn agrestis_standard_errors() {
    on_each_backend(|desk, solved| {
        solved("agresti_migration.csv --std-errors errors.npy");
        let expected = [0.073406, 0.045692, 0.074715, 0.038822, 0.047389, 0.042907];
        for (cell, expected) in [1, 2, 3, 6, 7, 11].into_iter().zip(expected) {
            assert_near(desk.npy("errors.npy").1[cell], expected, 5e-7);
        }
    });
}

#[test]
#[ignore = "needs the public data in INVOT_SHARED"]
fn exports_with_no_borders() {
    on_each_backend(|desk, solved| {
        let panel = desk.text("wto_trade_rta.csv");
        let lines = panel.lines().map(|line| line.split(',').collect::<Vec<_>>());
        let year: Vec<_> = lines.filter(|cells| cells[2] == "2006").collect();
        for (name, has_borders) in [("now.csv", true), ("open.csv", false)] {
            let line = |cells: &Vec<&str>| {
                let border = u8::from(has_borders && cells[0] != cells[1]);
                format!("{},{},{},{border}\n", cells[0], cells[1], cells[4..7].join(","))
            };
            let lines: String = year.iter().map(line).collect();
            desk.write(name, format!("a,b,trade,dist,cntg,border\n{lines}").as_bytes());
        }
        let fit = solved(
            "now.csv --from a --to b --value trade --cost linear --features log(dist),cntg,border --predict open.csv --predicted predicted.csv",
        );
        for (k, expected) in [0.791288, -0.673646, 2.474450].into_iter().enumerate() {
            assert_near(fit["coefficients"][k]["estimate"].clone(), expected, 5e-7);
        }
        let [old, new] = ["fitted.csv", "predicted.csv"].map(|name| desk.cells(name));
        let published = desk.cells("wto_no_borders_published.csv");
        assert_eq!(published.len(), 69);
        for (country, _, change) in published {
            let exports = |cells: &[(String, String, f64)]| -> f64 {
                cells
                    .iter()
                    .filter(|cell| cell.0 == country && cell.1 != country)
                    .map(|cell| cell.2)
                    .sum()
            };
            assert_near(100.0 * (exports(&new) / exports(&old) - 1.0), change, 0.01);
        }
    });
}
