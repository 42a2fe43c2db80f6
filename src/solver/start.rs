//! Where a solve starts: from the guess, as earlier solutions improve it.

use super::engine::Engine;
use super::norms::diagonal_terms;
use super::recycling::Recycling;
use super::solution::{Problem, Solution};
use super::solve::Solve;
use crate::error::refuse;
use crate::host::Buffer;
use crate::{Reference, Result};

/// A guess whose residual is this many times b has more rounding error than information.
const WILD: f64 = 1e8;

impl Solve<'_, '_> {
    /// Sets x and its residual, and completes the criteria.
    pub fn start(&mut self, head_start: Option<&[f64]>) -> Result<()> {
        let Engine { system, solution, recycling, stages, .. } = &mut *self.engine;
        (stages.single.progress, stages.double.progress) = (None, None);
        recycling.store(system, self.ranks, &mut solution.x);
        solution.reserve(system);
        match self.guess {
            Some(guess) => system.partition().copy(guess, &mut solution.x),
            None => system.partition().for_each(&mut *solution.x, |_, x| x.fill(0.0)),
        }
        self.solve_fixed_rows()?;
        self.screen_null_space();
        let is_evaluated = self.pose_rhs(self.guess.is_none())?;
        let (recycling, solution, problem) = self.recycling();
        let mut projection = head_start.is_none().then(|| recycling.project(problem, solution)).flatten();
        if projection.is_none() && !is_evaluated {
            solution.evaluate(problem);
        }
        let first = self.engine.solution.norms;
        self.report.initial_residual = first.plain;
        if self.guess.is_some() && self.is_worse_than_zero() {
            // Its null component is to be kept all the same.
            self.search_null_space()?;
            projection = None;
            if self.is_worse_than_zero() {
                let (solution, problem) = self.solution();
                solution.step_back_to_zero(problem.system);
                solution.evaluate(problem);
            }
        }
        if self.criteria.stopping.relative_to == Reference::InitialResidual {
            let now = self.engine.solution.norms;
            self.criteria.reference = if first.plain < now.plain { first } else { now };
            self.allow_for_imbalance();
        }
        self.guess_residual = self.engine.solution.norms.scaled;
        self.expect_error_target();
        if self.criteria.stopping.max_iterations != Some(0) && !self.passes_unchecked() {
            let (recycling, solution, problem) = self.recycling();
            if let Some(projection) = projection {
                recycling.apply(projection, problem, solution);
            } else if let Some(change) = head_start {
                solution.correct(problem, true, &|rows, out| out.copy_from_slice(&change[rows]));
            }
        }
        Ok(())
    }

    /// Brings the right-hand side, the criteria and the residual up to date, after the fixed unknowns or the null
    /// space have changed.
    pub fn pose_problem(&mut self) -> Result<()> {
        self.pose_rhs(false)?;
        let (solution, problem) = self.solution();
        solution.evaluate(problem);
        Ok(())
    }

    /// Puts the free rows' b into the residual, and sets the criteria from it. Returns whether that is already the
    /// residual of x, as it can be if x `is_zero` in those rows.
    fn pose_rhs(&mut self, is_zero: bool) -> Result<bool> {
        self.balanced_b = None;
        self.ranks.checkpoint();
        let (solution, problem) = self.solution();
        solution.evaluate_rhs(problem);
        self.criteria.rhs = solution.norms;
        if !self.criteria.rhs.are_finite() {
            refuse!(
                NotFinite,
                "b is so large beside the matrix that the solution is beyond double precision"
            );
        }
        if self.criteria.stopping.relative_to == Reference::Rhs || self.criteria.reference.plain == 0.0 {
            self.criteria.reference = self.criteria.rhs;
        }
        self.balance();
        (self.criteria.error_target, self.report.error_estimate) = (f64::INFINITY, None);

        let null_space = self.engine.setup.null_space.known();
        self.reduced_guess = null_space.zip(self.guess).and_then(|(null_space, guess)| {
            let mut reduced: Buffer<f64> = null_space.component_of(self.ranks, guess, 1e-13)?;
            // A level whose rounding would swamp the solution is a wild guess too.
            let rounding = f64::EPSILON * diagonal_terms(&self.engine.system, self.ranks, &reduced).scaled;
            if self.criteria.rhs.scaled > 0.0 && rounding > 0.01 * self.criteria.rhs.scaled {
                return None;
            }
            reduced.iter_mut().zip(guess).for_each(|(null, guess)| *null = guess - *null);
            Some(reduced)
        });
        let is_balanced = self.balanced_b.is_none();
        let (solution, problem) = self.solution();
        if let Some(null_space) = problem.null_space.filter(|_| !is_zero) {
            null_space.remove_from(problem.ranks, &mut solution.x);
        }
        problem.ranks.checkpoint();
        Ok(is_zero && is_balanced)
    }

    /// Whether the guess is wild, or no better than zero and so large that its rounding alone would miss the
    /// tolerance.
    fn is_worse_than_zero(&mut self) -> bool {
        let (criteria, norms) = (self.criteria, self.engine.solution.norms);
        let times_rhs = if norms.are_finite() { norms.scaled / criteria.rhs.scaled } else { f64::INFINITY };
        if criteria.residual_distance(&norms) <= 1.0 || times_rhs < 0.5 {
            return false;
        }
        let terms = diagonal_terms(&self.engine.system, self.ranks, &self.engine.solution.x);
        times_rhs > WILD
            || (terms.scaled > 1e5 * criteria.rhs.scaled
                && 4.0 * f64::EPSILON * terms.two > criteria.tolerance())
    }

    fn recycling(&mut self) -> (&mut Recycling, &mut Solution, Problem<'_>) {
        let Engine { system, setup, solution, recycling, .. } = &mut *self.engine;
        let (b, norm) = (self.balanced_b.as_deref().unwrap_or(self.b), self.criteria.stopping.norm);
        (
            recycling,
            solution,
            Problem { system, ranks: self.ranks, b, norm, null_space: setup.null_space.known() },
        )
    }
}
