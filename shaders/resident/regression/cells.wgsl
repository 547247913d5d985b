// Reading a cell, and adding it to the sums of its line.

// The *others* that one thread crosses its own line with, in steps of SEGMENTS.
struct Span {
    table: u32,
    is_row: bool,
    // The number of the row or column, and its place among the member's lines.
    own: u32,
    line: u32,
    start: u32,
    end: u32,
}

// The thread's share of a sweep, and the centred features of its present cell.
var<private> sums: array<Wide, TERMS>;
var<private> centred: array<Wide, FEATURES>;

fn cell_of(span: Span, other: u32) -> vec2u {
    return select(vec2u(other, span.own), vec2u(span.own, other), span.is_row);
}

// The places of a cell's row and column among the lines. Both take them in this order, and so
// round alike.
fn lines_of(table: u32, cell: vec2u) -> vec2u {
    return table * (job.rows + job.cols) + vec2u(0u, job.rows) + cell;
}

// In a buffer where each member has `count` matrices.
fn place_in(matrix: u32, count: u32, cell: vec2u) -> u32 {
    return ((member * count + matrix) * job.near_rows + cell.x - job.near_start) * job.cols + cell.y;
}

// The matrices before those of feature k.
fn matrices_before(k: u32) -> u32 {
    return job.tables + k + (job.tables - 1u) * countOneBits(job.by_table & ((1u << k) - 1u));
}

fn stored(matrix: u32, cell: vec2u) -> vec2u {
    return matrices[place_in(matrix, matrices_before(select(FEATURES, 0u, HAS_TRAITS)), cell)];
}

fn count_bits(table: u32, cell: vec2u) -> vec2u {
    return select(stored(table, cell), vec2u(0u, NAN_WORD), cell.x == cell.y && job.hides_diagonal != 0u);
}

fn count_of(bits: vec2u) -> Wide {
    return decode(bits, -states[member].exponent);
}

// A product of traits is finite and near 1, so the bits of 1 stand for it.
fn feature_bits(table: u32, k: u32, cell: vec2u) -> vec2u {
    if HAS_TRAITS {
        return bits_of_single(bitcast<u32>(1.0));
    }
    return stored(matrices_before(k) + table * ((job.by_table >> k) & 1u), cell);
}

fn feature_of(table: u32, k: u32, cell: vec2u) -> Wide {
    if HAS_TRAITS {
        let width = max(COL_TRAITS, 1u);
        let of_rows = FEATURES / width * job.rows;
        let first = member * (of_rows + width * job.cols);
        let own = decode(traits[first + k / width * job.rows + cell.x], 0);
        return -multiply(own, decode(traits[first + of_rows + k % width * job.cols + cell.y], 0));
    }
    return decode(feature_bits(table, k, cell), -fits[member].exponents[k]);
}

fn centre_features(table: u32, cell: vec2u) {
    let ends = line_at(0u) + lines_of(table, cell);
    for (var k = 0u; k < FEATURES; k++) {
        let centre = add(margins[ends.x].centres[k], margins[ends.y].centres[k]);
        centred[k] = subtract(feature_of(table, k, cell), centre);
    }
}

fn curvature_at(table: u32, cell: vec2u) -> u32 {
    return job.costs_end + place_in(table, job.tables, cell);
}

fn add_term(term: u32, value: Wide) {
    sums[term] = add(sums[term], value);
}

// The products of two features are summed with a weight of their own. For the certificate, the
// couplings are those of the features' magnitudes.
fn add_cell(span: Span, residual: Wide, weight: Wide, of_squares: Wide, takes_magnitudes: bool) {
    add_term(RESIDUAL, residual);
    add_term(WEIGHT, weight);
    for (var k = 0u; k < FEATURES; k++) {
        let value = centred[k];
        add_term(COUPLINGS + k, multiply(weight, select(value, -value, takes_magnitudes && narrow(value) < 0.0)));
        if span.is_row {
            add_term(PULLS + k, multiply(residual, value));
            let weighted = multiply(of_squares, value);
            for (var l = 0u; l <= k; l++) {
                add_term(SQUARES + triangle_at(k, l), multiply(weighted, centred[l]));
            }
        }
    }
}

// The survey keeps the largest of each term, and every other phase the sum.
fn joined(phase: u32, a: Wide, b: Wide) -> Wide {
    return select(add(a, b), select(a, b, narrow(b) > narrow(a)), phase == SURVEY);
}

fn gather(phase: u32, term: u32) {
    var total = Wide();
    for (var row = 0u; row < job.tables * job.rows; row++) {
        let line = lines_of(row / job.rows, vec2u(row % job.rows)).x;
        total = joined(phase, total, margins[line_at(line)].sums[term]);
    }
    fits[member].totals[term] = total;
}

fn total_of(term: u32) -> f32 {
    return narrow(fits[member].totals[term]);
}
