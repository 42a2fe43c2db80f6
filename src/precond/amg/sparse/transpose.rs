//! The transpose of a prolongator.
//!
//! Each thread makes the rows for a range of the columns, and reads only the blocks that reach into it.

use std::mem::replace;
use std::ops::Range;

use crate::host::Buffer;
use crate::kernel::{Rows, extremes};
use crate::matrix::Csr;
use crate::parallel::{Partition, cut};

/// Some rows, and a range that holds all their columns.
struct Block {
    rows: Range<usize>,
    columns: Range<usize>,
}

fn blocks(matrix: Rows<'_, f32>, columns: usize, partition: &Partition) -> Vec<Block> {
    if partition.parts() == 1 {
        return vec![Block { rows: 0..matrix.count(), columns: 0..columns }];
    }
    let block = |rows: Range<usize>| {
        let (low, high) = extremes(&matrix.columns[matrix.offsets[rows.start]..matrix.offsets[rows.end]]);
        Block { rows, columns: low as usize..high as usize + 1 }
    };
    let parts = partition.map_parts((), |_, rows, ()| Partition::blocks(rows).map(block).collect::<Vec<_>>());
    parts.into_iter().flatten().collect()
}

/// The transpose, with a row for each of `columns` columns, ghosts included. `partition` splits the matrix's rows.
#[inline(never)]
pub(in crate::precond::amg) fn transpose(
    matrix: Rows<'_, f32>,
    columns: usize,
    partition: &Partition,
) -> Csr<'static, f32> {
    let (blocks, share) = (blocks(matrix, columns, partition), columns.div_ceil(partition.parts()).max(1));
    let rows_near = |first: usize| {
        let reaches = move |block: &&Block| block.columns.start < first + share && first < block.columns.end;
        blocks.iter().filter(reaches).map(|block| block.rows.clone())
    };
    let mut offsets = Buffer::<usize>::zeroed(columns + 1);
    // A column's place holds its count, then its start, and at last its end.
    let places = &mut offsets[1..];
    partition.hand_out((0..).step_by(share).zip(places.chunks_mut(share)), |_, (first, counts)| {
        for rows in rows_near(first) {
            for &column in &matrix.columns[matrix.offsets[rows.start]..matrix.offsets[rows.end]] {
                if let Some(count) = counts.get_mut((column as usize).wrapping_sub(first)) {
                    *count += 1;
                }
            }
        }
    });
    let entries = places.iter_mut().fold(0, |start, place| start + replace(place, start));

    let (mut rows, mut values) = (Buffer::zeroed(entries), Buffer::zeroed(entries));
    let starts: Vec<usize> = places.iter().step_by(share).copied().chain([entries]).collect();
    let lengths = starts.windows(2).map(|ends| ends[1] - ends[0]);
    let pieces = cut(&mut rows, lengths.clone()).zip(cut(&mut values, lengths));
    let parts = (0..).step_by(share).zip(places.chunks_mut(share)).zip(pieces);
    partition.hand_out(parts, |_, ((first, places), (out_rows, out_values))| {
        let start = places[0];
        for rows in rows_near(first) {
            for row in rows {
                let (columns, values) = matrix.row(row);
                for (&column, &value) in columns.iter().zip(values) {
                    if let Some(place) = places.get_mut((column as usize).wrapping_sub(first)) {
                        (out_rows[*place - start], out_values[*place - start]) = (row as u32, value);
                        *place += 1;
                    }
                }
            }
        }
    });
    Csr::owned(offsets, rows, values, matrix.count())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::parallel::Team;

    /// Some rows and columns are empty, and the first blocks are.
    #[test]
    fn any_number_of_threads_gives_the_sorted_entries() {
        const ROWS: usize = 60_000;
        let mut random = fastrand::Rng::with_seed(1);
        for (width, spread) in [(9001, 40), (9001, 9001), (2, 2), (0, 0)] {
            let (mut offsets, mut columns, mut values, mut expected) = (vec![0], vec![], vec![], vec![]);
            for row in 0..ROWS {
                let near = (0..random.usize(..5)).filter(|_| row > 2500 && width > 0);
                let near = near.map(|_| (row * width / ROWS + random.usize(..spread)) % width);
                for column in std::collections::BTreeSet::from_iter(near.filter(|column| column % 7 != 3)) {
                    let value = columns.len() as f32;
                    expected.push((column, row, f64::from(value)));
                    columns.push(column as u32);
                    values.push(value);
                }
                offsets.push(columns.len());
            }
            expected.sort_by_key(|&(column, ..)| column);
            // The last columns are ghosts.
            let matrix = Rows { offsets: &offsets, columns: &columns, values: &values, width: width / 2 };
            for threads in [1, 2, 3, 6] {
                let partition = Partition::new(&Team::new(Some(threads)), &offsets);
                assert_eq!(partition.parts(), threads);
                let result = transpose(matrix, width, &partition);
                let result = result.view();
                let found = (0..width).flat_map(|i| result.pairs(i).map(move |(j, value)| (i, j, value)));
                assert_eq!([result.count(), result.width], [width, ROWS]);
                assert!(found.eq(expected.iter().copied()), "{width} columns on {threads} threads");
            }
        }
    }
}
