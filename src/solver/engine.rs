//! Everything that outlasts one solve.

use std::time::Instant;

use super::options::Reuse;
use super::preconditioners::Preconditioners;
use super::solution::Solution;
use crate::error::refuse;
use crate::host::{Buffer, fpu};
use crate::kernel::{Isa, Real, SparseOperator};
use crate::krylov::{self, Iterate, Setting, Vectors};
use crate::matrix::{Change, Intake, Lifetime, Scaling, System};
use crate::parallel::{Ranks, Team};
use crate::{
    Config, Kernels, Matrix, Method, Precision, PrecisionPolicy, Preconditioner, PreconditionerKind, Result,
    policy,
};

/// The caller's own objects.
#[derive(Default)]
pub(super) struct Parts {
    pub policy: Option<Box<dyn PrecisionPolicy>>,
    pub preconditioner: Option<Box<dyn Preconditioner>>,
}

/// The matrix in each precision, built when first needed.
#[derive(Default)]
pub(super) struct Operators {
    pub single: Option<SparseOperator<f32>>,
    pub double: Option<SparseOperator<f64>>,
}

/// The vectors and the method of one stage.
pub(super) struct Work<T: Real> {
    pub vectors: Vectors<T>,
    pub method: Box<dyn Iterate<T>>,
}

#[derive(Default)]
pub(super) struct Works {
    single: Option<Work<f32>>,
    double: Option<Work<f64>>,
}

/// Picks a precision's half of [`Operators`] and [`Works`].
pub(super) trait Stage: Real {
    const PRECISION: Precision;

    fn operator(operators: &Operators) -> Option<&SparseOperator<Self>>;
    fn operator_slot(operators: &mut Operators) -> &mut Option<SparseOperator<Self>>;
    fn work_slot(works: &mut Works) -> &mut Option<Work<Self>>;

    fn work(works: &mut Works) -> &mut Work<Self> {
        Self::work_slot(works).as_mut().expect("the stage was prepared")
    }
}

macro_rules! stage {
    ($type:ty, $field:ident, $precision:ident) => {
        impl Stage for $type {
            const PRECISION: Precision = Precision::$precision;

            fn operator(operators: &Operators) -> Option<&SparseOperator<Self>> {
                operators.$field.as_ref()
            }

            fn operator_slot(operators: &mut Operators) -> &mut Option<SparseOperator<Self>> {
                &mut operators.$field
            }

            fn work_slot(works: &mut Works) -> &mut Option<Work<Self>> {
                &mut works.$field
            }
        }
    };
}
stage!(f32, single, Single);
stage!(f64, double, Double);

impl Operators {
    pub fn ensure<T: Stage>(&mut self, system: &System<'_>, kernels: Kernels) -> &SparseOperator<T> {
        T::operator_slot(self).get_or_insert_with(|| {
            let operator = SparseOperator::new(system.source::<T>(kernels));
            log::debug!(
                "f{} layout: {} {} bytes{}",
                8 * size_of::<T>(),
                operator.layout_name(),
                operator.bytes(),
                if operator.wavefront().is_some() { ", with a wavefront" } else { "" }
            );
            operator
        })
    }

    /// The instruction set of the first stage that has an operator.
    pub fn isa(&self) -> Isa {
        let (single, double) = (self.single.as_ref(), self.double.as_ref());
        single.map(SparseOperator::isa).or(double.map(SparseOperator::isa)).unwrap_or_else(Isa::active)
    }

    /// Writes new values into those that exist. If that fails they are gone, never stale.
    fn refill(&mut self, system: &System<'_>, kernels: Kernels) {
        let Self { single, double } = std::mem::take(self);
        self.single = single.map(|old| old.updated(system.source::<f32>(kernels)));
        self.double = double.map(|old| old.updated(system.source::<f64>(kernels)));
    }
}

pub(super) struct Engine<'a> {
    pub system: System<'a>,
    pub config: Config,
    /// Lent to each solve.
    pub policy: Option<Box<dyn PrecisionPolicy>>,
    pub operators: Operators,
    pub works: Works,
    pub preconditioners: Preconditioners,
    pub solution: Solution,
    pub pseudo_diameter: Option<usize>,
    /// Since the last report.
    pub setup_seconds: f64,
    /// Since the last report.
    pub intake_seconds: f64,
}

