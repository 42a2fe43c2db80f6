//! A short cut for a block that has only gathers and no entry to drop, as in an unstructured mesh.
//!
//! Eight entries of eight rows are scaled, rounded and turned over in AVX2 registers, straight from the
//! compressed rows.

use std::arch::x86_64::*;
use std::array::from_fn;
use std::ops::Range;

use bytemuck::{Pod, Zeroable, cast};

use super::build::{SORTED_ROWS, sorted_slices};
use super::{Gather, HEIGHT, LONG, Part};
use crate::host::Buffer;
use crate::kernel::{Isa, Real, Scaled};
use crate::parallel::BLOCK;

/// Adds the `rows` that are not `in_node` as gathers, or declines and adds nothing.
pub(super) fn add_block<T: Real, V: Real>(
    isa: Isa,
    part: &mut Part<T>,
    matrix: &Scaled<'_, V>,
    rows: Range<usize>,
    in_node: &[bool; BLOCK],
) -> bool {
    // A block of nodes leaves too few rows to pay for the checks.
    let suits = T::IS_SINGLE
        && isa.has_avx2()
        && 2 * in_node[..rows.len()].iter().filter(|&&in_node| in_node).count() < rows.len()
        && !has_runs(matrix, rows.clone());
    // SAFETY: an `Isa` exists only for what the processor has.
    suits && unsafe { add_if_plain(part, matrix, rows, in_node) }
}

/// Whether more than a few slices have all their rows on the diagonals of the longest.
fn has_runs<V: Real>(matrix: &Scaled<'_, V>, rows: Range<usize>) -> bool {
    let slices = rows.len() / HEIGHT;
    let is_run = |&first: &usize| matrix.rows.share_diagonals(first..first + HEIGHT);
    rows.step_by(HEIGHT).take(slices).filter(is_run).nth(slices / 32).is_some()
}

#[target_feature(enable = "avx2,fma")]
fn add_if_plain<T: Real, V: Real>(
    part: &mut Part<T>,
    matrix: &Scaled<'_, V>,
    rows: Range<usize>,
    in_node: &[bool; BLOCK],
) -> bool {
    let offsets = &matrix.rows.offsets[rows.start..=rows.end];
    let Some(block) = Block::new(matrix, rows.start, offsets) else { return false };
    let (mut loose, mut count) = ([0u16; BLOCK], 0);
    for (row, &in_node) in (0..rows.len() as u16).zip(in_node) {
        loose[count] = row;
        count += usize::from(!in_node);
    }
    for window in loose[..count].chunks(SORTED_ROWS) {
        for rows in sorted_slices(window, offsets) {
            block.add_gather(part, rows);
        }
    }
    true
}

/// Rows without a zero, a ghost or a long row.
struct Block<'a, V> {
    matrix: Scaled<'a, V>,
    first: usize,
    offsets: &'a [usize],
    /// The entries of these rows alone. Every column has a factor, if any has.
    columns: &'a [u32],
    values: &'a [V],
}

/// Eight items from `at`, with zeros past the end.
#[inline(always)]
fn eight<E: Pod>(items: &[E], at: usize) -> [E; HEIGHT] {
    #[cold]
    fn padded<E: Pod>(items: &[E], at: usize) -> [E; HEIGHT] {
        from_fn(|k| items.get(at + k).copied().unwrap_or_else(E::zeroed))
    }
    items.get(at..at + HEIGHT).and_then(|eight| eight.try_into().ok()).unwrap_or_else(|| padded(items, at))
}

impl<'a, V: Real> Block<'a, V> {
    /// The checks also bring the entries into the cache, in the order of memory.
    #[target_feature(enable = "avx2,fma")]
    fn new(matrix: &Scaled<'a, V>, first: usize, offsets: &'a [usize]) -> Option<Self> {
        let (span, width) = (offsets[0]..offsets[offsets.len() - 1], matrix.rows.width);
        let (columns, values) = (&matrix.rows.columns[span.clone()], &matrix.rows.values[span]);
        assert!(matrix.column_scale.is_empty() || matrix.column_scale.len() >= width);
        let lengths = offsets[1..].iter().zip(offsets).map(|(end, start)| end - start);
        let is_plain = !lengths.fold(false, |any, length| any | (length >= LONG))
            && (columns.iter().fold(0, |highest, &column| column.max(highest)) as usize) < width
            && !values.iter().fold(false, |any, &value| any | (value == V::ZERO));
        is_plain.then_some(Self { matrix: *matrix, first, offsets, columns, values })
    }

    /// The columns and the scaled values of eight entries, which may run on into later rows.
    #[target_feature(enable = "avx2,fma")]
    #[inline]
    fn rounded(&self, at: usize, factor: f64) -> [__m256; 2] {
        let (columns, scale) = (eight(self.columns, at), self.matrix.column_scale);
        let values: [__m256d; 2] = cast(eight(self.values, at).map(V::wide));
        let mut scaled = values.map(|values| _mm256_mul_pd(_mm256_set1_pd(factor), values));
        if !scale.is_empty() {
            // SAFETY: `new` has checked the columns.
            let scale: [__m256d; 2] =
                cast(columns.map(|column| unsafe { *scale.get_unchecked(column as usize) }));
            scaled = [_mm256_mul_pd(scaled[0], scale[0]), _mm256_mul_pd(scaled[1], scale[1])];
        }
        [cast(columns), _mm256_set_m128(_mm256_cvtpd_ps(scaled[1]), _mm256_cvtpd_ps(scaled[0]))]
    }

