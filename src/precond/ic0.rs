//! Incomplete Cholesky without fill, as L·D·Lᵀ in single precision, of this rank's own block.
//!
//! On a breakdown it starts again with a larger diagonal (Manteuffel's shift).

use super::rung::Unfit;
use super::{Operands, Preconditioner, Work};
use crate::host::Buffer;
use crate::matrix::{Csr, System};
use crate::parallel::Ranks;

/// A pivot this small beside the unit diagonal counts as a breakdown.
const SMALLEST_PIVOT: f64 = 1e-6;

pub(super) struct Ic0 {
    /// L without its unit diagonal.
    lower: Csr<'static, f32>,
    inverse_pivots: Buffer<f32>,
    /// The largest over all ranks.
    shift: f64,
    /// Of L, over all ranks.
    entries: f64,
}

impl Ic0 {
    /// Collective.
    pub fn new(system: &System<'_>, ranks: &Ranks) -> Result<Self, Unfit> {
        let (matrix, rows) = (system.scaled(), system.len());
        let room = matrix.rows.entries() / 2;
        let (mut offsets, mut columns, mut entries) =
            (Buffer::with_capacity(rows + 1), Buffer::with_capacity(room), Buffer::with_capacity(room));
        offsets.push(0);
        for row in 0..rows {
            for (column, value) in matrix.pairs(row).filter(|&(column, value)| column < row && value != 0.0) {
                columns.push(column as u32);
                entries.push(value as f32);
            }
            offsets.push(columns.len());
        }
        let (mut values, mut inverse_pivots) = (Buffer::zeroed(entries.len()), Buffer::zeroed(rows));
        let mut shifts = std::iter::once(0.0).chain((0..12).map(|attempt| 1e-3 * 4f64.powi(attempt)));
        let shift = shifts.find(|&shift| {
            factorise((&offsets, &columns, &entries), shift, &mut values, &mut inverse_pivots)
        });
        let [shift] = ranks.max([shift.unwrap_or(f64::INFINITY)]);
        if shift.is_infinite() {
            return Err(Unfit::Other("broke down at every shift"));
        }
        let [entries] = ranks.sum([values.len() as f64]);
        Ok(Self { lower: Csr::owned(offsets, columns, values, rows), inverse_pivots, shift, entries })
    }
}

impl Preconditioner for Ic0 {
    fn work(&self) -> Work {
        // Each row waits for the one before it.
        Work { setup: 100.0 * self.entries, recompute: 100.0 * self.entries, apply: 12.0 * self.entries }
    }

    fn describe(&self) -> String {
        format!("diagonal shift {}", self.shift)
    }

    fn apply(&mut self, _: Operands<'_>, r: &[f32], z: &mut [f32]) {
        let lower = self.lower.view();
        for row in 0..r.len() {
            let (columns, values) = lower.row(row);
            z[row] = columns
                .iter()
                .zip(values)
                .fold(r[row], |rest, (&column, value)| rest - value * z[column as usize]);
        }
        z.iter_mut().zip(self.inverse_pivots.iter()).for_each(|(z, inverse)| *z *= inverse);
        for row in (0..r.len()).rev() {
            let ((columns, values), known) = (lower.row(row), z[row]);
            columns.iter().zip(values).rev().for_each(|(&column, value)| z[column as usize] -= value * known);
        }
    }
}

/// Factorises the matrix with this strict lower triangle and the diagonal 1 + `shift`, or says that it cannot.
fn factorise(
    (offsets, columns, entries): (&[usize], &[u32], &[f32]),
    shift: f64,
    values: &mut [f32],
    inverse_pivots: &mut [f32],
) -> bool {
    // The current row of L·D, spread out.
    let mut spread = Buffer::<f64>::zeroed(inverse_pivots.len());
    for row in 0..inverse_pivots.len() {
        let (span, mut pivot) = (offsets[row]..offsets[row + 1], 1.0 + shift);
        for k in span.clone() {
            let column = columns[k] as usize;
            let earlier = offsets[column]..offsets[column + 1];
            let overlap = |m: usize| f64::from(values[m]) * spread[columns[m] as usize];
            // A dense row must not be read in full once for every row that refers to it.
            let overlap: f64 = if earlier.len() > 32 * (k - span.start + 1) {
                let places = columns[span.start..k]
                    .iter()
                    .filter_map(|own| columns[earlier.clone()].binary_search(own).ok());
                places.map(|place| overlap(earlier.start + place)).sum()
            } else {
                earlier.map(overlap).sum()
            };
            spread[column] = f64::from(entries[k]) - overlap;
            values[k] = (spread[column] * f64::from(inverse_pivots[column])) as f32;
            pivot -= spread[column] * f64::from(values[k]);
        }
        columns[span].iter().for_each(|&column| spread[column as usize] = 0.0);
        if pivot.is_nan() || pivot < SMALLEST_PIVOT {
            return false;
        }
        inverse_pivots[row] = pivot.recip() as f32;
    }
    true
}
