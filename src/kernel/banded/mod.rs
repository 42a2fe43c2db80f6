//! A symmetric matrix whose entries lie on a few diagonals, as on a structured grid.
//!
//! Only the upper diagonals are stored, with no indices. Each is read twice, the second time from
//! the cache, and a thread writes only its own rows.

mod build;
mod product;
mod refill;
mod schedule;

use std::ops::Range;

pub(super) use self::product::Interior;
use self::schedule::{Diagonal, Schedule};
use super::window::Window;
use super::{Isa, Real, Scaled};
use crate::host::Buffer;
use crate::parallel::{BLOCK, Partition, Strided};

/// Rows summed together in registers.
pub(super) const TILE: usize = 32;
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
            refill::refill(isa.without_gathers(), matrix, rows, &self.offsets, sources, diagonals);
        });
        self.plan(matrix);
    }

    /// Schedules the diagonals that hold anything. Linear elements on a structured mesh store zeros in up to half.
    fn plan<V: Real>(&mut self, matrix: &Scaled<'_, V>) {
        let counts = |value: &T| !matrix.is_negligible::<T>(value.wide());
        let holds_anything = |diagonal: &Diagonal| {
            let mut tiles = self.values[diagonal.start..][..self.rows].chunks(TILE);
            tiles.any(|tile| tile.iter().fold(false, |any, value| any | counts(value)))
        };
        let stored = self
            .offsets
            .iter()
            .enumerate()
            .map(|(d, &offset)| Diagonal { offset, start: TILE + d * self.stride });
        self.schedule = Schedule::new(&stored.filter(holds_anything).collect::<Vec<_>>());
    }

    /// What a product reads.
    pub fn bytes(&self) -> usize {
        size_of::<T>() * self.schedule.diagonals * self.stride
    }

    /// How far from the diagonal the entries lie.
    pub fn reach(&self) -> usize {
        self.schedule.reach
    }

    /// The spans that make up the product of a thread's `rows`, in order.
    pub fn spans(&self, rows: Range<usize>) -> impl Iterator<Item = Range<isize>> {
        self.schedule.spans(rows)
    }

    /// One of the [`spans`](Self::spans), if it is a block that takes one sweep and meets no edge.
    pub fn interior<'a>(&'a self, span: Range<isize>, x: Window<'a, T>) -> Option<Interior<'a, T>> {
        Interior::new(self, span, x)
    }

    /// Adds one of the [`spans`](Self::spans) to `y`, which has a thread's rows from `first_row`. It touches
    /// no row of `x` or `y` beyond its [`reach`](Self::reach). Returns the rows that are now complete.
    pub fn add_span(
        &self,
        isa: Isa,
        span: Range<isize>,
        x: Window<'_, T>,
        first_row: usize,
        y: &mut [T],
    ) -> Range<usize> {
        assert!(first_row.is_multiple_of(BLOCK));
        product::add_span(isa, self, span.clone(), x, first_row, y);
        span.start.max(first_row as isize) as usize..(first_row + y.len()).min(span.end.max(0) as usize)
    }
}
