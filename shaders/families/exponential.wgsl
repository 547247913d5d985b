// ψ′(z) = e^z.
//
// Every family defines these names, in the scaled units of the device.

// The longest first step of a site's solve. Only a curve that is not convex needs a limit.
const FIRST_REACH = 1e20;

fn curve_at(level: vec4f) -> Curve {
    let mass = capped_exp(level);
    return Curve(mass, mass);
}

// φ′, to start a solve from.
fn level_of(mass: vec4f) -> vec4f {
    return floored_log(mass);
}

// The change in level over which the curve bends.
fn unit_at(level: vec4f) -> vec4f {
    return ONE;
}

// ψ(z + Δ) − ψ(z) − Δψ′(z), or HUGE outside the domain.
fn remainder_at(level: vec4f, change: vec4f) -> vec4f {
    return exp_remainder(level, change);
}
