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
