//! The extreme eigenvalues of the tridiagonal matrix that the CG coefficients define.

use std::array::from_fn;

use super::Isa;
use super::isa::vectorised;

/// Steps beyond this many are left out, which can only lower the condition estimate.
const MOST_STEPS: usize = 4000;
/// The room at first. That for all steps would cost a short solve more than its search.
const FEW_STEPS: usize = 63;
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
    /// What the steps that were left out add to it.
    later_inverse_trace: f64,
}

/// The signs of the lowest and the highest end of the spectrum. Searched together, they hide each other's latency.
const ENDS: [f64; 2] = [-1.0, 1.0];

vectorised! {
    /// How many of its `shifts` lie beyond each end of the spectrum. `unit` is about the largest eigenvalue.
    fn outside<T, V>(rows: &[[f64; 2]], shifts: [[T; TRIALS]; 2], unit: f64) -> [usize; 2] {
        // The leading minors of ±(shift − T) are all positive exactly if the shift is outside the spectrum.
        const LANES: usize = 2 * TRIALS;
        let factor = unit.recip();
        let factors: [f64; LANES] = from_fn(|k| ENDS[k / TRIALS] * factor);
        let shifts: [f64; LANES] = from_fn(|k| factors[k] * shifts.as_flattened()[k].wide());
        let (mut minors, mut before, mut least) = ([1.0; LANES], [0.0; LANES], [1.0f64; LANES]);
        for rows in rows.chunks(RESCALING) {
            for &[diagonal, square] in rows {
                let square = factor * square * factor;
                for k in 0..LANES {
                    let next = (shifts[k] - factors[k] * diagonal) * minors[k] - square * before[k];
                    (before[k], minors[k], least[k]) = (minors[k], next, if next < least[k] { next } else { least[k] });
                }
            }
            for k in 0..LANES {
                (before[k], minors[k]) = (before[k] / minors[k], 1.0);
            }
        }
        from_fn(|end| least[end * TRIALS..][..TRIALS].iter().filter(|&&minor| minor > 0.0).count())
    }
}

/// Where one end of the spectrum lies: from `low` to `ratio` times that.
struct Bracket {
    low: f64,
    ratio: f64,
    /// The logarithm of `ratio`.
    width: f64,
}

impl Bracket {
    fn new(low: f64, high: f64) -> Self {
        Self { low, ratio: high / low, width: (high / low).ln() }
    }

    fn is_wide(&self) -> bool {
        self.width > 0.03
    }

    /// Shrinks to its first piece, and returns the shifts between all the pieces.
    fn split(&mut self) -> [f64; TRIALS] {
        self.width /= (TRIALS + 1) as f64;
        self.ratio = self.width.exp();
        let mut shift = self.low;
        from_fn(|_| {
            shift *= self.ratio;
            shift
        })
    }
}

impl Lanczos {
    pub fn new() -> Self {
        let rows = Vec::with_capacity(FEW_STEPS);
        Self { rows, inverse_alpha: 0.0, growth: 0.0, inverse_trace: 0.0, later_inverse_trace: 0.0 }
    }

    pub fn clear(&mut self) {
        self.rows.clear();
        (self.inverse_alpha, self.growth, self.inverse_trace, self.later_inverse_trace) =
            (0.0, 0.0, 0.0, 0.0);
    }

    /// `beta` is the one that formed this step's direction.
    #[inline]
    pub fn record(&mut self, alpha: f64, beta: f64) {
        let before = std::mem::replace(&mut self.inverse_alpha, alpha.recip());
        self.growth = 1.0 + beta * self.growth;
        if self.rows.len() < MOST_STEPS {
            self.rows.push([self.inverse_alpha + beta * before, beta * before * before]);
            self.inverse_trace += alpha * self.growth;
        } else {
            self.later_inverse_trace += alpha * self.growth;
        }
    }

    /// The lowest and the highest eigenvalue to about 2%, both from inside the spectrum.
    fn extremes(&self) -> Option<[f64; 2]> {
        let [low, high] = self
            .rows
            .iter()
            .fold([f64::MAX, 0.0], |[low, high]: [f64; 2], row| [low.min(row[0]), high.max(row[0])]);
        if !(high > 0.0 && high < 1e290) {
            return None;
        }
        // The largest reciprocal is at most their sum, and at least their mean.
        let least = self.inverse_trace.recip().max(1e-17 * high).min(low);
        let mut lowest = Bracket::new(least, low.min(least * self.rows.len() as f64));
        // No eigenvalue of a positive definite tridiagonal matrix exceeds twice its largest diagonal entry.
        let mut highest = Bracket::new(high, 2.0 * high);
        while lowest.is_wide() || highest.is_wide() {
            let [below, above] = outside(Isa::active(), &self.rows, [lowest.split(), highest.split()], high);
            lowest.low *= lowest.ratio.powi(below as i32);
            highest.low *= highest.ratio.powi((TRIALS - above) as i32);
        }
        Some([lowest.low * lowest.ratio, highest.low])
    }

    /// An estimate of the largest eigenvalue, from below.
    pub fn highest(&self) -> Option<f64> {
        self.extremes().map(|[_, highest]| highest)
    }

    pub fn growth(&self) -> f64 {
        self.growth
    }

    /// The reciprocal of the lowest eigenvalue, or 0 without any. It errs upwards if steps were left out.
    pub fn inverse_of_lowest(&self) -> f64 {
        self.extremes().map_or(0.0, |[lowest, _]| lowest.recip() + self.later_inverse_trace)
    }

    /// An estimate of the condition number, from below.
    pub fn condition(&self) -> Option<f64> {
        self.extremes().map(|[lowest, highest]| (highest / lowest).max(1.0))
    }
}
