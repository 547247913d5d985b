// The buffers of a symmetric fit under entropy.
//
// A *line* is one type in one table. Cell (i, j) of a table is fitted by rowᵢ·colⱼ·Kᵢⱼ, with the
// factors of that table's lines and a kernel K = e^−c that the tables share. Steps are in s and d,
// where row = e^(s + d) and col = e^(s − d).
//
// The host adds the constant MOST_TABLES.

const POOLED = MOST_TABLES > 1u;

// An entry for s and one for d.
alias Lanes = vec2f;

// A line's diagonal cell is observed; that of its type is a hole in every table, which leaves its
// costs with no bound; or it has flow in every table.
const ANCHORED = 8u;
const LOOSE = 16u;
const STEADY = 32u;

// What the steps are for. With loose types, the last two pick one cost of the class C + w ⊕ w.
const FITTING = 0u;
const LEVELLING = 1u;
const LIFTING = 2u;

// What a sweep finds along one line. Each phase gives the fields its own meaning.
struct Sums {
    out: Wide,
    back: Wide,
    other: Wide,
    plain: vec2f,
    most: vec3f,
    counts: vec4u,
}

struct Line {
    sums: Sums,
    row: Wide,
    col: Wide,
    diagonal: Wide,
    // The two factors, and the flows out and in beside the diagonal.
    factors: vec2f,
    flows: vec2f,
    // An unknown whose `inverse` is 0 does not move.
    inverse: Lanes,
    residual: Lanes,
    extra_curvature: Lanes,
    direction: Lanes,
    step: Lanes,
    // The preconditioner inverts the line's own 2×2 block of the Hessian. This is off its diagonal.
    cross_inverse: f32,
    // The flags below, and its kinds of walk to the root.
    flags: u32,
    // The chance that a walk along the flows has reached the root from here.
    grip: f32,
}

// The f64 that the host reads for each line.
struct Finding {
    row_potential: vec2u,
    col_potential: vec2u,
    total: vec2u,
    divergence: vec2u,
}

// Two bands of rows, as the caller has them: member by member, and table by table.
@group(0) @binding(1) var<storage, read> near: array<u32>;
@group(0) @binding(2) var<storage, read> far: array<u32>;
// For the rows of the near band: the kernel in f32 while fitting, and then the cost.
@group(0) @binding(3) var<storage, read_write> plane: array<u32>;
@group(0) @binding(4) var<storage, read_write> lines: array<Line>;
@group(0) @binding(6) var<storage, read_write> findings: array<Finding>;

// The thread's share of a sweep, for each table. What concerns a pair goes with table 0.
var<private> sums: array<Sums, MOST_TABLES>;

fn table_count() -> u32 {
    return select(1u, job.tables, POOLED);
}

fn line_at(table: u32, i: u32) -> u32 {
    return (member * table_count() + table) * job.rows + i;
}

fn unknown_at(index: u32) -> u32 {
    return line_at(0u, index);
}

fn has(at: u32, flag: u32) -> bool {
    return (lines[at].flags & flag) != 0u;
}

fn is_loose(i: u32) -> bool {
    return has(line_at(0u, i), LOOSE);
}

fn larger(values: vec2f) -> f32 {
    return max(size_of(values.x), size_of(values.y));
}
