//! A symmetric matrix whose entries lie on a few diagonals, as on a structured grid.
//!
//! Only the upper diagonals are stored, with no indices. Each is read twice, the second time from
//! the cache, and a thread writes only its own rows.

mod build;
mod product;
mod refill;
mod schedule;

use std::ops::Range;

use self::schedule::Schedule;
use super::{Isa, Padded, Real, Scaled};
use crate::parallel::{BLOCK, Buffer, Partition, Strided};

/// Rows summed together in registers.
const TILE: usize = 32;
/// Rows that take new values together.
const STRIP: usize = 16;

pub(super) struct Banded<T: Real> {
    rows: usize,
    /// Column minus row for each stored diagonal, rising.
    offsets: Vec<u32>,
    /// Diagonal `d` has the entry of row `i` at `TILE + d·stride + i`. The rest is zeros.
    values: Buffer<T>,
    stride: usize,
    schedule: Schedule,
    /// For each strip of rows and each diagonal, how far from the ends of their rows the entries
    /// stand, or 0 where there is none. Empty unless the values can change.
    sources: Buffer<[u8; STRIP]>,
}

impl<T: Real> Banded<T> {
    /// Writes the values of a matrix with the same pattern. The layout must be `updatable`.
    pub fn refill(&mut self, isa: Isa, matrix: &Scaled<'_, f64>, partition: &Partition) {
        partition.for_each(Strided::new(&mut self.values[TILE..], self.stride), |rows, diagonals| {
            let count = self.offsets.len();
            let sources = &self.sources[rows.start / STRIP * count..rows.end.div_ceil(STRIP) * count];
            refill::refill(isa, matrix, rows, &self.offsets, sources, diagonals);
        });
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&*self.values)
    }

    /// y = A·x + `diagonal`·x on one thread, for a matrix that fits the cache. Returns x·y.
    #[inline]
    pub fn multiply_padded(&self, isa: Isa, diagonal: T, x: &Padded<T>, y: &mut Padded<T>) -> f64 {
        product::multiply_padded(isa, self, diagonal, x, y)
    }

    /// Sets `y` to a thread's `rows` of the product, and shows each block to `finish` once it is complete.
    pub fn multiply(
        &self,
        isa: Isa,
        rows: Range<usize>,
        (x, y): (&[T], &mut [T]),
        mut finish: impl FnMut(Range<usize>, &mut [T]),
    ) {
        assert!(rows.start.is_multiple_of(BLOCK) && rows.end <= self.rows && y.len() == rows.len());
        let x = &x[..self.rows];
        for span in self.schedule.spans(rows.clone()) {
            product::add_span(isa, self, span.clone(), x, rows.start, y);
            let complete =
                span.start.max(rows.start as isize) as usize..rows.end.min(span.end.max(0) as usize);
            for block in Partition::blocks(complete) {
                finish(block.clone(), &mut y[block.start - rows.start..block.end - rows.start]);
            }
        }
    }
}
