//! Any sparse matrix, in slices of eight rows that are summed side by side.
//!
//! Within a block of rows there are three kinds of slice:
//! - a *run*: eight consecutive rows whose entries lie on the same diagonals. It has one offset for
//!   each diagonal and reads x contiguously. Identical runs share their values, and stand together.
//! - a *gather*: eight rows of similar length from anywhere in the block, with an index for each
//!   entry, in 16 bits where the slice's columns lie close together. It may take eight
//!   [`nodes`] instead of eight rows.
//! - a *long row*, summed alone so that it pads no other.

mod build;
mod gathers;
mod nodes;
mod product;
mod refill;
mod sharing;

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::simd::{prefetch, prefetch_far};
use super::window::{Window, around};
use super::{Isa, Real, Scaled};
use crate::host::Buffer;
use crate::parallel::{BLOCK, Partition};

const HEIGHT: usize = 8;
/// Rows of this length and more are summed alone.
const LONG: usize = 512;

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
    /// The rows of a node, of which `rows` has the first; 1 for single rows.
    depth: u16,
}

impl Gather {
    const NEAR: u8 = 0;
    const FAR: u8 = 1;
    /// The lanes are pieces of the one row `rows[0]`, with 32-bit indices.
    const LONG_ROW: u8 = 2;
}

/// Where the slots of a gather start in each array of its part.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Slots {
    near: usize,
    far: usize,
    /// Each slot has the rows of its nodes side by side.
    values: usize,
}

impl Slots {
    /// Moves past the slots of `gather`, and returns where they start.
    #[inline(always)]
    fn pass(&mut self, gather: &Gather) -> Self {
        let (start, width) = (*self, gather.width as usize);
        *if gather.kind == Gather::NEAR { &mut self.near } else { &mut self.far } += width;
        self.values += width * usize::from(gather.depth);
        start
    }
}

/// The memory that will be needed after a block's product, which asks for it at an even pace.
#[derive(Clone, Copy)]
pub(super) enum Upcoming<T> {
    /// The parts of x and y that the next block is the first to touch, which the processor cannot foresee.
    Product { x: *const T, y: *const T },
    /// A block of each of the iteration's vectors.
    Vectors([*const T; 4]),
}

impl<T> Upcoming<T> {
    #[inline(always)]
    fn ask(self, rows_done: usize) {
        match self {
            Self::Product { x, y } => {
                prefetch(x.wrapping_add(rows_done + rows_done / 4));
                prefetch(y.wrapping_add(rows_done));
            }
            Self::Vectors(vectors) => {
                for vector in vectors {
                    prefetch_far(vector.wrapping_add(rows_done));
                }
            }
        }
    }
}

/// Where a block starts in each array of its part.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Start {
    runs: usize,
    gathers: usize,
    slots: Slots,
    /// 1 if all its gathers have single rows and near indices.
    is_alike: usize,
    /// The highest column in the block's gathers.
    last_column: usize,
}

/// The blocks of one thread, in memory that this thread wrote.
struct Part<T: Real> {
    first_block: usize,
    /// How far outside a block its columns lie at most.
    reach: usize,
    /// One for each block, and one for the end.
    starts: Buffer<Start>,
    runs: Buffer<Run>,
    /// For each run that starts a group of identical ones, their count.
    group_sizes: Buffer<u8>,
    /// Column minus row for each diagonal of a run, and then how many times three of them lie side by side
    /// at each end.
    offsets: Buffer<i32>,
    run_values: Buffer<[T; HEIGHT]>,
    gathers: Buffer<Gather>,
    near: Buffer<[u16; HEIGHT]>,
    far: Buffer<[u32; HEIGHT]>,
    gather_values: Buffer<[T; HEIGHT]>,
}

impl<T: Real> Part<T> {
    fn ends(&self) -> Slots {
        Slots { near: self.near.len(), far: self.far.len(), values: self.gather_values.len() }
    }

    fn bytes(&self) -> usize {
        let runs = size_of_val(&*self.runs) + size_of_val(&*self.offsets) + size_of_val(&*self.run_values);
        let indices = size_of_val(&*self.near) + size_of_val(&*self.far);
        runs + self.group_sizes.len()
            + size_of_val(&*self.gathers)
            + indices
            + size_of_val(&*self.gather_values)
    }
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
        let refill = |rows, part| refill::refill(isa.without_gathers(), part, matrix, rows);
        !partition.hand_out(self.parts.iter_mut(), refill).contains(&false)
    }

    pub fn bytes(&self) -> usize {
        self.parts.iter().map(Part::bytes).sum()
    }

    /// How often a product fetches a single number from x.
    pub fn gathered_entries(&self) -> usize {
        HEIGHT * self.parts.iter().map(|part| part.near.len() + part.far.len()).sum::<usize>()
    }

    /// How far from a block its product reads x.
    pub fn reach(&self) -> usize {
        self.parts.iter().map(|part| part.reach).max().unwrap_or(0)
    }

    fn part(&self, block: usize) -> &Part<T> {
        &self.parts[self.parts.partition_point(|part| part.first_block <= block) - 1]
    }

    /// Sets `y` to the block `rows` of the product.
    pub fn multiply(&self, isa: Isa, rows: Range<usize>, x: &[T], y: &mut [T]) {
        let (block, later_y) = (rows.start / BLOCK, y.as_ptr().wrapping_add(BLOCK / 2));
        let part = self.part(block);
        let later_x = x.as_ptr().wrapping_add(part.starts[block - part.first_block].last_column);
        self.multiply_asking(isa, rows, Window::whole(x), y, Upcoming::Product { x: later_x, y: later_y });
    }

    /// [`multiply`](Self::multiply), with the caller's choice of what to ask for meanwhile.
    pub fn multiply_asking(
        &self,
        isa: Isa,
        rows: Range<usize>,
        x: Window<'_, T>,
        y: &mut [T],
        upcoming: Upcoming<T>,
    ) {
        let block = rows.start / BLOCK;
        assert!(rows == (block * BLOCK..self.rows.min((block + 1) * BLOCK)) && y.len() == rows.len());
        let part = self.part(block);
        product::multiply(isa, part, block, (x, around(rows, part.reach, self.width)), y, upcoming);
    }
}
