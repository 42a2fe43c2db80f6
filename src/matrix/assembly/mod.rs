//! Builds sorted, merged, full rows from entries in any order, and remembers where each value came from.

use super::Csr;
use super::entries::{Entries, MOST_ROWS};
use crate::error::refuse;
use crate::parallel::{Buffer, Halo, Ranks};
use crate::{Result, Storage};

/// Marks a source that adds to the entry before it.
const REPEAT: usize = 1 << (usize::BITS - 1);

/// The recipe for the internal values.
pub(super) struct Assembly {
    /// In the order of the internal entries: positions in the caller's values, followed by the
    /// separate diagonal, followed by the mirror images that arrive from other ranks.
    sources: Buffer<usize>,
    /// For each rank, the positions of the values that it mirrors.
    exports: Vec<Buffer<usize>>,
    /// Position, row and column of the entries outside the declared triangle, which must be zero.
    strays: Buffer<[u64; 3]>,
    /// Internal entries.
    count: usize,
}

/// What to assemble.
pub(super) struct Request<'a> {
    pub entries: &'a Entries<'a>,
    pub storage: Storage,
    /// The values will never change, so zeros need no place.
    pub drop_zeros: bool,
}

impl Request<'_> {
    fn is_stray(&self, row: u64, column: u64) -> bool {
        (self.storage == Storage::Upper && column < row) || (self.storage == Storage::Lower && column > row)
    }

    /// Visits the caller's entries that count, with global indices.
    #[inline]
    fn for_each_stored(&self, mut visit: impl FnMut(u64, u64, usize)) {
        let (first, values) = (self.entries.ownership.own().start, self.entries.matrix.values);
        self.entries.for_each(|row, column, position| {
            if !(self.drop_zeros && values[position] == 0.0) {
                visit(first + row as u64, column, position);
            }
        });
    }

    /// Visits every contribution to this rank's rows: local row, global column, source.
    #[inline]
    fn for_each(&self, arrived: &[[u64; 2]], mut visit: impl FnMut(usize, u64, usize)) {
        let (own, Entries { matrix, count, .. }) = (self.entries.ownership.own(), self.entries);
        let local = |row: u64| (row - own.start) as usize;
        self.for_each_stored(|row, column, position| {
            if !self.is_stray(row, column) {
                visit(local(row), column, position);
                if self.storage != Storage::Full && row != column && own.contains(&column) {
                    visit(local(column), row, position);
                }
            }
        });
        let separate = matrix.diagonal.map_or(0, <[f64]>::len);
        (0..separate).for_each(|row| visit(row, own.start + row as u64, count + row));
        for (k, &[row, column]) in arrived.iter().enumerate() {
            visit(local(row), column, count + separate + k);
        }
    }
}

pub(super) fn checked_halo(halo: Halo) -> Result<Halo> {
    if halo.len() > MOST_ROWS {
        refuse!(
            TooLarge,
            "the rows refer to {} unknowns; one process can hold at most {MOST_ROWS}",
            halo.len()
        );
    }
    Ok(halo)
}

impl Assembly {
    /// The recipe, the pattern with no values yet, and its halo. `foreign` are the other ranks' columns.
    pub fn new(
        request: &Request<'_>,
        foreign: &[u64],
        ranks: &Ranks,
    ) -> Result<(Self, Csr<'static, f64>, Halo)> {
        let (ownership, rows) = (&request.entries.ownership, request.entries.matrix.rows);
        let (mut exports, mut images, mut strays) = (ranks.outboxes(), ranks.outboxes(), Buffer::default());
        if request.storage != Storage::Full {
            request.for_each_stored(|row, column, position| {
                if request.is_stray(row, column) {
                    strays.push([position as u64, row, column]);
                } else if !ownership.own().contains(&column) {
                    exports[ownership.owner(column)].push(position);
                    images[ownership.owner(column)].push([column, row]);
                }
            });
        }
        let arrived = ranks.deliver(images).0;
        let wanted = foreign.iter().copied().chain(arrived.iter().map(|&[_, column]| column));
        let halo = checked_halo(Halo::new(ranks, ownership.clone(), wanted))?;

        let mut offsets = Buffer::<usize>::zeroed(rows + 2);
        request.for_each(&arrived, |row, _, _| offsets[row + 2] += 1);
        (2..rows + 2).for_each(|row| offsets[row] += offsets[row - 1]);
        let (mut columns, mut sources) =
            (Buffer::zeroed(offsets[rows + 1]), Buffer::zeroed(offsets[rows + 1]));
        request.for_each(&arrived, |row, column, source| {
            let place = &mut offsets[row + 1];
            (columns[*place], sources[*place]) = (halo.local(column), source);
            *place += 1;
        });
        offsets.truncate(rows + 1);
        let count = sort_and_merge(&halo, &mut offsets, &mut columns, &mut sources);
        columns.truncate(count);
        Ok((
            Self { sources, exports, strays, count },
            Csr::owned(offsets, columns, Buffer::default(), rows),
            halo,
        ))
    }

    /// The internal values. Collective.
    pub fn gather(
        &self,
        ranks: &Ranks,
        (values, diagonal): (&[f64], &[f64]),
        base: usize,
    ) -> Result<Buffer<f64>> {
        if let Some(stray) = self.strays.iter().find(|stray| values[stray[0] as usize] != 0.0) {
            let [position, row, column] = stray.map(|index| index + base as u64);
            refuse!(
                BadIndex,
                "entry {position}, at row {row}, column {column}, lies outside the triangle that `storage` declares"
            );
        }
        let images = self.exports.iter().map(|positions| positions.iter().map(|&k| values[k]).collect());
        let arrived = ranks.deliver(images.collect()).0;
        let value = |source: usize| match source.checked_sub(values.len()) {
            None => values[source],
            Some(rest) => *diagonal.get(rest).unwrap_or_else(|| &arrived[rest - diagonal.len()]),
        };
        let mut gathered = Buffer::zeroed(self.count);
        let (out, mut end) = (&mut *gathered, 0);
        for &source in self.sources.iter() {
            if source & REPEAT == 0 {
                out[end] = value(source);
                end += 1;
            } else {
                out[end - 1] += value(source & !REPEAT);
            }
        }
        Ok(gathered)
    }
}

/// Sorts each row by global column, drops repeated columns and marks their sources. Returns the
/// number of columns left.
fn sort_and_merge(halo: &Halo, offsets: &mut [usize], columns: &mut [u32], sources: &mut [usize]) -> usize {
    let (mut start, mut kept) = (0, 0);
    let mut row = Buffer::<[u64; 2]>::default();
    let global = |column: u32| halo.global(column as usize);
    for offset in &mut offsets[1..] {
        let span = start..*offset;
        if !columns[span.clone()].is_sorted_by_key(|&column| global(column)) {
            row.clear();
            row.extend(span.clone().map(|k| [global(columns[k]), sources[k] as u64]));
            // By source too, so that duplicates add up in the caller's order.
            row.sort_unstable_by_key(|&[column, source]| (column, source));
            for (k, &[column, source]) in span.clone().zip(row.iter()) {
                (columns[k], sources[k]) = (halo.local(column), source as usize);
            }
        }
        let first_kept = kept;
        for k in span {
            if kept > first_kept && columns[kept - 1] == columns[k] {
                sources[k] |= REPEAT;
            } else {
                columns[kept] = columns[k];
                kept += 1;
            }
        }
        (start, *offset) = (*offset, kept);
    }
    kept
}
