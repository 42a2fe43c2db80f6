//! The caller's arrays, as given.

use faer::sparse::{SparseColMat, SparseColMatRef, SparseRowMat, SparseRowMatRef};

use crate::Storage;

/// Indices of either width. Unsigned ones are read as signed, so that one check refuses wild values.
#[derive(Clone, Copy, Debug)]
pub enum Indices<'a> {
    Narrow(&'a [i32]),
    Wide(&'a [i64]),
}

impl<'a> Indices<'a> {
    pub(crate) fn of<I: bytemuck::Pod>(indices: &'a [I]) -> Self {
        match size_of::<I>() {
            4 => Self::Narrow(bytemuck::cast_slice(indices)),
            _ => Self::Wide(bytemuck::cast_slice(indices)),
        }
    }

    pub(crate) fn len(self) -> usize {
        match self {
            Self::Narrow(indices) => indices.len(),
            Self::Wide(indices) => indices.len(),
        }
    }

    pub(crate) fn skip(self, count: usize) -> Self {
        match self {
            Self::Narrow(indices) => Self::Narrow(&indices[count..]),
            Self::Wide(indices) => Self::Wide(&indices[count..]),
        }
    }

    #[inline]
    pub(crate) fn get(self, position: usize) -> i64 {
        match self {
            Self::Narrow(indices) => indices[position].into(),
            Self::Wide(indices) => indices[position],
        }
    }
}

mod sealed {
    pub trait Sealed: bytemuck::Pod {}
}

/// An index type that [`Matrix`] takes: `i32`, `u32`, `i64`, `u64` or `usize`.
pub trait Index: sealed::Sealed {}

macro_rules! index_types {
    ($($type:ty),+) => {
        $(impl sealed::Sealed for $type {}
        impl Index for $type {})+
    };
}
index_types!(i32, u32, i64, u64, usize);

#[derive(Clone, Copy, Debug)]
pub(crate) enum Pattern<'a> {
    /// CSR, or CSC if `by_columns`. `lengths` is there when the lines have gaps between them.
    Compressed {
        /// `None` if the first of the `starts` is the index base.
        base: Option<usize>,
        starts: Indices<'a>,
        lengths: Option<Indices<'a>>,
        indices: Indices<'a>,
        by_columns: bool,
    },
    Triplets {
        base: usize,
        rows: Indices<'a>,
        columns: Indices<'a>,
    },
}

