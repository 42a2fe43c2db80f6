//! One solve, from the caller's vectors to the report.

use std::time::Instant;

use super::check_vector;
use super::engine::Engine;
use super::goal::{Goal, ratio};
use super::options::{Monitor, Reuse, SolveOptions};
use super::preconditioners::{Materials, Preconditioners};
use super::solution::{Problem, Solution};
use super::track::Track;
use crate::error::catch;
use crate::matrix::Penalties;
use crate::parallel::Ranks;
use crate::{Kernels, PrecisionPolicy, Report, Result, Status};

/// Times that the penalty rows are corrected before they rejoin the system.
const PENALTY_ROUNDS: usize = 2;
/// Those of the other sign cannot rejoin, and are corrected up to this many times.
const MOST_ROUNDS: usize = 50;

pub(super) struct Run<'r, 'a, 'm> {
    pub engine: &'r mut Engine<'a>,
    pub ranks: &'r Ranks,
    pub b: &'r [f64],
    pub goal: Goal,
    pub monitor: Option<Monitor<'m>>,
    /// Some rank has a monitor.
    pub watched: bool,
    /// This is a policy's trial, not the solve itself.
    pub in_trial: bool,
    pub track: Track,
    /// The 2-norm of the residual that the stages started from.
    pub first_residual: f64,
    pub report: Report,
}

