//! Rows of the product for a prolongator whose entries come `W` in a row. `W` coarse rows are made together.

use std::array::from_fn;

use super::{Factors, RowMaker, RowProduct};
use crate::precond::amg::sparse::BlockAccumulator;

pub(super) struct Blocks<const W: usize>;

/// Adds `G` rows of A that have the same columns to `W` rows of Pᵀ·A. The first stands at `place` in the
/// restrictor's rows from `first`.
#[inline(always)]
fn add_rows<const W: usize, const G: usize>(
    factors: &Factors<'_>,
    first: usize,
    place: usize,
    fine: &mut BlockAccumulator,
) {
    let (matrix, restrictor) = (&factors.grid.matrix, factors.restrictor);
    let rows: [usize; G] = from_fn(|g| restrictor.row(first).0[place + g] as usize);
    let weights: [[f64; W]; G] = from_fn(|g| {
        from_fn(|k| f64::from(restrictor.row(first + k).1[place + g]) * matrix.row_factor(rows[g]))
    });
    let columns = matrix.rows.row(rows[0]).0;
    let values: [&[f64]; G] = from_fn(|g| &matrix.rows.row(rows[g]).1[..columns.len()]);
    for (entry, &column) in columns.iter().enumerate() {
        let sums = fine.block(column).first_chunk_mut::<W>().expect("a block has W numbers");
        let mut new = *sums;
        (0..G).for_each(|g| (0..W).for_each(|k| new[k] += weights[g][k] * values[g][entry]));
        *sums = new;
    }
}

/// Leaves the `W` rows of Pᵀ·A·P from `first` in `coarse`.
fn block_row<const W: usize>(
    factors: &Factors<'_>,
    first: usize,
    [fine, coarse]: &mut [BlockAccumulator; 2],
) {
    let (matrix, members) = (&factors.grid.matrix, factors.restrictor.row(first).0);
    let columns = |place: usize| matrix.rows.row(members[place] as usize).0;
    fine.clear();
    let mut place = 0;
    while place < members.len() {
        let alike = 1
            + (place + 1..members.len())
                .take(2)
                .take_while(|&other| columns(other) == columns(place))
                .count();
        if let Some(&later) = members.get(place + 2 * alike) {
            matrix.rows.prefetch_node(later as usize, alike);
        }
        match alike {
            1 => add_rows::<W, 1>(factors, first, place, fine),
            2 => add_rows::<W, 2>(factors, first, place, fine),
            _ => add_rows::<W, 3>(factors, first, place, fine),
        }
        place += alike;
    }
    coarse.clear();
    for (column, sums) in fine.blocks() {
        let left: [f64; W] = from_fn(|k| sums[k] * matrix.column_scale[column as usize]);
        let (columns, values) = factors.prolongator_row(column as usize);
        for (columns, values) in columns.as_chunks::<W>().0.iter().zip(values.as_chunks::<W>().0) {
            let (block, right) =
                (coarse.block(columns[0] / W as u32).as_chunks_mut::<W>().0, values.map(f64::from));
            for (sums, left) in block[..W].iter_mut().zip(left) {
                *sums = from_fn(|k| sums[k] + left * right[k]);
            }
        }
    }
}

impl<const W: usize> RowProduct for Blocks<W> {
    fn maker<'a>(&'a self, factors: &'a Factors<'a>) -> RowMaker<'a> {
        let mut sums = [
            BlockAccumulator::new(factors.grid.halo.len(), W),
            BlockAccumulator::new(factors.coarse_count / W, W * W),
        ];
        let mut made = None;
        Box::new(move |row, out| {
            let first = row - row % W;
            if made.replace(first) != Some(first) {
                block_row::<W>(factors, first, &mut sums);
            }
            for (node, block) in sums[1].blocks() {
                out.push_block(node * W as u32, &block[row % W * W..][..W]);
            }
        })
    }
}
