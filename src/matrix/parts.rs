//! The connected parts of the graph of the free rows, across ranks.

use std::ops::Range;

use super::System;
use crate::host::Buffer;
use crate::parallel::Ranks;

/// Those that reach over several ranks come first, with the same numbers on every rank.
pub(crate) struct Parts {
    /// The first row, the end and the part of each stretch of free rows in one part.
    stretches: Buffer<[u32; 3]>,
    /// This rank's own, and all that are shared.
    count: usize,
    shared: usize,
}

/// For each row, the lowest that is connected to it within this rank; and the own row and the ghost of each edge
/// that leaves the rank.
fn pieces(system: &System<'_>) -> (Buffer<u32>, Buffer<[u32; 2]>) {
    let (matrix, scale, rows) = (system.rows(), system.scale(), system.len());
    let (mut parent, mut crossings): (Buffer<u32>, _) = ((0..rows as u32).collect(), Buffer::default());
    let root = |parent: &mut [u32], mut row: usize| {
        while parent[row] as usize != row {
            parent[row] = parent[parent[row] as usize];
            row = parent[row] as usize;
        }
        row
    };
    for row in (0..rows).filter(|&row| scale[row] > 0.0) {
        let mut own = row;
        for (column, value) in matrix.pairs(row) {
            let is_edge = || value != 0.0 && scale[column] > 0.0;
            if column >= rows && is_edge() {
                crossings.push([row as u32, column as u32]);
            } else if column < row && parent[column] as usize != own && is_edge() {
                let other = root(&mut parent, column);
                parent[own.max(other)] = own.min(other) as u32;
                own = own.min(other);
            }
        }
    }
    (0..rows).for_each(|row| parent[row] = parent[parent[row] as usize]);
    (parent, crossings)
}

impl Parts {
    /// Collective.
    pub fn new(system: &System<'_>, ranks: &Ranks) -> Self {
        let ((piece, crossings), halo) = (pieces(system), &system.intake.halo);
        let (mut number, mut shared) = (Buffer::filled(piece.len(), u32::MAX), 0);
        if !ranks.is_serial() {
            // Gives each piece the least of the keys of the pieces in its part.
            let spread = |keys: &mut Buffer<u64>| loop {
                piece.iter().enumerate().for_each(|(row, &piece)| keys[row] = keys[piece as usize]);
                halo.complete(ranks, keys);
                let mut changed = false;
                for &[row, ghost] in crossings.iter() {
                    let (own, other) = (piece[row as usize] as usize, keys[ghost as usize]);
                    changed |= other < keys[own];
                    keys[own] = keys[own].min(other);
                }
                if !ranks.any(changed) {
                    break;
                }
            };
            let mut keys: Buffer<u64> = (0..halo.len()).map(|row| halo.global(row)).collect();
            spread(&mut keys);
            // The rank that has a shared part's lowest row numbers it.
            let is_lowest = |&row: &u32| keys[row as usize] == halo.global(row as usize);
            let mut lowest: Buffer<u32> =
                crossings.iter().map(|&[row, _]| piece[row as usize]).filter(is_lowest).collect();
            lowest.sort_unstable();
            let distinct = || lowest.chunk_by(u32::eq).map(|same| same[0] as usize);
            let counts = ranks.gather_counts(distinct().count());
            keys.fill(u32::MAX.into());
            let first = counts[..ranks.rank()].iter().sum::<usize>() as u64;
            distinct().zip(first..).for_each(|(row, key)| keys[row] = key);
            spread(&mut keys);
            number.iter_mut().zip(keys.iter()).for_each(|(number, &key)| *number = key as u32);
            shared = counts.iter().sum();
        }
        let mut parts = Self { stretches: Buffer::default(), count: shared, shared };
        for row in (0..piece.len() as u32).filter(|&row| system.scale()[row as usize] > 0.0) {
            let number = &mut number[piece[row as usize] as usize];
            if *number == u32::MAX {
                *number = parts.count as u32;
                parts.count += 1;
            }
            match parts.stretches.last_mut() {
                Some([_, end, part]) if (*end, *part) == (row, *number) => *end += 1,
                _ => parts.stretches.push([row, row + 1, *number]),
            }
        }
        parts
    }

    pub fn count(&self) -> usize {
        self.count
    }

    /// Stretches of rows, each with its part.
    pub fn stretches(&self) -> impl Iterator<Item = (Range<usize>, usize)> {
        self.stretches.iter().map(|&[start, end, part]| (start as usize..end as usize, part as usize))
    }

    /// The part of a free row.
    pub fn of_row(&self, row: usize) -> usize {
        self.stretches[self.stretches.partition_point(|&[_, end, _]| end as usize <= row)][2] as usize
    }

    /// For each part, the sum of `term` over its stretches on all ranks. Collective.
    pub fn sums(&self, ranks: &Ranks, term: impl Fn(Range<usize>) -> f64) -> Buffer<f64> {
        let mut sums = Buffer::zeroed(self.count);
        self.stretches().for_each(|(rows, part)| sums[part] += term(rows));
        ranks.sum_each(&mut sums[..self.shared]);
        sums
    }
}
