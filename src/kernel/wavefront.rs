//! All the loops of a CG iteration in one pass through memory.
//!
//! The vectors are updated along a front that runs just far enough ahead of the product, which then
//! finds them in the cache. The rows that another thread's product reads are updated beforehand.

use std::ops::Range;

use super::banded::Banded;
use super::cg_update::{self, CgUpdate, Stretch};
use super::sliced::{Sliced, Upcoming};
use super::window::{Window, around};
use super::{Isa, Real};
use crate::parallel::{BLOCK, Partition, Pieces};

/// A square matrix with an implied unit diagonal, in a layout that goes through the rows in order.
#[derive(Clone, Copy)]
pub(super) enum Ordered<'a, T: Real> {
    Banded(&'a Banded<T>),
    Sliced(&'a Sliced<T>),
}

pub(crate) struct Wavefront<'a, T: Real> {
    matrix: Ordered<'a, T>,
    partition: &'a Partition,
    /// How far from a block its product reads.
    pub(super) reach: usize,
}

impl<'a, T: Real> Wavefront<'a, T> {
    pub(super) fn new(matrix: Ordered<'a, T>, partition: &'a Partition) -> Self {
        let reach = match matrix {
            Ordered::Banded(matrix) => matrix.reach(),
            Ordered::Sliced(matrix) => matrix.reach(),
        };
        Self { matrix, partition, reach }
    }

    /// The whole blocks among a thread's `rows` that no other thread reads.
    fn private(&self, rows: Range<usize>) -> Range<usize> {
        let is_end = |bound| bound == 0 || bound == self.partition.rows();
        let margin = |bound| if is_end(bound) { 0 } else { self.reach.next_multiple_of(BLOCK) };
        let start = rows.end.min(rows.start + margin(rows.start));
        start..start.max(rows.end.saturating_sub(margin(rows.end)))
    }

    /// Applies `update` to x, r and p, and then sets q = A·p. Returns p·q, r·r, r·q and q·q.
    pub fn update_and_multiply(
        &self,
        isa: Isa,
        update: CgUpdate<T>,
        [x, r, p, q]: [&mut [T]; 4],
    ) -> [f64; 4] {
        if self.partition.parts() > 1 {
            self.partition.for_each_part(((&mut *x, &mut *r), &mut *p), |rows, ((x, r), p)| {
                let private = self.private(rows.clone());
                for shared in [rows.start..private.start, private.end..rows.end] {
                    let at = shared.start - rows.start..shared.end - rows.start;
                    let (x, r, p) = (&mut x[at.clone()], &mut r[at.clone()], &mut p[at]);
                    cg_update::apply(isa, Stretch { x, r, p, q: &q[shared] }, update);
                }
            });
        }
        let p = &Pieces::new(p);
        self.partition.sum_in_parts(((x, r), q), |rows, ((x, r), q), add| {
            let (stale, reach, len) = (self.private(rows.clone()), self.reach, self.partition.rows());
            let traversal = Traversal { isa, update, reach, len, rows, stale, x, r, q, p };
            match self.matrix {
                Ordered::Banded(matrix) => traversal.go_through_band(matrix, add),
                Ordered::Sliced(matrix) => traversal.go_through_slices(matrix, add),
            }
        })
    }
}

/// One thread's way through its `rows`.
///
/// All threads hold p. Each writes only its `stale` rows, which are out of the others' reach, and reads
/// only rows within `reach` of its own that are not stale.
struct Traversal<'a, T: Real> {
    isa: Isa,
    update: CgUpdate<T>,
    reach: usize,
    /// The rows of all threads.
    len: usize,
    rows: Range<usize>,
    /// The rows that have yet to be updated.
    stale: Range<usize>,
    x: &'a mut [T],
    r: &'a mut [T],
    q: &'a mut [T],
    p: &'a Pieces<'a, T>,
}

/// The rows of r and q before a [`Stretch`].
type Behind<'a, T> = (&'a [T], &'a mut [T]);

impl<'a, T: Real> Traversal<'a, T> {
    fn local(&self, rows: Range<usize>) -> Range<usize> {
        rows.start - self.rows.start..rows.end - self.rows.start
    }

    /// Takes the first `count` stale rows, which the caller must update.
    fn take_stale(&mut self, count: usize) -> (Behind<'_, T>, Stretch<'_, T>) {
        let rows = self.stale.start..self.stale.end.min(self.stale.start + count);
        let at = self.local(rows.clone());
        self.stale.start = rows.end;
        let (r, q) = (self.r.split_at_mut(at.start), self.q.split_at_mut(at.start));
        // SAFETY: the rows were stale, so no window has them.
        let p = unsafe { self.p.take(rows) };
        ((r.0, q.0), Stretch { r: &mut r.1[..at.len()], q: &q.1[..at.len()], x: &mut self.x[at], p })
    }

    /// Updates what the product of the rows before `end` needs, and returns that part of p.
    fn advance(&mut self, end: usize) -> Window<'a, T> {
        let needed = around(self.rows.start..end.min(self.rows.end), self.reach, self.len);
        if needed.end > self.stale.start {
            let (isa, update) = (self.isa, self.update);
            cg_update::apply(
                isa,
                self.take_stale((needed.end - self.stale.start).next_multiple_of(64)).1,
                update,
            );
        }
        // SAFETY: none of these rows is stale for any thread, and the last `Stretch` is gone.
        Window { first: needed.start, entries: unsafe { self.p.read(needed) } }
    }

    /// Adds the diagonal to a block of q, and returns its share of the sums.
    fn finish(&mut self, block: Range<usize>, p: Window<'_, T>) -> [f64; 4] {
        let at = self.local(block.clone());
        cg_update::add_and_measure(self.isa, &mut self.q[at.clone()], p.rows(block), &self.r[at])
    }

    fn go_through_band(mut self, matrix: &Banded<T>, add: &mut dyn FnMut([f64; 4])) {
        let (isa, update) = (self.isa, self.update);
        for span in matrix.spans(self.rows.clone()) {
            let p = self.advance(span.end.max(0) as usize);
            if self.stale.len() >= BLOCK
                && let Some(interior) = matrix.interior(span.clone(), p)
            {
                let block = span.start as usize..span.end as usize;
                let at = self.local(block.clone());
                let ((r, q), later) = self.take_stale(BLOCK);
                add(cg_update::multiply_and_apply(
                    isa,
                    interior,
                    &mut q[at.clone()],
                    p.rows(block),
                    &r[at],
                    later,
                    update,
                ));
            } else {
                let complete = matrix.add_span(isa, span, p, self.rows.start, self.q);
                Partition::blocks(complete).for_each(|block| add(self.finish(block, p)));
            }
        }
    }

    fn go_through_slices(mut self, matrix: &Sliced<T>, add: &mut dyn FnMut([f64; 4])) {
        for block in Partition::blocks(self.rows.clone()) {
            let (p, at) = (self.advance(block.end), self.local(block.clone()));
            // This product is bound by the core, so memory can meanwhile deliver the next stale block.
            let [x, r, q] =
                [&*self.x, self.r, self.q].map(|own| own[self.local(self.stale.clone())].as_ptr());
            let later = [x, r, q, self.p.as_ptr().wrapping_add(self.stale.start)];
            matrix.multiply_asking(self.isa, block.clone(), p, &mut self.q[at], Upcoming::Vectors(later));
            add(self.finish(block, p));
        }
    }
}
