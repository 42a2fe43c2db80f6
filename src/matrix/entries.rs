//! The caller's index arrays, checked.

use std::ops::Range;
use std::sync::Arc;

use super::descriptor::{Indices, Matrix, Pattern};
use crate::error::refuse;
use crate::parallel::{Buffer, Ownership, Partition, Ranks, Team};
use crate::{Error, ErrorKind, Result};

/// The most rows, ghosts included, that one process can hold.
pub(super) const MOST_ROWS: usize = i32::MAX as usize;

/// What a pass over the indices finds.
#[derive(Default)]
pub(super) struct Survey {
    /// Some row is out of order or repeats a column.
    pub disordered: bool,
    pub has_upper: bool,
    pub has_lower: bool,
    /// Columns that other ranks own, with repeats.
    pub foreign: Buffer<u64>,
}

/// A matrix whose sizes and line pointers are valid.
pub(super) struct Entries<'a> {
    pub matrix: Matrix<'a>,
    pub base: usize,
    /// How many values the arrays hold.
    pub count: usize,
    /// The line pointers from 0; empty for triplets.
    pub offsets: Buffer<usize>,
    pub ownership: Ownership,
}

/// The first place after which `starts` falls. Sound pointers pass in one vector loop.
pub(crate) fn first_fall<I: PartialOrd>(starts: &[I]) -> Option<usize> {
    let mut falls = starts.iter().zip(starts.get(1..)?).map(|(start, end)| end < start);
    falls.clone().fold(false, |any, falls| any | falls).then(|| falls.position(|falls| falls))?
}

fn checked_offsets(starts: Indices<'_>, name: &str, line: &str) -> Result<(usize, Buffer<usize>)> {
    fn rebase<I: Copy + Into<i64> + PartialOrd>(
        starts: &[I],
        base: i64,
        offsets: &mut [usize],
    ) -> Option<usize> {
        offsets
            .iter_mut()
            .zip(starts)
            .for_each(|(offset, &start)| *offset = start.into().wrapping_sub(base) as usize);
        first_fall(starts)
    }
    let base = if starts.len() == 0 { 0 } else { starts.get(0) };
    if base != 0 && base != 1 {
        refuse!(BadRowPointer, "{name} starts at {base}; it must start at the index base, 0 or 1");
    }
    let mut offsets = Buffer::zeroed(starts.len().max(1));
    let fall = match starts {
        Indices::Narrow(starts) => rebase(starts, base, &mut offsets),
        Indices::Wide(starts) => rebase(starts, base, &mut offsets),
    };
    if let Some(place) = fall {
        let (start, end, number) = (starts.get(place), starts.get(place + 1), place as i64 + base);
        refuse!(BadRowPointer, "{name} falls from {start} to {end} at {line} {number}");
    }
    Ok((base as usize, offsets))
}

/// How many of `indices` are not above the one before.
fn falls<I: PartialOrd>(indices: &[I]) -> usize {
    // A narrow count keeps to the width of the indices in the vector registers.
    const STRETCH: usize = 1 << 30;
    let stretches = indices.chunks(STRETCH).zip(indices.get(1..).unwrap_or_default().chunks(STRETCH));
    stretches.map(|(a, b)| a.iter().zip(b).map(|(a, b)| u32::from(a >= b)).sum::<u32>() as usize).sum()
}

impl<'a> Entries<'a> {
    pub fn new(matrix: Matrix<'a>, ranks: &Ranks) -> Result<Self> {
        let rows = matrix.rows;
        if rows > MOST_ROWS {
            refuse!(TooLarge, "the matrix has {rows} rows; one process can hold at most {MOST_ROWS}");
        }
        let (base, offsets, count, indices) = match matrix.pattern {
            Pattern::Compressed { by_columns: true, .. } if !ranks.is_serial() => {
                refuse!(InvalidArgument, "a distributed matrix must be given by rows or as triplets")
            }
            Pattern::Compressed { starts, indices, by_columns, .. } => {
                let (name, line) = if by_columns { ("col_ptr", "column") } else { ("row_ptr", "row") };
                let (base, offsets) = checked_offsets(starts, name, line)?;
                let count = offsets[rows];
                (base, offsets, count, indices.len())
            }
            Pattern::Triplets { base: base @ 2.., .. } => {
                refuse!(InvalidArgument, "the index base is {base}, not 0 or 1")
            }
            Pattern::Triplets { rows, columns, .. }
                if rows.len() != columns.len() || rows.len() != matrix.values.len() =>
            {
                let (rows, columns, values) = (rows.len(), columns.len(), matrix.values.len());
                refuse!(
                    InvalidArgument,
                    "the triplets have {rows} row indices, {columns} column indices and {values} values"
                )
            }
            Pattern::Triplets { base, rows, .. } => (base, Buffer::default(), rows.len(), rows.len()),
        };
        let values = matrix.values.len();
        if indices.min(values) < count {
            refuse!(
                BadRowPointer,
                "the pointers call for {count} entries, but there are {indices} indices and {values} values"
            );
        }
        if let Some(diagonal) = matrix.diagonal.filter(|diagonal| diagonal.len() != rows) {
            refuse!(InvalidArgument, "the diagonal has {} entries for {rows} rows", diagonal.len());
        }
        let ownership = Ownership::new(&ranks.gather_counts(rows), ranks.rank());
        if let Some(columns) = matrix.columns.filter(|&columns| columns != ownership.total()) {
            refuse!(
                InvalidArgument,
                "the matrix is not square: its sides are {} and {columns}",
                ownership.total()
            );
        }
        Ok(Self { matrix, base, count, offsets, ownership })
    }

