//! Finds what the caller's entries contribute to a stretch of this rank's rows.

use std::ops::Range;
use std::sync::Arc;

use crate::Storage;
use crate::matrix::descriptor::{Indices, Pattern};
use crate::matrix::entries::Entries;
use crate::parallel::{BLOCK, Partition, Team};

/// Takes contributions. Rows are local, and those that are not the sink's own are to be ignored. Columns are
/// global. A *source* is a position in the caller's values, which are followed by the separate diagonal, and
/// then by the mirror images that arrive from other ranks.
pub(super) trait Sink {
    /// Contributions to one row from the sources that start at `first`.
    fn take_line(&mut self, row: usize, columns: impl ExactSizeIterator<Item = u64>, first: usize);

    #[inline(always)]
    fn take(&mut self, row: usize, column: u64, source: usize) {
        self.take_line(row, std::iter::once(column), source);
    }
}

/// Whether an entry lies outside the triangle that `storage` declares.
#[inline(always)]
pub(super) fn is_stray(storage: Storage, row: u64, column: u64) -> bool {
    (storage == Storage::Upper && column < row) || (storage == Storage::Lower && column > row)
}

pub(super) struct Contributions<'a> {
    pub entries: &'a Entries<'a>,
    pub storage: Storage,
    pub has_strays: bool,
    /// The global row and column of each mirror image from another rank.
    pub arrived: &'a [[u64; 2]],
    /// For each block of items, the rows that it may contribute to. Empty if not known.
    pub reach: Vec<Range<usize>>,
}

impl Contributions<'_> {
    fn is_mirrored(&self) -> bool {
        self.storage != Storage::Full
    }

    /// Lets threads skip the items that are nothing to them.
    pub fn find_reach(&mut self, team: &Arc<Team>) {
        let (entries, own) = (self.entries, self.entries.ownership.own());
        let reach = |items: Range<usize>| {
            if !self.is_mirrored()
                && matches!(entries.matrix.pattern, Pattern::Compressed { by_columns: false, .. })
            {
                return items;
            }
            let extent = entries.extent(items);
            let [low, high] = extent.rows;
            let [left, right] = if self.is_mirrored() {
                extent.columns.map(|column| column.saturating_sub(own.start))
            } else {
                extent.rows
            };
            low.min(left) as usize..high.max(right) as usize + 1
        };
        let parts = entries
            .partition(team)
            .map_parts((), |_, items, ()| Partition::blocks(items).map(reach).collect::<Vec<_>>());
        self.reach = parts.concat();
    }

    /// Sends at least the contributions to `rows`, by rising source.
    pub fn send(&self, rows: Range<usize>, sink: &mut impl Sink) {
        let (Entries { matrix, count, .. }, first) = (self.entries, self.entries.ownership.own().start);
        for items in Partition::blocks(self.entries.items()) {
            let reach = self.reach.get(items.start / BLOCK).unwrap_or(&rows);
            if reach.end <= rows.start || rows.end <= reach.start {
                continue;
            }
            match matrix.pattern {
                Pattern::Compressed { indices, by_columns, .. } if !self.has_strays => match indices {
                    Indices::Narrow(indices) => self.send_lines(items, (indices, by_columns), sink),
                    Indices::Wide(indices) => self.send_lines(items, (indices, by_columns), sink),
                },
                _ => self.send_entries(items, sink),
            }
        }
        let separate = matrix.diagonal.map_or(0, <[f64]>::len);
        if separate > 0 {
            rows.for_each(|row| sink.take(row, first + row as u64, count + row));
        }
        for (k, &[row, column]) in self.arrived.iter().enumerate() {
            sink.take((row - first) as usize, column, count + separate + k);
        }
    }

    #[inline(never)]
    fn send_entries(&self, items: Range<usize>, sink: &mut impl Sink) {
        let (first, storage, is_mirrored) =
            (self.entries.ownership.own().start, self.storage, self.is_mirrored());
        self.entries.for_each(
            items,
            #[inline(always)]
            |local, column, position| {
                let row = first + local as u64;
                if !is_stray(storage, row, column) {
                    sink.take(local, column, position);
                    if is_mirrored && row != column {
                        sink.take(column.wrapping_sub(first) as usize, row, position);
                    }
                }
            },
        );
    }

    /// [`send_entries`](Self::send_entries) a line at a time. A line of a triangle is both a row and a column.
    #[inline(never)]
    fn send_lines<I: Copy + Into<i64>>(
        &self,
        lines: Range<usize>,
        (indices, by_columns): (&[I], bool),
        sink: &mut impl Sink,
    ) {
        let (first, base, is_mirrored) =
            (self.entries.ownership.own().start, self.entries.base as u64, self.is_mirrored());
        for line in lines {
            let (span, global) = (self.entries.span(line), first + line as u64);
            let indices = indices[span.clone()].iter().map(|&index| index.into() as u64 - base);
            if is_mirrored || !by_columns {
                sink.take_line(line, indices.clone(), span.start);
            }
            if is_mirrored || by_columns {
                for (position, index) in span.zip(indices) {
                    if !is_mirrored || index != global {
                        sink.take(index.wrapping_sub(first) as usize, global, position);
                    }
                }
            }
        }
    }
}
