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
