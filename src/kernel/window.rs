//! The part of a vector that a product may read while other rows are still being written.

use std::ops::Range;

#[derive(Clone, Copy)]
pub(super) struct Window<'a, T> {
    /// The row of `entries[0]`.
    pub first: usize,
    pub entries: &'a [T],
}

impl<'a, T> Window<'a, T> {
    pub fn whole(entries: &'a [T]) -> Self {
        Self { first: 0, entries }
    }

    pub fn rows(&self, rows: Range<usize>) -> &'a [T] {
        &self.entries[rows.start - self.first..rows.end - self.first]
    }

    /// Where row 0 would be. Panics unless the window has all of `rows`.
    #[inline(always)]
    pub fn origin(&self, rows: Range<usize>) -> *const T {
        assert!(rows.is_empty() || (self.first <= rows.start && rows.end <= self.first + self.entries.len()));
        self.entries.as_ptr().wrapping_sub(self.first)
    }
}

/// The rows of a vector of length `len` that lie within `reach` of `rows`.
#[inline(always)]
pub(super) fn around(rows: Range<usize>, reach: usize, len: usize) -> Range<usize> {
    rows.start.saturating_sub(reach)..len.min(rows.end + reach)
}
