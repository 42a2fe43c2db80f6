//! Aggregation multigrid, stored and applied in single precision.
//!
//! The first coarsening is plain aggregation with an over-correction (Braess): smoothing it would
//! halve the iterations but more than double the set-up, which is the larger part of a solve. The
//! others are smoothed (Vaněk, Mandel and Brezina), so that the count does not grow with the depth.
//!
//! Every level is scaled to a unit diagonal, like the finest. The set-up sums in double precision,
//! because a coarse entry can be a millionth of its terms.

mod aggregation;
mod bottom;
mod galerkin;
mod greedy;
mod near_null;
mod nodes;
mod product;
mod prolongator;
mod setup;
mod smoother;
mod transpose;
mod work;

use std::sync::Arc;

pub(crate) use near_null::Hints;
pub(crate) use near_null::{answers_to_constants, free_sample, sample};
pub(crate) use work::forecast;

use self::aggregation::Aggregates;
use self::bottom::DenseCholesky;
use self::smoother::Smoother;
use crate::Kernels;
use crate::host::Buffer;
use crate::kernel::{SparseOperator, dense};
use crate::parallel::{Halo, Ranks};

/// What a set-up aims at.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Effort {
    /// The least time for the set-up and one solve.
    Quick,
    /// The least time for a solve, because the set-up serves many.
    Thorough,
}

#[derive(Clone, Copy)]
pub(crate) struct Options {
    pub kernels: Kernels,
    /// Keep what makes [`Amg::refresh`] cheaper than a set-up.
    pub refreshable: bool,
    pub effort: Effort,
}

pub(crate) struct Amg {
    options: Options,
    hints: Option<Hints>,
    setup_work: f64,
    cycle_entries: f64,
    finest: Level,
    /// Of each level, finest first, if a value update may want them.
    aggregates: Vec<Aggregates>,
    /// Rows and entries of each level, over all ranks.
    sizes: Vec<[usize; 2]>,
}

enum Level {
    Exact(DenseCholesky),
    /// With no coarse level, this is a matrix that would not coarsen.
    Smoothed {
        smoother: Smoother,
        work: Buffer<f32>,
        coarse: Option<Box<Coarse>>,
    },
}

/// The way to the next level, and that level.
struct Coarse {
    /// Has a row for each own coarse unknown and each ghost of `halo`.
    restriction: SparseOperator<f32>,
    /// The entries that a visit reads, transfers included, over all ranks.
    entries: f64,
    prolongation: SparseOperator<f32>,
    halo: Arc<Halo>,
    matrix: SparseOperator<f32>,
    level: Level,
    rhs: Buffer<f32>,
    solution: Buffer<f32>,
    /// Residual and correction of a second visit, which makes this step of the cycle a W.
    second_visit: Option<[Buffer<f32>; 2]>,
}

impl Amg {
    /// The matrix entries that one cycle reads, over all ranks.
    pub fn cycle_entries(&self) -> f64 {
        self.cycle_entries
    }

    /// The set-up took as long as this many entries of a single-precision product, over all ranks.
    pub fn setup_work(&self) -> f64 {
        self.setup_work
    }

    /// Like [`setup_work`](Self::setup_work), for one [`refresh`](Self::refresh).
    pub fn refresh_work(&self) -> f64 {
        self.setup_work * if self.options.refreshable { 0.9 } else { 1.0 }
    }

    /// z = M⁻¹·r, by one cycle. Collective.
    pub fn apply(&mut self, ranks: &Ranks, fine: &SparseOperator<f32>, r: &[f32], z: &mut [f32]) {
        self.finest.cycle(ranks, fine, r, z);
    }

    /// The number of levels and the operator complexity, for the report.
    pub fn describe(&self) -> String {
        let complexity =
            self.sizes.iter().map(|size| size[1]).sum::<usize>() as f64 / self.sizes[0][1].max(1) as f64;
        let levels = self.sizes.len();
        format!("{levels} level{}, complexity {complexity:.2}", if levels == 1 { "" } else { "s" })
    }
}

impl Level {
    /// The entries that a cycle reads, if this level's matrix has `entries`. Collective.
    fn cycle_entries(&self, entries: usize, ranks: &Ranks) -> f64 {
        match self {
            Self::Exact(cholesky) => ranks.count([cholesky.entries()])[0] as f64,
            Self::Smoothed { smoother, coarse, .. } => {
                let products = 2 * smoother.weights.len() - usize::from(coarse.is_none());
                (products * entries) as f64 + coarse.as_ref().map_or(0.0, |coarse| coarse.entries)
            }
        }
    }

    /// x ≈ A⁻¹·b.
    fn cycle(&mut self, ranks: &Ranks, matrix: &SparseOperator<f32>, b: &[f32], x: &mut [f32]) {
        let (smoother, work, coarse) = match self {
            Self::Exact(cholesky) => return cholesky.solve(b, x),
            Self::Smoothed { smoother, work, coarse } => (smoother, work, coarse),
        };
        // Each sweep writes `next` and swaps. Their number is even, so the last one writes `x`.
        let (mut current, mut next) = (x, &mut **work);
        // The first sweep from zero only scales b, and is folded into whatever comes after it.
        let mut multiple_of_b = Some(smoother.weights[0]);
        let sweep =
            |weight: f32, multiple_of_b: Option<f32>, from: &[f32], to: &mut [f32]| match multiple_of_b {
                Some(first) => matrix.combine(ranks, to, [-weight * first, first, weight], b, b),
                None => matrix.combine(ranks, to, [-weight, 1.0, weight], from, b),
            };
        for &weight in &smoother.weights[1..] {
            sweep(weight, multiple_of_b.take(), current, next);
            std::mem::swap(&mut current, &mut next);
        }
        let (factor, smoothed) = multiple_of_b.map_or((1.0, &*current), |first| (first, b));
        if let Some(coarse) = coarse {
            matrix.combine(ranks, next, [-factor, 0.0, 1.0], smoothed, b);
            coarse.solve(ranks, next);
            coarse.prolongation.transfer(ranks, next, &coarse.solution, Some((factor, smoothed)));
        } else {
            let scaled = |(out, value): (&mut f32, &f32)| *out = factor * value;
            matrix
                .partition()
                .for_each(&mut *next, |rows, next| next.iter_mut().zip(&smoothed[rows]).for_each(scaled));
        }
        std::mem::swap(&mut current, &mut next);
        for &weight in smoother.weights.iter().rev() {
            sweep(weight, None, current, next);
            std::mem::swap(&mut current, &mut next);
        }
    }
}

impl Coarse {
    /// Sets `solution` from the finer level's residual.
    fn solve(&mut self, ranks: &Ranks, residual: &[f32]) {
        self.restriction.transfer(ranks, &mut self.rhs, residual, None);
        self.halo.add_to_owners_unchecked(ranks, &mut self.rhs);
        let rhs = &self.rhs[..self.solution.len()];
        self.level.cycle(ranks, &self.matrix, rhs, &mut self.solution);
        if let Some([residual, correction]) = &mut self.second_visit {
            self.matrix.combine(ranks, residual, [-1.0, 0.0, 1.0], &self.solution, rhs);
            self.level.cycle(ranks, &self.matrix, residual, correction);
            let add = |rows, solution: &mut [f32]| {
                dense::blend(self.matrix.isa(), solution, 1.0, 1.0, &correction[rows])
            };
            self.matrix
                .partition()
                .for_each(&mut *self.solution, |rows: std::ops::Range<usize>, solution| add(rows, solution));
        }
    }
}
