//! Mixed-precision conjugate gradients for sparse symmetric positive definite systems.
//!
//! The iteration runs in single precision for as long as that pays and finishes in double. A
//! [`PrecisionPolicy`] chooses the switch. Success means that the true `f64` residual and an
//! estimate of the error were checked.
//!
//! ```
//! use mpcg::{Config, Matrix, Status};
//!
//! let (row_ptr, col_idx) = ([0, 2, 5, 7], [0, 1, 0, 1, 2, 1, 2]);
//! let values = [2.0, -1.0, -1.0, 2.0, -1.0, -1.0, 2.0];
//! let mut x = [0.0; 3];
//! let matrix = Matrix::csr(&row_ptr, &col_idx, &values);
//! let report = mpcg::solve(matrix, &[0.0, 0.0, 4.0], &mut x, &Config::default())?;
//! assert_eq!(report.status, Status::Converged);
//! assert!((x[2] - 3.0).abs() < 1e-7);
//! # Ok::<(), mpcg::Error>(())
//! ```
//!
//! [`Solver`] keeps the set-up for many right-hand sides and for new values on the same pattern.

mod config;
mod error;
#[allow(unsafe_code)]
mod ffi;
#[allow(unsafe_code)]
mod host;
mod interop;
#[allow(unsafe_code)]
mod kernel;
mod krylov;
mod matrix;
mod operator;
#[allow(unsafe_code)]
mod parallel;
pub mod policy;
mod precond;
mod report;
mod solver;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod study;
mod text;

pub use config::{Config, Kernels, Method, Norm, PreconditionerKind, Reference, Storage};
pub use error::{Error, ErrorKind, Result};
pub use faer;
#[cfg(feature = "mpi")]
pub use ffi::MpiCommunicator;
pub use interop::Inverse;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub use matrix::market;
pub use matrix::{Index, Matrix};
pub use parallel::{Communicator, Incoming, Outgoing, Reduction};
pub use policy::PrecisionPolicy;
pub use precond::{Reuse, UserPreconditioner as Preconditioner};
pub use report::{Extreme, Iteration, Precision, Report, Status, SwitchReason};
pub use solver::{Builder, Columns, MatrixSummary, SolveOptions, Solver, inspect, solve};

/// Compiles and runs the policy in the manual.
#[cfg(doctest)]
#[doc = include_str!("../docs/policy-file.md")]
struct PolicyFileManual;
