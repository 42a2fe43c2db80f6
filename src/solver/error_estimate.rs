//! Estimates the max-norm of the error A⁻¹·r from the true residual r.
//!
//! With M the preconditioner, the error is (M⁻¹·A)⁻¹ times M⁻¹·r. The second factor is computed, and the first is
//! as large as a [calibration](super::calibration) has found it.

use std::ops::Range;

use super::calibration::{Calibration, probe, uniform};
use super::criteria::ratio;
use super::engine::Engine;
use super::norms::largest;
use super::solution::Sizes;
use super::solve::Solve;
use crate::host::Buffer;
use crate::kernel::{Isa, Real, dense};
use crate::krylov::Spectrum;
use crate::matrix::Lifetime;
use crate::precond::{Fault, Rung};

/// Where the diagonal dominates by this share, Varah's bound is sharp enough to need no calibration.
const AMPLE_DOMINANCE: f64 = 0.01;
/// For what a calibration's few steps miss, and for the max-norm.
const SAFETY: f64 = 2.0;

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
        let (selection, dominance) = (&self.engine.setup.selection, self.engine.system.analysis.dominance);
        let calibration = match self.calibration() {
            Some(known) if known.drift == 1.0 || !selection.is_exact() => known,
            _ if selection.is_exact() => Calibration::assumed(selection.rung()),
            // No error can hide from the solve's own steps.
            _ if dominance >= AMPLE_DOMINANCE && self.iterations() > self.taken_over_at.0 => {
                Calibration::assumed(selection.rung())
            }
            _ => self.calibrate::<T>()?,
        };
        // The solve has often taken more steps than the calibration, and come closer to the least eigenvalue.
        let is_own = self.iterations() > self.taken_over_at.0 && !calibration.met_null_vector;
        let stage = self.engine.stages.of::<T>();
        let seen = stage
            .spectrum()
            .filter(|_| is_own && stage.progress.is_some())
            .map_or(0.0, Spectrum::amplification);
        let amplification = calibration.amplification.max(seen / calibration.drift);
        self.engine.setup.calibration = Some(Calibration { amplification, ..calibration });
        Ok(amplification * calibration.drift)
    }

    /// ‖M⁻¹·r‖, with as much noise added to r as rounding may have hidden in it.
    fn preconditioned_residual<T: Real>(&mut self) -> f64 {
        let mut noisy = std::mem::take(&mut self.engine.setup.scratch);
        let (Engine { system, solution, .. }, first) =
            (&*self.engine, self.engine.system.intake.halo.ownership().own().start);
        let (scale, jacobi) = (system.scale(), &system.analysis.scale);
        noisy.ensure_len(system.len());
        system.partition().for_each(&mut *noisy, |rows, out| {
            dense::times_diagonal(Isa::active(), out, &jacobi[rows.clone()], &solution.x[rows.clone()]);
            for (row, out) in rows.zip(out) {
                let noise = 2.0 * f64::EPSILON * *out * (uniform(first + row as u64) - 0.5);
                *out = scale[row] * (solution.residual[row] + noise);
            }
        });
        let size = self.preconditioned_size::<T>(&noisy);
        self.engine.setup.scratch = noisy;
        size
    }

    /// The max-norm, in the caller's units, of M⁻¹ times a residual of the scaled system.
    fn preconditioned_size<T: Real>(&mut self, r: &[f64]) -> f64 {
        let (Engine { system, setup, .. }, ranks, isa) = (&mut *self.engine, self.ranks, Isa::active());
        let scale = system.scale();
        if setup.selection.rung() == Rung::Diagonal {
            return largest(system, ranks, &|rows, out| {
                dense::scale_up(isa, out, 1.0, &scale[rows.clone()], &r[rows])
            });
        }
        let unit = largest(system, ranks, &|rows, out| out.copy_from_slice(&r[rows])).max(1e-300);
        let mut room = std::mem::take(&mut setup.rounded_scratch);
        room.ensure_len((2 * r.len() * size_of::<T>()).div_ceil(8));
        let (rounded, z) = bytemuck::cast_slice_mut::<f64, T>(&mut room).split_at_mut(r.len());
        setup.prepare::<T>(system);
        ranks.checkpoint();
        system.partition().for_each(&mut *rounded, |rows, out| {
            out.iter_mut().zip(&r[rows]).for_each(|(out, r)| *out = T::of(r * unit.recip()))
        });
        setup.iterating::<T, _>(system, ranks, |setting| setting.m.as_mut().map(|m| m.apply(rounded, z)));
        let z = &*z;
        let size = largest(system, ranks, &|rows, out| {
            dense::scale_up(isa, out, unit, &scale[rows.clone()], &z[rows])
        });
        setup.rounded_scratch = room;
        size
    }

    /// Lets a factor's later solves bound their error without another pass over it. The first solve spares itself
    /// the trouble, since it may be the only one.
    fn measure_inverse_norm(&mut self, amplification: f64) {
        let (Some(calibration), system) = (self.calibration(), &self.engine.system) else { return };
        if calibration.inverse_norm.is_some()
            || system.intake.lifetime == Lifetime::OneShot
            || !self.engine.setup.selection.is_reused()
        {
            return;
        }
        let (scale, jacobi) = (system.scale(), &system.analysis.scale);
        let load = |row: usize| {
            if scale[row] > 0.0 { probe(row as u64) * scale[row] / jacobi[row] / jacobi[row] } else { 0.0 }
        };
        let loads: Buffer<f64> = (0..system.len()).map(load).collect();
        // The probe has a share of every slow mode, and rounding noise has far less.
        let inverse_norm = Some(10.0 * amplification * self.preconditioned_size::<f64>(&loads));
        self.engine.setup.calibration = Some(Calibration { inverse_norm, ..calibration });
    }
}
