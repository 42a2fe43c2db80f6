//! Any sparse matrix, in slices of eight rows that are summed side by side.
//!
//! Within a block of rows there are three kinds of slice:
//! - a *run*: eight consecutive rows whose entries lie on the same diagonals. It has one offset for
//!   each diagonal and reads x contiguously. Identical runs share their values.
//! - a *gather*: eight rows of similar length from anywhere in the block, with an index for each
//!   entry, in 16 bits where the slice's columns lie close together.
//! - a *long row*, summed alone so that it pads no other.

mod build;
mod refill;
mod sharing;

use std::ops::Range;
use std::sync::Mutex;

use bytemuck::{Pod, Zeroable};

use super::isa::vectorised;
use super::simd::{Vector, prefetch};
use super::{Isa, Real, Scaled};
use crate::parallel::{BLOCK, Buffer, Partition};

const HEIGHT: usize = 8;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Run {
    /// Which eight rows of the block.
    slice: u8,
    /// A bit for each row that has an entry on every diagonal, and no other.
    whole: u8,
    width: u16,
    /// Where its offsets start in `Part::offsets`.
    offsets: u32,
    /// Where its values start in `Part::run_values`.
    values: u32,
}

impl Run {
    /// The first row, within the block.
    #[inline(always)]
    fn row(&self) -> usize {
        const { assert!(BLOCK <= 256 * HEIGHT) };
        HEIGHT * usize::from(self.slice)
    }
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Gather {
    /// The rows, within the block. A slice with fewer than eight repeats its last.
    rows: [u16; HEIGHT],
    /// The column that index 0 stands for.
    base: u32,
    width: u32,
    kind: u8,
    /// A bit for each row that lost no zero, so that its entries take the slots in turn.
    whole: u8,
    unused: u16,
}

impl Gather {
    const NEAR: u8 = 0;
    const FAR: u8 = 1;
    /// The lanes are pieces of the one row `rows[0]`, with 32-bit indices.
    const LONG_ROW: u8 = 2;
}

/// Where a block starts in each array of its part.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Start {
    runs: usize,
    gathers: usize,
    near: usize,
    far: usize,
    values: usize,
}

/// The blocks of one thread, in memory that this thread wrote.
struct Part<T: Real> {
    first_block: usize,
    /// One for each block, and one for the end.
    starts: Buffer<Start>,
    runs: Buffer<Run>,
    /// Column minus row for each diagonal of a run.
    offsets: Buffer<i32>,
    run_values: Buffer<[T; HEIGHT]>,
    gathers: Buffer<Gather>,
    near: Buffer<[u16; HEIGHT]>,
    far: Buffer<[u32; HEIGHT]>,
    gather_values: Buffer<[T; HEIGHT]>,
}

pub(super) struct Sliced<T: Real> {
    rows: usize,
    width: usize,
    parts: Vec<Part<T>>,
}

impl<T: Real> Sliced<T> {
    pub fn new<V: Real>(matrix: &Scaled<'_, V>, partition: &Partition) -> Self {
        let parts = partition.map_parts((), |_, rows, ()| build::part(matrix, rows));
        Self { rows: matrix.rows.count(), width: matrix.rows.width, parts }
    }

    /// Writes the values of a matrix with the same pattern and partition. Returns false, and leaves the
    /// values incomplete, if one that was zero and got no place is zero no longer.
    pub fn refill(&mut self, isa: Isa, matrix: &Scaled<'_, f64>, partition: &Partition) -> bool {
        assert!(matrix.rows.count() == self.rows && matrix.rows.width == self.width);
        let parts: Vec<_> = self.parts.iter_mut().map(Mutex::new).collect();
        let refill = |part: usize, rows, ()| {
            parts[part].lock().is_ok_and(|mut part| refill::refill(isa, &mut part, matrix, rows))
        };
        !partition.map_parts((), refill).contains(&false)
    }

    pub fn bytes(&self) -> usize {
        let of = |part: &Part<T>| {
            let runs =
                size_of_val(&*part.runs) + size_of_val(&*part.offsets) + size_of_val(&*part.run_values);
            let indices = size_of_val(&*part.near) + size_of_val(&*part.far);
            runs + size_of_val(&*part.gathers) + indices + size_of_val(&*part.gather_values)
        };
        self.parts.iter().map(of).sum()
    }

