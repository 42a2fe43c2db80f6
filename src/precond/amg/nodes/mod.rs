//! Nodes: the rows of one mesh point, one for each component of a displacement.

mod ragged;
mod sampling;

use std::iter::StepBy;
use std::ops::Range;

use self::ragged::{Ragged, all_in_step};
use super::near_null::{answers_to_constants, free_sample};
use crate::host::Buffer;
use crate::matrix::System;
use crate::parallel::Ranks;

/// The rows that a node may have, in the order in which they are tried.
const SIZES: [usize; 2] = [3, 2];
/// How much larger the defect of the components may be than that of a plain constant. It is about 0.03
/// at most for a solid, and 0.6 or more where rows share their columns for another reason.
const DEFECT_MARGIN: f64 = 0.15;

pub(crate) enum Nodes {
    /// Each has this many consecutive rows.
    Interleaved(usize),
    /// This rank has all rows of one component before those of the next.
    Split { size: usize, count: usize, components: Buffer<u8> },
    /// Some have lost rows to supports.
    Ragged(Ragged),
}

impl Nodes {
    /// For the finest level. Collective.
    pub fn detect(system: &System<'_>, ranks: &Ranks) -> Self {
        let least_defect = |nodes: &Self| nodes.defects(system, ranks).into_iter().fold(1.0, f64::min);
        let holds = |nodes: &Self| least_defect(nodes) <= least_defect(&Self::Interleaved(1)) + DEFECT_MARGIN;
        let out_of_step =
            sampling::consecutive_size(system, ranks).filter(|&size| !all_in_step(system, size, ranks));
        let ragged = out_of_step.map(|size| Self::Ragged(Ragged::new(system, size, ranks)));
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

    fn split(system: &System<'_>, size: usize, ranks: &Ranks) -> Self {
        let (count, mut components) = (system.len() / size, Buffer::zeroed(system.intake.halo.len()));
        (0..size).for_each(|component| components[component * count..][..count].fill(component as u8));
        system.intake.halo.complete(ranks, &mut components);
        Self::Split { size, count, components }
    }

    /// The rows of a whole node.
    pub fn size(&self) -> usize {
        match *self {
            Self::Interleaved(size) | Self::Split { size, .. } | Self::Ragged(Ragged { size, .. }) => size,
        }
    }

    /// On a level with so many rows.
    pub fn count(&self, rows: usize) -> usize {
        match self {
            Self::Ragged(ragged) => ragged.starts.len() - 1,
            _ => rows / self.size(),
        }
    }

    #[inline]
    pub fn of_row(&self, row: usize) -> u32 {
        match self {
            Self::Interleaved(size) => row as u32 / *size as u32,
            Self::Split { count, .. } => row as u32 % *count as u32,
            Self::Ragged(ragged) => ragged.node_of_row[row],
        }
    }

    #[inline]
    pub fn rows(&self, node: usize) -> StepBy<Range<usize>> {
        match self {
            Self::Interleaved(size) => (node * size..(node + 1) * size).step_by(1),
            Self::Split { size, count, .. } => (node..size * count).step_by(*count),
            Self::Ragged(ragged) => (ragged.starts[node]..ragged.starts[node + 1]).step_by(1),
        }
    }

    /// Of a row or a ghost of the finest level.
    #[inline]
    pub fn component(&self, system: &System<'_>, index: usize) -> usize {
        match self {
            Self::Interleaved(1) => 0,
            Self::Interleaved(size) => (system.intake.halo.global(index) % *size as u64) as usize,
            Self::Split { components, .. } | Self::Ragged(Ragged { components, .. }) => {
                components[index].into()
            }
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
