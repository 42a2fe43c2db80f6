//! The tally, eight entries at a time.

use std::arch::x86_64::*;
use std::ops::Range;

use super::{INDEX_FACTOR, INDEX_KEY, Rows, Tally, scramble};
use crate::kernel::rows::AHEAD;
use crate::kernel::simd::prefetch;

#[target_feature(enable = "avx512f,avx512vl,bmi2,popcnt")]
pub(super) fn tally(
    matrix: Rows<'_, f64>,
    rows: Range<usize>,
    mut visit: impl FnMut(usize, f64, f64),
) -> Tally {
    let splat = |number: usize| _mm512_set1_epi64(number as i64);
    let (width, magnitude) = (splat(matrix.width), splat(usize::MAX >> 1));
    let (key, factor) = (splat(INDEX_KEY as usize), splat(INDEX_FACTOR as usize));
    let (mut hash, mut nonzeros) = (splat(0), 0);
    let readable = matrix.columns.len().min(matrix.values.len());
    for (span, row) in matrix.offsets[rows.start..=rows.end].windows(2).zip(rows) {
        assert!(span[1] <= readable);
        let (own, own_key) = (splat(row), splat(scramble(row as u32) as usize));
        let (mut diagonal, mut others, mut at) = (_mm512_setzero_pd(), _mm512_setzero_pd(), span[0]);
        while at < span[1] {
            let within = ((1u32 << (span[1] - at).min(8)) - 1) as u8;
            // SAFETY: the mask keeps to the row, which is `readable`.
            let (columns, values) = unsafe {
                let (columns, values) = (matrix.columns.as_ptr().add(at), matrix.values.as_ptr().add(at));
                prefetch(columns.wrapping_add(AHEAD));
                prefetch(values.wrapping_add(AHEAD));
                (
                    _mm512_cvtepu32_epi64(_mm256_maskz_loadu_epi32(within, columns.cast())),
                    _mm512_maskz_loadu_epi64(within, values.cast()),
                )
            };
            let (nonzero, numbers) = (_mm512_test_epi64_mask(values, magnitude), _mm512_castsi512_pd(values));
            let coupled = _mm512_mask_cmpneq_epi64_mask(nonzero, columns, own);
            nonzeros += nonzero.count_ones() as usize;
            diagonal = _mm512_mask_mov_pd(diagonal, nonzero ^ coupled, numbers);
            others = _mm512_mask_add_pd(others, coupled, others, _mm512_abs_pd(numbers));

            let product = _mm512_mul_epu32(_mm512_xor_si512(columns, key), factor);
            let scrambled = _mm512_xor_si512(product, _mm512_srli_epi64::<32>(product));
            let keyed = _mm512_xor_si512(values, _mm512_mul_epu32(scrambled, own_key));
            let counts = _mm512_mask_cmplt_epi64_mask(coupled, columns, width);
            let term = _mm512_maskz_mul_epu32(counts, keyed, _mm512_srli_epi64::<32>(keyed));
            let signed = _mm512_mask_sub_epi64(term, _mm512_cmplt_epi64_mask(columns, own), splat(0), term);
            hash = _mm512_add_epi64(hash, signed);
            at += 8;
        }
        let pairs = _mm512_add_pd(_mm512_unpacklo_pd(diagonal, others), _mm512_unpackhi_pd(diagonal, others));
        let halves = _mm256_add_pd(_mm512_castpd512_pd256(pairs), _mm512_extractf64x4_pd::<1>(pairs));
        let [diagonal, others]: [f64; 2] =
            bytemuck::cast(_mm_add_pd(_mm256_castpd256_pd128(halves), _mm256_extractf128_pd::<1>(halves)));
        visit(row, diagonal, others);
    }
    Tally { hash: _mm512_reduce_add_epi64(hash) as u64, nonzeros }
}
