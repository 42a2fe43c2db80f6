//! The solution in double precision, and its true residual from the caller's own values.

use super::goal::Goal;
use super::norms::Norms;
use crate::error::refuse;
use crate::host::Buffer;
use crate::kernel::{Isa, Real, dense};
use crate::krylov::Vectors;
use crate::matrix::{FixedRow, System};
use crate::parallel::{Ranks, with_scratch};
use crate::{Reference, Result};

/// A guess whose residual is this many times b has more rounding error than information.
const WILD: f64 = 1e8;

/// What the true residual is computed from.
#[derive(Clone, Copy)]
pub(super) struct Problem<'a> {
    pub system: &'a System<'a>,
    pub ranks: &'a Ranks,
    pub b: &'a [f64],
}

/// Two iterates, so that the best one survives a step that makes things worse.
#[derive(Default)]
pub(super) struct Solution {
    /// With ghosts.
    iterates: [Buffer<f64>; 2],
    current: usize,
    best: usize,
    /// Of the current iterate; zero in fixed rows.
    residual: Buffer<f64>,
    /// Of `residual`.
    pub norms: Norms,
    pub best_norms: Norms,
    /// How far the current iterate has moved from the best, in the scaled system.
    moved: f64,
}

impl Solution {
    pub fn x(&self) -> &[f64] {
        &self.iterates[self.current]
    }

    /// A vector with ghosts that holds nothing of use between solves.
    pub fn spare(&mut self) -> &mut Buffer<f64> {
        &mut self.iterates[1]
    }

    /// Sets `residual` for an iterate, which `is_zero` if the product can be skipped.
    fn evaluate(&mut self, problem: Problem<'_>, goal: &Goal, iterate: usize, is_zero: bool) -> Norms {
        let Problem { system, ranks, b } = problem;
        system.intake.halo.complete_unchecked(ranks, &mut self.iterates[iterate]);
        let (matrix, scale, x) = (system.rows(), system.scale(), &*self.iterates[iterate]);
        Norms::of(system, (goal.stopping.norm, ranks), Some(&mut self.residual), |rows, r| {
            if is_zero {
                return r.copy_from_slice(&b[rows]);
            }
            if system.intake.scattered {
                matrix.scattered_residual(rows.clone(), x, b, r);
            } else {
                matrix.residual(rows.clone(), x, b, r);
            }
            if system.analysis.fixed_count > 0 {
                r.iter_mut()
                    .zip(&scale[rows])
                    .for_each(|(r, &scale)| *r = if scale > 0.0 { *r } else { 0.0 });
            }
        })
    }

    /// Makes the other iterate the current one's fixed unknowns with zeros between them. Its
    /// residual is the free rows' right-hand side, which goes into `goal`.
    fn find_rhs(&mut self, problem: Problem<'_>, goal: &mut Goal) -> Result<()> {
        let (system, other) = (problem.system, 1 - self.current);
        let [a, b] = &mut self.iterates;
        let (from, to) = if other == 0 { (b, a) } else { (a, b) };
        system.partition().for_each(&mut **to, |_, to| to.fill(0.0));
        system.analysis.fixed_rows().for_each(|fixed| to[fixed.row] = from[fixed.row]);
        problem.ranks.checkpoint();
        goal.rhs = self.evaluate(problem, goal, other, system.analysis.fixed_count == 0);
        if !goal.rhs.are_finite() {
            refuse!(
                NotFinite,
                "b is so large beside the matrix that the solution is beyond double precision"
            );
        }
        Ok(())
    }

    /// Solves the fixed rows, takes the guess unless it is wild, and completes `goal`. Returns the
    /// norms of the guess's residual.
    pub fn start(&mut self, problem: Problem<'_>, guess: Option<&[f64]>, goal: &mut Goal) -> Result<Norms> {
        let Problem { system, ranks, b } = problem;
        self.iterates.iter_mut().for_each(|iterate| iterate.ensure_len(system.intake.halo.len()));
        self.residual.ensure_len(system.len());
        // A loop without an exit vectorises.
        let has_nonzero = |part: &[f64]| part.iter().fold(false, |any, &entry| any | (entry != 0.0));
        let guess = guess.filter(|guess| guess.chunks(256).any(has_nonzero));
        let guessed = ranks.any(guess.is_some());
        self.current = 0;
        match guess {
            Some(guess) => system.partition().copy(guess, &mut self.iterates[0]),
            None if guessed => self.iterates[0].fill(0.0),
            None => {}
        }
        for fixed in system.analysis.fixed_rows() {
            self.iterates[0][fixed.row] = match b[fixed.row] {
                0.0 if fixed.diagonal == 0.0 => guess.map_or(0.0, |guess| guess[fixed.row]),
                b => b / fixed.diagonal,
            };
            if self.iterates[0][fixed.row].is_infinite() {
                refuse!(
                    NotFinite,
                    "the solution in row {} is beyond double precision",
                    system.intake.shown(fixed.row)
                );
            }
        }
        self.find_rhs(problem, goal)?;
        (self.current, self.norms, goal.reference) = (1, goal.rhs, goal.rhs);
        let mut first = goal.rhs;
        if guessed {
            first = self.evaluate(problem, goal, 0, false);
            let times_rhs = if first.are_finite() { first.scaled / goal.rhs.scaled } else { f64::INFINITY };
            if goal.is_met(&first) || times_rhs < 0.5 || (times_rhs <= WILD && !self.drowns(problem, goal)) {
                (self.current, self.norms) = (0, first);
            } else {
                self.evaluate(problem, goal, 1, false);
            }
        }
        if goal.stopping.relative_to == Reference::InitialResidual {
            goal.reference = if first.plain < self.norms.plain { first } else { self.norms };
        }
        self.restart(problem, goal);
        Ok(first)
    }

