//! Compressed rows in local numbering, borrowed from the caller where possible.

use std::ops::Deref;
use std::sync::Arc;

use bytemuck::Pod;

use crate::host::Buffer;
use crate::kernel::{Real, Rows};
use crate::parallel::{Partition, Team};

/// Like `Cow`, for a [`Buffer`].
pub(crate) enum Array<'a, T: Pod> {
    Borrowed(&'a [T]),
    Owned(Buffer<T>),
}

impl<T: Pod> Deref for Array<'_, T> {
    type Target = [T];

    fn deref(&self) -> &[T] {
        match self {
            Self::Borrowed(items) => items,
            Self::Owned(items) => items,
        }
    }
}

impl<T: Pod + Send + Sync> Array<'_, T> {
    pub fn into_owned(self, team: &Arc<Team>) -> Array<'static, T> {
        Array::Owned(match self {
            Self::Owned(items) => items,
            Self::Borrowed(items) => {
                let mut copy = Buffer::zeroed(items.len());
                Partition::even(team, items.len()).copy(items, &mut copy);
                copy
            }
        })
    }
}

/// See [`Rows`] for the conventions.
pub(crate) struct Csr<'a, V: Real> {
    pub offsets: Buffer<usize>,
    pub columns: Array<'a, u32>,
    pub values: Array<'a, V>,
    pub width: usize,
}

impl<V: Real> Csr<'_, V> {
    pub fn owned(
        offsets: Buffer<usize>,
        columns: Buffer<u32>,
        values: Buffer<V>,
        width: usize,
    ) -> Csr<'static, V> {
        Csr { offsets, columns: Array::Owned(columns), values: Array::Owned(values), width }
    }

    pub fn view(&self) -> Rows<'_, V> {
        Rows { offsets: &self.offsets, columns: &self.columns, values: &self.values, width: self.width }
    }
}

/// Sorts a row by its columns, each with its `cargo` of up to 64 bits. Entries in the same column keep their order.
#[inline]
pub(super) fn sort_row<C: Pod>(columns: &mut [u32], cargo: &mut [C], scratch: &mut Buffer<u64>) {
    /// A key has a column, which is below 2³¹, above these bits, and a place in the row below.
    const PLACE_BITS: u32 = 33;
    if columns.is_sorted() {
        return;
    }
    // Many codes have only the diagonal out of place, at the front.
    if columns[1..].is_sorted() {
        let end = 1 + columns[1..].partition_point(|&column| column < columns[0]);
        columns[..end].rotate_left(1);
        return cargo[..end].rotate_left(1);
    }
    scratch.clear();
    scratch.extend(columns.iter().zip(0..).map(|(&column, place)| u64::from(column) << PLACE_BITS | place));
    scratch.sort_unstable();
    for (column, key) in columns.iter_mut().zip(scratch.iter_mut()) {
        let carried = cargo[(*key % (1 << PLACE_BITS)) as usize];
        *column = (*key >> PLACE_BITS) as u32;
        bytemuck::cast_slice_mut(std::slice::from_mut(key))[0] = carried;
    }
    for (cargo, key) in cargo.iter_mut().zip(scratch.iter()) {
        *cargo = bytemuck::cast_slice(std::slice::from_ref(key))[0];
    }
}

#[test]
fn sorting_a_row_is_stable() {
    let (mut random, mut scratch) = (fastrand::Rng::with_seed(4), Buffer::default());
    for len in 0..200 {
        let mut columns: Vec<u32> =
            (0..len).map(|_| random.u32(..if len % 2 == 0 { 9 } else { 1 << 31 })).collect();
        if len % 3 == 1 {
            columns[1..].sort_unstable();
        }
        let (mut expected, mut places) =
            (Vec::from_iter(columns.iter().copied().zip(0..)), Vec::from_iter(0..len));
        expected.sort_by_key(|&(column, _)| column);
        sort_row::<usize>(&mut columns, &mut places, &mut scratch);
        assert_eq!(Vec::from_iter(columns.into_iter().zip(places)), expected);
    }
}
