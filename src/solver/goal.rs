//! The stopping test.

use super::norms::Norms;
use crate::config::Stopping;

/// ‖D⁻¹r‖ may be this many times `rtol` of its reference.
const WEIGHTED_SLACK: f64 = 10.0;

/// Success needs ‖r‖ ≤ atol, or else both ‖r‖ ≤ rtol·‖b‖ and ‖D⁻¹r‖ ≤ 10·rtol·‖D⁻¹b‖. The second
/// keeps a few huge rows from hiding the others, and lapses at its rounding floor.
#[derive(Clone, Copy)]
pub(super) struct Goal {
    pub stopping: Stopping,
    /// The free rows' right-hand side.
    pub rhs: Norms,
    /// What `rtol` is relative to.
    pub reference: Norms,
    /// The rounding floor of ‖D⁻¹r‖; zero until it is needed.
    pub weighted_floor: f64,
}

/// a/b, with 0/0 = 0.
pub(super) fn ratio(a: f64, b: f64) -> f64 {
    if a == 0.0 { 0.0 } else { a / b }
}

impl Goal {
    pub fn new(stopping: Stopping) -> Self {
        Self { stopping, rhs: Norms::default(), reference: Norms::default(), weighted_floor: 0.0 }
    }

    /// The least `rtol` that a residual meets.
    pub fn merit(&self, norms: &Norms) -> f64 {
        let weighted =
            if norms.weighted <= self.weighted_floor { 0.0 } else { norms.weighted / WEIGHTED_SLACK };
        let merit = ratio(norms.plain, self.reference.plain).max(ratio(weighted, self.reference.weighted));
        if norms.are_finite() { merit } else { f64::INFINITY }
    }

    /// The factor by which a residual must still fall; at most 1 on success.
    pub fn distance(&self, norms: &Norms) -> f64 {
        ratio(self.merit(norms), self.stopping.rtol).min(ratio(norms.plain, self.stopping.atol))
    }

    pub fn is_met(&self, norms: &Norms) -> bool {
        self.distance(norms) <= 1.0
    }

    pub fn only_weighted_test_fails(&self, norms: &Norms) -> bool {
        !self.is_met(norms) && norms.plain <= self.stopping.rtol * self.reference.plain
    }
}
