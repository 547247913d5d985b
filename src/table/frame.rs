//! Typed columns, as in a data frame or a Parquet file, read as lines or as a matrix.

use super::keys::Keys;
use super::labels::{clean, is_padding};
use super::notes::Intake;
use super::number::{self, Numbers};
use super::records::{Header, Kind, Lines, Query, Records};
use super::source::{Role, Source, distinct};
use super::stack::{Stack, ensure_room};
use super::{doubts, wide};
use crate::model::capacity;
use crate::model::error::Result;

/// One column of a frame.
#[derive(Clone, Debug)]
pub enum Column {
    /// Numbers, with NaN where one is missing.
    Numbers(Vec<f64>),
    /// Text, which is empty where it is missing.
    Text(Keys),
}

/// Hands over columns one at a time, so that those not in use cost nothing.
pub trait Columns: Send + Sync {
    /// The column at this position. Labels that are large integers should come as text.
    fn column(&self, position: usize, kind: Kind) -> std::result::Result<Column, String>;

    /// The bytes that unpacking a column takes beyond its codes or numbers.
    fn packed_size(&self, _position: usize) -> f64 {
        0.0
    }
}

impl Columns for Vec<Column> {
    fn column(&self, position: usize, _: Kind) -> std::result::Result<Column, String> {
        Ok(self[position].clone())
    }
}

/// Named columns of one length.
pub struct Frame {
    /// The file or argument, for messages.
    pub name: String,
    /// The names of the columns.
    pub header: Vec<String>,
    /// The number of rows.
    pub length: usize,
    /// The labels of the rows, if they are not in a column.
    pub index: Option<Vec<String>>,
    /// The columns.
    pub columns: Box<dyn Columns>,
}

impl Column {
    fn into_keys(self) -> Keys {
        match self {
            Self::Numbers(values) => Keys::of_numbers(&values),
            Self::Text(keys) => keys,
        }
    }

    fn push_to(&self, numbers: &mut Numbers, row: usize, intake: &Intake) {
        match self {
            Self::Numbers(values) => numbers.values.push(values[row]),
            Self::Text(keys) => {
                numbers.push(keys.label(row).trim_matches(is_padding), intake.reading)
            }
        }
    }
}

impl Frame {
    /// A file may hold far more rows than its size suggests.
    fn ensure_room(&self, positions: impl Iterator<Item = usize> + Clone) -> Result<()> {
        let unpacked = positions.clone().map(|k| self.columns.packed_size(k)).fold(0.0, f64::max);
        let doubles = (positions.count() + 1) as f64 * self.length as f64 + unpacked / 4.0;
        capacity::ensure(doubles, || format!("{}: reading {} rows", self.name, self.length))
    }

    fn column(&self, position: usize, kind: Kind, intake: &Intake) -> Result<Column> {
        let refuse = |cause| intake.error(format!("column '{}' {cause}", self.header[position]));
        let column = self.columns.column(position, kind).map_err(refuse)?;
        let length = match &column {
            Column::Numbers(values) => values.len(),
            Column::Text(keys) => keys.codes.len(),
        };
        if length == self.length {
            Ok(column)
        } else {
            Err(refuse(format!("has {length} rows of {}; save it again", self.length)))
        }
    }

    fn header(&self) -> Header {
        Header(self.header.iter().map(|name| clean(name)).collect())
    }

    /// The column that labels the rows, and the other columns that hold no numbers.
    fn layout(&self, columns: &[Column], role: Role, intake: &Intake) -> Result<wide::Layout> {
        let names = self.header().0;
        let is_text = |column: &Column| match column {
            Column::Numbers(_) => false,
            Column::Text(keys) => {
                wide::is_text_column(keys.levels.iter().map(|l| l.trim()), role, intake)
            }
        };
        let text: Vec<usize> = (0..columns.len()).filter(|&k| is_text(&columns[k])).collect();
        let texts = |k: usize| -> Result<Vec<String>> {
            let keys = self.column(k, Kind::Key, intake)?.into_keys();
            Ok((0..self.length).map(|row| clean(keys.label(row))).collect())
        };
        wide::Layout::new(&names, self.index.as_deref(), &text, texts, role, intake)
    }
}

impl Source for Frame {
    fn name(&self) -> String {
        self.name.clone()
    }

    fn stack(&self, role: Role, intake: &Intake) -> Result<Stack> {
        ensure_room(intake.name, 1, self.length, self.header.len())?;
        self.ensure_room(0..self.header.len())?;
        let columns = (0..self.header.len()).map(|k| self.column(k, Kind::Feature, intake));
        let columns = columns.collect::<Result<Vec<_>>>()?;
        let wide::Layout { row_labels, numeric } = self.layout(&columns, role, intake)?;
        let (rows, cols) = (self.length, numeric.len());
        if rows == 0 || cols == 0 {
            return Err(intake.error("there are no numbers, so the table is empty"));
        }
        if role == Role::Vector && cols > 1 {
            return Err(intake.error(format!(
                "this is {rows}×{cols}, not a vector; give one column of numbers"
            )));
        }
        let names: Vec<String> = numeric.iter().map(|&k| self.header[k].clone()).collect();
        let mut numbers = Numbers::new(rows * cols, true);
        for row in 0..rows {
            numeric.iter().for_each(|&k| columns[k].push_to(&mut numbers, row, intake));
        }
        let place =
            |cell: usize| format!("row {}, column '{}'", cell / cols + 1, names[cell % cols]);
        number::settle_marks(&mut [&mut numbers], b',', |_, cell| place(cell), intake)?;
        let shape = Stack {
            row_labels: row_labels.map(|labels| distinct(&labels, intake)).transpose()?,
            col_labels: (role != Role::Vector).then(|| distinct(&names, intake)).transpose()?,
            ..Stack::new(intake.name, rows, cols, Vec::new())
        };
        wide::fill(shape, numbers, role, place, intake)
    }

    fn records(&self, query: &Query, intake: &Intake) -> Result<Records> {
        let lines = Lines::of_frame(self.length);
        let mut records = Records { header: self.header(), lines, ..Records::default() };
        let wanted = query.resolve(&records.header, intake)?;
        self.ensure_room(wanted.iter().map(|own| own.0))?;
        for (position, kind) in wanted {
            match (self.column(position, kind, intake)?, kind) {
                (column, Kind::Key) => records.keys.push((position, column.into_keys())),
                (Column::Numbers(values), _) => {
                    if kind == Kind::Count {
                        doubts::refuse_lost_thousands(&values, intake)?;
                    }
                    records.numbers.push((position, kind, values.into()));
                }
                (column, _) => {
                    let mut numbers = Numbers::new(self.length, kind == Kind::Feature);
                    (0..self.length).for_each(|row| column.push_to(&mut numbers, row, intake));
                    records.numbers.push((position, kind, numbers));
                }
            }
        }
        records.finish(b',', intake)
    }
}
