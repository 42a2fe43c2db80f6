//! The ways in which threads share the arrays that they write.

use std::marker::PhantomData;
use std::ops::Range;

/// Arrays with one item for each row, which a loop hands out piece by piece.
pub(crate) trait Outputs: Sized {
    type Shared: Copy + Sync;

    fn share(self, rows: usize) -> Self::Shared;

    /// # Safety
    /// `rows` lies within those given to `share`, and overlaps no other live piece.
    unsafe fn piece(shared: Self::Shared, rows: Range<usize>) -> Self;
}

#[derive(Clone, Copy)]
pub(crate) struct Address(*mut ());
// SAFETY: only `piece` uses the pointer, for disjoint ranges of items that are `Send`.
unsafe impl Sync for Address {}

impl<T: Send> Outputs for &mut [T] {
    type Shared = Address;

    fn share(self, rows: usize) -> Address {
        Address(self[..rows].as_mut_ptr().cast())
    }

    unsafe fn piece(shared: Address, rows: Range<usize>) -> Self {
        // SAFETY: the caller's promise.
        unsafe { std::slice::from_raw_parts_mut(shared.0.cast::<T>().add(rows.start), rows.len()) }
    }
}

impl Outputs for () {
    type Shared = ();

    fn share(self, _: usize) {}

    unsafe fn piece((): (), _: Range<usize>) {}
}

impl<A: Outputs, B: Outputs> Outputs for (A, B) {
    type Shared = (A::Shared, B::Shared);

    fn share(self, rows: usize) -> Self::Shared {
        (self.0.share(rows), self.1.share(rows))
    }

    unsafe fn piece(shared: Self::Shared, rows: Range<usize>) -> Self {
        // SAFETY: the caller's promise.
        unsafe { (A::piece(shared.0, rows.clone()), B::piece(shared.1, rows)) }
    }
}

/// Any number of arrays, such as the diagonals of a matrix: `count` of them, `stride` apart.
pub(crate) struct Strided<'a, T> {
    start: Address,
    count: usize,
    stride: usize,
    len: usize,
    borrow: PhantomData<&'a mut [T]>,
}

impl<'a, T> Strided<'a, T> {
    pub fn new(arrays: &'a mut [T], stride: usize) -> Self {
        let (start, count) = (Address(arrays.as_mut_ptr().cast()), arrays.len() / stride);
        Self { start, count, stride, len: stride, borrow: PhantomData }
    }

    #[inline]
    pub fn array(&mut self, number: usize) -> &mut [T] {
        assert!(number < self.count);
        // SAFETY: this value has `len` items of each of `count` arrays to itself.
        unsafe {
            std::slice::from_raw_parts_mut(self.start.0.cast::<T>().add(number * self.stride), self.len)
        }
    }
}

impl<T: Send> Outputs for Strided<'_, T> {
    type Shared = (Address, usize, usize);

    fn share(self, rows: usize) -> Self::Shared {
        assert!(rows <= self.len);
        (self.start, self.count, self.stride)
    }

    unsafe fn piece((start, count, stride): Self::Shared, rows: Range<usize>) -> Self {
        let start = Address(start.0.cast::<T>().wrapping_add(rows.start).cast());
        Self { start, count, stride, len: rows.len(), borrow: PhantomData }
    }
}

/// An array that threads cut up among themselves.
pub(crate) struct Pieces<'a, T> {
    start: Address,
    len: usize,
    borrow: PhantomData<fn() -> &'a mut [T]>,
}

impl<'a, T: Send> Pieces<'a, T> {
    pub fn new(array: &'a mut [T]) -> Self {
        Self { start: Address(array.as_mut_ptr().cast()), len: array.len(), borrow: PhantomData }
    }

    /// # Safety
    /// `items` overlaps no other live piece.
    pub unsafe fn take(&self, items: Range<usize>) -> &'a mut [T] {
        assert!(items.start <= items.end && items.end <= self.len);
        // SAFETY: the caller's promise.
        unsafe { <&mut [T]>::piece(self.start, items) }
    }

    /// # Safety
    /// `items` overlaps no live piece from [`take`](Self::take).
    pub unsafe fn read(&self, items: Range<usize>) -> &'a [T]
    where
        T: Sync,
    {
        assert!(items.start <= items.end && items.end <= self.len);
        // SAFETY: the caller's promise.
        unsafe { std::slice::from_raw_parts(self.as_ptr().add(items.start), items.len()) }
    }

    pub fn as_ptr(&self) -> *const T {
        self.start.0.cast()
    }
}

/// Consecutive pieces of `items` with these lengths, as for [`hand_out`](super::Partition::hand_out).
#[inline]
pub(crate) fn cut<T>(
    mut items: &mut [T],
    lengths: impl Iterator<Item = usize>,
) -> impl Iterator<Item = &mut [T]> {
    lengths.map(move |length| items.split_off_mut(..length).expect("the pieces fit the array"))
}
