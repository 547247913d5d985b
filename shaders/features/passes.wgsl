// The sums of a linearization, the products with its Hessian, and the moves of the rows between.

var<private> totals: array<Wide, TERMS>;

fn keep_other_traits(other: u32) {
    let is_row = job.stage != BY_COLUMN;
    let first = job.traits + select(0u, job.row_traits * job.rows, is_row) + other;
    for (var a = 0u; a < select(job.row_traits, job.col_traits, is_row); a++) {
        values[FIRST_FEATURE + a] = number(first + a * select(job.rows, job.cols, is_row));
    }
}

fn aside(weights: Weights, other: u32) -> Wide {
    if job.stage == BY_COLUMN {
        // The second term along a row is its curvature.
        let whole = from_pair(sums[unknowns() + walk.others + other]);
        return divide(weights.curvature, select(widen(1.0), whole, narrow(whole) > TINY.x));
    }
    return select(weights.objective, weights.observed, job.stage == BALANCING);
}

// A term is the product of three `values`, whose places are its low bytes. A bit above those asks
// for its magnitude.
@compute @workgroup_size(THREADS)
fn linearize(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) thread: u32) {
    begin_walk(group, thread);
    let first = group.y / job.tables * TERMS;
    let count = min(TERMS, job.terms - first);
    values[UNIT] = widen(1.0);
    for (var other = walk.start; other < walk.end; other += SEGMENTS) {
        if HAS_PAIR_EFFECTS {
            walk.effect = from_pair(curvatures[effect_at(cell_at(other))]);
        }
        let weights = weigh(other, true);
        if KEEPS_CURVATURES && job.stage == BY_ROW && walk.group == 0u {
            curvatures[place_in(walk.table, cell_at(other))] = to_pair(weights.curvature);
        }
        if !weights.is_in_use {
            continue;
        }
        if HAS_TRAITS {
            keep_other_traits(other);
        }
        for (var k = 0u; HAS_PAIR_EFFECTS && k < job.features; k++) {
            values[FIRST_FEATURE + k] = subtract(values[FIRST_FEATURE + k], site_mean(k, cell_at(other)));
        }
        values[CURVATURE] = weights.curvature;
        values[RESIDUAL] = weights.residual;
        values[ASIDE] = aside(weights, other);
        for (var k = 0u; k < count; k++) {
            let code = lists[job.first_term + first + k];
            let places = (vec3u(code) >> vec3u(0u, 8u, 16u)) & vec3u(0xffu);
            let term = multiply(multiply(values[places.x], values[places.y]), values[places.z]);
            totals[k] = add(totals[k], select(term, -term, code > 0xffffffu && narrow(term) < 0.0));
        }
    }
    for (var k = 0u; k < count; k++) {
        add_to_sum(job.first_sum + first + k, totals[k]);
    }
}

fn curvature_at(other: u32) -> Wide {
    if KEEPS_CURVATURES {
        return from_pair(curvatures[place_in(walk.table, cell_at(other))]);
    }
    return weigh(other, false).curvature;
}

// Σ h times the other's entry, for VECTORS operands. The host adds the line's own entry times Σ h.
@compute @workgroup_size(THREADS)
fn multiply_others(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) thread: u32) {
    begin_walk(group, thread);
    let first = walk.group * VECTORS;
    var products: array<Wide, VECTORS>;
    for (var other = walk.start; other < walk.end; other += SEGMENTS) {
        let curvature = curvature_at(other);
        for (var k = 0u; k < VECTORS; k++) {
            var entry = number(job.operands + (first + k) * unknowns() + walk.others + other);
            if HAS_PAIR_EFFECTS {
                entry = subtract(entry, site_mean(first + k, cell_at(other)));
            }
            products[k] = add(products[k], multiply(curvature, entry));
        }
    }
    for (var k = 0u; k < VECTORS; k++) {
        add_to_sum(first + k, products[k]);
    }
}

// After `BALANCING`, it moves each row's potential to where the row has its observed mass. After a
// product along the rows, it lowers each operand's rows by their gains times that product.
@compute @workgroup_size(THREADS)
fn move_rows(@builtin(global_invocation_id) id: vec3u) {
    if id.x >= job.block_rows {
        return;
    }
    let own = id.y % job.tables * (job.rows + job.cols) + job.first_row + id.x;
    if job.stage == BALANCING {
        let fitted = from_pair(sums[job.first_sum * unknowns() + own]);
        let observed = from_pair(sums[(job.first_sum + 1u) * unknowns() + own]);
        if min(narrow(fitted), narrow(observed)) > TINY.x {
            let change = subtract(wide_log(observed), wide_log(fitted));
            numbers[job.point + own] = to_pair(add(number(job.point + own), change));
        }
    } else {
        for (var k = 0u; k < VECTORS; k++) {
            let at = (id.y / job.tables * VECTORS + k) * unknowns() + own;
            let change = multiply(number(job.gains + own), from_pair(sums[at]));
            numbers[job.operands + at] = to_pair(subtract(number(job.operands + at), change));
        }
    }
}
