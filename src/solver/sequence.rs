//! A Krylov sequence: how it starts from the true residual, is refreshed, and gives its correction back.

use std::time::Instant;

use super::engine::{Engine, Stage, Work};
use super::goal::ratio;
use super::leg::Pause;
use super::run::Run;
use super::solution::Problem;
use super::track::{Mark, REFRESH_DROP, Track};
use crate::kernel::Real;

/// A true residual is scaled to about this norm, far from both ends of the range of `f32`.
const START_NORM: f64 = 65536.0;
/// The fall of the residual before the first refresh, which measures the drift.
const FIRST_DROP: f64 = 1e-2;
/// The most that it may fall between refreshes: in general, and for a well-conditioned matrix.
const DEEPEST_DROP: [f64; 2] = [1e-4, 1e-5];
/// Gershgorin's circles of this radius about 1 bound the condition number by 40.
const BENIGN_RADIUS: f64 = 0.95;

impl Run<'_, '_, '_> {
    /// Whether the drift is known to be small, and a gap to cost next to no iterations.
    fn is_well_conditioned(&self) -> bool {
        let system = &self.engine.system;
        system.analysis.radius <= BENIGN_RADIUS && system.uniform_factor().is_none()
    }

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

    pub fn begin_sequence<T: Stage>(&mut self) {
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
            deepest_drop: if self.is_well_conditioned() { DEEPEST_DROP[1] } else { FIRST_DROP },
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
        let benign = self.is_well_conditioned();
        let tolerable_gap = if benign || self.engine.preconditioners.is_active() { 2e-2 } else { 1e-3 };
        let deepest = DEEPEST_DROP[usize::from(benign)];
        self.track.deepest_drop =
            if drift.is_nan() { REFRESH_DROP } else { (drift / tolerable_gap).clamp(deepest, REFRESH_DROP) };
        if gap <= restart_gap {
            let norm = self.track.norm;
            self.engine.with_method::<f32, _>(self.ranks, |setting, Work { vectors, method }| {
                method.resume(setting, vectors, norm, factor)
            });
        } else {
            self.note_condition::<f32>();
            let Work { vectors, method } = f32::work(&mut self.engine.works);
            method.start(vectors, self.track.norm);
        }
        (interval, if gap.is_nan() { f64::INFINITY } else { gap })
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
