//! The two stages: Algorithm II of Prolubnikov, arXiv 2412.08059, with reliable updates as a further plan.

use super::engine::{Engine, Stage};
use super::leg::{Aim, Pause};
use super::run::Run;
use crate::error::refuse;
use crate::krylov::Breakdown;
use crate::policy::{Decision, Plan, Refresh, Threshold};
use crate::{Method, PreconditionerKind, Result, Status, SwitchReason};

/// Past this gap the old search direction does more harm than good.
const RESTART_GAP: f64 = 0.3;
/// Refreshes in a row that find only noise, after which single precision has stalled.
const FUTILE_REFRESHES: usize = 3;
/// A hand-over goes back to the best iterate if the last one is this many times worse.
const MUCH_WORSE: f64 = 1e3;

const OUT_OF_REACH: &str =
    "the residual stopped falling: the tolerance is below what double precision can attain for this system";
const INCONSISTENT: &str = "the residual stopped falling: the matrix looks singular and b inconsistent with it, as in a pure \
                            Neumann problem whose sources do not sum to zero";
const DIVERGED: &str = "the stationary iteration does not converge for this matrix";

type Ask<'a> = &'a mut dyn FnMut(&Refresh) -> Decision;

/// How the single-precision stage ends.
enum Outcome {
    Switch(SwitchReason),
    /// The solve is over, for good or ill.
    Over,
}

