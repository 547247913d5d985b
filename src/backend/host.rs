//! Runs the kernels of a host backend as a batch of one, with conjugate gradients in f64.

use super::cpu::simd::with_simd;
use super::{Lane, Passes, Plane, Proposal};
use crate::error::Result;

/// The passes for one member. Each does what its namesake in [`Passes`] describes.
pub(crate) trait Kernels {
    fn linearize(&mut self, lane: &mut Lane);
    /// Writes H·`vector` to `product`.
    fn multiply(&mut self, vector: &[f64], product: &mut [f64]);
    fn remainder(&mut self, lane: &Lane, length: f64) -> f64;
    fn cost(&mut self, lane: &Lane) -> Vec<f64>;

    /// The kernels for a cost that the solver writes or moves, unless these are too specialised.
    fn general(&mut self) -> Option<&mut dyn GeneralKernels> {
        None
    }
}

pub(crate) trait GeneralKernels {
    fn propose_cost(&mut self, lane: &Lane) -> Proposal;
    fn advance_cost(&mut self, length: f64);
    fn write(&mut self, plane: Plane, values: &[f64]);
    fn cells(&mut self, lane: &Lane, residuals: &mut [f64], curvatures: &mut [f64]);
}

pub(crate) struct Host<K> {
    pub(crate) kernels: K,
    /// The residual, direction and product of conjugate gradients.
    scratch: Vec<f64>,
}

impl<K: Kernels> Host<K> {
    pub(crate) fn new(kernels: K) -> Self {
        Self { kernels, scratch: Vec::new() }
    }

    fn general(&mut self) -> &mut dyn GeneralKernels {
        let general = self.kernels.general();
        general.expect("specialised kernels only serve Newton's method on fixed data")
    }

    #[inline(always)]
    fn conjugate_gradients(&mut self, lane: &mut Lane) {
        let length = lane.point.len();
        self.scratch.resize(3 * length, 0.0);
        let (residual, rest) = self.scratch.split_at_mut(length);
        let (direction, product) = rest.split_at_mut(length);
        let product = &mut product[..length];
        let (inverse, extra) = (&lane.preconditioner[..length], &lane.extra_curvature[..length]);
        let (gradient, step) = (&lane.gradient[..length], &mut lane.step[..length]);
        for k in 0..length {
            step[k] = 0.0;
            residual[k] = -gradient[k];
            direction[k] = inverse[k] * residual[k];
        }
        let mut size = dot(residual, direction);
        lane.products = 0;
        // Rounding spoils the finite termination that exact arithmetic would give.
        while size > lane.goal && lane.products < (3 * length + 20).min(2000) {
            self.kernels.multiply(direction, product);
            lane.products += 1;
            for k in 0..length {
                product[k] += extra[k] * direction[k];
            }
            let bend = dot(direction, product);
            let distance = size / bend;
            if !(bend > 0.0 && distance.is_finite()) {
                break;
            }
            for k in 0..length {
                step[k] += distance * direction[k];
                residual[k] -= distance * product[k];
                product[k] = inverse[k] * residual[k];
            }
            let previous = std::mem::replace(&mut size, dot(residual, product));
            let carry = size / previous;
            for k in 0..length {
                direction[k] = product[k] + carry * direction[k];
            }
        }
        lane.reached_goal = size <= lane.goal;
    }
}

/// Independent partial sums let the compiler vectorise this.
#[inline(always)]
pub(crate) fn dot(a: &[f64], b: &[f64]) -> f64 {
    let ((a_runs, a_rest), (b_runs, b_rest)) = (a.as_chunks::<8>(), b.as_chunks::<8>());
    let mut sums = [0.0; 8];
    for (a, b) in a_runs.iter().zip(b_runs) {
        for k in 0..8 {
            sums[k] += a[k] * b[k];
        }
    }
    let rest: f64 = a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum();
    let pairs: [f64; 4] = std::array::from_fn(|k| sums[k] + sums[k + 4]);
    (pairs[0] + pairs[2]) + (pairs[1] + pairs[3]) + rest
}

fn active(lanes: &mut [Lane]) -> Option<&mut Lane> {
    debug_assert_eq!(lanes.len(), 1);
    lanes.first_mut().filter(|lane| lane.active)
}

impl<K: Kernels> Passes for Host<K> {
    fn epsilon(&self) -> f64 {
        f64::EPSILON
    }

    fn is_remote(&self) -> bool {
        false
    }

    fn linearize(&mut self, lanes: &mut [Lane]) -> Result<()> {
        if let Some(lane) = active(lanes) {
            lane.noise = 0.0;
            self.kernels.linearize(lane);
        }
        Ok(())
    }

    fn newton_step(&mut self, lanes: &mut [Lane]) -> Result<()> {
        if let Some(lane) = active(lanes) {
            with_simd!(|_simd| self.conjugate_gradients(lane));
        }
        Ok(())
    }

    fn remainders(&mut self, lanes: &mut [Lane]) -> Result<()> {
        if let Some(lane) = active(lanes) {
            lane.remainders.fill(f64::INFINITY);
            for trial in 0..super::TRIALS {
                if lane.budgets[trial] >= 0.0 {
                    lane.remainders[trial] = self.kernels.remainder(lane, lane.trials[trial]);
                    if lane.remainders[trial] <= lane.budgets[trial] {
                        break;
                    }
                }
            }
        }
        Ok(())
    }

    fn propose_cost(&mut self, lanes: &mut [Lane]) -> Result<()> {
        if let Some(lane) = active(lanes) {
            lane.proposal = self.general().propose_cost(lane);
        }
        Ok(())
    }

    fn advance_cost(&mut self, lanes: &[Lane]) -> Result<()> {
        if lanes[0].active {
            self.general().advance_cost(lanes[0].advance);
        }
        Ok(())
    }

    fn write(&mut self, _member: usize, plane: Plane, values: &[f64]) -> Result<()> {
        self.general().write(plane, values);
        Ok(())
    }

    fn costs(&mut self, lanes: &[Lane]) -> Result<Vec<Vec<f64>>> {
        let active = lanes.iter().filter(|lane| lane.active);
        Ok(active.map(|lane| self.kernels.cost(lane)).collect())
    }

    fn cells(
        &mut self,
        _member: usize,
        lane: &Lane,
        residuals: &mut [f64],
        curvatures: &mut [f64],
    ) -> Result<()> {
        self.general().cells(lane, residuals, curvatures);
        Ok(())
    }
}
