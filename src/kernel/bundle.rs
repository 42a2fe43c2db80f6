//! Several vectors stored row by row, so that one pass over the matrix multiplies them all.

use std::ops::Range;

use super::dense::{load, store};
use super::isa::vectorised;
use super::simd::Vector;
use super::{Real, Rows};

/// The vectors in a bundle.
pub(crate) const WIDTH: usize = 8;

#[inline(always)]
fn row_times<V: Vector>(matrix: Rows<'_, V::Scalar>, row: usize, bundle: &[V::Scalar]) -> V {
    let ((columns, values), mut sums) = (matrix.row(row), [V::splat(Real::ZERO); 2]);
    for (&column, &value) in columns.iter().zip(values) {
        sums = [sums[1], V::splat(value).mul_add(load(bundle, column as usize), sums[0])];
    }
    sums[0].add(sums[1])
}

vectorised! {
    /// Sets `out` to these rows of A·X.
    pub(crate) fn product<T, V>(matrix: Rows<'_, T>, rows: Range<usize>, x: &[[T; WIDTH]], out: &mut [[T; WIDTH]]) {
        for (k, row) in rows.enumerate() {
            store(out.as_flattened_mut(), k, row_times::<V>(matrix, row, x.as_flattened()));
        }
    }
}

vectorised! {
    /// Turns these rows of b, in `r`, into those of b − A·x. Returns their share of Vᵀ·A·V, and in the last row of Vᵀ·r.
    pub(crate) fn galerkin<T, V>(
        matrix: Rows<'_, T>,
        rows: Range<usize>,
        v: &[[T; WIDTH]],
        x: &[T],
        r: &mut [T],
    ) -> [[T; WIDTH]; WIDTH + 1] {
        let mut sums = [V::splat(T::ZERO); WIDTH + 1];
        for (row, r) in rows.zip(r) {
            matrix.prefetch_after(row..row + 1);
            let ((columns, values), mut product, mut sum) = (matrix.row(row), V::splat(T::ZERO), T::ZERO);
            for (&column, &value) in columns.iter().zip(values) {
                product = V::splat(value).mul_add(load(v.as_flattened(), column as usize), product);
                sum += value * x[column as usize];
            }
            *r = *r - sum;
            for k in 0..WIDTH {
                sums[k] = V::splat(v[row][k]).mul_add(product, sums[k]);
            }
            sums[WIDTH] = V::splat(*r).mul_add(load(v.as_flattened(), row), sums[WIDTH]);
        }
        let mut out = [[T::ZERO; WIDTH]; WIDTH + 1];
        for (k, sum) in sums.into_iter().enumerate() {
            store(out.as_flattened_mut(), k, sum);
        }
        out
    }
}

vectorised! {
    /// out = V·w.
    pub(crate) fn combine<T, V>(v: &[[T; WIDTH]], w: &[T; WIDTH], out: &mut [T]) {
        let w: V = load(w, 0);
        for (row, out) in out.iter_mut().enumerate() {
            *out = w.mul(load(v.as_flattened(), row)).sum();
        }
    }
}
