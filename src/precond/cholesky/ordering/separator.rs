//! Growing and improving a vertex separator of a domain, on one level of the coarsened graph.
//!
//! A *sweep* moves vertices from the separator to one side, the best first, and each pulls its neighbours on the
//! other side into the separator. It goes on through worse separators for a while, and returns to the best one seen.

use super::super::graph::Graph;
use super::heap::Heap;
use crate::host::Buffer;

/// Where a vertex is. The two sides are 0 and 1.
pub(super) const SEPARATOR: u8 = 2;
const OUTSIDE: u8 = 3;

/// The part of a level that lies in the domain, and its present division.
pub(super) struct Division<'a> {
    graph: &'a Graph,
    pub members: Buffer<u32>,
    /// The rows of the domain in each vertex.
    pub weights: Buffer<u32>,
    pub sides: Buffer<u8>,
    separator: Buffer<u32>,
    /// The rows on each side and in the separator.
    pub totals: [u32; 3],
    /// The separator's vertices, by the rows that it would lose with each.
    gains: Heap,
    /// The changes of this sweep: each vertex, and where it was.
    history: Buffer<[u32; 2]>,
    pulled: Buffer<u32>,
}

impl<'a> Division<'a> {
    pub fn new(graph: &'a Graph) -> Self {
        Self {
            graph,
            members: Buffer::with_capacity(graph.len()),
            weights: Buffer::zeroed(graph.len()),
            sides: Buffer::filled(graph.len(), OUTSIDE),
            separator: Buffer::default(),
            totals: [0; 3],
            gains: Heap::new(graph.len()),
            history: Buffer::default(),
            pulled: Buffer::zeroed(graph.len()),
        }
    }

    /// Makes the domain these vertices with these rows, which add up where a vertex comes again.
    pub fn set_domain(&mut self, members: impl Iterator<Item = (u32, u32)>) {
        for &member in self.members.iter() {
            (self.weights[member as usize], self.sides[member as usize]) = (0, OUTSIDE);
        }
        self.members.clear();
        for (member, weight) in members {
            if self.weights[member as usize] == 0 {
                self.members.push(member);
            }
            self.weights[member as usize] += weight;
        }
    }

    /// Puts each member, given with its position, on a side or in the separator.
    pub fn assign(&mut self, side_of: impl Fn(usize, u32) -> u8) {
        self.separator.clear();
        let (mut first, mut second, mut all) = (0, 0, 0);
        for (position, &member) in self.members.iter().enumerate() {
            let (side, weight) = (side_of(position, member), self.weights[member as usize]);
            self.sides[member as usize] = side;
            (first, second) = (first + weight * u32::from(side == 0), second + weight * u32::from(side == 1));
            all += weight;
            if side == SEPARATOR {
                self.separator.push(member);
            }
        }
        self.totals = [first, second, all - first - second];
    }

    /// The separator's rows, with a penalty for uneven sides.
    pub fn badness(&self) -> f32 {
        let [first, second, separator] = self.totals.map(|rows| rows as f32);
        let all = first + second + separator;
        (separator + 1.0) * (all * all) / (first * second)
    }

    /// Grows side 0 from the member at this position.
    pub fn grow_from(&mut self, seed: usize) {
        self.assign(|position, _| if position == seed { SEPARATOR } else { 1 });
        self.sweep(0, usize::MAX);
    }

    /// Sweeps to each side in turn, until neither helps.
    pub fn refine(&mut self) {
        const MOST_SWEEPS: usize = 12;
        let (mut side, mut failures) = (u8::from(self.totals[1] < self.totals[0]), 0);
        for _ in 0..MOST_SWEEPS {
            let before = self.badness();
            self.sweep(side, (self.separator.len() / 2).clamp(8, 300));
            failures = if self.badness() < 0.995 * before { 0 } else { failures + 1 };
            if failures == 2 {
                break;
            }
            side = 1 - side;
        }
    }

    /// `patience` is how many moves may pass without a better separator.
    fn sweep(&mut self, to: u8, patience: usize) {
        let from = 1 - to;
        self.history.clear();
        for &vertex in self.separator.iter() {
            let neighbours = self.graph.neighbours(vertex).iter().map(|&other| other as usize);
            let pulls: u32 =
                neighbours.map(|other| self.weights[other] * u32::from(self.sides[other] == from)).sum();
            self.gains.push(vertex, self.weights[vertex as usize] as i32 - pulls as i32);
        }
        let (mut best, mut kept, mut best_totals) = (self.badness(), 0, self.totals);
        let (mut idle, mut unseen) = (0, 0);
        while idle < patience
            && 4 * u64::from(self.totals[usize::from(from)]) > self.totals[usize::from(to)].into()
        {
            if let Some(vertex) = self.gains.pop() {
                self.shift(vertex, to);
                let mut count = 0;
                for &other in self.graph.neighbours(vertex) {
                    self.pulled[count] = other;
                    count += usize::from(self.sides[other as usize] == from);
                }
                (0..count).for_each(|k| self.pull(self.pulled[k], from));
            } else {
                // The domain is in pieces, and this one is used up.
                while self.sides[self.members[unseen] as usize] != from {
                    unseen += 1;
                }
                self.pull(self.members[unseen], from);
            }
            idle += 1;
            if self.badness() < best {
                (best, kept, best_totals, idle) = (self.badness(), self.history.len(), self.totals, 0);
            }
        }
        self.gains.clear();
        self.history[kept..]
            .iter()
            .rev()
            .for_each(|&[vertex, side]| self.sides[vertex as usize] = side as u8);
        self.totals = best_totals;
        self.separator.extend(
            self.history[..kept].iter().filter(|change| change[1] == u32::from(from)).map(|change| change[0]),
        );
        let mut length = 0;
        for k in 0..self.separator.len() {
            self.separator[length] = self.separator[k];
            length += usize::from(self.sides[self.separator[k] as usize] == SEPARATOR);
        }
        self.separator.truncate(length);
    }

    #[inline]
    fn shift(&mut self, vertex: u32, to: u8) {
        let (from, weight) =
            (std::mem::replace(&mut self.sides[vertex as usize], to), self.weights[vertex as usize]);
        self.totals[usize::from(from)] -= weight;
        self.totals[usize::from(to)] += weight;
        self.history.push([vertex, from.into()]);
    }

    /// Takes a vertex into the separator, whose other vertices then no longer have to pull it.
    #[inline]
    fn pull(&mut self, vertex: u32, from: u8) {
        self.shift(vertex, SEPARATOR);
        let (weight, mut pulls) = (self.weights[vertex as usize] as i32, 0);
        for &other in self.graph.neighbours(vertex) {
            let side = self.sides[other as usize];
            pulls += self.weights[other as usize] * u32::from(side == from);
            if side == SEPARATOR {
                self.gains.raise(other, weight);
            }
        }
        self.gains.push(vertex, weight - pulls as i32);
    }
}
