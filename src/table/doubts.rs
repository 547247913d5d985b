//! Signs that a table is not what it was read as.

use super::hashing::{HashMap, HashSet};
use super::labels::{Strangers, gist};
use super::notes::{Intake, LONG_FORM_HINT, listed, quoted};
use super::number;
use super::reading::Decimal;
use super::stack::Stack;
use crate::model::error::Result;

/// What the first row and column of a matrix of numbers hold.
#[derive(PartialEq)]
pub(crate) enum Edges {
    Counts,
    Doubtful,
    /// Labels, as models of traffic write them.
    Codes,
}

/// Only in a matrix of `counts`, and not in a cost, is it strange for both edges to be sorted.
pub(crate) fn coded_edges(
    at: impl Fn(usize, usize) -> f64,
    rows: usize,
    cols: usize,
    counts: bool,
) -> Edges {
    let codes = |count: usize, cell: &dyn Fn(usize) -> f64| {
        let (mut seen, mut codes) = (HashSet::default(), Vec::new());
        for value in (1..count).map(cell) {
            codes
                .push((value.fract() == 0.0 && seen.insert(value as i64)).then_some(value as i64)?);
        }
        (codes.len() >= 2).then_some((codes, seen))
    };
    let edges = codes(cols, &|j| at(0, j)).and_then(|top| Some((top, codes(rows, &|i| at(i, 0))?)));
    let Some(((top, across), (side, down))) = edges else { return Edges::Counts };
    let (is_same, is_blank) = (across == down, at(0, 0) == 0.0);
    let is_sorted = top.len().min(side.len()) > 2 && top.is_sorted() && side.is_sorted();
    let is_mirrored = |i: usize, j: usize| at(i, j).total_cmp(&at(j, i)).is_eq();
    let is_symmetric = is_same && (0..rows).all(|i| (0..i).all(|j| is_mirrored(i, j)));
    let has_zero_diagonal = (0..rows.min(cols)).all(|k| at(k, k) == 0.0);
    // Counts that agree along both edges and nowhere else are no counts.
    let are_codes = is_same && !is_symmetric && top.len() > 2;
    let is_odd =
        if has_zero_diagonal { is_sorted && counts && !is_symmetric } else { is_same || is_sorted };
    match (are_codes, is_blank) {
        (true, true) if is_sorted || !has_zero_diagonal => Edges::Codes,
        (true, _) => Edges::Doubtful,
        (false, true) if is_odd => Edges::Doubtful,
        (false, _) => Edges::Counts,
    }
}

/// Warns of an array or frame whose labels were read as its first row and column.
pub(crate) fn warn_of_coded_edges(stack: &Stack, intake: &Intake) {
    let is_single = stack.count() == 1 && intake.reading.labels.is_none();
    if is_single
        && coded_edges(|i, j| stack.at(0, i, j), stack.rows, stack.cols, true) == Edges::Codes
    {
        intake.warn("the first row and column hold the same codes, but are read as counts; leave them out if they are labels, or else give --labels none");
    }
}

/// Refuses a matrix of which some columns are keys, as in an all-numeric long file, or warns.
pub(crate) fn refuse_long_form(stack: &Stack, intake: &Intake) -> Result<()> {
    let may_be_long = stack.count() == 1 && stack.cols >= 3 && stack.rows > stack.cols;
    if !may_be_long || intake.reading.labels.is_some() {
        return Ok(());
    }
    let Some(is_sure) = has_key_names(stack).then_some(true).or_else(|| has_keys(stack)) else {
        return Ok(());
    };
    let message = looks_long(stack.col_labels.as_deref());
    if stack.is_array || !is_sure {
        intake.warn(message);
        return Ok(());
    }
    Err(intake.error(message))
}

pub(crate) fn looks_long(header: Option<&[String]>) -> String {
    let columns = header.map_or("under a header that names its columns".into(), |names| {
        format!(
            "from the columns {}",
            listed(&names.iter().filter(|name| !name.is_empty()).collect::<Vec<_>>())
        )
    });
    format!(
        "this looks like a long table; {LONG_FORM_HINT} {columns}, or give --labels to read it as a matrix"
    )
}

fn has_key_names(stack: &Stack) -> bool {
    const PAIRS: [[&str; 2]; 8] = [
        ["o", "d"],
        ["from", "to"],
        ["orig", "dest"],
        ["source", "target"],
        ["source", "dest"],
        ["src", "dst"],
        ["exporter", "importer"],
        ["row", "col"],
    ];
    let names: Vec<String> = stack.col_labels.iter().flatten().map(|name| gist(name)).collect();
    let is_named = |word: &str, name: &str| match word.len() {
        ..=2 => [word.into(), format!("{word}id")].contains(&name.to_string()),
        _ => name.starts_with(word),
    };
    // Among many columns, `o` and `d` are as likely two letters of an alphabet.
    let mut pairs = PAIRS.iter().skip(usize::from(names.len() > 5));
    pairs.any(|pair| pair.iter().all(|word| names.iter().any(|name| is_named(word, name))))
}

