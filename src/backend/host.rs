//! Runs the kernels of a host backend as a batch of one, with conjugate gradients in f64.

use super::refinement::Refinement;
use super::{Iterate, Passes, Plane, Proposal};
use crate::model::error::Result;
use crate::numeric::conjugate_gradients::{ConjugateGradients, Goal, System};
use crate::numeric::multigrid::Multigrid;
use crate::numeric::simd::with_simd;

/// The most products for one Newton step, however many unknowns there are.
const MOST_PRODUCTS: usize = 2000;

/// The passes for one member. Each does what its namesake in [`Passes`] describes.
pub(crate) trait Kernels {
    fn linearize(&mut self, iterate: &mut Iterate);
    /// Writes H·`vector` to `product`.
    fn multiply(&mut self, vector: &[f64], product: &mut [f64]);
    fn remainder(&mut self, iterate: &Iterate, length: f64) -> f64;
    fn cost(&mut self, iterate: &Iterate) -> Vec<f64>;

    /// Coarse levels for the last unknowns of the Newton system, where its diagonal may not do.
    /// They are built in the place given, which keeps them from step to step.
    fn multigrid<'m>(
        &mut self,
        _: &Iterate,
        _: &'m mut Option<Multigrid>,
    ) -> Option<&'m mut Multigrid> {
        None
    }

    /// The kernels for a cost that the solver writes or moves, unless these are too specialised.
    fn general(&mut self) -> Option<&mut dyn MovingCostKernels> {
        None
    }
}

pub(crate) trait MovingCostKernels {
    fn propose_cost(&mut self, iterate: &Iterate) -> Proposal;
    fn advance_cost(&mut self, length: f64);
    fn write(&mut self, plane: Plane, values: &[f64]);
    fn cells(&mut self, iterate: &Iterate, residuals: &mut [f64], curvatures: &mut [f64]);
}

pub(crate) struct Host<K> {
    pub(crate) kernels: K,
    solver: ConjugateGradients,
    residual: Vec<f64>,
    levels: Option<Multigrid>,
}

impl<K: Kernels> Host<K> {
    pub(crate) fn new(kernels: K) -> Self {
        Self { kernels, solver: ConjugateGradients::default(), residual: Vec::new(), levels: None }
    }

    fn general(&mut self) -> &mut dyn MovingCostKernels {
        let general = self.kernels.general();
        general.expect("specialised kernels only serve Newton's method on fixed data")
    }

    #[inline(always)]
    fn conjugate_gradients(&mut self, iterate: &mut Iterate) {
        let Self { kernels, solver, residual, levels } = self;
        residual.clear();
        residual.extend(iterate.gradient.iter().map(|gradient| -gradient));
        iterate.step.fill(0.0);
        let multigrid = kernels.multigrid(iterate, levels);
        let Iterate { extra_curvature, preconditioner, refinement, .. } = iterate;
        let mut system = NewtonSystem { kernels, extra_curvature, preconditioner, refinement };
        // Rounding spoils the finite termination that exact arithmetic would give.
        let goal = Goal {
            size: iterate.goal,
            most_products: (3 * residual.len() + 20).min(MOST_PRODUCTS),
        };
        let effort = match multigrid {
            Some(levels) => levels.solve(solver, system, residual, &mut iterate.step, goal),
            None => solver.solve(&mut system, residual, &mut iterate.step, goal),
        };
        (iterate.products, iterate.reached_goal) = (effort.products, effort.reached_goal);
    }
}

/// The kernels' Hessian with the solver's own share.
struct NewtonSystem<'a, K> {
    kernels: &'a mut K,
    extra_curvature: &'a [f64],
    preconditioner: &'a [f64],
    refinement: &'a Refinement,
}

impl<K: Kernels> System for NewtonSystem<'_, K> {
    #[inline(always)]
    fn multiply(&mut self, vector: &[f64], product: &mut [f64]) {
        self.kernels.multiply(vector, product);
        for ((total, extra), value) in product.iter_mut().zip(self.extra_curvature).zip(vector) {
            *total += extra * value;
        }
    }

    #[inline(always)]
    fn precondition(&mut self, residual: &[f64], result: &mut [f64]) {
        for ((result, residual), inverse) in
            result.iter_mut().zip(residual).zip(self.preconditioner)
        {
            *result = inverse * residual;
        }
        self.refinement.apply(residual, result);
    }
}

fn active(iterates: &mut [Iterate]) -> Option<&mut Iterate> {
    debug_assert_eq!(iterates.len(), 1);
    iterates.first_mut().filter(|iterate| iterate.active)
}

impl<K: Kernels> Passes for Host<K> {
    fn epsilon(&self) -> f64 {
        f64::EPSILON
    }

    fn is_remote(&self) -> bool {
        false
    }

    fn linearize(&mut self, iterates: &mut [Iterate]) -> Result<()> {
        if let Some(iterate) = active(iterates) {
            iterate.noise = 0.0;
            iterate.refinement.reset(0);
            self.kernels.linearize(iterate);
        }
        Ok(())
    }

    fn newton_step(&mut self, iterates: &mut [Iterate]) -> Result<()> {
        if let Some(iterate) = active(iterates) {
            with_simd!(|_simd| self.conjugate_gradients(iterate));
        }
        Ok(())
    }

    fn remainders(&mut self, iterates: &mut [Iterate]) -> Result<()> {
        if let Some(iterate) = active(iterates) {
            iterate.remainders.fill(f64::INFINITY);
            for trial in 0..super::TRIALS {
                if iterate.budgets[trial] >= 0.0 {
                    iterate.remainders[trial] =
                        self.kernels.remainder(iterate, iterate.trials[trial]);
                    if iterate.remainders[trial] <= iterate.budgets[trial] {
                        break;
                    }
                }
            }
        }
        Ok(())
    }

    fn propose_cost(&mut self, iterates: &mut [Iterate]) -> Result<()> {
        if let Some(iterate) = active(iterates) {
            iterate.proposal = self.general().propose_cost(iterate);
        }
        Ok(())
    }

    fn advance_cost(&mut self, iterates: &[Iterate]) -> Result<()> {
        if iterates[0].active {
            self.general().advance_cost(iterates[0].advance);
        }
        Ok(())
    }

    fn write(&mut self, _member: usize, plane: Plane, values: &[f64]) -> Result<()> {
        self.general().write(plane, values);
        Ok(())
    }

    fn costs(&mut self, iterates: &[Iterate]) -> Result<Vec<Vec<f64>>> {
        let active = iterates.iter().filter(|iterate| iterate.active);
        Ok(active.map(|iterate| self.kernels.cost(iterate)).collect())
    }

    fn cells(
        &mut self,
        _member: usize,
        iterate: &Iterate,
        residuals: &mut [f64],
        curvatures: &mut [f64],
    ) -> Result<()> {
        self.general().cells(iterate, residuals, curvatures);
        Ok(())
    }
}
