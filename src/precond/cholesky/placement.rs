//! Where each front's numbers lie, counted in lines.

use std::ops::Range;

use super::Symbolic;
use crate::host::Buffer;

pub(super) struct Placement {
    /// The start of each front's panel in L, and the end of the last.
    pub panels: Buffer<usize>,
    /// The same for its piece of a vector that is being solved for.
    pub vectors: Buffer<usize>,
    /// The start of its update in the stack of its part.
    pub updates: Buffer<usize>,
    /// The size of each part's stack.
    pub stacks: Vec<usize>,
    /// The most pivots in a front of each part.
    pub widest: Vec<usize>,
}

impl Placement {
    /// A stack grows from both ends, and a front takes the end that its children did not. So no update ever moves.
    pub fn new<T>(symbolic: &Symbolic) -> Self {
        let (shapes, count) = (&symbolic.shapes, symbolic.shapes.len());
        let (mut panels, mut vectors) =
            (Buffer::<usize>::zeroed(count + 1), Buffer::<usize>::zeroed(count + 1));
        for (front, shape) in shapes.iter().enumerate() {
            panels[front + 1] = panels[front] + shape.panel_lines::<T>();
            vectors[front + 1] = vectors[front] + shape.strips::<T>();
        }
        let mut ends = Buffer::<u8>::zeroed(count);
        for front in (0..count).rev() {
            ends[front] = ends.get(symbolic.parents[front] as usize).map_or(0, |end| 1 - end);
        }
        let mut updates = Buffer::zeroed(count);
        let stack = |part: &Range<usize>| {
            let (mut heights, mut peak) = ([0, 0], 0);
            for front in part.clone() {
                let (end, lines) = (usize::from(ends[front]), shapes[front].update_lines::<T>());
                updates[front] = heights[end];
                peak = peak.max(heights[0] + heights[1] + lines);
                heights[end] += if shapes[front].rows > shapes[front].pivots { lines } else { 0 };
                let children = symbolic.children.of(front).iter().map(|&child| child as usize);
                let own = children.filter(|child| part.contains(child));
                heights[1 - end] -= own.map(|child| shapes[child].update_lines::<T>()).sum::<usize>();
            }
            for front in part.clone().filter(|&front| ends[front] == 1) {
                updates[front] = peak - updates[front] - shapes[front].update_lines::<T>();
            }
            peak
        };
        let stacks = symbolic.parts.iter().map(stack).collect();
        let widest =
            |part: &Range<usize>| shapes[part.clone()].iter().map(|shape| shape.pivots).max().unwrap_or(0);
        Self { panels, vectors, updates, stacks, widest: symbolic.parts.iter().map(widest).collect() }
    }

    /// The lines of L, the stacks, and the working space of one solve.
    pub fn lines(&self) -> usize {
        let count = self.updates.len();
        self.panels[count] + self.vectors[count] + self.stacks.iter().chain(&self.widest).sum::<usize>()
    }
}