    /// The column indices, if the matrix is in compressed rows without gaps.
    pub fn row_indices(&self) -> Option<Indices<'a>> {
        match self.matrix.pattern {
            Pattern::Compressed { indices, lengths: None, by_columns: false, .. } => Some(indices),
            _ => None,
        }
    }

    /// Calls `visit(local row, global column, position)` for each entry, with indices from 0. They
    /// may be out of range until [`survey`](Self::survey) has passed.
    #[inline]
    pub fn for_each(&self, mut visit: impl FnMut(usize, u64, usize)) {
        let from_zero =
            |indices: Indices<'_>, position| indices.get(position).wrapping_sub(self.base as i64) as u64;
        match self.matrix.pattern {
            Pattern::Triplets { rows, columns, .. } => {
                (0..self.count).for_each(|k| visit(from_zero(rows, k) as usize, from_zero(columns, k), k));
            }
            Pattern::Compressed { lengths, indices, by_columns, .. } => {
                for (line, span) in self.offsets.windows(2).enumerate() {
                    for k in span[0]..lengths.map_or(span[1], |lengths| span[0] + lengths.get(line) as usize)
                    {
                        let (line, index) = (line as u64, from_zero(indices, k));
                        let (row, column) = if by_columns { (index, line) } else { (line, index) };
                        visit(row as usize, column, k);
                    }
                }
            }
        }
    }

    fn bad_index(&self, row: usize, column: u64, position: usize) -> Error {
        let (base, first) = (self.base as u64, self.ownership.own().start);
        let shown = |index: u64| index.wrapping_add(base) as i64;
        let (entry, column) = (shown(position as u64), shown(column));
        let message = if row >= self.matrix.rows {
            let (row, last) = (shown(row as u64), shown(self.matrix.rows as u64) - 1);
            format!("entry {entry}, in column {column}, has the row index {row}, outside {base} to {last}")
        } else {
            let (row, last) = (shown(first + row as u64), shown(self.ownership.total() as u64) - 1);
            format!("entry {entry}, in row {row}, has the column index {column}, outside {base} to {last}")
        };
        Error::new(ErrorKind::BadIndex, message)
    }

    /// Checks every index.
    pub fn survey(&self, team: &Arc<Team>) -> Result<Survey> {
        let Some(indices) = self.row_indices() else { return self.survey_entries() };
        let parts = Partition::new(team, &self.offsets).map_parts((), |_, rows, ()| match indices {
            Indices::Narrow(indices) => self.survey_rows(indices, rows),
            Indices::Wide(indices) => self.survey_rows(indices, rows),
        });
        let mut whole = Survey::default();
        for part in parts {
            let part = part?;
            whole.disordered |= part.disordered;
            whole.has_upper |= part.has_upper;
            whole.has_lower |= part.has_lower;
            whole.foreign.extend_from_slice(&part.foreign);
        }
        Ok(whole)
    }

    #[inline]
    fn note(&self, survey: &mut Survey, row: usize, column: u64, position: usize) -> Result<()> {
        if row >= self.matrix.rows || column >= self.ownership.total() as u64 {
            return Err(self.bad_index(row, column, position));
        }
        let own = self.ownership.own();
        survey.has_upper |= column > own.start + row as u64;
        survey.has_lower |= column < own.start + row as u64;
        if !own.contains(&column) {
            survey.foreign.push(column);
        }
        Ok(())
    }

    fn survey_entries(&self) -> Result<Survey> {
        let (mut survey, mut outcome) = (Survey { disordered: true, ..Survey::default() }, Ok(()));
        self.for_each(|row, column, position| {
            if outcome.is_ok() {
                outcome = self.note(&mut survey, row, column, position);
            }
        });
        outcome.map(|()| survey)
    }

    fn survey_rows<I: Copy + Into<i64> + PartialOrd>(
        &self,
        indices: &[I],
        rows: Range<usize>,
    ) -> Result<Survey> {
        let (mut survey, own) = (Survey::default(), self.ownership.own());
        let from_zero = |index: I| index.into().wrapping_sub(self.base as i64) as u64;
        for rows in Partition::blocks(rows) {
            // The block is sorted if its indices fall only where a row starts, which one long
            // vector loop can count; the two ends of a row then speak for all of it.
            let offsets = &self.offsets[rows.start..=rows.end];
            let mut falls = falls(&indices[offsets[0]..offsets[rows.len()]]);
            let (mut lowest, mut highest, mut below, mut above, mut previous) =
                (i64::MAX, i64::MIN, 0, 0, None);
            for (span, diagonal) in
                offsets.windows(2).zip((own.start as usize + rows.start + self.base) as i64..)
            {
                let row = &indices[span[0]..span[1]];
                let (Some(&low), Some(&high)) = (row.first(), row.last()) else { continue };
                let (low, high): (i64, i64) = (low.into(), high.into());
                falls -= usize::from(previous.replace(high) >= Some(low));
                (lowest, highest) = (lowest.min(low), highest.max(high));
                (below, above) = (below | u8::from(low < diagonal), above | u8::from(high > diagonal));
            }
            survey.has_lower |= below > 0;
            survey.has_upper |= above > 0;
            let all_own = [lowest, highest]
                .iter()
                .all(|end| own.contains(&(end.wrapping_sub(self.base as i64) as u64)));
            survey.disordered |= falls > 0;
            if falls > 0 || !all_own {
                for row in rows {
                    (self.offsets[row]..self.offsets[row + 1])
                        .try_for_each(|k| self.note(&mut survey, row, from_zero(indices[k]), k))?;
                }
            }
        }
        Ok(survey)
    }
}
