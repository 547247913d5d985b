// The thresholded step of each held cost, with the tile's Σ G·D, longest Newton step and largest H.
// Both cells of a pair share one G and one H, which symmetrises the step in the Hessian's metric.

fn largest(values: vec4f) -> f32 {
    return max(max(values.x, values.y), max(values.z, values.w));
}

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) thread: u32) {
    locate(group, thread);
    let site = open_site();
    var slope = penalty_slope(site);
    var curvature = site.live * site.stiffness;
    for (var table = 0u; table < table_count(); table++) {
        let fit = fit_cells(site, cells_of(table));
        slope -= both(fit.residual);
        curvature += both(fit.curvature);
    }
    let room = site.bound - site.cost;
    let moves = curvature > ZERO;
    let newton = select(ZERO, max(quotient(-slope, curvature), room), moves);
    let descent = max(product(-slope, vec4f(place.scalars.gradient_length)), room);
    let direction = select(newton, select(ZERO, descent, moves), place.scalars.gradient_length >= 0.0);
    sites[chunk.plane_length + place.at] = direction;

    let gain = dot(product(slope, direction), ONE);
    reduce_tile(place.active_tile, thread, vec4f(gain, largest(abs(newton)), largest(curvature), 0.0));
}
