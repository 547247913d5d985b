//! Where a table comes from: a file, an array or a frame.

use super::doubts;
use super::labels::{self, clean};
use super::notes::{Intake, LONG_FORM_HINT, Notes, quoted};
use super::reading::Reading;
use super::records::{Query, Records};
use super::stack::Stack;
use crate::model::error::Result;

/// What a matrix is read for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// Observed counts, with types along both axes.
    Counts,
    /// A cost or a pair feature, with types along both axes.
    Cost,
    /// Types down the rows, and named features across.
    Features,
    /// A number for each type, as one column.
    Vector,
}

/// An input that can be read as a matrix or as lines.
pub trait Source: Send + Sync {
    /// The file or argument, for messages.
    fn name(&self) -> String;

    /// Reads it as matrices, with clean labels that do not repeat.
    fn stack(&self, role: Role, intake: &Intake) -> Result<Stack>;

    /// Reads the columns that `query` names.
    fn records(&self, query: &Query, intake: &Intake) -> Result<Records>;
}

/// Any source.
pub type Input = Box<dyn Source>;

/// Reads one of a call's other inputs, without the types that `drop` names.
pub(crate) fn read(
    source: &dyn Source,
    role: Role,
    reading: &Reading,
    notes: &Notes,
) -> Result<Stack> {
    let name = source.name();
    let intake = Intake::new(&name, reading, notes);
    let mut stack = source.stack(role, &intake)?.into_dense(None)?;
    let gone = |own: &Option<Vec<String>>| -> Vec<usize> {
        let is_dropped = labels::are_dropped(own.as_deref().unwrap_or_default(), reading);
        (0..is_dropped.len()).filter(|&k| is_dropped[k]).collect()
    };
    let cols = if role == Role::Features { Vec::new() } else { gone(&stack.col_labels) };
    stack.remove(&gone(&stack.row_labels), &cols);
    if role == Role::Vector {
        super::totals::drop_from_matrix(&mut stack, &intake)?;
    }
    Ok(stack)
}

/// Cleans the labels of an axis, and refuses one that repeats.
pub(crate) fn distinct(labels: &[String], intake: &Intake) -> Result<Vec<String>> {
    let labels: Vec<String> = labels.iter().map(|label| clean(label)).collect();
    let mut seen = crate::table::hashing::HashSet::default();
    match labels.iter().find(|label| !seen.insert(*label)) {
        Some(label) => Err(intake.error(format!(
            "{} is a repeated label; name each type once or, {LONG_FORM_HINT}",
            quoted(label)
        ))),
        None => Ok(labels),
    }
}

impl Source for Stack {
    fn name(&self) -> String {
        self.name.clone()
    }

    fn stack(&self, role: Role, intake: &Intake) -> Result<Stack> {
        if role == Role::Counts {
            doubts::refuse_lost_thousands(&self.values, intake)?;
            doubts::warn_of_coded_edges(self, intake);
        }
        let mut stack = self.clone();
        for labels in [&mut stack.row_labels, &mut stack.col_labels].into_iter().flatten() {
            *labels = distinct(labels, intake)?;
        }
        Ok(stack)
    }

    fn records(&self, _: &Query, intake: &Intake) -> Result<Records> {
        Err(intake.error("an array has no named columns; leave out --from, --to and --value"))
    }
}
