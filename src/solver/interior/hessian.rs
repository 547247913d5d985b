//! The Newton system of the interior-point method, less the sites that can be solved for alone.

use crate::numeric::extended::Extended;
use crate::numeric::packed::Packed;

/// With all curvatures 1, a pivot below this is an unknown that changes nothing.
const NULL_PIVOT: f64 = 1e-18;

/// Where an unknown stands in the system.
#[derive(Clone, Copy)]
pub(super) enum Place {
    Held,
    /// A site that meets no other that moves, and so is eliminated first.
    Alone,
    Row(usize),
}

pub(super) struct Hessian<'a> {
    places: &'a [Place],
    rows: Packed,
    /// The diagonal entry of each unknown that is alone.
    pivots: Vec<Extended>,
    /// The terms between such an unknown and a row.
    couplings: Vec<(usize, usize, Extended)>,
}

impl<'a> Hessian<'a> {
    pub(super) fn zero(places: &'a [Place]) -> Self {
        let count = places.iter().filter(|place| matches!(place, Place::Row(_))).count();
        let (rows, pivots) =
            (Packed::from_fn(count, |_, _| Extended::ZERO), vec![Extended::ZERO; places.len()]);
        Self { places, rows, pivots, couplings: Vec::new() }
    }

    /// Adds to entry (a, b) and its mirror.
    #[inline(always)]
    pub(super) fn add(&mut self, a: usize, b: usize, term: impl Into<Extended>) {
        match (self.places[a], self.places[b]) {
            (Place::Held, _) | (_, Place::Held) => {}
            (Place::Row(row), Place::Row(col)) => self.rows.add(row, col, term),
            (Place::Alone, Place::Alone) => self.pivots[a] += term,
            (Place::Alone, Place::Row(row)) => self.couplings.push((a, row, term.into())),
            (Place::Row(row), Place::Alone) => self.couplings.push((b, row, term.into())),
        }
    }

    /// Makes each pivot so far 1 or 0, so that the width of its bounds does not matter.
    pub(super) fn even_out(&mut self) {
        self.pivots.iter_mut().for_each(|pivot| *pivot = f64::from(pivot.high > 0.0).into());
    }

    /// Leaves the Schur complement in the rows, and the pivots inverted.
    fn eliminate(&mut self) {
        for pivot in self.pivots.iter_mut().filter(|pivot| pivot.high > 0.0) {
            let root = pivot.inverse_root();
            *pivot = root * root;
        }
        self.couplings.sort_by_key(|&(site, row, _)| (site, row));
        self.couplings.dedup_by(|next, kept| {
            let is_same = (next.0, next.1) == (kept.0, kept.1);
            if is_same {
                kept.2 += next.2;
            }
            is_same
        });
        for own in self.couplings.chunk_by(|a, b| a.0 == b.0) {
            for (k, &(site, row, term)) in own.iter().enumerate() {
                let share = -term * self.pivots[site];
                own[..=k]
                    .iter()
                    .for_each(|&(_, col, other)| self.rows.add(row, col, share * other));
            }
        }
    }

    /// The places, with each unknown held that adds nothing to those before it.
    pub(super) fn independent(mut self) -> Vec<Place> {
        let diagonal = |rows: &Packed, row: usize| rows.at(row, row);
        let before: Vec<_> = (0..self.rows.order()).map(|row| diagonal(&self.rows, row)).collect();
        self.eliminate();
        for (row, before) in before.into_iter().enumerate() {
            // What is left of such an entry is rounding, which the factor could not tell.
            if diagonal(&self.rows, row).high < NULL_PIVOT * before.high {
                self.rows.add(row, row, -before);
            }
        }
        let (order, factor, mut kept) = (self.rows.order(), self.rows.factor(NULL_PIVOT), 0);
        let renumbered = |row: usize| {
            kept += usize::from(factor.keeps(row));
            if factor.keeps(row) { Place::Row(kept - 1) } else { Place::Held }
        };
        let rows: Vec<Place> = (0..order).map(renumbered).collect();
        let settled = |(&place, pivot): (&Place, &Extended)| match place {
            Place::Row(row) => rows[row],
            Place::Alone if pivot.high > 0.0 => Place::Alone,
            Place::Alone | Place::Held => Place::Held,
        };
        self.places.iter().zip(&self.pivots).map(settled).collect()
    }

    /// The Newton step for each gradient, which may leave out its last entries. `None` if the
    /// system is not definite to this precision.
    pub(super) fn steps<const N: usize>(
        mut self,
        gradients: [&[Extended]; N],
    ) -> Option<[Vec<Extended>; N]> {
        self.eliminate();
        let Self { places, rows, pivots, couplings } = self;
        let mut steps = gradients.map(|gradient| {
            let slope = |k: usize| gradient.get(k).copied().unwrap_or_default();
            (0..places.len()).map(|k| -slope(k) * pivots[k]).collect::<Vec<_>>()
        });
        let side = |(gradient, step): (&[Extended], &Vec<Extended>)| {
            let mut side = vec![Extended::ZERO; rows.order()];
            for (place, &slope) in places.iter().zip(gradient) {
                if let Place::Row(row) = *place {
                    side[row] = -slope;
                }
            }
            couplings.iter().for_each(|&(site, row, term)| side[row] += -term * step[site]);
            side
        };
        let sides = gradients.into_iter().zip(&steps).map(side).collect();
        for (step, solution) in steps.iter_mut().zip(rows.solve(sides)?) {
            for (value, place) in step.iter_mut().zip(places) {
                if let Place::Row(row) = *place {
                    *value = solution[row];
                }
            }
            for &(site, row, term) in &couplings {
                step[site] += -term * solution[row] * pivots[site];
            }
        }
        Some(steps)
    }
}

#[test]
fn eliminating_sites_first_gives_the_same_step() {
    let entries = [(0, 0, 3.0), (1, 1, 2.0), (2, 2, 5.0), (3, 3, 4.0), (2, 3, 1.0), (4, 4, 1.0)];
    let couplings = [(0, 2, -1.0), (3, 0, -0.5), (0, 2, -0.25), (1, 3, -1.0), (1, 4, -1.0)];
    let gradient = crate::numeric::extended::extend(&[1.0, -2.0, 0.5, 3.0, 7.0]);
    let [dense, reduced] = [
        [Place::Row(0), Place::Row(1), Place::Row(2), Place::Row(3), Place::Held],
        [Place::Alone, Place::Alone, Place::Row(1), Place::Row(0), Place::Held],
    ]
    .map(|places| {
        let mut hessian = Hessian::zero(&places);
        entries.iter().chain(&couplings).for_each(|&(a, b, term)| hessian.add(a, b, term));
        let [step] = hessian.steps([&gradient]).unwrap();
        step
    });
    assert!(dense[1].high > 0.5 && dense[4].high == 0.0);
    assert!(dense.iter().zip(reduced).all(|(&a, b)| (a - b).high.abs() < 1e-28));
}
