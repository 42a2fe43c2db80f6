//! Matrix layouts and the vector loops that run on them.
//!
//! Every kernel works on one block of rows. [`SparseOperator`] and the methods spread the blocks over
//! threads and chain several kernels on a block while it is in the first-level cache.

mod banded;
pub(crate) mod bundle;
mod cg_update;
mod coupling;
pub(crate) mod dense;
pub(crate) mod frontal;
mod isa;
mod lanczos;
mod layout;
mod operator;
mod plain;
mod products;
mod rounded;
mod row_sums;
mod rows;
mod simd;
mod sliced;
#[cfg(test)]
mod tests;
mod tiled;
mod wavefront;
mod window;

pub(crate) use cg_update::CgUpdate;
pub(crate) use isa::Isa;
pub(crate) use lanczos::Lanczos;
pub(crate) use layout::Source;
pub(crate) use operator::SparseOperator;
pub(crate) use products::{InPlace, LaidOut};
pub(crate) use row_sums::{count_differences, jacobi_factors, least_ratio, mirror_hash, row_sums};
pub(crate) use rows::{Rows, Scaled, extremes};
pub(crate) use simd::Real;
pub(crate) use tiled::lacks_locality;
pub(crate) use wavefront::Wavefront;
