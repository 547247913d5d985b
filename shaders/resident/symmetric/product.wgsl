// The Hessian in s and d, with each line's own block as its preconditioner.

fn preconditioned(at: u32, residual: vec2f) -> vec2f {
    return lines[at].inverse * residual + lines[at].cross_inverse * residual.yx;
}

// One table's springs at a pair, and how far the direction stretches each.
struct Strain {
    springs: Springs,
    mean: f32,
    difference: f32,
}

fn strain_of(span: Span, table: u32, j: u32, kept: u32) -> Strain {
    let own = &lines[line_at(table, span.i)];
    let other = &lines[line_at(table, j)];
    var masses = bitcast<f32>(kept & ~(SIGN_BIT | 1u)) * (own.factors * other.factors.yx);
    if (kept & 1u) == 1u {
        let seen = vec2(is_finite(out_bits(table, span.i, j)), is_finite(back_bits(table, span.i, j)));
        masses = select(vec2f(), masses, seen);
    }
    let springs = springs_of(masses);
    let change = own.direction + other.direction * vec2f(1.0, -1.0);
    return Strain(springs, change.x + springs.lean * change.y, change.y);
}

// `plain`: the Hessian times the direction.
fn sweep_multiply(span: Span) {
    for (var j = span.start; j < span.end; j += SEGMENTS) {
        let kept = plane[plane_at(span.i, j, 1u)];
        var pooled = vec2f();
        for (var table = 0u; POOLED && table < table_count(); table++) {
            let strain = strain_of(span, table, j, kept);
            pooled += strain.springs.together * vec2f(strain.mean, 1.0);
        }
        for (var table = 0u; table < table_count(); table++) {
            let strain = strain_of(span, table, j, kept);
            let relaxed = select(0.0, strain.mean - pooled.x / max(pooled.y, TINY.x), POOLED);
            let force = strain.springs.together * select(relaxed, strain.mean, kept >= SIGN_BIT);
            let shear = strain.springs.apart * strain.difference;
            sums[table].plain += vec2f(force, shear + strain.springs.lean * force);
        }
    }
}

fn whole_product(at: u32) -> vec2f {
    return lines[at].sums.plain + lines[at].extra_curvature * lines[at].direction;
}

fn end_conjugate(has_reached_goal: bool) {
    let state = &states[member];
    if state.stage == FITTING {
        assess(has_reached_goal);
    } else {
        state.stride = state.unit;
        state.phase = STEP;
    }
}
