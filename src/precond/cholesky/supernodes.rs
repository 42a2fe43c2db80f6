//! Grouping the columns of L into supernodes, with some zeros where that saves a front.

use std::hint::select_unpredictable;

use super::NONE;
use super::indices::{Groups, inverse, postorder};
use super::ordering::Step;
use crate::host::Buffer;
use crate::kernel::frontal::Shape;

/// A forest of supernodes, at first in postorder.
pub(super) struct Supernodes {
    pub shapes: Buffer<Shape>,
    pub parents: Buffer<u32>,
    /// The supernode of each step of the elimination.
    pub owners: Buffer<u32>,
}

/// The zeros that cost as much to store and solve with as a front does to set up and to pass `below` rows on.
fn zeros_worth_a_front(below: u64) -> u64 {
    192 + 4 * below + below * below / 32
}

impl Supernodes {
    pub fn new(steps: &[Step]) -> Self {
        let count = steps.len();
        let mut pivots: Buffer<u32> = steps.iter().map(|step| step.pivots).collect();
        let (mut zeros, mut is_merged) = (Buffer::<u64>::zeroed(count), Buffer::<u8>::zeroed(count));
        // Each step's children as a list, with the longest column first: it brings the fewest zeros.
        let (mut first_child, mut next_child) = (Buffer::filled(count, NONE), Buffer::filled(count, NONE));
        for (at, step) in steps.iter().enumerate() {
            let mut child = first_child[at] as usize;
            while let Some(&Step { below, .. }) = steps.get(child) {
                let added = u64::from(pivots[child]) * u64::from(pivots[at] + step.below - below);
                let all = zeros[at] + zeros[child] + added;
                let merges = (added == 0) | (all <= zeros_worth_a_front(below.into()));
                zeros[at] = select_unpredictable(merges, all, zeros[at]);
                pivots[at] += select_unpredictable(merges, pivots[child], 0);
                is_merged[child] = merges.into();
                child = next_child[child] as usize;
            }
            if let Some(first) = first_child.get_mut(step.parent as usize) {
                let is_longest = steps.get(*first as usize).is_none_or(|longest| step.below >= longest.below);
                let link = if is_longest { first } else { &mut next_child[*first as usize] };
                next_child[at] = std::mem::replace(link, at as u32);
            }
        }

        let mut left = is_merged.iter().filter(|&&is_merged| is_merged == 0).count();
        let (mut shapes, mut parents, mut owners) = (Buffer::zeroed(left), Buffer::zeroed(left), first_child);
        for (at, step) in steps.iter().enumerate().rev() {
            let above = owners.get(step.parent as usize).copied().unwrap_or(NONE);
            if is_merged[at] == 0 {
                left -= 1;
                shapes[left] =
                    Shape { pivots: pivots[at] as usize, rows: (pivots[at] + step.below) as usize };
                parents[left] = above;
            }
            owners[at] = if is_merged[at] == 0 { left as u32 } else { above };
        }
        let numbers = postorder(&parents);
        Self { shapes, parents, owners }.in_order(&inverse(&numbers))
    }

    /// The same forest, with the supernodes in this order.
    pub fn in_order(mut self, order: &[u32]) -> Self {
        let numbers = inverse(order);
        self.owners.iter_mut().for_each(|owner| *owner = numbers[*owner as usize]);
        let parent = |&old: &u32| numbers.get(self.parents[old as usize] as usize).copied().unwrap_or(NONE);
        let parents = order.iter().map(parent).collect();
        Self {
            shapes: order.iter().map(|&old| self.shapes[old as usize]).collect(),
            parents,
            owners: self.owners,
        }
    }

    /// The children of each supernode, taken in this order, and after them the roots.
    pub fn children(&self, order: impl Iterator<Item = u32> + Clone) -> Groups {
        let count = self.parents.len();
        Groups::new(count + 1, order.map(|child| (self.parents[child as usize].min(count as u32), child)))
    }

    /// The thread that takes each supernode, or `threads` for those at the top, which all take together.
    ///
    /// The heaviest subtree gives its root to the top until the subtrees can be dealt out evenly.
    pub fn deal(&self, threads: usize) -> Buffer<u32> {
        let count = self.shapes.len();
        let mut parts = Buffer::filled(count, if threads == 1 { 0 } else { NONE });
        if threads == 1 {
            return parts;
        }
        let mut loads = Buffer::<f64>::zeroed(count + 1);
        for (at, &shape) in self.shapes.iter().enumerate() {
            loads[at] += load(shape);
            loads[count.min(self.parents[at] as usize)] += loads[at];
        }
        let children = self.children(0..count as u32);
        // Light subtrees are set aside for good, so that few are left to search.
        let (mut roots, mut heavy, mut newest) = (Buffer::default(), Vec::new(), children.of(count));
        let (light, mut lower_load) = (loads[count] / (256 * threads) as f64, loads[count]);
        loop {
            for &root in newest {
                if loads[root as usize] > light { heavy.push(root) } else { roots.push(root) }
            }
            let load_at = |k: usize| loads[heavy[k] as usize];
            let heaviest = (0..heavy.len()).max_by(|&a, &b| load_at(a).total_cmp(&load_at(b)));
            let Some(heaviest) = heaviest.filter(|&k| load_at(k) * (4 * threads) as f64 > lower_load) else {
                break;
            };
            let root = heavy.swap_remove(heaviest) as usize;
            (parts[root], newest) = (threads as u32, children.of(root));
            lower_load -= load(self.shapes[root]);
        }
        roots.extend_from_slice(&heavy);
        roots.sort_unstable_by(|&a, &b| loads[b as usize].total_cmp(&loads[a as usize]));
        let mut totals = vec![0.0f64; threads];
        for &root in roots.iter() {
            let idlest = (0..threads).min_by(|&a, &b| totals[a].total_cmp(&totals[b])).unwrap_or(0);
            totals[idlest] += loads[root as usize];
            parts[root as usize] = idlest as u32;
        }
        for at in (0..count).rev() {
            if parts[at] == NONE {
                parts[at] = parts[self.parents[at] as usize];
            }
        }
        parts
    }
}

/// The time that a front takes, in multiply-adds.
pub(super) fn load(shape: Shape) -> f64 {
    let (pivots, rows) = (shape.pivots as f64, shape.rows as f64);
    super::multiply_adds(pivots, rows - pivots) + rows * (100.0 * pivots + 10.0 * rows) + 4000.0 * pivots
}
