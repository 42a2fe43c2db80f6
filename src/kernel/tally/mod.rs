//! The one pass over the values that intake makes.

#[cfg(target_arch = "x86_64")]
mod avx2;
#[cfg(target_arch = "x86_64")]
mod avx512;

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
    if isa.is_avx512() {
        // SAFETY: an `Isa` exists only for what the processor has.
        return unsafe { avx512::tally(matrix, rows, visit) };
    } else if isa.has_avx2() {
        // SAFETY: as above.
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
