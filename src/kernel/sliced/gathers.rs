//! The product of the slices that have an index for each entry.

use bytemuck::Pod;

use super::{Gather, HEIGHT, Part, Start};
use crate::kernel::Real;
use crate::kernel::simd::{Vector, prefetch_stream};
use crate::parallel::BLOCK;

/// How many vectors ahead a gather asks for its indices and values. Nodes use up their values faster.
const fn lookahead<W: Vector>() -> usize {
    if W::IS_AVX512 {
        256
    } else if W::IS_SSE2 {
        64
    } else {
        128
    }
}

/// Whether a part is likely to stay in the cache with its vectors. Asking for them would then only take turns
/// from the reads of x. The larger cores count on their second level, and the others on a share of the third.
pub(super) fn stays_cached<T: Real, W: Vector>(part: &Part<T>) -> bool {
    let vectors = 4 * size_of::<T>() * BLOCK * (part.starts.len() - 1);
    part.bytes() + vectors <= if W::IS_AVX512 { 1_000_000 } else { 4_000_000 }
}

/// One slice, with the place in x that its index 0 stands for.
#[derive(Clone, Copy)]
struct Slice<'a, T, I> {
    /// Part of a `Buffer`, and so aligned.
    values: &'a [[T; HEIGHT]],
    indices: &'a [[I; HEIGHT]],
    x: *const T,
}

impl<T: Real, I: Pod + Into<u32>> Slice<'_, T, I> {
    /// The sums of the rows, one vector for each row of the nodes. `AHEAD` asks for later slices meanwhile.
    ///
    /// # Safety
    /// `x` plus each index is a valid place, and each slot has `DEPTH` vectors of values.
    #[inline(always)]
    unsafe fn sums<V: Vector<Scalar = T>, W: Vector, const DEPTH: usize, const AHEAD: bool>(
        &self,
    ) -> [V; DEPTH] {
        let (mut sums, mut rest) = ([V::splat(T::ZERO); DEPTH], *self);
        // SAFETY: the caller's promise.
        unsafe {
            // Two slots of single rows share their prefetches.
            if AHEAD && DEPTH == 1 {
                while rest.indices.len() >= 2 {
                    rest.add_slots::<V, W, DEPTH, AHEAD>(2, &mut sums);
                }
            }
            while !rest.indices.is_empty() {
                rest.add_slots::<V, W, DEPTH, AHEAD>(1, &mut sums);
            }
        }
        sums
    }

    /// Takes the first `count` slots off the slice and adds them to `sums`.
    ///
    /// # Safety
    /// As for [`sums`](Self::sums), and the slice has so many slots.
    #[inline(always)]
    unsafe fn add_slots<V: Vector<Scalar = T>, W: Vector, const DEPTH: usize, const AHEAD: bool>(
        &mut self,
        count: usize,
        sums: &mut [V; DEPTH],
    ) {
        let (indices, values);
        // SAFETY: the caller's promise.
        unsafe {
            (indices, self.indices) = self.indices.split_at_unchecked(count);
            (values, self.values) = self.values.split_at_unchecked(count * DEPTH);
        }
        if AHEAD {
            prefetch_stream::<W>(indices.as_ptr().wrapping_add(lookahead::<W>()));
            for line in (0..values.len()).step_by(64 / size_of::<[T; HEIGHT]>()) {
                prefetch_stream::<W>(values.as_ptr().wrapping_add(line + lookahead::<W>() * DEPTH.min(2)));
            }
        }
        for (values, indices) in values.as_chunks::<DEPTH>().0.iter().zip(indices) {
            // SAFETY: the caller's promise, and the values are aligned.
            unsafe {
                let gathered = V::gather(self.x, indices);
                for d in 0..DEPTH {
                    sums[d] = V::load_aligned(values[d].as_ptr()).mul_add(gathered, sums[d]);
                }
            }
        }
    }

    /// [`sums`](Self::sums) for single rows, with one gather instruction for two entries of each.
    ///
    /// # Safety
    /// `x` plus each index is a valid place, the indices are below 2³¹, and there are as many values.
    #[inline(always)]
    unsafe fn sums_at_once<V: Vector<Scalar = T>, W: Vector<Scalar = T>>(&self) -> V {
        let (values, indices) = (self.values.as_ptr(), self.indices.as_ptr());
        let (mut both, width) = (W::splat(T::ZERO), self.indices.len());
        // SAFETY: the caller's promise, and each slot is below the width.
        unsafe {
            for slot in (0..width / 2).map(|pair| 2 * pair) {
                prefetch_stream::<W>(indices.wrapping_add(slot + lookahead::<W>()));
                prefetch_stream::<W>(values.wrapping_add(slot + lookahead::<W>()));
                let gathered = W::gather_at_once(self.x, indices.add(slot).cast::<I>());
                both = W::load(values.add(slot).cast()).mul_add(gathered, both);
            }
            let [mut even, odd]: [V; 2] = bytemuck::cast(both);
            if width % 2 == 1 {
                let gathered = V::gather_at_once(self.x, indices.add(width - 1).cast::<I>());
                even = V::load(values.add(width - 1).cast()).mul_add(gathered, even);
            }
            even.add(odd)
        }
    }

    /// Sets the slice's rows in the block `y`.
    ///
    /// # Safety
    /// `x` plus each index is a valid place, and the rows are in `y`. With `at_once` the indices are below 2³¹.
    #[inline(always)]
    unsafe fn multiply<V: Vector<Scalar = T>, W: Vector<Scalar = T>, const AHEAD: bool>(
        &self,
        gather: &Gather,
        y: &mut [T],
        at_once: bool,
    ) {
        // SAFETY: the caller's promise.
        unsafe {
            match gather.depth {
                1 if at_once => scatter(gather, [self.sums_at_once::<V, W>()], y),
                1 => scatter(gather, self.sums::<V, W, 1, AHEAD>(), y),
                2 => scatter(gather, self.sums::<V, W, 2, AHEAD>(), y),
                _ => scatter(gather, self.sums::<V, W, 3, AHEAD>(), y),
            }
        }
    }
}

