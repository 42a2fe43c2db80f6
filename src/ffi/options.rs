//! What can change from one solve to the next: tolerances, caps and the monitor.

use std::ffi::c_void;
use std::ops::ControlFlow;

use super::boundary::call_host;
use super::pointers::unused;
use crate::error::refuse;
use crate::{Iteration, Precision, Result, SolveOptions};

/// Asks for a setting of exactly zero in mpcg_solve_options, where 0 means "as configured".
pub const MPCG_ZERO: i32 = -1;

/// What a monitor sees after each iteration.
#[repr(C)]
pub struct mpcg_iteration {
    /// Iterations so far in both precisions, from 1.
    pub number: i64,
    /// The precision of this iteration in bits: 32 or 64.
    pub precision: i64,
    /// Refreshes before this iteration.
    pub refreshes: i64,
    /// The running residual, in the configured norm and the caller's units.
    pub residual: f64,
    /// residual over the norm of b.
    pub relative_residual: f64,
    /// The entry of largest magnitude in what this iteration added to x, with its sign.
    pub largest_change: f64,
    /// Its row, in the caller's index base.
    pub largest_change_row: i64,
    /// The entry of largest magnitude in the running residual b - Ax, with its sign.
    pub largest_residual: f64,
    /// Its row, in the caller's index base.
    pub largest_residual_row: i64,
    /// For later versions.
    pub reserved: [i64; 4],
}

/// Settings for one solve. A zeroed struct, like a NULL pointer to one, changes nothing.
#[repr(C)]
#[derive(Clone, Copy, Default)]
pub struct mpcg_solve_options {
    /// The relative tolerance, 0 for the configured one, or MPCG_ZERO.
    pub rtol: f64,
    /// The absolute tolerance, 0 for the configured one, or MPCG_ZERO.
    pub atol: f64,
    /// The least number of iterations, 0 for the configured one, or MPCG_ZERO.
    pub min_iterations: i64,
    /// The cap on the iterations of both precisions together, 0 for the configured one, or MPCG_ZERO.
    pub max_iterations: i64,
    /// Not 0: start from zero without reading x.
    pub zero_guess: i64,
    /// NULL, or called after each iteration. Any result but 0 ends the solve with MPCG_CANCELLED.
    pub monitor:
        Option<unsafe extern "C" fn(user_data: *mut c_void, iteration: *const mpcg_iteration) -> i32>,
    /// Handed to the monitor.
    pub user_data: *mut c_void,
    /// Must be zero.
    pub reserved: [i64; 8],
}

impl mpcg_solve_options {
    /// Everything but the monitor, which has to live in the caller's frame.
    pub(super) fn settings<'a>(&self) -> Result<SolveOptions<'a>> {
        unused("options", &self.reserved)?;
        let mut options = SolveOptions::default();
        if let Some(rtol) = setting("rtol", self.rtol)? {
            options = options.rtol(rtol);
        }
        if let Some(atol) = setting("atol", self.atol)? {
            options = options.atol(atol);
        }
        if let Some(least) = setting("min_iterations", self.min_iterations as f64)? {
            options = options.min_iterations(least as usize);
        }
        if let Some(most) = setting("max_iterations", self.max_iterations as f64)? {
            options = options.max_iterations(most as usize);
        }
        Ok(if self.zero_guess == 0 { options } else { options.zero_guess() })
    }

    pub(super) unsafe fn monitor(&self) -> Option<impl FnMut(&Iteration) -> ControlFlow<()>> {
        let (monitor, user_data) = (self.monitor?, self.user_data);
        Some(move |iteration: &Iteration| {
            let iteration = mpcg_iteration {
                number: iteration.number as i64,
                precision: if iteration.precision == Precision::Single { 32 } else { 64 },
                refreshes: iteration.refreshes as i64,
                residual: iteration.residual,
                relative_residual: iteration.relative_residual,
                largest_change: iteration.largest_change.value,
                largest_change_row: iteration.largest_change.row as i64,
                largest_residual: iteration.largest_residual.value,
                largest_residual_row: iteration.largest_residual.row as i64,
                reserved: [0; 4],
            };
            // SAFETY: the host's own function, with the data that it gave for it.
            match call_host(|| unsafe { monitor(user_data, &iteration) }) {
                0 => ControlFlow::Continue(()),
                _ => ControlFlow::Break(()),
            }
        })
    }
}

fn setting(name: &str, value: f64) -> Result<Option<f64>> {
    match value {
        0.0 => Ok(None),
        _ if value == f64::from(MPCG_ZERO) => Ok(Some(0.0)),
        _ if value > 0.0 && value.is_finite() => Ok(Some(value)),
        _ => refuse!(
            InvalidArgument,
            "options.{name} is {value}; it must be finite and positive, 0 or MPCG_ZERO"
        ),
    }
}