    /// `rows` are counted within the block, and the last is the longest. `T` is `f32`.
    #[target_feature(enable = "avx2,fma")]
    fn add_gather<T: Real>(&self, part: &mut Part<T>, rows: [u16; HEIGHT]) {
        let (mut starts, mut lengths, mut factors) = ([0; HEIGHT], [0; HEIGHT], [0.0; HEIGHT]);
        for (lane, row) in rows.into_iter().map(usize::from).enumerate() {
            starts[lane] = self.offsets[row] - self.offsets[0];
            lengths[lane] = (self.offsets[row + 1] - self.offsets[row]) as u32;
            factors[lane] = self.matrix.row_factor(self.first + row);
        }
        let (stored, far_start, values_start) =
            (lengths[HEIGHT - 1] as usize, part.far.len(), part.gather_values.len());
        for slot in (0..stored).step_by(HEIGHT) {
            let (mut columns, mut values) = ([_mm256_setzero_ps(); HEIGHT], [_mm256_setzero_ps(); HEIGHT]);
            for lane in 0..HEIGHT {
                [columns[lane], values[lane]] = self.rounded(starts[lane] + slot, factors[lane]);
            }
            append_turned(&mut part.far, columns);
            append_turned(&mut part.gather_values, values);
        }

        let own = _mm256_add_epi32(_mm256_set1_epi32(self.first as i32), _mm256_cvtepu16_epi32(cast(rows)));
        let left_out = if self.matrix.unit_diagonal { own } else { _mm256_set1_epi32(-1) };
        let columns = &mut part.far[far_start..][..stored];
        let values = &mut part.gather_values[values_start..][..stored];
        let (width, extremes) =
            close_up((columns, bytemuck::cast_slice_mut(values)), cast(lengths), left_out);
        part.gather_values.truncate(values_start + width);
        part.far.truncate(far_start + width);
        part.close_gather(
            Gather { rows, whole: u8::MAX, depth: 1, ..Zeroable::zeroed() },
            far_start,
            extremes,
        );
    }
}

/// Appends the columns of a square of 32-bit numbers.
#[target_feature(enable = "avx2")]
#[inline]
fn append_turned<E: Pod>(slots: &mut Buffer<E>, rows: [__m256; HEIGHT]) {
    let quarters = |[a, b, c, d]: [__m256; 4]| {
        let (low, high) = (
            [_mm256_unpacklo_ps(a, b), _mm256_unpacklo_ps(c, d)],
            [_mm256_unpackhi_ps(a, b), _mm256_unpackhi_ps(c, d)],
        );
        [
            _mm256_shuffle_ps::<0x44>(low[0], low[1]),
            _mm256_shuffle_ps::<0xee>(low[0], low[1]),
            _mm256_shuffle_ps::<0x44>(high[0], high[1]),
            _mm256_shuffle_ps::<0xee>(high[0], high[1]),
        ]
    };
    let [upper, lower]: [[__m256; 4]; 2] = cast(rows);
    let (upper, lower, mut turned) = (quarters(upper), quarters(lower), rows);
    for k in 0..4 {
        turned[k] = _mm256_permute2f128_ps::<0x20>(upper[k], lower[k]);
        turned[k + 4] = _mm256_permute2f128_ps::<0x31>(upper[k], lower[k]);
    }
    slots.extend_from_slice(bytemuck::cast_slice(&turned));
}

/// Takes each lane's `left_out` column out, and pads the lanes past their `lengths` with zeros in a column of
/// the slice. Returns how many slots are still in use, and the lowest and the highest column.
#[target_feature(enable = "avx2")]
#[inline]
fn close_up(
    (columns, values): (&mut [[u32; HEIGHT]], &mut [[u32; HEIGHT]]),
    lengths: __m256i,
    left_out: __m256i,
) -> (usize, (u32, u32)) {
    let Some(first) = columns.first() else { return (0, (u32::MAX, 0)) };
    let (padding, mut passed) = (_mm256_set1_epi32(first[HEIGHT - 1] as i32), _mm256_setzero_si256());
    let (mut low, mut high, mut width) = (padding, padding, 0);
    for slot in 0..columns.len() {
        let next = (slot + 1).min(columns.len() - 1);
        passed = _mm256_or_si256(passed, _mm256_cmpeq_epi32(cast(columns[slot]), left_out));
        // A lane that has passed its diagonal holds −1.
        let is_used = _mm256_cmpgt_epi32(_mm256_add_epi32(lengths, passed), _mm256_set1_epi32(slot as i32));
        let moved_up =
            |slots: &[[u32; HEIGHT]]| _mm256_blendv_epi8(cast(slots[slot]), cast(slots[next]), passed);
        let kept = _mm256_blendv_epi8(padding, moved_up(columns), is_used);
        (columns[slot], values[slot]) = (cast(kept), cast(_mm256_and_si256(moved_up(values), is_used)));
        (low, high) = (_mm256_min_epu32(low, kept), _mm256_max_epu32(high, kept));
        width += usize::from(_mm256_movemask_epi8(is_used) != 0);
    }
    let [low, high]: [[u32; HEIGHT]; 2] = cast([low, high]);
    (width, (low.into_iter().fold(u32::MAX, u32::min), high.into_iter().fold(0, u32::max)))
}
