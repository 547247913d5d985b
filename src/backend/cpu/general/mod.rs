//! The passes for every layout, in f64 throughout.
//!
//! Each thread's part keeps its own rows of every plane, padded and with the mirror cells of a
//! paired layout alongside, so all passes read forwards and visit a site once.

mod site_loops;
mod site_solve;

use std::ops::Range;

use crate::backend::host::{Kernels, MovingCostKernels};
use crate::backend::{Iterate, Layout, Plane, ProblemData, Proposal, refinement};
use crate::numeric::matrix::{mirror_upper_triangle, transposed};
use crate::numeric::memory;
use crate::numeric::row_blocks;
use crate::numeric::simd::{PAD, Simd, Wide, padded, with_simd};

/// A product rounds a shared direction's curvature by about this share of the tables' own.
const PRODUCT_ROUNDING: f64 = 1e-14;

pub(crate) struct GeneralKernels {
    shape: Shape,
    parts: Vec<Part>,
    /// A point and a step, each as a padded p and q for every table.
    potentials: [Vec<f64>; 2],
}

struct Shape {
    layout: Layout,
    /// The padded length of any vector over rows or columns.
    stride: usize,
    weights: Vec<f64>,
    ridge: f64,
    /// 0 or −∞ for each row and column; a site's bound is the sum of its two.
    bounds: [Vec<f64>; 2],
}

#[derive(Default)]
struct Part {
    rows: Range<usize>,
    /// The padded number of sites.
    size: usize,
    /// X for each cell of a site, a plane after another, with NaN where there is no cell.
    observed: Vec<f64>,
    /// Laid out like `observed`. A negative one marks the pivot of a free site.
    curvatures: Vec<f64>,
    /// Indexed by [`Plane`]; an empty one is all zeros.
    planes: [Vec<f64>; 4],
    /// Three results laid out like a padded point.
    sums: Vec<f64>,
    /// The padded gradient and curvature of the [`refinement`]'s shared directions. Empty if there are none.
    shared: Vec<f64>,
    remainder: f64,
    proposal: Proposal,
}

/// Where a vector of sites is: its row, first column, and offset in the part's planes.
#[derive(Clone, Copy)]
struct Place {
    i: usize,
    j: usize,
    at: usize,
}

impl Shape {
    #[inline(always)]
    fn columns(&self, i: usize) -> Range<usize> {
        (if self.layout.paired { (i + 1) / PAD * PAD } else { 0 })..padded(self.layout.cols)
    }

    /// The columns of row i that are sites.
    fn real_columns(&self, i: usize) -> Range<usize> {
        (if self.layout.paired { i + 1 } else { 0 })..self.layout.cols
    }

    /// Whether every site couples s and d, so that a [`refinement`] is worth its sums.
    #[inline(always)]
    fn couples(&self) -> bool {
        self.layout.is_rotated() && (self.layout.tables > 1 || self.ridge > 0.0)
    }

    #[inline(always)]
    fn cells_per_site(&self) -> usize {
        self.layout.tables * self.layout.sides()
    }

    /// pᵢ + qⱼ for cell k of a site, from padded potentials.
    #[inline(always)]
    fn sum<S: Simd>(&self, simd: S, potentials: &[f64], k: usize, place: Place) -> Wide<S> {
        let (table, side) = if self.layout.paired { (k / 2, k % 2) } else { (k, 0) };
        let first = 2 * table * self.stride;
        Wide::load(simd, potentials, first + (1 - side) * self.stride + place.j)
            + potentials[first + side * self.stride + place.i]
    }

    /// Each row of a part, with where its sites start in the part's planes.
    fn segments(&self, rows: Range<usize>) -> impl Iterator<Item = (usize, usize)> {
        rows.scan(0, |at, i| {
            let start = *at + self.real_columns(i).start - self.columns(i).start;
            *at += self.columns(i).len();
            Some((i, start))
        })
    }

    /// Copies a part's rows of a matrix into one of its planes.
    fn pack(&self, rows: Range<usize>, matrix: &[f64], scale: f64, plane: &mut [f64]) {
        for (i, start) in self.segments(rows) {
            let row = &matrix[i * self.layout.cols..][self.real_columns(i)];
            plane[start..].iter_mut().zip(row).for_each(|(packed, value)| *packed = value * scale);
        }
    }
}

