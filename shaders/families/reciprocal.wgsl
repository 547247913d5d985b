// ψ′(z) = −1/z for z < 0: Burg's curve, with levels measured from its pole.

const FIRST_REACH = 1e20;

// The floor keeps the slope finite.
fn unit_at(level: vec4f) -> vec4f {
    return max(-level, vec4f(1e-15));
}

fn curve_at(level: vec4f) -> Curve {
    let mass = 1.0 / unit_at(level);
    return Curve(mass, mass * mass);
}

fn level_of(mass: vec4f) -> vec4f {
    return -quotient(ONE, mass);
}

fn remainder_at(level: vec4f, change: vec4f) -> vec4f {
    let shrink = quotient(change, unit_at(level));
    return select(log_tail(-shrink), HUGE, (shrink >= ONE) | (level + change >= ZERO));
}