    /// The entries outside runs, padding included.
    pub fn gathered_entries(&self) -> usize {
        HEIGHT * self.parts.iter().map(|part| part.gather_values.len()).sum::<usize>()
    }

    pub fn multiply(&self, isa: Isa, rows: Range<usize>, x: &[T], y: &mut [T]) {
        let block = rows.start / BLOCK;
        assert!(rows == (block * BLOCK..self.rows.min((block + 1) * BLOCK)) && y.len() == rows.len());
        let part = &self.parts[self.parts.partition_point(|part| part.first_block <= block) - 1];
        multiply(isa, part, block, &x[..self.width], y);
    }
}

/// # Safety
/// `x` plus each index is a valid place.
#[inline(always)]
unsafe fn gather_sum<T: Real, V: Vector<Scalar = T>, I: Pod + Into<u32>>(
    values: &[[T; HEIGHT]],
    indices: &[[I; HEIGHT]],
    x: *const T,
) -> V {
    let mut sum = V::splat(T::ZERO);
    for (values, indices) in values.iter().zip(indices) {
        prefetch(values.as_ptr().wrapping_add(64 * HEIGHT));
        // SAFETY: the caller's promise.
        sum = unsafe { V::load(values.as_ptr()).mul_add(V::gather(x, indices), sum) };
    }
    sum
}

vectorised! {
    fn multiply<T, V>(part: &Part<T>, block: usize, x: &[T], y: &mut [T]) {
        let (start, end) = (part.starts[block - part.first_block], part.starts[block - part.first_block + 1]);
        for run in &part.runs[start.runs..end.runs] {
            let offsets = &part.offsets[run.offsets as usize..][..run.width.into()];
            let values = &part.run_values[run.values as usize..][..run.width.into()];
            let x = x.as_ptr().wrapping_add(block * BLOCK + run.row());
            // SAFETY: a run is built only from eight rows of the block, and from diagonals that stay
            // within `x` for all eight.
            unsafe {
                let mut sums = [V::splat(T::ZERO); 2];
                let ((offsets, last_offset), (values, last_values)) = (offsets.as_chunks::<2>(), values.as_chunks::<2>());
                for (offsets, values) in offsets.iter().zip(values) {
                    for k in 0..2 {
                        sums[k] = V::load(values[k].as_ptr()).mul_add(V::load(x.wrapping_offset(offsets[k] as isize)), sums[k]);
                    }
                }
                if let ([offset], [values]) = (last_offset, last_values) {
                    sums[0] = V::load(values.as_ptr()).mul_add(V::load(x.wrapping_offset(*offset as isize)), sums[0]);
                }
                V::splat(T::ONE).mul_add(sums[0], sums[1]).store(y.as_mut_ptr().add(run.row()));
            }
        }

        let (mut near, mut far) = (&part.near[start.near..], &part.far[start.far..]);
        let mut remaining = &part.gather_values[start.values..];
        for gather in &part.gathers[start.gathers..end.gathers] {
            let (width, values) = (gather.width as usize, remaining);
            remaining = &remaining[width..];
            // SAFETY: the base plus each index, padding included, is a column of the matrix, and
            // `rows` are rows of the block.
            unsafe {
                let x = x.as_ptr().add(gather.base as usize);
                let sum: V = if gather.kind == Gather::NEAR {
                    let indices;
                    (indices, near) = near.split_at(width);
                    gather_sum(&values[..width], indices, x)
                } else {
                    let indices;
                    (indices, far) = far.split_at(width);
                    gather_sum(&values[..width], indices, x)
                };
                if gather.kind == Gather::LONG_ROW {
                    y[usize::from(gather.rows[0])] = sum.sum();
                } else {
                    for (&row, &value) in gather.rows.iter().zip(sum.lanes()) {
                        *y.get_unchecked_mut(usize::from(row)) = value;
                    }
                }
            }
        }
    }
}
