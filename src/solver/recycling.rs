//! Earlier solutions improve the next start (Fischer, 1998).
//!
//! The guess is corrected by the combination of the last few solutions that lowers the energy of its error the most.
//! They are kept as backward differences, which are far from parallel and need no orthogonalisation, so the same
//! store serves when the matrix changes.

use super::solution::{Problem, Solution};
use crate::host::Buffer;
use crate::kernel::Isa;
use crate::kernel::bundle::{self, WIDTH};
use crate::matrix::System;
use crate::parallel::{Partition, Ranks};

/// A projection costs about as much as the iterations that lower the residual by this factor.
const WORTHWHILE: f64 = 0.3;
/// After one that did not pay, up to this many solves go without.
const LONGEST_REST: usize = 16;

#[derive(Default)]
pub(super) struct Recycling {
    /// For each row and ghost: the last solution, its change, the change of that, and so on.
    differences: Buffer<[f64; WIDTH]>,
    count: usize,
    /// The solver's x is a solution that is not among them yet. A handle that solves once never stores it.
    has_new_solution: bool,
    /// The solves that go without after the last failure, and how many of them are left.
    rest: [usize; 2],
}

impl Recycling {
    pub fn forget(&mut self) {
        (self.count, self.has_new_solution, self.rest) = (0, false, [0; 2]);
    }

    pub fn note_solution(&mut self) {
        self.has_new_solution = true;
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

    /// Collective.
    pub fn improve(&mut self, problem: Problem<'_>, solution: &mut Solution) {
        if self.count == 0 || self.rest[1] > 0 {
            self.rest[1] = self.rest[1].saturating_sub(1);
            return;
        }
        let (Problem { system, ranks, .. }, before) = (problem, solution.norms.scaled);
        // Summed block by block in order, for the same bits on any number of threads.
        let of_block = |rows| {
            bundle::galerkin(Isa::active(), system.rows(), rows, &self.differences, &solution.residual)
        };
        let parts = system.partition().map_parts((), |_, rows, ()| {
            Partition::blocks(rows).flat_map(of_block).collect::<Buffer<[f64; WIDTH]>>()
        });
        let mut sums = [[0.0; WIDTH]; WIDTH + 1];
        for (k, row) in parts.iter().flat_map(|part| part.iter()).enumerate() {
            sums[k % (WIDTH + 1)]
                .iter_mut()
                .zip(row)
                .for_each(|(sum, term)| *sum += system.analysis.sign * term);
        }
        ranks.sum_each(sums.as_flattened_mut());
        let weights = solve_semidefinite(sums);
        let combine =
            |row: &[f64; WIDTH]| row.iter().zip(&weights).map(|(entry, weight)| entry * weight).sum();
        solution.correct(problem, false, &|rows, out| {
            out.iter_mut().zip(&self.differences[rows]).for_each(|(out, row)| *out = combine(row))
        });
        let failed = self.count > 2 && solution.norms.scaled > WORTHWHILE * before;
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
