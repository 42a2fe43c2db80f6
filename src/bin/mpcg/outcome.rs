//! What `mpcg solve` reports, as text and as JSON.

use mpcg::market::Table;
use mpcg::{Error, Report, Status, SwitchReason};
use serde_json::{Value, json};

use crate::history::History;
use crate::output::seconds;

/// The record of one solve.
#[derive(Default)]
pub struct Solved {
    pub report: Report,
    pub history: History,
}

/// All that the command has to show.
#[derive(Default)]
pub struct Outcome {
    pub subject: String,
    pub rhs: String,
    /// The solution, where b was made from one.
    pub exact: Option<Vec<f64>>,
    pub x: Table,
    /// One for each column of `x`.
    pub solves: Vec<Solved>,
    /// The demonstration's solve in double precision.
    pub baseline: Option<Solved>,
    /// The same with the Jacobi preconditioner, as the others stay in `f32` under every policy.
    pub plain: Option<Solved>,
}

impl Outcome {
    /// The column that stands for all: the first that stopped short, or else the first.
    pub fn leading_column(&self) -> usize {
        self.solves.iter().position(|solved| solved.report.status != Status::Converged).unwrap_or(0)
    }

    /// What starts a remark on one column, if there are several.
    pub fn label(&self, column: usize) -> String {
        if self.solves.len() > 1 { format!("column {}: ", column + 1) } else { String::new() }
    }

    fn largest_error(&self) -> Option<f64> {
        let errors = self.exact.as_ref()?.iter().zip(self.x.values()).map(|(exact, x)| (exact - x).abs());
        Some(errors.fold(0.0, f64::max))
    }

    pub fn to_fields(&self) -> Vec<(&'static str, String)> {
        let report = &self.solves[0].report;
        let negative = if report.negative_definite { ", negative definite" } else { "" };
        let fixed = if report.fixed_rows > 0 {
            format!(", {} of them fixed", report.fixed_rows)
        } else {
            String::new()
        };
        let mut fields = vec![
            ("matrix", format!("{}, {} rows{fixed}{negative}", self.subject, self.x.shape().0)),
            ("right-hand side", self.rhs.clone()),
        ];
        for (column, solved) in (1..).zip(&self.solves) {
            if self.solves.len() > 1 {
                fields.push(("column", format!("{column} of {}", self.solves.len())));
            }
            fields.extend(self.fields_of(&solved.report));
        }
        fields
    }

    fn fields_of(&self, report: &Report) -> Vec<(&'static str, String)> {
        let tolerance = report.switch_tolerance.map(|value| format!(", switch tolerance {value:e}"));
        let threads =
            if report.threads == 1 { "1 thread".into() } else { format!("{} threads", report.threads) };
        let mut fields = vec![
            ("policy", report.policy.clone() + &tolerance.unwrap_or_default()),
            (
                "preconditioner",
                format!("{} ({})", report.preconditioner.name(), report.preconditioner_reason),
            ),
            ("kernels", format!("{}, {threads}", report.kernels)),
            ("status", status_name(report.status).into()),
            ("iterations", iterations(report)),
        ];
        if !matches!(report.switch_reason, SwitchReason::None | SwitchReason::NoSingleStage) {
            fields.push(("switch", report.switch_reason.name().into()));
        }
        if let trials @ ((1.., _) | (_, 1..)) =
            (report.trial_single_iterations, report.trial_double_iterations)
        {
            fields.push(("trials", format!("{} single, {} double", trials.0, trials.1)));
        }
        fields.push((
            "true residual",
            format!("{:.2e}, or {:.2e} of b", report.residual, report.relative_residual),
        ));
        let floor = if report.at_rounding_floor { ", at the rounding floor" } else { "" };
        fields.extend(
            report.error_estimate.map(|error| ("error estimate", format!("{error:.2e} of x{floor}"))),
        );
        fields.extend(self.largest_error().map(|error| ("largest error", format!("{error:.2e}"))));
        fields.push(("time", times(report)));
        for (label, other) in [("policy double", &self.baseline), ("double, jacobi", &self.plain)] {
            fields.extend(other.as_ref().map(|other| (label, comparison(&other.report, report))));
        }
        fields.extend(report.notes.iter().map(|note| ("note", note.clone())));
        fields
    }

