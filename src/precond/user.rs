//! The caller's own preconditioner.

use crate::host::{Buffer, fpu};
use crate::kernel::Real;
use crate::matrix::System;

/// An approximation of A⁻¹ that is symmetric and has the sign of A. Closures implement it.
///
/// If it turns out indefinite or useless, the solve goes on with Jacobi and the report says so.
pub trait Preconditioner: Send {
    /// Sets `z` ≈ A⁻¹·`r` on this rank's rows. `r` is zero in fixed rows, and `z` is ignored there.
    fn apply(&mut self, r: &[f64], z: &mut [f64]);
}

impl<F: FnMut(&[f64], &mut [f64]) + Send> Preconditioner for F {
    fn apply(&mut self, r: &[f64], z: &mut [f64]) {
        self(r, z);
    }
}

/// Carries vectors between the scaled system and the caller's units.
pub(crate) struct User {
    own: Box<dyn Preconditioner>,
    r: Buffer<f64>,
    z: Buffer<f64>,
}

impl User {
    pub fn new(own: Box<dyn Preconditioner>, rows: usize) -> Self {
        Self { own, r: Buffer::zeroed(rows), z: Buffer::zeroed(rows) }
    }

    pub(super) fn apply<T: Real>(&mut self, system: &System<'_>, r: &[T], z: &mut [T]) {
        let unscale = |value: f64, scale: f64| if scale > 0.0 { value / scale } else { 0.0 };
        for ((out, r), &scale) in self.r.iter_mut().zip(r).zip(system.scale()) {
            *out = unscale(r.wide(), scale);
        }
        if let Some(weights) = &system.intake.row_weights {
            self.r.iter_mut().zip(weights.iter()).for_each(|(r, weight)| *r /= weight);
        }
        fpu::as_host(|| self.own.apply(&self.r, &mut self.z));
        for ((out, &z), &scale) in z.iter_mut().zip(self.z.iter()).zip(system.scale()) {
            *out = T::of(system.analysis.sign * unscale(z, scale));
        }
    }
}
