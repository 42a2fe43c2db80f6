//! One solve, from the caller's vectors to the report.
//!
//! [`Solve::run`] is the outline. Its steps are in `start`, `two_stage` and `fixed_rows`; `iterate` runs a stage
//! between true residuals, `success` judges each of those, and `recovery` deals with what fails.

use std::time::Instant;

use super::balance::Imbalance;
use super::check_vector;
use super::criteria::{Criteria, digits, ratio};
use super::engine::Engine;
use super::iterate::Triggers;
use super::norms::largest_entry;
use super::options::{Monitor, Observer, SolveOptions};
use super::solution::{Problem, Solution};
use super::success::Verdict;
use crate::error::{catch, refuse};
use crate::host::{Buffer, interrupt};
use crate::kernel::Isa;
use crate::parallel::Ranks;
use crate::policy::Plan;
use crate::{Kernels, PrecisionPolicy, PreconditionerKind, Report, Result, Status};

pub(super) struct Solve<'s, 'a> {
    pub engine: &'s mut Engine<'a>,
    pub ranks: &'s Ranks,
    /// In our numbering, like `guess`, and with the rows' weights if the matrix has any.
    pub b: &'s [f64],
    /// `None` if it is zero on all ranks.
    pub guess: Option<&'s [f64]>,
    /// b without what a singular matrix cannot produce, if that is anything.
    pub balanced_b: Option<Buffer<f64>>,
    pub imbalance: Option<Imbalance>,
    /// The guess without its null component, if it has one.
    pub reduced_guess: Option<Buffer<f64>>,
    pub criteria: Criteria,
    pub triggers: Triggers,
    /// The policy's, once it has been asked.
    pub plan: Option<Plan>,
    pub monitor: Option<Monitor<'s>>,
    pub observer: Option<Observer<'s>>,
    /// Some rank has a monitor or an observer.
    pub is_watched: bool,
    /// This is a policy's trial, not the solve itself.
    pub is_trial: bool,
    /// The scaled residual of the guess.
    pub guess_residual: f64,
    /// The 2-norm of the residual that the stages started from.
    pub first_residual: f64,
    /// The iterations and the scaled residual when the present preconditioner took over.
    pub taken_over_at: (usize, f64),
    pub report: Report,
}

/// What is known of a column when several are solved together.
#[derive(Clone, Copy, Default)]
pub(super) struct Batch<'b> {
    /// The columns that follow this one.
    pub remaining: usize,
    /// A correction to the guess, in our numbering.
    pub head_start: Option<&'b [f64]>,
}

