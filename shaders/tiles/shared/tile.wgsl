// A thread's four sites within its tile, and its reads of planes and vectors.

struct Place {
    slot: u32,
    scalars: Scalars,
    thread: u32,
    row: u32,
    // The first of four.
    col: u32,
    // The index within a plane, which is consecutive across the workgroup.
    at: u32,
    // The tile's place among those of this dispatch.
    active_tile: u32,
    inside: vec4<bool>,
}

// A value for the cell (i, j) and one for (j, i). Unless PAIRED, the second is zero.
struct Pair {
    ahead: vec4f,
    mirror: vec4f,
}

// ψ′ and ψ″.
struct Curve {
    mass: vec4f,
    slope: vec4f,
}

var<private> place: Place;

fn band_of(tile: u32) -> u32 {
    if !PAIRED {
        return tile / (chunk.padded_cols / EDGE);
    }
    let guess = u32(0.5 * (sqrt(8.0 * f32(tile) + 1.0) - 1.0));
    return guess + u32(band_start(guess + 1u) <= tile) - u32(band_start(guess) > tile);
}

fn locate(group: vec3u, thread: u32) {
    let tile = chunk.first_tile + group.x;
    let band = band_of(tile);
    place.slot = chunk.first_slot + group.y;
    place.scalars = scalars_of(place.slot);
    place.thread = thread;
    place.row = band * EDGE + 4u * thread / EDGE;
    place.col = (tile - band_start(band)) * EDGE + 4u * thread % EDGE;
    let stored_tile = (place.scalars.member - chunk.first_member) * chunk.tiles + group.x;
    place.at = stored_tile * THREADS + thread;
    place.active_tile = group.y * chunk.tiles + group.x;
    let end = select(0u, select(chunk.cols, place.row, PAIRED), place.row < chunk.rows);
    place.inside = place.col + vec4u(0u, 1u, 2u, 3u) < vec4u(end);
}

fn member_constants() -> vec4f {
    return inputs[record_at(place.scalars.member)];
}

fn site_plane(plane: u32) -> vec4f {
    if plane < chunk.site_planes {
        return sites[plane * chunk.plane_length + place.at];
    }
    return ZERO;
}

// ρ.
fn site_stiffness() -> vec4f {
    if SOLVED {
        return member_constants().x + site_plane(0u);
    }
    return vec4f(member_constants().x);
}

fn cell_planes(first: u32, table: u32) -> Pair {
    let at = (first + table * SIDES) * chunk.plane_length + place.at;
    if PAIRED {
        return Pair(cells[at], cells[at + chunk.plane_length]);
    }
    return Pair(cells[at], ZERO);
}

fn both(pair: Pair) -> vec4f {
    return pair.ahead + pair.mirror;
}

// A vector's entries for the thread's row and columns, in the two halves of a table's part.
struct Entries {
    first_row: f32,
    second_cols: vec4f,
    second_row: f32,
    first_cols: vec4f,
}

fn entries_of(section: u32, table: u32) -> Entries {
    let skipped = table * (chunk.padded_rows + chunk.padded_cols);
    let first = vector_at(section, place.slot) + skipped / 4u;
    let second = first + chunk.padded_rows / 4u;
    var entries: Entries;
    entries.first_row = input_scalar(first, place.row);
    entries.second_cols = inputs[second + place.col / 4u];
    if PAIRED {
        entries.second_row = input_scalar(second, place.row);
        entries.first_cols = inputs[first + place.col / 4u];
    }
    return entries;
}

// The sum of potentials is `middle + split` at (i, j), and `middle - split` at (j, i).
struct Rotated {
    middle: vec4f,
    split: vec4f,
}

// Not for the paired layout with a held cost, whose vectors hold p and q.
fn rotated_sums(section: u32, table: u32) -> Rotated {
    let e = entries_of(section, table);
    if PAIRED {
        return Rotated(e.first_row + e.first_cols, e.second_row - e.second_cols);
    }
    return Rotated(e.first_row + e.second_cols, ZERO);
}

fn potential_sums(section: u32, table: u32) -> Pair {
    if PAIRED && SOLVED {
        let rotated = rotated_sums(section, table);
        return Pair(rotated.middle + rotated.split, rotated.middle - rotated.split);
    }
    let e = entries_of(section, table);
    return Pair(e.first_row + e.second_cols, e.second_row + e.first_cols);
}

// Writes the thread's part of one of `count` whole tiles that the host will download.
fn export_tile(index: u32, count: u32, values: vec4f) {
    let tile = place.active_tile * count + index;
    store_sums(chunk.scratch_start + 4u * (tile * THREADS + place.thread), values);
}
