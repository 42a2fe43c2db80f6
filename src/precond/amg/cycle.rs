//! The cycle: smooth, correct from the next level, smooth again. It is symmetric and positive definite.

use std::ops::Range;
use std::sync::Arc;

use super::bottom::Bottom;
use super::sampling::noise;
use super::smoother::{Smoothed, Smoother};
use crate::host::Buffer;
use crate::kernel::{SparseOperator, dense};
use crate::parallel::{Halo, Partition, Ranks};

/// Below the first coarsening, a level with at most this share of the entries is visited twice.
const CHEAP_LEVEL: f64 = 0.3;
/// So is the third level if it has at most this share of the finest's.
const CHEAP_THIRD_LEVEL: f64 = 0.1;
/// Rounding a level to single precision moves its eigenvalues by up to this much. A second visit would amplify that
/// error in a lower one, and the cycle would not stay positive definite.
const ROUNDED_EIGENVALUE: f64 = 2e-7;

pub(super) struct Level {
    /// `None` on the finest level, which shares the iteration's.
    pub matrix: Option<SparseOperator<f32>>,
    /// Rows and entries, over all ranks.
    pub size: [usize; 2],
    pub solve: Solve,
}

pub(super) enum Solve {
    Exact(Box<dyn Bottom>),
    /// With no transfer, this is a matrix that would not coarsen.
    Iterative {
        smoother: Box<dyn Smoother>,
        spare: Buffer<f32>,
        transfer: Option<Box<Transfer>>,
    },
}

/// The way to the next level and back.
pub(super) struct Transfer {
    /// Has a row for each own coarse unknown and each ghost of `halo`.
    pub restriction: SparseOperator<f32>,
    pub prolongation: SparseOperator<f32>,
    pub halo: Arc<Halo>,
    /// Of the prolongation, over all ranks.
    pub entries: usize,
    /// After a recomputation the levels have other scales than the two operators were made for.
    pub rescaling: Option<Rescaling>,
    pub rhs: Buffer<f32>,
    pub solution: Buffer<f32>,
    /// Residual and correction of a second visit, which makes this step of the cycle a W.
    pub second_visit: Option<[Buffer<f32>; 2]>,
}

/// Factors for the rows and the columns of the prolongation.
pub(super) struct Rescaling {
    pub fine: Buffer<f32>,
    pub coarse: Buffer<f32>,
}

/// x ≈ A⁻¹·b for the first of `levels`. `fine` is the finest level's matrix.
pub(super) fn cycle(
    ranks: &Ranks,
    levels: &mut [Level],
    fine: &SparseOperator<f32>,
    b: &[f32],
    x: &mut [f32],
) {
    let (level, coarser) = levels.split_first_mut().expect("a transfer leads to a level");
    let matrix = level.matrix.as_ref().unwrap_or(fine);
    let (smoother, spare, transfer) = match &mut level.solve {
        Solve::Exact(bottom) => return bottom.solve(b, x),
        Solve::Iterative { smoother, spare, transfer } => (smoother, &mut **spare, transfer),
    };
    let (factor, smoothed) = match smoother.before(ranks, matrix, b, [x, spare]) {
        Smoothed::InPlace => (1.0, &*x),
        Smoothed::MultipleOfRhs(factor) => (factor, b),
    };
    if let Some(transfer) = transfer {
        matrix.combine(ranks, spare, [-factor, 0.0, 1.0], smoothed, b);
        transfer.restrict(ranks, spare);
        transfer.solve(ranks, coarser, fine);
        transfer.prolong(ranks, (factor, smoothed), spare);
    } else {
        let scaled = |(out, value): (&mut f32, &f32)| *out = factor * value;
        matrix
            .partition()
            .for_each(&mut *spare, |rows, out| out.iter_mut().zip(&smoothed[rows]).for_each(scaled));
    }
    smoother.after(ranks, matrix, b, [spare, x]);
}

