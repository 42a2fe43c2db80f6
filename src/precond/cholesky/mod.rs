//! A multifrontal Cholesky factorisation of the Jacobi-scaled matrix, in either precision.
//!
//! [`estimate`] prices it before any work. [`Symbolic`] orders the unknowns and groups them into fronts, from the
//! pattern alone. [`Factor`] holds the numbers.

mod estimate;
mod factor;
mod fronts;
mod graph;
mod indices;
mod ordering;
mod pivots;
mod placement;
mod solve;
mod supernodes;
mod symbolic;
#[cfg(test)]
mod tests;
mod twins;

pub(crate) use estimate::estimate;
pub(crate) use factor::Factor;
pub(crate) use pivots::Breakdown;
pub(crate) use symbolic::Symbolic;

/// No vertex, or no front.
const NONE: u32 = u32::MAX;

/// What a factorisation takes.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Cost {
    pub multiply_adds: f64,
    /// The stored entries of L, with the zeros that fill up its dense blocks.
    pub entries: f64,
}

/// The multiply-adds that eliminate `pivots` columns of a dense matrix with `below` more rows.
fn multiply_adds(pivots: f64, below: f64) -> f64 {
    pivots * (below * (below + pivots) / 2.0 + pivots * pivots / 6.0)
}
