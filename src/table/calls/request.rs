//! The inputs and options of `recover`: which go together, and how they are read.

use std::str::FromStr;

use super::others::Others;
use super::recover::{Cost, Inputs};
use crate::driver::recover::sparse::Obstacle;
use crate::driver::uncertainty::bootstrap::Resampling;
use crate::model::error::{Error, Result};
use crate::model::features::PairEffects;
use crate::model::problem::Start;
use crate::model::regularizer::Regularizer;
use crate::table::clusters;
use crate::table::labelled::Table;
use crate::table::notes::{Intake, Notes};
use crate::table::point_terms::Terms;
use crate::table::reading::Reading;
use crate::table::source::{self, Input, Role};
use crate::table::stack::{Stack, Values};

/// The regularizer of this name, with a warning if it has no use for a `beta` that was given.
pub fn regularizer(name: &str, beta: Option<f64>, notes: &Notes) -> Result<Regularizer> {
    const DEFAULT_BETA: f64 = 0.8;
    let reg = Regularizer::from_name(name, beta.unwrap_or(DEFAULT_BETA))?;
    if beta.is_some() && !matches!(reg, Regularizer::Beta(_)) {
        Intake::new("beta", &Reading::new(), notes)
            .warn(format!("it is ignored under {name}; add --reg beta, or leave out --beta"));
    }
    Ok(reg)
}

/// Where the iteration begins.
#[derive(Default)]
pub enum Beginning {
    /// The closed form.
    #[default]
    ClosedForm,
    /// Zero potentials and cost.
    Zero,
    /// One cost, or one for each problem.
    Cost(Input),
}

impl FromStr for Beginning {
    type Err = Error;

    fn from_str(name: &str) -> Result<Self> {
        Ok(if matches!(name.parse()?, Start::Zero) { Self::Zero } else { Self::ClosedForm })
    }
}

/// The inputs and options of `recover`, other than its settings. Each is named as in the manual.
#[derive(Default)]
#[allow(missing_docs)]
pub struct Request {
    pub table: Option<Input>,
    pub reading: Reading,
    pub cost: Option<Cost>,
    pub start: Beginning,
    pub diagonal: Option<Input>,
    pub pool: bool,
    /// Pair features as matrices, each with its name. One with no name is a stack of features.
    pub features: Vec<(Option<String>, Input)>,
    pub row_features: Option<Input>,
    pub col_features: Option<Input>,
    pub standardize: bool,
    pub rank: Option<usize>,
    pub matched: bool,
    pub bootstrap: Option<usize>,
    pub seed: Option<u64>,
    pub pair_effects: PairEffects,
    pub points: Option<Input>,
}

impl Request {
    fn cost(&self) -> Cost {
        self.cost.unwrap_or(if self.matched { Cost::Bilinear } else { Cost::Symmetric })
    }

    fn check(&self) -> Result<()> {
        let has_features = !(self.features.is_empty() && self.reading.features.is_empty());
        let sides = [self.row_features.is_some(), self.col_features.is_some()];
        let refusal = if self.table.is_some() == self.matched {
            "give either a table or --matched"
        } else if has_features != (self.cost() == Cost::Linear) {
            "--cost linear and --features go together; give both or neither"
        } else if self.pair_effects == PairEffects::Directed && !self.pool {
            "--pair-effects directed would fit each table exactly; give several tables and --pool"
        } else if sides != [self.cost() == Cost::Bilinear; 2] || (self.matched && !sides[0]) {
            "--cost bilinear, --row-features and --col-features go together; give all or none"
        } else if self.seed.is_some() && self.bootstrap.is_none() {
            "--seed is for the resamples of --bootstrap; give both, or leave it out"
        } else {
            return Ok(());
        };
        Err(Error::setting(refusal))
    }

