//! Greedy aggregation in the order of the nodes.
//!
//! Only the choice of roots depends on that order. The work on the values can come before and after it, on every
//! thread, and the aggregates are the same for any thread count.

use std::hint::select_unpredictable;
use std::num::NonZero;
use std::ops::Range;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use super::aggregation::{Aggregates, Extremes, LEFT_OUT, dense_row_length};
use crate::host::Buffer;
use crate::kernel::Scaled;
use crate::parallel::Partition;

const FREE: u32 = LEFT_OUT - 1;
/// A node that will be an aggregate by itself. No aggregate has this number or a higher one.
const ALONE: u32 = LEFT_OUT - 2;
/// Set for every node outside the seeds, before and after it joins one. No other joins through such a node,
/// so the order of joining does not matter.
const LATE: u32 = 1 << 31;
/// A row whose couplings all fall below this over its length has no strong ones, as beside a jump
/// in the coefficient.
const NEGLIGIBLE: f64 = 0.1;
/// Among couplings that are about equal the first wins, which keeps the aggregates of a grid regular.
const CLEARLY_STRONGER: f64 = 1.3;
/// A row whose pulls stay below this, singly and together, is left to the smoother.
const WEAK: f64 = 0.1;
const WORD: usize = u32::BITS as usize;

/// A coupling is strong if it is negative and at least `theta` times the row's largest such. The matrix has
/// both its scales.
pub(super) fn aggregate(matrix: &Scaled<'_, f64>, partition: &Partition, theta: f64) -> Aggregates {
    let (graph, nodes) = (Graph { matrix, theta, dense: dense_row_length(matrix) }, matrix.rows.count());
    let mut seeds = Seeds { of_node: Buffer::zeroed(nodes), count: 0 };
    partition.for_each(&mut *seeds.of_node, |nodes, marks| {
        nodes.zip(marks).for_each(|(node, mark)| *mark = if graph.is_dense(node) { ALONE } else { FREE });
    });
    if partition.parts() == 1 {
        graph.seed_judging_as_needed(&mut seeds);
    } else {
        graph.seed_after_judging_all(&mut seeds, partition);
    }

    let Seeds { mut of_node, mut count } = seeds;
    let marks = of_node.as_atomics();
    partition.for_each((), |nodes, ()| {
        for node in nodes.filter(|&node| marks[node].load(Relaxed) >= LATE) {
            marks[node].store(graph.join(node, marks), Relaxed);
        }
    });
    for mark in of_node.iter_mut() {
        if *mark == ALONE {
            *mark = count;
            count += 1;
        } else {
            *mark = select_unpredictable(*mark == LEFT_OUT, LEFT_OUT, *mark & !LATE);
        }
    }
    Aggregates { of_node, count: count as usize }
}

/// A choice without a branch, which x86-64 has for integers alone.
#[inline(always)]
fn choose(condition: bool, if_so: f64, if_not: f64) -> f64 {
    f64::from_bits(select_unpredictable(condition, if_so.to_bits(), if_not.to_bits()))
}

/// The columns whose bits are set.
#[inline(always)]
fn marked(columns: &[u32], words: &[u32]) -> impl Iterator<Item = usize> {
    columns.chunks(WORD).zip(words).flat_map(|(columns, &(mut left))| {
        std::iter::from_fn(move || {
            let place = NonZero::new(left)?.trailing_zeros();
            left &= left - 1;
            Some(columns[place as usize] as usize)
        })
    })
}

/// The aggregates that are made of a root and its strong neighbours.
struct Seeds {
    /// [`FREE`] for the other nodes, or [`ALONE`] if their rows are dense.
    of_node: Buffer<u32>,
    count: u32,
}

impl Seeds {
    /// Makes a free node a root if its `strong` columns are all free. Ghosts and dense rows do not count.
    #[inline(always)]
    fn offer(&mut self, node: usize, columns: &[u32], strong: &[u32]) {
        let (of_node, mut any_free) = (&mut *self.of_node, false);
        let none_taken = marked(columns, strong).all(|other| {
            let mark = of_node.get(other).copied().unwrap_or(ALONE);
            any_free |= mark == FREE;
            mark >= ALONE
        });
        if none_taken && any_free {
            marked(columns, strong).for_each(|other| {
                if let Some(mark) = of_node.get_mut(other).filter(|mark| **mark == FREE) {
                    *mark = self.count;
                }
            });
            of_node[node] = self.count;
            self.count += 1;
        }
    }
}

