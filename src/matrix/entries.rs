//! The caller's index arrays, with their sizes and line pointers checked.

use std::ops::Range;
use std::sync::Arc;

use super::descriptor::{Indices, Matrix, Pattern};
use crate::Result;
use crate::error::refuse;
use crate::host::Buffer;
use crate::parallel::{Ownership, Partition, Ranks, Team};

/// The most rows, ghosts included, that one process can hold.
pub(super) const MOST_ROWS: usize = i32::MAX as usize;

/// A matrix whose sizes and line pointers are valid.
pub(super) struct Entries<'a> {
    pub matrix: Matrix<'a>,
    pub base: usize,
    /// The indices and values before the first line. They have been cut from `matrix`.
    pub skipped: usize,
    /// How many values the lines hold.
    pub count: usize,
    /// The line pointers from 0; empty for triplets.
    pub offsets: Buffer<usize>,
    pub ownership: Ownership,
}

/// The first place after which `starts` falls. Sound pointers pass in one vector loop.
fn first_fall<I: PartialOrd>(starts: &[I]) -> Option<usize> {
    let mut falls = starts.iter().zip(starts.get(1..)?).map(|(start, end)| end < start);
    falls.clone().fold(false, |any, falls| any | falls).then(|| falls.position(|falls| falls))?
}

/// The index base, and the places in the arrays that the pointers of rows, or of columns, delimit.
pub(crate) fn checked_pointers<I: Copy + Into<i64> + PartialOrd>(
    starts: &[I],
    stated_base: Option<usize>,
    by_columns: bool,
) -> Result<(usize, Range<usize>)> {
    let (name, line) = if by_columns { ("col_ptr", "column") } else { ("row_ptr", "row") };
    let at = |place: usize| starts.get(place).map_or(stated_base.unwrap_or(0) as i64, |&start| start.into());
    let (first, last) = (at(0), at(starts.len().saturating_sub(1)));
    let base = match (stated_base, first) {
        (None, 0 | 1) => first,
        (None, _) => refuse!(
            BadRowPointer,
            "{name} starts at {first}; it must start at the index base, 0 or 1, unless that is stated for a view"
        ),
        (Some(base), _) if first < base as i64 => {
            refuse!(BadRowPointer, "{name} starts at {first}, below the index base {base}")
        }
        (Some(base), _) => base as i64,
    };
    if let Some(place) = first_fall(starts) {
        let (start, end, number) = (at(place), at(place + 1), place as i64 + base);
        refuse!(BadRowPointer, "{name} falls from {start} to {end} at {line} {number}");
    }
    let place = |pointer: i64| usize::try_from(pointer - base).unwrap_or(usize::MAX);
    Ok((base as usize, place(first)..place(last)))
}

/// Sound pointers, counted from the first.
fn offsets_of<I: Copy + Into<i64>>(starts: &[I]) -> Buffer<usize> {
    let mut offsets = Buffer::zeroed(starts.len().max(1));
    offsets
        .iter_mut()
        .zip(starts)
        .for_each(|(offset, &start)| *offset = (start.into() - starts[0].into()) as usize);
    offsets
}

impl<'a> Entries<'a> {
    pub fn new(mut matrix: Matrix<'a>, ranks: &Ranks) -> Result<Self> {
        let rows = matrix.rows;
        if rows > MOST_ROWS {
            refuse!(TooLarge, "the matrix has {rows} rows; one process can hold at most {MOST_ROWS}");
        }
        let (base, offsets, span, indices) = match matrix.pattern {
            Pattern::Compressed { by_columns: true, .. } if !ranks.is_serial() => {
                refuse!(InvalidArgument, "a distributed matrix must be given by rows or as triplets")
            }
            Pattern::Triplets { base: base @ 2.., .. }
            | Pattern::Compressed { base: Some(base @ 2..), .. } => {
                refuse!(InvalidArgument, "the index base is {base}, not 0 or 1")
            }
            Pattern::Compressed { base, starts, indices, by_columns, .. } => {
                let ((base, span), offsets) = match starts {
                    Indices::Narrow(starts) => {
                        (checked_pointers(starts, base, by_columns)?, offsets_of(starts))
                    }
                    Indices::Wide(starts) => {
                        (checked_pointers(starts, base, by_columns)?, offsets_of(starts))
                    }
                };
                (base, offsets, span, indices.len())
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
            Pattern::Triplets { base, rows, .. } => (base, Buffer::default(), 0..rows.len(), rows.len()),
        };
        let (values, end) = (matrix.values.len(), span.end);
        if indices.min(values) < end {
            refuse!(
                BadRowPointer,
                "the pointers call for {end} entries, but there are {indices} indices and {values} values"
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
        if let Pattern::Compressed { indices, .. } = &mut matrix.pattern {
            (*indices, matrix.values) = (indices.skip(span.start), &matrix.values[span.start..]);
        }
        Ok(Self { matrix, base, skipped: span.start, count: span.len(), offsets, ownership })
    }

    /// The column indices, if the matrix is in compressed rows without gaps.
    pub fn row_indices(&self) -> Option<Indices<'a>> {
        match self.matrix.pattern {
            Pattern::Compressed { indices, lengths: None, by_columns: false, .. } => Some(indices),
            _ => None,
        }
    }

    /// Splits the *items*, which are the lines or the triplets.
    pub fn partition(&self, team: &Arc<Team>) -> Arc<Partition> {
        match self.matrix.pattern {
            Pattern::Compressed { .. } => Partition::new(team, &self.offsets),
            Pattern::Triplets { .. } => Partition::even(team, self.count),
        }
    }

    /// All the items.
    pub fn items(&self) -> Range<usize> {
        0..self.offsets.len().checked_sub(1).unwrap_or(self.count)
    }

    /// Where the entries of a line stand.
    #[inline(always)]
    pub fn span(&self, line: usize) -> Range<usize> {
        let start = self.offsets[line];
        match self.matrix.pattern {
            Pattern::Compressed { lengths: Some(lengths), .. } => start..start + lengths.get(line) as usize,
            _ => start..self.offsets[line + 1],
        }
    }

    /// Calls `visit(local row, global column, position)` for each entry of these items, with indices from 0.
    /// They may be out of range until [`survey`](Self::survey) has passed.
    #[inline(always)]
    pub fn for_each(&self, items: Range<usize>, mut visit: impl FnMut(usize, u64, usize)) {
        let base = self.base as i64;
        let from_zero = |indices: Indices<'_>, position| indices.get(position).wrapping_sub(base) as u64;
        match self.matrix.pattern {
            Pattern::Triplets { rows, columns, .. } => {
                for k in items {
                    visit(from_zero(rows, k) as usize, from_zero(columns, k), k);
                }
            }
            Pattern::Compressed { indices, by_columns, .. } => {
                for line in items {
                    for k in self.span(line) {
                        let (line, index) = (line as u64, from_zero(indices, k));
                        let (row, column) = if by_columns { (index, line) } else { (line, index) };
                        visit(row as usize, column, k);
                    }
                }
            }
        }
    }
}
