//! `mpcg tune`.

use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Instant;

use indicatif::ProgressBar;
use mpcg::study::{self, System};
use mpcg::{Config, Iteration, Report, Result, SolveOptions, Solver, Status};

use crate::output::{self, Table, print};
use crate::{destination, files, invalid, progress, sample};

/// `auto` goes first, so that a good time is there to cut the slow candidates short.
const PRECONDITIONERS: [&str; 5] = ["auto", "amg", "cholesky", "ic0", "jacobi"];
/// Tried with the best preconditioner only: a restart changes the time far less than that choice does.
const SWITCH_TOLERANCES: [f64; 3] = [1e-4, 1e-5, 1e-6];
/// A candidate is cancelled once it has taken this many times as long as the best.
const PATIENCE: f64 = 3.0;
/// A candidate is run again, keeping its best time, until it has had this many seconds or runs.
const ENOUGH_SECONDS: f64 = 1.0;
const ENOUGH_RUNS: usize = 5;

#[derive(clap::Args)]
pub struct Arguments {
    /// The matrix, in Matrix Market format, plain or gzipped
    matrix: PathBuf,
    /// A typical right-hand side, or the first of several; without one, b = A*x with x uniform in (1, 2)
    #[arg(long, value_name = "FILE")]
    rhs: Option<PathBuf>,
    /// A policy file whose [solver] and [matrix] tables are kept
    #[arg(long, value_name = "FILE")]
    policy: Option<PathBuf>,
    /// The number of solves that will share one set-up
    #[arg(long, default_value = "1", value_parser = sample::count)]
    solves: usize,
    /// The policy file to write
    #[arg(long, value_name = "FILE", default_value = "tuned.toml")]
    out: PathBuf,
}

#[derive(Clone, Copy)]
struct Candidate {
    preconditioner: &'static str,
    policy: &'static str,
    switch_tolerance: Option<f64>,
}

struct Timing {
    candidate: Candidate,
    report: Report,
    /// The set-up and all the solves that share it.
    seconds: f64,
}

struct Contest<'a> {
    system: &'a System,
    kept: &'a toml::Table,
    solves: f64,
    timings: Vec<Timing>,
    bar: ProgressBar,
}

pub fn run(arguments: &Arguments) -> Result<ExitCode> {
    let config = arguments.policy.as_ref().map_or(Ok(Config::default()), Config::from_file)?;
    let mut inputs = files::given([&arguments.rhs, &arguments.policy]);
    inputs.extend(study::model_file(&config).into_iter().chain([&*arguments.matrix]));
    destination::check(&inputs, &[&arguments.out])?;
    let kept = arguments.policy.as_deref().map(kept_tables).transpose()?.unwrap_or_default();
    let system = read_system(arguments, &config)?;

    let bar = progress::bar("timing", (2 * PRECONDITIONERS.len() + SWITCH_TOLERANCES.len()) as u64);
    let mut contest =
        Contest { system: &system, kept: &kept, solves: arguments.solves as f64, timings: Vec::new(), bar };
    let method = kept.get("solver").and_then(|solver| solver.get("method")?.as_str());
    let is_cg = method.is_none_or(|method| method.eq_ignore_ascii_case("cg"));
    for policy in ["adaptive", "double"] {
        for preconditioner in PRECONDITIONERS {
            if is_cg || preconditioner == "jacobi" {
                contest.time(Candidate { preconditioner, policy, switch_tolerance: None })?;
            }
        }
    }
    if let Some(best) = contest.best().map(|best| best.candidate) {
        for tolerance in SWITCH_TOLERANCES {
            contest.time(Candidate { policy: "fixed", switch_tolerance: Some(tolerance), ..best })?;
        }
    }
    contest.bar.finish_and_clear();
    print(contest.table())?;

    let Some(Timing { candidate, seconds, .. }) = contest.best() else {
        eprintln!("mpcg: no combination reached the tolerance: {}", contest.timings[0].report.message);
        return Ok(ExitCode::from(crate::STOPPED_SHORT));
    };
    let summary = format!(
        "{} with {}, {}",
        candidate.policy_name(),
        candidate.preconditioner,
        output::seconds(*seconds)
    );
    let heading = format!("# Chosen by `mpcg tune` on {:?}: {summary}.", arguments.matrix);
    destination::write_text(&arguments.out, &format!("{heading}\n\n{}", candidate.policy_file(&kept)))?;
    print(format_args!("wrote {}: {summary}", arguments.out.display()))?;
    Ok(ExitCode::SUCCESS)
}

