//! Eliminating the pivots of a front, a block of columns at a time.
//!
//! A tile on the diagonal ends up with L below its diagonal, Lᵀ above, and the reciprocals of L's diagonal on it.

use std::ops::Range;

use super::product::{GROUP, subtract_products};
use super::{Front, Strips, height, minus, on_lines};
use crate::kernel::Real;
use crate::kernel::isa::vectorised;
use crate::kernel::simd::Vector;

/// The columns of a block. A group of its strips stays in the first-level cache.
const BLOCK: usize = 128;

/// What to do about small pivots. The *growth* of pivot k estimates ‖v‖², where v is L⁻ᵀ·eₖ scaled to vₖ = 1.
pub(crate) struct Pivoting<'a> {
    /// A pivot above this times its growth is taken as it is.
    pub sound: f64,
    /// From the column, the pivot and its growth, the pivot to use. An infinite one makes the column zero.
    pub judge: &'a mut dyn FnMut(usize, f64, f64) -> f64,
}

impl<T: Real> Front<'_, T> {
    /// Turns the panel into columns of L, and subtracts their products from the update.
    pub fn eliminate(&mut self, pivoting: &mut Pivoting<'_>) {
        let (isa, front, shape) = (self.isa, self.strips, self.strips.shape);
        for start in (0..shape.pivots).step_by(BLOCK) {
            let block = start..shape.pivots.min(start + BLOCK);
            factorise_diagonal::<T>(isa, front, block.clone(), pivoting);
            let below = block.end.div_ceil(height::<T>())..front.probes();
            let lines = below.len() * block.len() * block.len() / 2;
            self.crew.share(below, GROUP, lines, |own| solve_below::<T>(isa, front, own, block.clone()));
            if block.end < shape.rows {
                let trailing = block.end / height::<T>()..front.probes() + 1;
                let lines = trailing.len() * block.len() * (shape.rows - block.end) / 2;
                self.crew.share(trailing, GROUP, lines, |own| {
                    update_trailing::<T>(isa, front, own, block.clone())
                });
            }
        }
    }
}

vectorised! {
    /// Finishes the block's columns in its own strips and in the probes.
    fn factorise_diagonal<T, V, W>(front: Strips<T>, block: Range<usize>, pivoting: &mut Pivoting<'_>) {
        let end = block.end.div_ceil(height::<T>());
        for start in block.clone().step_by(height::<T>()) {
            let (tile, strip) = (start..block.end.min(start + height::<T>()), start / height::<T>());
            if start > block.start {
                for own in [strip..strip + 1, front.probes()..front.probes() + 1] {
                    // SAFETY: one thread works on the front, and these are pivot columns after the depth.
                    unsafe { on_lines!(subtract_products::<T, V, W>(front, own, tile.clone(), block.start..start)) };
                }
            }
            // SAFETY: one thread works on the front, and the strips are below the tile.
            unsafe {
                on_lines!(factorise_tile::<T, V, W>(front, tile.clone(), pivoting));
                for first in (strip + 1..end).step_by(GROUP) {
                    on_lines!(solve_tile::<T, V, W>(front, first..end.min(first + GROUP), tile.clone(), block.start));
                }
            }
        }
    }
}

vectorised! {
    /// Finishes the block's columns in a group of strips below it.
    fn solve_below<T, V, W>(front: Strips<T>, own: Range<usize>, block: Range<usize>) {
        for start in block.clone().step_by(height::<T>()) {
            let tile = start..block.end.min(start + height::<T>());
            // SAFETY: this thread has the strips, and the block's own are finished.
            unsafe { on_lines!(solve_tile::<T, V, W>(front, own.clone(), tile, block.start)) };
        }
    }
}

vectorised! {
    /// Subtracts the block's products from all later columns of a group of strips.
    fn update_trailing<T, V, W>(front: Strips<T>, own: Range<usize>, block: Range<usize>) {
        for columns in [block.end..front.shape.pivots, front.shape.pivots..front.shape.rows] {
            if !columns.is_empty() {
                // SAFETY: this thread has the strips, and the block's columns are finished.
                unsafe { on_lines!(subtract_products::<T, V, W>(front, own.clone(), columns, block.clone())) };
            }
        }
    }
}

