//! Sparse tables through the command.

use std::fmt::Write;

use crate::support::{Desk, assert_near};

const LONG: &str = "--from o --to d --value n";
/// Type c only sends, e has no flow, and one line repeats a pair.
const MOVES: &str = "o,d,n\na,a,50\na,b,7\nb,a,3\nb,b,40\nb,d,2\nd,b,6\nd,a,1\nd,d,30\nc,a,4\nc,c,9\ne,e,0\na,b,1\n";

/// The lines of a long file under its header, each as its labels and its value.
fn lines(desk: &Desk, name: &str, header: &str) -> Vec<(String, f64)> {
    let text = desk.text(name);
    assert_eq!(text.lines().next(), Some(header));
    let cells = text.lines().skip(1).map(|line| line.rsplit_once(',').unwrap());
    cells.map(|(pair, value)| (pair.into(), value.parse().unwrap())).collect()
}

#[test]
fn sparse_writes_the_dense_answer_for_the_pairs_with_flow() {
    let desk = Desk::new(&[("moves.csv", MOVES)]);
    let solve = |more: &str| desk.report(&format!("recover moves.csv {LONG} {more}"), 0);
    let dense = solve("-o cost.csv --fitted fit.csv");
    let sparse = solve("--sparse -o pairs.csv --fitted flows.csv");
    assert_eq!(sparse["notes"], dense["notes"]);
    let (dense, sparse) = (&dense["problems"][0], &sparse["problems"][0]);
    for field in ["status", "warnings", "degrees_of_freedom"] {
        assert_eq!(sparse[field], dense[field]);
    }
    assert_near(sparse["deviance"].clone(), dense["deviance"].as_f64().unwrap(), 1e-9);
    for (long, wide) in [("pairs.csv", "cost.csv"), ("flows.csv", "fit.csv")] {
        let cells = lines(&desk, long, "from,to,value");
        assert_eq!(cells.len(), 4 + 2 * 4);
        for (pair, value) in cells {
            let expected = desk.cell(wide, &pair[..1], &pair[2..]);
            assert!(value == expected || (value - expected).abs() < 1e-8, "{pair} of {long}");
        }
    }
    solve("--sparse -o cost.npy");
    assert_eq!(desk.npy("cost.npy").0, [5, 5]);
    let summary = |more: &str| desk.run(&format!("recover moves.csv {LONG}{more}")).out;
    assert_eq!(
        summary(" --sparse").split_once('\n').unwrap().1,
        summary("").split_once('\n').unwrap().1
    );
}

#[test]
fn groups_matrices_and_other_costs_are_written_long_too() {
    let desk = Desk::new(&[]);
    let trade = "trade.csv --from exporter --to importer --value flow --exclude-diagonal --sparse";
    desk.solved(&format!("recover {trade} --group year -o years.csv"));
    assert_eq!(lines(&desk, "years.csv", "group,from,to,value").len(), 2 * 8 * 7);
    for cost in ["symmetric", "metric"] {
        desk.solved(&format!("recover mobility.csv --cost {cost} --sparse -o long.csv"));
        desk.solved(&format!("recover mobility.csv --cost {cost} -o wide.csv"));
        let (long, wide) = (lines(&desk, "long.csv", "from,to,value"), desk.cells("wide.csv"));
        assert_eq!(long.len(), wide.len());
        long.iter().zip(wide).for_each(|(long, wide)| assert_near(long.1, wide.2, 1e-7));
    }
}

#[test]
fn a_table_too_large_to_be_dense_goes_sparse_and_says_so() {
    let n = 70_000;
    let (mut long, mut market) = (
        "o,d,n\n".to_string(),
        format!("%%MatrixMarket matrix coordinate real general\n{n} {n} {}\n", 2 * n),
    );
    for (i, j, count) in (1..=n)
        .flat_map(|i| [(i, i, 32), (i, if i % 2 == 1 { i + 1 } else { i - 1 }, 2 + 6 * (i % 2))])
    {
        writeln!(long, "{i},{j},{count}").unwrap();
        writeln!(market, "{i} {j} {count}").unwrap();
    }
    let desk = Desk::new(&[("long.csv", &long), ("flows.mtx", &market)]);
    for table in [format!("long.csv {LONG}"), "flows.mtx".into()] {
        let ran = desk.run(&format!("recover {table} -o cost.csv"));
        assert!(
            ran.code == 0 && ran.err.contains("39.2 GB") && ran.err.contains("kept sparse"),
            "{}",
            ran.err
        );
        let cells = lines(&desk, "cost.csv", "from,to,value");
        assert_eq!((cells.len(), &*cells[1].0), (2 * n, "1,2"));
        assert_near(cells[1].1, 8f64.ln(), 1e-8);
    }
    for choice in ["--cost metric", "--lambda 0.1", "--absent unobserved"] {
        let ran = desk.run(&format!("recover flows.mtx {choice}"));
        assert!(
            ran.code == 2 && ran.err.contains("cannot be sparse") && ran.err.contains("39.2 GB"),
            "{}",
            ran.err
        );
    }
}

#[test]
fn a_zero_that_marks_holes_also_marks_the_cells_that_are_not_stored() {
    let entries = "1 1 50\n1 2 8\n1 3 3\n2 1 6\n2 2 70\n2 3 9\n3 2 11\n3 3 40\n";
    let market = format!("%%MatrixMarket matrix coordinate real general\n3 3 8\n{entries}");
    let desk = Desk::new(&[("t.mtx", &market), ("t.csv", "50,8,3\n6,70,9\nNA,11,40\n")]);
    let deviance = |line: &str| desk.solved(line)["deviance"].as_f64().unwrap();
    assert_near(deviance("recover t.mtx --missing 0 --sparse"), deviance("recover t.csv"), 1e-8);
}
