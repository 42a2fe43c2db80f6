//! Greedy aggregation in the order of the nodes.
//!
//! Only the choice of roots depends on that order. The work on the values can come before and after it, on every
//! thread, and the aggregates are the same for any thread count.

use std::hint::select_unpredictable;
use std::num::NonZero;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use super::strength::{Couplings, Graph, WORD, choose};
use crate::host::Buffer;
use crate::parallel::Partition;

/// A node that the smoother deals with alone.
pub(super) const LEFT_OUT: u32 = u32::MAX;
const FREE: u32 = LEFT_OUT - 1;
/// A node that will be an aggregate by itself. No aggregate has this number or a higher one.
const ALONE: u32 = LEFT_OUT - 2;
/// Set for every node outside the seeds, before and after it joins one. In the first round no other joins through such a
/// node, so the order of joining does not matter.
const LATE: u32 = 1 << 31;
/// Among couplings that are about equal the first wins, which keeps the aggregates of a grid regular.
const CLEARLY_STRONGER: f64 = 1.3;

/// Groups of one rank's nodes.
pub(in crate::precond::amg) struct Aggregates {
    pub of_node: Buffer<u32>,
    pub count: usize,
}

impl Aggregates {
    /// One for each row in which `vector` is not zero.
    pub fn singletons(vector: &[f64]) -> Self {
        let mut count = 0;
        let number = |&entry: &f64| {
            count += u32::from(entry != 0.0);
            if entry == 0.0 { LEFT_OUT } else { count - 1 }
        };
        Self { of_node: vector.iter().map(number).collect(), count: count as usize }
    }
}

/// A seed is a node with its strong neighbours, if all are free. The other nodes then follow their own strongest pulls.
pub(in crate::precond::amg) fn aggregate(couplings: &Couplings<'_>) -> Aggregates {
    greedy(&couplings.graph(), &couplings.partition)
}

fn greedy(graph: &Graph<'_>, partition: &Partition) -> Aggregates {
    let mut seeds = Seeds { of_node: Buffer::zeroed(graph.matrix.rows.count()), count: 0 };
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
            marks[node].store(
                graph.join(node, LATE, |other| marks.get(other).map(|mark| mark.load(Relaxed))),
                Relaxed,
            );
        }
    });
    // A light node may hang on one that has only just joined.
    let second_round = partition.map_parts((), |_, nodes, ()| {
        let alone = nodes.filter(|&node| of_node[node] == ALONE);
        alone
            .map(|node| [node as u32, graph.join(node, ALONE, |other| of_node.get(other).copied())])
            .collect::<Buffer<_>>()
    });
    second_round.iter().flat_map(|part| part.iter()).for_each(|&[node, mark]| of_node[node as usize] = mark);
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

impl Graph<'_> {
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

    /// The aggregate that pulls hardest on a node, among the marks below `limit`. It is marked [`LATE`], or is
    /// [`ALONE`] or [`LEFT_OUT`]. Ghosts have no mark.
    #[inline]
    fn join(&self, node: usize, limit: u32, mark_of: impl Fn(usize) -> Option<u32>) -> u32 {
        self.matrix.rows.prefetch_after(node..node + 1);
        let (mut best, mut best_pull, mut strongest) = (ALONE, 0.0, 0.0);
        for (other, pull) in self.pulls(node) {
            let aggregate = mark_of(other).unwrap_or(ALONE);
            let is_better = (aggregate < limit) & (pull > CLEARLY_STRONGER * best_pull);
            (best, best_pull) =
                (select_unpredictable(is_better, aggregate, best), choose(is_better, pull, best_pull));
            strongest = if pull > strongest { pull } else { strongest };
        }
        if self.is_dominant(node, strongest) {
            LEFT_OUT
        } else if best_pull >= self.limits.theta * strongest && !self.is_dense(node) {
            best | LATE
        } else {
            ALONE
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::{Rows, Scaled};
    use crate::parallel::Team;
    use crate::precond::amg::coarsening::strength::Limits;
    use crate::precond::amg::grid::dense_row_length;

    /// The definition, one node after the other.
    fn plain(graph: &Graph<'_>) -> (Vec<u32>, usize) {
        let nodes = graph.matrix.rows.count();
        let is_sparse = |node| node < nodes && !graph.is_dense(node);
        let (mut seeded, mut count) = (vec![None; graph.guide.len()], 0);
        for node in (0..nodes).filter(|&node| is_sparse(node)) {
            let mut words = Buffer::default();
            graph.judge(node, &mut vec![0.0; graph.dense], &mut words);
            let strong =
                graph.pulls(node).enumerate().filter(|(k, _)| words[k / WORD] >> (k % WORD) & 1 == 1);
            let members: Vec<usize> =
                strong.map(|(_, (other, _))| other).filter(|&other| is_sparse(other)).chain([node]).collect();
            if members.len() > 1 && members.iter().all(|&member| seeded[member].is_none()) {
                members.iter().for_each(|&member| seeded[member] = Some(count));
                count += 1;
            }
        }
        for _ in 0..2 {
            let join = |node: usize| {
                let (mut best, mut best_pull, mut strongest) = (None, 0.0, 0.0);
                for (other, pull) in graph.pulls(node) {
                    if seeded[other].is_some_and(|mark| mark != LEFT_OUT)
                        && pull > CLEARLY_STRONGER * best_pull
                    {
                        (best, best_pull) = (seeded[other], pull);
                    }
                    strongest = pull.max(strongest);
                }
                let joins = best_pull >= graph.limits.theta * strongest && is_sparse(node);
                if graph.is_dominant(node, strongest) { Some(LEFT_OUT) } else { best.filter(|_| joins) }
            };
            let joined: Vec<_> = (0..nodes).map(|node| seeded[node].or_else(|| join(node))).collect();
            seeded[..nodes].copy_from_slice(&joined);
        }
        let mut alone = || {
            count += 1;
            count - 1
        };
        let of_node = (0..nodes).map(|node| seeded[node].unwrap_or_else(&mut alone)).collect();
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
        let [scale, guide] =
            [(); 2].map(|()| (0..nodes + ghosts).map(|_| 0.5 + random.f64()).collect::<Vec<_>>());
        let rows = Rows { offsets: &offsets, columns: &columns, values: &values, width: nodes };
        let matrix =
            Scaled { rows, row_scale: &scale, column_scale: &scale, factor: 1.0, unit_diagonal: true };
        let limits = Limits { theta: 0.25, heavier: 2.0 };
        let graph = Graph { matrix, guide: &guide, limits, dense: dense_row_length(&matrix) };
        assert!((3 * WORD..280).contains(&graph.dense));

        let (expected, count) = plain(&graph);
        assert!(expected.contains(&LEFT_OUT) && count < nodes / 2);
        for threads in [1, 2, 3] {
            let partition = Partition::new(&Team::new(Some(threads)), &offsets);
            assert_eq!(partition.parts(), threads);
            let found = greedy(&graph, &partition);
            assert!(found.count == count && *found.of_node == expected, "{threads} threads");
        }
    }
}