/// # Safety
/// `tile` is the pivot columns that cross one strip's diagonal. No other thread uses that strip or the probes.
#[inline(always)]
unsafe fn factorise_tile<T: Real, X: Vector<Scalar = T>>(
    front: Strips<T>,
    tile: Range<usize>,
    pivoting: &mut Pivoting<'_>,
) {
    // SAFETY: the caller's promise.
    let [lines, probes] = [tile.start / X::LANES, front.probes()].map(|strip| unsafe {
        std::slice::from_raw_parts_mut(front.panel::<X>(strip).add(tile.start), tile.len().min(X::LANES))
    });
    let mut reciprocals = X::zeroed();
    for column in 0..lines.len() {
        let (mut sum, mut probe_sum) = (X::zeroed(), X::zeroed());
        for (line, probe) in lines[..column].iter().zip(&*probes) {
            let factor = X::splat(line.lanes()[column]);
            (sum, probe_sum) = (line.mul_add(factor, sum), probe.mul_add(factor, probe_sum));
        }
        let (line, probe) = (minus(lines[column], sum), minus(probes[column], probe_sum));
        let growth = 1.0 + probe.mul(probe).sum().wide() / X::LANES as f64;
        let mut pivot = line.lanes()[column].wide();
        let is_sound = pivot > pivoting.sound * growth;
        if !is_sound {
            pivot = (pivoting.judge)(tile.start + column, pivot, growth);
        }
        let reciprocal = T::of(pivot.sqrt().recip());
        reciprocals.lanes_mut()[column] = reciprocal;
        (lines[column], probes[column]) = (line.mul(X::splat(reciprocal)), probe.mul(X::splat(reciprocal)));
    }
    for column in 0..lines.len() {
        let (earlier, line) = lines.split_at_mut(column);
        let line = line[0].lanes_mut();
        earlier.iter().zip(&mut *line).for_each(|(earlier, above)| *above = earlier.lanes()[column]);
        line[column] = reciprocals.lanes()[column];
    }
}

/// Finishes the columns `tile` of the strips `own`, given the block's columns from `block_start` up to them.
///
/// # Safety
/// `own` is a group of strips below the tile, which no other thread uses, and no thread writes the tile's own strip.
#[inline(always)]
unsafe fn solve_tile<T: Real, X: Vector<Scalar = T>>(
    front: Strips<T>,
    own: Range<usize>,
    tile: Range<usize>,
    block_start: usize,
) {
    // SAFETY: the caller's promise.
    unsafe {
        if tile.start > block_start {
            subtract_products::<T, X>(front, own.clone(), tile.clone(), block_start..tile.start);
        }
        match own.len() {
            1 => substitute::<T, X, 1>(front, own.start, tile),
            2 => substitute::<T, X, 2>(front, own.start, tile),
            _ => substitute::<T, X, GROUP>(front, own.start, tile),
        }
    }
}

/// # Safety
/// As for [`solve_tile`], with the strips from `first` on.
#[inline(always)]
unsafe fn substitute<T: Real, X: Vector<Scalar = T>, const STRIPS: usize>(
    front: Strips<T>,
    first: usize,
    tile: Range<usize>,
) {
    let strips: [*mut X; STRIPS] =
        std::array::from_fn(|k| front.panel::<X>(first + k).wrapping_add(tile.start));
    // SAFETY: the caller's promise.
    unsafe {
        let diagonal = front.panel::<X>(tile.start / X::LANES).add(tile.start);
        for column in 0..tile.len() {
            let row = diagonal.add(column).cast::<T>();
            let mut sums = [X::zeroed(); STRIPS];
            for earlier in 0..column {
                let factor = X::splat(*row.add(earlier));
                for (sum, strip) in sums.iter_mut().zip(strips) {
                    *sum = (*strip.add(earlier)).mul_add(factor, *sum);
                }
            }
            for (sum, strip) in sums.into_iter().zip(strips) {
                *strip.add(column) = minus(*strip.add(column), sum).mul(X::splat(*row.add(column)));
            }
        }
    }
}
