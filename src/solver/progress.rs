//! The course of the running residual since an iteration started. Norms are 2-norms in the scaled system.

/// A norm, and the step that reached it.
#[derive(Clone, Copy)]
pub(super) struct Mark {
    pub norm: f64,
    pub step: usize,
}

#[derive(Clone, Copy)]
pub(super) struct Progress {
    pub steps: usize,
    pub norm: f64,
    pub first: f64,
    pub lowest: Mark,
    /// Where it last fell to a tenth of the mark before.
    pub last_digit: Mark,
    /// The highest norm since the last true residual, and the step of that residual.
    pub peak: Mark,
    /// The lowest norm at the last review of the preconditioner, and the step of that review.
    last_review: Mark,
    first_review: usize,
}

impl Progress {
    pub fn new(norm: f64, first_review: usize) -> Self {
        let start = Mark { norm, step: 0 };
        Self {
            steps: 0,
            norm,
            first: norm,
            lowest: start,
            last_digit: start,
            peak: start,
            last_review: start,
            first_review,
        }
    }

    #[inline]
    pub fn record(&mut self, norm: f64) {
        self.steps += 1;
        (self.norm, self.peak.norm) = (norm, self.peak.norm.max(norm));
        let mark = Mark { norm, step: self.steps };
        if norm < self.lowest.norm {
            self.lowest = mark;
        }
        if norm < 0.1 * self.last_digit.norm {
            self.last_digit = mark;
        }
    }

    pub fn since_true_residual(&self) -> usize {
        self.steps - self.peak.step
    }

    /// Reviews come at growing intervals, so they cost next to nothing and are never much too late.
    pub fn is_review_due(&self) -> bool {
        self.steps >= (self.last_review.step * 3 / 2).max(self.first_review)
    }

    /// Starts a new interval, and returns the steps that a digit took in the last one.
    pub fn review(&mut self) -> f64 {
        let earlier = std::mem::replace(&mut self.last_review, Mark { step: self.steps, ..self.lowest });
        (self.steps - earlier.step) as f64 / (earlier.norm / self.lowest.norm).log10()
    }

    /// Whether it rises again from far below the start, as when rounding has left a singular system no solution.
    pub fn is_rebounding(&self) -> bool {
        self.lowest.norm < 1e-10 * self.first && self.norm > 1e3 * self.lowest.norm
    }
}
