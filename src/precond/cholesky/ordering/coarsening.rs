//! Ever smaller copies of a graph, in which pairs of strongly joined vertices become one.

use super::super::NONE;
use super::super::graph::Graph;
use crate::host::Buffer;

/// A graph of this many vertices is small enough to try many separators on.
pub(super) const FEW_VERTICES: usize = 60;

/// A coarser graph, and the vertex in it of each vertex of the one before.
pub(super) struct Coarser {
    pub graph: Graph,
    pub vertex_of: Buffer<u32>,
}

pub(super) fn coarsen(graph: &Graph) -> Vec<Coarser> {
    let (mut levels, mut strengths) = (Vec::<Coarser>::new(), Buffer::default());
    // The edges of a graph without small separators hardly get fewer.
    let mut edges_left = 4 * graph.adjacent.len();
    loop {
        let fine = levels.last().map_or(graph, |level| &level.graph);
        if fine.len() <= FEW_VERTICES || fine.adjacent.len() > edges_left {
            return levels;
        }
        edges_left -= fine.adjacent.len();
        let (pairs, vertex_of) = pair_up(fine, &strengths);
        if 10 * pairs.len() > 9 * fine.len() {
            return levels;
        }
        let graph;
        (graph, strengths) = contract(fine, &strengths, &pairs, &vertex_of);
        levels.push(Coarser { graph, vertex_of });
    }
}

/// A vertex's neighbours, with the number of original edges to each. No `strengths` means one.
#[inline(always)]
fn edges<'a>(graph: &'a Graph, strengths: &'a [u32], vertex: u32) -> impl Iterator<Item = (u32, u32)> + 'a {
    let neighbours = graph.neighbours(vertex).iter().zip(graph.offsets[vertex as usize]..);
    neighbours.map(|(&other, at)| (other, strengths.get(at).copied().unwrap_or(1)))
}

/// Gives each vertex the free neighbour with the strongest edge for its weight, or else itself.
fn pair_up(graph: &Graph, strengths: &[u32]) -> (Buffer<[u32; 2]>, Buffer<u32>) {
    let (mut pairs, mut vertex_of) = (Buffer::with_capacity(graph.len()), Buffer::filled(graph.len(), NONE));
    // Zero once the vertex is taken.
    let mut appeal: Buffer<f32> = graph.weights.iter().map(|&weight| 1.0 / weight as f32).collect();
    for vertex in graph.vertices() {
        if vertex_of[vertex as usize] != NONE {
            continue;
        }
        // Positive floats are ordered like their bits.
        let rated = edges(graph, strengths, vertex).map(|(other, strength)| {
            u64::from((strength as f32 * appeal[other as usize]).to_bits()) << 32 | u64::from(!other)
        });
        let best = rated.fold(0, u64::max);
        let pair = [vertex, if best >> 32 == 0 { vertex } else { !(best as u32) }];
        for member in pair {
            (vertex_of[member as usize], appeal[member as usize]) = (pairs.len() as u32, 0.0);
        }
        pairs.push(pair);
    }
    (pairs, vertex_of)
}

fn contract(fine: &Graph, strengths: &[u32], pairs: &[[u32; 2]], vertex_of: &[u32]) -> (Graph, Buffer<u32>) {
    let (mut offsets, mut weights) =
        (Buffer::with_capacity(pairs.len() + 1), Buffer::with_capacity(pairs.len()));
    let [mut adjacent, mut summed] = [(); 2].map(|()| Buffer::with_capacity(fine.adjacent.len()));
    let (mut sums, mut list) = (Buffer::<u32>::zeroed(pairs.len()), Buffer::zeroed(pairs.len() + 1));
    offsets.push(0);
    for (vertex, pair) in pairs.iter().enumerate() {
        let (members, mut length) = (&pair[..if pair[0] == pair[1] { 1 } else { 2 }], 0);
        let (sums, list) = (&mut *sums, &mut *list);
        sums[vertex] = 1;
        for &member in members {
            for (other, strength) in edges(fine, strengths, member) {
                let other = vertex_of[other as usize];
                list[length] = other;
                length += usize::from(sums[other as usize] == 0);
                sums[other as usize] = sums[other as usize].saturating_add(strength);
            }
        }
        sums[vertex] = 0;
        adjacent.extend_from_slice(&list[..length]);
        for (to, &other) in summed.append_zeros(length).iter_mut().zip(&*list) {
            *to = std::mem::take(&mut sums[other as usize]);
        }
        offsets.push(adjacent.len());
        weights.push(members.iter().map(|&member| fine.weights[member as usize]).sum());
    }
    (Graph { offsets, adjacent, weights }, summed)
}
