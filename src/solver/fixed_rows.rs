//! Rows that are solved directly: those with nothing off the diagonal, and penalty rows, which are checked afterwards.

use super::engine::Engine;
use super::solve::Solve;
use crate::error::refuse;
use crate::matrix::{Change, FixedRow, Penalties};
use crate::{Result, Reuse, Status};

/// The round, from 0, after which the penalty rows rejoin the system.
const PENALTY_ROUNDS: usize = 2;
/// Those of the other sign cannot rejoin, and are corrected up to this many times.
const MOST_ROUNDS: usize = 50;

impl Solve<'_, '_> {
    /// An empty row keeps its guess.
    pub fn solve_fixed_rows(&mut self) -> Result<()> {
        if self.engine.system.penalties_released() {
            self.treat_penalties(Penalties::Fixed)?;
        }
        let Engine { system, solution, .. } = &mut *self.engine;
        for &FixedRow { row, diagonal } in system.analysis.fixed_rows().filter(|fixed| fixed.diagonal != 0.0)
        {
            solution.x[row] = self.b[row] / diagonal;
            if solution.x[row].is_infinite() {
                refuse!(
                    NotFinite,
                    "the solution in row {} is beyond double precision",
                    system.intake.shown(row)
                );
            }
        }
        Ok(())
    }

    fn treat_penalties(&mut self, treatment: Penalties) -> Result<()> {
        self.engine.system.treat_penalties(treatment, self.ranks)?;
        let change =
            Change::Values { drift: f64::INFINITY, softening: f64::INFINITY, fixed_rows_changed: true };
        self.engine.follow(change, Reuse::Nothing);
        Ok(())
    }

    /// Checks each penalty row's own equation after the free rows were solved for the `round`-th time, and solves
    /// again those that fail. Returns whether the free rows must then be solved again.
    pub fn correct_penalty_rows(&mut self, round: usize) -> Result<bool> {
        let Engine { system, solution, .. } = &mut *self.engine;
        if self.report.status != Status::Converged || system.analysis.penalty_count == 0 {
            return Ok(false);
        }
        let (x, penalties, mut corrected) = (&mut solution.x, &*system.analysis.penalties, false);
        let tolerance = (0.1 * self.criteria.stopping.rtol).clamp(8.0 * f64::EPSILON, 1e-9);
        // A later check is relative to the largest of these unknowns. Otherwise boundary values of zero would become
        // 1e-30 on the faces, then 1e-60 on the edges, and so on.
        let magnitudes = penalties.iter().filter(|_| round > 0).map(|fixed| x[fixed.row].abs());
        let [largest] = self.ranks.max([magnitudes.fold(0.0, f64::max)]);
        for &FixedRow { row, diagonal } in penalties {
            let others = system.rows().pairs(row).filter(|&(column, _)| column != row);
            let terms = others.map(|(column, value)| value * x[column]);
            let (rest, size) = terms.fold((self.b[row], self.b[row].abs()), |(rest, size), term| {
                (rest - term, size + term.abs())
            });
            if (rest / diagonal - x[row]).abs() > tolerance * (size / diagonal).abs().max(largest) {
                (x[row], corrected) = (rest / diagonal, true);
            }
        }
        if !self.ranks.any(corrected) {
            return Ok(false);
        }
        if round == PENALTY_ROUNDS {
            self.treat_penalties(Penalties::Released { sign: self.engine.system.analysis.sign })?;
            self.screen_null_space();
        }
        self.pose_problem()?;
        if round == MOST_ROUNDS {
            let cause = "the penalty rows do not settle, and their sign keeps them out of the system";
            self.stop_short(Status::Stagnated, cause);
        }
        Ok(round < MOST_ROUNDS)
    }
}
