//! Deals the contributions into rows, and sorts and merges those. Each thread makes its own rows.

use std::mem::replace;
use std::ops::Range;
use std::sync::Arc;

use bytemuck::Pod;

use super::contributions::{Contributions, Sink};
use crate::host::Buffer;
use crate::matrix::csr::sort_row;
use crate::parallel::{Halo, Partition, Team, cut};

/// Marks a source that adds to the entry before it.
pub(super) const REPEAT: usize = 1 << (usize::BITS - 1);

/// What a contribution carries beside its column: its value, or its source if the values will change.
pub(super) trait Cargo: Pod + Send + Sync {
    fn needs_place(self) -> bool;

    /// Moves the sorted row at `span` down to `start`, with each column once. Returns its new end.
    fn merge(columns: &mut [u32], cargo: &mut [Self], span: Range<usize>, start: usize) -> usize;
}

/// Values move with their columns. Repeats add up.
impl Cargo for f64 {
    #[inline(always)]
    fn needs_place(self) -> bool {
        self != 0.0
    }

    #[inline(always)]
    fn merge(columns: &mut [u32], values: &mut [f64], span: Range<usize>, start: usize) -> usize {
        let (mut end, mut last) = (start, u32::MAX);
        for k in span {
            let (column, value) = (columns[k], values[k]);
            if column == last {
                values[end - 1] += value;
            } else {
                (columns[end], values[end], last) = (column, value, column);
                end += 1;
            }
        }
        end
    }
}

/// Sources all stay in their places, with the repeats marked.
impl Cargo for usize {
    #[inline(always)]
    fn needs_place(self) -> bool {
        true
    }

    #[inline(always)]
    fn merge(columns: &mut [u32], sources: &mut [usize], span: Range<usize>, start: usize) -> usize {
        let (mut end, mut last) = (start, u32::MAX);
        for k in span {
            let column = columns[k];
            let is_repeat = replace(&mut last, column) == column;
            sources[k] |= if is_repeat { REPEAT } else { 0 };
            columns[end] = column;
            end += usize::from(!is_repeat);
        }
        end
    }
}

/// Numbers this rank's unknowns and its ghosts in global order, by which the rows are sorted.
#[derive(Clone, Copy)]
struct Ascending<'a> {
    halo: &'a Halo,
    first_own: u64,
    own_count: u32,
    /// The ghosts that come before this rank's unknowns.
    below: u32,
}

impl<'a> Ascending<'a> {
    fn new(halo: &'a Halo) -> Self {
        let (first_own, own_count) = (halo.ownership().own().start, halo.own_count());
        let below = (own_count..halo.len()).take_while(|&ghost| halo.global(ghost) < first_own).count();
        Self { halo, first_own, own_count: own_count as u32, below: below as u32 }
    }

    #[inline(always)]
    fn of_global(self, column: u64) -> u32 {
        match column.wrapping_sub(self.first_own) {
            own if own < self.own_count.into() => own as u32 + self.below,
            _ => self.of_ghost(column),
        }
    }

    #[cold]
    fn of_ghost(self, column: u64) -> u32 {
        self.halo.local(column) - if column < self.first_own { self.own_count } else { 0 }
    }

    fn to_local(self, number: u32) -> u32 {
        match number.checked_sub(self.below) {
            None => number + self.own_count,
            Some(own) if own < self.own_count => own,
            Some(_) => number,
        }
    }
}

struct Counter<'a, F> {
    first_row: usize,
    counts: &'a mut [usize],
    needs_place: F,
}

impl<F: Fn(usize) -> bool> Sink for Counter<'_, F> {
    #[inline(always)]
    fn take_line(&mut self, row: usize, columns: impl ExactSizeIterator<Item = u64>, first: usize) {
        if let Some(count) = self.counts.get_mut(row.wrapping_sub(self.first_row)) {
            *count += (first..first + columns.len()).filter(|&source| (self.needs_place)(source)).count();
        }
    }
}

/// One thread's rows, while they are being filled.
struct Dealer<'a, C, F> {
    first_row: usize,
    /// Where each row's contributions end so far.
    ends: &'a mut [usize],
    columns: &'a mut [u32],
    cargo: &'a mut [C],
    numbering: Ascending<'a>,
    cargo_of: F,
}

impl<C: Cargo, F: Fn(usize) -> C> Sink for Dealer<'_, C, F> {
    #[inline(always)]
    fn take_line(&mut self, row: usize, columns: impl ExactSizeIterator<Item = u64>, first: usize) {
        let Some(end) = self.ends.get_mut(row.wrapping_sub(self.first_row)) else { return };
        let (numbering, places, cargoes, mut place) =
            (self.numbering, &mut *self.columns, &mut *self.cargo, *end);
        for (k, column) in columns.enumerate() {
            let cargo = (self.cargo_of)(first + k);
            if cargo.needs_place() {
                (places[place], cargoes[place]) = (numbering.of_global(column), cargo);
                place += 1;
            }
        }
        *end = place;
    }
}

