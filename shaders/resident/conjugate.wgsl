// Conjugate gradients on the model's `lines`, each of which has a few unknowns as its `Lanes`.
// The model supplies `preconditioned`, `whole_product` and `end_conjugate`.
//
// They stop on the largest scaled residual, so that light types count as much as heavy ones.

// Less bend than this for the size of the residual is rounding in a flat direction.
const FLAT = 1e-10;
const MOST_PRODUCTS = 400u;

// `residual` holds minus the gradient, whose largest scaled entry is `unit`.
fn begin_conjugate(unit: f32, forcing: f32) {
    let state = &states[member];
    state.unit = max(unit, 1e-20);
    state.goal = max(forcing, state.noise / state.unit);
    state.slope = 0.0;
    state.longest = 0.0;
    state.step_products = 0u;
    state.phase = AIM;
}

// `sum`: the size of the residual.
fn update_aim(index: u32) -> Totals {
    let at = unknown_at(index);
    let line = &lines[at];
    let residual = select(Lanes(), line.residual, line.inverse > Lanes()) / states[member].unit;
    let scaled = preconditioned(at, residual);
    line.residual = residual;
    line.direction = scaled;
    line.step = Lanes();
    var totals = no_totals();
    totals.sum = dot(residual, scaled);
    return totals;
}

fn conclude_aim(totals: Totals) {
    let state = &states[member];
    state.size = totals.sum;
    state.phase = MULTIPLY;
    if state.goal >= 1.0 {
        end_conjugate(true);
    }
}

// `sum`: the bend along the direction.
fn update_multiply(index: u32) -> Totals {
    let at = unknown_at(index);
    var totals = no_totals();
    totals.sum = dot(lines[at].direction, whole_product(at));
    return totals;
}

fn conclude_multiply(totals: Totals) {
    let state = &states[member];
    state.step_products++;
    if totals.sum > FLAT * state.size && size_of(totals.sum) < HUGE.x {
        state.distance = state.size / totals.sum;
        state.slope -= state.unit * state.distance * state.size;
        state.phase = DESCEND;
    } else {
        end_conjugate(false);
    }
}

// `sum`: the size of the residual. `most`: the scaled residual, and the step.
fn update_descend(index: u32) -> Totals {
    let at = unknown_at(index);
    let line = &lines[at];
    let step = line.step + states[member].distance * line.direction;
    let residual = line.residual - states[member].distance * whole_product(at);
    let scaled = preconditioned(at, residual);
    line.step = step;
    line.residual = residual;
    return Totals(vec3f(larger(scaled), larger(step), 0.0), dot(residual, scaled), vec4u());
}

fn conclude_descend(totals: Totals) {
    let state = &states[member];
    let has_reached_goal = totals.most.x <= state.goal;
    state.longest = totals.most.y;
    state.carry = totals.sum / max(state.size, TINY.x);
    state.size = totals.sum;
    state.phase = TURN;
    if has_reached_goal || state.step_products == MOST_PRODUCTS {
        end_conjugate(has_reached_goal);
    }
}

fn update_turn(index: u32) {
    let at = unknown_at(index);
    let line = &lines[at];
    line.direction = preconditioned(at, line.residual) + states[member].carry * line.direction;
}