    /// Whether the guess is far larger than b calls for, and its rounding alone would miss the goal.
    /// Its residual does not show that if it lies in the null space.
    fn drowns(&self, Problem { system, ranks, .. }: Problem<'_>, goal: &Goal) -> bool {
        let (x, scale) = (&self.iterates[0], &system.analysis.scale);
        let diagonal_times_x = Norms::of(system, (crate::Norm::Two, ranks), None, |rows, out| {
            rows.zip(out).for_each(|(row, out)| {
                *out = if scale[row] > 0.0 { x[row] / scale[row] / scale[row] } else { 0.0 }
            });
        });
        let tolerance = (goal.stopping.rtol * goal.rhs.two).max(goal.stopping.atol);
        diagonal_times_x.scaled > 1e5 * goal.rhs.scaled
            && 4.0 * f64::EPSILON * diagonal_times_x.two > tolerance
    }

    /// Forgets the best iterate.
    fn restart(&mut self, problem: Problem<'_>, goal: &mut Goal) {
        (self.best, self.best_norms) = (self.current, self.norms);
        self.find_floor(problem, goal);
    }

    /// Goes back to a copy of [`x`](Self::x).
    pub fn reset(&mut self, problem: Problem<'_>, goal: &mut Goal, x: &[f64]) {
        self.iterates[self.current].copy_from_slice(x);
        self.norms = self.evaluate(problem, goal, self.current, false);
        self.restart(problem, goal);
    }

    fn find_floor(&self, problem: Problem<'_>, goal: &mut Goal) {
        if goal.only_weighted_test_fails(&self.norms) {
            let floor = 4.0 * f64::EPSILON * self.terms(problem, goal).weighted;
            goal.weighted_floor = if floor.is_finite() { floor } else { 0.0 };
        }
    }

    /// Whether rounding in the product could account for the residual.
    pub fn is_near_rounding(&self, problem: Problem<'_>, goal: &Goal) -> bool {
        self.norms.scaled <= 1e3 * f64::EPSILON * self.terms(problem, goal).scaled
    }

    /// The norms of |A|·|x| + |b|, to which the rounding error of a residual is proportional.
    fn terms(&self, Problem { system, ranks, b }: Problem<'_>, goal: &Goal) -> Norms {
        let (matrix, scale, x) = (system.rows(), system.scale(), self.x());
        Norms::of(system, (goal.stopping.norm, ranks), None, |rows, out| {
            for (row, out) in rows.zip(out).filter(|(row, _)| scale[*row] > 0.0) {
                *out = matrix.pairs(row).map(|(column, value)| (value * x[column]).abs()).sum::<f64>()
                    + b[row].abs();
            }
        })
    }

    /// Moves a stage's correction, which is in multiples of `unit`, into the solution, and computes the true residual.
    pub fn absorb<T: Real>(
        &mut self,
        problem: Problem<'_>,
        goal: &mut Goal,
        correction: (&mut [T], Option<(f64, &[T])>),
        unit: f64,
    ) {
        let (system, (correction, pending)) = (problem.system, correction);
        let target = 1 - self.best;
        let [a, b] = &mut self.iterates;
        let (to, best) = if target == 0 { (a, &*b) } else { (b, &*a) };
        let (scale, from_best) = (system.scale(), self.current == self.best);
        let squares = system.partition().sum((&mut **to, correction), |rows, (to, correction)| {
            if let Some((step, direction)) = pending {
                dense::blend(Isa::active(), correction, T::ONE, T::of(step), &direction[rows.clone()]);
            }
            let squares = [dense::dot(Isa::active(), correction, correction)];
            if from_best {
                to.copy_from_slice(&best[rows.clone()]);
            }
            dense::drain_into(Isa::active(), to, unit, &scale[rows], correction);
            squares
        });
        self.moved =
            unit * problem.ranks.sum_unchecked(squares)[0].sqrt() + if from_best { 0.0 } else { self.moved };
        self.current = target;
        self.norms = self.evaluate(problem, goal, target, false);
        self.find_floor(problem, goal);
        // An inconsistent system drives x far along the null space, for next to no gain.
        let runaway = f64::EPSILON * self.moved > 1e-4 * self.norms.in_scaled_system(system);
        if goal.is_met(&self.norms)
            || goal.merit(&self.norms) < goal.merit(&self.best_norms) * if runaway { 0.1 } else { 1.0 }
        {
            (self.best, self.best_norms) = (target, self.norms);
        }
    }

