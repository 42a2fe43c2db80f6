//! The solution in double precision, and its true residual from the caller's own values.

use std::ops::Range;

use super::norms::{Norms, diagonal_terms};
use super::null_space::NullSpace;
use super::stage::Residual;
use crate::Norm;
use crate::host::Buffer;
use crate::kernel::{Isa, dense};
use crate::matrix::System;
use crate::parallel::Ranks;

/// What the true residual is computed from.
#[derive(Clone, Copy)]
pub(super) struct Problem<'a> {
    pub system: &'a System<'a>,
    pub ranks: &'a Ranks,
    pub b: &'a [f64],
    pub norm: Norm,
    /// What is kept out of x and of the residual.
    pub null_space: Option<&'a NullSpace>,
}

/// Max-norms over the free rows.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sizes {
    pub solution: f64,
    /// Of the solution less the guess.
    pub change: f64,
}

/// What became of a correction.
#[derive(Clone, Copy)]
pub(super) struct Correction {
    pub is_taken: bool,
    /// Its max-norm.
    pub size: f64,
}

/// Every method here is collective.
#[derive(Default)]
pub(super) struct Solution {
    /// With ghosts.
    pub x: Buffer<f64>,
    /// The iterate before `x`, with ghosts, for as long as a correction may be taken back.
    previous: Buffer<f64>,
    /// Of `x`; zero in fixed rows.
    pub residual: Buffer<f64>,
    /// Of `residual`.
    pub norms: Norms,
    /// A null component of some size was taken out of `residual`.
    pub is_projected: bool,
}

impl Solution {
    pub fn reserve(&mut self, system: &System<'_>) {
        self.x.ensure_len(system.intake.halo.len());
        self.previous.ensure_len(system.intake.halo.len());
        self.residual.ensure_len(system.len());
    }

    /// A vector with ghosts that holds nothing of use between corrections.
    pub fn spare(&mut self) -> &mut Buffer<f64> {
        &mut self.previous
    }

