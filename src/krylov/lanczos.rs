//! CG's coefficients are those of Lanczos's method, and so tell the ends of the spectrum of M⁻¹·A.

use super::vectors::dots;
use super::{Breakdown, Setting};
use crate::kernel::{Lanczos, Real};

/// A Ritz value below this share of the largest is lost in the rounding of the matrix, in `f32` and in `f64`.
const LEAST_RITZ_VALUE: [f64; 2] = [6e-8, 1e-14];

#[derive(Clone, Copy)]
pub(super) struct Step {
    pub rz: f64,
    pub pq: f64,
    /// How much the Lanczos matrix's pivot changes when the least Ritz value is taken off its diagonal, over
    /// the changed pivot.
    pivot_change: f64,
}

pub(crate) struct Spectrum {
    tridiagonal: Lanczos,
    last: Option<Step>,
    largest_curvature: f64,
    broke_down: bool,
}

impl Spectrum {
    pub(super) fn new() -> Self {
        Self { tridiagonal: Lanczos::new(), last: None, largest_curvature: 0.0, broke_down: false }
    }

    pub(super) fn clear(&mut self) {
        self.tridiagonal.clear();
        (self.last, self.largest_curvature, self.broke_down) = (None, 0.0, false);
    }

    pub(super) fn last_step(&self) -> Option<Step> {
        self.last
    }

    pub(super) fn has_broken_down(&self) -> bool {
        self.broke_down
    }

    /// α = `rz`/`pq` as `T` holds it, unless the step along `p` would follow an eigenvalue that is not positive.
    pub(super) fn step_length<T: Real>(
        &mut self,
        setting: &Setting<'_, T>,
        p: &[T],
        rz: f64,
        pq: f64,
    ) -> Result<f64, Breakdown> {
        self.broke_down = true;
        if !(pq > 0.0 && pq < f64::MAX) {
            return Err(diagnose(setting, p, pq));
        }
        // The shifted Lanczos matrix has positive pivots exactly while no Ritz value is below the shift.
        let (curvature, beta) = (pq / rz, self.last.map_or(0.0, |last| rz / last.rz));
        self.largest_curvature = self.largest_curvature.max(curvature);
        let least = LEAST_RITZ_VALUE[usize::from(!T::IS_SINGLE)] * setting.system.diagonal_spread();
        let inherited = self.last.map_or(0.0, |last| beta * last.pq / last.rz * last.pivot_change);
        let change = inherited - least * self.largest_curvature;
        if curvature + change <= 0.0 {
            return Err(Breakdown::NoCurvature);
        }
        self.tridiagonal.record(rz / pq, beta);
        self.last = Some(Step { rz, pq, pivot_change: change / (curvature + change) });
        self.broke_down = false;
        Ok(T::of(rz / pq).wide())
    }

    /// An estimate of the condition number, from below.
    pub fn condition(&self) -> Option<f64> {
        self.tridiagonal.condition()
    }

    /// p·p/r·r, in the preconditioner's norms.
    pub fn growth(&self) -> f64 {
        self.tridiagonal.growth()
    }

    /// The reciprocal of the least eigenvalue met so far, or 0 before the first step.
    pub fn amplification(&self) -> f64 {
        self.tridiagonal.inverse_of_lowest()
    }
}

/// Tells a singular matrix from an indefinite one, and both from a bad preconditioner.
#[cold]
fn diagnose<T: Real>(setting: &Setting<'_, T>, p: &[T], pq: f64) -> Breakdown {
    let [pp] = setting.a.ranks().sum_unchecked(dots(setting.a, [(p, p)]));
    match pq / pp {
        quotient if !quotient.is_finite() => Breakdown::Overflow,
        quotient if quotient < -1e6 * T::EPSILON => Breakdown::NegativeCurvature,
        _ => Breakdown::NoCurvature,
    }
}