    pub fn to_json(&self) -> Value {
        let mut object = report_json(&self.solves[self.leading_column()].report);
        object["columns"] = self.solves.iter().map(|solved| report_json(&solved.report)).collect();
        object["n"] = self.x.shape().0.into();
        object["rhs"] = self.rhs.as_str().into();
        object["largest_error"] = self.largest_error().into();
        object["baseline"] = self.baseline.as_ref().map(|baseline| report_json(&baseline.report)).into();
        object
    }
}

pub fn status_name(status: Status) -> &'static str {
    match status {
        Status::Converged => "converged",
        Status::IterationLimit => "stopped at the iteration limit",
        Status::Stagnated => "stagnated",
        Status::Inconsistent => "inconsistent, solved by least squares",
        _ => "stopped short",
    }
}

fn iterations(report: &Report) -> String {
    let Report { single_iterations, double_iterations, refreshes, check_iterations, .. } = report;
    let checks = if *check_iterations > 0 {
        format!(", {check_iterations} for the error test")
    } else {
        String::new()
    };
    format!("{single_iterations} single, {double_iterations} double, {refreshes} refreshes{checks}")
}

fn times(report: &Report) -> String {
    format!("{} set-up + {} solve", seconds(report.setup_seconds), seconds(report.solve_seconds))
}

fn comparison(other: &Report, ours: &Report) -> String {
    if other.status != Status::Converged {
        return status_name(other.status).into();
    }
    let total = |report: &Report| report.setup_seconds + report.solve_seconds;
    let (solve, all) = (other.solve_seconds / ours.solve_seconds, total(other) / total(ours));
    let iterations = other.double_iterations;
    format!("{iterations} iterations, {}: speed-up {all:.2}x, or {solve:.2}x in the solve", times(other))
}

fn report_json(report: &Report) -> Value {
    json!({
        "status": report.status.code(),
        "message": report.message,
        "policy": report.policy,
        "preconditioner": report.preconditioner.name(),
        "preconditioner_reason": report.preconditioner_reason,
        "fell_back": report.fell_back,
        "kernels": report.kernels,
        "threads": report.threads,
        "single_iterations": report.single_iterations,
        "double_iterations": report.double_iterations,
        "refreshes": report.refreshes,
        "trial_single_iterations": report.trial_single_iterations,
        "trial_double_iterations": report.trial_double_iterations,
        "check_iterations": report.check_iterations,
        "switch_tolerance": report.switch_tolerance,
        "switch_reason": report.switch_reason.name(),
        "initial_residual": report.initial_residual,
        "residual": report.residual,
        "relative_residual": report.relative_residual,
        "error_estimate": report.error_estimate,
        "at_rounding_floor": report.at_rounding_floor,
        "worst_row": report.worst_row.map(|row| row + 1 - report.index_base),
        "condition_estimate": report.condition_estimate,
        "negative_definite": report.negative_definite,
        "fixed_rows": report.fixed_rows,
        "setup_seconds": report.setup_seconds,
        "solve_seconds": report.solve_seconds,
        "notes": report.notes,
    })
}

/// The same keys as on success, so that a script need not branch before it looks: counts are 0, the rest null.
pub fn error_json(error: &Error) -> Value {
    let mut object = Outcome { solves: vec![Solved::default()], ..Outcome::default() }.to_json();
    for (key, value) in object.as_object_mut().into_iter().flatten() {
        if !(key.ends_with("iterations") || key == "refreshes" || key == "notes") {
            *value = Value::Null;
        }
    }
    object["status"] = error.kind().code().into();
    object["message"] = error.to_string().into();
    object
}
