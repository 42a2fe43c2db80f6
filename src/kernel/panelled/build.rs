//! Deals the entries into layers, with a cursor for each of sixteen rows in one AVX-512 register.
//!
//! A layer starts at the lowest column that any cursor stands in, and takes up to two entries at each.
//! Those are neighbours in memory, so plain loads fetch them faster than gather instructions could.

use std::arch::x86_64::*;
use std::hint::black_box;

use bytemuck::{Pod, cast, cast_slice, pod_read_unaligned};

use super::{HEIGHT, Panelled, WIDTH};
use crate::kernel::{Real, Scaled};

/// Sixteen numbers in double precision.
type Wide = [__m512d; 2];

#[target_feature(enable = "avx512f")]
#[inline]
fn splat(number: usize) -> __m512i {
    _mm512_set1_epi32(number as i32)
}

/// Where the two entries at each cursor are read.
struct Reads {
    places: [u32; HEIGHT],
    /// The cursors at the arrays' last entry, which is read as the second of a pair.
    shifted: __mmask16,
}

impl Reads {
    /// `len` is at least 2.
    #[target_feature(enable = "avx512f")]
    #[inline]
    fn new(cursors: __m512i, len: usize) -> Self {
        let places = _mm512_min_epu32(cursors, splat(len - 2));
        // Lanes come out of memory faster than out of a register.
        Self { places: black_box(cast(places)), shifted: _mm512_cmpneq_epu32_mask(places, cursors) }
    }

    /// # Safety
    /// `items` are as many as [`new`](Self::new) was told, and `P` is as large as two.
    #[inline(always)]
    unsafe fn pair<E, P: Pod>(&self, items: &[E], lane: usize) -> P {
        // SAFETY: the caller's promise.
        unsafe { items.as_ptr().add(self.places[lane] as usize).cast::<P>().read_unaligned() }
    }

    /// The item at each cursor and the next one.
    ///
    /// # Safety
    /// `items` have 32 bits, and are as many as [`new`](Self::new) was told.
    #[target_feature(enable = "avx512f")]
    #[inline]
    unsafe fn narrow<E>(&self, items: &[E]) -> [__m512i; 2] {
        // SAFETY: the caller's promise.
        let two =
            |lane| unsafe { _mm_castpd_ps(_mm_set_pd(self.pair(items, lane + 1), self.pair(items, lane))) };
        let eight = |lane| cast([two(lane), two(lane + 4), two(lane + 8), two(lane + 12)]);
        let (low, high) = (eight(0), eight(2));
        let (first, second) = (_mm512_shuffle_ps::<0x88>(low, high), _mm512_shuffle_ps::<0xdd>(low, high));
        cast([_mm512_mask_mov_ps(first, self.shifted, second), second])
    }

    /// The value at each cursor and the next one.
    ///
    /// # Safety
    /// `values` are as many as [`new`](Self::new) was told.
    #[target_feature(enable = "avx512f")]
    #[inline]
    unsafe fn values<V: Real>(&self, values: &[V]) -> [Wide; 2] {
        if V::IS_SINGLE {
            // SAFETY: the caller's promise.
            let [a, b, c, d]: [__m256; 4] = cast(unsafe { self.narrow(values) });
            return [[_mm512_cvtps_pd(a), _mm512_cvtps_pd(b)], [_mm512_cvtps_pd(c), _mm512_cvtps_pd(d)]];
        }
        // SAFETY: the caller's promise.
        let two = |lane| unsafe { _mm256_set_m128d(self.pair(values, lane + 2), self.pair(values, lane)) };
        let four = |lane| _mm512_insertf64x4::<1>(_mm512_castpd256_pd512(two(lane)), two(lane + 4));
        let eight = |lane: usize| {
            let (even, odd) = (four(lane), four(lane + 1));
            let (first, second) = (_mm512_unpacklo_pd(even, odd), _mm512_unpackhi_pd(even, odd));
            [_mm512_mask_mov_pd(first, (self.shifted >> lane) as u8, second), second]
        };
        let (low, high) = (eight(0), eight(8));
        [[low[0], high[0]], [low[1], high[1]]]
    }
}

/// The columns of one panel.
struct Panel {
    first: usize,
    scale: [__m512d; 4],
}