/// # Safety
/// The slice's rows are in `y`.
#[inline(always)]
unsafe fn scatter<V: Vector, const DEPTH: usize>(gather: &Gather, sums: [V; DEPTH], y: &mut [V::Scalar]) {
    for (d, sum) in sums.iter().enumerate() {
        for (&row, &value) in gather.rows.iter().zip(sum.lanes()) {
            // SAFETY: the caller's promise.
            unsafe { *y.get_unchecked_mut(usize::from(row) + d) = value };
        }
    }
}

/// [`multiply`] for the usual block, which has only single rows with near indices. Telling the kinds apart
/// would cost a short slice a tenth of its time.
///
/// # Safety
/// `block` holds the slots of `gathers` in turn, its `x` plus each of their columns is a valid place, and
/// their rows are in `y`.
#[inline(always)]
unsafe fn multiply_alike<T: Real, V: Vector<Scalar = T>, W: Vector, const AHEAD: bool>(
    gathers: &[Gather],
    block: Slice<'_, T, u16>,
    y: &mut [T],
    mut pace: impl FnMut(usize),
) {
    let mut slots = 0..0;
    for gather in gathers {
        pace(HEIGHT);
        slots = slots.end..slots.end + gather.width as usize;
        // SAFETY: the caller's promise.
        unsafe {
            let slice = Slice {
                values: block.values.get_unchecked(slots.clone()),
                indices: block.indices.get_unchecked(slots.clone()),
                x: block.x.wrapping_add(gather.base as usize),
            };
            scatter(gather, slice.sums::<V, W, 1, AHEAD>(), y);
        }
    }
}

/// Sets the rows of a block's gathers in `y`, and tells `pace` the rows of each. `AHEAD` asks for later
/// slices meanwhile.
///
/// # Safety
/// `x` plus each of the block's columns is a valid place, and `y` is the whole block. With `at_once` the
/// columns are below 2³¹.
#[inline(always)]
pub(super) unsafe fn multiply<T: Real, V: Vector<Scalar = T>, W: Vector<Scalar = T>, const AHEAD: bool>(
    part: &Part<T>,
    [start, end]: [Start; 2],
    (x, y): (*const T, &mut [T]),
    at_once: bool,
    mut pace: impl FnMut(usize),
) {
    let (mut near, mut far) = (&part.near[start.near..], &part.far[start.far..]);
    let mut remaining = &part.gather_values[start.values..];
    let gathers = &part.gathers[start.gathers..end.gathers];
    // Far slices, long rows and nodes all have more values than near indices.
    let slots = end.near - start.near;
    if !at_once && slots == end.values - start.values {
        let block = Slice { values: &remaining[..slots], indices: &near[..slots], x };
        // SAFETY: the caller's promise, and the gathers are all near ones of single rows.
        return unsafe { multiply_alike::<T, V, W, AHEAD>(gathers, block, y, pace) };
    }
    for gather in gathers {
        pace(HEIGHT * usize::from(gather.depth));
        let (values, indices);
        let (width, x) = (gather.width as usize, x.wrapping_add(gather.base as usize));
        (values, remaining) = remaining.split_at(width * usize::from(gather.depth));
        // SAFETY: the base plus each index, padding included, is a column of the block, and `rows` are
        // its rows.
        unsafe {
            if gather.kind == Gather::NEAR {
                let indices;
                (indices, near) = near.split_at(width);
                Slice { values, indices, x }.multiply::<V, W, AHEAD>(gather, y, at_once);
                continue;
            }
            (indices, far) = far.split_at(width);
            if gather.kind == Gather::FAR {
                Slice { values, indices, x }.multiply::<V, W, AHEAD>(gather, y, at_once);
            } else {
                let [sum] = Slice { values, indices, x }.sums::<V, W, 1, AHEAD>();
                y[usize::from(gather.rows[0])] = sum.sum();
            }
        }
    }
}
