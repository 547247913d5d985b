//! The options that several commands share.

use std::path::PathBuf;

use clap::{Args, ValueEnum};
use invot::{Backend, Precision, Regularizer, Settings};

use crate::failure::{Failure, Result};

#[derive(Args)]
#[command(next_help_heading = "Regularization")]
pub struct Regularization {
    /// The regularizer; quadratic is for `forward` and the free cost only
    #[arg(long, default_value = "entropy", value_parser = ["entropy", "burg", "fermi-dirac", "beta", "quadratic"])]
    pub reg: String,
    /// The exponent of `--reg beta`, between 0 and 1
    #[arg(long, default_value_t = 0.8, allow_negative_numbers = true)]
    beta: f64,
    /// The strength of the regularizer, above 0
    #[arg(long, default_value_t = 1.0, allow_hyphen_values = true)]
    pub gamma: f64,
    /// The residual at which a solve has converged [default: 1e-8, or 1e-4 in single precision]
    #[arg(long, allow_hyphen_values = true)]
    pub tol: Option<f64>,
}

impl Regularization {
    pub fn settings(&self) -> Result<Settings> {
        if !(self.beta > 0.0 && self.beta < 1.0) {
            return Err(Failure::usage(format!(
                "--beta is {}; it must be strictly between 0 and 1",
                self.beta
            )));
        }
        let settings =
            Settings::new().reg(Regularizer::from_name(&self.reg, self.beta)?).gamma(self.gamma);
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

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum Decimal {
    Point,
    Comma,
}

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub enum Labelling {
    Both,
    Rows,
    Columns,
    None,
}

#[derive(Args, Clone, Default)]
#[command(next_help_heading = "Reading files (only needed where a file is ambiguous)")]
pub struct Reading {
    /// The decimal mark in text files
    #[arg(long)]
    pub decimal: Option<Decimal>,
    /// The encoding of text files that are not Unicode, such as windows-1250
    #[arg(long)]
    pub encoding: Option<String>,
    /// Which labels the main matrix has
    #[arg(long)]
    pub labels: Option<Labelling>,
    /// The worksheet to read from a workbook that has several
    #[arg(long)]
    pub sheet: Option<String>,
    /// Read rows and columns that look like totals as ordinary types
    #[arg(long)]
    pub keep_totals: bool,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, ValueEnum)]
pub enum Absent {
    #[default]
    Zero,
    Unobserved,
}

#[derive(Args, Default)]
#[command(next_help_heading = "Long form: a line for each pair")]
pub struct LongForm {
    /// The column of origins
    #[arg(long, value_name = "COL", requires = "to")]
    pub from: Option<String>,
    /// The column of destinations
    #[arg(long, value_name = "COL", requires = "from")]
    pub to: Option<String>,
    /// The column of counts
    #[arg(long, value_name = "COL", requires = "from")]
    pub value: Option<String>,
    /// What a pair with no line is [default: zero]
    #[arg(long, requires = "from")]
    pub absent: Option<Absent>,
    /// A column that splits the lines into a table for each of its values
    #[arg(long, value_name = "COL", requires = "from")]
    pub group: Option<String>,
}

#[derive(Args)]
#[command(next_help_heading = "Output")]
pub struct Reporting {
    /// Write a JSON report; - is standard output
    #[arg(long, value_name = "FILE")]
    pub report: Option<PathBuf>,
}