    pub fn true_residual(&self, system: &System<'_>) -> Residual<'_> {
        Residual { entries: &self.residual, norm: self.norms.in_scaled_system(system) }
    }

    /// Sets the residual and its norms.
    pub fn evaluate(&mut self, problem: Problem<'_>) {
        self.evaluate_by(problem, &|rows, x, r| {
            problem.system.residual(rows.clone(), x, &problem.b[rows], r)
        });
    }

    /// The same with `residual(rows, x, r)` writing each block.
    pub fn evaluate_by(
        &mut self,
        problem: Problem<'_>,
        residual: &(impl Fn(Range<usize>, &[f64], &mut [f64]) + Sync),
    ) {
        let Problem { system, ranks, norm, null_space, .. } = problem;
        system.intake.halo.complete_unchecked(ranks, &mut self.x);
        let x = &*self.x;
        self.norms =
            Norms::of(system, (norm, ranks), Some(&mut self.residual), |rows, r| residual(rows, x, r));
        let before = self.norms;
        if null_space
            .is_some_and(|null| null.remove_from_residual(system, ranks, &mut self.residual, &before))
        {
            self.norms =
                Norms::of(system, (norm, ranks), None, |rows, r| r.copy_from_slice(&self.residual[rows]));
        }
        self.is_projected = (before.plain - self.norms.plain).abs() > 1e-6 * before.plain;
    }

    /// Sets the residual to the free rows' right-hand side: b less what the fixed unknowns contribute.
    pub fn evaluate_rhs(&mut self, problem: Problem<'_>) {
        let Problem { system, ranks, b, norm, .. } = problem;
        if system.analysis.fixed_count == 0 {
            let copy = |rows, r: &mut [f64]| r.copy_from_slice(&b[rows]);
            self.norms = Norms::of(system, (norm, ranks), Some(&mut self.residual), copy);
            return;
        }
        self.step_back_to_zero(system);
        self.evaluate(Problem { null_space: None, ..problem });
        std::mem::swap(&mut self.x, &mut self.previous);
    }

    /// Makes x zero in the free rows.
    pub fn step_back_to_zero(&mut self, system: &System<'_>) {
        std::mem::swap(&mut self.x, &mut self.previous);
        system.partition().for_each(&mut *self.x, |_, x| x.fill(0.0));
        system.analysis.fixed_rows().for_each(|fixed| self.x[fixed.row] = self.previous[fixed.row]);
    }

    /// Adds the correction whose rows `fill` writes, and computes the true residual.
    ///
    /// The correction is taken back unless it lowers the residual or the energy of the error. One that
    /// `may_run_away` along a null vector lowers the energy without end, and must lower the residual.
    pub fn correct(
        &mut self,
        problem: Problem<'_>,
        may_run_away: bool,
        fill: &(dyn Fn(Range<usize>, &mut [f64]) + Sync),
    ) -> Correction {
        let (Problem { system, ranks, .. }, isa, before) = (problem, Isa::active(), self.norms);
        std::mem::swap(&mut self.x, &mut self.previous);
        let (previous, residual) = (&*self.previous, &*self.residual);
        let add = |rows: Range<usize>, x: &mut [f64]| {
            fill(rows.clone(), x);
            let found = [dense::dot(isa, x, &residual[rows.clone()]), dense::largest(isa, x)];
            dense::blend(isa, x, 1.0, 1.0, &previous[rows]);
            found
        };
        let [along_old, size] =
            system.partition().reduce(&mut *self.x, add, |a, b| [a[0] + b[0], a[1].max(b[1])]);
        let [size] = ranks.max_unchecked([size]);
        if let Some(null_space) = problem.null_space {
            null_space.remove_from(ranks, &mut self.x);
        }
        self.evaluate(problem);

        // A correction d changes the energy by −d·(r_old + r_new).
        let lowers_energy = || {
            let [along_new] = system.partition().sum((), |rows, ()| {
                [rows.map(|row| (self.x[row] - self.previous[row]) * self.residual[row]).sum()]
            });
            system.analysis.sign * ranks.sum_unchecked([along_old + along_new])[0] > 0.0
        };
        let is_taken = self.norms.are_finite()
            && (self.norms.scaled < before.scaled || (!may_run_away && lowers_energy()));
        if !is_taken {
            std::mem::swap(&mut self.x, &mut self.previous);
            self.evaluate(problem);
        }
        Correction { is_taken, size }
    }

    /// `guess` is what the change is measured from.
    pub fn sizes(&self, system: &System<'_>, ranks: &Ranks, guess: Option<&[f64]>) -> Sizes {
        let of_block = |rows: Range<usize>, ()| {
            let (x, scale) = (&self.x[rows.clone()], &system.scale()[rows.clone()]);
            let solution = dense::largest_difference(Isa::active(), x, &[], scale);
            [
                solution,
                guess.map_or(solution, |guess| {
                    dense::largest_difference(Isa::active(), x, &guess[rows], scale)
                }),
            ]
        };
        let own = system.partition().reduce((), of_block, |a, b| [a[0].max(b[0]), a[1].max(b[1])]);
        let [solution, change] = ranks.max_unchecked(own);
        Sizes { solution, change }
    }

    /// The norms of |A|·|x| + |b|, to which the rounding error of the residual is proportional.
    pub fn terms(&self, Problem { system, ranks, b, norm, .. }: Problem<'_>) -> Norms {
        let (matrix, x) = (system.rows(), &*self.x);
        Norms::of(system, (norm, ranks), None, |rows, out| {
            for (row, out) in rows.clone().zip(&mut *out) {
                *out = matrix.pairs(row).map(|(column, value)| (value * x[column]).abs()).sum::<f64>()
                    + b[row].abs();
            }
            system.clear_fixed_rows(rows, out);
        })
    }

    /// Whether the residual is within `factor` times the rounding error of the terms that it is the sum of.
    pub fn is_within_rounding(&self, problem: Problem<'_>, factor: f64) -> bool {
        let noise = factor * f64::EPSILON;
        self.norms.scaled <= 30.0 * noise * diagonal_terms(problem.system, problem.ranks, &self.x).scaled && {
            let terms = self.terms(problem);
            self.norms.scaled <= noise * terms.scaled
                && self.norms.over_diagonal <= noise * terms.over_diagonal
        }
    }
}
