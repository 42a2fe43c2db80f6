//! The iterations between two true residuals.
//!
//! A Krylov method knows only the 2-norm of its scaled running residual. The residual test needs other norms, so
//! those are looked at now and then, and in between assumed to fall with it.

use std::time::Instant;

use super::criteria::{digits, ratio};
use super::engine::Engine;
use super::norms::Norms;
use super::progress::Progress;
use super::reliable_update::{RESTART_GAP, Schedule};
use super::solution::{Correction, Problem};
use super::solve::Solve;
use crate::kernel::Real;
use crate::krylov::{Breakdown, Spectrum};
use crate::precond::Rung;
use crate::{Method, Precision};

/// Gershgorin's circles of this radius about 1 bound the condition number by 40.
const BENIGN_RADIUS: f64 = 0.95;

/// Where to stop iterating, besides at the tolerance.
#[derive(Clone, Copy)]
pub(super) struct Aim {
    /// At this 2-norm of the running residual, in the caller's units.
    pub threshold: f64,
    /// When a reliable update is due.
    pub refreshes: bool,
    /// The factor by which to overshoot the tolerance.
    pub margin: f64,
    /// Instead of the tolerance, when the residual has fallen by this factor.
    pub reduction: Option<f64>,
}

impl Default for Aim {
    fn default() -> Self {
        Self { threshold: 0.0, refreshes: false, margin: 1.0, reduction: None }
    }
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Stop {
    /// The running residual has reached the aim.
    Target,
    /// It is below anything that the true one can follow.
    Exhausted,
    RefreshDue,
    Stalled,
    Limit,
    Cancelled,
    /// Another preconditioner would finish sooner.
    NewPreconditioner,
    Broke(Breakdown),
}

impl Stop {
    /// Whether nothing speaks against going on.
    pub fn is_routine(self) -> bool {
        matches!(self, Self::Target | Self::Exhausted | Self::RefreshDue)
    }
}

/// The running norms at which something is due.
#[derive(Clone, Copy, Default)]
pub(super) struct Triggers {
    /// Where the tolerance is expected to be met.
    target: f64,
    next_look: f64,
    exhaustion: f64,
    schedule: Schedule,
    /// What a policy's probe ran into.
    pub held: Option<Stop>,
}

impl Triggers {
    /// What calls for a stop, if anything. `rows` is `Some` for CG, which can stand still for long and yet converge.
    #[inline]
    fn trouble<T: Real>(&self, progress: &Progress, aim: Aim, rows: Option<usize>) -> Option<Stop> {
        let without_low = progress.steps - progress.lowest.step;
        let is_stalled = rows.map_or(without_low > 20, |rows| {
            T::IS_SINGLE
                && (without_low > (2 * progress.lowest.step).max(1000) || progress.steps > 2000 + 5 * rows)
        });
        match () {
            () if aim.refreshes && self.schedule.is_due(progress, self.target) => Some(Stop::RefreshDue),
            () if progress.norm <= self.exhaustion || progress.is_rebounding() => Some(Stop::Exhausted),
            () => is_stalled.then_some(Stop::Stalled),
        }
    }
}

impl Solve<'_, '_> {
    /// Starts the stage from the true residual, unless it is under way.
    pub fn begin_iteration<T: Real>(&mut self) {
        let Engine { system, config, setup, stages, solution, .. } = &mut *self.engine;
        let stage = stages.of::<T>();
        if stage.progress.is_some() {
            return;
        }
        stage.prepare(config.method, setup, system, self.ranks);
        stage.start(system, self.ranks, solution.true_residual(system), setup.selection.first_review());
        let is_benign = system.analysis.radius <= BENIGN_RADIUS && system.uniform_factor().is_none();
        let (rung, learnt) =
            (setup.selection.rung(), setup.schedule.filter(|_| config.recycle && !self.is_trial));
        let mut schedule = Schedule::new(is_benign, rung != Rung::Diagonal);
        learnt.filter(|(old, _)| *old == rung).inspect(|(_, old)| schedule.inherit(old));
        self.triggers = Triggers { schedule, ..Triggers::default() };
    }

