//! A table given as a matrix: its labels, its unobserved cells and its one list of types.

use super::hashing::HashSet;
use super::labels::{self, Strangers};
use super::notes::{Intake, listed};
use super::number::{self, Numbers, Site};
use super::reading::{Absent, Labelling};
use super::source::{Role, Source};
use super::sparse;
use super::stack::{Stack, Values, ensure_room};
use super::{doubts, subtotals, totals};
use crate::model::error::Result;

pub(crate) fn has_row_labels(labelling: Labelling) -> bool {
    matches!(labelling, Labelling::Both | Labelling::Rows)
}

/// Whether a cell can only be a label, given the markers and what the matrix is for.
pub(crate) fn is_word(text: &str, role: Role, intake: &Intake) -> bool {
    number::is_text(text)
        && !intake.reading.is_marker(text)
        && !(role == Role::Features && number::truth(text).is_some())
}

/// Whether the cells of a column are mostly words, as names are and suppressed counts are not.
pub(crate) fn is_text_column<'a>(
    texts: impl Iterator<Item = &'a str> + Clone,
    role: Role,
    intake: &Intake,
) -> bool {
    let filled = texts.filter(|text| !number::is_missing(text));
    let is_name =
        |text: &&str| is_word(text, role, intake) && text.chars().any(char::is_alphabetic);
    2 * filled.clone().filter(is_name).count() > filled.count()
}

/// Which columns under a header hold the labels of the rows, and which the numbers.
pub(crate) struct Layout {
    pub(crate) row_labels: Option<Vec<String>>,
    pub(crate) numeric: Vec<usize>,
}

impl Layout {
    /// `text` lists the columns of words, and `texts` reads any column.
    pub(crate) fn new(
        header: &[String],
        index: Option<&[String]>,
        text: &[usize],
        texts: impl Fn(usize) -> Result<Vec<String>>,
        role: Role,
        intake: &Intake,
    ) -> Result<Self> {
        let matches = |own: &[String]| labels::find(header, own).iter().flatten().count();
        let is_index = |k: usize| ["", "Unnamed: 0", "__index_level_0__"].contains(&&*header[k]);
        let (labels_first, mut candidates) =
            (intake.reading.labels.map(has_row_labels), Vec::new());
        // Parquet keeps the index of a frame in its last column.
        let is_end = |k: usize| k == 0 || k + 1 == header.len();
        for k in (0..header.len()).filter(|&k| is_end(k) || text.contains(&k) || is_index(k)) {
            let own = texts(k)?;
            let is_distinct = own.iter().collect::<HashSet<_>>().len() == own.len();
            let is_known = labels_first.filter(|_| k == 0);
            let found = matches(&own);
            if is_known
                .unwrap_or(text.contains(&k) || is_index(k) || (is_distinct && found == own.len()))
            {
                candidates.push(((is_distinct, found), k, own));
            }
        }
        let repeating = candidates.iter().filter(|candidate| !candidate.0.0 && candidate.0.1 == 0);
        let names_types =
            candidates.iter().any(|own| own.0.1 > 0) || index.is_some_and(|own| matches(own) > 0);
        if role == Role::Counts
            && labels_first.is_none()
            && !names_types
            && are_pairs(repeating.map(|own| &own.2))
        {
            return Err(intake.error(doubts::looks_long(Some(header))));
        }
        let of_index = index.map(|own| (true, matches(own)));
        let best = candidates.iter().rev().max_by_key(|candidate| candidate.0);
        let best = best.filter(|best| Some(best.0) > of_index);
        let row_labels = best.map(|best| best.2.clone()).or(index.map(<[String]>::to_vec));
        let chosen = best.map(|best| best.1);
        // A column that is named for a type holds its counts, whatever is written in it.
        let types = labels::find(row_labels.as_deref().unwrap_or_default(), header);
        let is_before_labels = |k: usize| chosen.is_some_and(|at| k < at && text.contains(&at));
        let is_skipped = |k: usize| {
            Some(k) != chosen
                && types[k].is_none()
                && (candidates.iter().any(|candidate| candidate.1 == k)
                    || (is_before_labels(k) && best.is_some_and(|best| best.0.1 > 0)))
        };
        let skipped: Vec<&String> =
            (0..header.len()).filter(|&k| is_skipped(k)).map(|k| &header[k]).collect();
        if !skipped.is_empty() && best.is_none_or(|best| best.0.0) {
            intake.note(format!(
                "skipped the column(s) {}, which hold labels or text",
                listed(&skipped)
            ));
        }
        let numeric = (0..header.len()).filter(|&k| Some(k) != chosen && !is_skipped(k)).collect();
        Ok(Self { row_labels, numeric })
    }
}

