//! Conjugate gradients on the Jacobi-scaled matrix, in one pass through memory for each step.
//!
//! β comes from r·r as predicted by the sums of the step before, so the updates of x, r and p can wait and then
//! run just ahead of the product. α uses r·r as summed, which keeps the prediction's error from building up
//! (Chen and Carson's predict-and-recompute CG, 2020).

use super::vectors::{axpby, axpy_and_square, dots, predicted_square};
use super::{Breakdown, KrylovMethod, Setting, Spectrum, Vectors};
use crate::host::Buffer;
use crate::kernel::{CgUpdate, Isa, Real};
use crate::operator::Operator;

pub(super) struct FusedCg<T: Real> {
    /// The search direction.
    p: Buffer<T>,
    /// A·p.
    q: Buffer<T>,
    rr: f64,
    /// p·r, which is zero except after a reliable update.
    pr: f64,
    /// The last α if x has yet to take that step, else 0.
    x_step: f64,
    /// The same for r.
    r_step: f64,
    spectrum: Spectrum,
}

impl<T: Real> FusedCg<T> {
    pub fn new(rows: usize) -> Self {
        let [p, q] = [rows; 2].map(Buffer::zeroed);
        Self { p, q, rr: 0.0, pr: 0.0, x_step: 0.0, r_step: 0.0, spectrum: Spectrum::new() }
    }
}

impl<T: Real> KrylovMethod<T> for FusedCg<T> {
    fn step(&mut self, setting: &mut Setting<'_, T>, vectors: &mut Vectors<T>) -> Result<f64, Breakdown> {
        let (a, Vectors { x, r }) = (setting.a, vectors);
        let beta = self.spectrum.last_step().map_or(0.0, |last| self.rr / last.rz);
        let weight = 1.0 - beta * std::mem::take(&mut self.pr) / self.rr;
        let [r_step, x_step] = [&mut self.r_step, &mut self.x_step].map(std::mem::take);
        let [r_step, x_step, weight, beta] = [r_step, x_step, weight, beta].map(T::of);
        let wavefront = setting.wavefront.as_ref().expect("this variant is chosen for a wavefront");
        let [pq, rr, rq, qq] = wavefront.update_and_multiply(
            Isa::active(),
            CgUpdate { r_step, x_step, weight, beta },
            [x, r, &mut self.p, &mut self.q],
        );
        let alpha = self.spectrum.step_length(setting, &self.p, rr, pq)?;
        (self.x_step, self.r_step) = (alpha, alpha);
        self.rr = predicted_square([rr, rq, qq], alpha)
            .unwrap_or_else(|| axpy_and_square(a, -std::mem::take(&mut self.r_step), &self.q, r));
        if self.rr.is_finite() { Ok(self.rr.sqrt()) } else { Err(Breakdown::Overflow) }
    }

    fn flush(&mut self, a: &dyn Operator<T>, Vectors { x, r }: &mut Vectors<T>) {
        if self.x_step != 0.0 {
            axpby(a, std::mem::take(&mut self.x_step), &self.p, 1.0, x);
        }
        if self.r_step != 0.0 {
            axpy_and_square(a, -std::mem::take(&mut self.r_step), &self.q, r);
        }
    }

    fn restart(&mut self, _: &[T], norm: f64) {
        // The first pass multiplies these by zero, which would keep a NaN from an earlier breakdown.
        if self.spectrum.has_broken_down() || !self.rr.is_finite() {
            self.p.fill(T::ZERO);
            self.q.fill(T::ZERO);
        }
        (self.rr, self.pr) = (norm * norm, 0.0);
        self.spectrum.clear();
    }

    fn resume(&mut self, a: &dyn Operator<T>, r: &[T], norm: f64) {
        [self.pr] = dots(a, [(&self.p, r)]);
        self.rr = norm * norm;
    }

    fn last_change(&self) -> (f64, &[T]) {
        (self.spectrum.last_step().map_or(0.0, |last| last.rz / last.pq), &self.p)
    }

    fn spectrum(&self) -> Option<&Spectrum> {
        Some(&self.spectrum)
    }
}
