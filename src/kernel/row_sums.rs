//! The one pass over the values that intake makes.

use std::hint::select_unpredictable;

use super::Rows;
use super::isa::vectorised;

/// What [`row_sums`] finds in all its rows together.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Totals {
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
/// for mirror images.
#[inline(always)]
pub(crate) fn mirror_hash(row: u32, column: u32, value: f64) -> u64 {
    let keyed = value.to_bits() ^ (u64::from(scramble(row)) * u64::from(scramble(column)));
    (keyed >> 32) * (keyed & 0xffff_ffff)
}

/// For the rows from `first`, sets each one's diagonal entry, or zero if it has none, and the sum of
/// the magnitudes of its `others`.
pub(crate) fn row_sums(
    matrix: Rows<'_, f64>,
    first: usize,
    diagonals: &mut [f64],
    others: &mut [f64],
) -> Totals {
    let (mut totals, width) = (Totals::default(), matrix.width as u32);
    for ((row, diagonal), others) in (first..).zip(diagonals).zip(others) {
        matrix.prefetch_after(row..row + 1);
        let ((columns, values), row) = (matrix.row(row), row as u32);
        let (mut diagonal_bits, mut sum) = (0, 0.0);
        for (&column, &value) in columns.iter().zip(values) {
            let (bits, is_nonzero) = (value.to_bits(), value.to_bits() << 1 != 0);
            let on_diagonal = select_unpredictable(column == row, bits, 0);
            diagonal_bits |= on_diagonal;
            sum += f64::from_bits(bits ^ on_diagonal).abs();
            totals.nonzeros += usize::from(is_nonzero);
            let side = select_unpredictable(is_nonzero & (column < width), column.cmp(&row) as i64 as u64, 0);
            totals.hash = totals.hash.wrapping_add(side.wrapping_mul(mirror_hash(row, column, value)));
        }
        (*diagonal, *others) = (f64::from_bits(diagonal_bits), sum);
    }
    totals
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
    /// Sets `factors` to 1/√|aᵢᵢ|, from the results of [`row_sums`].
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
