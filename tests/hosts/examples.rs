//! The serial examples, against cargo's shared library. Each simulation checks its own answer.

use crate::toolchain::{Program, run, source};

fn solves_under_every_policy_file(program: &Program) {
    for policy in ["adaptive", "knn", "fixed", "oracle", "double"] {
        let output = run(program.command().arg(source(&format!("examples/policies/{policy}.toml"))));
        assert_eq!(output.field("policy"), policy);
        assert_eq!(output.number("single iterations") == 0.0, policy == "double");
        assert!(output.number("residual") <= 1e-8);
        // The series solution at the centre.
        assert!((output.number("u at the centre") - 0.073_671).abs() < 3e-5);
    }
    assert_eq!(run(&mut program.command()).field("policy"), "adaptive");
}

#[test]
fn c_laplace() {
    let program = Program::build("laplace-c", "examples/c/laplace.c", &[]);
    solves_under_every_policy_file(&program);
    run(program.under_valgrind().arg(source("examples/policies/knn.toml")));

    assert_eq!(run(&mut program.command()).stderr, "");
    assert!(run(program.command().env("MPCG_LOG", "info")).stderr.contains("INFO"));
}

#[test]
fn fortran_laplace() {
    solves_under_every_policy_file(&Program::build("laplace-fortran", "examples/fortran/laplace.f90", &[]));
}

#[test]
fn c_poisson_under_valgrind() {
    run(&mut Program::build("poisson", "examples/c/poisson.c", &[]).under_valgrind());
}

#[test]
fn c_policy_under_valgrind() {
    let output = run(&mut Program::build("policy", "examples/c/policy.c", &[]).under_valgrind());
    assert_eq!(output.field("policy"), "example.cautious");
}
