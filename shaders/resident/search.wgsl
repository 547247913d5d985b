// Judging a Newton step: by the slope at its end, and as an estimate of the error.

// A longer step could take a mass out of range before it is tested.
const LONGEST_STEP = 8.0;
// A step stands if the slope at its end has not turned further than this share of the first.
const MOST_OVERSHOOT = 0.4;
// A step this short needs no test, and the slope may not be able to see one made by light types.
const SURE_STEP = 1e-3;
// The most times that steps are shortened, in all.
const MOST_RETREATS = 40u;

// Whether the last step stands, given the slope at its end. If not, a part is to be taken back.
fn step_stands(slope: f32) -> bool {
    let state = &states[member];
    let is_sure = state.length * state.longest < SURE_STEP;
    if is_sure || slope <= -MOST_OVERSHOOT * state.slope {
        state.iterations = state.assessed;
        return true;
    }
    // The secant's guess at where the slope is zero.
    let shrink = clamp(state.slope / (state.slope - size_of(slope)), 0.1, 0.7);
    state.stride = (shrink - 1.0) * state.length;
    state.length *= shrink;
    state.radius = max(1.0, 0.5 * shrink * state.radius);
    state.tries++;
    state.phase = select(STEP, DECLINED, state.tries > MOST_RETREATS);
    return false;
}

// Goes on to `length` times the step, and decides whether that is the last. The `error` that the
// step implies only counts if it `is_whole`.
fn take_step(length: f32, error: f32, is_whole: bool) {
    let state = &states[member];
    let estimate = max(error, select(2.0 * job.tolerance, 0.0, is_whole));
    let residual = max(estimate, 2.0 * state.noise);
    state.history[state.assessed] = residual;
    state.assessed++;

    state.length = length;
    state.stride = length;
    state.phase = STEP;
    if residual <= job.tolerance {
        state.claim = CONVERGED;
    } else if estimate <= 4.0 * state.noise {
        state.phase = DECLINED;
    } else if state.iterations >= job.most_iterations {
        state.claim = CUT_SHORT;
        state.stride = 0.0;
    }
}

fn follow_step(is_in_range: bool) {
    let next = select(COSTS, LINEARIZE, states[member].claim == 0u);
    states[member].phase = select(DECLINED, next, is_in_range);
}

// `error` is the largest that the certificate found in any condition.
fn give_verdict(error: f32) {
    let state = &states[member];
    state.phase = select(DECLINED, state.claim, error <= job.allowance || state.claim == CUT_SHORT);
}
