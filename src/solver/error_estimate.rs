//! Estimates the max-norm of the error A⁻¹·r from the true residual r.
//!
//! With M the preconditioner, the error is (M⁻¹·A)⁻¹ times M⁻¹·r. The second factor is computed, and the first is
//! as large as a [calibration](super::calibration) has found it.

use std::ops::Range;

use super::calibration::{Calibration, probe, uniform};
use super::criteria::ratio;
use super::engine::Engine;
use super::iterate::{Aim, Stop};
use super::norms::{Fill, largest};
use super::setup::Setup;
use super::solution::Sizes;
use super::solve::Solve;
use crate::kernel::{Isa, Real, dense};
use crate::matrix::System;
use crate::parallel::{Ranks, with_scratch};
use crate::precond::{Fault, Rung};

/// Where the diagonal dominates by this share, Varah's bound is sharp enough to need no calibration.
const AMPLE_DOMINANCE: f64 = 0.01;
/// For what a calibration's few steps miss.
const SAFETY: f64 = 1.3;
/// The most credit for the residual lying away from the least eigenvalue.
const MOST_CREDIT: f64 = 4.0;

/// In the max-norm and the caller's units.
#[derive(Clone, Copy, Debug)]
pub(super) struct Estimate {
    /// The error is hardly larger than this …
    pub bound: f64,
    /// … or smaller than this.
    pub least: f64,
}

impl Solve<'_, '_> {
    /// Does no more work once the bound is `good_enough`, and puts it into the report. Collective.
    pub fn estimate_error<T: Real>(&mut self, sizes: Sizes, good_enough: f64) -> Result<Estimate, Fault> {
        let (Engine { system, setup, solution, .. }, ranks) = (&*self.engine, self.ranks);
        // A bound on ‖A⁻¹·D‖ in the max-norm: Varah's for a dominant diagonal, or one that a factor has given.
        let dominance = system.analysis.dominance - 16.0 * f64::EPSILON;
        let known = self.calibration().and_then(|calibration| calibration.inverse_norm);
        let mut estimate = Estimate { bound: f64::INFINITY, least: 0.0 };
        if let Some(inverse_norm) =
            known.into_iter().chain((dominance > 0.0).then(|| dominance.recip())).reduce(f64::min)
        {
            let scale = &system.analysis.scale;
            let over_diagonal = |rows: Range<usize>, out: &mut [f64]| {
                let pairs = solution.residual[rows.clone()].iter().zip(&scale[rows]);
                out.iter_mut().zip(pairs).for_each(|(out, (r, scale))| *out = r * scale * scale);
            };
            estimate.bound =
                inverse_norm * (largest(system, ranks, &over_diagonal) + 4.0 * f64::EPSILON * sizes.solution);
        }
        let needs_no_more = dominance >= AMPLE_DOMINANCE && setup.selection.rung() == Rung::Diagonal;
        if estimate.bound > good_enough && !needs_no_more {
            let amplification = self.amplification::<T>()?;
            let is_direct = self.engine.setup.selection.factorisation().is_some();
            let least = if is_direct {
                self.preconditioned_residual::<f64>()
            } else {
                self.preconditioned_residual::<T>()
            };
            let bound = SAFETY * amplification * least;
            estimate = Estimate { bound: if bound < estimate.bound { bound } else { estimate.bound }, least };
            if is_direct {
                self.measure_inverse_norm(amplification);
            }
        }
        log::debug!("{estimate:?} for {sizes:?}");
        self.report.error_estimate = Some(ratio(estimate.bound, sizes.solution));
        Ok(estimate)
    }

    /// The calibration of the preconditioner in use, if it has one.
    pub fn calibration(&self) -> Option<Calibration> {
        let setup = &self.engine.setup;
        setup.calibration.filter(|calibration| calibration.rung == setup.selection.rung())
    }

    /// About the condition number of M⁻¹·A.
    pub fn condition(&self) -> f64 {
        let calibrated =
            self.calibration().map_or(2.0 / AMPLE_DOMINANCE, |calibration| calibration.condition);
        calibrated.max(self.report.condition_estimate.unwrap_or(0.0))
    }

    /// About the norm of (M⁻¹·A)⁻¹.
    fn amplification<T: Real>(&mut self) -> Result<f64, Fault> {
        if self.has_unexplained_pivots() && !self.may_be_truly_singular() {
            return Err(Fault::Singular);
        }
        // The solve has often taken more steps than the calibration, and come closer to the least eigenvalue.
        let has_stepped = self.iterations() > self.taken_over_at.0;
        let Engine { system, setup, stages, solution, .. } = &mut *self.engine;
        let (stage, true_norm) = (stages.of::<T>(), solution.norms.in_scaled_system(system));
        let own = stage.spectrum().zip(stage.progress).filter(|_| has_stepped);
        let seen = own.map_or(0.0, |(spectrum, _)| spectrum.amplification());
        // Gauss–Radau quadrature limits the share of the slowest modes in CG's residual (Meurant and Tichý, 2019).
        let in_touch = own.filter(|(_, progress)| true_norm < 1.1 * progress.norm);
        let credit = in_touch.map_or(1.0, |(spectrum, _)| spectrum.growth().sqrt().clamp(1.0, MOST_CREDIT));

        let (rung, is_exact) = (setup.selection.rung(), setup.selection.is_exact());
        let hides_nothing = is_exact || (has_stepped && system.analysis.dominance >= AMPLE_DOMINANCE);
        let mut calibration = match self.calibration() {
            Some(known) if known.drift == 1.0 || !is_exact => known,
            _ if hides_nothing => Calibration::assumed(rung),
            _ => self.calibrate::<T>()?,
        };
        if !calibration.met_null_vector {
            calibration.amplification = calibration.amplification.max(seen);
        }
        self.engine.setup.calibration = Some(calibration);
        // The credit is for the 2-norm, so a mode that the solve has not met gets none: it may sit in a few rows.
        let credit = if 4.0 * seen > calibration.amplification { credit } else { 1.0 };
        Ok(calibration.amplification * calibration.drift.sqrt() / credit)
    }

