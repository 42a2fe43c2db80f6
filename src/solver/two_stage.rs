//! The two stages: Algorithm II of Prolubnikov, arXiv 2412.08059, with reliable updates as a further plan.

use super::iterate::{Aim, Stop};
use super::reliable_update::RESTART_GAP;
use super::solve::Solve;
use super::success::Verdict;
use crate::error::refuse;
use crate::kernel::Real;
use crate::krylov::Breakdown;
use crate::matrix::Lifetime;
use crate::policy::{Decision, Plan, Refresh, Threshold};
use crate::precond::Fault;
use crate::{PreconditionerKind, Result, Status, SwitchReason};

/// Refreshes in a row that find only noise, after which single precision has stalled.
const FUTILE_REFRESHES: usize = 3;
/// Restarts that gain nothing, after which double precision has stalled.
const FUTILE_RESTARTS: i32 = 4;

type Ask<'a> = &'a mut dyn FnMut(&Refresh) -> Decision;

impl Solve<'_, '_> {
    /// Solves under the policy's `plan`, and sets the status.
    pub fn two_stages(&mut self, plan: Plan, ask: Ask<'_>) -> Result<()> {
        // Iterate in single precision down to ε₁ …
        let (reason, verdict) = match plan {
            Plan::Double if self.engine.stages.single.progress.is_none() => {
                (SwitchReason::NoSingleStage, Verdict::Short)
            }
            // Takes the correction that the policy's probe has left.
            Plan::Double => self.single_stage(f64::INFINITY)?,
            Plan::SwitchAt(threshold) => {
                self.report.switch_tolerance = Some(threshold.value());
                self.single_stage(match threshold {
                    Threshold::Relative(fraction) => fraction * self.first_residual,
                    Threshold::Absolute(residual) => residual,
                })?
            }
            Plan::Refresh => self.single_stage_with_refreshes(ask)?,
        };
        self.end_iteration::<f32>();
        if verdict == Verdict::Done {
            return Ok(());
        }

        // … then restart from that x in double precision, down to ε₂.
        log::debug!("switching to f64 after {} iterations: {}", self.iterations(), reason.name());
        self.report.switch_reason = reason;
        if !self.is_trial && self.engine.system.intake.lifetime == Lifetime::OneShot {
            self.engine.stages.single = Default::default();
            if !self.engine.setup.selection.rung().multiplies() {
                self.engine.setup.layouts.drop_single();
            }
        }
        self.double_stage(verdict)
    }

    /// Iterates, adds the correction to x, and judges the true residual.
    fn iterate_and_judge<T: Real>(&mut self, aim: Aim) -> Result<(Stop, Verdict)> {
        loop {
            let mut stop = self.iterate::<T>(aim);
            if !self.take_correction::<T>(stop).is_taken && stop.is_routine() {
                stop = Stop::Stalled;
            }
            if stop != Stop::NewPreconditioner {
                let verdict = self.judge::<T>();
                return Ok((
                    stop,
                    if verdict != Verdict::Done && self.is_cut_short(stop) { Verdict::Done } else { verdict },
                ));
            }
            self.change_preconditioner()?;
            // A factor needs too few iterations for single precision to pay.
            if T::IS_SINGLE && self.engine.setup.selection.kind() == PreconditionerKind::Cholesky {
                return Ok((stop, Verdict::Short));
            }
        }
    }

    /// Whether the caller has ended the solve. If so, the status says that.
    pub fn is_cut_short(&mut self, stop: Stop) -> bool {
        match stop {
            Stop::Limit => self.stop_short(Status::IterationLimit, "the iteration limit was reached"),
            Stop::Cancelled => self.stop_short(Status::Cancelled, "the monitor cancelled the solve"),
            _ => return false,
        }
        true
    }

    fn single_stage(&mut self, threshold: f64) -> Result<(SwitchReason, Verdict)> {
        let (stop, verdict) = self.iterate_and_judge::<f32>(Aim { threshold, ..Aim::default() })?;
        Ok((if stop == Stop::Target { SwitchReason::ToleranceReached } else { forced_by(stop) }, verdict))
    }

