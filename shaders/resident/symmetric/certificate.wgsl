// The check of optimality that a fit must pass to be called converged: the twin of the host's.
//
// It works the fit out afresh from the cost and the potentials, as the caller will get them, and
// holds each condition to the size of its own row, column or pair.

fn delivered_level(table: u32, i: u32, j: u32, cost: Wide) -> Wide {
    let row = decode(findings[line_at(table, i)].row_potential, 0);
    return subtract(add(row, decode(findings[line_at(table, j)].col_potential, 0)), cost);
}

// `out` and `back`: the residuals. `plain`: their sizes beside the diagonal. `other`: the divergence.
// `most`: the error of a pair. `counts`: the cells with a finite cost, and the pairs held at 0.
fn sweep_certify(span: Span) {
    for (var j = span.start; j < span.end; j += SEGMENTS) {
        let bits = cost_bits(span.i, j);
        let cost = divide(decode(bits, 0), decode(job.gamma, 0));
        var pair = vec2f();
        for (var table = 0u; table < table_count(); table++) {
            let cells = cells_of(span, table, j);
            let is_fitted = cells.is_observed & vec2(is_finite(bits));
            let level = delivered_level(table, span.i, j, cost);
            let out = select(Wide(), wide_exp(level), is_fitted.x);
            let back = select(Wide(), wide_exp(delivered_level(table, j, span.i, cost)), is_fitted.y);
            let out_residual = subtract(out, cells.out);
            let back_residual = subtract(back, cells.back);
            let sizes = vec2f(narrow(out) + narrow(cells.out), narrow(back) + narrow(cells.back));
            sums[table].out = add(sums[table].out, out_residual);
            sums[table].back = add(sums[table].back, back_residual);
            sums[table].other = add(sums[table].other, divergence_of(cells.out, level, out));
            sums[table].plain += select(sizes, vec2f(), span.i == j);
            sums[0].counts.x += u32(is_fitted.x);
            pair += vec2f(narrow(add(out_residual, back_residual)), sizes.x + sizes.y);
        }
        let error = size_of(pair.x / max(pair.y, TINY.x));
        let is_held = is_zero(bits) && !(span.is_loose || is_loose(j)) && pair.x < 0.0;
        sums[0].most.x = max(sums[0].most.x, select(error, 0.0, is_held || span.i == j));
        sums[0].counts.y += u32(is_held && span.i < j && error > job.allowance);
    }
}

// `most`: the largest relative error.
fn update_certify(index: u32) -> Totals {
    let at = line_at(0u, index);
    let found = lines[at].sums;
    findings[at].divergence = encode(found.other);
    let sizes = found.plain + 2.0 * narrow(lines[at].diagonal);
    let of_totals = larger(vec2f(narrow(found.out), narrow(found.back)) / max(sizes, TINY.xy));
    // A heavy diagonal cell would hide an imbalance among the flows beside it.
    let net = narrow(subtract(found.out, found.back)) / max(found.plain.x + found.plain.y, TINY.x);
    return Totals(vec3f(max(max(of_totals, size_of(net)), found.most.x)), 0.0, found.counts);
}

fn conclude_certify(totals: Totals) {
    let state = &states[member];
    state.cells = totals.counts.x;
    state.held = totals.counts.y;
    give_verdict(totals.most.x);
}
