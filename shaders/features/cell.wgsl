// One thread's way along its line, and the level, curvature and residual of each cell on it.

// What a term may multiply: these, and then the features or the other's traits.
const UNIT = 0u;
const CURVATURE = 1u;
const RESIDUAL = 2u;
// The observed mass while balancing, the objective along a row, and along a column the curvature's
// share of its row's.
const ASIDE = 3u;
const FIRST_FEATURE = 4u;

var<private> values: array<Wide, FIRST_FEATURE + MOST_FEATURES>;

struct Walk {
    thread: u32,
    table: u32,
    // Which TERMS terms, or VECTORS vectors, the workgroup takes.
    group: u32,
    line: u32,
    // The places in a vector of the line, and of the first other.
    own: u32,
    others: u32,
    is_inside: bool,
    start: u32,
    end: u32,
    // The line's entries in `lists` that are still to come, if the counts are sparse.
    entry: u32,
    last_entry: u32,
    weighting: u32,
    has_centres: bool,
    // The pair effect of the present cell.
    effect: Wide,
}

var<private> walk: Walk;

const ENTRY_WORDS = 3u;

fn find_lines() {
    let side = u32(job.stage == BY_COLUMN);
    let halves = walk.table * (job.rows + job.cols) + vec2u(0u, job.rows);
    walk.own = halves[side] + walk.line;
    walk.others = halves[1u - side];
}

fn read_weighting() {
    walk.weighting = u32(numbers[0].x);
    walk.has_centres = numbers[0].y > 0.0;
    chunk = Parameters(job.parameters.x, job.parameters.y);
}

fn begin_walk(group: vec3u, thread: u32) {
    let side = u32(job.stage == BY_COLUMN);
    let firsts = vec2u(job.first_row, job.first_col);
    let counts = vec2u(job.block_rows, job.block_cols);
    let place = group.x * BLOCK + thread / SEGMENTS;
    walk.thread = thread;
    walk.table = group.y % job.tables;
    walk.group = group.y / job.tables;
    walk.is_inside = place < counts[side];
    walk.line = firsts[side] + min(place, counts[side] - 1u);
    find_lines();
    walk.start = firsts[1u - side] + thread % SEGMENTS;
    let is_open = walk.is_inside && numbers[job.closed + walk.own].x == 0.0;
    walk.end = select(0u, firsts[1u - side] + counts[1u - side], is_open);
    read_weighting();
    if tables[walk.table].is_sparse != 0u {
        find_entries(tables[walk.table].starts[side] + walk.line);
    }
}

// Skips the entries before the block, by bisection.
fn find_entries(at: u32) {
    walk.entry = lists[at];
    walk.last_entry = lists[at + 1u];
    var high = walk.last_entry;
    while walk.entry < high {
        let middle = walk.entry + (high - walk.entry) / (2u * ENTRY_WORDS) * ENTRY_WORDS;
        if lists[middle] < walk.start {
            walk.entry = middle + ENTRY_WORDS;
        } else {
            high = middle;
        }
    }
}

fn sparse_count(other: u32) -> Wide {
    while walk.entry < walk.last_entry && lists[walk.entry] < other {
        walk.entry += ENTRY_WORDS;
    }
    if walk.entry < walk.last_entry && lists[walk.entry] == other {
        return from_pair(bitcast<vec2f>(vec2u(lists[walk.entry + 1u], lists[walk.entry + 2u])));
    }
    return Wide();
}

fn cell_at(other: u32) -> vec2u {
    return select(vec2u(walk.line, other), vec2u(other, walk.line), job.stage == BY_COLUMN);
}

fn place_in(plane: u32, cell: vec2u) -> u32 {
    return (plane * job.block_rows + cell.x - job.first_row) * job.cols + cell.y;
}

// For x from 0 to 1. Three halvings of the angle leave a short series.
fn arcsine(x: Wide) -> Wide {
    var cosine = wide_sqrt(subtract(widen(1.0), multiply(x, x)));
    var cosines = widen(1.0);
    for (var halving = 0u; halving < 3u; halving++) {
        cosine = wide_sqrt(shifted(add(widen(1.0), cosine), -1));
        cosines = multiply(cosines, cosine);
    }
    let eightfold = divide(x, cosines);
    let square = shifted(multiply(eightfold, eightfold), -6);
    let s = narrow(square);
    let far = 0.022372159 + s * (0.017352764 + s * (0.013964844 + s * 0.011551801));
    let tail = 120.0 * s * (15.0 / 336.0 + s * (105.0 / 3456.0 + s * far));
    let series = add(widen(20.0), multiply(square, add(widen(9.0), widen(tail))));
    return multiply(eightfold, add(widen(1.0), divide(multiply(square, series), widen(120.0))));
}

fn distance_feature(k: u32, cell: vec2u) -> Wide {
    let feature = &features[k];
    var square = Wide();
    for (var axis = 0u; axis < feature.dimensions; axis++) {
        let at = feature.points + axis * (job.rows + job.cols);
        let gap = subtract(number(at + cell.x), number(at + job.rows + cell.y));
        square = add(square, multiply(gap, gap));
    }
    var span = wide_sqrt(square);
    if feature.is_on_sphere != 0u {
        span = arcsine(shifted(span, -1));
    }
    if feature.is_logged != 0u {
        if narrow(span) <= 0.0 {
            return Wide();
        }
        span = wide_log(span);
    }
    return add(multiply(span, from_pair(feature.factor)), from_pair(feature.offset));
}

