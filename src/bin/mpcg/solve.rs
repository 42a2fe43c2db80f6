//! `mpcg solve`.

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::{Duration, Instant};

use mpcg::study::Family;
use mpcg::{
    Config, Error, Iteration, Matrix, PreconditionerKind, Report, Result, SolveOptions, Solver, Status,
    SwitchReason, market,
};
use serde_json::{Value, json};

use crate::files::{self, PolicyFile};
use crate::history::History;
use crate::output::{print_fields, print_json, seconds};
use crate::{plot, progress, sample};

#[derive(clap::Args)]
pub struct Arguments {
    /// The matrix, in Matrix Market format, plain or gzipped
    #[arg(required_unless_present = "demo", conflicts_with = "demo")]
    matrix: Option<PathBuf>,
    /// The right-hand side; without one, b = A*1
    #[arg(long, value_name = "FILE", conflicts_with = "demo")]
    rhs: Option<PathBuf>,
    #[command(flatten)]
    policy: PolicyFile,
    /// Write the solution, or the best iterate of a solve that stopped short
    #[arg(long, value_name = "FILE")]
    out: Option<PathBuf>,
    /// Print the report as JSON, on failure too
    #[arg(long)]
    json: bool,
    /// Plot the residual by iteration as SVG
    #[arg(long, value_name = "FILE")]
    plot: Option<PathBuf>,
    /// Write the residual by iteration as CSV
    #[arg(long, value_name = "FILE")]
    history: Option<PathBuf>,
    /// Solve a generated 3D diffusion problem, and again in double precision for comparison
    #[arg(long)]
    demo: bool,
    /// The size of the demonstration
    #[arg(long, conflicts_with = "matrix", default_value = "1000000", value_parser = sample::rows)]
    rows: usize,
}

/// One solve and its record.
struct Solved {
    x: Vec<f64>,
    report: Report,
    history: History,
}

/// All that the command has to show.
struct Outcome {
    subject: String,
    rhs: String,
    /// The solution, where b was made from one.
    exact: Option<Vec<f64>>,
    solved: Solved,
    /// The demonstration's solve in double precision.
    baseline: Option<Solved>,
    /// The same with the Jacobi preconditioner, as multigrid and IC(0) stay in `f32` under every policy.
    plain: Option<Solved>,
}

pub fn run(arguments: &Arguments) -> Result<ExitCode> {
    let outcome = solve_and_write(arguments);
    match &outcome {
        Ok(outcome) if arguments.json => print_json(&outcome.to_json())?,
        Ok(outcome) => print_fields(&outcome.to_fields())?,
        Err(error) if arguments.json => print_json(&error_json(error))?,
        Err(_) => {}
    }
    let report = outcome?.solved.report;
    if report.status == Status::Converged {
        return Ok(ExitCode::SUCCESS);
    }
    eprintln!("mpcg: {}", report.message);
    Ok(ExitCode::from(crate::STOPPED_SHORT))
}

fn solve_and_write(arguments: &Arguments) -> Result<Outcome> {
    let Arguments { out, history, plot, .. } = arguments;
    [out, history, plot].into_iter().flatten().try_for_each(|path| files::check_destination(path))?;
    let config = arguments.policy.read()?;
    let record = history.is_some() || plot.is_some();
    let outcome = match &arguments.matrix {
        Some(path) => solve_files(path, arguments.rhs.as_deref(), &config, record)?,
        None => demonstrate(arguments.rows, &config, record)?,
    };
    let Solved { x, report, .. } = &outcome.solved;
    if let Some(path) = out {
        let comment =
            format!("{}, relative residual {:e}", status_name(report.status), report.relative_residual);
        files::write(path, |file| market::write_vector(file, x, &comment))?;
    }
    if let Some(path) = history {
        files::write(path, |file| outcome.solved.history.write_csv(file))?;
    }
    if let Some(path) = plot {
        let baseline = outcome.baseline.as_ref().map(|baseline| &baseline.history);
        files::write_text(
            path,
            &plot::svg(&[outcome.solved.history.panel(&outcome.subject, report, baseline)])?,
        )?;
    }
    Ok(outcome)
}

fn solve_files(path: &Path, rhs: Option<&Path>, config: &Config, record: bool) -> Result<Outcome> {
    let matrix = files::read_matrix(path, config)?;
    let (b, rhs, exact) = match rhs {
        Some(rhs) => (files::read_vector(rhs, matrix.size())?, rhs.display().to_string(), None),
        None => {
            let ones = vec![1.0; matrix.size()];
            (matrix.times(&ones), "b = A*1, as no --rhs was given".into(), Some(ones))
        }
    };
    let solved = solve(matrix.view(), &b, config, record).map_err(|error| files::explain(error, &matrix))?;
    let subject = path.file_name().unwrap_or_default().to_string_lossy().into();
    Ok(Outcome { subject, rhs, exact, solved, baseline: None, plain: None })
}

