// Builds the cost and the potentials, and then certifies them: the twin of the host's audit.
//
// The certificate works the fit out afresh from what the caller will get, and holds each line and
// feature to its own size. The same sweep sums the squared scores, for the robust errors.

// The tables share one cost, unless a feature differs between them.
fn cost_at(table: u32, cell: vec2u) -> u32 {
    let count = select(1u, job.tables, job.by_table != 0u);
    return 2u * place_in(table % count, count, cell);
}

// A feature that is not finite says nothing of its cell's cost.
fn visit_costs(table: u32, cell: vec2u) {
    var cost = Wide();
    var is_known = true;
    for (var k = 0u; k < FEATURES; k++) {
        cost = add(cost, multiply(fits[member].coefficients[k], feature_of(table, k, cell)));
        is_known &= is_finite(feature_bits(table, k, cell));
    }
    let bits = select(vec2u(0u, NAN_WORD), encode(multiply(cost, decode(job.gamma, 0))), is_known);
    plane[cost_at(table, cell)] = bits.x;
    plane[cost_at(table, cell) + 1u] = bits.y;
}

fn update_costs(index: u32) {
    let fit = &fits[member];
    if index < FEATURES {
        findings[finding_at(FOUND_COEFFICIENTS + index)] = encode(fit.coefficients[index]);
        findings[finding_at(FOUND_EXPONENTS + index)] = encode(widen(f32(fit.exponents[index])));
    }
    if index < TRIANGLE {
        findings[finding_at(FOUND_HESSIAN + index)] = encode(fit.reduced[index]);
    }
    if index < line_count() {
        var potential = margins[line_at(index)].potential;
        for (var k = 0u; k < FEATURES; k++) {
            potential = add(potential, multiply(fit.coefficients[k], margins[line_at(index)].centres[k]));
        }
        findings[potential_at(index)] = encode(potential);
    }
}

fn visit_certify(span: Span, cell: vec2u) {
    let bits = count_bits(span.table, cell);
    if !is_finite(bits) {
        return;
    }
    let at = cost_at(span.table, cell);
    let cost = divide(decode(vec2u(plane[at], plane[at + 1u]), 0), decode(job.gamma, 0));
    let ends = potential_at(0u) + lines_of(span.table, cell);
    let level = subtract(add(decode(findings[ends.x], 0), decode(findings[ends.y], 0)), cost);
    let fitted = wide_exp(level);
    let count = count_of(bits);
    let residual = subtract(fitted, count);
    centre_features(span.table, cell);
    add_cell(span, residual, add(fitted, count), multiply(residual, residual), true);
    add_term(ASIDE, divergence_of(count, level, fitted));
}

// `most`: the relative error in a line's total.
fn update_certify(index: u32) -> Totals {
    if index < TERMS {
        gather(CERTIFY, index);
        if index == ASIDE || index >= SQUARES {
            let place = select(FOUND_SCORES + index - SQUARES, FOUND_DIVERGENCE, index == ASIDE);
            findings[finding_at(place)] = encode(fits[member].totals[index]);
        }
    }
    var totals = no_totals();
    if index < line_count() {
        totals.most.x = size_of(sum_of(index, RESIDUAL) * inverse_curvature(index));
    }
    return totals;
}

fn conclude_certify(totals: Totals) {
    var error = totals.most.x;
    for (var k = 0u; k < FEATURES; k++) {
        error = max(error, size_of(total_of(PULLS + k) / max(total_of(COUPLINGS + k), TINY.x)));
    }
    give_verdict(error);
}