impl GeneralKernels {
    pub(crate) fn new(layout: Layout, data: &ProblemData) -> Self {
        let stride = padded(layout.rows.max(layout.cols));
        let bound = |applies: bool| {
            let bound = |k| if applies && data.is_unbounded(k) { f64::NEG_INFINITY } else { 0.0 };
            (0..stride).map(bound).collect()
        };
        let weight =
            |k: usize| data.tables.get(k / layout.sides()).map_or(1.0, |table| table.weight);
        let shape = Shape {
            layout,
            stride,
            weights: (0..layout.tables * layout.sides()).map(weight).collect(),
            ridge: layout.sides() as f64 * data.ridge,
            bounds: [bound(true), bound(layout.paired)],
        };
        let length = 2 * layout.tables * stride;
        let part = |rows: Range<usize>| Part {
            size: rows.clone().map(|i| shape.columns(i).len()).sum(),
            sums: vec![0.0; 3 * length],
            shared: vec![
                0.0;
                if layout.is_rotated() && layout.tables > 1 { 2 * stride } else { 0 }
            ],
            rows,
            ..Part::default()
        };
        let mut parts: Vec<_> = row_blocks::split_rows(layout.rows, layout.cols, layout.paired)
            .into_iter()
            .map(part)
            .collect();
        row_blocks::for_each(&mut parts, |part| {
            part.observed = memory::zeroed(part.size * shape.cells_per_site());
            // In a forward problem every cell is a zero, and infinite costs shut the padding.
            if !data.tables.is_empty() {
                part.observed.fill(f64::NAN);
            }
        });
        for (t, table) in data.tables.iter().enumerate() {
            let mirror = layout.paired.then(|| transposed(&table.counts, layout.rows, layout.cols));
            row_blocks::for_each(&mut parts, |part| {
                for (side, counts) in
                    [Some(&*table.counts), mirror.as_deref()].into_iter().flatten().enumerate()
                {
                    let plane = &mut part.observed[(t * layout.sides() + side) * part.size..];
                    shape.pack(part.rows.clone(), counts, table.scale, plane);
                }
            });
        }
        Self { shape, parts, potentials: [vec![0.0; length], vec![0.0; length]] }
    }

    /// Pads a point or step into `potentials[slot]`, as p and q.
    fn spread(&mut self, slot: usize, vector: &[f64]) {
        let Shape { layout, stride, .. } = self.shape;
        for (source, target) in vector
            .chunks(layout.rows + layout.cols)
            .zip(self.potentials[slot].chunks_mut(2 * stride))
        {
            let ((first, second), (p, q)) =
                (source.split_at(layout.rows), target.split_at_mut(stride));
            if layout.is_rotated() {
                for k in 0..layout.rows {
                    (p[k], q[k]) = (first[k] + second[k], first[k] - second[k]);
                }
            } else {
                p[..layout.rows].copy_from_slice(first);
                q[..layout.cols].copy_from_slice(second);
            }
        }
    }

    fn collect_shared(&self, iterate: &mut Iterate) {
        let (n, Iterate { gradient, curvature, refinement, .. }) =
            (self.shape.layout.rows, iterate);
        for i in 0..n {
            let sum = |k: usize| self.parts.iter().map(|part| part.shared[k]).sum::<f64>();
            let own = refinement::shared_total(curvature, n, i);
            if own > 0.0 {
                refinement::reconcile(gradient, n, i, sum(i), |t| curvature[2 * t * n + i] / own);
            }
            // The bound of a loose type is −∞.
            refinement.shared_curvature.push(
                sum(self.shape.stride + i) + PRODUCT_ROUNDING * own - self.shape.bounds[0][i],
            );
        }
    }

    /// Adds up result `slot` of the parts, without its padding.
    fn collect(&self, slot: usize, totals: &mut [f64]) {
        let Shape { layout, stride, .. } = self.shape;
        totals.fill(0.0);
        for part in &self.parts {
            let sums = part.sums[slot * self.potentials[0].len()..].chunks(2 * stride);
            for (totals, sums) in totals.chunks_mut(layout.rows + layout.cols).zip(sums) {
                row_blocks::add_into(&mut totals[..layout.rows], sums);
                row_blocks::add_into(&mut totals[layout.rows..], &sums[stride..]);
            }
        }
    }
}

