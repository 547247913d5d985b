// Each tile's change in the objective, less its first-order part, at four step lengths.

// Over this fraction of a unit, a solved cost moves in a straight line to four digits. That line
// is more accurate than the difference of two solves.
const STRAIGHT = 0.02;

// How a solved site starts to respond to the step.
struct Response {
    slope: vec4f,
    curvature: vec4f,
    // Σ h·δa.
    force: vec4f,
    // The largest change of a cell, in units.
    pace: vec4f,
}

fn cell_pace(site: Site, weight: vec4f, sum: vec4f, change: vec4f) -> vec4f {
    return select(ZERO, quotient(abs(change), unit_at(level_at(site, sum))), weight > ZERO);
}

fn response_of(site: Site) -> Response {
    var response = Response(penalty_slope(site), site.stiffness, ZERO, ZERO);
    for (var table = 0u; table < table_count(); table++) {
        let found = cells_of(table);
        let fit = fit_cells(site, found);
        response.slope -= both(fit.residual);
        response.curvature += both(fit.curvature);
        response.force += product(fit.curvature.ahead, found.change.ahead);
        let pace = cell_pace(site, found.weight.ahead, found.sum.ahead, found.change.ahead);
        response.pace = max(response.pace, pace);
        if PAIRED {
            response.force += product(fit.curvature.mirror, found.change.mirror);
            let mirror = cell_pace(site, found.weight.mirror, found.sum.mirror, found.change.mirror);
            response.pace = max(response.pace, mirror);
        }
    }
    response.slope = select(max(response.slope, ZERO), ZERO, site.is_free);
    return response;
}

// A site at one step length.
struct Trial {
    distance: f32,
    // The change in cost.
    shift: vec4f,
    // Where this is set, `moved` gives the levels.
    is_resolved: vec4<bool>,
    moved: Site,
}

fn trial_of(site: Site, response: Response, distance: f32) -> Trial {
    var trial = Trial(distance, ZERO, vec4(false), site);
    if !SOLVED {
        if place.scalars.cost_pace > 0.0 {
            trial.shift = distance * site_plane(1u);
        }
        return trial;
    }
    let straight = quotient(distance * response.force - response.slope, response.curvature);
    trial.shift = max(straight, site.bound - site.cost);
    let is_far = site.live * distance * response.pace > vec4f(STRAIGHT);
    if any(is_far) {
        trial.moved = solve_site(site, distance);
        trial.shift = select(trial.shift, trial.moved.cost - site.cost, is_far);
        trial.is_resolved = is_far & trial.moved.is_free;
    }
    return trial;
}

fn cell_remainder(site: Site, trial: Trial, weight: vec4f, sum: vec4f, change: vec4f) -> vec4f {
    let level = level_at(site, sum);
    let resolved = level_at(trial.moved, sum + trial.distance * change) - level;
    let delta = select(trial.distance * change - trial.shift, resolved, trial.is_resolved);
    let remainder = remainder_at(level, delta);
    return select(weight * remainder, HUGE, (remainder >= HUGE) & (weight > ZERO));
}

fn site_remainder(site: Site, response: Response, distance: f32) -> f32 {
    let trial = trial_of(site, response, distance);
    var total = product(response.slope + product(0.5 * site.stiffness, trial.shift), trial.shift);
    for (var table = 0u; table < table_count(); table++) {
        let c = cells_of(table);
        total += cell_remainder(site, trial, c.weight.ahead, c.sum.ahead, c.change.ahead);
        if PAIRED {
            total += cell_remainder(site, trial, c.weight.mirror, c.sum.mirror, c.change.mirror);
        }
    }
    return dot(site.live, total);
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) thread: u32) {
    locate(group, thread);
    let site = open_site();
    var response: Response;
    if SOLVED {
        response = response_of(site);
    }
    var totals = ZERO;
    for (var index = 0u; index < 4u; index++) {
        let distance = input_scalar(trials_at(place.slot), index);
        if distance >= 0.0 {
            let is_this = vec4u(0u, 1u, 2u, 3u) == vec4u(index);
            totals = select(totals, vec4f(site_remainder(site, response, distance)), is_this);
        }
    }
    reduce_tile(place.active_tile, thread, totals);
}
