//! An irregular matrix that fits a core's cache, whose product fetches x by shuffles instead of entry by entry.
//!
//! A *panel* is a *group* of sixteen rows by the 32 columns that two vector registers hold. It is stored as *layers*,
//! each with at most two entries of every row, so that a layer costs two shuffles and two multiplications.
//! The rows keep their order, which spares a small solve the sorting and the scattered stores of slices.

#[cfg(target_arch = "x86_64")]
mod build;

use std::ops::Range;

use super::isa::vectorised;
use super::padded::{GROUP, in_whole_groups};
use super::{Isa, Padded, Real, Scaled};
use crate::host::Buffer;
use crate::parallel::BLOCK;

const HEIGHT: usize = GROUP;
const WIDTH: usize = 2 * HEIGHT;
/// The entries of each row in a layer. They share the loads of x, which outweighs the added zeros.
const DEPTH: usize = 2;
/// What slices cost, in layers: this many for a group, and one for this many entries.
const SLICE_COST: [usize; 2] = [5, 10];
/// Up to this many columns there are too few panels to cost more than slices.
const NARROW: usize = 256;
/// The layers that a second-level cache about holds.
const MOST_LAYERS: usize = 6000;
/// The choice samples one group in so many.
const SAMPLING: usize = 48;

pub(super) struct Panelled<T: Real> {
    rows: usize,
    width: usize,
    /// Where the layers of each group start, and where the last end.
    starts: Buffer<usize>,
    /// Of each layer's panel, which ends within the width.
    first_columns: Buffer<u16>,
    /// Each entry's column within its panel.
    places: Buffer<[[u8; DEPTH]; HEIGHT]>,
    values: Buffer<[[T; HEIGHT]; DEPTH]>,
}

/// What slices would cost for these rows, in layers.
fn cost_of_slices<V: Real>(Scaled { rows: matrix, .. }: &Scaled<'_, V>, rows: Range<usize>) -> usize {
    let entries = matrix.offsets[rows.end] - matrix.offsets[rows.start];
    SLICE_COST[0] * rows.len().div_ceil(HEIGHT) + entries / SLICE_COST[1]
}

impl<T: Real> Panelled<T> {
    /// `None` unless the processor, the precision and the size allow this layout.
    pub fn new<V: Real>(isa: Isa, matrix: &Scaled<'_, V>) -> Option<Self> {
        let mut layout = Self::empty(isa, matrix, cost_of_slices(matrix, 0..matrix.rows.count()))?;
        layout.fill(matrix, MOST_LAYERS).map(|()| layout)
    }

    /// This layout, if it is likely to be faster than slices.
    pub fn if_faster<V: Real>(isa: Isa, matrix: &Scaled<'_, V>) -> Option<Self> {
        let (rows, width) = (matrix.rows.count(), matrix.rows.width);
        // Multigrid's transfers leave their layers so empty that large ones would add to its peak memory.
        if rows != width && rows.max(width) > BLOCK {
            return None;
        }
        if width <= NARROW {
            return Self::new(isa, matrix);
        }
        let groups = rows.div_ceil(HEIGHT);
        let (samples, mut slices) = (groups.div_ceil(SAMPLING), 0);
        let mut sample = Self::empty(isa, matrix, WIDTH * samples)?;
        for first in (0..samples).map(|number| (2 * number + 1) * groups / (2 * samples) * HEIGHT) {
            sample.add_group(matrix, first);
            slices += cost_of_slices(matrix, first..rows.min(first + HEIGHT));
        }
        if sample.layers() > slices || sample.layers() * groups > MOST_LAYERS * samples {
            return None;
        }
        // The sample may have missed the rows that matter.
        let most = (cost_of_slices(matrix, 0..rows) * 5 / 4).min(MOST_LAYERS);
        let mut layout = Self::empty(isa, matrix, most)?;
        layout.fill(matrix, most).map(|()| layout)
    }

    /// Replaces the layers by those of a matrix with the same pattern.
    pub fn refill<V: Real>(&mut self, matrix: &Scaled<'_, V>) -> Option<()> {
        assert!(matrix.rows.count() == self.rows && matrix.rows.width == self.width);
        self.starts.truncate(1);
        self.first_columns.clear();
        self.places.clear();
        self.values.clear();
        self.fill(matrix, MOST_LAYERS)
    }

