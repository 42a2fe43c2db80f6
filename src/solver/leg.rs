//! A leg: the iterations between two true residuals.
//!
//! The methods know only the 2-norm of the scaled residual. The stopping test needs other norms,
//! so a leg looks at those now and then, and in between assumes that they all fall together.

use std::time::Instant;

use super::engine::{Engine, Stage, Work};
use super::goal::ratio;
use super::norms::Norms;
use super::run::Run;
use super::solution::Problem;
use crate::kernel::Real;
use crate::method::{Breakdown, Setting};
use crate::parallel::fpu;
use crate::policy::Probe;
use crate::precond::auto;
use crate::{Iteration, Method, PreconditionerKind};

/// A leg starts with a residual of about this norm, far from both ends of the range of `f32`.
const START_NORM: f64 = 65536.0;
/// The residual must fall by this factor before a refresh.
const REFRESH_DROP: f64 = 0.1;
/// A refresh costs several iterations, so it waits for this many unless the drift forbids that.
const SHORTEST_INTERVAL: usize = 20;
const LONGEST_INTERVAL: usize = 200;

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

/// A residual norm in the scaled system's own units, and the iteration that reached it.
#[derive(Clone, Copy, Default)]
struct Mark {
    norm: f64,
    at: usize,
}

/// The course of the current Krylov sequence, which goes on across refreshes.
#[derive(Default)]
pub(super) struct Track {
    live: bool,
    /// What a probe ran into.
    held: Option<Pause>,
    /// The stage's vectors are in multiples of this.
    unit: f64,
    /// The running norm, in `unit`s like the next four.
    norm: f64,
    /// Since the last refresh.
    peak: f64,
    /// Where the goal is expected.
    expected_goal: f64,
    /// Where to look at the other norms next.
    look_at: f64,
    floor: f64,
    /// The drop after which the drift is expected to matter.
    deepest_drop: f64,
    steps: usize,
    since_refresh: usize,
    /// The solution holds the whole correction.
    verified: bool,
    lowest: Mark,
    last_tenfold: Mark,
    last_review: Mark,
    next_review: Option<usize>,
    /// The lowest norm at which the solution was verified.
    lowest_verified: f64,
}

impl Track {
    pub fn is_live(&self) -> bool {
        self.live
    }

    /// The running norm below which a refresh is due after the next `steps` steps.
    fn refresh_at(&self, steps: usize) -> f64 {
        let deepest = self.peak * self.deepest_drop;
        match self.since_refresh + steps {
            LONGEST_INTERVAL.. => f64::INFINITY,
            // The final check is a refresh too.
            _ if self.expected_goal > 0.25 * deepest => 0.0,
            SHORTEST_INTERVAL.. => self.peak * REFRESH_DROP,
            _ => deepest,
        }
    }

    fn record(&mut self, norm: f64) {
        (self.norm, self.peak, self.verified) = (norm, self.peak.max(norm), false);
        self.steps += 1;
        self.since_refresh += 1;
        let mark = Mark { norm: norm * self.unit, at: self.steps };
        if mark.norm < self.lowest.norm {
            self.lowest = mark;
        }
        if mark.norm < 0.1 * self.last_tenfold.norm {
            self.last_tenfold = mark;
        }
    }
}

