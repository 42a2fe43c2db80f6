//! Judges each true residual. Success needs a small residual and a small error, or else the rounding floor.

use super::criteria::ratio;
use super::error_estimate::Estimate;
use super::iterate::{Aim, Stop};
use super::solution::Sizes;
use super::solve::Solve;
use crate::kernel::Real;
use crate::precond::Fault;
use crate::{Result, Status};

/// At the rounding floor an error of this share of x is still a solution.
const LARGEST_ERROR: f64 = 1e-2;
/// An error below this share of x is not worth refining.
const NEGLIGIBLE_ERROR: f64 = 1e4 * f64::EPSILON;
/// The residual is at its floor within this many times the rounding of its terms: at once, and after restarts
/// have failed to lower it.
const FLOOR: [f64; 2] = [2.0, 1e3];
/// An iteration aims this far below where the error test is expected to pass.
const MARGIN: f64 = 0.6;
const MOST_REFINEMENTS: usize = 6;

pub(super) const OUT_OF_REACH: &str =
    "the residual stopped falling: the tolerance is below what double precision can attain for this system";

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Verdict {
    /// The solve is over, and the report has its status.
    Done,
    /// It must iterate further.
    Short,
    /// The residual is at its floor, where only further corrections can tell the error.
    Refine,
    /// It cannot go on with this preconditioner.
    Failed(Fault),
}

impl Solve<'_, '_> {
    fn has_done_minimum(&self) -> bool {
        self.iterations() >= self.criteria.stopping.min_iterations || self.engine.solution.norms.scaled == 0.0
    }

    /// Whether the residual alone makes x a solution.
    pub fn passes_unchecked(&self) -> bool {
        let norms = &self.engine.solution.norms;
        self.criteria.residual_distance(norms) <= 1.0
            && self.criteria.spares_error_test(norms)
            && self.has_done_minimum()
    }

    /// The factor by which the residual misses its test.
    fn residual_distance(&mut self) -> f64 {
        if self.criteria.only_diagonal_test_fails(&self.engine.solution.norms) {
            let (solution, problem) = self.solution();
            let floor = 4.0 * f64::EPSILON * solution.terms(problem).over_diagonal;
            self.criteria.floor_over_diagonal = if floor.is_finite() { floor } else { 0.0 };
        }
        self.criteria.residual_distance(&self.engine.solution.norms)
    }

    pub fn sizes(&mut self) -> Sizes {
        let guess = self.reduced_guess.as_deref().or(self.guess);
        self.engine.solution.sizes(&self.engine.system, self.ranks, guess)
    }

    fn is_at_floor(&mut self, factor: f64) -> bool {
        let (solution, problem) = self.solution();
        solution.is_within_rounding(problem, factor)
    }

    /// Any iterations that the estimate of the error takes run in `T`. Collective, like all that follows.
    pub fn judge<T: Real>(&mut self) -> Verdict {
        let (distance, norms) = (self.residual_distance(), self.engine.solution.norms);
        if distance > 1.0 {
            // Close to the tolerance it is worth trying on. Single precision leaves the floor to double.
            let gives_way = !T::IS_SINGLE && self.criteria.is_default() && distance > 3.0;
            return if gives_way && self.is_at_floor(FLOOR[0]) {
                self.judge_at_floor::<T>()
            } else {
                Verdict::Short
            };
        }
        if !self.has_done_minimum() {
            return Verdict::Short;
        }
        if self.criteria.spares_error_test(&norms) {
            return Verdict::Done;
        }
        let mut next_target = self.criteria.error_target;
        if norms.scaled <= self.criteria.error_target {
            let sizes = self.sizes();
            let (allowed, of_change) =
                (self.criteria.allowed_error(sizes), self.criteria.error_tolerances()[1]);
            let bound = match self.estimate_error::<T>(sizes, allowed) {
                Ok(estimate) => estimate.bound,
                Err(fault) => return Verdict::Failed(fault),
            };
            if bound <= allowed {
                let needed = ratio(norms.scaled * allowed, bound * self.guess_residual);
                self.engine.setup.needed_fall =
                    Some(needed).filter(|needed| self.guess.is_some() && needed.is_normal());
                return Verdict::Done;
            }
            // While the error may exceed the change so far, the change is about as large as the error.
            let fall = (allowed / bound).max(if bound < sizes.change { 0.0 } else { 0.1 * of_change });
            next_target = norms.scaled * (MARGIN * fall).min(0.5);
        }
        if self.is_at_floor(FLOOR[0]) {
            return self.judge_at_floor::<T>();
        }
        self.criteria.error_target = next_target;
        Verdict::Short
    }

