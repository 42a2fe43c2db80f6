//! The coarse matrix Pᵀ·A·P, formed row by row as (Pᵀ·A)·P so that no intermediate matrix is stored.

mod blocks;
mod scalar;

use std::sync::Arc;

use self::blocks::Blocks;
use self::scalar::{AnyRows, ShortRows, SingleEntries};
use super::coarsening::{LONGEST_ROW, Prolongator};
use super::grid::Grid;
use super::sampling::sample;
use super::sparse::{Accumulator, Filling, build_rows};
use crate::host::Buffer;
use crate::kernel::Rows;
use crate::matrix::Csr;
use crate::parallel::{Halo, Partition, Ranks};

/// An entry on its way to another rank: global row, global column and the value's bits.
type Triplet = [u64; 3];

/// The three matrices, as far as this rank needs them.
struct Factors<'a> {
    grid: &'a Grid<'a>,
    restrictor: Rows<'a, f32>,
    prolongator: Rows<'a, f32>,
    /// The prolongator's rows for the fine ghosts.
    ghost_rows: Csr<'static, f32>,
    /// The columns that the prolongator's rows may have.
    coarse_count: usize,
}

impl Factors<'_> {
    /// Of a fine row or ghost.
    #[inline(always)]
    fn prolongator_row(&self, row: usize) -> (&[u32], &[f32]) {
        match row.checked_sub(self.prolongator.count()) {
            None => self.prolongator.row(row),
            Some(ghost) => self.ghost_rows.view().row(ghost),
        }
    }
}

/// Appends this rank's share of a coarse row. It holds one thread's scratch.
type RowMaker<'a> = Box<dyn FnMut(usize, &mut Filling<f64>) + 'a>;

/// The inner loops for one shape of prolongator.
trait RowProduct: Sync {
    fn maker<'a>(&'a self, factors: &'a Factors<'a>) -> RowMaker<'a>;
}

/// The fastest loops for a prolongator with blocks of `width`.
fn row_product(factors: &Factors<'_>, width: usize) -> Box<dyn RowProduct> {
    let longest = |offsets: &[usize]| offsets.windows(2).map(|ends| ends[1] - ends[0]).max().unwrap_or(0);
    match longest(factors.prolongator.offsets).max(longest(&factors.ghost_rows.offsets)) {
        _ if width.is_multiple_of(6) => Box::new(Blocks::<6>),
        _ if width.is_multiple_of(3) => Box::new(Blocks::<3>),
        _ if width.is_multiple_of(2) => Box::new(Blocks::<2>),
        0..=1 => Box::new(SingleEntries::new(factors)),
        2..=LONGEST_ROW => Box::new(ShortRows::new(factors)),
        _ => Box::new(AnyRows),
    }
}

pub(super) struct Galerkin<'a> {
    factors: Factors<'a>,
    product: Box<dyn RowProduct>,
    /// Of the restrictor's rows.
    partition: &'a Partition,
    /// Of the prolongator's columns.
    halo: &'a Halo,
    /// Coarse unknowns that only the ghosts' rows refer to, numbered after those of `halo`.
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
    pub fn new(grid: &'a Grid<'a>, transfer: &'a Prolongator, ranks: &Ranks) -> Self {
        let (prolongator, restrictor, halo) =
            (transfer.rows.view(), transfer.transposed.view(), &*transfer.halo);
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
        let factors =
            Factors { grid, restrictor, prolongator, ghost_rows, coarse_count: halo.len() + beyond.len() };
        let product = row_product(&factors, transfer.width);
        Self { factors, product, partition: &transfer.transposed_partition, halo, beyond }
    }

    /// The entries that this rank would make, from a sample of the rows.
    fn estimate_entries(&self) -> usize {
        let (mut make, rows) = (self.product.maker(&self.factors), self.factors.restrictor.count());
        let length = |row: usize| {
            let mut made = Filling::with_capacity(0);
            make(row, &mut made);
            made.entries()
        };
        let mut lengths: Vec<usize> = sample(rows, (rows / 100).clamp(10, 100)).map(length).collect();
        // A few dense rows would stand for far too many.
        lengths.sort_unstable();
        let usual = lengths.get(lengths.len() * 8 / 10).copied().unwrap_or(0);
        lengths.iter().map(|&length| length.min(2 * usual)).sum::<usize>() * rows / lengths.len().max(1)
    }

    /// The coarse matrix and the halo of its columns, unless it would have more than `most_entries`. Collective.
    pub fn multiply_within(
        &self,
        most_entries: usize,
        ranks: &Ranks,
    ) -> Option<(Csr<'static, f64>, Arc<Halo>)> {
        let estimate = self.estimate_entries();
        if ranks.count([estimate])[0] > most_entries {
            return None;
        }
        let shape = (self.halo.own_count(), estimate + estimate / 2);
        let maker = || self.product.maker(&self.factors);
        let shares = build_rows(self.partition, shape, maker, |row, make, out| make(row, out));
        let (matrix, halo) = if ranks.is_serial() {
            (shares, Halo::new(ranks, self.halo.ownership().clone(), []))
        } else {
            self.merge(shares.view(), ranks)
        };
        Some((matrix, Arc::new(halo)))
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

        let partition = Partition::new(self.partition.team(), &shares.offsets[..=own]);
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
