//! Finds how much error a residual can hide, by solving a system whose error can be seen.
//!
//! CG's coefficients know only the modes that it has met, and b may have next to nothing of those that matter: the
//! level of a layer behind a seal, or the motion of two tied nodes. So the solver also solves A·e = 0 from a start
//! that has a share of every such mode. Once all of e is gone, the iteration has met them all.

use std::ops::Range;

use super::criteria::digits;
use super::engine::Engine;
use super::iterate::default_cap;
use super::norms::{Norms, largest};
use super::progress::Progress;
use super::setup::Setup;
use super::solve::Solve;
use super::stage::{Residual, Stage};
use crate::kernel::{Isa, Real, dense};
use crate::krylov::Breakdown;
use crate::matrix::System;
use crate::parallel::{Ranks, with_scratch};
use crate::precond::{Fault, Materials, Rung, Selection};
use crate::{Method, Norm};

/// What may be left of the start: if every slow mode is a plateau, which has a full share of a constant, and in general.
const REMAINDER: [f64; 2] = [0.2, 0.01];
/// The fall of the running residual after which it is computed anew, in single and in double precision.
const DEPTH: [f64; 2] = [1e-4, 1e-8];
const MOST_ROUNDS: usize = 12;
/// A calibration serves until the values may have changed by this factor, which can hide no more than as much error.
const MOST_DRIFT: f64 = 10.0;

/// What is known of M⁻¹·A.
#[derive(Clone, Copy, Debug)]
pub(super) struct Calibration {
    pub rung: Rung,
    /// The reciprocal of the least eigenvalue.
    pub amplification: f64,
    pub condition: f64,
    /// The factor by which values may have changed since.
    pub drift: f64,
    /// The matrix has a null vector that is not in its known null space, and errors along it are not counted.
    pub met_null_vector: bool,
    /// A bound on ‖A⁻¹·D‖ in the max-norm.
    pub inverse_norm: Option<f64>,
}

impl Calibration {
    /// For a preconditioner that hides nothing.
    pub fn assumed(rung: Rung) -> Self {
        Self {
            rung,
            amplification: 1.0,
            condition: 1.0,
            drift: 1.0,
            met_null_vector: false,
            inverse_norm: None,
        }
    }

    /// What is left of it after the values have changed by the factor `drift`.
    pub fn after(self, drift: f64) -> Option<Self> {
        let (inverse_norm, drift) = (None, self.drift * drift);
        (drift <= MOST_DRIFT && !self.met_null_vector).then_some(Self { drift, inverse_norm, ..self })
    }
}

/// A number in [0, 1) that depends on nothing but `seed`.
#[inline]
pub(super) fn uniform(seed: u64) -> f64 {
    let mixed = (seed as u32).wrapping_add(1).wrapping_mul(0x9e37_79b9);
    f64::from(((mixed ^ mixed >> 15).wrapping_mul(0x85eb_ca6b) >> 8) as i32) / f64::from(1 << 24)
}

/// A positive vector that varies from row to row and over stretches of every length.
pub(super) fn probe(row: u64) -> f64 {
    let stretches = [4, 8, 12, 16].map(|shift| uniform((row >> shift) + (shift << 24)));
    0.5 + 1.5 * uniform(row) + 0.5 * stretches.iter().sum::<f64>()
}

impl Solve<'_, '_> {
    /// Tries `T`, and then double precision. Collective.
    pub fn calibrate<T: Real>(&mut self) -> Result<Calibration, Fault> {
        let outcome = match self.calibrate_in::<T>() {
            Err(Fault::Unbounded) if T::IS_SINGLE => self.calibrate_in::<f64>(),
            outcome => outcome,
        };
        log::debug!("{outcome:?} after {} steps", self.report.check_iterations);
        outcome
    }

    fn calibrate_in<T: Real>(&mut self) -> Result<Calibration, Fault> {
        let has_plateaus = self.engine.setup.null_space.known().is_none() && self.is_like_a_laplacian();
        // Under a preconditioner the solve loses little by a restart, and lends its vectors.
        let lends = self.engine.setup.selection.rung() != Rung::Diagonal;
        if lends {
            self.end_iteration::<T>();
        }
        let (Engine { system, setup, solution, stages, .. }, mut own) =
            (&mut *self.engine, Stage::<T>::default());
        let stage = if lends { stages.of::<T>() } else { &mut own };
        let mut left = std::mem::take(&mut setup.scratch);
        left.ensure_len(left.len().max(system.len()));
        stage.prepare(Method::Cg, setup, system, self.ranks);
        let mut removal = Removal {
            system,
            ranks: self.ranks,
            setup,
            stage,
            error: solution.spare(),
            left: &mut left[..system.len()],
            steps: &mut self.report.check_iterations,
            may_change_course: !self.is_trial,
        };
        let (outcome, first_round) = removal.run(has_plateaus);
        self.engine.setup.scratch = left;
        match outcome {
            Err(Fault::Singular)
                if self.engine.setup.null_space.is_searched() && self.may_be_truly_singular() =>
            {
                Ok(Calibration { met_null_vector: true, ..first_round })
            }
            outcome => outcome,
        }
    }
}

/// The solve of A·e = 0. All methods are collective.
struct Removal<'r, 'a, T: Real> {
    system: &'r System<'a>,
    ranks: &'r Ranks,
    setup: &'r mut Setup,
    stage: &'r mut Stage<T>,
    /// At the start of a round, with ghosts.
    error: &'r mut [f64],
    /// Its residual, and then what the round has left of it.
    left: &'r mut [f64],
    steps: &'r mut usize,
    may_change_course: bool,
}