/// A view of a symmetric matrix in the caller's arrays. Nothing is checked until it is used.
///
/// Columns may be unsorted, duplicates add up, and stored zeros are allowed. In a distributed solve
/// the view holds this rank's rows: row indices are local and column indices global.
#[derive(Clone, Copy, Debug)]
pub struct Matrix<'a> {
    pub(crate) rows: usize,
    /// The column count, where the source states one.
    pub(crate) columns: Option<usize>,
    pub(crate) pattern: Pattern<'a>,
    pub(crate) values: &'a [f64],
    pub(crate) diagonal: Option<&'a [f64]>,
    pub(crate) storage: Storage,
    /// Each row's node and component.
    pub(crate) nodes: Option<[Indices<'a>; 2]>,
    /// With their dimensions.
    pub(crate) coordinates: Option<(usize, &'a [f64])>,
}

impl<'a> Matrix<'a> {
    fn new(rows: usize, pattern: Pattern<'a>, values: &'a [f64]) -> Self {
        Self {
            rows,
            columns: None,
            pattern,
            values,
            diagonal: None,
            storage: Storage::Auto,
            nodes: None,
            coordinates: None,
        }
    }

    fn compressed(starts: Indices<'a>, indices: Indices<'a>, values: &'a [f64], by_columns: bool) -> Self {
        let pattern = Pattern::Compressed { base: None, starts, lengths: None, indices, by_columns };
        Self::new(starts.len().saturating_sub(1), pattern, values)
    }

    /// Compressed rows. `row_ptr` has one entry more than there are rows, and `row_ptr[0]` gives
    /// the index base, 0 or 1, unless [`with_index_base`](Self::with_index_base) states it.
    pub fn csr(row_ptr: &'a [impl Index], col_idx: &'a [impl Index], values: &'a [f64]) -> Self {
        Self::compressed(Indices::of(row_ptr), Indices::of(col_idx), values, false)
    }

    /// Compressed columns, in the manner of [`csr`](Self::csr). Not for distributed solves.
    pub fn csc(col_ptr: &'a [impl Index], row_idx: &'a [impl Index], values: &'a [f64]) -> Self {
        Self::compressed(Indices::of(col_ptr), Indices::of(row_idx), values, true)
    }

    /// Triplets in any order, for a matrix of `rows` rows, with indices from `base` (0 or 1).
    pub fn coo(
        rows: usize,
        base: usize,
        row_idx: &'a [impl Index],
        col_idx: &'a [impl Index],
        values: &'a [f64],
    ) -> Self {
        Self::new(
            rows,
            Pattern::Triplets { base, rows: Indices::of(row_idx), columns: Indices::of(col_idx) },
            values,
        )
    }

    /// States the index base, 0 or 1, so that the first pointer need not be it. That suits some rows of a larger
    /// matrix: pass their pointers with the whole arrays of indices and values, to updates too.
    pub fn with_index_base(mut self, index_base: usize) -> Self {
        match &mut self.pattern {
            Pattern::Compressed { base, .. } => *base = Some(index_base),
            Pattern::Triplets { base, .. } => *base = index_base,
        }
        self
    }

    /// States which triangles the arrays hold. Anything but `Auto` overrides the configuration.
    pub fn with_storage(mut self, storage: Storage) -> Self {
        self.storage = storage;
        self
    }

    /// Adds a diagonal that the caller keeps apart from the other entries.
    pub fn with_diagonal(mut self, diagonal: &'a [f64]) -> Self {
        self.diagonal = Some(diagonal);
        self
    }

    /// Gives each row's node and component, as [`Solver::set_nodes`](crate::Solver::set_nodes) does.
    pub fn with_nodes(mut self, nodes: &'a [impl Index], components: &'a [impl Index]) -> Self {
        self.nodes = Some([Indices::of(nodes), Indices::of(components)]);
        self
    }

    /// Gives the nodes' positions, as [`Solver::set_coordinates`](crate::Solver::set_coordinates) does.
    pub fn with_coordinates(mut self, dimensions: usize, coordinates: &'a [f64]) -> Self {
        self.coordinates = Some((dimensions, coordinates));
        self
    }

    fn of_faer<I: faer::Index>(matrix: SparseRowMatRef<'a, I, f64>, by_columns: bool) -> Self {
        let (symbolic, values) = matrix.parts();
        let pattern = Pattern::Compressed {
            base: Some(0),
            starts: Indices::of(symbolic.row_ptr()),
            lengths: symbolic.row_nnz().map(Indices::of),
            indices: Indices::of(symbolic.col_idx()),
            by_columns,
        };
        Self { columns: Some(matrix.ncols()), ..Self::new(matrix.nrows(), pattern, values) }
    }
}

impl<'a, I: faer::Index> From<SparseRowMatRef<'a, I, f64>> for Matrix<'a> {
    fn from(matrix: SparseRowMatRef<'a, I, f64>) -> Self {
        Self::of_faer(matrix, false)
    }
}

impl<'a, I: faer::Index> From<SparseColMatRef<'a, I, f64>> for Matrix<'a> {
    fn from(matrix: SparseColMatRef<'a, I, f64>) -> Self {
        Self::of_faer(matrix.transpose(), true)
    }
}

impl<'a, I: faer::Index> From<&'a SparseRowMat<I, f64>> for Matrix<'a> {
    fn from(matrix: &'a SparseRowMat<I, f64>) -> Self {
        matrix.as_ref().into()
    }
}

impl<'a, I: faer::Index> From<&'a SparseColMat<I, f64>> for Matrix<'a> {
    fn from(matrix: &'a SparseColMat<I, f64>) -> Self {
        matrix.as_ref().into()
    }
}
