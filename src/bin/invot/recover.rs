//! `invot recover`.

use std::path::{Path, PathBuf};

use clap::Args;
use invot::front::output::{self, Staged};
use invot::front::{Beginning, Cost, Fit, Request, export, file};
use invot::{Method, PairEffects, Result};

use crate::console::{self, Ending};
use crate::inference::{Inference, Inferred};
use crate::options::{LongForm, Reading, Regularization, Reporting, Running};
use crate::outputs::Outputs;
use crate::{progress, summary};

#[derive(Args)]
pub struct Arguments {
    /// Counts as CSV, a workbook, Parquet, Matrix Market or .npy; a .npy of shape (B, m, n) is a batch
    #[arg(required_unless_present = "matched", conflicts_with = "matched")]
    table: Option<PathBuf>,
    /// symmetric, free, metric, euclidean, bilinear or linear [default: symmetric, or bilinear with --matched]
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
    /// The dimensions of a Euclidean cost's points, or the rank of a bilinear cost's affinity
    #[arg(long, value_name = "R")]
    rank: Option<usize>,
    /// The fixed diagonal of a symmetric cost
    #[arg(long, value_name = "FILE")]
    diagonal: Option<PathBuf>,
    /// Treat the diagonal cells as unobserved
    #[arg(long)]
    exclude_diagonal: bool,
    /// Keep the table sparse, and write CSV with a line for each pair that has flow [default: if the dense table would not fit]
    #[arg(long, conflicts_with = "matched")]
    sparse: bool,
    /// Fit one cost to all the tables of --group or of a .npy stack
    #[arg(long)]
    pool: bool,
    /// The pair features of a linear cost: columns such as a,log(b),a:b,C(c), or one .npy of shape (K, m, n) or (K, T, m, n)
    #[arg(long, value_name = "LIST|FILE")]
    features: Option<String>,
    /// Coordinates of the types (x, y, … or lat, lon), which make dist and log(dist) features
    #[arg(long, value_name = "FILE")]
    points: Option<PathBuf>,
    /// A free cost for each pair beside the features: none, symmetric or directed
    #[arg(long, default_value = "none")]
    pair_effects: PairEffects,
    /// Cluster the standard errors by one or two columns, or by pair, directed-pair, row, column or table
    #[arg(long, value_name = "LIST")]
    cluster: Vec<String>,
    /// Treat a pair with a missing feature as unobserved
    #[arg(long, requires = "features")]
    drop_incomplete: bool,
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
    /// Write the points of a Euclidean cost, as .csv or .npy
    #[arg(long, value_name = "FILE")]
    coordinates: Option<PathBuf>,
    /// Draw the cost, any map or coefficients, the fit and the convergence, as .svg or .png
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
    #[command(flatten)]
    inference: Inference,
    #[command(flatten)]
    reading: Reading,
}

impl Arguments {
    fn check_outputs(&self, outputs: &Outputs) -> Result<()> {
        self.coordinates.iter().try_for_each(|_| export::check_has_points(self.cost))?;
        let inputs =
            [&self.table, &self.diagonal, &self.row_features, &self.col_features, &self.points];
        let inputs =
            inputs.into_iter().flatten().map(PathBuf::as_path).chain(self.inference.inputs());
        // Not --start: writing the new cost over the last is how a run is continued.
        let inputs: Vec<&Path> = inputs.chain(self.features.as_ref().map(Path::new)).collect();
        let further = [
            ("--fitted", self.fitted.as_deref(), output::MATRIX),
            ("--coordinates", self.coordinates.as_deref(), output::MATRIX),
        ];
        outputs.check(&[&further[..], &self.inference.outputs()].concat(), &inputs)
    }

    fn request(&self) -> Request {
        // With a matrix, terms that name no file get the message that long form is needed.
        let is_file = |text: &&String| {
            self.long_form.from.is_none() && (Path::new(text).exists() || text.ends_with(".npy"))
        };
        let (files, terms): (Vec<_>, Vec<_>) = self.features.iter().partition(is_file);
        let named_start = self.start.to_str().and_then(|name| name.parse().ok());
        Request {
            table: self.table.as_ref().map(file),
            reading: (self.long_form.apply(self.reading.options()))
                .features(terms)
                .cluster(&self.cluster)
                .exclude_diagonal(self.exclude_diagonal)
                .sparse(self.sparse)
                .drop_incomplete(self.drop_incomplete),
            cost: self.cost,
            start: named_start.unwrap_or_else(|| Beginning::Cost(file(&self.start))),
            diagonal: self.diagonal.as_ref().map(file),
            pool: self.pool,
            features: files.into_iter().map(|path| (None, file(path))).collect(),
            row_features: self.row_features.as_ref().map(file),
            col_features: self.col_features.as_ref().map(file),
            standardize: self.standardize,
            rank: self.rank,
            matched: self.matched,
            bootstrap: self.inference.bootstrap,
            seed: self.inference.seed,
            pair_effects: self.pair_effects,
            points: self.points.as_ref().map(file),
        }
    }

    fn stage(&self, fit: &Fit, inferred: &Inferred) -> Result<Staged> {
        let mut staged = Staged::default();
        self.output.iter().try_for_each(|path| export::cost(&mut staged, path, fit))?;
        self.fitted.iter().try_for_each(|path| export::fitted(&mut staged, path, fit))?;
        self.coordinates.iter().try_for_each(|path| export::coordinates(&mut staged, path, fit))?;
        self.inference.stage(&mut staged, fit, inferred)?;
        Ok(staged)
    }
}

pub fn run(arguments: &Arguments) -> Result<Ending> {
    let outputs = Outputs {
        main: arguments.output.as_deref(),
        plot: arguments.plot.as_deref(),
        report: arguments.reporting.report.as_deref(),
    };
    arguments.check_outputs(&outputs)?;
    let (settings, inputs) = console::with_notes(|notes| -> Result<_> {
        Ok((arguments.regularization.settings(notes)?, arguments.request().read(notes)?))
    })?;
    let settings = arguments.running.apply(settings);
    let settings = settings.lambda(arguments.lambda).l1(arguments.l1).method(arguments.method);
    let changes = arguments.inference.prepare(&inputs, &settings)?;
    let mut fit = progress::watch(&settings, inputs.count(), |settings| inputs.solve(settings))?;
    fit.results.ensure_some(false)?;
    let inferred = arguments.inference.run(&mut fit, changes, &settings)?;
    fit.is_hurried = progress::is_interrupted();
    let staged = arguments.stage(&fit, &inferred)?;
    outputs.deliver(staged, &fit, inferred.plans.as_ref(), || describe(&fit))?;
    Ok(arguments.inference.conclude(&fit, &inferred))
}

fn describe(fit: &Fit) -> Vec<String> {
    /// A larger batch gets only its headline.
    const DETAILED: usize = 8;
    let results = &fit.results;
    let mut lines = summary::headline(results);
    for (index, solution) in results.valid().filter(|_| results.each.len() <= DETAILED) {
        lines.extend(
            results
                .groups
                .iter()
                .flat_map(|groups| [String::new(), format!("Table {}", groups[index])]),
        );
        lines.extend(summary::solution(fit, index, solution));
        lines.extend(Inference::describe(fit, index));
    }
    lines
}