    /// A warm start must get its change right, however small its residual is. That takes about the same fall of the
    /// residual as last time, so the first estimate of the error can wait until then.
    pub fn expect_error_target(&mut self) {
        if self.guess.is_some() && self.criteria.stopping.check_error {
            let of_change = self.criteria.error_tolerances()[1];
            let last = self.engine.setup.needed_fall.filter(|_| self.engine.config.recycle);
            self.criteria.error_target =
                MARGIN * last.unwrap_or(0.5 * of_change).max(0.01 * of_change).min(1.0) * self.guess_residual;
        }
    }

    /// For a residual that restarts no longer lower. `fault` is to blame unless rounding is.
    pub fn judge_stagnation(&mut self, fault: Fault) -> Verdict {
        if self.is_at_floor(FLOOR[1]) { self.judge_at_floor::<f64>() } else { Verdict::Failed(fault) }
    }

    fn judge_at_floor<T: Real>(&mut self) -> Verdict {
        self.report.at_rounding_floor = true;
        if self.criteria.spares_error_test(&self.engine.solution.norms) {
            if self.residual_distance() > 1.0 {
                self.stop_short(Status::Stagnated, OUT_OF_REACH);
            }
            return Verdict::Done;
        }
        let sizes = self.sizes();
        let good_enough = self.criteria.allowed_error(sizes).max(NEGLIGIBLE_ERROR * sizes.solution);
        match self.estimate_error::<T>(sizes, good_enough) {
            Err(fault) => Verdict::Failed(fault),
            Ok(estimate) if estimate.bound <= good_enough => self.settle(estimate.bound, sizes),
            Ok(_) => Verdict::Refine,
        }
    }

    /// Iterative refinement. A correction that is solved for accurately is the error of the x before it, and once
    /// corrections stop shrinking they are the noise that any solver has.
    pub fn refine(&mut self) -> Result<Verdict> {
        let mut previous = f64::INFINITY;
        for round in 1.. {
            let aim = Aim { reduction: Some((0.1 / self.condition()).clamp(1e-14, 1e-2)), ..Aim::default() };
            let stop = self.iterate::<f64>(aim);
            let correction = self.take_correction::<f64>(stop).size;
            self.end_iteration::<f64>();
            match stop {
                Stop::NewPreconditioner => return self.change_preconditioner().map(|()| self.judge::<f64>()),
                _ if self.is_cut_short(stop) => return Ok(Verdict::Done),
                // An exact factor's estimate needs no help.
                Stop::Broke(_) | Stop::Stalled if !self.engine.setup.selection.is_exact() => {
                    return Ok(Verdict::Failed(Fault::Unbounded));
                }
                _ => {}
            }
            let sizes = self.sizes();
            let allowed = self.criteria.allowed_error(sizes);
            let Estimate { bound, least } = match self.estimate_error::<f64>(sizes, allowed) {
                Ok(estimate) => estimate,
                Err(fault) => return Ok(Verdict::Failed(fault)),
            };
            let error = least.max(2.0 * correction);
            if error.min(bound) <= allowed || correction >= 0.3 * previous || round == MOST_REFINEMENTS {
                // Refinement ends where the residual as computed vanishes, and cannot see the rounding of that.
                let is_settled = bound <= error.max(allowed) || self.engine.setup.selection.is_exact();
                let error =
                    if is_settled { bound } else { bound.min(error + 2.0 * self.error_from_rounding(aim)) };
                return Ok(self.settle(error, sizes));
            }
            previous = correction;
        }
        unreachable!("the last round settles")
    }

    /// Ends a solve at the rounding floor with this `error`.
    fn settle(&mut self, error: f64, sizes: Sizes) -> Verdict {
        let relative = ratio(error, sizes.solution);
        let (passes_residual, passes_error) =
            (self.residual_distance() <= 1.0, error <= self.criteria.allowed_error(sizes));
        (self.report.error_estimate, self.report.at_rounding_floor) =
            (Some(relative), !(passes_residual && passes_error));
        // Along an unknown null vector x can grow until any residual is at the floor.
        let may_have_run_away = !passes_residual && self.has_unknown_null_vectors();
        if may_have_run_away || !(passes_error || relative < LARGEST_ERROR) {
            return Verdict::Failed(Fault::Singular);
        }
        if self.criteria.stopping.error_tolerance.is_some_and(|tolerance| relative > tolerance) {
            let cause = format!(
                "the error stopped falling at about {relative:.1e} of the solution: error_tolerance is below what \
                 double precision can attain for this system"
            );
            self.stop_short(Status::Stagnated, cause);
        } else if !passes_residual && !self.criteria.is_default() {
            self.stop_short(Status::Stagnated, OUT_OF_REACH);
        }
        Verdict::Done
    }
}
