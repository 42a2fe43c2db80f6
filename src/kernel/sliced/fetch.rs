//! How a product asks for the slots of the gathers.

use std::marker::PhantomData;

use super::Part;
use crate::kernel::Real;
use crate::kernel::simd::{Vector, prefetch, prefetch_stream};
use crate::parallel::BLOCK;

/// How a product comes by the slots of a block.
pub(super) trait Fetch {
    /// Whether the slots stand in [streams](super::streams).
    const IS_DEALT: bool = false;
    /// How many vectors ahead it asks for indices and values, or 0 if it does not.
    const AHEAD: usize;

    #[inline(always)]
    fn ask<E>(place: *const E) {
        prefetch(place);
    }
}

/// For slots that [stay in the cache](stays_cached).
pub(super) struct Cached;

impl Fetch for Cached {
    const AHEAD: usize = 0;
}

/// For slots in the order of their gathers, in a loop whose vector of sixteen is `W`.
pub(super) struct InOrder<W>(PhantomData<W>);

impl<W: Vector> Fetch for InOrder<W> {
    const AHEAD: usize = if W::IS_AVX512 {
        256
    } else if W::IS_SSE2 {
        64
    } else {
        128
    };

    #[inline(always)]
    fn ask<E>(place: *const E) {
        prefetch_stream::<W>(place);
    }
}

/// For dealt slots, which the processor itself brings as far as its second-level cache.
pub(super) struct Dealt;

impl Fetch for Dealt {
    const IS_DEALT: bool = true;
    const AHEAD: usize = 32;
}

/// Whether a part is likely to stay in the cache with its vectors. Asking for them would then only take turns
/// from the reads of x. The larger cores count on their second level, and the others on a share of the third.
pub(super) fn stays_cached<T: Real, W: Vector>(part: &Part<T>) -> bool {
    let vectors = 4 * size_of::<T>() * BLOCK * (part.starts.len() - 1);
    part.bytes() + vectors <= if W::IS_AVX512 { 1_000_000 } else { 4_000_000 }
}
