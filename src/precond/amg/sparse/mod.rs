//! The pieces of sparse matrix products.

mod accumulator;
mod transpose;

pub(super) use accumulator::{Accumulator, BlockAccumulator};
pub(super) use transpose::transpose;

use crate::host::Buffer;
use crate::kernel::Real;
use crate::matrix::Csr;
use crate::parallel::Partition;

/// The entries of consecutive rows.
pub(super) struct Filling<V: Real> {
    columns: Buffer<u32>,
    values: Buffer<V>,
}

impl<V: Real> Filling<V> {
    pub fn with_capacity(room: usize) -> Self {
        Self { columns: Buffer::with_capacity(room), values: Buffer::with_capacity(room) }
    }

    pub fn entries(&self) -> usize {
        self.columns.len()
    }

    /// Entries in consecutive columns.
    #[inline(always)]
    pub fn push_block(&mut self, first: u32, values: &[f64]) {
        (first..).zip(values).for_each(|(column, &value)| self.push(column, value));
    }

    #[inline(always)]
    pub fn push(&mut self, column: u32, value: f64) {
        self.columns.push(column);
        self.values.push(V::of(value));
    }
}

/// Builds a matrix row by row on all threads, each with its own `scratch`. `room` is a generous
/// guess of the number of entries.
pub(super) fn build_rows<V: Real, S>(
    partition: &Partition,
    (width, room): (usize, usize),
    scratch: impl Fn() -> S + Sync,
    fill: impl Fn(usize, &mut S, &mut Filling<V>) + Sync,
) -> Csr<'static, V> {
    let mut offsets = Buffer::zeroed(partition.rows() + 1);
    let parts = partition.map_parts(&mut offsets[1..], |part, rows, ends| {
        // The first part takes the others in afterwards.
        let room = if part == 0 { room } else { room / partition.parts() };
        let (mut filling, mut scratch) = (Filling::with_capacity(room), scratch());
        for (row, end) in rows.clone().zip(ends) {
            fill(row, &mut scratch, &mut filling);
            *end = filling.columns.len();
        }
        (rows, filling)
    });
    let mut parts = parts.into_iter();
    let (_, mut whole) = parts.next().expect("a partition has at least one part");
    for (rows, part) in parts {
        offsets[rows.start + 1..=rows.end].iter_mut().for_each(|end| *end += whole.columns.len());
        let entries = Partition::even(partition.team(), part.columns.len());
        entries.append(&part.columns, &mut whole.columns);
        entries.append(&part.values, &mut whole.values);
    }
    Csr::owned(offsets, whole.columns, whole.values, width)
}
