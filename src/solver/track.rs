//! What is remembered of the running residual, and when that calls for a refresh.

use super::leg::Pause;

/// The residual must fall by this factor before a refresh.
pub(super) const REFRESH_DROP: f64 = 0.1;
/// A refresh costs several iterations, so it waits for this many unless the drift forbids that.
const SHORTEST_INTERVAL: usize = 20;
const LONGEST_INTERVAL: usize = 200;

/// A residual norm in the scaled system's own units, and the iteration that reached it.
#[derive(Clone, Copy, Default)]
pub(super) struct Mark {
    pub norm: f64,
    pub at: usize,
}

/// How long a stage may go without progress.
pub(super) struct Patience {
    /// Steps without a new lowest residual; `None` if the method may stand still for any time.
    pub without_low: Option<usize>,
    /// That wait is at least twice the steps up to the low.
    pub grows: bool,
    pub in_all: usize,
    /// Steps without a tenfold gain, and the pause after them.
    pub without_tenfold: (usize, Pause),
    /// A low is worth a true residual before the residual rises from it.
    pub keeps_lows: bool,
}

/// The course of the current Krylov sequence, which goes on across refreshes.
#[derive(Default)]
pub(super) struct Track {
    pub live: bool,
    /// What a probe ran into.
    pub held: Option<Pause>,
    /// The stage's vectors are in multiples of this.
    pub unit: f64,
    /// The running norm, in `unit`s like the next four.
    pub norm: f64,
    /// Since the last refresh.
    pub peak: f64,
    /// Where the goal is expected.
    pub expected_goal: f64,
    /// Where to look at the other norms next.
    pub look_at: f64,
    pub floor: f64,
    /// The drop after which the drift is expected to matter.
    pub deepest_drop: f64,
    pub steps: usize,
    pub since_refresh: usize,
    /// After the last step.
    pub refresh_is_due: bool,
    /// The solution holds the whole correction.
    pub verified: bool,
    pub lowest: Mark,
    pub last_tenfold: Mark,
    pub last_review: Mark,
    pub next_review: Option<usize>,
    /// The lowest norm at which the solution was verified.
    pub lowest_verified: f64,
}

impl Track {
    /// The running norm below which a refresh is due after the next `steps` steps.
    #[inline]
    pub fn refresh_at(&self, steps: usize) -> f64 {
        let deepest = self.peak * self.deepest_drop;
        match self.since_refresh + steps {
            LONGEST_INTERVAL.. => f64::INFINITY,
            // The final check is a refresh too.
            _ if self.expected_goal > 0.25 * deepest => 0.0,
            SHORTEST_INTERVAL.. => self.peak * REFRESH_DROP,
            _ => deepest,
        }
    }

    /// Judges the progress so far.
    #[inline]
    pub fn review(&self, patience: &Patience) -> Option<Pause> {
        let grown = if patience.grows { 2 * self.lowest.at } else { 0 };
        let stalled = patience.without_low.is_some_and(|most| self.steps - self.lowest.at > most.max(grown));
        if self.norm <= self.floor {
            Some(Pause::Exhausted)
        } else if stalled || self.steps > patience.in_all {
            Some(Pause::Stalled)
        } else if self.steps - self.last_tenfold.at > patience.without_tenfold.0 {
            Some(patience.without_tenfold.1)
        } else {
            let rebounds = || {
                self.lowest.norm < 0.1 * self.lowest_verified
                    && self.norm * self.unit > 2.0 * self.lowest.norm
            };
            (patience.keeps_lows && rebounds()).then_some(Pause::Rebound)
        }
    }

    #[inline]
    pub fn review_is_due(&self) -> bool {
        self.next_review.is_some_and(|due| due <= self.steps)
    }

    #[inline]
    pub fn record(&mut self, norm: f64) {
        (self.norm, self.peak, self.verified) = (norm, self.peak.max(norm), false);
        self.steps += 1;
        self.since_refresh += 1;
        let mark = Mark { norm: norm * self.unit, at: self.steps };
        if mark.norm < self.lowest.norm {
            self.lowest = mark;
        }
        if mark.norm < 0.1 * self.last_tenfold.norm {
            self.last_tenfold = mark;
        }
    }
}
