//! What a solve tells the choice of its preconditioner.

use super::Rung;
use super::cost::most_per_digit;
use crate::Precision;

/// What went wrong with a preconditioner.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Fault {
    NotDefinite,
    NoProgress,
    /// The matrix vanishes along some vector, as far as the iteration can tell.
    Singular,
    /// The residual is small, but the iteration cannot remove every error.
    Unbounded,
}

impl Fault {
    /// The end of a sentence that starts "which".
    pub(super) fn description(self) -> &'static str {
        match self {
            Self::NotDefinite => "was not positive definite",
            Self::NoProgress => "made no progress",
            Self::Singular => "met a direction without curvature",
            Self::Unbounded => "could not bound the error",
        }
    }
}

/// How an iteration is getting on.
pub(crate) struct Convergence {
    pub precision: Precision,
    pub steps: usize,
    pub since_last_digit: usize,
    /// Steps for each digit, since the last review.
    pub recent_per_digit: f64,
    pub condition: f64,
    pub digits_left: f64,
}

impl Convergence {
    /// The steps that it can still be expected to take on a matrix of this many rows.
    pub(super) fn steps_left(&self, rows: usize) -> f64 {
        // The recent rate is too gloomy on a plateau, and CG's bound with outliers. CG takes half its bound if it
        // soon finds the few lowest eigenvalues; the longer it runs, the likelier it is that there are many.
        let bound = most_per_digit(self.condition);
        let per_digit = self.recent_per_digit.min((0.5 * bound.max(self.steps as f64)).min(bound));
        // It speeds up as its steps near the number of rows. If it outlasts that, it is given as long again.
        (per_digit * self.digits_left).min((rows / 2).max(self.steps) as f64)
    }

    pub(super) fn has_stalled(&self, rung: Rung, rows: usize) -> bool {
        // Only the first two take a number of steps that does not grow with the mesh.
        let patience = match rung {
            Rung::Amg(_) | Rung::Cholesky(_) => 500,
            Rung::Diagonal | Rung::Asked(_) => (500 + 2 * rows).min(2000 + 20 * rows.isqrt()),
        };
        self.since_last_digit > patience
    }
}
