//! What a solve tells its caller.

use crate::{PreconditionerKind, Storage};

/// How a solve ended. The discriminants are the C status codes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[repr(i32)]
pub enum Status {
    /// The true `f64` residual and the estimated error meet their tolerances, or are at the rounding floor.
    #[default]
    Converged = 0,
    /// The iteration cap was reached; `x` holds the best iterate.
    IterationLimit = 1,
    /// The tolerance is out of reach, or the error cannot be bounded; `x` holds the best iterate.
    Stagnated = 2,
    /// The monitor cancelled the solve; `x` holds the best iterate.
    Cancelled = 3,
    /// The matrix is singular and `b` is out of balance; `x` is the least-squares solution.
    Inconsistent = 4,
}

impl Status {
    /// The C status code.
    pub fn code(self) -> i32 {
        self as i32
    }
}

/// Why the solve went over to double precision. The discriminants are the C codes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
#[repr(i32)]
pub enum SwitchReason {
    /// It did not: the solve ended before any switch.
    #[default]
    None = 0,
    /// The policy asked for no single-precision stage.
    NoSingleStage = 1,
    /// The running residual reached ε₁.
    ToleranceReached = 2,
    /// The policy asked for the switch at a refresh.
    PolicyDecision = 3,
    /// The single-precision stage stopped making progress.
    Stalled = 4,
    /// The single-precision stage broke down or overflowed.
    Breakdown = 5,
    /// A Cholesky factor took over, which leaves too few iterations for single precision to pay.
    Factorised = 6,
}

impl SwitchReason {
    /// A short lower-case name.
    pub fn name(self) -> &'static str {
        match self {
            Self::None => "none",
            Self::NoSingleStage => "no single stage",
            Self::ToleranceReached => "tolerance reached",
            Self::PolicyDecision => "policy decision",
            Self::Stalled => "stalled",
            Self::Breakdown => "breakdown",
            Self::Factorised => "factorised",
        }
    }
}

/// The precision of a stage.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Precision {
    /// `f32`.
    Single,
    /// `f64`.
    Double,
}

impl Precision {
    pub(crate) fn of<T>() -> Self {
        if size_of::<T>() == size_of::<f32>() { Self::Single } else { Self::Double }
    }
}

/// The entry of a vector that is largest in magnitude, among the free rows of all ranks.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Extreme {
    /// With its sign.
    pub value: f64,
    /// In the caller's index base.
    pub row: usize,
}

/// What a monitor sees after each iteration.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Iteration {
    /// Iterations so far in both precisions, from 1.
    pub number: usize,
    /// The precision of this iteration.
    pub precision: Precision,
    /// The running residual, in the configured norm and the caller's units.
    pub residual: f64,
    /// `residual` over the norm of `b`.
    pub relative_residual: f64,
    /// Refreshes before this iteration.
    pub refreshes: usize,
    /// Of what this iteration added to x.
    pub largest_change: Extreme,
    /// Of the running residual b − A·x.
    pub largest_residual: Extreme,
}

/// The record of one solve. Residuals are true `f64` residuals of the free rows, in the configured norm.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Report {
    /// How the solve ended.
    pub status: Status,
    /// Why it stopped short, with the likely cause; empty on success.
    pub message: String,
    /// The name of the precision policy.
    pub policy: String,
    /// The preconditioner that finished the solve; never `Auto`.
    pub preconditioner: PreconditionerKind,
    /// Why that preconditioner was used.
    pub preconditioner_reason: String,
    /// A preconditioner failed and a safer one took over.
    pub fell_back: bool,
    /// The kernels that ran: `avx512`, `avx2`, `sse2`, `neon`, `portable` or `faer`.
    pub kernels: &'static str,
    /// The threads that worked on the matrix.
    pub threads: usize,
    /// Iterations in `f32`.
    pub single_iterations: usize,
    /// Iterations in `f64`.
    pub double_iterations: usize,
    /// Times that the `f32` stage went on from a residual recomputed in `f64`.
    pub refreshes: usize,
    /// Iterations in `f32` spent on a policy's trial solves, counted apart.
    pub trial_single_iterations: usize,
    /// Iterations in `f64` spent on a policy's trial solves, counted apart.
    pub trial_double_iterations: usize,
    /// Iterations that the error test spent on a system of its own, counted apart.
    pub check_iterations: usize,
    /// ε₁, if the policy chose one.
    pub switch_tolerance: Option<f64>,
    /// Why the solve went over to `f64`.
    pub switch_reason: SwitchReason,
    /// The residual of the guess.
    pub initial_residual: f64,
    /// The residual of the returned `x`.
    pub residual: f64,
    /// `residual` over the norm of `b`.
    pub relative_residual: f64,
    /// The estimated max-norm error of `x` over the max-norm of `x`. `None` if the error test did not run on this `x`.
    pub error_estimate: Option<f64>,
    /// A tolerance gave way, or could not be met, because double precision can do no better.
    pub at_rounding_floor: bool,
    /// The free row with the largest residual, in the caller's index base.
    pub worst_row: Option<usize>,
    /// A lower estimate of the preconditioned matrix's condition number, from the CG coefficients.
    pub condition_estimate: Option<f64>,
    /// How the arrays were read; never `Auto`.
    pub storage: Storage,
    /// The index base of the arrays, 0 or 1.
    pub index_base: usize,
    /// The matrix is negative definite.
    pub negative_definite: bool,
    /// Rows solved directly and left out of the norms.
    pub fixed_rows: usize,
    /// Seconds of set-up since the previous solve: intake, layouts and the preconditioner.
    pub setup_seconds: f64,
    /// The part of `setup_seconds` spent reading and checking the arrays.
    pub intake_seconds: f64,
    /// Seconds in the solve itself, the policy's work included.
    pub solve_seconds: f64,
    /// The part of `solve_seconds` spent on true residuals.
    pub refresh_seconds: f64,
    /// The part of `solve_seconds` spent in `f32` iterations, trials left out.
    pub single_seconds: f64,
    /// The part of `solve_seconds` spent in `f64` iterations, trials left out.
    pub double_seconds: f64,
    /// Remarks and warnings, such as a kNN query outside its model's range.
    pub notes: Vec<String>,
}
