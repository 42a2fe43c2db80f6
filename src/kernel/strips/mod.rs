//! An irregular matrix that fits a core's cache, whose product broadcasts x instead of gathering it.
//!
//! A *strip* is the part of a column in a *group* of eight consecutive rows, zeros included. It costs one
//! broadcast and one multiplication, about what a slice pays for two entries. The rows keep their order, and
//! need no scattered stores. The zeros make strips too large to be read from memory.

mod build;
mod choice;

use std::ops::Range;

use super::isa::vectorised;
use super::padded::in_whole_groups;
use super::{Isa, Padded, Real, Scaled};
use crate::host::Buffer;

const HEIGHT: usize = 8;
/// Strips that go into separate sums, to hide the latency of the additions. Zeros fill a group's last bundle.
const BUNDLE: usize = 4;
/// About what a second-level cache holds.
const MOST_BYTES: usize = 1_000_000;

pub(super) struct Strips<T: Real> {
    width: usize,
    /// Where the bundles of each group start, and where the last end.
    starts: Buffer<usize>,
    columns: Buffer<u16>,
    values: Buffer<[T; HEIGHT]>,
}

impl<T: Real> Strips<T> {
    const MOST: usize = MOST_BYTES / size_of::<[T; HEIGHT]>();

    /// `None` if the matrix is too large for this layout.
    pub fn new<V: Real>(matrix: &Scaled<'_, V>) -> Option<Self> {
        let padding = BUNDLE * matrix.rows.count().div_ceil(HEIGHT);
        Self::within(matrix, matrix.rows.entries() + padding)
    }

    /// Whether the sizes alone leave hope. This also keeps the columns within sixteen bits.
    fn might_hold<V: Real>(Scaled { rows, .. }: &Scaled<'_, V>) -> bool {
        const { assert!(Self::MOST <= 1 << u16::BITS) };
        rows.count().max(rows.width).max(rows.entries() / HEIGHT) <= Self::MOST
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&*self.columns) + size_of_val(&*self.values)
    }

    pub fn count(&self) -> usize {
        self.values.len()
    }

    /// Sets `y` to these `rows` of A·x. They start at a multiple of eight.
    pub fn multiply(&self, isa: Isa, rows: Range<usize>, x: &[T], y: &mut [T]) {
        in_whole_groups(rows, y, |first, y| _ = product(isa, self, first, x, y, None));
    }

    /// y = A·x + `diagonal`·x for a square matrix. Returns x·y.
    #[inline]
    pub fn multiply_padded(&self, isa: Isa, diagonal: T, x: &Padded<T>, y: &mut Padded<T>) -> f64 {
        let (y, padding) = y.whole_mut().as_chunks_mut().0.split_at_mut(self.starts.len() - 1);
        if let Some(padding) = padding.first_mut() {
            *padding = [T::ZERO; HEIGHT];
        }
        product(isa, self, 0, x.whole(), y, Some(diagonal))
    }
}

/// The product is bound by its loads, and has time for shifts.
#[inline(always)]
fn in_one_load(columns: &[u16; BUNDLE]) -> [usize; BUNDLE] {
    let word: u64 = bytemuck::cast(*columns);
    let shifts = if cfg!(target_endian = "little") { [0, 16, 32, 48] } else { [48, 32, 16, 0] };
    shifts.map(|shift| usize::from((word >> shift) as u16))
}

vectorised! {
    /// Sets `y` to the groups from number `first`. With a `diagonal`, that multiple of x is
    /// added, and the result is x·y.
    fn product<T, V>(
        matrix: &Strips<T>,
        first: usize,
        x: &[T],
        y: &mut [[T; HEIGHT]],
        diagonal: Option<T>,
    ) -> f64 {
        let (zero, starts) = (V::splat(T::ZERO), &matrix.starts[first..=first + y.len()]);
        assert!(x.len() >= matrix.width && (diagonal.is_none() || x.len() >= HEIGHT * (first + y.len())));
        let (columns, values) = (matrix.columns.as_chunks::<BUNDLE>().0, matrix.values.as_chunks::<BUNDLE>().0);
        let (mut bundle, mut dot) = (starts[0], zero);
        for (number, y) in y.iter_mut().enumerate() {
            // SAFETY: `x` is as long as asserted, the bundles end within their arrays, and their columns
            // are below the width.
            unsafe {
                let own = if diagonal.is_some() { V::load(x.as_ptr().add(HEIGHT * (first + number))) } else { zero };
                let mut sums = [V::splat(diagonal.unwrap_or(T::ZERO)).mul(own), zero, zero, zero];
                while bundle < starts[number + 1] {
                    let strips = in_one_load(columns.get_unchecked(bundle)).into_iter().zip(values.get_unchecked(bundle));
                    for (sum, (column, values)) in sums.iter_mut().zip(strips) {
                        *sum = V::load(values.as_ptr()).mul_add(V::splat(*x.get_unchecked(column)), *sum);
                    }
                    bundle += 1;
                }
                let sum = sums[0].add(sums[1]).add(sums[2].add(sums[3]));
                sum.store(y.as_mut_ptr());
                dot = sum.mul_add(own, dot);
            }
        }
        dot.sum().wide()
    }
}
