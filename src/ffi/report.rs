//! The record of a solve.

use std::ffi::c_char;
use std::mem::MaybeUninit;

use super::boundary::enter;
use super::matrix::storage_code;
use super::pointers::fixed_text;
use super::status::set_last_error;
use crate::{Error, Report, Result, SwitchReason};

/// The solve ended before any switch to double precision.
pub const MPCG_SWITCH_NONE: i32 = 0;
/// The policy asked for no single-precision stage.
pub const MPCG_SWITCH_NO_SINGLE_STAGE: i32 = 1;
/// The running residual reached the switch tolerance.
pub const MPCG_SWITCH_TOLERANCE_REACHED: i32 = 2;
/// The policy asked for the switch at a refresh.
pub const MPCG_SWITCH_POLICY_DECISION: i32 = 3;
/// The single-precision stage stopped making progress.
pub const MPCG_SWITCH_STALLED: i32 = 4;
/// The single-precision stage broke down or overflowed.
pub const MPCG_SWITCH_BREAKDOWN: i32 = 5;
/// A Cholesky factor took over, which leaves too few iterations for single precision to pay.
pub const MPCG_SWITCH_FACTORISED: i32 = 6;

/// The record of one solve. Residuals are true double-precision residuals of the free rows, in the
/// configured norm. Strings end in NUL and are cut to fit.
///
/// After an error it holds the status and the message, infinite residuals and error, a worst_row of -1, and
/// zeros and empty strings elsewhere.
#[repr(C)]
pub struct mpcg_report {
    /// What the call returned.
    pub status: i32,
    /// Why the solve went over to double precision: one of MPCG_SWITCH_*.
    pub switch_reason: i32,
    /// How the arrays were read: MPCG_STORAGE_FULL, MPCG_STORAGE_UPPER or MPCG_STORAGE_LOWER.
    pub storage: i32,
    /// The index base of the arrays, 0 or 1.
    pub index_base: i32,
    /// 1 if the matrix is negative definite.
    pub negative_definite: i32,
    /// 1 if a preconditioner failed and a safer one took over.
    pub fell_back: i32,
    /// The threads that worked on the matrix.
    pub threads: i64,
    /// Iterations in single precision.
    pub single_iterations: i64,
    /// Iterations in double precision.
    pub double_iterations: i64,
    /// Times that the single-precision stage recomputed its residual in double precision.
    pub refreshes: i64,
    /// Single-precision iterations of a policy's trial solves, counted apart.
    pub trial_single_iterations: i64,
    /// Double-precision iterations of a policy's trial solves, counted apart.
    pub trial_double_iterations: i64,
    /// Rows solved directly and left out of the norms.
    pub fixed_rows: i64,
    /// The free row with the largest residual, in the caller's index base, or -1.
    pub worst_row: i64,
    /// The switch tolerance that the policy chose, or 0 if it chose none.
    pub switch_tolerance: f64,
    /// The residual of the guess.
    pub initial_residual: f64,
    /// The residual of the returned x.
    pub residual: f64,
    /// residual over the norm of b.
    pub relative_residual: f64,
    /// A lower estimate of the preconditioned matrix's condition number, or 0 if there is none.
    pub condition_estimate: f64,
    /// Seconds of set-up since the previous solve: intake, layouts and the preconditioner.
    pub setup_seconds: f64,
    /// The part of setup_seconds spent reading and checking the arrays.
    pub intake_seconds: f64,
    /// Seconds in the solve itself, the policy's work included.
    pub solve_seconds: f64,
    /// The part of solve_seconds spent on true residuals.
    pub refresh_seconds: f64,
    /// The part of solve_seconds spent in single-precision iterations, trials left out.
    pub single_seconds: f64,
    /// The part of solve_seconds spent in double-precision iterations, trials left out.
    pub double_seconds: f64,
    /// The name of the precision policy.
    pub policy: [c_char; 64],
    /// The preconditioner that finished the solve: "none", "jacobi", "ic0", "amg", "cholesky" or "user".
    pub preconditioner: [c_char; 32],
    /// The kernels that ran: "avx512", "avx2", "sse2", "neon", "portable" or "faer".
    pub kernels: [c_char; 32],
    /// Why that preconditioner was used.
    pub preconditioner_reason: [c_char; 256],
    /// Why the solve failed or stopped short; empty on success.
    pub message: [c_char; 512],
    /// Remarks and warnings, one a line.
    pub notes: [c_char; 512],
    /// The estimated max-norm error of x over the max-norm of x; infinite if the error test did not run on this x.
    pub error_estimate: f64,
    /// 1 if a tolerance gave way, or could not be met, because double precision can do no better.
    pub at_rounding_floor: i64,
    /// Iterations that the error test spent on a system of its own, counted apart.
    pub check_iterations: i64,
    /// For later versions.
    pub reserved: [i64; 29],
}