fn pair_feature(k: u32, cell: vec2u) -> Wide {
    let feature = &features[k];
    if HAS_DISTANCES && feature.dimensions > 0u {
        return distance_feature(k, cell);
    }
    let bits = planes[place_in(feature.plane + feature.plane_step * walk.table, cell)];
    return multiply(decode(bits, feature.exponent), from_pair(feature.factor));
}

// Leaves the features in `values`, if it `keeps` them and they are those of pairs.
fn level_at(other: u32, cell: vec2u, keeps: bool) -> Wide {
    var level = add(number(job.point + walk.own), number(job.point + walk.others + other));
    if HAS_TRAITS {
        let col_traits = job.traits + job.row_traits * job.rows;
        for (var b = 0u; b < job.col_traits; b++) {
            let turned = number(job.shifts + b * job.rows + cell.x);
            level = add(level, multiply(turned, number(col_traits + b * job.cols + cell.y)));
        }
        return level;
    }
    for (var k = 0u; k < job.features; k++) {
        var value = pair_feature(k, cell);
        if walk.has_centres {
            let centres = job.shifts + k * unknowns();
            let centre = add(number(centres + walk.own), number(centres + walk.others + other));
            value = subtract(value, centre);
        }
        if keeps {
            values[FIRST_FEATURE + k] = value;
        }
        level = subtract(level, multiply(number(COEFFICIENTS + k), value));
    }
    return level;
}

// All are 0 at a cell that is not in use.
struct Weights {
    curvature: Wide,
    residual: Wide,
    observed: Wide,
    objective: Wide,
    level: Wide,
    is_in_use: bool,
}

// A curve with a pole stops rising at about this mass, which then stands for one outside its domain.
const POLE_MASS = 1e14;

// For any curve but entropy's, in f32. The host finishes the fit, and goes by its slopes till then.
fn weigh_roughly(level: Wide, observed: Wide, weight: Wide) -> Weights {
    let curve = curve_at(vec4f(narrow(add(multiply(level, from_pair(job.level)), from_pair(job.shift)))));
    let unit = divide(weight, widen(job.constants.y));
    let residual = subtract(multiply(widen(curve.mass.x), unit), observed);
    let curvature = multiply(multiply(widen(curve.slope.x), from_pair(job.level)), unit);
    return Weights(curvature, select(residual, widen(1e20), curve.mass.x > POLE_MASS), observed, Wide(), level, true);
}

fn weigh(other: u32, keeps: bool) -> Weights {
    let cell = cell_at(other);
    let table = &tables[walk.table];
    var is_in_use = numbers[job.closed + walk.others + other].x == 0.0
        && (cell.x != cell.y || table.hides_diagonal == 0u);
    var count: Wide;
    if table.is_sparse != 0u {
        count = sparse_count(other);
        is_in_use &= narrow(count) >= 0.0;
    } else {
        let bits = planes[place_in(table.plane, cell)];
        is_in_use &= is_finite(bits);
        count = multiply(decode(bits, table.exponent), from_pair(table.scale));
    }
    let needs_flow = walk.weighting == OBSERVED || walk.weighting == POSITIVE;
    if !is_in_use || (needs_flow && narrow(count) <= 0.0) {
        return Weights();
    }

    let level = subtract(level_at(other, cell, keeps), walk.effect);
    let observed = multiply(count, from_pair(table.weight));
    if walk.weighting >= PLAIN {
        return Weights(widen(1.0), subtract(level, count), observed, Wide(), level, true);
    }
    if !IS_ENTROPY {
        return weigh_roughly(level, observed, from_pair(table.weight));
    }
    if walk.weighting == OBSERVED {
        let residual = multiply(observed, subtract(level, wide_log(count)));
        return Weights(observed, residual, observed, Wide(), level, true);
    }
    let mass = wide_exp(level);
    let fitted = multiply(mass, from_pair(table.weight));
    let residual = subtract(fitted, observed);
    if keeps && walk.weighting == AUDIT {
        let divergence = multiply(divergence_of(count, level, mass), from_pair(table.weight));
        return Weights(add(fitted, observed), residual, observed, divergence, level, true);
    }
    let curvature = select(fitted, multiply(residual, residual), walk.weighting == SCORES);
    return Weights(curvature, residual, observed, subtract(fitted, multiply(level, observed)), level, true);
}

var<workgroup> offered: array<Wide, THREADS>;

// Adds what the line's threads have found to its entry of a vector of `sums`. The whole workgroup
// calls this together.
fn add_to_sum(vector: u32, found: Wide) {
    workgroupBarrier();
    offered[walk.thread] = found;
    workgroupBarrier();
    if walk.thread % SEGMENTS == 0u && walk.is_inside {
        let at = vector * unknowns() + walk.own;
        var total = from_pair(sums[at]);
        for (var segment = 0u; segment < SEGMENTS; segment++) {
            total = add(total, offered[walk.thread + segment]);
        }
        sums[at] = to_pair(total);
    }
}
