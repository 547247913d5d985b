//! Dividing the rows of a pass among threads. A cancelled job ends as its next pass begins.

use std::ops::Range;

use rayon::prelude::*;

use super::memory::watch::checkpoint;

/// Below twice this many cells, waking another thread costs more than it saves.
pub(crate) const CELLS_PER_PART: usize = 1 << 15;

/// Ranges of rows with about equal numbers of cells. In a triangle, rows shrink from `cols` to none.
pub(crate) fn split_rows(rows: usize, cols: usize, triangle: bool) -> Vec<Range<usize>> {
    let worthwhile = rows * cols / CELLS_PER_PART / (1 + usize::from(triangle));
    let count = match worthwhile {
        0 | 1 => 1,
        _ if rayon::current_num_threads() == 1 => 1,
        // Several for each thread, so that one that starts late or is preempted delays little.
        _ => worthwhile.min(4 * rayon::current_num_threads()).min(rows),
    };
    let edge = |part: usize| {
        let share = part as f64 / count as f64;
        let share = if triangle { 1.0 - (1.0 - share).sqrt() } else { share };
        (share * rows as f64).round() as usize
    };
    (0..count).map(|part| edge(part)..edge(part + 1)).collect()
}

pub(crate) fn for_each<T: Send>(parts: &mut [T], work: impl Fn(&mut T) + Sync + Send) {
    checkpoint();
    match parts {
        [only] => work(only),
        _ => parts.par_iter_mut().for_each(work),
    }
}

/// The result of `work` for each range of rows of a matrix.
pub(crate) fn map_rows<T: Send>(
    rows: usize,
    cols: usize,
    work: impl Fn(Range<usize>) -> T + Sync + Send,
) -> Vec<T> {
    map(split_rows(rows, cols, false), work)
}

pub(crate) fn map<T: Send>(
    ranges: Vec<Range<usize>>,
    work: impl Fn(Range<usize>) -> T + Sync + Send,
) -> Vec<T> {
    checkpoint();
    match ranges.as_slice() {
        [only] => vec![work(only.clone())],
        _ => ranges.into_par_iter().map(work).collect(),
    }
}

/// Calls `work` with the index and contents of each row of a matrix.
pub(crate) fn for_each_row(
    values: &mut [f64],
    cols: usize,
    work: impl Fn(usize, &mut [f64]) + Sync + Send,
) {
    checkpoint();
    if values.len() < 2 * CELLS_PER_PART {
        values.chunks_mut(cols).enumerate().for_each(|(i, row)| work(i, row));
    } else {
        let rows = values.par_chunks_mut(cols).with_min_len(CELLS_PER_PART.div_ceil(cols));
        rows.enumerate().for_each(|(i, row)| work(i, row));
    }
}

/// Calls `work` for each part with its own rows of `values`.
pub(crate) fn for_each_with_rows<T: Send>(
    parts: &mut [T],
    mut values: &mut [f64],
    length: impl Fn(&T) -> usize,
    work: impl Fn(&mut T, &mut [f64]) + Sync + Send,
) {
    if let [only] = parts {
        let own = &mut values[..length(only)];
        return work(only, own);
    }
    let mut shares: Vec<_> = parts
        .iter_mut()
        .map(|part| {
            let own = values.split_off_mut(..length(part)).expect("the parts cover the rows");
            (part, own)
        })
        .collect();
    for_each(&mut shares, |(part, own)| work(part, own));
}

pub(crate) fn add_into(totals: &mut [f64], terms: &[f64]) {
    totals.iter_mut().zip(terms).for_each(|(total, term)| *total += term);
}
