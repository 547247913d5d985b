//! Rows, columns and groups that only add up the others, whatever they are called.
//!
//! A *line* is one of these, and a *place* is where it crosses the other axes. A line is a total
//! if it equals the sum of the other lines at every place, in more digits than chance would give.

use super::hashing::HashMap;
use super::labels;
use super::notes::{Intake, quoted};
use super::stack::Stack;
use crate::model::error::Result;

/// Published totals are rounded, as their parts are.
const ROUNDING: f64 = 0.02;
/// Agreement that chance gives once in a million lines.
const SURE_BITS: f64 = 20.0;
/// Two parts add up to a third by construction more often than by chance, so that takes more.
const SURE_BITS_OF_TWO: f64 = 40.0;
/// Below this, as for 1 + 1 = 2, agreement is not worth a word.
const NOTABLE_BITS: f64 = 4.0;
/// A total holds half of a table, or a third if the other axis has one too and they do not cross.
const LEAST_SHARE: f64 = 0.3;

/// Whether a label means a total; `Some(false)` if it is also a plausible name for a type.
pub(crate) fn names_total(label: &str) -> Option<bool> {
    let label = label.trim_end_matches([':', '.']).to_lowercase();
    let prefixes = ["grand ", "row ", "column ", "col "];
    match prefixes.iter().find_map(|prefix| label.strip_prefix(prefix)).unwrap_or(&label) {
        "total" | "totals" | "totale" | "totaal" | "gesamt" | "insgesamt" | "summe" | "合計" => {
            Some(true)
        }
        "all" | "sum" | "sums" | "tot" | "world" | "all countries" => Some(false),
        _ => None,
    }
}

pub(crate) fn roughly_equal(total: f64, sum: f64) -> bool {
    (total - sum).abs() <= ROUNDING * total.abs()
}

/// The largest power of ten, up to `unit`, of which `count` is a multiple; or at most 1e-9.
pub(crate) fn rounding_unit(mut unit: f64, count: f64) -> f64 {
    let is_multiple = |share: f64| (share - share.round()).abs() <= 1e-6 * share.min(1.0);
    while unit > 1e-9 && !is_multiple(count / unit) {
        unit /= 10.0;
    }
    if unit < 2e-9 { unit.min(1e-9) } else { unit }
}

/// Some of the places across a line. A total stands out in any few, so a large table is not summed.
pub(crate) fn sampled(across: usize) -> std::iter::StepBy<std::ops::Range<usize>> {
    const MOST: usize = 32;
    (0..across).step_by(across.div_ceil(MOST).max(1))
}

/// What the sums say about a line.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Finding {
    /// It equals the sum of `parts` others, with this many bits of agreement.
    Adds {
        bits: f64,
        parts: usize,
    },
    /// It is nowhere below the sum of the others, like a total that covers unlisted types too.
    Exceeds,
    Differs,
}

#[derive(Clone, Copy, Default)]
struct Place {
    stated: Option<f64>,
    sum: f64,
    terms: usize,
    has_hole: bool,
    /// The value of one other line.
    probe: f64,
}

/// Compares `line` with the others, given every cell as its line, its place and its count.
pub(crate) fn examine(line: usize, cells: impl Iterator<Item = (usize, u64, f64)>) -> Finding {
    let mut places: HashMap<u64, Place> = HashMap::default();
    let (mut probe, mut unit) = (None, 1e6_f64);
    for (own, place, count) in cells {
        let place = places.entry(place).or_default();
        if own == line {
            place.stated = Some(place.stated.unwrap_or(0.0) + count);
        } else if count.is_nan() {
            place.has_hole = true;
        } else if count > 0.0 {
            (place.sum, place.terms) = (place.sum + count, place.terms + 1);
            place.probe += if *probe.get_or_insert(own) == own { count } else { 0.0 };
            unit = rounding_unit(unit, count);
        }
    }
    judge(&places.into_values().collect::<Vec<_>>(), unit)
}