/// Whether there are several columns of labels, which together tell the lines apart.
fn are_pairs<'a>(columns: impl Iterator<Item = &'a Vec<String>>) -> bool {
    let columns: Vec<_> = columns.collect();
    let lines = columns.first().map_or(0, |column| column.len());
    let key = |line: usize| columns.iter().map(|column| &column[line]).collect::<Vec<_>>();
    columns.len() > 1 && (0..lines).map(key).collect::<HashSet<_>>().len() == lines
}

/// For each row, the column of the same type.
pub(crate) fn diagonal(stack: &Stack, intake: &Intake) -> Vec<Option<usize>> {
    match (&stack.row_labels, &stack.col_labels) {
        (Some(rows), Some(cols)) if !intake.reading.by_position => labels::find(cols, rows),
        _ => (0..stack.rows).map(|i| (stack.rows == stack.cols).then_some(i)).collect(),
    }
}

/// Puts `numbers` into `shape`, once no text is left among them.
pub(crate) fn fill(
    shape: Stack,
    numbers: Numbers,
    role: Role,
    place: impl Fn(usize) -> String,
    intake: &Intake,
) -> Result<Stack> {
    let is_dropped = |own: &Option<Vec<String>>, count: usize| -> Vec<bool> {
        own.as_ref()
            .map_or_else(|| vec![false; count], |own| labels::are_dropped(own, intake.reading))
    };
    let (rows, cols) =
        (is_dropped(&shape.row_labels, shape.rows), is_dropped(&shape.col_labels, shape.cols));
    let (own, is_pairs) = (diagonal(&shape, intake), matches!(role, Role::Counts | Role::Cost));
    let site = |cell: usize| match (cell / shape.cols, cell % shape.cols) {
        (i, j) if rows[i] || (cols[j] && is_pairs) => Site::Unused,
        (i, j) if own[i] != Some(j) || !is_pairs => Site::Used,
        _ if intake.reading.exclude_diagonal => Site::Unused,
        _ => Site::Diagonal,
    };
    numbers.refuse_strays(site, place, intake)?;
    let markers = intake.reading.marker_values();
    let mut negative =
        numbers.values.iter().filter(|&count| *count < 0.0 && !markers.contains(count));
    if let (Role::Counts, Some(count)) = (role, negative.next()) {
        intake.note(format!("if {count} marks an unobserved cell, name it with --missing"));
    }
    Ok(Stack { values: Values::new(numbers.values), ..shape })
}

/// Reads observed tables that are given as matrices.
pub(crate) fn read(source: &dyn Source, intake: &Intake) -> Result<Stack> {
    let mut stack = source.stack(Role::Counts, intake)?;
    let markers = intake.reading.marker_values();
    let is_sparse = match stack.sparse {
        // The cells that are not stored are then holes, which a sparse table cannot have.
        Some(_) if markers.contains(&0.0) => false,
        Some(_) => sparse::is_kept([stack.count(), stack.rows, stack.cols], intake)?,
        None => intake.reading.sparse && intake.reading.absent == Absent::Zero,
    };
    if !is_sparse {
        stack =
            stack.into_dense((intake.reading.absent == Absent::Unobserved).then_some(f64::NAN))?;
    }
    let is_dense = stack.sparse.is_none();
    if is_dense {
        doubts::refuse_long_form(&stack, intake)?;
    }
    if !markers.is_empty() {
        stack.mark_unobserved(&markers);
    }
    if intake.reading.by_position && stack.rows == stack.cols {
        stack.col_labels = stack.row_labels.clone().or(stack.col_labels);
    }
    drop_types(&mut stack, intake)?;
    if is_dense {
        totals::drop_from_matrix(&mut stack, intake)?;
    }
    if intake.reading.shares_types() {
        share_types(&mut stack, intake)?;
    }
    if !stack.is_array {
        doubts::warn_of_thousands(&stack.values, intake);
        subtotals::warn(&stack, intake);
    }
    let own = diagonal(&stack, intake);
    let cells = (0..stack.count()).flat_map(|index| {
        let stack = &stack;
        own.iter().enumerate().filter_map(move |(i, j)| Some(stack.at(index, i, (*j)?)))
    });
    if own.iter().flatten().count() >= 2 {
        doubts::note_empty_diagonal(cells, intake);
    }
    Ok(if is_sparse { stack.into_sparse() } else { stack })
}