/// Solves for one right-hand side. `x` is written last, when nothing can fail any more on any rank.
pub(super) fn solve(
    engine: &mut Engine<'_>,
    ranks: &Ranks,
    (b, x): (&[f64], &mut [f64]),
    options: &mut SolveOptions<'_>,
    batch: Batch<'_>,
) -> Result<Report> {
    let (start, earlier_setup) = (Instant::now(), engine.setup.seconds);
    let stopping = options.applied_to(engine.config.stopping);
    stopping.validate()?;
    if options.interrupt.is_some() && !ranks.is_serial() {
        refuse!(InvalidArgument, "a solve across ranks cannot be interrupted; cancel it from a monitor");
    }
    check_vector(&engine.system, "b", b, true)?;
    check_vector(&engine.system, "x", x, !options.zero_guess)?;
    ranks.require_same("the tolerances or the iteration limits", || format!("{stopping:?}"))?;
    let is_watched = ranks.any(options.monitor.is_some() || options.observer.is_some());

    let intake = &engine.system.intake;
    let (imported_b, imported_guess) =
        (intake.import_rhs(b), import_guess(engine, ranks, x, options.zero_guess));
    let mut policy = engine.policy.take().expect("each solve gives the policy back");
    let mut solve = Solve {
        engine,
        ranks,
        b: imported_b.as_deref().unwrap_or(b),
        guess: imported_guess.as_ref().map(|imported| imported.as_deref().unwrap_or(x)),
        balanced_b: None,
        imbalance: None,
        reduced_guess: None,
        criteria: Criteria::new(stopping),
        triggers: Triggers::default(),
        plan: None,
        monitor: options.monitor.as_mut().map(|monitor| &mut **monitor as Monitor<'_>),
        observer: options.observer.as_mut().map(|observer| &mut **observer as Observer<'_>),
        is_watched,
        is_trial: false,
        guess_residual: 0.0,
        first_residual: 0.0,
        taken_over_at: (0, 0.0),
        report: Report { policy: policy.name().into(), ..Report::default() },
    };
    let outcome = catch(|| interrupt::polling(options.interrupt, || solve.run(&mut *policy, batch)));
    let mut report = solve.report;
    engine.policy = Some(policy);
    // After an error a stage may have been left in mid-step.
    outcome.inspect_err(|_| engine.stages = Default::default())?;

    ranks.checkpoint();
    match &engine.system.intake.ordering {
        Some(ordering) => ordering.export(&engine.solution.x, x),
        None => engine.system.partition().copy(&engine.solution.x, x),
    }
    report.solve_seconds = start.elapsed().as_secs_f64() - (engine.setup.seconds - earlier_setup);
    report.setup_seconds = std::mem::take(&mut engine.setup.seconds);
    report.intake_seconds = std::mem::take(&mut engine.setup.intake_seconds);
    log::info!(
        "{:?} after {} f32 and {} f64 iterations ({}, {}): relative residual {:.2e}",
        report.status,
        report.single_iterations,
        report.double_iterations,
        report.policy,
        report.preconditioner.name(),
        report.relative_residual
    );
    Ok(report)
}

/// `None` if the guess is zero on all ranks, and `Some(None)` if `x` serves as it is. Collective.
fn import_guess(engine: &Engine<'_>, ranks: &Ranks, x: &[f64], is_zero: bool) -> Option<Option<Buffer<f64>>> {
    // A loop without an exit vectorises.
    let has_nonzero = |part: &[f64]| part.iter().fold(false, |any, &entry| any | (entry != 0.0));
    ranks.any(!is_zero && x.chunks(256).any(has_nonzero)).then(|| match &engine.system.intake.ordering {
        _ if is_zero => Some(Buffer::zeroed(x.len())),
        ordering => ordering.as_ref().map(|ordering| ordering.import(x)),
    })
}

impl Solve<'_, '_> {
    fn run(&mut self, policy: &mut dyn PrecisionPolicy, batch: Batch<'_>) -> Result<()> {
        interrupt::poll();
        self.start(batch.head_start)?;
        for round in 0.. {
            self.solve_free_rows(policy, batch.remaining)?;
            if !self.correct_penalty_rows(round)? {
                break;
            }
        }
        self.restore_null_component();
        self.complete_report();
        Ok(())
    }

    fn solve_free_rows(&mut self, policy: &mut dyn PrecisionPolicy, remaining: usize) -> Result<()> {
        if self.passes_unchecked() {
            return Ok(());
        }
        let distance = self.criteria.distance(&self.engine.solution.norms);
        self.prepare_preconditioner(digits(distance), 1 + remaining)?;
        self.first_residual = self.engine.solution.norms.two;

        let is_direct = self.engine.setup.selection.kind() == PreconditionerKind::Cholesky;
        match if is_direct { self.judge::<f64>() } else { self.judge::<f32>() } {
            Verdict::Short => {
                let plan = self.plan.map_or_else(|| self.ask_for_plan(policy), Ok)?;
                self.plan = Some(plan);
                self.two_stages(plan, &mut |refresh| policy.at_refresh(refresh))?;
            }
            verdict => self.double_stage(verdict)?,
        }
        let (iterations, residual) = self.taken_over_at;
        let (iterations, gained) =
            (self.iterations() - iterations, ratio(residual, self.engine.solution.norms.scaled));
        self.engine.setup.selection.observe(iterations, self.report.check_iterations, digits(gained));
        Ok(())
    }

    /// The solution, with what its methods need.
    pub fn solution(&mut self) -> (&mut Solution, Problem<'_>) {
        let Engine { system, setup, solution, .. } = &mut *self.engine;
        let (b, norm) = (self.balanced_b.as_deref().unwrap_or(self.b), self.criteria.stopping.norm);
        (solution, Problem { system, ranks: self.ranks, b, norm, null_space: setup.null_space.known() })
    }

    pub fn iterations(&self) -> usize {
        self.report.single_iterations + self.report.double_iterations
    }

    pub fn stop_short(&mut self, status: Status, message: impl Into<String>) {
        (self.report.status, self.report.message) = (status, message.into());
    }

    fn complete_report(&mut self) {
        let (Engine { system, config, setup, solution, recycling, .. }, report) =
            (&mut *self.engine, &mut self.report);
        let residual = |rows: std::ops::Range<usize>, out: &mut [f64]| {
            out.copy_from_slice(&solution.residual[rows.clone()]);
            system.unweigh(rows, out);
        };
        report.worst_row = largest_entry(system, self.ranks, &residual).map(|(_, row)| row);
        report.residual = solution.norms.plain;
        report.relative_residual = ratio(solution.norms.plain, self.criteria.rhs.plain);
        report.preconditioner = setup.selection.kind();
        report.preconditioner_reason = setup.selection.reason();
        report.fell_back = setup.selection.fell_back();
        report.kernels = if config.kernels == Kernels::Faer { "faer" } else { Isa::active().name() };
        report.threads = system.partition().parts();
        report.storage = system.intake.storage;
        report.index_base = system.intake.base;
        report.negative_definite = system.analysis.sign < 0.0;
        report.fixed_rows = system.analysis.fixed_count;
        if report.status != Status::Converged {
            let iterations = report.single_iterations + report.double_iterations;
            report.message += &format!(
                " (relative residual {:.2e} after {iterations} iterations)",
                report.relative_residual
            );
        } else if config.recycle && !setup.selection.is_exact() {
            let gained = digits(ratio(self.guess_residual, solution.norms.scaled));
            recycling.note_solution(system, setup.selection.work_per_digit(), gained);
        } else {
            recycling.forget();
        }
    }
}
