//! A cone of many short, often repeated inequalities.

use std::collections::HashMap;

use super::simplex::{Move, Tableau};
use crate::numeric::graph::root;
use crate::numeric::null_space::{Form, NullSpace};

/// Past this many terms written, which take about a second, a cost that may be infinite is only
/// said to be undetermined.
const TESTING_BUDGET: usize = 1 << 26;
/// How far the zeros are lowered, and how far a row must then have risen with them. Slacks start
/// near 1, and coefficients are ratios of small whole numbers.
const DEPTH: f64 = 1e9;
const RISEN: f64 = 1e5;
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

    fn unknowns(&self) -> usize {
        let lasts = self.rows.iter().flat_map(|row| row.last());
        lasts.map(|term| term.0 as usize + 1).max().unwrap_or(0)
    }

    /// The distinct rows that are left on the solutions of some equations, and which of them stands
    /// for each of these.
    fn within(&self, space: &NullSpace) -> (Self, Vec<Option<usize>>) {
        let mut left = Self::default();
        let places = self.rows.iter().map(|row| left.add(space.restrict(row))).collect();
        (left, places)
    }

    /// Whether each row can be positive.
    ///
    /// Most cannot, and a few short rows are usually enough to show it. So those go first, and
    /// each that is found to be an equation takes an unknown out of the longer ones.
    pub(super) fn strict_rows(&self) -> Vec<bool> {
        let mut space = NullSpace::new(self.unknowns());
        let (mut left, mut places) = self.within(&space);
        let mut longest = 2;
        loop {
            let rows = left.rows.iter().filter(|row| row.len() <= longest).cloned().collect();
            let (short, rank) = (Self { rows, ..Self::default() }, space.rank());
            short.impose_equations(&short.unbounded_slacks(), &mut space);
            if space.rank() > rank {
                let moved;
                (left, moved) = left.within(&space);
                places.iter_mut().for_each(|place| *place = place.and_then(|row| moved[row]));
                longest = 2;
            } else if short.len() == left.len() {
                return places.iter().map(Option::is_some).collect();
            } else {
                longest += longest / 2;
            }
        }
    }

    /// Narrows a space to where the rows that are not strict are zero.
    pub(super) fn impose_equations(&self, is_strict: &[bool], space: &mut NullSpace) {
        for (row, _) in self.rows.iter().zip(is_strict).filter(|(_, is_strict)| !**is_strict) {
            space.impose(&space.restrict(row));
        }
    }

    /// Whether the slack of each row has no maximum, which is whether the row is strict.
    fn unbounded_slacks(&self) -> Vec<bool> {
        let mut tableau = Tableau::new(self.rows.clone(), self.unknowns());
        let mut is_strict = vec![false; self.len()];
        for row in 0..self.len() {
            // Exact arithmetic ends far sooner; rounding could cycle.
            for _ in 0..4 * self.len() + 100 {
                match tableau.improve(row, 1.0) {
                    Move::Pivot => {}
                    // Enough of this ray makes up for whatever a later one does to its rows.
                    Move::Ray(rising) => rising.into_iter().for_each(|row| {
                        tableau.drop_row(row);
                        is_strict[row] = true;
                    }),
                    Move::None => {
                        tableau.hold(row);
                        break;
                    }
                }
            }
        }
        is_strict
    }

    /// Whether each of the rows `asked` about is positive in every direction that makes the strict
    /// ones among the first `zeros` positive.
    pub(super) fn rising_rows(
        &self,
        is_strict: &[bool],
        zeros: usize,
        asked: impl Iterator<Item = usize>,
    ) -> Vec<bool> {
        let mut space = NullSpace::new(self.unknowns());
        self.impose_equations(is_strict, &mut space);
        let (left, places) = self.within(&space);
        let (mut rises, mut is_asked) = (vec![false; left.len()], vec![false; left.len()]);
        places[..zeros].iter().flatten().for_each(|&row| rises[row] = true);
        asked.filter_map(|row| places[row]).for_each(|row| is_asked[row] = !rises[row]);
        left.add_rising(&mut rises, &is_asked);
        places.iter().map(|place| place.is_some_and(|row| rises[row])).collect()
    }

    /// Among strict rows, finds those that must rise if some do, by minimising each.
    fn add_rising(&self, rises: &mut [bool], is_asked: &[bool]) {
        let rows = self.connected_to(is_asked);

        // One more unknown is the depth that all those zeros reach, and one more row caps it.
        let depth = (self.unknowns() as u32, -1.0);
        let form = |&row: &usize| {
            self.rows[row].iter().copied().chain(rises[row].then_some(depth)).collect()
        };
        let forms = rows.iter().map(form).chain([Form::from_slice(&[depth])]).collect();
        let (mut tableau, cap) = (Tableau::new(forms, depth.0 as usize + 1), rows.len());
        let stays_above = |tableau: &mut Tableau, row: usize, least: f64| {
            while tableau.slack(row) > least && tableau.work < TESTING_BUDGET {
                if !matches!(tableau.improve(row, -1.0), Move::Pivot) {
                    return true;
                }
            }
            false
        };
        tableau.loosen(cap, DEPTH);
        stays_above(&mut tableau, cap, 0.0);
        tableau.hold(cap);
        for (own, &row) in rows.iter().enumerate().filter(|(_, row)| is_asked[**row]) {
            rises[row] = stays_above(&mut tableau, own, RISEN);
        }
    }

    /// The rows that a chain of shared unknowns joins to any that is chosen.
    fn connected_to(&self, is_chosen: &[bool]) -> Vec<usize> {
        let mut parents: Vec<usize> = (0..self.unknowns()).collect();
        for pair in self.rows.iter().flat_map(|row| row.windows(2)) {
            let [a, b] = [pair[0].0, pair[1].0].map(|unknown| root(&mut parents, unknown as usize));
            parents[a] = b;
        }
        let groups: Vec<usize> =
            self.rows.iter().map(|row| root(&mut parents, row[0].0 as usize)).collect();
        let mut is_wanted = vec![false; parents.len()];
        groups.iter().zip(is_chosen).for_each(|(&group, is_chosen)| is_wanted[group] |= is_chosen);
        (0..self.len()).filter(|&row| is_wanted[groups[row]]).collect()
    }
}