fn read_system(arguments: &Arguments, config: &Config) -> Result<System> {
    let matrix = files::read_matrix(&arguments.matrix, config)?;
    let mut system = System::checked(&matrix, 1)?;
    if let Some(rhs) = &arguments.rhs {
        system.b = files::read_columns(rhs, matrix.size())?.column(0).to_vec();
    }
    Ok(system)
}

fn kept_tables(path: &Path) -> Result<toml::Table> {
    let mut tables =
        study::read_policy(path)?.parse::<toml::Table>().map_err(|cause| invalid(cause.to_string()))?;
    tables.retain(|name, _| matches!(name, "solver" | "matrix" | "equation"));
    Ok(tables)
}

impl Candidate {
    fn policy_name(&self) -> String {
        self.switch_tolerance.map_or(self.policy.into(), |tolerance| format!("{} {tolerance:e}", self.policy))
    }

    /// The text that is both timed and written.
    fn policy_file(&self, kept: &toml::Table) -> String {
        let Self { preconditioner, policy, switch_tolerance } = self;
        let tolerance =
            switch_tolerance.map(|value| format!("switch_tolerance = {value:e}\n")).unwrap_or_default();
        let text = format!(
            "{kept}\n[policy]\nkind = \"{policy}\"\n{tolerance}\n[preconditioner]\nkind = \"{preconditioner}\"\n"
        );
        text.trim_start().to_owned()
    }
}

impl Contest<'_> {
    fn best(&self) -> Option<&Timing> {
        let converged = self.timings.iter().filter(|timing| timing.report.status == Status::Converged);
        converged.min_by(|a, b| a.seconds.total_cmp(&b.seconds))
    }

    fn time(&mut self, candidate: Candidate) -> Result<()> {
        self.bar.set_message(format!("{} with {}", candidate.policy_name(), candidate.preconditioner));
        let config = Config::from_toml(&candidate.policy_file(self.kept))?;
        let start = Instant::now();
        let mut fastest = self.solve(candidate, &config)?;
        for _ in 1..ENOUGH_RUNS {
            if start.elapsed().as_secs_f64() > ENOUGH_SECONDS {
                break;
            }
            let rank = |timing: &Timing| (timing.report.status != Status::Converged, timing.seconds);
            let next = self.solve(candidate, &config)?;
            if rank(&next) < rank(&fastest) {
                fastest = next;
            }
        }
        self.timings.push(fastest);
        self.bar.inc(1);
        Ok(())
    }

    fn solve(&self, candidate: Candidate, config: &Config) -> Result<Timing> {
        // Short solves always finish: the table is more useful than the time saved.
        let allowed =
            self.best().map_or(f64::INFINITY, |best| (PATIENCE * best.seconds / self.solves).max(0.1));
        let mut first_iteration = None;
        let mut monitor = |_: &Iteration| {
            let late = first_iteration.get_or_insert_with(Instant::now).elapsed().as_secs_f64() > allowed;
            if late { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
        };
        let mut x = vec![0.0; self.system.b.len()];
        let options = SolveOptions::default().zero_guess().monitor(&mut monitor);
        let builder = Solver::builder(self.system.view(), config);
        // `auto` chooses differently for a handle, whose set-up is shared.
        let report = if self.solves > 1.0 {
            builder.build()?.solve_with(&self.system.b, &mut x, options)?
        } else {
            builder.solve(&self.system.b, &mut x, options)?
        };
        Ok(Timing { candidate, seconds: report.setup_seconds + self.solves * report.solve_seconds, report })
    }

    fn table(&self) -> Table {
        let mut timings: Vec<_> = self.timings.iter().collect();
        timings.sort_by(|a, b| {
            (a.report.status.code().cmp(&b.report.status.code())).then(a.seconds.total_cmp(&b.seconds))
        });
        let mut table =
            Table::new(["preconditioner", "policy", "single", "double", "set-up", "solve", "total"]);
        for Timing { candidate, report, seconds } in timings {
            let (asked, used) = (candidate.preconditioner, report.preconditioner.name());
            table.row([
                if asked == used { asked.into() } else { format!("{asked} ({used})") },
                candidate.policy_name(),
                report.single_iterations.to_string(),
                report.double_iterations.to_string(),
                output::seconds(report.setup_seconds),
                output::seconds(report.solve_seconds),
                match report.status {
                    Status::Converged => output::seconds(*seconds),
                    Status::Cancelled => "too slow".into(),
                    _ => "not solved".into(),
                },
            ]);
        }
        table
    }
}
