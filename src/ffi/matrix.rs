//! The matrix descriptor.

use std::ffi::c_char;

use super::pointers::{array, count, lossy_text, unused};
use crate::error::refuse;
use crate::matrix::checked_pointers;
use crate::{Matrix, Result, Storage};

/// As the configuration says; by default one triangle if the other holds no entry, else both.
pub const MPCG_STORAGE_AUTO: i32 = 0;
/// The arrays hold both triangles.
pub const MPCG_STORAGE_FULL: i32 = 1;
/// The arrays hold the upper triangle.
pub const MPCG_STORAGE_UPPER: i32 = 2;
/// The arrays hold the lower triangle.
pub const MPCG_STORAGE_LOWER: i32 = 3;

const STORAGES: [(i32, Storage); 4] = [
    (MPCG_STORAGE_AUTO, Storage::Auto),
    (MPCG_STORAGE_FULL, Storage::Full),
    (MPCG_STORAGE_UPPER, Storage::Upper),
    (MPCG_STORAGE_LOWER, Storage::Lower),
];

pub(super) fn storage_code(storage: Storage) -> i32 {
    STORAGES.iter().find(|(_, known)| *known == storage).map_or(MPCG_STORAGE_AUTO, |(code, _)| *code)
}

/// A symmetric matrix in the caller's arrays, which are never written. Start from a zeroed struct.
///
/// Set one of row_ptr and row_ptr64 for compressed rows, or one of row_idx and row_idx64 for
/// triplets, and one of col_idx and col_idx64. Columns may be unsorted, duplicates add up, and stored
/// zeros are allowed. An array without entries may be NULL.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct mpcg_matrix {
    /// The number of rows in this process, at most 2^31 - 1.
    pub rows: i64,
    /// Triplets: their number. Compressed rows: 0, or a length of col_idx and values that row_ptr
    /// must not run past.
    pub entries: i64,
    /// Where each row starts, and where the last one ends. The first value is the index base, 0 or 1,
    /// unless is_view is set.
    pub row_ptr: *const i32,
    /// row_ptr in 64 bits.
    pub row_ptr64: *const i64,
    /// The row of each triplet.
    pub row_idx: *const i32,
    /// row_idx in 64 bits.
    pub row_idx64: *const i64,
    /// The column of each entry.
    pub col_idx: *const i32,
    /// col_idx in 64 bits.
    pub col_idx64: *const i64,
    /// The value of each entry.
    pub values: *const f64,
    /// NULL, or one value for each row that is added to the diagonal.
    pub diagonal: *const f64,
    /// For language bindings that find a fault of their own: if not NULL, the call fails on every
    /// rank with MPCG_ERROR_INVALID_ARGUMENT and this message.
    pub fault: *const c_char,
    /// One of MPCG_STORAGE_*.
    pub storage: i32,
    /// Triplets and views: the index base, 0 or 1.
    pub index_base: i32,
    /// Not 0: compressed columns, so that row_ptr delimits columns and col_idx holds rows.
    pub by_columns: i64,
    /// Not 0: index_base is the base of compressed rows too, and row_ptr may start further on in
    /// col_idx and values. That suits some rows of a larger matrix. Updates take the whole values.
    pub is_view: i64,
    /// NULL, or each row's node, as for mpcg_solver_set_nodes.
    pub nodes: *const i32,
    /// Each row's component, if nodes is set.
    pub components: *const i32,
    /// NULL, or the positions of the nodes, as for mpcg_solver_set_coordinates.
    pub coordinates: *const f64,
    /// The coordinates of one node: 2 or 3.
    pub dimensions: i32,
    /// The number of nodes in coordinates.
    pub points: i32,
    /// Must be zero.
    pub reserved: [i64; 3],
}

/// An index array in whichever width the caller gave it.
enum IndexArray<'a> {
    Narrow(&'a [i32]),
    Wide(&'a [i64]),
}

impl IndexArray<'_> {
    unsafe fn new(name: &str, narrow: *const i32, wide: *const i64, len: usize) -> Result<Self> {
        // SAFETY: the header's contract.
        unsafe {
            match (narrow.is_null(), wide.is_null()) {
                (false, false) => refuse!(InvalidArgument, "{name} and {name}64 are both set"),
                (true, false) => Ok(Self::Wide(array(name, wide, len)?)),
                (_, true) => Ok(Self::Narrow(array(name, narrow, len)?)),
            }
        }
    }
}

/// Evaluates `$body` with `$array` bound to its slice, whichever the width.
macro_rules! in_either_width {
    ($array:ident => $body:expr) => {
        match $array {
            IndexArray::Narrow($array) => $body,
            IndexArray::Wide($array) => $body,
        }
    };
}

