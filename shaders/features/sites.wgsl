// Eliminates the pair effects, with a thread for each cell of one table's shape. The cells of all
// tables that share an effect form a *site*. The job's stage is BY_ROW, and its band has every row.

// Stands for the effect of a site with no cell in use.
const NO_EFFECT = 1e30;
// A site with no flow is fitted this far below its highest level, where `wide_exp` gives 0.
const EMPTYING = 100.0;

fn effect_at(cell: vec2u) -> u32 {
    return place_in(job.tables, cell);
}

fn mean_at(k: u32, cell: vec2u) -> u32 {
    return place_in(job.tables + 1u + k, cell);
}

fn site_mean(k: u32, cell: vec2u) -> Wide {
    return from_pair(curvatures[mean_at(k, cell)]);
}

fn site_size(cell: vec2u) -> u32 {
    return job.tables * select(1u, 2u, job.is_mirrored != 0u && cell.x != cell.y);
}

// Puts the walk on the row of a site's cell, and returns that cell. A mirror takes the same order,
// and so gets the same effect to the last bit.
fn enter(site: vec2u, index: u32) -> vec2u {
    let is_turned = job.is_mirrored != 0u && (site.x > site.y) != (index >= job.tables);
    let cell = select(site, site.yx, is_turned);
    walk.table = index % job.tables;
    walk.line = cell.x;
    find_lines();
    return cell;
}

fn weigh_in(site: vec2u, index: u32) -> Weights {
    let cell = enter(site, index);
    if numbers[job.closed + walk.own].x != 0.0 {
        return Weights();
    }
    return weigh(cell.y, true);
}

fn per(sum: Wide, whole: Wide) -> Wide {
    return divide(sum, select(widen(1.0), whole, narrow(whole) > TINY.x));
}

// The effect that makes the site's residuals add up to zero, and the site mean of each feature.
@compute @workgroup_size(THREADS)
fn eliminate(@builtin(global_invocation_id) id: vec3u) {
    let site = id.yx;
    if site.y >= job.cols {
        return;
    }
    read_weighting();
    walk.weighting = select(walk.weighting, FIT, walk.weighting == SCORES);
    // Levels are taken from the highest, so that no mass overflows.
    var highest = -NO_EFFECT;
    for (var index = 0u; index < site_size(site); index++) {
        let weights = weigh_in(site, index);
        highest = max(highest, select(-NO_EFFECT, narrow(weights.level), weights.is_in_use));
    }
    walk.effect = widen(highest);
    var curvature = Wide();
    var residual = Wide();
    var observed = Wide();
    var means: array<Wide, MOST_FEATURES>;
    for (var index = 0u; index < site_size(site); index++) {
        let weights = weigh_in(site, index);
        curvature = add(curvature, weights.curvature);
        residual = add(residual, weights.residual);
        observed = add(observed, weights.observed);
        for (var k = 0u; weights.is_in_use && k < job.features; k++) {
            means[k] = add(means[k], multiply(weights.curvature, values[FIRST_FEATURE + k]));
        }
    }
    var rest = per(residual, curvature);
    if walk.weighting == FIT {
        rest = widen(EMPTYING);
        if min(narrow(curvature), narrow(observed)) > TINY.x {
            rest = subtract(wide_log(curvature), wide_log(observed));
        }
    }
    curvatures[effect_at(site)] = select(to_pair(add(walk.effect, rest)), vec2f(NO_EFFECT, 0.0), highest == -NO_EFFECT);
    for (var k = 0u; k < job.features; k++) {
        curvatures[mean_at(k, site)] = to_pair(per(means[k], curvature));
    }
}

// The site mean of p + q, for VECTORS operands. Each run of workgroups along x takes the next.
@compute @workgroup_size(THREADS)
fn average_operands(@builtin(global_invocation_id) id: vec3u) {
    let width = (job.cols + THREADS - 1u) / THREADS * THREADS;
    let site = vec2u(id.y, id.x % width);
    if site.y >= job.cols {
        return;
    }
    let first = id.x / width * VECTORS;
    var whole = Wide();
    var means: array<Wide, VECTORS>;
    for (var index = 0u; index < site_size(site); index++) {
        let cell = enter(site, index);
        let curvature = from_pair(curvatures[place_in(walk.table, cell)]);
        whole = add(whole, curvature);
        for (var k = 0u; k < VECTORS; k++) {
            let operand = job.operands + (first + k) * unknowns();
            let sum = add(number(operand + walk.own), number(operand + walk.others + cell.y));
            means[k] = add(means[k], multiply(curvature, sum));
        }
    }
    for (var k = 0u; k < VECTORS; k++) {
        curvatures[mean_at(first + k, site)] = to_pair(per(means[k], whole));
    }
}
