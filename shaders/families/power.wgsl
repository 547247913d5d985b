// ψ′(z) = (origin − z/k)^−k, for k > 1.
//
// The origin is 0 for a small k, so that levels near the pole keep their digits, and 1 for a large
// k, where all levels are far from the pole.

const FIRST_REACH = 1e20;

fn unit_at(level: vec4f) -> vec4f {
    return max(chunk.origin - level / chunk.exponent, vec4f(1e-15));
}

// The logarithm of the unit, floored so that the mass is at most 1e15.
fn log_unit(level: vec4f) -> vec4f {
    let logarithm = select(log(unit_at(level)), log1p(-level / chunk.exponent), chunk.origin > 0.0);
    return max(logarithm, vec4f(-34.5 / chunk.exponent));
}

fn curve_at(level: vec4f) -> Curve {
    let mass = capped_exp(-chunk.exponent * log_unit(level));
    return Curve(mass, mass / unit_at(level));
}

fn level_of(mass: vec4f) -> vec4f {
    let logarithm = -floored_log(mass) / chunk.exponent;
    return -chunk.exponent * select(capped_exp(logarithm), expm1(logarithm), chunk.origin > 0.0);
}

fn remainder_at(level: vec4f, change: vec4f) -> vec4f {
    let k = chunk.exponent;
    let power = max(k - 1.0, 1e-6);
    let shrink = quotient(change, k * unit_at(level));
    let log_size = -power * log_unit(level);
    // Two parts that are never negative, so nothing cancels.
    let curved = exp_remainder(log_size, -power * log1p(-shrink));
    let flat = product(capped_exp(log_size), log_tail(-shrink));
    let remainder = product(quotient(curved, vec4f(power)) + flat, vec4f(k));
    let is_outside = (shrink >= ONE) | (level + change >= vec4f(chunk.origin * k));
    return select(remainder, HUGE, is_outside | (curved >= vec4f(1e20 * power)));
}
