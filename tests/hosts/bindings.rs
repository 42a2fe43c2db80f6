//! Every function of every language's interface.

use crate::header::functions;
use crate::toolchain::{Program, command, run, symbols};

const VERSION: &str = env!("CARGO_PKG_VERSION");

/// The header's functions that `program` does not refer to.
fn unused_by(program: &Program) -> Vec<String> {
    let used = symbols(program.path(), &["--undefined-only"]);
    functions().into_iter().filter(|name| !used.contains(name)).collect()
}

#[test]
fn c() {
    let program = Program::build("api-c", "tests/hosts/programs/api.c", &[]);
    assert_eq!(run(program.command().arg(VERSION)).stderr, "");
    run(program.under_valgrind().arg(VERSION));
    assert_eq!(unused_by(&program), ["mpcg_solve_distributed", "mpcg_solver_create_distributed"]);
}

#[test]
fn cpp() {
    let eigen =
        run(command("pkg-config").args(["--cflags-only-I", "eigen3"])).stdout.replace("-I", "-isystem");
    let flags: Vec<&str> = eigen.split_whitespace().collect();
    run(&mut Program::build("api-cpp", "tests/hosts/programs/api.cpp", &flags).under_valgrind());
}

#[test]
fn fortran() {
    let program = Program::build("api-fortran", "tests/hosts/programs/api.f90", &[]);
    run(program.under_valgrind().arg(VERSION));
    run(program.command().arg(VERSION));
    // The generic mpcg_solve goes through mpcg_solve_matrix, which takes either index width.
    assert_eq!(unused_by(&program), ["mpcg_solve"]);
}

#[test]
fn fortran_with_wide_default_integers() {
    let program = Program::build("api-fortran-8", "tests/hosts/programs/api.f90", &["-fdefault-integer-8"]);
    run(program.command().arg(VERSION));
}

#[test]
fn fortran_with_pointers_assumed_shapes_and_solves_in_place() {
    run(&mut Program::build("arrays-fortran", "tests/hosts/programs/arrays.f90", &["-O2"]).command());
}
