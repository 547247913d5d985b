//! Bad usage and input: exit code 2, a message that names the place, and no file touched.

use crate::support::Desk;

#[test]
fn bad_input_is_named_and_touches_nothing() {
    let many: String = (0..60_000).map(|k| format!("t{k},t{},1\n", k + 1)).collect();
    let desk = Desk::new(&[
        ("out.csv", "precious"),
        ("negative.csv", ",a,b\na,1,-2\nb,3,4\n"),
        ("infinite.csv", "1,2\ninf,4\n"),
        ("ragged.csv", "1,2\n3\n"),
        ("empty.csv", ""),
        ("wide.csv", "1,2,4\n4,5,6\n"),
        ("many.csv", &format!("i,j,n\n{many}")),
        ("gap.csv", "i,j,n,km\na,x,3,1\na,y,2,2\nb,x,5,3\n"),
        ("closed.csv", "0,inf\ninf,0\n"),
        ("one_two.csv", "1\n2\n"),
        ("two_one.csv", "2\n1\n"),
        ("hundred.csv", "40\n60\n"),
        ("more.csv", "50\n51\n"),
    ]);
    desk.write_npy("short.npy", "(90000, 90000)", &[1.0; 4]);
    let trade = "recover trade.csv --from exporter --to importer";
    let refusals = [
        ("recover negative.csv", "row 'a', column 'b'"),
        ("recover infinite.csv", "row 2, column 1"),
        ("recover negative.csv --drop a,b", "drop fewer types"),
        ("recover ragged.csv", "line 2"),
        ("recover empty.csv", "empty"),
        ("recover wide.csv", "2×3"),
        ("recover nowhere.csv", "nowhere.csv"),
        ("recover short.npy", "promises"),
        ("recover many.csv --from i --to j --value n --cost metric", "GB of memory"),
        (
            "recover gap.csv --from i --to j --value n --cost linear --features km",
            "--absent unobserved",
        ),
        ("recover mobility.csv --gamma 0", "gamma"),
        ("recover mobility.csv --gamma -1e-3", "gamma"),
        ("recover mobility.csv --reg beta --beta 1.5", "beta"),
        ("recover mobility.csv --cost linear", "--features"),
        ("recover mobility.csv --fitted nowhere/fit.csv", "--fitted"),
        ("recover mobility.csv --fitted mobility.csv", "an input"),
        ("recover mobility.csv --plot picture.gif", ".svg or .png"),
        ("recover trade.csv", "--from"),
        (&format!("{trade} --value tonnes"), "'flow'"),
        (
            &format!(
                "{trade} --value flow --group year --pool --exclude-diagonal --cost linear --features year"
            ),
            "differs",
        ),
        ("forward closed.csv --rows one_two.csv --cols two_one.csv", "no plan exists"),
        (
            "forward closed.csv --rows hundred.csv --cols more.csv",
            "100 and the column marginal to 101",
        ),
    ];
    let files = desk.0.path().read_dir().unwrap().count();
    for (line, words) in refusals {
        let ran = desk.run(&format!("{line} -o out.csv --report report.json"));
        assert!(ran.code == 2 && ran.err.contains(words), "{line}: {} {}", ran.code, ran.err);
        assert_eq!(
            (desk.text("out.csv").as_str(), desk.0.path().read_dir().unwrap().count()),
            ("precious", files),
            "{line}"
        );
    }
}

#[test]
fn without_an_adapter_only_the_gpu_backend_fails() {
    let run = |line: &str| {
        Desk::new(&[])
            .command(line)
            .current_dir(env!("CARGO_MANIFEST_DIR"))
            .env("WGPU_BACKEND", "noop")
            .output()
            .unwrap()
    };
    let refused = run("recover examples/data/mobility.csv --backend gpu");
    assert!(
        refused.status.code() == Some(2)
            && String::from_utf8_lossy(&refused.stderr).contains("backend")
    );
    assert!(run("recover examples/data/mobility.csv").status.success());
    assert!(String::from_utf8_lossy(&run("devices").stdout).contains("no GPU adapter"));
}
