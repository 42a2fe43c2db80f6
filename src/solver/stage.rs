//! A stage: the iteration in one precision, which solves the scaled system for a correction to x.

use std::ops::Range;

use super::progress::Progress;
use super::setup::Setup;
use crate::host::{Buffer, interrupt};
use crate::kernel::{Isa, Real, dense};
use crate::krylov::{Breakdown, KrylovMethod, Setting, Spectrum, Variant, Vectors};
use crate::matrix::System;
use crate::parallel::{Ranks, with_scratch};
use crate::precond::Convergence;
use crate::{Method, Precision};

/// A true residual is scaled to about this norm, so that it can fall by 18 digits within the range of `f32`.
const START_NORM: f64 = 1_048_576.0;

/// A residual in the caller's units, with its 2-norm in the scaled system.
#[derive(Clone, Copy)]
pub(super) struct Residual<'a> {
    pub entries: &'a [f64],
    pub norm: f64,
}

pub(super) struct Stage<T: Real> {
    method: Option<(Variant, Box<dyn KrylovMethod<T>>)>,
    vectors: Vectors<T>,
    /// The vectors are in multiples of this.
    unit: f64,
    /// Of the iteration since its last start; `None` once that has ended.
    pub progress: Option<Progress>,
}

#[derive(Default)]
pub(super) struct Stages {
    pub single: Stage<f32>,
    pub double: Stage<f64>,
}

impl Stages {
    pub fn of<T: Real>(&mut self) -> &mut Stage<T> {
        T::pick_mut(&mut self.single, &mut self.double)
    }
}

impl<T: Real> Default for Stage<T> {
    fn default() -> Self {
        let vectors = Vectors { x: Buffer::default(), r: Buffer::default() };
        Self { method: None, vectors, unit: 1.0, progress: None }
    }
}

impl<T: Real> Stage<T> {
    /// Sets up and allocates what the steps of `method` need. Collective.
    pub fn prepare(&mut self, method: Method, setup: &mut Setup, system: &System<'_>, ranks: &Ranks) {
        setup.prepare::<T>(system);
        let variant = setup.iterating(system, ranks, |setting| Variant::of::<T>(method, setting));
        if self.method.as_ref().is_none_or(|(old, _)| *old != variant) {
            self.method = None;
            self.vectors.x.ensure_len(system.len());
            self.vectors.r.ensure_len(system.len());
            self.method = Some((variant, variant.create(system.len())));
        }
        ranks.checkpoint();
    }

    fn method(&mut self) -> (&mut dyn KrylovMethod<T>, &mut Vectors<T>) {
        (&mut *self.method.as_mut().expect("the stage was prepared").1, &mut self.vectors)
    }

    pub fn progress(&mut self) -> &mut Progress {
        self.progress.as_mut().expect("the stage was started")
    }

    /// Replaces the running residual by `residual`, rounded. Returns the 2-norms of that and of the change.
    fn load(&mut self, system: &System<'_>, ranks: &Ranks, residual: &[f64]) -> [f64; 2] {
        let (isa, scale, factor) = (Isa::active(), system.scale(), system.analysis.sign / self.unit);
        let squares = system.partition().sum(&mut *self.vectors.r, |rows, r| {
            with_scratch(rows.len(), |new| {
                dense::scale_residual(isa, new, factor, &scale[rows.clone()], &residual[rows]);
                let change = dense::add_and_square(isa, r, -T::ONE, new);
                r.copy_from_slice(new);
                [dense::dot(isa, new, new), change]
            })
        });
        ranks.sum_unchecked(squares).map(f64::sqrt)
    }

    /// Starts the iteration afresh. The correction so far must have been taken or discarded.
    pub fn start(&mut self, system: &System<'_>, ranks: &Ranks, residual: Residual<'_>, first_review: usize) {
        self.unit = (residual.norm / START_NORM).clamp(1e-300, 1e300).log2().round().exp2();
        let [norm, _] = self.load(system, ranks, residual.entries);
        self.progress = Some(Progress::new(norm * self.unit, first_review));
        let (method, vectors) = self.method();
        method.restart(&vectors.r, norm);
    }

