//! Which couplings between nodes are strong.
//!
//! A *pull* is minus a coupling, of the matrix in which the near-null vector is a constant. A node's *weight* is its
//! diagonal entry there. An aggregate is good if no weak link within it joins two heavy parts. So a pull is strong if
//! it is large for the node at either end.

use std::hint::select_unpredictable;
use std::sync::Arc;

use crate::host::Buffer;
use crate::kernel::Scaled;
use crate::matrix::Csr;
use crate::parallel::Partition;
use crate::precond::amg::grid::{Grid, Site, dense_row_length, inverse_roots, unit_scaled};
use crate::precond::amg::near_null::NearNull;
use crate::precond::amg::nodes::Nodes;
use crate::precond::amg::sparse::{Accumulator, build_rows};

/// When a pull is strong.
#[derive(Clone, Copy)]
pub(super) struct Limits {
    /// The least share of its row's strongest.
    pub theta: f64,
    /// A neighbour may be this much heavier before the pull must grow with its weight.
    pub heavier: f64,
}

/// For the finest level and for the others, whose rows spread over more entries.
const SIGNED: [Limits; 2] = [Limits { theta: 0.25, heavier: 1.2 }, Limits { theta: 0.1, heavier: 1.2 }];
/// Norms of blocks differ less, and least on coarse levels. A coarse node has many rows, so small aggregates are dear.
const BY_NORMS: [Limits; 2] = [Limits { theta: 0.15, heavier: 8.0 }, Limits { theta: 0.3, heavier: 4.0 }];
/// A row whose pulls all fall below this share of its weight over its length has no strong ones.
const NEGLIGIBLE: f64 = 0.1;
/// A row whose pulls stay below this share of its weight, singly and together, is left to the smoother.
const WEAK: f64 = 0.1;
pub(super) const WORD: usize = u32::BITS as usize;

/// A row's strongest pull, and its strongest push, which is a negative pull.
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

/// A choice without a branch, which x86-64 has for integers alone.
#[inline(always)]
pub(super) fn choose(condition: bool, if_so: f64, if_not: f64) -> f64 {
    f64::from_bits(select_unpredictable(condition, if_so.to_bits(), if_not.to_bits()))
}

/// The graph of a level's nodes.
pub(in crate::precond::amg) struct Couplings<'a> {
    nodes: NodeMatrix<'a>,
    pub(super) partition: Arc<Partition>,
    limits: Limits,
}

enum NodeMatrix<'a> {
    /// Each row is a node.
    Own {
        matrix: Scaled<'a, f64>,
        guide: &'a [f64],
    },
    Condensed {
        matrix: Csr<'static, f64>,
        scale: Buffer<f64>,
        guide: Buffer<f64>,
    },
}

/// By sign and size for a positive near-null vector, and otherwise by the norms of the blocks.
pub(in crate::precond::amg) fn strength<'a>(site: &Site<'a>, near_null: &'a NearNull) -> Couplings<'a> {
    let grid = &site.grid;
    if near_null.positive {
        let nodes = NodeMatrix::Own { matrix: grid.matrix, guide: &near_null.vectors[0] };
        return Couplings { nodes, partition: Arc::clone(grid.partition), limits: SIGNED[site.depth.min(1)] };
    }
    let (matrix, partition) = condense(grid, &near_null.nodes);
    let scale = inverse_roots(&matrix, &partition, &|_| 0.0);
    let square = |row: usize| near_null.translations().iter().map(|vector| vector[row].powi(2)).sum::<f64>();
    let guide =
        (0..scale.len()).map(|node| near_null.nodes.rows(node).map(square).sum::<f64>().sqrt()).collect();
    Couplings {
        nodes: NodeMatrix::Condensed { matrix, scale, guide },
        partition,
        limits: BY_NORMS[site.depth.min(1)],
    }
}

/// The matrix of this rank's nodes, with the Frobenius norm of each block, negated off the diagonal.
fn condense(grid: &Grid<'_>, nodes: &Nodes) -> (Csr<'static, f64>, Arc<Partition>) {
    let (matrix, rows) = (&grid.matrix, grid.matrix.rows.count());
    let count = nodes.count(rows);
    let node_of_row: Buffer<u32> = (0..rows).map(|row| nodes.of_row(row)).collect();
    let partition = nodes.partition(grid.matrix.rows, grid.partition.team());
    let shape = (count, 2 * matrix.rows.entries() / nodes.size().pow(2));
    let scratch = || (Accumulator::new(count), Buffer::<f64>::default());
    let condensed = build_rows(&partition, shape, scratch, |node, (sums, squares), out| {
        let mut rows = nodes.rows(node).peekable();
        while let Some(first) = rows.next() {
            // Rows with the same columns are summed first, with vector instructions.
            let columns = matrix.rows.row(first).0;
            let alike = std::iter::from_fn(|| rows.next_if(|&row| matrix.rows.row(row).0 == columns));
            squares.clear();
            let squares = squares.append_zeros(columns.len());
            for row in std::iter::once(first).chain(alike) {
                let (factor, values) = (matrix.row_factor(row), matrix.rows.row(row).1);
                matrix.rows.prefetch_after(row..row + 1);
                squares
                    .iter_mut()
                    .zip(values)
                    .for_each(|(square, value)| *square += (factor * value).powi(2));
            }
            let mut adder = sums.adder(columns.len());
            for (&column, square) in columns.iter().zip(squares) {
                if let Some(&other) = node_of_row.get(column as usize) {
                    let scale = matrix.column_scale[column as usize];
                    adder.add(other, *square * scale * scale);
                }
            }
        }
        sums.drain(|other, sum| {
            out.push(other, if other as usize == node { sum.sqrt() } else { -sum.sqrt() })
        });
    });
    (condensed, partition)
}

