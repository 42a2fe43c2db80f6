//! The product of the slices that have an index for each entry.

use std::array::from_fn;
use std::slice::from_raw_parts;

use bytemuck::Pod;

use super::fetch::{Fetch, InOrder};
use super::nodes::MOST_ROWS;
use super::streams::{self, STREAMS};
use super::{Gather, HEIGHT, Part, Start};
use crate::kernel::Real;
use crate::kernel::simd::Vector;

/// One slice, with the place in x that its index 0 stands for.
#[derive(Clone, Copy)]
struct Slice<'a, T, I> {
    /// The first slot's values for each row of the nodes. They are in a `Buffer`, and so aligned.
    values: [*const [T; HEIGHT]; MOST_ROWS],
    indices: &'a [[I; HEIGHT]],
    x: *const T,
}

impl<T: Real, I: Pod + Into<u32>> Slice<'_, T, I> {
    /// The sums of the rows, one vector for each row of the nodes.
    ///
    /// # Safety
    /// `x` plus each index is a valid place, and each slot has `DEPTH` vectors of values, laid out as `F` has them.
    #[inline(always)]
    unsafe fn sums<V: Vector<Scalar = T>, F: Fetch, const DEPTH: usize>(&self) -> [V; DEPTH] {
        let (mut sums, mut rest) = ([V::splat(T::ZERO); DEPTH], *self);
        // SAFETY: the caller's promise.
        unsafe {
            // Two slots of one row share their prefetches.
            if F::AHEAD > 0 && (DEPTH == 1 || F::IS_DEALT) {
                while rest.indices.len() >= 2 {
                    rest.add_slots::<V, F, DEPTH>(2, &mut sums);
                }
            }
            while !rest.indices.is_empty() {
                rest.add_slots::<V, F, DEPTH>(1, &mut sums);
            }
        }
        sums
    }

    /// Takes the first `count` slots off the slice and adds them to `sums`.
    ///
    /// # Safety
    /// As for [`sums`](Self::sums), and the slice has so many slots.
    #[inline(always)]
    unsafe fn add_slots<V: Vector<Scalar = T>, F: Fetch, const DEPTH: usize>(
        &mut self,
        count: usize,
        sums: &mut [V; DEPTH],
    ) {
        let (indices, first) = (self.indices, self.values);
        // Side by side, the rows need only one register.
        let values = |slot: usize, row: usize| match F::IS_DEALT {
            true => first[row].wrapping_add(slot),
            false => first[0].wrapping_add(slot * DEPTH + row),
        };
        if F::AHEAD > 0 {
            F::ask(indices.as_ptr().wrapping_add(F::AHEAD));
            // Nodes use up their values faster.
            let ahead = F::AHEAD * DEPTH.min(2);
            let (streams, vectors) = if F::IS_DEALT { (DEPTH, count) } else { (1, count * DEPTH) };
            for stream in &first[..streams] {
                for line in (0..vectors).step_by(64 / size_of::<[T; HEIGHT]>()) {
                    F::ask(stream.wrapping_add(line + ahead));
                }
            }
        }
        // SAFETY: the caller's promise, and the values are aligned.
        unsafe {
            for slot in 0..count {
                let gathered = V::gather(self.x, indices.get_unchecked(slot));
                for (row, sum) in sums.iter_mut().enumerate() {
                    *sum = V::load_aligned(values(slot, row).cast()).mul_add(gathered, *sum);
                }
            }
            self.indices = indices.get_unchecked(count..);
        }
        self.values = from_fn(|row| values(count, row));
    }

    /// [`sums`](Self::sums) for single rows, with one gather instruction for two entries of each.
    ///
    /// # Safety
    /// `x` plus each index is a valid place, the indices are below 2³¹, and there are as many values.
    #[inline(always)]
    unsafe fn sums_at_once<V: Vector<Scalar = T>, W: Vector<Scalar = T>>(&self) -> V {
        let (values, indices) = (self.values[0], self.indices.as_ptr());
        let (mut both, width) = (W::splat(T::ZERO), self.indices.len());
        // SAFETY: the caller's promise, and each slot is below the width.
        unsafe {
            for slot in (0..width / 2).map(|pair| 2 * pair) {
                InOrder::<W>::ask(indices.wrapping_add(slot + InOrder::<W>::AHEAD));
                InOrder::<W>::ask(values.wrapping_add(slot + InOrder::<W>::AHEAD));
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
    unsafe fn multiply<V: Vector<Scalar = T>, W: Vector<Scalar = T>, F: Fetch>(
        &self,
        gather: &Gather,
        y: &mut [T],
        at_once: bool,
    ) {
        // SAFETY: the caller's promise.
        unsafe {
            match gather.depth {
                1 if at_once => scatter(gather, [self.sums_at_once::<V, W>()], y),
                1 => scatter(gather, self.sums::<V, F, 1>(), y),
                2 => scatter(gather, self.sums::<V, F, 2>(), y),
                _ => scatter(gather, self.sums::<V, F, 3>(), y),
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
/// `streams` start with the slots of `gathers`, `x` plus each of their columns is a valid place, and their rows
/// are in `y`.
#[inline(always)]
unsafe fn multiply_alike<T: Real, V: Vector<Scalar = T>, F: Fetch>(
    gathers: &[Gather],
    mut streams: [(*const [T; HEIGHT], *const [u16; HEIGHT]); STREAMS],
    (x, y): (*const T, &mut [T]),
    mut pace: impl FnMut(usize),
) {
    for (number, gather) in gathers.iter().enumerate() {
        pace(HEIGHT);
        let ((values, indices), width) =
            (&mut streams[if F::IS_DEALT { number % STREAMS } else { 0 }], gather.width as usize);
        // SAFETY: the caller's promise.
        unsafe {
            let slice = Slice {
                values: [*values; MOST_ROWS],
                indices: from_raw_parts(*indices, width),
                x: x.wrapping_add(gather.base as usize),
            };
            (*values, *indices) = (values.add(width), indices.add(width));
            scatter(gather, slice.sums::<V, F, 1>(), y);
        }
    }
}

/// Sets the rows of a block's gathers in `y`, and tells `pace` the rows of each.
///
/// # Safety
/// `x` plus each of the block's columns is a valid place, `y` is the whole block, and `F` is dealt if
/// the block is. With `at_once` the columns are below 2³¹.
#[inline(always)]
pub(super) unsafe fn multiply<T: Real, V: Vector<Scalar = T>, W: Vector<Scalar = T>, F: Fetch>(
    part: &Part<T>,
    [start, end]: [&Start; 2],
    (x, y): (*const T, &mut [T]),
    at_once: bool,
    mut pace: impl FnMut(usize),
) {
    let (all_values, near, far) = (&*part.gather_values, &*part.near, &*part.far);
    let (gathers, mut streams) = (&part.gathers[start.gathers..end.gathers], start.streams);
    if !at_once && start.is_alike == 1 {
        let streams = streams
            .map(|at| (all_values.as_ptr().wrapping_add(at.values), near.as_ptr().wrapping_add(at.near)));
        // SAFETY: the caller's promise, and the gathers are all near ones of single rows.
        return unsafe { multiply_alike::<T, V, F>(gathers, streams, (x, y), pace) };
    }
    for (number, gather) in gathers.iter().enumerate() {
        pace(HEIGHT * usize::from(gather.depth));
        let at = streams::pass(&mut streams, F::IS_DEALT, number, gather);
        let (width, x) = (gather.width as usize, x.wrapping_add(gather.base as usize));
        let values = at.rows.map(|first| all_values.as_ptr().wrapping_add(first));
        // SAFETY: the gather has values for all its slots, the base plus each index, padding included, is a column
        // of the block, and `rows` are its rows.
        unsafe {
            if gather.kind == Gather::NEAR {
                Slice { values, indices: &near[at.near..at.near + width], x }
                    .multiply::<V, W, F>(gather, y, at_once);
                continue;
            }
            let slice = Slice { values, indices: &far[at.far..at.far + width], x };
            if gather.kind == Gather::FAR {
                slice.multiply::<V, W, F>(gather, y, at_once);
            } else {
                let [sum] = slice.sums::<V, F, 1>();
                y[usize::from(gather.rows[0])] = sum.sum();
            }
        }
    }
}
