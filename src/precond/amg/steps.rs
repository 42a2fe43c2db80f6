//! The steps of a set-up, and the one place that names the kind used for each.

use super::Effort;
use super::bottom::{Bottom, DenseCholesky};
use super::coarsening::{self, Aggregates, Couplings, Prolongator, Tentative};
use super::grid::{Grid, Site};
use super::near_null::NearNull;
use super::smoother::{Chebyshev, Smoother};

pub(super) type Prolongate = fn(&Site<'_>, &Tentative) -> Prolongator;

#[derive(Clone, Copy)]
pub(super) struct Steps {
    pub strength: for<'a> fn(&Site<'a>, &'a NearNull) -> Couplings<'a>,
    pub aggregation: fn(&Couplings<'_>) -> Aggregates,
    /// To the finest level.
    pub first_prolongator: Prolongate,
    pub later_prolongator: Prolongate,
    /// The flag says whether a coarser level follows.
    pub smoother: fn(&Site<'_>, bool) -> Box<dyn Smoother>,
    /// From the level and the mass of its unknowns.
    pub bottom: fn(&Grid<'_>, &[f64]) -> Box<dyn Bottom>,
}

impl Steps {
    /// Smoothing the first prolongator saves up to 40% of the iterations, but doubles the set-up. The others are
    /// always smoothed, so that the count does not grow with the depth.
    pub fn new(effort: Effort) -> Self {
        Self {
            strength: coarsening::strength,
            aggregation: coarsening::aggregate,
            first_prolongator: match effort {
                Effort::Quick => coarsening::plain,
                Effort::Thorough => coarsening::smoothed,
            },
            later_prolongator: coarsening::smoothed,
            smoother: |site, has_coarser| Box::new(Chebyshev::new(site, has_coarser)),
            bottom: |grid, mass| Box::new(DenseCholesky::new(&grid.matrix, mass)),
        }
    }
}
