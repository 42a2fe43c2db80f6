//! When the single-precision stage recomputes its residual in double (van der Vorst and Ye, 2000). The manual and
//! the reports call such a reliable update a refresh.

use super::progress::{Mark, Progress};

/// The residual must fall by this factor before a refresh.
const LEAST_DROP: f64 = 0.1;
/// Its fall before the first refresh, which measures the drift.
const FIRST_DROP: f64 = 1e-2;
/// The most that it may fall between refreshes: in general, and for a well-conditioned matrix.
const DEEPEST_DROP: [f64; 2] = [1e-4, 1e-5];
/// A refresh costs several iterations, so it waits for this many unless the drift forbids that.
const SHORTEST_INTERVAL: usize = 20;
const LONGEST_INTERVAL: usize = 200;
/// Past this gap between the true and the running residual, the old search direction does more harm than good.
pub(super) const RESTART_GAP: f64 = 0.3;

#[derive(Clone, Copy, Default)]
pub(super) struct Schedule {
    /// The drift is known to be small.
    is_well_conditioned: bool,
    /// The gap that costs next to no iterations.
    tolerable_gap: f64,
    /// The drop after which the drift is expected to reach that.
    deepest_drop: f64,
}

impl Schedule {
    pub fn new(is_well_conditioned: bool, is_preconditioned: bool) -> Self {
        Self {
            is_well_conditioned,
            tolerable_gap: if is_well_conditioned || is_preconditioned { 2e-2 } else { 1e-3 },
            deepest_drop: if is_well_conditioned { DEEPEST_DROP[1] } else { FIRST_DROP },
        }
    }

    /// Starts with the drift that an earlier solve has measured.
    pub fn inherit(&mut self, earlier: &Self) {
        self.deepest_drop = self.deepest_drop.min(earlier.deepest_drop.max(DEEPEST_DROP[0]));
    }

    /// `target` is the norm at which the solve is expected to end.
    #[inline]
    pub fn is_due(&self, progress: &Progress, target: f64) -> bool {
        let deepest = progress.peak.norm * self.deepest_drop;
        match progress.since_true_residual() {
            LONGEST_INTERVAL.. => true,
            // The final check is a refresh too.
            _ if target > 0.25 * deepest => false,
            SHORTEST_INTERVAL.. => progress.norm <= progress.peak.norm * LEAST_DROP,
            _ => progress.norm <= deepest,
        }
    }

    /// Starts the next interval after a refresh that found this `gap`.
    pub fn learn(&mut self, progress: &mut Progress, gap: f64) {
        // The error of an interval is a fixed share of its peak, which bounds the next one's drop.
        let drift = gap * progress.norm / progress.peak.norm;
        let deepest = DEEPEST_DROP[usize::from(self.is_well_conditioned)];
        self.deepest_drop = (drift / self.tolerable_gap).min(LEAST_DROP).max(deepest);
        progress.peak = Mark { norm: progress.norm, step: progress.steps };
    }
}
