//! Groups strongly coupled nodes of one rank into aggregates.

use std::sync::Arc;

use super::greedy;
use super::near_null::NearNull;
use super::nodes::Nodes;
use super::product::{Accumulator, build_rows};
use super::setup::Grid;
use crate::host::Buffer;
use crate::kernel::Scaled;
use crate::matrix::Csr;
use crate::parallel::Partition;

/// A node that the smoother deals with alone.
pub(super) const LEFT_OUT: u32 = u32::MAX;

/// The share of its row's strongest at which a coupling is strong. Coarse rows spread over more entries.
const STRONG: f64 = 0.1;
const STRONG_ON_FINEST: f64 = 0.25;

pub(super) struct Aggregates {
    pub of_node: Buffer<u32>,
    pub count: usize,
}

/// A row's strongest pull, which is minus a coupling, and its strongest push.
#[derive(Default)]
pub(super) struct Extremes {
    pull: f64,
    push: f64,
}

impl Extremes {
    #[inline(always)]
    pub fn meet(&mut self, pull: f64) {
        self.pull = if pull > self.pull { pull } else { self.pull };
        self.push = if -pull > self.push { -pull } else { self.push };
    }

    /// The least pull that is strong. In anisotropic finite elements, pulls across the weak
    /// direction are large but cancel against pushes, so a strong one must outweigh those too.
    pub fn threshold(&self, theta: f64) -> f64 {
        (theta * self.pull).max(self.push.min(0.6 * self.pull))
    }
}

/// Rows longer than this would tie the whole coarse level together.
pub(super) fn dense_row_length(matrix: &Scaled<'_, f64>) -> usize {
    50 + 10 * matrix.rows.entries() / matrix.rows.count().max(1)
}

/// The matrix of nodes, with minus the Frobenius norm of each block, its scale to a unit diagonal, and its
/// partition.
fn condense(grid: &Grid<'_>, nodes: &Nodes) -> (Csr<'static, f64>, Buffer<f64>, Arc<Partition>) {
    let (matrix, count) = (&grid.matrix, nodes.count(grid.matrix.rows.count()));
    let mut offsets = Buffer::<usize>::zeroed(count + 1);
    for node in 0..count {
        offsets[node + 1] =
            offsets[node] + nodes.rows(node).map(|row| matrix.rows.row(row).0.len()).sum::<usize>();
    }
    let partition = Partition::new(grid.partition.team(), &offsets);
    let shape = (count, 2 * matrix.rows.entries() / nodes.size().pow(2));
    let condensed = build_rows(
        &partition,
        shape,
        || Accumulator::new(count),
        |node, sums, out| {
            for row in nodes.rows(node) {
                let own = matrix.pairs(row).filter(|&(column, _)| column < matrix.rows.width);
                own.for_each(|(column, value)| sums.add(nodes.of_row(column), value * value));
            }
            sums.drain(|other, sum| {
                out.push(other, if other as usize == node { sum.sqrt() } else { -sum.sqrt() })
            });
        },
    );
    let scale = inverse_roots(&condensed, &partition, |_| 0.0);
    (condensed, scale, partition)
}

/// 1/√aᵢᵢ, or 0 where aᵢᵢ does not exceed `least`.
pub(super) fn inverse_roots(
    matrix: &Csr<'_, f64>,
    partition: &Partition,
    least: impl Fn(usize) -> f64 + Sync,
) -> Buffer<f64> {
    let rows = matrix.view();
    let diagonal = |row: usize| rows.pairs(row).find(|&(column, value)| column == row && value > least(row));
    let mut roots = Buffer::zeroed(rows.count());
    partition.for_each(&mut *roots, |rows, out| {
        rows.zip(out)
            .for_each(|(row, out)| *out = diagonal(row).map_or(0.0, |(_, value)| value.sqrt().recip()));
    });
    roots
}

impl Aggregates {
    pub fn new(grid: &Grid<'_>, near_null: &NearNull, depth: usize) -> Self {
        if near_null.positive {
            let theta = if depth == 0 { STRONG_ON_FINEST } else { STRONG };
            return greedy::aggregate(&grid.matrix, grid.partition, theta);
        }
        let (nodes, scale, partition) = condense(grid, &near_null.nodes);
        let matrix = Scaled {
            rows: nodes.view(),
            row_scale: &scale,
            column_scale: &scale,
            factor: 1.0,
            unit_diagonal: true,
        };
        greedy::aggregate(&matrix, &partition, STRONG)
    }
}
