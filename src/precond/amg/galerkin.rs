//! The coarse matrix Pᵀ·A·P, formed row by row as (Pᵀ·A)·P so that no intermediate matrix is stored.

use std::sync::Arc;

use super::near_null::sample;
use super::product::{Accumulator, build_rows};
use super::setup::Grid;
use crate::host::Buffer;
use crate::kernel::Rows;
use crate::matrix::Csr;
use crate::parallel::{Halo, Partition, Ranks};

/// An entry on its way to another rank: global row, global column and the value's bits.
type Triplet = [u64; 3];

pub(super) struct Galerkin<'a> {
    grid: &'a Grid<'a>,
    prolongator: Rows<'a, f32>,
    restrictor: Rows<'a, f32>,
    /// Of the prolongator's columns.
    halo: &'a Halo,
    /// The prolongator's rows for the fine ghosts.
    ghost_rows: Csr<'static, f32>,
    /// Coarse unknowns that only `ghost_rows` refer to, numbered after those of `halo`.
    beyond: Buffer<u64>,
}

/// Where each of `count` rows starts among `entries`, which are sorted by `row_of`.
fn offsets(entries: &[Triplet], count: usize, row_of: impl Fn(u64) -> usize) -> Buffer<usize> {
    let mut offsets = Buffer::zeroed(count + 1);
    entries.iter().for_each(|entry| offsets[row_of(entry[0]) + 1] += 1);
    (0..count).for_each(|row| offsets[row + 1] += offsets[row]);
    offsets
}

