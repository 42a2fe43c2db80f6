//! Judges from the columns of a sample of rows how they are grouped into nodes. All of it is collective.

use super::SIZES;
use super::ragged::{ALIKE, likeness, starts_node};
use crate::matrix::System;
use crate::parallel::Ranks;
use crate::precond::amg::sampling::{free_sample, sample};

const SAMPLES: usize = 64;

/// The size of most nodes, if they are consecutive rows.
pub(super) fn consecutive_size(system: &System<'_>, ranks: &Ranks) -> Option<usize> {
    let (matrix, rows) = (system.rows(), system.len());
    let with_previous =
        |row: usize| if (1..rows).contains(&row) { likeness(matrix, row - 1, row) } else { 0.0 };
    let starts = |&row: &usize| starts_node(row, with_previous);
    let (mut seen, mut lengths) = (0, Vec::with_capacity(SAMPLES));
    for row in free_sample(system, SAMPLES) {
        seen += 1;
        let first = (0..=row).rev().take(SIZES[0]).find(starts);
        lengths.extend(first.and_then(|first| Some((row + 1..=first + SIZES[0]).find(starts)? - first)));
    }
    SIZES.into_iter().find(|&size| {
        let [seen, whole] = ranks.count([seen, lengths.iter().filter(|&&length| length == size).count()]);
        2 * whole > seen
    })
}

/// The number of equal stretches of rows that are alike row for row.
pub(super) fn split_size(system: &System<'_>, ranks: &Ranks) -> Option<usize> {
    SIZES.into_iter().find(|&size| {
        let (count, is_free) = (system.len() / size, |row: usize| system.scale()[row] > 0.0);
        let free = sample((size - 1) * count, SAMPLES).filter(|&row| is_free(row) && is_free(row + count));
        let alike = free.clone().filter(|&row| likeness(system.rows(), row, row + count) >= ALIKE).count();
        let [seen, alike, left_over] = ranks.count([free.count(), alike, system.len() % size]);
        left_over == 0 && 4 * alike > 3 * seen
    })
}

/// 2 or 3 if the rows come in consecutive groups that couple to the same nodes, else 1.
pub(super) fn interleaved_size(system: &System<'_>, ranks: &Ranks) -> usize {
    let (rows, halo) = (system.rows(), &system.intake.halo);
    let fits = |block: usize| {
        let nodes_of = |row: usize| {
            let mut nodes: Vec<u64> =
                rows.pairs(row).take(4096).map(|(column, _)| halo.global(column) / block as u64).collect();
            nodes.dedup();
            nodes
        };
        let free = sample(system.len() / block, 200)
            .filter(|node| system.scale()[node * block..][..block].iter().all(|&scale| scale > 0.0));
        let (mut seen, mut agreeing) = (0, 0);
        for first in free.map(|node| node * block) {
            let each: Vec<_> = (first..first + block).map(nodes_of).collect();
            let mut all = each.concat();
            all.sort_unstable();
            all.dedup();
            // The rows of a scalar stencil also meet much the same "nodes", but fill only half of their entries.
            let filled =
                20 * (rows.offsets[first + block] - rows.offsets[first]) > 11 * block * block * all.len();
            // Assembly may have dropped some zeros, so the rows need only agree on most nodes.
            let alike = each.iter().all(|nodes| 10 * nodes.len() >= 8 * all.len());
            seen += 1;
            agreeing += usize::from(filled && alike);
        }
        let [seen, agreeing, left_over] = ranks.count([seen, agreeing, system.len() % block]);
        left_over == 0 && seen > 0 && 4 * agreeing >= 3 * seen
    };
    SIZES.into_iter().find(|&block| fits(block)).unwrap_or(1)
}
