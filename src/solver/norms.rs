//! Norms of a residual that neither overflow nor underflow.

use std::ops::Range;

use crate::Norm;
use crate::kernel::{Isa, dense};
use crate::matrix::System;
use crate::parallel::{Ranks, with_scratch};

/// The sizes of a residual r over the free rows. A NaN counts as infinite.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Norms {
    /// ‖r‖ in the configured norm.
    pub plain: f64,
    /// ‖D⁻¹r‖ in the configured norm.
    pub weighted: f64,
    /// ‖r‖₂.
    pub two: f64,
    /// ‖D^(−1/2)·r‖₂.
    pub scaled: f64,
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

/// The four norms of one block, in the order of the fields of [`Norms`].
fn of_block(norm: Norm, r: &[f64], scale: &[f64]) -> [f64; 4] {
    let times = |power: u8| r.iter().zip(scale).map(move |(&r, &s)| (0..power).fold(r, |term, _| term * s));
    let squares = dense::weighted_squares(Isa::active(), r, scale);
    let two = |power: u8| match squares[usize::from(power)] {
        safe @ 1e-280..1e300 => safe.sqrt(),
        _ => careful_norm(Norm::Two, times(power)),
    };
    let configured =
        |power: u8| if norm == Norm::Two { two(power) } else { careful_norm(norm, times(power)) };
    [configured(0), configured(2), two(0), two(1)]
}

/// Combines the ranks' norms. Squares go into one of three ranges (Blue's method), so that one sum will do.
fn across_ranks(kinds: [Norm; 4], own: [f64; 4], ranks: &Ranks) -> [f64; 4] {
    const UNITS: [f64; 3] = [1e-220, 1.0, 1e220];
    let mut sums = [0.0; 12];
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
        let (kinds, scale) = ([norm, norm, Norm::Two, Norm::Two], &*system.analysis.scale);
        let block = |rows: Range<usize>, r: &mut [f64]| {
            fill(rows.clone(), r);
            of_block(norm, r, &scale[rows])
        };
        let merge = |a: [f64; 4], b: [f64; 4]| std::array::from_fn(|k| combine(kinds[k], a[k], b[k]));
        let own = match keep {
            Some(keep) => system.partition().reduce(keep, block, merge),
            None => {
                system.partition().reduce((), |rows, ()| with_scratch(rows.len(), |r| block(rows, r)), merge)
            }
        };
        let [plain, weighted, two, scaled] =
            if ranks.is_serial() { own } else { across_ranks(kinds, own, ranks) };
        Self { plain, weighted, two, scaled }
    }

    /// The 2-norm of the residual that the iteration sees.
    pub fn in_scaled_system(&self, system: &System<'_>) -> f64 {
        system.uniform_factor().map_or(self.scaled, |factor| factor * self.two)
    }

    pub fn are_finite(&self) -> bool {
        [self.plain, self.weighted, self.two, self.scaled].iter().all(|norm| norm.is_finite())
    }
}