    /// ‖M⁻¹·r‖, with as much noise added to r as rounding may have hidden in it.
    fn preconditioned_residual<T: Real>(&mut self) -> f64 {
        let (Engine { system, setup, solution, .. }, ranks) = (&mut *self.engine, self.ranks);
        let unit = solution
            .norms
            .in_scaled_system(system)
            .max(f64::EPSILON * self.criteria.rhs.in_scaled_system(system));
        preconditioned_size::<T>(system, setup, ranks, unit, &|rows, out| {
            rounding_noise(system, &solution.x, rows.clone(), out);
            dense::blend(Isa::active(), out, 1.0, 1.0, &solution.residual[rows]);
        })
    }

    /// The error that the rounding of the residual alone leads to, by a solve for such noise that stops at `aim`.
    pub fn error_from_rounding(&mut self, aim: Aim) -> f64 {
        let (solution, problem) = self.solution();
        solution.evaluate_by(problem, &|rows, x, r| rounding_noise(problem.system, x, rows, r));
        let stop = self.iterate::<f64>(aim);
        let Engine { system, stages, .. } = &mut *self.engine;
        let size = {
            let change = stages.double.correction();
            largest(system, self.ranks, &|rows, out| change(system, rows, out))
        };
        stages.double.clear_correction(system);
        self.end_iteration::<f64>();
        let (solution, problem) = self.solution();
        solution.evaluate(problem);
        if matches!(stop, Stop::Target | Stop::Exhausted) { size } else { f64::INFINITY }
    }

    /// Lets a factor's later solves bound their error without another pass over it. The first solve spares itself
    /// the trouble, since it may be the only one.
    fn measure_inverse_norm(&mut self, amplification: f64) {
        let (Some(calibration), Engine { system, setup, .. }) = (self.calibration(), &mut *self.engine)
        else {
            return;
        };
        if calibration.inverse_norm.is_some() || !setup.selection.is_reused() {
            return;
        }
        let size = preconditioned_size::<f64>(system, setup, self.ranks, 1.0, &|rows, out| {
            with_scratch(rows.len(), |start| {
                rows.clone().zip(&mut *start).for_each(|(row, start)| *start = probe(row as u64));
                dense::times_diagonal(Isa::active(), out, &system.analysis.scale[rows], start);
            })
        });
        // The probe has a share of every slow mode, and a residual has less.
        let inverse_norm = Some(4.0 * amplification * size);
        setup.calibration = Some(Calibration { inverse_norm, ..calibration });
    }
}

/// Writes rows of a residual such as rounding adds to b − A·x.
fn rounding_noise(system: &System<'_>, x: &[f64], rows: Range<usize>, out: &mut [f64]) {
    let first = system.intake.halo.ownership().own().start + rows.start as u64;
    dense::times_diagonal(Isa::active(), out, &system.analysis.scale[rows.clone()], &x[rows]);
    (first..).zip(out).for_each(|(row, out)| *out *= 2.0 * f64::EPSILON * (uniform(row) - 0.5));
}

/// The max-norm of M⁻¹ times a residual in the caller's units, whose scaled norm is about `unit`. Collective.
fn preconditioned_size<T: Real>(
    system: &System<'_>,
    setup: &mut Setup,
    ranks: &Ranks,
    unit: f64,
    residual: Fill<'_>,
) -> f64 {
    let (isa, scale, unit) = (Isa::active(), system.scale(), unit.clamp(1e-300, 1e300));
    if setup.selection.rung() == Rung::Diagonal {
        return largest(system, ranks, &|rows, out| {
            residual(rows.clone(), out);
            out.iter_mut().zip(&scale[rows]).for_each(|(out, scale)| *out = *out * scale * scale);
        });
    }
    let mut room = std::mem::take(&mut setup.scratch);
    room.ensure_len(room.len().max((2 * system.len() * size_of::<T>()).div_ceil(8)));
    let (r, z) = bytemuck::cast_slice_mut::<f64, T>(&mut room)[..2 * system.len()].split_at_mut(system.len());
    setup.prepare::<T>(system);
    ranks.checkpoint();
    system.partition().for_each(&mut *r, |rows, r| {
        with_scratch(rows.len(), |unscaled| {
            residual(rows.clone(), unscaled);
            dense::scale_residual(isa, r, unit.recip(), &scale[rows], unscaled);
        })
    });
    setup.iterating::<T, _>(system, ranks, |setting| setting.m.as_mut().map(|m| m.apply(r, z)));
    let size = largest(system, ranks, &|rows, out| {
        dense::unscale_correction(isa, out, unit, &scale[rows.clone()], &z[rows])
    });
    setup.scratch = room;
    size
}
