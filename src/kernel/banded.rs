//! A symmetric matrix whose entries lie on a few diagonals, as on a structured grid.
//!
//! Only the upper diagonals are stored, with no indices. Each is read twice, the second time from
//! the cache, and nothing is scattered, so threads do not meet.

use std::array::from_fn;
use std::mem::MaybeUninit;
use std::ops::Range;

use super::isa::vectorised;
use super::simd::{Pair, prefetch};
use super::{Isa, Real, Scaled, dense};
use crate::parallel::{BLOCK, Buffer, Partition, Pieces, Strided};

const MOST_DIAGONALS: usize = 128;
const MOST_MISFITS: usize = 4096;
/// Terms summed in one sweep over a block: few enough streams for the prefetchers.
const TERMS_IN_A_SWEEP: usize = 8;
/// Rows summed together in registers.
const TILE: usize = 32;
/// Rows that take new values together.
const STRIP: usize = 16;

/// `y[i] += values[start + i] * x[i + shift]`.
#[derive(Clone, Copy)]
struct Term {
    shift: isize,
    start: isize,
}

pub(super) struct Banded<T: Real> {
    rows: usize,
    /// Column minus row for each stored diagonal, rising.
    offsets: Vec<u32>,
    /// Diagonal `d` has the entry of row `i` at `TILE + d·stride + i`. The rest is zeros.
    values: Buffer<T>,
    stride: usize,
    /// By rising shift.
    terms: Vec<Term>,
    /// For each strip of rows and each diagonal, how far from the ends of their rows the entries
    /// stand, or 0 where there is none. Empty unless the values can change.
    sources: Buffer<[u8; STRIP]>,
}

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
    let (first, mut diagonal) = (row + usize::from(matrix.unit_diagonal), offsets.len());
    let ((columns, values), factor) = (matrix.rows.own_row(row), matrix.row_factor(row));
    let entries = columns.iter().zip(values).rev().take_while(|&(&column, _)| column as usize >= first);
    entries.zip(1..).all(|((&column, &value), distance)| {
        let found = offsets[..diagonal].iter().rposition(|&offset| offset == column - row as u32);
        diagonal = found.unwrap_or(0);
        if found.is_some() {
            write(diagonal, factor * value.wide() * matrix.column_factor(column as usize), distance);
        }
        found.is_some()
    })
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
                return Some(banded);
            }
            offsets = banded.offsets;
        }
        None
    }

    fn with_offsets(rows: usize, offsets: Vec<u32>, updatable: bool) -> Self {
        // An odd number of cache lines apart, the diagonals fall into different cache sets.
        let stride = (rows.next_multiple_of(TILE) / 16 + 1) * 16;
        let above = offsets
            .iter()
            .enumerate()
            .map(|(d, &offset)| Term { shift: offset as isize, start: (TILE + d * stride) as isize });
        let below = above.clone().rev().filter(|term| term.shift > 0);
        let below = below.map(|term| Term { shift: -term.shift, start: term.start - term.shift });
        let terms = below.chain(above).collect();
        let sources = Buffer::zeroed(if updatable { offsets.len() * rows.div_ceil(STRIP) } else { 0 });
        Self { rows, values: Buffer::zeroed(TILE + offsets.len() * stride), sources, offsets, stride, terms }
    }

    /// Writes the values. Returns rows with an entry off the diagonals; then the values are incomplete.
    fn fill<V: Real>(&mut self, matrix: &Scaled<'_, V>, partition: &Partition) -> Vec<usize> {
        let (offsets, updatable) = (&self.offsets[..], !self.sources.is_empty());
        let (diagonals, sources) =
            (Strided::new(&mut self.values[TILE..], self.stride), Pieces::new(&mut self.sources));
        let misfits = partition.map_parts(diagonals, |_, rows, mut diagonals| {
            let strips = if updatable { rows.start / STRIP..rows.end.div_ceil(STRIP) } else { 0..0 };
            // SAFETY: the parts start on whole strips.
            let sources = unsafe { sources.take(strips.start * offsets.len()..strips.end * offsets.len()) };
            let (matrix, mut misfits) = (*matrix, Vec::new());
            for (place, row) in rows.enumerate() {
                matrix.rows.prefetch_after(row..row + 1);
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

    /// Writes the values of a matrix with the same pattern. The layout must be `updatable`.
    pub fn refill(&mut self, isa: Isa, matrix: &Scaled<'_, f64>, partition: &Partition) {
        partition.for_each(Strided::new(&mut self.values[TILE..], self.stride), |rows, diagonals| {
            let count = self.offsets.len();
            let sources = &self.sources[rows.start / STRIP * count..rows.end.div_ceil(STRIP) * count];
            refill(isa, matrix, rows, &self.offsets, sources, diagonals);
        });
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&*self.values)
    }

    pub fn multiply(&self, isa: Isa, rows: Range<usize>, x: &[T], y: &mut [T]) {
        assert!(rows.end <= self.rows && y.len() == rows.len());
        if self.rows <= BLOCK {
            multiply_small(isa, self, &x[..self.rows], y);
        } else {
            multiply(isa, self, rows.start, &x[..self.rows], y);
        }
    }
}

vectorised! {
    fn refill<T, V>(
        matrix: &Scaled<'_, f64>,
        rows: Range<usize>,
        offsets: &[u32],
        sources: &[[u8; STRIP]],
        diagonals: Strided<'_, T>,
    ) {
        let (matrix, mut diagonals) = (*matrix, diagonals);
        for (first, sources) in rows.clone().step_by(STRIP).zip(sources.chunks(offsets.len().max(1))) {
            let height = STRIP.min(rows.end - first);
            let (mut ends, mut factors) = ([0; STRIP], [0.0; STRIP]);
            for lane in 0..height {
                (ends[lane], factors[lane]) = (matrix.own_span(first + lane).end, matrix.row_factor(first + lane));
            }
            // Then any distance from any end is a place among the values.
            let inside = ends[0] > u8::MAX.into() && height == STRIP && ends[STRIP - 1] < matrix.rows.values.len();
            let (start, end) = (matrix.rows.offsets[first], matrix.rows.offsets[first + height]);
            let (mut upcoming, share) = (end + 256, (end - start) / offsets.len() + 1);
            for (diagonal, (&offset, distances)) in offsets.iter().zip(sources).enumerate() {
                while upcoming < end + 256 + (diagonal + 1) * share {
                    prefetch(matrix.rows.values.as_ptr().wrapping_add(upcoming));
                    upcoming += 8;
                }
                let (out, column) = (&mut diagonals.array(diagonal)[first - rows.start..], first + offset as usize);
                prefetch(out.as_ptr().wrapping_add(4 * STRIP));
                let scale = matrix.column_scale.get(column..).and_then(<[f64]>::first_chunk::<STRIP>);
                if let (true, Some(scale), Some(out)) = (inside, scale, out.first_chunk_mut::<STRIP>()) {
                    // SAFETY: see `inside`.
                    let values: [f64; STRIP] = from_fn(|lane| unsafe {
                        *matrix.rows.values.get_unchecked(ends[lane] - usize::from(distances[lane]))
                    });
                    let scaled: [T; STRIP] = from_fn(|lane| T::of(factors[lane] * values[lane] * scale[lane]));
                    *out = from_fn(|lane| if distances[lane] == 0 { T::ZERO } else { scaled[lane] });
                    continue;
                }
                for lane in (0..height).filter(|&lane| distances[lane] > 0) {
                    let value = matrix.rows.values[ends[lane] - usize::from(distances[lane])];
                    out[lane] = T::of(factors[lane] * value * matrix.column_factor(column + lane));
                }
            }
        }
    }
}

vectorised! {
    fn multiply<T, V>(matrix: &Banded<T>, first_row: usize, x: &[T], y: &mut [T]) {
        let (first, end, rows) = (first_row as isize, (first_row + y.len()) as isize, matrix.rows as isize);
        let terms = &matrix.terms[..];
        // Terms that exist in every row of the block take the fast loop.
        let from = terms.partition_point(|term| first + term.shift < 0);
        let to = if y.len().is_multiple_of(TILE) { terms.partition_point(|term| end + term.shift <= rows).max(from) } else { from };
        if from == to {
            y.fill(T::ZERO);
        }
        for (sweep, terms) in terms[from..to].chunks(TERMS_IN_A_SWEEP).enumerate() {
            for tile in (0..y.len()).step_by(TILE) {
                let row = first + tile as isize;
                // SAFETY: the block is whole tiles, and for each of its rows `row + shift` is a row of
                // the matrix, which puts the place in `x` and the one in the diagonal within bounds.
                unsafe {
                    let out = y.as_mut_ptr().add(tile);
                    let mut sum = if sweep == 0 { Pair::<Pair<V>>::splat(T::ZERO) } else { Pair::load(out) };
                    for term in terms {
                        let values = Pair::<Pair<V>>::load(matrix.values.as_ptr().offset(term.start + row));
                        sum = values.mul_add(Pair::load(x.as_ptr().offset(row + term.shift)), sum);
                    }
                    sum.store(out);
                }
            }
        }
        for term in terms[..from].iter().chain(&terms[to..]) {
            let (low, high) = (first.max(-term.shift), end.min(rows - term.shift));
            if low < high {
                dense::add_products::<T, V>(
                    &mut y[(low - first) as usize..(high - first) as usize],
                    &matrix.values[(term.start + low) as usize..],
                    &x[(low + term.shift) as usize..],
                );
            }
        }
    }
}

vectorised! {
    /// The product of a matrix of one block, in which every term meets an edge. With zeros round a
    /// copy of x, whole tiles can be taken all the same.
    fn multiply_small<T, V>(matrix: &Banded<T>, x: &[T], y: &mut [T]) {
        let (rows, whole) = (x.len(), x.len() - x.len() % TILE);
        assert!(rows == matrix.rows && rows == y.len() && rows <= BLOCK);
        let mut padded = [MaybeUninit::<T>::uninit(); BLOCK + 2 * TILE];
        padded[..TILE].fill(MaybeUninit::new(T::ZERO));
        padded[TILE + rows..][..TILE].fill(MaybeUninit::new(T::ZERO));
        let padded = padded.as_mut_ptr().cast::<T>().wrapping_add(TILE);
        // SAFETY: a term is taken only if its tile lies within the padded x. Its values then lie within
        // their array too; those that belong to another diagonal meet zeros of x.
        unsafe {
            padded.copy_from_nonoverlapping(x.as_ptr(), rows);
            for tile in (0..rows).step_by(TILE) {
                let mut sum = Pair::<Pair<V>>::splat(T::ZERO);
                for term in &matrix.terms {
                    let column = tile as isize + term.shift;
                    if ((column + TILE as isize) as usize) < rows + TILE {
                        let values = Pair::<Pair<V>>::load(matrix.values.as_ptr().offset(term.start + tile as isize));
                        sum = values.mul_add(Pair::load(padded.offset(column)), sum);
                    }
                }
                if tile < whole {
                    sum.store(y.as_mut_ptr().add(tile));
                } else {
                    y[whole..].copy_from_slice(&sum.lanes()[..rows - whole]);
                }
            }
        }
    }
}
