//! The arguments that every solve takes: b, x and the options.

use super::options::mpcg_solve_options;
use super::pointers::{array, array_mut};
use crate::error::{catch, refuse};
use crate::host::Buffer;
use crate::{Columns, Report, Result, SolveOptions};

/// Checked arguments. Whatever can fail on one rank alone happens in `new`, before the ranks agree.
pub(super) struct SolveCall<'a> {
    vectors: Vectors<'a>,
    options: mpcg_solve_options,
}

enum Vectors<'a> {
    Apart {
        b: &'a [f64],
        x: &'a mut [f64],
    },
    /// b and x are one array, which keeps b until there is a result.
    Shared {
        both: &'a mut [f64],
        x: Buffer<f64>,
    },
}

impl SolveCall<'_> {
    pub(super) unsafe fn new(
        [b_len, x_len]: [usize; 2],
        b: *const f64,
        x: *mut f64,
        options: Option<&mpcg_solve_options>,
    ) -> Result<Self> {
        let options = options.copied().unwrap_or_default();
        drop(options.settings()?);
        let vectors = if b == x && !b.is_null() {
            // SAFETY: the header's contract; this is the only reference to the array.
            let both = unsafe { array_mut("x", x, x_len)? };
            Vectors::Shared { both, x: catch(|| Ok(Buffer::zeroed(x_len)))? }
        } else if !b.is_null()
            && !x.is_null()
            && b.addr().abs_diff(x.addr()) / size_of::<f64>() < if b < x { b_len } else { x_len }
        {
            refuse!(InvalidArgument, "b and x overlap; they must be the same array or apart")
        } else {
            // SAFETY: the header's contract, and the arrays do not overlap.
            unsafe { Vectors::Apart { b: array("b", b, b_len)?, x: array_mut("x", x, x_len)? } }
        };
        Ok(Self { vectors, options })
    }

    pub(super) fn run(
        self,
        solve: impl FnOnce(&[f64], &mut [f64], SolveOptions<'_>) -> Result<Report>,
    ) -> Result<Report> {
        self.run_and_copy(solve, |_, x, both| both.copy_from_slice(x))
    }

    pub(super) fn run_columns(
        self,
        rows: usize,
        columns: Columns,
        solve: impl FnOnce(&[f64], &mut [f64], SolveOptions<'_>) -> Result<Vec<Result<Report>>>,
    ) -> Result<Vec<Result<Report>>> {
        self.run_and_copy(solve, |outcomes, x, both| {
            for start in (0..columns.count).filter(|&k| outcomes[k].is_ok()).map(|k| k * columns.x_stride) {
                both[start..][..rows].copy_from_slice(&x[start..][..rows]);
            }
        })
    }

    /// `copy(outcome, x, both)` hands the solution over if b and x are one array.
    fn run_and_copy<T>(
        self,
        solve: impl FnOnce(&[f64], &mut [f64], SolveOptions<'_>) -> Result<T>,
        copy: impl FnOnce(&T, &[f64], &mut [f64]),
    ) -> Result<T> {
        // SAFETY: the monitor is the host's, by the contract of `new`.
        let mut monitor = unsafe { self.options.monitor() };
        let mut options = self.options.settings()?;
        if let Some(monitor) = &mut monitor {
            options = options.monitor(monitor);
        }
        match self.vectors {
            Vectors::Apart { b, x } => solve(b, x, options),
            Vectors::Shared { both, mut x } => {
                solve(both, &mut x, options).inspect(|outcome| copy(outcome, &x, both))
            }
        }
    }
}
