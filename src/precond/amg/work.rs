//! Counted work, over all ranks. The unit is the time of one entry in a single-precision product.
//!
//! The factors are ratios of measured times. They hold to within about two on meshes of any kind.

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

/// The work of a set-up, and the part of it that a recomputation repeats. A size is a level's rows and entries.
#[derive(Clone, Copy, Default)]
pub(super) struct Work {
    pub setup: f64,
    pub recompute: f64,
}

impl Work {
    fn count_numerical(&mut self, work: f64) {
        self.setup += work;
        self.recompute += work;
    }

    /// The highest eigenvalue, and below the finest level the scale and the layout.
    pub fn count_level(&mut self, [rows, entries]: [usize; 2], depth: usize) {
        let [for_row, for_entry] = if depth == 0 { [15.0, 5.0] } else { [300.0, 50.0] };
        self.count_numerical(5e4 + for_row * rows as f64 + for_entry * entries as f64);
    }

    pub fn count_bottom(&mut self, rows: usize) {
        self.count_numerical(rows.pow(3) as f64 / 4.0);
    }

    /// With the strength and the tentative prolongator.
    pub fn count_aggregation(&mut self, [rows, entries]: [usize; 2], vectors: usize) {
        self.setup += (100.0 + 15.0 * vectors.pow(2) as f64) * rows as f64 + 8.0 * entries as f64;
    }

    /// A prolongator with so many entries in blocks of `width`, its layouts and its Galerkin product.
    pub fn count_transfer(&mut self, [rows, entries]: [usize; 2], transfer_entries: usize, width: usize) {
        let blocks_in_row = transfer_entries as f64 / (width * rows) as f64;
        self.setup += (50.0 + 80.0 / width as f64) * transfer_entries as f64;
        self.count_numerical(70.0 * rows as f64 + (12.0 + width as f64) * blocks_in_row * entries as f64);
    }
}

/// From the sizes and a sample of the rows. Collective.
pub(crate) fn forecast(system: &System<'_>, hints: Option<&Hints>, ranks: &Ranks) -> Forecast {
    let size @ [rows, entries] = ranks.count([system.len(), system.rows().entries()]);
    let vectors = hints.map_or_else(|| Nodes::likely_size(system, ranks), |hints| hints.vectors().len());
    let mut work = Work::default();
    work.count_level(size, 0);
    work.count_aggregation(size, vectors);
    work.count_transfer(size, vectors * rows, vectors);
    // A solid has a wider spectrum, and so more sweeps. Without coordinates it may need a search that costs as much
    // as the levels do.
    let products = if vectors > 1 { 4.0 } else { 3.0 };
    let search = if vectors > 1 && hints.is_none_or(|hints| !hints.is_complete()) { 2.0 } else { 1.0 };
    Forecast {
        setup_work: 1.7 * search * work.setup,
        cycle_entries: products * entries as f64 + 4.0 * rows as f64,
    }
}
