// Reading the cells of a pair, and its entry of the plane.

// The types j that one thread pairs with its own type i, in steps of SEGMENTS.
struct Span {
    i: u32,
    start: u32,
    end: u32,
    exponent: i32,
    is_loose: bool,
}

// The cells (i, j) and (j, i) of one table. An unobserved count is 0.
struct Cells {
    out: Wide,
    back: Wide,
    is_observed: vec2<bool>,
}

fn is_hidden(i: u32, j: u32) -> bool {
    return i == j && job.hides_diagonal != 0u;
}

fn out_bits(table: u32, i: u32, j: u32) -> vec2u {
    let row = (member * table_count() + table) * job.near_rows + i - job.near_start;
    let at = (row * job.rows + j) * job.words;
    return as_double(near[at], near[at + job.words - 1u], is_hidden(i, j));
}

fn back_bits(table: u32, i: u32, j: u32) -> vec2u {
    let row = (member * table_count() + table) * job.far_rows + j - job.far_start;
    let at = (row * job.rows + i) * job.words;
    return as_double(far[at], far[at + job.words - 1u], is_hidden(i, j));
}

fn as_double(first: u32, last: u32, is_hole: bool) -> vec2u {
    let bits = select(vec2u(first, last), bits_of_single(first), job.words == 1u);
    return select(bits, vec2u(0u, NAN_WORD), is_hole);
}

fn cells_of(span: Span, table: u32, j: u32) -> Cells {
    let out = out_bits(table, span.i, j);
    let back = back_bits(table, span.i, j);
    let is_observed = vec2(is_finite(out), is_finite(back));
    return Cells(decode(out, -span.exponent), decode(back, -span.exponent), is_observed);
}

// The plane is symmetric, so it is read whichever way puts neighbouring threads side by side.
fn plane_at(i: u32, j: u32, words: u32) -> u32 {
    let by_row = (i - job.near_start) * job.rows + j;
    let own = member * job.near_rows * job.rows * job.words;
    return own + words * select(by_row, j * job.rows + i, SEGMENTS == 1u);
}

fn cost_bits(i: u32, j: u32) -> vec2u {
    let at = plane_at(i, j, job.words);
    return as_double(plane[at], plane[at + job.words - 1u], false);
}

// A pair with its cost eliminated: its cells are fitted with their observed total, if the bound on
// the cost allows.
struct Site {
    // 0 if there is no flow.
    kernel: Wide,
    // The fitted total.
    mass: f32,
    is_held: bool,
    has_hole: bool,
    is_observed: bool,
}

fn factor_product(table: u32, i: u32, j: u32, is_observed: bool) -> Wide {
    let both = multiply(lines[line_at(table, i)].row, lines[line_at(table, j)].col);
    return select(Wide(), both, is_observed);
}

// The threads of i and of j do the same arithmetic, so the cost is symmetric to the last bit.
fn site_of(span: Span, j: u32) -> Site {
    let first = min(span.i, j);
    let second = max(span.i, j);
    var site: Site;
    var flow = Wide();
    var whole = Wide();
    for (var table = 0u; table < table_count(); table++) {
        let cells = cells_of(span, table, j);
        let seen = select(cells.is_observed.yx, cells.is_observed, span.i < j) & vec2(span.i != j);
        let ahead = factor_product(table, first, second, seen.x);
        whole = add(whole, add(ahead, factor_product(table, second, first, seen.y)));
        flow = add(flow, add(cells.out, cells.back));
        site.has_hole |= !all(cells.is_observed);
        site.is_observed |= any(seen);
    }
    let ratio = divide(flow, select(widen(1.0), whole, site.is_observed));
    let kernel = select(Wide(), ratio, site.is_observed);
    site.is_held = !(span.is_loose || is_loose(j)) && narrow(subtract(kernel, widen(1.0))) >= 0.0;
    site.kernel = select(kernel, widen(1.0), site.is_held);
    site.mass = narrow(site.kernel) * narrow(whole);
    return site;
}