impl<T: Real> Removal<'_, '_, T> {
    /// Restarts from what is left for as long as that helps. Also returns what the first round alone has found.
    fn run(&mut self, has_plateaus: bool) -> (Result<Calibration, Fault>, Calibration) {
        let (system, share) = (self.system, REMAINDER[usize::from(!has_plateaus)]);
        let first_row = system.intake.halo.ownership().own().start;
        system.partition().for_each(&mut *self.error, |rows, error| {
            let start = |row: usize| if has_plateaus { 1.0 } else { probe(first_row + row as u64) };
            rows.clone().zip(&mut *error).for_each(|(row, error)| *error = start(row));
            system.clear_fixed_rows(rows, error);
        });
        let goal =
            share * if has_plateaus { 1.0 } else { visible_size(system, self.setup, self.ranks, self.error) };

        let mut first_round = Calibration::assumed(self.setup.selection.rung());
        let (mut found, mut last_norm) = (Calibration { amplification: 0.0, ..first_round }, f64::INFINITY);
        for round in 0..MOST_ROUNDS {
            let norm = self.evaluate();
            if norm == 0.0 || (round > 0 && self.has_no_energy()) {
                return (Err(Fault::Singular), first_round);
            }
            if norm >= 0.1 * last_norm {
                break;
            }
            last_norm = norm;
            self.stage.start(system, self.ranks, Residual { entries: self.left, norm }, 8);
            let outcome = self.iterate(goal, 3.0 * share * norm);
            self.stage.clear_correction(system);
            self.stage.progress = None;
            let spectrum = self.stage.spectrum().expect("CG knows its spectrum");
            found.amplification = found.amplification.max(spectrum.amplification());
            found.condition = found.condition.max(spectrum.condition().unwrap_or(1.0));
            if round == 0 && found.amplification > 0.0 {
                first_round = found;
            }
            match outcome {
                Ok(size) if size <= goal => return (Ok(found), first_round),
                Ok(_) => system.partition().copy(self.left, self.error),
                Err(fault) => return (Err(fault), first_round),
            }
        }
        (Err(Fault::Unbounded), first_round)
    }

    /// Writes the residual of `error` into `left`, and returns its norm in the scaled system.
    fn evaluate(&mut self) -> f64 {
        let system = self.system;
        system.intake.halo.complete(self.ranks, self.error);
        let error = &*self.error;
        let residual = |rows: Range<usize>, r: &mut [f64]| {
            with_scratch(rows.len(), |zeros| system.residual(rows, error, zeros, r))
        };
        Norms::of(system, (Norm::Two, self.ranks), Some(self.left), residual).in_scaled_system(system)
    }

    /// Whether the energy of `error` is lost in rounding. Its residual must be in `left`.
    fn has_no_energy(&self) -> bool {
        let (error, residual, scale) = (&*self.error, &*self.left, &self.system.analysis.scale);
        let [energy, mass] = self.ranks.sum(self.system.partition().sum((), |rows, ()| {
            let free = rows.filter(|&row| scale[row] > 0.0);
            let terms = free.map(|row| [-error[row] * residual[row], (error[row] / scale[row]).powi(2)]);
            terms.fold([0.0; 2], |sums, terms| [sums[0] + terms[0], sums[1] + terms[1]])
        }));
        self.system.analysis.sign * energy <= 2.0 * f64::EPSILON * mass
    }

    /// Iterates until the error is down to `goal` or the running residual has lost touch, and returns the size of
    /// what is `left`. That is first looked at when the running norm is down to `next_look`.
    fn iterate(&mut self, goal: f64, mut next_look: f64) -> Result<f64, Fault> {
        let Self { system, ranks, setup, stage, error, left, .. } = self;
        let (system, ranks, error) = (*system, *ranks, &**error);
        let deepest = DEPTH[usize::from(!T::IS_SINGLE)] * stage.progress().first;
        loop {
            let pause =
                |progress: &Progress| progress.norm <= next_look.max(deepest) || progress.is_review_due();
            let earlier = stage.progress().steps;
            let outcome = setup.iterating(system, ranks, |setting| stage.step_until(setting, &pause));
            let progress = *stage.progress();
            *self.steps += progress.steps - earlier;
            let change = stage.correction();
            system.partition().for_each(&mut **left, move |rows, out| {
                change(system, rows.clone(), out);
                dense::blend(Isa::active(), out, 1.0, 1.0, &error[rows]);
            });
            let size = visible_size(system, setup, ranks, left);
            match outcome {
                _ if size <= goal => return Ok(size),
                Err(Breakdown::NegativeCurvature) if !T::IS_SINGLE => return Err(Fault::Singular),
                Err(Breakdown::Preconditioner) if !T::IS_SINGLE => return Err(Fault::NotDefinite),
                _ if size.is_infinite() => return Err(Fault::Unbounded),
                _ if outcome.is_err() || progress.norm <= deepest => return Ok(size),
                _ => next_look = progress.norm * (1.5 * goal / size).min(0.9),
            }
            if progress.is_review_due() {
                let seen = stage.convergence(digits(size / goal));
                if (T::IS_SINGLE && seen.since_last_digit > 2000)
                    || *self.steps > default_cap(system.global_rows())
                {
                    return Err(Fault::Unbounded);
                }
                let review = |selection: &mut Selection, materials: &mut Materials<'_>| {
                    selection.review(materials, &seen)
                };
                if self.may_change_course && setup.selecting(system, ranks, review) {
                    return Err(Fault::NoProgress);
                }
            }
        }
    }
}

/// Takes the known null space out of `error`, and returns the max-norm of the rest. Collective.
fn visible_size(system: &System<'_>, setup: &Setup, ranks: &Ranks, error: &mut [f64]) -> f64 {
    setup.null_space.known().inspect(|null_space| null_space.remove_from(ranks, error));
    largest(system, ranks, &|rows, out| out.copy_from_slice(&error[rows]))
}
