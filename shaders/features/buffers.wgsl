// The buffers of the passes for a cost that is linear in features.
//
// No cost is stored. A dispatch visits a block of cells, and adds to sums along either
// its rows or its columns: those are its *lines*, and the rest are the *others*. A workgroup has
// BLOCK lines of one table, with SEGMENTS threads for each.
//
// The host adds these constants: BLOCK, SEGMENTS, MOST_FEATURES, TERMS, VECTORS, HAS_TRAITS,
// HAS_DISTANCES, HAS_PAIR_EFFECTS, KEEPS_CURVATURES and IS_ENTROPY. It also adds the family's curve.

const THREADS = BLOCK * SEGMENTS;

// The stages that differ from the others by more than their terms. The first finds what it takes
// to balance each row.
const BALANCING = 0u;
const BY_ROW = 1u;
const BY_COLUMN = 2u;

// Weightings, as in the host's `Weighting`, with the least-squares ones last.
const FIT = 0u;
const SCORES = 1u;
const OBSERVED = 2u;
// For the certificate, the fitted plus the observed mass stands in for the curvature.
const AUDIT = 3u;
const PLAIN = 4u;
const POSITIVE = 5u;

// The twins of these three on the host have the same names.
struct Job {
    rows: u32,
    cols: u32,
    tables: u32,
    features: u32,
    row_traits: u32,
    col_traits: u32,
    stage: u32,
    first_row: u32,
    block_rows: u32,
    first_col: u32,
    block_cols: u32,
    // The stage's terms in `lists`, and the first of their vectors in `sums`.
    first_term: u32,
    terms: u32,
    first_sum: u32,
    // Places in `numbers`. `shifts` has the centres, or else the row traits times the affinities.
    point: u32,
    shifts: u32,
    gains: u32,
    operands: u32,
    closed: u32,
    traits: u32,
    // Whether a cell shares its pair effect with its mirror.
    is_mirrored: u32,
    zero: u32,
    // For the curve, levels are `level` times z plus `shift`, and masses are `constants.y` times X.
    level: vec2f,
    shift: vec2f,
    parameters: vec2f,
    constants: vec4f,
}

// What the families' curves return and read.
struct Curve {
    mass: vec4f,
    slope: vec4f,
}

struct Parameters {
    exponent: f32,
    origin: f32,
}

var<private> chunk: Parameters;

fn member_constants() -> vec4f {
    return job.constants;
}

struct Table {
    weight: vec2f,
    // X is the count times this, and times 2 to the exponent.
    scale: vec2f,
    exponent: i32,
    hides_diagonal: u32,
    is_sparse: u32,
    plane: u32,
    // If sparse, where `lists` says that each row's entries start, and each column's. An entry is
    // the other's index, and X as a pair, which is negative for a hole.
    starts: vec2u,
}

// Its value is its source's times `factor`, times 2 to the exponent, plus `offset`.
struct Feature {
    factor: vec2f,
    offset: vec2f,
    exponent: i32,
    // The plane of table 0, and 1 if each table has its own.
    plane: u32,
    plane_step: u32,
    // If not 0, it is a distance, between points that start at this place in `numbers`.
    dimensions: u32,
    points: u32,
    is_on_sphere: u32,
    is_logged: u32,
}

@group(0) @binding(0) var<uniform> job: Job;
// The block's rows of each stored count and feature, as the caller's f64.
@group(0) @binding(1) var<storage, read> planes: array<vec2u>;
@group(0) @binding(2) var<storage, read> tables: array<Table>;
@group(0) @binding(3) var<storage, read> features: array<Feature>;
@group(0) @binding(4) var<storage, read> lists: array<u32>;
// Pairs of f32: the weighting with a flag for centres, the coefficients, and then vectors.
@group(0) @binding(5) var<storage, read_write> numbers: array<vec2f>;
// A vector for each term, or for each product.
@group(0) @binding(6) var<storage, read_write> sums: array<vec2f>;
// The block's rows of each table, if KEEPS_CURVATURES. Otherwise each product computes them again.
// Pair effects follow, and then the site means of each feature or operand.
@group(0) @binding(7) var<storage, read_write> curvatures: array<vec2f>;

const COEFFICIENTS = 1u;

fn hidden_zero() -> u32 {
    return job.zero;
}

fn number(at: u32) -> Wide {
    return from_pair(numbers[at]);
}

fn unknowns() -> u32 {
    return job.tables * (job.rows + job.cols);
}
