// ψ′(z) = max(z, 0).

const FIRST_REACH = 1e20;

fn curve_at(level: vec4f) -> Curve {
    return Curve(max(level, ZERO), select(ZERO, ONE, level > ZERO));
}

fn level_of(mass: vec4f) -> vec4f {
    return mass;
}

fn unit_at(level: vec4f) -> vec4f {
    return abs(level);
}

fn remainder_at(level: vec4f, change: vec4f) -> vec4f {
    let moved = level + change;
    let gain = select(max(moved, ZERO), max(change, -level), level > ZERO);
    return product(0.5 * gain, gain) + product(max(level, ZERO), max(-moved, ZERO));
}
