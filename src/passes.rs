//! Single passes of the host backends, for this crate's own benchmarks. Not part of its API.

use crate::backend::cpu::{Pairs, Sites};
use crate::backend::host::Kernels;
use crate::backend::reference::Reference;
use crate::backend::{Lane, Plane};
use crate::inverse::input::Input;
use crate::{Backend, Matrix, Problem, Result, Settings};

#[derive(Clone, Copy, Debug)]
pub enum Pass {
    Linearize,
    HessianProduct,
    LineSearch,
    /// The cost step of the block methods.
    ProposeCost,
}

/// Sets up a symmetric problem at its optimum, and lends `measure` a closure that makes the pass.
pub fn with_pass(
    table: &Matrix,
    settings: &Settings,
    pass: Pass,
    measure: impl FnOnce(&mut (dyn FnMut() + Send)),
) -> Result<()> {
    let problem = Problem::new(table);
    let solution = crate::recover(&problem, &settings.clone().backend(Backend::Cpu))?;
    let input = Input::new(&problem, settings)?;
    let (layout, member) = (input.layout(true, !matches!(pass, Pass::ProposeCost)), input.member());
    let potentials = solution.row_potentials().iter().chain(solution.col_potentials());
    let mut lane = Lane::new(potentials.map(|potential| potential / settings.gamma).collect());
    lane.step = (0..layout.unknowns()).map(|k| 1e-2 * (k as f64).sin()).collect();
    let mut kernels: Box<dyn Kernels + Send> = match (settings.backend, layout.solved) {
        (Backend::Reference, _) => Box::new(Reference::new(layout, &member)),
        (_, true) => Box::new(Pairs::new(layout.family, layout.rows, &member.tables[0])),
        (_, false) => Box::new(Sites::new(layout, &member)),
    };
    if layout.solved {
        layout.rotate(&mut lane.point);
    } else if let Some(general) = kernels.general() {
        general.write(
            Plane::Cost,
            &solution
                .cost()
                .as_slice()
                .iter()
                .map(|cost| cost / settings.gamma)
                .collect::<Vec<_>>(),
        );
    }
    drop(solution);
    kernels.linearize(&mut lane);
    let mut product = lane.step.clone();
    measure(&mut || match pass {
        Pass::Linearize => kernels.linearize(&mut lane),
        Pass::HessianProduct => kernels.multiply(&lane.step, &mut product),
        Pass::LineSearch => _ = std::hint::black_box(kernels.remainder(&lane, 1.0)),
        Pass::ProposeCost => {
            _ = std::hint::black_box(kernels.general().map(|general| general.propose_cost(&lane)))
        }
    });
    Ok(())
}
