//! Labels one system: its features, and what each choice of ε₁ costs on it.

use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Instant;

use super::{SWITCH_TOLERANCES, System};
use crate::error::refuse;
use crate::parallel::lock;
use crate::policy::knn::model::{CLASSES, Features, Sample};
use crate::policy::{Adaptive, Context, Decision, Plan, Refresh, Threshold};
use crate::{Config, PrecisionPolicy, PreconditionerKind, Report, Result, SolveOptions, Solver, Status};

/// What the labels depend on.
#[derive(Clone, Copy, Debug)]
pub struct Setting {
    /// The relative part of ε₂.
    pub rtol: f64,
    /// The absolute part of ε₂.
    pub atol: f64,
    /// Any but `Auto`, whose choice could differ between the runs that are compared.
    pub preconditioner: PreconditionerKind,
    /// ε₁ is in the units of b.
    pub absolute: bool,
    /// k₀.
    pub probe_iterations: usize,
}

impl Setting {
    /// The paper's experiments.
    pub const PAPER: Self = Self {
        rtol: 0.0,
        atol: 1e-10,
        preconditioner: PreconditionerKind::None,
        absolute: true,
        probe_iterations: 5,
    };
    /// The default tolerances, under the Jacobi preconditioner.
    pub const PDE: Self = Self {
        rtol: 1e-8,
        atol: 0.0,
        preconditioner: PreconditionerKind::Jacobi,
        absolute: false,
        probe_iterations: 5,
    };

    /// On one thread, so that the counts repeat, and as plain as the paper: the residual alone decides, no solve
    /// starts from an earlier one, and nothing takes over from Jacobi or from no preconditioner.
    pub(super) fn config(&self) -> Config {
        Config::default()
            .with_tolerances(self.rtol, self.atol)
            .with_preconditioner(self.preconditioner)
            .with_threads(1)
            .with_check_error(false)
            .with_recycle(false)
    }

    pub(super) fn threshold(&self, class: usize) -> Threshold {
        Threshold::new(SWITCH_TOLERANCES[class], self.absolute)
    }
}

/// The price of an `f32` iteration in `f64` iterations.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Omega {
    /// The same for every system.
    Fixed(f64),
    /// Timed on each system.
    Measured,
}

impl Omega {
    /// The paper's estimate.
    pub const PAPER: Self = Self::Fixed(1.0 / 3.0);
}

/// The counts of one solve.
#[derive(Clone, Copy, Debug, Default)]
pub struct Run {
    /// N₁.
    pub single: usize,
    /// N₂.
    pub double: usize,
    /// Recomputations of the residual during the `f32` stage.
    pub refreshes: usize,
}

impl Run {
    /// The counts of a solve that converged with the preconditioner that it was given.
    pub fn of(report: &Report) -> Result<Self> {
        if report.status != Status::Converged {
            refuse!(InvalidArgument, "it does not reach the tolerance: {}", report.message);
        }
        if report.fell_back {
            refuse!(InvalidArgument, "its solve {}", report.preconditioner_reason);
        }
        Ok(Self {
            single: report.single_iterations,
            double: report.double_iterations,
            refreshes: report.refreshes,
        })
    }

    /// ω·N₁ + N₂.
    pub fn cost(&self, omega: f64) -> f64 {
        omega * self.single as f64 + self.double as f64
    }
}

/// All that the study needs to know about one system.
#[derive(Clone, Debug)]
pub struct Measurement {
    pub(super) features: Features,
    /// The solve in double precision alone.
    pub double: Run,
    /// The solve with each ε₁.
    pub fixed: [Run; CLASSES],
    /// The solve under the adaptive policy.
    pub adaptive: Run,
    /// The Lanczos estimate of the condition number from the double-precision solve.
    pub condition: f64,
    pub(super) measured_omega: f64,
    pub(super) diameter_seconds: f64,
}

impl Measurement {
    /// Solves `system` eight times with the same preconditioner. Fails unless all eight converge.
    pub fn take(system: &System, setting: &Setting) -> Result<Self> {
        let steering = Steered::default();
        let config = setting.config();
        let new_solver = || Solver::builder(system.view(), &config).policy(steering.clone()).build();
        let mut solver = new_solver()?;
        let mut x = vec![0.0; system.b.len()];
        let mut solve = |order, options: SolveOptions<'_>| {
            // A handle strengthens a multigrid that it keeps using, which would favour the later solves.
            if setting.preconditioner == PreconditionerKind::Amg && matches!(order, Order::Follow(_)) {
                solver = new_solver()?;
            }
            steering.state().order = order;
            solver.solve_with(&system.b, &mut x, options.zero_guess())
        };

        let probe = setting.probe_iterations;
        solve(Order::Probe(probe), SolveOptions::default().max_iterations(probe))?;
        let Some((features, diameter_seconds)) = steering.state().probed else {
            refuse!(InvalidArgument, "it is solved without iterating, so there is no switch to choose");
        };

