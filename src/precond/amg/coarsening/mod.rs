//! From a level to its prolongator: strength, aggregation, the tentative prolongator, and a file for each way of
//! finishing it.

mod aggregation;
mod plain;
mod smoothed;
mod strength;
mod tentative;

use std::sync::Arc;

pub(super) use aggregation::{Aggregates, aggregate};
pub(super) use plain::plain;
pub(super) use smoothed::{LONGEST_ROW, smoothed};
pub(super) use strength::{Couplings, strength};
pub(super) use tentative::Tentative;

use super::grid::Grid;
use super::sparse::transpose;
use crate::matrix::Csr;
use crate::parallel::{Halo, Partition};

/// P, from the coarse unknowns before their scaling to the fine ones.
pub(super) struct Prolongator {
    /// A row has all `width` columns of a coarse node, in turn, or none of them.
    pub rows: Csr<'static, f32>,
    /// Has a row for each own coarse unknown and each ghost.
    pub transposed: Csr<'static, f32>,
    pub transposed_partition: Arc<Partition>,
    /// Of the coarse unknowns.
    pub halo: Arc<Halo>,
    pub width: usize,
    /// The cycle multiplies the coarse correction by this.
    pub over_correction: f64,
}

impl Prolongator {
    fn new(rows: Csr<'static, f32>, grid: &Grid<'_>, tentative: &Tentative) -> Self {
        let (halo, width) = (Arc::clone(&tentative.halo), tentative.width());
        let transposed = transpose(rows.view(), halo.len(), grid.partition);
        let transposed_partition = Partition::new(grid.partition.team(), &transposed.offsets);
        Self { rows, transposed, transposed_partition, halo, width, over_correction: 1.0 }
    }
}