fn demonstrate(rows: usize, config: &Config, record: bool) -> Result<Outcome> {
    let spinner = progress::spinner("generating");
    let system = Family::Diffusion3d.draw(rows, &[], 1).build()?;
    drop(spinner);
    let run = |config: &Config| solve(system.view(), &system.b, config, record);
    let double = config.clone().with_policy("double");
    // The first solve of a process also pays for memory that the later ones find ready.
    let has_preconditioner =
        matches!(run(config)?.report.preconditioner, PreconditionerKind::Amg | PreconditionerKind::Ic0);
    let (solved, baseline) = (run(config)?, Some(run(&double)?));
    let plain = has_preconditioner
        .then(|| run(&double.with_preconditioner(PreconditionerKind::Jacobi)))
        .transpose()?;
    let (subject, rhs) = ("3D diffusion".into(), "b = A*x, with x uniform in (1, 2)".into());
    Ok(Outcome { subject, rhs, exact: Some(system.solution), solved, baseline, plain })
}

fn solve(matrix: Matrix<'_>, b: &[f64], config: &Config, record: bool) -> Result<Solved> {
    let (mut x, mut history) = (vec![0.0; b.len()], History::default());
    let spinner = progress::spinner("solving");
    let mut shown = Instant::now();
    let mut monitor = |iteration: &Iteration| {
        if record {
            history.0.push(*iteration);
        }
        if shown.elapsed() > Duration::from_millis(100) {
            spinner.set_message(format!(
                "iteration {}, residual {:.1e}",
                iteration.number, iteration.relative_residual
            ));
            shown = Instant::now();
        }
        ControlFlow::Continue(())
    };
    let mut options = SolveOptions::default().zero_guess();
    if record || !spinner.is_hidden() {
        options = options.monitor(&mut monitor);
    }
    let report = Solver::builder(matrix, config).solve(b, &mut x, options)?;
    Ok(Solved { x, report, history })
}

impl Outcome {
    fn largest_error(&self) -> Option<f64> {
        let errors = self.exact.as_ref()?.iter().zip(&self.solved.x).map(|(exact, x)| (exact - x).abs());
        Some(errors.fold(0.0, f64::max))
    }

    fn to_fields(&self) -> Vec<(&'static str, String)> {
        let report = &self.solved.report;
        let negative = if report.negative_definite { ", negative definite" } else { "" };
        let fixed = if report.fixed_rows > 0 {
            format!(", {} of them fixed", report.fixed_rows)
        } else {
            String::new()
        };
        let tolerance = report.switch_tolerance.map(|value| format!(", switch tolerance {value:e}"));
        let threads =
            if report.threads == 1 { "1 thread".into() } else { format!("{} threads", report.threads) };
        let mut fields = vec![
            ("matrix", format!("{}, {} rows{fixed}{negative}", self.subject, self.solved.x.len())),
            ("right-hand side", self.rhs.clone()),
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
        fields.extend(self.largest_error().map(|error| ("largest error", format!("{error:.2e}"))));
        fields.push(("time", times(report)));
        for (label, other) in [("policy double", &self.baseline), ("double, jacobi", &self.plain)] {
            fields.extend(other.as_ref().map(|other| (label, comparison(&other.report, report))));
        }
        fields.extend(report.notes.iter().map(|note| ("note", note.clone())));
        fields
    }

    fn to_json(&self) -> Value {
        let mut object = report_json(&self.solved.report);
        object["n"] = self.solved.x.len().into();
        object["rhs"] = self.rhs.as_str().into();
        object["largest_error"] = self.largest_error().into();
        object["baseline"] = self.baseline.as_ref().map(|baseline| report_json(&baseline.report)).into();
        object
    }
}

fn status_name(status: Status) -> &'static str {
    match status {
        Status::Converged => "converged",
        Status::IterationLimit => "stopped at the iteration limit",
        Status::Stagnated => "stagnated",
        _ => "stopped short",
    }
}

fn iterations(report: &Report) -> String {
    let Report { single_iterations, double_iterations, refreshes, .. } = report;
    format!("{single_iterations} single, {double_iterations} double, {refreshes} refreshes")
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
        "switch_tolerance": report.switch_tolerance,
        "switch_reason": report.switch_reason.name(),
        "initial_residual": report.initial_residual,
        "residual": report.residual,
        "relative_residual": report.relative_residual,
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
fn error_json(error: &Error) -> Value {
    let solved = Solved { x: Vec::new(), report: Report::default(), history: History::default() };
    let mut object = Outcome {
        subject: String::new(),
        rhs: String::new(),
        exact: None,
        solved,
        baseline: None,
        plain: None,
    }
    .to_json();
    for (key, value) in object.as_object_mut().into_iter().flatten() {
        if !(key.ends_with("iterations") || key == "refreshes" || key == "notes") {
            *value = Value::Null;
        }
    }
    object["status"] = error.kind().code().into();
    object["message"] = error.to_string().into();
    object
}
