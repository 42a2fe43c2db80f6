//! The matrix that annihilates an elastic body's coordinates.
//!
//! A rotation ω × x strains nothing. Summed over the axes ω, the energies of these displacements are a quadratic form
//! in the points x, whose blocks are tr(Kᵢⱼ)·I − Kᵢⱼᵀ. It vanishes only if x is the body itself, moved and dilated.
//! Applied to the differences xⱼ − xᵢ, it also lets go of the supports.

use std::array::from_fn;
use std::sync::Arc;

use bytemuck::{Pod, Zeroable};

use super::Units;
use crate::host::Buffer;
use crate::matrix::Csr;
use crate::parallel::{Halo, Ownership, Partition, Ranks};
use crate::precond::amg::nodes::Nodes;
use crate::precond::amg::sparse::{Accumulator, BlockAccumulator, build_rows};

/// Three coordinates, and a lane that fills a vector register.
pub(super) type Point = [f32; 4];

/// A node with a fixed or missing row takes no part.
const ABSENT: u32 = u32::MAX;
/// Elements that have lost nodes to a support are indefinite. Springs of this share of the hold mend them.
const MENDING: f32 = 0.3;
/// A hold below this share of the diagonal is rounding.
const LEAST_HOLD: f64 = 1e-4;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Link {
    other: u32,
    /// Minus the block, column after column, and then the weight in the Laplacian.
    numbers: [f32; 10],
}

const WEIGHT: usize = 9;

/// One thread's nodes.
struct Part {
    starts: Buffer<usize>,
    links: Buffer<Link>,
}

pub(super) struct Dilation {
    parts: Vec<Part>,
    /// Of the nodes.
    pub halo: Arc<Halo>,
    pub partition: Arc<Partition>,
    /// How hard the supports hold each node and ghost.
    pub hold: Buffer<f32>,
    /// The node of each row and ghost.
    node_of: Buffer<u32>,
}

/// The halo of the nodes, and the node of each row and ghost. Collective.
fn number_nodes(units: &Units<'_>, nodes: &Nodes, ranks: &Ranks) -> (Halo, Buffer<u32>) {
    let (system, count) = (units.system, nodes.count(units.system.len()));
    let ownership = Ownership::new(&ranks.gather_counts(count), ranks.rank());
    let mut global = Buffer::filled(system.intake.halo.len(), u64::MAX);
    for node in 0..count {
        if nodes.rows(node).filter(|&row| system.scale()[row] > 0.0).count() == nodes.size() {
            nodes.rows(node).for_each(|row| global[row] = ownership.own().start + node as u64);
        }
    }
    system.intake.halo.complete(ranks, &mut global);
    let halo =
        Halo::new(ranks, ownership, global[system.len()..].iter().copied().filter(|&node| node != u64::MAX));
    let node_of =
        global.iter().map(|&node| if node == u64::MAX { ABSENT } else { halo.local(node) }).collect();
    (halo, node_of)
}

fn norm(block: impl Iterator<Item = f64>) -> f64 {
    (block.map(|entry| entry * entry).sum::<f64>() / 3.0).sqrt()
}

impl Dilation {
    /// Collective.
    pub fn new(units: &Units<'_>, nodes: &Nodes, ranks: &Ranks) -> Self {
        let (system, size) = (units.system, nodes.size());
        let (matrix, factor) = (system.rows(), system.analysis.sign * units.largest_scale.powi(2));
        let (halo, node_of) = number_nodes(units, nodes, ranks);
        let components: Buffer<u8> =
            (0..node_of.len()).map(|index| nodes.component(system, index) as u8).collect();
        let (partition, mut hold) =
            (nodes.partition(matrix, system.partition().team()), Buffer::zeroed(halo.len()));
        let room = 2 * matrix.entries() / size.pow(2) / partition.parts();
        let parts = partition.map_parts(&mut *hold, |_, own, holds| {
            let mut part = Part { starts: Buffer::zeroed(own.len() + 1), links: Buffer::with_capacity(room) };
            let mut blocks = BlockAccumulator::new(halo.len(), 9);
            for ((node, hold), end) in own.zip(holds).zip(&mut part.starts[1..]) {
                blocks.clear();
                let mut rows = nodes.rows(node).filter(|&row| node_of[row] != ABSENT).peekable();
                while let Some(first) = rows.next() {
                    // Rows with the same columns share the search for their blocks.
                    let (columns, values) = matrix.row(first);
                    let mut alike = [(usize::from(components[first]), values); 3];
                    for slot in &mut alike[1..] {
                        if let Some(row) = rows.next_if(|&row| matrix.row(row).0 == columns) {
                            *slot = (usize::from(components[row]), matrix.row(row).1);
                        }
                    }
                    for (entry, &column) in
                        columns.iter().enumerate().filter(|(_, column)| node_of[**column as usize] != ABSENT)
                    {
                        let (block, across) = (
                            blocks.block(node_of[column as usize]),
                            usize::from(components[column as usize]),
                        );
                        alike
                            .iter()
                            .for_each(|&(down, values)| block[3 * down + across] = factor * values[entry]);
                    }
                }
                *hold = add_links(node, size, &blocks, &mut part.links);
                *end = part.links.len();
            }
            part
        });
        halo.complete(ranks, &mut hold);
        let mut dilation = Self { parts, halo: Arc::new(halo), partition, hold, node_of };
        dilation.mend();
        dilation
    }

