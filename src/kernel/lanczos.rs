//! The extreme eigenvalues of the tridiagonal matrix that the CG coefficients define.

/// Steps beyond this many are left out, which can only lower the condition estimate.
const MOST_STEPS: usize = 4000;
/// Trial values in one pass of the search; the divisions of a pass overlap.
const TRIALS: usize = 4;

pub(crate) struct Lanczos {
    /// For each step, the diagonal entry and the square of the entry before it.
    rows: Vec<[f64; 2]>,
    inverse_alpha: f64,
}

impl Lanczos {
    pub fn new() -> Self {
        Self { rows: Vec::with_capacity(MOST_STEPS), inverse_alpha: 0.0 }
    }

    pub fn clear(&mut self) {
        self.rows.clear();
        self.inverse_alpha = 0.0;
    }

    /// `beta` is the one that formed this step's direction.
    pub fn record(&mut self, alpha: f64, beta: f64) {
        let before = std::mem::replace(&mut self.inverse_alpha, alpha.recip());
        if self.rows.len() < MOST_STEPS {
            self.rows.push([self.inverse_alpha + beta * before, beta * before * before]);
        }
    }

    /// How many of the rising `shifts` lie on the same side of the whole spectrum as `sign` does of zero.
    fn outside(&self, shifts: [f64; TRIALS], sign: f64) -> usize {
        // The pivots of T − shift all have one sign exactly if the shift is outside the spectrum.
        let (mut pivots, mut least) = ([1.0; TRIALS], [f64::MAX; TRIALS]);
        for &[diagonal, square] in &self.rows {
            for trial in 0..TRIALS {
                pivots[trial] = sign * (shifts[trial] - diagonal) - square / pivots[trial];
                least[trial] = if pivots[trial] < least[trial] { pivots[trial] } else { least[trial] };
            }
        }
        least.iter().filter(|&&pivot| pivot > 0.0).count()
    }

    /// Narrows a bracket of the lowest (`sign` −1) or highest (+1) eigenvalue to about 2%, and gives
    /// the end that lies inside the spectrum.
    fn extreme(&self, mut low: f64, high: f64, sign: f64) -> f64 {
        let mut width = (high / low).ln();
        let mut ratio = high / low;
        while width > 0.03 {
            width /= (TRIALS + 1) as f64;
            ratio = width.exp();
            let mut shift = low;
            let shifts = std::array::from_fn(|_| {
                shift *= ratio;
                shift
            });
            let outside = self.outside(shifts, sign);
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
        self.diagonal_range().map(|[_, high]| self.extreme(high, 2.0 * high, 1.0))
    }

    /// An estimate of the condition number, from below.
    pub fn condition(&self) -> Option<f64> {
        let [low, high] = self.diagonal_range()?;
        Some((self.highest()? / self.extreme((1e-17 * high).min(low), low, -1.0)).max(1.0))
    }
}
