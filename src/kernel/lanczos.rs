//! The extreme eigenvalues of the tridiagonal matrix that the CG coefficients define.

use std::array::from_fn;

use super::Isa;
use super::isa::vectorised;

/// Steps beyond this many are left out, which can only lower the condition estimate.
const MOST_STEPS: usize = 4000;
/// Trial values in one pass of the search, side by side in vector registers.
const TRIALS: usize = 8;
/// Steps after which the minors are brought back to 1, before they can underflow.
const RESCALING: usize = 8;

pub(crate) struct Lanczos {
    /// For each step, the diagonal entry and the square of the entry before it.
    rows: Vec<[f64; 2]>,
    inverse_alpha: f64,
    /// p·p/r·r, in the preconditioner's norms.
    growth: f64,
    /// The sum of the eigenvalues' reciprocals.
    inverse_trace: f64,
}

vectorised! {
    /// How many `shifts` lie on the same side of the whole spectrum as `sign` does of zero. `unit` is
    /// about the largest eigenvalue.
    fn outside<T, V>(rows: &[[f64; 2]], shifts: [T; TRIALS], sign: f64, unit: f64) -> usize {
        // The leading minors of ±(shift − T) are all positive exactly if the shift is outside the spectrum.
        let factor = sign / unit;
        let shifts = shifts.map(|shift| factor * shift.wide());
        let (mut minors, mut before, mut least) = ([1.0; TRIALS], [0.0; TRIALS], [1.0f64; TRIALS]);
        for rows in rows.chunks(RESCALING) {
            for &[diagonal, square] in rows {
                let (diagonal, square) = (factor * diagonal, factor * square * factor);
                let next: [f64; TRIALS] = from_fn(|k| (shifts[k] - diagonal) * minors[k] - square * before[k]);
                least = from_fn(|k| if next[k] < least[k] { next[k] } else { least[k] });
                (before, minors) = (minors, next);
            }
            (before, minors) = (from_fn(|k| before[k] / minors[k]), [1.0; TRIALS]);
        }
        least.iter().filter(|&&minor| minor > 0.0).count()
    }
}

impl Lanczos {
    pub fn new() -> Self {
        Self { rows: Vec::with_capacity(MOST_STEPS), inverse_alpha: 0.0, growth: 0.0, inverse_trace: 0.0 }
    }

    pub fn clear(&mut self) {
        self.rows.clear();
        (self.inverse_alpha, self.growth, self.inverse_trace) = (0.0, 0.0, 0.0);
    }

    /// `beta` is the one that formed this step's direction.
    #[inline]
    pub fn record(&mut self, alpha: f64, beta: f64) {
        let before = std::mem::replace(&mut self.inverse_alpha, alpha.recip());
        if self.rows.len() < MOST_STEPS {
            self.rows.push([self.inverse_alpha + beta * before, beta * before * before]);
            self.growth = 1.0 + beta * self.growth;
            self.inverse_trace += alpha * self.growth;
        }
    }

    /// Narrows a bracket of the lowest (`sign` −1) or highest (+1) eigenvalue to about 2%, and gives
    /// the end that lies inside the spectrum.
    fn extreme(&self, mut low: f64, high: f64, sign: f64, unit: f64) -> f64 {
        let mut width = (high / low).ln();
        let mut ratio = high / low;
        while width > 0.03 {
            width /= (TRIALS + 1) as f64;
            ratio = width.exp();
            let mut shift = low;
            let shifts = from_fn(|_| {
                shift *= ratio;
                shift
            });
            let outside = outside(Isa::active(), &self.rows, shifts, sign, unit);
            low *= ratio.powi(if sign < 0.0 { outside } else { TRIALS - outside } as i32);
        }
        if sign < 0.0 { low * ratio } else { low }
    }

    fn diagonal_range(&self) -> Option<[f64; 2]> {
        let range = self
            .rows
            .iter()
            .fold([f64::MAX, 0.0], |[low, high]: [f64; 2], row| [low.min(row[0]), high.max(row[0])]);
        (range[1] > 0.0 && range[1] < 1e290).then_some(range)
    }

    /// An estimate of the largest eigenvalue, from below.
    pub fn highest(&self) -> Option<f64> {
        // No eigenvalue of a positive definite tridiagonal matrix exceeds twice its largest diagonal entry.
        self.diagonal_range().map(|[_, high]| self.extreme(high, 2.0 * high, 1.0, high))
    }

    /// An estimate of the condition number, from below.
    pub fn condition(&self) -> Option<f64> {
        let [low, high] = self.diagonal_range()?;
        // The largest reciprocal is at most their sum, and at least their mean.
        let least = self.inverse_trace.recip().max(1e-17 * high).min(low);
        let lowest = self.extreme(least, low.min(least * self.rows.len() as f64), -1.0, high);
        Some((self.highest()? / lowest).max(1.0))
    }
}
