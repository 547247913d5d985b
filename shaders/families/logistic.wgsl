// ψ′(z) = 1 / (1/σ + e^−z): the logistic curve with its ceiling at the mass scale σ.

const FIRST_REACH = 4.0;

fn ceiling() -> f32 {
    return member_constants().y;
}

// The level at half the ceiling.
fn midpoint() -> f32 {
    return member_constants().z;
}

// The distance from the mass to the nearer of 0 and the ceiling is e^this, to a factor of 2.
fn folded(level: vec4f) -> vec4f {
    return min(level, 2.0 * midpoint() - level);
}

fn curve_at(level: vec4f) -> Curve {
    let odds = capped_exp(folded(level));
    let larger_share = 1.0 / (1.0 + odds / ceiling());
    let mass = select(odds, vec4f(ceiling()), level > vec4f(midpoint())) * larger_share;
    return Curve(mass, odds * larger_share * larger_share);
}

fn level_of(mass: vec4f) -> vec4f {
    let fraction = min(mass / ceiling(), vec4f(0.9));
    return floored_log(fraction * ceiling() / (1.0 - fraction));
}

fn unit_at(level: vec4f) -> vec4f {
    return ONE;
}

fn integral_at(level: vec4f) -> vec4f {
    let odds = capped_exp(folded(level)) / ceiling();
    return product(max(level - midpoint(), ZERO) + log1p(odds), vec4f(ceiling()));
}

fn remainder_at(level: vec4f, change: vec4f) -> vec4f {
    // The remainder is symmetric about the midpoint, and cancels least below it.
    let start = folded(level);
    let delta = select(change, -change, level > vec4f(midpoint()));
    let mass = curve_at(start).mass;
    let small = clamp(delta, vec4f(-0.5), vec4f(0.5));
    let tail = exp_tail(small);
    let near = mass * tail - ceiling() * log_tail(mass / ceiling() * (small + tail));
    let far = integral_at(start + delta) - integral_at(start) - product(mass, delta);
    return select(far, near, small == delta);
}
