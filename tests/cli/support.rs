use std::process::Command;

use serde_json::Value;

/// A scratch folder to run commands in, with a copy of the samples.
pub struct Desk(pub tempfile::TempDir);

pub struct Ran {
    pub code: i32,
    pub out: String,
    pub err: String,
}

impl Desk {
    pub fn new(files: &[(&str, &str)]) -> Self {
        let desk = Self(tempfile::tempdir().unwrap());
        desk.copy_from(concat!(env!("CARGO_MANIFEST_DIR"), "/examples/data").as_ref());
        files.iter().for_each(|(name, text)| desk.write(name, text.as_bytes()));
        desk
    }

    pub fn copy_from(&self, folder: &std::path::Path) {
        for file in folder.read_dir().unwrap().map(Result::unwrap) {
            self.write(file.file_name().to_str().unwrap(), &std::fs::read(file.path()).unwrap());
        }
    }

    pub fn write(&self, name: &str, bytes: &[u8]) {
        std::fs::write(self.0.path().join(name), bytes).unwrap();
    }

    pub fn bytes(&self, name: &str) -> Vec<u8> {
        std::fs::read(self.0.path().join(name)).unwrap()
    }

    pub fn text(&self, name: &str) -> String {
        String::from_utf8(self.bytes(name)).unwrap()
    }

    pub fn write_npy(&self, name: &str, shape: &str, values: &[f64]) {
        let fields = format!("{{'descr': '<f8', 'fortran_order': False, 'shape': {shape}, }}\n");
        let data: Vec<u8> = values.iter().flat_map(|value| value.to_le_bytes()).collect();
        self.write(
            name,
            &[
                b"\x93NUMPY\x01\x00",
                &(fields.len() as u16).to_le_bytes()[..],
                fields.as_bytes(),
                &data,
            ]
            .concat(),
        );
    }

    pub fn npy(&self, name: &str) -> (Vec<u64>, Vec<f64>) {
        let bytes = self.bytes(name);
        let file = npyz::NpyFile::new(bytes.as_slice()).unwrap();
        (file.shape().to_vec(), file.into_vec().unwrap())
    }

    /// The cells of a labelled CSV file, each with its row and column.
    pub fn cells(&self, name: &str) -> Vec<(String, String, f64)> {
        let mut reader = csv::Reader::from_path(self.0.path().join(name)).unwrap();
        let header = reader.headers().unwrap().clone();
        let row = |row: csv::StringRecord| {
            (1..row.len())
                .map(|j| (row[0].into(), header[j].into(), row[j].parse().unwrap_or(f64::NAN)))
                .collect::<Vec<_>>()
        };
        reader.records().map(Result::unwrap).flat_map(row).collect()
    }

    pub fn cell(&self, name: &str, row: &str, col: &str) -> f64 {
        self.cells(name).iter().find(|cell| (&*cell.0, &*cell.1) == (row, col)).unwrap().2
    }

    pub fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_invot"));
        command.current_dir(&self.0).args(line.split(' '));
        command
    }

    pub fn run(&self, line: &str) -> Ran {
        let output = self.command(line).output().unwrap();
        Ran {
            code: output.status.code().unwrap(),
            out: String::from_utf8(output.stdout).unwrap(),
            err: String::from_utf8(output.stderr).unwrap(),
        }
    }

    /// The report of a command that must end with `code`.
    #[track_caller]
    pub fn report(&self, line: &str, code: i32) -> Value {
        let ran = self.run(&format!("{line} --report -"));
        assert_eq!(ran.code, code, "{line}: {}", ran.err);
        serde_json::from_str(&ran.out).unwrap()
    }

    #[track_caller]
    pub fn solved(&self, line: &str) -> Value {
        self.report(line, 0)["problems"][0].take()
    }
}

#[track_caller]
pub fn assert_near(actual: impl Into<Value>, expected: f64, tolerance: f64) {
    approx::assert_abs_diff_eq!(actual.into().as_f64().unwrap(), expected, epsilon = tolerance);
}
