// The buffers of a linear or bilinear fit under entropy: a Poisson regression.
//
// A *line* is a row or a column of one table. A cell has the level p + q − Σ θₖD̃ₖ, where D̃ is a
// feature less its *centres* on the cell's two lines. Each step moves into the centres whatever
// the potentials could absorb, which leaves the potentials and the coefficients uncoupled.
//
// The host adds these constants: FEATURES, and COL_TRAITS, which is 0 for a linear cost.

const HAS_TRAITS = COL_TRAITS > 0u;
const TRIANGLE = FEATURES * (FEATURES + 1u) / 2u;

// The terms that a sweep sums along a line. Only rows have those from PULLS on.
const RESIDUAL = 0u;
const WEIGHT = 1u;
const ASIDE = 2u;
const COUPLINGS = 3u;
const PULLS = COUPLINGS + FEATURES;
const SQUARES = PULLS + FEATURES;
const TERMS = SQUARES + TRIANGLE;

// Conjugate gradients solve for all right-hand sides at once: the gradient, and then the coupling
// of each feature. A line has a *strand* for every four.
alias Lanes = vec4f;
const SIDES = 1u + FEATURES;
const STRANDS = (SIDES + 3u) / 4u;

// What the steps are for: the weighted regression of the log counts, and then the fit.
const STARTING = 0u;
const FITTING = 1u;

struct Strand {
    inverse: Lanes,
    residual: Lanes,
    direction: Lanes,
    product: Lanes,
    step: Lanes,
}

// What a line has beside its strands.
struct Margin {
    sums: array<Wide, TERMS>,
    centres: array<Wide, FEATURES>,
    potential: Wide,
    flow: f32,
    step: f32,
    is_tied: u32,
}

// What a member has beyond its lines.
struct Fit {
    // Each term, over all the rows.
    totals: array<Wide, TERMS>,
    // A triangle of the Hessian in the coefficients, with the potentials eliminated.
    reduced: array<Wide, TRIANGLE>,
    coefficients: array<Wide, FEATURES>,
    steps: array<f32, FEATURES>,
    // Stored features are divided by 2 to these powers.
    exponents: array<i32, FEATURES>,
    // Each right-hand side is divided by its own.
    units: array<f32, SIDES>,
    largest_count: f32,
    // How often the features could not be told apart.
    doubts: u32,
    is_solved: u32,
}

// The band's rows of each member's counts and then features, as the caller has them.
@group(0) @binding(1) var<storage, read> matrices: array<vec2u>;
// For each member, those of the rows and then of the columns, trait by trait.
@group(0) @binding(2) var<storage, read> traits: array<vec2u>;
// The band's rows of every cost, and then of every table's curvatures in f32.
@group(0) @binding(3) var<storage, read_write> plane: array<u32>;
@group(0) @binding(4) var<storage, read_write> lines: array<Strand>;
// The f64 that the host reads, in the order of `Findings` there.
@group(0) @binding(6) var<storage, read_write> findings: array<vec2u>;
@group(0) @binding(7) var<storage, read_write> margins: array<Margin>;
@group(0) @binding(8) var<storage, read_write> fits: array<Fit>;

fn line_count() -> u32 {
    return job.tables * (job.rows + job.cols);
}

fn line_at(line: u32) -> u32 {
    return member * line_count() + line;
}

fn unknown_at(index: u32) -> u32 {
    return line_at(0u) * STRANDS + index;
}

// For l no larger than k.
fn triangle_at(k: u32, l: u32) -> u32 {
    return k * (k + 1u) / 2u + l;
}

// A member's findings are the potentials, each table's total, and then these.
const FOUND_DIVERGENCE = 0u;
const FOUND_COEFFICIENTS = 1u;
const FOUND_EXPONENTS = FOUND_COEFFICIENTS + FEATURES;
const FOUND_HESSIAN = FOUND_EXPONENTS + FEATURES;
const FOUND_SCORES = FOUND_HESSIAN + TRIANGLE;

fn potential_at(line: u32) -> u32 {
    return member * (line_count() + job.tables + FOUND_SCORES + TRIANGLE) + line;
}

fn total_at(table: u32) -> u32 {
    return potential_at(line_count() + table);
}

fn finding_at(place: u32) -> u32 {
    return total_at(job.tables + place);
}

fn larger(values: Lanes) -> f32 {
    return max(max(size_of(values.x), size_of(values.y)), max(size_of(values.z), size_of(values.w)));
}
