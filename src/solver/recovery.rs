//! What a solve does when its preconditioner changes or fails, and what it says when nothing helps.

use super::engine::Engine;
use super::setup::Setup;
use super::solve::Solve;
use crate::error::refuse;
use crate::host::Buffer;
use crate::precond::Fault;
use crate::{Method, PreconditionerKind, Result, Status};

/// Up to this many null vectors of a part are taken from a factorisation.
const MOST_NULL_VECTORS: usize = 32;
/// Diagonal entries that differ by more than this can make a definite matrix look singular.
const LARGEST_CONTRAST: f64 = 1e8;

impl Solve<'_, '_> {
    /// Sets up the preconditioner for a solve that must gain `digits`, the first of `upcoming`.
    pub fn prepare_preconditioner(&mut self, digits: f64, upcoming: usize) -> Result<()> {
        let Engine { system, setup, .. } = &mut *self.engine;
        setup.selecting(system, self.ranks, |selection, materials| {
            selection.prepare(materials, digits, upcoming)
        });
        self.explain_null_pivots()
    }

    /// Builds the one that was decided on. The iteration then restarts from the x that it has.
    pub fn change_preconditioner(&mut self) -> Result<()> {
        let Engine { system, setup, stages, .. } = &mut *self.engine;
        (stages.single.progress, stages.double.progress, self.report.condition_estimate) = (None, None, None);
        setup.selecting(system, self.ranks, |selection, materials| selection.follow_decision(materials));
        self.criteria.error_target = f64::INFINITY;
        self.explain_null_pivots()
    }

    /// Whether a null space or another preconditioner gives the solve a new chance.
    pub fn recover(&mut self, fault: Fault) -> Result<bool> {
        if self.is_trial {
            return Ok(false);
        }
        let was_searched = self.engine.setup.null_space.is_searched();
        let has_news = self.search_null_space()? || (!was_searched && fault == Fault::Singular);
        let Engine { system, setup, .. } = &mut *self.engine;
        let goes_on = has_news
            || setup
                .selecting(system, self.ranks, |selection, materials| selection.fall_back(materials, fault));
        if goes_on {
            setup.calibration = None;
            self.change_preconditioner()?;
        }
        Ok(goes_on)
    }

    pub fn screen_null_space(&mut self) {
        let (Engine { system, setup, .. }, ranks) = (&mut *self.engine, self.ranks);
        setup.changing_null_space(|null_space, hints| null_space.screen(system, hints, ranks));
    }

    /// Whether a first search finds anything.
    pub fn search_null_space(&mut self) -> Result<bool> {
        let (Engine { system, setup, .. }, ranks) = (&mut *self.engine, self.ranks);
        let found = !setup.null_space.is_searched()
            && setup
                .changing_null_space(|null_space, hints| null_space.search(system, hints, Vec::new(), ranks));
        if found {
            self.pose_problem()?;
        }
        Ok(found)
    }

    /// Finds the null vectors that the vanished pivots of a new factor stand for.
    fn explain_null_pivots(&mut self) -> Result<()> {
        if self.has_unexplained_pivots() && self.search_null_space()? {
            return self.change_preconditioner();
        }
        if self.has_unexplained_pivots()
            && !self.engine.setup.has_examined_pivots
            && self.may_be_truly_singular()
        {
            let (Engine { system, setup, .. }, ranks) = (&mut *self.engine, self.ranks);
            setup.timed(|setup| {
                let vectors = null_vectors_of_factor(system, setup);
                setup.null_space.search(system, setup.hints.as_ref(), vectors, ranks);
            });
            setup.has_examined_pivots = true;
            self.pose_problem()?;
        }
        self.taken_over_at = (self.iterations(), self.engine.solution.norms.scaled);
        Ok(())
    }

    /// Whether the factor has pivots that vanished, beyond those of the null vectors that it was told of.
    pub fn has_unexplained_pivots(&mut self) -> bool {
        let selection = &mut self.engine.setup.selection;
        selection.is_exact()
            && selection.factorisation().is_some_and(|factor| !factor.null_pivots().is_empty())
    }

    pub fn has_unknown_null_vectors(&self) -> bool {
        self.calibration().is_some_and(|calibration| calibration.met_null_vector)
    }

