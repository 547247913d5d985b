// A site with its cost, and the residual and curvature of its cells.

// One table's cells at the thread's sites. An unobserved one has no weight.
struct Cells {
    weight: Pair,
    observed: Pair,
    sum: Pair,
    // How `sum` changes along the step, if HAS_STEP.
    change: Pair,
}

struct Site {
    // 1, or 0 for padding and for a cost that is not finite.
    live: vec4f,
    // Whether the cost follows the potentials.
    is_free: vec4<bool>,
    cost: vec4f,
    // A level is (sum − anchor) + top, which keeps its digits however large a solved cost is.
    anchor: vec4f,
    top: vec4f,
    bound: vec4f,
    stiffness: vec4f,
    pull: vec4f,
}

struct Fit {
    residual: Pair,
    curvature: Pair,
}

// A single table stays in registers. Pooled ones are read again, from cache.
var<private> only_table: Cells;

fn read_cells(table: u32) -> Cells {
    var counts: Pair;
    if chunk.table_planes > 0u {
        counts = cell_planes(0u, table);
    }
    let weight = vec4f(input_scalar(record_at(place.scalars.member) + 1u, table));
    var found: Cells;
    found.weight.ahead = select(ZERO, weight, place.inside & (counts.ahead >= ZERO));
    if PAIRED {
        found.weight.mirror = select(ZERO, weight, place.inside & (counts.mirror >= ZERO));
    }
    found.observed = counts;
    found.sum = potential_sums(POINT, table);
    if HAS_STEP {
        found.change = potential_sums(STEP, table);
    }
    return found;
}

fn cells_of(table: u32) -> Cells {
    if POOLED {
        return read_cells(table);
    }
    return only_table;
}

fn moved_sums(found: Cells, distance: f32) -> Pair {
    let ahead = found.sum.ahead + distance * found.change.ahead;
    return Pair(ahead, found.sum.mirror + distance * found.change.mirror);
}

fn lower_bound() -> vec4f {
    let flags = record_at(place.scalars.member) + 1u + (chunk.tables + 3u) / 4u;
    var exceptions = vec4f(input_scalar(flags, place.row));
    if PAIRED {
        exceptions += inputs[flags + place.col / 4u];
    }
    return select(ZERO, -HUGE, exceptions > ZERO);
}

fn open_site() -> Site {
    if !POOLED {
        only_table = read_cells(0u);
    }
    var site: Site;
    site.stiffness = site_stiffness();
    site.bound = lower_bound();
    if SOLVED {
        site.pull = site_plane(1u);
        return solve_site(site, 0.0);
    }
    let held = site_plane(0u);
    site.live = select(ZERO, ONE, place.inside & (abs(held) < NOT_FINITE));
    site.cost = product(site.live * held, vec4f(place.scalars.cost_scale));
    site.anchor = site.cost;
    return site;
}

// (sum − anchor) + top, in that order. WGSL lets a compiler reorder sums, but not through bits.
fn anchored(sum: vec4f, anchor: vec4f, top: vec4f) -> vec4f {
    let rounded = bitcast<vec4f>(bitcast<vec4u>(sum) ^ vec4u(chunk.zero));
    return bitcast<vec4f>(bitcast<vec4u>(rounded - anchor) ^ vec4u(chunk.zero)) + top;
}

fn level_at(site: Site, sum: vec4f) -> vec4f {
    return anchored(sum, site.anchor, site.top);
}

// ρc − b.
fn penalty_slope(site: Site) -> vec4f {
    return site.live * (product(site.stiffness, site.cost) - site.pull);
}

fn fit_cells(site: Site, found: Cells) -> Fit {
    var fit: Fit;
    let ahead = curve_at(level_at(site, found.sum.ahead));
    fit.residual.ahead = site.live * found.weight.ahead * (ahead.mass - found.observed.ahead);
    fit.curvature.ahead = site.live * found.weight.ahead * ahead.slope;
    if PAIRED {
        let mirror = curve_at(level_at(site, found.sum.mirror));
        let weight = site.live * found.weight.mirror;
        fit.residual.mirror = weight * (mirror.mass - found.observed.mirror);
        fit.curvature.mirror = weight * mirror.slope;
    }
    return fit;
}
