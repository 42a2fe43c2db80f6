//! The `mpcg` program: one module for each command, and a few that they share.

mod evaluate;
mod generate;
mod inspect;
mod reproduce;
mod solve;
mod train;
mod tune;

mod destination;
mod files;
mod history;
mod mesh;
mod outcome;
mod output;
mod plot;
mod progress;
mod sample;

use std::process::ExitCode;

use clap::Parser;

/// The exit code of a solve that stopped short.
const STOPPED_SHORT: u8 = 1;
/// The exit code of refused input, which clap uses too.
const REFUSED: u8 = 2;

/// Mixed-precision conjugate gradients for sparse symmetric positive definite systems.
#[derive(Parser)]
#[command(name = "mpcg", version, after_help = "Try: mpcg solve --demo")]
enum Command {
    /// Solve Ax = b from Matrix Market files
    Solve(solve::Arguments),
    /// Check a matrix and print its size and graph features
    Inspect(inspect::Arguments),
    /// Time preconditioners and policies on a matrix, and write the fastest as a policy file
    Tune(tune::Arguments),
    /// Write test matrices: the paper's families and PDE problems
    Generate(generate::Arguments),
    /// Label matrices by the oracle and write a kNN model
    Train(train::Arguments),
    /// Score kNN against the other policies on a sample of matrices
    Evaluate(evaluate::Arguments),
    /// Recompute the tables and the residual plot of the paper (Prolubnikov, arXiv 2412.08059)
    Reproduce(reproduce::Arguments),
}

fn main() -> ExitCode {
    env_logger::init_from_env(env_logger::Env::new().filter_or("MPCG_LOG", "off"));
    let done = |()| ExitCode::SUCCESS;
    let outcome = mpcg::study::catching(|| match Command::parse() {
        Command::Solve(arguments) => solve::run(&arguments),
        Command::Inspect(arguments) => inspect::run(&arguments).map(done),
        Command::Tune(arguments) => tune::run(&arguments),
        Command::Generate(arguments) => generate::run(&arguments).map(done),
        Command::Train(arguments) => train::run(&arguments).map(done),
        Command::Evaluate(arguments) => evaluate::run(&arguments).map(done),
        Command::Reproduce(arguments) => reproduce::run(&arguments).map(done),
    });
    outcome.unwrap_or_else(|error| {
        eprintln!("mpcg: {error}");
        ExitCode::from(REFUSED)
    })
}

/// An error about what the user asked for.
fn invalid(message: impl Into<String>) -> mpcg::Error {
    mpcg::Error::new(mpcg::ErrorKind::InvalidArgument, message)
}
