//! Choices for one call.

use std::fmt;
use std::ops::ControlFlow;

use crate::Iteration;
use crate::config::Stopping;
use crate::host::interrupt::Hook;

pub(super) type Monitor<'a> = &'a mut dyn FnMut(&Iteration) -> ControlFlow<()>;
pub(super) type Observer<'a> = &'a mut dyn FnMut(&[f64]);

/// Overrides of the configuration for one solve.
#[derive(Default)]
#[must_use]
pub struct SolveOptions<'a> {
    rtol: Option<f64>,
    atol: Option<f64>,
    min_iterations: Option<usize>,
    max_iterations: Option<usize>,
    pub(super) zero_guess: bool,
    pub(super) monitor: Option<Monitor<'a>>,
    pub(super) observer: Option<Observer<'a>>,
    pub(super) interrupt: Option<Hook<'a>>,
}

impl<'a> SolveOptions<'a> {
    /// The relative tolerance.
    pub fn rtol(self, rtol: f64) -> Self {
        Self { rtol: Some(rtol), ..self }
    }

    /// The absolute tolerance.
    pub fn atol(self, atol: f64) -> Self {
        Self { atol: Some(atol), ..self }
    }

    /// Iterates at least this often, unless the residual vanishes.
    pub fn min_iterations(self, iterations: usize) -> Self {
        Self { min_iterations: Some(iterations), ..self }
    }

    /// Caps the iterations of both precisions together.
    pub fn max_iterations(self, iterations: usize) -> Self {
        Self { max_iterations: Some(iterations), ..self }
    }

    /// Starts from zero, without reading `x`.
    pub fn zero_guess(self) -> Self {
        Self { zero_guess: true, ..self }
    }

    /// Calls `monitor` after each iteration, a policy's trials apart. `Break` cancels the solve.
    ///
    /// It costs a few passes over the vectors, and across ranks a few reductions, in each iteration.
    /// It does not change the result.
    pub fn monitor(self, monitor: &'a mut dyn FnMut(&Iteration) -> ControlFlow<()>) -> Self {
        Self { monitor: Some(monitor), ..self }
    }

    /// Shows `observer` the iterate x wherever a monitor is called, at a little more than a monitor's cost.
    pub fn iterates(self, observer: &'a mut dyn FnMut(&[f64])) -> Self {
        Self { observer: Some(observer), ..self }
    }

    /// Ends the call with [`Interrupted`](crate::ErrorKind::Interrupted) once `is_interrupted` says so.
    ///
    /// The calling thread asks it before every iteration, those of trials and of the error test too, and between the
    /// steps of a set-up. That costs nothing else. A handle stays usable, and columns that were finished keep their
    /// `x`. It is for one rank only: across ranks, cancel from a monitor.
    pub fn interrupt(self, is_interrupted: &'a dyn Fn() -> bool) -> Self {
        Self { interrupt: Some(is_interrupted), ..self }
    }

    pub(super) fn applied_to(&self, configured: Stopping) -> Stopping {
        Stopping {
            rtol: self.rtol.unwrap_or(configured.rtol),
            rtol_is_given: self.rtol.is_some() || configured.rtol_is_given,
            atol: self.atol.unwrap_or(configured.atol),
            min_iterations: self.min_iterations.unwrap_or(configured.min_iterations),
            max_iterations: self.max_iterations.or(configured.max_iterations),
            ..configured
        }
    }
}

impl fmt::Debug for SolveOptions<'_> {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_struct("SolveOptions")
            .field("rtol", &self.rtol)
            .field("atol", &self.atol)
            .finish_non_exhaustive()
    }
}
