//! Preconditioners for the scaled system. Jacobi itself is the scaling, and needs nothing here.

mod amg;
mod cholesky;
mod convergence;
mod cost;
mod direct;
mod ic0;
mod ladder;
mod rung;
mod sampling;
mod select;
mod user;
mod wear;

pub(crate) use amg::Hints;
pub(crate) use convergence::{Convergence, Fault};
pub(crate) use rung::{Materials, Rung};
pub(crate) use select::Selection;
pub use user::UserPreconditioner;
pub use wear::Reuse;

use crate::host::Buffer;
use crate::kernel::{Real, SparseOperator};
use crate::matrix::System;
use crate::parallel::Ranks;

/// The matrix that a preconditioner serves now, which may be newer than the one it was built for.
#[derive(Clone, Copy)]
pub(crate) struct Operands<'a> {
    pub system: &'a System<'a>,
    /// In its single-precision layout, if [`Rung::multiplies`].
    pub single: Option<&'a SparseOperator<f32>>,
    pub ranks: &'a Ranks,
}

/// What each phase of a preconditioner costs, over all ranks, in entries of a single-precision product.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Work {
    pub setup: f64,
    pub recompute: f64,
    pub apply: f64,
}

/// An approximation M of the scaled matrix that is symmetric and positive definite. All methods are collective.
pub(crate) trait Preconditioner: Send {
    /// z = M⁻¹·r.
    fn apply(&mut self, on: Operands<'_>, r: &[f32], z: &mut [f32]);

    /// The same in double precision. False if it has none, and the vectors are to be rounded for it.
    fn apply_double(&mut self, _on: Operands<'_>, _r: &[f64], _z: &mut [f64]) -> bool {
        false
    }

    /// Goes on serving after the values changed, and with them the scaling.
    fn keep(&mut self, _on: Operands<'_>) {}

    /// Redoes its numerical work for new values. False if it must be built anew instead.
    fn recompute(&mut self, _on: Operands<'_>) -> bool {
        false
    }

    /// Itself, if it is a complete factorisation.
    fn as_factorisation(&mut self) -> Option<&mut dyn Factorisation> {
        None
    }

    fn work(&self) -> Work;

    /// A few words for the report.
    fn describe(&self) -> String;
}

/// What a complete factorisation offers besides.
pub(crate) trait Factorisation {
    /// The rows whose pivot vanished, beyond the anchors that it was given. A solve leaves them zero.
    fn null_pivots(&self) -> &[u32];

    /// Solves in place for `count` columns that follow each other, reading the factor once for several.
    fn solve_many(&mut self, columns: &mut [f64], count: usize);
}

/// A preconditioner, ready to serve an iteration in either precision.
pub(crate) struct Preconditioning<'a> {
    preconditioner: &'a mut dyn Preconditioner,
    on: Operands<'a>,
    /// Room for r and z in single precision.
    rounded: &'a mut [Buffer<f32>; 2],
}

impl Preconditioning<'_> {
    /// z = M⁻¹·r.
    pub fn apply<T: Real>(&mut self, r: &[T], z: &mut [T]) {
        if T::IS_SINGLE {
            return self.preconditioner.apply(self.on, bytemuck::cast_slice(r), bytemuck::cast_slice_mut(z));
        }
        let (r, z): (&[f64], &mut [f64]) = (bytemuck::cast_slice(r), bytemuck::cast_slice_mut(z));
        if self.preconditioner.apply_double(self.on, r, z) {
            return;
        }
        let (partition, [r32, z32]) = (self.on.system.partition(), &mut *self.rounded);
        partition.for_each(&mut **r32, |rows, out| {
            out.iter_mut().zip(&r[rows]).for_each(|(out, &r)| *out = r as f32)
        });
        self.preconditioner.apply(self.on, r32, z32);
        partition
            .for_each(z, |rows, out| out.iter_mut().zip(&z32[rows]).for_each(|(out, &z)| *out = z.into()));
    }
}