/// Makes the cycle a W where that is cheap and safe. Collective.
pub(super) fn plan_second_visits(ranks: &Ranks, levels: &mut [Level], fine: &SparseOperator<f32>) {
    let finest_entries = levels[0].size[1] as f64;
    for depth in (1..levels.len()).rev() {
        let [Level { size, solve: Solve::Iterative { transfer: Some(transfer), .. }, .. }, coarser @ ..] =
            &mut levels[depth..]
        else {
            continue;
        };
        transfer.second_visit = None;
        let most = (CHEAP_LEVEL * size[1] as f64).max(if depth == 1 {
            CHEAP_THIRD_LEVEL * finest_entries
        } else {
            0.0
        });
        if matches!(coarser[0].solve, Solve::Exact(_)) || coarser[0].size[1] as f64 > most {
            continue;
        }
        // One step of inverse iteration brings out an eigenvalue that is so low.
        let b: Buffer<f32> = transfer.halo.ownership().own().map(noise).collect();
        let mut x = Buffer::zeroed(b.len());
        ranks.checkpoint();
        cycle(ranks, coarser, fine, &b, &mut x);
        let times_x =
            |other: &[f32]| x.iter().zip(other).map(|(&x, &other)| f64::from(x) * f64::from(other)).sum();
        let [energy, square] = ranks.sum([times_x(&b), times_x(&x)]);
        transfer.second_visit = (energy > ROUNDED_EIGENVALUE * square).then_some([b, x]);
    }
}

/// The entries that [`cycle`] reads, over all ranks.
pub(super) fn cycle_entries(levels: &[Level]) -> f64 {
    let with_level = |(below, below_entries): (f64, f64), level: &Level| {
        let [rows, entries] = level.size.map(|count| count as f64);
        let visit = match &level.solve {
            Solve::Exact(_) => rows * rows,
            Solve::Iterative { smoother, transfer, .. } => {
                let correction = |transfer: &Transfer| {
                    let again = if transfer.second_visit.is_some() { below + below_entries } else { 0.0 };
                    entries + 2.0 * transfer.entries as f64 + below + again
                };
                smoother.products() as f64 * entries + transfer.as_deref().map_or(0.0, correction)
            }
        };
        (visit, entries)
    };
    levels.iter().rev().fold((0.0, 0.0), with_level).0
}

fn multiply_by(partition: &Partition, vector: &mut [f32], factors: &[f32]) {
    partition
        .for_each(vector, |rows, out| out.iter_mut().zip(&factors[rows]).for_each(|(out, by)| *out *= by));
}

impl Transfer {
    /// Sets `rhs`, and spoils the residual.
    fn restrict(&mut self, ranks: &Ranks, residual: &mut [f32]) {
        if let Some(rescaling) = &self.rescaling {
            multiply_by(self.prolongation.partition(), residual, &rescaling.fine);
        }
        self.restriction.transfer(ranks, &mut self.rhs, residual, None);
        self.halo.add_to_owners_unchecked(ranks, &mut self.rhs);
    }

    /// Sets `solution` from `rhs`.
    fn solve(&mut self, ranks: &Ranks, levels: &mut [Level], fine: &SparseOperator<f32>) {
        fn first_matrix(levels: &[Level]) -> &SparseOperator<f32> {
            levels[0].matrix.as_ref().expect("a coarse level has its own matrix")
        }
        let (rhs, solution) = (&mut self.rhs[..self.solution.len()], &mut *self.solution);
        if let Some(rescaling) = &self.rescaling {
            multiply_by(first_matrix(levels).partition(), rhs, &rescaling.coarse);
        }
        cycle(ranks, levels, fine, rhs, solution);
        if let Some([residual, correction]) = &mut self.second_visit {
            first_matrix(levels).combine(ranks, residual, [-1.0, 0.0, 1.0], solution, rhs);
            cycle(ranks, levels, fine, residual, correction);
            let matrix = first_matrix(levels);
            let add = |rows: Range<usize>, out: &mut [f32]| {
                dense::blend(matrix.isa(), out, 1.0, 1.0, &correction[rows])
            };
            matrix.partition().for_each(&mut *solution, add);
        }
        if let Some(rescaling) = &self.rescaling {
            multiply_by(first_matrix(levels).partition(), solution, &rescaling.coarse);
        }
    }

    /// out = factor·smoothed + P·`solution`.
    fn prolong(&self, ranks: &Ranks, (factor, smoothed): (f32, &[f32]), out: &mut [f32]) {
        let Some(Rescaling { fine, .. }) = &self.rescaling else {
            return self.prolongation.transfer(ranks, out, &self.solution, Some((factor, smoothed)));
        };
        self.prolongation.transfer(ranks, out, &self.solution, None);
        self.prolongation.partition().for_each(out, |rows, out| {
            for ((out, by), smoothed) in out.iter_mut().zip(&fine[rows.clone()]).zip(&smoothed[rows]) {
                *out = by * *out + factor * smoothed;
            }
        });
    }
}
