//! The pseudo-diameter of the matrix graph, by two breadth-first searches in each component.
//!
//! The first search starts at the component's lowest vertex, and the second at the lowest of the
//! vertices farthest from it. The serial and the distributed versions give the same number.

use super::Intake;
use crate::host::Buffer;
use crate::kernel::Rows;
use crate::parallel::{Halo, Ranks};

/// The graph of the nonzeros between free rows.
struct Graph<'a> {
    rows: Rows<'a, f64>,
    /// Zero for rows that are left out; `None` if there are none.
    scale: Option<&'a [f64]>,
    has_zeros: bool,
}

const UNSEEN: u32 = u32::MAX;

impl Graph<'_> {
    #[inline]
    fn is_edge(&self, from: usize, to: usize, value: f64) -> bool {
        value != 0.0 && self.scale.is_none_or(|scale| scale[from] > 0.0 && scale[to] > 0.0)
    }

    /// Lowers `distance` outwards from `seeds`, which are sorted by theirs, within this rank.
    /// Leaves the vertices reached in `queue`, nearest first.
    fn search(&self, mut seeds: &[u32], distance: &mut [u32], queue: &mut Buffer<u32>) {
        queue.clear();
        let (mut head, plain) = (0, !self.has_zeros && self.scale.is_none());
        loop {
            let vertex = match (seeds.first(), queue.get(head)) {
                (Some(&seed), next)
                    if next.is_none_or(|&next| distance[seed as usize] <= distance[next as usize]) =>
                {
                    seeds = &seeds[1..];
                    seed as usize
                }
                (_, Some(&next)) => {
                    head += 1;
                    next as usize
                }
                _ => return,
            };
            let (step, (columns, values)) = (distance[vertex] + 1, self.rows.own_row(vertex));
            for (k, &next) in columns.iter().enumerate() {
                if distance[next as usize] > step && (plain || self.is_edge(vertex, next as usize, values[k]))
                {
                    distance[next as usize] = step;
                    queue.push(next);
                }
            }
        }
    }

    fn serial(&self) -> usize {
        let count = self.rows.count();
        let mut distances = [Buffer::filled(count, UNSEEN), Buffer::filled(count, UNSEEN)];
        let (mut queue, mut diameter) = (Buffer::with_capacity(count), 0);
        for root in 0..count as u32 {
            if distances[0][root as usize] != UNSEEN {
                continue;
            }
            let (mut start, mut depth) = (root, 0);
            for distance in &mut distances {
                distance[start as usize] = 0;
                self.search(&[start], distance, &mut queue);
                depth = queue.last().map_or(0, |&last| distance[last as usize]);
                let farthest = queue.iter().rev().take_while(|&&vertex| distance[vertex as usize] == depth);
                start = farthest.copied().min().unwrap_or(start);
            }
            diameter = diameter.max(depth);
        }
        diameter as usize
    }
}

struct Distributed<'a> {
    graph: Graph<'a>,
    halo: &'a Halo,
    ranks: &'a Ranks,
    /// For each vertex, the lowest one connected to it within this rank.
    piece: Buffer<u32>,
    /// Own vertex and ghost of each edge that leaves this rank.
    crossings: Buffer<[usize; 2]>,
}

impl<'a> Distributed<'a> {
    fn new(graph: Graph<'a>, halo: &'a Halo, ranks: &'a Ranks) -> Self {
        let count = graph.rows.count();
        let (mut seen, mut queue) = (Buffer::filled(count, UNSEEN), Buffer::default());
        let (mut piece, mut crossings): (Buffer<u32>, _) = ((0..count as u32).collect(), Buffer::default());
        for vertex in 0..count {
            if seen[vertex] == UNSEEN {
                seen[vertex] = 0;
                graph.search(&[vertex as u32], &mut seen, &mut queue);
                queue.iter().for_each(|&reached| piece[reached as usize] = vertex as u32);
            }
            let leaving = graph
                .rows
                .ghost_pairs(vertex)
                .filter(|&(ghost, value)| graph.is_edge(vertex, count + ghost, value));
            crossings.extend(leaving.map(|(ghost, _)| [vertex, count + ghost]));
        }
        Self { graph, halo, ranks, piece, crossings }
    }

    /// For each vertex, the least `key` in its component.
    fn least_in_component(&self, key: impl Fn(usize) -> u64) -> Buffer<u64> {
        let mut least = Buffer::filled(self.halo.len(), u64::MAX);
        for (vertex, &piece) in self.piece.iter().enumerate() {
            least[piece as usize] = least[piece as usize].min(key(vertex));
        }
        loop {
            self.piece.iter().enumerate().for_each(|(vertex, &piece)| least[vertex] = least[piece as usize]);
            self.halo.complete(self.ranks, &mut least);
            let mut changed = false;
            for &[vertex, ghost] in self.crossings.iter() {
                let piece = self.piece[vertex] as usize;
                changed |= least[ghost] < least[piece];
                least[piece] = least[piece].min(least[ghost]);
            }
            if !self.ranks.any(changed) {
                return least;
            }
        }
    }

    /// Distances from the lowest eligible vertex of each component.
    fn distances(&self, eligible: impl Fn(usize) -> bool) -> Buffer<u32> {
        let start = self
            .least_in_component(|vertex| if eligible(vertex) { self.halo.global(vertex) } else { u64::MAX });
        let starts = (0..self.piece.len()).filter(|&vertex| start[vertex] == self.halo.global(vertex));
        let mut seeds: Buffer<u32> = starts.map(|vertex| vertex as u32).collect();
        let (mut distance, mut queue) = (Buffer::filled(self.halo.len(), UNSEEN), Buffer::default());
        seeds.iter().for_each(|&seed| distance[seed as usize] = 0);
        while self.ranks.any(!seeds.is_empty()) {
            seeds.sort_unstable_by_key(|&seed| distance[seed as usize]);
            self.graph.search(&seeds, &mut distance, &mut queue);
            self.halo.complete(self.ranks, &mut distance);
            seeds.clear();
            for &[vertex, ghost] in self.crossings.iter() {
                if distance[ghost].saturating_add(1) < distance[vertex] {
                    distance[vertex] = distance[ghost] + 1;
                    seeds.push(vertex as u32);
                }
            }
        }
        distance
    }

    fn diameter(&self) -> usize {
        let first = self.distances(|_| true);
        let nearness = |vertex: usize| u64::from(UNSEEN - first[vertex]);
        let farthest = self.least_in_component(nearness);
        let second = self.distances(|vertex| nearness(vertex) == farthest[vertex]);
        let reached = second[..self.piece.len()].iter().filter(|&&distance| distance != UNSEEN);
        self.ranks.max([reached.max().map_or(0.0, |&depth| depth.into())])[0] as usize
    }
}

/// Collective. Rows whose `scale` is zero are left out. `nonzeros` counts all ranks.
pub(crate) fn pseudo_diameter(
    intake: &Intake<'_>,
    scale: Option<&[f64]>,
    nonzeros: usize,
    ranks: &Ranks,
) -> usize {
    let rows = intake.rows();
    let graph = Graph { rows, scale, has_zeros: ranks.count([rows.entries()]) != [nonzeros] };
    if ranks.is_serial() { graph.serial() } else { Distributed::new(graph, &intake.halo, ranks).diameter() }
}