impl mpcg_matrix {
    pub(super) unsafe fn view<'a>(&self) -> Result<Matrix<'a>> {
        unused("matrix", &self.reserved)?;
        // SAFETY: the header's contract.
        if let Some(fault) = unsafe { lossy_text(self.fault) } {
            refuse!(InvalidArgument, "{fault}");
        }
        let rows = count("the number of rows", self.rows)?;
        if rows > i32::MAX as usize {
            refuse!(TooLarge, "the matrix has {rows} rows; one process can hold at most {}", i32::MAX);
        }
        let entries = count("entries", self.entries)?;
        let Some(&(_, storage)) = STORAGES.iter().find(|(code, _)| *code == self.storage) else {
            refuse!(InvalidArgument, "storage is {}, which is none of MPCG_STORAGE_*", self.storage)
        };
        let has_starts = !(self.row_ptr.is_null() && self.row_ptr64.is_null());
        let has_rows = !(self.row_idx.is_null() && self.row_idx64.is_null());
        let has_diagonal = !self.diagonal.is_null();
        // SAFETY: the header's contract.
        unsafe {
            let matrix = match (has_starts, has_rows) {
                (true, true) => refuse!(InvalidArgument, "row_ptr and row_idx are both set"),
                (true, false) => self.compressed(rows, entries)?,
                (false, false) if entries > 0 => refuse!(NullArgument, "row_ptr and row_idx are NULL"),
                (false, false) if rows > 0 && !has_diagonal => refuse!(NullArgument, "row_ptr is NULL"),
                (false, _) => self.triplets(rows, entries)?,
            }
            .with_storage(storage);
            let matrix = self.with_hints(matrix)?;
            Ok(if has_diagonal {
                matrix.with_diagonal(array("diagonal", self.diagonal, rows)?)
            } else {
                matrix
            })
        }
    }

    unsafe fn with_hints<'a>(&self, mut matrix: Matrix<'a>) -> Result<Matrix<'a>> {
        // SAFETY: the header's contract.
        unsafe {
            if !(self.nodes.is_null() && self.components.is_null()) {
                let rows = matrix.rows;
                matrix = matrix.with_nodes(
                    array("nodes", self.nodes, rows)?,
                    array("components", self.components, rows)?,
                );
            }
            if !self.coordinates.is_null() || self.points != 0 {
                let dimensions = count("dimensions", self.dimensions.into())?;
                let length = dimensions.saturating_mul(count("points", self.points.into())?);
                matrix = matrix.with_coordinates(dimensions, array("coordinates", self.coordinates, length)?);
            }
        }
        Ok(matrix)
    }

    unsafe fn compressed<'a>(&self, rows: usize, capacity: usize) -> Result<Matrix<'a>> {
        // SAFETY: the header's contract.
        let starts = unsafe { IndexArray::new("row_ptr", self.row_ptr, self.row_ptr64, rows + 1)? };
        let stated_base = (self.is_view != 0).then(|| self.stated_base()).transpose()?;
        // The last pointer is the only length there is, so it is trusted only if all before it fit.
        let (base, span) = in_either_width!(starts => checked_pointers(starts, stated_base, false)?);
        let entries = span.end;
        if capacity > 0 && entries > capacity {
            refuse!(
                BadRowPointer,
                "row_ptr delimits {entries} entries, but col_idx or values holds {capacity}"
            );
        }
        // SAFETY: the header's contract, for a length that comes from a well-formed row_ptr.
        let (columns, values) = unsafe { self.columns_and_values(entries)? };
        Ok(in_either_width!(starts => in_either_width!(columns => match self.by_columns {
            0 => Matrix::csr(starts, columns, values),
            _ => Matrix::csc(starts, columns, values),
        }))
        .with_index_base(base))
    }

    fn stated_base(&self) -> Result<usize> {
        let base @ 0..=1 = self.index_base else {
            refuse!(InvalidArgument, "index_base is {}; it must be 0 or 1", self.index_base)
        };
        Ok(base as usize)
    }

    unsafe fn triplets<'a>(&self, order: usize, entries: usize) -> Result<Matrix<'a>> {
        let base = self.stated_base()?;
        // SAFETY: the header's contract.
        let (rows, (columns, values)) = unsafe {
            (
                IndexArray::new("row_idx", self.row_idx, self.row_idx64, entries)?,
                self.columns_and_values(entries)?,
            )
        };
        Ok(
            in_either_width!(rows => in_either_width!(columns => Matrix::coo(order, base, rows, columns, values))),
        )
    }

    unsafe fn columns_and_values<'a>(&self, entries: usize) -> Result<(IndexArray<'a>, &'a [f64])> {
        // SAFETY: the header's contract.
        unsafe {
            let columns = IndexArray::new("col_idx", self.col_idx, self.col_idx64, entries)?;
            Ok((columns, array("values", self.values, entries)?))
        }
    }
}
