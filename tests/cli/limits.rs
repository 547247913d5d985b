//! Caps on memory, and Ctrl-C in work that has no checkpoint.

use std::process::{Command, Output};

use crate::support::Desk;

/// Runs a line under `ulimit`, whose option and kilobytes are `cap`.
fn capped(desk: &Desk, cap: &str, line: &str) -> Output {
    let script = format!("ulimit {cap} && exec \"$0\" {line}");
    let mut shell = Command::new("sh");
    shell.current_dir(&desk.0).args(["-c", &script, env!("CARGO_BIN_EXE_invot")]);
    shell.output().unwrap()
}

fn files(desk: &Desk) -> Vec<String> {
    let entries = desk.0.path().read_dir().unwrap();
    let mut names: Vec<_> =
        entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

#[test]
fn under_any_cap_a_run_succeeds_or_exits_with_2_and_writes_nothing() {
    const TYPES: usize = 200;
    let (desk, mut rng) = (Desk::new(&[]), fastrand::Rng::with_seed(1));
    let gap = |cell: usize| (cell / TYPES).abs_diff(cell % TYPES) as f64 / TYPES as f64;
    let gaps: Vec<f64> = (0..TYPES * TYPES).map(gap).collect();
    let counts = gaps.iter().map(|gap| (90.0 * (-gap).exp() + 9.0 * rng.f64()).round());
    desk.write_npy("t.npy", "(200, 200)", &counts.collect::<Vec<_>>());
    desk.write_npy("gaps.npy", "(1, 200, 200)", &gaps);
    let before = files(&desk);
    for (kind, line) in [
        ("-v", "recover t.npy --cost linear --features gaps.npy --cluster row,column -o c.npy"),
        ("-d", "recover t.npy --fitted f.csv --bootstrap 3 --intervals i.csv --threads 2 -o c.npy"),
        ("-v", "recover mobility.csv --cost metric --plot p.png -o c.npy"),
    ] {
        // Below this the system cannot load the program, which then has no say.
        let can_start = |kilobytes: &usize| {
            let ran = capped(&desk, &format!("{kind} {kilobytes}"), "--version");
            matches!(ran.status.code(), Some(0 | 2))
        };
        let floor = (1..).map(|step| 2000 * step).find(can_start).unwrap();
        let mut refusals = 0;
        for kilobytes in (0..200).map(|step| floor + 1500 * step) {
            let ran = capped(&desk, &format!("{kind} {kilobytes}"), line);
            let message = String::from_utf8_lossy(&ran.stderr);
            if ran.status.success() {
                break;
            }
            assert_eq!(ran.status.code(), Some(2), "{line} in {kilobytes} kB: {message}");
            assert!(message.contains("raise the limit on memory"), "{message}");
            assert_eq!(files(&desk), before);
            refusals += 1;
        }
        assert!(refusals >= 2, "{line}");
        let cost = desk.npy("c.npy").1;
        assert_eq!(desk.run(line).code, 0);
        assert!(cost.iter().zip(desk.npy("c.npy").1).all(|(a, b)| (a - b).abs() < 1e-7));
        for name in files(&desk).iter().filter(|name| !before.contains(name)) {
            std::fs::remove_file(desk.0.path().join(name)).unwrap();
        }
    }
}

#[test]
#[cfg(feature = "gpu")]
fn a_driver_is_not_loaded_under_a_cap_that_would_crash_it() {
    let ran = capped(&Desk::new(&[]), "-v 500000", "recover mobility.csv --backend gpu");
    assert_eq!(ran.status.code(), Some(2));
    assert!(String::from_utf8_lossy(&ran.stderr).contains("a GPU's driver needs about"));
}

#[test]
fn ctrl_c_ends_work_that_has_no_checkpoint_and_leaves_no_file() {
    let desk = Desk::new(&[]);
    // Nobody reads this pipe, so the report would wait for ever, with the cost already staged.
    assert!(Command::new("mkfifo").arg(desk.0.path().join("pipe")).status().unwrap().success());
    let before = files(&desk);
    let mut child = desk.command("recover mobility.csv -o cost.csv --report pipe").spawn().unwrap();
    let is_staged = |name: &String| {
        let length = desk.0.path().join(name).metadata().map_or(0, |file| file.len());
        name.starts_with(".invot-") && length > 0
    };
    while !files(&desk).iter().any(is_staged) {
        assert!(child.try_wait().unwrap().is_none());
        std::thread::sleep(std::time::Duration::from_millis(10));
    }
    // SAFETY: this only signals the child, which has not been waited for.
    assert_eq!(unsafe { libc::kill(child.id() as i32, libc::SIGINT) }, 0);
    assert_eq!(child.wait().unwrap().code(), Some(1));
    assert_eq!(files(&desk), before);
}
