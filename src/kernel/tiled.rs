//! A large matrix without locality, such as a random graph.
//!
//! Row by row, nearly every entry would miss the caches. Here the product goes tile by tile, and a
//! tile's parts of x and y fit the second-level cache. The tiles go square by square, and a square's
//! parts fit the third.
//!
//! Of a symmetric matrix only the upper triangle is stored, and a tile adds to two bands of y. A
//! square's tiles are taken in rounds that meet each band once, so threads do not meet and the order
//! of every sum is fixed. Most bands stay with their thread from one round to the next.

use std::ops::Range;
use std::sync::Mutex;

use super::simd::prefetch;
use super::{Real, Rows, Scaled, Source};
use crate::host::Buffer;
use crate::parallel::{Partition, Pieces, cut, lock};

/// The height of a band and the width of a tile. Places within a tile take 16 bits.
const SIDE: usize = 1 << 15;
/// The most tiles along the side of a square.
const SQUARE: usize = 16;
const LINE: usize = 64;

/// Row within the band, and column within the tile.
type Place = [u16; 2];

pub(super) struct Tiled<T: Real> {
    rows: usize,
    width: usize,
    /// Each entry stands for its mirror image too.
    mirrored: bool,
    /// Where each tile's entries start, band after band, and where the last ends.
    starts: Buffer<usize>,
    places: Buffer<Place>,
    values: Buffer<T>,
    /// Where each entry stands among the matrix's entries of its band. Empty unless the values can change.
    sources: Buffer<u32>,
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

/// Calls `visit(row, column, position)` for the entries of `rows` that the layout holds, zeros included.
#[inline(always)]
fn for_each_stored<V: Real>(
    matrix: Scaled<'_, V>,
    rows: Range<usize>,
    mirrored: bool,
    mut visit: impl FnMut(usize, usize, usize),
) {
    for row in rows {
        let (first, skipped) = (if mirrored { row + 1 } else { 0 }, matrix.left_out_column(row));
        let (start, columns) = (matrix.rows.offsets[row], matrix.rows.row(row).0);
        let entries = columns.iter().map(|&column| column as usize).enumerate().rev();
        for (place, column) in entries.take_while(|&(_, column)| column >= first) {
            if column < matrix.rows.width && column != skipped {
                visit(row, column, start + place);
            }
        }
    }
}

/// Sets the values of one band, whose tiles begin at `starts`.
fn fill_band<T: Real, V: Real>(
    matrix: Scaled<'_, V>,
    (band, starts): (usize, &[usize]),
    (places, sources): (&[Place], &[u32]),
    values: &mut [T],
) {
    let given = &matrix.rows.values[matrix.rows.offsets[band * SIDE]..];
    for (tile, ends) in starts.windows(2).enumerate() {
        let entries = ends[0] - starts[0]..ends[1] - starts[0];
        let (places, sources) = (&places[entries.clone()], &sources[entries.clone()]);
        // The tile's entries lie all over the band's, and its columns' factors all over the tile's.
        let later = sources.iter().zip(places).skip(32).map(Some).chain(std::iter::repeat(None));
        for (((value, &[row, column]), &source), later) in
            values[entries].iter_mut().zip(places).zip(sources).zip(later)
        {
            if let Some((&source, &[_, column])) = later {
                prefetch(given.as_ptr().wrapping_add(source as usize));
                prefetch(matrix.column_scale.as_ptr().wrapping_add(tile * SIDE + usize::from(column)));
            }
            let (row, column) = (band * SIDE + usize::from(row), tile * SIDE + usize::from(column));
            *value =
                T::of(matrix.row_factor(row) * given[source as usize].wide() * matrix.column_factor(column));
        }
    }
}

impl<T: Real> Tiled<T> {
    /// `None` if there are no columns, or if a band has more entries than 32 bits can count.
    pub fn new<V: Real>(source: &Source<'_, V>) -> Option<Self> {
        let &Source { matrix, partition, .. } = source;
        let (rows, width, offsets) = (matrix.rows.count(), matrix.rows.width, matrix.rows.offsets);
        let (bands, across) = (rows.div_ceil(SIDE), width.div_ceil(SIDE));
        if across == 0
            || (0..bands).any(|band| offsets[span(band, rows).end] - offsets[band * SIDE] > u32::MAX as usize)
        {
            return None;
        }
        let mirrored = source.symmetric && matrix.unit_diagonal;
        let mut starts = Buffer::zeroed(bands * across + 1);
        let counts: Vec<_> = cut(&mut starts[1..], (0..bands).map(|_| across)).map(Mutex::new).collect();
        partition.share_out(bands, |band| {
            let counts = &mut **lock(&counts[band]);
            for_each_stored(matrix, span(band, rows), mirrored, |_, column, _| counts[column / SIDE] += 1);
        });
        (1..starts.len()).for_each(|tile| starts[tile] += starts[tile - 1]);

        let entries = starts[starts.len() - 1];
        let (mut places, mut values) = (Buffer::zeroed(entries), Buffer::zeroed(entries));
        let mut sources = Buffer::zeroed(if source.updatable { entries } else { 0 });
        let pieces = (in_bands(&mut places, &starts, across), in_bands(&mut values, &starts, across));
        let kept_sources = source.updatable.then(|| in_bands(&mut sources, &starts, across));
        partition.share_out(bands, |band| {
            let starts = &starts[band * across..=(band + 1) * across];
            let (places, values) = (&mut **lock(&pieces.0[band]), &mut **lock(&pieces.1[band]));
            let mut scratch = Buffer::zeroed(if source.updatable { 0 } else { values.len() });
            let sources =
                kept_sources.as_ref().map_or(&mut *scratch, |kept| std::mem::take(&mut *lock(&kept[band])));
            let mut next: Vec<usize> = starts.iter().map(|start| start - starts[0]).collect();
            let first = offsets[band * SIDE];
            for_each_stored(matrix, span(band, rows), mirrored, |row, column, position| {
                let place = next[column / SIDE];
                next[column / SIDE] = place + 1;
                places[place] = [(row % SIDE) as u16, (column % SIDE) as u16];
                sources[place] = (position - first) as u32;
            });
            fill_band(matrix, (band, starts), (places, sources), values);
        });
        Some(Self { rows, width, mirrored, starts, places, values, sources })
    }