impl mpcg_report {
    pub(super) fn of(outcome: &Result<Report>) -> Self {
        outcome.as_ref().map_or_else(Self::of_error, Self::of_solve)
    }

    fn of_solve(report: &Report) -> Self {
        Self {
            status: report.status.code(),
            switch_reason: switch_code(report.switch_reason),
            storage: storage_code(report.storage),
            index_base: report.index_base as i32,
            negative_definite: report.negative_definite.into(),
            fell_back: report.fell_back.into(),
            threads: report.threads as i64,
            single_iterations: report.single_iterations as i64,
            double_iterations: report.double_iterations as i64,
            refreshes: report.refreshes as i64,
            trial_single_iterations: report.trial_single_iterations as i64,
            trial_double_iterations: report.trial_double_iterations as i64,
            fixed_rows: report.fixed_rows as i64,
            worst_row: report.worst_row.map_or(-1, |row| row as i64),
            switch_tolerance: report.switch_tolerance.unwrap_or(0.0),
            initial_residual: report.initial_residual,
            residual: report.residual,
            relative_residual: report.relative_residual,
            condition_estimate: report.condition_estimate.unwrap_or(0.0),
            setup_seconds: report.setup_seconds,
            intake_seconds: report.intake_seconds,
            solve_seconds: report.solve_seconds,
            refresh_seconds: report.refresh_seconds,
            single_seconds: report.single_seconds,
            double_seconds: report.double_seconds,
            policy: fixed_text(&report.policy),
            preconditioner: fixed_text(report.preconditioner.name()),
            kernels: fixed_text(report.kernels),
            preconditioner_reason: fixed_text(&report.preconditioner_reason),
            message: fixed_text(&report.message),
            notes: fixed_text(&report.notes.join("\n")),
            error_estimate: report.error_estimate.unwrap_or(f64::INFINITY),
            at_rounding_floor: report.at_rounding_floor.into(),
            check_iterations: report.check_iterations as i64,
            reserved: [0; 29],
        }
    }

    fn of_error(error: &Error) -> Self {
        Self {
            status: error.kind().code(),
            message: fixed_text(error.message()),
            // Zero would pass for convergence, and a NaN would trap in the host's comparison.
            initial_residual: f64::INFINITY,
            residual: f64::INFINITY,
            relative_residual: f64::INFINITY,
            preconditioner: fixed_text(""),
            ..Self::of_solve(&Report::default())
        }
    }
}

fn switch_code(reason: SwitchReason) -> i32 {
    match reason {
        SwitchReason::None => MPCG_SWITCH_NONE,
        SwitchReason::NoSingleStage => MPCG_SWITCH_NO_SINGLE_STAGE,
        SwitchReason::ToleranceReached => MPCG_SWITCH_TOLERANCE_REACHED,
        SwitchReason::PolicyDecision => MPCG_SWITCH_POLICY_DECISION,
        SwitchReason::Stalled => MPCG_SWITCH_STALLED,
        SwitchReason::Breakdown => MPCG_SWITCH_BREAKDOWN,
        SwitchReason::Factorised => MPCG_SWITCH_FACTORISED,
    }
}

/// [`enter`] for a solve: fills the caller's report, if there is one, and returns the status.
pub(super) fn reporting(
    target: Option<&mut MaybeUninit<mpcg_report>>,
    solve: impl FnOnce() -> Result<Report>,
) -> i32 {
    let outcome = enter(solve);
    if let Some(target) = target {
        target.write(mpcg_report::of(&outcome));
    }
    set_last_error(code_of(&outcome), message_of(&outcome))
}

pub(super) fn code_of(outcome: &Result<Report>) -> i32 {
    outcome.as_ref().map_or_else(|error| error.kind().code(), |report| report.status.code())
}

pub(super) fn message_of(outcome: &Result<Report>) -> &str {
    outcome.as_ref().map_or_else(Error::message, |report| &report.message)
}
