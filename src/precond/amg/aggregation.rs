//! Groups strongly coupled nodes of one rank into aggregates.

use super::near_null::NearNull;
use super::product::{Accumulator, build_rows};
use super::setup::Grid;
use crate::kernel::Scaled;
use crate::matrix::Csr;
use crate::parallel::{Buffer, Partition};

/// A node that the smoother deals with alone.
pub(super) const LEFT_OUT: u32 = u32::MAX;
const UNDECIDED: u32 = u32::MAX - 1;
/// Marks a node that joined an aggregate late; no other may join through it.
const LATE: u32 = 1 << 31;
/// A row whose couplings all fall below this over its length has no strong ones, as beside a jump
/// in the coefficient.
const NEGLIGIBLE: f64 = 0.1;

/// The share of its row's strongest at which a coupling is strong. Coarse rows spread over more entries.
const STRONG: f64 = 0.1;
const STRONG_ON_FINEST: f64 = 0.25;
/// Among couplings that are about equal the first wins, which keeps the aggregates of a grid regular.
const CLEARLY_STRONGER: f64 = 1.3;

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

/// The matrix of nodes, with minus the Frobenius norm of each block, and the scale to a unit diagonal.
fn condense(grid: &Grid<'_>, block: usize) -> (Csr<'static, f64>, Buffer<f64>) {
    let (matrix, nodes) = (&grid.matrix, grid.matrix.rows.count() / block);
    let offsets: Buffer<usize> = matrix.rows.offsets.iter().step_by(block).copied().collect();
    let partition = Partition::new(grid.partition.team(), &offsets);
    let shape = (nodes, 2 * matrix.rows.entries() / (block * block));
    let condensed = build_rows(
        &partition,
        shape,
        || Accumulator::new(nodes),
        |node, sums, out| {
            for row in node * block..(node + 1) * block {
                let own = matrix.pairs(row).filter(|&(column, _)| column < matrix.rows.width);
                own.for_each(|(column, value)| sums.add(column as u32 / block as u32, value * value));
            }
            sums.drain(|other, sum| {
                out.push(other, if other as usize == node { sum.sqrt() } else { -sum.sqrt() })
            });
        },
    );
    let scale = inverse_roots(&condensed, &partition, |_| 0.0);
    (condensed, scale)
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
            return Self::greedy(&grid.matrix, if depth == 0 { STRONG_ON_FINEST } else { STRONG });
        }
        let (nodes, scale) = condense(grid, near_null.block);
        Self::greedy(
            &Scaled {
                rows: nodes.view(),
                row_scale: &scale,
                column_scale: &scale,
                factor: 1.0,
                unit_diagonal: true,
            },
            STRONG,
        )
    }

    /// A coupling is strong if it is negative and at least `theta` times the row's largest such.
    fn greedy(matrix: &Scaled<'_, f64>, theta: f64) -> Self {
        let (nodes, dense) = (matrix.rows.count(), dense_row_length(matrix));
        let mut aggregates = Buffer::filled(nodes, UNDECIDED);
        let (of_node, mut count) = (&mut *aggregates, 0);
        let is_dense = |node: usize| matrix.rows.offsets[node + 1] - matrix.rows.offsets[node] > dense;
        let threshold = |node: usize| {
            let mut extremes = Extremes::default();
            matrix
                .pairs(node)
                .filter(|&(other, _)| other != node)
                .for_each(|(_, value)| extremes.meet(-value));
            extremes.threshold(theta).max(NEGLIGIBLE / matrix.rows.row(node).0.len() as f64)
        };

        // A node whose strong neighbours are all free starts an aggregate with them.
        for node in 0..nodes {
            if of_node[node] != UNDECIDED || is_dense(node) {
                continue;
            }
            let threshold = threshold(node);
            let strong = matrix
                .pairs(node)
                .filter(|&(other, value)| -value >= threshold && other < nodes && !is_dense(other));
            if strong.clone().all(|(other, _)| of_node[other] == UNDECIDED) && strong.clone().next().is_some()
            {
                strong.for_each(|(other, _)| of_node[other] = count);
                of_node[node] = count;
                count += 1;
            }
        }

        // The others join the aggregate that they are most strongly coupled to.
        for node in 0..nodes {
            if of_node[node] != UNDECIDED {
                continue;
            }
            let (mut best, mut best_strength, mut strongest, mut pull) = (LEFT_OUT, 0.0, 0.0, 0.0);
            for (other, value) in matrix.pairs(node).filter(|&(_, value)| value < 0.0) {
                let aggregate = of_node.get(other).copied().unwrap_or(LEFT_OUT);
                if aggregate < LATE && -value > CLEARLY_STRONGER * best_strength {
                    (best, best_strength) = (aggregate, -value);
                }
                strongest = f64::max(strongest, -value);
                // The row's share of the unscaled diagonal that its neighbours balance.
                pull -= value * matrix.row_scale[node] / matrix.column_scale[other];
            }
            of_node[node] = if pull < 0.1 && strongest < 0.1 {
                LEFT_OUT
            } else if best_strength >= theta * strongest && !is_dense(node) {
                best | LATE
            } else {
                count += 1;
                (count - 1) | LATE
            };
        }
        of_node
            .iter_mut()
            .filter(|aggregate| **aggregate != LEFT_OUT)
            .for_each(|aggregate| *aggregate &= !LATE);
        Self { of_node: aggregates, count: count as usize }
    }
}