impl Kernels for GeneralKernels {
    fn linearize(&mut self, iterate: &mut Iterate) {
        self.spread(0, &iterate.point);
        let (shape, point, scale) = (&self.shape, &self.potentials[0], iterate.cost_scale);
        row_blocks::for_each(
            &mut self.parts,
            |part| with_simd!(doubled: |simd| part.linearize(simd, shape, point, scale)),
        );
        self.collect(0, &mut iterate.gradient);
        self.collect(1, &mut iterate.curvature);
        if self.shape.couples() {
            let (n, mut coupling) = (self.shape.layout.rows, vec![0.0; iterate.point.len()]);
            self.collect(2, &mut coupling);
            iterate.refinement.reset(n);
            iterate.refinement.coupling.extend(coupling.chunks(n).step_by(2).flatten());
        }
        if !self.parts[0].shared.is_empty() {
            self.collect_shared(iterate);
        }
    }

    fn multiply(&mut self, vector: &[f64], product: &mut [f64]) {
        self.spread(1, vector);
        let (shape, step) = (&self.shape, &self.potentials[1]);
        row_blocks::for_each(&mut self.parts, |part| {
            with_simd!(|simd| part.multiply(simd, shape, step))
        });
        self.collect(0, product);
    }

    fn remainder(&mut self, iterate: &Iterate, length: f64) -> f64 {
        self.spread(0, &iterate.point);
        self.spread(1, &iterate.step);
        let (shape, potentials) = (&self.shape, &self.potentials);
        row_blocks::for_each(&mut self.parts, |part| {
            with_simd!(|simd| part.remainder(simd, shape, potentials, iterate, length))
        });
        self.parts.iter().map(|part| part.remainder).sum()
    }

    fn cost(&mut self, iterate: &Iterate) -> Vec<f64> {
        self.spread(0, &iterate.point);
        let (shape, point, layout) = (&self.shape, &self.potentials[0], self.shape.layout);
        let mut cost = memory::zeroed(layout.cells());
        let length = |part: &Part| part.rows.len() * layout.cols;
        row_blocks::for_each_with_rows(&mut self.parts, &mut cost, length, |part, target| {
            with_simd!(doubled: |simd| part.write_cost(simd, shape, point, target));
        });
        if layout.paired {
            mirror_upper_triangle(&mut cost, layout.rows);
        }
        cost
    }

    fn general(&mut self) -> Option<&mut dyn MovingCostKernels> {
        Some(self)
    }
}

impl MovingCostKernels for GeneralKernels {
    fn propose_cost(&mut self, iterate: &Iterate) -> Proposal {
        self.spread(0, &iterate.point);
        let (shape, point) = (&self.shape, &self.potentials[0]);
        row_blocks::for_each(&mut self.parts, |part| {
            with_simd!(|simd| part.propose_cost(simd, shape, point, iterate.gradient_length))
        });
        self.parts.iter().fold(Proposal::default(), |all, part| Proposal {
            slope: all.slope + part.proposal.slope,
            newton_distance: all.newton_distance.max(part.proposal.newton_distance),
            curvature: all.curvature.max(part.proposal.curvature),
        })
    }

    fn advance_cost(&mut self, length: f64) {
        row_blocks::for_each(&mut self.parts, |part| {
            let [cost, direction, ..] = &mut part.planes;
            cost.iter_mut()
                .zip(direction)
                .for_each(|(cost, direction)| *cost += length * *direction);
        });
    }

    fn write(&mut self, plane: Plane, values: &[f64]) {
        let shape = &self.shape;
        row_blocks::for_each(&mut self.parts, |part| {
            let packed = &mut part.planes[plane as usize];
            packed.resize(part.size, if plane == Plane::Cost { f64::INFINITY } else { 0.0 });
            shape.pack(part.rows.clone(), values, 1.0, packed);
        });
    }

    fn cells(&mut self, iterate: &Iterate, mut residuals: &mut [f64], mut curvatures: &mut [f64]) {
        self.spread(0, &iterate.point);
        let (shape, point) = (&self.shape, &self.potentials[0]);
        let mut shares = Vec::new();
        for table in 0..shape.layout.tables {
            for part in &self.parts {
                let rows = ..part.rows.len() * shape.layout.cols;
                shares.extend(
                    residuals
                        .split_off_mut(rows)
                        .zip(curvatures.split_off_mut(rows))
                        .map(|own| (part, table, own)),
                );
            }
        }
        let write = |(part, table, (residuals, curvatures)): &mut (
            &Part,
            usize,
            (&mut [f64], &mut [f64]),
        )| {
            with_simd!(|simd| part.write_cells(
                simd,
                shape,
                point,
                iterate.cost_scale,
                *table,
                [residuals, curvatures]
            ));
        };
        if self.parts.len() == 1 {
            shares.iter_mut().for_each(write)
        } else {
            row_blocks::for_each(&mut shares, write)
        }
    }
}
