//! The tolerances of one solve, as numbers to compare a residual and an error with.

use super::norms::Norms;
use super::solution::Sizes;
use crate::config::Stopping;

/// ‖D⁻¹r‖ may be this many times `rtol` of its reference.
const DIAGONAL_SLACK: f64 = 10.0;
/// The error may be this many times `rtol` of the solution …
const ERROR_SLACK: f64 = 1000.0;
/// … and after a warm start at least this share of the change.
const CHANGE_TOLERANCE: f64 = 1e-3;

/// The residual test needs ‖r‖ ≤ atol, or else both ‖r‖ ≤ rtol·‖b‖ and ‖D⁻¹r‖ ≤ 10·rtol·‖D⁻¹b‖. The second keeps
/// a few huge rows from hiding the others, and lapses at its rounding floor.
#[derive(Clone, Copy)]
pub(super) struct Criteria {
    pub stopping: Stopping,
    /// The free rows' right-hand side.
    pub rhs: Norms,
    /// What `rtol` is relative to.
    pub reference: Norms,
    /// The share of the tolerance that an imbalance of b leaves to the iteration.
    pub share: f64,
    /// The rounding floor of ‖D⁻¹r‖; zero until it is needed.
    pub floor_over_diagonal: f64,
    /// The scaled residual at which the error test is expected to pass; infinite until it has failed, or a warm
    /// start predicts it.
    pub error_target: f64,
}

/// a/b, with 0/0 = 0.
pub(super) fn ratio(a: f64, b: f64) -> f64 {
    if a == 0.0 { 0.0 } else { a / b }
}

/// The decimal digits of a factor by which a residual must fall.
pub(super) fn digits(distance: f64) -> f64 {
    distance.log10().clamp(0.0, 14.0)
}

impl Criteria {
    pub fn new(stopping: Stopping) -> Self {
        let (rhs, reference) = Default::default();
        Self { stopping, rhs, reference, share: 1.0, floor_over_diagonal: 0.0, error_target: f64::INFINITY }
    }

    /// The largest ‖r‖ that can pass.
    pub fn tolerance(&self) -> f64 {
        (self.stopping.rtol * self.reference.plain).max(self.stopping.atol)
    }

    /// The least `rtol` that a residual meets.
    pub fn merit(&self, norms: &Norms) -> f64 {
        let over_diagonal = if norms.over_diagonal <= self.floor_over_diagonal {
            0.0
        } else {
            norms.over_diagonal / DIAGONAL_SLACK
        };
        let merit =
            ratio(norms.plain, self.reference.plain).max(ratio(over_diagonal, self.reference.over_diagonal));
        if norms.are_finite() { merit } else { f64::INFINITY }
    }

    fn distance_to_atol(&self, norms: &Norms) -> f64 {
        ratio(norms.plain, self.share * self.stopping.atol)
    }

    /// The factor by which a residual must still fall to pass the residual test.
    pub fn residual_distance(&self, norms: &Norms) -> f64 {
        ratio(self.merit(norms), self.share * self.stopping.rtol).min(self.distance_to_atol(norms))
    }

    /// The same for both tests, as far as is known.
    pub fn distance(&self, norms: &Norms) -> f64 {
        let to_error_target = ratio(norms.scaled, self.error_target).min(self.distance_to_atol(norms));
        self.residual_distance(norms).max(to_error_target)
    }

    pub fn only_diagonal_test_fails(&self, norms: &Norms) -> bool {
        self.residual_distance(norms) > 1.0 && norms.plain <= self.stopping.rtol * self.reference.plain
    }

    /// Whether the residual alone decides: by the caller's wish, under `atol`, or because x = 0 is exact.
    pub fn spares_error_test(&self, norms: &Norms) -> bool {
        let is_absolute = self.stopping.atol > 0.0 || self.rhs.plain == 0.0;
        !self.stopping.check_error || (is_absolute && self.distance_to_atol(norms) <= 1.0)
    }

    /// The error that is allowed, as a share of the solution and of its change from a guess.
    pub fn error_tolerances(&self) -> [f64; 2] {
        let of_solution = self.stopping.error_tolerance.unwrap_or(ERROR_SLACK * self.stopping.rtol);
        [of_solution, of_solution.max(CHANGE_TOLERANCE)]
    }

    /// The largest error that passes, in the max-norm.
    pub fn allowed_error(&self, sizes: Sizes) -> f64 {
        let [of_solution, of_change] = self.error_tolerances();
        (of_solution * sizes.solution).min(of_change * sizes.change)
    }

    /// Whether the caller has left the tolerance to us, so that it gives way at the rounding floor.
    pub fn is_default(&self) -> bool {
        self.stopping.check_error && !self.stopping.rtol_is_given && self.stopping.atol == 0.0
    }
}
