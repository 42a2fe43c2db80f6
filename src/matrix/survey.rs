//! The pass that checks every index, and finds out how the entries are arranged.

use std::ops::Range;
use std::sync::Arc;

use super::descriptor::Indices;
use super::entries::Entries;
use crate::host::Buffer;
use crate::parallel::{Partition, Team};
use crate::{Error, ErrorKind, Result};

#[derive(Default)]
pub(super) struct Survey {
    /// The entries are not in compressed rows, or some row is out of order or repeats a column.
    pub disordered: bool,
    pub has_upper: bool,
    pub has_lower: bool,
    /// Columns that other ranks own, with repeats.
    pub foreign: Buffer<u64>,
}

/// Where some entries lie, with indices from 0. A negative index counts as huge.
pub(super) struct Extent {
    /// The lowest and the highest local row. If there is no entry, the first is the larger.
    pub rows: [u64; 2],
    /// The same for the global columns.
    pub columns: [u64; 2],
    has_upper: bool,
    has_lower: bool,
}

#[inline(always)]
fn widened([low, high]: [u64; 2], index: u64) -> [u64; 2] {
    [low.min(index), high.max(index)]
}

/// How many of `indices` are not above the one before.
fn falls<I: PartialOrd>(indices: &[I]) -> usize {
    // A narrow count keeps to the width of the indices in the vector registers.
    const STRETCH: usize = 1 << 30;
    let stretches = indices.chunks(STRETCH).zip(indices.get(1..).unwrap_or_default().chunks(STRETCH));
    stretches.map(|(a, b)| a.iter().zip(b).map(|(a, b)| u32::from(a >= b)).sum::<u32>() as usize).sum()
}

impl Entries<'_> {
    pub fn survey(&self, team: &Arc<Team>) -> Result<Survey> {
        let mut whole = Survey::default();
        for part in self.partition(team).map_parts((), |_, items, ()| self.survey_part(items)) {
            let part = part?;
            whole.disordered |= part.disordered;
            whole.has_upper |= part.has_upper;
            whole.has_lower |= part.has_lower;
            whole.foreign.extend_from_slice(&part.foreign);
        }
        Ok(whole)
    }

    fn survey_part(&self, items: Range<usize>) -> Result<Survey> {
        let mut survey = Survey { disordered: self.row_indices().is_none(), ..Survey::default() };
        let own = self.ownership.own();
        for items in Partition::blocks(items) {
            let if_sorted =
                self.row_indices().filter(|_| !survey.disordered).and_then(|indices| match indices {
                    Indices::Narrow(indices) => self.extent_if_sorted(indices, items.clone()),
                    Indices::Wide(indices) => self.extent_if_sorted(indices, items.clone()),
                });
            survey.disordered |= if_sorted.is_none();
            let extent = if_sorted.unwrap_or_else(|| self.extent(items.clone()));
            survey.has_upper |= extent.has_upper;
            survey.has_lower |= extent.has_lower;
            if extent.rows[1] >= self.matrix.rows as u64
                || !extent.columns.iter().all(|end| own.contains(end))
            {
                self.find_foreign(items, &mut survey.foreign)?;
            }
        }
        Ok(survey)
    }

    pub fn extent(&self, items: Range<usize>) -> Extent {
        let first = self.ownership.own().start;
        let (mut rows, mut columns, mut has_upper, mut has_lower) =
            ([u64::MAX, 0], [u64::MAX, 0], false, false);
        self.for_each(items, |row, column, _| {
            (rows, columns) = (widened(rows, row as u64), widened(columns, column));
            has_upper |= column > first.wrapping_add(row as u64);
            has_lower |= column < first.wrapping_add(row as u64);
        });
        Extent { rows, columns, has_upper, has_lower }
    }

    /// Rows are sorted if their indices fall only where a row starts, which one long vector loop can count.
    /// The two ends of a row then speak for all of it.
    fn extent_if_sorted<I: Copy + Into<i64> + PartialOrd>(
        &self,
        indices: &[I],
        rows: Range<usize>,
    ) -> Option<Extent> {
        let offsets = &self.offsets[rows.start..=rows.end];
        let mut falls = falls(&indices[offsets[0]..offsets[rows.len()]]);
        let diagonals = (self.ownership.own().start as usize + rows.start + self.base) as i64..;
        let ends = offsets.windows(2).zip(diagonals).filter(|(span, _)| span[0] < span[1]);
        let ends =
            ends.map(|(span, diagonal)| [indices[span[0]].into(), diagonal, indices[span[1] - 1].into()]);
        let (mut lowest, mut highest, mut previous) = (i64::MAX, i64::MIN, None);
        for [low, _, high] in ends.clone() {
            falls -= usize::from(previous.replace(high) >= Some(low));
            (lowest, highest) = (lowest.min(low), highest.max(high));
        }
        (falls == 0).then(|| Extent {
            rows: [rows.start as u64, rows.end as u64 - 1],
            columns: [lowest, highest].map(|end| end.wrapping_sub(self.base as i64) as u64),
            has_upper: ends.clone().any(|[_, diagonal, high]| high > diagonal),
            has_lower: ends.clone().any(|[low, diagonal, _]| low < diagonal),
        })
    }

    /// Adds the columns of these items that other ranks own, or names the first index that is out of range.
    fn find_foreign(&self, items: Range<usize>, foreign: &mut Buffer<u64>) -> Result<()> {
        let (own, total, mut fault) = (self.ownership.own(), self.ownership.total() as u64, None);
        self.for_each(items, |row, column, position| {
            if row >= self.matrix.rows || column >= total {
                fault.get_or_insert((row, column, position));
            } else if !own.contains(&column) {
                foreign.push(column);
            }
        });
        fault.map_or(Ok(()), |(row, column, position)| Err(self.bad_index(row, column, position)))
    }

    fn bad_index(&self, row: usize, column: u64, position: usize) -> Error {
        let (base, first) = (self.base as u64, self.ownership.own().start);
        let shown = |index: u64| index.wrapping_add(base) as i64;
        // Indices in the other base leave the range by just one.
        let is_just_outside =
            |index: u64, count: usize| index == if base == 0 { count as u64 } else { u64::MAX };
        let hint = match is_just_outside(row as u64, self.matrix.rows)
            || is_just_outside(column, self.ownership.total())
        {
            true => format!("; the index base is {base}, but the indices may count from {}", 1 - base),
            false => String::new(),
        };
        let (entry, column) = (shown((self.skipped + position) as u64), shown(column));
        let message = if row >= self.matrix.rows {
            let (row, last) = (shown(row as u64), shown(self.matrix.rows as u64) - 1);
            format!("entry {entry}, in column {column}, has the row index {row}, outside {base} to {last}")
        } else {
            let (row, last) = (shown(first + row as u64), shown(self.ownership.total() as u64) - 1);
            format!("entry {entry}, in row {row}, has the column index {column}, outside {base} to {last}")
        };
        Error::new(ErrorKind::BadIndex, message + &hint)
    }
}
