// The Newton step. Conjugate gradients have found that of the potentials alone, and each feature's
// *effects*: the row and column terms that the potentials absorb of it.

// A pivot below this share of its feature's sum of squares may be the error in the effects.
const LEAST_PIVOT = 1e-4;
// Each try gains three digits of the effects. After these, the features are the host's to judge.
const MOST_DOUBTS = 4u;
// The host takes a feature for absorbed up to the rounding of f32. This is more than the mean
// square of that, for a scaled feature or for any traits that the host sends.
const FEATURE_NOISE = select(1e-12, 1e-8, HAS_TRAITS);
// About the most that a feature does to a level, for each unit of its coefficient.
const FEATURE_REACH = select(2.0, 16.0, HAS_TRAITS);
// After effects this small, relative to the spread, the centres are good enough for the errors.
const SETTLED_EFFECT = 1e-4;
const LARGEST_POTENTIAL = 1e4;

// A side's solution at a line, and what that leaves of the side.
fn solved(line: u32, side: u32) -> vec2f {
    let strand = &lines[unknown_at(line * STRANDS + side / 4u)];
    let unit = states[member].unit * fits[member].units[side];
    return unit * vec2f(strand.step[side % 4u], strand.residual[side % 4u]);
}

// With what is left of side l counted in, the error is of second order.
fn reduce_entry(index: u32) {
    let k = u32(sqrt(2.0 * f32(index) + 0.3) - 0.5);
    let l = index - triangle_at(k, 0u);
    var entry = fits[member].totals[SQUARES + index];
    for (var line = 0u; line < line_count(); line++) {
        let other = solved(line, 1u + l);
        entry = subtract(entry, widen(sum_of(line, COUPLINGS + k) * other.x + solved(line, 1u + k).x * other.y));
    }
    fits[member].reduced[index] = entry;
}

fn reduce_pull(k: u32) {
    var pull = fits[member].totals[PULLS + k];
    for (var line = 0u; line < line_count(); line++) {
        pull = subtract(pull, widen(sum_of(line, RESIDUAL) * solved(line, 1u + k).x));
    }
    fits[member].totals[PULLS + k] = pull;
}

// Moves the effects into the centres, and leaves every level as it is.
// `sum`: the potentials' share of the slope. `most`: their step, and the relative effects.
fn update_reduce(index: u32) -> Totals {
    if index < TRIANGLE {
        reduce_entry(index);
    } else if index < TRIANGLE + FEATURES {
        reduce_pull(index - TRIANGLE);
    }
    if index >= line_count() {
        return no_totals();
    }
    let margin = &margins[line_at(index)];
    var most = 0.0;
    for (var k = 0u; k < FEATURES; k++) {
        let effect = solved(index, 1u + k).x;
        margin.centres[k] = add(margin.centres[k], widen(effect));
        margin.potential = subtract(margin.potential, multiply(fits[member].coefficients[k], widen(effect)));
        most = max(most, size_of(effect / spread_of(k)));
    }
    margin.step = solved(index, 0u).x;
    return Totals(vec3f(size_of(margin.step), most, 0.0), sum_of(index, RESIDUAL) * margin.step, vec4u());
}

// Solves for the step in the coefficients by LDLᵀ, unless a pivot is in doubt. At the start only
// the flows have weight, so clear pivots rule out separation too.
fn finds_coefficients() -> bool {
    let fit = &fits[member];
    let is_start = states[member].stage == STARTING;
    let noise = select(0.0, FEATURE_NOISE * f32(states[member].cells) * fit.largest_count, is_start);
    var factors: array<Wide, TRIANGLE>;
    var step: array<Wide, FEATURES>;
    for (var k = 0u; k < FEATURES; k++) {
        step[k] = fit.totals[PULLS + k];
        var pivot = subtract(fit.reduced[triangle_at(k, k)], widen(noise));
        for (var l = 0u; l < k; l++) {
            var entry = fit.reduced[triangle_at(k, l)];
            for (var m = 0u; m < l; m++) {
                let both = multiply(factors[triangle_at(k, m)], factors[triangle_at(l, m)]);
                entry = subtract(entry, multiply(both, factors[triangle_at(m, m)]));
            }
            let factor = divide(entry, factors[triangle_at(l, l)]);
            factors[triangle_at(k, l)] = factor;
            pivot = subtract(pivot, multiply(factor, entry));
            step[k] = subtract(step[k], multiply(factor, step[l]));
        }
        let least = max(LEAST_PIVOT * total_of(SQUARES + triangle_at(k, k)), max(noise, TINY.x));
        if narrow(pivot) <= least || size_of(narrow(pivot)) == HUGE.x {
            return false;
        }
        factors[triangle_at(k, k)] = pivot;
    }
    for (var left = FEATURES; left > 0u; left--) {
        let k = left - 1u;
        step[k] = divide(step[k], factors[triangle_at(k, k)]);
        for (var l = left; l < FEATURES; l++) {
            step[k] = subtract(step[k], multiply(factors[triangle_at(l, k)], step[l]));
        }
        fit.steps[k] = narrow(step[k]);
    }
    return true;
}

fn conclude_reduce(totals: Totals) {
    let state = &states[member];
    let fit = &fits[member];
    state.length = 0.0;
    if !finds_coefficients() {
        fit.doubts++;
        state.phase = select(LINEARIZE, DECLINED, fit.doubts > MOST_DOUBTS);
    } else if state.stage == STARTING {
        state.stage = FITTING;
        state.stride = 1.0;
        state.phase = STEP;
    } else {
        // A level moves with the sum of two potentials.
        var error = 2.0 * totals.most.x;
        state.longest = error;
        for (var k = 0u; k < FEATURES; k++) {
            let change = FEATURE_REACH * size_of(fit.steps[k]);
            state.longest = max(state.longest, change);
            error = max(error, change / max(1.0, abs(narrow(fit.coefficients[k]))));
        }
        state.slope = totals.sum + slope_in_coefficients();
        state.noise = GRADIENT_NOISE;
        let is_whole = fit.is_solved != 0u && totals.most.y <= SETTLED_EFFECT;
        take_step(min(1.0, LONGEST_STEP / max(totals.most.x, TINY.x)), error, is_whole);
    }
}

// `most`: the potential.
fn update_step(index: u32) -> Totals {
    let stride = states[member].stride;
    let fit = &fits[member];
    if index < FEATURES {
        fit.coefficients[index] = add(fit.coefficients[index], widen(stride * fit.steps[index]));
    }
    var totals = no_totals();
    if index < line_count() {
        let margin = &margins[line_at(index)];
        margin.potential = add(margin.potential, widen(stride * margin.step));
        totals.most.x = size_of(narrow(margin.potential));
    }
    return totals;
}
