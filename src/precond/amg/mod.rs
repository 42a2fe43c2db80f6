//! Aggregation multigrid, stored and applied in single precision.
//!
//! [`near_null`] finds the vectors that the coarse levels must reproduce. [`hierarchy`] builds the levels from the
//! [`steps`], [`cycle`] applies them, and [`recompute`] gives them new values.
//!
//! Every level is scaled to a unit diagonal, like the finest. The set-up sums in double precision,
//! because a coarse entry can be a millionth of its terms.

mod bottom;
mod coarsening;
mod cycle;
mod galerkin;
mod grid;
mod hierarchy;
mod near_null;
mod nodes;
mod recompute;
mod sampling;
mod smoother;
mod sparse;
mod steps;
#[cfg(test)]
mod tests;
mod work;

pub(crate) use near_null::Hints;
pub(crate) use sampling::{answers_to_constants, free_sample};
pub(crate) use work::forecast;

use self::hierarchy::{Finest, Hierarchy, Plan};
use self::near_null::NearNull;
use self::steps::Steps;
use crate::Kernels;
use crate::kernel::SparseOperator;
use crate::matrix::System;
use crate::parallel::Ranks;

/// What a set-up aims at.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Effort {
    /// The least time for the set-up and one solve.
    Quick,
    /// The least time for a solve, because the set-up serves many.
    Thorough,
}

#[derive(Clone, Copy)]
pub(crate) struct Options {
    pub kernels: Kernels,
    /// Keep what makes [`Amg::recompute`] cheaper than a set-up.
    pub recomputable: bool,
    pub effort: Effort,
}

pub(crate) struct Amg {
    hierarchy: Hierarchy,
    options: Options,
    hints: Option<Hints>,
    /// What the search for the near-null vectors took.
    search_work: f64,
}

impl Amg {
    /// Collective. `fine` is the system's own operator.
    pub fn new(
        system: &System<'_>,
        fine: &SparseOperator<f32>,
        hints: Option<&Hints>,
        options: Options,
        ranks: &Ranks,
    ) -> Self {
        let Options { kernels, recomputable, effort } = options;
        let finest = Finest::of_system(system, fine, ranks);
        let (near_null, search_work) = NearNull::find(system, &finest, hints, options, ranks);
        let plan = Plan { steps: Steps::new(effort), kernels, recomputable };
        let hierarchy = Hierarchy::new(&finest, near_null, plan, ranks);
        log::debug!("multigrid levels as [rows, entries]: {:?}", hierarchy.sizes());
        Self { hierarchy, options, hints: hints.cloned(), search_work }
    }

    /// Takes new values on the same pattern and the same fixed rows, and keeps the prolongators. Collective.
    pub fn recompute(&mut self, system: &System<'_>, fine: &SparseOperator<f32>, ranks: &Ranks) {
        if !(self.options.recomputable
            && self.hierarchy.recompute(&Finest::of_system(system, fine, ranks), ranks))
        {
            *self = Self::new(system, fine, self.hints.as_ref(), self.options, ranks);
        }
    }

    /// z = M⁻¹·r, by one cycle. Collective.
    pub fn apply(&mut self, ranks: &Ranks, fine: &SparseOperator<f32>, r: &[f32], z: &mut [f32]) {
        self.hierarchy.apply(ranks, fine, r, z);
    }

    /// The matrix entries that one cycle reads, over all ranks.
    pub fn cycle_entries(&self) -> f64 {
        self.hierarchy.cycle_entries()
    }

    /// The set-up took as long as this many entries of a single-precision product, over all ranks.
    pub fn setup_work(&self) -> f64 {
        self.search_work + self.hierarchy.work.setup
    }

    /// Like [`setup_work`](Self::setup_work), for one [`recompute`](Self::recompute).
    pub fn recompute_work(&self) -> f64 {
        if self.options.recomputable { self.hierarchy.work.recompute } else { self.setup_work() }
    }

    /// The number of levels and the operator complexity, for the report.
    pub fn describe(&self) -> String {
        let sizes = self.hierarchy.sizes();
        let complexity = sizes.iter().map(|size| size[1]).sum::<usize>() as f64 / sizes[0][1].max(1) as f64;
        let levels = sizes.len();
        format!("{levels} level{}, complexity {complexity:.2}", if levels == 1 { "" } else { "s" })
    }
}
