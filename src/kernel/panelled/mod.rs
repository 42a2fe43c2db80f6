//! An irregular matrix of at most one block, whose product fetches x by shuffles instead of entry by entry.
//!
//! A *panel* is sixteen rows by the 32 columns that two vector registers hold. It is stored as *layers*,
//! each with at most two entries of every row, so that a layer costs two shuffles and two multiplications.
//! The rows keep their order, which spares a small solve the sorting and the scattered stores of slices.

#[cfg(target_arch = "x86_64")]
mod build;

use super::isa::vectorised;
use super::padded::{GROUP, MARGIN};
use super::{Isa, Padded, Real, Scaled};
use crate::parallel::{BLOCK, Buffer, with_scratch};

const HEIGHT: usize = GROUP;
const WIDTH: usize = 2 * HEIGHT;
/// The entries of each row in a layer. They share the loads of x, which outweighs the added zeros.
const DEPTH: usize = 2;
/// What slices cost, in layers: this many for every sixteen rows, and one for this many entries.
const SLICE_COST: [usize; 2] = [4, 10];
/// Up to this many columns there are too few panels to cost more than slices.
const NARROW: usize = 256;

pub(super) struct Panelled<T: Real> {
    rows: usize,
    width: usize,
    /// Where the layers of each sixteen rows end.
    ends: Buffer<usize>,
    /// Of each layer's panel.
    first_columns: Buffer<u16>,
    /// The low byte of each entry's column.
    places: Buffer<[[u8; HEIGHT]; DEPTH]>,
    values: Buffer<[[T; HEIGHT]; DEPTH]>,
}

impl<T: Real> Panelled<T> {
    /// `None` unless the processor, the precision and the size allow this layout.
    pub fn new<V: Real>(isa: Isa, matrix: &Scaled<'_, V>) -> Option<Self> {
        let mut layout = Self::empty(isa, matrix, matrix.rows.entries() / 8)?;
        layout.fill(matrix);
        Some(layout)
    }

    /// Whether this layout is possible and likely to be faster than slices, to judge by the middle rows.
    pub fn pays<V: Real>(isa: Isa, matrix: &Scaled<'_, V>) -> bool {
        if matrix.rows.width <= NARROW {
            return Self::can_hold(isa, matrix);
        }
        let Some(mut sample) = Self::empty(isa, matrix, WIDTH) else { return false };
        let (offsets, first) = (matrix.rows.offsets, sample.rows / 2);
        sample.add_rows(matrix, first);
        let entries = offsets[sample.rows.min(first + HEIGHT)] - offsets[first];
        sample.layers() <= SLICE_COST[0] + entries / SLICE_COST[1]
    }

    fn can_hold<V: Real>(isa: Isa, Scaled { rows, .. }: &Scaled<'_, V>) -> bool {
        let is_small =
            rows.count().max(rows.width) <= BLOCK && (DEPTH..=BLOCK * BLOCK).contains(&rows.entries());
        is_small && T::IS_SINGLE && isa.is_avx512()
    }

    fn empty<V: Real>(isa: Isa, matrix: &Scaled<'_, V>, room: usize) -> Option<Self> {
        Self::can_hold(isa, matrix).then(|| Self {
            rows: matrix.rows.count(),
            width: matrix.rows.width,
            ends: Buffer::with_capacity(matrix.rows.count().div_ceil(HEIGHT)),
            first_columns: Buffer::with_capacity(room),
            places: Buffer::with_capacity(room),
            values: Buffer::with_capacity(room),
        })
    }

    /// Replaces the layers by those of a matrix with the same pattern.
    pub fn fill<V: Real>(&mut self, matrix: &Scaled<'_, V>) {
        assert!(matrix.rows.count() == self.rows && matrix.rows.width == self.width);
        self.ends.clear();
        self.first_columns.clear();
        self.places.clear();
        self.values.clear();
        (0..self.rows).step_by(HEIGHT).for_each(|first| self.add_rows(matrix, first));
    }

    fn add_rows<V: Real>(&mut self, matrix: &Scaled<'_, V>, first: usize) {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: `empty` has checked the instruction set and the size.
        unsafe {
            build::add_rows(self, matrix, first)
        };
        #[cfg(not(target_arch = "x86_64"))]
        let _ = (matrix, first);
        self.ends.push(self.layers());
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&*self.first_columns) + size_of_val(&*self.places) + size_of_val(&*self.values)
    }

    /// How often a product shuffles x.
    pub fn shuffles(&self) -> usize {
        DEPTH * self.layers()
    }

    fn layers(&self) -> usize {
        self.values.len()
    }

    /// y = A·x.
    pub fn multiply(&self, isa: Isa, x: &[T], y: &mut [T]) {
        with_scratch(self.width.next_multiple_of(WIDTH), |whole_x| {
            whole_x[..self.width].copy_from_slice(&x[..self.width]);
            with_scratch(self.rows.next_multiple_of(HEIGHT), |whole_y| {
                product(isa, self, whole_x, whole_y, None);
                y.copy_from_slice(&whole_y[..self.rows]);
            });
        });
    }

    /// y = A·x + `diagonal`·x for a square matrix. Returns x·y.
    #[inline]
    pub fn multiply_padded(&self, isa: Isa, diagonal: T, x: &Padded<T>, y: &mut Padded<T>) -> f64 {
        product(isa, self, &x.with_margins()[MARGIN..], y.whole_mut(), Some(diagonal))
    }
}

vectorised! {
    /// `x` and `y` run on to the end of their last panel. With a `diagonal`, that multiple of x is added,
    /// and the result is x·y.
    fn product<T, V, W>(matrix: &Panelled<T>, x: &[T], y: &mut [T], diagonal: Option<T>) -> f64 {
        assert!(W::LANES == HEIGHT && x.len() >= matrix.width.next_multiple_of(WIDTH));
        assert!(y.len() == HEIGHT * matrix.ends.len() && (diagonal.is_none() || x.len() >= y.len()));
        let (zero, mut layer) = (W::splat(T::ZERO), 0);
        let mut dot = zero;
        for (first, &end) in (0..).step_by(HEIGHT).zip(matrix.ends.iter()) {
            // SAFETY: the lengths are as asserted, the layers end within their arrays, and a panel starts
            // below the width.
            unsafe {
                let own = if diagonal.is_some() { W::load(x.as_ptr().add(first)) } else { zero };
                let mut sums = [W::splat(diagonal.unwrap_or(T::ZERO)).mul(own), zero];
                while layer < end {
                    let panel = x.as_ptr().add(usize::from(*matrix.first_columns.get_unchecked(layer)));
                    let entries = matrix.places.get_unchecked(layer).iter().zip(matrix.values.get_unchecked(layer));
                    for (sum, (places, values)) in sums.iter_mut().zip(entries) {
                        *sum = W::load(values.as_ptr()).mul_add(W::pick(panel, places), *sum);
                    }
                    layer += 1;
                }
                let sum = sums[0].add(sums[1]);
                sum.store(y.as_mut_ptr().add(first));
                dot = sum.mul_add(own, dot);
            }
        }
        dot.sum().wide()
    }
}
