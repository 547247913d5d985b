// Which work each phase does.

var<workgroup> offered_sums: array<Sums, select(1u, THREADS, SEGMENTS > 1u)>;

fn joined(a: Sums, b: Sums) -> Sums {
    let most = max(a.most, b.most);
    let other = add(a.other, b.other);
    return Sums(add(a.out, b.out), add(a.back, b.back), other, a.plain + b.plain, most, a.counts + b.counts);
}

fn visit(phase: u32, span: Span) {
    switch phase {
        case SURVEY: { sweep_survey(span); }
        case TALLY: { sweep_tally(span); }
        case REACH: { sweep_reach(span); }
        case LINEARIZE: { sweep_linearize(span); }
        case COSTS: { sweep_costs(span); }
        case CERTIFY: { sweep_certify(span); }
        default: {
            if states[member].stage == FITTING {
                sweep_multiply(span);
            } else {
                sweep_level(span);
            }
        }
    }
}

// Sweeps BLOCK types, with SEGMENTS threads for each.
fn sweep_block(phase: u32, block: u32, thread: u32) {
    let row = block * BLOCK + thread / SEGMENTS;
    let segment = thread % SEGMENTS;
    let i = job.near_start + min(row, job.near_rows - 1u);
    let end = select(0u, job.far_start + job.far_rows, row < job.near_rows);
    for (var table = 0u; table < table_count(); table++) {
        sums[table] = Sums(Wide(), Wide(), Wide(), vec2f(), -HUGE.xyz, vec4u());
    }
    visit(phase, Span(i, job.far_start + segment, end, states[member].exponent, is_loose(i)));

    for (var table = 0u; table < table_count(); table++) {
        var total = sums[table];
        if SEGMENTS > 1u {
            workgroupBarrier();
            offered_sums[thread] = total;
            workgroupBarrier();
        }
        if segment == 0u && end > 0u {
            for (var other = 1u; other < SEGMENTS; other++) {
                total = joined(total, offered_sums[thread + other]);
            }
            if SEGMENTS > 1u && job.far_start > 0u {
                total = joined(total, lines[line_at(table, i)].sums);
            }
            lines[line_at(table, i)].sums = total;
        }
    }
}

fn swept_lines() -> u32 {
    return job.near_rows;
}

fn update_count(phase: u32) -> u32 {
    return table_count() * job.rows;
}

fn update_model(phase: u32, index: u32) -> Totals {
    let found = &lines[line_at(0u, index)].sums;
    var totals = no_totals();
    switch phase {
        case SURVEY: { totals = Totals(found.most, 0.0, found.counts); }
        case TALLY: { totals = update_tally(index); }
        case REACH: { totals = update_reach(index); }
        case LINEARIZE: { totals = update_linearize(index); }
        case COSTS: { totals = update_costs(index); }
        case CERTIFY: { totals = update_certify(index); }
        case STEP: { totals = update_step(index); }
        default: {}
    }
    return totals;
}

fn conclude_model(phase: u32, totals: Totals) {
    switch phase {
        case SURVEY: { conclude_survey(totals); }
        case TALLY: { conclude_tally(totals); }
        case REACH: { conclude_reach(totals); }
        case LINEARIZE: { conclude_linearize(totals); }
        case COSTS: { conclude_costs(totals); }
        case CERTIFY: { conclude_certify(totals); }
        case STEP: { follow_step(totals.most.x < LARGEST_FACTOR); }
        default: {}
    }
}
