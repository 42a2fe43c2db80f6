//! What the caller's monitor sees after each iteration.

use std::ops::{ControlFlow, Range};

use super::criteria::ratio;
use super::engine::Engine;
use super::norms::largest_entry;
use super::solve::Solve;
use crate::host::{Buffer, fpu};
use crate::kernel::{Isa, Real, dense};
use crate::{Extreme, Iteration, Precision};

impl Solve<'_, '_> {
    /// Breaks if any rank's monitor cancels the solve. Collective.
    pub fn show_monitor<T: Real>(&mut self) -> ControlFlow<()> {
        self.show_iterate::<T>();
        let (number, residual) = (self.iterations(), self.running_norms::<T>().plain);
        let Engine { system, stages, .. } = &mut *self.engine;
        let stage = &*stages.of::<T>();
        let (change, running) = (stage.last_change(), stage.running_residual());
        let extreme = |fill: &(dyn Fn(Range<usize>, &mut [f64]) + Sync)| {
            let (value, row) = largest_entry(system, self.ranks, fill).unwrap_or((0.0, system.intake.base));
            Extreme { value, row }
        };
        let iteration = Iteration {
            number,
            precision: Precision::of::<T>(),
            residual,
            relative_residual: ratio(residual, self.criteria.rhs.plain),
            refreshes: self.report.refreshes,
            largest_change: extreme(&|rows, out| change(system, rows, out)),
            largest_residual: extreme(&|rows, out| {
                running(system, rows.clone(), out);
                system.unweigh(rows, out);
            }),
        };
        let cancels =
            self.monitor.as_mut().is_some_and(|monitor| fpu::as_host(|| monitor(&iteration)).is_break());
        if self.ranks.any(cancels) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    }

    /// Puts x together as the end of the solve would, in the caller's numbering.
    fn show_iterate<T: Real>(&mut self) {
        let Some(observer) = &mut self.observer else { return };
        let Engine { system, setup, stages, solution, .. } = &mut *self.engine;
        let (correction, mut x) = (stages.of::<T>().correction(), Buffer::<f64>::zeroed(system.len()));
        system.partition().for_each(&mut *x, |rows, out| {
            correction(system, rows.clone(), out);
            dense::blend(Isa::active(), out, 1.0, 1.0, &solution.x[rows]);
        });
        // The projection is collective, and other ranks may have no observer.
        if let Some(null_space) = setup.null_space.known().filter(|_| self.ranks.is_serial()) {
            null_space.remove_from(self.ranks, &mut x);
        }
        if let (Some(guess), Some(reduced)) = (self.guess, &self.reduced_guess) {
            x.iter_mut()
                .zip(guess)
                .zip(reduced.iter())
                .for_each(|((x, guess), reduced)| *x += guess - reduced);
        }
        if let Some(ordering) = &system.intake.ordering {
            ordering.export(&Buffer::copy_of(&x), &mut x);
        }
        fpu::as_host(|| observer(&x));
    }
}
