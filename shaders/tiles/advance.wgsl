// Moves each finite held cost along its direction.

@compute @workgroup_size(THREADS)
fn main(@builtin(workgroup_id) group: vec3u, @builtin(local_invocation_index) thread: u32) {
    locate(group, thread);
    let cost = site_plane(0u);
    let moved = cost + product(site_plane(1u), vec4f(place.scalars.cost_pace));
    sites[place.at] = select(cost, clamp(moved, -HUGE, HUGE), abs(cost) < NOT_FINITE);
}
