mod buffers;
mod regression;
mod resident;

use std::sync::OnceLock;

use invot::{Backend, Gpu, Matrix, Precision, Problem, Regularizer, Settings, Status, wgpu};

use crate::support::*;

/// A device of the caller's own, on the adapter that the library would choose.
struct Own {
    device: wgpu::Device,
    queue: wgpu::Queue,
    gpu: Gpu,
}

impl Own {
    /// None on GL, where a second instance would upset the library's.
    fn open(limits: wgpu::Limits, features: wgpu::Features) -> Option<Self> {
        let chosen =
            has_gpu().then(|| invot::devices().remove(0)).filter(|first| first.api != "gl")?;
        let mut descriptor = wgpu::InstanceDescriptor::new_without_display_handle();
        (descriptor.backends, descriptor.flags) =
            (wgpu::Backends::PRIMARY, wgpu::InstanceFlags::empty());
        let instance = wgpu::Instance::new(descriptor);
        let adapters = pollster::block_on(instance.enumerate_adapters(wgpu::Backends::PRIMARY));
        let adapter = adapters.iter().find(|adapter| adapter.get_info().name == chosen.name)?;
        let (required_limits, required_features) = (limits, features & adapter.features());
        let wishes =
            wgpu::DeviceDescriptor { required_limits, required_features, ..Default::default() };
        let (device, queue) = pollster::block_on(adapter.request_device(&wishes)).unwrap();
        Some(Self { gpu: Gpu::from_wgpu(device.clone(), queue.clone()).unwrap(), device, queue })
    }

    /// One with no f64 and small limits, under which a table of 70 types is cut into bands and a
    /// batch of 50 into chunks.
    fn cramped() -> Option<&'static Self> {
        static OWN: OnceLock<Option<Own>> = OnceLock::new();
        let limits = wgpu::Limits {
            max_storage_buffer_binding_size: 16 << 10,
            max_compute_workgroups_per_dimension: 20,
            ..wgpu::Limits::default()
        };
        OWN.get_or_init(|| Self::open(limits, wgpu::Features::TIMESTAMP_QUERY)).as_ref()
    }
}

#[test]
fn single_precision_alone_comes_close() {
    if !has_gpu() {
        return;
    }
    let problem = Problem::new(noisy_table(100, 0.1, 1));
    let single =
        converged(&problem, &Settings::new().backend(Backend::Gpu).precision(Precision::Single));
    assert!(single.iterations() > 0 && single.gpu_iterations() == single.iterations());
    assert!(error(single.cost(), converged(&problem, &Settings::new()).cost()) < 1e-4);
}

#[test]
fn single_precision_owns_up_to_what_burg_loses() {
    if !has_gpu() {
        return;
    }
    let plan =
        exact_plan(Regularizer::Burg, 1.0, &paper_cost(100), &mut fastrand::Rng::with_seed(2));
    let settings =
        Settings::new().reg(Regularizer::Burg).backend(Backend::Gpu).precision(Precision::Single);
    assert_eq!(
        invot::recover(&Problem::new(plan), &settings).unwrap().status(),
        Status::PrecisionLimit
    );
}

#[test]
fn readbacks_do_not_grow_with_the_batch() {
    if !has_gpu() {
        return;
    }
    let gpu = Gpu::new().unwrap();
    let readbacks = |members: u64, max_iter: usize| {
        let problems: Vec<_> =
            (0..members).map(|k| Problem::new(noisy_table(12, 0.2, k))).collect();
        let (settings, before) = (
            Settings::new().backend(Backend::Gpu).gpu(gpu.clone()).max_iter(max_iter),
            gpu.counters(),
        );
        assert!(invot::recover_batch(&problems, &settings).unwrap().iter().all(Result::is_ok));
        gpu.counters().since(before).readbacks
    };
    assert_eq!([readbacks(1, 1), readbacks(1, 2)], [readbacks(100, 1), readbacks(100, 2)]);
    assert_eq!(readbacks(100, 2) - readbacks(100, 1), 3);
}

#[test]
fn a_batch_may_pass_the_limit_on_workgroups() {
    let Some(own) = Own::cramped() else { return };
    let problems: Vec<_> = (0..66).map(|k| Problem::new(noisy_table(3, 0.2, k))).collect();
    let settings = Settings::new().precision(Precision::Single).tol(1e-2);
    let results =
        invot::recover_batch(&problems, &settings.backend(Backend::Gpu).gpu(own.gpu.clone()))
            .unwrap();
    for (result, exact) in
        results.into_iter().zip(invot::recover_batch(&problems, &Settings::new()).unwrap())
    {
        assert!(error(result.unwrap().cost(), exact.unwrap().cost()) < 1e-2);
    }
}

#[test]
fn auto_passes_over_a_software_adapter() {
    if !has_gpu() {
        return;
    }
    let gpu = Gpu::new().unwrap();
    let expected = if gpu.device().software { Backend::Cpu } else { Backend::Gpu };
    assert_eq!(
        converged(&Problem::new(noisy_table(2048, 0.1, 3)), &Settings::new().gpu(gpu)).backend(),
        expected
    );
}

#[test]
fn matched_couples_are_fitted_and_certified_with_no_matrix_on_the_device() {
    let limits =
        wgpu::Limits { max_compute_workgroups_per_dimension: 8, ..wgpu::Limits::default() };
    let Some(own) = Own::open(limits, wgpu::Features::SHADER_F64) else { return };
    let mut rng = fastrand::Rng::with_seed(1);
    let first = Matrix::from_fn(100, 2, |_, _| normal(&mut rng));
    let second = Matrix::from_fn(100, 2, |i, a| 0.5 * first[(i, a)] + normal(&mut rng));
    let problem = Problem::matched(&first, &second).unwrap();
    let found = converged(&problem, &Settings::new().backend(Backend::Gpu).gpu(own.gpu.clone()));
    let expected = converged(&problem, &Settings::new());
    for (found, expected) in found.coefficients().iter().zip(expected.coefficients()) {
        assert!((found.estimate() - expected.estimate()).abs() < 1e-8);
        let ratio = found.robust_std_error().unwrap() / expected.robust_std_error().unwrap();
        assert!((ratio - 1.0).abs() < 1e-6, "{ratio}");
    }
    assert!((found.divergence() - expected.divergence()).abs() < 1e-10);
    assert_eq!(found.degrees_of_freedom(), expected.degrees_of_freedom());
    assert_eq!(
        (found.gpu_iterations(), own.gpu.counters().bytes_on_device),
        (found.iterations(), 0)
    );
}