impl Run<'_, '_, '_> {
    /// Solves under `plan`, sets the status, and leaves the best iterate as the current one.
    pub fn two_stages(&mut self, plan: Plan, ask: Ask<'_>) -> Result<()> {
        let outcome = match plan {
            Plan::Double if !self.track.live => Outcome::Switch(SwitchReason::NoSingleStage),
            Plan::Double => self.single_down_to(f64::INFINITY),
            Plan::SwitchAt(threshold) => {
                self.report.switch_tolerance = Some(threshold.value());
                self.single_down_to(match threshold {
                    Threshold::Relative(fraction) => fraction * self.first_residual,
                    Threshold::Absolute(residual) => residual,
                })
            }
            Plan::Refresh => self.single_with_refreshes(ask),
        };
        if let Outcome::Switch(reason) = outcome {
            log::debug!("switching to f64 after {} iterations: {}", self.iterations(), reason.name());
            self.report.switch_reason = reason;
            self.double_stage()?;
        }
        self.return_to_best();
        if self.goal.is_met(&self.engine.solution.norms) {
            self.report.status = Status::Converged;
            self.report.message.clear();
        }
        Ok(())
    }

    pub fn stop_short(&mut self, status: Status, message: &str) {
        (self.report.status, self.report.message) = (status, message.into());
    }

    /// Runs a leg, verifies where it ended, and deals with the pauses that mean the same in every
    /// stage. `None` means that the solve is over.
    fn verified_leg<T: Stage>(&mut self, aim: Aim) -> Option<Pause> {
        loop {
            let pause = self.leg::<T>(aim);
            self.verify::<T>(pause);
            match pause {
                _ if self.is_finished() => {}
                Pause::Capped => self.stop_short(Status::IterationLimit, "the iteration limit was reached"),
                Pause::Cancelled => self.stop_short(Status::Cancelled, "the monitor cancelled the solve"),
                Pause::Rebound if self.has_lost_touch() => return Some(Pause::Exhausted),
                Pause::Rebound => continue,
                Pause::Upgrade | Pause::Useless => {
                    self.change_preconditioner::<T>(pause);
                    continue;
                }
                _ => return Some(pause),
            }
            self.end_sequence::<T>();
            return None;
        }
    }

    /// Whether the true residual has stayed so far above the running one that further steps gain nothing.
    fn has_lost_touch(&self) -> bool {
        let Engine { solution, system, .. } = &*self.engine;
        solution.norms.in_scaled_system(system) > 10.0 * self.track.norm * self.track.unit
    }

    fn change_preconditioner<T: Stage>(&mut self, pause: Pause) {
        self.end_sequence::<T>();
        self.report.condition_estimate = None;
        self.leave_bad_iterate();
        self.with_preconditioners(|preconditioners, materials| match pause {
            Pause::Upgrade => preconditioners.upgrade(materials),
            Pause::Useless => preconditioners.fall_back(materials, "made no progress"),
            _ => preconditioners.fall_back(materials, "was not positive definite"),
        });
    }

    fn leave_bad_iterate(&mut self) {
        let solution = &self.engine.solution;
        if self.goal.merit(&solution.norms) > MUCH_WORSE * self.goal.merit(&solution.best_norms) {
            self.return_to_best();
        }
    }

    fn hand_over(&mut self, reason: SwitchReason) -> Outcome {
        self.end_sequence::<f32>();
        self.leave_bad_iterate();
        Outcome::Switch(reason)
    }

    fn single_down_to(&mut self, threshold: f64) -> Outcome {
        match self.verified_leg::<f32>(Aim { threshold, ..Aim::default() }) {
            None => Outcome::Over,
            Some(Pause::Reached) => self.hand_over(SwitchReason::ToleranceReached),
            Some(Pause::Broke(_)) => self.hand_over(SwitchReason::Breakdown),
            Some(_) => self.hand_over(SwitchReason::Stalled),
        }
    }

    fn single_with_refreshes(&mut self, ask: Ask<'_>) -> Outcome {
        let (mut futile, mut previous_residual) = (0, self.first_residual);
        loop {
            let best = self.goal.merit(&self.engine.solution.best_norms);
            match self.verified_leg::<f32>(Aim { refreshing: true, ..Aim::default() }) {
                None => return Outcome::Over,
                Some(Pause::Broke(_)) => return self.hand_over(SwitchReason::Breakdown),
                Some(Pause::Stalled) => return self.hand_over(SwitchReason::Stalled),
                Some(_) => {}
            }
            let norms = self.engine.solution.norms;
            if !norms.are_finite() {
                return self.hand_over(SwitchReason::Breakdown);
            }
            let (interval, gap) = self.refresh(RESTART_GAP);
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
                return self.hand_over(SwitchReason::PolicyDecision);
            }
            futile = if gap > RESTART_GAP && self.goal.merit(&norms) > 0.5 * best { futile + 1 } else { 0 };
            if futile == FUTILE_REFRESHES {
                return self.hand_over(SwitchReason::Stalled);
            }
        }
    }

    /// Restarts from the true residual for as long as that helps.
    fn double_stage(&mut self) -> Result<()> {
        if !self.in_trial {
            self.engine.leave_single_precision();
        }
        let (mut aim, mut patience, mut broke) = (Aim::default(), 4, false);
        loop {
            let (best, earlier) = (self.goal.merit(&self.engine.solution.best_norms), self.iterations());
            let Some(pause) = self.verified_leg::<f64>(aim) else { return Ok(()) };
            self.end_sequence::<f64>();
            let preconditioned = self.engine.preconditioners.is_active();
            match pause {
                Pause::Broke(Breakdown::NegativeCurvature) => {
                    refuse!(
                        Indefinite,
                        "the matrix is indefinite: iteration {} met a direction of negative curvature",
                        self.iterations() + 1
                    )
                }
                Pause::Broke(Breakdown::Preconditioner | Breakdown::Overflow) if preconditioned => {
                    self.change_preconditioner::<f64>(pause);
                    continue;
                }
                // Nothing is known of the caller's preconditioner, so it may be the singular one.
                Pause::Broke(_) if self.engine.preconditioners.kind() == PreconditionerKind::User => {
                    self.change_preconditioner::<f64>(pause);
                    continue;
                }
                Pause::Broke(_) => {
                    broke = true;
                    self.return_to_best();
                }
                _ => self.leave_bad_iterate(),
            }
            let best_norms = self.engine.solution.best_norms;
            let only_short_of_minimum = self.goal.is_met(&best_norms) && self.iterations() > earlier;
            if self.goal.merit(&best_norms) > 0.5 * best && !only_short_of_minimum {
                // Close to the goal the rounding noise may yet fall below it, and another try is short.
                patience -= match pause {
                    Pause::Broke(_) => 4,
                    _ if self.goal.distance(&best_norms) > 3.0 => 2,
                    _ => 1,
                };
            }
            if patience <= 0 || self.iterations() == earlier {
                self.return_to_best();
                let (solution, problem, goal) = self.solution();
                let rounding = solution.is_near_rounding(problem, goal);
                // A solution that ran away along the null space has a rounding error to match.
                let singular = broke || self.report.condition_estimate > Some(1e12);
                let ran_away = singular && self.goal.merit(&best_norms) > 1e-13;
                let cause = match self.engine.config.method {
                    _ if rounding && !ran_away => OUT_OF_REACH,
                    Method::Cg => INCONSISTENT,
                    _ => DIVERGED,
                };
                self.stop_short(Status::Stagnated, cause);
                return Ok(());
            }
            aim.margin = 2.0;
        }
    }
}
