//! What the solver offers to a plug-in policy's `plan`.

use std::ffi::c_char;
use std::mem::MaybeUninit;

use super::boundary::status_of;
use super::pointers::{count, fixed_text, lossy_text, required, store, unused};
use crate::error::{catch, refuse};
use crate::policy::{Context, Plan, Threshold};
use crate::{Error, Result};

/// Single precision down to the final tolerance, with refreshes of the residual in double precision.
pub const MPCG_PLAN_REFRESH: i32 = 0;
/// Single precision down to switch_tolerance, then a restart in double precision.
pub const MPCG_PLAN_SWITCH_AT: i32 = 1;
/// Double precision throughout.
pub const MPCG_PLAN_DOUBLE: i32 = 2;

/// What the single-precision stage does.
#[repr(C)]
#[derive(Default)]
pub struct mpcg_plan {
    /// One of MPCG_PLAN_*.
    pub kind: i32,
    /// Not 0: switch_tolerance is in the caller's units instead of relative to the first residual.
    pub absolute: i32,
    /// For MPCG_PLAN_SWITCH_AT: the 2-norm of the running residual that ends the stage.
    pub switch_tolerance: f64,
    /// Must be zero.
    pub reserved: [i64; 4],
}

impl mpcg_plan {
    pub(super) fn to_plan(&self) -> Result<Plan> {
        unused("plan", &self.reserved)?;
        Ok(match self.kind {
            MPCG_PLAN_REFRESH => Plan::Refresh,
            MPCG_PLAN_SWITCH_AT => Plan::SwitchAt(Threshold::new(self.switch_tolerance, self.absolute != 0)),
            MPCG_PLAN_DOUBLE => Plan::Double,
            kind => refuse!(Policy, "the plan's kind is {kind}, which is none of MPCG_PLAN_*"),
        })
    }
}

/// What a policy knows of a solve at no cost. Sizes are those of the whole matrix.
#[repr(C)]
pub struct mpcg_problem {
    /// The number of rows.
    pub rows: i64,
    /// The number of nonzeros in both triangles and the diagonal.
    pub nonzeros: i64,
    /// The relative tolerance of this solve.
    pub rtol: f64,
    /// The absolute tolerance of this solve.
    pub atol: f64,
    /// The 2-norm of the guess's residual.
    pub initial_residual: f64,
    /// The preconditioner that the solve starts with.
    pub preconditioner: [c_char; 32],
    /// For later versions.
    pub reserved: [i64; 8],
}

impl mpcg_problem {
    pub(super) fn of(context: &dyn Context) -> Self {
        Self {
            rows: context.rows() as i64,
            nonzeros: context.nonzeros() as i64,
            rtol: context.rtol(),
            atol: context.atol(),
            initial_residual: context.initial_residual(),
            preconditioner: fixed_text(context.preconditioner().name()),
            reserved: [0; 8],
        }
    }
}

/// The outcome of mpcg_context_probe.
#[repr(C)]
pub struct mpcg_probe {
    /// The iterations that ran; fewer than asked if the solve converged or broke down.
    pub iterations: i64,
    /// The mean factor by which they changed the residual, or 1 if none ran.
    pub mean_decay: f64,
    /// For later versions.
    pub reserved: [i64; 4],
}

/// The outcome of mpcg_context_trial.
#[repr(C)]
pub struct mpcg_trial {
    /// Iterations in single precision.
    pub single_iterations: i64,
    /// Iterations in double precision.
    pub double_iterations: i64,
    /// 1 if the trial met the tolerance.
    pub converged: i64,
    /// For later versions.
    pub reserved: [i64; 4],
}

/// The solve that a policy is planning, valid while plan runs. Once a call on it has failed, the
/// later ones fail alike, and so does the solve whatever plan returns.
pub struct mpcg_context<'a> {
    solve: &'a mut dyn Context,
    /// Kept whole, because it may be another rank's error, after which no collective call may follow.
    pub(super) failure: Option<Error>,
}

impl<'a> mpcg_context<'a> {
    pub(super) fn new(solve: &'a mut dyn Context) -> Self {
        Self { solve, failure: None }
    }
}

fn ask(context: Option<&mut mpcg_context<'_>>, work: impl FnOnce(&mut dyn Context) -> Result<()>) -> i32 {
    status_of(|| {
        let context = required("context", context)?;
        if context.failure.is_none() {
            context.failure = catch(|| work(context.solve)).err();
        }
        context.failure.clone().map_or(Ok(()), Err)
    })
}

/// Estimates the diameter of the matrix's graph by two searches, the largest over its components.
#[unsafe(no_mangle)]
pub extern "C" fn mpcg_context_pseudo_diameter(
    context: Option<&mut mpcg_context<'_>>,
    diameter: Option<&mut MaybeUninit<i64>>,
) -> i32 {
    ask(context, |solve| store("diameter", diameter, solve.pseudo_diameter()? as i64))
}

/// Runs single-precision iterations, which the solve then continues with the same search direction.
#[unsafe(no_mangle)]
pub extern "C" fn mpcg_context_probe(
    context: Option<&mut mpcg_context<'_>>,
    iterations: i64,
    probe: Option<&mut MaybeUninit<mpcg_probe>>,
) -> i32 {
    ask(context, |solve| {
        let outcome = solve.probe(count("iterations", iterations)?)?;
        let iterations = outcome.iterations as i64;
        store("probe", probe, mpcg_probe { iterations, mean_decay: outcome.mean_decay, reserved: [0; 4] })
    })
}

/// Solves from the guess under plan and throws the result away, with any earlier probe.
#[unsafe(no_mangle)]
pub extern "C" fn mpcg_context_trial(
    context: Option<&mut mpcg_context<'_>>,
    plan: Option<&mpcg_plan>,
    trial: Option<&mut MaybeUninit<mpcg_trial>>,
) -> i32 {
    ask(context, |solve| {
        let outcome = solve.trial(required("plan", plan)?.to_plan()?)?;
        let outcome = mpcg_trial {
            single_iterations: outcome.single_iterations as i64,
            double_iterations: outcome.double_iterations as i64,
            converged: outcome.converged.into(),
            reserved: [0; 4],
        };
        store("trial", trial, outcome)
    })
}

/// Adds a remark to the report and the log.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn mpcg_context_note(
    context: Option<&mut mpcg_context<'_>>,
    remark: *const c_char,
) -> i32 {
    ask(context, |solve| {
        // SAFETY: the header's contract.
        solve.note(&required("remark", unsafe { lossy_text(remark) })?);
        Ok(())
    })
}