/// `unit` is the power of ten to which the parts are rounded.
fn judge(places: &[Place], unit: f64) -> Finding {
    let stated =
        || places.iter().filter_map(|place| Some((place.stated.filter(|x| !x.is_nan())?, place)));
    let slack = |total: f64, place: &Place| {
        // Rounding errors add up like a random walk, and this is five deviations of one.
        let terms = place.terms as f64 + 1.0;
        (ROUNDING * total).max(unit * (terms / 2.0).min(1.5 * terms.sqrt()))
    };
    let filled = places.iter().filter(|place| place.sum > 0.0).count();
    let compared = stated().filter(|(total, place)| *total > 0.0 && place.sum > 0.0).count();
    if compared == 0
        || 2 * compared < filled
        || stated().any(|(total, place)| total < place.sum - slack(total, place))
    {
        return Finding::Differs;
    }
    let parts = places.iter().map(|place| place.terms).max().unwrap_or(0);
    if stated().any(|(total, place)| !place.has_hole && total > place.sum + slack(total, place)) {
        return if compared >= 4 && parts >= 3 { Finding::Exceeds } else { Finding::Differs };
    }
    let bits = |(total, place): (f64, &Place)| {
        let gap = 2.0 * (total - place.sum).abs() + unit;
        if place.terms == 0 { 0.0 } else { (total / gap).log2().max(0.0) }
    };
    // Where the lines are in proportion, each place only repeats the first.
    let mut shares = stated().filter(|own| own.0 > 0.0).map(|(total, place)| place.probe / total);
    let first = shares.next().unwrap_or(0.0);
    let is_proportional = compared > 1 && shares.all(|share| (share - first).abs() <= 1e-9);
    let bits = if is_proportional { NOTABLE_BITS } else { stated().map(bits).sum() };
    Finding::Adds { bits, parts }
}

/// One axis of a table: its labels, and the line of it that may be a total.
pub(crate) struct Axis<'a> {
    pub(crate) noun: &'static str,
    pub(crate) labels: Option<&'a [String]>,
    suspect: Option<(usize, Finding)>,
}

impl<'a> Axis<'a> {
    /// `sums` has the sum of each line, or of some of its places. `examine` tests one line.
    pub(crate) fn new(
        noun: &'static str,
        labels: Option<&'a [String]>,
        sums: &[f64],
        examine: impl Fn(usize) -> Finding,
    ) -> Self {
        let all: f64 = sums.iter().sum();
        let is_named = |k: usize| labels.is_some_and(|labels| names_total(&labels[k]).is_some());
        let candidates = (0..sums.len()).filter(|&k| sums[k] > LEAST_SHARE * all || is_named(k));
        let rank = |(k, finding): &(usize, Finding)| match finding {
            Finding::Adds { parts, .. } if *parts >= 2 || is_named(*k) => {
                2 + usize::from(is_named(*k))
            }
            Finding::Exceeds => 1,
            _ => 0,
        };
        let suspect =
            candidates.map(|k| (k, examine(k))).max_by_key(rank).filter(|own| rank(own) > 0);
        Self { noun, labels, suspect }
    }

