//! Several right-hand sides in one call.

use std::mem::MaybeUninit;

use super::boundary::enter;
use super::call::SolveCall;
use super::options::mpcg_solve_options;
use super::pointers::count;
use super::report::{code_of, message_of, mpcg_report};
use super::solver::{check_length, mpcg_solver, with_solver};
use super::status::{MPCG_OK, set_last_error};
use crate::error::refuse;
use crate::{Columns, Solver};

/// mpcg_solver_solve for several right-hand sides, stored column after column as in LAPACK. ldb and ldx are the
/// distances between the starts of two columns, and at least rows, which must be the solver's. If x is b, the
/// guesses are zero.
///
/// statuses and reports may be NULL, and otherwise get one entry for each column. A column that is refused keeps its
/// x, and the others are solved all the same. Returns MPCG_OK if all have that status, else the status of the first
/// that was refused, else of the first that stopped short. mpcg_last_error() names that column, counting from 1.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mpcg_solver_solve_many(
    solver: *mut mpcg_solver,
    rows: i64,
    columns: i64,
    b: *const f64,
    ldb: i64,
    x: *mut f64,
    ldx: i64,
    options: Option<&mpcg_solve_options>,
    statuses: *mut i32,
    reports: *mut mpcg_report,
) -> i32 {
    let arguments = |solver: &Solver| {
        check_length("each column", rows, solver.rows())?;
        let layout = Columns {
            count: count("columns", columns)?,
            b_stride: count("ldb", ldb)?,
            x_stride: count("ldx", ldx)?,
        };
        if b == x && ldb != ldx && layout.count > 1 {
            refuse!(InvalidArgument, "b and x are one array, but ldb is {ldb} and ldx is {ldx}");
        }
        let lengths = [layout.b_stride, layout.x_stride]
            .map(|stride| Columns::span(layout.count, stride, solver.rows()));
        // SAFETY: the header's contract.
        Ok((layout, unsafe { SolveCall::new(lengths, b, x, options)? }))
    };
    let solve = |solver: &mut Solver| {
        let (layout, call) = solver.agree(arguments(solver))?;
        call.run_columns(solver.rows(), layout, |b, x, options| solver.solve_many(b, x, layout, options))
    };
    // SAFETY: the header's contract.
    let outcomes = enter(|| unsafe { with_solver(solver, solve) });
    let refusal = outcomes.as_ref().err().map(|error| Err(error.clone()));
    let outcomes = outcomes.as_deref().unwrap_or_default();
    for column in 0..usize::try_from(columns).unwrap_or(0) {
        let Some(outcome) = outcomes.get(column).or(refusal.as_ref()) else { break };
        // SAFETY: the header's contract; nothing is read.
        unsafe {
            if let Some(statuses) = std::ptr::NonNull::new(statuses) {
                statuses.add(column).write(code_of(outcome));
            }
            if let Some(reports) = std::ptr::NonNull::new(reports.cast::<MaybeUninit<mpcg_report>>()) {
                reports.add(column).as_mut().write(mpcg_report::of(outcome));
            }
        }
    }
    if let Some(refusal) = &refusal {
        return set_last_error(code_of(refusal), message_of(refusal));
    }
    let failures = outcomes.iter().zip(1..).filter(|(outcome, _)| code_of(outcome) != MPCG_OK);
    match failures.min_by_key(|(outcome, _)| outcome.is_ok()) {
        Some((outcome, number)) => {
            set_last_error(code_of(outcome), &format!("column {number}: {}", message_of(outcome)))
        }
        None => set_last_error(MPCG_OK, ""),
    }
}
