//! The iterations. Each runs on the scaled system, in either precision, serial or distributed.

mod cg;
mod stationary;

use crate::host::Buffer;
use crate::kernel::{Lanczos, Real, SparseOperator};
use crate::matrix::System;
use crate::parallel::Ranks;
use crate::precond::Preconditioning;

/// What an iteration works with.
pub(crate) struct Setting<'a, T: Real> {
    pub ranks: &'a Ranks,
    pub system: &'a System<'a>,
    pub operator: &'a SparseOperator<T>,
    /// `None` if the scaling is all there is.
    pub preconditioner: Option<Preconditioning<'a>>,
}

/// The correction `x` found since the last true residual, and the running residual `r`.
pub(crate) struct Vectors<T: Real> {
    pub x: Buffer<T>,
    pub r: Buffer<T>,
}

/// Why a step could not be taken.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Breakdown {
    /// The matrix is negative along the search direction, beyond rounding.
    NegativeCurvature,
    /// The matrix vanishes along the search direction, to this precision.
    NoCurvature,
    /// The preconditioner is not positive definite.
    Preconditioner,
    /// A number left the range of this precision.
    Overflow,
}

/// One stage's iteration. `norm` is always the 2-norm of `r` over all ranks.
pub(crate) trait Iterate<T: Real>: Send {
    /// Allocates what steps need, so that they allocate nothing.
    fn reserve(&mut self, preconditioned: bool);

    /// Starts afresh from a new `r` and a zero `x`.
    fn start(&mut self, vectors: &mut Vectors<T>, norm: f64);

    /// Goes on after `r` was replaced by the true residual, in units `factor` times as large, and
    /// `x` by zero.
    fn resume(&mut self, setting: &Setting<'_, T>, vectors: &Vectors<T>, norm: f64, factor: f64);

    /// Goes on unchanged after the correction was taken out of `x`.
    fn rebase(&mut self, vectors: &Vectors<T>);

    /// Takes one step and returns the new norm. The caller will pause once it is below `pause_at`.
    fn step(
        &mut self,
        setting: &mut Setting<'_, T>,
        vectors: &mut Vectors<T>,
        pause_at: f64,
    ) -> Result<f64, Breakdown>;

    /// Brings `r` up to date after steps. It changes no later result.
    fn settle(&mut self, _: &Setting<'_, T>, _: &mut Vectors<T>) {}

    /// The correction is `x` plus this multiple of this vector.
    fn pending(&self) -> Option<(f64, &[T])> {
        None
    }

    /// Steps without a new lowest residual after which single precision has stalled.
    fn patience(&self) -> usize;

    /// The CG coefficients since the last start.
    fn lanczos(&self) -> Option<&Lanczos> {
        None
    }
}

pub(crate) fn create<T: Real>(method: crate::Method, rows: usize) -> Box<dyn Iterate<T>> {
    match method {
        crate::Method::Cg => Box::new(cg::Cg::new(rows)),
        crate::Method::Jacobi => Box::new(stationary::Stationary::new(rows, false)),
        crate::Method::GaussSeidel => Box::new(stationary::Stationary::new(rows, true)),
    }
}
