//! Deals the entries into strips, in the order in which a group first meets their columns.

use std::hint::select_unpredictable;

use super::{BUNDLE, HEIGHT, Strips};
use crate::kernel::{Real, Scaled};
use crate::parallel::Buffer;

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
                match matrix.column_scale {
                    [] => group.add_row(matrix, row, |_| 1.0),
                    scale => group.add_row(matrix, row, |column| scale[column]),
                }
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
    #[inline(always)]
    fn add_row<V: Real>(&mut self, matrix: &Scaled<'_, V>, row: usize, scale: impl Fn(usize) -> f64) {
        let (span, factor, left_out) =
            (matrix.own_span(row), matrix.row_factor(row), matrix.left_out_column(row));
        for (&column, value) in matrix.rows.columns[span.clone()].iter().zip(&matrix.rows.values[span]) {
            let column = column as usize;
            if column == left_out {
                continue;
            }
            // Whether a column is new cannot be predicted, so the next strip is labelled either way.
            let seen = self.latest[column] as usize;
            let is_new = seen <= self.start;
            self.columns[self.count] = column as u16;
            self.count += usize::from(is_new);
            let latest = select_unpredictable(is_new, self.count, seen);
            self.latest[column] = latest as u32;
            self.values[latest - 1][row % HEIGHT] = T::of(factor * value.wide() * scale(column));
        }
    }
}