fn drop_types(stack: &mut Stack, intake: &Intake) -> Result<()> {
    if intake.reading.drop.is_empty() {
        return Ok(());
    }
    if stack.names().is_none() {
        return Err(intake.error("--drop names types by label, and this table has no labels"));
    }
    if stack.rows == stack.cols && intake.reading.shares_types() {
        lend_labels(stack);
    }
    let [rows, cols] =
        [&stack.row_labels, &stack.col_labels].map(|own| own.clone().unwrap_or_default());
    let named = labels::dropped(&[&rows[..], &cols].concat(), intake)?;
    let gone = |own: &[String]| labels::find(own, &named).into_iter().flatten().collect::<Vec<_>>();
    stack.remove(&gone(&rows), &gone(&cols));
    match stack.rows.min(stack.cols) {
        0 => Err(intake.error("--drop leaves the table empty; drop fewer types")),
        _ => Ok(()),
    }
}

/// Gives an axis with no labels those of the other.
fn lend_labels(stack: &mut Stack) {
    stack.row_labels = stack.row_labels.take().or(stack.col_labels.clone());
    stack.col_labels = stack.col_labels.take().or(stack.row_labels.clone());
}

/// Gives rows and columns the same types in the same order. Without labels to go by, the solver
/// refuses a table that is not square.
fn share_types(stack: &mut Stack, intake: &Intake) -> Result<()> {
    let is_square = stack.rows == stack.cols;
    if is_square {
        lend_labels(stack);
    }
    let (Some(rows), Some(cols)) = (stack.row_labels.clone(), stack.col_labels.clone()) else {
        return Ok(());
    };
    if intake.reading.by_position {
        stack.col_labels = if is_square { Some(rows) } else { Some(cols) };
        return Ok(());
    }
    let mut places = labels::find(&cols, &rows);
    let (strangers, shared) =
        (Strangers::new(&cols, &rows, &places), places.iter().flatten().count());
    if is_square && labels::only_count(&rows, &cols) {
        intake.note("the rows are only numbered, so they take the labels of the columns");
        stack.row_labels = Some(cols);
        return Ok(());
    }
    if shared == 0 && !is_square {
        return Ok(());
    }
    let only_columns = labels::unused(cols.len(), &places);
    // A row and a column that stand in the same place of a square are one type under two names.
    let is_renamed = is_square && only_columns.iter().any(|&k| places[k].is_none());
    let is_one_sided = strangers.own.is_empty() || strangers.wanted.is_empty();
    if !is_one_sided {
        if is_renamed || 2 * shared <= rows.len().min(cols.len()) || strangers.has_twins() {
            return Err(intake.error(strangers.refusal("column")));
        }
        intake.warn(strangers.refusal("column"));
    }
    let types: Vec<String> =
        rows.iter().chain(only_columns.iter().map(|&k| &cols[k])).cloned().collect();
    if types.len() > shared {
        ensure_room(intake.name, 1, types.len(), types.len())?;
    }
    doubts::note_one_sided(&strangers, ["column", "row"], intake);
    places.extend(only_columns.into_iter().map(Some));
    let in_place: Vec<_> = (0..types.len()).map(|k| (k < rows.len()).then_some(k)).collect();
    stack.select(&in_place, &places);
    (stack.row_labels, stack.col_labels) = (Some(types.clone()), Some(types));
    Ok(())
}
