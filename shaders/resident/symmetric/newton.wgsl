// Newton's method in s and d. The gradient is wide, and the Hessian f32.

const FIRST_RADIUS = 4.0;
// Factors within this of 1 have products that f32 can hold.
const LARGEST_FACTOR = 1e17;
// Nearer to 1, the inverse of a 2×2 block would be mostly the rounding of f32.
const MOST_CORRELATION = 0.9999;

// The kernel is kept with its sign set if the cost is held, and its last bit if a cell is a hole.
fn keep_kernel(site: Site) -> u32 {
    let word = bitcast<u32>(narrow(site.kernel)) & ~(SIGN_BIT | 1u);
    return word | select(0u, SIGN_BIT, site.is_held) | u32(site.has_hole);
}

// A table's two cells act as one spring on their mean change, which a free cost relaxes, and
// another on their difference, which it does not.
struct Springs {
    together: f32,
    apart: f32,
    // From 1 when (i, j) has all the mass, to −1 when (j, i) has.
    lean: f32,
}

fn springs_of(masses: vec2f) -> Springs {
    let both = masses.x + masses.y;
    let shares = masses / max(both, TINY.x);
    return Springs(both, 4.0 * masses.x * shares.y, shares.x - shares.y);
}

fn begin_newton() {
    let state = &states[member];
    state.radius = FIRST_RADIUS;
    state.tries = 0u;
    state.phase = LINEARIZE;
}

// `out` and `back`: the residuals beside the diagonal. `plain`: the Hessian's diagonal.
// `other`: its entry for the line's s and d together.
fn sweep_linearize(span: Span) {
    for (var j = span.start; j < span.end; j += SEGMENTS) {
        let site = site_of(span, j);
        plane[plane_at(span.i, j, 1u)] = keep_kernel(site);
        for (var table = 0u; table < table_count(); table++) {
            let cells = cells_of(span, table, j);
            let out = multiply(site.kernel, factor_product(table, span.i, j, cells.is_observed.x));
            let back = multiply(site.kernel, factor_product(table, j, span.i, cells.is_observed.y));
            if span.i != j {
                sums[table].out = add(sums[table].out, subtract(out, cells.out));
                sums[table].back = add(sums[table].back, subtract(back, cells.back));
            }
            let springs = springs_of(vec2f(narrow(out), narrow(back)));
            let unrelaxed = select(0.0, max(1.0 - springs.together / max(site.mass, TINY.x), 0.0), POOLED);
            let together = springs.together * select(unrelaxed, 1.0, site.is_held);
            sums[table].other = add(sums[table].other, widen(springs.lean * together));
            sums[table].plain += vec2f(together, springs.apart + springs.lean * springs.lean * together);
        }
    }
}

// `sum`: the slope along the last step. `most`: the scaled gradient, and its noise.
fn update_linearize(index: u32) -> Totals {
    let line = &lines[line_at(0u, index)];
    let out = line.sums.out;
    let back = line.sums.back;
    let fitted = select(Wide(), multiply(line.row, line.col), has(line_at(0u, index), ANCHORED));
    let own = shifted(subtract(fitted, line.diagonal), 1);
    let gradient = vec2f(narrow(add(add(out, back), own)), narrow(subtract(out, back)));

    // Damping in proportion to the gradient bounds each step, and vanishes at the optimum.
    let extra = abs(gradient) / states[member].radius + vec2f(4.0 * narrow(fitted), 0.0);
    let curvature = line.sums.plain + extra;
    // A loose type's costs absorb a change in its s in all tables, so that of one table is fixed.
    let is_fixed = is_loose(index % job.rows) && index / job.rows == states[member].root / job.rows;
    let apart = select(1.0 / max(curvature, vec2f(1e-20)), vec2f(), vec2(is_fixed, false));
    let roots = sqrt(apart.x) * sqrt(apart.y);
    let correlation = clamp(narrow(line.sums.other) * roots, -MOST_CORRELATION, MOST_CORRELATION);
    let gain = 1.0 / (1.0 - correlation * correlation);
    let inverse = gain * apart;
    line.cross_inverse = -gain * correlation * roots;
    line.extra_curvature = extra;
    line.inverse = inverse;
    line.residual = -gradient;

    let sizes = line.flows.x + line.flows.y + vec2f(2.0 * narrow(fitted), 0.0);
    let scaled = preconditioned(line_at(0u, index), gradient);
    var totals = no_totals();
    totals.sum = dot(gradient, line.step);
    totals.most = vec3f(larger(scaled), WIDE_ROUNDING * larger(sizes * inverse), 0.0);
    return totals;
}

fn conclude_linearize(totals: Totals) {
    if step_stands(totals.sum) {
        states[member].noise = totals.most.y;
        // Loose far from the optimum, and never past what f32 or the noise allows.
        begin_conjugate(totals.most.x, clamp(totals.most.x, 1e-3, 0.1));
    }
}

fn assess(has_reached_goal: bool) {
    let state = &states[member];
    let longest = state.unit * state.longest;
    state.radius *= select(1.0, 2.0, 8.0 * longest > state.radius);
    let length = state.unit * min(1.0, LONGEST_STEP / max(longest, TINY.x));
    // A cost moves with the sum of two potentials.
    take_step(length, max(2.0 * longest, state.unit), has_reached_goal);
}

// factor·e^change, as accurate as the change is, however small that is.
fn grown(factor: Wide, change: f32) -> Wide {
    let is_small = abs(change) < 0.5;
    let whole = select(capped_exp(vec4f(change)).x, 1.0, is_small);
    return multiply(factor, add(widen(whole), widen(select(0.0, expm1(vec4f(change)).x, is_small))));
}

// `most`: how far a factor is from 1.
fn update_step(index: u32) -> Totals {
    let stage = states[member].stage;
    let at = line_at(0u, index);
    let step = lines[select(at, line_at(0u, index % job.rows), stage == LEVELLING)].step;
    let change = states[member].stride * select(step, vec2f(f32(has(at, LOOSE)), 0.0), stage == LIFTING);
    let row = grown(lines[at].row, change.x + change.y);
    let col = grown(lines[at].col, change.x - change.y);
    set_factors(at, row, col);
    let factors = vec2f(narrow(row), narrow(col));
    var totals = no_totals();
    totals.most.x = max(larger(factors), larger(1.0 / max(factors, TINY.xy)));
    return totals;
}
