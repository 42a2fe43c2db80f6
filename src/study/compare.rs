//! Runs the real policies on whole one-shot solves, counting iterations and wall time.

use std::hint::black_box;
use std::time::Instant;

use super::{Measurement, Omega, Run, Setting, System};
use crate::policy::knn::model::CLASSES;
use crate::policy::{Adaptive, Double, Fixed, Knn};
use crate::{PrecisionPolicy, Result, SolveOptions, Solver};

/// A solve is timed this often, and the fastest run kept, unless it is long enough to trust once.
const REPEATS: usize = 3;
const LONG_SECONDS: f64 = 0.05;

/// One policy's sums over a sample.
#[derive(Clone, Copy, Debug, Default)]
pub struct Totals {
    /// ω·N₁ + N₂.
    pub cost: f64,
    /// Recomputations of the residual during the `f32` stage.
    pub refreshes: f64,
    /// The solve, the policy's work included, without set-up.
    pub solve_seconds: f64,
    /// The whole call.
    pub call_seconds: f64,
}

impl Totals {
    fn add(&mut self, other: &Self) {
        self.cost += other.cost;
        self.refreshes += other.refreshes;
        self.solve_seconds += other.solve_seconds;
        self.call_seconds += other.call_seconds;
    }
}

/// Every policy's sums over the same systems.
#[derive(Clone, Debug, Default)]
pub struct Comparison {
    /// The number of systems.
    pub systems: usize,
    /// The baseline.
    pub double: Totals,
    /// Each ε₁.
    pub fixed: [Totals; CLASSES],
    /// The best ε₁ for each system, its trials left out.
    pub oracle: Totals,
    /// The kNN policy.
    pub knn: Totals,
    /// The adaptive policy.
    pub adaptive: Totals,
    /// Seconds for the pseudo-diameters, the only feature that costs anything.
    pub diameter_seconds: f64,
    /// Seconds for finding neighbours and voting.
    pub classification_seconds: f64,
    /// The sum of the timed ω.
    pub omega_sum: f64,
}

impl Comparison {
    /// Adds one system, or nothing at all if any policy fails to solve it.
    pub fn add(&mut self, system: &System, setting: &Setting, omega: Omega, knn: &Knn) -> Result<()> {
        let setting = &Setting { probe_iterations: knn.0.probe_iterations, ..*setting };
        let measurement = Measurement::take(system, setting)?;
        let contest = Contest { system, setting, omega: measurement.omega(omega) };
        let double = contest.run(Double)?;
        let fixed = (0..CLASSES).map(|class| contest.run(Fixed::new(setting.threshold(class))));
        let fixed = fixed.collect::<Result<Vec<_>>>()?;
        let (by_knn, adaptive) = (contest.run(knn.clone())?, contest.run(Adaptive::default())?);

        self.systems += 1;
        self.double.add(&double);
        self.fixed.iter_mut().zip(&fixed).for_each(|(totals, one)| totals.add(one));
        self.oracle.add(&fixed[measurement.class(omega)]);
        self.knn.add(&by_knn);
        self.adaptive.add(&adaptive);
        self.omega_sum += measurement.measured_omega;
        self.diameter_seconds += measurement.diameter_seconds;
        let start = Instant::now();
        black_box(knn.0.choose(&measurement.features));
        self.classification_seconds += start.elapsed().as_secs_f64();
        Ok(())
    }
}

struct Contest<'a> {
    system: &'a System,
    setting: &'a Setting,
    omega: f64,
}

impl Contest<'_> {
    fn run(&self, policy: impl PrecisionPolicy + Clone + 'static) -> Result<Totals> {
        // Named as a policy file would, so that `double` is not charged for a layout in single precision.
        let config = self.setting.config().with_policy(policy.name());
        let mut x = vec![0.0; self.system.b.len()];
        let mut best =
            Totals { solve_seconds: f64::INFINITY, call_seconds: f64::INFINITY, ..Totals::default() };
        for _ in 0..REPEATS {
            let builder = Solver::builder(self.system.view(), &config).policy(policy.clone());
            let start = Instant::now();
            let report = builder.solve(&self.system.b, &mut x, SolveOptions::default().zero_guess())?;
            best.call_seconds = best.call_seconds.min(start.elapsed().as_secs_f64());
            best.solve_seconds = best.solve_seconds.min(report.solve_seconds);
            let run = Run::of(&report)?;
            (best.cost, best.refreshes) = (run.cost(self.omega), run.refreshes as f64);
            if best.call_seconds > LONG_SECONDS {
                break;
            }
        }
        Ok(best)
    }
}
