//! Smoothed aggregation (Vaněk, Mandel and Brezina): one Jacobi step lowers the tentative prolongator's energy.

use super::strength::Extremes;
use super::{Prolongator, Tentative};
use crate::host::Buffer;
use crate::matrix::Csr;
use crate::precond::amg::grid::{Grid, Site};
use crate::precond::amg::sparse::{Accumulator, BlockAccumulator, build_rows};

/// Smoothing follows the couplings that reach this share of their row's strongest.
const STRONG_PULL: f64 = 0.25;
/// The aggregates that a row may take a positive near-null vector from.
pub(in crate::precond::amg) const LONGEST_ROW: usize = 4;

pub(in crate::precond::amg) fn smoothed(site: &Site<'_>, tentative: &Tentative) -> Prolongator {
    let rows = match &tentative.guide {
        // The filtered matrix has its eigenvalues below 2, whatever those of the whole are.
        Some(guide) => filtered(&site.grid, tentative, guide, 4.0 / 3.0 / site.highest.clamp(1.4, 2.0)),
        None => whole(&site.grid, tentative, 4.0 / 3.0 / site.highest),
    };
    Prolongator::new(rows, &site.grid, tentative)
}

/// (I − `weight`·A)·T.
fn whole(grid: &Grid<'_>, tentative: &Tentative, weight: f64) -> Csr<'static, f32> {
    let (matrix, own, width) = (&grid.matrix, tentative.halo.own_count(), tentative.width());
    let dense = grid.dense_row_length();
    let room = (width * matrix.rows.entries()).min(8 * width * matrix.rows.count());
    let scratch = || BlockAccumulator::new(tentative.halo.len(), width);
    build_rows(grid.partition, (own, room), scratch, |row, sums, out| {
        let mut add = |row: usize, factor: f64| {
            if let Some((first, values)) = tentative.row(row) {
                sums.block(first).iter_mut().zip(values).for_each(|(sum, value)| *sum += factor * value);
            }
        };
        add(row, 1.0);
        // A row that a single vector leaves out may be of higher order, and then gets its slope here.
        if (tentative.row(row).is_some() || width == 1) && matrix.rows.row(row).0.len() <= dense {
            matrix.pairs(row).for_each(|(column, value)| add(column, -weight * value));
        }
        sums.put_ghosts_last(own);
        sums.blocks().for_each(|(first, values)| out.push_block(first, values));
        sums.clear();
    })
}

/// For a positive near-null vector `guide`. A keeps only each row's strong couplings, with the rest lumped into its
/// diagonal, so that anisotropy does not widen P. A row keeps only its largest entries, with the same sum.
fn filtered(grid: &Grid<'_>, tentative: &Tentative, guide: &[f64], weight: f64) -> Csr<'static, f32> {
    let (matrix, own, dense) = (&grid.matrix, tentative.halo.own_count(), grid.dense_row_length());
    // The shares below are entries of P for unknowns in which the guide is a constant, on both levels.
    let mut coarse_unit = Buffer::zeroed(tentative.halo.len());
    for (row, guide) in guide.iter().enumerate().filter(|(_, guide)| **guide > 0.0) {
        if let Some((column, values)) = tentative.row(row) {
            coarse_unit[column as usize] = values[0] / guide;
        }
    }
    let scratch =
        || (Accumulator::new(tentative.halo.len()), vec![0.0; dense], Vec::with_capacity(dense + 1));
    build_rows(
        grid.partition,
        (own, LONGEST_ROW * matrix.rows.count()),
        scratch,
        |row, (sums, pulls, shares), out| {
            let (Some((aggregate, values)), columns) = (tentative.row(row), matrix.rows.row(row).0) else {
                return;
            };
            let Some(pulls) = pulls.get_mut(..columns.len()) else { return out.push(aggregate, values[0]) };
            let (mut extremes, mut total) = (Extremes::default(), 0.0);
            for (pull, (column, value)) in pulls.iter_mut().zip(matrix.pairs(row)) {
                *pull = -value * guide[column];
                extremes.meet(if column == row { 0.0 } else { *pull });
                total += *pull;
            }
            let least = extremes.threshold(STRONG_PULL).max(f64::MIN_POSITIVE);
            let strong: f64 = pulls.iter().map(|&pull| if pull >= least { pull } else { 0.0 }).sum();
            if strong == 0.0 {
                return out.push(aggregate, values[0]);
            }
            let step = weight / (strong - total.min(0.0));
            sums.add(aggregate, 1.0 - weight);
            for (&pull, &column) in pulls.iter().zip(columns).filter(|(pull, _)| **pull >= least) {
                if let Some((other, _)) = tentative.row(column as usize) {
                    sums.add(other, step * pull);
                }
            }
            sums.put_ghosts_last(own);
            shares.clear();
            sums.drain(|column, share| shares.push((column, share)));
            let factor = guide[row] * truncate(shares, aggregate);
            shares
                .iter()
                .for_each(|&(column, share)| out.push(column, factor * share * coarse_unit[column as usize]));
        },
    )
}

/// Drops the smallest shares other than that of `own`. Returns the factor that restores their sum.
#[inline]
fn truncate(shares: &mut Vec<(u32, f64)>, own: u32) -> f64 {
    if shares.len() <= LONGEST_ROW {
        return 1.0;
    }
    let sum = |shares: &[(u32, f64)]| shares.iter().map(|share| share.1).sum::<f64>();
    let before = sum(shares);
    while shares.len() > LONGEST_ROW {
        let others = shares.iter().enumerate().filter(|(_, share)| share.0 != own);
        let (smallest, _) =
            others.min_by(|a, b| a.1.1.total_cmp(&b.1.1)).expect("a long row has other shares");
        shares.remove(smallest);
    }
    before / sum(shares)
}
