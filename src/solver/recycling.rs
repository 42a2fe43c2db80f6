//! Earlier solutions improve the next start (Fischer, 1998).
//!
//! The guess is corrected by the combination of the last few solutions that lowers the energy of its error the most.
//! They are kept as backward differences, which are far from parallel and need no orthogonalisation, so the same
//! store serves when the matrix changes.

use std::ops::Range;
use std::sync::Mutex;

use super::solution::{Problem, Solution};
use crate::host::Buffer;
use crate::kernel::Isa;
use crate::kernel::bundle::{self, WIDTH};
use crate::matrix::System;
use crate::parallel::{BLOCK, Ranks, lock};

/// The cost of a projection for each row and each entry, in entries of a single-precision product.
const WORK: [f64; 2] = [80.0, 8.0];
/// After one that did not pay, up to this many solves go without.
const LONGEST_REST: usize = 16;

/// The multiples of the stored vectors that correct a guess.
pub(super) struct Projection([f64; WIDTH]);

#[derive(Default)]
pub(super) struct Recycling {
    /// For each row and ghost: the last solution, its change, the change of that, and so on.
    differences: Buffer<[f64; WIDTH]>,
    count: usize,
    /// The solver's x is a solution that is not among them yet. A handle that solves once never stores it.
    has_new_solution: bool,
    /// The solves that go without after the last failure, and how many of them are left.
    rest: [usize; 2],
    /// The digits that the last solve would have gained for the cost of a projection.
    break_even: f64,
}

impl Recycling {
    pub fn forget(&mut self) {
        (self.count, self.has_new_solution, self.rest) = (0, false, [0; 2]);
    }

    /// The solver's x is a solution, found at this cost for each digit. It is kept unless a projection would cost as
    /// much as the `digits` that it could save.
    pub fn note_solution(&mut self, system: &System<'_>, work_per_digit: f64, digits: f64) {
        let work = WORK[0] * system.global_rows() as f64 + WORK[1] * system.analysis.nonzeros as f64;
        self.break_even = work / work_per_digit;
        self.has_new_solution = self.break_even < digits;
        self.count *= usize::from(self.has_new_solution);
    }

    /// Stores the last solve's `x` before it is overwritten. Collective.
    pub fn store(&mut self, system: &System<'_>, ranks: &Ranks, x: &mut [f64]) {
        // The differences are whole again by the time that a rest ends.
        if !std::mem::take(&mut self.has_new_solution) || self.rest[1] > WIDTH {
            return;
        }
        self.differences.ensure_len(x.len());
        system.intake.halo.complete(ranks, x);
        let (scale, count) = (system.scale(), (self.count + 1).min(WIDTH));
        let push = |row: usize, differences: &mut [f64; WIDTH]| {
            let mut new = if scale[row] > 0.0 { x[row] } else { 0.0 };
            for (order, difference) in differences.iter_mut().enumerate() {
                new -= std::mem::replace(difference, if order < count { new } else { 0.0 });
            }
        };
        let (own, ghosts) = self.differences.split_at_mut(system.len());
        system.partition().for_each(own, |rows, own| rows.zip(own).for_each(|(row, own)| push(row, own)));
        (system.len()..).zip(ghosts).for_each(|(row, ghost)| push(row, ghost));
        self.count = count;
    }

    /// Sets the residual of the guess, and in the same pass over the matrix finds its correction. `None`, with nothing
    /// done, if there is none to try. Collective.
    pub fn project(&mut self, problem: Problem<'_>, solution: &mut Solution) -> Option<Projection> {
        if self.count == 0 || self.rest[1] > 0 {
            self.rest[1] = self.rest[1].saturating_sub(1);
            return None;
        }
        let Problem { system, ranks, b, .. } = problem;
        // Summed block by block in order, for the same bits on any number of threads.
        let shares = Mutex::new(Buffer::<[f64; WIDTH]>::zeroed(system.len().div_ceil(BLOCK) * (WIDTH + 1)));
        ranks.checkpoint();
        solution.evaluate_by(problem, &|rows: Range<usize>, x, r| {
            r.copy_from_slice(&b[rows.clone()]);
            let share = bundle::galerkin(Isa::active(), system.rows(), rows.clone(), &self.differences, x, r);
            lock(&shares)[rows.start / BLOCK * (WIDTH + 1)..][..WIDTH + 1].copy_from_slice(&share);
            system.clear_fixed_rows(rows, r);
        });
        let mut sums = [[0.0; WIDTH]; WIDTH + 1];
        for (k, row) in lock(&shares).iter().enumerate() {
            sums[k % (WIDTH + 1)]
                .iter_mut()
                .zip(row)
                .for_each(|(sum, term)| *sum += system.analysis.sign * term);
        }
        ranks.sum_each(sums.as_flattened_mut());
        Some(Projection(solve_semidefinite(sums)))
    }

    /// Collective.
    pub fn apply(&mut self, Projection(weights): Projection, problem: Problem<'_>, solution: &mut Solution) {
        let before = solution.norms.scaled;
        solution.correct(problem, false, &|rows, out| {
            bundle::combine(Isa::active(), &self.differences[rows], &weights, out)
        });
        let failed = self.count > 3 && (before / solution.norms.scaled).log10() < self.break_even;
        self.rest = [if failed { (2 * self.rest[0]).clamp(1, LONGEST_REST) } else { 0 }; 2];
    }
}

/// Solves G·w = c, given G's rows and then c. An unknown that the earlier ones nearly account for stays zero.
fn solve_semidefinite(mut rows: [[f64; WIDTH]; WIDTH + 1]) -> [f64; WIDTH] {
    let diagonal: [f64; WIDTH] = std::array::from_fn(|k| rows[k][k]);
    let mut kept = [false; WIDTH];
    for k in 0..WIDTH {
        kept[k] = rows[k][k] > 1e-10 * diagonal[k].abs() && rows[k][k].is_finite();
        let pivot_row = rows[k];
        for row in rows[k + 1..].iter_mut().filter(|_| kept[k]) {
            let multiple = row[k] / pivot_row[k];
            (k + 1..WIDTH).for_each(|column| row[column] -= multiple * pivot_row[column]);
        }
    }
    let mut weights = [0.0; WIDTH];
    for k in (0..WIDTH).rev().filter(|&k| kept[k]) {
        let known: f64 = (k + 1..WIDTH).filter(|&m| kept[m]).map(|m| rows[k][m] * weights[m]).sum();
        weights[k] = (rows[WIDTH][k] - known) / rows[k][k];
    }
    weights
}
