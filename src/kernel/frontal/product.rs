//! The product that does nearly all the arithmetic: C −= A·Bᵀ, where A and B are strips of the panel.

use std::ops::Range;

use super::{Strips, minus};
use crate::kernel::Real;
use crate::kernel::simd::Vector;

/// The strips that are updated together. With eight columns, their sums fill 24 of AVX-512's registers.
pub(super) const GROUP: usize = 3;

/// Subtracts the products of the pivot columns `depth` from `columns` of the strips `own`, down from the diagonal.
///
/// # Safety
/// `own` is at most [`GROUP`] strips of the front, which no other thread uses in `columns`. Those are all pivots or
/// all not, and come after `depth`, where no thread writes.
#[inline(always)]
pub(super) unsafe fn subtract_products<T: Real, X: Vector<Scalar = T>>(
    front: Strips<T>,
    own: Range<usize>,
    columns: Range<usize>,
    depth: Range<usize>,
) {
    let width = if X::IS_AVX512 { 8 } else { 4 };
    let (mut left, mut targets) = ([std::ptr::null(); GROUP], [std::ptr::null_mut(); GROUP]);
    for (k, strip) in own.clone().enumerate() {
        left[k] = front.panel::<X>(strip).wrapping_add(depth.start).cast_const();
        targets[k] =
            if columns.start < front.shape.pivots { front.panel::<X>(strip) } else { front.update(strip) };
    }
    let end = columns.end.min(own.end * X::LANES);
    let mut first = columns.start / width * width;
    while first < end {
        let diagonal = first / X::LANES;
        let right = front.panel::<X>(diagonal).wrapping_add(depth.start).cast::<T>();
        let tile = Tile {
            right: right.wrapping_add(first % X::LANES),
            depth: depth.len(),
            first,
            columns: columns.start..end,
        };
        let above = diagonal.saturating_sub(own.start);
        let (left, targets) = (&left[above..own.len()], &targets[above..own.len()]);
        // SAFETY: the caller's promise, and the strips that end before these columns are left out.
        unsafe {
            match left.len() {
                _ if !X::IS_AVX512 => {
                    for k in 0..left.len() {
                        tile.subtract::<X, 1, 4>(&left[k..], &targets[k..]);
                    }
                }
                1 => tile.subtract::<X, 1, 8>(left, targets),
                2 => tile.subtract::<X, 2, 8>(left, targets),
                _ => tile.subtract::<X, 3, 8>(left, targets),
            }
        }
        first += width;
    }
}

/// A few columns from `first` on, of which only those in `columns` are written.
struct Tile<T> {
    /// Their rows in the panel.
    right: *const T,
    depth: usize,
    first: usize,
    columns: Range<usize>,
}

impl<T: Real> Tile<T> {
    /// # Safety
    /// `left` and `right` have `depth` lines, and `targets` have the columns that are written.
    #[inline(always)]
    unsafe fn subtract<X: Vector<Scalar = T>, const STRIPS: usize, const WIDTH: usize>(
        &self,
        left: &[*const X],
        targets: &[*mut X],
    ) {
        let (left, targets) = (&left[..STRIPS], &targets[..STRIPS]);
        let mut sums = [[X::zeroed(); STRIPS]; WIDTH];
        // SAFETY: the caller's promise.
        unsafe {
            for k in 0..self.depth {
                let mut lines = [X::zeroed(); STRIPS];
                for strip in 0..STRIPS {
                    lines[strip] = *left[strip].add(k);
                }
                for (column, sums) in sums.iter_mut().enumerate() {
                    let factor = X::splat(*self.right.add(k * X::LANES + column));
                    for strip in 0..STRIPS {
                        sums[strip] = lines[strip].mul_add(factor, sums[strip]);
                    }
                }
            }
            for (column, sums) in sums.iter().enumerate() {
                if self.columns.contains(&(self.first + column)) {
                    for strip in 0..STRIPS {
                        let line = targets[strip].add(self.first + column);
                        *line = minus(*line, sums[strip]);
                    }
                }
            }
        }
    }
}