impl Couplings<'_> {
    pub(super) fn graph(&self) -> Graph<'_> {
        let (matrix, guide) = match &self.nodes {
            NodeMatrix::Own { matrix, guide } => (*matrix, *guide),
            NodeMatrix::Condensed { matrix, scale, guide } => (unit_scaled(matrix, scale), &**guide),
        };
        Graph { matrix, guide, limits: self.limits, dense: dense_row_length(&matrix) }
    }
}

/// What aggregation asks of [`Couplings`].
pub(super) struct Graph<'a> {
    pub matrix: Scaled<'a, f64>,
    /// The square root of each node's weight, with ghosts.
    pub guide: &'a [f64],
    pub limits: Limits,
    /// A longer row is dense.
    pub dense: usize,
}

impl Graph<'_> {
    #[inline]
    pub fn len(&self, node: usize) -> usize {
        self.matrix.rows.offsets[node + 1] - self.matrix.rows.offsets[node]
    }

    #[inline]
    pub fn is_dense(&self, node: usize) -> bool {
        self.len(node) > self.dense
    }

    /// The columns of a row with their pulls, which are divided by the row's own `guide`.
    #[inline(always)]
    pub fn pulls(&self, node: usize) -> impl Iterator<Item = (usize, f64)> {
        let (factor, scale, guide) = (-self.matrix.row_factor(node), self.matrix.column_scale, self.guide);
        self.matrix
            .rows
            .pairs(node)
            .map(move |(other, value)| (other, factor * value * (scale[other] * guide[other])))
    }

    /// Appends words with a bit for each entry of a row that is not dense, set if the entry is strong.
    #[inline(always)]
    pub fn judge(&self, node: usize, room: &mut [f64], words: &mut Buffer<u32>) {
        self.matrix.rows.prefetch_after(node..node + 1);
        let (pulls, mut extremes, own) = (&mut room[..self.len(node)], Extremes::default(), self.guide[node]);
        let inverse_weight = (self.limits.heavier * own * own).recip();
        for (out, (other, pull)) in pulls.iter_mut().zip(self.pulls(node)) {
            let (pull, excess) =
                (choose(other == node, 0.0, pull), self.guide[other].powi(2) * inverse_weight);
            extremes.meet(pull);
            *out = pull / if excess > 1.0 { excess } else { 1.0 };
        }
        let least = extremes
            .threshold(self.limits.theta)
            .max(NEGLIGIBLE * own / pulls.len() as f64)
            .max(f64::MIN_POSITIVE);
        for pulls in pulls.chunks(WORD) {
            words.push(pulls.iter().rfold(0, |word, &pull| word << 1 | u32::from(pull >= least)));
        }
    }

    /// Whether the smoother alone can deal with a node whose `strongest` pull is this.
    #[inline]
    pub fn is_dominant(&self, node: usize, strongest: f64) -> bool {
        let weak = WEAK * self.guide[node];
        weak == 0.0
            || (strongest < weak && self.pulls(node).map(|(_, pull)| pull.max(0.0)).sum::<f64>() < weak)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::precond::amg::tests::{Dense, Fixture};

    /// The light node in the middle would tie the two heavy pairs together.
    #[test]
    fn a_pull_is_strong_only_if_it_is_large_at_both_ends() {
        let fixture =
            Fixture::new(&Dense::laplacian(5, [(0, 1, 1e3), (1, 2, 1.0), (2, 3, 1.0), (3, 4, 1e3)], 1e-6));
        let near_null = fixture.constant();
        let couplings = strength(&fixture.site(0), &near_null);
        let (graph, mut words) = (couplings.graph(), Buffer::default());
        (0..5).for_each(|node| graph.judge(node, &mut [0.0; 5], &mut words));
        assert_eq!(*words, [0b10, 0b001, 0b000, 0b100, 0b01]);
    }

    #[test]
    fn nodes_are_coupled_by_the_norms_of_their_blocks() {
        let fixture = Fixture::new(&Dense::random_blocks(20, 3, 1));
        let (a, (condensed, _)) = (fixture.dense(), condense(&fixture.site(0).grid, &Nodes::Interleaved(3)));
        let norm = |i: usize, j: usize| {
            (0..9).map(|k| a.0[3 * i + k / 3][3 * j + k % 3].powi(2)).sum::<f64>().sqrt()
        };
        let expected = Dense::from_fn(20, 20, |i, j| if i == j { norm(i, j) } else { -norm(i, j) });
        Dense::of(condensed.view(), 20).assert_near(&expected, 1e-14);
    }
}