    pub fn return_to_best(&mut self, problem: Problem<'_>, goal: &Goal) {
        if self.current != self.best {
            self.current = self.best;
            self.norms = self.evaluate(problem, goal, self.best, false);
        }
    }

    /// Replaces a stage's residual by the true one in multiples of `unit`. The old one is in units
    /// that `factor` converts. Returns the 2-norms of the new one and of the change.
    pub fn load<T: Real>(
        &self,
        problem: Problem<'_>,
        vectors: &mut Vectors<T>,
        unit: f64,
        factor: f64,
    ) -> [f64; 2] {
        let (isa, system, scale) = (Isa::active(), problem.system, problem.system.scale());
        let signed = system.analysis.sign / unit;
        let squares = system.partition().sum(&mut *vectors.r, |rows, r| {
            with_scratch(rows.len(), |new| {
                dense::scale_down(isa, new, signed, &scale[rows.clone()], &self.residual[rows]);
                dense::blend(isa, r, T::of(-factor), T::ONE, new);
                let squares = [dense::dot(isa, new, new), dense::dot(isa, r, r)];
                r.copy_from_slice(new);
                squares
            })
        });
        problem.ranks.sum_unchecked(squares).map(f64::sqrt)
    }

    /// Checks each penalty row's own equation to `tolerance`, and solves again those that fail.
    /// Returns whether any did; then `goal` and the residual are brought up to date.
    ///
    /// A check `again` is relative to the largest of these unknowns. Otherwise boundary values of zero
    /// would become 1e-30 on the faces, then 1e-60 on the edges, and so on.
    pub fn correct_penalties(
        &mut self,
        problem: Problem<'_>,
        goal: &mut Goal,
        tolerance: f64,
        again: bool,
    ) -> Result<bool> {
        let Problem { system, ranks, b } = problem;
        let (x, mut corrected) = (&mut self.iterates[self.current], false);
        let [largest] = ranks.max([system
            .analysis
            .penalties
            .iter()
            .filter(|_| again)
            .map(|fixed| x[fixed.row].abs())
            .fold(0.0, f64::max)]);
        for &FixedRow { row, diagonal } in system.analysis.penalties.iter() {
            let terms = system
                .rows()
                .pairs(row)
                .filter(|&(column, _)| column != row)
                .map(|(column, value)| value * x[column]);
            let (rest, size) =
                terms.fold((b[row], b[row].abs()), |(rest, size), term| (rest - term, size + term.abs()));
            if (rest / diagonal - x[row]).abs() > tolerance * (size / diagonal).abs().max(largest) {
                (x[row], corrected) = (rest / diagonal, true);
            }
        }
        let corrected = ranks.any(corrected);
        if corrected {
            self.refit(problem, goal)?;
        }
        Ok(corrected)
    }

    /// Brings `goal` and the residual up to date after the fixed unknowns, or their set, changed.
    pub fn refit(&mut self, problem: Problem<'_>, goal: &mut Goal) -> Result<()> {
        self.find_rhs(problem, goal)?;
        if goal.stopping.relative_to == Reference::Rhs || goal.reference.plain == 0.0 {
            goal.reference = goal.rhs;
        }
        self.norms = self.evaluate(problem, goal, self.current, false);
        self.restart(problem, goal);
        Ok(())
    }

    /// The free row with the largest residual, as the caller numbers it.
    pub fn worst_row(&self, Problem { system, ranks, .. }: Problem<'_>) -> Option<usize> {
        let largest_in = |rows: std::ops::Range<usize>, ()| {
            // Magnitudes are ordered like their bits, and a maximum of integers vectorises.
            [
                f64::from_bits(
                    self.residual[rows.clone()].iter().map(|r| r.abs().to_bits()).max().unwrap_or(0),
                ),
                rows.start as f64,
            ]
        };
        let [own, start] = system.partition().reduce((), largest_in, |a, b| if b[0] > a[0] { b } else { a });
        let [largest] = ranks.max([own]);
        let row = (start as usize..system.len())
            .find(|&row| own == largest && self.residual[row].abs() == own && system.scale()[row] > 0.0);
        let [negated] = ranks.max([row.map_or(f64::MIN, |row| -(system.intake.shown(row) as f64))]);
        (negated > f64::MIN).then_some(-negated as usize)
    }
}