pub(super) fn solve(
    engine: &mut Engine<'_>,
    ranks: &Ranks,
    b: &[f64],
    x: &mut [f64],
    options: SolveOptions<'_>,
) -> Result<Report> {
    let (start, earlier_setup) = (Instant::now(), engine.setup_seconds);
    let stopping = options.applied_to(engine.config.stopping);
    stopping.validate()?;
    check_vector(&engine.system, "b", b, true)?;
    check_vector(&engine.system, "x", x, !options.zero_guess)?;
    ranks.require_same("the tolerances or the iteration limits", || format!("{stopping:?}"))?;
    let watched = ranks.any(options.monitor.is_some());

    let guess = (!options.zero_guess).then_some(&*x);
    let intake = &engine.system.intake;
    let imported =
        [intake.import_rhs(b), guess.and_then(|guess| Some(intake.ordering.as_ref()?.import(guess)))];
    let (b, guess) = (imported[0].as_deref().unwrap_or(b), imported[1].as_deref().or(guess));

    let mut policy = engine.policy.take().expect("each solve gives the policy back");
    let (goal, report) = (Goal::new(stopping), Report { policy: policy.name().into(), ..Report::default() });
    let mut run = Run {
        engine,
        ranks,
        b,
        goal,
        monitor: options.monitor,
        watched,
        in_trial: false,
        track: Track::default(),
        first_residual: 0.0,
        report,
    };
    let outcome = catch(|| run.solve(guess, &mut *policy));
    let Run { engine, mut report, .. } = run;
    engine.policy = Some(policy);
    if outcome.is_err() {
        // A stage may have been left in mid-step.
        engine.works = Default::default();
    }
    outcome?;

    // Nothing can fail from here on, on any rank.
    ranks.checkpoint();
    match &engine.system.intake.ordering {
        Some(ordering) => ordering.export(engine.solution.x(), x),
        None => engine.system.partition().copy(engine.solution.x(), x),
    }
    report.solve_seconds = start.elapsed().as_secs_f64() - (engine.setup_seconds - earlier_setup);
    report.setup_seconds = std::mem::take(&mut engine.setup_seconds);
    report.intake_seconds = std::mem::take(&mut engine.intake_seconds);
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

impl Run<'_, '_, '_> {
    /// The solution, with what its methods need.
    pub fn solution(&mut self) -> (&mut Solution, Problem<'_>, &mut Goal) {
        (
            &mut self.engine.solution,
            Problem { system: &self.engine.system, ranks: self.ranks, b: self.b },
            &mut self.goal,
        )
    }

    /// Changes the preconditioner, as set-up.
    pub fn with_preconditioners(&mut self, change: impl FnOnce(&mut Preconditioners, Materials<'_>)) {
        let ranks = self.ranks;
        self.engine.as_setup(|Engine { system, operators, config, preconditioners, .. }| {
            change(preconditioners, Materials { system, operators, kernels: config.kernels, ranks });
        });
    }

    pub fn iterations(&self) -> usize {
        self.report.single_iterations + self.report.double_iterations
    }

    pub fn iteration_cap(&self) -> usize {
        // Rounding makes a small ill-conditioned system take many times its size.
        let rows = self.engine.system.global_rows();
        self.goal.stopping.max_iterations.unwrap_or(10_000 + 100 * rows.min(10_000) + rows)
    }

    pub fn is_finished(&self) -> bool {
        let norms = &self.engine.solution.norms;
        self.goal.is_met(norms)
            && (self.iterations() >= self.goal.stopping.min_iterations || norms.scaled == 0.0)
    }

    /// The decimal digits between a residual at this distance and the goal.
    pub fn digits(distance: f64) -> f64 {
        distance.log10().clamp(0.0, 14.0)
    }

    pub fn return_to_best(&mut self) {
        let (solution, problem, goal) = self.solution();
        solution.return_to_best(problem, goal);
    }

    fn solve(&mut self, guess: Option<&[f64]>, policy: &mut dyn PrecisionPolicy) -> Result<()> {
        if self.engine.system.penalties_released() {
            self.treat_penalties(Penalties::Fixed)?;
        }
        let (solution, problem, goal) = self.solution();
        self.report.initial_residual = solution.start(problem, guess, goal)?.plain;
        for round in 0.. {
            self.solve_free_rows(policy)?;
            if self.report.status != Status::Converged || self.engine.system.analysis.penalty_count == 0 {
                break;
            }
            let tolerance = (0.1 * self.goal.stopping.rtol).clamp(8.0 * f64::EPSILON, 1e-9);
            let (solution, problem, goal) = self.solution();
            if !solution.correct_penalties(problem, goal, tolerance, round > 0)? {
                break;
            }
            if round == PENALTY_ROUNDS {
                self.treat_penalties(Penalties::Released { sign: self.engine.system.analysis.sign })?;
                let (solution, problem, goal) = self.solution();
                solution.refit(problem, goal)?;
            } else if round == MOST_ROUNDS {
                self.stop_short(
                    Status::Stagnated,
                    "the penalty rows do not settle, and their sign keeps them out of the system",
                );
                break;
            }
        }
        self.complete_report();
        Ok(())
    }

    fn treat_penalties(&mut self, treatment: Penalties) -> Result<()> {
        self.engine.system.treat_penalties(treatment, self.ranks)?;
        self.engine.as_setup(|engine| engine.follow_system(Reuse::Nothing));
        Ok(())
    }

    fn solve_free_rows(&mut self, policy: &mut dyn PrecisionPolicy) -> Result<()> {
        if self.is_finished() {
            return Ok(());
        }
        let (first, earlier) = (self.engine.solution.norms, self.iterations());
        self.first_residual = first.two;
        let (digits, has_single) =
            (Self::digits(self.goal.distance(&first)), self.engine.config.policy.kind != "double");
        self.with_preconditioners(|preconditioners, materials| {
            if has_single {
                // The forecast looks at the layout.
                materials.operators.ensure::<f32>(materials.system, materials.kernels);
            }
            preconditioners.choose(materials, digits);
        });
        self.track = Track::default();

        let plan = self.ask_for_plan(policy)?;
        self.two_stages(plan, &mut |refresh| policy.at_refresh(refresh))?;
        let gained = (first.plain / self.engine.solution.norms.plain).log10().min(16.0);
        let iterations = self.iterations() - earlier;
        self.engine.preconditioners.observe(iterations, gained);
        Ok(())
    }

    fn complete_report(&mut self) {
        let (solution, problem, _) = self.solution();
        self.report.worst_row = solution.worst_row(problem);
        let (Engine { system, config, operators, preconditioners, solution, .. }, report) =
            (&*self.engine, &mut self.report);
        report.residual = solution.norms.plain;
        report.relative_residual = ratio(solution.norms.plain, self.goal.rhs.plain);
        report.preconditioner = preconditioners.kind();
        report.preconditioner_reason = preconditioners.reason().into();
        report.fell_back = preconditioners.fell_back();
        report.kernels = if config.kernels == Kernels::Faer { "faer" } else { operators.isa().name() };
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
        }
    }
}
