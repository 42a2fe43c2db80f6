//! The dense fronts of a multifrontal Cholesky factorisation.
//!
//! A front is the lower triangle of a symmetric matrix, cut into strips of rows. Each column of a strip is one
//! cache line, and a strip's lines are consecutive. That is the form in which a register-blocked product wants
//! both its operands, so nothing is ever packed or copied. The pivot columns are the *panel*, which stays as
//! part of L. The other columns are the *update*, which the parent front takes in.
//!
//! Below the last strip lies one more, of random *probes* g. Elimination treats them like any other rows, and so
//! turns them into L⁻¹·g, whose size tells how much rounding noise each pivot has gathered.

mod assemble;
mod eliminate;
mod product;
mod substitute;
#[cfg(test)]
mod tests;

use std::marker::PhantomData;
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use bytemuck::{Pod, Zeroable};

pub(crate) use assemble::Child;
pub(crate) use eliminate::Pivoting;
pub(crate) use substitute::{backward, forward};

use super::{Isa, Real};
use crate::parallel::Team;

/// A cache line of `f32` or `f64`.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(64))]
pub(crate) struct Line([u8; 64]);

/// The rows in a strip.
pub(crate) const fn height<T>() -> usize {
    size_of::<Line>() / size_of::<T>()
}

/// The size of a front. Its pivots are its first rows.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(crate) struct Shape {
    pub pivots: usize,
    pub rows: usize,
}

impl Shape {
    #[inline(always)]
    pub fn strips<T>(self) -> usize {
        self.rows.div_ceil(height::<T>())
    }

    /// The lines of the panel before this strip.
    #[inline(always)]
    fn panel_start<T>(self, strip: usize) -> usize {
        let triangular = strip.min(self.pivots / height::<T>());
        triangular * (triangular + 1) / 2 * height::<T>() + (strip - triangular) * self.pivots
    }

    #[inline(always)]
    pub fn panel_lines<T>(self) -> usize {
        self.panel_start::<T>(self.strips::<T>())
    }

    /// The lines of the update before this strip. The probes come first.
    #[inline(always)]
    fn update_start<T>(self, strip: usize) -> usize {
        let before = strip.saturating_sub(self.pivots / height::<T>());
        self.rows + before * (before + 1) / 2 * height::<T>() - before * (self.pivots % height::<T>())
    }

    /// The last strip ends at the last column. There is a line to spare, because the parent reads a little past each strip.
    #[inline(always)]
    pub fn update_lines<T>(self) -> usize {
        let padding = self.strips::<T>() * height::<T>() - self.rows;
        self.update_start::<T>(self.strips::<T>()) - padding + 1
    }
}

/// The threads that share the work on one front.
#[derive(Clone, Copy)]
pub(crate) struct Crew<'a> {
    pub team: &'a Team,
    pub threads: usize,
}

impl Crew<'_> {
    /// Calls `work` on pieces of `strips` that are `step` long, the last and widest first. `lines` is about how
    /// many operations on lines all of them take.
    #[inline]
    fn share(self, strips: Range<usize>, step: usize, lines: usize, work: impl Fn(Range<usize>) + Sync) {
        const LEAST_LINES_PER_THREAD: usize = 20_000;
        let pieces = strips.len().div_ceil(step);
        let piece = |number: usize| {
            let end = strips.end - number * step;
            work(end.saturating_sub(step).max(strips.start)..end);
        };
        let threads = self.threads.min(pieces).min(lines / LEAST_LINES_PER_THREAD);
        if threads <= 1 {
            return (0..pieces).for_each(piece);
        }
        let next = AtomicUsize::new(0);
        let take = || Some(next.fetch_add(1, Ordering::Relaxed)).filter(|&number| number < pieces);
        self.team.run(threads, &|_| std::iter::from_fn(take).for_each(piece));
    }
}

/// A front in the making.
pub(crate) struct Front<'a, T> {
    isa: Isa,
    crew: Crew<'a>,
    strips: Strips<T>,
    borrow: PhantomData<&'a mut [Line]>,
}

impl<'a, T: Real> Front<'a, T> {
    pub fn new(
        isa: Isa,
        crew: Crew<'a>,
        shape: Shape,
        panel: &'a mut [Line],
        update: &'a mut [Line],
    ) -> Self {
        assert!(0 < shape.pivots && shape.pivots <= shape.rows && shape.rows < 1 << 31);
        assert!(panel.len() == shape.panel_lines::<T>() && update.len() == shape.update_lines::<T>());
        let strips = Strips { shape, panel: panel.as_mut_ptr().cast(), update: update.as_mut_ptr().cast() };
        Self { isa, crew, strips, borrow: PhantomData }
    }
}

/// The memory of a [`Front`], for threads that each write strips of their own.
#[derive(Clone, Copy)]
struct Strips<T> {
    shape: Shape,
    panel: *mut T,
    update: *mut T,
}

// SAFETY: `Crew::share` gives each strip to one thread, and no step reads what another thread writes in it.
unsafe impl<T: Real> Sync for Strips<T> {}

impl<T: Real> Strips<T> {
    /// The number of the strip of probes.
    #[inline(always)]
    fn probes(self) -> usize {
        self.shape.strips::<T>()
    }

    /// The address that, plus the number of a pivot column, is that column's line in this strip.
    #[inline(always)]
    fn panel<X>(self, strip: usize) -> *mut X {
        if strip == self.probes() {
            return self.update.cast();
        }
        self.panel.cast::<X>().wrapping_add(self.shape.panel_start::<T>(strip))
    }

    /// The same for the other columns.
    #[inline(always)]
    fn update<X>(self, strip: usize) -> *mut X {
        if strip == self.probes() {
            return self.update.cast();
        }
        self.update.cast::<X>().wrapping_add(self.shape.update_start::<T>(strip) - self.shape.pivots)
    }
}

/// Calls `function::<T, X>`, where `X` is whichever of the vectors `V` and `W` fills a line.
macro_rules! on_lines {
    ($function:ident::<$T:ident, $V:ident, $W:ident>($($argument:expr),*)) => {
        if $T::IS_SINGLE { $function::<$T, $W>($($argument),*) } else { $function::<$T, $V>($($argument),*) }
    };
}
use on_lines;

/// `from − what`.
#[inline(always)]
fn minus<X: super::simd::Vector>(from: X, what: X) -> X {
    X::splat(-X::Scalar::ONE).mul_add(what, from)
}