    fn label(&self, line: usize) -> Option<&'a str> {
        self.labels.map(|labels| labels[line].as_str())
    }

    fn describe(&self, line: usize) -> String {
        format!("{} {}", self.noun, self.label(line).map_or((line + 1).to_string(), quoted))
    }

    /// The line that adds up, with its bits of agreement and its number of parts.
    fn adding(&self) -> Option<(usize, f64, usize)> {
        match self.suspect? {
            (line, Finding::Adds { bits, parts }) => Some((line, bits, parts)),
            _ => None,
        }
    }

    /// Whether the line that adds up is surely a total, given what `other` shows of the same type.
    fn is_sure(&self, other: Option<&Axis>, is_square: bool) -> bool {
        let Some((line, bits, parts)) = self.adding() else { return false };
        if self.label(line).and_then(names_total).is_some() {
            return true;
        }
        let across = other.and_then(Axis::adding);
        // A total has no part in the other axis but as its total.
        let twin = other.and_then(|other| match (self.label(line), other.labels) {
            (Some(label), Some(theirs)) => labels::find(theirs, &[label.into()])[0],
            _ => is_square.then_some(line),
        });
        if twin.is_some() && twin != across.map(|across| across.0) {
            return false;
        }
        let bits = bits + across.map_or(0.0, |across| across.1);
        match (self.labels, parts) {
            (None, _) if across.is_some() => bits >= SURE_BITS - NOTABLE_BITS,
            (None, _) | (_, 3..) => bits >= SURE_BITS,
            _ => bits >= SURE_BITS_OF_TWO,
        }
    }

    /// The line to drop, if any. Tells of it, or of a doubt. With `may_drop` false, it only warns.
    pub(crate) fn settle(
        &self,
        other: Option<&Axis>,
        is_square: bool,
        may_drop: bool,
        intake: &Intake,
    ) -> Result<Option<usize>> {
        let remedy = if self.labels.is_some() && self.noun != "group" {
            "if it is a total, leave it out with --drop; if not, give --keep-totals"
        } else {
            "if it is a total, remove it; if not, give --keep-totals"
        };
        let is_sure = self.is_sure(other, is_square);
        let total = self.suspect.map(|suspect| suspect.0).filter(|_| is_sure && may_drop);
        let mut named = self.labels.into_iter().flatten().enumerate();
        if let Some((line, _)) =
            named.find(|(k, label)| Some(*k) != total && names_total(label) == Some(true))
        {
            let line = self.describe(line);
            return Err(intake.error(format!("{line} is not the sum of the others; {remedy}")));
        }
        match self.suspect {
            Some((line, _)) if total.is_some() => intake.note(format!(
                "dropped {}, the total of the others; give --keep-totals to keep it",
                self.describe(line)
            )),
            Some((line, Finding::Adds { bits, .. }))
                if is_sure || (may_drop && bits >= NOTABLE_BITS) =>
            {
                intake.warn(format!(
                    "{} equals the sum of the others, and is kept; {remedy}",
                    self.describe(line)
                ));
            }
            Some((line, Finding::Exceeds)) if self.is_suspect(line, other, intake) => {
                intake.warn(format!(
                    "{} is everywhere at least the sum of the others, and is kept; {remedy}",
                    self.describe(line)
                ))
            }
            _ => {}
        }
        Ok(total)
    }

    /// A large type can outweigh the rest along one axis, but hardly along both, or be absent
    /// from the other.
    fn is_suspect(&self, line: usize, other: Option<&Axis>, intake: &Intake) -> bool {
        let Some(label) = self.label(line) else { return false };
        let across = other.and_then(|other| other.label(other.suspect?.0));
        let theirs = other.and_then(|other| other.labels).filter(|_| intake.reading.shares_types());
        names_total(label).is_some()
            || across == Some(label)
            || theirs.is_some_and(|theirs| labels::find(theirs, &[label.into()]) == [None])
    }
}

/// Drops the totals of one matrix or vector. An array keeps its shape, and gets a warning.
pub(crate) fn drop_from_matrix(stack: &mut Stack, intake: &Intake) -> Result<()> {
    if intake.reading.keep_totals
        || stack.count() > 1
        || (stack.is_array && stack.rows.min(stack.cols) < 4)
    {
        return Ok(());
    }
    let matrix = stack.matrix(0);
    let axis = |is_rows: bool| {
        let (noun, labels, lines, across) = match is_rows {
            true => ("row", &stack.row_labels, stack.rows, stack.cols),
            false => ("column", &stack.col_labels, stack.cols, stack.rows),
        };
        let at =
            |line, place| if is_rows { matrix.at(line, place) } else { matrix.at(place, line) };
        let sum = |line| sampled(across).map(|place| at(line, place).max(0.0)).sum::<f64>();
        // One number that equals the sum of the rest shows nothing, unless it is named a total.
        let sums: Vec<f64> =
            (0..lines).map(|line| if across > 1 { sum(line) } else { 0.0 }).collect();
        let cells = |places: std::iter::StepBy<std::ops::Range<usize>>| {
            places.flat_map(move |place| {
                (0..lines).map(move |line| (line, place as u64, at(line, place)))
            })
        };
        Axis::new(noun, labels.as_deref(), &sums, |line| {
            match examine(line, cells(sampled(across))) {
                Finding::Adds { .. } | Finding::Exceeds if sampled(across).len() < across => {
                    examine(line, cells((0..across).step_by(1)))
                }
                finding => finding,
            }
        })
    };
    let (rows, cols, is_square) = (axis(true), axis(false), stack.rows == stack.cols);
    let row = rows.settle(Some(&cols), is_square, !stack.is_array, intake)?;
    let col = cols.settle(Some(&rows), is_square, !stack.is_array, intake)?;
    stack.remove(row.as_slice(), col.as_slice());
    Ok(())
}
