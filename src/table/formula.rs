//! Pair features from the columns of a long table: `km`, `log(km)`, `C(bloc)` and products `a:b`.

use super::keys::Keys;
use super::labels;
use super::notes::{Intake, listed, quoted};
use super::number::{self, Site};
use super::reading::Decimal;
use super::records::{Header, Kind, Query, Records};
use crate::model::capacity;
use crate::model::error::{Error, Result};

/// A named number for each line, which is NaN where the line lacks it.
pub(crate) struct Feature {
    pub(crate) name: String,
    pub(crate) values: Vec<f64>,
}

/// The values of each `C(column)`, in order. Those that a fit finds also serve its predictions.
pub(crate) type Levels = std::collections::BTreeMap<String, Vec<String>>;

#[derive(Clone, Copy)]
enum Factor<'a> {
    Column(&'a str),
    Log(&'a str),
    Dummies(&'a str),
}

impl<'a> Factor<'a> {
    /// The call that `text` spells, if it is one.
    fn call(text: &'a str) -> Option<Self> {
        let (function, rest) = text.split_once('(')?;
        let inner = rest.strip_suffix(')')?.trim();
        match function.trim() {
            "log" | "ln" | "np.log" => Some(Self::Log(inner)),
            "C" => Some(Self::Dummies(inner)),
            _ => None,
        }
    }

    /// A column's own name comes before what it would mean as an expression.
    fn parse(text: &'a str, header: &Header) -> Self {
        Self::call(text).filter(|_| !header.has(text)).unwrap_or(Self::Column(text))
    }
}

/// Splits at the separators that are outside brackets.
pub(crate) fn split(text: &str, separator: char) -> impl Iterator<Item = &str> {
    let mut depth = 0;
    let splits = move |c: char| {
        depth += i32::from(c == '(') - i32::from(c == ')');
        c == separator && depth <= 0
    };
    text.split(splits).map(str::trim)
}

/// The items of lists with commas, other than those that name a column as they stand.
pub(crate) fn items<'a>(lists: &'a [String], header: &Header) -> Vec<&'a str> {
    let each = |list: &'a String| match header.has(list) {
        true => vec![list.trim()],
        false => split(list, ',').collect(),
    };
    lists.iter().flat_map(each).collect()
}

/// Asks for every column of labels that the [`items`] could be, before the header is known.
pub(crate) fn want_keys(lists: &[String], query: &mut Query) {
    for list in lists {
        let whole = list.contains(',').then_some(list.as_str());
        split(list, ',').chain(whole).for_each(|name| query.want(name, Kind::Key));
    }
}

/// Asks for every column that the terms could mean, before the header is known.
pub(crate) fn want(terms: &[String], query: &mut Query) {
    for list in terms {
        let terms = split(list, ',').chain([list.as_str()]);
        for text in terms.flat_map(|term| split(term, ':').chain([term])) {
            let calls = Factor::call(text).into_iter().chain([Factor::Column(text)]);
            for factor in calls {
                let (name, kind) = match factor {
                    Factor::Column(name) | Factor::Log(name) => (name, Kind::Feature),
                    Factor::Dummies(name) => (name, Kind::Key),
                };
                if kind == Kind::Key || !query.wanted.contains(&(name.into(), kind)) {
                    query.want(name, kind);
                }
            }
        }
    }
}

/// The features of each term. Lines that are not `is_used` play no part in the fit.
pub(crate) fn evaluate(
    terms: &[String],
    records: &Records,
    is_used: &dyn Fn(usize) -> bool,
    levels: &mut Levels,
    intake: &Intake,
) -> Result<Vec<Vec<Feature>>> {
    let mut features = Vec::new();
    for term in items(terms, &records.header) {
        let texts: Vec<&str> =
            if records.header.has(term) { vec![term] } else { split(term, ':').collect() };
        let mut product: Option<Vec<Feature>> = None;
        for text in texts {
            let factor = Factor::parse(text, &records.header);
            let own = evaluate_factor(factor, text, records, is_used, levels, intake)?;
            product = Some(match product {
                Some(earlier) => multiply(&earlier, &own, term)?,
                None => own,
            });
        }
        features.push(product.unwrap_or_default());
    }
    Ok(features)
}

fn multiply(left: &[Feature], right: &[Feature], term: &str) -> Result<Vec<Feature>> {
    let lines = left.first().map_or(0, |feature| feature.values.len());
    ensure_room(left.len() * right.len(), lines, term)?;
    let product = |a: &Feature, b: &Feature| Feature {
        name: format!("{}:{}", a.name, b.name),
        // A dummy of 0 switches off even the logarithm of 0.
        values: (a.values.iter().zip(&b.values))
            .map(
                |(&x, &y)| if (x * y).is_nan() && !x.is_nan() && !y.is_nan() { 0.0 } else { x * y },
            )
            .collect(),
    };
    Ok(left.iter().flat_map(|a| right.iter().map(move |b| product(a, b))).collect())
}