impl<C: Cargo, F> Dealer<'_, C, F> {
    /// Sorts and merges the rows, and numbers their columns locally. Returns the entries that are left.
    #[inline(never)]
    fn finish(self) -> usize {
        let (mut scratch, mut start, mut kept) = (Buffer::default(), 0, 0);
        for end in self.ends {
            let span = replace(&mut start, *end)..*end;
            sort_row(&mut self.columns[span.clone()], &mut self.cargo[span.clone()], &mut scratch);
            kept = C::merge(self.columns, self.cargo, span, kept);
            *end = kept;
        }
        if self.numbering.below > 0 {
            self.columns[..kept].iter_mut().for_each(|column| *column = self.numbering.to_local(*column));
        }
        kept
    }
}

/// One thread's share of the contributions, and how many entries they make.
pub(super) struct Share {
    pub contributions: Range<usize>,
    pub entries: usize,
}

/// Sorted rows without repeats. `cargo` is as [`Cargo::merge`] left it in each of the `shares`.
pub(super) struct Dealt<C: Cargo> {
    pub offsets: Buffer<usize>,
    pub columns: Buffer<u32>,
    pub cargo: Buffer<C>,
    pub partition: Arc<Partition>,
    pub shares: Vec<Share>,
}

/// Where each row starts if nothing is merged, and where the last ends.
fn count(
    contributions: &mut Contributions<'_>,
    team: &Arc<Team>,
    needs_place: impl Fn(usize) -> bool + Copy + Sync,
) -> Buffer<usize> {
    let rows = contributions.entries.matrix.rows;
    let (partition, mut offsets) =
        (Partition::uniform(team, rows, contributions.entries.count), Buffer::zeroed(rows + 1));
    if partition.parts() > 1 {
        contributions.find_reach(team);
    }
    partition.for_each_part(&mut offsets[1..], |rows, counts| {
        contributions.send(rows.clone(), &mut Counter { first_row: rows.start, counts, needs_place })
    });
    offsets.iter_mut().fold(0, |total, offset| {
        *offset += total;
        *offset
    });
    offsets
}

/// Removes what merging has left between the shares.
pub(super) fn close_gaps<T: Pod>(array: &mut Buffer<T>, shares: &[Share]) {
    let (room, mut end) = (array.len(), 0);
    for &Share { contributions: Range { start, .. }, entries } in shares {
        if start > end {
            array.copy_within(start..start + entries, end);
        }
        end += entries;
    }
    array.truncate(end);
    // Element matrices repeat most entries, and their room would stay in memory for the whole solve.
    if end < room / 3 * 2 {
        *array = Buffer::copy_of(array);
    }
}

pub(super) fn deal<C: Cargo>(
    mut contributions: Contributions<'_>,
    halo: &Halo,
    team: &Arc<Team>,
    cargo_of: impl Fn(usize) -> C + Copy + Sync,
) -> Dealt<C> {
    let mut offsets = count(&mut contributions, team, move |source| cargo_of(source).needs_place());
    let (partition, numbering) = (Partition::new(team, &offsets), Ascending::new(halo));
    let total = offsets[partition.rows()];
    let (mut columns, mut cargo) = (Buffer::zeroed(total), Buffer::zeroed(total));

    let spans: Vec<_> =
        partition.rows_of_parts().map(|rows| offsets[rows.start]..offsets[rows.end]).collect();
    let (ends, lengths) = (
        cut(&mut offsets[1..], partition.rows_of_parts().map(|rows| rows.len())),
        spans.iter().map(Range::len),
    );
    let pieces = cut(&mut columns, lengths.clone()).zip(cut(&mut cargo, lengths));
    let shares =
        partition.hand_out(spans.iter().zip(ends).zip(pieces), |rows, ((span, ends), (columns, cargo))| {
            // Each row is empty at first, and ends where it starts.
            ends.iter_mut().fold(0, |start, end| replace(end, start) - span.start);
            let mut dealer = Dealer { first_row: rows.start, ends, columns, cargo, numbering, cargo_of };
            contributions.send(rows, &mut dealer);
            Share { contributions: span.clone(), entries: dealer.finish() }
        });

    let mut before = 0;
    for (rows, share) in partition.rows_of_parts().zip(&shares) {
        if before > 0 {
            offsets[rows.start + 1..=rows.end].iter_mut().for_each(|end| *end += before);
        }
        before += share.entries;
    }
    close_gaps(&mut columns, &shares);
    Dealt { offsets, columns, cargo, partition, shares }
}
