//! Finds the diagonals and fills them.

use std::ops::Range;
use std::sync::Mutex;

use super::schedule::Schedule;
use super::{Banded, STRIP, TILE};
use crate::host::Buffer;
use crate::kernel::{Real, Scaled};
use crate::parallel::{Partition, Strided, cut, lock};

const MOST_DIAGONALS: usize = 128;
const MOST_MISFITS: usize = 4096;

/// The entries of a sorted row from the first stored diagonal on.
#[inline]
fn upper<'a, V: Real>(matrix: &Scaled<'a, V>, row: usize) -> (&'a [u32], &'a [V]) {
    let (columns, values) = matrix.rows.own_row(row);
    let first = (row + usize::from(matrix.unit_diagonal)) as u32;
    let below = columns.iter().filter(|&&column| column < first).count();
    (&columns[below..], &values[below..])
}

/// Adds the offsets of `row` to the sorted set, and says whether it has stayed within `most`.
fn admit<V: Real>(offsets: &mut Vec<u32>, matrix: &Scaled<'_, V>, row: usize, most: usize) -> bool {
    upper(matrix, row).0.iter().all(|&column| {
        if let Err(place) = offsets.binary_search(&(column - row as u32)) {
            offsets.insert(place, column - row as u32);
        }
        offsets.len() <= most
    })
}

/// Calls `write(diagonal, value, distance from the end)` for the upper entries of `row`, and says
/// whether all lie on `offsets`.
#[inline(always)]
fn place_row<V: Real>(
    matrix: &Scaled<'_, V>,
    row: usize,
    offsets: &[u32],
    mut write: impl FnMut(usize, f64, u8),
) -> bool {
    let (span, factor) = (matrix.own_span(row), matrix.row_factor(row));
    let (columns, values) = (&matrix.rows.columns[span.clone()], &matrix.rows.values[span]);
    let mut left = columns.len();
    for (diagonal, &offset) in offsets.iter().enumerate().rev() {
        let column = row + offset as usize;
        if columns.get(left.wrapping_sub(1)) == Some(&(column as u32)) {
            left -= 1;
            write(
                diagonal,
                factor * values[left].wide() * matrix.column_factor(column),
                (columns.len() - left) as u8,
            );
        }
    }
    columns[..left].last().is_none_or(|&column| (column as usize) < row + usize::from(matrix.unit_diagonal))
}

impl<T: Real> Banded<T> {
    /// `None` unless the diagonals are at least half full. The rows must be sorted.
    pub fn new<V: Real>(matrix: &Scaled<'_, V>, updatable: bool, partition: &Partition) -> Option<Self> {
        let rows = matrix.rows.count();
        let most = (matrix.rows.entries() / rows.max(1)).min(MOST_DIAGONALS);
        // A sample finds the diagonals; the rows that it missed come back from `fill`.
        let mut offsets = Vec::new();
        let mut newcomers: Vec<usize> =
            (0..(rows / 32 + 4).min(rows).min(256)).map(|k| k * 0x9e37_79b1 % rows).collect();
        for _ in 0..4 {
            if !newcomers.iter().all(|&row| admit(&mut offsets, matrix, row, most)) {
                break;
            }
            let mut banded = Self::with_offsets(rows, offsets, updatable);
            newcomers = banded.fill(matrix, partition);
            if newcomers.is_empty() {
                banded.plan(matrix);
                return Some(banded);
            }
            offsets = banded.offsets;
        }
        None
    }

    fn with_offsets(rows: usize, offsets: Vec<u32>, updatable: bool) -> Self {
        // An odd number of cache lines apart, the diagonals fall into different cache sets.
        let stride = (rows.next_multiple_of(TILE) / 16 + 1) * 16;
        let sources = Buffer::zeroed(if updatable { offsets.len() * rows.div_ceil(STRIP) } else { 0 });
        Self {
            rows,
            values: Buffer::zeroed(TILE + offsets.len() * stride),
            sources,
            offsets,
            stride,
            schedule: Schedule::default(),
        }
    }

    /// Writes the values. Returns rows with an entry off the diagonals; then the values are incomplete.
    fn fill<V: Real>(&mut self, matrix: &Scaled<'_, V>, partition: &Partition) -> Vec<usize> {
        let (offsets, updatable) = (&self.offsets[..], !self.sources.is_empty());
        let strips_of = |rows: Range<usize>| if updatable { rows.len().div_ceil(STRIP) } else { 0 };
        let lengths = partition.rows_of_parts().map(|rows| strips_of(rows) * offsets.len());
        let sources: Vec<_> = cut(&mut self.sources, lengths).map(Mutex::new).collect();
        let diagonals = Strided::new(&mut self.values[TILE..], self.stride);
        let misfits = partition.map_parts(diagonals, |part, rows, mut diagonals| {
            let sources = &mut **lock(&sources[part]);
            let (matrix, mut misfits) = (*matrix, Vec::new());
            for (place, row) in rows.enumerate() {
                if !partition.is_small() {
                    matrix.rows.prefetch_after(row..row + 1);
                }
                let write = |diagonal, value, distance| {
                    diagonals.array(diagonal)[place] = T::of(value);
                    if let Some(strip) = sources.get_mut(place / STRIP * offsets.len() + diagonal) {
                        strip[place % STRIP] = distance;
                    }
                };
                if !place_row(&matrix, row, offsets, write) {
                    misfits.push(row);
                    if misfits.len() == MOST_MISFITS {
                        break;
                    }
                }
            }
            misfits
        });
        // The same rows whatever the partition, or the layout could depend on the thread count.
        misfits.into_iter().flatten().take(MOST_MISFITS).collect()
    }
}
