// Checks the tables, scales them and finds a start. It declines any table whose pattern of zeros
// and holes may put the answer at a limit, which only the host can analyse.

// The firm flows that join a type to the root.
const FROM_ROOT_EVEN = 1u;
const FROM_ROOT_ODD = 2u;
const TO_ROOT = 4u;
// A grip that grows by less than this in a round is not worth another.
const GAIN = 1.2;

// `most`: the largest exponent, minus the smallest, and 1 for a count that is not valid.
// `counts`: holes beside the diagonal, holes on it, and flows on it.
fn sweep_survey(span: Span) {
    for (var j = span.start; j < span.end; j += SEGMENTS) {
        for (var table = 0u; table < table_count(); table++) {
            let bits = out_bits(table, span.i, j);
            let is_hole = is_nan(bits);
            let has_flow = !is_hole && !is_zero(bits);
            let exponent = f32(stored_exponent(bits));
            let found = vec3f(exponent, -exponent, f32(bits.y >= INFINITE_WORD));
            sums[0].most = max(sums[0].most, select(-HUGE.xyz, found, has_flow));
            let is_diagonal = span.i == j;
            let kinds = vec3(is_hole && !is_diagonal, is_hole && is_diagonal, has_flow && is_diagonal);
            sums[0].counts += vec4u(vec3u(kinds), 0u);
        }
    }
}

fn conclude_survey(totals: Totals) {
    let state = &states[member];
    let all_lines = table_count() * job.rows;
    let is_alike = totals.counts.y == all_lines || totals.counts.z == all_lines;
    if takes_range(totals.most.xy) && is_alike && totals.most.z == 0.0 {
        state.has_holes = u32(totals.counts.x > 0u);
        state.is_loose = u32(totals.counts.y > 0u);
        state.phase = TALLY;
    } else {
        state.phase = DECLINED;
    }
}

// `out` and `back`: the flows beside the diagonal. `other`: the diagonal.
fn sweep_tally(span: Span) {
    for (var j = span.start; j < span.end; j += SEGMENTS) {
        for (var table = 0u; table < table_count(); table++) {
            let cells = cells_of(span, table, j);
            if span.i == j {
                sums[table].other = cells.out;
            } else {
                sums[table].out = add(sums[table].out, cells.out);
                sums[table].back = add(sums[table].back, cells.back);
            }
        }
    }
}

// Enough for the index of any line.
const INDEX_BITS = 0xfffffu;

// Starts from the diagonal, or else the mean flow, and from the ratio of the flows out and in.
fn update_tally(index: u32) -> Totals {
    let at = line_at(0u, index);
    let line = &lines[at];
    let diagonal = line.sums.other;
    let out = line.sums.out;
    let flows = max(vec2f(narrow(out), narrow(line.sums.back)), vec2f(1e-15));
    findings[at].total = encode(add(out, diagonal));
    let roots = sqrt(flows);
    let mean = roots.x * roots.y / f32(job.rows);
    let factors = sqrt(select(narrow(diagonal), mean, is_loose())) * sqrt(flows / flows.yx);
    line.diagonal = diagonal;
    line.flows = flows;
    line.grip = 0.0;
    set_factors(at, widen(factors.x), widen(factors.y));

    var totals = no_totals();
    totals.most.x = bitcast<f32>((bitcast<u32>(mean) & ~INDEX_BITS) | index);
    return totals;
}

fn set_factors(at: u32, row: Wide, col: Wide) {
    lines[at].row = row;
    lines[at].col = col;
    lines[at].factors = vec2f(narrow(row), narrow(col));
}

fn conclude_tally(totals: Totals) {
    let state = &states[member];
    state.root = bitcast<u32>(totals.most.x) & INDEX_BITS;
    lines[line_at(0u, state.root % job.rows)].walks = FROM_ROOT_EVEN | TO_ROOT;
    for (var table = 0u; table < table_count(); table++) {
        lines[line_at(table, state.root % job.rows)].grip = 1.0;
    }
    state.phase = REACH;
}

// Extends the walks by one flow that is firm, and has an observed mirror, in every table.
// `most`: 1 for each kind of walk. `plain`: the flows, each times the grip at its far end.
fn sweep_reach(span: Span) {
    for (var j = span.start; j < span.end; j += SEGMENTS) {
        var is_firm = vec2(span.i != j);
        for (var table = 0u; table < table_count(); table++) {
            let cells = cells_of(span, table, j);
            let least = FIRM / f32(job.rows) * lines[line_at(table, span.i)].flows;
            let flows = vec2f(narrow(cells.out), narrow(cells.back));
            is_firm &= (flows > least) & cells.is_observed.yx;
            let grip = select(0.0, lines[line_at(table, j)].grip, span.i != j && all(cells.is_observed));
            sums[table].plain += grip * flows;
        }
        let kinds = vec3u(lines[line_at(0u, j)].walks) & vec3u(FROM_ROOT_ODD, FROM_ROOT_EVEN, TO_ROOT);
        sums[0].most = max(sums[0].most, vec3f((kinds != vec3u()) & is_firm.yyx));
    }
}

// Walks to and from the root tie every d. With no diagonal, it takes an odd cycle to tie s too.
// Each flow of a walk may be firm, and yet too faint for all that hangs on it: the grip shows that.
fn update_reach(index: u32) -> Totals {
    var totals = no_totals();
    let line = &lines[line_at(0u, index)];
    let grip = max(line.grip, dot(line.sums.plain, vec2f(1.0)) / dot(line.flows, vec2f(1.0)));
    if grip <= FIRM / f32(job.rows) {
        totals.counts = vec4u(u32(grip > GAIN * line.grip), 1u, 0u, 0u);
    }
    line.grip = grip;
    if index < job.rows {
        let found = vec3u(line.sums.most > vec3f());
        let walks = line.walks | dot(found, vec3u(FROM_ROOT_EVEN, FROM_ROOT_ODD, TO_ROOT));
        let from_root = countOneBits(walks & ~TO_ROOT);
        let is_tied = walks >= TO_ROOT && from_root >= select(1u, 2u, is_loose());
        totals.counts += vec4u(u32(walks != line.walks), u32(!is_tied), 0u, 0u);
        line.walks = walks;
    }
    return totals;
}

fn conclude_reach(totals: Totals) {
    if has_reached_all(totals) {
        begin_newton();
    }
}