#[test]
fn strict_and_rising_rows_are_those_that_the_dense_method_finds() {
    use crate::numeric::cone::interior;
    let (mut rng, mut risen) = (fastrand::Rng::with_seed(1), 0);
    for (width, count) in (0..1500).map(|k| (2 + k % 7, 1 + k % 13)) {
        let (mut cone, mut dense) = (Inequalities::default(), Vec::new());
        for _ in 0..count {
            let row: Vec<f64> =
                (0..width).map(|_| [-1.0, 0.0, 0.0, 0.0, 1.0, 2.0][rng.usize(..6)]).collect();
            let form = (0..).zip(row.iter().copied()).filter(|term| term.1 != 0.0).collect();
            if cone.add(form) == Some(dense.len() / width) {
                dense.extend(row);
            }
        }
        let (is_strict, zeros) = (cone.strict_rows(), cone.len() / 2);
        assert_eq!(is_strict, interior(&dense, width).is_strict, "{dense:?}");
        let rises = cone.rising_rows(&is_strict, zeros, 0..cone.len());
        for (row, own) in dense.chunks(width).enumerate() {
            let held: Vec<f64> =
                dense.iter().copied().chain(own.iter().map(|entry| -entry)).collect();
            let is_left = interior(&held, width).is_strict;
            assert_eq!(rises[row], is_left[..zeros] != is_strict[..zeros], "{row} of {dense:?}");
            risen += usize::from(rises[row] && row >= zeros);
        }
    }
    assert!(risen > 100, "{risen}");
}
