//! Spellings that name one type in a long table, such as `Rome` and `ROME`, or `1` and `01`.

use super::hashing::HashMap;
use super::keys::{Interner, Keys};
use super::labels::folded;
use super::notes::{Intake, quoted};

/// Among this many labels, codes that differ only in case may well be different types.
const TOO_MANY_TO_TELL: usize = 10_000;

/// Gives each type of a column one spelling, unless the lines show that spelling matters: two
/// spellings with the same `partner`, the rest of a line's key, are two types.
pub(crate) fn unify(keys: &mut Keys, partner: impl Fn(usize) -> u64, intake: &Intake) {
    let class_of = classes(keys);
    let mut first_of: HashMap<u32, usize> = HashMap::default();
    let first: Vec<usize> = class_of
        .iter()
        .enumerate()
        .map(|(k, &class)| *first_of.entry(class).or_insert(k))
        .collect();
    let Some(variant) = (0..first.len()).find(|&k| first[k] != k) else { return };
    let mut has_variants = vec![false; first.len()];
    (0..first.len()).filter(|&k| first[k] != k).for_each(|k| has_variants[first[k]] = true);

    let mut spelling_at: HashMap<(usize, u64), u32> = HashMap::default();
    let clash = keys.codes.iter().enumerate().find_map(|(line, &code)| {
        let class = Some(first[code as usize]).filter(|&class| has_variants[class])?;
        let other = *spelling_at.entry((class, partner(line))).or_insert(code);
        (other != code).then_some((other as usize, code as usize))
    });
    let pair = |(a, b): (usize, usize)| {
        format!("{} and {}", quoted(&keys.levels[a]), quoted(&keys.levels[b]))
    };
    if clash.is_some() || first.len() > TOO_MANY_TO_TELL {
        let pair = pair(clash.unwrap_or((first[variant], variant)));
        return intake
            .warn(format!("{pair} are read as different; spell them alike if they are one"));
    }
    intake.note(format!(
        "labels that differ only in case, spaces or zeros are read as one, such as {}",
        pair((first[variant], variant))
    ));
    let levels = keys.levels.clone();
    keys.rename(|k, _| levels[first[k]].clone());
}

/// For each level, a code that it shares with those that are spelled alike.
pub(crate) fn classes(keys: &Keys) -> Vec<u32> {
    let mut classes = Interner::default();
    keys.levels.iter().map(|level| classes.code(&folded(level))).collect()
}