    fn empty<V: Real>(isa: Isa, Scaled { rows, .. }: &Scaled<'_, V>, room: usize) -> Option<Self> {
        let might_hold = (WIDTH..=u16::MAX.into()).contains(&rows.width)
            && rows.count() <= HEIGHT * MOST_LAYERS
            && (DEPTH..=DEPTH * HEIGHT * MOST_LAYERS).contains(&rows.entries());
        (might_hold && T::IS_SINGLE && isa.is_avx512()).then(|| {
            let mut starts = Buffer::with_capacity(rows.count().div_ceil(HEIGHT) + 1);
            starts.push(0);
            Self {
                rows: rows.count(),
                width: rows.width,
                starts,
                first_columns: Buffer::with_capacity(room),
                places: Buffer::with_capacity(room),
                values: Buffer::with_capacity(room),
            }
        })
    }

    /// `None` if the matrix needs more than `most` layers.
    fn fill<V: Real>(&mut self, matrix: &Scaled<'_, V>, most: usize) -> Option<()> {
        for first in (0..self.rows).step_by(HEIGHT) {
            self.add_group(matrix, first);
            if self.layers() > most {
                return None;
            }
        }
        Some(())
    }

    fn add_group<V: Real>(&mut self, matrix: &Scaled<'_, V>, first: usize) {
        #[cfg(target_arch = "x86_64")]
        // SAFETY: `empty` has checked the instruction set.
        unsafe {
            build::add_group(self, matrix, first)
        };
        #[cfg(not(target_arch = "x86_64"))]
        let _ = (matrix, first);
        self.starts.push(self.layers());
    }

    fn layers(&self) -> usize {
        self.values.len()
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&*self.first_columns) + size_of_val(&*self.places) + size_of_val(&*self.values)
    }

    /// How often a product shuffles x.
    pub fn shuffles(&self) -> usize {
        DEPTH * self.layers()
    }

    /// Sets `y` to these `rows` of A·x. They start at a multiple of sixteen.
    pub fn multiply(&self, isa: Isa, rows: Range<usize>, x: &[T], y: &mut [T]) {
        in_whole_groups(rows, y, |first, y| _ = product(isa, self, first, x, y, None));
    }

    /// y = A·x + `diagonal`·x for a square matrix. Returns x·y.
    #[inline]
    pub fn multiply_padded(&self, isa: Isa, diagonal: T, x: &Padded<T>, y: &mut Padded<T>) -> f64 {
        product(isa, self, 0, x.whole(), y.whole_mut().as_chunks_mut().0, Some(diagonal))
    }
}

vectorised! {
    /// Sets `y` to the groups from number `first`. With a `diagonal`, that multiple of x is added, and the
    /// result is x·y.
    fn product<T, V, W>(
        matrix: &Panelled<T>,
        first: usize,
        x: &[T],
        y: &mut [[T; HEIGHT]],
        diagonal: Option<T>,
    ) -> f64 {
        let (zero, starts) = (W::splat(T::ZERO), &matrix.starts[first..][..y.len() + 1]);
        assert!(W::LANES == HEIGHT && x.len() >= matrix.width);
        assert!(diagonal.is_none() || x.len() >= HEIGHT * (first + y.len()));
        let (mut layer, mut dot) = (starts[0], zero);
        for group in 0..y.len() {
            // SAFETY: `x` is as long as asserted, the layers end within their arrays, and a panel ends
            // within the width.
            unsafe {
                let own = if diagonal.is_some() { W::load(x.as_ptr().add(HEIGHT * (first + group))) } else { zero };
                let mut sums = [W::splat(diagonal.unwrap_or(T::ZERO)).mul(own), zero];
                let end = starts[group + 1];
                while layer < end {
                    let panel = x.as_ptr().add(usize::from(*matrix.first_columns.get_unchecked(layer)));
                    let picked = W::pick(panel, matrix.places.get_unchecked(layer));
                    let values = matrix.values.get_unchecked(layer);
                    for k in 0..DEPTH {
                        sums[k] = W::load(values[k].as_ptr()).mul_add(picked[k], sums[k]);
                    }
                    layer += 1;
                }
                let sum = sums[0].add(sums[1]);
                sum.store(y[group].as_mut_ptr());
                dot = sum.mul_add(own, dot);
            }
        }
        dot.sum().wide()
    }
}