        let mut clock = Clock::default();
        let mut run = |plan| {
            let report = solve(Order::Follow(plan), SolveOptions::default())?;
            clock.add(&report);
            Run::of(&report).map(|run| (run, report.condition_estimate))
        };
        let (double, condition) = run(Plan::Double)?;
        let mut fixed = [Run::default(); CLASSES];
        for (class, counts) in fixed.iter_mut().enumerate() {
            *counts = run(Plan::SwitchAt(setting.threshold(class)))?.0;
        }
        let adaptive = Run::of(&solve(Order::Follow(Plan::Refresh), SolveOptions::default())?)?;
        let condition = condition.unwrap_or(1.0);
        Ok(Self {
            features,
            double,
            fixed,
            adaptive,
            condition,
            measured_omega: clock.omega(),
            diameter_seconds,
        })
    }

    /// The pseudo-diameter of the matrix's graph.
    pub fn pseudo_diameter(&self) -> f64 {
        self.features.0[2]
    }

    /// The value of `omega` for this system.
    pub fn omega(&self, omega: Omega) -> f64 {
        match omega {
            Omega::Fixed(omega) => omega,
            Omega::Measured => self.measured_omega,
        }
    }

    /// The position of the best ε₁.
    pub fn class(&self, omega: Omega) -> usize {
        self.sample(omega).class()
    }

    /// Rounded, which keeps model files short and lets equal costs tie.
    pub(super) fn sample(&self, omega: Omega) -> Sample {
        let round = |value: f64, steps: f64| (value * steps).round() / steps;
        Sample {
            features: Features(self.features.0.map(|feature| round(feature, 1e5))),
            double: self.double.double.max(1) as f64,
            costs: self.fixed.map(|run| round(run.cost(self.omega(omega)), 1e2)),
        }
    }
}

/// Seconds and iterations in each precision.
#[derive(Default)]
struct Clock {
    seconds: [f64; 2],
    iterations: [usize; 2],
}

impl Clock {
    fn add(&mut self, report: &Report) {
        self.seconds[0] += report.single_seconds;
        self.seconds[1] += report.double_seconds;
        self.iterations[0] += report.single_iterations;
        self.iterations[1] += report.double_iterations;
    }

    fn omega(&self) -> f64 {
        let [single, double] = [0, 1].map(|stage| self.seconds[stage] / self.iterations[stage] as f64);
        // With no iteration in one precision there is nothing to price.
        if (single / double).is_normal() { single / double } else { 1.0 }
    }
}

#[derive(Clone, Copy)]
enum Order {
    Probe(usize),
    Follow(Plan),
}

struct State {
    order: Order,
    /// The features, and the seconds that the pseudo-diameter took.
    probed: Option<(Features, f64)>,
    adaptive: Adaptive,
}

/// A policy that is told what to do before each solve. Unlike trials, real solves report their time.
#[derive(Clone)]
struct Steered(Arc<Mutex<State>>);

impl Default for Steered {
    fn default() -> Self {
        Self(Arc::new(Mutex::new(State {
            order: Order::Follow(Plan::Double),
            probed: None,
            adaptive: Adaptive::default(),
        })))
    }
}

impl Steered {
    fn state(&self) -> MutexGuard<'_, State> {
        lock(&self.0)
    }
}

impl PrecisionPolicy for Steered {
    fn plan(&mut self, context: &mut dyn Context) -> Result<Plan> {
        let mut state = self.state();
        match state.order {
            Order::Follow(plan) => Ok(plan),
            Order::Probe(iterations) => {
                let start = Instant::now();
                context.pseudo_diameter()?;
                let seconds = start.elapsed().as_secs_f64();
                state.probed = Some((Features::of(context, iterations)?, seconds));
                Ok(Plan::Refresh)
            }
        }
    }

    fn at_refresh(&mut self, refresh: &Refresh) -> Decision {
        self.state().adaptive.at_refresh(refresh)
    }
}

#[test]
fn multigrid_is_the_same_in_every_solve_of_a_measurement() {
    let system = super::Family::Diffusion2d.draw(20_000, &[], 1).build().unwrap();
    let setting = Setting { preconditioner: PreconditionerKind::Amg, ..Setting::PDE };
    let mut x = vec![0.0; system.b.len()];
    let alone = crate::solve(system.view(), &system.b, &mut x, &setting.config()).unwrap();
    let last = Measurement::take(&system, &setting).unwrap().adaptive;
    assert_eq!((last.single, last.double), (alone.single_iterations, alone.double_iterations));
}

#[test]
fn a_solve_that_fell_back_is_no_measurement() {
    let converged = Report { status: Status::Converged, ..Report::default() };
    assert!(Run::of(&converged).is_ok());
    assert!(Run::of(&Report { fell_back: true, ..converged }).is_err());
}
