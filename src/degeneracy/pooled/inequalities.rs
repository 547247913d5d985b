//! A cone of many short, often repeated inequalities, brought down to small dense ones.

use std::collections::HashMap;

use crate::numeric::cone;
use crate::numeric::graph::root;
use crate::numeric::null_space::Form;

/// Each test of a cost solves the cone again. Past this much work in all, counted in rows, a cost
/// that may be infinite is only said to be undetermined.
const TESTING_BUDGET: usize = 1 << 21;
/// Coefficients are ratios of small whole numbers, so those that agree to this many parts are equal.
const PARTS: f64 = 1e6;

/// Forms that must not be negative.
#[derive(Default)]
pub(super) struct Inequalities {
    rows: Vec<Form>,
    known: HashMap<Vec<(u32, i64)>, usize>,
}

/// The same for forms that are positive multiples of each other.
fn key(form: &Form) -> Vec<(u32, i64)> {
    let size = form[0].1.abs();
    form.iter()
        .map(|&(free, coefficient)| (free, (PARTS * coefficient / size).round() as i64))
        .collect()
}

impl Inequalities {
    pub(super) fn len(&self) -> usize {
        self.rows.len()
    }

    /// The row that stands for a form, unless it is zero.
    pub(super) fn add(&mut self, form: Form) -> Option<usize> {
        let key = (!form.is_empty()).then(|| key(&form))?;
        Some(*self.known.entry(key).or_insert_with(|| {
            self.rows.push(form);
            self.rows.len() - 1
        }))
    }

    /// Whether each row can be positive.
    pub(super) fn strict_rows(&self) -> Vec<bool> {
        strict_rows(&self.rows.iter().collect::<Vec<_>>())
    }

    /// Tells whether a form is positive in every direction that makes the `needed` rows positive.
    pub(super) fn test_of_rising<'a>(
        &'a self,
        needed: &'a [bool],
    ) -> impl FnMut(Form) -> bool + 'a {
        let (mut answers, mut budget) = (HashMap::new(), TESTING_BUDGET);
        let has_limit = needed.contains(&true);
        move |mut form| {
            if form.is_empty() || !has_limit {
                return false;
            }
            *answers.entry(key(&form)).or_insert_with_key(|key| {
                if self.known.get(key).is_some_and(|&row| needed[row]) {
                    return true;
                }
                let Some(left) = budget.checked_sub(self.rows.len()) else { return false };
                budget = left;
                form.iter_mut().for_each(|term| term.1 = -term.1);
                let is_strict = strict_rows(&self.rows.iter().chain([&form]).collect::<Vec<_>>());
                needed.iter().zip(is_strict).any(|(&needed, is_strict)| needed && !is_strict)
            })
        }
    }
}

fn strict_rows(rows: &[&Form]) -> Vec<bool> {
    let width =
        rows.iter().flat_map(|row| row.last()).map(|term| term.0 as usize + 1).max().unwrap_or(0);
    let mut is_strict = vec![false; rows.len()];
    // An unknown that has one sign in all its rows can make them as large as it likes.
    loop {
        let mut signs = vec![[false; 2]; width];
        for (row, _) in rows.iter().zip(&is_strict).filter(|(_, is_strict)| !**is_strict) {
            row.iter()
                .for_each(|&(free, factor)| signs[free as usize][usize::from(factor > 0.0)] = true);
        }
        let mut found = false;
        for (row, is_strict) in
            rows.iter().zip(&mut is_strict).filter(|(_, is_strict)| !**is_strict)
        {
            *is_strict = row.iter().any(|term| signs[term.0 as usize] != [true; 2]);
            found |= *is_strict;
        }
        if !found {
            break;
        }
    }
    let open: Vec<usize> = (0..rows.len()).filter(|&row| !is_strict[row]).collect();
    for group in connected(rows, &open, width) {
        let mut unknowns: Vec<u32> =
            group.iter().flat_map(|&row| rows[row]).map(|term| term.0).collect();
        unknowns.sort_unstable();
        unknowns.dedup();
        let mut dense = vec![0.0; group.len() * unknowns.len()];
        for (dense, &row) in dense.chunks_mut(unknowns.len()).zip(&group) {
            for &(free, factor) in rows[row] {
                dense[unknowns.partition_point(|&other| other < free)] = factor;
            }
        }
        for (row, strict) in group.into_iter().zip(cone::interior(&dense, unknowns.len()).is_strict)
        {
            is_strict[row] = strict;
        }
    }
    is_strict
}

/// The `open` rows, in groups that share no unknown.
fn connected(
    rows: &[&Form],
    open: &[usize],
    width: usize,
) -> impl Iterator<Item = Vec<usize>> + use<> {
    let mut parents: Vec<usize> = (0..width).collect();
    for pair in open.iter().flat_map(|&row| rows[row].windows(2)) {
        let (a, b) =
            (root(&mut parents, pair[0].0 as usize), root(&mut parents, pair[1].0 as usize));
        parents[a] = b;
    }
    let mut groups = vec![Vec::new(); width];
    open.iter().for_each(|&row| groups[root(&mut parents, rows[row][0].0 as usize)].push(row));
    groups.into_iter().filter(|group| !group.is_empty())
}