    /// Ends the stage's iteration, and keeps what it has shown of the spectrum.
    pub fn end_iteration<T: Real>(&mut self) {
        let stage = self.engine.stages.of::<T>();
        if stage.progress.take().is_some() && !self.is_trial {
            let condition = stage.spectrum().and_then(Spectrum::condition);
            self.report.condition_estimate =
                condition.into_iter().chain(self.report.condition_estimate).reduce(f64::max);
        }
    }

    /// Iterates until there is a reason to compute the true residual.
    pub fn iterate<T: Real>(&mut self, aim: Aim) -> Stop {
        self.begin_iteration::<T>();
        if let Some(stop) = self.triggers.held.take() {
            return stop;
        }
        let progress = *self.engine.stages.of::<T>().progress();
        // The true residual cannot follow below the rounding of b, nor the vectors below their range.
        let attainable = f64::EPSILON * self.criteria.rhs.in_scaled_system(&self.engine.system);
        let wanted = aim.reduction.unwrap_or(1.0).min(1e-2) * progress.peak.norm;
        self.triggers.exhaustion = attainable.min(wanted).max(1e-17 * progress.first);

        let is_fresh = progress.since_true_residual() == 0;
        let mut norms = Some(if is_fresh { self.engine.solution.norms } else { self.running_norms::<T>() });
        let rows = (self.engine.config.method == Method::Cg).then(|| self.engine.system.global_rows());
        loop {
            if norms.is_some_and(|norms| self.has_reached::<T>(&norms, aim)) {
                return Stop::Target;
            }
            let (triggers, progress) = (self.triggers, *self.engine.stages.of::<T>().progress());
            if let Some(stop) =
                triggers.trouble::<T>(&progress, aim, rows).filter(|_| progress.since_true_residual() > 0)
            {
                return stop;
            }
            if progress.is_review_due() && self.review::<T>() {
                return Stop::NewPreconditioner;
            }
            let needs_attention = |progress: &Progress| {
                progress.norm <= triggers.next_look
                    || progress.is_review_due()
                    || triggers.trouble::<T>(progress, aim, rows).is_some()
            };
            if let Some(stop) = self.steps::<T>(&needs_attention) {
                return stop;
            }
            let is_near = self.engine.stages.of::<T>().progress().norm <= triggers.next_look;
            norms = is_near.then(|| self.running_norms::<T>());
        }
    }

    /// Steps until the progress `needs_attention`, or once if there is a monitor to show that to.
    pub fn steps<T: Real>(&mut self, needs_attention: &dyn Fn(&Progress) -> bool) -> Option<Stop> {
        let (start, is_shown) = (Instant::now(), self.is_watched && !self.is_trial);
        let cap = self
            .criteria
            .stopping
            .max_iterations
            .unwrap_or_else(|| default_cap(self.engine.system.global_rows()));
        let allowed = cap.saturating_sub(self.iterations());
        if allowed == 0 {
            return Some(Stop::Limit);
        }
        let Engine { system, setup, stages, .. } = &mut *self.engine;
        let stage = stages.of::<T>();
        let earlier = stage.progress().steps;
        let last = earlier.saturating_add(if is_shown { 1 } else { allowed });
        let outcome = setup.iterating(system, self.ranks, |setting| {
            stage.step_until(setting, &|progress| progress.steps == last || needs_attention(progress))
        });
        let (iterations, seconds) = match Precision::of::<T>() {
            Precision::Single => (&mut self.report.single_iterations, &mut self.report.single_seconds),
            Precision::Double => (&mut self.report.double_iterations, &mut self.report.double_seconds),
        };
        *iterations += stage.progress().steps - earlier;
        *seconds += if self.is_trial { 0.0 } else { start.elapsed().as_secs_f64() };
        match outcome {
            Err(breakdown) => Some(Stop::Broke(breakdown)),
            Ok(()) => (is_shown && self.show_monitor::<T>().is_break()).then_some(Stop::Cancelled),
        }
    }

