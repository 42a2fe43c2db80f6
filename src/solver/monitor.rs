//! What the caller's monitor sees after each iteration.

use std::ops::{ControlFlow, Range};

use super::criteria::ratio;
use super::engine::Engine;
use super::norms::largest_entry;
use super::solve::Solve;
use crate::host::fpu;
use crate::kernel::Real;
use crate::{Extreme, Iteration, Precision};

impl Solve<'_, '_> {
    /// Breaks if any rank's monitor cancels the solve. Collective.
    pub fn show_monitor<T: Real>(&mut self) -> ControlFlow<()> {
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
}
