//! The caller's own preconditioner.

use super::{Operands, Preconditioner, Work};
use crate::host::{Buffer, fpu};
use crate::kernel::Real;
use crate::matrix::System;

/// An approximation of A⁻¹ that is symmetric and has the sign of A. Closures implement it.
///
/// If it turns out indefinite or useless, the solve goes on with another and the report says so.
pub trait UserPreconditioner: Send {
    /// Sets `z` ≈ A⁻¹·`r` on this rank's rows. `r` is zero in fixed rows, and `z` is ignored there.
    fn apply(&mut self, r: &[f64], z: &mut [f64]);
}

impl<F: FnMut(&[f64], &mut [f64]) + Send> UserPreconditioner for F {
    fn apply(&mut self, r: &[f64], z: &mut [f64]) {
        self(r, z);
    }
}

/// Carries vectors between the scaled system and the caller's units and numbering.
pub(super) struct User {
    own: Box<dyn UserPreconditioner>,
    r: Buffer<f64>,
    z: Buffer<f64>,
}

impl User {
    pub fn new(own: Box<dyn UserPreconditioner>) -> Self {
        Self { own, r: Buffer::default(), z: Buffer::default() }
    }

    pub fn reserve(&mut self, rows: usize) {
        self.r.ensure_len(rows);
        self.z.ensure_len(rows);
    }

    fn call<T: Real>(&mut self, system: &System<'_>, r: &[T], z: &mut [T]) {
        let unscale = |value: f64, scale: f64| if scale > 0.0 { value / scale } else { 0.0 };
        let (intake, scale) = (&system.intake, system.scale());
        for (row, r) in r.iter().enumerate() {
            let weight = intake.row_weights.as_ref().map_or(1.0, |weights| weights[row]);
            self.r[intake.callers_row(row)] = unscale(r.wide(), scale[row]) / weight;
        }
        if let Some(weights) = &system.intake.row_weights {
            self.r.iter_mut().zip(weights.iter()).for_each(|(r, weight)| *r /= weight);
        }
        fpu::as_host(|| self.own.apply(&self.r, &mut self.z));
        for (row, z) in z.iter_mut().enumerate() {
            *z = T::of(system.analysis.sign * unscale(self.z[intake.callers_row(row)], scale[row]));
        }
    }
}

impl Preconditioner for User {
    fn apply(&mut self, on: Operands<'_>, r: &[f32], z: &mut [f32]) {
        self.call(on.system, r, z);
    }

    fn apply_double(&mut self, on: Operands<'_>, r: &[f64], z: &mut [f64]) -> bool {
        self.call(on.system, r, z);
        true
    }

    fn work(&self) -> Work {
        Work::default()
    }

    fn describe(&self) -> String {
        "the caller's own".into()
    }
}
