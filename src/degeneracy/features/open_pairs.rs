//! Pair effects that the data do not determine.
//!
//! Pair effects are only meant up to a term for each type. Zeros and holes can leave the potentials
//! further moves that change no fitted flow, since the effects of some pairs make up for them. One
//! random move of that kind is made, and Tukey's median polish takes the terms of the types out of
//! what it does to the effects. The pairs that still move are open.

use super::freedom::Freedom;
use crate::backend::features::Model;
use crate::numeric::random::scattered;

/// Each sweep settles the types that have most of their pairs with settled ones.
const SWEEPS: usize = 3;
/// A move is a sum of a few draws of size 1, so a change below this is rounding.
const ROUNDING: f64 = 1e-9;

/// The open sites, or None if there is no such move.
pub(super) fn find(model: &Model, freedom: &Freedom) -> Option<Vec<(usize, usize)>> {
    let Freedom::Sites { directions, leaders, layout } = freedom else { return None };
    let Model { rows, cols, tables, .. } = *model;
    let change = |cell| -> f64 {
        let form = directions.change(Some(cell), None);
        form.iter().map(|&(free, factor)| factor * scattered(free as usize)).sum()
    };
    let edges = |t| (0..rows).map(move |i| (t, i, 0)).chain((0..cols).map(move |j| (t, 0, j)));
    (0..tables.len()).flat_map(edges).any(|cell| change(cell) != 0.0).then_some(())?;

    let mut moves: Vec<f64> =
        leaders.iter().map(|leader| leader.map_or(f64::NAN, change)).collect();
    for _ in 0..SWEEPS {
        for i in (0..rows).filter(|&i| !layout.paired || leaders[i * (cols + 1)].is_none()) {
            let term = median(moves[i * cols..][..cols].iter());
            moves[i * cols..][..cols].iter_mut().for_each(|own| *own -= term);
            if layout.paired {
                moves.iter_mut().skip(i).step_by(cols).for_each(|own| *own -= term);
            }
        }
        for j in (0..cols).filter(|_| !layout.paired) {
            let term = median(moves.iter().skip(j).step_by(cols));
            moves.iter_mut().skip(j).step_by(cols).for_each(|own| *own -= term);
        }
    }
    let open = (0..moves.len()).filter(|&site| moves[site].abs() > ROUNDING);
    let open = open.map(|site| (site / cols, site % cols));
    Some(open.filter(|(i, j)| !layout.paired || i < j).collect())
}

/// One of the middle values that are not NaN, or 0.
fn median<'a>(values: impl Iterator<Item = &'a f64>) -> f64 {
    let mut values: Vec<f64> = values.copied().filter(|value| !value.is_nan()).collect();
    match values.len() {
        0 => 0.0,
        count => *values.select_nth_unstable_by(count / 2, f64::total_cmp).1,
    }
}
