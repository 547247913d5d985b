//! When two labels name one type.

use unicode_normalization::UnicodeNormalization;

use super::hashing::HashMap;
use super::notes::{Intake, listed, quoted};
use super::reading::Reading;
use crate::model::error::Result;

pub(crate) fn is_padding(c: char) -> bool {
    c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\u{1a}')
}

pub(crate) fn looks_like_formula(label: &str) -> bool {
    label.starts_with(['=', '+', '-', '@']) && label.parse::<f64>().is_err()
}

/// A label without padding, with its accents composed, and without the apostrophe that keeps a
/// spreadsheet from running it as a formula.
pub fn clean(text: &str) -> String {
    let text = text.trim_matches(is_padding);
    let text = text.strip_prefix('\'').filter(|rest| looks_like_formula(rest)).unwrap_or(text);
    if text.is_ascii() { text.into() } else { text.nfc().collect() }
}

/// A label without its case and spaces, or a number without its idle zeros.
pub(crate) fn folded(label: &str) -> String {
    let (sign, digits) = label.split_at(usize::from(label.starts_with('-')));
    let (whole, fraction) = digits.split_once(['.', ',']).unwrap_or((digits, ""));
    if !whole.is_empty() && whole.bytes().chain(fraction.bytes()).all(|byte| byte.is_ascii_digit())
    {
        return format!(
            "{sign}{}.{}",
            whole.trim_start_matches('0'),
            fraction.trim_end_matches('0')
        );
    }
    label.nfkc().filter(|&c| !is_padding(c)).flat_map(char::to_lowercase).collect()
}

/// What is left of a label without its case, accents, spacing and punctuation.
pub(crate) fn gist(label: &str) -> String {
    label.nfkd().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

pub(crate) fn numbered(count: usize) -> Vec<String> {
    (1..=count).map(|k| k.to_string()).collect()
}

/// A label as R rewrites it to head a column: `New.York`, `X2019`, or `V3` for the third.
fn as_in_r(label: &str) -> String {
    let counted = label.strip_prefix('V').filter(|rest| rest.parse::<u32>().is_ok());
    let label = counted.unwrap_or(label);
    let prefix = if label.starts_with(char::is_alphabetic) { "" } else { "X" };
    let letters = label.chars().map(|c| if c.is_alphanumeric() || c == '_' { c } else { '.' });
    prefix.chars().chain(letters).collect()
}

/// Pairs off the labels that are left and have the same `key`, where neither has a rival.
fn pair_off(
    own: &[String],
    wanted: &[String],
    places: &mut [Option<usize>],
    key: fn(&str) -> String,
) {
    let mut alike: HashMap<String, [Vec<usize>; 2]> = HashMap::default();
    for k in (0..wanted.len()).filter(|&k| places[k].is_none()) {
        alike.entry(key(&wanted[k])).or_default()[0].push(k);
    }
    if !alike.is_empty() {
        for k in unused(own.len(), places) {
            alike.entry(key(&own[k])).or_default()[1].push(k);
        }
    }
    for [seekers, found] in alike.values() {
        if let ([seeker], [found]) = (&seekers[..], &found[..]) {
            places[*seeker] = Some(*found);
        }
    }
}

/// Where each of `wanted` is in `own`: spelled the same, or else alike with no rival on either side.
pub(crate) fn find(own: &[String], wanted: &[String]) -> Vec<Option<usize>> {
    if own == wanted {
        return (0..own.len()).map(Some).collect();
    }
    let exact: HashMap<&String, usize> = own.iter().zip(0..).collect();
    let mut places: Vec<_> = wanted.iter().map(|label| exact.get(label).copied()).collect();
    pair_off(own, wanted, &mut places, folded);
    if own.len() != wanted.len() || !places.contains(&None) {
        return places;
    }
    // R's spelling loses much, so it only counts if it accounts for every label that is left.
    let mut of_r = places.clone();
    pair_off(own, wanted, &mut of_r, as_in_r);
    let is_rewritten = |label: &String| as_in_r(label) == *label || label.starts_with('V');
    let is_sound = |k: usize| {
        places[k].is_some()
            || of_r[k].is_some_and(|at| is_rewritten(&own[at]) || is_rewritten(&wanted[k]))
    };
    if (0..wanted.len()).all(is_sound) { of_r } else { places }
}

/// Whether `own` only counts from 0, as the index of a frame does, where `others` are names.
pub(crate) fn only_count(own: &[String], others: &[String]) -> bool {
    own.iter().zip(0..).all(|(label, k)| label.parse() == Ok(k))
        && others.iter().all(|label| label.parse::<f64>().is_err())
}

/// The positions below `count` that no place names.
pub(crate) fn unused(count: usize, places: &[Option<usize>]) -> Vec<usize> {
    let mut is_used = vec![false; count];
    places.iter().flatten().for_each(|&k| is_used[k] = true);
    (0..count).filter(|&k| !is_used[k]).collect()
}

/// The labels of two lists that found no partner.
pub(crate) struct Strangers<'a> {
    pub(crate) wanted: Vec<&'a str>,
    pub(crate) own: Vec<&'a str>,
}

