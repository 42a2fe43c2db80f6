//! Judges from a sample of the rows whether strips would be faster than slices.

use std::ops::Range;

use super::{HEIGHT, Strips};
use crate::host::Buffer;
use crate::kernel::{Real, Rows, Scaled};

/// Up to this many rows, slices take longer to build than they could save.
const FEW_ROWS: usize = 128;
/// The sample takes one group in so many, within these bounds.
const SAMPLING: usize = 24;
const SAMPLES: [usize; 2] = [2, 16];

/// What slices cost, in strips: for a row, for an entry that is gathered, and for one that is not.
const ROW_COST: f64 = 1.5;
const GATHERED_COST: f64 = 0.5;
const REGULAR_COST: f64 = 0.15;
/// Strips read several times the bytes, which the costs leave out, so they must be below this share.
const MARGIN: f64 = 0.85;

impl<T: Real> Strips<T> {
    /// This layout, if it is likely to be faster than slices.
    pub fn if_faster<V: Real>(matrix: &Scaled<'_, V>) -> Option<Self> {
        if !Self::might_hold(matrix) {
            return None;
        }
        if matrix.rows.count() <= FEW_ROWS {
            return Self::new(matrix);
        }
        let groups = matrix.rows.count() / HEIGHT;
        let samples = (groups / SAMPLING).clamp(SAMPLES[0], SAMPLES[1]);
        let (mut strips, mut slices, mut seen_in) = (0, 0.0, Buffer::<u8>::zeroed(matrix.rows.width));
        for sample in 1..=samples {
            let first = (2 * sample - 1) * groups / (2 * samples) * HEIGHT;
            for &column in (first..first + HEIGHT).flat_map(|row| matrix.rows.own_row(row).0) {
                let earlier = std::mem::replace(&mut seen_in[column as usize], sample as u8);
                strips += usize::from(earlier != sample as u8);
            }
            slices += cost_of_slices(matrix.rows, first..first + HEIGHT);
        }
        let expected = strips * groups / samples;
        if strips as f64 > MARGIN * slices || expected > Self::MOST {
            return None;
        }
        // The sample may have missed the rows that matter.
        Self::within(matrix, 2 * (expected + matrix.rows.count()))
    }
}

fn cost_of_slices<V: Real>(matrix: Rows<'_, V>, rows: Range<usize>) -> f64 {
    if matrix.share_diagonals(rows.clone()) {
        return REGULAR_COST * (matrix.offsets[rows.end] - matrix.offsets[rows.start]) as f64;
    }
    let cost = |row: usize| {
        let columns = matrix.row(row).0;
        // The rows of a node gather only once.
        let repeats = row > 0 && columns == matrix.row(row - 1).0;
        ROW_COST + columns.len() as f64 * if repeats { REGULAR_COST } else { GATHERED_COST }
    };
    rows.map(cost).sum()
}