impl<'a> Engine<'a> {
    pub fn new(
        matrix: Matrix<'a>,
        config: &Config,
        parts: Parts,
        lifetime: Lifetime,
        ranks: &Ranks,
    ) -> Result<Self> {
        let start = Instant::now();
        config.stopping.validate()?;
        let wanted = match (&parts.preconditioner, config.preconditioner, config.method) {
            (None, PreconditionerKind::User, _) => {
                refuse!(InvalidArgument, "the preconditioner is `user`, but none was given")
            }
            (Some(_), _, Method::Cg) => PreconditionerKind::User,
            (None, kind, Method::Cg) => kind,
            (None, PreconditionerKind::Auto | PreconditionerKind::None | PreconditionerKind::Jacobi, _) => {
                PreconditionerKind::Jacobi
            }
            (.., method) => refuse!(Config, "the method \"{}\" takes no preconditioner", method.name()),
        };
        let policy = match parts.policy {
            Some(policy) => policy,
            None => policy::create(&config.policy)?,
        };
        ranks.require_same("the configuration", || {
            format!("{:?} {wanted:?} {}", config.without_local_settings(), policy.name())
        })?;
        let mut intake = Intake::new(matrix, config.storage, lifetime, ranks, &Team::new(config.threads))?;
        let mut ordering_seconds = 0.0;
        // The caller's preconditioner and Gauss–Seidel depend on the caller's order.
        if intake.scattered
            && ranks.is_serial()
            && wanted != PreconditionerKind::User
            && config.method == Method::Cg
        {
            let start = Instant::now();
            intake.improve_ordering();
            ordering_seconds = start.elapsed().as_secs_f64();
        }
        let scaling = if wanted == PreconditionerKind::None { Scaling::Uniform } else { Scaling::Jacobi };
        let system = System::new(intake, scaling, ranks)?;
        let seconds = start.elapsed().as_secs_f64();
        Ok(Self {
            preconditioners: Preconditioners::new(wanted, parts.preconditioner, system.len(), lifetime),
            system,
            config: config.clone(),
            policy: Some(policy),
            operators: Operators::default(),
            works: Works::default(),
            solution: Solution::default(),
            pseudo_diameter: None,
            setup_seconds: seconds,
            intake_seconds: seconds - ordering_seconds,
        })
    }

    /// Lets go of the caller's arrays, and builds the layout that the first stage is likely to need.
    pub fn into_handle(self) -> Engine<'static> {
        let start = Instant::now();
        let Self {
            system,
            config,
            policy,
            mut operators,
            works,
            preconditioners,
            solution,
            pseudo_diameter,
            setup_seconds,
            intake_seconds,
        } = self;
        let system = system.into_owned();
        if config.policy.kind == "double" {
            operators.ensure::<f64>(&system, config.kernels);
        } else {
            operators.ensure::<f32>(&system, config.kernels);
        }
        let setup_seconds = setup_seconds + start.elapsed().as_secs_f64();
        Engine {
            system,
            config,
            policy,
            operators,
            works,
            preconditioners,
            solution,
            pseudo_diameter,
            setup_seconds,
            intake_seconds,
        }
    }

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
        // A row that was fixed is in no aggregate.
        let freed = matches!(change, Change::Values { fixed_rows_changed: true, .. });
        let reuse = if freed && reuse == Reuse::Aggregates { Reuse::Nothing } else { reuse };
        self.intake_seconds += start.elapsed().as_secs_f64();
        if change != Change::Nothing {
            self.follow_system(reuse);
        }
        self.setup_seconds += start.elapsed().as_secs_f64();
        Ok(())
    }

    /// Brings all that derives from the system's values up to date.
    pub fn follow_system(&mut self, reuse: Reuse) {
        self.pseudo_diameter = None;
        self.preconditioners.values_changed(reuse);
        self.operators.refill(&self.system, self.config.kernels);
    }

    /// Runs `work` and books its time as set-up.
    pub fn as_setup<R>(&mut self, work: impl FnOnce(&mut Self) -> R) -> R {
        let start = Instant::now();
        let result = work(self);
        self.setup_seconds += start.elapsed().as_secs_f64();
        result
    }

    /// Allocates all that a stage needs. Collective.
    pub fn prepare<T: Stage>(&mut self, ranks: &Ranks) {
        self.as_setup(|engine| {
            let (rows, kernels) = (engine.system.len(), engine.config.kernels);
            engine.operators.ensure::<T>(&engine.system, kernels);
            if engine.preconditioners.kind() == PreconditionerKind::Amg {
                engine.operators.ensure::<f32>(&engine.system, kernels);
            }
            let work = T::work_slot(&mut engine.works).get_or_insert_with(|| Work {
                vectors: Vectors { x: Buffer::zeroed(rows), r: Buffer::zeroed(rows) },
                method: krylov::create(engine.config.method, rows),
            });
            work.method.reserve(engine.preconditioners.reserve(T::PRECISION, rows));
        });
        ranks.checkpoint();
    }

    /// Runs `work` on a prepared stage, with denormals flushed.
    pub fn with_method<T: Stage, R>(
        &mut self,
        ranks: &Ranks,
        work: impl FnOnce(&mut Setting<'_, T>, &mut Work<T>) -> R,
    ) -> R {
        let Self { system, operators, works, preconditioners, .. } = self;
        let operator = T::operator(operators).expect("the stage was prepared");
        let preconditioner = preconditioners.lend(system, operators.single.as_ref(), ranks);
        fpu::flushing(|| work(&mut Setting { ranks, system, operator, preconditioner }, T::work(works)))
    }

    /// Frees what only the single-precision stage needs, unless another solve may follow.
    pub fn leave_single_precision(&mut self) {
        if self.system.intake.lifetime == Lifetime::OneShot {
            self.works.single = None;
            if self.preconditioners.kind() != PreconditionerKind::Amg {
                self.operators.single = None;
            }
        }
    }
}
