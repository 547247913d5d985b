//! The options that several commands share.

use std::path::PathBuf;

use clap::Args;
use invot::front::{Notes, regularizer};
use invot::table::{self, Absent, Decimal, Labelling};
use invot::{Backend, Precision, Result, Settings};

#[derive(Args)]
#[command(next_help_heading = "Regularization")]
pub struct Regularization {
    /// entropy, burg, fermi-dirac, beta or quadratic, which is for `forward` and the free cost only
    #[arg(long, default_value = "entropy")]
    pub reg: String,
    /// The exponent of `--reg beta`, between 0 and 1 [default: 0.8]
    #[arg(long, allow_negative_numbers = true, value_parser = exponent)]
    beta: Option<f64>,
    /// The strength of the regularizer, above 0
    #[arg(long, default_value_t = 1.0, allow_hyphen_values = true)]
    pub gamma: f64,
    /// The residual at which a solve has converged [default: 1e-8, or 1e-4 in single precision]
    #[arg(long, allow_hyphen_values = true)]
    pub tol: Option<f64>,
}

fn exponent(text: &str) -> std::result::Result<f64, &'static str> {
    let beta = text.parse().ok().filter(|&beta| beta > 0.0 && beta < 1.0);
    beta.ok_or("beta must be strictly between 0 and 1")
}

impl Regularization {
    pub fn settings(&self, notes: &Notes) -> Result<Settings> {
        let settings =
            Settings::new().reg(regularizer(&self.reg, self.beta, notes)?).gamma(self.gamma);
        Ok(self.tol.into_iter().fold(settings, Settings::tol))
    }
}

#[derive(Args)]
#[command(next_help_heading = "Running")]
pub struct Running {
    /// auto, cpu, gpu or reference. auto never picks a software adapter
    #[arg(long, default_value = "auto")]
    pub backend: Backend,
    /// double, or single for a GPU run with no f64 steps on the host
    #[arg(long, default_value = "double")]
    precision: Precision,
    /// The most iterations for each problem [default: suits the method]
    #[arg(long)]
    max_iter: Option<usize>,
    /// CPU threads [default: all cores]
    #[arg(long)]
    threads: Option<usize>,
}

impl Running {
    pub fn apply(&self, settings: Settings) -> Settings {
        let settings = settings.backend(self.backend).precision(self.precision);
        let settings = self.max_iter.into_iter().fold(settings, Settings::max_iter);
        self.threads.into_iter().fold(settings, Settings::threads)
    }
}

#[derive(Args)]
#[command(next_help_heading = "Reading files")]
pub struct Reading {
    /// Further markers of an unobserved cell, such as d,-,-1
    #[arg(long, value_name = "LIST", value_delimiter = ',', allow_hyphen_values = true)]
    missing: Vec<String>,
    /// Types to leave out, such as World
    #[arg(long, value_name = "LABELS", allow_negative_numbers = true)]
    drop: Vec<String>,
    /// Match columns to rows by position, whatever their labels
    #[arg(long)]
    by_position: bool,
    /// Read rows and columns that look like totals as ordinary types
    #[arg(long)]
    keep_totals: bool,
    /// The decimal mark in text files: point or comma
    #[arg(long)]
    decimal: Option<Decimal>,
    /// The encoding of text files that are not Unicode, such as windows-1250
    #[arg(long)]
    encoding: Option<String>,
    /// Which labels the main matrix has: both, rows, columns or none
    #[arg(long)]
    labels: Option<Labelling>,
    /// The worksheet to read from a workbook that has several
    #[arg(long)]
    sheet: Option<String>,
}

impl Reading {
    pub fn options(&self) -> table::Reading {
        table::Reading::new()
            .missing(&self.missing)
            .drop(&self.drop)
            .by_position(self.by_position)
            .keep_totals(self.keep_totals)
            .decimal(self.decimal)
            .encoding(self.encoding.as_deref())
            .labels(self.labels)
            .sheet(self.sheet.as_deref())
            .progress(crate::progress::reading)
    }
}

#[derive(Args)]
#[command(next_help_heading = "Long form: a line for each pair")]
pub struct LongForm {
    /// The column of origins
    #[arg(long, value_name = "COL", requires_all = ["to", "value"])]
    pub from: Option<String>,
    /// The column of destinations
    #[arg(long, value_name = "COL", requires = "from")]
    to: Option<String>,
    /// The column of counts
    #[arg(long, value_name = "COL", requires = "from")]
    value: Option<String>,
    /// What a pair with no line is: zero or unobserved
    #[arg(long, default_value = "zero")]
    absent: Absent,
    /// Columns that split the lines into a table for each combination of their values
    #[arg(long, value_name = "COLS", requires = "from")]
    group: Vec<String>,
}

impl LongForm {
    pub fn apply(&self, reading: table::Reading) -> table::Reading {
        let reading = reading.absent(self.absent).group(&self.group);
        match (&self.from, &self.to, &self.value) {
            (Some(from), Some(to), Some(value)) => reading.long(from, to, value),
            _ => reading,
        }
    }
}

#[derive(Args)]
#[command(next_help_heading = "Output")]
pub struct Reporting {
    /// Write a JSON report; - is standard output
    #[arg(long, value_name = "FILE")]
    pub report: Option<PathBuf>,
}
