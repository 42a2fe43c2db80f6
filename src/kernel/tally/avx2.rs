//! The tally, four entries at a time.

use std::arch::x86_64::*;
use std::ops::Range;

use super::{INDEX_FACTOR, INDEX_KEY, Rows, Tally, scramble};
use crate::kernel::rows::AHEAD;
use crate::kernel::simd::prefetch;

/// Stops before a row that ends within three entries of the arrays' end. Returns the first row that it left.
#[target_feature(enable = "avx2,fma")]
pub(super) fn tally(
    matrix: Rows<'_, f64>,
    rows: Range<usize>,
    visit: &mut impl FnMut(usize, f64, f64),
) -> (Tally, usize) {
    static KEEP: [i64; 8] = [-1, -1, -1, -1, 0, 0, 0, 0];
    let splat = |number: usize| _mm256_set1_epi64x(number as i64);
    let (zero, width, magnitude) = (splat(0), splat(matrix.width), splat(usize::MAX >> 1));
    let (key, factor) = (splat(INDEX_KEY as usize), splat(INDEX_FACTOR as usize));
    let (mut hash, mut nonzeros, mut row) = (zero, zero, rows.start);
    let readable = matrix.columns.len().min(matrix.values.len());
    for span in matrix.offsets[rows.start..=rows.end].windows(2).take_while(|span| span[1] + 3 <= readable) {
        let (own, own_key) = (splat(row), splat(scramble(row as u32) as usize));
        let (mut diagonal, mut others, mut at) = (zero, _mm256_setzero_pd(), span[0]);
        while at < span[1] {
            // SAFETY: `at` is below the row's end, so four entries from it are `readable`.
            let (columns, values) = unsafe {
                let (columns, values) = (matrix.columns.as_ptr().add(at), matrix.values.as_ptr().add(at));
                prefetch(columns.wrapping_add(AHEAD));
                prefetch(values.wrapping_add(AHEAD));
                let keep = _mm256_loadu_si256(KEEP.as_ptr().add(4 - (span[1] - at).min(4)).cast());
                (
                    _mm256_cvtepu32_epi64(_mm_loadu_si128(columns.cast())),
                    _mm256_and_si256(keep, _mm256_loadu_si256(values.cast())),
                )
            };
            let size = _mm256_and_si256(values, magnitude);
            let (nonzero, on_diagonal) = (_mm256_cmpgt_epi64(size, zero), _mm256_cmpeq_epi64(columns, own));
            nonzeros = _mm256_sub_epi64(nonzeros, nonzero);
            diagonal = _mm256_or_si256(diagonal, _mm256_and_si256(on_diagonal, values));
            others = _mm256_add_pd(others, _mm256_castsi256_pd(_mm256_andnot_si256(on_diagonal, size)));

            let product = _mm256_mul_epu32(_mm256_xor_si256(columns, key), factor);
            let scrambled = _mm256_xor_si256(product, _mm256_srli_epi64::<32>(product));
            let keyed = _mm256_xor_si256(values, _mm256_mul_epu32(scrambled, own_key));
            let counts = _mm256_andnot_si256(
                on_diagonal,
                _mm256_and_si256(nonzero, _mm256_cmpgt_epi64(width, columns)),
            );
            let term = _mm256_and_si256(counts, _mm256_mul_epu32(keyed, _mm256_srli_epi64::<32>(keyed)));
            let below = _mm256_cmpgt_epi64(own, columns);
            hash = _mm256_add_epi64(hash, _mm256_sub_epi64(_mm256_xor_si256(term, below), below));
            at += 4;
        }
        let halves = _mm256_hadd_pd(_mm256_castsi256_pd(diagonal), others);
        let both = _mm_add_pd(_mm256_castpd256_pd128(halves), _mm256_extractf128_pd::<1>(halves));
        visit(row, _mm_cvtsd_f64(both), _mm_cvtsd_f64(_mm_unpackhi_pd(both, both)));
        row += 1;
    }
    let sum = |lanes| bytemuck::cast::<__m256i, [u64; 4]>(lanes).into_iter().fold(0, u64::wrapping_add);
    (Tally { hash: sum(hash), nonzeros: sum(nonzeros) as usize }, row)
}