    /// A reliable update: goes on from the true `residual`, and keeps the search direction unless the gap
    /// ‖true − running‖/‖true‖ exceeds `restart_gap`. Returns the gap.
    pub fn resume(&mut self, setting: &Setting<'_, T>, residual: &[f64], restart_gap: f64) -> f64 {
        let [norm, change] = self.load(setting.system, setting.a.ranks(), residual);
        let gap = if change == 0.0 { 0.0 } else { (change / norm).min(f64::INFINITY) };
        self.progress().norm = norm * self.unit;
        let (method, vectors) = self.method();
        if gap <= restart_gap {
            method.resume(setting.a, &vectors.r, norm);
        } else {
            method.restart(&vectors.r, norm);
        }
        gap
    }

    /// Takes steps until a stop `is_due`, and at least one.
    pub fn step_until(
        &mut self,
        setting: &mut Setting<'_, T>,
        is_due: &dyn Fn(&Progress) -> bool,
    ) -> Result<(), Breakdown> {
        let (unit, mut progress) = (self.unit, *self.progress());
        let (method, vectors) = self.method();
        let outcome = loop {
            interrupt::poll();
            match method.step(setting, vectors) {
                Ok(norm) => progress.record(norm * unit),
                Err(breakdown) => break Err(breakdown),
            }
            if is_due(&progress) {
                break Ok(());
            }
        };
        method.flush(setting.a, vectors);
        self.progress = Some(progress);
        outcome
    }

    /// The correction to x, in the caller's units.
    pub fn correction(&self) -> impl Fn(&System<'_>, Range<usize>, &mut [f64]) + Sync {
        in_callers_units(self.unit, &self.vectors.x)
    }

    /// The same for the last step alone.
    pub fn last_change(&self) -> impl Fn(&System<'_>, Range<usize>, &mut [f64]) + Sync {
        let (alpha, direction) = self.method.as_ref().expect("the stage was prepared").1.last_change();
        in_callers_units(alpha * self.unit, direction)
    }

    /// The running residual, in the caller's units.
    pub fn running_residual(&self) -> impl Fn(&System<'_>, Range<usize>, &mut [f64]) + Sync {
        let (unit, r) = (self.unit, &*self.vectors.r);
        move |system, rows, out| {
            let factor = system.analysis.sign * unit;
            dense::scale_back(Isa::active(), out, factor, &system.scale()[rows.clone()], &r[rows])
        }
    }

    /// How the iteration has got on since it was last asked.
    pub fn convergence(&mut self, digits_left: f64) -> Convergence {
        let condition = self.spectrum().and_then(Spectrum::condition).unwrap_or(0.0);
        let progress = self.progress();
        let (steps, since_last_digit) = (progress.steps, progress.steps - progress.last_digit.step);
        let (precision, recent_per_digit) = (Precision::of::<T>(), progress.review());
        Convergence { precision, steps, since_last_digit, recent_per_digit, condition, digits_left }
    }

    pub fn clear_correction(&mut self, system: &System<'_>) {
        system.partition().for_each(&mut *self.vectors.x, |_, x| x.fill(T::ZERO));
    }

    pub fn spectrum(&self) -> Option<&Spectrum> {
        self.method.as_ref()?.1.spectrum()
    }
}

/// Writes rows of `factor` times an unknown of the scaled system.
fn in_callers_units<T: Real>(factor: f64, x: &[T]) -> impl Fn(&System<'_>, Range<usize>, &mut [f64]) + Sync {
    move |system, rows, out| {
        dense::unscale_correction(Isa::active(), out, factor, &system.scale()[rows.clone()], &x[rows])
    }
}
