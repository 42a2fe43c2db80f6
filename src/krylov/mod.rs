//! The iterations. Each runs on the scaled system, in either precision, on one rank or many.

mod cg;
mod fused_cg;
mod lanczos;
mod stationary;
mod vectors;

pub(crate) use lanczos::Spectrum;

use crate::Method;
use crate::host::Buffer;
use crate::kernel::{Real, Wavefront};
use crate::matrix::System;
use crate::operator::Operator;
use crate::precond::Preconditioning;

/// What an iteration works with.
pub(crate) struct Setting<'a, T: Real> {
    pub a: &'a dyn Operator<T>,
    /// `None` if the scaling is the only preconditioner.
    pub m: Option<Preconditioning<'a>>,
    /// The product of `a` with the vector updates in the same pass, where the layout has that.
    pub wavefront: Option<Wavefront<'a, T>>,
    pub system: &'a System<'a>,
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

/// An iteration for A·x = r. `norm` is always the 2-norm of `r` over all ranks. Steps allocate nothing.
pub(crate) trait KrylovMethod<T: Real>: Send {
    /// Starts afresh from `r`, with x = 0.
    fn restart(&mut self, r: &[T], norm: f64);

    /// Goes on after a reliable update, which has replaced `r` by the true residual and `x` by zero.
    fn resume(&mut self, a: &dyn Operator<T>, r: &[T], norm: f64);

    /// Takes one step and returns the new norm.
    fn step(&mut self, setting: &mut Setting<'_, T>, vectors: &mut Vectors<T>) -> Result<f64, Breakdown>;

    /// Brings the vectors up to date, if steps leave that for later. It changes no later result.
    fn flush(&mut self, _: &dyn Operator<T>, _: &mut Vectors<T>) {}

    /// The last step changed x by this multiple of this vector.
    fn last_change(&self) -> (f64, &[T]);

    /// What the steps since the last restart have shown of the preconditioned matrix.
    fn spectrum(&self) -> Option<&Spectrum> {
        None
    }
}

/// Names an implementation of [`KrylovMethod`].
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Variant {
    Cg { preconditioned: bool },
    FusedCg,
    Stationary { sweeps: bool },
}

impl Variant {
    pub fn of<T: Real>(method: Method, setting: &Setting<'_, T>) -> Self {
        match method {
            Method::Cg if setting.m.is_none() && setting.wavefront.is_some() => Self::FusedCg,
            Method::Cg => Self::Cg { preconditioned: setting.m.is_some() },
            Method::Jacobi => Self::Stationary { sweeps: false },
            Method::GaussSeidel => Self::Stationary { sweeps: true },
        }
    }

    pub fn create<T: Real>(self, rows: usize) -> Box<dyn KrylovMethod<T>> {
        match self {
            Self::Cg { preconditioned } => Box::new(cg::Cg::new(rows, preconditioned)),
            Self::FusedCg => Box::new(fused_cg::FusedCg::new(rows)),
            Self::Stationary { sweeps } => Box::new(stationary::Stationary::new(rows, sweeps)),
        }
    }
}
