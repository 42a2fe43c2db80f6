//! Norms of a residual that neither overflow nor underflow.

use std::ops::Range;

use crate::Norm;
use crate::kernel::{Isa, dense};
use crate::matrix::System;
use crate::parallel::{BLOCK, Ranks, with_scratch};

/// Writes the given rows of a vector that is never stored.
pub(super) type Fill<'a> = &'a (dyn Fn(Range<usize>, &mut [f64]) + Sync);

/// The sizes of a residual r over the free rows. A NaN counts as infinite. W holds the row weights that made the
/// matrix symmetric, and is mostly the identity.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Norms {
    /// ‖r‖ in the configured norm.
    pub plain: f64,
    /// ‖D⁻¹r‖ in the configured norm.
    pub over_diagonal: f64,
    /// ‖r‖₂.
    pub two: f64,
    /// ‖(W·D)^(−1/2)·W·r‖₂.
    pub scaled: f64,
    /// ‖W·r‖₂.
    weighted: f64,
}

fn combine(norm: Norm, a: f64, b: f64) -> f64 {
    match norm {
        Norm::Two if a == 0.0 => b,
        Norm::Two => a.hypot(b),
        Norm::One => a + b,
        Norm::Max => a.max(b),
    }
}

fn careful_norm(norm: Norm, entries: impl Iterator<Item = f64> + Clone) -> f64 {
    let magnitudes = entries.map(|entry| if entry.is_nan() { f64::INFINITY } else { entry.abs() });
    if norm == Norm::One {
        return magnitudes.sum();
    }
    let largest = magnitudes.clone().fold(0.0, f64::max);
    if norm == Norm::Max || largest == 0.0 || largest.is_infinite() {
        return largest;
    }
    largest * magnitudes.map(|magnitude| (magnitude / largest).powi(2)).sum::<f64>().sqrt()
}

/// The norms of one block, in the order of the fields of [`Norms`].
fn of_block(norm: Norm, r: &[f64], scale: &[f64]) -> [f64; 5] {
    let times = |power: u8| r.iter().zip(scale).map(move |(&r, &s)| (0..power).fold(r, |term, _| term * s));
    let squares = dense::weighted_squares(Isa::active(), r, scale);
    let two = |power: u8| match squares[usize::from(power)] {
        safe @ 1e-280..1e300 => safe.sqrt(),
        _ => careful_norm(Norm::Two, times(power)),
    };
    let configured =
        |power: u8| if norm == Norm::Two { two(power) } else { careful_norm(norm, times(power)) };
    [configured(0), configured(2), two(0), two(1), two(0)]
}

/// Combines the ranks' norms. Squares go into one of three ranges (Blue's method), so that one sum will do.
fn across_ranks(kinds: [Norm; 5], own: [f64; 5], ranks: &Ranks) -> [f64; 5] {
    const UNITS: [f64; 3] = [1e-220, 1.0, 1e220];
    let mut sums = [0.0; 15];
    for (k, (&kind, &value)) in kinds.iter().zip(&own).enumerate() {
        let range = usize::from(value > 1e-110) + usize::from(value > 1e110);
        if kind == Norm::Two {
            sums[3 * k + range] = (value / UNITS[range]).powi(2)
        } else {
            sums[3 * k] = value
        }
    }
    let sums = ranks.sum_unchecked(sums);
    let largest = if kinds[0] == Norm::Max { ranks.max_unchecked(own) } else { own };
    std::array::from_fn(|k| match kinds[k] {
        Norm::Two => (0..3).map(|range| sums[3 * k + range].sqrt() * UNITS[range]).fold(0.0, f64::hypot),
        Norm::One => sums[3 * k],
        Norm::Max => largest[k],
    })
}

impl Norms {
    /// The norms of the vector whose blocks `fill` writes, with zeros in the fixed rows. The vector
    /// is left in `keep` if that is given. Collective.
    pub fn of(
        system: &System<'_>,
        (norm, ranks): (Norm, &Ranks),
        keep: Option<&mut [f64]>,
        fill: impl Fn(Range<usize>, &mut [f64]) + Sync,
    ) -> Self {
        Self::of_blocks(system, (norm, ranks), keep, &fill)
    }

