//! The elimination tree of an order and the length of each column of L, in time near linear in the graph.
//!
//! The tree is by Liu's method, and the lengths by that of Gilbert, Ng and Peyton.

use super::graph::Graph;
use super::{NONE, multiply_adds};
use crate::host::Buffer;

/// A forest of the graph's vertices, numbered so that each subtree is consecutive and ends with its root.
pub(super) struct EliminationTree {
    pub vertices: Buffer<u32>,
    pub parents: Buffer<u32>,
    /// The rows of L below each vertex's own.
    pub below: Buffer<u32>,
    pub multiply_adds: f64,
}

impl EliminationTree {
    pub fn new(graph: &Graph, order: &[u32]) -> Self {
        let parents = parents(graph, order);
        let numbers = postorder(&parents);
        let (mut vertices, mut renumbered) = (Buffer::zeroed(order.len()), Buffer::zeroed(order.len()));
        for ((&number, &vertex), &parent) in numbers.iter().zip(order).zip(parents.iter()) {
            vertices[number as usize] = vertex;
            renumbered[number as usize] = numbers.get(parent as usize).copied().unwrap_or(NONE);
        }
        let below = rows_below(graph, &vertices, &renumbered);
        let columns = vertices.iter().zip(below.iter());
        let work = columns
            .map(|(&vertex, &below)| multiply_adds(graph.weights[vertex as usize].into(), below.into()));
        Self { multiply_adds: work.sum(), vertices, parents: renumbered, below }
    }
}

pub(super) fn inverse(order: &[u32]) -> Buffer<u32> {
    let mut places = Buffer::zeroed(order.len());
    (0..).zip(order).for_each(|(place, &item)| places[item as usize] = place);
    places
}

/// Copies the places of `neighbours` that are `wanted` to the start of `room`, without a branch.
#[inline]
pub(super) fn select<'a>(
    neighbours: &[u32],
    places: &[u32],
    room: &'a mut [u32],
    wanted: impl Fn(u32) -> bool,
) -> &'a [u32] {
    let mut count = 0;
    for &neighbour in neighbours {
        let place = places[neighbour as usize];
        room[count] = place;
        count += usize::from(wanted(place));
    }
    &room[..count]
}

fn parents(graph: &Graph, order: &[u32]) -> Buffer<u32> {
    let (places, mut room) = (inverse(order), Buffer::zeroed(order.len()));
    let (mut parents, mut ancestors) = (Buffer::filled(order.len(), NONE), Buffer::filled(order.len(), NONE));
    for (place, &vertex) in (0..).zip(order) {
        for &earlier in select(graph.neighbours(vertex), &places, &mut room, |other| other < place) {
            let mut at = earlier as usize;
            loop {
                let next = std::mem::replace(&mut ancestors[at], place);
                if next >= place {
                    parents[at] = parents[at].min(place);
                    break;
                }
                at = next as usize;
            }
        }
    }
    parents
}

/// New numbers that make each subtree consecutive, for a forest whose parents come after their children.
pub(super) fn postorder(parents: &[u32]) -> Buffer<u32> {
    let count = parents.len();
    let mut sizes = Buffer::filled(count + 1, 1u32);
    (0..count).for_each(|at| sizes[count.min(parents[at] as usize)] += sizes[at]);
    // From here on, a visited vertex's size is replaced by the end of the room left for its children.
    sizes[count] = count as u32;
    let mut numbers = Buffer::zeroed(count);
    for at in (0..count).rev() {
        let parent = count.min(parents[at] as usize);
        numbers[at] = sizes[parent] - 1;
        sizes[parent] -= sizes[at];
        sizes[at] = numbers[at];
    }
    numbers
}

/// Row i of L is a subtree with root i. Adding its weight at each of its entries of A, and taking it off at the
/// common ancestor of each two in turn and at i, makes the sum over any subtree the length of a column.
fn rows_below(graph: &Graph, vertices: &[u32], parents: &[u32]) -> Buffer<u32> {
    let count = vertices.len();
    let (places, mut room) = (inverse(vertices), Buffer::zeroed(count));
    let weights: Buffer<u32> = vertices.iter().map(|&vertex| graph.weights[vertex as usize]).collect();
    let (mut sums, mut last_entries) = (Buffer::<u32>::zeroed(count), Buffer::filled(count, NONE));
    let mut ancestors: Buffer<u32> = (0..count as u32).collect();
    let mut first_descendants = Buffer::copy_of(&ancestors);
    for (place, &vertex) in (0..).zip(vertices) {
        let (at, mut sum) = (place as usize, 0u32);
        let first = first_descendants[at];
        for &row in select(graph.neighbours(vertex), &places, &mut room, |other| other > place) {
            let (mut last, weight) =
                (std::mem::replace(&mut last_entries[row as usize], place), weights[row as usize]);
            if last == NONE {
                sum += weight;
            } else if last < first {
                sum += weight;
                while ancestors[last as usize] != last {
                    ancestors[last as usize] = ancestors[ancestors[last as usize] as usize];
                    last = ancestors[last as usize];
                }
                sums[last as usize] = sums[last as usize].wrapping_sub(weight);
            }
        }
        let own_row = if last_entries[at] == NONE { 0 } else { weights[at] };
        sums[at] = sums[at].wrapping_add(sum).wrapping_sub(own_row);
        if parents[at] != NONE {
            let parent = parents[at] as usize;
            sums[parent] = sums[parent].wrapping_add(sums[at]);
            first_descendants[parent] = first_descendants[parent].min(first);
            ancestors[at] = parents[at];
        }
    }
    sums
}
