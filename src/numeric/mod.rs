//! Arithmetic, graphs and memory, which know nothing of transport.

pub(crate) mod adjacency;
pub(crate) mod bits;
pub(crate) mod cone;
pub(crate) mod conjugate_gradients;
pub(crate) mod dense;
pub(crate) mod elimination;
pub(crate) mod extended;
pub(crate) mod firm_groups;
pub(crate) mod graph;
pub(crate) mod laplacian;
pub(crate) mod matrix;
pub(crate) mod memory;
pub(crate) mod multigrid;
pub(crate) mod multinomial;
pub(crate) mod null_space;
pub(crate) mod packed;
pub(crate) mod paths;
pub(crate) mod positive_part;
pub(crate) mod random;
pub(crate) mod row_blocks;
pub(crate) mod simd;
pub(crate) mod tails;
pub(crate) mod vector;
