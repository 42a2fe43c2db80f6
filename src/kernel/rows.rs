//! Compressed rows as the layouts read them.

use std::ops::Range;

use super::Real;
use super::simd::prefetch;

/// How many entries ahead a loop over the rows asks for them.
pub(super) const AHEAD: usize = 384;

/// A view of compressed rows. Columns from `width` up are ghosts, and stand at a row's two ends.
#[derive(Clone, Copy)]
pub(crate) struct Rows<'a, V> {
    pub offsets: &'a [usize],
    pub columns: &'a [u32],
    pub values: &'a [V],
    pub width: usize,
}

impl<'a, V: Real> Rows<'a, V> {
    #[inline]
    pub fn count(&self) -> usize {
        self.offsets.len() - 1
    }

    pub fn entries(&self) -> usize {
        self.offsets[self.count()]
    }

    #[inline]
    pub fn row(&self, row: usize) -> (&'a [u32], &'a [V]) {
        let span = self.offsets[row]..self.offsets[row + 1];
        (&self.columns[span.clone()], &self.values[span])
    }

    /// Asks for the entries some way after those of `rows`. The caller's arrays are on small pages, at
    /// each of which the processor's own prefetcher stops.
    #[inline]
    pub fn prefetch_after(&self, rows: Range<usize>) {
        let (mut entry, end) = (self.offsets[rows.start], self.offsets[rows.end]);
        while entry < end {
            prefetch(self.values.as_ptr().wrapping_add(entry + AHEAD));
            prefetch(self.columns.as_ptr().wrapping_add(entry + AHEAD));
            entry += 8;
        }
    }

    /// Like [`prefetch_after`](Self::prefetch_after), for the values alone.
    #[inline]
    pub fn prefetch_values_after(&self, rows: Range<usize>) {
        for entry in (self.offsets[rows.start]..self.offsets[rows.end]).step_by(8) {
            prefetch(self.values.as_ptr().wrapping_add(entry + AHEAD));
        }
    }

    /// Like [`prefetch_after`](Self::prefetch_after), for the first columns of a row alone.
    #[inline]
    pub fn prefetch_columns_after(&self, row: usize) {
        prefetch(self.columns.as_ptr().wrapping_add(self.offsets[row] + AHEAD));
    }

    /// Asks for the values of `depth` rows as long as this one, and for its columns.
    #[inline]
    pub fn prefetch_node(&self, row: usize, depth: usize) {
        let (start, length) = (self.offsets[row], self.offsets[row + 1] - self.offsets[row]);
        (0..length + 15).step_by(16).for_each(|k| prefetch(self.columns.as_ptr().wrapping_add(start + k)));
        (0..depth * length + 7)
            .step_by(8)
            .for_each(|k| prefetch(self.values.as_ptr().wrapping_add(start + k)));
    }

    /// For a loop that visits `rows` in turn and has reached `rows[0]`: asks for what it needs soon.
    #[inline]
    pub fn prefetch_upcoming(&self, rows: &[u32]) {
        if let (Some(&soon), Some(&later)) = (rows.get(12), rows.get(24)) {
            prefetch(self.offsets.as_ptr().wrapping_add(later as usize));
            let start = self.offsets[soon as usize];
            prefetch(self.columns.as_ptr().wrapping_add(start));
            prefetch(self.values.as_ptr().wrapping_add(start));
            prefetch(self.values.as_ptr().wrapping_add(start + 7));
        }
    }

    /// Like [`prefetch_upcoming`](Self::prefetch_upcoming), for the pattern alone.
    #[inline]
    pub fn prefetch_upcoming_columns(&self, rows: &[u32]) {
        if let (Some(&soon), Some(&later)) = (rows.get(8), rows.get(16)) {
            prefetch(self.offsets.as_ptr().wrapping_add(later as usize));
            prefetch(self.columns.as_ptr().wrapping_add(self.offsets[soon as usize]));
            prefetch(self.columns.as_ptr().wrapping_add(self.offsets[soon as usize + 1]));
        }
    }

