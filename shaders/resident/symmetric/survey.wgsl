// Checks the tables, scales them and finds a start. It declines any table whose pattern of zeros
// and holes may put the answer at a limit, which only the host can analyse.

// The firm flows that join a type to the root.
const FROM_ROOT_EVEN = 1u;
const FROM_ROOT_ODD = 2u;
const TO_ROOT = 4u;
// A grip that grows by less than this in a round is not worth another.
const GAIN = 1.2;

// `most`: the largest exponent, minus the smallest, and 1 for a count that is not valid.
// `counts`: holes beside the diagonal, and holes on it.
fn sweep_survey(span: Span) {
    for (var j = span.start; j < span.end; j += SEGMENTS) {
        for (var table = 0u; table < table_count(); table++) {
            let bits = out_bits(table, span.i, j);
            let is_hole = is_nan(bits);
            let has_flow = !is_hole && !is_zero(bits);
            let exponent = f32(stored_exponent(bits));
            let found = vec3f(exponent, -exponent, f32(bits.y >= INFINITE_WORD));
            sums[0].most = max(sums[0].most, select(-HUGE.xyz, found, has_flow));
            sums[0].counts += vec4u(vec2u(vec2(span.i != j, span.i == j) & vec2(is_hole)), 0u, 0u);
        }
    }
}

fn conclude_survey(totals: Totals) {
    let state = &states[member];
    if takes_range(totals.most.xy) && totals.most.z == 0.0 {
        let is_loose = totals.counts.y == table_count() * job.rows;
        state.is_loose = u32(is_loose);
        state.has_holes = u32(totals.counts.x > 0u || (totals.counts.y > 0u && !is_loose));
        state.phase = TALLY;
    } else {
        state.phase = DECLINED;
    }
}

// `out` and `back`: the flows beside the diagonal. `other`: the diagonal.
// `counts`: whether that is observed; and for the type, in how many tables it is, and has flow.
fn sweep_tally(span: Span) {
    for (var j = span.start; j < span.end; j += SEGMENTS) {
        for (var table = 0u; table < table_count(); table++) {
            let cells = cells_of(span, table, j);
            if span.i == j {
                sums[table].other = cells.out;
                sums[table].counts.x = u32(cells.is_observed.x);
                sums[0].counts += vec4u(0u, u32(cells.is_observed.x), u32(narrow(cells.out) > 0.0), 0u);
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
    let factors = sqrt(select(mean, narrow(diagonal), narrow(diagonal) > 0.0)) * sqrt(flows / flows.yx);
    line.diagonal = diagonal;
    line.flows = flows;
    line.grip = 0.0;
    let of_type = lines[line_at(0u, index % job.rows)].sums.counts;
    let kinds = vec3(line.sums.counts.x > 0u, of_type.y == 0u, of_type.z == table_count());
    line.flags = dot(vec3u(kinds), vec3u(ANCHORED, LOOSE, STEADY));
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
    lines[line_at(0u, state.root % job.rows)].flags |= FROM_ROOT_EVEN | TO_ROOT;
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
        let kinds = vec3u(lines[line_at(0u, j)].flags) & vec3u(FROM_ROOT_ODD, FROM_ROOT_EVEN, TO_ROOT);
        sums[0].most = max(sums[0].most, vec3f((kinds != vec3u()) & is_firm.yyx));
    }
}

// Walks to and from the root tie every d. Unless its diagonal is steady, a type also needs an odd
// cycle to tie its s.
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
        let flags = line.flags | dot(found, vec3u(FROM_ROOT_EVEN, FROM_ROOT_ODD, TO_ROOT));
        let from_root = countOneBits(flags & (FROM_ROOT_EVEN | FROM_ROOT_ODD));
        let is_tied = (flags & TO_ROOT) != 0u && from_root >= select(2u, 1u, (flags & STEADY) != 0u);
        totals.counts += vec4u(u32(flags != line.flags), u32(!is_tied), 0u, 0u);
        line.flags = flags;
    }
    return totals;
}

fn conclude_reach(totals: Totals) {
    if has_reached_all(totals) {
        begin_newton();
    }
}
