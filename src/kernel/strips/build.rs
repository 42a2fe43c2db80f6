//! Deals the entries into strips, in the order in which a group first meets their columns.

use std::hint::select_unpredictable;

use super::{BUNDLE, HEIGHT, Strips};
use crate::host::Buffer;
use crate::kernel::{Real, Scaled};

impl<T: Real> Strips<T> {
    /// `None` if the matrix needs more than `most` strips, or is too large for this layout.
    pub(super) fn within<V: Real>(matrix: &Scaled<'_, V>, most: usize) -> Option<Self> {
        if !Self::might_hold(matrix) {
            return None;
        }
        let (rows, width, most) = (matrix.rows.count(), matrix.rows.width, most.min(Self::MOST));
        let (mut columns, mut values) = (Buffer::with_capacity(most), Buffer::with_capacity(most));
        let (mut starts, mut latest) =
            (Buffer::with_capacity(rows.div_ceil(HEIGHT) + 1), Buffer::zeroed(width));
        let mut count = 0;
        starts.push(0);
        for rows in (0..rows).step_by(HEIGHT).map(|first| first..rows.min(first + HEIGHT)) {
            let entries = matrix.rows.offsets[rows.end] - matrix.rows.offsets[rows.start];
            let missing = (count + entries.min(width) + BUNDLE).saturating_sub(values.len());
            columns.append_zeros(missing);
            values.append_zeros(missing);
            let mut group = Group {
                start: count,
                count,
                latest: &mut latest,
                columns: &mut columns,
                values: &mut values,
            };
            for row in rows {
                // SAFETY: a group opens at most one strip for each of its entries, and for each column.
                unsafe { group.add_row(matrix, row) };
            }
            count = group.count.next_multiple_of(BUNDLE);
            if count > most {
                return None;
            }
            starts.push(count / BUNDLE);
        }
        columns.truncate(count);
        values.truncate(count);
        Some(Self { width, starts, columns, values })
    }
}

/// The group that is being added. Its strips are those from `start` to `count`, and later values are zeros.
struct Group<'a, T> {
    start: usize,
    count: usize,
    /// For each column, the count up to and with its latest strip.
    latest: &'a mut [u32],
    columns: &'a mut [u16],
    values: &'a mut [[T; HEIGHT]],
}

impl<T: Real> Group<'_, T> {
    /// Inlined, the loop would run out of registers.
    ///
    /// # Safety
    /// `columns` and `values` have room for the strips that this row opens, and for one more.
    #[inline(never)]
    unsafe fn add_row<V: Real>(&mut self, matrix: &Scaled<'_, V>, row: usize) {
        let (span, factor, left_out) =
            (matrix.own_span(row), matrix.row_factor(row), matrix.left_out_column(row));
        let mut count = self.count;
        for (&column, value) in matrix.rows.columns[span.clone()].iter().zip(&matrix.rows.values[span]) {
            let column = column as usize;
            if column == left_out {
                continue;
            }
            let (seen, next) = (self.latest[column] as usize, count);
            let is_new = seen <= self.start;
            count += usize::from(is_new);
            let latest = select_unpredictable(is_new, count, seen);
            self.latest[column] = latest as u32;
            // SAFETY: the caller's promise, and `latest` is from 1 to `count`.
            unsafe {
                // Whether a column is new cannot be predicted, so the next strip is labelled either way.
                *self.columns.get_unchecked_mut(next) = column as u16;
                self.values.get_unchecked_mut(latest - 1)[row % HEIGHT] =
                    T::of(factor * value.wide() * matrix.column_factor(column));
            }
        }
        self.count = count;
    }
}
