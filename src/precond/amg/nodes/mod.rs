//! Nodes: the rows of one mesh point, one for each component of a displacement.

mod ragged;
mod sampling;

use std::sync::Arc;

use self::ragged::{all_in_step, ragged};
use super::sampling::{answers_to_constants, free_sample};
use crate::host::Buffer;
use crate::kernel::Rows;
use crate::matrix::System;
use crate::parallel::{Partition, Ranks, Team};

/// The rows that a node may have, in the order in which they are tried.
const SIZES: [usize; 2] = [3, 2];
/// How much larger the defect of the components may be than that of a plain constant. It is about 0.03
/// at most for a solid, and 0.6 or more where rows share their columns for another reason.
const DEFECT_MARGIN: f64 = 0.15;

pub(crate) enum Nodes {
    /// Each has this many consecutive rows.
    Interleaved(usize),
    /// Any other grouping: components that are numbered apart, or nodes that have lost rows to supports.
    Listed(List),
}

pub(crate) struct List {
    /// The rows of a whole node.
    size: usize,
    /// Where each node starts in `rows`, and where the last ends.
    starts: Buffer<usize>,
    rows: Buffer<u32>,
    node_of_row: Buffer<u32>,
    /// Of each row and ghost.
    components: Buffer<u8>,
}

impl Nodes {
    /// For the finest level. Collective.
    pub fn detect(system: &System<'_>, ranks: &Ranks) -> Self {
        let least_defect = |nodes: &Self| nodes.defects(system, ranks).into_iter().fold(1.0, f64::min);
        let holds = |nodes: &Self| least_defect(nodes) <= least_defect(&Self::Interleaved(1)) + DEFECT_MARGIN;
        let out_of_step =
            sampling::consecutive_size(system, ranks).filter(|&size| !all_in_step(system, size, ranks));
        let ragged = out_of_step.map(|size| ragged(system, size, ranks));
        let split = || Some(Self::split(system, sampling::split_size(system, ranks)?, ranks));
        ragged
            .filter(holds)
            .or_else(|| split().filter(holds))
            .unwrap_or_else(|| Self::Interleaved(sampling::interleaved_size(system, ranks)))
    }

    /// A guess at [`size`](Self::size) from a sample of rows. Collective.
    pub fn likely_size(system: &System<'_>, ranks: &Ranks) -> usize {
        sampling::consecutive_size(system, ranks).or_else(|| sampling::split_size(system, ranks)).unwrap_or(1)
    }

    /// From this rank's `count` nodes, the node of each row, and the component of each row and ghost.
    pub(super) fn listed(
        size: usize,
        count: usize,
        node_of_row: Buffer<u32>,
        components: Buffer<u8>,
    ) -> Self {
        let (mut starts, mut rows) = (Buffer::zeroed(count + 1), Buffer::zeroed(node_of_row.len()));
        node_of_row.iter().for_each(|&node| starts[node as usize] += 1);
        (0..count).for_each(|node| starts[node + 1] += starts[node]);
        for (row, &node) in node_of_row.iter().enumerate().rev() {
            starts[node as usize] -= 1;
            rows[starts[node as usize]] = row as u32;
        }
        Self::Listed(List { size, starts, rows, node_of_row, components })
    }

    /// This rank has all rows of one component before those of the next.
    fn split(system: &System<'_>, size: usize, ranks: &Ranks) -> Self {
        let (count, mut components) = (system.len() / size, Buffer::zeroed(system.intake.halo.len()));
        (0..size).for_each(|component| components[component * count..][..count].fill(component as u8));
        system.intake.halo.complete(ranks, &mut components);
        Self::listed(size, count, (0..system.len()).map(|row| (row % count) as u32).collect(), components)
    }

    /// The rows of a whole node.
    pub fn size(&self) -> usize {
        match *self {
            Self::Interleaved(size) | Self::Listed(List { size, .. }) => size,
        }
    }

    /// On a level with so many rows.
    pub fn count(&self, rows: usize) -> usize {
        match self {
            Self::Interleaved(size) => rows / size,
            Self::Listed(list) => list.starts.len() - 1,
        }
    }

    #[inline]
    pub fn of_row(&self, row: usize) -> u32 {
        match self {
            Self::Interleaved(size) => row as u32 / *size as u32,
            Self::Listed(list) => list.node_of_row[row],
        }
    }

    #[inline]
    pub fn rows(&self, node: usize) -> impl Iterator<Item = usize> + Clone {
        let (places, listed) = match self {
            Self::Interleaved(size) => (node * size..(node + 1) * size, None),
            Self::Listed(list) => (list.starts[node]..list.starts[node + 1], Some(&*list.rows)),
        };
        places.map(move |place| listed.map_or(place, |rows| rows[place] as usize))
    }

    /// Splits the nodes among the threads by the entries of their rows.
    pub(super) fn partition(&self, matrix: Rows<'_, f64>, team: &Arc<Team>) -> Arc<Partition> {
        let count = self.count(matrix.count());
        let mut offsets = Buffer::<usize>::zeroed(count + 1);
        for node in 0..count {
            offsets[node + 1] =
                offsets[node] + self.rows(node).map(|row| matrix.row(row).0.len()).sum::<usize>();
        }
        Partition::new(team, &offsets)
    }

    /// Of a row or a ghost of the finest level.
    #[inline]
    pub fn component(&self, system: &System<'_>, index: usize) -> usize {
        match self {
            Self::Interleaved(1) => 0,
            Self::Interleaved(size) => (system.intake.halo.global(index) % *size as u64) as usize,
            Self::Listed(list) => list.components[index].into(),
        }
    }

    /// The mean size of a sample's [`answers_to_constants`] in their own components. Collective.
    pub fn defects(&self, system: &System<'_>, ranks: &Ranks) -> [f64; 2] {
        let mut sums = [0.0; 3];
        for row in free_sample(system, 500) {
            let component = self.component(system, row);
            let [own, flat] =
                answers_to_constants(system, row, |column| self.component(system, column) == component);
            sums = [sums[0] + 1.0, sums[1] + own.abs(), sums[2] + flat.abs()];
        }
        let [count, own, flat] = ranks.sum(sums);
        [own, flat].map(|sum| sum / count.max(1.0))
    }
}
