//! Finds how much error a residual can hide, by solving a system whose error can be seen.
//!
//! CG's coefficients know only the modes that it has met, and b may have next to nothing of those that matter: the
//! level of a layer behind a seal, or the motion of two tied nodes. So the solver also solves A·e = 0 from a start
//! that has a share of every such mode. Once all of e is gone, the iteration has met them all.

use super::criteria::digits;
use super::engine::Engine;
use super::iterate::default_cap;
use super::norms::{Norms, largest};
use super::progress::Progress;
use super::solve::Solve;
use super::stage::{Residual, Stage};
use crate::host::Buffer;
use crate::kernel::{Isa, Real, dense};
use crate::krylov::Breakdown;
use crate::precond::{Fault, Rung};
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
        let start = std::time::Instant::now();
        let outcome = match self.calibrate_in::<T>() {
            Err(Fault::Unbounded) if T::IS_SINGLE => self.calibrate_in::<f64>(),
            outcome => outcome,
        };
        log::debug!("{outcome:?} after {} steps, {:.1?}", self.report.check_iterations, start.elapsed());
        outcome
    }

    fn calibrate_in<T: Real>(&mut self) -> Result<Calibration, Fault> {
        let (ranks, isa) = (self.ranks, Isa::active());
        let has_plateaus = self.engine.setup.null_space.known().is_none() && self.is_like_a_laplacian();
        let Engine { system, setup, solution, .. } = &mut *self.engine;
        let mut stage = Stage::<T>::default();
        let (zeros, mut work) = (Buffer::zeroed(system.len()), std::mem::take(&mut setup.scratch));
        work.ensure_len(system.len());
        stage.prepare(Method::Cg, setup, system, ranks);

        let (error, first_row) = (solution.spare(), system.intake.halo.ownership().own().start);
        system.partition().for_each(&mut **error, |rows, error| {
            let start = |row: usize| if has_plateaus { 1.0 } else { probe(first_row + row as u64) };
            rows.clone().zip(&mut *error).for_each(|(row, error)| *error = start(row));
            system.clear_fixed_rows(rows, error);
        });
        setup.null_space.known().inspect(|null_space| null_space.remove_from(ranks, error));
        let first = largest(system, ranks, &|rows, out| out.copy_from_slice(&error[rows]));
        let goal = REMAINDER[usize::from(!has_plateaus)] * first;

        let mut found = Calibration { amplification: 0.0, ..Calibration::assumed(setup.selection.rung()) };
        let (mut first_round, mut last_norm, mut steps) = (found, f64::INFINITY, 0);
        let mut fault = Fault::Unbounded;
        for round in 0..MOST_ROUNDS {
            system.intake.halo.complete(ranks, error);
            let residual = |rows, r: &mut [f64]| system.residual(rows, error, &zeros, r);
            let norm =
                Norms::of(system, (Norm::Two, ranks), Some(&mut work), residual).in_scaled_system(system);
            if norm == 0.0 || (round > 0 && is_null_vector(system, ranks, error, &work)) {
                fault = Fault::Singular;
                break;
            }
            if norm >= 0.1 * last_norm {
                break;
            }
            last_norm = norm;
            stage.start(system, ranks, Residual { entries: &work, norm }, 8);

            // Iterates until the error is gone or the running residual has lost touch.
            let (deepest, mut next_look) =
                (DEPTH[usize::from(!T::IS_SINGLE)] * norm, goal / first * 3.0 * norm);
            let (outcome, left) = loop {
                let pause =
                    |progress: &Progress| progress.norm <= next_look.max(deepest) || progress.is_review_due();
                let earlier = stage.progress().steps;
                let outcome = setup.iterating(system, ranks, |setting| stage.advance(setting, &pause));
                steps += stage.progress().steps - earlier;
                self.report.check_iterations += stage.progress().steps - earlier;
                let change = stage.correction();
                system.partition().for_each(&mut *work, |rows, out| {
                    change(system, rows.clone(), out);
                    dense::blend(isa, out, 1.0, 1.0, &error[rows]);
                });
                drop(change);
                setup.null_space.known().inspect(|null_space| null_space.remove_from(ranks, &mut work));
                let left = largest(system, ranks, &|rows, out| out.copy_from_slice(&work[rows]));
                let progress = *stage.progress();
                if outcome.is_err() || left <= goal || progress.norm <= deepest {
                    break (outcome, left);
                }
                next_look = progress.norm * (1.5 * goal / left).min(0.9);
                if progress.is_review_due() {
                    let seen = stage.convergence(digits(left / goal));
                    let is_stalled = T::IS_SINGLE && seen.since_last_digit > 2000;
                    if is_stalled || steps > default_cap(system.global_rows()) {
                        return Err(Fault::Unbounded);
                    }
                    if !self.is_trial
                        && setup.selecting(system, ranks, |selection, materials| {
                            selection.review(materials, &seen)
                        })
                    {
                        return Err(Fault::NoProgress);
                    }
                }
            };
            let spectrum = stage.spectrum().expect("CG knows its spectrum");
            found.amplification = found.amplification.max(spectrum.amplification());
            found.condition = found.condition.max(spectrum.condition().unwrap_or(1.0));
            if left <= goal {
                setup.scratch = work;
                return Ok(found);
            }
            first_round = if round == 0 { found } else { first_round };
            match outcome {
                Err(Breakdown::NegativeCurvature) if !T::IS_SINGLE => fault = Fault::Singular,
                Err(Breakdown::Preconditioner) if !T::IS_SINGLE => fault = Fault::NotDefinite,
                _ if left.is_finite() => {
                    system.partition().copy(&work, error);
                    stage.clear_correction(system);
                    continue;
                }
                _ => {}
            }
            break;
        }
        if fault == Fault::Singular
            && self.engine.setup.null_space.is_searched()
            && self.may_be_truly_singular()
        {
            return Ok(Calibration {
                met_null_vector: true,
                amplification: first_round.amplification.max(1.0),
                ..first_round
            });
        }
        Err(fault)
    }
}

/// Whether the energy of `error`, whose residual is `residual`, is lost in rounding. Collective.
fn is_null_vector(
    system: &crate::matrix::System<'_>,
    ranks: &crate::parallel::Ranks,
    error: &[f64],
    residual: &[f64],
) -> bool {
    let scale = &system.analysis.scale;
    let [energy, mass] = ranks.sum(system.partition().sum((), |rows, ()| {
        let free = rows.filter(|&row| scale[row] > 0.0);
        let terms = free.map(|row| [-error[row] * residual[row], (error[row] / scale[row]).powi(2)]);
        terms.fold([0.0; 2], |sums, terms| [sums[0] + terms[0], sums[1] + terms[1]])
    }));
    system.analysis.sign * energy <= 2.0 * f64::EPSILON * mass
}
