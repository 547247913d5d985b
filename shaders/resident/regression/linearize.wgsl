// The sums of a linearization, and the right-hand sides that they give conjugate gradients.

// A level is cut to this, far above any count, so that no sum overflows.
const HIGHEST_LEVEL = 45.0;
// The relative accuracy of every solve. The reduced Hessian errs by about its square.
const FORCING = 1e-3;
// Rounding leaves about this in a line's relative error, and no smaller effect on a feature's
// centres, relative to its spread, is worth finding.
const GRADIENT_NOISE = 1e-12;
const LEAST_EFFECT = 1e-8;

fn visit_linearize(span: Span, cell: vec2u) {
    let bits = count_bits(span.table, cell);
    let is_start = states[member].stage == STARTING;
    var curvature = Wide();
    if is_finite(bits) && !(is_start && is_zero(bits)) {
        centre_features(span.table, cell);
        let ends = line_at(0u) + lines_of(span.table, cell);
        var level = add(margins[ends.x].potential, margins[ends.y].potential);
        for (var k = 0u; k < FEATURES; k++) {
            level = subtract(level, multiply(fits[member].coefficients[k], centred[k]));
        }
        let count = count_of(bits);
        var residual: Wide;
        if is_start {
            curvature = count;
            residual = multiply(count, subtract(level, wide_log(count)));
        } else {
            curvature = wide_exp(select(level, widen(HIGHEST_LEVEL), narrow(level) > HIGHEST_LEVEL));
            residual = subtract(curvature, count);
        }
        add_cell(span, residual, curvature, curvature, false);
    }
    if span.is_row {
        plane[curvature_at(span.table, cell)] = bitcast<u32>(narrow(curvature));
    }
}

fn sum_of(line: u32, term: u32) -> f32 {
    return narrow(margins[line_at(line)].sums[term]);
}

fn inverse_curvature(line: u32) -> f32 {
    return 1.0 / max(sum_of(line, WEIGHT), 1e-20);
}

fn right_side(line: u32, side: u32) -> f32 {
    return select(sum_of(line, COUPLINGS + side - 1u), -sum_of(line, RESIDUAL), side == 0u);
}

// The root mean square of a centred feature.
fn spread_of(k: u32) -> f32 {
    return sqrt(max(total_of(SQUARES + triangle_at(k, k)) / max(total_of(WEIGHT), TINY.x), TINY.x));
}

// `sum`: the potentials' share of the slope along the last step.
fn update_linearize(index: u32) -> Totals {
    if index < TERMS {
        gather(LINEARIZE, index);
    } else if index < TERMS + SIDES {
        var most = 0.0;
        for (var line = 0u; line < line_count(); line++) {
            most = max(most, size_of(right_side(line, index - TERMS) * inverse_curvature(line)));
        }
        fits[member].units[index - TERMS] = most;
    }
    var totals = no_totals();
    if index < line_count() {
        totals.sum = sum_of(index, RESIDUAL) * margins[line_at(index)].step;
    }
    return totals;
}

// The coefficients' share of the slope along the step.
fn slope_in_coefficients() -> f32 {
    var slope = 0.0;
    for (var k = 0u; k < FEATURES; k++) {
        slope -= total_of(PULLS + k) * fits[member].steps[k];
    }
    return slope;
}

fn conclude_linearize(totals: Totals) {
    if step_stands(totals.sum + slope_in_coefficients()) {
        let fit = &fits[member];
        fit.units[0] = max(fit.units[0], GRADIENT_NOISE / FORCING);
        for (var k = 0u; k < FEATURES; k++) {
            fit.units[1u + k] = max(fit.units[1u + k], spread_of(k) * LEAST_EFFECT / FORCING);
        }
        states[member].phase = LOAD;
    }
}

// `most`: the scaled right-hand sides.
fn update_load(index: u32) -> Totals {
    let line = index / STRANDS;
    var sides = Lanes();
    for (var lane = 0u; lane < 4u; lane++) {
        let side = 4u * (index % STRANDS) + lane;
        if side < SIDES {
            sides[lane] = right_side(line, side) / fits[member].units[side];
        }
    }
    lines[unknown_at(index)].residual = sides;
    lines[unknown_at(index)].inverse = Lanes(inverse_curvature(line));
    return Totals(vec3f(larger(sides * inverse_curvature(line))), 0.0, vec4u());
}

fn conclude_load(totals: Totals) {
    // In these units, that much of a residual is noise.
    states[member].noise = FORCING;
    begin_conjugate(totals.most.x, FORCING);
}

fn preconditioned(at: u32, residual: Lanes) -> Lanes {
    return lines[at].inverse * residual;
}

fn whole_product(at: u32) -> Lanes {
    return lines[at].product;
}

fn end_conjugate(has_reached_goal: bool) {
    fits[member].is_solved = u32(has_reached_goal);
    states[member].phase = REDUCE;
}