impl<'a> Strangers<'a> {
    /// Comparing more than these would take longer than reading the table.
    const COMPARED: [usize; 2] = [30, 3000];
    /// The Jaro-Winkler similarity of a slip of the pen, or of a name with a short suffix.
    const ALIKE: f64 = 0.88;

    pub(crate) fn new(own: &'a [String], wanted: &'a [String], places: &[Option<usize>]) -> Self {
        let lost = wanted.iter().zip(places).filter(|(_, place)| place.is_none());
        Self {
            wanted: lost.map(|(label, _)| label.as_str()).collect(),
            own: unused(own.len(), places).into_iter().map(|k| own[k].as_str()).collect(),
        }
    }

    /// Each wanted label with its nearest own one and their similarity, the nearest pairs first.
    fn pairs(&self) -> Vec<(f64, &'a str, &'a str)> {
        let own: Vec<_> = self.own.iter().take(Self::COMPARED[1]).map(|&l| (brief(l), l)).collect();
        let nearest = |(position, &label): (usize, &&'a str)| {
            let text = brief(label);
            let scores = own.iter().enumerate().map(|(k, (other, name))| {
                (strsim::jaro_winkler(&text, other), k == position, *name)
            });
            let best = scores.max_by(|a, b| a.0.total_cmp(&b.0).then(a.1.cmp(&b.1)))?;
            Some((best.0, label, best.2))
        };
        let mut pairs: Vec<_> =
            self.wanted.iter().take(Self::COMPARED[0]).enumerate().filter_map(nearest).collect();
        pairs.sort_by(|a, b| b.0.total_cmp(&a.0));
        pairs
    }

    /// Whether some pair looks like two spellings of one name. Codes differ by a digit anyway.
    pub(crate) fn has_twins(&self) -> bool {
        let digits = |label: &str| label.chars().filter(char::is_ascii_digit).collect::<String>();
        self.pairs().iter().any(|&(score, a, b)| {
            let (of_a, of_b) = (digits(a), digits(b));
            score >= Self::ALIKE && (of_a == of_b || of_a.is_empty() || of_b.is_empty())
        })
    }

    /// A clause that shows the nearest pairs, if there are any.
    pub(crate) fn nearest(&self) -> String {
        let show = |&(_, a, b): &(f64, &str, &str)| format!("{} and {}", quoted(a), quoted(b));
        match self.pairs().iter().take(4).map(show).collect::<Vec<_>>() {
            shown if shown.is_empty() => String::new(),
            shown => format!("; the nearest pairs are {}", shown.join(", ")),
        }
    }

    /// Why the wanted labels cannot be matched along an `axis`.
    pub(crate) fn refusal(&self, axis: &str) -> String {
        format!(
            "no {axis} is labelled {}{}. Types are matched by name, so spell them alike, or give --by-position if they are in the same order",
            listed(&self.wanted),
            self.nearest()
        )
    }
}

fn brief(label: &str) -> String {
    gist(&label.chars().take(60).collect::<String>())
}

/// The labels of `known` that the option `drop` names. An entry may be a list with commas.
pub(crate) fn dropped(known: &[String], intake: &Intake) -> Result<Vec<String>> {
    let mut found = Vec::new();
    for entry in &intake.reading.drop {
        let (matches, unknown) = split_known(entry, known);
        if let Some(label) = unknown {
            let wanted = [label];
            let nearest = Strangers::new(known, &wanted, &[None]).nearest();
            return Err(
                intake.error(format!("--drop: there is no type {}{nearest}", listed(&wanted)))
            );
        }
        found.extend(matches);
    }
    Ok(found)
}

/// Which of `known` the option `drop` names, for an input that need not have them all.
pub(crate) fn are_dropped(known: &[String], reading: &Reading) -> Vec<bool> {
    let named: Vec<String> =
        reading.drop.iter().flat_map(|entry| split_known(entry, known).0).collect();
    known.iter().map(|label| named.contains(label)).collect()
}

/// Splits a list at its commas, other than those within a known label. Also returns the first
/// piece that names nothing.
fn split_known(list: &str, known: &[String]) -> (Vec<String>, Option<String>) {
    let named = |text: &str| -> Vec<String> {
        let (text, key) = (clean(text), folded(&clean(text)));
        let is_exact = known.contains(&text);
        let matches =
            |label: &&String| if is_exact { **label == text } else { folded(label) == key };
        known.iter().filter(matches).cloned().collect()
    };
    let (pieces, mut found, mut unknown) = (list.split(',').collect::<Vec<_>>(), Vec::new(), None);
    let mut first = 0;
    while first < pieces.len() {
        // Few labels hold more commas than this.
        let runs = (1..=4.min(pieces.len() - first)).rev();
        let mut runs = runs.map(|length| (length, named(&pieces[first..first + length].join(","))));
        let (length, labels) = runs.find(|run| !run.1.is_empty()).unwrap_or((1, Vec::new()));
        if labels.is_empty() {
            unknown = unknown.or(Some(clean(pieces[first])));
        }
        found.extend(labels);
        first += length;
    }
    (found, unknown)
}
