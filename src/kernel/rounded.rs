//! Rows in the precision of the iteration, from which a layout is cut.

use std::array::from_fn;
use std::ops::Range;

use super::isa::vectorised;
use super::rows::AHEAD;
use super::simd::prefetch;
use super::{Isa, Real, Scaled};
use crate::host::Buffer;

/// Entries that are scaled and rounded together.
const CHUNK: usize = 8;

/// Some rows scaled and rounded, without ghosts, zeros or a unit diagonal. [Negligible](Scaled::is_negligible)
/// entries count as zeros.
pub(super) struct Rounded<T: Real> {
    pub offsets: Buffer<usize>,
    pub columns: Buffer<u32>,
    pub values: Buffer<T>,
    /// For each row, 1 if a zero was dropped from it.
    thinned: Buffer<u8>,
}

impl<T: Real> Rounded<T> {
    pub fn new() -> Self {
        Self {
            offsets: Buffer::default(),
            columns: Buffer::default(),
            values: Buffer::default(),
            thinned: Buffer::default(),
        }
    }

    /// Replaces the contents by `rows` of `matrix`. Those that are not `wanted`, by their place in `rows`,
    /// stay empty. The arrays may keep stale entries past the last row.
    pub fn load<V: Real>(
        &mut self,
        matrix: &Scaled<'_, V>,
        rows: Range<usize>,
        wanted: impl Fn(usize) -> bool,
    ) {
        let most = matrix.rows.offsets[rows.end] - matrix.rows.offsets[rows.start];
        if most + CHUNK > self.columns.len() {
            let room = most + most / 8 + CHUNK;
            (self.columns, self.values) = (Buffer::zeroed(room), Buffer::zeroed(room));
        }
        self.offsets.clear();
        self.offsets.append_zeros(rows.len() + 1);
        self.thinned.clear();
        self.thinned.append_zeros(rows.len());
        fill(Isa::active().without_gathers(), self, matrix, rows, wanted);
    }

    /// Whether the row had no zero to drop.
    #[inline]
    pub fn is_whole(&self, row: usize) -> bool {
        self.thinned[row] == 0
    }

    #[inline]
    pub fn len(&self, row: usize) -> usize {
        self.offsets[row + 1] - self.offsets[row]
    }

    #[inline]
    pub fn row(&self, row: usize) -> (&[u32], &[T]) {
        let span = self.offsets[row]..self.offsets[row + 1];
        (&self.columns[span.clone()], &self.values[span])
    }
}

/// The scaled values of the chunk from `at`, which may run on into later rows. `None` if it would pass
/// the end of the matrix, or holds a zero or a ghost.
#[inline(always)]
fn scaled_chunk<T: Real, V: Real>(
    matrix: &Scaled<'_, V>,
    factor: f64,
    at: usize,
) -> Option<([u32; CHUNK], [f64; CHUNK])> {
    let columns = *matrix.rows.columns.get(at..)?.first_chunk::<CHUNK>()?;
    let values = matrix.rows.values.get(at..)?.first_chunk::<CHUNK>()?;
    let width = u32::try_from(matrix.rows.width).ok()?;
    if columns.iter().fold(false, |any, &column| any | (column >= width)) {
        return None;
    }
    let mut scaled: [f64; CHUNK] = from_fn(|k| factor * values[k].wide());
    if !matrix.column_scale.is_empty() {
        let scale = &matrix.column_scale[..matrix.rows.width];
        scaled = from_fn(|k| scaled[k] * scale[columns[k] as usize]);
    }
    (!scaled.iter().fold(false, |any, &value| any | matrix.is_negligible::<T>(value)))
        .then_some((columns, scaled))
}

vectorised! {
    /// `rounded` has zeros for each of `rows`, and room for all their entries and a chunk more.
    fn fill<T, V>(
        rounded: &mut Rounded<T>,
        matrix: &Scaled<'_, impl Real>,
        rows: Range<usize>,
        wanted: impl Fn(usize) -> bool,
    ) {
        let (columns, values, matrix) = (&mut *rounded.columns, &mut *rounded.values, *matrix);
        let places = rounded.offsets[1..].iter_mut().zip(rounded.thinned.iter_mut());
        let mut end = 0;
        for (place, (row, (row_end, thinned))) in rows.zip(places).enumerate() {
            let mut span = matrix.rows.offsets[row]..matrix.rows.offsets[row + usize::from(wanted(place))];
            let (factor, skipped) = (matrix.row_factor(row), matrix.left_out_column(row));
            while span.start < span.end {
                prefetch(matrix.rows.values.as_ptr().wrapping_add(span.start + AHEAD));
                prefetch(matrix.rows.columns.as_ptr().wrapping_add(span.start + AHEAD));
                let Some((own, scaled)) = scaled_chunk::<T, _>(&matrix, factor, span.start) else { break };
                columns[end..][..CHUNK].copy_from_slice(&own);
                values[end..][..CHUNK].copy_from_slice(&from_fn::<_, CHUNK, _>(|k| T::of(scaled[k])));
                // One vector comparison spares most chunks the search for a left-out entry. What follows
                // such an entry is taken again by the next chunk.
                let is_left_out = |&column: &u32| column == skipped as u32;
                let any = own.iter().fold(false, |any, column| any | is_left_out(column));
                let before = any.then(|| matrix.rows.columns[span.start..][..CHUNK].iter().position(is_left_out));
                let kept = span.len().min(before.flatten().unwrap_or(CHUNK));
                end += kept;
                span.start += CHUNK.min(kept + 1);
            }
            for at in span {
                let column = matrix.rows.columns[at] as usize;
                if column < matrix.rows.width {
                    let value = factor * matrix.rows.values[at].wide() * matrix.column_factor(column);
                    (columns[end], values[end]) = (column as u32, T::of(value));
                    end += usize::from(!matrix.is_negligible::<T>(value) && column != skipped);
                    *thinned |= u8::from(matrix.is_negligible::<T>(value));
                }
            }
            *row_end = end;
        }
    }
}
