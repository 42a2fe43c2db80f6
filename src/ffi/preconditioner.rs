//! The caller's own preconditioner.

use std::ffi::c_void;

use super::boundary::{call_host, status_of};
use super::solver::{mpcg_solver, with_solver};
use crate::Preconditioner;

/// Sets z to about the inverse of A times r, on this process's rows. r is zero in fixed rows, and z is ignored
/// there. Any result but 0 says that it has failed.
pub type mpcg_preconditioner_fn =
    Option<unsafe extern "C" fn(user_data: *mut c_void, rows: i64, r: *const f64, z: *mut f64) -> i32>;

struct Callback {
    apply: unsafe extern "C" fn(*mut c_void, i64, *const f64, *mut f64) -> i32,
    user_data: *mut c_void,
}

// SAFETY: it is called only on the thread that calls the solver, and the host decides which that is.
unsafe impl Send for Callback {}

impl Preconditioner for Callback {
    fn apply(&mut self, r: &[f64], z: &mut [f64]) {
        // SAFETY: the host's own function, with the data that it gave for it.
        if call_host(|| unsafe { (self.apply)(self.user_data, r.len() as i64, r.as_ptr(), z.as_mut_ptr()) })
            != 0
        {
            // The next inner product tells every rank.
            z.fill(f64::NAN);
        }
    }
}

/// Makes later solves use the caller's preconditioner, or with NULL the configured one again. It must be symmetric
/// and have the sign of A, and is called on the thread that calls the solver, on all ranks together. If it fails,
/// proves indefinite or gets nowhere, the solve goes on with another and the report says so.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mpcg_solver_set_preconditioner(
    solver: *mut mpcg_solver,
    apply: mpcg_preconditioner_fn,
    user_data: *mut c_void,
) -> i32 {
    let own = || apply.map(|apply| Box::new(Callback { apply, user_data }) as Box<dyn Preconditioner>);
    // SAFETY: the header's contract.
    status_of(|| unsafe { with_solver(solver, |solver| solver.set_preconditioner(own())) })
}
