//! Intake's passes over the values.

use super::Rows;
use super::isa::vectorised;
use super::rows::AHEAD;
use super::simd::prefetch;

/// What [`row_sums`] finds in all its rows together.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Totals {
    /// The sum of [`mirror_hash`] above the diagonal, less that below it. Ghosts are left out.
    pub hash: u64,
    /// The nonzeros off the diagonal.
    pub couplings: usize,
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

/// Entries that are taken together. The compiler makes a vector of each array of this length.
const LANES: usize = 8;

/// The items from `at`, with zeros past the end of the array.
#[inline(always)]
fn lanes_at<E: bytemuck::Pod>(items: &[E], at: usize) -> [E; LANES] {
    #[cold]
    fn padded<E: bytemuck::Pod>(items: &[E]) -> [E; LANES] {
        std::array::from_fn(|lane| items.get(lane).copied().unwrap_or_else(E::zeroed))
    }
    items[at..].first_chunk().copied().unwrap_or_else(|| padded(&items[at..]))
}

/// All ones or all zeros, to select without a branch.
#[inline(always)]
fn mask(condition: bool) -> u64 {
    u64::from(condition).wrapping_neg()
}

vectorised! {
    /// For the rows from `first`, sets each one's diagonal entry, or zero if it has none, and the sum of
    /// the magnitudes of its `others`.
    pub(crate) fn row_sums<T, V>(matrix: Rows<'_, f64>, first: usize, diagonals: &mut [T], others: &mut [f64]) -> Totals {
        let (mut hashes, mut counts, width) = ([0u64; LANES], [0u64; LANES], matrix.width as i64);
        for ((row, diagonal), others) in (first..).zip(diagonals).zip(others) {
            let (mut at, end) = (matrix.offsets[row], matrix.offsets[row + 1]);
            let (mut diagonal_bits, mut sums) = ([0u64; LANES], [0.0; LANES]);
            while at < end {
                prefetch(matrix.values.as_ptr().wrapping_add(at + AHEAD));
                prefetch(matrix.columns.as_ptr().wrapping_add(at + AHEAD));
                let (columns, values) = (lanes_at(matrix.columns, at), lanes_at(matrix.values, at));
                for lane in 0..LANES {
                    let (column, own) = (i64::from(columns[lane]), row as i64);
                    let bits = values[lane].to_bits() & mask((lane as i64) < (end - at) as i64);
                    diagonal_bits[lane] |= bits & mask(column == own);
                    let magnitude = bits & mask(column != own) & u64::MAX >> 1;
                    sums[lane] += f64::from_bits(magnitude);
                    counts[lane] += u64::from(magnitude != 0);
                    let hash = mirror_hash(row as u32, columns[lane], values[lane]) & mask(magnitude != 0) & mask(column < width);
                    hashes[lane] = hashes[lane].wrapping_add((hash ^ mask(column < own)).wrapping_sub(mask(column < own)));
                }
                at += LANES;
            }
            *diagonal = T::of(f64::from_bits(diagonal_bits.into_iter().fold(0, |all, bits| all | bits)));
            let halves: [f64; 4] = std::array::from_fn(|lane| sums[lane] + sums[lane + 4]);
            *others = (halves[0] + halves[2]) + (halves[1] + halves[3]);
        }
        Totals { hash: hashes.into_iter().fold(0, u64::wrapping_add), couplings: counts.into_iter().sum::<u64>() as usize }
    }
}

vectorised! {
    /// How many values differ in any bit.
    pub(crate) fn count_differences<T, V>(old: &[T], new: &[T]) -> usize {
        old.iter().zip(new).map(|(old, new)| usize::from(old.wide().to_bits() != new.wide().to_bits())).sum()
    }
}

vectorised! {
    /// The least of new/old and old/new over the values that exceed their row's floor before or after; at most 1.
    /// It is zero if such a value appears, vanishes or changes sign. The values start at `offsets[0]`.
    pub(crate) fn least_ratio<T, V>(offsets: &[usize], floors: &[f64], old: &[T], new: &[T]) -> f64 {
        let mut least = [1.0; LANES];
        for (span, &floor) in offsets.windows(2).zip(floors) {
            let (mut at, end) = (span[0] - offsets[0], span[1] - offsets[0]);
            while at < end {
                prefetch(old.as_ptr().wrapping_add(at + AHEAD));
                prefetch(new.as_ptr().wrapping_add(at + AHEAD));
                let (old, new) = (lanes_at(old, at), lanes_at(new, at));
                for lane in 0..LANES {
                    let (old, new) = (old[lane].wide(), new[lane].wide());
                    let (small, large) = if old.abs() < new.abs() { (old, new) } else { (new, old) };
                    let counts = (large.abs() > floor) & ((lane as i64) < (end - at) as i64);
                    let ratio = small / large;
                    least[lane] = if counts & (ratio < least[lane]) { ratio } else { least[lane] };
                }
                at += LANES;
            }
        }
        least.into_iter().fold(1.0, f64::min).max(0.0)
    }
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