    pub fn is_mirrored(&self) -> bool {
        self.mirrored
    }

    /// Writes the values of a matrix with the same pattern. The layout must be `updatable`.
    pub fn refill(&mut self, matrix: &Scaled<'_, f64>, partition: &Partition) {
        let across = self.width.div_ceil(SIDE);
        let values = in_bands(&mut self.values, &self.starts, across);
        partition.share_out(self.rows.div_ceil(SIDE), |band| {
            let starts = &self.starts[band * across..=(band + 1) * across];
            let own = starts[0]..starts[across];
            let pattern = (&self.places[own.clone()], &self.sources[own]);
            fill_band(*matrix, (band, starts), pattern, &mut lock(&values[band]));
        });
    }

    /// The entries that a product uses, mirror images included.
    pub fn entries(&self) -> usize {
        self.values.len() << usize::from(self.mirrored)
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&*self.places) + size_of_val(&*self.values)
    }

    /// Calls `add(row, column, value)` for the entries of a tile, with places within the tile.
    #[inline(always)]
    fn for_each_in_tile(&self, band: usize, tile: usize, mut add: impl FnMut(usize, usize, T)) {
        let number = band * self.width.div_ceil(SIDE) + tile;
        let entries = self.starts[number]..self.starts[number + 1];
        let (places, last_places) = self.places[entries.clone()].as_chunks::<8>();
        let (values, last_values) = self.values[entries].as_chunks::<8>();
        let mut add = |(&[row, column], &value): (&Place, &T)| add(row.into(), column.into(), value);
        for (places, values) in places.iter().zip(values) {
            prefetch(places.as_ptr().wrapping_add(256));
            prefetch(values.as_ptr().wrapping_add(256));
            places.iter().zip(values).for_each(&mut add);
        }
        last_places.iter().zip(last_values).for_each(add);
    }

    pub fn multiply(&self, partition: &Partition, x: &[T], y: &mut [T]) {
        let (x, bands, across) = (&x[..self.width], self.rows.div_ceil(SIDE), self.width.div_ceil(SIDE));
        partition.for_each(&mut *y, |_, y| y.fill(T::ZERO));
        let y = Pieces::new(&mut y[..self.rows]);
        // Squares of about equal size.
        let side = across.div_ceil(across.div_ceil(SQUARE).max(1)).max(1);
        for top in (0..bands).step_by(side) {
            for left in (if self.mirrored { top } else { 0 }..across).step_by(side) {
                for round in 0..side {
                    let (mut tiles, mut count) = ([(0, 0); SQUARE], 0);
                    for down in 0..side.min(bands - top) {
                        let (band, tile) = (top + down, left + (round + side - down) % side);
                        tiles[count] = (band, tile);
                        count += usize::from(tile < across && (tile >= band || !self.mirrored));
                    }
                    // SAFETY: no other tile of this round adds to the same band.
                    partition.deal_out(&tiles[..count], |&(band, tile)| unsafe {
                        self.multiply_tile(band, tile, x, &y)
                    });
                }
            }
        }
    }

    /// # Safety
    /// No other thread uses the bands of `y` that the tile adds to.
    unsafe fn multiply_tile(&self, band: usize, tile: usize, x: &[T], y: &Pieces<'_, T>) {
        let (rows, columns) = (span(band, self.rows), span(tile, self.width));
        let x_columns = x[columns.clone()].as_ptr();
        // SAFETY: the caller's promise, and each place is a row of the band and a column of the tile.
        unsafe {
            let y_rows = y.take(rows.clone()).as_mut_ptr();
            if !self.mirrored {
                return self.for_each_in_tile(band, tile, |row, column, value| {
                    *y_rows.add(row) += value * *x_columns.add(column);
                });
            }
            let x_rows = x[rows].as_ptr();
            let y_columns = if tile == band { y_rows } else { y.take(columns).as_mut_ptr() };
            self.for_each_in_tile(band, tile, |row, column, value| {
                let (across, down) = (value * *x_columns.add(column), value * *x_rows.add(row));
                *y_rows.add(row) += across;
                *y_columns.add(column) += down;
            });
        }
    }
}

/// Each band's piece of an array with an item for each entry, for whichever thread takes the band.
fn in_bands<'a, E>(items: &'a mut [E], starts: &[usize], across: usize) -> Vec<Mutex<&'a mut [E]>> {
    let lengths = starts.windows(across + 1).step_by(across).map(|tiles| tiles[across] - tiles[0]);
    cut(items, lengths).map(Mutex::new).collect()
}

/// The rows of a band.
fn span(band: usize, rows: usize) -> Range<usize> {
    band * SIDE..rows.min((band + 1) * SIDE)
}
