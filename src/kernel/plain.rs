//! The product on faer: the reference for the vector kernels, and `kernels = "faer"`.

use std::ops::Range;

use bytemuck::{cast_slice, cast_slice_mut};
use faer::sparse::linalg::matmul::sparse_dense_matmul;
use faer::sparse::{SparseRowMatRef, SymbolicSparseRowMatRef};
use faer::traits::RealField;
use faer::{Accum, MatMut, MatRef, Par};

use super::rounded::Rounded;
use super::{Real, Scaled};

pub(super) struct Plain<T: Real> {
    rows: Rounded<T>,
    /// `rows.columns` in the type of the offsets, as faer wants them.
    columns: crate::host::Buffer<usize>,
    width: usize,
}

impl<T: Real> Plain<T> {
    pub fn new<V: Real>(matrix: &Scaled<'_, V>) -> Self {
        let mut rows = Rounded::new();
        rows.load(matrix, 0..matrix.rows.count(), |_| true);
        let columns = std::mem::take(&mut rows.columns).iter().map(|&column| column as usize).collect();
        Self { rows, columns, width: matrix.rows.width }
    }

    pub fn bytes(&self) -> usize {
        let entries = self.rows.offsets[self.rows.offsets.len() - 1];
        size_of_val(&*self.rows.offsets) + entries * (size_of::<usize>() + size_of::<T>())
    }

    pub fn multiply(&self, rows: Range<usize>, x: &[T], y: &mut [T]) {
        let offsets = &self.rows.offsets[rows.start..=rows.end];
        // SAFETY: `Rounded::load` makes rising offsets, and keeps only columns below `width`.
        let pattern = unsafe {
            SymbolicSparseRowMatRef::new_unchecked(rows.len(), self.width, offsets, None, &self.columns)
        };
        let (values, x) = (&*self.rows.values, &x[..self.width]);
        if T::IS_SINGLE {
            product::<f32>(pattern, cast_slice(values), cast_slice(x), cast_slice_mut(y));
        } else {
            product::<f64>(pattern, cast_slice(values), cast_slice(x), cast_slice_mut(y));
        }
    }
}

fn product<T: RealField>(pattern: SymbolicSparseRowMatRef<'_, usize>, values: &[T], x: &[T], y: &mut [T]) {
    let x = MatRef::from_column_major_slice(x, pattern.ncols(), 1);
    let y = MatMut::from_column_major_slice_mut(y, pattern.nrows(), 1);
    sparse_dense_matmul(y, Accum::Replace, SparseRowMatRef::new(pattern, values), x, T::one_impl(), Par::Seq);
}
