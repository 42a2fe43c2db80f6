//! Rows of the product for a prolongator of single numbers.

use std::ops::Range;

use bytemuck::{Pod, Zeroable};

use super::{Factors, RowMaker, RowProduct};
use crate::host::Buffer;
use crate::precond::amg::coarsening::LONGEST_ROW as K;
use crate::precond::amg::sparse::Accumulator;

/// Leaves a row of Pᵀ·A in `fine`, without A's column scale.
#[inline(always)]
fn restricted_row(factors: &Factors<'_>, row: usize, fine: &mut Accumulator) {
    let (matrix, restrictor) = (&factors.grid.matrix, factors.restrictor);
    for (k, (fine_row, weight)) in (restrictor.offsets[row]..).zip(restrictor.pairs(row)) {
        matrix.rows.prefetch_upcoming(&restrictor.columns[k..]);
        fine.add_row(weight * matrix.row_factor(fine_row), matrix.rows.row(fine_row));
    }
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
struct Entry {
    column: u32,
    value: f32,
}

/// For a prolongator with at most `K` entries in a row. Padding them all to that length spares a branch that no
/// processor foresees, which would be most of the time.
pub(super) struct ShortRows {
    entries: Buffer<Entry>,
}

impl ShortRows {
    pub fn new(factors: &Factors<'_>) -> Self {
        let pad = |row: usize, out: &mut [Entry; K]| {
            let (columns, values) = factors.prolongator_row(row);
            // An empty row adds its zeros to a column after the last.
            *out = [Entry {
                column: columns.first().map_or(factors.coarse_count as u32, |&first| first),
                value: 0.0,
            }; K];
            out.iter_mut()
                .zip(columns)
                .zip(values)
                .for_each(|((out, &column), &value)| *out = Entry { column, value });
        };
        let mut entries = Buffer::zeroed(K * factors.grid.halo.len());
        let (own, ghosts) = entries.as_chunks_mut::<K>().0.split_at_mut(factors.grid.halo.own_count());
        (own.len()..).zip(ghosts).for_each(|(row, out)| pad(row, out));
        factors.grid.partition.for_each(own, |rows, out| rows.zip(out).for_each(|(row, out)| pad(row, out)));
        Self { entries }
    }
}

impl RowProduct for ShortRows {
    fn maker<'a>(&'a self, factors: &'a Factors<'a>) -> RowMaker<'a> {
        let mut fine = Accumulator::new(factors.grid.halo.len());
        let mut coarse = Accumulator::new(factors.coarse_count + 1);
        Box::new(move |row, out| {
            restricted_row(factors, row, &mut fine);
            let (rows, scale) = (self.entries.as_chunks::<K>().0, factors.grid.matrix.column_scale);
            let mut adder = coarse.adder(K * fine.most_entries());
            fine.drain(|column, sum| {
                let factor = sum * scale[column as usize];
                rows[column as usize]
                    .iter()
                    .for_each(|entry| adder.add(entry.column, factor * f64::from(entry.value)));
            });
            drop(adder);
            coarse.drain(|column, value| out.push(column, value));
        })
    }
}

/// For a prolongator with at most one entry in a row. Each entry of A goes straight to its
/// coarse column.
pub(super) struct SingleEntries {
    columns: Buffer<u32>,
    /// Times A's column scale.
    values: Buffer<f64>,
}

impl SingleEntries {
    pub fn new(factors: &Factors<'_>) -> Self {
        let (grid, none) = (factors.grid, factors.coarse_count as u32);
        let fill = |rows: Range<usize>, (columns, values): (&mut [u32], &mut [f64])| {
            for ((row, column), value) in rows.zip(columns).zip(values) {
                (*column, *value) = match factors.prolongator_row(row) {
                    ([column], [value]) => (*column, f64::from(*value) * grid.matrix.column_scale[row]),
                    _ => (none, 0.0),
                };
            }
        };
        let (own, all) = (grid.halo.own_count(), grid.halo.len());
        let (mut columns, mut values) = (Buffer::zeroed(all), Buffer::zeroed(all));
        grid.partition.for_each((&mut *columns, &mut *values), fill);
        fill(own..all, (&mut columns[own..], &mut values[own..]));
        Self { columns, values }
    }
}

impl RowProduct for SingleEntries {
    fn maker<'a>(&'a self, factors: &'a Factors<'a>) -> RowMaker<'a> {
        let mut coarse = Accumulator::new(factors.coarse_count + 1);
        Box::new(move |row, out| {
            let (matrix, restrictor) = (&factors.grid.matrix, factors.restrictor);
            let (targets, weights) = (&*self.columns, &self.values[..self.columns.len()]);
            for (k, &fine_row) in (restrictor.offsets[row]..).zip(restrictor.row(row).0) {
                matrix.rows.prefetch_upcoming(&restrictor.columns[k..]);
                let (factor, (columns, values)) =
                    (matrix.factor * weights[fine_row as usize], matrix.rows.row(fine_row as usize));
                let mut adder = coarse.adder(columns.len());
                for (&column, value) in columns.iter().zip(values) {
                    adder.add(targets[column as usize], factor * value * weights[column as usize]);
                }
            }
            coarse.drain(|column, value| out.push(column, value));
        })
    }
}

/// For any prolongator.
pub(super) struct AnyRows;

impl RowProduct for AnyRows {
    fn maker<'a>(&'a self, factors: &'a Factors<'a>) -> RowMaker<'a> {
        let [mut fine, mut coarse] = [factors.grid.halo.len(), factors.coarse_count].map(Accumulator::new);
        Box::new(move |row, out| {
            restricted_row(factors, row, &mut fine);
            let scale = factors.grid.matrix.column_scale;
            fine.drain(|column, sum| {
                coarse.add_row(sum * scale[column as usize], factors.prolongator_row(column as usize))
            });
            coarse.drain(|column, value| out.push(column, value));
        })
    }
}
