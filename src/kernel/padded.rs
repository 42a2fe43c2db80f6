//! A vector with zeros at both ends, so that the loops of a small system meet no edge and no tail.

use std::ops::{Deref, DerefMut, Range};

use super::Real;
use crate::host::Buffer;

/// [`Padded::whole`] is a multiple of this long.
pub(super) const GROUP: usize = 16;
/// The zeros before and after [`Padded::whole`].
pub(super) const MARGIN: usize = 32;

/// Lets `write(first group, groups)`, which knows no tails, set the `rows` in a vector `y` without padding.
#[inline]
pub(super) fn in_whole_groups<T: Real, const HEIGHT: usize>(
    rows: Range<usize>,
    y: &mut [T],
    write: impl Fn(usize, &mut [[T; HEIGHT]]),
) {
    let (whole, tail) = y.as_chunks_mut();
    write(rows.start / HEIGHT, whole);
    if !tail.is_empty() {
        let mut last = [[T::ZERO; HEIGHT]];
        write(rows.end / HEIGHT, &mut last);
        tail.copy_from_slice(&last[0][..tail.len()]);
    }
}

/// Dereferences to the entries alone.
pub(crate) struct Padded<T: Real> {
    /// Both margins and the whole groups between them.
    buffer: Buffer<T>,
    len: usize,
}

impl<T: Real> Padded<T> {
    pub fn zeroed(len: usize) -> Self {
        Self { buffer: Buffer::zeroed(len.next_multiple_of(GROUP) + 2 * MARGIN), len }
    }

    /// The entries, and zeros up to the end of their last group.
    #[inline]
    pub fn whole(&self) -> &[T] {
        &self.buffer[MARGIN..self.buffer.len() - MARGIN]
    }

    /// For loops that take zeros to zeros.
    #[inline]
    pub fn whole_mut(&mut self) -> &mut [T] {
        let end = self.buffer.len() - MARGIN;
        &mut self.buffer[MARGIN..end]
    }

    #[inline]
    pub(super) fn with_margins(&self) -> &[T] {
        &self.buffer
    }

    /// Restores the zeros, which a loop with an infinite factor turns into NaN.
    pub fn clear_padding(&mut self) {
        let len = self.len;
        self.whole_mut()[len..].fill(T::ZERO);
    }
}

impl<T: Real> Deref for Padded<T> {
    type Target = [T];

    #[inline]
    fn deref(&self) -> &[T] {
        &self.buffer[MARGIN..MARGIN + self.len]
    }
}

impl<T: Real> DerefMut for Padded<T> {
    #[inline]
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.buffer[MARGIN..MARGIN + self.len]
    }
}
