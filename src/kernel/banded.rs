//! A symmetric matrix whose entries lie on a few diagonals, as on a structured grid.
//!
//! Only the upper diagonals are stored, with no indices. Each is read twice, the second time from
//! the cache, and nothing is scattered, so threads do not meet.

use std::ops::Range;

use super::isa::vectorised;
use super::simd::Pair;
use super::{Isa, Real, Scaled, dense};
use crate::parallel::{Buffer, Partition, Strided};

const MOST_DIAGONALS: usize = 128;
const MOST_MISFITS: usize = 4096;
/// Terms summed in one sweep over a block: few enough streams for the prefetchers.
const TERMS_IN_A_SWEEP: usize = 8;
/// Rows summed together in registers.
const TILE: usize = 32;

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
    /// Diagonal `d` has the entry of row `i` at `d·stride + i`.
    values: Buffer<T>,
    stride: usize,
    /// By rising shift.
    terms: Vec<Term>,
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

impl<T: Real> Banded<T> {
    /// `None` unless the diagonals are at least half full. The rows must be sorted.
    pub fn new<V: Real>(matrix: &Scaled<'_, V>, partition: &Partition) -> Option<Self> {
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
            let mut banded = Self::with_offsets(rows, offsets);
            newcomers = banded.fill(matrix, partition);
            if newcomers.is_empty() {
                return Some(banded);
            }
            offsets = banded.offsets;
        }
        None
    }

    fn with_offsets(rows: usize, offsets: Vec<u32>) -> Self {
        // An odd number of cache lines apart, the diagonals fall into different cache sets.
        let stride = (rows.div_ceil(16) | 1) * 16;
        let above = offsets
            .iter()
            .enumerate()
            .map(|(d, &offset)| Term { shift: offset as isize, start: (d * stride) as isize });
        let below = above.clone().rev().filter(|term| term.shift > 0);
        let below = below.map(|term| Term { shift: -term.shift, start: term.start - term.shift });
        let terms = below.chain(above).collect();
        Self { rows, values: Buffer::zeroed(offsets.len() * stride), offsets, stride, terms }
    }

    /// Writes the values. Returns rows with an entry off the diagonals; then the values are incomplete.
    pub fn fill<V: Real>(&mut self, matrix: &Scaled<'_, V>, partition: &Partition) -> Vec<usize> {
        let offsets = &self.offsets[..];
        let misfits =
            partition.map_parts(Strided::new(&mut self.values, self.stride), |_, rows, mut diagonals| {
                let mut misfits = Vec::new();
                for row in rows.clone() {
                    matrix.rows.prefetch_after(row);
                    let ((columns, values), factor) = (upper(matrix, row), matrix.row_factor(row));
                    let mut diagonal = 0;
                    for (&column, &value) in columns.iter().zip(values) {
                        while offsets.get(diagonal).is_some_and(|&offset| offset != column - row as u32) {
                            diagonal += 1;
                        }
                        if diagonal == offsets.len() {
                            misfits.push(row);
                            break;
                        }
                        let value = factor * value.wide() * matrix.column_factor(column as usize);
                        diagonals.array(diagonal)[row - rows.start] = T::of(value);
                        diagonal += 1;
                    }
                    if misfits.len() == MOST_MISFITS {
                        break;
                    }
                }
                misfits
            });
        // The same rows whatever the partition, or the layout could depend on the thread count.
        misfits.into_iter().flatten().take(MOST_MISFITS).collect()
    }

    pub fn bytes(&self) -> usize {
        size_of_val(&*self.values)
    }

    pub fn multiply(&self, isa: Isa, rows: Range<usize>, x: &[T], y: &mut [T]) {
        assert!(rows.end <= self.rows && y.len() == rows.len());
        multiply(isa, self, rows.start, &x[..self.rows], y);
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