    /// Reads the inputs. What there is to tell goes to `notes`, even if this fails.
    pub fn read(&self, notes: &Notes) -> Result<Inputs> {
        self.check()?;
        let is_two_sided = match self.cost() {
            Cost::Symmetric | Cost::Metric | Cost::Euclidean => false,
            Cost::Free | Cost::Bilinear => true,
            Cost::Linear => self.pair_effects != PairEffects::Symmetric,
        };
        let terms = self.points.as_ref().map(|_| Terms::new(&self.reading.features)).transpose()?;
        let reading = Reading {
            may_be_sparse: true,
            has_points: terms.is_some(),
            features: terms
                .as_ref()
                .map_or_else(|| self.reading.features.clone(), Terms::of_columns),
            ..self.reading.clone().two_sided(is_two_sided)
        };
        let others = Others { reading: reading.secondary(), notes };
        let sides = [&self.row_features, &self.col_features].into_iter().flatten();
        let side_reading = if self.matched { &reading } else { &others.reading };
        let read_side =
            |side: &Input| source::read(&**side, Role::Features, side_reading, notes)?.single();
        let mut type_features = sides.map(read_side).collect::<Result<Vec<_>>>()?;
        let mut table = match &self.table {
            Some(source) => Table::observed(&**source, self.pool, &reading, notes)?,
            None => Table {
                clusters: clusters::of_matrices(&reading.cluster)?,
                ..Table::of(couples(&type_features), &reading)
            },
        };
        for (name, source) in &self.features {
            others.add_features(name.as_deref(), source, &mut table)?;
        }
        if reading.drop_incomplete && !self.features.is_empty() {
            table.stack = table.stack.into_dense(None)?;
            others.drop_incomplete(&mut table);
        }
        if let (Some(terms), Some(points)) = (&terms, &self.points) {
            let points =
                source::read(&**points, Role::Features, &others.reading, notes)?.single()?;
            terms.add_to(&mut table, points, &others.intake(""))?;
        }
        let mut feature_names = table.feature_names.clone();
        let sides = [(&table.stack.row_labels, 'u'), (&table.stack.col_labels, 'v')];
        for (features, (labels, prefix)) in type_features.iter_mut().zip(sides) {
            if !self.matched {
                features.align(labels, &None, &others.intake(""))?;
            }
            let counted = || (1..=features.cols).map(|k| format!("{prefix}{k}")).collect();
            feature_names.extend(features.col_labels.clone().unwrap_or_else(counted));
        }
        let diagonal = self
            .diagonal
            .as_ref()
            .map(|source| others.over(&table, source, Role::Vector)?.single());
        let inputs = Inputs {
            cost: self.cost(),
            shares_types: reading.shares_types(),
            // A cost from features is finite at every pair, with flow or not.
            is_sparse: reading.sparse || (table.stack.sparse.is_some() && self.points.is_none()),
            pair_effects: self.pair_effects,
            feature_names,
            type_features,
            diagonal: diagonal.transpose()?,
            start: self.start_cost(&table, &others)?,
            starts_at_zero: matches!(self.start, Beginning::Zero),
            pool: self.pool,
            standardize: self.standardize,
            rank: self.rank,
            matched: self.matched,
            table,
            resampling: self
                .bootstrap
                .map(|count| Resampling::new(count).seed(self.seed.unwrap_or(0))),
            reading: reading.clone(),
            notes: notes.to_vec(),
        };
        inputs.check_resampling().map(|()| inputs)
    }

    fn start_cost(&self, table: &Table, others: &Others) -> Result<Option<Stack>> {
        let Beginning::Cost(source) = &self.start else { return Ok(None) };
        let shape = (table.stack.rows, table.stack.cols);
        if table.stack.sparse.is_some() && !Obstacle::spares(shape) {
            return Err(Obstacle::start().refusal(table.stack.count(), shape));
        }
        let start = others.over(table, source, Role::Cost)?;
        match start.count() {
            count
                if count > 1
                    && ((self.pool && self.cost() != Cost::Linear)
                        || count != table.stack.count()) =>
            {
                Err(start.error(format!(
                    "there are {count} costs here; give one, or one for each problem"
                )))
            }
            _ => Ok(Some(start)),
        }
    }
}

/// The shape and labels of the table of couples, with no cells.
fn couples(features: &[Stack]) -> Stack {
    Stack {
        rows: features[0].rows,
        cols: features[1].rows,
        row_labels: features[0].row_labels.clone(),
        col_labels: features[1].row_labels.clone(),
        values: Values::default(),
        ..Stack::default()
    }
}
