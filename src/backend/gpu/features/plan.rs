//! Which kernels serve a model, which sums they form, and where its numbers lie on the device.

use std::ops::Range;

use crate::backend::features::geometry::{Geometry, Source, Traits};
use crate::backend::features::{Counts, Model};
use crate::backend::gpu::room::{LOOP_BUDGET, Room, pieces};
use crate::backend::gpu::shaders::{Bindings, wgsl};
use crate::model::regularizer::{Curve, Family};

/// The lines of a workgroup, and the threads for each, which then read 64 bytes together whether
/// the lines are rows or columns.
pub(super) const BLOCK: usize = 8;
const SEGMENTS: usize = 16;
pub(super) const THREADS: usize = BLOCK * SEGMENTS;
/// The terms, or the vectors, that a thread sums at once. More take more workgroups.
pub(super) const TERMS: usize = 24;
pub(super) const VECTORS: usize = 4;
/// The vectors that are multiplied between two readbacks.
pub(super) const OPERANDS: usize = 4 * VECTORS;
/// The side of a block of cells, which bounds the time of a dispatch. With the next two limits it
/// also keeps a thread's loops within Mesa's budget.
const BLOCK_SIDE: usize = 4096;
/// Up to here, a model of one block is worth the memory for its curvatures, and their digits.
const SMALL_CELLS: usize = 1 << 19;
/// The features of a pair, or the traits of a side, that a thread can keep: a few, or at most.
const KEPT_FEATURES: [usize; 2] = [8, 48];
/// The coordinates of a point, with a charge for the arcsine, over all distances.
const MOST_AXES: usize = 64;

/// The places in `values` of `features/cell.wgsl`.
const UNIT: usize = 0;
const CURVATURE: usize = 1;
const RESIDUAL: usize = 2;
const ASIDE: usize = 3;
const FIRST_FEATURE: usize = 4;
/// Marks a term that is summed by its magnitude.
const MAGNITUDE: u32 = 1 << 24;

/// What a dispatch sums along.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Stage {
    Balancing,
    ByRow,
    ByColumn,
    /// In place of `ByRow`, for the certificate.
    Audit,
}

impl Stage {
    pub(super) const ALL: [Self; 4] = [Self::Balancing, Self::ByRow, Self::ByColumn, Self::Audit];
}

/// One composition of the shaders.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Program {
    pub(crate) family: Family,
    pub(crate) most_features: usize,
    pub(crate) has_traits: bool,
    pub(crate) has_distances: bool,
    pub(crate) has_pair_effects: bool,
    /// Whether a linearization stores them, as it does if that takes no new order of memory.
    pub(crate) keeps_curvatures: bool,
}

impl Program {
    pub(super) const BINDINGS: Bindings = Bindings { read: 4, written: 3 };

    pub(crate) fn source(self, wide: &str) -> String {
        let Self {
            family,
            most_features,
            has_traits,
            has_distances,
            has_pair_effects,
            keeps_curvatures,
        } = self;
        let body = wgsl!(
            "wide/divergence",
            "features/buffers",
            "features/cell",
            "features/sites",
            "features/passes"
        );
        let (curve, is_entropy) = (family.on_device(1.0).wgsl, family.facts().factors);
        format!(
            "{wide}{curve}\
             const BLOCK = {BLOCK}u;\n\
             const SEGMENTS = {SEGMENTS}u;\n\
             const TERMS = {TERMS}u;\n\
             const VECTORS = {VECTORS}u;\n\
             const MOST_FEATURES = {most_features}u;\n\
             const HAS_TRAITS = {has_traits};\n\
             const HAS_DISTANCES = {has_distances};\n\
             const HAS_PAIR_EFFECTS = {has_pair_effects};\n\
             const KEEPS_CURVATURES = {keeps_curvatures};\n\
             const IS_ENTROPY = {is_entropy};\n\
             {body}"
        )
    }
}

/// Where things start in `numbers`, after the weighting and the coefficients.
#[derive(Clone, Copy, Debug)]
pub(super) struct Places {
    pub(super) point: usize,
    pub(super) shifts: usize,
    pub(super) gains: usize,
    pub(super) operands: usize,
    pub(super) closed: usize,
    /// The traits, or the points of the distances.
    pub(super) traits: usize,
    pub(super) end: usize,
}

