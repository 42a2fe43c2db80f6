//! One-shot solves, which borrow the caller's arrays.

use std::ffi::c_char;
use std::mem::MaybeUninit;

use super::call::SolveCall;
use super::communicator::{Participants, mpcg_communicator};
use super::config::{self, mpcg_config};
use super::matrix::mpcg_matrix;
use super::options::mpcg_solve_options;
use super::pointers::required;
use super::report::{mpcg_report, reporting};
use crate::{Report, Result, Solver};

/// Solves Ax = b for a symmetric definite matrix of n rows in compressed rows.
///
/// `row_ptr[0]` gives the index base, 0 or 1. x is the guess on entry and the solution on return. If
/// x is b, the guess is zero. policy_file and report may be NULL.
///
/// Returns MPCG_OK; a positive status if the solve stopped short, with the best iterate in x; or a
/// negative one for an error, with x untouched. mpcg_last_error() explains both.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mpcg_solve(
    n: i32,
    row_ptr: *const i32,
    col_idx: *const i32,
    values: *const f64,
    b: *const f64,
    x: *mut f64,
    policy_file: *const c_char,
    report: Option<&mut MaybeUninit<mpcg_report>>,
) -> i32 {
    let matrix = mpcg_matrix { rows: n.into(), row_ptr, col_idx, values, ..Default::default() };
    let config = mpcg_config { policy_file, ..Default::default() };
    // SAFETY: the header's contract.
    unsafe { mpcg_solve_matrix(Some(&matrix), Some(&config), b, x, None, report) }
}

/// mpcg_solve for a matrix in any form. config, options and report may be NULL.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mpcg_solve_matrix(
    matrix: Option<&mpcg_matrix>,
    config: Option<&mpcg_config>,
    b: *const f64,
    x: *mut f64,
    options: Option<&mpcg_solve_options>,
    report: Option<&mut MaybeUninit<mpcg_report>>,
) -> i32 {
    // SAFETY: the header's contract.
    reporting(report, || unsafe { solve_once(Participants::ALONE, matrix, config, b, x, options) })
}

/// mpcg_solve_matrix over several processes, each with consecutive rows in rank order. Row indices
/// are local and column indices global. Collective: every rank gets the same status and message.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mpcg_solve_distributed(
    communicator: Option<&mpcg_communicator>,
    matrix: Option<&mpcg_matrix>,
    config: Option<&mpcg_config>,
    b: *const f64,
    x: *mut f64,
    options: Option<&mpcg_solve_options>,
    report: Option<&mut MaybeUninit<mpcg_report>>,
) -> i32 {
    // SAFETY: the header's contract.
    reporting(report, || unsafe {
        solve_once(Participants::open(communicator)?, matrix, config, b, x, options)
    })
}

unsafe fn solve_once(
    ranks: Participants,
    matrix: Option<&mpcg_matrix>,
    config: Option<&mpcg_config>,
    b: *const f64,
    x: *mut f64,
    options: Option<&mpcg_solve_options>,
) -> Result<Report> {
    // SAFETY: the header's contract.
    let (matrix, call, config) = ranks.agree_on(|| unsafe {
        let matrix = required("matrix", matrix)?.view()?;
        Ok((matrix, SolveCall::new([matrix.rows; 2], b, x, options)?, config::load(config)?))
    })?;
    call.run(|b, x, options| ranks.join(Solver::builder(matrix, &config)).solve(b, x, options))
}
