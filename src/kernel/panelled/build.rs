//! Deals the entries into layers, with a cursor for each of sixteen rows in one AVX-512 register.
//!
//! A layer lies in the first panel that any cursor stands in, and takes the entries of all that stand there.

use std::arch::x86_64::*;

use bytemuck::cast;

use super::{HEIGHT, Panelled, WIDTH};
use crate::kernel::{Real, Scaled};

/// `items` at the `indices` of the `lanes`, and zeros in the others.
///
/// # Safety
/// Those indices are within `items`.
#[target_feature(enable = "avx512f")]
#[inline]
unsafe fn gather<V: Real>(items: &[V], lanes: __mmask16, indices: __m512i) -> [__m512d; 2] {
    let [low, high]: [__m256i; 2] = cast(indices);
    // SAFETY: the caller's promise.
    let half = |lanes: __mmask8, indices| unsafe {
        if V::IS_SINGLE {
            _mm512_cvtps_pd(_mm256_mmask_i32gather_ps::<4>(
                _mm256_setzero_ps(),
                lanes,
                indices,
                items.as_ptr().cast(),
            ))
        } else {
            _mm512_mask_i32gather_pd::<8>(_mm512_setzero_pd(), lanes, indices, items.as_ptr().cast())
        }
    };
    [half(lanes as u8, low), half((lanes >> 8) as u8, high)]
}

/// Appends the layers of the sixteen rows from `first`. `T` is `f32`.
///
/// # Safety
/// The matrix has fewer than 2³¹ entries.
#[target_feature(enable = "avx512f,avx512vl")]
pub(super) unsafe fn add_rows<T: Real, V: Real>(
    layout: &mut Panelled<T>,
    matrix: &Scaled<'_, V>,
    first: usize,
) {
    let (columns, values, scale) = (matrix.rows.columns, matrix.rows.values, matrix.column_scale);
    let ([mut starts, mut ends, mut left_out], mut factors) = ([[0u32; HEIGHT]; 3], [0.0; HEIGHT]);
    for (lane, row) in (0..HEIGHT).zip(first..matrix.rows.count()) {
        let span = matrix.own_span(row);
        assert!(span.end <= columns.len().min(values.len()));
        (starts[lane], ends[lane]) = (span.start as u32, span.end as u32);
        (factors[lane], left_out[lane]) = (matrix.row_factor(row), matrix.left_out_column(row) as u32);
    }
    assert!(scale.is_empty() || scale.len() >= matrix.rows.width);
    let splat = |number: usize| _mm512_set1_epi32(number as i32);
    let (ends, factors): (__m512i, [__m512d; 2]) = (cast(ends), cast(factors));
    // A row that is used up stands in a column past all others.
    let columns_at = |cursors: __m512i| {
        let lanes = _mm512_cmplt_epu32_mask(cursors, ends);
        // SAFETY: the rows end within the columns.
        unsafe {
            _mm512_mask_i32gather_epi32::<4>(splat(usize::MAX), lanes, cursors, columns.as_ptr().cast())
        }
    };
    let mut cursors = cast(starts);
    let (mut current, mut next) = (columns_at(cursors), columns_at(_mm512_add_epi32(cursors, splat(1))));
    loop {
        let lowest = _mm512_reduce_min_epu32(current) as usize;
        if lowest >= matrix.rows.width {
            return;
        }
        let first_column = lowest / WIDTH * WIDTH;
        let taken = _mm512_cmplt_epu32_mask(current, splat(matrix.rows.width.min(first_column + WIDTH)));
        let kept = _mm512_mask_cmpneq_epu32_mask(taken, current, cast(left_out));
        // SAFETY: these lanes stand within their rows, and in columns below the width.
        let (values, scale) = unsafe {
            (gather(values, kept, cursors), (!scale.is_empty()).then(|| gather(scale, kept, current)))
        };
        let rounded = |half: usize| {
            let scaled = _mm512_mul_pd(factors[half], values[half]);
            _mm512_cvtpd_ps(scale.map_or(scaled, |scale| _mm512_mul_pd(scaled, scale[half])))
        };
        layout.values.push(cast([rounded(0), rounded(1)]));
        layout.places.push(cast(_mm512_maskz_cvtepi32_epi8(taken, current)));
        layout.first_columns.push(first_column as u16);
        cursors = _mm512_mask_add_epi32(cursors, taken, cursors, splat(1));
        current = _mm512_mask_mov_epi32(current, taken, next);
        next = columns_at(_mm512_add_epi32(cursors, splat(1)));
    }
}
