// The buffers of every kernel, and where things are in them.
//
// The host puts these constants first: EDGE, PAIRED, SOLVED, POOLED, HAS_STEP, OUTPUTS and
// TAKES_MAXIMA. A workgroup's y is its place among the chunk's active members.

// Each thread of a tile has four sites side by side.
const THREADS = EDGE * EDGE / 4u;
const SIDES = 1u + u32(PAIRED);

// The twin of `ChunkInfo` on the host.
struct Chunk {
    rows: u32,
    cols: u32,
    padded_rows: u32,
    padded_cols: u32,
    tables: u32,
    // Zero in a forward problem.
    table_planes: u32,
    // Planes of `sites` beyond these have never been written, and count as zero.
    site_planes: u32,
    // The vec4s in one plane.
    plane_length: u32,
    first_member: u32,
    first_slot: u32,
    // The chunk has these tiles of each of its members, which lie in these bands of rows.
    first_tile: u32,
    tiles: u32,
    first_band: u32,
    last_band: u32,
    batch_size: u32,
    record_length: u32,
    records_start: u32,
    vectors_start: u32,
    scratch_start: u32,
    exponent: f32,
    origin: f32,
    // Always 0, which the compiler cannot know.
    zero: u32,
}

@group(0) @binding(0) var<uniform> chunk: Chunk;
// Scalars for each active member, a record for each member, then the sections of vectors.
// Active members are packed into consecutive slots.
@group(0) @binding(1) var<storage, read_write> inputs: array<vec4f>;
// Results for each slot, then scratch for the partial sums of one chunk.
@group(0) @binding(2) var<storage, read_write> sums: array<f32>;
// A plane for each side of each table, then as many of curvature.
@group(0) @binding(3) var<storage, read_write> cells: array<vec4f>;
// The held cost and its direction, or the stiffness and pull of a solved cost.
@group(0) @binding(4) var<storage, read_write> sites: array<vec4f>;

// Sections. Conjugate gradients put the vector that the Hessian multiplies in POINT.
const POINT = 0u;
const STEP = 1u;
const RESIDUAL = 2u;
const SCALE = 3u;
const EXTRA = 4u;
const DIRECTION = 5u;

struct Scalars {
    member: u32,
    cost_scale: f32,
    // How far the held cost moves along its direction for each unit of step length.
    cost_pace: f32,
    // Negative for a Newton step.
    gradient_length: f32,
}

fn scalars_of(slot: u32) -> Scalars {
    let scalars = inputs[3u * slot];
    return Scalars(u32(scalars.x), scalars.y, scalars.z, scalars.w);
}

// Step lengths. A negative one is not tested.
fn trials_at(slot: u32) -> u32 {
    return 3u * slot + 1u;
}

// Conjugate gradients: the squared residual, its goal, the products so far, and 1 once done.
fn progress_at(slot: u32) -> u32 {
    return 3u * slot + 2u;
}

// One vec4 of ridge, mass scale and its logarithm; table weights; then flags for unbounded rows.
fn record_at(member: u32) -> u32 {
    return chunk.records_start + member * chunk.record_length;
}

fn table_count() -> u32 {
    return select(1u, chunk.tables, POOLED);
}

fn vector_length() -> u32 {
    return chunk.tables * (chunk.padded_rows + chunk.padded_cols);
}

fn vector_at(section: u32, slot: u32) -> u32 {
    return chunk.vectors_start + (section * chunk.batch_size + slot) * (vector_length() / 4u);
}

fn input_scalar(start: u32, index: u32) -> f32 {
    return inputs[start + index / 4u][index % 4u];
}

fn load_sums(at: u32) -> vec4f {
    return vec4f(sums[at], sums[at + 1u], sums[at + 2u], sums[at + 3u]);
}

fn store_sums(at: u32, values: vec4f) {
    sums[at] = values.x;
    sums[at + 1u] = values.y;
    sums[at + 2u] = values.z;
    sums[at + 3u] = values.w;
}

// The number of the first tile in a band. The paired layout keeps the lower triangle.
fn band_start(band: u32) -> u32 {
    return select(band * (chunk.padded_cols / EDGE), band * (band + 1u) / 2u, PAIRED);
}

// Where a tile's sums go: for each side, EDGE row sums and then EDGE column sums.
fn lines_at(active_tile: u32, table: u32, output: u32) -> u32 {
    let index = (active_tile * table_count() + table) * OUTPUTS + output;
    return chunk.scratch_start + index * SIDES * 2u * EDGE;
}