struct Graph<'a> {
    matrix: &'a Scaled<'a, f64>,
    theta: f64,
    dense: usize,
}

impl Graph<'_> {
    #[inline]
    fn len(&self, node: usize) -> usize {
        self.matrix.rows.offsets[node + 1] - self.matrix.rows.offsets[node]
    }

    #[inline]
    fn is_dense(&self, node: usize) -> bool {
        self.len(node) > self.dense
    }

    /// The columns of a row, and minus its scaled entries. [`Scaled::pairs`] also allows for a missing
    /// scale, and makes the aggregation of a 27-point stencil a tenth slower.
    #[inline(always)]
    fn pulls(&self, node: usize) -> impl Iterator<Item = (usize, f64)> {
        let (factor, scale) = (-self.matrix.row_factor(node), self.matrix.column_scale);
        self.matrix.rows.pairs(node).map(move |(other, value)| (other, factor * value * scale[other]))
    }

    /// Appends words with a bit for each entry of a row that is not dense, set if the entry is strong.
    #[inline(always)]
    fn judge(&self, node: usize, room: &mut [f64], words: &mut Buffer<u32>) {
        self.matrix.rows.prefetch_after(node..node + 1);
        let (pulls, mut extremes) = (&mut room[..self.len(node)], Extremes::default());
        for (pull, (other, value)) in pulls.iter_mut().zip(self.pulls(node)) {
            *pull = choose(other == node, 0.0, value);
            extremes.meet(*pull);
        }
        let least = extremes.threshold(self.theta).max(NEGLIGIBLE / pulls.len() as f64);
        for pulls in pulls.chunks(WORD) {
            words.push(pulls.iter().rfold(0, |word, &pull| word << 1 | u32::from(pull >= least)));
        }
    }

    /// Spares judging the nodes that an earlier root has taken, which are about half.
    fn seed_judging_as_needed(&self, seeds: &mut Seeds) {
        let (mut room, mut strong) = (vec![0.0; self.dense], Buffer::default());
        for node in 0..seeds.of_node.len() {
            if seeds.of_node[node] == FREE {
                strong.clear();
                self.judge(node, &mut room, &mut strong);
                seeds.offer(node, self.matrix.rows.row(node).0, &strong);
            }
        }
    }

    /// Leaves only the columns for one thread to read.
    fn seed_after_judging_all(&self, seeds: &mut Seeds, partition: &Partition) {
        let rows = self.matrix.rows;
        let sparse = |nodes: Range<usize>| nodes.filter(|&node| !self.is_dense(node));
        let parts = partition.map_parts((), |_, nodes, ()| {
            let most = nodes.len() + (rows.offsets[nodes.end] - rows.offsets[nodes.start]) / WORD;
            let (mut room, mut words) = (vec![0.0; self.dense], Buffer::with_capacity(most));
            sparse(nodes.clone()).for_each(|node| self.judge(node, &mut room, &mut words));
            (nodes, words)
        });
        for (nodes, words) in parts {
            let mut later = &words[..];
            for node in sparse(nodes) {
                rows.prefetch_columns_after(node);
                let strong;
                (strong, later) = later.split_at(self.len(node).div_ceil(WORD));
                if seeds.of_node[node] == FREE {
                    seeds.offer(node, rows.row(node).0, strong);
                }
            }
        }
    }

    /// The seed that a node outside them is most strongly coupled to, marked [`LATE`], or [`ALONE`] or [`LEFT_OUT`].
    #[inline]
    fn join(&self, node: usize, marks: &[AtomicU32]) -> u32 {
        self.matrix.rows.prefetch_after(node..node + 1);
        let (mut best, mut best_pull, mut strongest) = (ALONE, 0.0, 0.0);
        for (other, pull) in self.pulls(node) {
            let aggregate = marks.get(other).map_or(ALONE, |mark| mark.load(Relaxed));
            let is_better = (aggregate < LATE) & (pull > CLEARLY_STRONGER * best_pull);
            (best, best_pull) =
                (select_unpredictable(is_better, aggregate, best), choose(is_better, pull, best_pull));
            strongest = if pull > strongest { pull } else { strongest };
        }
        if strongest < WEAK && self.balanced_share(node) < WEAK {
            LEFT_OUT
        } else if best_pull >= self.theta * strongest && !self.is_dense(node) {
            best | LATE
        } else {
            ALONE
        }
    }

    /// The share of a row's unscaled diagonal that its neighbours balance.
    fn balanced_share(&self, node: usize) -> f64 {
        let Scaled { row_scale, column_scale, .. } = self.matrix;
        let pulls = self.pulls(node).filter(|&(_, pull)| pull > 0.0);
        pulls.map(|(other, pull)| pull * row_scale[node] / column_scale[other]).sum()
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::Rows;
    use crate::parallel::Team;

    /// The definition, one node after the other.
    fn plain(matrix: &Scaled<'_, f64>, theta: f64) -> (Vec<u32>, usize) {
        let nodes = matrix.rows.count();
        let pulls = |node| matrix.pairs(node).map(|(other, value)| (other, -value));
        let len = |node| matrix.rows.row(node).0.len();
        let is_sparse = |node| node < nodes && len(node) <= dense_row_length(matrix);
        let (mut seeded, mut count) = (vec![None; matrix.column_scale.len()], 0);
        for node in (0..nodes).filter(|&node| is_sparse(node)) {
            let mut extremes = Extremes::default();
            pulls(node).filter(|&(other, _)| other != node).for_each(|(_, pull)| extremes.meet(pull));
            let least = extremes.threshold(theta).max(NEGLIGIBLE / len(node) as f64);
            let strong = pulls(node).filter(|&(other, pull)| pull >= least && is_sparse(other));
            let members: Vec<usize> = strong.map(|(other, _)| other).chain([node]).collect();
            if members.len() > 1 && members.iter().all(|&member| seeded[member].is_none()) {
                members.iter().for_each(|&member| seeded[member] = Some(count));
                count += 1;
            }
        }
        let mut join = |node: usize| {
            let (mut best, mut best_pull, mut strongest, mut share) = (None, 0.0, 0.0, 0.0);
            for (other, pull) in pulls(node).filter(|&(_, pull)| pull > 0.0) {
                if seeded[other].is_some() && pull > CLEARLY_STRONGER * best_pull {
                    (best, best_pull) = (seeded[other], pull);
                }
                strongest = pull.max(strongest);
                share += pull * matrix.row_scale[node] / matrix.column_scale[other];
            }
            match best {
                _ if strongest < WEAK && share < WEAK => LEFT_OUT,
                Some(best) if best_pull >= theta * strongest && is_sparse(node) => best,
                _ => {
                    count += 1;
                    count - 1
                }
            }
        };
        let of_node = (0..nodes).map(|node| seeded[node].unwrap_or_else(|| join(node))).collect();
        (of_node, count as usize)
    }

    #[test]
    fn any_thread_count_gives_the_aggregates_of_the_definition() {
        let (nodes, ghosts, mut random) = (12_000, 100, fastrand::Rng::with_seed(6));
        let (mut offsets, mut columns, mut values) = (vec![0], vec![], vec![]);
        for node in 0..nodes {
            let neighbours = match node % 100 {
                0 => 300,
                1..10 => random.usize(WORD - 4..3 * WORD),
                _ => random.usize(..12),
            };
            let size = if random.u8(..8) == 0 { 0.005 } else { 0.3 };
            let others = (0..neighbours).map(|_| random.usize(..nodes + ghosts));
            for column in others.chain([node]).collect::<std::collections::BTreeSet<_>>() {
                columns.push(column as u32);
                values.push(if column == node { 1.0 } else { size * (0.2 - random.f64()) });
            }
            offsets.push(columns.len());
        }
        let scale: Vec<f64> = (0..nodes + ghosts).map(|_| 0.5 + random.f64()).collect();
        let rows = Rows { offsets: &offsets, columns: &columns, values: &values, width: nodes };
        let matrix =
            Scaled { rows, row_scale: &scale, column_scale: &scale, factor: 1.0, unit_diagonal: true };
        assert!((3 * WORD..280).contains(&dense_row_length(&matrix)));

        let (expected, count) = plain(&matrix, 0.25);
        assert!(expected.contains(&LEFT_OUT) && count < nodes / 2);
        for threads in [1, 2, 3] {
            let partition = Partition::new(&Team::new(Some(threads)), &offsets);
            assert_eq!(partition.parts(), threads);
            let found = aggregate(&matrix, &partition, 0.25);
            assert!(found.count == count && *found.of_node == expected, "{threads} threads");
        }
    }
}
