//! Precision policies: when to leave single precision.
//!
//! The built-in policies use nothing but the public [`PrecisionPolicy`] and [`Context`].

mod adaptive;
mod double;
mod fixed;
pub(crate) mod knn;
mod oracle;
mod registry;

pub use adaptive::Adaptive;
pub use double::Double;
pub use fixed::Fixed;
pub use knn::Knn;
pub use oracle::Oracle;
pub(crate) use registry::create;
pub use registry::{Options, register};

use crate::{PreconditionerKind, Result};

/// The values of ε₁ among which the oracle and kNN choose.
pub(crate) const SWITCH_TOLERANCES: [f64; 6] = [1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7];

/// Chooses how far a solve goes in single precision.
///
/// A policy cannot make a solve fail by choosing badly: a single-precision stage that stalls,
/// breaks down or overflows hands over to double precision whatever the policy says. In a
/// distributed solve every rank runs the policy on the same inputs, and all must make the same calls.
pub trait PrecisionPolicy: Send {
    /// The name in the report.
    fn name(&self) -> &str {
        "custom"
    }

    /// Called once for each solve that needs to iterate.
    fn plan(&mut self, context: &mut dyn Context) -> Result<Plan>;

    /// Called after each refresh of a [`Plan::Refresh`] stage that has not converged.
    fn at_refresh(&mut self, refresh: &Refresh) -> Decision {
        let _ = refresh;
        Decision::Continue
    }
}

/// ε₁: the 2-norm of the running residual at which the single-precision stage ends.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Threshold {
    /// A fraction of the first residual.
    Relative(f64),
    /// A value in the caller's units, as in the paper.
    Absolute(f64),
}

impl Threshold {
    pub(crate) fn new(tolerance: f64, absolute: bool) -> Self {
        if absolute { Self::Absolute(tolerance) } else { Self::Relative(tolerance) }
    }

    /// The number, whichever its meaning.
    pub fn value(self) -> f64 {
        let (Self::Relative(value) | Self::Absolute(value)) = self;
        value
    }
}

/// What the single-precision stage does.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Plan {
    /// Nothing: the whole solve runs in double precision.
    Double,
    /// Iterate down to ε₁, then restart in double precision.
    SwitchAt(Threshold),
    /// Iterate down to the final tolerance, recomputing the residual in double precision now and then.
    Refresh,
}

/// The answer of [`PrecisionPolicy::at_refresh`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Decision {
    /// Go on in single precision.
    Continue,
    /// Restart in double precision.
    Switch,
}

/// The state of a solve at a refresh. Residuals are 2-norms in the caller's units.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Refresh {
    /// Refreshes so far, this one included.
    pub count: usize,
    /// Rows of the whole matrix.
    pub rows: usize,
    /// Single-precision iterations so far.
    pub iterations: usize,
    /// Iterations since the previous refresh.
    pub interval: usize,
    /// The true residual.
    pub residual: f64,
    /// The true residual at the previous refresh, or of the guess.
    pub previous_residual: f64,
    /// The residual of the guess.
    pub initial_residual: f64,
    /// ‖true − running‖/‖true‖ in the scaled system: how far single precision has drifted.
    pub gap: f64,
}

/// The outcome of [`Context::probe`].
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Probe {
    /// The iterations that ran; fewer than asked if the solve converged or broke down.
    pub iterations: usize,
    /// The mean of ‖rᵢ‖/‖rᵢ₋₁‖ over them, or 1 if none ran.
    pub mean_decay: f64,
}

/// The outcome of [`Context::trial`].
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Trial {
    /// N₁.
    pub single_iterations: usize,
    /// N₂.
    pub double_iterations: usize,
    /// The trial met the tolerance.
    pub converged: bool,
}

impl Trial {
    /// ω·N₁ + N₂: the cost in double-precision iterations.
    pub fn cost(&self, omega: f64) -> f64 {
        omega * self.single_iterations as f64 + self.double_iterations as f64
    }
}

pub(crate) mod sealed {
    /// Keeps [`Context`](super::Context) free to grow.
    pub trait Sealed {}
}

/// What the solver offers to [`PrecisionPolicy::plan`]. Sizes are those of the whole matrix.
pub trait Context: sealed::Sealed {
    /// The number of rows.
    fn rows(&self) -> usize;

    /// The number of nonzeros in both triangles and the diagonal.
    fn nonzeros(&self) -> usize;

    /// The relative tolerance of this solve.
    fn rtol(&self) -> f64;

    /// The absolute tolerance of this solve.
    fn atol(&self) -> f64;

    /// The 2-norm of the guess's residual.
    fn initial_residual(&self) -> f64;

    /// The preconditioner that the solve starts with.
    fn preconditioner(&self) -> PreconditionerKind;

    /// The two-search estimate of the graph's diameter, the largest over its components.
    fn pseudo_diameter(&mut self) -> Result<usize>;

    /// Runs single-precision iterations, which the solve then continues with the same search direction.
    fn probe(&mut self, iterations: usize) -> Result<Probe>;

    /// Solves from the guess under `plan` and throws the result away, with any earlier probe.
    /// A [`Plan::Refresh`] trial goes on at every refresh.
    fn trial(&mut self, plan: Plan) -> Result<Trial>;

    /// Adds a remark to the report and the log.
    fn note(&mut self, remark: &str);
}
