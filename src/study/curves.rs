//! The paper's experiments on single matrices: the two stages for each ε₁, and true residuals.

use super::{SWITCH_TOLERANCES, Setting, System};
use crate::policy::{Double, Fixed, Threshold};
use crate::{Method, Precision, Report, Result, SolveOptions, Solver, Status};

/// Algorithm I with `method` in the paper's setting, once for each ε₁.
pub fn stage_reports(system: &System, method: Method) -> Result<Vec<Report>> {
    let config = Setting::PAPER.config().with_method(method);
    let mut x = vec![0.0; system.b.len()];
    let solve = |class| {
        let builder =
            Solver::builder(system.view(), &config).policy(Fixed::new(Setting::PAPER.threshold(class)));
        builder.solve(&system.b, &mut x, SolveOptions::default().zero_guess())
    };
    (0..SWITCH_TOLERANCES.len()).map(solve).collect()
}

/// The true residual of plain CG after 0, 1, 2, … iterations in one precision, until the solver
/// gives that precision up or `limit` is reached.
pub fn true_residuals(system: &System, precision: Precision, limit: usize) -> Result<Vec<f64>> {
    let config = Setting::PAPER.config().with_tolerances(0.0, 0.0);
    let builder = Solver::builder(system.view(), &config);
    let mut solver = match precision {
        Precision::Single => builder.policy(Fixed::new(Threshold::Absolute(f64::MIN_POSITIVE))).build()?,
        Precision::Double => builder.policy(Double).build()?,
    };
    let mut x = vec![0.0; system.b.len()];
    let mut residuals = Vec::new();
    // A monitor sees only the running residual, so each point is a solve of its own.
    for iterations in 1..=limit {
        let report = solver.solve_with(
            &system.b,
            &mut x,
            SolveOptions::default().zero_guess().max_iterations(iterations),
        )?;
        if precision == Precision::Single && report.double_iterations > 0 {
            break;
        }
        if residuals.is_empty() {
            residuals.push(report.initial_residual);
        }
        residuals.push(report.residual);
        if report.status != Status::IterationLimit {
            break;
        }
    }
    Ok(residuals)
}
