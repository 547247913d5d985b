//! `invot recover`.

mod inputs;

use std::borrow::Cow;
use std::path::{Path, PathBuf};

use clap::{Args, ValueEnum};
use invot::{Matrix, Method, Solution};

use self::inputs::Inputs;
use crate::failure::{Ending, Failure, Result};
use crate::io::output::{self, Staged};
use crate::io::report::{self, Results};
use crate::io::{self, plot, summary, write};
use crate::options::{LongForm, Reading, Regularization, Reporting, Running};
use crate::progress;

#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
enum Cost {
    Symmetric,
    Free,
    Metric,
    Euclidean,
    Bilinear,
    Linear,
}

#[derive(Args)]
pub struct Arguments {
    /// Counts as CSV, TSV, xlsx or .npy; a .npy of shape (B, m, n) is a batch
    #[arg(required_unless_present = "matched", conflicts_with = "matched")]
    table: Option<PathBuf>,
    /// The set of costs to choose from [default: symmetric, or bilinear with --matched]
    #[arg(long)]
    cost: Option<Cost>,
    /// auto, newton, ibcd, ibcd-gradient, alternating or closed-form
    #[arg(long, default_value = "auto")]
    method: Method,
    /// closed-form, zero, or a cost file
    #[arg(long, default_value = "closed-form")]
    start: PathBuf,
    /// The ridge penalty on potentials and cost
    #[arg(long, default_value_t = 0.0, allow_hyphen_values = true)]
    lambda: f64,
    /// The lasso penalty on linear or bilinear coefficients
    #[arg(long, default_value_t = 0.0, allow_hyphen_values = true)]
    l1: f64,
    /// The fixed diagonal of a symmetric cost
    #[arg(long, value_name = "FILE")]
    diagonal: Option<PathBuf>,
    /// Treat the diagonal cells as unobserved
    #[arg(long)]
    exclude_diagonal: bool,
    /// Fit one cost to all the tables of --group or of a .npy stack
    #[arg(long)]
    pool: bool,
    /// The pair features of a linear cost: columns such as a,b,log(c), or one .npy of shape (K, m, n)
    #[arg(long, value_name = "LIST|FILE")]
    features: Option<String>,
    /// The features of a bilinear cost, with a line for each row of the table
    #[arg(long, value_name = "FILE", requires = "col_features")]
    row_features: Option<PathBuf>,
    /// The same for the columns of the table
    #[arg(long, value_name = "FILE", requires = "row_features")]
    col_features: Option<PathBuf>,
    /// Centre bilinear features, and divide them by their sample standard deviation
    #[arg(long)]
    standardize: bool,
    /// No table: line k of the two feature files is one observed couple
    #[arg(long, requires = "row_features", conflicts_with_all = ["from", "pool"])]
    matched: bool,
    #[command(flatten)]
    regularization: Regularization,
    #[command(flatten)]
    long_form: LongForm,
    #[command(flatten)]
    running: Running,
    #[command(flatten)]
    reporting: Reporting,
    /// Write the cost, as .csv or .npy
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Write the fitted table in the input's units, as .csv or .npy
    #[arg(long, value_name = "FILE")]
    fitted: Option<PathBuf>,
    /// Draw the cost, the fit and the convergence, as .svg or .png
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
    #[command(flatten)]
    reading: Reading,
}

impl Arguments {
    fn cost(&self) -> Cost {
        self.cost.unwrap_or(if self.matched { Cost::Bilinear } else { Cost::Symmetric })
    }

    fn check(&self) -> Result<()> {
        let needs = [
            (Cost::Linear, "linear", "--features", self.features.is_some()),
            (
                Cost::Bilinear,
                "bilinear",
                "--row-features and --col-features",
                self.row_features.is_some(),
            ),
        ];
        for (cost, name, options, is_given) in needs {
            if is_given != (self.cost() == cost) {
                return Err(Failure::usage(format!(
                    "--cost {name} and {options} go together; give both or neither"
                )));
            }
        }
        let inputs = [&self.table, &self.diagonal, &self.row_features, &self.col_features]
            .into_iter()
            .flatten()
            .map(PathBuf::as_path);
        // Not --start: writing the new cost over the last is how a run is continued.
        let inputs: Vec<&Path> = inputs.chain(self.features.as_ref().map(Path::new)).collect();
        let outputs = [
            ("-o", self.output.as_ref(), output::MATRIX),
            ("--fitted", self.fitted.as_ref(), output::MATRIX),
            ("--plot", self.plot.as_ref(), output::PICTURE),
            ("--report", self.reporting.report.as_ref(), output::ANY),
        ];
        output::check(&outputs, &inputs)
    }
}

pub fn run(arguments: &Arguments) -> Result<Ending> {
    arguments.check()?;
    let settings = arguments.running.apply(arguments.regularization.settings()?);
    let settings = settings.lambda(arguments.lambda).l1(arguments.l1).method(arguments.method);
    let inputs = Inputs::read(arguments)?;
    let (tables, problems) = (&inputs.tables, inputs.problems(arguments)?);
    let solved = progress::watch(&settings, problems.len(), |settings| {
        invot::recover_batch(&problems, settings)
    });
    let results = Results::new(solved, tables.groups.as_deref().filter(|_| !arguments.pool))?;

    let mut staged = Staged::default();
    let solutions = || results.each.iter().map(|result| result.as_ref().ok());
    if let Some(path) = &arguments.output {
        let costs =
            solutions().map(|solution| solution.map(|solution| solution.cost().as_slice().into()));
        write::matrices(&mut staged, path, tables, results.groups, costs)?;
    }
    if let Some(path) = &arguments.fitted {
        let each = |solution: Option<&Solution>| {
            solution.map_or(vec![None], |solution| {
                solution.fitted_tables().into_iter().map(Some).collect()
            })
        };
        let fitted =
            solutions().flat_map(each).map(|table| table.map(Matrix::into_vec).map(Cow::Owned));
        write::matrices(&mut staged, path, tables, tables.groups.as_deref(), fitted)?;
    }
    if let (Some(path), Some((index, solution))) = (&arguments.plot, results.valid().next()) {
        if let Some(groups) = results.groups {
            io::say("note", &format!("the plot shows table {}", groups[index]));
        }
        plot::write(
            &mut staged,
            path,
            solution,
            tables,
            if arguments.pool { &tables.values } else { tables.slice(index) },
        )?;
    }
    if let Some(path) = &arguments.reporting.report {
        results.write_report(&mut staged, path, |index, solution| {
            report::recovery(
                solution,
                solution.and_then(|solution| {
                    invot::kkt_residual(&problems[index], &settings, solution).ok()
                }),
            )
        })?;
    }
    staged.commit()?;

    if arguments.output.is_none()
        && !arguments.reporting.report.as_deref().is_some_and(output::is_stdout)
    {
        let (mut lines, names) = (summary::headline(&results), tables.names_or_numbers());
        const DETAILED: usize = 8;
        for (index, solution) in results.valid().filter(|_| problems.len() <= DETAILED) {
            lines.extend(
                results
                    .groups
                    .into_iter()
                    .flat_map(|groups| [String::new(), format!("Table {}", groups[index])]),
            );
            lines.extend(summary::solution(solution, &names, &inputs.feature_names));
        }
        io::print(&lines)?;
    }
    Ok(results.conclude())
}