impl Run<'_, '_, '_> {
    /// Rounds the true residual into the stage. Returns the factor between the units, and the gap.
    fn load<T: Stage>(&mut self) -> (f64, f64) {
        let start = Instant::now();
        let scaled = self.engine.solution.norms.in_scaled_system(&self.engine.system);
        let unit = (scaled / START_NORM).clamp(1e-300, 1e300).log2().round().exp2();
        let factor = if self.track.live { self.track.unit / unit } else { 0.0 };
        let Engine { system, solution, works, .. } = &mut *self.engine;
        let problem = Problem { system, ranks: self.ranks, b: self.b };
        let [norm, change] = solution.load(problem, &mut T::work(works).vectors, unit, factor);
        let attainable = f64::EPSILON * self.goal.rhs.in_scaled_system(&self.engine.system) / unit;
        let track = &mut self.track;
        (track.unit, track.norm, track.peak, track.since_refresh) = (unit, norm, norm, 0);
        track.floor = attainable.max(if T::IS_SINGLE { 1e-14 } else { 1e-22 } * norm).min(1e-2 * norm);
        self.report.refresh_seconds += start.elapsed().as_secs_f64();
        (factor, ratio(change, norm))
    }

    fn begin_sequence<T: Stage>(&mut self) {
        self.engine.prepare::<T>(self.ranks);
        self.track = Track::default();
        self.load::<T>();
        let Work { vectors, method } = T::work(&mut self.engine.works);
        method.start(vectors, self.track.norm);
        let start = Mark { norm: self.track.norm * self.track.unit, at: 0 };
        let next_review =
            self.engine.preconditioners.first_review(&self.engine.system).filter(|_| !self.in_trial);
        self.track = Track {
            live: true,
            verified: true,
            deepest_drop: 1e-2,
            lowest: start,
            last_tenfold: start,
            last_review: start,
            next_review,
            lowest_verified: start.norm,
            ..self.track
        };
    }

    /// Takes what the sequence's coefficients say about the condition number, and ends it.
    pub fn end_sequence<T: Stage>(&mut self) {
        if std::mem::take(&mut self.track.live) && !self.in_trial {
            self.note_condition::<T>();
        }
    }

    fn note_condition<T: Stage>(&mut self) {
        if let Some(condition) =
            T::work(&mut self.engine.works).method.lanczos().and_then(|lanczos| lanczos.condition())
        {
            self.report.condition_estimate =
                Some(self.report.condition_estimate.unwrap_or(0.0).max(condition));
        }
    }

    /// Adds the stage's correction to the solution, and computes the true residual. After a rebound
    /// the last step is held back, since the iterate before it is the one worth keeping.
    pub fn verify<T: Stage>(&mut self, pause: Pause) {
        if self.track.verified {
            return;
        }
        let start = Instant::now();
        let Engine { system, solution, works, .. } = &mut *self.engine;
        let Work { vectors, method } = T::work(works);
        let problem = Problem { system, ranks: self.ranks, b: self.b };
        self.track.verified = pause != Pause::Rebound || method.pending().is_none();
        let pending = method.pending().filter(|_| self.track.verified);
        solution.absorb(problem, &mut self.goal, (&mut vectors.x, pending), self.track.unit);
        if self.track.verified {
            method.rebase(vectors);
        }
        self.track.lowest_verified = self.track.lowest_verified.min(self.track.lowest.norm);
        self.report.refresh_seconds += start.elapsed().as_secs_f64();
    }

    /// Replaces the running residual by the true one, keeping the search direction unless the gap
    /// exceeds `restart_gap`. Returns the iterations since the last refresh, and the gap.
    pub fn refresh(&mut self, restart_gap: f64) -> (usize, f64) {
        let (interval, peak) = (self.track.since_refresh, self.track.peak);
        let (factor, gap) = self.load::<f32>();
        // The error of an interval is a fixed share of its peak, which bounds the next one's drop.
        let drift = gap * self.track.norm / (peak * factor);
        let tolerable_gap = if self.engine.preconditioners.is_active() { 2e-2 } else { 1e-3 };
        self.track.deepest_drop =
            if drift.is_nan() { REFRESH_DROP } else { (drift / tolerable_gap).clamp(1e-4, REFRESH_DROP) };
        if gap <= restart_gap {
            let norm = self.track.norm;
            self.with_method::<f32, _>(|setting, Work { vectors, method }| {
                method.resume(setting, vectors, norm, factor)
            });
        } else {
            self.note_condition::<f32>();
            let Work { vectors, method } = f32::work(&mut self.engine.works);
            method.start(vectors, self.track.norm);
        }
        (interval, if gap.is_nan() { f64::INFINITY } else { gap })
    }

    fn with_method<T: Stage, R>(&mut self, work: impl FnOnce(&mut Setting<'_, T>, &mut Work<T>) -> R) -> R {
        let (Engine { system, operators, works, preconditioners, .. }, ranks) =
            (&mut *self.engine, self.ranks);
        let operator = T::operator(operators).expect("the stage was prepared");
        let preconditioner = preconditioners.lend(system, operators.single.as_ref(), ranks);
        fpu::flushing(|| work(&mut Setting { ranks, system, operator, preconditioner }, T::work(works)))
    }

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

    /// Throws a probe away, and books its iterations as a trial's.
    pub fn discard_probe(&mut self) {
        if self.track.live {
            f32::work(&mut self.engine.works).vectors.x.fill(f32::ZERO);
            self.report.single_iterations -= self.track.steps;
            self.report.trial_single_iterations += self.track.steps;
            self.track = Track::default();
        }
    }
}
