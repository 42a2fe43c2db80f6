//! A leg: the iterations between two true residuals.
//!
//! The methods know only the 2-norm of the scaled residual. The stopping test needs other norms,
//! so a leg looks at those now and then, and in between assumes that they all fall together.

use std::time::Instant;

use super::engine::{Engine, Stage, Work};
use super::goal::ratio;
use super::norms::Norms;
use super::run::Run;
use super::track::Mark;
use crate::method::Breakdown;
use crate::parallel::fpu;
use crate::policy::Probe;
use crate::precond::auto;
use crate::{Iteration, Method, PreconditionerKind};

/// Where a leg ends, besides at the goal.
#[derive(Clone, Copy)]
pub(super) struct Aim {
    /// At this 2-norm of the running residual.
    pub threshold: f64,
    /// When a refresh is due.
    pub refreshing: bool,
    /// The factor by which to overshoot the goal.
    pub margin: f64,
}

impl Default for Aim {
    fn default() -> Self {
        Self { threshold: 0.0, refreshing: false, margin: 1.0 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Pause {
    /// The running residual meets the goal or the threshold.
    Reached,
    /// The running residual is below anything that the true one can follow.
    Exhausted,
    RefreshDue,
    /// The residual is rising from a low that is worth keeping.
    Rebound,
    Stalled,
    Capped,
    Cancelled,
    /// Multigrid would finish sooner.
    Upgrade,
    /// The preconditioner is getting nowhere.
    Useless,
    Broke(Breakdown),
}

impl Run<'_, '_, '_> {
    /// The norms of the running residual, in the caller's units.
    fn running_norms<T: Stage>(&mut self) -> Norms {
        let Engine { system, works, .. } = &mut *self.engine;
        let (r, scale, unit) = (&T::work(works).vectors.r, system.scale(), self.track.unit);
        Norms::of(system, (self.goal.stopping.norm, self.ranks), None, |rows, out| {
            for ((out, r), &scale) in out.iter_mut().zip(&r[rows.clone()]).zip(&scale[rows]) {
                *out = if scale > 0.0 { unit * r.wide() / scale } else { 0.0 };
            }
        })
    }

    /// Whether a residual with these norms ends the leg. If not, decides when to look again.
    fn look(&mut self, norms: &Norms, aim: Aim) -> bool {
        let (to_goal, to_threshold) =
            (aim.margin * self.goal.distance(norms), ratio(norms.two, aim.threshold));
        self.track.expected_goal = self.track.norm / to_goal;
        self.track.look_at =
            self.track.norm * (1.3 / to_goal.min(to_threshold)).max(if aim.refreshing { 1e-4 } else { 1e-2 });
        to_threshold <= 1.0 || (to_goal <= 1.0 && self.iterations() >= self.goal.stopping.min_iterations)
    }

    /// One iteration, counted and shown to the monitor.
    fn step<T: Stage>(&mut self, pause_at: f64) -> Option<Pause> {
        if self.iterations() >= self.iteration_cap() {
            return Some(Pause::Capped);
        }
        match self
            .with_method::<T, _>(|setting, Work { vectors, method }| method.step(setting, vectors, pause_at))
        {
            Ok(norm) => self.track.record(norm),
            Err(breakdown) => {
                self.track.verified = false;
                return Some(Pause::Broke(breakdown));
            }
        }
        *if T::IS_SINGLE {
            &mut self.report.single_iterations
        } else {
            &mut self.report.double_iterations
        } += 1;
        if !self.watched || self.in_trial {
            return None;
        }
        let residual = self.running_norms::<T>().plain;
        let iteration = Iteration {
            number: self.iterations(),
            precision: T::PRECISION,
            residual,
            relative_residual: ratio(residual, self.goal.rhs.plain),
            refreshes: self.report.refreshes,
        };
        let cancelled =
            self.monitor.as_mut().is_some_and(|monitor| fpu::as_host(|| monitor(&iteration)).is_break());
        self.ranks.any(cancelled).then_some(Pause::Cancelled)
    }

    /// Runs `work` and books its time to the stage.
    fn timed<T: Stage, R>(&mut self, work: impl FnOnce(&mut Self) -> R) -> R {
        if !self.track.live {
            self.begin_sequence::<T>();
        }
        let start = Instant::now();
        let result = work(self);
        *if T::IS_SINGLE { &mut self.report.single_seconds } else { &mut self.report.double_seconds } +=
            start.elapsed().as_secs_f64();
        result
    }

    /// Iterates until there is a reason to compute the true residual.
    pub fn leg<T: Stage>(&mut self, aim: Aim) -> Pause {
        self.timed::<T, _>(|run| {
            if let Some(pause) = run.track.held.take() {
                return pause;
            }
            let fresh = run.track.since_refresh == 0;
            let norms = if fresh { run.engine.solution.norms } else { run.running_norms::<T>() };
            if run.look(&norms, aim) {
                return Pause::Reached;
            }
            loop {
                let refresh_at = if aim.refreshing { run.track.refresh_at(1) } else { 0.0 };
                if let Some(pause) = run.step::<T>(refresh_at.max(run.track.expected_goal)) {
                    return pause;
                }
                if run.track.norm <= refresh_at {
                    return Pause::RefreshDue;
                }
                if run.track.norm <= run.track.look_at {
                    let norms = run.running_norms::<T>();
                    if run.look(&norms, aim) {
                        return Pause::Reached;
                    }
                }
                if let Some(pause) = run.review::<T>() {
                    return pause;
                }
            }
        })
    }

    /// Judges the progress so far.
    fn review<T: Stage>(&mut self) -> Option<Pause> {
        let (track, rows) = (&self.track, self.engine.system.global_rows());
        if track.norm <= track.floor {
            return Some(Pause::Exhausted);
        }
        let patience = T::work(&mut self.engine.works).method.patience();
        let is_cg = self.engine.config.method == Method::Cg;
        let stalled =
            track.steps - track.lowest.at > if is_cg { patience.max(2 * track.lowest.at) } else { patience };
        // CG in double precision can stand still for long and yet converge.
        if (stalled && (T::IS_SINGLE || !is_cg)) || (T::IS_SINGLE && is_cg && track.steps > 2000 + 5 * rows) {
            return Some(Pause::Stalled);
        }
        let allowance = match self.engine.preconditioners.kind() {
            PreconditionerKind::Amg => 500,
            PreconditionerKind::Ic0 | PreconditionerKind::User => 500 + 2 * rows,
            _ => usize::MAX,
        };
        if track.steps - track.last_tenfold.at > allowance {
            // Single precision may be to blame, and double gets its chance first.
            return Some(if T::IS_SINGLE { Pause::Stalled } else { Pause::Useless });
        }
        if !T::IS_SINGLE
            && track.lowest.norm < 0.1 * track.lowest_verified
            && track.norm * track.unit > 2.0 * track.lowest.norm
        {
            return Some(Pause::Rebound);
        }
        (track.next_review.is_some_and(|due| due <= track.steps) && self.wants_upgrade::<T>())
            .then_some(Pause::Upgrade)
    }

    fn wants_upgrade<T: Stage>(&mut self) -> bool {
        let (track, Engine { system, operators, works, preconditioners, .. }) =
            (&mut self.track, &mut *self.engine);
        let earlier = std::mem::replace(&mut track.last_review, Mark { at: track.steps, ..track.lowest });
        track.next_review = Some(track.steps + track.steps / 2);
        // The recent rate is too gloomy on a plateau, and the condition number too gloomy with outliers.
        let observed = (track.steps - earlier.at) as f64 / (earlier.norm / track.lowest.norm).log10();
        let bound = T::work(works)
            .method
            .lanczos()
            .and_then(|lanczos| lanczos.condition())
            .map_or(0.0, auto::per_digit);
        let digits = Self::digits(track.norm / track.expected_goal);
        preconditioners.wants_upgrade(
            (system, operators.single.as_ref()),
            self.ranks,
            observed.min(bound),
            digits,
        )
    }

    /// Starts or continues the single-precision stage for some iterations.
    pub fn probe(&mut self, iterations: usize) -> Probe {
        self.timed::<f32, _>(|run| {
            let (first, mut total) = (run.iterations(), 0.0);
            let mut previous = run.running_norms::<f32>().two;
            while run.iterations() - first < iterations && run.track.held.is_none() {
                let before = run.iterations();
                run.track.held = run.step::<f32>(0.0);
                if run.iterations() > before {
                    let norms = run.running_norms::<f32>();
                    total += ratio(norms.two, std::mem::replace(&mut previous, norms.two));
                    let ended = run.look(&norms, Aim::default()) || run.track.norm <= run.track.floor;
                    run.track.held = run.track.held.or(ended.then_some(Pause::Reached));
                }
            }
            let iterations = run.iterations() - first;
            Probe { iterations, mean_decay: if iterations == 0 { 1.0 } else { total / iterations as f64 } }
        })
    }
}
