//! Singular systems: the part of b that the matrix cannot produce, and the part of the guess that it cannot see.
//!
//! The iteration solves without either. The first is judged and the second added back at the end.

use super::criteria::ratio;
use super::engine::Engine;
use super::norms::{Norms, largest_entry};
use super::solution::Problem;
use super::solve::Solve;
use super::success::OUT_OF_REACH;
use crate::{Norm, Status};

/// An imbalance below this share of b is the rounding of b.
const ROUNDING: f64 = 8.0 * f64::EPSILON;

/// The least residual that any x can have.
#[derive(Clone, Copy)]
pub(super) struct Imbalance {
    /// In the configured norm.
    size: f64,
    /// Where it is largest, as the caller numbers it.
    row: u64,
    /// All of it comes from rows that are empty.
    is_in_empty_rows: bool,
}

impl Solve<'_, '_> {
    /// Takes the imbalance out of b. The solution's residual must be the free rows' right-hand side.
    pub fn balance(&mut self) {
        let (Engine { system, setup, solution, .. }, ranks) = (&*self.engine, self.ranks);
        let norm = self.criteria.stopping.norm;
        let excess =
            setup.null_space.known().and_then(|null| null.component_of(ranks, &solution.residual, ROUNDING));
        self.imbalance = None;
        if let Some(mut excess) = excess {
            let copy = |rows, out: &mut [f64]| out.copy_from_slice(&excess[rows]);
            let size = Norms::of(system, (norm, ranks), None, copy).plain;
            let row = largest_entry(system, ranks, &copy).map_or(0, |(_, row)| row as u64);
            self.imbalance = Some(Imbalance { size, row, is_in_empty_rows: false });
            excess.iter_mut().zip(self.b).for_each(|(excess, b)| *excess = b - *excess);
            self.balanced_b = Some(excess);
        }

        if system.analysis.fixed_count > 0 {
            let empty =
                || system.analysis.fixed_rows().filter(|fixed| fixed.diagonal == 0.0).map(|fixed| fixed.row);
            let [largest] = ranks.max([empty().map(|row| self.b[row].abs()).fold(0.0, f64::max)]);
            if largest > 0.0 {
                let shares = || empty().map(|row| self.b[row].abs() / largest);
                let [one, two] = ranks.sum([shares().sum(), shares().map(|share| share * share).sum()]);
                let worst =
                    empty().filter(|&row| self.b[row].abs() == largest).map(|row| system.intake.shown(row));
                let [row] = ranks.max([worst.min().map_or(0.0, |row| row as f64)]);
                let size = largest
                    * if norm == Norm::Max {
                        1.0
                    } else if norm == Norm::One {
                        one
                    } else {
                        two.sqrt()
                    };
                let others = self.imbalance.filter(|others| others.size > size);
                self.imbalance = others.or(Some(Imbalance { size, row: row as u64, is_in_empty_rows: true }));
            }
        }
        self.allow_for_imbalance();
    }

    /// An imbalance within the tolerance uses up its share of that.
    pub fn allow_for_imbalance(&mut self) {
        let used = self.imbalance.map_or(0.0, |imbalance| ratio(imbalance.size, self.criteria.tolerance()));
        self.criteria.share = if used <= 1.0 { (1.0 - used).max(1e-3) } else { 1.0 };
    }

    /// Gives x the null component of the guess, and judges the residual that the caller will find.
    pub fn restore_null_component(&mut self) {
        let (ranks, b, norm) = (self.ranks, self.b, self.criteria.stopping.norm);
        let Engine { system, setup, solution, .. } = &mut *self.engine;
        if let (Some(guess), Some(reduced)) = (self.guess, &self.reduced_guess) {
            let nulls = guess.iter().zip(reduced.iter()).map(|(guess, reduced)| guess - reduced);
            solution.x.iter_mut().zip(nulls).for_each(|(x, null)| *x += null);
        }
        let is_changed = self.reduced_guess.is_some() || self.balanced_b.is_some() || solution.is_projected;
        if is_changed {
            solution.evaluate(Problem { system, ranks, b, norm, null_space: None });
        }
        if self.report.status != Status::Converged && !self.report.at_rounding_floor {
            return;
        }
        let (tolerance, residual) = (self.criteria.tolerance(), solution.norms.plain);
        if let Some(Imbalance { size, row, is_in_empty_rows }) =
            self.imbalance.filter(|found| found.size > tolerance)
        {
            let share = ratio(size, self.criteria.rhs.plain.max(size));
            let imbalance = format!("the imbalance is {size:.2e}, or {share:.2e} of b");
            if is_in_empty_rows {
                let message =
                    format!("row {row} of the matrix is empty, but b is not zero there: {imbalance}");
                self.stop_short(Status::Inconsistent, message);
            } else if setup.null_space.expected_dimension > 0 {
                let message = format!(
                    "the matrix is singular and b is out of balance in the connected part that holds row {row}, as \
                     when the sources in a closed region do not sum to zero or a loaded body has no supports: \
                     {imbalance}; x is the least-squares solution"
                );
                self.stop_short(Status::Inconsistent, message);
            } else {
                let message = format!(
                    "the matrix is singular to double precision, and b moves it freely near row {row}, as when a \
                     model lacks supports: {imbalance}"
                );
                self.stop_short(Status::Stagnated, message);
            }
        } else if is_changed && residual > tolerance {
            self.report.at_rounding_floor = true;
            if !self.criteria.is_default() {
                self.stop_short(Status::Stagnated, OUT_OF_REACH);
            }
        }
    }
}
