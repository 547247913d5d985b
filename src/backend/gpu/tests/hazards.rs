//! What drivers and compilers do to work that is sound: they reorder sums, cut waits short, and
//! run out of memory.

use super::standard;
use crate::backend::gpu::Gpu;
use crate::backend::gpu::commands::Commands;
use crate::backend::gpu::shaders::{Bindings, wgsl};

/// The four numbers that `body` returns for `given`, in each of many workgroups.
fn evaluate(gpu: &Gpu, body: &str, given: [f32; 4], workgroups: usize) -> Vec<f32> {
    let source = format!(
        "struct Chunk {{ given: vec4f, zero: u32 }}
         @group(0) @binding(0) var<uniform> chunk: Chunk;
         @group(0) @binding(1) var<storage, read_write> results: array<vec4f>;
         {body}
         @compute @workgroup_size(1)
         fn main(@builtin(workgroup_id) id: vec3u) {{ results[id.x] = result(chunk.given); }}"
    );
    let (context, bindings) = (&gpu.context, Bindings { read: 0, written: 1 });
    let run = || {
        let chunk = context.buffer("chunk", 8, wgpu::BufferUsages::UNIFORM);
        let results = context.storage("results", 4 * workgroups);
        context.upload(&chunk, 0, &given)?;
        let (kernel, mut commands) =
            (context.compile(&source, "main", bindings)?, Commands::new(context));
        commands.dispatch(
            &kernel,
            &context.bind(bindings, &[&chunk, &results]),
            [workgroups, 1],
            0,
        )?;
        commands.fetch(&results, 0..4 * workgroups);
        Ok(commands.read_back()?[0].values().to_vec())
    };
    context.guard(String::new, run).unwrap()
}

#[test]
fn a_level_is_added_up_in_its_own_order() {
    let Some(gpu) = standard() else { return };
    let shared = wgsl!("tiles/shared/site");
    let from_name = &shared[shared.find("fn anchored").unwrap()..];
    let anchored = &from_name[..from_name.find('}').unwrap() + 1];
    // Algebra makes this 0, and Mesa does algebra where it is let.
    let result =
        "fn result(x: vec4f) -> vec4f { return anchored(x.xxxx + x.yyyy, x.xxxx, -x.yyyy); }";
    let (large, small) = (1e6f32, 0.1);
    let found = evaluate(&gpu, &[anchored, result].concat(), [large, small, 0.0, 0.0], 1);
    assert_eq!(found, [(large + small) - large - small; 4]);
}

#[test]
fn work_may_outlast_many_waits() {
    let Some(gpu) = standard() else { return };
    let slow = "fn result(x: vec4f) -> vec4f {
        var sum = vec4f();
        for (var k = 0u; k < 20000u; k++) { sum = max(sum + x, x); }
        return sum;
    }";
    assert_eq!(evaluate(&gpu, slow, [1.0; 4], 500), [20_000.0; 2000]);
}

/// Runs in a process of its own, whose address space it limits.
#[test]
#[cfg(target_os = "linux")]
fn an_upload_needs_no_memory_of_its_size_and_a_failed_allocation_is_an_error() {
    const WORDS: usize = 30 << 20;
    let Some(gpu) = standard().filter(|gpu| gpu.device().software && !gpu.is_serial()) else {
        return;
    };
    if std::env::var_os("INVOT_TEST_ALONE").is_none() {
        let name = std::thread::current().name().unwrap().to_owned();
        let mut alone = std::process::Command::new(std::env::current_exe().unwrap());
        let output = alone.args(["--exact", &name]).env("INVOT_TEST_ALONE", "1").output().unwrap();
        let printed = String::from_utf8_lossy(&output.stdout);
        return assert!(printed.contains("1 passed"), "{printed}");
    }
    let (context, values) = (&gpu.context, vec![7u32; WORDS]);
    let target = context.storage("target", WORDS);
    let send = |values: &[u32]| {
        context.upload(&target, 0, values)?;
        let mut commands = Commands::new(context);
        commands.fetch(&target, values.len() - 1..values.len());
        Ok(commands.read_back()?[0].values::<u32>()[0])
    };
    assert_eq!(context.guard(String::new, || send(&values[..WORDS / 8])), Ok(7));

    let pages = std::fs::read_to_string("/proc/self/statm").unwrap();
    let pages: u64 = pages.split(' ').next().unwrap().parse().unwrap();
    // SAFETY: both calls only read their arguments.
    unsafe {
        let most = pages * libc::sysconf(libc::_SC_PAGESIZE) as u64 + 2 * WORDS as u64;
        assert_eq!(
            libc::setrlimit(libc::RLIMIT_AS, &libc::rlimit { rlim_cur: most, rlim_max: most }),
            0
        );
    }
    assert_eq!(context.guard(String::new, || send(&values)), Ok(7));
    let more = || Ok([(); 4].map(|()| context.storage("more", WORDS)));
    let error = context.guard(|| "more".into(), more).unwrap_err();
    assert_eq!(error.kind(), crate::ErrorKind::TooLarge, "{error}");
    assert!(context.has_failed());
}
