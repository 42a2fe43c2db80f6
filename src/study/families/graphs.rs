//! Diagonally dominant matrices on graphs, after the appendix of Prolubnikov, arXiv 2412.08059.

use std::collections::BTreeSet;
use std::fmt;

use fastrand::Rng;

use crate::market::Triplets;

/// Pairs of vertices, the larger first. Ordered, so that a seed always gives the same matrix.
type Edges = BTreeSet<(usize, usize)>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Graph {
    /// Paths of `ray` vertices from one centre; if `perturbed`, with under n/10 random edges more.
    Star { ray: usize, perturbed: bool },
    /// A uniformly drawn labelled tree with ⌊`density`·n⌋ more edges.
    Tree { density: f64 },
    /// Each position of the band holds an edge with the given probability.
    Band { half_width: usize, probability: f64 },
    /// A tree in which each vertex hangs from an earlier one, with 2n more edges.
    Network,
}

impl Graph {
    pub(super) fn extended_stars(size: usize) -> Vec<Self> {
        let rays = match size {
            // The paper takes every divisor at its other two sizes.
            301 => vec![1, 2, 5, 10, 15, 20, 30, 60, 150, 300],
            _ => (1..size).filter(|&ray| (size - 1).is_multiple_of(ray)).collect(),
        };
        rays.into_iter().map(|ray| Self::Star { ray, perturbed: true }).collect()
    }

    pub(super) fn random_trees() -> Vec<Self> {
        [0.1, 0.5, 1.0, 2.0, 3.0, 5.0, 7.0, 10.0].map(|density| Self::Tree { density }).to_vec()
    }

    pub(super) fn bands(size: usize) -> Vec<Self> {
        // The paper's full widths are at most 29, 51 and 101 for 300, 500 and 1000 rows.
        let widest = if size == 300 { 14 } else { (size / 20).clamp(1, 50) };
        let with_each =
            |half_width| [0.4, 0.6, 0.8].map(|probability| Self::Band { half_width, probability });
        (1..=widest).flat_map(with_each).collect()
    }

    /// The weighted adjacency matrix, with each diagonal entry `dominance` times the rest of its row.
    pub(super) fn matrix(self, size: usize, dominance: f64, rng: &mut Rng) -> Triplets {
        let mut matrix = Triplets::new(size);
        let mut sums = vec![0.0; size];
        for (row, column) in self.edges(size, rng) {
            let weight = if matches!(self, Self::Star { .. }) { 1.0 } else { signed_weight(rng) };
            matrix.add(row, column, weight);
            sums[row] += weight.abs();
            sums[column] += weight.abs();
        }
        matrix.mirror();
        for (row, sum) in sums.into_iter().enumerate() {
            // The paper's formula would leave an isolated vertex with a zero diagonal.
            matrix.add(row, row, if sum > 0.0 { dominance * sum } else { 1.0 });
        }
        matrix
    }

    fn edges(self, size: usize, rng: &mut Rng) -> Edges {
        let (mut edges, extra) = match self {
            Self::Star { ray, perturbed } => {
                let inward = |vertex: usize| if (vertex - 1).is_multiple_of(ray) { 0 } else { vertex - 1 };
                let extra = if perturbed { below(size.div_ceil(10), rng) } else { 0 };
                ((1..size).map(|vertex| (vertex, inward(vertex))).collect(), extra)
            }
            Self::Tree { density } => (uniform_tree(size, rng), (density * size as f64) as usize),
            Self::Band { half_width, probability } => {
                let left_of =
                    |row: usize| (row.saturating_sub(half_width)..row).map(move |column| (row, column));
                ((0..size).flat_map(left_of).filter(|_| rng.f64() < probability).collect(), 0)
            }
            Self::Network => ((1..size).map(|vertex| (vertex, below(vertex, rng))).collect(), 2 * size),
        };
        let wanted = (edges.len() + extra).min(size * (size - 1) / 2);
        while edges.len() < wanted {
            let (one, other) = (below(size, rng), below(size, rng));
            if one != other {
                edges.insert((one.max(other), one.min(other)));
            }
        }
        edges
    }
}

impl fmt::Display for Graph {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Star { ray, .. } => write!(formatter, "rays of {ray}"),
            Self::Tree { density } => write!(formatter, "c = {density}"),
            Self::Band { half_width, probability } => {
                write!(formatter, "half-width {half_width}, p = {probability}")
            }
            Self::Network => write!(formatter, "c = 2"),
        }
    }
}

/// Aldous–Broder: the edges by which a random walk on the complete graph first enters each vertex.
fn uniform_tree(size: usize, rng: &mut Rng) -> Edges {
    let mut edges = Edges::new();
    let mut visited = vec![false; size];
    let mut here = 0;
    visited[here] = true;
    while edges.len() + 1 < size {
        let next = below(size, rng);
        if !std::mem::replace(&mut visited[next], true) {
            edges.insert((here.max(next), here.min(next)));
        }
        here = next;
    }
    edges
}

/// Algorithm III: either sign, with a magnitude in (0, 3) or in (7, 10).
fn signed_weight(rng: &mut Rng) -> f64 {
    let magnitude = 3.0 * rng.f64() + if rng.bool() { 0.0 } else { 7.0 };
    if rng.bool() { magnitude } else { -magnitude }
}

/// Drawn as `u32`, so that the stream does not depend on the width of `usize`.
fn below(end: usize, rng: &mut Rng) -> usize {
    rng.u32(..end as u32) as usize
}
