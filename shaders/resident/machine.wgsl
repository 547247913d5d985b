// Runs the phases. In each, a sweep over the cells may leave sums for every line; then every line is
// updated; then one thread concludes from their totals, and names the next phase.
//
// A small member has one workgroup for all of that. A large one has a dispatch for each sweep, and
// another to settle it. All state is in buffers, so any dispatch resumes where the last stopped.

var<workgroup> shared_phase: u32;
var<workgroup> offered_totals: array<Totals, THREADS>;

// The phase, in a form that may decide whether a barrier is reached.
fn uniform_phase(thread: u32) -> u32 {
    if thread == 0u {
        shared_phase = states[member].phase;
    }
    storageBarrier();
    return workgroupUniformLoad(&shared_phase);
}

fn update(phase: u32, index: u32) -> Totals {
    var totals = no_totals();
    switch phase {
        case AIM: { totals = update_aim(index); }
        case MULTIPLY: { totals = update_multiply(index); }
        case DESCEND: { totals = update_descend(index); }
        case TURN: { update_turn(index); }
        default: { totals = update_model(phase, index); }
    }
    return totals;
}

fn conclude(phase: u32, totals: Totals) {
    states[member].products += u32(phase == MULTIPLY);
    states[member].passes += u32(phase <= CERTIFY && phase != MULTIPLY);
    switch phase {
        case AIM: { conclude_aim(totals); }
        case MULTIPLY: { conclude_multiply(totals); }
        case DESCEND: { conclude_descend(totals); }
        case TURN: { states[member].phase = MULTIPLY; }
        default: { conclude_model(phase, totals); }
    }
}

fn totalled(a: Totals, b: Totals) -> Totals {
    return Totals(max(a.most, b.most), a.sum + b.sum, a.counts + b.counts);
}

// Goes on from a sweep to the next one, or to the verdict, and returns that phase.
fn settle_sweep(swept: u32, thread: u32) -> u32 {
    var phase = swept;
    loop {
        var totals = no_totals();
        let count = update_count(phase);
        for (var index = thread; index < count; index += THREADS) {
            totals = totalled(totals, update(phase, index));
        }
        offered_totals[thread] = totals;
        storageBarrier();
        workgroupBarrier();
        if thread == 0u {
            for (var other = 1u; other < min(THREADS, count); other++) {
                totals = totalled(totals, offered_totals[other]);
            }
            conclude(phase, totals);
        }
        phase = uniform_phase(thread);
        if phase <= CERTIFY || phase >= CONVERGED {
            break;
        }
    }
    return phase;
}

@compute @workgroup_size(THREADS)
fn solve(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) thread: u32) {
    member = group.y;
    var phase = uniform_phase(thread);
    for (var count = 0u; count < job.rounds && phase < CONVERGED; count++) {
        for (var block = 0u; block * BLOCK < swept_lines(); block++) {
            sweep_block(phase, block, thread);
        }
        storageBarrier();
        phase = settle_sweep(phase, thread);
    }
}

@compute @workgroup_size(THREADS)
fn sweep(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) thread: u32) {
    member = group.y;
    let phase = uniform_phase(thread);
    if phase < CONVERGED {
        sweep_block(phase, group.x, thread);
    }
}

@compute @workgroup_size(THREADS)
fn settle(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) thread: u32) {
    member = group.y;
    let phase = uniform_phase(thread);
    if phase < CONVERGED {
        settle_sweep(phase, thread);
    }
}
