//! Writes new values into the diagonals that are there.

use std::array::from_fn;
use std::ops::Range;

use super::STRIP;
use crate::kernel::Scaled;
use crate::kernel::isa::vectorised;
use crate::kernel::simd::prefetch;
use crate::parallel::Strided;

vectorised! {
    pub(super) fn refill<T, V>(
        matrix: &Scaled<'_, f64>,
        rows: Range<usize>,
        offsets: &[u32],
        sources: &[[u8; STRIP]],
        diagonals: Strided<'_, T>,
    ) {
        let (matrix, mut diagonals) = (*matrix, diagonals);
        for (first, sources) in rows.clone().step_by(STRIP).zip(sources.chunks(offsets.len().max(1))) {
            let height = STRIP.min(rows.end - first);
            let (mut ends, mut factors) = ([0; STRIP], [0.0; STRIP]);
            for lane in 0..height {
                (ends[lane], factors[lane]) = (matrix.own_span(first + lane).end, matrix.row_factor(first + lane));
            }
            // Then any distance from any end is a place among the values.
            let inside = ends[0] > u8::MAX.into() && height == STRIP && ends[STRIP - 1] < matrix.rows.values.len();
            let (start, end) = (matrix.rows.offsets[first], matrix.rows.offsets[first + height]);
            let (mut upcoming, share) = (end + 256, (end - start) / offsets.len() + 1);
            for (diagonal, (&offset, distances)) in offsets.iter().zip(sources).enumerate() {
                while upcoming < end + 256 + (diagonal + 1) * share {
                    prefetch(matrix.rows.values.as_ptr().wrapping_add(upcoming));
                    upcoming += 8;
                }
                let (out, column) = (&mut diagonals.array(diagonal)[first - rows.start..], first + offset as usize);
                prefetch(out.as_ptr().wrapping_add(4 * STRIP));
                let scale = matrix.column_scale.get(column..).and_then(<[f64]>::first_chunk::<STRIP>);
                if let (true, Some(scale), Some(out)) = (inside, scale, out.first_chunk_mut::<STRIP>()) {
                    // SAFETY: see `inside`.
                    let values: [f64; STRIP] = from_fn(|lane| unsafe {
                        *matrix.rows.values.get_unchecked(ends[lane] - usize::from(distances[lane]))
                    });
                    let scaled: [T; STRIP] = from_fn(|lane| T::of(factors[lane] * values[lane] * scale[lane]));
                    *out = from_fn(|lane| if distances[lane] == 0 { T::ZERO } else { scaled[lane] });
                    continue;
                }
                for lane in (0..height).filter(|&lane| distances[lane] > 0) {
                    let value = matrix.rows.values[ends[lane] - usize::from(distances[lane])];
                    out[lane] = T::of(factors[lane] * value * matrix.column_factor(column + lane));
                }
            }
        }
    }
}
