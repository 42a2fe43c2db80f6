//! The rows of each front.

use super::elimination_tree::select;
use super::graph::{Graph, Groups};
use super::{NONE, Symbolic};
use crate::host::Buffer;

/// The graph, and how it maps to the matrix and to the fronts.
pub(super) struct Vertices {
    pub graph: Graph,
    pub vertex_of: Buffer<u32>,
    /// The vertices that each front eliminates.
    pub by_front: Groups,
}

pub(super) struct FrontRows {
    starts: Buffer<usize>,
    rows: Buffer<u32>,
    places: Buffer<u32>,
}

impl FrontRows {
    /// A vertex is in every front on the way up from that of an earlier neighbour to its own. Taking the vertices
    /// in the order of elimination leaves each front's rows sorted.
    pub fn new(symbolic: &Symbolic, Vertices { graph, vertex_of, by_front }: &Vertices) -> Self {
        let (shapes, count) = (&symbolic.shapes, symbolic.shapes.len());
        let mut starts = Buffer::<usize>::zeroed(count + 1);
        (0..count).for_each(|front| starts[front + 1] = starts[front] + shapes[front].rows);
        let (mut rows, mut places) = (Buffer::zeroed(starts[count]), Buffer::zeroed(starts[count]));
        let members = Groups::new(graph.len(), vertex_of.iter().copied().zip(0..));
        let (mut front_of, mut room) = (Buffer::zeroed(graph.len()), Buffer::zeroed(graph.len()));
        for front in 0..count {
            by_front.of(front).iter().for_each(|&vertex| front_of[vertex as usize] = front as u32);
        }
        // For each front, the last vertex that it was given, where that stands, and its rows so far.
        let mut states: Buffer<[u32; 3]> =
            shapes.iter().map(|shape| [NONE, 0, shape.pivots as u32]).collect();
        for front in 0..count {
            let mut pivot = 0;
            for &vertex in by_front.of(front) {
                let members = members.of(vertex as usize);
                let weight = members.len() as u32;
                members
                    .iter()
                    .zip(&mut rows[starts[front] + pivot as usize..])
                    .for_each(|(&row, to)| *to = row);
                states[front][..2].copy_from_slice(&[vertex, pivot]);
                pivot += weight;
                for &first in
                    select(graph.neighbours(vertex), &front_of, &mut room, |other| other < front as u32)
                {
                    let mut at = first as usize;
                    while states[at][0] != vertex {
                        let (filled, parent) = (states[at][2], symbolic.parents[at] as usize);
                        states[at] = [vertex, filled, filled + weight];
                        let [last, place_of_last, next_place] = states[parent];
                        let place = if last == vertex { place_of_last } else { next_place };
                        for (k, &row) in members.iter().enumerate() {
                            let to = starts[at] + filled as usize + k;
                            (rows[to], places[to]) = (row, place + k as u32);
                        }
                        at = parent;
                    }
                }
            }
        }
        Self { starts, rows, places }
    }

    /// A front's rows, as the matrix numbers them.
    #[inline]
    pub fn of(&self, front: usize) -> &[u32] {
        &self.rows[self.starts[front]..self.starts[front + 1]]
    }

    /// Where a front's rows after its `pivots` stand in its parent.
    #[inline]
    pub fn places(&self, front: usize, pivots: usize) -> &[u32] {
        &self.places[self.starts[front] + pivots..self.starts[front + 1]]
    }
}
