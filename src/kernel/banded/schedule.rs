//! The order in which a product takes the diagonals.
//!
//! Memory is fastest for a few long streams, so the rows go in *spans*, and a span in *sweeps* of a
//! few diagonals each. A sweep also adds the mirror images of its diagonals, to rows that lie its
//! *lead* further on, while their values are still in the cache.
//!
//! Spans start on multiples of their length, and a thread also goes through those before its rows
//! that reach into them. So the order of each row's sum does not depend on the threads.

use std::ops::Range;

use super::TILE;
use crate::kernel::Isa;
use crate::parallel::BLOCK;

/// More streams than this overtax the prefetchers, unless the processor fetches far ahead.
const DIAGONALS_IN_A_SWEEP: usize = 6;
/// Up to this many diagonals make one sweep however far apart they lie, which spares passes over y.
const FEW_DIAGONALS: usize = 4;
/// The values of this many rows of a sweep stay in the second-level cache.
const REACH: u32 = 4096;
const LONG_SPAN: usize = 16 * BLOCK;

/// `y[i] += values[start + i] * x[i + shift]`.
#[derive(Clone, Copy)]
pub(super) struct Term {
    pub shift: isize,
    pub start: isize,
}

/// A stored diagonal: column minus row, and where its value for row 0 stands.
#[derive(Clone, Copy)]
pub(super) struct Diagonal {
    pub offset: u32,
    pub start: usize,
}

pub(super) struct Sweep {
    /// The terms for the span's own rows, by rising shift.
    pub here: Range<usize>,
    /// The terms for the rows `lead` further on, by rising shift. Empty if there is no lead.
    pub ahead: Range<usize>,
    /// A multiple of [`TILE`].
    pub lead: isize,
}

#[derive(Default)]
pub(super) struct Schedule {
    pub terms: Vec<Term>,
    /// By falling lead, so the first is the first to write every row. [`new`](Self::new) makes at least one.
    pub sweeps: Vec<Sweep>,
    /// See [`Isa::fetches_far_ahead`].
    pub far_ahead: bool,
    /// How many rows ahead a product asks for its streams.
    pub lookahead: usize,
    /// The largest offset.
    pub reach: usize,
    /// How many diagonals are read.
    pub diagonals: usize,
}

impl Schedule {
    /// The diagonals come by rising offset.
    pub fn new(diagonals: &[Diagonal]) -> Self {
        let far_ahead = Isa::active().fetches_far_ahead();
        let mut schedule = Self {
            terms: Vec::with_capacity(2 * diagonals.len()),
            sweeps: Vec::new(),
            far_ahead,
            lookahead: if far_ahead { 16 * TILE } else { 2 * TILE },
            reach: diagonals.last().map_or(0, |last| last.offset as usize),
            diagonals: diagonals.len(),
        };
        if diagonals.len() <= FEW_DIAGONALS {
            schedule.add_sweep(diagonals, 0);
            return schedule;
        }
        let (most, mut end) =
            (if far_ahead { 2 * DIAGONALS_IN_A_SWEEP } else { DIAGONALS_IN_A_SWEEP }, diagonals.len());
        while end > 0 {
            let close = end
                - diagonals[..end].partition_point(|other| other.offset + REACH < diagonals[end - 1].offset);
            let first = end - close.div_ceil(close.div_ceil(most));
            schedule.add_sweep(&diagonals[first..end], diagonals[first].offset as usize / TILE * TILE);
            end = first;
        }
        schedule
    }

    fn add_sweep(&mut self, diagonals: &[Diagonal], lead: usize) {
        let above = diagonals
            .iter()
            .map(|diagonal| Term { shift: diagonal.offset as isize, start: diagonal.start as isize });
        let below = above.clone().rev().filter(|term| term.shift > 0);
        let first = self.terms.len();
        self.terms.extend(below.map(|term| Term { shift: -term.shift, start: term.start - term.shift }));
        let middle = if lead == 0 { first } else { self.terms.len() };
        self.terms.extend(above);
        self.sweeps.push(Sweep { here: middle..self.terms.len(), ahead: first..middle, lead: lead as isize });
    }

    /// Whether there is just one sweep, whose streams go on from span to span.
    pub fn is_narrow(&self) -> bool {
        self.sweeps.len() == 1
    }

    /// The spans that add to `rows`. They may reach beyond the matrix at both ends.
    pub fn spans(&self, rows: Range<usize>) -> impl Iterator<Item = Range<isize>> {
        let length = if self.is_narrow() { BLOCK } else { LONG_SPAN } as isize;
        let first = (rows.start as isize - self.sweeps[0].lead).div_euclid(length) * length;
        (first..rows.end as isize).step_by(length as usize).map(move |start| start..start + length)
    }
}
