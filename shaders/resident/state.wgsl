// What every fit that runs on the device from start to verdict has: its job, phases and state.
//
// A *member* is one problem of a batch. Its model, in `symmetric/` or `regression/`, supplies the
// other buffers and the phases' work. Counts are scaled by a power of two, to lie around 1.
//
// The host adds these constants: BLOCK, SEGMENTS, HISTORY and FIRST_VERDICT.

const THREADS = BLOCK * SEGMENTS;

// The twin of `Job` on the host.
struct Job {
    rows: u32,
    cols: u32,
    tables: u32,
    // A sweep visits the near band of rows. A symmetric one pairs those with the far band.
    near_start: u32,
    near_rows: u32,
    far_start: u32,
    far_rows: u32,
    // 1 if tables and costs are f32, and 2 if they are f64.
    words: u32,
    hides_diagonal: u32,
    rounds: u32,
    most_iterations: u32,
    tolerance: f32,
    allowance: f32,
    // A bit for each feature that differs between tables.
    by_table: u32,
    gamma: vec2u,
    // Where the costs of all the members end in `plane`.
    costs_end: u32,
    zero: u32,
}

// The phases that begin with a sweep over the cells.
const SURVEY = 0u;
const TALLY = 1u;
const REACH = 2u;
const LINEARIZE = 3u;
const MULTIPLY = 4u;
const COSTS = 5u;
const CERTIFY = 6u;
// Those that only update the lines. Only a regression has the last two.
const AIM = 7u;
const DESCEND = 8u;
const TURN = 9u;
const STEP = 10u;
const LOAD = 11u;
const REDUCE = 12u;
// The verdicts.
const CONVERGED = FIRST_VERDICT;
const CUT_SHORT = FIRST_VERDICT + 1u;
const DECLINED = FIRST_VERDICT + 2u;
const_assert REDUCE < FIRST_VERDICT;

// Positive counts within 2 to this power of each other leave every product in the range of f32.
const WIDEST_RANGE = 64.0;
// Past this exponent, a total may leave the range of f64.
const LARGEST_EXPONENT = 900.0;
// A flow ties a line firmly to another if it is this share of the first one's mean flow. Groups
// with only fainter links are offset by less than conjugate gradients can see.
const FIRM = 1e-3;
// A longer chain of such flows would cost the device more than the host's search does.
const LONGEST_WALK = 64u;

// The twin of `State` on the host, which reads as far as `history`. It starts as zeros.
struct State {
    phase: u32,
    iterations: u32,
    // The entries of `history`.
    assessed: u32,
    // The sweeps that read the tables, and those that multiply by the Hessian.
    passes: u32,
    products: u32,
    // Whether no diagonal cell is observed, and whether any other is not.
    is_loose: u32,
    has_holes: u32,
    // Counts are divided by 2 to this power.
    exponent: i32,
    // For a symmetric cost: the pairs with a finite cost, with +∞, with NaN, and at their bound.
    finite: u32,
    infinite: u32,
    unknown: u32,
    held: u32,
    // The observed cells with a finite cost.
    cells: u32,
    history: array<f32, HISTORY>,

    // What the steps are for, as the model numbers it.
    stage: u32,
    // The verdict, should the certificate bear it out.
    claim: u32,
    // About the heaviest line.
    root: u32,
    // The sweeps of the present search, and the products of the present step.
    tries: u32,
    step_products: u32,
    // Roughly the longest step in any unknown.
    radius: f32,
    // How far rounding may move a step.
    noise: f32,
    // Conjugate gradients work in units of the largest scaled gradient.
    unit: f32,
    goal: f32,
    size: f32,
    distance: f32,
    carry: f32,
    // The objective's derivative along `step`, and the largest entry of that.
    slope: f32,
    longest: f32,
    // The multiple of `step` that is on trial, and the part of it still to be taken.
    length: f32,
    stride: f32,
}

// What the lines of a member come to.
struct Totals {
    most: vec3f,
    sum: f32,
    counts: vec4u,
}

@group(0) @binding(0) var<uniform> job: Job;
@group(0) @binding(5) var<storage, read_write> states: array<State>;

var<private> member: u32;

fn hidden_zero() -> u32 {
    return job.zero;
}

fn no_totals() -> Totals {
    return Totals(-HUGE.xyz, 0.0, vec4u());
}

// Sets the scale of the counts from their largest exponent and minus their smallest. Returns
// whether the device can hold them.
fn takes_range(exponents: vec2f) -> bool {
    let is_in_range = exponents.x + exponents.y <= WIDEST_RANGE
        && max(size_of(exponents.x), size_of(exponents.y)) <= LARGEST_EXPONENT;
    states[member].exponent = i32(select(0.0, 0.5 * (exponents.x - exponents.y), is_in_range));
    return is_in_range && has_wide_digits();
}

// `counts`: the lines with a new walk from the root, and those that still lack one. Returns
// whether all have one.
fn has_reached_all(totals: Totals) -> bool {
    let state = &states[member];
    state.tries++;
    if totals.counts.x == 0u || state.tries == LONGEST_WALK {
        state.phase = DECLINED;
    }
    return totals.counts.y == 0u;
}
