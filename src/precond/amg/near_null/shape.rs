//! Tells a compact block of one material from other bodies. No part of it can turn without straining the rest about
//! as much, so multigrid does well enough with the translations alone.

use crate::host::Buffer;
use crate::matrix::System;
use crate::precond::amg::nodes::Nodes;
use crate::precond::amg::sampling::free_sample;

/// The diameter over the side of a cube of the same volume. Cubes and thick rings have about 1.
const MOST_SLENDERNESS: f64 = 1.35;
/// Between diagonal entries.
const MOST_CONTRAST: f64 = 1e3;

struct Body<'a> {
    system: &'a System<'a>,
    nodes: &'a Nodes,
}

impl Body<'_> {
    /// The columns of one row, which stands for its node.
    fn neighbours(&self, row: u32) -> impl Iterator<Item = usize> {
        self.system.rows().row(row as usize).0.iter().map(|&column| column as usize)
    }

    /// A mark for each row, set for those that are fixed.
    fn marks(&self) -> Buffer<u8> {
        self.system.scale().iter().map(|&scale| u8::from(scale == 0.0)).collect()
    }

    /// A row of each node that can be reached from `start`, nearest first, and the steps to the last.
    fn search(&self, start: usize) -> (Buffer<u32>, usize) {
        let (mut marks, mut queue) = (self.marks(), Buffer::with_capacity(self.system.len()));
        let reach = |row: usize, marks: &mut [u8], queue: &mut Buffer<u32>| {
            self.nodes.rows(self.nodes.of_row(row) as usize).for_each(|row| marks[row] = 1);
            queue.push(row as u32);
        };
        reach(start, &mut marks, &mut queue);
        let (mut done, mut layers) = (0, 0);
        while done < queue.len() {
            let layer = done..queue.len();
            (done, layers) = (layer.end, layers + 1);
            for place in layer {
                self.system.rows().prefetch_upcoming(&queue[place..]);
                for row in self.neighbours(queue[place]) {
                    if marks[row] == 0 {
                        reach(row, &mut marks, &mut queue);
                    }
                }
            }
        }
        (queue, layers - 1)
    }

    /// How many nodes fit in with no neighbour in common. They are three steps apart for any kind of element.
    fn packing(&self) -> usize {
        let mut taken = Buffer::<u8>::zeroed(self.system.len());
        let firsts = (0..self.nodes.count(self.system.len())).filter_map(|node| self.nodes.rows(node).next());
        let fits = |&row: &usize| {
            let is_free = self.neighbours(row as u32).all(|other| taken[other] == 0);
            self.neighbours(row as u32).take_while(|_| is_free).for_each(|other| taken[other] = 1);
            is_free
        };
        firsts.filter(|&row| self.system.scale()[row] > 0.0).filter(fits).count()
    }
}

/// For a system on one rank.
pub(super) fn is_compact(system: &System<'_>, nodes: &Nodes) -> bool {
    let mut scales: Vec<f64> = free_sample(system, 500).map(|row| system.scale()[row]).collect();
    scales.sort_unstable_by(f64::total_cmp);
    let (Some(start), rare) = (free_sample(system, 500).next(), scales.len() / 50) else { return true };
    if (scales[scales.len() - 1 - rare] / scales[rare]).powi(2) > MOST_CONTRAST {
        return false;
    }
    let body = Body { system, nodes };
    let reached = body.search(start).0;
    let is_one_piece = 2 * reached.len() > nodes.count(system.len());
    let diameter = body.search(reached[reached.len() - 1] as usize).1 as f64;
    let side = 3.0 * (body.packing() as f64).powf(1.0 / nodes.size() as f64);
    is_one_piece && diameter < MOST_SLENDERNESS * side
}
