//! What is derived from the matrix when a solve first needs it, and kept for the next.

use std::cell::RefCell;
use std::time::Instant;

use super::calibration::Calibration;
use super::null_space::NullSpace;
use super::reliable_update::Schedule;
use crate::host::{Buffer, fpu};
use crate::kernel::{InPlace, LaidOut, Real};
use crate::krylov::Setting;
use crate::matrix::{Change, Layouts, System};
use crate::operator::Operator;
use crate::parallel::Ranks;
use crate::precond::{Hints, Materials, Operands, Rung, Selection};
use crate::{Config, PreconditionerKind as Kind, Reuse};

pub(super) struct Setup {
    pub layouts: Layouts,
    pub selection: Selection,
    pub hints: Option<Hints>,
    pub null_space: NullSpace,
    pub calibration: Option<Calibration>,
    pub pseudo_diameter: Option<usize>,
    /// The fall from the guess's residual that the error test needed in the last warm start.
    pub needed_fall: Option<f64>,
    /// As the last single-precision stage left it, and the preconditioner that it was for.
    pub schedule: Option<(Rung, Schedule)>,
    /// The null space holds what the factor's vanished pivots stand for.
    pub has_examined_pivots: bool,
    /// Room for the error test.
    pub scratch: Buffer<f64>,
    /// Room for a product without a layout.
    unscaled: Buffer<f64>,
    /// Since the last report.
    pub seconds: f64,
    /// The part of `seconds` spent on the caller's arrays.
    pub intake_seconds: f64,
}

impl Setup {
    pub fn new(preconditioner: Kind, config: &Config) -> Self {
        Self {
            layouts: Layouts::new(config.kernels),
            selection: Selection::new(preconditioner, config),
            hints: None,
            null_space: NullSpace::default(),
            calibration: None,
            pseudo_diameter: None,
            needed_fall: None,
            schedule: None,
            has_examined_pivots: false,
            scratch: Buffer::default(),
            unscaled: Buffer::default(),
            seconds: 0.0,
            intake_seconds: 0.0,
        }
    }

    /// Marks what a change of the system has outdated. It cannot fail.
    pub fn follow(&mut self, change: Change, reuse: Reuse) {
        let Change::Values { drift, softening, fixed_rows_changed } = change else {
            return self.selection.values_changed(reuse, None, false);
        };
        self.layouts.values_changed();
        self.selection.values_changed(reuse, Some(drift), fixed_rows_changed);
        self.null_space.values_changed(fixed_rows_changed || drift.is_infinite());
        self.calibration =
            self.calibration.filter(|_| !fixed_rows_changed).and_then(|old| old.after(drift.max(softening)));
        (self.pseudo_diameter, self.has_examined_pivots) = (None, false);
    }

    pub fn set_hints(&mut self, hints: Hints) {
        (self.hints, self.calibration, self.has_examined_pivots) = (Some(hints), None, false);
        self.null_space.values_changed(false);
        self.selection.choose_again();
    }

    /// Runs `work` and books its time as set-up.
    pub fn timed<R>(&mut self, work: impl FnOnce(&mut Self) -> R) -> R {
        let start = Instant::now();
        let result = work(self);
        self.seconds += start.elapsed().as_secs_f64();
        result
    }

    /// Lets `work` look for the null space. Returns whether its dimension has changed.
    pub fn changing_null_space(&mut self, work: impl FnOnce(&mut NullSpace, Option<&Hints>)) -> bool {
        let before = self.null_space.dimension;
        self.timed(|Self { null_space, hints, .. }| work(null_space, hints.as_ref()));
        let has_changed = self.null_space.dimension != before;
        if has_changed {
            self.selection.anchors_changed();
            self.calibration = None;
        }
        has_changed
    }

    /// Lets `work` choose or build the preconditioner.
    pub fn selecting<R>(
        &mut self,
        system: &System<'_>,
        ranks: &Ranks,
        work: impl FnOnce(&mut Selection, &mut Materials<'_>) -> R,
    ) -> R {
        self.timed(|Self { layouts, selection, hints, null_space, .. }| {
            let (hints, anchors) = (hints.as_ref(), null_space.anchors());
            work(selection, &mut Materials { system, layouts, ranks, hints, anchors })
        })
    }

    /// Builds and allocates all that [`iterating`](Self::iterating) needs.
    pub fn prepare<T: Real>(&mut self, system: &System<'_>) {
        self.timed(|Self { layouts, selection, unscaled, .. }| {
            if selection.kind() == Kind::Cholesky {
                unscaled.ensure_len(system.len());
            } else {
                layouts.ensure::<T>(system);
            }
            if selection.rung().multiplies() {
                layouts.ensure::<f32>(system);
            }
            if !T::IS_SINGLE {
                selection.reserve_for_double(system.len());
            }
        });
    }

    /// Lends `work` the operator and the preconditioner, with denormals flushed.
    pub fn iterating<T: Real, R>(
        &mut self,
        system: &System<'_>,
        ranks: &Ranks,
        work: impl FnOnce(&mut Setting<'_, T>) -> R,
    ) -> R {
        let Self { layouts, selection, unscaled, .. } = self;
        let layout = layouts.get::<T>();
        let a: &dyn Operator<T> = match layout {
            Some(matrix) => &LaidOut { matrix, ranks },
            None => {
                let (matrix, partition) = (system.scaled(), system.partition());
                &InPlace { matrix, partition, ranks, unscaled: RefCell::new(unscaled) }
            }
        };
        let wavefront = layout.filter(|_| ranks.is_serial()).and_then(|matrix| matrix.wavefront());
        let m = selection.lend(Operands { system, single: layouts.get(), ranks });
        fpu::flushing(|| work(&mut Setting { a, m, wavefront, system }))
    }
}
