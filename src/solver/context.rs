//! What a policy sees of the solver while it plans.

use super::criteria::ratio;
use super::engine::Engine;
use super::iterate::{Aim, Stop};
use super::solve::Solve;
use crate::error::{catch, refuse};
use crate::host::{Buffer, fpu};
use crate::matrix::pseudo_diameter;
use crate::policy::{Context, Decision, Plan, Probe, Trial, sealed};
use crate::{Error, PrecisionPolicy, PreconditionerKind, Report, Result, Status};

struct Planning<'p, 's, 'a> {
    solve: &'p mut Solve<'s, 'a>,
    /// A fault inside the solver, which stands whatever the policy makes of it.
    failure: Option<Error>,
}

fn validate(plan: Plan) -> Result<()> {
    match plan {
        Plan::SwitchAt(threshold) if threshold.value().is_nan() || threshold.value() < 0.0 => {
            refuse!(Policy, "the policy chose the switch tolerance {}", threshold.value())
        }
        _ => Ok(()),
    }
}

impl Solve<'_, '_> {
    pub fn ask_for_plan(&mut self, policy: &mut dyn PrecisionPolicy) -> Result<Plan> {
        let mut planning = Planning { solve: self, failure: None };
        let plan = policy.plan(&mut planning);
        let plan = planning.failure.map_or(plan, Err)?;
        validate(plan)?;
        self.ranks.require_same("the precision policy's plan", || format!("{plan:?}"))?;
        Ok(plan)
    }

    /// Starts or continues the single-precision stage for some iterations.
    fn probe(&mut self, iterations: usize) -> Probe {
        self.begin_iteration::<f32>();
        let (first, mut total) = (self.iterations(), 0.0);
        let mut previous = self.running_norms::<f32>().two;
        while self.iterations() - first < iterations && self.triggers.held.is_none() {
            let before = self.iterations();
            self.triggers.held = self.steps::<f32>(&|_| true);
            if self.iterations() > before {
                let norms = self.running_norms::<f32>();
                total += ratio(norms.two, std::mem::replace(&mut previous, norms.two));
                let has_ended = self.has_reached::<f32>(&norms, Aim::default())
                    || norms.two < 1e-14 * self.first_residual;
                self.triggers.held = self.triggers.held.or(has_ended.then_some(Stop::Target));
            }
        }
        let iterations = self.iterations() - first;
        Probe { iterations, mean_decay: if iterations == 0 { 1.0 } else { total / iterations as f64 } }
    }

    fn trial(&mut self, plan: Plan) -> Result<Trial> {
        // A probe is thrown away, and booked as a trial.
        let Engine { system, stages, solution, .. } = &mut *self.engine;
        if let Some(probe) = stages.single.progress.take() {
            stages.single.clear_correction(system);
            self.report.single_iterations -= probe.steps;
            self.report.trial_single_iterations += probe.steps;
        }
        let start = Buffer::copy_of(&solution.x);
        self.ranks.checkpoint();
        let (report, criteria) = (std::mem::take(&mut self.report), self.criteria);
        self.is_trial = true;
        self.two_stages(plan, &mut |_| Decision::Continue)?;
        (self.is_trial, self.criteria) = (false, criteria);
        let Report { status, single_iterations, double_iterations, check_iterations, .. } =
            std::mem::replace(&mut self.report, report);
        self.report.trial_single_iterations += single_iterations;
        self.report.trial_double_iterations += double_iterations;
        self.report.check_iterations += check_iterations;
        let (solution, problem) = self.solution();
        solution.x.copy_from_slice(&start);
        solution.evaluate(problem);
        Ok(Trial { single_iterations, double_iterations, converged: status == Status::Converged })
    }
}

impl<'s, 'a> Planning<'_, 's, 'a> {
    /// Runs solver code that the policy called, which may be C: nothing may unwind through it.
    fn serve<T>(
        &mut self,
        request: impl Fn() -> String,
        work: impl FnOnce(&mut Solve<'s, 'a>) -> Result<T>,
    ) -> Result<T> {
        if let Some(failure) = &self.failure {
            return Err(failure.clone());
        }
        let agreed = || {
            self.solve.ranks.require_same("the precision policy's calls", request)?;
            work(self.solve)
        };
        fpu::masked(|| catch(agreed)).inspect_err(|error| self.failure = Some(error.clone()))
    }
}

impl sealed::Sealed for Planning<'_, '_, '_> {}

impl Context for Planning<'_, '_, '_> {
    fn rows(&self) -> usize {
        self.solve.engine.system.global_rows()
    }

    fn nonzeros(&self) -> usize {
        self.solve.engine.system.analysis.nonzeros
    }

    fn rtol(&self) -> f64 {
        self.solve.criteria.stopping.rtol
    }

    fn atol(&self) -> f64 {
        self.solve.criteria.stopping.atol
    }

    fn initial_residual(&self) -> f64 {
        self.solve.first_residual
    }

    fn preconditioner(&self) -> PreconditionerKind {
        self.solve.engine.setup.selection.kind()
    }

    fn pseudo_diameter(&mut self) -> Result<usize> {
        self.serve(
            || "pseudo-diameter".into(),
            |solve| {
                let (system, ranks) = (&solve.engine.system, solve.ranks);
                let find = || {
                    pseudo_diameter(&system.intake, system.analysis.mask(), system.analysis.nonzeros, ranks)
                };
                Ok(*solve.engine.setup.pseudo_diameter.get_or_insert_with(find))
            },
        )
    }

    fn probe(&mut self, iterations: usize) -> Result<Probe> {
        self.serve(|| format!("probe {iterations}"), |solve| Ok(solve.probe(iterations)))
    }

    fn trial(&mut self, plan: Plan) -> Result<Trial> {
        self.serve(|| format!("trial {plan:?}"), |solve| validate(plan).and_then(|()| solve.trial(plan)))
    }

    fn note(&mut self, remark: &str) {
        log::warn!("{remark}");
        self.solve.report.notes.push(remark.into());
    }
}