    fn of_blocks(
        system: &System<'_>,
        (norm, ranks): (Norm, &Ranks),
        keep: Option<&mut [f64]>,
        fill: Fill<'_>,
    ) -> Self {
        let (kinds, scale) = ([norm, norm, Norm::Two, Norm::Two, Norm::Two], &*system.analysis.scale);
        let block = |rows: Range<usize>, r: &mut [f64]| {
            fill(rows.clone(), r);
            let mut norms = of_block(norm, r, &scale[rows.clone()]);
            if system.intake.row_weights.is_some() {
                [norms[0], _, norms[2], ..] = with_scratch(r.len(), |callers| {
                    callers.copy_from_slice(r);
                    system.unweigh(rows.clone(), callers);
                    of_block(norm, callers, &scale[rows])
                });
            }
            norms
        };
        let merge = |a: [f64; 5], b: [f64; 5]| std::array::from_fn(|k| combine(kinds[k], a[k], b[k]));
        let own = match keep {
            Some(keep) => system.partition().reduce(keep, block, merge),
            None => {
                system.partition().reduce((), |rows, ()| with_scratch(rows.len(), |r| block(rows, r)), merge)
            }
        };
        let [plain, over_diagonal, two, scaled, weighted] =
            if ranks.is_serial() { own } else { across_ranks(kinds, own, ranks) };
        Self { plain, over_diagonal, two, scaled, weighted }
    }

    /// The 2-norm of the residual that the iteration sees.
    pub fn in_scaled_system(&self, system: &System<'_>) -> f64 {
        system.uniform_factor().map_or(self.scaled, |factor| factor * self.weighted)
    }

    pub fn are_finite(&self) -> bool {
        [self.plain, self.over_diagonal, self.two, self.scaled, self.weighted]
            .iter()
            .all(|norm| norm.is_finite())
    }
}

/// The norms of D·x, which tell the rounding error of A·x without a pass over the matrix. Collective.
pub(super) fn diagonal_terms(system: &System<'_>, ranks: &Ranks, x: &[f64]) -> Norms {
    Norms::of(system, (Norm::Two, ranks), None, |rows, out| {
        dense::times_diagonal(Isa::active(), out, &system.analysis.scale[rows.clone()], &x[rows])
    })
}

/// The max-norm of the vector whose blocks `fill` writes. Collective.
pub(super) fn largest(system: &System<'_>, ranks: &Ranks, fill: Fill<'_>) -> f64 {
    ranks.max_unchecked([largest_block(system, fill)[0]])[0]
}

/// This rank's largest magnitude, and the first row of the first block that has it.
fn largest_block(system: &System<'_>, fill: Fill<'_>) -> [f64; 2] {
    let of_block = |rows: Range<usize>, ()| {
        with_scratch(rows.len(), |block| {
            fill(rows.clone(), block);
            [dense::largest(Isa::active(), block), rows.start as f64]
        })
    };
    system.partition().reduce((), of_block, |a, b| if b[0] > a[0] { b } else { a })
}

/// The entry of largest magnitude among the free rows, and its row as the caller numbers it. Collective.
pub(super) fn largest_entry(system: &System<'_>, ranks: &Ranks, fill: Fill<'_>) -> Option<(f64, usize)> {
    let [own, start] = largest_block(system, fill);
    let [magnitude] = ranks.max_unchecked([own]);
    let rows = start as usize..system.len().min(start as usize + BLOCK);
    let found = with_scratch(rows.len(), |block| {
        fill(rows.clone(), block);
        let is_it = |&(row, entry): &(usize, f64)| entry.abs() == magnitude && system.scale()[row] > 0.0;
        rows.zip(block.iter().copied()).find(is_it)
    });
    // The lowest row wins, and carries its sign along.
    let key = |(row, entry): (usize, f64)| -((2 * system.intake.shown(row) + u64::from(entry < 0.0)) as f64);
    let [key] = ranks.max_unchecked([found.map_or(f64::MIN, key)]);
    (key > f64::MIN).then(|| (if -key % 2.0 == 0.0 { magnitude } else { -magnitude }, (-key / 2.0) as usize))
}
