//! Every shader is valid, and translates for the APIs that no adapter here may run.

use std::collections::HashSet;

use naga::back::{hlsl, msl, spv};
use naga::valid::{Capabilities, ValidationFlags, Validator};
use rayon::prelude::*;

use crate::backend::Layout;
use crate::backend::crosscheck::{FAMILIES, variants};
use crate::backend::gpu::features;
use crate::backend::gpu::resident::needs::{LINE_BYTES, STRAND_BYTES};
use crate::backend::gpu::resident::program::{Kernels, Program};
use crate::backend::gpu::resident::{Features, Finding, State};
use crate::backend::gpu::shaders::{DOUBLE, PAIRED, SINGLE};
use crate::backend::gpu::tiles::kernels::{Kernel, Variant};
use crate::backend::gpu::tiles::tiling::EDGES;
use crate::model::regularizer::Family;

fn kernels(layout: &Layout) -> Vec<Kernel> {
    use Kernel::*;
    let mut kernels = vec![Linearize, GatherLinearization, Remainders, TotalRemainders, Costs];
    if layout.cost_eliminated || !layout.paired {
        kernels.extend([ConjugateStart, Multiply, GatherProduct, ConjugateStep]);
    }
    if !layout.cost_eliminated {
        kernels.extend([Propose, TotalProposal, Advance]);
    }
    if !layout.cost_eliminated && !layout.paired {
        kernels.push(Cells);
    }
    kernels
}

pub(super) fn translate(source: &str) -> Result<(), String> {
    let module = naga::front::wgsl::parse_str(source).map_err(|e| e.emit_to_string(source))?;
    // Only Vulkan devices have f64.
    let has_doubles = source.contains(DOUBLE);
    let capabilities = if has_doubles { Capabilities::FLOAT64 } else { Capabilities::empty() };
    let mut validator = Validator::new(ValidationFlags::all(), capabilities);
    let info = validator.validate(&module).map_err(|e| e.emit_to_string(source))?;
    spv::write_vec(&module, &info, &Default::default(), None).map_err(|e| e.to_string())?;
    if has_doubles {
        return Ok(());
    }

    let options = msl::Options { lang_version: (2, 0), ..Default::default() };
    msl::write_string(&module, &info, &options, &Default::default()).map_err(|e| e.to_string())?;
    let (mut text, options, pipeline) = (String::new(), Default::default(), Default::default());
    let mut writer = hlsl::Writer::new(&mut text, &options, &pipeline);
    for name in writer.write(&module, &info, None).map_err(|e| e.to_string())?.entry_point_names {
        name.map_err(|e| e.to_string())?;
    }
    Ok(())
}

#[test]
fn every_variant_translates_to_msl_hlsl_and_spirv() {
    let mut all = HashSet::new();
    for family in FAMILIES.into_iter().chain([Family::Ramp]) {
        for (layout, _) in variants(family, 1) {
            // No curve knows the size of its tile.
            for &edge in &EDGES[..if family == Family::Exponential { EDGES.len() } else { 1 }] {
                all.extend(kernels(&layout).into_iter().map(|k| Variant::new(k, &layout, edge)));
            }
        }
    }
    all.par_iter().for_each(|variant| {
        if let Err(failure) = translate(&variant.source()) {
            panic!("{:?}: {failure}", variant.kernel);
        }
    });
}

#[test]
fn the_wide_kernels_translate_too() {
    let mut sources = Vec::new();
    let regression =
        |count, col_traits| Kernels::Regression(Features { count, col_traits, varying: 0 });
    for (wide, is_fused, kernels) in [
        (DOUBLE, true, Kernels::Symmetric { most_tables: 4 }),
        (DOUBLE, false, Kernels::Symmetric { most_tables: 1 }),
        (PAIRED, true, Kernels::Symmetric { most_tables: 1 }),
        (PAIRED, false, Kernels::Symmetric { most_tables: 4 }),
        (DOUBLE, true, regression(6, 2)),
        (PAIRED, true, regression(1, 0)),
        (PAIRED, false, regression(4, 0)),
    ] {
        sources.push(Program { kernels, is_fused, wide }.source());
    }
    let kinds = [(PAIRED, false), (DOUBLE, false), (PAIRED, true), (SINGLE, false)];
    let entropy = kinds.map(|kind| (kind, Family::Exponential));
    for ((wide, has_traits), family) in
        entropy.into_iter().chain(kinds.into_iter().cycle().zip(FAMILIES))
    {
        let program = features::plan::Program {
            family,
            most_features: 8,
            has_traits,
            has_distances: !has_traits,
            has_pair_effects: !has_traits && wide != SINGLE,
            keeps_curvatures: wide != SINGLE,
        };
        sources.push(program.source(wide));
    }
    sources
        .par_iter()
        .for_each(|source| translate(source).unwrap_or_else(|failure| panic!("{failure}")));
}

#[test]
fn the_host_knows_the_sizes_of_the_resident_records() {
    let sizes = |kernels, names: [&str; 3]| {
        let source = Program { kernels, is_fused: true, wide: PAIRED }.source();
        let module = naga::front::wgsl::parse_str(&source).unwrap();
        names.map(|name| {
            let (_, found) =
                module.types.iter().find(|(_, ty)| ty.name.as_deref() == Some(name)).unwrap();
            found.inner.size(module.to_ctx()) as usize
        })
    };
    assert_eq!(
        sizes(Kernels::Symmetric { most_tables: 1 }, ["Line", "State", "Finding"]),
        [LINE_BYTES, size_of::<State>(), size_of::<Finding>()]
    );
    for count in [1, 2, Features::MOST] {
        let features = Features { count, col_traits: 0, varying: 0 };
        let [margin, fit] = features.record_bytes();
        let found = sizes(Kernels::Regression(features), ["Strand", "Margin", "Fit"]);
        assert_eq!(found, [STRAND_BYTES, margin, fit]);
    }
}

#[test]
fn translation_rejects_a_broken_shader() {
    let layout = super::symmetric(Family::Exponential, 1);
    let source = Variant::new(Kernel::Linearize, &layout, EDGES[0]).source();
    assert!(translate(&source.replace("place.at", "place.inside")).is_err());
}
