//! What a policy sees of the solver while it plans.

use super::run::Run;
use crate::error::{catch, refuse};
use crate::host::{Buffer, fpu};
use crate::matrix::pseudo_diameter;
use crate::policy::{Context, Decision, Plan, Probe, Trial, sealed};
use crate::{Error, PrecisionPolicy, PreconditionerKind, Report, Result, Status};

struct Planning<'p, 'r, 'a, 'm> {
    run: &'p mut Run<'r, 'a, 'm>,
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

impl Run<'_, '_, '_> {
    pub fn ask_for_plan(&mut self, policy: &mut dyn PrecisionPolicy) -> Result<Plan> {
        let mut planning = Planning { run: self, failure: None };
        let plan = policy.plan(&mut planning);
        let plan = planning.failure.map_or(plan, Err)?;
        validate(plan)?;
        self.ranks.require_same("the precision policy's plan", || format!("{plan:?}"))?;
        Ok(plan)
    }

    fn trial(&mut self, plan: Plan) -> Result<Trial> {
        self.discard_probe();
        let start = Buffer::copy_of(self.engine.solution.x());
        self.ranks.checkpoint();
        let (report, goal) = (std::mem::take(&mut self.report), self.goal);
        self.in_trial = true;
        self.two_stages(plan, &mut |_| Decision::Continue)?;
        self.in_trial = false;
        let Report { status, single_iterations, double_iterations, .. } =
            std::mem::replace(&mut self.report, report);
        self.report.trial_single_iterations += single_iterations;
        self.report.trial_double_iterations += double_iterations;
        (self.goal, self.track) = (goal, Default::default());
        let (solution, problem, goal) = self.solution();
        solution.reset(problem, goal, &start);
        Ok(Trial { single_iterations, double_iterations, converged: status == Status::Converged })
    }
}

impl<'r, 'a, 'm> Planning<'_, 'r, 'a, 'm> {
    /// Runs solver code that the policy called, which may be C: nothing may unwind through it.
    fn serve<T>(
        &mut self,
        request: impl Fn() -> String,
        work: impl FnOnce(&mut Run<'r, 'a, 'm>) -> Result<T>,
    ) -> Result<T> {
        if let Some(failure) = &self.failure {
            return Err(failure.clone());
        }
        let agreed = || {
            self.run.ranks.require_same("the precision policy's calls", request)?;
            work(self.run)
        };
        fpu::masked(|| catch(agreed)).inspect_err(|error| self.failure = Some(error.clone()))
    }
}

impl sealed::Sealed for Planning<'_, '_, '_, '_> {}

impl Context for Planning<'_, '_, '_, '_> {
    fn rows(&self) -> usize {
        self.run.engine.system.global_rows()
    }

    fn nonzeros(&self) -> usize {
        self.run.engine.system.analysis.nonzeros
    }

    fn rtol(&self) -> f64 {
        self.run.goal.stopping.rtol
    }

    fn atol(&self) -> f64 {
        self.run.goal.stopping.atol
    }

    fn initial_residual(&self) -> f64 {
        self.run.first_residual
    }

    fn preconditioner(&self) -> PreconditionerKind {
        self.run.engine.preconditioners.kind()
    }

    fn pseudo_diameter(&mut self) -> Result<usize> {
        self.serve(
            || "pseudo-diameter".into(),
            |run| {
                let (system, ranks) = (&run.engine.system, run.ranks);
                let find = || {
                    pseudo_diameter(&system.intake, system.analysis.mask(), system.analysis.nonzeros, ranks)
                };
                Ok(*run.engine.pseudo_diameter.get_or_insert_with(find))
            },
        )
    }

    fn probe(&mut self, iterations: usize) -> Result<Probe> {
        self.serve(|| format!("probe {iterations}"), |run| Ok(run.probe(iterations)))
    }

    fn trial(&mut self, plan: Plan) -> Result<Trial> {
        self.serve(|| format!("trial {plan:?}"), |run| validate(plan).and_then(|()| run.trial(plan)))
    }

    fn note(&mut self, remark: &str) {
        log::warn!("{remark}");
        self.run.report.notes.push(remark.into());
    }
}