/// If two or three of the first columns repeat whole numbers that never repeat together, whether
/// that is beyond doubt.
fn has_keys(stack: &Stack) -> Option<bool> {
    /// Enough lines to tell, however long the file.
    const SAMPLE: usize = 20_000;
    /// Counts with this many repeats expected have none once in 3,000 tables.
    const EXPECTED_REPEATS: f64 = 8.0;
    let (matrix, rows) = (stack.matrix(0), stack.rows.min(SAMPLE));
    // For a column of codes: how many there are, and the chance that two lines share one.
    let spread = |column: usize| {
        let mut counts: HashMap<u64, f64> = HashMap::default();
        for value in (0..rows).map(|i| matrix.at(i, column)) {
            *counts.entry((value.fract() == 0.0).then_some(value.to_bits())?).or_default() += 1.0;
        }
        let chance = counts.values().map(|count| count * (count - 1.0)).sum::<f64>()
            / (rows * (rows - 1)) as f64;
        Some((counts.len() as f64, chance))
    };
    let spreads: Vec<_> = (0..stack.cols.min(4)).map(spread).collect();
    let are_keys = |columns: &[usize]| {
        let own = columns.iter().map(|&k| *spreads.get(k)?).collect::<Option<Vec<_>>>()?;
        let grid: f64 = own.iter().map(|spread| spread.0).product();
        let repeats =
            own.iter().map(|spread| spread.1).product::<f64>() * (rows * rows) as f64 / 2.0;
        let key = |i: usize| columns.iter().map(|&k| matrix.at(i, k).to_bits()).collect::<Vec<_>>();
        let fills_grid = grid <= 1.5 * rows as f64;
        let is_sure = (fills_grid && rows >= 6) || repeats >= EXPECTED_REPEATS;
        // Counts are more varied than codes, which is not so of one column of a matrix.
        let mut rest = (0..spreads.len()).filter(|k| !columns.contains(k));
        let has_counts = rest
            .any(|k| spreads[k].is_none_or(|other| own.iter().all(|key| other.0 >= 1.5 * key.0)));
        let are_keys = columns.len() < stack.cols
            && own.iter().all(|spread| spread.0 >= 2.0 && 2.0 * spread.0 <= rows as f64)
            && (is_sure || (has_counts && columns.len() == 2))
            && (0..rows).map(key).collect::<HashSet<_>>().len() == rows;
        are_keys.then_some(is_sure)
    };
    [&[0, 1][..], &[1, 2], &[2, 3], &[0, 1, 2], &[1, 2, 3]].into_iter().filter_map(are_keys).max()
}

/// The first count such as 1.853 among whole numbers, if all of them are below a thousand.
fn lost_thousands(counts: &[f64]) -> Option<f64> {
    /// Enough cells to tell, however large the table.
    const SAMPLE: usize = 1 << 16;
    let has_places =
        |count: f64, scale: f64| (count * scale - (count * scale).round()).abs() < 1e-6;
    let (mut whole, mut fractions, mut with_three, mut odd, mut first) = (0, 0, 0, 0, None);
    for &count in counts.iter().take(SAMPLE).filter(|&&count| count > 0.0) {
        if count >= 1000.0 {
            return None;
        } else if count == f64::from(count as u32) {
            whole += 1;
        } else if count < 1.0 || !has_places(count, 1000.0) {
            return None;
        } else {
            (fractions, first) = (fractions + 1, first.or(Some(count)));
            with_three += usize::from(!has_places(count, 100.0));
            odd += usize::from(!has_places(count, 4.0));
        }
    }
    // Of numbers that are really rounded to three places, only one in a thousand is whole. With
    // fewer places, it takes a majority, and halves and quarters may be ties that were shared out.
    let is_likely = (2 * with_three >= fractions && 50 * whole >= fractions)
        || (odd >= 3 && whole >= 2 * fractions);
    first.filter(|_| is_likely)
}

pub(crate) fn warn_of_thousands(counts: &[f64], intake: &Intake) {
    if let (None, Some(count)) = (intake.reading.decimal, lost_thousands(counts)) {
        intake.warn(number::doubt_of_thousands(count));
    }
}

/// No decimal mark can mend numbers that another program has read.
pub(crate) fn refuse_lost_thousands(counts: &[f64], intake: &Intake) -> Result<()> {
    match lost_thousands(counts).filter(|_| intake.reading.decimal == Some(Decimal::Comma)) {
        Some(count) => Err(intake.error(format!(
            "{count} is already a number, so --decimal cannot change it; give the text file itself, or read it with its thousands separator"
        ))),
        None => Ok(()),
    }
}

pub(crate) fn note_empty_diagonal(diagonal: impl Iterator<Item = f64>, intake: &Intake) {
    let mut observed = diagonal.filter(|count| !count.is_nan()).peekable();
    if !intake.reading.exclude_diagonal
        && observed.peek().is_some()
        && observed.all(|count| count == 0.0)
    {
        intake.note("the diagonal is all zero or absent, and is fitted as observed zeros; give --exclude-diagonal if own flows were not counted");
    }
}

/// Tells of the types that lack one of two `sides`: the wanted ones lack the first.
pub(crate) fn note_one_sided(strangers: &Strangers, sides: [&str; 2], intake: &Intake) {
    for (types, side) in [&strangers.wanted, &strangers.own].into_iter().zip(sides) {
        if !types.is_empty() {
            intake.note(format!("there is no {side} for {}, so that side is empty", listed(types)));
        }
    }
}

/// Warns of two labels that differ only in case, accents or punctuation.
pub(crate) fn warn_of_near_twins(labels: &[String], intake: &Intake) {
    let mut seen = HashMap::default();
    let mut words = labels.iter().filter(|label| label.chars().any(char::is_alphabetic));
    if let Some((first, second)) =
        words.find_map(|label| Some((seen.insert(gist(label), label)?, label)))
    {
        intake.warn(format!(
            "{} and {} are read as different; spell them alike if they are one",
            quoted(first),
            quoted(second)
        ));
    }
}