/// What the host keeps of a model, which leaves the model's tables free to change.
pub(super) struct Outline {
    pub(super) rows: usize,
    pub(super) cols: usize,
    pub(super) tables: usize,
    /// K.
    pub(super) count: usize,
    /// Those of the rows and of the columns, for a bilinear cost.
    pub(super) traits: Option<(Traits, Traits)>,
}

impl Outline {
    pub(super) fn of(model: &Model) -> Self {
        let traits = match model.geometry {
            Geometry::Traits { row, col } => Some((row.clone(), col.clone())),
            Geometry::Pairs(_) => None,
        };
        Self {
            rows: model.rows,
            cols: model.cols,
            tables: model.tables.len(),
            count: model.count(),
            traits,
        }
    }

    pub(super) fn unknowns(&self) -> usize {
        self.tables * (self.rows + self.cols)
    }

    /// The places of the rows in a vector.
    pub(super) fn row_places(&self) -> impl Iterator<Item = usize> {
        (0..self.unknowns())
            .step_by(self.rows + self.cols)
            .flat_map(|first| first..first + self.rows)
    }

    pub(super) fn describe(&self) -> String {
        format!("{} features of {}×{} cells", self.count, self.rows, self.cols)
    }
}

pub(super) struct Plan {
    pub(super) program: Program,
    /// The features that a thread keeps along a row, and along a column.
    pub(super) kept: [usize; 2],
    pub(super) places: Places,
    /// The matrices that are stored: counts, and then features.
    pub(super) planes: usize,
    /// Those of curvatures, and then of any pair effects and site means.
    pub(super) kept_planes: usize,
    pub(super) bands: Vec<Range<usize>>,
    pub(super) windows: Vec<Range<usize>>,
    /// For each stage, the three places in `values` that each of its terms multiplies.
    pub(super) terms: [Vec<u32>; 4],
}

impl Plan {
    /// None for a model that the kernels do not serve, or that is past the device's limits.
    pub(super) fn new(model: &Model, room: Room) -> Option<Self> {
        let Model { rows, cols, tables, geometry, .. } = *model;
        let (mut planes, mut entries, mut axes, mut has_distances) = (0, 0, 0, false);
        for table in tables {
            match &table.counts {
                Counts::Dense(_) => planes += 1,
                Counts::Sparse { values, .. } => entries += 6 * values.len() + rows + cols + 2,
            }
        }
        let (kept, shifts, fixed) = match geometry {
            Geometry::Traits { row, col } => {
                ([col.count, row.count], col.count * rows, row.values.len() + col.values.len())
            }
            Geometry::Pairs(features) => {
                let mut fixed = 0;
                for feature in features {
                    match &feature.source {
                        Source::Planes(own) => planes += own.len(),
                        Source::Distance(distance) => {
                            let points = distance.row.values.iter().chain(&distance.col.values);
                            fixed += points
                                .map(|x| x.is_finite().then_some(1))
                                .sum::<Option<usize>>()?;
                            (axes, has_distances) = (axes + distance.row.count + 4, true);
                        }
                    }
                }
                ([features.len(); 2], features.len() * model.unknowns(), fixed)
            }
        };
        let most_features = KEPT_FEATURES.into_iter().find(|&most| most >= kept[0].max(kept[1]))?;
        let has_traits = matches!(geometry, Geometry::Traits { .. });
        let side = BLOCK_SIDE.min(BLOCK * room.workgroups);
        let is_small = model.cells() <= SMALL_CELLS && rows.max(cols) <= side;
        let keeps_curvatures = planes > 0 || is_small;
        let has_pair_effects = model.has_pair_effects();
        let kept_planes = if keeps_curvatures { tables.len() } else { 0 }
            + if has_pair_effects { 1 + kept[0].max(OPERANDS) } else { 0 };
        let band_rows = side.min(room.binding_bytes / (8 * planes.max(kept_planes) * cols).max(1));
        let plan = Self {
            program: Program {
                family: model.family,
                most_features,
                has_traits,
                has_distances,
                has_pair_effects,
                keeps_curvatures,
            },
            kept,
            places: Places::new(model, shifts, fixed),
            planes,
            kept_planes,
            bands: pieces(0..rows, band_rows.max(1)).collect(),
            windows: pieces(0..cols, side).collect(),
            terms: terms(kept),
        };
        let words = (2 * plan.places.end).max(2 * plan.sums() * model.unknowns());
        let layers =
            plan.terms[Stage::ByRow as usize].len().div_ceil(TERMS).max(OPERANDS / VECTORS);
        // A site's thread reads any row, and goes twice through up to two cells of each table.
        let serves_sites = model.family.facts().factors
            && band_rows >= rows
            && rows.max(OPERANDS / VECTORS * cols.div_ceil(THREADS)) <= room.workgroups
            && 4 * tables.len() * (2 * kept[0] + axes + 4) <= LOOP_BUDGET;
        let fits = (serves_sites || !has_pair_effects)
            && axes <= MOST_AXES
            && band_rows > 0
            && 4 * words.max(entries + plan.terms.iter().map(Vec::len).sum::<usize>())
                <= room.binding_bytes
            && layers * tables.len() <= room.workgroups
            && room.runs(Program::BINDINGS, THREADS, 8 * THREADS);
        fits.then_some(plan)
    }