    /// The row as pairs of column and value.
    #[inline]
    pub fn pairs(&self, row: usize) -> impl Iterator<Item = (usize, f64)> + Clone + use<'a, V> {
        let (columns, values) = self.row(row);
        columns.iter().zip(values).map(|(&column, &value)| (column as usize, value.wide()))
    }

    /// Where the row stands in the arrays, without its ghosts.
    #[inline]
    fn own_span(&self, row: usize) -> Range<usize> {
        let (first, columns) = (self.offsets[row], self.row(row).0);
        let is_own = |&column: &u32| (column as usize) < self.width;
        let start = columns.iter().position(is_own).unwrap_or(0);
        let end = columns.iter().rposition(is_own).map_or(0, |last| last + 1);
        first + start..first + end
    }

    /// The row without its ghosts.
    #[inline]
    pub fn own_row(&self, row: usize) -> (&'a [u32], &'a [V]) {
        let span = self.own_span(row);
        (&self.columns[span.clone()], &self.values[span])
    }

    #[inline]
    pub fn has_ghosts(&self, row: usize) -> bool {
        let columns = self.row(row).0;
        columns.first().max(columns.last()).is_some_and(|&end| end as usize >= self.width)
    }

    /// The row's ghosts, numbered from 0.
    pub fn ghost_pairs(&self, row: usize) -> impl Iterator<Item = (usize, f64)> + use<'a, V> {
        let (pairs, width) =
            (self.pairs(row).take(if self.has_ghosts(row) { usize::MAX } else { 0 }), self.width);
        pairs.filter_map(move |(column, value)| Some((column.checked_sub(width)?, value)))
    }

    /// The entry at an own column of a sorted row.
    #[inline]
    pub fn find(&self, row: usize, column: usize) -> Option<V> {
        let (columns, values) = self.own_row(row);
        columns.binary_search(&(column as u32)).ok().map(|position| values[position])
    }

    /// One row of A·x, in double precision.
    #[inline]
    pub fn times(&self, row: usize, x: &[f64]) -> f64 {
        let (columns, values) = self.row(row);
        let ((column_fours, last_columns), (value_fours, last_values)) =
            (columns.as_chunks::<4>(), values.as_chunks::<4>());
        let term = |column: u32, value: V| value.wide() * x[column as usize];
        let mut sum = 0.0;
        for (c, v) in column_fours.iter().zip(value_fours) {
            sum += (term(c[0], v[0]) + term(c[1], v[1])) + (term(c[2], v[2]) + term(c[3], v[3]));
        }
        last_columns.iter().zip(last_values).fold(sum, |sum, (&column, &value)| sum + term(column, value))
    }

    /// Sets `out` to these rows of b − A·x, in double precision. `b` holds only these rows.
    pub fn residual(&self, rows: Range<usize>, x: &[f64], b: &[f64], out: &mut [f64]) {
        let offsets = &self.offsets[rows.start..=rows.end];
        let (mut at, end) = (offsets[0], offsets[rows.len()]);
        let (columns, values) = (&self.columns[..end], &self.values[..end]);
        for ((&row_end, out), b) in offsets[1..].iter().zip(out).zip(b) {
            assert!(row_end <= end);
            // SAFETY: `k` is below `row_end` at each use.
            let term =
                |k: usize| unsafe { values.get_unchecked(k).wide() * x[*columns.get_unchecked(k) as usize] };
            let mut sum = 0.0;
            while at + 4 <= row_end {
                prefetch(values.as_ptr().wrapping_add(at + AHEAD));
                prefetch(columns.as_ptr().wrapping_add(at + AHEAD));
                sum += (term(at) + term(at + 1)) + (term(at + 2) + term(at + 3));
                at += 4;
            }
            while at < row_end {
                sum += term(at);
                at += 1;
            }
            *out = b - sum;
        }
    }

    /// [`residual`](Self::residual) for a matrix without locality: it asks for x well in advance.
    pub fn scattered_residual(&self, rows: Range<usize>, x: &[f64], b: &[f64], out: &mut [f64]) {
        let mut later = self.columns.get(self.offsets[rows.start] + 48..).unwrap_or_default().iter();
        for ((row, out), b) in rows.clone().zip(out).zip(b) {
            let mut sum = 0.0;
            prefetch(self.values.as_ptr().wrapping_add(self.offsets[row] + AHEAD));
            prefetch(self.columns.as_ptr().wrapping_add(self.offsets[row] + AHEAD));
            for (column, value) in self.pairs(row) {
                if let Some(&later) = later.next() {
                    prefetch(x.as_ptr().wrapping_add(later as usize));
                }
                sum += value * x[column];
            }
            *out = b - sum;
        }
    }
}

/// The lowest and the highest of `columns`. If there are none, the first is the larger.
#[inline(always)]
pub(crate) fn extremes(columns: &[u32]) -> (u32, u32) {
    columns.iter().fold((u32::MAX, 0), |(low, high), &column| (low.min(column), high.max(column)))
}

/// The matrix `factor`·diag(`row_scale`)·`rows`·diag(`column_scale`), which is never stored in `f64`.
#[derive(Clone, Copy)]
pub(crate) struct Scaled<'a, V> {
    pub rows: Rows<'a, V>,
    /// Empty for no scaling.
    pub row_scale: &'a [f64],
    /// Empty for no scaling.
    pub column_scale: &'a [f64],
    pub factor: f64,
    /// The diagonal is 1, whatever `rows` holds, and the layouts leave it out. Every row with a nonzero must store it.
    pub unit_diagonal: bool,
}

impl<V: Real> Scaled<'_, V> {
    #[inline]
    pub fn row_factor(&self, row: usize) -> f64 {
        self.factor * self.row_scale.get(row).unwrap_or(&1.0)
    }

    #[inline]
    pub fn column_factor(&self, column: usize) -> f64 {
        if self.column_scale.is_empty() { 1.0 } else { self.column_scale[column] }
    }

    /// Where a row stands in the arrays, without its ghosts. This spares reading the columns if the
    /// scale shows that there are no ghosts.
    #[inline(always)]
    pub fn own_span(&self, row: usize) -> Range<usize> {
        let Rows { offsets, width, .. } = self.rows;
        if width > 0 && self.column_scale.len() == width {
            offsets[row]..offsets[row + 1]
        } else {
            self.rows.own_span(row)
        }
    }

    /// Whether a scaled entry is nothing to a layout in `T`: zero, or the noise of terms that cancel in assembly.
    #[inline(always)]
    pub fn is_negligible<T: Real>(&self, value: f64) -> bool {
        value.abs() <= if T::IS_SINGLE && self.unit_diagonal { 1e-13 } else { 0.0 }
    }

    /// The column of a row's unit diagonal entry, or a number that is no column.
    #[inline]
    pub fn left_out_column(&self, row: usize) -> usize {
        if self.unit_diagonal { row } else { usize::MAX }
    }

    /// The scaled entries of a row, with the ghosts and the stored diagonal.
    #[inline]
    pub fn pairs(&self, row: usize) -> impl Iterator<Item = (usize, f64)> + Clone {
        let factor = self.row_factor(row);
        self.rows.pairs(row).map(move |(column, value)| (column, factor * value * self.column_factor(column)))
    }
}
