//! Counted work, over all ranks. The unit is the time of one entry in a single-precision product.

use super::Hints;
use super::nodes::Nodes;
use crate::matrix::System;
use crate::parallel::Ranks;

/// What multigrid is expected to cost with [`Effort::Quick`](super::Effort::Quick).
#[derive(Clone, Copy, Debug)]
pub(crate) struct Forecast {
    pub setup_work: f64,
    pub cycle_entries: f64,
}

/// The set-up of one level of this size that coarsens along `vectors` near-null vectors.
pub(super) fn level_setup([rows, entries]: [usize; 2], vectors: usize) -> f64 {
    1e5 + 400.0 * rows as f64 + (24.0 + 4.0 * vectors as f64) * entries as f64
}

/// From the sizes and a sample of the rows. Collective.
pub(crate) fn forecast(system: &System<'_>, hints: Option<&Hints>, ranks: &Ranks) -> Forecast {
    let size @ [rows, entries] = ranks.count([system.len(), system.rows().entries()]);
    let vectors = hints.map_or_else(|| Nodes::likely_size(system, ranks), |hints| hints.vectors().len());
    // Systems have a wider spectrum, and so twice the sweeps.
    let products = if vectors > 1 { 5.0 } else { 3.0 };
    Forecast {
        setup_work: 1.4 * level_setup(size, vectors),
        cycle_entries: products * entries as f64 + 4.0 * rows as f64,
    }
}