fn ensure_room(features: usize, lines: usize, term: &str) -> Result<()> {
    capacity::ensure(2.0 * features as f64 * lines as f64, || {
        format!("{term}, with {features} features,")
    })
}

fn evaluate_factor(
    factor: Factor,
    text: &str,
    records: &Records,
    is_used: &dyn Fn(usize) -> bool,
    levels: &mut Levels,
    intake: &Intake,
) -> Result<Vec<Feature>> {
    let values = match factor {
        Factor::Dummies(name) => {
            return dummies(text, records.keys(name, intake)?, is_used, levels, intake);
        }
        Factor::Column(name) => column(name, records, is_used, intake)?.1.to_vec(),
        Factor::Log(name) => {
            let (position, values) = column(name, records, is_used, intake)?;
            if let Some(line) = (0..values.len()).find(|&line| values[line] < 0.0 && is_used(line))
            {
                let place = records.place(line, position);
                return Err(
                    intake.error(format!("{place}: {} has no logarithm; correct it", values[line]))
                );
            }
            values.iter().map(|value| value.ln()).collect()
        }
    };
    Ok(vec![Feature { name: text.into(), values }])
}

fn column<'a>(
    name: &str,
    records: &'a Records,
    is_used: &dyn Fn(usize) -> bool,
    intake: &Intake,
) -> Result<(usize, &'a [f64])> {
    let (position, numbers) = records.numbers(name, Kind::Feature, intake)?;
    let site = |line| if is_used(line) { Site::Used } else { Site::Unused };
    numbers.refuse_strays(site, |line| records.place(line, position), intake).map_err(|error| {
        Error::input(format!("{error}; for a column of categories, write C({name})"))
    })?;
    let mut markers = intake.reading.marker_values().into_iter();
    if let Some(marker) = markers.find(|marker| *marker != 0.0 && numbers.values.contains(marker)) {
        intake.warn(format!(
            "the feature {} holds {marker}, which is read as a number: --missing applies numbers to counts only; empty those cells if they are unknown",
            quoted(name)
        ));
    }
    Ok((position, &numbers.values))
}

/// A dummy for each value but the first, in the order of numbers or else of text.
fn dummies(
    text: &str,
    keys: &Keys,
    is_used: &dyn Fn(usize) -> bool,
    levels: &mut Levels,
    intake: &Intake,
) -> Result<Vec<Feature>> {
    // "NA" is as likely North America, so it counts as missing only among numbers.
    let value = |level: &str| number::parse(level, Decimal::Point).or(number::truth(level));
    let is_numeric =
        keys.levels.iter().all(|level| value(level).is_some() || intake.reading.is_marker(level));
    let is_known = |level: &str| {
        !(level.is_empty()
            || intake.reading.is_marker(level)
            || (is_numeric && number::is_missing(level)))
    };
    let mut keys = keys.clone();
    keys.rename(|_, level| match number::parse(level, Decimal::Point) {
        _ if !is_known(level) => String::new(),
        Some(value) if is_numeric && level.contains('.') => value.to_string(),
        _ => level.into(),
    });
    let mut is_seen = vec![false; keys.levels.len()];
    (0..keys.codes.len())
        .filter(|&line| is_used(line))
        .for_each(|line| is_seen[keys.codes[line] as usize] = true);
    let mut order: Vec<usize> =
        (0..is_seen.len()).filter(|&k| is_seen[k] && !keys.levels[k].is_empty()).collect();
    let rank = |k: usize| value(&keys.levels[k]).filter(|_| is_numeric).unwrap_or(0.0);
    order.sort_by(|&a, &b| rank(a).total_cmp(&rank(b)).then(keys.levels[a].cmp(&keys.levels[b])));
    let seen = || order.iter().map(|&k| &keys.levels[k]);
    let known: &[String] = levels.entry(text.into()).or_insert_with(|| seen().cloned().collect());
    if known.len() < 2 {
        return Err(intake
            .error(format!("{text} has fewer than two values, and so no dummy; leave it out")));
    }
    ensure_room(known.len() - 1, keys.codes.len(), text)?;
    let mut places = labels::find(known, &keys.levels);
    for &k in &order {
        // True may come back as 1.
        let same_number =
            || known.iter().position(|own| is_numeric && value(own) == value(&keys.levels[k]));
        places[k] = Some(places[k].or_else(same_number).ok_or_else(|| {
            let level = quoted(&keys.levels[k]);
            intake.error(format!(
                "{text} had no value {level} in the fit, so its effect is not known; use {}",
                listed(known)
            ))
        })?);
    }
    let blank = keys.levels.iter().position(String::is_empty);
    let dummy = |level: usize| Feature {
        name: format!("{text}[{}]", known[level]),
        values: (keys.codes.iter().map(|&code| code as usize))
            .map(|code| {
                if Some(code) == blank { f64::NAN } else { f64::from(places[code] == Some(level)) }
            })
            .collect(),
    };
    Ok((1..known.len()).map(dummy).collect())
}