impl<'a> Galerkin<'a> {
    /// Collective.
    pub fn new(
        grid: &'a Grid<'a>,
        [prolongator, restrictor]: [Rows<'a, f32>; 2],
        halo: &'a Halo,
        ranks: &Ranks,
    ) -> Self {
        let mut outboxes = ranks.outboxes::<Triplet>();
        for (rank, row) in grid.halo.exports() {
            outboxes[rank].extend(
                prolongator
                    .pairs(row)
                    .map(|(column, value)| [grid.halo.global(row), halo.global(column), value.to_bits()]),
            );
        }
        let arrived = ranks.deliver(outboxes).0;
        let mut unknown: Buffer<u64> =
            arrived.iter().map(|entry| entry[1]).filter(|&column| halo.find(column).is_none()).collect();
        unknown.sort_unstable();
        let beyond: Buffer<u64> = unknown.chunk_by(u64::eq).map(|repeats| repeats[0]).collect();
        let local = |column: u64| {
            halo.find(column)
                .unwrap_or_else(|| (halo.len() + beyond.partition_point(|&other| other < column)) as u32)
        };
        let ghost_rows = Csr::owned(
            offsets(&arrived, grid.halo.ghost_count(), |row| {
                grid.halo.local(row) as usize - grid.halo.own_count()
            }),
            arrived.iter().map(|entry| local(entry[1])).collect(),
            arrived.iter().map(|entry| f64::from_bits(entry[2]) as f32).collect(),
            halo.own_count(),
        );
        Self { grid, prolongator, restrictor, halo, ghost_rows, beyond }
    }

    fn scratch(&self) -> [Accumulator; 2] {
        [Accumulator::new(self.grid.halo.len()), Accumulator::new(self.halo.len() + self.beyond.len())]
    }

    /// Leaves this rank's share of a coarse row in `coarse`.
    #[inline]
    fn sum_row(&self, row: usize, [fine, coarse]: &mut [Accumulator; 2]) {
        let (matrix, ghost_rows) = (&self.grid.matrix, self.ghost_rows.view());
        for (k, (fine_row, weight)) in (self.restrictor.offsets[row]..).zip(self.restrictor.pairs(row)) {
            matrix.rows.prefetch_upcoming(&self.restrictor.columns[k..]);
            fine.add_row(weight * matrix.row_factor(fine_row), matrix.rows.row(fine_row));
        }
        fine.drain(|column, sum| {
            let column = column as usize;
            let entries = column
                .checked_sub(matrix.rows.width)
                .map_or_else(|| self.prolongator.row(column), |ghost| ghost_rows.row(ghost));
            coarse.add_row(sum * matrix.column_factor(column), entries);
        });
    }

    /// The entries that this rank would make, from a sample of the rows.
    pub fn estimate_entries(&self) -> usize {
        let (mut scratch, rows) = (self.scratch(), self.restrictor.count());
        let length = |row: usize| {
            let mut length = 0;
            self.sum_row(row, &mut scratch);
            scratch[1].drain(|_, _| length += 1);
            length
        };
        let mut lengths: Vec<usize> = sample(rows, (rows / 20).clamp(10, 100)).map(length).collect();
        // A few dense rows would stand for far too many.
        lengths.sort_unstable();
        let usual = lengths.get(lengths.len() * 8 / 10).copied().unwrap_or(0);
        lengths.iter().map(|&length| length.min(2 * usual)).sum::<usize>() * rows / lengths.len().max(1)
    }

    /// The coarse matrix and the halo of its columns. Collective. `partition` is the restrictor's.
    pub fn multiply(
        &self,
        partition: &Partition,
        estimate: usize,
        ranks: &Ranks,
    ) -> (Csr<'static, f64>, Arc<Halo>) {
        let shape = (self.halo.own_count(), estimate + estimate / 2);
        let shares = build_rows(
            partition,
            shape,
            || self.scratch(),
            |row, scratch, out| {
                self.sum_row(row, scratch);
                scratch[1].drain(|column, value| out.push(column, value));
            },
        );
        let (matrix, halo) = if ranks.is_serial() {
            (shares, Halo::new(ranks, self.halo.ownership().clone(), []))
        } else {
            self.merge(shares.view(), ranks)
        };
        (matrix, Arc::new(halo))
    }

    /// Sends the shares of other ranks' rows to their owners, and adds those that arrive.
    fn merge(&self, shares: Rows<'_, f64>, ranks: &Ranks) -> (Csr<'static, f64>, Halo) {
        let (own, ownership) = (self.halo.own_count(), self.halo.ownership());
        let global = |column: usize| {
            column.checked_sub(self.halo.len()).map_or_else(|| self.halo.global(column), |k| self.beyond[k])
        };
        let mut outboxes = ranks.outboxes::<Triplet>();
        for row in own..shares.count() {
            outboxes[ownership.owner(global(row))].extend(
                shares.pairs(row).map(|(column, value)| [global(row), global(column), value.to_bits()]),
            );
        }
        let mut arrived = ranks.deliver(outboxes).0;
        arrived.sort_by_key(|entry| entry[0]);
        let starts = offsets(&arrived, own, |row| (row - ownership.own().start) as usize);
        let foreign = shares.columns[..shares.offsets[own]].iter().filter(|&&column| column as usize >= own);
        let wanted =
            foreign.map(|&column| global(column as usize)).chain(arrived.iter().map(|entry| entry[1]));
        let halo = Halo::new(ranks, ownership.clone(), wanted);

        let partition = Partition::new(self.grid.partition.team(), &shares.offsets[..=own]);
        let shape = (own, shares.offsets[own] + arrived.len());
        let merged = build_rows(
            &partition,
            shape,
            || Accumulator::new(halo.len()),
            |row, sums, out| {
                let arrived = &arrived[starts[row]..starts[row + 1]];
                if arrived.is_empty() && shares.row(row).0.iter().all(|&column| (column as usize) < own) {
                    return shares.pairs(row).for_each(|(column, value)| out.push(column as u32, value));
                }
                shares.pairs(row).for_each(|(column, value)| sums.add(halo.local(global(column)), value));
                arrived.iter().for_each(|entry| sums.add(halo.local(entry[1]), f64::from_bits(entry[2])));
                sums.put_ghosts_last(own);
                sums.drain(|column, value| out.push(column, value));
            },
        );
        (merged, halo)
    }
}
