//! The product of the slices that have an index for each entry.

use bytemuck::Pod;

use super::{Gather, HEIGHT, Part, Start};
use crate::kernel::Real;
use crate::kernel::simd::{Vector, prefetch_stream};

/// One slice, with the place in x that its index 0 stands for.
#[derive(Clone, Copy)]
struct Slice<'a, T, I> {
    /// For each slot, a vector for each row of the nodes. They are in a `Buffer`, and so aligned.
    values: *const [T; HEIGHT],
    indices: &'a [[I; HEIGHT]],
    x: *const T,
}

impl<T: Real, I: Pod + Into<u32>> Slice<'_, T, I> {
    /// The sums of the rows, one vector for each row of the nodes.
    ///
    /// # Safety
    /// `x` plus each index is a valid place, and each slot has `DEPTH` vectors of values.
    #[inline(always)]
    unsafe fn sums<V: Vector<Scalar = T>, W: Vector, const DEPTH: usize>(mut self) -> [V; DEPTH] {
        let mut sums = [V::splat(T::ZERO); DEPTH];
        // SAFETY: the caller's promise.
        unsafe {
            // Two slots of one row share their prefetches.
            while DEPTH == 1 && self.indices.len() >= 2 {
                self.add_slots::<V, W, DEPTH>(2, &mut sums);
            }
            while !self.indices.is_empty() {
                self.add_slots::<V, W, DEPTH>(1, &mut sums);
            }
        }
        sums
    }

    /// Takes the first `count` slots off the slice and adds them to `sums`.
    ///
    /// # Safety
    /// As for [`sums`](Self::sums).
    #[inline(always)]
    unsafe fn add_slots<V: Vector<Scalar = T>, W: Vector, const DEPTH: usize>(
        &mut self,
        count: usize,
        sums: &mut [V; DEPTH],
    ) {
        let slots_ahead = if W::IS_AVX512 { 256 } else { 128 };
        prefetch_stream::<W>(self.indices.as_ptr().wrapping_add(slots_ahead));
        for line in (0..count * DEPTH).step_by(64 / size_of::<[T; HEIGHT]>()) {
            // Nodes use up their values faster.
            prefetch_stream::<W>(self.values.wrapping_add(line + slots_ahead * DEPTH.min(2)));
        }
        let (taken, rest) = self.indices.split_at(count);
        for (slot, indices) in taken.iter().enumerate() {
            // SAFETY: the caller's promise, and the values are aligned.
            unsafe {
                let gathered = V::gather(self.x, indices);
                for (row, sum) in sums.iter_mut().enumerate() {
                    *sum =
                        V::load_aligned(self.values.add(slot * DEPTH + row).cast()).mul_add(gathered, *sum);
                }
            }
        }
        (self.indices, self.values) = (rest, self.values.wrapping_add(count * DEPTH));
    }

    /// Sets the slice's rows in the block `y`.
    ///
    /// # Safety
    /// `x` plus each index is a valid place, and the rows are in `y`.
    #[inline(always)]
    unsafe fn multiply<V: Vector<Scalar = T>, W: Vector>(self, gather: &Gather, y: &mut [T]) {
        // SAFETY: the caller's promise.
        unsafe {
            match gather.depth {
                1 => scatter(gather, self.sums::<V, W, 1>(), y),
                2 => scatter(gather, self.sums::<V, W, 2>(), y),
                _ => scatter(gather, self.sums::<V, W, 3>(), y),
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

/// Sets the rows of a block's gathers in `y`, and tells `pace` the rows of each.
///
/// # Safety
/// `x` plus each of the block's columns is a valid place, and `y` is the whole block.
#[inline(always)]
pub(super) unsafe fn multiply<T: Real, V: Vector<Scalar = T>, W: Vector>(
    part: &Part<T>,
    [start, end]: [&Start; 2],
    (x, y): (*const T, &mut [T]),
    mut pace: impl FnMut(usize),
) {
    let (all_values, near, far) = (part.gather_values.as_ptr(), &*part.near, &*part.far);
    let (gathers, mut next) = (&part.gathers[start.gathers..end.gathers], start.slots);
    // Telling the kinds apart would cost a short slice a tenth of its time.
    if start.is_alike == 1 {
        let (mut values, mut near) = (all_values.wrapping_add(next.values), &near[next.near..]);
        for gather in gathers {
            pace(HEIGHT);
            let indices;
            (indices, near) = near.split_at(gather.width as usize);
            let slice = Slice { values, indices, x: x.wrapping_add(gather.base as usize) };
            values = values.wrapping_add(indices.len());
            // SAFETY: as below, and the gathers are all near ones of single rows.
            unsafe { scatter(gather, slice.sums::<V, W, 1>(), y) };
        }
        return;
    }
    for gather in gathers {
        pace(HEIGHT * usize::from(gather.depth));
        let (at, width) = (next.pass(gather), gather.width as usize);
        let (values, x) = (all_values.wrapping_add(at.values), x.wrapping_add(gather.base as usize));
        // SAFETY: the gather has values for all its slots, the base plus each index, padding included, is a column
        // of the block, and `rows` are its rows.
        unsafe {
            if gather.kind == Gather::NEAR {
                Slice { values, indices: &near[at.near..at.near + width], x }.multiply::<V, W>(gather, y);
                continue;
            }
            let slice = Slice { values, indices: &far[at.far..at.far + width], x };
            if gather.kind == Gather::FAR {
                slice.multiply::<V, W>(gather, y);
            } else {
                let [sum] = slice.sums::<V, W, 1>();
                y[usize::from(gather.rows[0])] = sum.sum();
            }
        }
    }
}