    /// The norms of the running residual, in the caller's units.
    pub fn running_norms<T: Real>(&mut self) -> Norms {
        let Engine { system, stages, .. } = &mut *self.engine;
        let running = stages.of::<T>().running_residual();
        Norms::of(system, (self.criteria.stopping.norm, self.ranks), None, |rows, out| {
            running(system, rows, out)
        })
    }

    /// Whether a running residual with these norms has reached the aim. If not, decides when to look again.
    pub fn has_reached<T: Real>(&mut self, norms: &Norms, aim: Aim) -> bool {
        let progress = *self.engine.stages.of::<T>().progress();
        let to_tolerance = match aim.reduction {
            Some(reduction) => ratio(progress.norm, reduction * progress.first),
            None => aim.margin * self.criteria.distance(norms),
        };
        let to_threshold = ratio(norms.two, aim.threshold);
        self.triggers.target = progress.norm / to_tolerance;
        self.triggers.next_look = progress.norm
            * (1.3 / to_tolerance.min(to_threshold)).max(if aim.refreshes { 1e-4 } else { 1e-2 });
        let has_done_minimum =
            self.iterations() >= self.criteria.stopping.min_iterations || progress.norm == 0.0;
        to_threshold <= 1.0 || (to_tolerance <= 1.0 && has_done_minimum)
    }

    /// Whether to go on with another preconditioner.
    fn review<T: Real>(&mut self) -> bool {
        let Engine { system, setup, stages, .. } = &mut *self.engine;
        let stage = stages.of::<T>();
        let digits_left =
            digits(ratio(stage.progress().lowest.norm, self.triggers.target.max(self.triggers.exhaustion)));
        let seen = stage.convergence(digits_left);
        !self.is_trial
            && setup.selecting(system, self.ranks, |selection, materials| selection.review(materials, &seen))
    }

    /// Adds the stage's correction to x and computes the true residual. If that does harm, the iteration ends.
    pub fn take_correction<T: Real>(&mut self, stop: Stop) -> Correction {
        let Engine { system, setup, stages, solution, .. } = &mut *self.engine;
        let (start, stage) = (Instant::now(), stages.of::<T>());
        if stage.progress().since_true_residual() == 0 && !matches!(stop, Stop::Broke(_)) {
            return Correction { is_taken: true, size: 0.0 };
        }
        let (b, norm) = (self.balanced_b.as_deref().unwrap_or(self.b), self.criteria.stopping.norm);
        let problem = Problem { system, ranks: self.ranks, b, norm, null_space: setup.null_space.known() };
        let correction = {
            let change = stage.correction();
            solution.correct(problem, matches!(stop, Stop::Broke(_)), &|rows, out| change(system, rows, out))
        };
        stage.clear_correction(system);
        self.report.refresh_seconds += start.elapsed().as_secs_f64();
        (self.report.error_estimate, self.report.at_rounding_floor) = (None, false);
        if !correction.is_taken {
            self.end_iteration::<T>();
        }
        correction
    }

    /// Goes on in single precision from the true residual. Returns the steps since the last one, and the gap.
    pub fn reliable_update(&mut self, stop: Stop) -> (usize, f64) {
        let Engine { system, setup, stages, solution, .. } = &mut *self.engine;
        let (start, stage) = (Instant::now(), &mut stages.single);
        let interval = stage.progress().since_true_residual();
        let gap = setup
            .iterating(system, self.ranks, |setting| stage.resume(setting, &solution.residual, RESTART_GAP));
        self.triggers.schedule.learn(stage.progress(), gap);
        setup.schedule = Some((setup.selection.rung(), self.triggers.schedule));
        if stop == Stop::Exhausted {
            // In new units.
            self.end_iteration::<f32>();
        }
        self.report.refresh_seconds += start.elapsed().as_secs_f64();
        (interval, gap)
    }
}

/// Rounding makes a small ill-conditioned system take many times its size.
pub(super) fn default_cap(rows: usize) -> usize {
    10_000 + 100 * rows.min(10_000) + rows
}
