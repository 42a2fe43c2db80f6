//! Samples and noise that are the same in every run.

use crate::matrix::System;

/// A number in ±1 that looks random.
#[inline]
pub(super) fn noise(seed: u64) -> f32 {
    let mixed = (seed + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    ((mixed ^ mixed >> 29).wrapping_mul(0xbf58_476d_1ce4_e5b9) >> 32) as i32 as f32 / i32::MAX as f32
}

/// Up to `most` of the numbers below `count`, spread evenly but in step with no grid.
pub(crate) fn sample(count: usize, most: usize) -> impl Iterator<Item = usize> + Clone {
    let golden = move |k: usize| ((k as f64 * 0.618_033_988_749_895).fract() * count as f64) as usize;
    (0..most.min(count)).map(move |k| if count <= most { k } else { golden(k) })
}

/// The rows that are not fixed, among a sample of up to `most`.
pub(crate) fn free_sample<'a>(system: &'a System<'_>, most: usize) -> impl Iterator<Item = usize> + 'a {
    let scale = system.scale();
    sample(system.len(), most).filter(move |&row| scale[row] > 0.0)
}

/// A free row of the scaled matrix times a constant in the free columns that are `taken`, limited to ±1:
/// for the constants of the caller's matrix, and for those of the scaled one.
pub(crate) fn answers_to_constants(
    system: &System<'_>,
    row: usize,
    taken: impl Fn(usize) -> bool,
) -> [f64; 2] {
    let (matrix, scale) = (system.scaled(), system.scale());
    let free = matrix.pairs(row).filter(|&(column, _)| scale[column] > 0.0 && taken(column));
    let add = |[own, flat]: [f64; 2], (column, value): (usize, f64)| {
        [own + value * (scale[row] / scale[column]), flat + value]
    };
    free.fold([0.0; 2], add).map(|answer| answer.clamp(-1.0, 1.0))
}