    fn single_stage_with_refreshes(&mut self, ask: Ask<'_>) -> Result<(SwitchReason, Verdict)> {
        let (mut futile, mut previous_residual, mut best) = (0, self.first_residual, f64::INFINITY);
        loop {
            best = best.min(self.engine.solution.norms.scaled);
            let (stop, verdict) = self.iterate_and_judge::<f32>(Aim { refreshes: true, ..Aim::default() })?;
            if verdict != Verdict::Short || !stop.is_routine() {
                return Ok((forced_by(stop), verdict));
            }
            if self.engine.stages.single.progress.is_none() {
                // The error test has used the stage.
                continue;
            }
            let (norms, (interval, gap)) = (self.engine.solution.norms, self.reliable_update(stop));
            self.report.refreshes += 1;
            let refresh = Refresh {
                count: self.report.refreshes,
                rows: self.engine.system.global_rows(),
                iterations: self.report.single_iterations,
                interval,
                residual: norms.two,
                previous_residual: std::mem::replace(&mut previous_residual, norms.two),
                initial_residual: self.first_residual,
                gap,
            };
            log::debug!("{refresh:?}");
            if self.ranks.any(ask(&refresh) == Decision::Switch) {
                return Ok((SwitchReason::PolicyDecision, verdict));
            }
            futile = if (gap > RESTART_GAP || interval == 0) && norms.scaled > 0.5 * best {
                futile + 1
            } else {
                0
            };
            if futile == FUTILE_REFRESHES {
                return Ok((SwitchReason::Stalled, verdict));
            }
        }
    }

    /// Acts on `verdict`, and restarts from the true residual for as long as that helps.
    pub fn double_stage(&mut self, mut verdict: Verdict) -> Result<()> {
        let (mut aim, mut patience) = (Aim::default(), FUTILE_RESTARTS);
        loop {
            verdict = match verdict {
                Verdict::Done => return Ok(()),
                Verdict::Short => self.restart_in_double(aim, &mut patience)?,
                Verdict::Refine => self.refine()?,
                Verdict::Failed(fault) if self.recover(fault)? => {
                    patience = FUTILE_RESTARTS;
                    self.judge::<f64>()
                }
                Verdict::Failed(fault) => return self.give_up(fault),
            };
            aim.margin = 2.0;
        }
    }

    fn restart_in_double(&mut self, aim: Aim, patience: &mut i32) -> Result<Verdict> {
        let (before, earlier, target) =
            (self.engine.solution.norms, self.iterations(), self.criteria.error_target);
        let (stop, verdict) = self.iterate_and_judge::<f64>(aim)?;
        self.end_iteration::<f64>();
        let fault = match stop {
            _ if verdict != Verdict::Short => return Ok(verdict),
            Stop::Broke(Breakdown::NegativeCurvature) => refuse!(
                Indefinite,
                "the matrix is indefinite: iteration {} met a direction of negative curvature",
                self.iterations() + 1
            ),
            Stop::Broke(Breakdown::NoCurvature) => Fault::Singular,
            Stop::Broke(Breakdown::Preconditioner | Breakdown::Overflow) => Fault::NotDefinite,
            _ => Fault::NoProgress,
        };
        let (criteria, now) = (&self.criteria, self.engine.solution.norms);
        let is_short_of_minimum =
            self.iterations() < criteria.stopping.min_iterations && self.iterations() > earlier;
        let has_gained =
            now.scaled < 0.5 * before.scaled || criteria.merit(&now) < 0.5 * criteria.merit(&before);
        let has_new_target = stop == Stop::Target && criteria.error_target != target;
        if has_gained || has_new_target || is_short_of_minimum {
            return Ok(Verdict::Short);
        }
        // Close to the tolerance the rounding noise may yet fall below it, and another try is short.
        *patience -= match stop {
            _ if self.iterations() == earlier => FUTILE_RESTARTS,
            Stop::Broke(_) => FUTILE_RESTARTS,
            _ if criteria.residual_distance(&now) > 3.0 => 2,
            _ => 1,
        };
        Ok(if *patience > 0 { Verdict::Short } else { self.judge_stagnation(fault) })
    }
}

/// Why single precision ends, if not by the policy's wish.
fn forced_by(stop: Stop) -> SwitchReason {
    match stop {
        Stop::Broke(_) => SwitchReason::Breakdown,
        Stop::NewPreconditioner => SwitchReason::Factorised,
        _ => SwitchReason::Stalled,
    }
}
