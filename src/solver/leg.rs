//! A leg: the iterations between two true residuals.
//!
//! The methods know only the 2-norm of the scaled residual. The stopping test needs other norms,
//! so a leg looks at those now and then, and in between assumes that they all fall together.

use std::time::Instant;

use super::engine::{Engine, Stage, Work};
use super::goal::ratio;
use super::norms::Norms;
use super::run::Run;
use super::track::{Mark, Patience, Track};
use crate::host::fpu;
use crate::kernel::{Isa, dense};
use crate::krylov::Breakdown;
use crate::policy::Probe;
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
            dense::scale_back(Isa::active(), out, unit, &scale[rows.clone()], &r[rows])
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

    /// Iterates until `is_news` says so, or once if there is a monitor to show that to. The result is
    /// a pause that overrides all others.
    fn steps<T: Stage>(&mut self, refreshing: bool, is_news: impl Fn(&Track) -> bool) -> Option<Pause> {
        let (allowed, shown) =
            (self.iteration_cap().saturating_sub(self.iterations()), self.watched && !self.in_trial);
        if allowed == 0 {
            return Some(Pause::Capped);
        }
        let (earlier, track) = (self.track.steps, &mut self.track);
        let last = earlier.saturating_add(if shown { 1 } else { allowed });
        let outcome = self.engine.with_method::<T, _>(self.ranks, |setting, Work { vectors, method }| {
            let mut iterate = || loop {
                let refresh_at = if refreshing { track.refresh_at(1) } else { 0.0 };
                track.record(method.step(setting, vectors, refresh_at.max(track.expected_goal))?);
                track.refresh_is_due = track.norm <= refresh_at;
                if track.steps == last || track.refresh_is_due || is_news(track) {
                    return Ok(());
                }
            };
            let outcome = iterate();
            method.settle(setting, vectors);
            outcome
        });
        *if T::IS_SINGLE {
            &mut self.report.single_iterations
        } else {
            &mut self.report.double_iterations
        } += self.track.steps - earlier;
        if let Err(breakdown) = outcome {
            self.track.verified = false;
            return Some(Pause::Broke(breakdown));
        }
        if !shown {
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
            let patience = run.patience::<T>();
            let is_news = |track: &Track| {
                track.norm <= track.look_at || track.review(&patience).is_some() || track.review_is_due()
            };
            loop {
                if let Some(pause) = run.steps::<T>(aim.refreshing, is_news) {
                    return pause;
                }
                if run.track.refresh_is_due {
                    return Pause::RefreshDue;
                }
                if run.track.norm <= run.track.look_at {
                    let norms = run.running_norms::<T>();
                    if run.look(&norms, aim) {
                        return Pause::Reached;
                    }
                }
                if let Some(pause) = run.track.review(&patience) {
                    return pause;
                }
                if run.track.review_is_due() && run.wants_upgrade::<T>() {
                    return Pause::Upgrade;
                }
            }
        })
    }

    fn patience<T: Stage>(&mut self) -> Patience {
        let (rows, is_cg) = (self.engine.system.global_rows(), self.engine.config.method == Method::Cg);
        let without_tenfold = match self.engine.preconditioners.kind() {
            PreconditionerKind::Amg => 500,
            PreconditionerKind::Ic0 | PreconditionerKind::User => 500 + 2 * rows,
            _ => usize::MAX,
        };
        Patience {
            // CG in double precision can stand still for long and yet converge.
            without_low: (T::IS_SINGLE || !is_cg).then(|| T::work(&mut self.engine.works).method.patience()),
            grows: is_cg,
            in_all: if T::IS_SINGLE && is_cg { 2000 + 5 * rows } else { usize::MAX },
            // Single precision may be to blame, and double gets its chance first.
            without_tenfold: (without_tenfold, if T::IS_SINGLE { Pause::Stalled } else { Pause::Useless }),
            keeps_lows: !T::IS_SINGLE,
        }
    }

    fn wants_upgrade<T: Stage>(&mut self) -> bool {
        let (track, Engine { system, operators, works, preconditioners, .. }) =
            (&mut self.track, &mut *self.engine);
        let earlier = std::mem::replace(&mut track.last_review, Mark { at: track.steps, ..track.lowest });
        track.next_review = Some(track.steps + track.steps / 2);
        let observed = (track.steps - earlier.at) as f64 / (earlier.norm / track.lowest.norm).log10();
        let condition = || T::work(works).method.lanczos()?.condition();
        let digits = Self::digits(track.norm / track.expected_goal);
        preconditioners.wants_upgrade(
            (system, operators.single.as_ref()),
            self.ranks,
            (track.steps, observed, condition),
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
                run.track.held = run.steps::<f32>(false, |_| true);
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
