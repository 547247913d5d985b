// Builds the cost and the potentials.
//
// The cost of loose types is known only up to w ⊕ w, and a change in their s adds just that. Steps
// in s then remove its least-squares part, and lift their smallest cost to 0.

// Wide arithmetic cannot tell a smaller cost from 0.
const LEAST_COST = 1e-12;
// Each step in s gains four digits or more, unless the pairs with flow are close to bipartite.
const MOST_SHIFTS = 16u;

const SINGLE_INFINITY = 0x7f800000u;
const SINGLE_NAN = 0x7fc00000u;

fn write_cost(i: u32, j: u32, cost: Wide, is_number: bool, is_observed: bool) {
    let at = plane_at(i, j, job.words);
    let scaled = select(Wide(), multiply(cost, decode(job.gamma, 0)), narrow(cost) > LEAST_COST);
    if job.words == 1u {
        let mark = select(SINGLE_NAN, SINGLE_INFINITY, is_observed);
        plane[at] = select(mark, bitcast<u32>(narrow(scaled)), is_number);
    } else {
        let mark = vec2u(0u, select(NAN_WORD, INFINITE_WORD, is_observed));
        let bits = select(mark, encode(scaled), is_number);
        plane[at] = bits.x;
        plane[at + 1u] = bits.y;
    }
}

// `other`: the sum of the finite costs. `plain`: their number. `most`: the lift they need.
// `counts`: the pairs with a finite cost, with +∞ and with NaN, each counted once.
fn sweep_costs(span: Span) {
    for (var j = span.start; j < span.end; j += SEGMENTS) {
        let site = site_of(span, j);
        let has_flow = narrow(site.kernel) > 0.0;
        let cost = -wide_log(select(widen(1.0), site.kernel, has_flow));
        write_cost(span.i, j, cost, has_flow || span.i == j, site.is_observed);
        sums[0].other = add(sums[0].other, cost);
        sums[0].plain.x += f32(has_flow);
        let lift = -narrow(cost) * select(1.0, 0.5, is_loose(j));
        sums[0].most.x = max(sums[0].most.x, select(-HUGE.x, lift, has_flow && span.is_loose));
        let kinds = vec3(has_flow, !has_flow && site.is_observed, !site.is_observed);
        sums[0].counts += vec4u(vec3u(kinds & vec3(span.i < j)), 0u);
    }
}

// `plain`: the Hessian of half the sum of squared costs, times the direction.
fn sweep_level(span: Span) {
    let own = lines[line_at(0u, span.i)].direction.x;
    for (var j = span.start; j < span.end; j += SEGMENTS) {
        let change = own + lines[line_at(0u, j)].direction.x;
        sums[0].plain.x += select(0.0, change, span.i != j && is_finite(cost_bits(span.i, j)));
    }
}

// `most`: the lift, and the largest mean of a loose type's costs. `sum`: the loose types.
fn update_costs(index: u32) -> Totals {
    let at = line_at(0u, index);
    let line = &lines[at];
    findings[at].row_potential = encode(wide_log(line.row));
    findings[at].col_potential = encode(wide_log(line.col));

    let inverse = select(0.0, 1.0 / max(line.sums.plain.x, 1.0), index < job.rows && has(at, LOOSE));
    let sum = narrow(line.sums.other);
    line.residual = vec2f(-sum, 0.0);
    line.inverse = vec2f(inverse, 0.0);
    line.cross_inverse = 0.0;
    line.extra_curvature = vec2f();
    return Totals(vec3f(line.sums.most.x, size_of(sum * inverse), 0.0), f32(inverse > 0.0), line.sums.counts);
}

fn conclude_costs(totals: Totals) {
    let state = &states[member];
    state.finite = totals.counts.x;
    state.infinite = totals.counts.y;
    state.unknown = totals.counts.z;
    state.tries = select(state.tries + 1u, 0u, state.stage == FITTING);
    let is_level = state.stage == LIFTING || totals.most.y <= max(1e-3 * job.tolerance, LEAST_COST);
    if totals.sum == 0.0 || (is_level && abs(totals.most.x) <= 0.5 * LEAST_COST) {
        state.phase = CERTIFY;
    } else if state.tries == MOST_SHIFTS {
        state.phase = DECLINED;
    } else if is_level {
        state.stage = LIFTING;
        state.stride = totals.most.x;
        state.phase = STEP;
    } else {
        state.stage = LEVELLING;
        state.noise = 0.0;
        begin_conjugate(totals.most.y, 1e-5);
    }
}
