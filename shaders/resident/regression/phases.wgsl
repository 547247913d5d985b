// Which work each phase does. A sweep takes the band's rows of each table, and then its columns.

const OFFERS = select(1u, THREADS, SEGMENTS > 1u);
var<workgroup> offered_sums: array<Wide, OFFERS>;
var<workgroup> offered_products: array<Lanes, OFFERS>;

fn swept_lines() -> u32 {
    return job.tables * (job.near_rows + job.cols);
}

fn span_of(slot: u32, segment: u32) -> Span {
    let width = job.near_rows + job.cols;
    let table = min(slot / width, job.tables - 1u);
    let is_row = slot % width < job.near_rows;
    let own = select(slot % width - job.near_rows, job.near_start + slot % width, is_row);
    let ends = lines_of(table, vec2u(own));
    let others = select(job.near_start + vec2u(0u, job.near_rows), vec2u(0u, job.cols), is_row);
    let end = select(0u, others.y, slot < swept_lines());
    return Span(table, is_row, own, select(ends.y, ends.x, is_row), others.x + segment, end);
}

// Whether the thread stores its line's sums, and whether an earlier band has begun them.
fn stores(span: Span, thread: u32) -> bool {
    return thread % SEGMENTS == 0u && span.end > 0u;
}

fn resumes(span: Span) -> bool {
    return !span.is_row && job.near_start > 0u;
}

fn sweep_products(span: Span, thread: u32) {
    var products: array<Lanes, STRANDS>;
    for (var other = span.start; other < span.end; other += SEGMENTS) {
        let cell = cell_of(span, other);
        let curvature = bitcast<f32>(plane[curvature_at(span.table, cell)]);
        let ends = unknown_at(0u) + STRANDS * lines_of(span.table, cell);
        for (var strand = 0u; strand < STRANDS; strand++) {
            products[strand] += curvature * (lines[ends.x + strand].direction + lines[ends.y + strand].direction);
        }
    }
    for (var strand = 0u; strand < STRANDS; strand++) {
        var total = products[strand];
        if SEGMENTS > 1u {
            workgroupBarrier();
            offered_products[thread] = total;
            workgroupBarrier();
        }
        if stores(span, thread) {
            for (var other = 1u; other < SEGMENTS; other++) {
                total += offered_products[thread + other];
            }
            let at = unknown_at(span.line * STRANDS + strand);
            lines[at].product = total + select(Lanes(), lines[at].product, resumes(span));
        }
    }
}

fn visit(phase: u32, span: Span, cell: vec2u) {
    switch phase {
        case SURVEY: { visit_survey(span.table, cell); }
        case TALLY: { visit_tally(span.table, cell); }
        case REACH: { visit_reach(span, cell); }
        case LINEARIZE: { visit_linearize(span, cell); }
        case COSTS: { visit_costs(span.table, cell); }
        default: { visit_certify(span, cell); }
    }
}

fn sweep_sums(phase: u32, span: Span, thread: u32) {
    let has_own_cost = span.table == 0u || job.by_table != 0u;
    let is_needed = select(phase != SURVEY && phase != COSTS, phase != COSTS || has_own_cost, span.is_row);
    sums = array<Wide, TERMS>();
    for (var other = span.start; is_needed && other < span.end; other += SEGMENTS) {
        visit(phase, span, cell_of(span, other));
    }
    let count = select(select(PULLS, TERMS, phase >= LINEARIZE), 0u, phase == COSTS);
    for (var term = 0u; term < count; term++) {
        var total = sums[term];
        if SEGMENTS > 1u {
            workgroupBarrier();
            offered_sums[thread] = total;
            workgroupBarrier();
        }
        if stores(span, thread) {
            for (var other = 1u; other < SEGMENTS; other++) {
                total = joined(phase, total, offered_sums[thread + other]);
            }
            let sum = &margins[line_at(span.line)].sums[term];
            *sum = joined(phase, total, select(Wide(), *sum, resumes(span)));
        }
    }
}

// Sweeps BLOCK lines, with SEGMENTS threads for each.
fn sweep_block(phase: u32, block: u32, thread: u32) {
    let span = span_of(block * BLOCK + thread / SEGMENTS, thread % SEGMENTS);
    if phase == MULTIPLY {
        sweep_products(span, thread);
    } else {
        sweep_sums(phase, span, thread);
    }
}

// Beside its line, an index may stand for a term or a side, which it adds up over the lines.
fn update_count(phase: u32) -> u32 {
    switch phase {
        case TALLY, REACH: { return line_count(); }
        case LOAD, AIM, MULTIPLY, DESCEND, TURN: { return line_count() * STRANDS; }
        default: { return max(line_count(), TERMS + SIDES); }
    }
}

fn update_model(phase: u32, index: u32) -> Totals {
    var totals = no_totals();
    switch phase {
        case SURVEY: {
            if index < PULLS {
                gather(SURVEY, index);
            }
        }
        case TALLY: { totals = update_tally(index); }
        case REACH: { totals = update_reach(index); }
        case LINEARIZE: { totals = update_linearize(index); }
        case LOAD: { totals = update_load(index); }
        case REDUCE: { totals = update_reduce(index); }
        case STEP: { totals = update_step(index); }
        case COSTS: { update_costs(index); }
        case CERTIFY: { totals = update_certify(index); }
        default: {}
    }
    return totals;
}

fn conclude_model(phase: u32, totals: Totals) {
    switch phase {
        case SURVEY: { conclude_survey(); }
        case TALLY: { conclude_tally(totals); }
        case REACH: { conclude_reach(totals); }
        case LINEARIZE: { conclude_linearize(totals); }
        case LOAD: { conclude_load(totals); }
        case REDUCE: { conclude_reduce(totals); }
        case STEP: { follow_step(totals.most.x < LARGEST_POTENTIAL); }
        case COSTS: { states[member].phase = CERTIFY; }
        case CERTIFY: { conclude_certify(totals); }
        default: {}
    }
}
