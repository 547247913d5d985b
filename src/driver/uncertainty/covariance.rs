//! The covariance of the potentials of a symmetric fit, with its costs eliminated.
//!
//! The potentials of each table are s = (u + v)/2 and then d = (u − v)/2, so cell (i, j) has the
//! level sᵢ + sⱼ + dᵢ − dⱼ − Cᵢⱼ. In these terms no curvature is found by cancellation, and for one
//! table most s are coupled to nothing.

use smallvec::SmallVec;

use crate::model::matrix::Matrix;
use crate::numeric::dense::Cholesky;
use crate::numeric::graph::strong_components;
use crate::numeric::random::scattered;
use crate::numeric::vector::dot;

/// An unknown that elimination leaves with this share of its curvature has only rounding error left.
const DEPENDENT: f64 = 1e-12;

/// A vector over the potentials, as the places and values of its few entries.
pub(super) type Terms = SmallVec<[(usize, f64); 8]>;

/// The fitted counts of each table.
#[derive(Clone, Copy)]
pub(super) struct Flows<'a>(pub(super) &'a [Matrix]);

impl Flows<'_> {
    pub(super) fn types(self) -> usize {
        self.0[0].rows()
    }

    pub(super) fn potentials(self) -> usize {
        2 * self.types() * self.0.len()
    }

    /// The flows from i to j and back in one table. An unobserved cell has none.
    fn both(self, t: usize, (i, j): (usize, usize)) -> (f64, f64) {
        (self.0[t][(i, j)].max(0.0), self.0[t][(j, i)].max(0.0))
    }

    /// The flow between two types, both ways and in all tables.
    pub(super) fn weight(self, pair: (usize, usize)) -> f64 {
        (0..self.0.len()).map(|t| self.both(t, pair)).map(|(out, back)| out + back).sum()
    }

    /// How a pair's cost moves with the potentials: the mean of its cells' levels, weighted by flow.
    pub(super) fn response(self, (i, j): (usize, usize)) -> Terms {
        let (n, weight, mut terms) = (self.types(), self.weight((i, j)), Terms::new());
        for t in 0..self.0.len() {
            let ((out, back), s, d) = (self.both(t, (i, j)), 2 * t * n, (2 * t + 1) * n);
            let (gross, net) = ((out + back) / weight, (out - back) / weight);
            terms.extend_from_slice(&[(s + i, gross), (s + j, gross), (d + i, net), (d + j, -net)]);
        }
        terms
    }

    /// Adds to the rows of the Hessian for sᵢ and dᵢ of table `own` what the pair (i, j) gives them.
    fn add_pair(self, own: usize, (i, j): (usize, usize), is_free: bool, rows: [&mut [f64]; 2]) {
        let (n, (out, back), weight) = (self.types(), self.both(own, (i, j)), self.weight((i, j)));
        let (gross, net, [s_row, d_row]) = (out + back, out - back, rows);
        if gross == 0.0 {
            return;
        }
        let mut add = |t: usize, [ss, sd, ds, dd]: [f64; 4]| {
            for (row, by_s, by_d) in [(&mut *s_row, ss, sd), (&mut *d_row, ds, dd)] {
                let (s, d) = row[2 * t * n..].split_at_mut(n);
                (s[i], s[j], d[i], d[j]) = (s[i] + by_s, s[j] + by_s, d[i] + by_d, d[j] - by_d);
            }
        };
        if !is_free {
            return add(own, [gross, net, net, gross]);
        }
        let mut elsewhere = 0.0;
        for t in (0..self.0.len()).filter(|&t| t != own) {
            let (out, back) = self.both(t, (i, j));
            let (by_gross, by_net) = (-(out + back) / weight, -(out - back) / weight);
            add(t, [gross * by_gross, gross * by_net, net * by_gross, net * by_net]);
            elsewhere += (out + back) / weight;
        }
        let (shared, tie) = (net * elsewhere, 4.0 * out * (back / weight));
        add(own, [gross * elsewhere, shared, shared, gross * elsewhere + tie]);
    }

    /// A generalised inverse G of the Hessian H, which serves for whatever the tables determine.
    /// A pair whose cost is not free counts as two cells of known cost.
    ///
    /// With it comes the residual r − GHr of a random r. That moves only the potentials that the
    /// tables leave open, and those that rounding has hidden from G, as across a faint link.
    pub(super) fn covariance(self, is_free: impl Fn(usize, usize) -> bool) -> (Vec<f64>, Vec<f64>) {
        let (n, size) = (self.types(), self.potentials());
        let mut hessian = vec![0.0; size * size];
        for (t, rows) in hessian.chunks_mut(2 * n * size).enumerate() {
            let (s_rows, d_rows) = rows.split_at_mut(n * size);
            let rows = s_rows.chunks_mut(size).zip(d_rows.chunks_mut(size));
            for (i, (s_row, d_row)) in rows.enumerate() {
                s_row[2 * t * n + i] = 4.0 * self.both(t, (i, i)).0;
                for j in (0..n).filter(|&j| j != i) {
                    self.add_pair(t, (i, j), is_free(i, j), [s_row, d_row]);
                }
            }
        }
        let probe: Vec<f64> = (0..size).map(scattered).collect();
        let image: Vec<f64> = hessian.chunks(size).map(|row| dot(row, &probe)).collect();
        invert(&mut hessian, size);
        let residual = hessian.chunks(size).zip(probe).map(|(row, own)| own - dot(row, &image));
        let residual = residual.collect();
        (hessian, residual)
    }
}

/// Replaces a positive semidefinite matrix by a generalised inverse, one coupled block at a time.
pub(super) fn invert(matrix: &mut [f64], size: usize) {
    let (labels, count) = strong_components(size, |a, b| matrix[a.min(b) * size + a.max(b)] != 0.0);
    let mut blocks = vec![Vec::new(); count];
    (0..size).for_each(|k| blocks[labels[k]].push(k));
    for mut members in blocks {
        // The last unknown of a singular block is left with the rounding of all the others, which
        // is small beside its own curvature only if it is the heaviest.
        members.sort_by(|&a, &b| matrix[a * (size + 1)].total_cmp(&matrix[b * (size + 1)]));
        let places = || members.iter().flat_map(|a| members.iter().map(move |b| a * size + b));
        let block = places().map(|place| matrix[place]).collect();
        let floor = |k: usize| DEPENDENT * matrix[members[k] * (size + 1)];
        let inverse = Cholesky::above(block, members.len(), &floor).inverse();
        places().zip(inverse).for_each(|(place, entry)| matrix[place] = entry);
    }
}

/// The product of a row of a matrix over the potentials with a vector.
pub(super) fn apply(row: &[f64], terms: &Terms) -> f64 {
    terms.iter().map(|&(place, value)| row[place] * value).sum()
}
