//! `mpcg solve`.

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::{Duration, Instant};

use mpcg::market::{self, Table};
use mpcg::study::{self, Family};
use mpcg::{
    Columns, Config, Error, Iteration, Matrix, PreconditionerKind, Report, Result, SolveOptions, Solver,
    Status,
};

use crate::files::{self, PolicyFile};
use crate::history::{self, History};
use crate::mesh::Mesh;
use crate::outcome::{Outcome, Solved, error_json, status_name};
use crate::output::{print_fields, print_json};
use crate::{destination, invalid, plot, progress, sample};

#[derive(clap::Args)]
pub struct Arguments {
    /// The matrix, in Matrix Market format, plain or gzipped
    #[arg(required_unless_present = "demo", conflicts_with = "demo")]
    matrix: Option<PathBuf>,
    /// One right-hand side or several columns, in Matrix Market format or as plain numbers; without it, b = A*1
    #[arg(long, value_name = "FILE", conflicts_with = "demo")]
    rhs: Option<PathBuf>,
    /// The starting guess, in the same shape; without it, zero
    #[arg(long, value_name = "FILE", conflicts_with = "demo")]
    guess: Option<PathBuf>,
    /// The nodes' positions in an elasticity problem, 2 or 3 numbers to a line
    #[arg(long, value_name = "FILE", conflicts_with = "demo")]
    coordinates: Option<PathBuf>,
    /// Each row's node and component, a pair to a line; without it, a node's rows are consecutive
    #[arg(long, value_name = "FILE", conflicts_with = "demo")]
    nodes: Option<PathBuf>,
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

pub fn run(arguments: &Arguments) -> Result<ExitCode> {
    let outcome = study::catching(|| solve_and_write(arguments));
    match &outcome {
        Ok(outcome) if arguments.json => print_json(&outcome.to_json())?,
        Ok(outcome) => print_fields(&outcome.to_fields())?,
        Err(error) if arguments.json => print_json(&error_json(error))?,
        Err(_) => {}
    }
    let (outcome, mut code) = (outcome?, ExitCode::SUCCESS);
    for (column, Solved { report, .. }) in outcome.solves.iter().enumerate() {
        if report.status != Status::Converged {
            eprintln!("mpcg: {}{}", outcome.label(column), report.message);
            code = ExitCode::from(crate::STOPPED_SHORT);
        }
    }
    Ok(code)
}

fn solve_and_write(arguments: &Arguments) -> Result<Outcome> {
    let Arguments { matrix, rhs, guess, coordinates, nodes, policy, out, history, plot, .. } = arguments;
    let config = policy.read()?;
    let mut inputs = files::given([matrix, rhs, guess, coordinates, nodes, &policy.path]);
    inputs.extend(study::model_file(&config));
    destination::check(&inputs, &files::given([out, history, plot]))?;

    let record = history.is_some() || plot.is_some();
    let outcome = match matrix {
        Some(path) => solve_files(path, arguments, &config, record)?,
        None => demonstrate(arguments.rows, &config, record)?,
    };
    let Outcome { x, solves, .. } = &outcome;
    if let Some(path) = out {
        let describe = |(column, Solved { report, .. }): (usize, &Solved)| {
            let (label, status) = (outcome.label(column), status_name(report.status));
            format!("{label}{status}, relative residual {:e}\n", report.relative_residual)
        };
        let comment: String = solves.iter().enumerate().map(describe).collect();
        destination::write(path, |file| market::write_columns(file, x.values(), solves.len(), &comment))?;
    }
    if let Some(path) = history {
        let histories: Vec<_> = solves.iter().map(|solved| &solved.history).collect();
        destination::write(path, |file| history::write_csv(file, &histories))?;
    }
    if let Some(path) = plot {
        let column = outcome.leading_column();
        let (Solved { report, history }, title) = (&solves[column], outcome.label(column) + &outcome.subject);
        let baseline = outcome.baseline.as_ref().map(|baseline| &baseline.history);
        destination::write_text(path, &plot::svg(&[history.panel(&title, report, baseline)])?)?;
    }
    Ok(outcome)
}

fn solve_files(path: &Path, arguments: &Arguments, config: &Config, record: bool) -> Result<Outcome> {
    let matrix = files::read_matrix(path, config)?;
    let rows = matrix.size();
    let (b, rhs, exact) = match &arguments.rhs {
        Some(rhs) => (files::read_columns(rhs, rows)?, rhs.display().to_string(), None),
        None => {
            let (mut b, ones) = (Table::zeros(rows, 1)?, vec![1.0; rows]);
            b.column_mut(0).copy_from_slice(&matrix.times(&ones));
            (b, "b = A*1, as no --rhs was given".into(), Some(ones))
        }
    };
    let columns = b.shape().1;
    let mut x = match &arguments.guess {
        Some(guess) => files::read_columns(guess, rows)?,
        None => Table::zeros(rows, columns)?,
    };
    if x.shape() != b.shape() {
        return Err(invalid(format!(
            "the guess has {} columns, but the right-hand side {columns}",
            x.shape().1
        )));
    }
    let mesh = Mesh::read(arguments.nodes.as_deref(), arguments.coordinates.as_deref(), rows)?;
    let matrix = mesh.attach(matrix.view());
    let solves = if columns == 1 {
        vec![solve_once(matrix, b.column(0), x.column_mut(0), config, record)?]
    } else {
        solve_columns(Solver::new(matrix, config)?, &b, &mut x, record)?
    };
    let subject = path.file_name().unwrap_or_default().to_string_lossy().into();
    Ok(Outcome { subject, rhs, exact, x, solves, baseline: None, plain: None })
}

fn solve_columns(mut solver: Solver, b: &Table, x: &mut Table, record: bool) -> Result<Vec<Solved>> {
    let (rows, columns) = b.shape();
    let outcomes: Vec<Result<Solved>> = if record {
        // A monitor cannot tell the columns of one call apart.
        let solve = |column| {
            watch(true, |options| solver.solve_with(b.column(column), x.column_mut(column), options))
        };
        (0..columns).map(solve).collect()
    } else {
        let _spinner = progress::spinner("solving");
        let reports = solver.solve_many(
            b.values(),
            x.values_mut(),
            Columns::packed(rows, columns),
            SolveOptions::default(),
        )?;
        reports
            .into_iter()
            .map(|report| Ok(Solved { report: report?, history: History::default() }))
            .collect()
    };
    let name_column = |column, error: Error| Error::new(error.kind(), format!("column {column}: {error}"));
    (1..).zip(outcomes).map(|(column, outcome)| outcome.map_err(|error| name_column(column, error))).collect()
}

fn demonstrate(rows: usize, config: &Config, record: bool) -> Result<Outcome> {
    let spinner = progress::spinner("generating");
    let system = Family::Diffusion3d.draw(rows, &[], 1).build()?;
    drop(spinner);
    let run = |config: &Config| -> Result<(Table, Solved)> {
        let mut x = Table::zeros(system.b.len(), 1)?;
        let solved = solve_once(system.view(), &system.b, x.column_mut(0), config, record)?;
        Ok((x, solved))
    };
    let double = config.clone().with_policy("double");
    // The first solve of a process also pays for memory that the later ones find ready.
    let has_preconditioner = !matches!(
        run(config)?.1.report.preconditioner,
        PreconditionerKind::None | PreconditionerKind::Jacobi
    );
    let ((x, solved), baseline) = (run(config)?, Some(run(&double)?.1));
    let jacobi = double.with_preconditioner(PreconditionerKind::Jacobi);
    let plain = if has_preconditioner { Some(run(&jacobi)?.1) } else { None };
    let (subject, rhs) = ("3D diffusion".into(), "b = A*x, with x uniform in (1, 2)".into());
    Ok(Outcome { subject, rhs, exact: Some(system.solution), x, solves: vec![solved], baseline, plain })
}

fn solve_once(matrix: Matrix<'_>, b: &[f64], x: &mut [f64], config: &Config, record: bool) -> Result<Solved> {
    watch(record, |options| Solver::builder(matrix, config).solve(b, x, options))
}

/// Runs a solve with a spinner, and keeps its history if `record`.
fn watch(record: bool, solve: impl FnOnce(SolveOptions<'_>) -> Result<Report>) -> Result<Solved> {
    let mut history = History::default();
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
    let mut options = SolveOptions::default();
    if record || !spinner.is_hidden() {
        options = options.monitor(&mut monitor);
    }
    let report = solve(options)?;
    Ok(Solved { report, history })
}
