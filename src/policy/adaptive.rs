use super::{Context, Decision, Plan, PrecisionPolicy, Refresh};
use crate::Result;

/// Past this gap the refreshed residual no longer fits the search direction.
const LARGEST_GAP: f64 = 0.1;
/// Exact CG ends within n iterations, and rounding in `f32` can double that in a solve that ends
/// well. A switch starts almost from the beginning, so it waits for this multiple of n.
const MOST_SWEEPS: usize = 3;
/// A restart after so few iterations loses little, so a large gap alone is no reason to switch.
const SHORT_INTERVAL: usize = 20;

/// Stays in single precision by reliable updates (van der Vorst and Ye) until that stops paying.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Adaptive;

impl PrecisionPolicy for Adaptive {
    fn name(&self) -> &str {
        "adaptive"
    }

    fn plan(&mut self, _: &mut dyn Context) -> Result<Plan> {
        Ok(Plan::Refresh)
    }

    fn at_refresh(&mut self, refresh: &Refresh) -> Decision {
        let fast = refresh.interval <= SHORT_INTERVAL && refresh.residual < 0.3 * refresh.previous_residual;
        let drifted = refresh.gap > LARGEST_GAP && !fast;
        if drifted || refresh.iterations > MOST_SWEEPS * refresh.rows {
            Decision::Switch
        } else {
            Decision::Continue
        }
    }
}
