//! Preconditioned conjugate gradients (Hestenes and Stiefel, 1952).
//!
//! Under a preconditioner β is Polak and Ribière's, which bears one that is rounded or varies (Notay, 2000).

use super::vectors::{axpby, axpy_and_square, dots, predicted_square};
use super::{Breakdown, KrylovMethod, Setting, Spectrum, Vectors};
use crate::host::Buffer;
use crate::kernel::Real;
use crate::operator::Operator;

pub(super) struct Cg<T: Real> {
    /// The search direction.
    p: Buffer<T>,
    /// A·p.
    q: Buffer<T>,
    /// M⁻¹·r; empty without a preconditioner.
    z: Buffer<T>,
    rr: f64,
    /// p·r, which is zero except after a reliable update.
    pr: f64,
    /// Holds the coefficients of the earlier steps.
    spectrum: Spectrum,
}

impl<T: Real> Cg<T> {
    pub fn new(rows: usize, preconditioned: bool) -> Self {
        let [p, q, z] = [rows, rows, if preconditioned { rows } else { 0 }].map(Buffer::zeroed);
        Self { p, q, z, rr: 0.0, pr: 0.0, spectrum: Spectrum::new() }
    }
}

impl<T: Real> KrylovMethod<T> for Cg<T> {
    fn step(&mut self, setting: &mut Setting<'_, T>, vectors: &mut Vectors<T>) -> Result<f64, Breakdown> {
        let (p, q, z, Vectors { x, r }) = (&mut self.p, &mut self.q, &mut self.z, vectors);
        let (a, ranks, last) = (setting.a, setting.a.ranks(), self.spectrum.last_step());

        // z = M⁻¹·r
        let (z, rz, beta) = if let Some(m) = &mut setting.m {
            m.apply(r, z);
            let [rr, rz, zq] = ranks.sum_unchecked(dots(a, [(r, r), (r, z), (z, q)]));
            self.rr = rr;
            (&**z, rz, last.map_or(0.0, |last| -zq / last.pq))
        } else {
            (&**r, self.rr, last.map_or(0.0, |last| self.rr / last.rz))
        };
        if !(rz > 0.0 && rz < f64::MAX) {
            return Err(if setting.m.is_some() { Breakdown::Preconditioner } else { Breakdown::Overflow });
        }

        // p = z + β·p, weighted so that p·r = r·z holds after a reliable update too
        axpby(a, 1.0 - beta * std::mem::take(&mut self.pr) / rz, z, beta, p);

        // α = r·z / p·A·p. Across ranks, two more sums travel with p·q and save a third reduction.
        let predicts = setting.m.is_some() && !ranks.is_serial();
        let pq = a.multiply(p, q);
        let [rq, qq] = if predicts { dots(a, [(r, q), (q, q)]) } else { [0.0; 2] };
        let [pq, rq, qq] = ranks.sum_unchecked([pq, rq, qq]);
        let alpha = self.spectrum.step_length(setting, p, rz, pq)?;

        // x += α·p, r −= α·A·p
        axpby(a, alpha, p, 1.0, x);
        let own_rr = axpy_and_square(a, -alpha, q, r);
        let predicted = predicted_square([self.rr, rq, qq], alpha).filter(|_| predicts);
        self.rr = predicted.unwrap_or_else(|| ranks.sum_unchecked([own_rr])[0]);
        if self.rr.is_finite() { Ok(self.rr.sqrt()) } else { Err(Breakdown::Overflow) }
    }

    fn restart(&mut self, _: &[T], norm: f64) {
        (self.rr, self.pr) = (norm * norm, 0.0);
        self.spectrum.clear();
    }

    fn resume(&mut self, a: &dyn Operator<T>, r: &[T], norm: f64) {
        [self.pr] = a.ranks().sum_unchecked(dots(a, [(&self.p, r)]));
        self.rr = norm * norm;
    }

    fn last_change(&self) -> (f64, &[T]) {
        (self.spectrum.last_step().map_or(0.0, |last| last.rz / last.pq), &self.p)
    }

    fn spectrum(&self) -> Option<&Spectrum> {
        Some(&self.spectrum)
    }
}
