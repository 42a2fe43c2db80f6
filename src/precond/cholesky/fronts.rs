//! The rows of each front.

use super::graph::Graph;
use super::indices::Groups;
use super::{NONE, Symbolic};
use crate::host::Buffer;

/// The graph, and how it maps to the matrix and to the fronts.
pub(super) struct Vertices {
    pub graph: Graph,
    pub vertex_of: Buffer<u32>,
    /// The vertices that each front eliminates.
    pub by_front: Groups,
}

/// Rows are numbered as in the matrix.
pub(super) struct FrontRows {
    /// Where each front starts in `order`, and in `below` and `places`.
    starts: Buffer<[usize; 2]>,
    order: Buffer<u32>,
    below: Buffer<u32>,
    places: Buffer<u32>,
}

impl FrontRows {
    pub fn new(symbolic: &Symbolic, Vertices { graph, vertex_of, by_front }: &Vertices) -> Self {
        let (shapes, count) = (&symbolic.shapes, symbolic.shapes.len());
        let mut starts = Buffer::<[usize; 2]>::zeroed(count + 1);
        for (front, shape) in shapes.iter().enumerate() {
            starts[front + 1] =
                [starts[front][0] + shape.pivots, starts[front][1] + shape.rows - shape.pivots];
        }
        // A vertex's turns are the places of its rows in the order. Here are the first, and the one after the last.
        let (mut turns, mut end) = (Buffer::<[u32; 2]>::zeroed(graph.len()), 0);
        for &vertex in by_front.items.iter() {
            turns[vertex as usize] = [end, end];
            end += graph.weights[vertex as usize];
        }
        let mut order = Buffer::zeroed(vertex_of.len());
        for (row, &vertex) in (0..).zip(vertex_of.iter()) {
            order[turns[vertex as usize][1] as usize] = row;
            turns[vertex as usize][1] += 1;
        }

        // A front has the rows that its children pass on, and those that its pivots are joined to. Until its parent
        // has taken them in, `below` holds turns and not rows.
        let [mut below, mut places] = [(); 2].map(|()| Buffer::<u32>::zeroed(starts[count][1]));
        let (mut seen_by, mut place_of) =
            (Buffer::filled(order.len(), NONE), Buffer::<u32>::zeroed(order.len()));
        let mut list = Buffer::<u32>::zeroed(shapes.iter().map(|shape| shape.rows + 1).max().unwrap_or(0));
        let (seen_by, list) = (&mut *seen_by, &mut *list);
        for front in 0..count {
            let (first, end, mut length) = (starts[front][0] as u32, starts[front + 1][0] as u32, 0);
            let mut include = |turn: u32| {
                list[length] = turn;
                let is_new = std::mem::replace(&mut seen_by[turn as usize], front as u32) != front as u32;
                let is_kept = is_new & (turn >= end);
                length += usize::from(is_kept);
                is_kept
            };
            let spans = symbolic
                .children
                .of(front)
                .iter()
                .map(|&child| starts[child as usize][1]..starts[child as usize + 1][1]);
            for span in spans.clone() {
                below[span].iter().for_each(|&turn| _ = include(turn));
            }
            for &vertex in by_front.of(front) {
                for &other in graph.neighbours(vertex) {
                    let [start, end] = turns[other as usize];
                    if (end - start > 1) & include(start) {
                        (start + 1..end).for_each(|turn| _ = include(turn));
                    }
                }
            }
            list[..length].sort_unstable();
            below[starts[front][1]..starts[front + 1][1]].copy_from_slice(&list[..length]);
            (first..end)
                .chain(list[..length].iter().copied())
                .zip(0..)
                .for_each(|(turn, place)| place_of[turn as usize] = place);
            for span in spans {
                for (row, place) in below[span.clone()].iter_mut().zip(&mut places[span]) {
                    (*row, *place) = (order[*row as usize], place_of[*row as usize]);
                }
            }
        }
        Self { starts, order, below, places }
    }

    #[inline]
    pub fn pivots(&self, front: usize) -> &[u32] {
        &self.order[self.starts[front][0]..self.starts[front + 1][0]]
    }

    /// The pivots of this front and of all later ones.
    #[inline]
    pub fn pivots_from(&self, front: usize) -> &[u32] {
        &self.order[self.starts[front][0]..]
    }

    /// A front's rows after its pivots.
    #[inline]
    pub fn below(&self, front: usize) -> &[u32] {
        &self.below[self.starts[front][1]..self.starts[front + 1][1]]
    }

    /// Where those stand in its parent.
    #[inline]
    pub fn places(&self, front: usize) -> &[u32] {
        &self.places[self.starts[front][1]..self.starts[front + 1][1]]
    }
}