    /// Whether no coupling is positive and no row sums to less than zero. Collective.
    pub fn is_like_a_laplacian(&self) -> bool {
        let system = &self.engine.system;
        let (matrix, sign) = (system.rows(), system.analysis.sign);
        let positive = |values: &[f64]| values.iter().filter(|&&value| sign * value > 0.0).count() as f64;
        system.analysis.dominance > -1e-6 && {
            let [all] = system.partition().sum((), |rows, ()| {
                [positive(&matrix.values[matrix.offsets[rows.start]..matrix.offsets[rows.end]])]
            });
            let fixed = system.analysis.fixed_rows().map(|fixed| positive(matrix.row(fixed.row).1) - 1.0);
            !self.ranks.any(all - fixed.sum::<f64>() > system.len() as f64)
        }
    }

    /// Whether a vector without energy can be taken for a null vector. A Laplacian has none but the constants, and
    /// beside a far stiffer row a real stiffness is lost in rounding. Collective.
    pub fn may_be_truly_singular(&self) -> bool {
        let free = self.engine.system.analysis.scale.iter().filter(|&&scale| scale > 0.0);
        let ends =
            free.fold([f64::MIN, 0.0], |[negated, most], &scale| [negated.max(-scale), scale.max(most)]);
        let [negated_least, most] = self.ranks.max(ends);
        (most / negated_least).powi(2) <= LARGEST_CONTRAST && !self.is_like_a_laplacian()
    }

    /// Ends the solve, with the likeliest cause.
    pub fn give_up(&mut self, fault: Fault) -> Result<()> {
        let Engine { system, config, setup, solution, .. } = &*self.engine;
        if let Some(row) = setup.selection.negative_pivot {
            let row = system.intake.shown(row);
            refuse!(
                Indefinite,
                "the matrix is indefinite: its Cholesky factorisation met a negative pivot in row {row}"
            );
        }
        let no_net = match setup.selection.kind() {
            PreconditionerKind::Cholesky => "",
            _ if config.method != Method::Cg => "",
            _ if !self.ranks.is_serial() => "; on one rank a Cholesky factorisation would take over",
            _ if !self.criteria.stopping.check_error => "",
            _ => "; a Cholesky factorisation would take over, but does not fit in max_memory",
        };
        let is_small =
            self.criteria.residual_distance(&solution.norms) <= 1.0 || self.report.at_rounding_floor;
        let cause = match fault {
            _ if config.method != Method::Cg && !is_small => {
                "the stationary iteration does not converge for this matrix".into()
            }
            Fault::Singular if is_small => format!(
                "the matrix is singular to double precision, as when a model lacks supports or its stiffnesses differ \
                 too widely, so a small residual does not tell x{no_net}"
            ),
            _ if is_small => format!(
                "the residual is small, but the matrix is too ill-conditioned to bound the error{no_net}"
            ),
            _ => format!(
                "the residual stopped falling: the matrix is singular to double precision and b is inconsistent with \
                 it, as when a loaded model lacks supports{no_net}"
            ),
        };
        self.stop_short(Status::Stagnated, cause);
        Ok(())
    }
}

/// For each null pivot of a part, the vector that is 1 there, 0 at the others, and has no residual elsewhere.
fn null_vectors_of_factor(system: &crate::matrix::System<'_>, setup: &mut Setup) -> Vec<Buffer<f64>> {
    let (parts, factor) =
        (setup.null_space.parts(), setup.selection.factorisation().expect("a factor is in use"));
    let (mut taken, mut vectors) = (Buffer::<usize>::zeroed(parts.count()), Vec::<Buffer<f64>>::new());
    for &row in factor.null_pivots() {
        let number = &mut taken[parts.of_row(row as usize)];
        if *number == MOST_NULL_VECTORS {
            return Vec::new();
        }
        if *number == vectors.len() {
            vectors.push(Buffer::zeroed(system.len()));
        }
        vectors[*number][row as usize] = 1.0;
        *number += 1;
    }
    let (scale, sign) = (system.scale(), system.analysis.sign);
    for vector in &mut vectors {
        let mut load: Buffer<f64> =
            (0..system.len()).map(|row| sign * scale[row] * system.rows().times(row, vector)).collect();
        factor.solve_many(&mut load, 1);
        vector
            .iter_mut()
            .zip(load.iter())
            .zip(scale)
            .for_each(|((entry, load), scale)| *entry -= scale * load);
    }
    vectors
}