    fn mend(&mut self) {
        let hold = &self.hold;
        self.partition.hand_out(self.parts.iter_mut(), |own, part| {
            for (node, ends) in own.zip(part.starts.windows(2)).filter(|(node, _)| hold[*node] > 0.0) {
                for Link { other, numbers } in &mut part.links[ends[0]..ends[1]] {
                    let size = norm(numbers[..WEIGHT].iter().map(|&entry| entry.into())) as f32;
                    let spring = MENDING * size.min(hold[node]).min(hold[*other as usize]);
                    [0, 4, 8, WEIGHT].into_iter().for_each(|place| numbers[place] += spring);
                }
            }
        });
    }

    pub fn links(&self) -> usize {
        self.parts.iter().map(|part| part.links.len()).sum()
    }

    /// The node of a row or ghost, if it takes part.
    pub fn node_of(&self, index: usize) -> Option<usize> {
        Some(self.node_of[index]).filter(|&node| node != ABSENT).map(|node| node as usize)
    }

    /// A scalar Laplacian with about the same energy for any other x, held weakly by the supports.
    pub fn laplacian(&self) -> Csr<'static, f64> {
        let (own, firsts) = (
            self.halo.own_count(),
            self.partition.rows_of_parts().map(|rows| rows.start).collect::<Vec<_>>(),
        );
        let scratch = || Accumulator::new(self.halo.len());
        build_rows(&self.partition, (own, self.links() + own), scratch, |node, sums, out| {
            let number = firsts.partition_point(|&first| first <= node) - 1;
            let (part, place) = (&self.parts[number], node - firsts[number]);
            let links = &part.links[part.starts[place]..part.starts[place + 1]];
            let total: f64 = links.iter().map(|link| f64::from(link.numbers[WEIGHT])).sum();
            sums.add(node as u32, total + 1e-3 * f64::from(self.hold[node]));
            let mut adder = sums.adder(links.len());
            links.iter().for_each(|link| adder.add(link.other, -f64::from(link.numbers[WEIGHT])));
            drop(adder);
            sums.put_ghosts_last(own);
            sums.drain(|other, value| out.push(other, value));
        })
    }

    /// The Laplacian's forces if each link kept its direction in x, which has its ghosts, but had a length of 1.
    pub fn unit_pulls(&self, x: &[Point], out: &mut [Point]) {
        self.partition.map_parts(out, |number, own, out| {
            let part = &self.parts[number];
            for ((here, ends), out) in x[own].iter().zip(part.starts.windows(2)).zip(out) {
                *out = [0.0; 4];
                for Link { other, numbers } in &part.links[ends[0]..ends[1]] {
                    let d: [f64; 3] = from_fn(|k| f64::from(here[k] - x[*other as usize][k]));
                    let length = d.iter().map(|d| d * d).sum::<f64>().sqrt().max(f64::MIN_POSITIVE.sqrt());
                    let factor = f64::from(numbers[WEIGHT]) / length;
                    (0..3).for_each(|k| out[k] += (factor * d[k]) as f32);
                }
            }
        });
    }

    /// The products of x, which has its ghosts, with this matrix and with the free Laplacian.
    pub fn multiply(&self, x: &[Point], [out, laplacian]: [&mut [Point]; 2]) {
        self.partition.map_parts((out, laplacian), |number, own, (out, laplacian)| {
            let part = &self.parts[number];
            for (((here, ends), out), laplacian) in
                x[own].iter().zip(part.starts.windows(2)).zip(out).zip(laplacian)
            {
                let (mut force, mut pull) = ([0.0; 4], [0.0; 4]);
                for Link { other, numbers } in &part.links[ends[0]..ends[1]] {
                    let there = x[*other as usize];
                    let d: Point = from_fn(|k| here[k] - there[k]);
                    // The fourth lane reads on into the next column, and is never used.
                    force = from_fn(|k| {
                        force[k] + (numbers[k] * d[0] + numbers[3 + k] * d[1] + numbers[6 + k] * d[2])
                    });
                    pull = from_fn(|k| pull[k] + numbers[WEIGHT] * d[k]);
                }
                (*out, *laplacian) = (force, pull);
            }
        });
    }
}

/// Appends a node's links, from its blocks of K, and returns its hold.
fn add_links(node: usize, size: usize, blocks: &BlockAccumulator, links: &mut Buffer<Link>) -> f32 {
    let (mut total, mut diagonal) = ([0.0; 9], 0.0);
    for (other, block) in blocks.blocks() {
        let block = block.first_chunk::<9>().expect("a block has nine numbers");
        let trace = block[0] + block[4] + block[8];
        total = from_fn(|k| total[k] + block[k]);
        if other as usize == node {
            diagonal = trace;
            continue;
        }
        // K's rows are the columns of its transpose.
        let mut numbers = from_fn(|k| if k == WEIGHT { (-trace).max(0.0) as f32 } else { block[k] as f32 });
        (0..size).for_each(|k| numbers[4 * k] = (block[4 * k] - trace) as f32);
        links.push(Link { other, numbers });
    }
    let hold = (size - 1) as f64 * norm(total.into_iter());
    if hold > LEAST_HOLD * diagonal { hold as f32 } else { 0.0 }
}
