//! Everything that outlasts one solve.

use std::time::Instant;

use super::recycling::Recycling;
use super::setup::Setup;
use super::solution::Solution;
use super::stage::Stages;
use crate::error::refuse;
use crate::matrix::{Change, Intake, Lifetime, Scaling, System};
use crate::parallel::{Ranks, Team};
use crate::precond::Hints;
use crate::{
    Config, Matrix, Method, PrecisionPolicy, Preconditioner, PreconditionerKind as Kind, Result, Reuse,
    policy,
};

/// The caller's own objects.
#[derive(Default)]
pub(super) struct Plugins {
    pub policy: Option<Box<dyn PrecisionPolicy>>,
    pub preconditioner: Option<Box<dyn Preconditioner>>,
}

pub(super) struct Engine<'a> {
    pub system: System<'a>,
    pub config: Config,
    /// Lent to each solve.
    pub policy: Option<Box<dyn PrecisionPolicy>>,
    pub setup: Setup,
    pub stages: Stages,
    pub solution: Solution,
    pub recycling: Recycling,
}

/// The preconditioner that `config` comes to, unless it contradicts itself or the caller's `own`.
fn configured_preconditioner(config: &Config, own: bool) -> Result<Kind> {
    Ok(match (own, config.preconditioner, config.method) {
        (false, Kind::User, _) => {
            refuse!(InvalidArgument, "the preconditioner is `user`, but none was given")
        }
        (_, kind, Method::Cg) => kind,
        (false, Kind::Auto | Kind::None | Kind::Jacobi, _) => Kind::Jacobi,
        (.., method) => refuse!(Config, "the method \"{}\" takes no preconditioner", method.name()),
    })
}

impl<'a> Engine<'a> {
    pub fn new(
        matrix: Matrix<'a>,
        config: &Config,
        own: Plugins,
        lifetime: Lifetime,
        ranks: &Ranks,
    ) -> Result<Self> {
        let start = Instant::now();
        config.stopping.validate()?;
        let is_own = own.preconditioner.is_some();
        let kind = configured_preconditioner(config, is_own)?;
        let policy = own.policy.map_or_else(|| policy::create(&config.policy), Ok)?;
        ranks.require_same("the configuration", || {
            format!("{:?} {is_own} {}", config.without_local_settings(), policy.name())
        })?;

        let mut intake = Intake::new(matrix, config.storage, lifetime, ranks, &Team::new(config.threads))?;
        let mut ordering_seconds = 0.0;
        // Gauss–Seidel depends on the caller's order.
        if intake.scattered && ranks.is_serial() && config.method == Method::Cg {
            let start = Instant::now();
            intake.improve_ordering();
            ordering_seconds = start.elapsed().as_secs_f64();
        }
        let scaling = if kind == Kind::None && !is_own { Scaling::Uniform } else { Scaling::Jacobi };
        let system = System::new(intake, scaling, ranks)?;
        let mut setup = Setup::new(kind, config);
        setup.selection.set_user(own.preconditioner, kind);
        setup.hints = Hints::of_matrix(&system, &matrix, ranks)?;
        setup.seconds = start.elapsed().as_secs_f64();
        setup.intake_seconds = setup.seconds - ordering_seconds;
        let (stages, solution, recycling) = Default::default();
        Ok(Self { system, config: config.clone(), policy: Some(policy), setup, stages, solution, recycling })
    }

    /// Lets go of the caller's arrays.
    pub fn into_handle(self) -> Engine<'static> {
        let Self { system, config, policy, mut setup, stages, solution, recycling } = self;
        let system = setup.timed(|_| system.into_owned());
        Engine { system, config, policy, setup, stages, solution, recycling }
    }

    /// Takes new values, or fails and changes nothing. What derives from them is renewed by the next solve.
    pub fn update(
        &mut self,
        values: &[f64],
        diagonal: Option<&[f64]>,
        reuse: Reuse,
        ranks: &Ranks,
    ) -> Result<()> {
        let start = Instant::now();
        ranks.require_same("what an update reuses", || format!("{reuse:?}"))?;
        let change = self.system.update((values, diagonal), self.solution.spare(), ranks)?;
        self.follow(change, reuse);
        self.setup.intake_seconds += start.elapsed().as_secs_f64();
        self.setup.seconds += start.elapsed().as_secs_f64();
        Ok(())
    }

    /// Marks what a change of the system has outdated.
    pub fn follow(&mut self, change: Change, reuse: Reuse) {
        self.setup.follow(change, reuse);
        if let Change::Values { fixed_rows_changed: true, .. } = change {
            self.recycling.forget();
        }
    }

    /// Collective.
    pub fn set_preconditioner(&mut self, own: Option<Box<dyn Preconditioner>>, ranks: &Ranks) -> Result<()> {
        let kind = configured_preconditioner(&self.config, own.is_some())?;
        ranks.require_same("whether there is a preconditioner of the caller's own", || {
            own.is_some().to_string()
        })?;
        self.setup.selection.set_user(own, kind);
        self.setup.calibration = None;
        Ok(())
    }
}
