// Checks the tables and features, scales them, and starts from independence. It declines a table
// whose flows do not tie all its lines together, which only the host can analyse.

// Exponents are raised by this, so that the 0 with which every term starts is below them all.
const EXPONENT_BIAS = 2048.0;

// The terms of the survey, of the tally, and of the search for firm flows.
const MOST_EXPONENT = 0u;
const LEAST_EXPONENT = 1u;
const INVALID = 2u;
const FEATURE_EXPONENTS = 3u;
const FLOW = 0u;
const OBSERVED = 1u;
const OBSERVED_DIAGONAL = 2u;
const TIES = 0u;

fn raise_term(term: u32, value: f32, counts: bool) {
    sums[term] = widen(max(narrow(sums[term]), select(0.0, EXPONENT_BIAS + value, counts)));
}

fn visit_survey(table: u32, cell: vec2u) {
    let bits = count_bits(table, cell);
    let has_flow = !is_nan(bits) && !is_zero(bits);
    var is_invalid = has_flow && bits.y >= INFINITE_WORD;
    raise_term(MOST_EXPONENT, f32(stored_exponent(bits)), has_flow);
    raise_term(LEAST_EXPONENT, -f32(stored_exponent(bits)), has_flow);
    for (var k = 0u; k < FEATURES; k++) {
        let feature = feature_bits(table, k, cell);
        raise_term(FEATURE_EXPONENTS + k, f32(stored_exponent(feature)), is_finite(feature));
        is_invalid |= !is_nan(bits) && !is_finite(feature);
    }
    raise_term(INVALID, 0.0, is_invalid);
}

fn conclude_survey() {
    let exponents = vec2f(total_of(MOST_EXPONENT), total_of(LEAST_EXPONENT)) - EXPONENT_BIAS;
    var is_valid = takes_range(exponents) && total_of(INVALID) == 0.0;
    fits[member].largest_count = power_of_two(1 + i32(exponents.x) - states[member].exponent);
    for (var k = 0u; k < FEATURES; k++) {
        let exponent = total_of(FEATURE_EXPONENTS + k) - EXPONENT_BIAS;
        fits[member].exponents[k] = i32(exponent);
        is_valid &= abs(exponent) <= LARGEST_EXPONENT;
    }
    states[member].phase = select(DECLINED, TALLY, is_valid);
}

fn visit_tally(table: u32, cell: vec2u) {
    let bits = count_bits(table, cell);
    add_term(FLOW, count_of(bits));
    add_term(OBSERVED, widen(f32(is_finite(bits))));
    add_term(OBSERVED_DIAGONAL, widen(f32(is_finite(bits) && cell.x == cell.y)));
}

// Finds a table's total, and ties its heaviest row as the root of its walks.
fn plant_root(table: u32) {
    let first = line_at(lines_of(table, vec2u()).x);
    var total = Wide();
    var root = first;
    for (var at = first; at < first + job.rows; at++) {
        total = add(total, margins[at].sums[FLOW]);
        root = select(root, at, narrow(margins[at].sums[FLOW]) > narrow(margins[root].sums[FLOW]));
    }
    findings[total_at(table)] = encode(total);
    margins[root].is_tied = u32(narrow(total) > 0.0);
}

// `counts`: the observed cells, and those of them on the diagonal, each counted twice.
fn update_tally(line: u32) -> Totals {
    if line < job.tables {
        plant_root(line);
    }
    let margin = &margins[line_at(line)];
    margin.flow = narrow(margin.sums[FLOW]);
    let counts = vec2f(narrow(margin.sums[OBSERVED]), narrow(margin.sums[OBSERVED_DIAGONAL]));
    return Totals(vec3f(), 0.0, vec4u(vec2u(counts), 0u, 0u));
}

fn conclude_tally(totals: Totals) {
    let state = &states[member];
    let is_loose = job.rows == job.cols && totals.counts.y == 0u;
    state.cells = totals.counts.x / 2u;
    state.is_loose = u32(is_loose);
    state.has_holes = u32(state.cells < job.tables * job.rows * (job.cols - u32(is_loose)));
    state.phase = REACH;
}

fn visit_reach(span: Span, cell: vec2u) {
    let ends = line_at(0u) + lines_of(span.table, cell);
    let least = FIRM * margins[line_at(span.line)].flow / f32(select(job.rows, job.cols, span.is_row));
    let is_firm = narrow(count_of(count_bits(span.table, cell))) > least;
    add_term(TIES, widen(f32(is_firm && margins[select(ends.x, ends.y, span.is_row)].is_tied != 0u)));
}

fn update_reach(line: u32) -> Totals {
    let margin = &margins[line_at(line)];
    let is_new = margin.is_tied == 0u && narrow(margin.sums[TIES]) > 0.0;
    margin.is_tied |= u32(is_new);
    let total = narrow(decode(findings[total_at(line / (job.rows + job.cols))], 0));
    let logs = floored_log(vec4f(margin.flow, total, 1.0, 1.0));
    margin.potential = widen(logs.x - 0.5 * logs.y);
    return Totals(vec3f(), 0.0, vec4u(u32(is_new), 1u - margin.is_tied, 0u, 0u));
}

fn conclude_reach(totals: Totals) {
    if has_reached_all(totals) {
        states[member].tries = 0u;
        states[member].phase = LINEARIZE;
    }
}
