//! A large matrix without locality, such as a random graph.
//!
//! Row by row, nearly every entry would miss the second-level cache. Here the product goes tile by
//! tile, and a tile's part of x fits that cache. Every row is still summed in column order, wherever
//! the bands of rows start.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::rows::Rounded;
use super::simd::prefetch;
use super::{Real, Rows, Scaled};
use crate::parallel::{Buffer, Partition};

/// The height of a band and the width of a tile. Places within a tile take 16 bits.
const SIDE: usize = 1 << 15;
const LINE: usize = 64;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Tile {
    first_column: usize,
    entries: usize,
}

struct Part<T: Real> {
    rows: usize,
    /// The tiles of each band; empty ones are left out.
    tiles_in_band: Buffer<usize>,
    tiles: Buffer<Tile>,
    /// Row within the band, and column within the tile.
    places: Buffer<[u16; 2]>,
    values: Buffer<T>,
}

pub(super) struct Tiled<T: Real> {
    width: usize,
    parts: Vec<Part<T>>,
}

/// Whether x is too large for the second-level cache, and neighbouring rows share few of its lines.
pub(crate) fn lacks_locality<T: Real, V: Real>(matrix: Rows<'_, V>) -> bool {
    const SAMPLES: usize = 16;
    const ROWS: usize = 64;
    if matrix.width * size_of::<T>() < 768 << 10 || matrix.count() < SAMPLES * ROWS {
        return false;
    }
    let (mut entries, mut lines) = (0, 0);
    for first in (0..SAMPLES).map(|sample| (matrix.count() - ROWS) * (2 * sample + 1) / (2 * SAMPLES)) {
        let far = |row: usize| {
            matrix
                .own_row(row)
                .0
                .iter()
                .take(256)
                .map(|&column| column as usize)
                .filter(move |&column| column != row)
        };
        let mut touched: Vec<usize> =
            (first..first + ROWS).flat_map(far).map(|column| column * size_of::<f32>() / LINE).collect();
        entries += touched.len();
        touched.sort_unstable();
        touched.dedup();
        lines += touched.len();
    }
    4 * lines > 3 * entries
}

impl<T: Real> Part<T> {
    fn new<V: Real>(matrix: &Scaled<'_, V>, rows: Range<usize>) -> Self {
        let most = matrix.rows.offsets[rows.end] - matrix.rows.offsets[rows.start];
        let (mut places, mut values) = (Buffer::zeroed(most), Buffer::zeroed(most));
        let (mut tiles_in_band, mut tiles, mut end) = (Buffer::default(), Buffer::default(), 0);
        let (mut rounded, mut next) =
            (Rounded::<T>::new(), Buffer::<usize>::zeroed(matrix.rows.width.div_ceil(SIDE)));
        for first in rows.clone().step_by(SIDE) {
            let height = SIDE.min(rows.end - first);
            rounded.load(matrix, first..first + height);
            let (next, places, values, earlier_tiles) = (&mut *next, &mut *places, &mut *values, tiles.len());
            next.fill(0);
            rounded.columns[..rounded.offsets[height]]
                .iter()
                .for_each(|&column| next[column as usize / SIDE] += 1);
            for (tile, next) in next.iter_mut().enumerate().filter(|(_, entries)| **entries > 0) {
                tiles.push(Tile { first_column: tile * SIDE, entries: *next });
                (*next, end) = (end, end + *next);
            }
            tiles_in_band.push(tiles.len() - earlier_tiles);
            for row in 0..height {
                let (columns, row_values) = rounded.row(row);
                for (&column, &value) in columns.iter().zip(row_values) {
                    let place = &mut next[column as usize / SIDE];
                    (places[*place], values[*place]) = ([row as u16, (column as usize % SIDE) as u16], value);
                    *place += 1;
                }
            }
        }
        places.truncate(end);
        values.truncate(end);
        Self { rows: rows.len(), tiles_in_band, tiles, places, values }
    }
}

impl<T: Real> Tiled<T> {
    pub fn new<V: Real>(matrix: &Scaled<'_, V>, partition: &Partition) -> Self {
        Self {
            width: matrix.rows.width,
            parts: partition.map_parts((), |_, rows, ()| Part::new(matrix, rows)),
        }
    }

    pub fn entries(&self) -> usize {
        self.parts.iter().map(|part| part.values.len()).sum()
    }

    pub fn bytes(&self) -> usize {
        self.entries() * (size_of::<[u16; 2]>() + size_of::<T>())
    }

    /// The product for all the rows of one part.
    pub fn multiply(&self, part: usize, x: &[T], y: &mut [T]) {
        let (part, x) = (&self.parts[part], &x[..self.width]);
        assert_eq!(y.len(), part.rows);
        let (mut tiles, mut start) = (part.tiles.iter(), 0);
        for (y, &count) in y.chunks_mut(SIDE).zip(part.tiles_in_band.iter()) {
            y.fill(T::ZERO);
            for tile in tiles.by_ref().take(count) {
                let (x, span) = (&x[tile.first_column..], start..start + tile.entries);
                let (places, last_places) = part.places[span.clone()].as_chunks::<8>();
                let (values, last_values) = part.values[span].as_chunks::<8>();
                // SAFETY: each place is a row of this band, and a column of the matrix.
                let mut add = |(&[row, column], &value): (&[u16; 2], &T)| unsafe {
                    *y.get_unchecked_mut(usize::from(row)) += value * *x.get_unchecked(usize::from(column));
                };
                for (places, values) in places.iter().zip(values) {
                    prefetch(places.as_ptr().wrapping_add(256));
                    prefetch(values.as_ptr().wrapping_add(256));
                    places.iter().zip(values).for_each(&mut add);
                }
                last_places.iter().zip(last_values).for_each(add);
                start += tile.entries;
            }
        }
    }
}