    /// The vectors of `sums` that a linearization is read from. Rows and columns share them.
    pub(super) fn results(&self) -> usize {
        self.terms[Stage::ByRow as usize].len().max(self.terms[Stage::ByColumn as usize].len())
    }

    /// Those and the ones for balancing, or else the products.
    pub(super) fn sums(&self) -> usize {
        (self.results() + self.terms[Stage::Balancing as usize].len()).max(OPERANDS)
    }
}

impl Places {
    fn new(model: &Model, shifts_length: usize, traits_length: usize) -> Self {
        let (point, unknowns) = (1 + model.count(), model.unknowns());
        let shifts = point + unknowns;
        let gains = shifts + shifts_length;
        let operands = gains + unknowns;
        let closed = operands + OPERANDS * unknowns;
        let traits = closed + unknowns;
        Self { point, shifts, gains, operands, closed, traits, end: traits + traits_length }
    }
}

/// The pairs a ≤ b of `count` things.
pub(super) fn triangle(count: usize) -> impl Iterator<Item = (usize, usize)> {
    (0..count).flat_map(|b| (0..=b).map(move |a| (a, b)))
}

/// Along either line: the residual, the curvature, the objective or the overlap, and the couplings.
/// Along a row, the pulls and a triangle of the Gram matrix follow. An audit has the
/// magnitudes of the couplings, and the count of cells in place of that triangle.
fn terms([along_row, along_col]: [usize; 2]) -> [Vec<u32>; 4] {
    let term = |a: usize, b: usize, c: usize| (a | b << 8 | c << 16) as u32;
    let times = |weight, count| (0..count).map(move |k| term(weight, FIRST_FEATURE + k, UNIT));
    let [residual, curvature, aside] = [RESIDUAL, CURVATURE, ASIDE].map(|a| term(a, UNIT, UNIT));
    let gram =
        triangle(along_row).map(|(a, b)| term(CURVATURE, FIRST_FEATURE + a, FIRST_FEATURE + b));
    let by_row = [residual, curvature, aside].into_iter().chain(times(CURVATURE, along_row));
    let sizes = times(CURVATURE, along_row).map(|term| term | MAGNITUDE);
    let audit = [residual, curvature, aside].into_iter().chain(sizes);
    let by_column = [residual, curvature, term(CURVATURE, ASIDE, UNIT)].into_iter();
    [
        vec![curvature, aside],
        by_row.chain(times(RESIDUAL, along_row)).chain(gram).collect(),
        by_column.chain(times(CURVATURE, along_col)).collect(),
        audit.chain(times(RESIDUAL, along_row)).chain([term(UNIT, UNIT, UNIT)]).collect(),
    ]
}
