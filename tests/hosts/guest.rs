//! How mpcg treats the process that hosts it.

use std::sync::OnceLock;

use crate::header::functions;
use crate::toolchain::{Program, cargo_output, run, symbols};

fn scenario(name: &str) {
    static PROGRAM: OnceLock<Program> = OnceLock::new();
    let program =
        PROGRAM.get_or_init(|| Program::build("guest", "tests/hosts/programs/guest.c", &["-pthread"]));
    assert_eq!(run(program.command().arg(name)).stderr, "");
}

#[test]
fn keeps_the_floating_point_mode_and_flags() {
    scenario("floating-point");
}

#[test]
fn a_failed_allocation_is_a_status() {
    let program = Program::build("memory", "tests/hosts/programs/memory.c", &[]);
    for scenario in ["one-shot", "handle", "update", "many", "threads", "exhausted"] {
        for preconditioner in ["auto", "none", "jacobi", "ic0", "amg", "cholesky"] {
            assert_eq!(run(program.command().args([scenario, preconditioner])).stderr, "");
        }
    }
}

#[test]
fn a_forked_child_can_solve() {
    scenario("fork");
}

#[test]
fn host_threads_have_their_own_handles_and_messages() {
    scenario("threads");
}

#[test]
fn exports_only_the_headers_functions() {
    assert_eq!(symbols(&cargo_output().join("libmpcg.so"), &["--dynamic", "--defined-only"]), functions());
}
