use super::{Context, Decision, Plan, PrecisionPolicy, Refresh};
use crate::{PreconditionerKind, Result};

/// Past this gap the refreshed residual no longer fits the search direction.
const LARGEST_GAP: f64 = 0.1;
/// Past this gap, a refresh that finds no progress is blamed on single precision.
const SUSPECT_GAP: f64 = 1e-2;
/// Such refreshes in a row that bring the switch.
const SUSPECT_REFRESHES: usize = 2;
/// A restart after so few iterations loses little, so a large gap alone is no reason to switch.
const SHORT_INTERVAL: usize = 20;
/// Exact CG ends within n iterations, and rounding in `f32` can double that in a solve that ends
/// well. A switch starts almost from the beginning, so it waits for this multiple of n.
const MOST_SWEEPS: usize = 3;

/// Stays in single precision by reliable updates (van der Vorst and Ye) until that stops paying.
#[derive(Clone, Copy, Debug, Default)]
pub struct Adaptive {
    lowest_residual: f64,
    suspect_refreshes: usize,
}

impl PrecisionPolicy for Adaptive {
    fn name(&self) -> &str {
        "adaptive"
    }

    fn plan(&mut self, context: &mut dyn Context) -> Result<Plan> {
        // A factor has the low precision in itself, and leaves too few iterations for it to pay outside too.
        Ok(if context.preconditioner() == PreconditionerKind::Cholesky {
            Plan::Double
        } else {
            Plan::Refresh
        })
    }

    fn at_refresh(&mut self, refresh: &Refresh) -> Decision {
        if refresh.count == 1 {
            *self = Self { lowest_residual: refresh.initial_residual, suspect_refreshes: 0 };
        }
        let progress = refresh.residual / self.lowest_residual;
        self.lowest_residual = self.lowest_residual.min(refresh.residual);
        let suspect = refresh.gap > SUSPECT_GAP && progress > 0.5;
        self.suspect_refreshes = if suspect { self.suspect_refreshes + 1 } else { 0 };

        let fast = refresh.interval <= SHORT_INTERVAL && progress < 0.1;
        let drifted = (refresh.gap > LARGEST_GAP && !fast) || self.suspect_refreshes == SUSPECT_REFRESHES;
        if drifted || refresh.iterations > MOST_SWEEPS * refresh.rows {
            Decision::Switch
        } else {
            Decision::Continue
        }
    }
}
