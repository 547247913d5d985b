//! Fused, multi-threaded SIMD passes, dispatched on the processor's features at run time.
//!
//! [`Sites`] serves every layout in f64. [`Pairs`] and [`Kernel`] serve the two common cases at
//! the speed of memory, with their Hessians in f32.

mod curves;
mod kernel;
mod laplacian;
mod pair_solve;
mod pairs;
pub(crate) mod parts;
mod power_root;
pub(crate) mod scans;
pub(crate) mod simd;
mod site_solve;
mod sites;

#[cfg(test)]
mod tests;

pub(crate) use kernel::Kernel;
pub(crate) use pairs::Pairs;
pub(crate) use sites::Sites;