impl Panel {
    /// The last one that holds `column`, ends within the matrix, and if it can starts on a vector of x.
    #[inline(always)]
    fn holding<V: Real>(matrix: &Scaled<'_, V>, column: usize) -> Self {
        let first = (column / HEIGHT * HEIGHT).min(matrix.rows.width - WIDTH);
        let scale = match matrix.column_scale {
            [] => &[1.0; WIDTH],
            scale => &scale[first..first + WIDTH],
        };
        Self { first, scale: pod_read_unaligned(cast_slice(scale)) }
    }

    /// The places of `columns` in this panel, and which of them it has.
    #[target_feature(enable = "avx512f")]
    #[inline]
    fn find(&self, columns: __m512i) -> (__m512i, __mmask16) {
        let places = _mm512_sub_epi32(columns, splat(self.first));
        (places, _mm512_cmplt_epu32_mask(places, splat(WIDTH)))
    }

    /// `values` times the factors of their rows and of their `places`, rounded.
    #[target_feature(enable = "avx512f")]
    #[inline]
    fn rounded(&self, factors: Wide, values: Wide, places: __m512i) -> __m512 {
        let (upper, [a, b, c, d]) = (_mm512_test_epi32_mask(places, splat(WIDTH / 2)), self.scale);
        let half = |half: usize| {
            let places = _mm512_cvtepu32_epi64(cast::<_, [__m256i; 2]>(places)[half]);
            let (low, high) = (_mm512_permutex2var_pd(a, places, b), _mm512_permutex2var_pd(c, places, d));
            let scale = _mm512_mask_mov_pd(low, (upper >> (8 * half)) as u8, high);
            _mm512_cvtpd_ps(_mm512_mul_pd(_mm512_mul_pd(factors[half], values[half]), scale))
        };
        cast([half(0), half(1)])
    }
}

/// Appends the layers of the sixteen rows from `first`. `T` is `f32`.
#[target_feature(enable = "avx512f,avx512vl")]
pub(super) fn add_group<T: Real, V: Real>(layout: &mut Panelled<T>, matrix: &Scaled<'_, V>, first: usize) {
    let len = matrix.rows.entries();
    assert!((2..1 << 31).contains(&len) && matrix.rows.width >= WIDTH);
    let (columns, values) = (&matrix.rows.columns[..len], &matrix.rows.values[..len]);
    let ([mut starts, mut ends, mut left_out], mut factors) = ([[0u32; HEIGHT]; 3], [0.0; HEIGHT]);
    for (lane, row) in (0..HEIGHT).zip(first..matrix.rows.count()) {
        let span = matrix.own_span(row);
        (starts[lane], ends[lane]) = (span.start as u32, span.end as u32);
        (factors[lane], left_out[lane]) = (matrix.row_factor(row), matrix.left_out_column(row) as u32);
    }
    let (mut cursors, ends, factors) = (cast(starts), cast(ends), cast(factors));
    let columns_at = |cursors: __m512i| {
        let reads = Reads::new(cursors, len);
        // SAFETY: the columns are that many.
        let found = unsafe { reads.narrow(columns) };
        // A row that is used up stands in a column past all others.
        let column = |k: usize| {
            let within = _mm512_cmplt_epu32_mask(_mm512_add_epi32(cursors, splat(k)), ends);
            _mm512_mask_mov_epi32(splat(usize::MAX), within, found[k])
        };
        (reads, [column(0), column(1)])
    };
    loop {
        let (reads, columns) = columns_at(cursors);
        let lowest = _mm512_reduce_min_epu32(columns[0]) as usize;
        if lowest >= matrix.rows.width {
            return;
        }
        let panel = Panel::holding(matrix, lowest);
        let (first, second) = (panel.find(columns[0]), panel.find(columns[1]));
        let (places, taken) = ([first.0, second.0], [first.1, first.1 & second.1]);
        // SAFETY: the values are as many as the columns.
        let values = unsafe { reads.values(values) };
        let rounded = |k: usize| {
            let kept = _mm512_mask_cmpneq_epu32_mask(taken[k], columns[k], cast(left_out));
            _mm512_maskz_mov_ps(kept, panel.rounded(factors, values[k], places[k]))
        };
        let lower = _mm512_maskz_mov_epi32(taken[0], places[0]);
        let both = _mm512_or_si512(lower, _mm512_maskz_slli_epi32::<8>(taken[1], places[1]));
        layout.values.push(cast([rounded(0), rounded(1)]));
        layout.places.push(cast(_mm512_cvtepi32_epi16(both)));
        layout.first_columns.push(panel.first as u16);
        for taken in taken {
            cursors = _mm512_mask_add_epi32(cursors, taken, cursors, splat(1));
        }
    }
}
