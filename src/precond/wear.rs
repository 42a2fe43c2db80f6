//! When a preconditioner that was built for earlier values is worth renewing.

use super::Work;

/// What a value update keeps of the preconditioner.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Reuse {
    /// Nothing: the next solve builds it anew.
    Nothing,
    /// Multigrid's aggregates or the factor's pattern; the numbers are recomputed. As `Nothing` if the fixed
    /// rows changed.
    Aggregates,
    /// All of it. If it then fails, the solve builds it anew.
    Preconditioner,
    /// Whichever of these the counted work of the solves so far speaks for.
    #[default]
    Auto,
}

/// What the next solve must do about the preconditioner, from least to most.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Renewal {
    None,
    Keep,
    Recompute,
    Build,
}

/// The iterations that an ageing preconditioner has cost. A renewal is due once they would have paid for it,
/// which is within a factor of two of the best plan however the values go on changing.
#[derive(Clone, Copy, Default)]
pub(super) struct Wear {
    /// Iterations for each digit after the last build, and after the last recomputation.
    rates: [Option<f64>; 2],
    /// Iterations beyond those rates since then. For a build, only solves just after a recomputation count.
    excess: [f64; 2],
    last_excess: f64,
    /// The largest factor by which a value may have changed since the last recomputation, as a logarithm.
    drift: f64,
    /// The excess of the last solve on old values, over its drift.
    excess_per_drift: Option<f64>,
}

fn beyond(iterations: f64, expected: f64) -> f64 {
    (iterations - expected.max(1.0)).max(0.0)
}

impl Wear {
    pub fn values_changed(&mut self, drift: f64) {
        self.drift += drift.ln();
    }

    /// Notes that the drift so far has cost a solve, or would have cost it, `excess` iterations.
    pub fn note_excess(&mut self, excess: f64) {
        self.excess_per_drift = Some(excess / self.drift.clamp(1e-3, 10.0));
    }

    pub fn renewed(&mut self, renewal: Renewal) {
        // So that keeping it is tried again after a while.
        self.excess_per_drift = self.excess_per_drift.map(|slope| 0.85 * slope);
        (self.rates[1], self.excess[1], self.last_excess, self.drift) = (None, 0.0, 0.0, 0.0);
        if renewal == Renewal::Build {
            (self.rates[0], self.excess[0]) = (None, 0.0);
        }
    }

    /// Iterations for each digit when it was last up to date.
    pub fn fresh_rate(&self) -> Option<f64> {
        self.rates[1].or(self.rates[0])
    }

    /// Books a solve that gained `digits` just after a renewal, or on the same values.
    pub fn observe_fresh(&mut self, iterations: f64, digits: f64) {
        if digits >= 1.0 {
            self.excess[0] += self.rates[0].map_or(0.0, |rate| beyond(iterations, rate * digits));
            self.rates = [self.rates[0].or(Some(iterations / digits)), Some(iterations / digits)];
        }
    }

    /// Books one on newer values.
    pub fn observe_stale(&mut self, iterations: f64, digits: f64) {
        let Some(rate) = self.fresh_rate() else { return self.observe_fresh(iterations, digits) };
        self.last_excess = beyond(iterations, rate * digits);
        self.excess[1] += self.last_excess;
        self.note_excess(self.last_excess);
    }

    /// What to do before a solve on newer values, if an iteration costs `iteration`.
    pub fn advice(&self, work: Work, iteration: f64) -> Renewal {
        let expected = self.excess_per_drift.map_or(0.0, |slope| slope * self.drift.min(10.0));
        if (self.excess[1] + expected.max(self.last_excess)) * iteration <= work.recompute {
            Renewal::Keep
        } else if self.excess[0] * iteration <= work.setup - work.recompute {
            Renewal::Recompute
        } else {
            Renewal::Build
        }
    }
}
