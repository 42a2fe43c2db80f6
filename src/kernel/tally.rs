//! The one pass over the values that intake makes.

use super::isa::vectorised;
use super::{Isa, Rows};

/// What [`tally`] finds in all its rows together.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Tally {
    /// The sum of [`mirror_hash`] above the diagonal, less that below it. Ghosts are left out.
    pub hash: u64,
    pub nonzeros: usize,
}

/// Above every row, so that no index is scrambled to zero.
const INDEX_KEY: u32 = 0xa076_1d64;
const INDEX_FACTOR: u32 = 0x9e37_79b1;

#[inline(always)]
fn scramble(index: u32) -> u32 {
    let product = u64::from(index ^ INDEX_KEY) * u64::from(INDEX_FACTOR);
    (product ^ product >> 32) as u32
}

/// A hash of a nonzero that its mirror image shares, if that has the same value.
///
/// The two triangles of a symmetric matrix have the same sum of hashes, and those of any other do
/// not but for a chance of about 2⁻³². So a clean matrix passes in one streaming pass, with no search
/// for mirror images. All products are of 32-bit numbers, which vector units have.
#[inline(always)]
pub(crate) fn mirror_hash(row: u32, column: u32, value: f64) -> u64 {
    let keyed = value.to_bits() ^ (u64::from(scramble(row)) * u64::from(scramble(column)));
    (keyed >> 32) * (keyed & 0xffff_ffff)
}

/// For the rows from `first`, sets each one's diagonal entry, or zero if it has none, and the sum of
/// the magnitudes of its `others`.
pub(crate) fn tally(
    isa: Isa,
    matrix: Rows<'_, f64>,
    first: usize,
    diagonals: &mut [f64],
    others: &mut [f64],
) -> Tally {
    let rows = first..first + diagonals.len();
    let mut visit =
        |row: usize, diagonal, sum| (diagonals[row - first], others[row - first]) = (diagonal, sum);
    let (mut total, mut done) = (Tally::default(), rows.start);
    #[cfg(target_arch = "x86_64")]
    if isa.has_avx2() {
        // SAFETY: an `Isa` exists only for what the processor has.
        (total, done) = unsafe { avx2::tally(matrix, rows.clone(), &mut visit) };
    }
    #[cfg(not(target_arch = "x86_64"))]
    let _ = (isa, &mut done);
    for row in done..rows.end {
        let (mut diagonal, mut others) = (0.0, 0.0);
        for (column, value) in matrix.pairs(row).filter(|&(_, value)| value != 0.0) {
            total.nonzeros += 1;
            if column == row {
                diagonal = value;
                continue;
            }
            others += value.abs();
            let hash = if column < matrix.width { mirror_hash(row as u32, column as u32, value) } else { 0 };
            total.hash = total.hash.wrapping_add(if column > row { hash } else { hash.wrapping_neg() });
        }
        visit(row, diagonal, others);
    }
    total
}

/// The range of Σ|aᵢⱼ|/|aᵢᵢ| off the diagonal over some rows, where NaN counts as infinite.
#[derive(Debug, PartialEq)]
pub(crate) struct Shares {
    pub lowest: f64,
    pub highest: f64,
    /// The rows with a negative diagonal.
    pub negative: usize,
}

vectorised! {
    /// Sets `factors` to 1/√|aᵢᵢ|, from the results of [`tally`].
    pub(crate) fn jacobi_factors<T, V>(diagonals: &[T], others: &[f64], factors: &mut [f64]) -> Shares {
        // Magnitudes are ordered like their bits, and extremes of integers vectorise.
        let (mut lowest, mut highest, mut negative) = (i64::MAX, 0, 0);
        for ((diagonal, others), factor) in diagonals.iter().zip(others).zip(factors) {
            *factor = diagonal.wide().abs().sqrt().recip();
            let share = (others * *factor * *factor).abs().to_bits() as i64;
            (lowest, highest) = (lowest.min(share), highest.max(share));
            negative += usize::from(diagonal.wide() < 0.0);
        }
        let [lowest, highest] = [lowest, highest].map(|bits| f64::from_bits(bits as u64).min(f64::INFINITY));
        Shares { lowest, highest, negative }
    }
}

#[cfg(target_arch = "x86_64")]
mod avx2 {
    use std::arch::x86_64::*;
    use std::ops::Range;

    use super::{INDEX_FACTOR, INDEX_KEY, Rows, Tally, scramble};
    use crate::kernel::rows::AHEAD;
    use crate::kernel::simd::prefetch;

    /// Takes four entries at a time, and so stops before a row that ends within three of the arrays'
    /// end. Returns the first row that it left.
    #[target_feature(enable = "avx2,fma")]
    pub fn tally(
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
        for span in
            matrix.offsets[rows.start..=rows.end].windows(2).take_while(|span| span[1] + 3 <= readable)
        {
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
                let (nonzero, on_diagonal) =
                    (_mm256_cmpgt_epi64(size, zero), _mm256_cmpeq_epi64(columns, own));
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
}
